//! Checking many files.

use std::cell::LazyCell;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashSet;

use super::contribution::Focus;
use super::links;
use super::paths::{relative, without_linked_folders};
use super::recall::{Checked, Recall};
use super::session::{Project, Session};
use super::walk::Listing;
use crate::analysis::Workspace;
use crate::check::Stats;
use crate::diagnostic::{Finding, Rule, Severity, Source};
use crate::ir::File;
use crate::lower;
use crate::parallel::{self, lock};
use crate::reads::{self, Digest, Reads, digest};
use crate::sources::Origin;

/// One file in this many may stay stale in the cache. To check those again takes less than to write all findings anew.
const STALE_SHARE: usize = 1000;

/// This many files are lowered, and then checked, so that the code for each step stays in the processor's cache.
const BATCH: usize = 32;
/// Batches are smaller where the threads would otherwise get fewer than this many.
const BATCHES_PER_JOB: usize = 64;

/// The files to check, sorted, each with its project.
pub struct Plan<'s> {
    pub(super) session: &'s Session,
    pub files: Vec<(PathBuf, Arc<Project>)>,
    /// What is not read as code, such as a folder that cannot be read or a link that is not followed.
    pub skipped: Vec<Report>,
    /// The places so far at which an annotation is taken on trust, whether or not that rule is on.
    pub(crate) unchecked: AtomicUsize,
    /// Of the paths that were asked for. The cache keeps the findings under it.
    pub(super) subject: Digest,
    pub(super) focus: Focus,
}

/// A file that waits for its check.
struct Task<'p> {
    path: &'p Path,
    project: &'p Project,
    /// In a run over several projects, it takes the place of the project's own. Each check takes its share away, so what
    /// was worked out for a project is freed with its last file.
    workspace: Mutex<Option<Arc<Workspace>>>,
}

impl<'p> Task<'p> {
    /// In `files`, those of one project stand together.
    fn for_each(files: &[&'p (PathBuf, Arc<Project>)]) -> Vec<Self> {
        let groups = files.chunk_by(|(_, left), (_, right)| Arc::ptr_eq(&left.workspace, &right.workspace));
        let tasks = groups.flat_map(|group| {
            let workspace = (group.len() < files.len()).then(|| Arc::new(group[0].1.workspace.anew()));
            group.iter().map(move |(path, project)| Self { path, project, workspace: workspace.clone().into() })
        });
        tasks.collect()
    }
}

/// A file of a batch, after the first of its two steps.
enum Started {
    Recalled(Checked),
    /// With what was read for that.
    Lowered(Arc<File>, Option<Arc<Reads>>),
}

/// The findings of one file.
#[derive(Clone)]
pub struct Report {
    pub source: Arc<Source>,
    pub findings: Vec<Finding>,
    pub(super) project: Arc<Project>,
}

#[derive(Default)]
pub struct Run {
    /// For the files that have findings, sorted by path.
    pub reports: Vec<Report>,
    /// Files whose check panicked, with the message.
    pub crashes: Vec<(PathBuf, String)>,
    pub totals: Totals,
    pub(crate) outputs: Vec<crate::outputs::Output>,
    /// What the second stage has left out to save time, a sentence each.
    pub(super) left_out: BTreeSet<String>,
    pub(super) read_by_outputs: std::collections::BTreeSet<PathBuf>,
}

/// The [`Stats`] of all files.
#[derive(Default)]
pub struct Totals {
    pub expressions: u64,
    pub known: u64,
    pub out_of_budget: Vec<PathBuf>,
}

impl<'s> Plan<'s> {
    /// Covers the files and trees at `paths`.
    pub fn new(session: &'s Session, paths: &[PathBuf]) -> Result<Self, String> {
        let listing = list(session, paths)?;
        let subject = digest(&BTreeSet::from_iter(paths.iter().map(|path| session.absolute(path))));
        let files = listing.files.into_iter().map(|file| {
            let project = session.project_in(&file.place, &file.path)?;
            Ok((file.path, project))
        });
        let files = files.collect::<Result<_, String>>()?;
        let skipped = listing.skipped.into_iter().map(|(entry, finding)| {
            let project = session.project_in(&entry.place, &entry.path)?;
            Ok(Report::of_unread(entry.path, finding, project))
        });
        let skipped = skipped.collect::<Result<_, String>>()?;
        let mut plan = Self { session, files, skipped, unchecked: 0.into(), subject, focus: Focus::default() };
        plan.focus_on(paths.iter().map(|path| without_linked_folders(session.absolute(path), session.cwd())));
        Ok(plan)
    }

