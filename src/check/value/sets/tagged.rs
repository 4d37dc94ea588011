//! Tags: what a convention knows of a set, out of sight of Nix code.
//!
//! A tag is a value of any Rust type, with the thunks that go with it. It stays on the set through `//`,
//! `removeAttrs` and narrowing, as a field would.

use std::any::{Any, TypeId};

use super::{Attrs, Listing, Lookup};
use crate::check::{Checker, Complaint, Either, Place, Shape, Thunk, Value};

#[derive(Clone, Copy)]
pub struct Tag<'a> {
    kind: &'a dyn Any,
    parts: &'a [&'a Thunk<'a>],
}

impl<'a> Tag<'a> {
    pub(crate) fn new(kind: &'a dyn Any, parts: &'a [&'a Thunk<'a>]) -> Self {
        Self { kind, parts }
    }

    /// This tag, if it is of the type that is asked for.
    pub(crate) fn of_type(self, wanted: TypeId) -> Option<Self> {
        (self.kind.type_id() == wanted).then_some(self)
    }
}

struct Tagged<'a> {
    set: &'a dyn Attrs<'a>,
    tag: Tag<'a>,
}

impl<'a> Attrs<'a> for Tagged<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        self.set.get(checker, name)
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        self.set.listing(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        self.set.complaint(checker, name, found)
    }

    fn chosen(&'a self) -> Option<&'a Thunk<'a>> {
        self.set.chosen()
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.set.names(checker)
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        self.set.definition(checker, name)
    }

    fn declaration(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Place<'a>> {
        self.set.declaration(checker, name)
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        self.tag.of_type(wanted).or_else(|| self.set.tag(checker, wanted))
    }
}

impl<'a> Checker<'a> {
    /// `set` with a tag, which hides an earlier one of the same type. What is not plainly a set takes none.
    pub(crate) fn tagged<K: Any>(&self, set: Value<'a>, kind: K, parts: &[&'a Thunk<'a>]) -> Value<'a> {
        let Shape::Set(inner) = set.shape else { return set };
        let tag = Tag::new(self.arena.alloc(kind), self.arena.slice(parts.iter().copied()));
        self.wrap_set(self.arena.alloc(Tagged { set: inner.attrs, tag }), inner.is_foreign).made_at(set.origin)
    }

    /// The tag of type `K` that `set` is sure to have, with its thunks. A presumed set is not looked into.
    pub(crate) fn tag<K: Any>(&mut self, set: Value<'a>) -> Option<(&'a K, &'a [&'a Thunk<'a>])> {
        let tag = self.find_tag(set, TypeId::of::<K>())?;
        Some((tag.kind.downcast_ref()?, tag.parts))
    }

    /// For a set that hands [`Attrs::tag`] on to another.
    pub(crate) fn find_tag(&mut self, set: Value<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        match set.shape {
            Shape::Set(set) => crate::check::budget::with_stack(|| set.attrs.tag(self, wanted)),
            Shape::Either(Either { members: [only], .. }) => self.find_tag(only.value, wanted),
            _ => None,
        }
    }
}
