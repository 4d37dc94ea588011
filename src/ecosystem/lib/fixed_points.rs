//! Sets that are defined in terms of themselves, and the overlays that extend them.

use std::cell::Cell;

use crate::check::{
    Attrs, Call, Checker, Complaint, Listing, Lookup, Place, Presence, Role, Shape, Site, Thunk, Value,
};
use crate::diagnostic::{Severity, near_miss};
use crate::types::Type;

/// `let self = step self; in self`
fn knot<'a>(checker: &mut Checker<'a>, step: impl Fn(&mut Checker<'a>, &'a Thunk<'a>) -> Value<'a> + 'a) -> Value<'a> {
    let itself = checker.arena.alloc(Cell::new(None));
    let result = checker.lazy(move |checker| itself.get().map_or(Value::UNKNOWN, |itself| step(checker, itself)));
    itself.set(Some(result));
    checker.force(result)
}

// fix f = let self = f self; in self
pub fn fix<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (function, site) = (call.argument(checker, 0, Type::FUNCTION)?, call.site);
    Some(knot(checker, move |checker, itself| checker.apply(function, &[itself], site)))
}

// fix' f = let self = f self // { __unfix__ = f; }; in self
pub fn fix_keeping_function<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (function, call) = (call.argument(checker, 0, Type::FUNCTION)?, *call);
    Some(knot(checker, move |checker, itself| {
        let set = checker.apply(function, &[itself], call.site);
        if !checker.expect(set, Type::SET, Role::Callback(call.callee.name), call.site_of(0)) {
            return Value::UNKNOWN;
        }
        let own = checker.record([("__unfix__", call.args[0])]);
        if set.is_never() { set } else { checker.update(set, own) }
    }))
}

// makeExtensible f = fix' (self: f self // { extend = g: makeExtensible (extends g f); })
pub fn make_extensible<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let function = call.argument(checker, 0, Type::FUNCTION)?;
    Some(extensible(checker, function, call.site))
}

// lib.extend g is `lib`, with what g gives over it.
pub fn extend_lib<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let overlay = call.argument(checker, 0, Type::FUNCTION)?;
    Some(extended_lib(checker, overlay, call.site))
}

pub fn extended_lib<'a>(checker: &mut Checker<'a>, overlay: Value<'a>, site: Site<'a>) -> Value<'a> {
    let base = checker.function("lib", 1, |checker, _| Some(super::lib(checker, None)));
    extensible(checker, extends(checker, overlay, base, site), site)
}

// extends g f = final: let prev = f final; in prev // g final prev
fn extends<'a>(checker: &Checker<'a>, overlay: Value<'a>, base: Value<'a>, site: Site<'a>) -> Value<'a> {
    checker.function("extends", 1, move |checker, call| {
        // The layers beneath have had their check where they were made.
        let previous = checker.apply(base, call.args, site.within(site.cx.muted(checker.arena)));
        let added = checker.apply(overlay, &[call.args[0], checker.ready(previous)], site);
        let is_set = checker.expect(added, Type::SET, Role::Other("the result of an overlay"), site);
        Some(if is_set { checker.update(previous, added) } else { Value::UNKNOWN })
    })
}

pub fn extensible<'a>(checker: &mut Checker<'a>, function: Value<'a>, site: Site<'a>) -> Value<'a> {
    let extend = checker.function("extend", 1, move |checker, call| {
        let overlay = call.argument(checker, 0, Type::FUNCTION)?;
        Some(extensible(checker, extends(checker, overlay, function, call.site), call.site))
    });
    knot(checker, move |checker, itself| {
        let set = checker.apply(function, &[checker.ready(checker.foreign_set(Final(itself)))], site);
        if !checker.expect(set, Type::SET, Role::Other("the result of the function"), site) {
            return Value::UNKNOWN;
        }
        let own = checker.record([("__unfix__", checker.ready(function)), ("extend", checker.ready(extend))]);
        checker.update(set, own)
    })
}

/// An extensible set as its own layers see it. A later overlay may add names and replace data, but is taken to keep what
/// a function takes and gives.
struct Final<'a>(&'a Thunk<'a>);

impl<'a> Attrs<'a> for Final<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let set = checker.peek(self.0);
        match checker.lookup(set, name).parts() {
            (Some(field), _) => Lookup::assumed(checker.lazy(move |checker| {
                let value = checker.peek(field);
                match value.shape {
                    Shape::Set(_) => checker.foreign_set(Final(checker.ready(value))),
                    _ if checker.is(value, Type::FUNCTION) && !value.is_never() => value,
                    _ => Value::UNKNOWN,
                }
            })),
            (None, Presence::Unknown) => Lookup::UNKNOWN,
            (None, _) if matches!(name, "outPath" | "__toString" | "__functor") => Lookup::UNKNOWN,
            (None, _) => Lookup::UNLISTED,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        let set = checker.peek(self.0);
        if found.field.is_some() || checker.lookup(set, name).presence != Presence::Never {
            return None;
        }
        let meant = near_miss(name, checker.names(set))?;
        Some(Complaint::missing(Severity::Warning, format!("the set has no attribute `{name}`"), Some(meant)))
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let set = checker.peek(self.0);
        checker.names(set)
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        let Shape::Set(set) = checker.peek(self.0).shape else { return None };
        set.attrs.definition(checker, name)
    }
}
