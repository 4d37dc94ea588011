//! `mkDerivation`, the builders that wrap it, and what they return.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use super::{Stdenv, attributes};
use crate::check::{
    Attrs, Checker, Complaint, Entry, Listing, Lookup, Place, Presence, Role, Shape, Site, Thunk, Value,
};
use crate::diagnostic::Severity;
use crate::ecosystem::file_context::lacks;
use crate::ecosystem::index::Function;
use crate::ecosystem::index::value::Indexed;
use crate::ir::{Expr, File, Name};
use crate::types::Type;

#[derive(Clone, Copy)]
pub enum Builder<'a> {
    MkDerivation(Stdenv<'a>),
    /// A function that changes the attributes and hands them on, with its place in the package set.
    Wrapper(Indexed<'a>, &'a Function),
}

/// The derivation that `builder` makes of `arg`, a set or a function of `finalAttrs`.
pub fn build<'a>(checker: &mut Checker<'a>, builder: Builder<'a>, arg: &'a Thunk<'a>, site: Site<'a>) -> Value<'a> {
    let final_attrs = checker.arena.alloc(FinalAttrs { attrs: OnceCell::new(), builder, file: site.cx.file() });
    let attrs = checker.lazy(move |checker| {
        let given = checker.demand(arg, site.cx);
        if !checker.may_be(given, Type::FUNCTION) {
            return given;
        }
        let itself = checker.ready(checker.foreign_set(final_attrs));
        checker.map_members(given, site.cx, &mut |checker, member, cx| match member.shape {
            Shape::Closure(closure) if closure.cx.is_home() && cx.is_home() => checker.enter(closure, Some(itself)),
            _ if checker.is(member, Type::FUNCTION) => checker.apply(member, &[itself], site.within(cx)),
            _ if checker.may_be(member, Type::FUNCTION) => Value::UNKNOWN,
            _ => member,
        })
    });
    final_attrs.attrs.get_or_init(|| attrs);
    // The attributes may refer to the derivation, so they wait until it is there.
    if site.cx.is_reporting() {
        checker.escape(checker.lazy(move |checker| {
            let (attrs, site) = (checker.force(attrs), site.narrowed_to(arg.place()));
            let is_functor = checker.lookup(attrs, "__functor").presence == Presence::Always;
            if !is_functor && checker.expect(attrs, Type::SET, Role::Other("a derivation"), site) {
                attributes::check(checker, builder, attrs, site);
            }
            Value::UNKNOWN
        }));
    }
    checker.foreign_set(Derivation { attrs: Some(attrs) })
}

#[derive(Clone, Copy)]
pub struct Derivation<'a> {
    attrs: Option<&'a Thunk<'a>>,
}

const ALWAYS: [&str; 5] = ["drvPath", "name", "outPath", "overrideAttrs", "type"];

impl<'a> Derivation<'a> {
    /// One of which nothing else is known.
    pub const OPAQUE: &'a Self = &Self { attrs: None };

    pub fn always_has(name: &str) -> bool {
        ALWAYS.contains(&name)
    }

    fn standard(checker: &Checker<'a>, name: &str) -> &'a Thunk<'a> {
        checker.ready(match name {
            "type" => Shape::Str("derivation").into(),
            "overrideAttrs" => {
                checker.function("overrideAttrs", 1, |checker, _| Some(checker.foreign_set(*Self::OPAQUE)))
            }
            _ => Value::of(Type::STRING),
        })
    }

    fn passthru(&self, checker: &mut Checker<'a>) -> Value<'a> {
        let Some(attrs) = self.attrs.map(|attrs| checker.peek(attrs)) else { return Value::UNKNOWN };
        match checker.lookup(attrs, "passthru").parts() {
            (_, Presence::Never) => checker.record([]),
            (field, _) => field.map_or(Value::UNKNOWN, |field| checker.peek(field)),
        }
    }
}

impl<'a> Attrs<'a> for Derivation<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match name {
            _ if Self::always_has(name) => return Lookup::found(Self::standard(checker, name)),
            "__toString" | "_type" => return Lookup::MISSING,
            _ => {}
        }
        let passthru = self.passthru(checker);
        match checker.lookup(passthru, name) {
            found if found.presence == Presence::Always => found,
            found if found.presence == Presence::Never && name == "__functor" => found,
            _ if name == "passthru" => {
                let unknown = checker.map_of(checker.ready(Value::UNKNOWN));
                Lookup::assumed(checker.lazy(move |checker| checker.update(unknown, passthru)))
            }
            _ => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let passthru = self.passthru(checker);
        let mut entries = checker.listing(passthru).entries;
        entries.retain(|entry| entry.presence == Presence::Always && !Self::always_has(entry.name));
        entries.extend(ALWAYS.map(|name| Entry::new(name, Self::standard(checker, name))));
        entries.sort_by_key(|entry| entry.name);
        Listing { entries, ..Listing::unknown(checker) }
    }
}

