//! Worker threads.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{panic, thread};

use crate::reads::{self, Reads};

/// Parsing and checking recurse as deeply as the code nests. Only the pages that get touched cost memory.
const STACK_BYTES: usize = 256 << 20;

/// Keeps the stacks within an address space that is capped at 16 GB.
pub const MAX_JOBS: usize = 16;

pub fn default_jobs() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// How many jobs of that size the machine has room for at once. It is at least one.
pub(crate) fn jobs_within_memory(bytes: u64) -> usize {
    let Ok(mut system) = sysinfo::System::new() else { return 1 };
    system.refresh_memory();
    let room = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory).min(system.available_memory());
    (room / bytes).max(1) as usize
}

/// Runs `work` on a stack that is deep enough to lower and check any file.
pub fn with_deep_stack<R>(work: impl FnOnce() -> R) -> R {
    stacker::grow(STACK_BYTES, work)
}

/// The results of `work` in the order of `items`.
///
/// Neighbours mostly need the same shared values, and would wait for each other. So each thread begins with a stretch of
/// its own, and helps with the others once that is done.
pub fn map<T: Sync, R: Send>(jobs: usize, items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let threads = jobs.min(MAX_JOBS).min(items.len());
    let length = items.len().div_ceil(threads.max(1)).max(1);
    let stretches: Vec<_> = items.chunks(length).map(|stretch| (stretch, AtomicUsize::new(0))).collect();
    let drain = |first: usize| {
        let mut results = Vec::new();
        for (number, (stretch, next)) in stretches.iter().enumerate().cycle().skip(first).take(stretches.len()) {
            let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            results.extend(places.map_while(|at| Some((number * length + at, work(stretch.get(at)?)))));
        }
        results
    };
    let mut results = thread::scope(|scope| {
        let spawn = |number| {
            let builder = thread::Builder::new().stack_size(STACK_BYTES);
            builder.spawn_scoped(scope, move || reads::record(|| drain(number))).ok()
        };
        let workers: Vec<_> = (0..threads).map_while(spawn).collect();
        let finished = workers.into_iter().map(|it| it.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        let charged = finished.inspect(|(_, reads)| reads.iter().for_each(Reads::charge));
        charged.flat_map(|(results, _)| results).collect::<Vec<_>>()
    });
    // Something is left only if the system refused every thread.
    results.extend(drain(0));
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Runs `work` while another thread runs `aid`, which is skipped if the system refuses that thread.
pub fn with_aid<R>(aid: impl FnOnce() + Send, work: impl FnOnce() -> R) -> R {
    thread::scope(|scope| {
        let _ = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, aid);
        work()
    })
}

/// What `work` returns, or the message with which it panicked.
pub fn catch<R>(work: impl FnOnce() -> R) -> Result<R, String> {
    panic::catch_unwind(panic::AssertUnwindSafe(work)).map_err(|cause| match cause.downcast::<String>() {
        Ok(message) => *message,
        Err(cause) => cause.downcast_ref::<&str>().copied().unwrap_or("no message").to_owned(),
    })
}

/// Locks a cache. A panic in one file must not spoil it for the others.
pub(crate) fn lock<T>(cache: &Mutex<T>) -> MutexGuard<'_, T> {
    cache.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_the_order_of_the_items() {
        for (jobs, count) in [(8, 1000), (8, 9), (3, 1000), (4, 1), (4, 0), (0, 5)] {
            let items: Vec<usize> = (0..count).collect();
            assert_eq!(map(jobs, &items, |&item| item), items, "{jobs} jobs");
        }
    }

    #[test]
    fn a_caught_panic_spares_the_other_items() {
        let results = map(2, &[1, 0, 2], |&item| catch(|| if item == 0 { panic!("at {item}") } else { item }));
        assert_eq!(results, [Ok(1), Err("at 0".to_owned()), Ok(2)]);
    }
}
