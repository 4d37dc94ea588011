//! One piece of work in a heap, with all that has stopped a part of it.

use rustc_hash::FxHashSet;

use super::blame::Blamer;
use super::{Found, Verdict};
use crate::diagnostic::Rule;
use crate::eval::{Eval, Evaluator, Remark, Stop};

/// To find the line for a stop may take a pass over the heap. So many faults, and as many gaps, are examined in any case,
/// and more while the passes stay below so many bytes.
const LEAST_EXAMINED: usize = 100;
const EXAMINED_BYTES: usize = 32 << 30;

pub(super) struct Attempt<T> {
    /// `None` if the work did not come to its end.
    pub result: Option<T>,
    /// In the order in which they were met, each once.
    pub stops: Vec<Stop>,
    pub remarks: Vec<Remark>,
}

impl<T> Attempt<T> {
    /// Does `work` with the usual budget.
    pub fn of(ev: &mut Evaluator, work: impl FnOnce(&mut Evaluator) -> Eval<T>) -> Self {
        ev.allow_steps(None);
        let result = work(ev);
        Self::ended(ev, result)
    }

    /// What has been passed over since the last attempt, on the way to `result`.
    pub fn ended(ev: &mut Evaluator, result: Eval<T>) -> Self {
        let (mut stops, mut seen) = (std::mem::take(&mut ev.passed), FxHashSet::default());
        stops.extend(result.as_ref().err());
        stops.retain(|&stop| (stop != Stop::FAILURE || result.is_err()) && seen.insert(stop));
        Self { result: result.ok(), stops, remarks: std::mem::take(&mut ev.remarks) }
    }

    /// Its stops, of which a `throw` that sums up several faults is replaced by those.
    pub fn details(&self, blamer: &Blamer) -> Vec<Stop> {
        let mut left = [(EXAMINED_BYTES / blamer.ev.size_in_bytes().max(1)).max(LEAST_EXAMINED); 2];
        let has_room = |stop: &Stop| {
            let left = &mut left[usize::from(blamer.ev.is_fault(*stop))];
            left.checked_sub(1).map(|rest| *left = rest).is_some()
        };
        self.stops.iter().flat_map(|&stop| blamer.details(stop)).filter(has_room).collect()
    }

    pub fn warnings(&self, blamer: &mut Blamer) -> Vec<Found> {
        self.remarks.iter().filter_map(|remark| blamer.warning(remark)).collect()
    }
}

/// The verdict that an output's findings give, with its reason. `None` if it has none.
pub(super) fn verdict_by(all: &[Found]) -> Option<(Verdict, String)> {
    let fault = all.iter().find(|found| found.rule != Rule::NotChecked).map(|fault| (Verdict::Fails, fault));
    fault.or(all.first().map(|gap| (Verdict::Unknown, gap))).map(|(verdict, found)| (verdict, found.message.clone()))
}
