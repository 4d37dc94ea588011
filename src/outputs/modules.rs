//! Reading the module system at work. It runs from source, so what it merges is known by the variables in its scopes.

use std::sync::Arc;

use crate::eval::{
    Cause, Env, Eval, Evaluator, Fault, Hook, List, Pos, Reason, Set, Stop, Str, Thunk, Value, written_name,
};
use crate::ir::{Expr, ExprId, File};

/// The definitions of one option, or of one element of it, on their way to a value.
#[derive(Clone, PartialEq)]
pub(super) struct Merge {
    /// As a message may show it.
    pub path: Vec<String>,
    /// The value of each definition, with whatever `mkIf` or priority is around it.
    pub definitions: Vec<Thunk>,
}

pub(super) fn is_module_system(file: &File) -> bool {
    ["lib/modules.nix", "lib/options.nix", "lib/types.nix"].iter().any(|name| file.path().ends_with(name))
}

pub(super) fn is_in_module_system(ev: &Evaluator, at: Pos) -> bool {
    ev.expression(at).is_some_and(|(loaded, _)| !loaded.is_own && is_module_system(&loaded.file))
}

/// Whether the code belongs to nixpkgs' `lib`, or to another library of an input.
pub(super) fn is_in_lib(ev: &Evaluator, at: Pos) -> bool {
    ev.expression(at).is_some_and(|(loaded, _)| !loaded.is_own && loaded.file.folder().ends_with("lib"))
}

/// Whether the file has a function that takes a module's arguments. Those in `lib` and in packages only look like it.
pub(super) fn has_module(file: &File) -> bool {
    let is_elsewhere =
        file.folder().ends_with("lib") || file.path().ancestors().any(|folder| folder.ends_with("pkgs/stdenv"));
    // The outermost expression comes last.
    !is_elsewhere && file.exprs.iter().rev().any(is_module_function)
}

fn is_module_function(expr: &Expr) -> bool {
    let pattern = if let Expr::Lambda(lambda) = expr { lambda.pattern.as_ref() } else { None };
    pattern.is_some_and(|pattern| pattern.ellipsis && pattern.formal("config").or(pattern.formal("options")).is_some())
}

/// Whether the code stands in a function that takes a module's arguments.
pub(super) fn is_in_module(ev: &Evaluator, at: Pos) -> bool {
    ev.expression(at)
        .is_some_and(|(loaded, expr)| loaded.file.binders(expr).any(|opener| is_module_function(&loaded.file[opener])))
}

pub(super) fn is_own_file(ev: &Evaluator, path: Str) -> bool {
    ev.real_path(ev.bytes(path)).is_some_and(|path| ev.world.rules.is_own(&path))
}

pub(super) fn names(ev: &mut Evaluator, list: Thunk) -> Option<Vec<String>> {
    let list = ev.force_whole_list(list, Pos::NONE).ok()?;
    let name = |ev: &mut Evaluator, place| {
        ev.force_string(ev.item(place), Pos::NONE).map_or("*".to_owned(), |name| ev.shown(name).into_owned())
    };
    Some(ev.places(list).map(|place| name(ev, place)).collect())
}

/// The `value` of each definition in a list of them.
pub(super) fn values(ev: &mut Evaluator, definitions: Thunk) -> Option<Vec<Thunk>> {
    let list = ev.force_list(definitions, Pos::NONE).ok()?;
    Some(
        ev.places(list)
            .filter_map(|place| ev.force_set(ev.item(place), Pos::NONE).ok().and_then(|set| ev.named(set, "value")))
            .collect(),
    )
}

/// An option's path as it is written. `lib.types` names the element of a list by where it stands.
pub(super) fn dotted(path: &[String]) -> String {
    let step = |name: &String| match name.starts_with("[definition ") || name == "*" {
        true => "*".into(),
        false => String::from_utf8_lossy(&written_name(name.as_bytes())).into_owned(),
    };
    path.iter().map(step).collect::<Vec<_>>().join(".")
}

