//! What a filter has learnt of the elements that it keeps.
//!
//! One item stands for many elements, so facts about it cannot be kept. The test is run again on each element that a
//! later callback takes, which also tells of other values, as in `filter (name: set.${name} != null)`.

use std::ptr;

use rustc_hash::FxHashMap;

use crate::check::{Checker, Site, Test, Thunk, Value};
use crate::types::Type;

/// Filters in a row that are run again.
const CHAIN: usize = 4;

/// By the item that has come out.
pub(in crate::check) type Filters<'a> = FxHashMap<*const Thunk<'a>, Filter<'a>>;

#[derive(Clone, Copy)]
pub(in crate::check) struct Filter<'a> {
    pub predicate: Value<'a>,
    /// What the predicate takes before the element.
    pub name: Option<Value<'a>>,
    /// What it has answered.
    pub answer: Type,
    /// The item that went in.
    pub input: &'a Thunk<'a>,
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn note_filter(&mut self, output: &'a Thunk<'a>, filter: Filter<'a>) {
        self.filters.insert(output, filter);
    }

    // x ∈ filter p xs
    // ───────────────
    // p x = true
    pub(in crate::check) fn past_filters(
        &mut self,
        item: &'a Thunk<'a>,
        element: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> Site<'a> {
        let filter_of = |item: &Thunk<'a>| self.filters.get(&ptr::from_ref(item)).copied();
        let chain: Vec<_> =
            std::iter::successors(filter_of(item), |filter| filter_of(filter.input)).take(CHAIN).collect();
        chain.into_iter().rfold(site, |site, Filter { predicate, name, answer, .. }| {
            let args: Vec<_> = name.map(|name| self.ready(name)).into_iter().chain([element]).collect();
            let muted = site.within(site.cx.muted(self.arena));
            let result = self.speculate(|checker| checker.apply(predicate, &args, muted));
            let facts = self.implied(result, Test::Is(answer), site.cx.facts);
            facts.map_or(site, |facts| site.within(site.cx.knowing(facts)))
        })
    }
}
