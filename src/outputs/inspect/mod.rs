//! Questions about outputs that Nix cannot answer: who sets an [option], and what a change does ([diff]).
//!
//! Both evaluate the sources as they are, and then read from the heap what the module system has [merged](merged).

pub(crate) mod diff;
mod merged;
pub(crate) mod option;
pub(super) mod shown;
mod state;

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::blame::{Part, locate};
use super::entry::Target;
use super::{BYTES_PER_JOB, Selection, Subject, batch};
use crate::diagnostic::{Source, Span};
use crate::eval::{Evaluator, Pos};
use crate::parallel;

#[derive(Clone, Serialize)]
pub(crate) struct Place {
    pub file: PathBuf,
    pub line: usize,
    #[serde(skip)]
    pub source: Arc<Source>,
    #[serde(skip)]
    pub span: Span,
}

impl PartialEq for Place {
    fn eq(&self, other: &Self) -> bool {
        (&self.file, self.line) == (&other.file, other.line)
    }
}

impl Place {
    fn of(ev: &Evaluator, at: Pos) -> Option<Self> {
        let ((file, span), (loaded, _)) = (locate(ev, at, Part::Name)?, ev.expression(at)?);
        let source = Arc::clone(&loaded.file.source);
        Some(Self { file, line: source.position(span.start).line, source, span })
    }
}

pub(crate) fn clipped(value: &impl Display) -> String {
    const CHARACTERS: usize = 120;
    let text = value.to_string();
    text.char_indices().nth(CHARACTERS).map_or_else(|| text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

pub(crate) fn dotted(path: &[String]) -> String {
    super::modules::dotted(path)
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
