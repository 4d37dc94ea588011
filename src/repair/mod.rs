//! Editing files so that they have fewer findings.
//!
//! Edits are made in rounds, on texts that stand in for the files. A round tries one batch for each file and checks
//! them all again. A batch is kept if each edit in it took a finding away; else its edits are tried one by one.

mod draft;
mod ignore;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

pub(crate) use draft::Draft;
pub(crate) use ignore::ignore_comments;

use crate::check::Files;
use crate::diagnostic::{Finding, Fix, Source};
use crate::parallel;
use crate::project::{Report, Run, Session};

/// Each round checks the files again, so there are at most this many.
const ROUNDS: usize = 50;

/// Which edits are made.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Sure,
    Guesses,
    Ignore,
}

impl Mode {
    fn edits(self, source: &Source, findings: &[Finding]) -> Vec<Fix> {
        match self {
            Mode::Sure => findings.iter().filter_map(Finding::sure_fix).cloned().collect(),
            Mode::Guesses => findings.iter().filter_map(|finding| finding.fix.clone()).collect(),
            Mode::Ignore => ignore_comments(source, findings).into_iter().flatten().collect(),
        }
    }
}

/// One file, with the edits that have been kept.
pub(crate) struct Repair {
    pub draft: Draft,
    /// How many findings those took away.
    pub removed: usize,
    source: Arc<Source>,
    findings: Vec<Finding>,
    /// Whether a batch has failed, so that edits are tried alone.
    is_wary: bool,
    /// The edits that have failed alone, placed in the present text.
    failed: Vec<Fix>,
}

impl Repair {
    fn next_batch(&self, mode: Mode) -> Vec<Fix> {
        let mut edits = mode.edits(&self.source, &self.findings);
        edits.retain(|fix| !self.failed.contains(fix) && self.draft.can_take(&self.source, fix));
        let mut batch = Fix::compatible(edits);
        // From the end, so that the failed ones mostly lie behind an edit, and all move alike.
        if self.is_wary { batch.pop().into_iter().collect() } else { batch }
    }

    fn settle(&mut self, batch: Vec<Fix>, tried: Draft, source: Option<Arc<Source>>, findings: Vec<Finding>) {
        match (source, &batch[..]) {
            (Some(source), _) if findings.len() + batch.len() <= self.findings.len() => {
                let shift = (source.text.len() as u32).wrapping_sub(self.source.text.len() as u32);
                for Fix { span, .. } in self.failed.iter_mut().filter(|it| it.span.start >= batch[0].span.end) {
                    (span.start, span.end) = (span.start.wrapping_add(shift), span.end.wrapping_add(shift));
                }
                self.removed += self.findings.len() - findings.len();
                (self.draft, self.source, self.findings) = (tried, source, findings);
            }
            (_, [_]) => self.failed.extend(batch),
            _ => self.is_wary = true,
        }
    }
}

/// The files of `reports` that `mode` improves. Nothing is written, and `session` forgets the texts again.
/// `check` gives the findings of the files that it is asked about.
pub(crate) fn repair<'r>(
    session: &Session,
    reports: impl Iterator<Item = &'r Report>,
    mode: Mode,
    check: impl Fn(&BTreeSet<&Path>) -> Result<Run, String>,
) -> Result<Vec<Repair>, String> {
    let start = |Report { source, findings, .. }: &Report| {
        let draft = (!mode.edits(source, findings).is_empty()).then(|| Draft::read(source))??;
        let (source, findings) = (Arc::clone(source), findings.clone());
        Some(Repair { draft, removed: 0, source, findings, is_wary: false, failed: Vec::new() })
    };
    let mut repairs: Vec<_> = parallel::with_deep_stack(|| reports.filter_map(start).collect());
    for _ in 0..ROUNDS {
        let batches: Vec<_> = parallel::with_deep_stack(|| repairs.iter().map(|it| it.next_batch(mode)).collect());
        if batches.iter().all(Vec::is_empty) {
            break;
        }
        let drafts: Vec<_> = repairs.iter().zip(&batches).map(|(it, batch)| it.draft.with(&it.source, batch)).collect();
        session.reload(&BTreeSet::new());
        parallel::with_deep_stack(|| {
            drafts.iter().for_each(|it| drop(session.store.overlay(&it.path, it.new.clone())))
        });
        let edited = drafts.iter().zip(&batches).filter(|(_, batch)| !batch.is_empty());
        let run = check(&edited.map(|(draft, _)| draft.path.as_path()).collect())?;
        for ((repair, batch), draft) in repairs.iter_mut().zip(batches).zip(drafts).filter(|it| !it.0.1.is_empty()) {
            let has_crashed = run.crashes.iter().any(|(path, _)| *path == draft.path);
            let file = session.store.load(&draft.path).filter(|file| !file.is_broken && !has_crashed);
            let report = run.reports.iter().find(|report| report.source.path == draft.path);
            let findings = report.map(|report| report.findings.clone()).unwrap_or_default();
            repair.settle(batch, draft, file.map(|file| Arc::clone(&file.source)), findings);
        }
    }
    if !repairs.is_empty() {
        session.reload(&repairs.iter().map(|repair| repair.draft.path.clone()).collect());
    }
    repairs.retain(|repair| repair.removed > 0);
    Ok(repairs)
}
