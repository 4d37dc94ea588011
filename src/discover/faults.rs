//! Which of the evaluator's faults this stage reports, and words for those of the module system.

use super::Packages;
use super::modules::{Evaluation, Group, Refusal};
use super::verdicts::{Verdict, labelled, name_span, span};
use crate::diagnostic::{Finding, Rule, Severity, closest, other_versions};
use crate::eval::{Evaluator, Fault, Frame, Pos, Set, Stop, Symbol};
use crate::ir::Expr;
use crate::outputs::{describe, refused_by_lib};

/// What Nix tells of a source, depending on how it was fetched and on the state of git.
const SOURCE_INFO: [&str; 6] = ["dirtyRev", "dirtyShortRev", "rev", "revCount", "shortRev", "submodules"];

/// Whether the set is a source that may have `name` at another time, such as after a commit.
pub(crate) fn may_gain(ev: &Evaluator, set: Set, name: &str) -> bool {
    SOURCE_INFO.contains(&name) && ev.has(set, "narHash")
}

/// Whether the fault would be the same whatever the unknown modules of a configuration define.
pub(super) fn is_unconditional(ev: &Evaluator, stop: Stop) -> bool {
    let is_written_path = |at| match ev.expression(at).map(|(loaded, expr)| (&loaded.file, &loaded.file[expr])) {
        Some((file, Expr::Apply { args, .. })) => args.iter().any(|&arg| matches!(file[arg], Expr::Path(_))),
        other => matches!(other, Some((_, Expr::Path(_)))),
    };
    match ev.fault(stop) {
        Some(Fault::MissingAttribute { set, .. }) => ev.flake(*set).is_some(),
        Some(Fault::MissingFile(_)) => is_written_path(place(ev, stop)),
        Some(Fault::UnexpectedArgument { .. }) => true,
        _ => matches!(Refusal::of(ev, stop).as_deref(), Some(Refusal::Malformed(_) | Refusal::DeclaredTwice(..))),
    }
}

fn place(ev: &Evaluator, stop: Stop) -> Pos {
    let stopped = ev.why(stop);
    match ev.fault(stop) {
        Some(Fault::UnexpectedArgument { entry, .. }) if ev.is_own(entry.pos) => entry.pos,
        // The project has handed the path to a function of `lib`.
        Some(&Fault::MissingFile(path))
            if !ev.is_own(stopped.at) && ev.on_disk(path).is_some_and(|path| ev.world.rules.is_own(&path)) =>
        {
            let forced = |frame: &Frame| if let Frame::Force(thunk) = frame { Some(ev.pos(*thunk)) } else { None };
            let mut places = stopped.stack.iter().rev().filter_map(forced);
            places
                .find(|&at| ev.is_own(at))
                .filter(|&at| matches!(ev.expr(at), Some(Expr::Apply { .. })))
                .unwrap_or(stopped.at)
        }
        _ => stopped.at,
    }
}

/// The finding for a fault that is the project's. What is raised on purpose, and what depends on the search path or on git,
/// is left to the outputs' stage.
pub(super) fn verdict(ev: &Evaluator, stop: Stop) -> Option<Verdict> {
    let at = place(ev, stop);
    if let Some(refusal) = Refusal::of(ev, stop) {
        return refused(ev, &refusal, at);
    }
    if let Some((call, message)) = refused_by_lib(ev, stop) {
        return Verdict::new(ev, call, Finding::warning(Rule::EvaluationError, span(ev, call)?, message));
    }
    let fault = ev.fault(stop).filter(|_| ev.is_own(at))?;
    let finding = match fault {
        // `--impure` allows it, and no output that Nix checks need meet it.
        Fault::Impure(_) => describe(ev, fault, at)?.with_severity(Severity::Warning),
        Fault::NotInSearchPath(_) | Fault::Untracked(_) | Fault::Unparsed(..) => return None,
        Fault::MissingAttribute { name, set, .. } if may_gain(ev, *set, &ev.text(name.0)) => return None,
        Fault::MissingAttribute { name, set, .. } => missing_attribute(ev, describe(ev, fault, at)?, *name, *set),
        Fault::Undefined(name, sets) => suggesting_package(ev, describe(ev, fault, at)?, &ev.text(name.0), sets),
        _ => describe(ev, fault, at)?,
    };
    Verdict::new(ev, at, finding)
}

