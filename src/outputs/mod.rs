//! The verdict on each output of a project: what a rebuild or `nix flake check --no-build` would say, and more.
//!
//! [`entry`] finds the outputs, and [`demand`] forces of each what Nix would. The [evaluator](crate::eval) runs the sources
//! as they are, and goes on after a fault. Afterwards [`blame`] finds the project's line for each fault and warning, by the
//! call stack and by [running code again](trace) to see what it read; [`wording`] makes the finding.

mod attempt;
mod batch;
mod blame;
pub(crate) mod by_name;
mod demand;
mod entry;
mod gaps;
pub(crate) mod inspect;
mod modules;
mod packages;
mod refusals;
mod reuse;
mod switched;
mod trace;
mod value;
mod warnings;
mod wording;

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use entry::Start;
pub(crate) use gaps::describe as describe_gap;
pub(crate) use packages::Contribution;
pub(crate) use refusals::CONFLICT_ADVICE;
pub(crate) use refusals::refused_by_lib;
pub(crate) use switched::Host;
pub(crate) use value::{Answer, Asked, NoValue, value};
pub(crate) use wording::describe;

use crate::diagnostic::{Finding, Fix, Reach, Rule, Severity, Span};
use crate::eval::{Hook, Purpose, Reusable, Rules, World};
use crate::ir::{ExprId, File};
use crate::parallel;
use crate::reads::digest;
use crate::sources::Sources;
use crate::sources::files::{Files, summary};

/// What one job may come to need. A desktop with a home takes a third of it.
const BYTES_PER_JOB: u64 = 3 << 29;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Nix would give its derivation.
    Evaluates,
    Fails,
    /// No fault was met, but a part could not be worked out.
    Unknown,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Output {
    pub name: String,
    pub verdict: Verdict,
    /// The first reason why it does not evaluate.
    pub reason: Option<String>,
    /// Its own `meta` says that it is not for this system.
    pub is_excluded: bool,
}

/// A finding of this stage, in a form that the cache can keep.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Found {
    pub path: PathBuf,
    pub span: Span,
    pub rule: Rule,
    pub severity: Severity,
    pub message: String,
    labels: Vec<(PathBuf, Span, String)>,
    help: Vec<String>,
    fix: Option<Fix>,
    /// The whole expression, of which `span` may be the name or the head.
    pub whole: Span,
    /// Whether it stands at an output, for want of a line that causes it.
    pub is_at_output: bool,
    /// Further code of the project that has a part in the fault. The first stage may have reported it there.
    pub involved: Vec<(PathBuf, Span)>,
    /// The outputs that it concerns.
    outputs: Vec<String>,
    /// Whether it was met in a module that nixty has switched on.
    is_switched_off: bool,
}

/// Outputs that were evaluated together.
#[derive(Default, Serialize, Deserialize)]
struct Evaluated {
    outputs: Vec<Output>,
    found: Vec<Found>,
    /// The project's Nix files that they read.
    read: BTreeSet<PathBuf>,
    has_machine: bool,
    /// The other Nix files that they read, in that order.
    #[serde(skip)]
    upstream: Vec<PathBuf>,
}

#[derive(Default)]
pub(crate) struct Verdicts {
    pub outputs: Vec<Output>,
    pub found: Vec<Found>,
    /// The project's Nix files that they read.
    pub read: BTreeSet<PathBuf>,
    /// What was left out to save time, a sentence each.
    pub left_out: Vec<String>,
}

/// A project, as far as evaluation needs to know it.
#[derive(Clone)]
pub(crate) struct Subject {
    pub root: PathBuf,
    pub files: Arc<dyn Files>,
    pub sources: Arc<Sources>,
    pub reusable: Option<Arc<Reusable>>,
}

/// Which outputs are wanted.
#[derive(Clone, Copy, Default)]
pub(crate) struct Selection<'s> {
    /// Names, or their first parts. If there are none, all outputs are.
    pub names: &'s [String],
    /// Only those that read one of these files.
    pub readers_of: Option<&'s BTreeSet<&'s Path>>,
}

struct Ownership {
    root: PathBuf,
    /// Sources that lie inside the project, but are not its own code.
    vendored: Vec<PathBuf>,
    /// A result that rests on it could not be cached.
    shows_environment: bool,
}

impl Rules for Ownership {
    fn is_own(&self, path: &Path) -> bool {
        path.starts_with(&self.root) && !self.vendored.iter().any(|tree| path.starts_with(tree))
    }

