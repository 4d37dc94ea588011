//! The functions of `lib` that tie package sets together, carried out exactly. Their signatures forget the names.

use std::cell::OnceCell;

use super::calls::Probed;
use super::directory::packages_from_directory;
use super::package::Licences;
use super::value::presumed;
use crate::check::{
    Attrs, Call, Checker, Item, Library, Listing, Lookup, Presence, Shape, Site, Thunk, TypingRule, Value,
};
use crate::ecosystem::packages::{Builder, Built, Stdenv, build};
use crate::ir::Expr;
use crate::signature::Member;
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

/// `lib` by its signatures, with the combinators in their place.
struct Exact<'a>(Library<'a>);

pub fn lib<'a>(checker: &Checker<'a>) -> Value<'a> {
    checker.foreign_set(Exact(Library { namespace: checker.signatures.lib(), path: "lib" }))
}

impl<'a> Attrs<'a> for Exact<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match (self.0.namespace.members.get(name), combinator(name)) {
            _ if name == "licenses" && self.0.path == "lib" => checker.foreign_set(Licences),
            (Some(Member::Namespace(namespace)), _) => checker.foreign_set(Exact(Library { namespace, path: name })),
            (Some(_), Some((arity, rule))) => checker.function(name, arity, rule),
            (Some(_), None) => return self.0.get(checker, name),
            (None, _) => return Lookup::UNLISTED,
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

fn combinator<'a>(name: &str) -> Option<(usize, &'a TypingRule<'a>)> {
    Some(match name {
        "callPackageWith" => (3, &call_package_with),
        "callPackagesWith" => (3, &call_packages_with),
        "composeExtensions" => (4, &compose_extensions),
        "composeManyExtensions" => (3, &compose_many_extensions),
        "dontDistribute" | "hiPrio" | "lowPrio" | "hiPrioSet" | "lowPrioSet" => (1, &last_argument),
        "dontRecurseIntoAttrs" | "recurseIntoAttrs" => (1, &recurse_into_attrs),
        "extendDerivation" => (3, &extend_derivation),
        "extendMkDerivation" => (1, &extend_mk_derivation),
        "extends" => (3, &extends),
        "makeExtensible" => (1, &make_extensible),
        "makeOverridable" => (1, &make_overridable),
        "makeScope" => (2, &make_scope),
        "makeScopeWithSplicing'" => (2, &make_spliced_scope),
        "major" => (1, &major),
        "mapAttrs" => (2, &map_attrs),
        "mirrorFunctionArgs" => (2, &mirror_function_args),
        "optional" => (2, &optional),
        "optionals" => (2, &optionals),
        "packagesFromDirectoryRecursive" => (1, &packages_from_directory),
        "recursiveUpdate" => (2, &recursive_update),
        "setFunctionArgs" => (2, &set_function_args),
        "setPrio" | "warnOnInstantiate" => (2, &last_argument),
        "substring" => (3, &substring),
        "toExtension" => (3, &to_extension),
        "withNormalizedHash" => (2, &with_normalized_hash),
        _ => return None,
    })
}

fn arguments<'a, const N: usize>(call: &Call<'a>) -> Option<[&'a Thunk<'a>; N]> {
    call.args.try_into().ok()
}

fn apply<'a>(checker: &mut Checker<'a>, function: &'a Thunk<'a>, args: &[&'a Thunk<'a>], site: Site<'a>) -> Value<'a> {
    let function = checker.force(function);
    checker.apply(function, args, site)
}

/// `left // right`, where what may not be a set counts as `?`.
pub fn merge<'a>(checker: &mut Checker<'a>, left: Value<'a>, right: Value<'a>) -> Value<'a> {
    let [left, right] =
        [left, right].map(|it| if !it.is_never() && checker.is(it, Type::SET) { it } else { Value::UNKNOWN });
    checker.update(left, right)
}

fn with_fields<'a, const N: usize>(
    checker: &mut Checker<'a>,
    set: Value<'a>,
    fields: [(&'a str, Value<'a>); N],
) -> Value<'a> {
    let fields = checker.record(fields.map(|(name, value)| (name, checker.ready(value))));
    merge(checker, set, fields)
}

/// `let self = make self; in self`
fn knot<'a>(checker: &mut Checker<'a>, make: impl Fn(&mut Checker<'a>, &'a Thunk<'a>) -> Value<'a> + 'a) -> Value<'a> {
    let cell = checker.arena.alloc(OnceCell::new());
    let itself = checker.lazy(move |checker| cell.get().map_or(Value::UNKNOWN, |&itself| make(checker, itself)));
    checker.force(cell.get_or_init(|| itself))
}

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

fn last_argument<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    Some(checker.force(call.args.last()?))
}

fn recurse_into_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let set = last_argument(checker, call)?;
    Some(with_fields(checker, set, [("recurseForDerivations", Value::of(Type::BOOL))]))
}

fn extend_derivation<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [_, passthru, derivation] = arguments(call)?;
    let (derivation, passthru) = (checker.force(derivation), checker.force(passthru));
    Some(merge(checker, derivation, passthru))
}

