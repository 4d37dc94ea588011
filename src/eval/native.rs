//! For Rust that stands in for Nix code: data of its own in the heap, and sets that it knows again or cannot list.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use super::arena::{Arena, Map};
use super::{Entry, Eval, Evaluator, Fault, Field, Pos, Set, Stop, Symbol, Thunk, Value};

type Data = Arc<dyn Any + Send + Sync>;

/// Data that is worked out on demand, and once. Its thunk has the number of the data, and Nix code never sees it.
pub(crate) struct Memo<T>(Thunk, PhantomData<fn() -> T>);

impl<T> Clone for Memo<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Memo<T> {}

impl<T> Memo<T> {
    /// What tells it from others, and says when it was made.
    pub fn thunk(self) -> Thunk {
        self.0
    }
}

/// A note that may change. It lies in the heap, so that a [frozen](super::Frozen) state keeps its own.
#[derive(Clone, Copy)]
pub(crate) struct Flag(Thunk);

/// The names beneath a set's entries, where those cannot be listed. The set has a gap, which is [`Stop::UNLISTED`] if the
/// base is its only reason.
pub(crate) trait Base: Any + Send + Sync {
    fn get(&self, ev: &Evaluator, name: Symbol) -> Field;
}

#[derive(Clone, Default)]
pub(super) struct Natives {
    pub data: Arena<Data>,
    pub tags: Map<Set, Data>,
    pub reasons: Map<Stop, Data>,
    pub flags: Map<Thunk, bool>,
    pub bases: Map<Set, Arc<dyn Base>>,
    pub notebook: Option<Data>,
    pub has_bases: bool,
    /// Whether names keep their places through `mapAttrs` and `zipAttrsWith`, as they do not in Nix.
    pub keeps_places: bool,
}

impl Evaluator {
    pub(super) fn store_data(&mut self, data: impl Any + Send + Sync) -> Value {
        let index = self.natives.data.push(Arc::new(data));
        self.int(index.into())
    }

    pub(super) fn stored_data<T: Any + Send + Sync>(&mut self, thunk: Thunk) -> Eval<Arc<T>> {
        let index = self.force_int(thunk, Pos::NONE)?;
        Arc::clone(&self.natives.data[index as u32]).downcast().or(Err(Stop::UNSUPPORTED))
    }

    /// With an estimate for what Rust's closures and data hold.
    pub fn size_with_natives(&self) -> usize {
        const EACH: usize = 200;
        self.size_in_bytes() + EACH * (self.thunks.natives.end() + self.natives.data.end()) as usize
    }

    pub fn memo<T: Any + Send + Sync>(
        &mut self,
        compute: impl Fn(&mut Self) -> Eval<T> + Send + Sync + 'static,
    ) -> Memo<T> {
        self.memo_of_itself(move |ev, _| compute(ev))
    }

    /// A memo whose data may hold the memo.
    pub fn memo_of_itself<T: Any + Send + Sync>(
        &mut self,
        compute: impl Fn(&mut Self, Memo<T>) -> Eval<T> + Send + Sync + 'static,
    ) -> Memo<T> {
        let memo = Memo(self.reserve(), PhantomData);
        self.fill(memo.0, move |ev| compute(ev, memo).map(|data| ev.store_data(data)));
        memo
    }

    pub fn recall<T: Any + Send + Sync>(&mut self, memo: Memo<T>) -> Eval<Arc<T>> {
        self.stored_data(memo.0)
    }

    /// Gives hooks a place to write to, for as long as this evaluator lasts.
    pub fn set_notebook(&mut self, notebook: Arc<impl Any + Send + Sync>) {
        self.natives.notebook = Some(notebook);
    }

