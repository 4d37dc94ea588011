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
use super::entry::{Kind, Target};
use super::{BYTES_PER_JOB, Found, Selection, Subject, batch};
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

/// Each different answer, with the names of all that give it.
pub(crate) fn grouped<T: PartialEq>(answers: impl IntoIterator<Item = (String, T)>) -> Vec<(Vec<String>, T)> {
    let mut groups = Vec::<(Vec<String>, T)>::new();
    for (name, answer) in answers {
        match groups.iter_mut().find(|(_, other)| *other == answer) {
            Some((names, _)) => names.push(name),
            None => groups.push((vec![name], answer)),
        }
    }
    groups
}

pub(crate) fn dotted(path: &[String]) -> String {
    super::modules::dotted(path)
}

impl Subject {
    /// What `work` gives for each batch of outputs, in parallel, and the findings from listing them.
    fn for_each_batch<R: Send>(&self, names: &[String], work: impl Fn(&[Target]) -> R + Sync) -> (Vec<R>, Vec<Found>) {
        let selection = Selection { names, ..Selection::default() };
        let (batches, listing) = parallel::with_deep_stack(|| batch::plan(self, selection));
        // The other side of a diff is evaluated at the same time.
        let jobs = self.files.jobs().min(parallel::jobs_within_memory(2 * BYTES_PER_JOB));
        (parallel::map(jobs, &batches, |batch| work(&batch.targets)), listing.found)
    }
}

impl Target {
    fn may_have_options(&self) -> bool {
        matches!(self.kind, Kind::Machine | Kind::Configuration | Kind::Anything)
    }
}
