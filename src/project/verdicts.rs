//! The second stage of a run: each project's outputs are evaluated, and their findings join those of the types.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::run::{Plan, Report, Run};
use super::session::Project;
use crate::analysis::{Overview, is_same_fault, joined};
use crate::check::{Files, Outcome};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::outputs::{Found, Selection, Verdicts};
use crate::parallel;

/// What the second stage has found in each project, or the message with which it panicked.
type Evaluations<'p> = Vec<(&'p Arc<Project>, Result<Verdicts, String>)>;

impl Plan<'_> {
    /// Both stages, at the same time if there is a second job. `on_checked` is called after each file of the first, and
    /// `on_typed` at its end. `on_progress` is told how many batches of a project's outputs are done, and how many there are.
    pub(crate) fn run_stages(
        &self,
        on_checked: impl Fn() + Sync,
        on_typed: impl FnOnce(&Run),
        on_progress: impl Fn(usize, usize) + Sync,
    ) -> Run {
        let (evaluations, evaluate) = (OnceLock::new(), || self.evaluate(&on_progress));
        let check_types = || {
            let run = self.check_types(on_checked);
            on_typed(&run);
            run
        };
        // With several projects, each stage frees one before it takes the next. Both at once would double the memory.
        let is_one_project = self.files.iter().all(|(_, project)| project.root == self.files[0].1.root);
        let mut run = match self.session.options.jobs > 1 && is_one_project {
            true => parallel::with_aid(|| _ = evaluations.get_or_init(evaluate), check_types),
            false => check_types(),
        };
        for (project, verdicts) in evaluations.into_inner().unwrap_or_else(evaluate) {
            match verdicts {
                Ok(verdicts) => {
                    run.outputs.extend(verdicts.outputs);
                    run.left_out.extend(verdicts.left_out);
                    run.read_by_outputs.extend(verdicts.read);
                    parallel::with_deep_stack(|| self.add_found(&mut run, project, &verdicts.found));
                }
                Err(message) => run.crashes.push((project.root.clone(), message)),
            }
        }
        run.reports.retain(|report| !report.findings.is_empty());
        run.reports.sort_by(|left, right| left.source.path.as_os_str().cmp(right.source.path.as_os_str()));
        parallel::with_deep_stack(|| run.add_reach());
        self.session.save_cache();
        run
    }

    /// Evaluates the outputs that read a file of the plan.
    fn evaluate(&self, on_progress: &(dyn Fn(usize, usize) + Sync)) -> Evaluations<'_> {
        let mut projects = BTreeMap::<_, (_, BTreeSet<&Path>)>::new();
        for (path, project) in self.files.iter().filter(|(_, project)| project.has_outputs_checked()) {
            projects.entry(&project.root).or_insert_with(|| (project, BTreeSet::new())).1.insert(path);
        }
        let evaluate = |project: &Project, files: &BTreeSet<&Path>| {
            let (selection, subject) =
                (Selection { names: project.chosen_outputs(), readers_of: Some(files) }, project.workspace.subject());
            match project.nixpkgs.as_ref().filter(|_| project.is_in_nixpkgs()) {
                Some((checkout, _)) => {
                    let mut contribution = self.focus.within(project);
                    // `--exclude` may have taken files away since.
                    contribution.files.retain(|file| files.contains(file));
                    subject.contributed(checkout, &contribution, selection.names, on_progress)
                }
                None => subject.verdicts(selection, on_progress),
            }
        };
        projects
            .into_values()
            .map(|(project, files)| (project, parallel::catch(|| evaluate(project, &files))))
            .collect()
    }

    fn add_found(&self, run: &mut Run, project: &Arc<Project>, all: &[Found]) {
        let (store, mut by_file) = (&*self.session.store, BTreeMap::<_, Vec<_>>::new());
        // A failing output must show, even if its fault lies in a file that is left out.
        let is_shown = |found: &&Found| {
            found.severity == Severity::Error
                || found.rule == Rule::NotChecked
                || self.session.excludes(&found.path) == Ok(false)
        };
        all.iter().filter(is_shown).for_each(|found| by_file.entry(&found.path).or_default().push(found));
        let typed: Vec<_> = run.reports.iter().map(|report| report.findings.len()).collect();
        let mut answered = Vec::new();
        for (path, all) in by_file {
            let Some(file) = store.load(path) else { continue };
            let findings = all.iter().map(|found| found.finding(store)).collect();
            let (idle, kept): (Vec<_>, Vec<_>) = project
                .as_configured(&file, Outcome { findings, ..Outcome::default() })
                .findings
                .into_iter()
                .partition(|finding| finding.rule == Rule::UnusedIgnore);
            let index = run.reports.iter().position(|report| report.source.path == *path).unwrap_or_else(|| {
                run.reports.push(Report {
                    source: Arc::clone(&file.source),
                    findings: Vec::new(),
                    project: Arc::clone(project),
                });
                run.reports.len() - 1
            });
            for finding in kept {
                let is_it = |found: &&&Found| {
                    (found.rule, found.span, &found.message) == (finding.rule, finding.span, &finding.message)
                };
                let Some(found) = all.iter().find(is_it) else { continue };
                let of_types = run.reports.iter_mut().zip(&typed).enumerate().flat_map(|(at, (report, &count))| {
                    let path = &report.source.path;
                    report.findings[..count]
                        .iter_mut()
                        .filter(move |typed| is_same_fault(path, typed, found))
                        .map(move |twin| (at, twin))
                });
                match of_types.max_by_key(|(_, twin)| twin.severity) {
                    Some((at, twin)) if at == index || twin.severity >= finding.severity => {
                        *twin = joined(twin, finding, found)
                    }
                    Some((_, twin)) => (twin.severity, twin.reach) = (finding.severity, finding.reach),
                    None => run.reports[index].findings.push(finding),
                }
            }
            // An ignore comment is idle only if neither stage has a use for it.
            let is_used = |complaint: &Finding| {
                !idle.iter().any(|other| (other.span, &other.message) == (complaint.span, &complaint.message))
            };
            let complaints = run.reports[index]
                .findings
                .iter()
                .filter(|finding| finding.rule == Rule::UnusedIgnore && is_used(finding));
            answered.extend(complaints.map(|complaint| (index, complaint.span, complaint.message.clone())));
        }
        for (index, span, message) in answered {
            run.reports[index].findings.retain(|finding| (finding.span, &finding.message) != (span, &message));
        }
        run.reports.iter_mut().for_each(|report| report.findings.sort_by_key(|finding| (finding.span, finding.rule)));
    }
}

impl Run {
    /// The second stage may still make an error of a warning, or find a use for an ignore comment.
    pub(crate) fn keep_sure_errors(&mut self) {
        let is_sure = |finding: &Finding| finding.severity == Severity::Error && finding.rule != Rule::UnusedIgnore;
        self.reports.iter_mut().for_each(|report| report.findings.retain(is_sure));
    }
}

impl Project {
    pub(crate) fn overview(&self) -> Overview {
        let selection = Selection { names: self.chosen_outputs(), readers_of: None };
        let has_entry_points = self.has_outputs_checked() && !self.is_in_nixpkgs();
        let verdicts = has_entry_points.then(|| self.workspace.subject().verdicts(selection, &|_, _| {}));
        Overview { outputs: verdicts.unwrap_or_default().outputs, ..self.workspace.overview() }
    }
}