/// Scopes choose their builders by the first digit of a version.
fn substring<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let part = match arguments(call)?.map(|arg| checker.force(arg).shape) {
        [Shape::Int(start @ 0..), Shape::Int(length @ 0..), Shape::Str(text)] => {
            text.get(start as usize..).and_then(|rest| rest.get(..length as usize))
        }
        _ => None,
    };
    Some(part.map_or(Value::of(Type::STRING), |part| Shape::Str(part).into()))
}

/// Compilers are filed under the first part of their version.
fn major<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let first = last_argument(checker, call)?.as_str().and_then(|version| version.split(['.', '-']).next());
    Some(first.map_or(Value::of(Type::STRING), |first| Shape::Str(first).into()))
}

fn optional<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [condition, element] = arguments(call)?;
    let outcomes = checker.test(condition, call.role(0), call.site);
    let item = outcomes.yes.map(|facts| Item { thunk: element, facts });
    Some(checker.list(item, outcomes.yes.is_none() || outcomes.no.is_none()))
}

/// The elements stay apart, each with the facts under which it is there.
fn optionals<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [condition, list] = arguments(call)?;
    let outcomes = checker.test(condition, call.role(0), call.site);
    let Some(facts) = outcomes.yes else { return Some(checker.list([], true)) };
    let list = checker.force(list);
    if outcomes.no.is_none() {
        return Some(list);
    }
    let items = checker.items(list);
    Some(checker.list(items.into_iter().map(|item| Item { facts, ..item }), false))
}

/// `mapAttrs`, without going through a set of thousands for the sake of one name.
struct Mapped<'a> {
    function: Value<'a>,
    set: Value<'a>,
    site: Site<'a>,
}

impl<'a> Attrs<'a> for Mapped<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let found = checker.lookup(self.set, name);
        let field = found.field.filter(|_| found.presence != Presence::Unknown);
        let args = field.map(|field| [checker.ready(Shape::Str(name).into()), field]);
        let field = args.map(|args| checker.lazy(move |checker| checker.apply(self.function, &args, self.site)));
        Lookup { field, ..found }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let listing = checker.listing(self.set);
        checker.mapped_listing(self.function, listing, self.site)
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        checker.names(self.set)
    }
}

/// Coq's scope makes its `lib` so. The general rule lists both sides, which would lose the combinators.
fn recursive_update<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [left, right] = arguments(call)?.map(|arg| checker.force(arg));
    if checker.lookup(left, "makeScope").presence != Presence::Always {
        let general = crate::ecosystem::lib::rule("lib.attrsets.recursiveUpdate")?;
        return general(checker, call);
    }
    let mut added = checker.listing(right);
    for entry in &mut added.entries {
        if checker.lookup(left, entry.name).presence == Presence::Always {
            entry.thunk = checker.ready(Value::UNKNOWN);
        }
    }
    added.others.clear();
    let added = checker.table(added);
    Some(merge(checker, left, added))
}

fn map_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function, set] = arguments(call)?.map(|arg| checker.force(arg));
    (!set.is_never() && checker.is(set, Type::SET))
        .then(|| checker.foreign_set(Mapped { function, set, site: call.site }))
}

// extends overlay f final = let prev = f final; in prev // overlay final prev
fn extends<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [overlay, base, fixed] = arguments(call)?;
    let previous = apply(checker, base, &[fixed], call.site);
    let added = apply(checker, overlay, &[fixed, checker.ready(previous)], call.site);
    Some(merge(checker, previous, added))
}

// toExtension f final prev  is  f final prev,  or  f prev,  or the set  f.
fn to_extension<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [changes, fixed, previous] = arguments(call)?;
    let changes = checker.force(changes);
    Some(match changes.shape {
        Shape::Closure(it) if matches!(it.cx.file()[it.lambda.body], Expr::Lambda(_)) => {
            checker.apply(changes, &[fixed, previous], call.site)
        }
        Shape::Closure(_) => {
            Some(checker.apply(changes, &[previous], call.site)).filter(|&it| checker.is(it, Type::SET))?
        }
        _ => checker.is(changes, Type::SET).then_some(changes)?,
    })
}

fn compose_extensions<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [first, second, fixed, previous] = arguments(call)?;
    Some(compose(checker, &[first.into(), second.into()], [fixed, previous], call.site))
}

fn compose_many_extensions<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [list, fixed, previous] = arguments(call)?;
    let list = checker.force(list);
    let overlays = checker.items(list);
    (!list.is_never()).then(|| compose(checker, &overlays, [fixed, previous], call.site))
}

/// An overlay that is there only under some condition adds its names, but replaces nothing.
fn compose<'a>(
    checker: &mut Checker<'a>,
    overlays: &[Item<'a>],
    [fixed, previous]: [&'a Thunk<'a>; 2],
    site: Site<'a>,
) -> Value<'a> {
    overlays.iter().fold(checker.record([]), |earlier, overlay| {
        let below = checker.lazy(move |checker| {
            let previous = checker.force(previous);
            merge(checker, previous, earlier)
        });
        let added = apply(checker, overlay.thunk, &[fixed, below], site);
        if !site.cx.facts.extends(overlay.facts) {
            merge(checker, added, earlier)
        } else {
            merge(checker, earlier, added)
        }
    })
}

