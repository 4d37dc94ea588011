//! The findings that an earlier commit had too, so that only new ones are reported.
//!
//! A file's findings do not depend on which files are checked with it. So of the earlier commit only those files are
//! checked that have findings now, and those from which such code may have moved.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::baseline::line_text;
use super::paths::folder_of;
use super::run::{Plan, Report, Run};
use super::session::Session;
use crate::diagnostic::{Finding, Reach, Rule, Severity, Source, Span};
use crate::sources::{Snapshot, disk};

pub(crate) struct Since {
    pub(super) snapshot: Arc<Snapshot>,
}

/// Findings of a run, by file.
pub(crate) struct Inherited(FxHashSet<(PathBuf, Span, Rule, String)>);

/// What two findings must share to be the same one, beyond their rule, severity and message.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    FileAndLine,
    /// The line has been edited.
    File,
    /// The file has been renamed, or the code has moved to another.
    Line,
}

type Key<'r> = (Rule, (Severity, bool), &'r str, Option<&'r Path>, Option<String>);

impl Since {
    /// The last commit that `revision` and `HEAD` have in common, in the repository that holds `paths`.
    pub fn revision(revision: &str, session: &Session, paths: &[PathBuf]) -> Result<Self, String> {
        let paths: Vec<_> = paths.iter().filter_map(|path| disk::resolve(&session.absolute(path))).collect();
        let folder = paths.first().map_or(session.cwd(), |path| if path.is_dir() { path } else { folder_of(path) });
        let snapshot = Snapshot::at(revision, folder)?;
        match paths.iter().find(|path| !path.starts_with(&snapshot.top)) {
            Some(path) => Err(format!("{} is not in the repository {}", path.display(), snapshot.top.display())),
            None => Ok(Self { snapshot: Arc::new(snapshot) }),
        }
    }

    /// A session that sees the commit. A folder stands for an input of the project of `file` only if that is absent there,
    /// so that another version of an input shows as a change.
    pub fn with_locked_inputs(&self, session: &Session, file: &Path) -> Result<Session, String> {
        let locked = session.at(Arc::clone(&self.snapshot)).keeping_inputs(|_| false).project_of(file)?;
        let is_at_hand = |name: &str| locked.sources.nodes.iter().any(|node| node.name == name && node.tree.is_some());
        Ok(session.at(Arc::clone(&self.snapshot)).keeping_inputs(|name| !is_at_hand(name)))
    }

    /// The findings of `run` that the commit had, in files that `may_inherit`. Each earlier one stands for at most one.
    pub fn inherited(&self, plan: &Plan, run: &Run, may_inherit: impl Fn(&Path) -> bool) -> Inherited {
        if !run.reports.iter().any(|report| may_inherit(&report.source.path)) {
            return Inherited(FxHashSet::default());
        }
        let earlier = self.check_earlier(plan, run);
        let (mut old, mut new): (Vec<_>, Vec<_>) = (earlier.findings().collect(), run.findings().collect());
        let mut inherited = FxHashSet::default();
        for likeness in [Likeness::FileAndLine, Likeness::File, Likeness::Line] {
            let mut unmatched: FxHashMap<_, Vec<_>> = FxHashMap::default();
            for (source, finding) in old {
                unmatched.entry(self.key(likeness, source, finding)).or_default().push((source, finding));
            }
            new.retain(|&(source, finding)| {
                let twin = unmatched.get_mut(&self.key(likeness, source, finding)).and_then(Vec::pop);
                inherited.extend(twin.map(|_| identity(source, finding)));
                twin.is_none()
            });
            old = unmatched.into_values().flatten().collect();
        }
        // A link that is not followed was not followed then either.
        let links = plan.skipped.iter().filter(|report| report.source.path.is_symlink());
        for Report { source, findings, .. } in links.filter(|report| !self.snapshot.has_changed(&report.source.path)) {
            inherited.extend(findings.iter().map(|finding| identity(source, finding)));
        }
        inherited.retain(|(path, ..)| may_inherit(path));
        Inherited(inherited)
    }

    fn key<'r>(&self, likeness: Likeness, source: &'r Source, finding: &'r Finding) -> Key<'r> {
        let may_have_moved = likeness == Likeness::Line && self.snapshot.has_changed(&source.path);
        let file = (!may_have_moved).then_some(source.path.as_path());
        let is_edited = likeness == Likeness::File && self.snapshot.has_changed(&source.path);
        let gravity = (finding.severity, finding.reach == Some(Reach::Now));
        (finding.rule, gravity, &finding.message, file, (!is_edited).then(|| line_text(source, finding)))
    }

    fn check_earlier(&self, plan: &Plan, run: &Run) -> Run {
        let mut paths: BTreeSet<_> = run.reports.iter().map(|report| report.source.path.as_path()).collect();
        paths.retain(|path| !path.is_symlink() || !path.exists());
        if paths.iter().any(|path| self.snapshot.has_changed(path)) {
            paths.extend(self.snapshot.changed_files().filter(|path| path.extension().is_some_and(|it| it == "nix")));
        }
        paths.extend(plan.focus.files.iter().map(PathBuf::as_path));
        let session = plan.session.at(Arc::clone(&self.snapshot));
        let paths = paths.into_iter().filter(|path| self.snapshot.size(path).is_some());
        // A file that cannot be checked there had no findings to inherit.
        let files = paths.filter_map(|path| Some((path.to_owned(), session.project_of(path).ok()?))).collect();
        let mut focus = plan.focus.clone();
        focus.users.retain(|path| run.reports.iter().any(|report| report.source.path == *path));
        Plan { session: &session, files, skipped: Vec::new(), unchecked: 0.into(), subject: 0, focus }.run(|| {})
    }
}

fn identity(source: &Source, finding: &Finding) -> (PathBuf, Span, Rule, String) {
    (source.path.clone(), finding.span, finding.rule, finding.message.clone())
}

impl Inherited {
    /// Removes them from `run`, and counts those that it still had.
    pub fn subtract(&self, run: &mut Run) -> usize {
        let before = run.findings().count();
        for report in &mut run.reports {
            report.findings.retain(|finding| !self.0.contains(&identity(&report.source, finding)));
        }
        run.reports.retain(|report| !report.findings.is_empty());
        before - run.findings().count()
    }
}
