//! `mkDerivation`, the builders that wrap it, and what they return.

use std::any::TypeId;
use std::cell::OnceCell;

use super::{Stdenv, attributes};
use crate::check::{
    Attrs, Checker, Complaint, Entry, Listing, Lookup, Place, Presence, Role, Shape, Site, Tag, Thunk, Value,
};
use crate::diagnostic::Severity;
use crate::ecosystem::file_context::lacks;
use crate::ecosystem::index::value::Indexed;
use crate::ecosystem::index::{Function, merge};
use crate::ir::{Expr, File};
use crate::types::Type;

#[derive(Clone, Copy)]
pub enum Builder<'a> {
    MkDerivation(Stdenv<'a>),
    /// A function that changes the attributes and hands them on, with its place in the package set.
    Wrapper(Indexed<'a>, &'a Function),
    /// One whose argument is not checked.
    Unchecked,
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
    if site.cx.is_heard() && !matches!(builder, Builder::Unchecked) {
        checker.escape(checker.lazy(move |checker| {
            let (attrs, site) = (checker.force(attrs), site.narrowed_to(arg.place()));
            let is_functor = checker.lookup(attrs, "__functor").presence == Presence::Always;
            if !is_functor && checker.expect(attrs, Type::SET, Role::Other("a derivation"), site) {
                attributes::check(checker, builder, attrs, site);
            }
            Value::UNKNOWN
        }));
    }
    let built = match builder {
        Builder::MkDerivation(Stdenv { here: None, .. }) => Some(Built { is_wrapped: false }),
        Builder::Unchecked => Some(Built { is_wrapped: true }),
        _ => None,
    };
    checker.foreign_set(Derivation { attrs: Some(attrs), built })
}

/// The tag of a derivation that is made for a summary, with the attributes that its builder was given.
#[derive(Clone, Copy)]
pub struct Built {
    /// Whether `mkDerivation` gets others too.
    pub is_wrapped: bool,
}

#[derive(Clone, Copy)]
pub struct Derivation<'a> {
    attrs: Option<&'a Thunk<'a>>,
    built: Option<Built>,
}

const ALWAYS: [&str; 5] = ["drvPath", "name", "outPath", "overrideAttrs", "type"];

impl<'a> Derivation<'a> {
    /// One of which nothing else is known.
    pub const OPAQUE: &'a Self = &Self { attrs: None, built: None };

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

    // (mkDerivation old).overrideAttrs f = mkDerivation (old // f old), or with `f final old`, or with the set `f`.
    fn override_attrs(self, checker: &Checker<'a>, old: &'a Thunk<'a>) -> Value<'a> {
        checker.function("overrideAttrs", 1, move |checker, call| {
            let (&changes, site) = (call.args.first()?, call.site);
            let attrs = checker.lazy(move |checker| {
                // What a wrapper adds is in `old` too.
                let (given, changes) = (checker.force(old), checker.force(changes));
                let is_whole = self.built.is_some_and(|built| !built.is_wrapped);
                let old = if is_whole { given } else { merge(checker, Value::UNKNOWN, given) };
                let old = checker.ready(old);
                let changes = match changes.shape {
                    Shape::Closure(it) if it.is_curried() => {
                        checker.apply(changes, &[checker.ready(Value::UNKNOWN), old], site)
                    }
                    _ if checker.is(changes, Type::SET) => changes,
                    _ => checker.apply(changes, &[old], site),
                };
                merge(checker, given, changes)
            });
            Some(checker.foreign_set(Self { attrs: Some(attrs), ..self }))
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
            "overrideAttrs" if let (Some(attrs), Some(_)) = (self.attrs, self.built) => {
                return Lookup::found(checker.ready(self.override_attrs(checker, attrs)));
            }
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
        // A summary takes the other names from the tag, and must see whether `//` has added unknown ones.
        let others = if self.built.is_some() { Vec::new() } else { Listing::unknown(checker).others };
        Listing { entries, others }
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        Tag::new(self.built.as_ref()?, checker.arena.slice([self.attrs?])).of_type(wanted)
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

    /// A wrapper may replace, or add to, any attribute that its source mentions.
    fn may_replace(&self, name: &str) -> bool {
        match self.builder {
            _ if matches!(name, "pname" | "version") => false,
            Builder::MkDerivation(_) => false,
            Builder::Wrapper(_, Function { pattern: Some((_, source)), .. }) => source.text.contains(name),
            _ => true,
        }
    }

    /// Whether the builder is sure not to add `name`.
    fn never_adds(&self, name: &str) -> bool {
        match self.builder {
            Builder::MkDerivation(_) => true,
            Builder::Wrapper(source, Function { added: Some(added), .. }) => {
                source.is_exact && !added.is_open && !added.has(name)
            }
            _ => false,
        }
    }
}

impl<'a> Attrs<'a> for &'a FinalAttrs<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match name {
            "finalPackage" => {
                let package = checker.foreign_set(Derivation { attrs: self.attrs.get().copied(), built: None });
                return Lookup::found(checker.ready(package));
            }
            "overrideAttrs" => return Lookup::found(Derivation::standard(checker, name)),
            _ => {}
        }
        let own = self.own(checker);
        let (field, presence) = match checker.lookup(own, name).parts() {
            (Some(_), _) if name == "passthru" && self.may_be_given(name) => return Lookup::UNKNOWN,
            (Some(field), presence @ (Presence::Always | Presence::Sometimes(_))) => (field, presence),
            (_, Presence::Never) if self.never_adds(name) && !self.may_be_given(name) => return Lookup::UNLISTED,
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
        let mut names = self.names(checker);
        if let Builder::Wrapper(_, Function { pattern, added, .. }) = self.builder
            && !self.never_adds(name)
        {
            let is_formal = pattern.as_ref().is_some_and(|(pattern, _)| pattern.formal(name).is_some());
            if is_formal || added.as_ref().is_some_and(|added| added.has(name)) {
                return None;
            }
            names.retain(|known| added.is_some() || matches!(*known, "pname" | "version" | "finalPackage"));
        }
        let mut complaint = lacks("finalAttrs", name, names, self.never_adds(name))?;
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
