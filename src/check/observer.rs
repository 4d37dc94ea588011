//! Looking on while a file is typed. Until the inference is over, nothing here types, forces or spends.

use std::ptr;

use rustc_hash::FxHashMap;

use crate::check::{Checker, Context, Place, Shape, Site, Thunk, Value};
use crate::ir::{ExprId, Pattern};

#[derive(Default)]
pub(in crate::check) struct Observer<'a> {
    notes: FxHashMap<ExprId, Observed<'a>>,
    /// Sets that were passed on. Which fields they have is asked afterwards.
    arguments: Vec<(Value<'a>, Taker<'a>)>,
}

/// What became of one expression of the checked file.
#[derive(Clone, Default)]
pub(crate) struct Observed<'a> {
    /// One for each set of facts that it is typed under.
    pub values: Vec<(Value<'a>, Context<'a>)>,
    /// If it is the value of a field: the sets that declare which fields may stand there.
    pub schemas: Vec<Value<'a>>,
    /// And where the set of that field is passed, in order.
    pub takers: Vec<Taker<'a>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Taker<'a> {
    Pattern(&'a Pattern, Place<'a>),
    /// A function that is known by a rule, and not by its code.
    Named(&'a str),
}

impl<'a> Checker<'a> {
    /// Takes notes on `expr`, an expression of the checked file.
    pub(crate) fn observe(&mut self, expr: ExprId) {
        self.observer.notes.entry(expr).or_default();
    }

    pub(crate) fn observed(&self, expr: ExprId) -> Observed<'a> {
        self.observer.notes.get(&expr).cloned().unwrap_or_default()
    }

    fn is_observing(&self) -> bool {
        !self.observer.notes.is_empty()
    }

    fn notes_on(&mut self, expr: ExprId, cx: Context<'a>) -> Option<&mut Observed<'a>> {
        self.observer.notes.get_mut(&expr).filter(|_| self.agenda.is_open(cx.file()))
    }

    #[inline]
    pub(in crate::check) fn note_value(&mut self, expr: ExprId, value: Value<'a>, cx: Context<'a>) {
        if !self.is_observing() || !(cx.is_home() || cx.is_sound()) {
            return;
        }
        self.notes_on(expr, cx).into_iter().for_each(|notes| notes.values.push((value, cx)));
    }

    /// Notes the set that declares what may stand beside `field`. `schema` must only make that set.
    pub(crate) fn note_schema(&mut self, field: &Thunk<'a>, schema: impl FnOnce(&mut Self) -> Value<'a>) {
        let Some((expr, cx)) = field.expr().filter(|_| self.is_observing()) else { return };
        if self.notes_on(expr, cx).is_some() {
            let schema = schema(self);
            self.notes_on(expr, cx).into_iter().for_each(|notes| notes.schemas.push(schema));
        }
    }

    /// Notes that `given` is passed to `pattern`.
    pub fn note_argument(&mut self, given: Value<'a>, pattern: &'a Pattern, header: Place<'a>) {
        self.note_taker(given, Taker::Pattern(pattern, header));
    }

    pub(crate) fn note_taker(&mut self, given: Value<'a>, taker: Taker<'a>) {
        if self.is_observing() && matches!(given.shape, Shape::Set(_) | Shape::Either(_)) {
            self.observer.arguments.push((given, taker));
        }
    }

    /// Once the file is typed, files each argument under its fields.
    pub(in crate::check) fn sort_notes(&mut self) {
        for (given, taker) in std::mem::take(&mut self.observer.arguments) {
            for entry in self.listing(given).entries {
                let notes = entry.thunk.expr().and_then(|(expr, cx)| self.notes_on(expr, cx));
                notes.into_iter().for_each(|notes| notes.takers.push(taker));
            }
        }
    }

    /// Where `function` passes a set that it is given at `site`. For after the inference, whose findings it spoils.
    pub(crate) fn takers_behind(&mut self, function: Value<'a>, site: Site<'a>) -> Vec<Taker<'a>> {
        let probe = self.open_record([]);
        self.observer.arguments.clear();
        self.apply(function, &[self.ready(probe)], site);
        self.work_off_agenda();
        let is_probe =
            |it: Value<'a>| matches!((it.shape, probe.shape), (Shape::Set(a), Shape::Set(b)) if ptr::eq(a, b));
        let arguments = std::mem::take(&mut self.observer.arguments);
        arguments.into_iter().filter(|&(given, _)| is_probe(given)).map(|(_, taker)| taker).collect()
    }
}
