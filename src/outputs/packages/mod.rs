//! Packages and modules that no entry point of a project leads to.
//!
//! In nixpkgs those are what a [contributor](contributor) has named or changed. In any other project they are package
//! files whose call is [guessed](guess). Each is a [`Goal`](heap::Goal), which is [tried](trial) on several platforms.

mod contributor;
mod guess;
mod heap;
mod trial;

pub(crate) use contributor::Contribution;

use std::hash::Hash;

use super::{Evaluated, Subject};
use crate::parallel;
use crate::reads::digest;
use crate::sources::files::summary;

/// A full heap, and a second one in which a fault is examined.
const BYTES_PER_JOB: u64 = 2 << 30;

impl Subject {
    /// Runs `work` on each batch, unless the cache has its result under `key`.
    fn in_batches<B: Hash + Sync>(
        &self,
        key: impl Hash,
        batches: &[B],
        on_progress: &(dyn Fn(usize, usize) + Sync),
        work: impl Fn(&B) -> Evaluated + Sync,
    ) -> Vec<Evaluated> {
        let (key, done) = (digest(&(&self.root, &*self.sources, key)), std::sync::atomic::AtomicUsize::new(0));
        parallel::map(self.files.jobs().min(parallel::jobs_within_memory(BYTES_PER_JOB)), batches, |batch| {
            let evaluated = summary(&*self.files, ("packages", key, batch), || work(batch));
            on_progress(1 + done.fetch_add(1, std::sync::atomic::Ordering::Relaxed), batches.len());
            evaluated
        })
    }
}
