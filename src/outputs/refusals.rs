//! Words for a fault that code has raised on purpose: a `throw`, an `assert`, or a module's assertion.
//!
//! The message is its author's. Its rule and its place follow from who has raised it, and about what.

use super::Found;
use super::blame::{Blame, Blamer, Part, locate};
use super::inspect::shown::Shown;
use super::modules::{self, Merge};
use super::wording::{in_two, quoted, upstream_text};
use crate::diagnostic::{Rule, Severity};
use crate::eval::{Env, Evaluator, Fault, Frame, Pos, Set, Stop, Str, Thunk, Value};
use crate::ir::Expr;

pub(super) const UNWORDED: &str = "this throws, with a message that cannot be worked out";

pub(super) fn found(blamer: &mut Blamer, fault: &Fault, at: Pos, stack: &[Frame]) -> Found {
    let text = |blamer: &Blamer, message: Option<Str>| {
        message.map_or(UNWORDED.to_owned(), |message| upstream_text(&blamer.ev, message))
    };
    let message = match *fault {
        Fault::Unmet { condition, message } => return unmet(blamer, condition, at, &text(blamer, message)),
        Fault::Assertion(env) => return assertion(blamer, at, env, stack),
        Fault::Thrown { message, .. } | Fault::Aborted(message) => text(blamer, message),
        _ => String::new(),
    };
    let is_in = |blamer: &Blamer, name| {
        blamer.ev.expression(at).is_some_and(|(loaded, _)| !loaded.is_own && loaded.file.path().ends_with(name))
    };
    if is_in(blamer, "check-meta.nix") {
        return disallowed(blamer, at, stack, &message);
    }
    if modules::is_in_module_system(&blamer.ev, at)
        && let Some(found) = of_module_system(blamer, at, stack, &message)
    {
        return found;
    }
    let is_attribute = blamer.ev.expression(at).is_some_and(|(loaded, expr)| loaded.file.binding_span(expr).is_some());
    let rule = match stack {
        _ if blamer.ev.is_own(at) => Rule::EvaluationError,
        _ if modules::is_in_module_system(&blamer.ev, at) => Rule::ModuleStructure,
        // An attribute that does nothing but throw.
        [.., Frame::At(..), Frame::Force(thunk), _]
            if blamer.ev.pos(*thunk) == at && is_attribute && !modules::is_in_module(&blamer.ev, at) =>
        {
            Rule::RemovedPackage
        }
        _ => rule_of_raiser(blamer, at, stack),
    };
    let blame = blamer.blame(at, stack);
    raised(blamer, &blame, rule, at, &message)
}

/// Whether a builder or a package has refused its arguments, be it through `lib`.
fn rule_of_raiser(blamer: &Blamer, at: Pos, stack: &[Frame]) -> Rule {
    let places = [at].into_iter().chain(stack.iter().rev().filter_map(|&frame| Some(blamer.code(frame)?.0)));
    let raiser = places
        .filter_map(|at| blamer.ev.expression(at))
        .map(|(loaded, _)| loaded)
        .find(|loaded| loaded.is_own || !loaded.file.folder().ends_with("lib"));
    match raiser {
        Some(loaded) if !loaded.is_own && loaded.file.path().iter().any(|part| part == "pkgs") => Rule::RefusedArgument,
        _ => Rule::EvaluationError,
    }
}

fn raised(blamer: &Blamer, blame: &Blame, rule: Rule, at: Pos, message: &str) -> Found {
    let (first, rest) = in_two(message);
    let mut found = blamer.placed(blame, rule, Severity::Error, first);
    found.help.extend(rest);
    let upstream = locate(&blamer.ev, at, Part::Value).filter(|_| !blamer.ev.is_own(at));
    found.labels.extend(upstream.map(|(path, span)| (path, span, "it is raised here".to_owned())));
    // Where the variable is set, as its user has it, the guard may well pass.
    if blamer.reads_environment(&found.path) {
        (found.rule, found.severity) = (Rule::NotChecked, Severity::Warning);
        found.message =
            format!("without the variables of the environment that this file reads, it fails: {}", found.message);
    }
    found
}

