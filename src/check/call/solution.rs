//! What is known of a signature's variables in the course of one call.

use std::cell::Cell;

use smallvec::SmallVec;

use crate::check::call::clauses::{Clause, spine};
use crate::check::expr::annotation::Scheme;
use crate::check::{Arena, Call, Item, Thunk, Value};
use crate::signature::{Aliases, Traffic, TypeExpr};
use crate::types::Type;

pub(super) struct Binding<'a> {
    pub name: &'a str,
    pub items: Vec<Item<'a>>,
    /// Whether the items are elements of an argument, of which the function may keep only some.
    pub is_selection: bool,
    /// Whether a predicate has seen them, so that none is sure to be left.
    pub is_filtered: bool,
}

/// A function among the arguments, which waits until the others have told what it is called with.
#[derive(Clone, Copy)]
pub(super) struct Callback<'a> {
    /// The argument that it is, or is a part of.
    pub index: usize,
    /// `None` for a whole argument that is yet to be checked for being a function.
    pub function: Option<&'a Thunk<'a>>,
    pub pattern: &'a TypeExpr,
}

impl<'a> Callback<'a> {
    pub fn clause(self) -> Clause<'a> {
        Clause::of(self.pattern, spine(self.pattern).count())
    }

    /// What it is called with, and what it returns.
    pub fn traffic(self, aliases: &Aliases) -> Traffic<'a> {
        Traffic { takes: self.pattern.traffic(aliases).takes, gives: self.clause().result.traffic(aliases).gives }
    }
}

/// Where a callback's own calls leave the values that it must be run on in turn.
pub(super) struct Feedback<'a> {
    pub names: &'a [&'a str],
    pub items: Cell<&'a [(&'a str, Item<'a>)]>,
}

/// A recursive alias that is being built, and its value once it is.
pub(super) type Knot<'a> = (&'a TypeExpr, &'a Cell<Option<Value<'a>>>);

pub(super) struct Solution<'a> {
    pub call: Call<'a>,
    pub scheme: Scheme<'a>,
    /// The argument that is being matched.
    pub index: usize,
    pub bindings: SmallVec<[Binding<'a>; 2]>,
    pub pending: SmallVec<[Callback<'a>; 2]>,
    pub done: SmallVec<[Callback<'a>; 2]>,
    /// The aliases that have been matched, each with the value's type if that is all there is to it.
    pub unfolded: Vec<(&'a TypeExpr, Option<Type>)>,
    pub knots: Vec<Knot<'a>>,
    pub feedback: Option<&'a Feedback<'a>>,
    /// How often it has been saved and gone on with.
    pub resumptions: u8,
}

/// A [`Solution`] as a value can hold it, to go on with later.
#[derive(Clone, Copy)]
pub(super) struct Saved<'a> {
    call: Call<'a>,
    scheme: Scheme<'a>,
    bindings: &'a [(&'a str, &'a [Item<'a>], bool, bool)],
    callbacks: &'a [Callback<'a>],
    knots: &'a [Knot<'a>],
    feedback: Option<&'a Feedback<'a>>,
    resumptions: u8,
}

impl<'a> Solution<'a> {
    pub fn new(call: Call<'a>, scheme: Scheme<'a>) -> Self {
        let (bindings, pending, done, unfolded, knots) = Default::default();
        Self { call, scheme, index: 0, bindings, pending, done, unfolded, knots, feedback: None, resumptions: 0 }
    }

    pub fn get(&self, name: &str) -> Option<&Binding<'a>> {
        self.bindings.iter().find(|binding| binding.name == name)
    }

    pub fn binding(&mut self, name: &'a str) -> &mut Binding<'a> {
        let index = self.bindings.iter().position(|binding| binding.name == name).unwrap_or_else(|| {
            self.bindings.push(Binding { name, items: Vec::new(), is_selection: false, is_filtered: false });
            self.bindings.len() - 1
        });
        &mut self.bindings[index]
    }

    pub fn save(&self, arena: &'a Arena) -> Saved<'a> {
        let binding =
            |it: &Binding<'a>| (it.name, arena.slice(it.items.iter().copied()), it.is_selection, it.is_filtered);
        Saved {
            call: self.call,
            scheme: self.scheme,
            bindings: arena.slice(self.bindings.iter().map(binding).collect::<Vec<_>>()),
            callbacks: arena.slice(self.done.iter().copied()),
            knots: arena.slice(self.knots.iter().copied()),
            feedback: self.feedback,
            resumptions: self.resumptions,
        }
    }
}

impl<'a> Saved<'a> {
    pub fn resume(self) -> Solution<'a> {
        let binding = |&(name, items, is_selection, is_filtered): &(_, &[_], _, _)| Binding {
            name,
            items: items.to_vec(),
            is_selection,
            is_filtered,
        };
        Solution {
            bindings: self.bindings.iter().map(binding).collect(),
            done: self.callbacks.into(),
            knots: self.knots.to_vec(),
            feedback: self.feedback,
            resumptions: self.resumptions,
            ..Solution::new(self.call, self.scheme)
        }
    }
}