    /// The files that `paths` stand for.
    pub(crate) fn files_among(&self, paths: &[PathBuf]) -> Result<FxHashSet<PathBuf>, String> {
        let listing = list(self.session, paths)?;
        let skipped = listing.skipped.into_iter().map(|(entry, _)| entry);
        Ok(listing.files.into_iter().chain(skipped).map(|entry| entry.path).collect())
    }

    /// Covers `text` as the content of the file at `path`.
    pub fn for_text(session: &'s Session, path: &Path, text: Vec<u8>) -> Result<Self, String> {
        let path = session.absolute(path);
        let mut files = Vec::new();
        if !session.excludes(&path)? {
            parallel::with_deep_stack(|| session.store.overlay(&path, text));
            files.push((path.clone(), session.project_of(&path)?));
        }
        let (subject, focus) = (digest(&path), Focus::default());
        let mut plan = Self { session, files, skipped: Vec::new(), unchecked: 0.into(), subject, focus };
        plan.focus_on([path]);
        Ok(plan)
    }

    /// Each nixpkgs that is in use, and `None` if a project has none.
    pub fn nixpkgs(&self) -> BTreeSet<Option<&(PathBuf, Origin)>> {
        self.by_project().map(|(project, _)| project.nixpkgs.as_ref()).collect()
    }

    /// Why some checks are weaker than they could be, a sentence each.
    pub(crate) fn gaps(&self, run: &Run) -> Vec<String> {
        /// A repository of templates has a flake in each.
        const MAX_PROJECTS: usize = 3;
        let has_all_verdicts = !run.outputs.is_empty()
            && run.outputs.iter().all(|output| output.verdict != crate::outputs::Verdict::Unknown);
        let has_what_it_needs = self.session.store.finder.is_collecting() || has_all_verdicts;
        let mut projects: Vec<_> = self.by_project().map(|(project, _)| project).collect();
        projects.retain(|project| project.sources.relevant_gaps(has_what_it_needs).next().is_some());
        projects.sort_by_key(|project| &project.root);
        projects.dedup_by_key(|project| &project.root);
        let mut gaps = Vec::new();
        for project in projects.iter().take(MAX_PROJECTS) {
            let folder = relative(&project.root, self.session.cwd());
            let place =
                if project.root == self.session.cwd() { String::new() } else { format!("{}: ", folder.display()) };
            gaps.extend(project.sources.relevant_gaps(has_what_it_needs).map(|gap| format!("{place}{gap}")));
        }
        let others = projects.len().saturating_sub(MAX_PROJECTS);
        gaps.extend((others > 0).then(|| format!("and so on, in {others} more of the checked projects")));
        gaps.extend(run.left_out.iter().cloned());
        gaps
    }

    /// Runs of files that share a project. A project has several if another lies within it.
    pub(super) fn by_project(&self) -> impl Iterator<Item = (&Project, impl Iterator<Item = &Path>)> {
        let runs = self.files.chunk_by(|(_, left), (_, right)| Arc::ptr_eq(left, right));
        runs.map(|files| (&*files[0].1, files.iter().map(|(path, _)| path.as_path())))
    }

    /// Both stages. `on_checked` is called after each file of the first.
    pub fn run(&self, on_checked: impl Fn() + Sync) -> Run {
        self.run_stages(on_checked, |_| {}, |_, _| {})
    }

