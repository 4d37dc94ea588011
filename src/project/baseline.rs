//! Findings that a project has put up with, so that only new ones are reported.
//!
//! A finding is known by its file, its rule and the text of its line, so it stays known when lines move.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::paths::{folder_of, read_text, relative, without_bom};
use super::run::{Plan, Run};
use super::session::{Project, find_in_repository, is_repository};
use crate::diagnostic::{Finding, Source, Span};

const FILE_NAME: &str = "nixty-baseline.json";

/// The format that this build reads and writes.
const VERSION: u64 = 1;

/// How much of a line is kept. A longer one is kept from the finding on.
const MAX_TEXT_BYTES: usize = 200;

/// The content of one baseline file.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Baseline {
    version: u64,
    /// By path from the baseline's folder, then by rule code, then by the line's text: how many findings there are.
    files: BTreeMap<String, BTreeMap<String, BTreeMap<String, usize>>>,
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
            VERSION => serde_json::from_str(text).map_err(malformed),
            other => Err(format!("this is format version {other}, but this nixty reads version {VERSION}")),
        }
    }

    fn read(path: &Path) -> Result<Self, String> {
        Self::parse(&read_text(path)?).map_err(|problem| format!("{}: {problem}", path.display()))
    }

    /// Replaces the file in one step, so that an interrupted run leaves the old one.
    fn write(&self, path: &Path) -> io::Result<()> {
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let create = |path: &Path| fs::File::create_new(path);
        let mut draft = tempfile::Builder::new().make_in(folder_of(&path), create)?;
        if let Ok(old) = path.metadata() {
            draft.as_file().set_permissions(old.permissions())?;
        }
        draft.write_all(format!("{}\n", serde_json::to_string_pretty(self)?).as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        Ok(())
    }

    /// Uses up an entry for `finding`, if one is left.
    fn take(&mut self, file: &str, source: &Source, finding: &Finding) -> Option<()> {
        let count = self.files.get_mut(file)?.get_mut(finding.rule.code())?.get_mut(&line_text(source, finding))?;
        *count = count.checked_sub(1)?;
        Some(())
    }

    fn add(&mut self, file: String, source: &Source, finding: &Finding) {
        let lines = self.files.entry(file).or_default().entry(finding.rule.code().to_owned()).or_default();
        *lines.entry(line_text(source, finding)).or_default() += 1;
    }
}

/// The line on which `finding` starts, with its spacing evened out.
pub(super) fn line_text(source: &Source, finding: &Finding) -> String {
    let (starts, start) = (source.line_starts(), finding.span.start);
    let next = starts.partition_point(|&it| it <= start);
    let end = starts.get(next).copied().unwrap_or(source.text.len() as u32);
    let mut text = source.slice(Span { start: starts[next - 1], end }).trim();
    if text.len() > MAX_TEXT_BYTES {
        text = source.slice(Span { start, end });
    }
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The name under which the baseline at `baseline` lists `file`.
fn entry_name(file: &Path, baseline: &Path) -> String {
    relative(file, folder_of(baseline)).to_string_lossy().into_owned()
}

/// The baselines of all projects in a run.
#[derive(Default)]
pub struct Baselines {
    /// For the root of each project that has a baseline, where that is.
    paths: BTreeMap<PathBuf, PathBuf>,
    contents: BTreeMap<PathBuf, Baseline>,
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
        Self::open(plan, chosen, create, |path| match path.exists() {
            true => Baseline::read(path),
            false => Ok(Baseline { version: VERSION, files: BTreeMap::new() }),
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
        for (project, _) in plan.by_project() {
            let own = || find_in_repository(&project.root, FILE_NAME).or_else(|| fallback(project));
            baselines.paths.extend(chosen.clone().or_else(own).map(|path| (project.root.clone(), path)));
        }
        for path in baselines.paths.values().chain(&chosen) {
            if !baselines.contents.contains_key(path) {
                baselines.contents.insert(path.clone(), read(path)?);
            }
        }
        Ok(baselines)
    }

    fn of(&mut self, project: &Project) -> Option<(&Path, &mut Baseline)> {
        let path = self.paths.get(&project.root)?;
        Some((path, self.contents.get_mut(path)?))
    }

    /// Removes the known findings from `run`, and counts them.
    pub fn subtract(mut self, run: &mut Run) -> usize {
        let before = run.findings().count();
        for report in &mut run.reports {
            if let Some((path, baseline)) = self.of(&report.project) {
                let name = entry_name(&report.source.path, path);
                report.findings.retain(|finding| baseline.take(&name, &report.source, finding).is_none());
            }
        }
        run.reports.retain(|report| !report.findings.is_empty());
        before - run.findings().count()
    }

    /// Writes the findings of `run`, and gives the paths written. Files outside `plan` keep their entries
    /// for as long as they exist.
    pub fn record(mut self, plan: &Plan, run: &Run) -> Result<Vec<PathBuf>, String> {
        for (project, files) in plan.by_project() {
            if let Some((path, baseline)) = self.of(project) {
                files.for_each(|file| drop(baseline.files.remove(&entry_name(file, path))));
            }
        }
        for (path, baseline) in &mut self.contents {
            baseline.files.retain(|name, _| folder_of(path).join(name).symlink_metadata().is_ok());
        }
        for report in &run.reports {
            if let Some((path, baseline)) = self.of(&report.project) {
                let name = entry_name(&report.source.path, path);
                report.findings.iter().for_each(|finding| baseline.add(name.clone(), &report.source, finding));
            }
        }
        for (path, baseline) in &self.contents {
            baseline.write(path).map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        }
        Ok(self.contents.into_keys().collect())
    }
}
