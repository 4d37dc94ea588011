//! Overlays, and the sets that are made of them.

use std::cell::OnceCell;

use super::{apply, arguments, merge, with_fields};
use crate::check::{Call, Checker, Item, Shape, Site, Thunk, Value};
use crate::types::Type;

/// `let self = make self; in self`
fn knot<'a>(checker: &mut Checker<'a>, make: impl Fn(&mut Checker<'a>, &'a Thunk<'a>) -> Value<'a> + 'a) -> Value<'a> {
    let cell = checker.arena.alloc(OnceCell::new());
    let itself = checker.lazy(move |checker| cell.get().map_or(Value::UNKNOWN, |&itself| make(checker, itself)));
    checker.force(cell.get_or_init(|| itself))
}

// extends overlay f final = let prev = f final; in prev // overlay final prev
pub(super) fn extends<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [overlay, base, fixed] = arguments(call)?;
    let previous = apply(checker, base, &[fixed], call.site);
    let added = apply(checker, overlay, &[fixed, checker.ready(previous)], call.site);
    Some(merge(checker, previous, added))
}

// toExtension f final prev  is  f final prev,  or  f prev,  or the set  f.
pub(super) fn to_extension<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [changes, fixed, previous] = arguments(call)?;
    let changes = checker.force(changes);
    Some(match changes.shape {
        Shape::Closure(it) if it.is_curried() => checker.apply(changes, &[fixed, previous], call.site),
        Shape::Closure(_) => {
            Some(checker.apply(changes, &[previous], call.site)).filter(|&it| checker.is(it, Type::SET))?
        }
        _ => checker.is(changes, Type::SET).then_some(changes)?,
    })
}

pub(super) fn compose_extensions<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [first, second, fixed, previous] = arguments(call)?;
    Some(compose(checker, &[first.into(), second.into()], [fixed, previous], call.site))
}

pub(super) fn compose_many_extensions<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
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

pub(super) fn make_extensible<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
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

pub(super) fn make_scope<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let [new_scope, make] = arguments(call)?;
    Some(scope(checker, new_scope, make, Flavour::Plain, call.site))
}

pub(super) fn make_spliced_scope<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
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
