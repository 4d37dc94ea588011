//! Words for what stops the evaluator.

use std::sync::Arc;

use super::modules::{Evaluation, Group, Refusal};
use super::verdicts::{Verdict, labelled, name_span, span};
use super::{Flake, Packages};
use crate::diagnostic::{Finding, Rule, Span, closest, other_versions};
use crate::ir::{Attr, Expr};
use crate::partial::{Cause, Evaluator, Fault, FaultKind, Impurity, Pos, Set, Unknown};

/// Why a value is unknown, in words that follow "because".
pub(crate) fn explain(ev: &Evaluator, unknown: Unknown) -> String {
    match unknown.cause {
        Cause::AbsentInput(node) => format!("the input `{}` is absent", ev.sources.nodes[node as usize].name),
        Cause::Package => "it depends on a package".to_owned(),
        Cause::Download => "it depends on a download that is absent".to_owned(),
        Cause::Machine => "it depends on the machine, or on a file outside the project".to_owned(),
        Cause::Text => "it depends on a string that only a build would tell".to_owned(),
        Cause::Unsupported => "it depends on code that nixty does not follow".to_owned(),
        Cause::Failure => "it depends on code that fails".to_owned(),
        Cause::Budget => "working it out takes too long".to_owned(),
    }
}

/// Whether the fault would be the same whatever the unknown modules of a configuration define.
pub(super) fn is_sturdy(ev: &Evaluator, fault: &Fault) -> bool {
    match &fault.kind {
        FaultKind::MissingAttribute { set, .. } => set.tagged::<Flake>().is_some(),
        FaultKind::MissingFile(_) => ev.file(fault.at).is_some_and(|it| matches!(it[fault.at.expr], Expr::Path(_))),
        FaultKind::UnexpectedArgument { .. } => true,
        FaultKind::Refused(_) => {
            matches!(Refusal::of(fault), Some(Refusal::Malformed(_) | Refusal::DeclaredTwice(..)))
        }
        _ => false,
    }
}

/// The finding for a fault that is the project's. One that is raised on purpose has none.
pub(super) fn verdict(ev: &mut Evaluator, fault: &Fault) -> Option<Verdict> {
    if let Some(refusal) = Refusal::of(fault) {
        return refused(ev, refusal, fault.at);
    }
    let at = Some(fault.at).filter(|&at| ev.is_own(at))?;
    let (file, whole) = (Arc::clone(ev.file(at)?), span(ev, at)?);
    let code = file.source.slice(whole);
    let subject = if code.len() <= 40 && !code.contains('\n') { format!("`{code}`") } else { "this value".to_owned() };
    let finding = match &fault.kind {
        FaultKind::MissingAttribute { name, set, step } => missing_attribute(ev, at, name, set, *step)?,
        FaultKind::Undefined(name, sets) => {
            let meant = closest(name, sets.iter().flat_map(|set| names(set)));
            Finding::error(Rule::UndefinedVariable, whole, format!("undefined variable `{name}`")).suggesting(meant)
        }
        FaultKind::Mismatch { expected, found } => {
            Finding::error(Rule::TypeMismatch, whole, format!("{subject} needs {expected}, but gets {found}"))
        }
        FaultKind::Coercion(found) => {
            let finding = Finding::error(
                Rule::CannotCoerce,
                whole,
                format!("{subject} gives {found}, which is used as a string"),
            );
            if found.starts_with("an int") { finding.with_help("convert it with `toString`") } else { finding }
        }
        FaultKind::NotAFunction(found) => {
            Finding::error(Rule::NotAFunction, whole, format!("{found} is called like a function"))
        }
        FaultKind::MissingArgument { name, function } => {
            let message = format!("the function is called without `{name}`, which it requires");
            let finding = Finding::error(Rule::MissingArgument, whole, message);
            match ev.file(*function).zip(formal_span(ev, *function, name)) {
                Some((file, formal)) => finding.with_label(&file.source, formal, "it is required here"),
                None => finding,
            }
        }
        FaultKind::UnexpectedArgument { name, function } => {
            let formals = ev.pattern(*function).into_iter().flat_map(|it| &it.formals).map(|it| it.name.as_str());
            let message = format!("the function takes no argument `{}`", ev.shown(name));
            let finding = Finding::error(Rule::UnexpectedArgument, name_span(ev, at)?, message);
            let meant = closest(name, formals).filter(|_| file.source.slice(finding.span) == name);
            labelled(ev, finding.suggesting(meant), *function, "it takes these")
        }
        FaultKind::MissingFile(path) => {
            let text = path.to_string_lossy();
            let common =
                file.folder().ancestors().enumerate().find_map(|(up, it)| Some((up, path.strip_prefix(it).ok()?)));
            let subject = common.filter(|_| ev.shown(&text) == text).map_or(subject, |(up, rest)| {
                format!("`{}{}`", if up == 0 { "./".to_owned() } else { "../".repeat(up) }, rest.display())
            });
            Finding::error(Rule::MissingFile, whole, format!("{subject} does not exist"))
        }
        FaultKind::Recursion => {
            Finding::error(Rule::InfiniteRecursion, whole, format!("{subject} is needed in order to compute itself"))
        }
        FaultKind::Thrown | FaultKind::Assertion | FaultKind::Refused(_) | FaultKind::Other => return None,
    };
    Some(Verdict::new(at, finding))
}

