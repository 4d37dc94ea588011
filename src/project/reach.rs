//! The last step of a run: each finding gets its reach, and what nothing can force becomes a warning.

use std::collections::BTreeMap;

use super::run::Run;
use crate::analysis::Surroundings;
use crate::diagnostic::{Reach, Severity};
use crate::outputs::Verdict;

impl Run {
    pub(crate) fn add_reach(&mut self) {
        let projects: Vec<_> = self.reports.iter().map(|report| report.project.clone()).collect();
        let is_all_known = self.outputs.iter().all(|output| output.verdict != Verdict::Unknown);
        let mut by_root = BTreeMap::new();
        for (report, project) in self.reports.iter_mut().zip(&projects) {
            let path = &report.source.path;
            let is_code = path.extension().is_some_and(|extension| extension == "nix");
            let Some(file) = is_code.then(|| project.workspace.files.load(path)).flatten() else { continue };
            let around = by_root
                .entry(&project.root)
                .or_insert_with(|| Surroundings::new(&project.workspace, project.is_in_nixpkgs()));
            let is_read = self.read_by_outputs.contains(path);
            let has_served = is_read && is_all_known && project.has_all_outputs_checked();
            let reaches = around.reaches(&file, &report.findings, is_read, has_served);
            for (finding, reach) in report.findings.iter_mut().zip(reaches) {
                finding.reach = reach;
                if reach == Some(Reach::Unused) {
                    finding.severity =
                        project.severity(path, finding.rule, Severity::Warning).unwrap_or(finding.severity);
                }
            }
        }
    }
}