/// The argument of `mkDerivation (finalAttrs: …)`: what the function returns, after any `overrideAttrs`.
struct FinalAttrs<'a> {
    attrs: OnceCell<&'a Thunk<'a>>,
    builder: Builder<'a>,
    file: &'a File,
}

impl<'a> FinalAttrs<'a> {
    /// Whether the file may use the derivation as a template, which `overrideAttrs` completes with `name`.
    fn may_be_given(&self, name: &str) -> bool {
        let sets_name = |expr: &Expr| matches!(expr, Expr::Set(set) if set.field(name).is_some());
        let setters = self.file.exprs.iter().zip(&self.file.spans).filter(|(expr, _)| sets_name(expr));
        let last = setters.map(|(_, span)| span.start as usize).max();
        last.is_some_and(|start| self.file.source.text.get(..start).is_some_and(|it| it.contains("overrideAttrs")))
    }

    fn own(&self, checker: &mut Checker<'a>) -> Value<'a> {
        self.attrs.get().map_or(Value::UNKNOWN, |attrs| checker.peek(attrs))
    }

    /// Whether the builder may give `mkDerivation` something else for `name` than it was given.
    fn may_replace(&self, name: &str) -> bool {
        !matches!(name, "pname" | "version")
            && matches!(self.builder, Builder::Wrapper(_, function) if function.may_set(name))
    }

    /// Whether the builder adds `name`; `None` if that cannot be told. It is run on the least that a package has.
    fn adds(&self, name: &str) -> Option<bool> {
        let Builder::Wrapper(Indexed { checkout, node, is_exact, .. }, function) = self.builder else {
            return Some(false);
        };
        if function.may_set(name) {
            return Some(true);
        }
        let required =
            function.pattern.iter().flat_map(|(pattern, _)| &pattern.formals).filter(|formal| formal.default.is_none());
        let names = BTreeSet::from_iter(
            required.map(|formal| formal.name.clone()).chain(["pname", "src", "version"].map(Name::from)),
        );
        let arguments = node.result_for(checkout, names).arguments(checkout);
        let members = arguments.members(checkout)?;
        let is_added = members.get(name).is_some() && !matches!(name, "pname" | "src" | "version");
        (is_added || is_exact && members.is_closed).then_some(is_added)
    }
}

impl<'a> Attrs<'a> for &'a FinalAttrs<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match name {
            "finalPackage" => {
                let package = checker.foreign_set(Derivation { attrs: self.attrs.get().copied() });
                return Lookup::found(checker.ready(package));
            }
            "overrideAttrs" => return Lookup::found(Derivation::standard(checker, name)),
            _ => {}
        }
        let own = self.own(checker);
        let (field, presence) = match checker.lookup(own, name).parts() {
            (Some(_), _) if name == "passthru" && self.may_be_given(name) => return Lookup::UNKNOWN,
            (Some(field), presence @ (Presence::Always | Presence::Sometimes(_))) => (field, presence),
            (_, Presence::Never)
                if !name.starts_with("__") && self.adds(name) == Some(false) && !self.may_be_given(name) =>
            {
                return Lookup::UNLISTED;
            }
            _ => return Lookup::UNKNOWN,
        };
        if self.may_replace(name) {
            return Lookup::assumed(checker.ready(Value::UNKNOWN));
        }
        // A switch or a blank is there to be overridden.
        let field = checker.lazy_at(field.place(), move |checker| match checker.force(field) {
            value if value.is_never() || checker.may_be(value, Type::NULL) => Value::UNKNOWN,
            value if checker.is(value, Type::BOOL) => Value::of(Type::BOOL),
            value if checker.is(value, Type::STRING) => Value::of(Type::STRING).made_at(value.origin),
            value => value,
        });
        if presence == Presence::Always { Lookup::found(field) } else { Lookup::assumed(field) }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        let own = self.own(checker);
        if found.field.is_some() || checker.lookup(own, name).presence != Presence::Never || self.may_be_given(name) {
            return None;
        }
        let adds = self.adds(name);
        let mut complaint =
            lacks("finalAttrs", name, self.names(checker), adds.is_some()).filter(|_| adds != Some(true))?;
        if complaint.severity == Severity::Error {
            complaint.label = own.origin.map(|origin| (origin, "it has what this set has".to_owned()));
        }
        Some(complaint)
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let own = self.own(checker);
        [checker.names(own), vec!["finalPackage"]].concat()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        let Shape::Set(own) = self.own(checker).shape else { return None };
        own.attrs.definition(checker, name)
    }
}
