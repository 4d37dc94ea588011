//! Storage that only grows, and whose past can be [frozen](super::Frozen) and shared.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::{Index, Range};
use std::sync::Arc;

use rustc_hash::FxHashMap;

/// Items by number. Those before `first` are frozen.
#[derive(Clone)]
pub(super) struct Arena<T> {
    first: u32,
    own: Vec<T>,
    frozen: Option<Arc<Self>>,
}

/// Neighbours in an arena.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Run {
    pub start: u32,
    pub len: u32,
}

impl Run {
    pub fn indices(self) -> Range<u32> {
        self.start..self.start + self.len
    }
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self { first: 0, own: Vec::new(), frozen: None }
    }
}

impl<T> FromIterator<T> for Arena<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self { own: items.into_iter().collect(), ..Self::default() }
    }
}

impl<T> Arena<T> {
    /// The number of the next item.
    #[inline]
    pub fn end(&self) -> u32 {
        self.first + self.own.len() as u32
    }

    /// The items from `start` to the end.
    #[inline]
    pub fn since(&self, start: u32) -> Run {
        Run { start, len: self.end() - start }
    }

    #[inline]
    pub fn push(&mut self, item: T) -> u32 {
        let index = self.end();
        self.own.push(item);
        index
    }

    #[inline]
    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) -> Run {
        let start = self.end();
        self.own.extend(items);
        self.since(start)
    }

    /// The item, unless it is frozen. The check of the bounds is all that freezing costs.
    #[inline]
    pub fn own(&self, index: u32) -> Option<&T> {
        self.own.get(index.wrapping_sub(self.first) as usize)
    }

    #[inline]
    pub fn own_mut(&mut self, index: u32) -> Option<&mut T> {
        self.own.get_mut(index.wrapping_sub(self.first) as usize)
    }

    /// All items in stretches, each with the number of its first, the oldest first.
    pub fn layers(&self) -> Vec<(u32, &[T])> {
        let layers = std::iter::successors(Some(self), |layer| layer.frozen.as_deref());
        let mut all: Vec<_> = layers.map(|layer| (layer.first, &layer.own[..])).collect();
        all.reverse();
        all
    }

    /// All items in stretches, the newest first.
    pub fn newest_layers(&self) -> impl Iterator<Item = &[T]> {
        std::iter::successors(Some(self), |layer| layer.frozen.as_deref()).map(|layer| &layer.own[..])
    }

    #[cold]
    #[inline(never)]
    fn frozen_run(&self, run: Run) -> &[T] {
        let mut layer = self;
        while let Some(below) = layer.frozen.as_deref().filter(|_| run.start < layer.first) {
            layer = below;
        }
        &layer.own[(run.start - layer.first) as usize..][..run.len as usize]
    }

    pub fn size_in_bytes(&self) -> usize {
        self.end() as usize * size_of::<T>()
    }

    /// A vector that doubles would be copied often, and be there twice each time. Room that is not touched costs nothing.
    pub fn make_room(&mut self) {
        const LARGE: usize = 3 << 20;
        const MOST: usize = 256 << 20;
        let (used, room) = (size_of_val(&self.own[..]), self.own.capacity() * size_of::<T>());
        if used > LARGE && room - used < (used / 4).min(3 * LARGE) {
            self.own.reserve_exact((63 * used).min(MOST.max(used / 2)) / size_of::<T>());
        }
    }

    pub fn freeze(&mut self) {
        if !self.own.is_empty() {
            /// To copy more would take longer than the room is worth.
            const SMALL: usize = 8 << 20;
            if size_of_val(&self.own[..]) < SMALL {
                self.own = Vec::from_iter(self.own.drain(..));
            }
            let first = self.end();
            *self = Self { first, own: Vec::new(), frozen: Some(Arc::new(std::mem::take(self))) };
        }
    }
}

impl<T: Copy> Arena<T> {
    #[inline]
    pub fn extend_from_slice(&mut self, items: &[T]) -> Run {
        let start = self.end();
        self.own.extend_from_slice(items);
        self.since(start)
    }

    /// Adds a copy of some of its own items.
    #[inline]
    pub fn repeat(&mut self, run: Run) {
        match (run.start.checked_sub(self.first), &self.frozen) {
            (Some(start), _) => self.own.extend_from_within(start as usize..(start + run.len) as usize),
            (None, frozen) => self.own.extend_from_slice(frozen.as_ref().map_or(&[], |frozen| &frozen[run])),
        }
    }

    /// The items of all `runs` in a row. The first stays where it is if it lies at the end, as it does in a fold.
    pub fn join(&mut self, mut runs: impl Iterator<Item = Run>) -> Run {
        let first = runs.next().unwrap_or_default();
        let is_at_end = first.start >= self.first && first.start + first.len == self.end();
        let start = if is_at_end { first.start } else { self.end() };
        if !is_at_end {
            self.repeat(first);
        }
        runs.for_each(|run| self.repeat(run));
        self.since(start)
    }
}

impl<T> Index<u32> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: u32) -> &T {
        self.own(index).unwrap_or_else(|| &self.frozen_run(Run { start: index, len: 1 })[0])
    }
}

impl<T> Index<Run> for Arena<T> {
    type Output = [T];

    #[inline]
    fn index(&self, run: Run) -> &[T] {
        let start = run.start.wrapping_sub(self.first) as usize;
        self.own.get(start..start + run.len as usize).unwrap_or_else(|| self.frozen_run(run))
    }
}

/// A table, over the frozen ones that came before it.
#[derive(Clone, Default)]
pub(super) struct Layers<T> {
    pub own: T,
    frozen: Option<Arc<Self>>,
}

pub(super) type Map<K, V> = Layers<FxHashMap<K, V>>;

impl<T: Default> Layers<T> {
    /// The newest first.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        std::iter::successors(Some(self), |layer| layer.frozen.as_deref()).map(|layer| &layer.own)
    }

    pub fn freeze(&mut self)
    where
        for<'t> &'t T: IntoIterator,
    {
        if self.own.into_iter().next().is_some() {
            *self = Self { own: T::default(), frozen: Some(Arc::new(std::mem::take(self))) };
        }
    }
}

impl<K: Hash + Eq, V> Map<K, V> {
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.iter().find_map(|table| table.get(key))
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.own.insert(key, value);
    }
}