impl Merge {
    /// The one that the module system's code at `at` works on.
    pub fn around(ev: &mut Evaluator, at: Pos, env: Env) -> Option<Self> {
        is_in_module_system(ev, at).then_some(())?;
        let (path, definitions) = (ev.variable(at, env, "loc")?, ev.variable(at, env, "defs")?);
        Some(Self { path: names(ev, path)?, definitions: values(ev, definitions)? })
    }
}

/// Modules state assertions as `{ assertion, message }`, and a wrapper throws the messages of those that fail. With a hook
/// on each message, that one `throw` tells of them one by one.
pub(super) fn assertion_hooks(file: &File) -> Vec<(ExprId, Hook)> {
    let hook = |expr: &Expr| {
        let Expr::Set(set) = expr else { return None };
        let [condition, message] = &set.fields[..] else { return None };
        let (condition, message) =
            (condition.name == "assertion" && message.name == "message").then_some((condition.value, message.value))?;
        let hook: Hook = Arc::new(move |ev, at, env| {
            let (before, text) = (ev.detail_count(), ev.unhooked(at, env));
            let written = ev.expression(at).map_or(Pos::NONE, |(loaded, _)| loaded.pos(condition));
            let condition = ev.suspend(written, env);
            // A system hands up the assertions of one that is nested in it, under new messages.
            if ev.detail_count() == before && ev.force(condition) == Ok(false.into()) {
                ev.add_detail(written, Fault::Unmet { condition, message: text.ok().and_then(Value::as_str) });
            }
            text
        });
        Some((message, hook))
    };
    file.exprs.iter().filter_map(hook).collect()
}

/// A module that cannot be loaded is taken for an empty one, so that the others are still looked at. What was passed then
/// ends in [`Cause::Failure`].
pub(super) fn loading_hook(file: &File) -> Option<(ExprId, Hook)> {
    let bindings = file
        .exprs
        .iter()
        .take_while(|_| is_module_system(file))
        .filter_map(|expr| if let Expr::Let { bindings, .. } = expr { Some(bindings) } else { None });
    let (mut body, mut parameters) =
        (bindings.flatten().find(|binding| binding.name == "loadModule")?.value, Vec::new());
    while let Expr::Lambda(lambda) = &file[body] {
        parameters.push(lambda.name.as_ref()?.0.clone());
        body = lambda.body;
    }
    parameters.pop();
    let hook: Hook = Arc::new(move |ev, at, env| {
        let loaded = ev.unhooked(at, env);
        let is_lost = |&stop: &Stop| {
            matches!(
                ev.why(stop).reason,
                Reason::Failed(Fault::Impure(_) | Fault::MissingFile(_) | Fault::Unparsed(..))
                    | Reason::Unknown(Cause::Failure)
            )
        };
        let Some(stop) = loaded.err().filter(is_lost) else { return loaded };
        let names = ["loadModule"].into_iter().chain(parameters.iter().map(|name| name.as_str()));
        let Some(mut call) = names.map(|name| ev.variable(at, env, name)).collect::<Option<Vec<_>>>() else {
            return loaded;
        };
        let lost = ev.pass_over(stop).map(|_| ev.unknown(at, Cause::Failure))?;
        ev.pass_over(lost)?;
        call.push(ev.ready(Set::EMPTY));
        ev.force(call[0]).and_then(|load| ev.apply(load, &call[1..], at))
    });
    Some((body, hook))
}

/// For a configuration whose wrapper does not look at its assertions.
pub(super) fn require_all(ev: &mut Evaluator, assertions: List, at: Pos) -> Eval<()> {
    for place in ev.places(assertions) {
        let checked = ev.force_set(ev.item(place), at).and_then(|set| {
            let Some(condition) = ev.named(set, "assertion") else { return Ok(()) };
            if ev.force_bool(condition, at)? {
                return Ok(());
            }
            let message = ev.field(set.into(), &["message"])?.and_then(Value::as_str);
            Err(ev.fail(ev.pos(condition), Fault::Unmet { condition, message }))
        });
        _ = ev.pass(checked)?;
    }
    Ok(())
}
