//! What a result was computed from, so that a later run can tell whether it still holds.
//!
//! Each thread [records](record) the answers that it gets from the disk. A value that threads share is computed once,
//! by whichever asks first, so it must be a [`Shared`]: that keeps what was read for it, and charges it to each user.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::hash::Hash;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::Xxh3Default;

pub type Digest = u128;

pub fn digest(value: &(impl Hash + ?Sized)) -> Digest {
    let mut hasher = Xxh3Default::new();
    value.hash(&mut hasher);
    hasher.digest128()
}

/// What can be asked about a path: mostly the methods of `Files`.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Question {
    /// Which regular file it stands for, if any.
    File,
    Code,
    Text,
    Content,
    Kind,
    Size,
    Resolve,
    LinkTarget,
    List,
    Tree,
    IsPrivate,
    /// By the repository at this folder.
    Tracking(PathBuf),
    Stamp,
    GitState,
    /// Where the source that is described by this JSON lies, whatever the path.
    Source(String),
    /// Whether an absent source may stay absent, whatever the path.
    MayLackSource,
    /// The summary under this key, whatever the path.
    Summary(Digest),
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fact {
    pub question: Question,
    pub path: PathBuf,
    pub answer: Digest,
}

/// One fact, or all that some work read. Results that share a value share its part.
pub struct Reads {
    pub fact: Option<Fact>,
    pub parts: Vec<Arc<Reads>>,
    holds: OnceLock<bool>,
}

type Recording = FxHashMap<usize, Arc<Reads>>;

thread_local! {
    static RECORDING: RefCell<Option<Recording>> = const { RefCell::new(None) };
}

impl Reads {
    pub fn new(fact: Option<Fact>, parts: Vec<Arc<Reads>>) -> Arc<Self> {
        Arc::new(Self { fact, parts, holds: OnceLock::new() })
    }

    /// Whether each fact is still true. No fact is asked about twice.
    pub fn hold(&self, is_true: &impl Fn(&Fact) -> bool) -> bool {
        *self.holds.get_or_init(|| self.fact.iter().all(is_true) && self.parts.iter().all(|part| part.hold(is_true)))
    }

    /// The parts, and their parts, that are facts.
    pub fn leaves(&self) -> Vec<&Arc<Self>> {
        let (mut pending, mut seen, mut leaves) = (vec![self], FxHashSet::default(), Vec::new());
        while let Some(reads) = pending.pop() {
            for part in reads.parts.iter().filter(|part| seen.insert(Arc::as_ptr(part))) {
                if part.fact.is_some() { leaves.push(part) } else { pending.push(part) }
            }
        }
        leaves
    }

    pub fn facts(&self) -> Vec<&Fact> {
        self.fact.iter().chain(self.leaves().into_iter().flat_map(|leaf| &leaf.fact)).collect()
    }

    /// Makes the work that this thread is recording depend on these.
    pub fn charge(self: &Arc<Self>) {
        RECORDING.with_borrow_mut(|recording| {
            if let Some(recording) = recording {
                recording.entry(Arc::as_ptr(self).addr()).or_insert_with(|| Arc::clone(self));
            }
        });
    }
}

/// Many [`Reads`] as the cache keeps them. Each is there once, and a part comes before its whole.
#[derive(Default, Serialize, Deserialize)]
pub struct Table(Vec<(Option<Fact>, Vec<usize>)>);

#[derive(Default)]
pub struct TableWriter<'r> {
    pub table: Table,
    wholes: FxHashMap<*const Reads, usize>,
    /// A path is far quicker to hash as a string.
    facts: FxHashMap<(&'r Question, &'r OsStr, Digest), usize>,
}

impl Table {
    /// By the numbers that the writer gave.
    pub fn restore(self) -> Option<Vec<Arc<Reads>>> {
        let mut all: Vec<Arc<Reads>> = Vec::with_capacity(self.0.len());
        for (fact, parts) in self.0 {
            let parts = parts.iter().map(|&part| all.get(part).cloned()).collect::<Option<_>>()?;
            all.push(Reads::new(fact, parts));
        }
        Some(all)
    }

    pub fn facts_mut(&mut self) -> impl Iterator<Item = &mut Fact> {
        self.0.iter_mut().filter_map(|(fact, _)| fact.as_mut())
    }
}