    /// Checks every file, and calls `on_checked` after each.
    pub(super) fn check_types(&self, on_checked: impl Fn() + Sync) -> Run {
        // A file mostly calls files that lie deeper than itself. Going upwards, it finds their headers recorded.
        let depth = |path: &Path| memchr::memchr_iter(b'/', path.as_os_str().as_encoded_bytes()).count();
        let mut queue: Vec<_> = self.files.iter().collect();
        // A folder's entry goes before its siblings, which it may import and so leave in the store.
        let is_entry = |path: &Path| path.ends_with("default.nix") || path.ends_with("package.nix");
        queue.sort_by_cached_key(|(path, project)| {
            (project.root.as_os_str(), project.folder.as_os_str(), Reverse(depth(path)), !is_entry(path))
        });
        let tasks = Task::for_each(&queue);
        let store = &self.session.store;
        let cache = store.cache().filter(|_| store.is_noting());
        let recall = cache.and_then(|cache| Recall::read(cache, self.subject)).unwrap_or_default();
        let jobs = self.session.options.jobs;
        let batches = Vec::from_iter(tasks.chunks((tasks.len() / jobs.max(1) / BATCHES_PER_JOB).clamp(1, BATCH)));
        let results = parallel::map(jobs, &batches, |batch| self.check_batch(batch, &recall, &on_checked));
        let mut results: Vec<_> = results.into_iter().flatten().collect();
        let checked_anew = results.iter().flatten().filter(|(_, is_new)| *is_new).count();
        let is_worth_writing = checked_anew > results.len() / STALE_SHARE && results.iter().all(Result::is_ok);
        if let Some(cache) = cache.filter(|_| is_worth_writing) {
            let each: Vec<_> = results
                .iter()
                .flatten()
                .filter(|(_, is_new)| *is_new)
                .filter_map(|(checked, _)| checked.reads.clone())
                .collect();
            let everything = LazyCell::new(|| self.joined(each));
            let files = queue.iter().zip(results.iter_mut().flatten()).map(|((path, project), (checked, is_new))| {
                // Outside nixpkgs a file's check rests on its whole project anyway.
                if *is_new && !project.is_in_nixpkgs() {
                    checked.reads = Some(Arc::clone(&everything));
                }
                (path.as_path(), &**project, &*checked)
            });
            parallel::with_deep_stack(|| Recall::write(cache, self.subject, files));
        }

        let mut run = Run::default();
        run.reports.extend(self.skipped.iter().filter(|report| !report.findings.is_empty()).cloned());
        for ((path, project), result) in queue.into_iter().zip(results) {
            match result {
                Ok((Checked { findings, stats, unchecked, .. }, _)) => {
                    self.unchecked.fetch_add(unchecked, Ordering::Relaxed);
                    let report = |(source, findings)| Report { source, findings, project: Arc::clone(project) };
                    run.reports.extend(findings.map(report));
                    run.totals.add(path, stats);
                }
                Err(message) => run.crashes.push((path.clone(), message)),
            }
        }
        run.reports.sort_by(|left, right| left.source.path.as_os_str().cmp(right.source.path.as_os_str()));
        run.crashes.sort();
        run.totals.out_of_budget.sort();
        run
    }

    /// For each file: its result and whether that is new, or the message with which it panicked.
    fn check_batch(
        &self,
        batch: &[Task],
        recall: &Recall,
        on_checked: impl Fn(),
    ) -> Vec<Result<(Checked, bool), String>> {
        let store = &self.session.store;
        let start = |path: &Path, project: &Project| match recall.get(path, project, store) {
            Some(checked) => Started::Recalled(checked),
            None => {
                let (file, own) = reads::record(|| store.lend(path));
                Started::Lowered(file, own)
            }
        };
        let started: Vec<_> = batch.iter().map(|task| parallel::catch(|| start(task.path, task.project))).collect();
        let finished = batch.iter().zip(started).map(|(task, started)| {
            let passing = lock(&task.workspace).take();
            let workspace = passing.as_deref().unwrap_or(&task.project.workspace);
            match started? {
                Started::Recalled(checked) => Ok((checked, false)),
                Started::Lowered(file, own) => {
                    parallel::catch(|| (self.check(file, own, task.project, workspace), true))
                }
            }
        });
        finished.inspect(|_| on_checked()).collect()
    }