fn assertion(blamer: &mut Blamer, at: Pos, env: Env, stack: &[Frame]) -> Found {
    let condition = blamer.ev.expression(at).and_then(|(loaded, expr)| {
        if let Expr::Assert { condition, .. } = loaded.file[expr] { Some(loaded.pos(condition)) } else { None }
    });
    let condition = condition.unwrap_or(at);
    let message = quoted(&blamer.ev, condition)
        .map_or("an assertion fails".to_owned(), |code| format!("the assertion {code} fails"));
    let stack = [stack, &[Frame::At(condition, env)]].concat();
    let (blame, rule) = (blamer.blame(condition, &stack), rule_of_raiser(blamer, at, &stack));
    raised(blamer, &blame, rule, condition, &message)
}

fn unmet(blamer: &mut Blamer, condition: Thunk, at: Pos, message: &str) -> Found {
    let blame = match blamer.ev.origin(condition).or_else(|| blamer.scope_around(at)) {
        _ if blamer.ev.is_own(at) => blamer.blame(at, &[]),
        Some((at, env)) => Blame::of_settings(blamer.settings(at, env)).unwrap_or_default(),
        None => Blame::default(),
    };
    // `mkRemovedOptionModule` is the module system's only one.
    match modules::is_in_module_system(&blamer.ev, at) {
        true => raised(blamer, &blame, Rule::UnknownOption, Pos::NONE, message),
        false => raised(blamer, &blame, Rule::FailedAssertion, at, &format!("an assertion fails: {message}")),
    }
}

/// A package that nixpkgs' `config` does not let through.
fn disallowed(blamer: &mut Blamer, at: Pos, stack: &[Frame], message: &str) -> Found {
    let text = |blamer: &mut Blamer, variable, path: &[&str]| {
        let value = blamer.variable(stack, variable).and_then(|thunk| blamer.ev.force(thunk).ok())?;
        blamer.ev.field(value, path).ok()??.as_str().map(|text| blamer.ev.shown(text).into_owned())
    };
    let reason = text(blamer, "error", &["reason"]).or_else(|| text(blamer, "reason", &[])).unwrap_or_default();
    // A wrapper may have taken its `meta` from the package that it wraps.
    let versioned = text(blamer, "attrs", &["pname"]).zip(text(blamer, "attrs", &["version"]));
    let name = text(blamer, "attrs", &["name"]).or(versioned.map(|(name, version)| format!("{name}-{version}")));
    let name = name.or_else(|| text(blamer, "meta", &["name"])).unwrap_or("the package".to_owned());
    let said =
        text(blamer, "error", &["msg"]).or_else(|| text(blamer, "errormsg", &[])).unwrap_or_else(|| message.to_owned());
    let mut blame = blamer.blame(at, stack);
    blame.way.push(name.clone());
    let pname = text(blamer, "attrs", &["pname"]).unwrap_or_else(|| name.clone());
    let (said, advice) = match &*reason {
        "unfree" => (said, Some(format!("set `allowUnfree = true`, or let `allowUnfreePredicate` take `\"{pname}\"`"))),
        "insecure" => (said, Some(format!("add `\"{name}\"` to `permittedInsecurePackages`"))),
        "unsupported" => {
            let system = text(blamer, "attrs", &["system"])
                .or_else(|| Some(said.split_once("system = \"")?.1.split('"').next()?.to_owned()));
            (
                format!(
                    "is not available on {}",
                    system.map_or("this platform".to_owned(), |system| format!("`{system}`"))
                ),
                None,
            )
        }
        _ => (said, None),
    };
    let mut found = raised(blamer, &blame, Rule::DisallowedPackage, Pos::NONE, &format!("`{name}` {said}"));
    const WHERE: &str = "in the `config` of the package set that it comes from. `nixpkgs.config` reaches neither `legacyPackages`, \
                         another `import nixpkgs`, nor a home without `useGlobalPkgs`";
    // Without a flake, nixpkgs also takes its `config` from the user's home folder and environment.
    if advice.is_some()
        && !blamer.ev.world.is_pure
        && !stack
            .iter()
            .any(|&frame| blamer.code(frame).is_some_and(|(at, _)| modules::is_in_module_system(&blamer.ev, at)))
    {
        found.severity = Severity::Warning;
    }
    found.help.extend(advice.map(|advice| format!("{advice}, {WHERE}")));
    found
}

