//! `callPackage`, and the wrappers that stand between a function and its argument.

use super::{Mapped, apply, arguments, last_argument, merge, with_fields};
use crate::check::{Call, Checker, Presence, Shape, Site, Thunk, Value};
use crate::ecosystem::index::calls::Probed;
use crate::ecosystem::index::value::presumed;
use crate::ecosystem::packages::{Builder, Built, Stdenv, build};
use crate::types::Type;

/// The tag of a callable set: what it does with its argument before the function in the tag gets it.
#[derive(Clone, Copy, PartialEq)]
pub enum Wrapping {
    Forwards,
    Builds,
    NormalisesHash,
    Overrides,
}

/// The tag of a builder: the attributes that `mkDerivation` gets from it, whatever it is given.
pub struct Added;

/// A set that can be called, and whose argument ends up with the function `wrapped`.
fn functor<'a>(
    checker: &mut Checker<'a>,
    wrapped: &'a Thunk<'a>,
    wrapping: Wrapping,
    call: impl Fn(&mut Checker<'a>, &'a Thunk<'a>, Site<'a>) -> Value<'a> + 'a,
) -> Value<'a> {
    let method = checker.function("__functor", 2, move |checker, it| Some(call(checker, it.args.last()?, it.site)));
    let set = checker.tagged(checker.open_record([("__functor", checker.ready(method))]), wrapping, &[wrapped]);
    // It may have more names, but it is no derivation.
    checker.without(set, &["type"])
}

pub(super) fn call_package_with<'a>(checker: &mut Checker<'a>, call: &Call<'a>, is_probing: bool) -> Option<Value<'a>> {
    let [scope, target, given] = arguments(call)?.map(|arg| checker.force(arg));
    if is_probing {
        return Some(Probed { scope, target, given }.into_value(checker));
    }
    Some(call_package(checker, scope, target, given, call.site))
}

pub(super) fn call_packages_with<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [scope, target, given] = arguments(call)?.map(|arg| checker.force(arg));
    if is_probe(target) {
        return Some(call_package(checker, scope, target, given, call.site));
    }
    let (function, args) = supply(checker, scope, target, given)?;
    let packages = checker.apply(function, &[checker.ready(args)], call.site);
    // Each gets an `override` that calls the whole file again. The members of a scope, such as `mopidyPackages`, still
    // see each other's own, and a summary stands for both views.
    let method = match checker.lookup(packages, "callPackage").presence {
        Presence::Never => functor(checker, checker.ready(function), Wrapping::Overrides, |_, _, _| Value::UNKNOWN),
        _ => Value::UNKNOWN,
    };
    let add_override = checker.function("override", 2, move |checker, call| {
        let package = last_argument(checker, call)?;
        Some(overridden(checker, package, method))
    });
    let is_set = !packages.is_never() && checker.is(packages, Type::SET);
    is_set.then(|| checker.foreign_set(Mapped { function: add_override, set: packages, site: call.site }))
}

pub fn call_package<'a>(
    checker: &mut Checker<'a>,
    scope: Value<'a>,
    target: Value<'a>,
    given: Value<'a>,
    site: Site<'a>,
) -> Value<'a> {
    if is_probe(target) {
        return Probed { scope, target, given }.into_value(checker);
    }
    checker.map_members(target, site.cx, &mut |checker, target, _| {
        let Some((function, args)) = supply(checker, scope, target, given) else { return Value::UNKNOWN };
        call_overridably(checker, checker.ready(function), checker.ready(args), site)
    })
}

fn is_probe(target: Value<'_>) -> bool {
    matches!(target.shape, Shape::Path(path) if path.as_os_str().is_empty())
}

/// The function that `target` is or names, and `given` with the formals that `scope` has.
fn supply<'a>(
    checker: &mut Checker<'a>,
    scope: Value<'a>,
    target: Value<'a>,
    given: Value<'a>,
) -> Option<(Value<'a>, Value<'a>)> {
    let function = if let Shape::Path(path) = target.shape { checker.import(path) } else { target };
    let Shape::Closure(closure) = function.shape else { return None };
    let mut supplied = Vec::new();
    for formal in closure.lambda.pattern.iter().flat_map(|pattern| &pattern.formals) {
        let found = checker.lookup(scope, &formal.name);
        match found.field.filter(|_| found.presence == Presence::Always) {
            Some(field) => supplied.push((formal.name.as_str(), field)),
            None if found.presence == Presence::Never && formal.default.is_some() => {}
            None => supplied.push((formal.name.as_str(), checker.ready(Value::UNKNOWN))),
        }
    }
    let args = merge(checker, checker.record(supplied), given);
    if closure.lambda.pattern.as_ref().is_none_or(|pattern| pattern.formal("stdenv").is_none()) {
        return Some((function, args));
    }
    // Whichever `stdenv` the platform picks, as for `zlib`, it has the same `mkDerivation`.
    let stdenv = checker.lazy(move |checker| match checker.field(args, "stdenv") {
        plain @ Value { shape: Shape::Set(_) | Shape::Typed(Type::NULL, _), .. } => plain,
        _ => checker.foreign_set(Stdenv::UNCHECKED),
    });
    Some((function, merge(checker, args, checker.record([("stdenv", stdenv)]))))
}