    /// `own` is what was read for the file itself.
    fn check(&self, file: Arc<File>, own: Option<Arc<Reads>>, project: &Project, workspace: &Workspace) -> Checked {
        let ((source, outcome, unchecked), others) = reads::record(|| {
            let outcome = match self.files.len() < self.session.options.jobs {
                true => parallel::with_aid(|| workspace.read_ahead(&file), || workspace.check(&file)),
                false => workspace.check(&file),
            };
            let unchecked = outcome.findings.iter().filter(|it| it.rule == Rule::UncheckedAnnotation).count();
            (Arc::clone(&file.source), project.as_configured(&file, outcome), unchecked)
        });
        // The file itself comes first, as it is the likeliest to change.
        let parts: Vec<_> = own.into_iter().chain(others).collect();
        let reads = (!parts.is_empty()).then(|| Reads::new(None, parts));
        let findings = (!outcome.findings.is_empty()).then_some((source, outcome.findings));
        Checked { findings, stats: outcome.stats, unchecked, reads }
    }

    /// All facts in `each`. What lies in the projects comes first, as it is the likeliest to change.
    fn joined(&self, each: Vec<Arc<Reads>>) -> Arc<Reads> {
        let roots: FxHashSet<_> = self.by_project().map(|(project, _)| project.root.as_os_str()).collect();
        let is_in_root = |path: &Path| path.ancestors().any(|folder| roots.contains(folder.as_os_str()));
        let is_own = |reads: &Arc<Reads>| reads.fact.iter().any(|fact| is_in_root(&fact.path));
        let (own, others): (Vec<_>, Vec<_>) = Reads::new(None, each).leaves().into_iter().cloned().partition(is_own);
        Reads::new(None, [own, others].concat())
    }
}

fn list(session: &Session, paths: &[PathBuf]) -> Result<Listing, String> {
    let locate = |path: &PathBuf| {
        let absolute = session.absolute(path);
        absolute.symlink_metadata().map_err(|error| format!("{}: {error}", path.display()))?;
        let real = without_linked_folders(absolute.clone(), session.cwd());
        if real != absolute {
            links::check_named(&absolute, &session.store.layout)?;
        }
        Ok(real)
    };
    let paths = paths.iter().map(locate).collect::<Result<BTreeSet<_>, String>>()?;
    Listing::of(&Vec::from_iter(paths), &session.store.layout, session.options.jobs, |link| {
        session.root_of(&link.place, &link.path)
    })
}

/// The files that a [`Plan`] for `paths` would cover, without opening their projects.
pub fn nix_files(session: &Session, paths: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    Ok(list(session, paths)?.files.into_iter().map(|file| file.path).collect())
}

impl Report {
    /// For what is not read as code. It has no finding if the rule is off.
    pub(super) fn of_unread(path: PathBuf, finding: Finding, project: Arc<Project>) -> Self {
        let file = lower::refused(path, finding);
        Self { findings: project.check(&file).findings, source: file.source, project }
    }
}

impl Run {
    pub fn findings(&self) -> impl Iterator<Item = (&Arc<Source>, &Finding)> {
        self.reports.iter().flat_map(|report| report.findings.iter().map(|finding| (&report.source, finding)))
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.findings().filter(|(_, finding)| finding.severity == severity).count()
    }
}

impl Totals {
    fn add(&mut self, path: &Path, stats: Stats) {
        self.expressions += stats.expressions;
        self.known += stats.known;
        self.out_of_budget.extend(stats.out_of_budget.then(|| path.to_owned()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::Options;

    #[test]
    fn a_project_is_freed_with_its_last_file() {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in [("nixty.toml", ""), ("a.nix", "1"), ("b.nix", "1")] {
            for folder in ["one", "two"].map(|folder| root.path().join(folder)) {
                std::fs::create_dir_all(&folder).unwrap();
                std::fs::write(folder.join(name), text).unwrap();
            }
        }
        let session = Session::new(Options { cwd: root.path().to_owned(), ..Options::default() }).unwrap();
        let plan = Plan::new(&session, &[".".into()]).unwrap();
        let tasks = Task::for_each(&Vec::from_iter(&plan.files));
        let first = Arc::downgrade(lock(&tasks[0].workspace).as_ref().unwrap());
        let is_kept = tasks.chunks(1).map(|batch| {
            plan.check_batch(batch, &Recall::default(), || {});
            first.upgrade().is_some()
        });
        assert_eq!(Vec::from_iter(is_kept), [true, false, false, false]);
    }
}