impl<'r> TableWriter<'r> {
    /// The number of `reads`.
    pub fn add(&mut self, reads: &'r Reads) -> usize {
        let fact = reads.fact.as_ref().map(|fact| (&fact.question, fact.path.as_os_str(), fact.answer));
        let known = fact.map_or_else(|| self.wholes.get(&(reads as *const _)), |fact| self.facts.get(&fact));
        if let Some(&index) = known {
            return index;
        }
        let parts = reads.parts.iter().map(|part| self.add(part)).collect();
        let index = self.table.0.len();
        self.table.0.push((reads.fact.clone(), parts));
        match fact {
            Some(fact) => self.facts.insert(fact, index),
            None => self.wholes.insert(reads, index),
        };
        index
    }
}

/// What `work` returns, and what it read on this thread. None of that is charged to the caller.
pub fn record<T>(work: impl FnOnce() -> T) -> (T, Option<Arc<Reads>>) {
    let (result, recording) = record_parts(work);
    let mut parts: Vec<_> = recording.into_values().collect();
    (result, if parts.len() > 1 { Some(Reads::new(None, parts)) } else { parts.pop() })
}

fn record_parts<T>(work: impl FnOnce() -> T) -> (T, Recording) {
    /// Puts the caller's recording back, also after a panic.
    struct Outer(Option<Recording>);
    impl Drop for Outer {
        fn drop(&mut self) {
            RECORDING.set(self.0.take());
        }
    }
    let _outer = Outer(RECORDING.replace(Some(Recording::default())));
    let result = work();
    (result, RECORDING.take().unwrap_or_default())
}

/// A value that threads share, and that each may work out further. Each depends on all that was read for it so far.
pub struct Growing<T>(Mutex<(T, Recording, Option<Arc<Reads>>)>);

impl<T> Growing<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new((value, Recording::default(), None)))
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let (value, seen, all) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (result, mut fresh) = record_parts(|| work(value));
        fresh.retain(|&address, part| seen.insert(address, Arc::clone(part)).is_none());
        if !fresh.is_empty() {
            *all = Some(Reads::new(None, all.take().into_iter().chain(fresh.into_values()).collect()));
        }
        all.iter().for_each(Reads::charge);
        result
    }
}

/// A [`OnceLock`] whose users all depend on what was read to fill it.
pub struct Shared<T>(OnceLock<(T, Option<Arc<Reads>>)>);

impl<T> Shared<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub fn get(&self) -> Option<&T> {
        self.0.get().map(charged)
    }

    pub fn get_or_init(&self, compute: impl FnOnce() -> T) -> &T {
        charged(self.0.get_or_init(|| record(compute)))
    }
}

fn charged<T>((value, reads): &(T, Option<Arc<Reads>>)) -> &T {
    reads.iter().for_each(Reads::charge);
    value
}

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel;

    fn read(name: &str) {
        Reads::new(Some(Fact { question: Question::Kind, path: name.into(), answer: 0 }), Vec::new()).charge();
    }

    fn depends_on(name: &str, work: impl FnOnce()) -> bool {
        record(work).1.is_some_and(|reads| !reads.hold(&|fact| fact.path.as_os_str() != name))
    }

    #[test]
    fn a_shared_value_is_charged_to_those_who_did_not_compute_it() {
        let shared = Shared::new();
        parallel::map(2, &[(); 4], |()| shared.get_or_init(|| read("a")));
        assert!(depends_on("a", || _ = shared.get_or_init(|| read("b"))));
        assert!(!depends_on("a", || read("b")));
    }

    #[test]
    fn a_growing_value_is_charged_with_what_earlier_users_read() {
        let growing = Growing::new(());
        growing.with(|()| read("a"));
        assert!(depends_on("a", || growing.with(|()| ())));
    }

    #[test]
    fn reads_come_back_from_other_threads_and_outlast_a_panic() {
        assert!(depends_on("b", || _ = parallel::map(2, &["a", "b", "c"], |name| read(name))));
        assert!(depends_on("a", || {
            read("a");
            _ = parallel::catch(|| record(|| panic!("in between")));
        }));
    }
}
