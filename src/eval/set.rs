//! Attribute sets.

use std::borrow::Cow;

use super::arena::{Arena, Run};
use super::{Eval, Evaluator, Fault, Pos, Stop, Symbol, Thunk, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Set(u32);

#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub name: Symbol,
    pub value: Thunk,
    /// The expression that is bound to the name.
    pub pos: Pos,
}

#[derive(Clone, Copy)]
pub(super) struct SetHead {
    /// Sorted by symbol.
    entries: Run,
    /// The set that these lie over, or the empty one. Nothing is ever freed, so `//` must not copy a large set.
    below: Set,
    /// Why there may be further names. They do not replace the entries.
    gap: Option<Stop>,
}

#[derive(Clone)]
pub(super) struct Sets {
    pub heads: Arena<SetHead>,
    pub entries: Arena<Entry>,
    /// An empty vector, kept for its room.
    pub scratch: Vec<Entry>,
}

#[derive(Clone, Copy)]
pub(crate) enum Field {
    Found(Thunk),
    Missing,
    Unknown(Stop),
}

/// A smaller set is copied, not laid over.
const LARGE: u32 = 24;
const MAX_LAYERS: usize = 6;

impl Sets {
    pub fn new() -> Self {
        let empty = SetHead { entries: Run::default(), below: Set::EMPTY, gap: None };
        Self { heads: Arena::from_iter([empty]), entries: Arena::default(), scratch: Vec::new() }
    }
}

impl Set {
    pub const EMPTY: Self = Self(0);
}

impl Entry {
    pub fn new(name: Symbol, value: Thunk) -> Self {
        Self { name, value, pos: Pos::NONE }
    }
}

#[inline]
fn find(entries: &[Entry], name: Symbol) -> Option<&Entry> {
    const FEW: usize = 8;
    match entries.len() <= FEW {
        true => entries.iter().find(|entry| entry.name == name),
        false => entries.get(entries.binary_search_by_key(&name, |entry| entry.name).ok()?),
    }
}

/// Adds the entries of both to `out`, in order. Those of `right` win.
fn merge(left: &[Entry], right: &[Entry], out: &mut Vec<Entry>) {
    out.reserve(left.len() + right.len());
    let mut rest = left;
    for entry in right {
        let before = rest.iter().take_while(|other| other.name < entry.name).count();
        out.extend_from_slice(&rest[..before]);
        out.push(*entry);
        let is_replaced = rest.get(before).is_some_and(|other| other.name == entry.name);
        rest = &rest[before + usize::from(is_replaced)..];
    }
    out.extend_from_slice(rest);
}

impl Evaluator {
    /// The set of the entries that have been added since `start`, in order.
    #[inline]
    pub(super) fn set_since(&mut self, start: u32, gap: Option<Stop>) -> Set {
        match self.sets.entries.since(start) {
            entries if entries.len == 0 && gap.is_none() => Set::EMPTY,
            entries => Set(self.sets.heads.push(SetHead { entries, below: Set::EMPTY, gap })),
        }
    }

    /// The entries must be in order, without duplicates.
    pub(super) fn sorted_set(&mut self, entries: &[Entry], gap: Option<Stop>) -> Set {
        let start = self.sets.entries.extend_from_slice(entries).start;
        self.set_since(start, gap)
    }

    /// The entries may be in any order. Of two with one name, the first counts.
    pub fn set(&mut self, mut entries: Vec<Entry>, gap: Option<Stop>) -> Set {
        entries.sort_by_key(|entry| entry.name);
        entries.dedup_by_key(|entry| entry.name);
        self.sorted_set(&entries, gap)
    }