/// `finding`, with the names of the packages among its suggestions if some of `sets` has such.
fn suggesting_package(ev: &Evaluator, finding: Finding, name: &str, sets: &[Set]) -> Finding {
    let packages = sets.iter().filter_map(|&set| ev.based_on::<Packages>(set));
    let mut names: Vec<_> = packages.flat_map(|packages| packages.names.all()).collect();
    if names.is_empty() {
        return finding;
    }
    let listed: Vec<_> = sets.iter().flat_map(|&set| ev.names(set)).filter(|name| ev.is_public(name)).collect();
    names.extend(listed.iter().map(|name| name.as_str()));
    let message = finding.message.split("; ").next().unwrap_or_default();
    match other_versions(name, names.iter().copied()).filter(|_| finding.rule == Rule::MissingAttribute) {
        Some(versions) => Finding::error(finding.rule, finding.span, format!("{message}; {versions}")),
        None => {
            let is_written = finding.span.range().len() == name.len();
            Finding::error(finding.rule, finding.span, message).suggesting(closest(name, names).filter(|_| is_written))
        }
    }
}

/// `finding`, in the words for the kind of set.
fn missing_attribute(ev: &Evaluator, finding: Finding, name: Symbol, set: Set) -> Finding {
    let name = ev.name(name);
    let group = ev.tagged::<Group>(set).or_else(|| Some(ev.tagged::<Evaluation>(set)?.root.clone()));
    let (rule, start) = match group {
        Some(group) => (Rule::UnknownOption, format!("there is no option `{}`", group.loc.join(&name).shown(ev))),
        None if ev.flake(set).is_some_and(|flake| flake.is_inputs) => {
            (finding.rule, format!("the flake has no input `{}`", ev.shown_name(&name)))
        }
        None => return suggesting_package(ev, finding, &name, &[set]),
    };
    let suggestion = finding.message.find("; ").map_or("", |at| &finding.message[at..]);
    Finding { rule, message: format!("{start}{suggestion}"), ..finding }
}

fn refused(ev: &Evaluator, refusal: &Refusal, at: Pos) -> Option<Verdict> {
    let (at, finding) = match refusal {
        Refusal::DeclaredTwice(loc, both) => {
            let own = both.iter().position(|def| def.is_direct).or_else(|| both.iter().position(|def| def.is_own()))?;
            let (this, other) = (both[own], both[1 - own]);
            let message = format!("option `{}` is declared twice", loc.shown(ev));
            let finding = Finding::error(Rule::DuplicateOption, name_span(ev, this.at)?, message);
            let help =
                "its module is imported twice as a value; Nix knows a module again only by its path or its `key`";
            let finding = if this.place == other.place { finding.with_help(help) } else { finding };
            let elsewhere = if this.place == other.place && this.at != other.at { other.at } else { other.place };
            (this.at, if elsewhere == this.at { finding } else { labelled(ev, finding, elsewhere, "and here") })
        }
        _ if !ev.is_own(at) => return None,
        Refusal::Malformed(message) => (at, Finding::error(Rule::ModuleStructure, span(ev, at)?, message)),
        Refusal::WrongType { loc, is_default: true } => {
            let message =
                format!("option `{}` is read and never set, but its default does not fit its type", loc.shown(ev));
            (at, Finding::error(Rule::OptionType, span(ev, at)?, message))
        }
        Refusal::NoArgument { name, class, is_early } => {
            let span = ev.pattern(at)?.formal(name)?.span;
            let special = match class.as_deref() {
                Some("homeManager" | "nixvim") => "extraSpecialArgs",
                _ => "specialArgs",
            };
            let (rule, message, help) = match is_early {
                true => (
                    Rule::InfiniteRecursion,
                    format!("`{name}` is needed to find the modules, but is not among the special arguments"),
                    format!("an argument from `_module.args` comes too late for `imports`; pass it in `{special}`"),
                ),
                false => (
                    Rule::MissingArgument,
                    format!("the module uses the argument `{name}`, which nothing supplies"),
                    format!("pass it in `{special}`, or set it in `_module.args`"),
                ),
            };
            (at, Finding::error(rule, span, message).with_help(help))
        }
        Refusal::NoValue(_) | Refusal::WrongType { .. } | Refusal::Conflict(_) => return None,
    };
    Verdict::new(ev, at, finding)
}
