//! Questions about outputs that Nix cannot answer: who sets an [option], and what a change does ([diff]).
//!
//! Both evaluate the sources as they are, and then read from the heap what the module system has [merged](merged).

pub(crate) mod diff;
mod merged;
pub(crate) mod option;
pub(super) mod shown;
mod state;

use std::path::PathBuf;

use serde::Serialize;

use super::blame::{Part, locate};
use super::entry::Target;
use super::{BYTES_PER_JOB, Selection, Subject, batch};
use crate::eval::{Evaluator, Pos};
use crate::parallel;

#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Place {
    pub file: PathBuf,
    pub line: usize,
}

impl Place {
    fn of(ev: &Evaluator, at: Pos) -> Option<Self> {
        let ((file, span), (loaded, _)) = (locate(ev, at, Part::Name)?, ev.expression(at)?);
        Some(Self { file, line: loaded.file.source.position(span.start).line })
    }
}

impl Subject {
    /// What `work` gives for each output or group of outputs, in parallel.
    fn for_each_target<R: Send>(&self, names: &[String], work: impl Fn(&Target) -> Vec<R> + Sync) -> Vec<R> {
        let selection = Selection { names, ..Selection::default() };
        let targets = parallel::with_deep_stack(|| batch::plan(self, selection)).0.concat();
        // The other side of a diff is evaluated at the same time.
        let jobs = self.files.jobs().min(parallel::jobs_within_memory(2 * BYTES_PER_JOB));
        parallel::map(jobs, &targets, work).into_iter().flatten().collect()
    }
}