    pub fn record<'n>(&mut self, fields: impl IntoIterator<Item = (&'n str, Thunk)>) -> Set {
        let entries = fields.into_iter().map(|(name, value)| Entry::new(self.symbol(name), value)).collect();
        self.set(entries, None)
    }

    /// A record of values that need no evaluation.
    pub fn record_of<'n>(&mut self, fields: impl IntoIterator<Item = (&'n str, Value)>) -> Set {
        let fields: Vec<_> = fields.into_iter().map(|(name, value)| (name, self.ready(value))).collect();
        self.record(fields)
    }

    #[inline]
    pub fn entry(&self, mut set: Set, name: Symbol) -> Option<&Entry> {
        loop {
            let head = &self.sets.heads[set.0];
            let found = find(&self.sets.entries[head.entries], name);
            if found.is_some() || head.below == Set::EMPTY {
                return found;
            }
            set = head.below;
        }
    }

    /// The value of a known name.
    #[inline]
    pub fn get(&self, set: Set, name: Symbol) -> Option<Thunk> {
        self.entry(set, name).map(|entry| entry.value).or_else(|| self.in_base(set, name))
    }

    pub fn named(&self, set: Set, name: &str) -> Option<Thunk> {
        self.get(set, self.known_symbol(name)?)
    }

    #[inline]
    pub fn set_gap(&self, set: Set) -> Option<Stop> {
        self.sets.heads[set.0].gap
    }

    #[inline]
    pub fn lookup(&self, set: Set, name: Symbol) -> Field {
        self.get(set, name).map_or_else(|| self.gap_for(set, name).map_or(Field::Missing, Field::Unknown), Field::Found)
    }

    /// `None` if the set is sure to lack the name.
    #[inline]
    pub fn optional(&self, set: Set, name: Symbol) -> Eval<Option<Thunk>> {
        self.get(set, name).map_or_else(|| self.gap_for(set, name).map_or(Ok(None), Err), |found| Ok(Some(found)))
    }

    #[inline]
    pub fn required(&mut self, set: Set, name: Symbol, at: Pos) -> Eval<Thunk> {
        self.optional(set, name)?.ok_or_else(|| self.fail(at, Fault::MissingAttribute { name, set, step: 0 }))
    }

    /// The value at `path` in `value`; `None` if it is sure not to be there.
    pub fn field(&mut self, mut value: Value, path: &[&str]) -> Eval<Option<Value>> {
        for name in path {
            let (Value::Set(set), name) = (value, self.symbol(name)) else { return Ok(None) };
            let Some(thunk) = self.optional(set, name)? else { return Ok(None) };
            value = self.force(thunk)?;
        }
        Ok(Some(value))
    }

    fn layers(&self, set: Set) -> impl Iterator<Item = Run> {
        let heads = &self.sets.heads;
        let below = |head: &&SetHead| (head.below != Set::EMPTY).then(|| &heads[head.below.0]);
        std::iter::successors(Some(&heads[set.0]), below).map(|head| head.entries)
    }

    /// At least the number of its known entries.
    pub(super) fn size_bound(&self, set: Set) -> u32 {
        self.layers(set).map(|run| run.len).sum()
    }

    /// The known entries, in the order of their symbols.
    pub fn entries(&self, set: Set) -> Cow<'_, [Entry]> {
        let mut layers = self.layers(set).map(|run| &self.sets.entries[run]);
        let top = Cow::Borrowed(layers.next().unwrap_or_default());
        layers.fold(top, |above, below| {
            let mut both = Vec::new();
            merge(below, &above, &mut both);
            both.into()
        })
    }

    /// Where the known entries lie, for a loop that evaluates between one and the next.
    pub(super) fn flattened(&mut self, set: Set) -> Eval<Run> {
        let head = self.sets.heads[set.0];
        self.allocate::<Entry>(head.entries.len as usize)?;
        if head.below == Set::EMPTY {
            return Ok(head.entries);
        }
        let all = self.entries(set).into_owned();
        self.allocate::<Entry>(all.len())?;
        let entries = self.sets.entries.extend_from_slice(&all);
        if let Some(own) = self.sets.heads.own_mut(set.0) {
            *own = SetHead { entries, below: Set::EMPTY, ..head };
        }
        Ok(entries)
    }

    /// The known entries, in the order of their spelling.
    pub fn alphabetical(&self, set: Set) -> Vec<Entry> {
        let mut entries = self.entries(set).into_owned();
        entries.sort_unstable_by(|left, right| self.bytes(left.name.0).cmp(self.bytes(right.name.0)));
        entries
    }

    /// A set with the same names and gap. `value` must evaluate nothing.
    #[inline]
    pub(super) fn map_entries(&mut self, set: Set, mut value: impl FnMut(&mut Self, Entry) -> Thunk) -> Eval<Set> {
        let (run, gap) = (self.flattened(set)?, self.set_gap(set));
        let start = self.sets.entries.end();
        for index in run.indices() {
            let entry = self.sets.entries[index];
            let value = value(self, entry);
            self.sets.entries.push(Entry::new(entry.name, value));
        }
        Ok(self.set_since(start, gap))
    }

    /// A new object with the same entries, even if there are none.
    pub(super) fn copy_with_gap(&mut self, set: Set, gap: Option<Stop>) -> Set {
        Set(self.sets.heads.push(SetHead { gap, ..self.sets.heads[set.0] }))
    }

    /// A set of which nothing is known.
    pub fn unknown_set(&mut self, gap: Stop) -> Set {
        self.sorted_set(&[], Some(gap))
    }

    /// `left // right`.
    pub fn update(&mut self, mut left: Set, right: Set) -> Eval<Set> {
        if left == Set::EMPTY || right == Set::EMPTY {
            return Ok(if left == Set::EMPTY { right } else { left });
        }
        let (top, gap) = (self.sets.heads[right.0], self.set_gap(right).or(self.set_gap(left)));
        if gap.is_some() && self.base(left).or(self.base(right)).is_some() {
            return self.update_on_base(left, right);
        }
        // Any name may be among the unknown ones, and win.
        if let Some(gap) = top.gap {
            let unknown = self.stopped(gap);
            left = self.map_entries(left, |_, _| unknown)?;
        }
        let (size, depth) = self.layers(left).fold((0, 0), |(size, depth), run| (size + run.len, depth + 1));
        if size >= LARGE && top.below == Set::EMPTY && top.entries.len * 2 <= size && depth < MAX_LAYERS {
            return Ok(Set(self.sets.heads.push(SetHead { entries: top.entries, below: left, gap })));
        }
        self.allocate::<Entry>((size + self.size_bound(right)) as usize)?;
        let mut merged = std::mem::take(&mut self.sets.scratch);
        merge(&self.entries(left), &self.entries(right), &mut merged);
        let set = self.sorted_set(&merged, gap);
        merged.clear();
        self.sets.scratch = merged;
        Ok(set)
    }

    #[inline]
    pub fn set_of(&mut self, value: Value, at: Pos) -> Eval<Set> {
        value.as_set().ok_or_else(|| self.mismatch(value, "a set", at))
    }

    #[inline]
    pub fn force_set(&mut self, thunk: Thunk, at: Pos) -> Eval<Set> {
        self.force(thunk).and_then(|value| self.set_of(value, at))
    }

    /// A set without a gap.
    pub fn force_whole_set(&mut self, thunk: Thunk, at: Pos) -> Eval<Set> {
        let set = self.force_set(thunk, at)?;
        self.set_gap(set).map_or(Ok(set), Err)
    }

    /// Whether it has `type = "derivation"`.
    pub fn is_derivation(&mut self, set: Set) -> Eval<bool> {
        let Some(kind) = self.optional(set, Symbol::TYPE)? else { return Ok(false) };
        match self.force(kind)? {
            Value::Str(kind) => Ok(kind == Symbol::DERIVATION.0 || self.bytes(kind) == b"derivation"),
            Value::Text(gap) => Err(gap),
            _ => Ok(false),
        }
    }
}