fn names(set: &Set) -> Vec<&str> {
    let packages = set.based_on::<Packages>().map(|packages| packages.names.all()).unwrap_or_default();
    set.entries.iter().map(|entry| entry.name.as_str()).chain(packages).collect()
}

fn formal_span(ev: &Evaluator, function: Pos, name: &str) -> Option<Span> {
    Some(ev.pattern(function)?.formal(name)?.span)
}

fn missing_attribute(ev: &Evaluator, at: Pos, name: &str, set: &Set, step: usize) -> Option<Finding> {
    let file = ev.file(at)?;
    let (span, is_written) = match &file[at.expr] {
        Expr::Select { path, .. } => match path.get(step)? {
            Attr::Static(_, span) => (*span, true),
            Attr::Computed(name) => (file.span(*name), false),
        },
        _ => (file.span(at.expr), false),
    };
    let before = file.source.slice(Span { end: span.start, ..file.span(at.expr) }).trim_end_matches(['.', '$', '{']);
    let holder = if (1..=60).contains(&before.len()) && !before.contains('\n') {
        format!("`{before}`")
    } else {
        "the set".into()
    };
    let group =
        set.tagged::<Group>().map(|it| it.loc.clone()).or_else(|| Some(set.tagged::<Evaluation>()?.prefix.clone()));
    let (rule, message) = match (group, set.tagged::<Flake>()) {
        (Some(loc), _) => (Rule::UnknownOption, format!("there is no option `{}`", loc.join(name).shown(ev))),
        (_, Some(flake)) if flake.is_inputs => {
            (Rule::MissingAttribute, format!("the flake has no input `{}`", ev.shown(name)))
        }
        _ => (Rule::MissingAttribute, format!("{holder} has no attribute `{}`", ev.shown(name))),
    };
    if let Some(versions) = other_versions(name, names(set)) {
        return Some(Finding::error(rule, span, format!("{message}; {versions}")));
    }
    let meant = closest(name, names(set)).filter(|&meant| is_written && ev.shown(meant) == meant);
    Some(Finding::error(rule, span, message).suggesting(meant))
}

fn refused(ev: &Evaluator, refusal: &Refusal, at: Pos) -> Option<Verdict> {
    let (at, finding) = match refusal {
        Refusal::DeclaredTwice(loc, both) => {
            let own = both.iter().position(|it| it.is_direct).or_else(|| both.iter().position(|it| it.is_own()))?;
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
        Refusal::NoArgument { name, function, is_early } => {
            let span = formal_span(ev, *function, name)?;
            let (rule, message, help) = match is_early {
                true => (
                    Rule::InfiniteRecursion,
                    format!("`{name}` is needed to find the modules, but is not among the special arguments"),
                    "an argument from `_module.args` comes too late for `imports`; pass it in `specialArgs`",
                ),
                false => (
                    Rule::MissingArgument,
                    format!("the module uses the argument `{name}`, which nothing supplies"),
                    "pass it in `specialArgs` (in a nested system, `extraSpecialArgs`), or set it in `_module.args`",
                ),
            };
            (at, Finding::error(rule, span, message).with_help(help))
        }
        Refusal::NoValue(_) | Refusal::WrongType { .. } | Refusal::Conflict(_) => return None,
    };
    Some(Verdict::new(at, finding))
}

/// A warning, since `--impure` allows it.
pub(super) fn impurity(ev: &Evaluator, at: Pos, impurity: Impurity) -> Option<Verdict> {
    let (span, code) = (span(ev, at)?, ev.file(at)?.text(at.expr));
    let (message, help) = match impurity {
        Impurity::Builtin => (format!("a flake has no `{code}`"), "name the value, or build with `--impure`"),
        Impurity::SearchPath => (format!("a flake cannot look up `{code}`"), "use an input, or build with `--impure`"),
        Impurity::AbsolutePath => {
            (format!("a flake cannot read `{code}`"), "move the file into the flake, or build with `--impure`")
        }
        Impurity::NoSystem => {
            ("nixpkgs is given no `system`, and a flake cannot ask the machine".to_owned(), "add `inherit system;`")
        }
    };
    Some(Verdict::new(at, Finding::warning(Rule::ImpureFlake, span, message).with_help(help)))
}
