//! What Nix's commands force of each kind of output.

use super::entry::{Kind, Start, Target};
use super::modules;
use crate::eval::{Eval, Evaluator, Pos, Set, Symbol, Value};

/// Where the module systems put what a rebuild builds.
const BUILT: [&[&str]; 3] =
    [&["activationPackage"], &["config", "system", "build", "toplevel"], &["config", "build", "toplevel"]];

pub(super) enum Met {
    /// It is an output, and has been forced.
    Output,
    /// It is a package whose `meta` says that it is not for this system.
    Excluded,
    Children(Vec<Target>),
    /// Nothing to build.
    Nothing,
    /// In words that follow its name, and with advice.
    Misshapen(String, Option<String>),
}

fn needs(value: Value, what: &str) -> Met {
    Met::Misshapen(format!("is {}, but Nix needs {what} there", value.kind()), None)
}

pub(super) fn demand(ev: &mut Evaluator, target: &Target, value: Value, at: Pos) -> Eval<Met> {
    let has = |ev: &mut Evaluator, set, name| {
        let name = ev.symbol(name);
        ev.optional(set, name).map(|found| found.is_some())
    };
    Ok(match (&target.kind, value.as_set()) {
        (Kind::NoSystem, _) => {
            let (group, name) = target.name.split_once('.').unwrap_or_default();
            Met::Misshapen("lacks the system".to_owned(), Some(format!("write `{group}.x86_64-linux.{name}`")))
        }
        (Kind::Packages, Some(set)) => Met::Children(target.children(ev, set)),
        (Kind::Each(each), _) if **each == Kind::Configuration && value.as_set().is_none() => Met::Nothing,
        (Kind::Each(_), Some(set)) if target.system.is_some() && ev.get(set, Symbol::DRV_PATH).is_some() => {
            Met::Misshapen(
                "is one derivation, but Nix needs a set of them there".to_owned(),
                Some(format!("write `{}.default`", target.name)),
            )
        }
        (Kind::Flake | Kind::Systems { .. } | Kind::Each(_), Some(set)) => {
            ev.set_gap(set).map(|gap| ev.pass_over(gap)).transpose()?;
            Met::Children(target.children(ev, set))
        }
        (Kind::Flake | Kind::Systems { .. } | Kind::Each(_), None) => needs(value, "a set"),
        (Kind::Derivation, Some(set)) if ev.is_derivation(set)? => package(ev, target, set, at)?,
        (Kind::Derivation, _) => needs(value, "a derivation"),
        (Kind::App, Some(set)) if has(ev, set, "type")? && has(ev, set, "program")? => app(ev, value)?,
        (Kind::App, _) => needs(value, "a set with `type = \"app\"` and `program`"),
        (Kind::Overlay, _) if value.type_name() != "lambda" => needs(value, "a function `final: prev: { … }`"),
        (Kind::Template, Some(set)) if has(ev, set, "description")? => Met::Nothing,
        (Kind::Template, _) => needs(value, "a set with `path` and `description`"),
        (Kind::Machine, Some(set)) if has(ev, set, "config")? => configuration(ev, target, value, at)?,
        (Kind::Machine, _) => needs(value, "an evaluated configuration"),
        (Kind::Configuration | Kind::Anything, Some(set))
            if has(ev, set, "config")? && has(ev, set, "options")? && !is_written_module(ev, set) =>
        {
            configuration(ev, target, value, at)?
        }
        (Kind::Configuration | Kind::Anything, Some(set)) if has(ev, set, "drvPath")? && ev.is_derivation(set)? => {
            package(ev, target, set, at)?
        }
        (Kind::Configuration, Some(set)) if has(ev, set, "activationPackage")? => configuration(ev, target, value, at)?,
        (Kind::Anything, Some(set))
            if target.path.is_empty() || ev.field(value, &["recurseForDerivations"])? == Some(true.into()) =>
        {
            Met::Children(target.children(ev, set))
        }
        (Kind::Anything, None) if let (Value::List(list), true) = (value, target.path.is_empty()) => {
            let mut met = Met::Nothing;
            for place in ev.places(list) {
                let item = ev.force(ev.item(place)).and_then(|item| match item.as_set() {
                    Some(set) if ev.is_derivation(set)? => instantiate(ev, set, at).map(|()| met = Met::Output),
                    _ => Ok(()),
                });
                _ = ev.pass(item)?;
            }
            met
        }
        _ => Met::Nothing,
    })
}

