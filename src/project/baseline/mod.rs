//! Findings that a project has put up with, so that only new ones are reported.
//!
//! A finding is known by its file, its rule and the text of its line, so it stays known when lines move.
//! One that has grown graver is new.

mod gravity;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use self::gravity::Gravity;
use super::boundary::{leads_out, quoting_nothing_outside};
use super::paths::{folder_of, read_text, relative, without_bom};
use super::run::{Plan, Run};
use super::save::save;
use super::session::{Project, find_in_repository, is_repository};
use crate::diagnostic::{Finding, Rule, Source, Span};
use crate::outputs::Verdict;
use crate::parallel;
use crate::sources::disk;

const FILE_NAME: &str = "nixty-baseline.json";

/// The format that this build writes.
const VERSION: u64 = 2;

/// How much of a line is kept. A longer one is kept from the finding on.
const MAX_TEXT_BYTES: usize = 200;

/// How many findings there are of each gravity.
type Counts = BTreeMap<Gravity, usize>;

/// Those of one file: by rule code, then by the line's text.
type Entries<Count = Counts> = BTreeMap<String, BTreeMap<String, Count>>;

/// The content of one baseline file. Version 1 has a bare number for `Count`.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored<Count> {
    version: u64,
    /// By path from the baseline's folder.
    files: BTreeMap<String, Entries<Count>>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Baseline {
    files: BTreeMap<String, Entries>,
}

impl Baseline {
    pub fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct AnyVersion {
            version: u64,
        }
        let text = without_bom(text);
        let malformed = |error| format!("not a baseline: {error}");
        match serde_json::from_str::<AnyVersion>(text).map_err(malformed)?.version {
            1 => serde_json::from_str(text).map(Self::from_version_1).map_err(malformed),
            VERSION => Ok(Self { files: serde_json::from_str::<Stored<_>>(text).map_err(malformed)?.files }),
            other => Err(format!("this is format version {other}, but this nixty reads versions 1 to {VERSION}")),
        }
    }

    fn from_version_1(stored: Stored<usize>) -> Self {
        let mut baseline = Self::default();
        for (name, rules) in stored.files {
            for (code, lines) in rules {
                let lines = lines.into_iter().map(|(line, count)| (line, Counts::from([(Gravity::Any, count)])));
                baseline.files.entry(name.clone()).or_default().insert(code, lines.collect());
            }
        }
        baseline
    }

    fn read(path: &Path) -> Result<Self, String> {
        let problem = |problem| format!("{}: {}", path.display(), quoting_nothing_outside(path, problem));
        Self::parse(&read_text(path)?).map_err(problem)
    }

    fn write(self, path: &Path) -> io::Result<()> {
        let text = serde_json::to_string_pretty(&Stored { version: VERSION, files: self.files })?;
        save(path, format!("{text}\n").as_bytes(), None)
    }
}

/// The findings for which `entries` has no entry left. Each of the others uses up the mildest that covers it.
fn uncovered(entries: &mut Entries, source: &Source, findings: &[Finding]) -> Vec<Finding> {
    let mut take = |finding: &Finding| {
        let counts = entries.get_mut(finding.rule.code())?.get_mut(&line_text(source, finding))?;
        counts.range_mut(Gravity::of(finding)..).find(|(_, count)| **count > 0).map(|(_, count)| *count -= 1)
    };
    let mut left: Vec<_> = findings.iter().enumerate().collect();
    left.sort_by_key(|(_, finding)| Reverse(Gravity::of(finding)));
    left.retain(|(_, finding)| take(finding).is_none());
    left.sort_by_key(|(index, _)| *index);
    left.into_iter().map(|(_, finding)| finding.clone()).collect()
}

fn count(entries: &Entries) -> usize {
    entries.values().flat_map(BTreeMap::values).flat_map(Counts::values).fold(0, |sum, &more| sum.saturating_add(more))
}