fn of_module_system(blamer: &mut Blamer, at: Pos, stack: &[Frame], message: &str) -> Option<Found> {
    if let Some(stray) = blamer.variable(stack, "firstDef") {
        let stray = blamer.ev.force_set(stray, at).ok().or_else(|| known_stray(blamer, at, stack))?;
        let (inner, outer) = (blamer.ev.named(stray, "prefix")?, blamer.variable(stack, "prefix")?);
        let path = [modules::names(&mut blamer.ev, outer)?, modules::names(&mut blamer.ev, inner)?].concat();
        let merge = Merge { path, definitions: vec![blamer.ev.named(stray, "value")?] };
        let blame = blame_definitions(blamer, &merge, Part::Name, stack);
        return Some(raised(
            blamer,
            &blame,
            Rule::UnknownOption,
            Pos::NONE,
            &format!("there is no option `{}`", modules::dotted(&merge.path)),
        ));
    }
    if let (Some(declarations), None) = (blamer.variable(stack, "opts"), blamer.variable(stack, "defs")) {
        let (declarations, mut own) = (blamer.ev.force_list(declarations, at).ok()?, None);
        for place in blamer.ev.places(declarations) {
            let declaration = blamer.ev.item(place);
            let option = blamer.ev.evaluated(declaration).and_then(|set| blamer.ev.named(set.as_set()?, "options"));
            own = blamer.written(option.unwrap_or(declaration), None).or(own);
        }
        let blame = Blame { place: own.map(|at| (at, Part::Name)), ..Blame::default() };
        return Some(raised(blamer, &blame, Rule::DuplicateOption, Pos::NONE, message));
    }
    let mut merge = blamer.merge_at_fault(stack)?;
    let option = modules::dotted(&merge.path);
    let is_merging = blamer.variable(stack, "defsFinal").is_some();
    if let Some(counted) = blamer.variable(stack, "allInvalid").or(blamer.variable(stack, "defsFinal")) {
        merge.definitions = modules::values(&mut blamer.ev, counted)?;
    }
    let (rule, part, message) = match merge.definitions.len() {
        0 => (
            Rule::MissingValue,
            Part::Name,
            format!("option `{option}` is read, but has neither a definition nor a default"),
        ),
        _ if is_merging => {
            (Rule::OptionType, Part::Value, misfit(blamer, &option, &merge, stack).unwrap_or(message.to_owned()))
        }
        1 => (Rule::OptionType, Part::Value, message.to_owned()),
        _ => (Rule::ConflictingDefinitions, Part::Name, conflict(blamer, &option, &merge, message)),
    };
    let blame = blame_definitions(blamer, &merge, part, stack);
    let mut found = raised(blamer, &blame, rule, Pos::NONE, &message);
    if rule == Rule::ConflictingDefinitions {
        let sources: Vec<_> =
            merge.definitions.iter().filter_map(|&value| blamer.provenance(value).last().copied()).collect();
        let others = sources.into_iter().filter_map(|source| locate(&blamer.ev, blamer.ev.pos(source), Part::Value));
        found.labels = others
            .filter(|(path, span)| *path != found.path || !found.whole.contains(*span))
            .take(2)
            .map(|(path, span)| (path, span, "it is also defined here".to_owned()))
            .collect();
        found.help.push(CONFLICT_ADVICE.to_owned());
    }
    Some(found)
}

/// A definition without an option, where the first of them is unknown.
fn known_stray(blamer: &mut Blamer, at: Pos, stack: &[Frame]) -> Option<Set> {
    let merged = blamer.variable(stack, "merged")?;
    let ev = &mut blamer.ev;
    let strays = ev.force_set(merged, at).ok().and_then(|merged| ev.named(merged, "unmatchedDefns"))?;
    let (strays, _) = ev.force_items(strays, at).ok()?;
    strays.into_iter().find_map(|stray| ev.force_set(stray, at).ok())
}

/// The module system's own words for this run over several lines, and may print a whole package.
fn misfit(blamer: &mut Blamer, option: &str, merge: &Merge, stack: &[Frame]) -> Option<String> {
    const CHARACTERS: usize = 60;
    (merge.definitions.len() == 1 || blamer.variable(stack, "allInvalid").is_some()).then_some(())?;
    let wanted = blamer.variable(stack, "type").and_then(|wanted| blamer.ev.force(wanted).ok())?;
    let wanted = blamer.ev.field(wanted, &["description"]).ok()??.as_str()?;
    let (value, kind) = (
        Shown::of(&mut blamer.ev, merge.definitions[0]).to_string(),
        blamer.ev.evaluated(merge.definitions[0])?.kind(),
    );
    let found = if value.len() <= CHARACTERS && !value.contains(['«', '…']) {
        format!("`{value}`")
    } else {
        kind.to_owned()
    };
    Some(format!("option `{option}` has the type \"{}\", but is given {found}", blamer.ev.shown(wanted)))
}

