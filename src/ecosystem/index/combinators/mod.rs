//! The functions of `lib` that tie package sets together, carried out exactly. Their signatures forget the names.

mod calling;
mod fixed_points;

use std::cell::Cell;

pub use calling::{Added, Wrapping, call_package};

use super::directory::packages_from_directory;
use super::package::Licences;
use crate::check::{
    Attrs, Call, Checker, Entry, Item, Library, Listing, Lookup, Presence, Shape, Site, Thunk, TypingRule, Value,
};
use crate::signature::Member;
use crate::types::Type;

/// `lib` by its signatures, with the combinators in their place.
#[derive(Clone, Copy)]
struct Exact<'a> {
    library: Library<'a>,
    is_probing: &'a Cell<bool>,
}

/// The tag of `lib`, and of what is made from it with `//`.
struct IsLib;

/// While `is_probing` is set, `callPackage` only tells what it was called with.
pub fn lib<'a>(checker: &Checker<'a>, is_probing: &'a Cell<bool>) -> Value<'a> {
    let library = Library { namespace: checker.signatures.lib(), path: "lib" };
    checker.tagged(checker.foreign_set(Exact { library, is_probing }), IsLib, &[])
}

impl<'a> Attrs<'a> for Exact<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match (self.library.namespace.members.get(name), combinator(name)) {
            _ if name == "licenses" && self.library.path == "lib" => checker.foreign_set(Licences),
            (Some(Member::Namespace(namespace)), _) => {
                checker.foreign_set(Exact { library: Library { namespace, path: name }, ..*self })
            }
            (Some(_), _) if name == "callPackageWith" => checker
                .function(name, 3, |checker, call| calling::call_package_with(checker, call, self.is_probing.get())),
            (Some(_), Some((arity, rule))) => checker.function(name, arity, rule),
            (Some(_), None) => return self.library.get(checker, name),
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
        "callPackagesWith" => (3, &calling::call_packages_with),
        "composeExtensions" => (4, &fixed_points::compose_extensions),
        "composeManyExtensions" => (3, &fixed_points::compose_many_extensions),
        "dontDistribute" | "hiPrio" | "lowPrio" | "hiPrioSet" | "lowPrioSet" => (1, &last_argument),
        "dontRecurseIntoAttrs" | "recurseIntoAttrs" => (1, &recurse_into_attrs),
        "extendDerivation" => (3, &extend_derivation),
        "extendMkDerivation" => (1, &calling::extend_mk_derivation),
        "extends" => (3, &fixed_points::extends),
        "makeExtensible" => (1, &fixed_points::make_extensible),
        "makeOverridable" => (1, &calling::make_overridable),
        "makeScope" => (2, &fixed_points::make_scope),
        "makeScopeWithSplicing'" => (2, &fixed_points::make_spliced_scope),
        "major" => (1, &major),
        "mapAttrs" => (2, &map_attrs),
        "mergeAttrsList" => (1, &merge_attrs_list),
        "mirrorFunctionArgs" => (2, &calling::mirror_function_args),
        "optional" => (2, &optional),
        "optionalString" => (2, &optional_string),
        "optionals" => (2, &optionals),
        "packagesFromDirectoryRecursive" => (1, &packages_from_directory),
        "recursiveUpdate" => (2, &recursive_update),
        "setFunctionArgs" => (2, &calling::set_function_args),
        "setPrio" | "warnOnInstantiate" => (2, &last_argument),
        "substring" => (3, &substring),
        "toExtension" => (3, &fixed_points::to_extension),
        "withNormalizedHash" => (2, &calling::with_normalized_hash),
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

/// Where the test is undecided, the two strings are not kept apart. Compilers compare such strings, at great cost.
fn optional_string<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [condition, text] = arguments(call)?;
    Some(match checker.demand(condition, call.site.cx).as_bool() {
        Some(true) => checker.demand(text, call.site.cx),
        Some(false) => Shape::Str("").into(),
        None => Value::of(Type::STRING),
    })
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

impl<'a> Mapped<'a> {
    fn apply(&self, checker: &mut Checker<'a>, name: &'a str, field: &'a Thunk<'a>) -> Value<'a> {
        checker.apply(self.function, &[checker.ready(Shape::Str(name).into()), field], self.site)
    }
}

impl<'a> Attrs<'a> for Mapped<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let found = checker.lookup(self.set, name);
        let field = found.field.filter(|_| found.presence != Presence::Unknown);
        let field = field.map(|field| checker.lazy(move |checker| self.apply(checker, name, field)));
        Lookup { field, ..found }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let mut listing = checker.listing(self.set);
        // Few of them are ever forced, so each holds no more than its name.
        for entry in &mut listing.entries {
            let Entry { name, thunk, .. } = *entry;
            entry.thunk = checker.lazy(move |checker| self.apply(checker, name, thunk));
        }
        for other in &mut listing.others {
            *other = checker.mapped(self.function, Some(Value::of(Type::STRING)), *other, self.site);
        }
        listing
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        checker.names(self.set)
    }
}

/// Coq's scope makes its `lib` so. The general rule lists both sides, which would lose the combinators.
fn recursive_update<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [left, right] = arguments(call)?.map(|arg| checker.force(arg));
    if checker.tag::<IsLib>(left).is_none() {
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

// mergeAttrsList [ a b ] = a // b, as one table: a chain of hundreds would be gone through for each name.
fn merge_attrs_list<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::List(list) = last_argument(checker, call)?.shape else { return None };
    list.length()?;
    let mut all = Listing::default();
    for item in list.items.iter().rev() {
        let set = checker.force(item.thunk);
        all.entries.extend(Some(checker.listing(set)).filter(Listing::is_exact)?.entries);
    }
    Some(checker.table(all))
}

fn map_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [function, set] = arguments(call)?.map(|arg| checker.force(arg));
    (!set.is_never() && checker.is(set, Type::SET))
        .then(|| checker.foreign_set(Mapped { function, set, site: call.site }))
}