    fn variable(&self, name: &OsStr) -> Option<OsString> {
        self.shows_environment.then(|| std::env::var_os(name).unwrap_or_default())
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        let others = modules::loading_hook(file).into_iter().chain(reuse::sealing_hook(file));
        modules::assertion_hooks(file).into_iter().chain(others).collect()
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(match self {
            Self::Evaluates => "evaluates",
            Self::Fails => "fails",
            Self::Unknown => "unknown",
        })
    }
}

impl Selection<'_> {
    /// Whether the output `name`, or one below it, is wanted.
    fn has(&self, name: &str) -> bool {
        self.names.is_empty() || self.names.iter().any(|wanted| are_related(name, wanted))
    }
}

/// Whether one of the two names of outputs is the other, or lies below it.
pub(crate) fn are_related(left: &str, right: &str) -> bool {
    let is_within = |inner: &str, outer: &str| {
        inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', ':']))
    };
    is_within(left, right) || is_within(right, left)
}

impl Subject {
    pub fn new(root: &Path, files: &Arc<dyn Files>, sources: &Arc<Sources>) -> Self {
        Self { root: root.to_owned(), files: Arc::clone(files), sources: Arc::clone(sources), reusable: None }
    }

    pub fn starts(&self) -> Vec<Start> {
        Start::all(self).into_iter().map(|target| target.start).collect()
    }

    pub fn world(&self, purpose: Purpose, is_pure: bool) -> World {
        let trees = self.sources.trees().iter().chain(self.sources.nixpkgs.as_ref().map(|(tree, _)| tree));
        let vendored = trees.filter(|tree| tree.starts_with(&self.root) && **tree != self.root).cloned().collect();
        let rules =
            Arc::new(Ownership { root: self.root.clone(), vendored, shows_environment: purpose == Purpose::Value });
        let world = World::new(Arc::clone(&self.files), Arc::clone(&self.sources), rules);
        World { purpose, is_pure, reusable: self.reusable.clone(), ..world }
    }

    /// `on_progress` is told how many batches are done, and how many there are.
    pub fn verdicts(&self, selection: Selection, on_progress: &(dyn Fn(usize, usize) + Sync)) -> Verdicts {
        let (files, key) = (&*self.files, digest(&(&self.root, &*self.sources, selection.names)));
        let (mut batches, listing) =
            summary(files, ("outputs", key), || parallel::with_deep_stack(|| batch::plan(self, selection)));
        let is_partial = |asked: &BTreeSet<&Path>| files.tree(&self.root).iter().any(|path| !asked.contains(&**path));
        let mut left_out = Vec::new();
        if selection.names.is_empty()
            && batches.iter().any(|batch| batch.is_by_chance)
            && selection.readers_of.is_some_and(is_partial)
        {
            let systems = batches.extract_if(.., |batch| batch.is_by_chance).count();
            left_out.push(format!(
                "systems that only a library's list names were left out ({systems}); a check of all files evaluates them"
            ));
        }
        let done = std::sync::atomic::AtomicUsize::new(0);
        let has_fleet = batches.iter().any(batch::Batch::is_of_fleet);
        let jobs =
            files.jobs().min(parallel::jobs_within_memory(if has_fleet { 4 * BYTES_PER_JOB } else { BYTES_PER_JOB }));
        on_progress(0, batches.len());
        let evaluated = parallel::map(jobs, &batches, |batch| {
            let evaluate = || match batches.len() < jobs {
                true => self.reading_ahead((key, batch), || batch.evaluate(self, selection)),
                false => batch.evaluate(self, selection),
            };
            let evaluated = summary(files, ("verdicts", key, batch), evaluate);
            on_progress(1 + done.fetch_add(1, std::sync::atomic::Ordering::Relaxed), batches.len());
            evaluated
        });
        let is_wanted = |batch: &Evaluated| {
            selection.readers_of.is_none_or(|files| batch.read.iter().any(|path| files.contains(&**path)))
        };
        let batches: Vec<_> = [listing].into_iter().chain(evaluated).collect();
        let is_read = |path: &Path| batches.iter().any(|batch| batch.read.contains(path));
        let asked = selection.readers_of.filter(|_| selection.names.is_empty());
        let unread: Vec<_> = asked.into_iter().flatten().copied().filter(|path| !is_read(path)).collect();
        let machines: Vec<_> = batches.iter().filter(|batch| batch.has_machine).collect();
        let (switched_on, untried) = asked.map(|asked| self.switched_on(asked, &machines, jobs)).unwrap_or_default();
        left_out.extend((untried > 0).then(|| {
            format!("modules for others were not switched on ({untried}); a check of up to 16 files tries each of them")
        }));
        let others = self.guesses(&unread).into_iter().chain([switched_on]);
        Verdicts { left_out, ..Verdicts::of(batches.into_iter().filter(is_wanted).chain(others)) }
    }