pub(crate) const CONFLICT_ADVICE: &str =
    "remove the definition that is out of date; if both must stay, put `mkForce` on the one that is right";

/// With the values that differ, where those are plain.
fn conflict(blamer: &mut Blamer, option: &str, merge: &Merge, message: &str) -> String {
    let shown = |&value: &Thunk| match blamer.ev.evaluated(value)? {
        Value::Str(text) => Some(format!("`{:?}`", upstream_text(&blamer.ev, text))),
        number if number.is_private_number() => None,
        Value::Bool(truth) => Some(format!("`{truth}`")),
        Value::Int(number) => Some(format!("`{}`", blamer.ev.int_value(number))),
        _ => None,
    };
    let mut values: Vec<_> = merge.definitions.iter().filter_map(shown).collect();
    values.dedup();
    match &values[..] {
        [first, second, ..] => format!("option `{option}` is defined both as {first} and as {second}"),
        _ => message.to_owned(),
    }
}

/// The project's definition among those of `merge`, or else what has made upstream modules define or read it.
fn blame_definitions(blamer: &mut Blamer, merge: &Merge, part: Part, stack: &[Frame]) -> Blame {
    if let Some(&own) = blamer.own_definitions(merge).last() {
        return Blame { place: Some((own, part)), ..Blame::default() };
    }
    let mut settings = Vec::new();
    for &value in merge.definitions.iter().take(4) {
        let source = blamer.provenance(value).last().map_or(Pos::NONE, |&source| blamer.ev.pos(source));
        let scope = blamer.scope_around(source).filter(|_| modules::is_in_module(&blamer.ev, source));
        settings.extend(scope.and_then(|(at, env)| blamer.settings(at, env).into_iter().next()));
    }
    let mut blame = Blame::of_settings(settings).unwrap_or_else(|| blamer.blame(Pos::NONE, stack));
    blame.way.push(modules::dotted(&merge.path));
    blame
}

/// The finding for a module's formal that nobody supplies, if that is why the code at `at` lacks a name.
pub(super) fn module_argument(blamer: &mut Blamer, at: Pos, stack: &[Frame]) -> Option<Found> {
    modules::is_in_module_system(&blamer.ev, at).then_some(())?;
    let (name, function) = (blamer.variable(stack, "name")?, blamer.variable(stack, "f")?);
    let (name, function) = (blamer.ev.evaluated(name)?.as_str()?, blamer.ev.evaluated(function)?);
    let message = format!("the module uses the argument `{}`, which nothing supplies", blamer.ev.shown(name));
    let (blame, symbol) = (blamer.blame(at, stack), blamer.ev.intern(name));
    let mut found = blamer.placed(&blame, Rule::MissingArgument, Severity::Error, message);
    if let Value::Closure(closure) = function
        && let (Some((path, _)), Some(span)) = (
            locate(&blamer.ev, blamer.ev.pos(closure), Part::Value),
            blamer.ev.name_span(blamer.ev.pos(closure), symbol),
        )
        && blamer.ev.is_own(blamer.ev.pos(closure))
    {
        (found.path, found.span, found.whole) = (path, span, span);
    }
    found.help.push(
        "pass it in `specialArgs`, or for home-manager in `extraSpecialArgs`; or set it in `_module.args`".to_owned(),
    );
    Some(found)
}

/// The project's call and the message, if a function of `lib` throws for its arguments. It fails once anything reads it.
pub(crate) fn refused_by_lib(ev: &Evaluator, stop: Stop) -> Option<(Pos, String)> {
    let (stopped, &Fault::Thrown { message, .. }) = (ev.why(stop), ev.fault(stop)?) else { return None };
    let is_in_lib = |at| modules::is_in_lib(ev, at) && !modules::is_in_module_system(ev, at);
    let mut places = stopped.stack.iter().rev().filter_map(|&frame| ev.frame_pos(frame));
    let is_own_call = |&at: &Pos| ev.is_own(at) && matches!(ev.expr(at), Some(Expr::Apply { .. }));
    let call = places.find(|&at| !is_in_lib(at)).filter(|at| is_in_lib(stopped.at) && is_own_call(at))?;
    Some((call, in_two(&upstream_text(ev, message?)).0))
}