pub(super) fn make_overridable<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function] = arguments(call)?;
    Some(functor(checker, function, Wrapping::Forwards, move |checker, arg, site| {
        call_overridably(checker, function, arg, site)
    }))
}

pub(super) fn with_normalized_hash<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [_, fetcher] = arguments(call)?;
    Some(functor(checker, fetcher, Wrapping::NormalisesHash, |_, _, _| Value::UNKNOWN))
}

fn call_overridably<'a>(
    checker: &mut Checker<'a>,
    function: &'a Thunk<'a>,
    arg: &'a Thunk<'a>,
    site: Site<'a>,
) -> Value<'a> {
    let result = apply(checker, function, &[arg], site);
    let method = functor(checker, function, Wrapping::Overrides, move |checker, changes, site| {
        let (earlier, changes) = (checker.force(arg), checker.force(changes));
        let merged = merge(checker, earlier, changes);
        call_overridably(checker, function, checker.ready(merged), site)
    });
    // A package for each platform stays one, and keeps what its builder was given.
    match checker.is(result, Type::SET) {
        true => checker.map_members(result, site.cx, &mut |checker, result, _| overridden(checker, result, method)),
        false => overridden(checker, result, method),
    }
}

/// `result`, with `method` as its `override` if it is a set or a function.
fn overridden<'a>(checker: &mut Checker<'a>, result: Value<'a>, method: Value<'a>) -> Value<'a> {
    let set = match result.shape {
        _ if result.is_never() => return result,
        _ if checker.is(result, Type::FUNCTION) => forwarding(checker, checker.ready(result), checker.ready(result)),
        _ if checker.is(result, Type::SET) => result,
        _ if checker.may_be(result, Type::SET) || checker.may_be(result, Type::FUNCTION) => {
            // Whoever selects from it takes it for a set.
            return presumed(checker, move |checker| checker.open_record([("override", checker.ready(method))]));
        }
        _ => return result,
    };
    with_fields(checker, set, [("override", method), ("overrideDerivation", Value::UNKNOWN)])
}

/// A set that calls `function`, and takes the arguments that `model` takes.
fn forwarding<'a>(checker: &mut Checker<'a>, function: &'a Thunk<'a>, model: &'a Thunk<'a>) -> Value<'a> {
    functor(checker, model, Wrapping::Forwards, move |checker, arg, site| apply(checker, function, &[arg], site))
}

pub(super) fn set_function_args<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function, _] = arguments(call)?;
    Some(forwarding(checker, function, function))
}

pub(super) fn mirror_function_args<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [model, function] = arguments(call)?;
    Some(forwarding(checker, function, model))
}

// extendMkDerivation { constructDrv, extendDrvArgs } args = constructDrv (final: args // extendDrvArgs final args)
pub(super) fn extend_mk_derivation<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (settings, site) = (last_argument(checker, call)?, call.site);
    let extension = checker.lookup(settings, "extendDrvArgs").field?;
    let takes_attrs = checker.lazy(move |checker| apply(checker, extension, &[checker.ready(Value::UNKNOWN)], site));
    let [construct, transform] = ["constructDrv", "transformDrv"].map(|name| checker.lookup(settings, name));
    let (construct, is_plain) = (construct.field, transform.presence == Presence::Never);
    let builder = functor(checker, takes_attrs, Wrapping::Builds, move |checker, arg, site| {
        let attrs = checker.ready(checker.function("extendDrvArgs", 1, move |checker, call| {
            let (fixed, given) = (*call.args.first()?, checker.force(arg));
            let given = if checker.is(given, Type::SET) { given } else { checker.apply(given, &[fixed], site) };
            let added = apply(checker, extension, &[fixed, checker.ready(given)], site);
            Some(merge(checker, given, added))
        }));
        let result = construct.map(|construct| apply(checker, construct, &[attrs], site));
        let result = match (result, transform.field) {
            _ if is_plain => result,
            (Some(result), Some(transform)) => Some(apply(checker, transform, &[checker.ready(result)], site)),
            _ => None,
        };
        result
            .filter(|&it| checker.tag::<Built>(it).is_some())
            .unwrap_or_else(|| build(checker, Builder::Unchecked, arg, site))
    });
    let added = checker.lazy(move |checker| {
        let own = checker.lazy(move |checker| apply(checker, takes_attrs, &[checker.ready(Value::UNKNOWN)], site));
        let result = construct.map_or(Value::UNKNOWN, |construct| apply(checker, construct, &[own], site));
        match checker.tag(result) {
            Some((Built { is_wrapped: false }, &[attrs])) if is_plain => checker.force(attrs),
            _ => {
                let own = checker.force(own);
                merge(checker, Value::UNKNOWN, own)
            }
        }
    });
    Some(checker.tagged(builder, Added, &[added]))
}