/// The line on which `finding` starts, with its spacing evened out.
pub(super) fn line_text(source: &Source, finding: &Finding) -> String {
    let (starts, start) = (source.line_starts(), finding.span.start);
    let next = starts.partition_point(|&line| line <= start);
    let end = starts.get(next).copied().unwrap_or(source.text.len() as u32);
    let mut text = source.slice(Span { start: starts[next - 1], end }).trim();
    if text.len() > MAX_TEXT_BYTES {
        text = source.slice(Span { start, end });
    }
    evened(&text[..text.floor_char_boundary(MAX_TEXT_BYTES)])
}

fn evened(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The name under which the baseline at `baseline` lists `file`.
fn entry_name(file: &Path, baseline: &Path) -> String {
    relative(file, folder_of(baseline)).to_string_lossy().into_owned()
}

/// Whether the file alone decides the rule's findings.
fn needs_no_source(rule: Rule) -> bool {
    matches!(rule, Rule::SyntaxError | Rule::UnreadableFile | Rule::LimitExceeded | Rule::DuplicateAttribute)
}

/// Drops the entries of the file at `path` that a run has settled: it would have found them again, or their line is gone.
fn drop_settled(entries: &mut Entries, plan: &Plan, project: &Project, path: &Path, is_cut_short: bool) {
    let file = plan.session.store.lend(path);
    // It is encrypted, or cannot be read.
    if file.is_broken && file.source.text.is_empty() {
        return;
    }
    let is_whole = project.has_all_sources() && project.nixpkgs.is_some() && !is_cut_short;
    let was_checked = |rule| project.is_on(path, rule) && !file.is_broken && (is_whole || needs_no_source(rule));
    let (long, short): (Vec<_>, Vec<_>) = file.source.text.lines().partition(|line| line.trim().len() > MAX_TEXT_BYTES);
    let (long, short) = (evened(&long.join(" ")), FxHashSet::from_iter(short.into_iter().map(evened)));
    entries.retain(|code, lines| {
        lines.retain(|line, _| short.contains(line) || !line.is_empty() && long.contains(line.as_str()));
        !lines.is_empty() && !code.parse().is_ok_and(was_checked)
    });
}

/// The baselines of all projects in a run.
#[derive(Default)]
pub struct Baselines {
    /// For the folder of each project that has a baseline, where that is.
    paths: BTreeMap<PathBuf, PathBuf>,
    contents: BTreeMap<PathBuf, Baseline>,
}

/// What [`Baselines::record`] has done.
pub struct Recorded {
    pub paths: Vec<PathBuf>,
    /// How many entries of the checked files stay although their findings were not seen.
    pub kept: usize,
}

impl Baselines {
    /// Reads `chosen`, or else the baseline of each project that has one.
    pub fn read(plan: &Plan, chosen: Option<&Path>) -> Result<Self, String> {
        Self::open(plan, chosen, |_| None, Baseline::read)
    }

    /// Like [`read`](Self::read), but a project that has no baseline gets an empty one.
    pub fn read_or_create(plan: &Plan, chosen: Option<&Path>) -> Result<Self, String> {
        // Flakes within the project that the user is working in share its baseline.
        let current = plan.session.project_of(&plan.session.cwd().join("default.nix"))?;
        let create = |project: &Project| {
            let mut below = project.root.ancestors().take_while(|&folder| folder != current.root);
            let is_within = project.root.starts_with(&current.root) && !below.any(is_repository);
            Some(if is_within { &current.root } else { &project.root }.join(FILE_NAME))
        };
        let home = disk::repository_of(&current.root).unwrap_or(&current.root);
        Self::open(plan, chosen, create, |path| {
            let folder = folder_of(path);
            let home = if path.starts_with(home) { home } else { disk::repository_of(folder).unwrap_or(folder) };
            match path.exists() {
                _ if leads_out(path, home) => {
                    Err(format!("cannot write {}: a link leads it out of the project", path.display()))
                }
                true => Baseline::read(path),
                false => Ok(Baseline::default()),
            }
        })
    }

    fn open(
        plan: &Plan,
        chosen: Option<&Path>,
        fallback: impl Fn(&Project) -> Option<PathBuf>,
        read: impl Fn(&Path) -> Result<Baseline, String>,
    ) -> Result<Self, String> {
        let chosen = chosen.map(|path| plan.session.absolute(path));
        let mut baselines = Self::default();
        let of_skipped = plan.skipped.iter().map(|report| &*report.project);
        for project in plan.by_project().map(|(project, _)| project).chain(of_skipped) {
            let own = || find_in_repository(&project.folder, FILE_NAME).or_else(|| fallback(project));
            baselines.paths.extend(chosen.clone().or_else(own).map(|path| (project.folder.clone(), path)));
        }
        for path in baselines.paths.values().chain(&chosen) {
            if !baselines.contents.contains_key(path) {
                baselines.contents.insert(path.clone(), read(path)?);
            }
        }
        Ok(baselines)
    }

    /// The entries for the file at `path`, if its project has a baseline.
    fn entries(&mut self, project: &Project, path: &Path) -> Option<&mut Entries> {
        let baseline = self.paths.get(&project.folder)?;
        Some(self.contents.get_mut(baseline)?.files.entry(entry_name(path, baseline)).or_default())
    }

    /// Removes the known findings from `run`, and counts them.
    pub fn subtract(mut self, run: &mut Run) -> usize {
        let before = run.findings().count();
        for report in &mut run.reports {
            if let Some(entries) = self.entries(&report.project, &report.source.path) {
                report.findings = uncovered(entries, &report.source, &report.findings);
            }
        }
        run.reports.retain(|report| !report.findings.is_empty());
        before - run.findings().count()
    }

    /// Writes the findings of `run`. An entry goes only if its file is gone, or if the run has settled it.
    pub fn record(mut self, plan: &Plan, run: &Run) -> Result<Recorded, String> {
        let findings: FxHashMap<_, _> = run.reports.iter().map(|report| (&report.source.path, report)).collect();
        let cut_short: FxHashSet<_> = run.totals.out_of_budget.iter().map(|path| left_in_doubt(plan, path)).collect();
        let skipped = plan.skipped.iter().map(|report| (&report.source.path, &report.project, false));
        let has_gap = run.outputs.iter().any(|output| output.verdict == Verdict::Unknown);
        let mut kept = 0;
        parallel::with_deep_stack(|| {
            for (path, project, is_read) in
                plan.files.iter().map(|(path, project)| (path, project, true)).chain(skipped)
            {
                let Some(entries) = self.entries(project, path) else { continue };
                if is_read && !entries.is_empty() {
                    let is_cut_short = cut_short.contains(path.as_path())
                        || cut_short.contains(project.root.as_path())
                        || has_gap
                        || !project.has_all_outputs_checked();
                    drop_settled(entries, plan, project, path, is_cut_short);
                }
                let mut unseen = entries.clone();
                if let Some(report) = findings.get(path) {
                    for finding in uncovered(&mut unseen, &report.source, &report.findings) {
                        let lines = entries.entry(finding.rule.code().to_owned()).or_default();
                        let counts = lines.entry(line_text(&report.source, &finding)).or_default();
                        *counts.entry(Gravity::of(&finding)).or_default() += 1;
                    }
                }
                kept = count(&unseen).saturating_add(kept);
            }
        });
        let paths = self.contents.keys().cloned().collect();
        for (path, mut baseline) in self.contents {
            // A file in a folder that cannot be read may well be there.
            let is_gone = |name: &str| {
                let gone = [io::ErrorKind::NotFound, io::ErrorKind::NotADirectory];
                folder_of(&path).join(name).symlink_metadata().is_err_and(|error| gone.contains(&error.kind()))
            };
            baseline.files.retain(|name, entries| !entries.is_empty() && !is_gone(name));
            baseline.write(&path).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        }
        Ok(Recorded { paths, kept })
    }
}

/// What is in doubt once a budget has run out in the file at `path`. A file at the top may be the project's entry point.
fn left_in_doubt<'p>(plan: &Plan, path: &'p Path) -> &'p Path {
    let is_at_top = plan.session.project_of(path).is_ok_and(|project| project.root == folder_of(path));
    if is_at_top { folder_of(path) } else { path }
}
