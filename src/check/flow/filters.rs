//! What a filter has learnt of the elements that it keeps.
//!
//! One item stands for many elements, so facts about it cannot be kept. The test is run again on each element that a
//! later callback takes, which also tells of other values, as in `filter (name: set.${name} != null)`.

use std::ptr;

use rustc_hash::FxHashMap;

use crate::check::{Checker, Item, Shape, Site, Test, Thunk, Value};
use crate::types::Type;

/// Filters in a row that are run again.
const CHAIN: usize = 4;

/// By the item that has come out.
pub(in crate::check) type Filters<'a> = FxHashMap<*const Thunk<'a>, Filter<'a>>;

#[derive(Clone, Copy)]
pub(in crate::check) struct Filter<'a> {
    pub predicate: Value<'a>,
    pub subject: Subject<'a>,
    /// What it has answered.
    pub answer: Type,
    /// The item that went in.
    pub input: &'a Thunk<'a>,
}

/// What the elements that come out are to the predicate.
#[derive(Clone, Copy)]
pub(in crate::check) enum Subject<'a> {
    Element,
    /// The value under this name, in this set.
    Value(Value<'a>, &'a Thunk<'a>),
    /// A name of this set.
    Name(&'a Thunk<'a>),
}

impl<'a> Checker<'a> {
    /// The item for the names under which a filtered set has the item `values`.
    pub(in crate::check) fn filtered_names(&mut self, values: &'a Thunk<'a>) -> Option<&'a Thunk<'a>> {
        let filter = *self.filters.get(&ptr::from_ref(values))?;
        let Subject::Value(_, set) = filter.subject else { return None };
        let names = self.ready(Value::of(Type::STRING));
        self.note_filter(names, Filter { subject: Subject::Name(set), ..filter });
        Some(names)
    }

    pub(in crate::check) fn note_filter(&mut self, output: &'a Thunk<'a>, filter: Filter<'a>) {
        self.filters.insert(output, filter);
    }

    /// Calls a callback. `chosen` is the position of the argument that stands for an element of an item, and that item.
    pub(in crate::check) fn apply_to_item(
        &mut self,
        function: Value<'a>,
        args: &[&'a Thunk<'a>],
        chosen: Option<(usize, Item<'a>)>,
        site: Site<'a>,
    ) -> Value<'a> {
        let inner = chosen.map_or(site, |(at, item)| self.past_filters(item.thunk, args[at], site));
        let has_learnt = site.cx.is_home() && !site.cx.facts.extends(inner.cx.facts);
        match (function.shape, args) {
            // A function that is written in the call has no other caller. Its own check would not know these facts.
            (Shape::Closure(closure), &[element]) if has_learnt && site.place().contains(closure.site().place()) => {
                let result = self.enter_from(closure, element, inner);
                self.named(result)
            }
            _ => self.apply(function, args, inner),
        }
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
        let earlier =
            |filter: &Filter<'a>| filter_of(filter.input).filter(|_| !matches!(filter.subject, Subject::Name(_)));
        let chain: Vec<_> = std::iter::successors(filter_of(item), earlier).take(CHAIN).collect();
        chain.into_iter().rfold(site, |site, Filter { predicate, subject, answer, input }| {
            let args = match subject {
                Subject::Element => vec![element],
                Subject::Value(name, _) => vec![self.ready(name), element],
                Subject::Name(set) => {
                    let key = self.key(set).join(self.key(element));
                    vec![element, self.lazy(move |checker| checker.force(input)).keyed(key)]
                }
            };
            let muted = site.within(site.cx.muted(self.arena));
            let result = self.speculate(|checker| checker.apply(predicate, &args, muted));
            let facts = self.implied(result, Test::Is(answer), site.cx.facts);
            facts.map_or(site, |facts| site.within(site.cx.knowing(facts)))
        })
    }
}