    pub fn notebook<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.natives.notebook.clone()?.downcast().ok()
    }

    /// How many evaluations wait for the present one.
    pub fn depth(&self) -> usize {
        self.stack.len()
    }

    /// One that is neither on nor off.
    pub fn new_flag(&mut self) -> Flag {
        Flag(self.ready(Value::Null))
    }

    pub fn flag_state(&self, flag: Flag) -> Option<bool> {
        self.natives.flags.get(&flag.0).copied()
    }

    pub fn set_flag(&mut self, flag: Flag, is_on: bool) {
        self.natives.flags.insert(flag.0, is_on);
    }

    /// A `throw`, with a reason in place of a message.
    pub fn throw_for(&mut self, at: Pos, reason: impl Any + Send + Sync) -> Stop {
        let stop = self.fail(at, Fault::Thrown { message: None, details: Vec::new() });
        self.natives.reasons.insert(stop, Arc::new(reason));
        stop
    }

    pub fn reason_of<T: Any + Send + Sync>(&self, stop: Stop) -> Option<Arc<T>> {
        Arc::clone(self.natives.reasons.get(&stop)?).downcast().ok()
    }

    /// A copy of `set` that is known again by `tag`. What is made from it is not.
    pub fn tag(&mut self, set: Set, tag: Data) -> Set {
        let copy = self.copy_with_base(set, self.set_gap(set));
        self.natives.tags.insert(copy, tag);
        copy
    }

    pub fn tagged<T: Any + Send + Sync>(&self, set: Set) -> Option<Arc<T>> {
        Arc::clone(self.natives.tags.get(&set)?).downcast().ok()
    }

    /// Whether it has a tag or a base.
    pub fn is_native(&self, set: Set) -> bool {
        self.natives.tags.get(&set).is_some() || self.base(set).is_some()
    }

    pub fn set_on_base(&mut self, entries: Set, base: Arc<dyn Base>, gap: Stop) -> Set {
        let set = self.copy_with_gap(entries, Some(gap));
        self.natives.bases.insert(set, base);
        self.natives.has_bases = true;
        set
    }

    #[inline]
    pub(super) fn base(&self, set: Set) -> Option<&Arc<dyn Base>> {
        if self.natives.has_bases && self.set_gap(set).is_some() { self.find_base(set) } else { None }
    }

    #[cold]
    fn find_base(&self, set: Set) -> Option<&Arc<dyn Base>> {
        self.natives.bases.get(&set)
    }

    pub fn based_on<T: Base>(&self, set: Set) -> Option<&T> {
        (&**self.base(set)? as &dyn Any).downcast_ref()
    }

    #[inline]
    pub(super) fn in_base(&self, set: Set, name: Symbol) -> Option<Thunk> {
        if let Field::Found(thunk) = self.base(set)?.get(self, name) { Some(thunk) } else { None }
    }

    /// Why a set in which `name` has not been found may have it all the same.
    #[inline]
    pub(super) fn gap_for(&self, set: Set, name: Symbol) -> Option<Stop> {
        let is_missing = || self.base(set).is_some_and(|base| matches!(base.get(self, name), Field::Missing));
        self.set_gap(set).filter(|&gap| gap != Stop::UNLISTED || !is_missing())
    }

    /// Why it may have names that neither its entries nor its base have.
    pub fn gap_beyond_base(&self, set: Set) -> Option<Stop> {
        match self.set_gap(set)? {
            Stop::UNLISTED => self.base(set).is_none().then_some(Stop::PACKAGE),
            gap => Some(gap),
        }
    }

    fn copy_with_base(&mut self, set: Set, gap: Option<Stop>) -> Set {
        match self.base(set).cloned().zip(gap) {
            Some((base, gap)) => self.set_on_base(set, base, gap),
            None => self.copy_with_gap(set, gap),
        }
    }

    /// The same, with `gap` as a reason why it may have further names.
    pub fn with_gap(&mut self, set: Set, gap: Option<Stop>) -> Set {
        if gap.is_none() || self.gap_beyond_base(set).is_some() { set } else { self.copy_with_base(set, gap) }
    }

    /// Like `left // right`, but what is unknown of `right` is taken to add names, and to replace none.
    pub fn update_known(&mut self, left: Set, right: Set) -> Eval<Set> {
        let (gap, known) = (self.gap_beyond_base(right), self.copy_with_gap(right, None));
        self.update(left, known).map(|both| self.with_gap(both, gap))
    }

    /// `left // right`, of which one has a base.
    #[cold]
    pub(super) fn update_on_base(&mut self, left: Set, right: Set) -> Eval<Set> {
        let mut entries = self.entries(right).into_owned();
        for entry in self.entries(left).into_owned() {
            let value = match self.lookup(right, entry.name) {
                Field::Found(value) => value,
                Field::Missing => entry.value,
                Field::Unknown(gap) => self.stopped(gap),
            };
            entries.push(Entry { value, ..entry });
        }
        self.allocate::<Entry>(entries.len())?;
        let base = self.base(if self.set_gap(right).is_some() { right } else { left }).cloned();
        let loses_base = self.base(left).is_some_and(|own| !base.as_ref().is_some_and(|kept| Arc::ptr_eq(own, kept)));
        let gap = self.gap_beyond_base(right).or(self.gap_beyond_base(left)).or(loses_base.then_some(Stop::PACKAGE));
        let set = self.set(entries, gap);
        Ok(base.map_or(set, |base| self.set_on_base(set, base, gap.unwrap_or(Stop::UNLISTED))))
    }

    /// `intersectAttrs names values`, of which the second has a base.
    #[cold]
    pub(super) fn intersect_with_base(&mut self, names: Set, values: Set) -> Set {
        let (mut entries, mut gap) = (Vec::new(), self.set_gap(names));
        for &Entry { name, .. } in self.entries(names).iter() {
            match self.lookup(values, name) {
                Field::Found(value) => {
                    entries.push(self.entry(values, name).copied().unwrap_or(Entry::new(name, value)))
                }
                Field::Unknown(unknown) => gap = gap.or(Some(unknown)),
                Field::Missing => {}
            }
        }
        self.set(entries, gap)
    }

    pub fn keep_places(&mut self) {
        self.natives.keeps_places = true;
    }

    /// `made`, whose names come from the sets `sources`, with their places if those are to be kept.
    #[inline]
    pub(super) fn with_places(&mut self, made: Value, sources: impl FnOnce(&Self) -> Vec<Thunk>) -> Value {
        let (true, Value::Set(set)) = (self.natives.keeps_places, made) else { return made };
        let sets: Vec<_> = sources(self).into_iter().filter_map(|source| self.evaluated(source)?.as_set()).collect();
        let mut entries = self.entries(set).into_owned();
        for &source in sets.iter().rev() {
            for placed in self.entries(source).iter() {
                if let Ok(index) = entries.binary_search_by_key(&placed.name, |entry| entry.name) {
                    entries[index].pos = placed.pos;
                }
            }
        }
        self.sorted_set(&entries, self.set_gap(set)).into()
    }
}