    /// Does `work`, while an idle thread loads the files that it has needed the last time.
    fn reading_ahead(&self, key: impl std::hash::Hash, work: impl Fn() -> Evaluated) -> Evaluated {
        let mut evaluated = Evaluated::default();
        self.files.anticipating(digest(&key), &mut || {
            evaluated = work();
            std::mem::take(&mut evaluated.upstream)
        });
        evaluated
    }
}

impl Verdicts {
    /// One finding for each fault, however many outputs have it.
    fn of(batches: impl Iterator<Item = Evaluated>) -> Self {
        let (mut outputs, mut read, mut by_identity) = (Vec::new(), BTreeSet::new(), BTreeMap::<_, Found>::new());
        for batch in batches {
            outputs.extend(batch.outputs);
            read.extend(batch.read);
            for mut found in batch.found {
                match by_identity.get_mut(&found.identity()) {
                    Some(known) => {
                        if found.severity > known.severity {
                            std::mem::swap(known, &mut found);
                        }
                        known.outputs.extend(found.outputs);
                    }
                    None => _ = by_identity.insert(found.identity(), found),
                }
            }
        }
        let mut found: Vec<_> = by_identity.into_values().collect();
        for found in &mut found {
            found.outputs.sort();
            found.outputs.dedup();
        }
        Self { outputs, found, read, left_out: Vec::new() }
    }
}

impl Found {
    /// One that has no place in `path` yet.
    fn new(path: PathBuf, rule: Rule, severity: Severity, message: String) -> Self {
        let (span, whole, labels, help, fix, involved, outputs, is_switched_off) = Default::default();
        let is_at_output = true;
        Self {
            path,
            span,
            rule,
            severity,
            message,
            labels,
            help,
            fix,
            whole,
            is_at_output,
            involved,
            outputs,
            is_switched_off,
        }
    }

    fn past_limit(file: &Path, message: String, remedy: &str) -> Self {
        Self {
            help: vec![remedy.to_owned()],
            ..Self::new(file.to_owned(), Rule::NotChecked, Severity::Warning, message)
        }
    }

    /// One line may bring several warnings, and fail several assertions. A gap stands once, wherever it shows.
    fn identity(&self) -> (Rule, Option<(PathBuf, Span)>, Option<String>) {
        let is_told_by_message =
            matches!(self.rule, Rule::NotChecked | Rule::EvaluationWarning | Rule::FailedAssertion);
        let place = (self.rule != Rule::NotChecked).then(|| (self.path.clone(), self.span));
        (self.rule, place, is_told_by_message.then(|| self.message.clone()))
    }

    /// A sentence on the outputs that it concerns.
    pub fn consequence(&self) -> Option<String> {
        const NAMED: usize = 3;
        let verb = match self.rule {
            Rule::EvaluationWarning | Rule::RenamedOption => return None,
            Rule::NotChecked => "this leaves open the verdict on",
            _ => "this breaks",
        };
        let more =
            self.outputs.len().checked_sub(NAMED).filter(|&more| more > 0).map(|more| format!(" and {more} more"));
        let names = self.outputs.get(..NAMED).unwrap_or(&self.outputs);
        (!names.is_empty()).then(|| format!("{verb} `{}`{}", names.join("`, `"), more.unwrap_or_default()))
    }

    pub fn finding(&self, files: &dyn Files) -> Finding {
        let finding = Finding::error(self.rule, self.span, &self.message).with_severity(self.severity);
        let labels = self.labels.iter().filter_map(|(path, span, text)| Some((files.load(path)?, *span, text)));
        let finding = labels.fold(finding, |finding, (file, span, text)| finding.with_label(&file.source, span, text));
        let help: Vec<_> = self.help.iter().cloned().chain(self.consequence()).collect();
        Finding {
            help: (!help.is_empty()).then(|| help.join("\n")),
            fix: self.fix.clone(),
            reach: (self.rule != Rule::NotChecked && !self.outputs.is_empty())
                .then_some(Reach::Now)
                .or(self.is_switched_off.then_some(Reach::SwitchedOff)),
            ..finding
        }
    }
}