fn make_extensible<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [make] = arguments(call)?;
    Some(extensible(checker, make, call.site))
}

// self = make self // { extend = overlay: makeExtensible (extends overlay make); }
fn extensible<'a>(checker: &mut Checker<'a>, make: &'a Thunk<'a>, site: Site<'a>) -> Value<'a> {
    knot(checker, move |checker, itself| {
        let own = apply(checker, make, &[itself], site);
        let extend = checker.function("extend", 1, move |checker, call| {
            let make = extended(checker, call.args.first()?, make, site);
            Some(extensible(checker, make, site))
        });
        with_fields(checker, own, [("extend", extend), ("__unfix__", Value::UNKNOWN)])
    })
}

fn extended<'a>(
    checker: &mut Checker<'a>,
    overlay: &'a Thunk<'a>,
    make: &'a Thunk<'a>,
    site: Site<'a>,
) -> &'a Thunk<'a> {
    let extends = checker.function("extends", 3, extends);
    let extended = checker.apply(extends, &[overlay, make], site);
    checker.ready(extended)
}

fn make_scope<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [new_scope, make] = arguments(call)?;
    Some(scope(checker, new_scope, make, Flavour::Plain, call.site))
}

fn make_spliced_scope<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [outer, own] = arguments(call)?.map(|arg| checker.force(arg));
    let (new_scope, make) = (checker.lookup(outer, "newScope").field?, checker.lookup(own, "f").field?);
    let extra = checker.lookup(own, "extra").field;
    Some(scope(checker, new_scope, make, Flavour::Spliced(extra), call.site))
}

#[derive(Clone, Copy)]
enum Flavour<'a> {
    Plain,
    /// With its `extra`. Its `callPackage` hides one that `make` gives, as `kdePackages` has that of `qt6Packages`.
    Spliced(Option<&'a Thunk<'a>>),
}

// self = { callPackage = self.newScope { }; } // make self // { newScope = more: outer (extra self // self // more); }
fn scope<'a>(
    checker: &mut Checker<'a>,
    outer: &'a Thunk<'a>,
    make: &'a Thunk<'a>,
    flavour: Flavour<'a>,
    site: Site<'a>,
) -> Value<'a> {
    let extra = if let Flavour::Spliced(extra) = flavour { extra } else { None };
    knot(checker, move |checker, itself| {
        let new_scope = checker.function("newScope", 1, move |checker, call| {
            let more = *call.args.first()?;
            let visible = checker.lazy(move |checker| {
                let extra = extra.map(|extra| apply(checker, extra, &[itself], site));
                let (own, more) = (checker.force(itself), checker.force(more));
                let own = extra.map_or(own, |extra| merge(checker, extra, own));
                merge(checker, own, more)
            });
            Some(apply(checker, outer, &[visible], site))
        });
        let call_package = checker.lazy(move |it| it.apply(new_scope, &[it.ready(it.record([]))], site));
        let own = apply(checker, make, &[itself], site);
        let caller = checker.record([("callPackage", call_package)]);
        let own = if let Flavour::Plain = flavour { merge(checker, caller, own) } else { merge(checker, own, caller) };
        let override_scope = checker.function("overrideScope", 1, move |checker, call| {
            let make = extended(checker, call.args.first()?, make, site);
            Some(scope(checker, outer, make, flavour, site))
        });
        let fields = [("newScope", new_scope), ("overrideScope", override_scope), ("overrideScope'", override_scope)];
        let own = with_fields(checker, own, fields);
        with_fields(checker, own, [("packages", Value::UNKNOWN)])
    })
}

fn call_package_with<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [scope, target, given] = arguments(call)?.map(|arg| checker.force(arg));
    Some(call_package(checker, scope, target, given, call.site))
}

fn call_packages_with<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [scope, target, given] = arguments(call)?.map(|arg| checker.force(arg));
    if is_probe(target) {
        return Some(call_package(checker, scope, target, given, call.site));
    }
    let (function, args) = supply(checker, scope, target, given)?;
    let packages = checker.apply(function, &[checker.ready(args)], call.site);
    // Each gets an `override` of its own.
    let add_override = checker.function("override", 2, |checker, call| {
        let package = last_argument(checker, call)?;
        Some(overridden(checker, package, Value::UNKNOWN))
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
        let names = merge(checker, scope, given);
        return checker.tagged(checker.open_record([]), Probed, &[checker.ready(names)]);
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

fn make_overridable<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function] = arguments(call)?;
    Some(functor(checker, function, Wrapping::Forwards, move |checker, arg, site| {
        call_overridably(checker, function, arg, site)
    }))
}

fn with_normalized_hash<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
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

fn set_function_args<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function, _] = arguments(call)?;
    Some(forwarding(checker, function, function))
}

fn mirror_function_args<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [model, function] = arguments(call)?;
    Some(forwarding(checker, function, model))
}

// extendMkDerivation { constructDrv, extendDrvArgs } args = constructDrv (final: args // extendDrvArgs final args)
fn extend_mk_derivation<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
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