/// A module has `options` and `config` too, but it is the project that writes them.
fn is_written_module(ev: &Evaluator, set: Set) -> bool {
    ev.known_symbol("options")
        .and_then(|name| ev.entry(set, name))
        .is_some_and(|entry| ev.is_own(entry.pos) && ev.is_own(ev.pos(entry.value)))
}

fn instantiate(ev: &mut Evaluator, derivation: Set, at: Pos) -> Eval<()> {
    let path = ev.required(derivation, Symbol::DRV_PATH, at)?;
    ev.force_string(path, at).map(drop)
}

fn package(ev: &mut Evaluator, target: &Target, package: Set, at: Pos) -> Eval<Met> {
    // Nix does not look at `meta` itself, so a fault in it counts only if the derivation meets it.
    let mut says = |name| {
        let passed = ev.passed.len();
        let answer: Eval<bool> = ev.tentatively(|ev| {
            let meta = ev.field(package.into(), &["meta"])?.and_then(Value::as_set).unwrap_or(Set::EMPTY);
            let is_own =
                ev.known_symbol(name).and_then(|name| ev.entry(meta, name)).is_some_and(|entry| ev.is_own(entry.pos));
            Ok((is_own || name == "unsupported") && ev.field(meta.into(), &[name])? == Some(true.into()))
        });
        answer == Ok(true) && ev.passed.len() == passed
    };
    let is_offered_for_several = target.system.is_some() || target.start != Start::Flake;
    if is_offered_for_several
        && (says("unsupported") || says("broken"))
        && ev.tentatively(|ev| instantiate(ev, package, at)).is_err()
    {
        return Ok(Met::Excluded);
    }
    instantiate(ev, package, at).map(|()| Met::Output)
}

fn app(ev: &mut Evaluator, app: Value) -> Eval<Met> {
    match ev.field(app, &["program"])?.unwrap_or(Value::Null) {
        Value::Text(gap) => Err(gap),
        Value::Str(_) | Value::Path(_) => Ok(Met::Output),
        other => {
            let advice = other.as_set().map(|_| "name the file to run, as `lib.getExe PACKAGE` does".to_owned());
            Ok(Met::Misshapen(format!("has {} as its `program`, but Nix needs a string there", other.kind()), advice))
        }
    }
}

fn configuration(ev: &mut Evaluator, target: &Target, value: Value, at: Pos) -> Eval<Met> {
    // Whatever the installers have made states a version. A lone module that does not is a fragment.
    let version: &[&str] = match target.start {
        Start::Configuration => &["options", "system", "stateVersion", "files"],
        Start::Home => &["options", "home", "stateVersion", "files"],
        _ => &[],
    };
    if !version.is_empty()
        && let Some(Value::List(files)) = ev.field(value, version)?
    {
        let is_own = |ev: &mut Evaluator, place| {
            ev.force(ev.item(place)).ok().and_then(Value::as_str).is_some_and(|file| modules::is_own_file(ev, file))
        };
        if !ev.places(files).any(|place| is_own(ev, place)) {
            return Ok(Met::Nothing);
        }
    }
    rebuild(ev, value, at)
}

/// Forces what a rebuild forces of the configuration `value`.
pub(super) fn rebuild(ev: &mut Evaluator, value: Value, at: Pos) -> Eval<Met> {
    if let Some(built) = built(ev, value)? {
        return instantiate(ev, built, at).map(|()| Met::Output);
    }
    // Without something to build, it may be a base that others finish.
    if let Some(Value::List(assertions)) = ev.field(value, &["config", "assertions"])? {
        modules::require_all(ev, assertions, at)?;
    }
    Ok(Met::Nothing)
}

/// What a rebuild builds of a configuration.
pub(super) fn built(ev: &mut Evaluator, configuration: Value) -> Eval<Option<Set>> {
    BUILT.iter().find_map(|path| ev.field(configuration, path).map(|built| built?.as_set()).transpose()).transpose()
}
