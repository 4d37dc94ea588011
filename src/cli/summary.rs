//! What `nixty check` says about a run on standard error.

use std::path::Path;
use std::sync::atomic::Ordering;

use crate::diagnostic::{Finding, Reach, Severity};
use crate::outputs::Verdict;
use crate::project::{Plan, Recorded, Run, Totals, relative};

/// Such as `Checked 12 files with nixpkgs at . (enclosing checkout): 1 error`.
pub fn line(plan: &Plan, outcome: &str, cwd: &Path) -> String {
    let all = plan.nixpkgs();
    let found: Vec<_> = all.iter().flatten().map(|(root, origin)| format!("{} ({origin})", short(root, cwd))).collect();
    let nixpkgs = match (found.is_empty(), all.contains(&None)) {
        (true, false) => String::new(),
        (true, true) => " without nixpkgs (none found; see --nixpkgs)".to_owned(),
        (false, false) => format!(" with nixpkgs at {}", found.join(", ")),
        (false, true) => format!(", some with nixpkgs at {} and some without", found.join(", ")),
    };
    format!("Checked {}{nixpkgs}: {outcome}", count(plan.files.len(), "file"))
}

/// `known` findings were left out because the baseline has them, and `inherited` ones because that revision had.
pub fn findings(run: &Run, known: usize, inherited: Option<(usize, &str)>) -> String {
    let is_off = |finding: &Finding| finding.severity == Severity::Error && finding.reach == Some(Reach::SwitchedOff);
    let errors = |all| match run.findings().filter(|(_, finding)| is_off(finding)).count() {
        0 => count(all, "error"),
        off if off == all => format!("{} switched off", count(all, "error")),
        off => format!("{}, {off} more switched off", count(all - off, "error")),
    };
    let found = match (run.count(Severity::Error), run.count(Severity::Warning)) {
        (0, 0) if known > 0 || inherited.is_some() => "no new findings".to_owned(),
        (0, 0) => "no findings".to_owned(),
        (all, 0) => errors(all),
        (0, warnings) => count(warnings, "warning"),
        (all, warnings) => format!("{}, {}", errors(all), count(warnings, "warning")),
    };
    let found = match inherited {
        Some((number @ 1.., revision)) => format!("{found}, {number} already in {revision}"),
        _ => found,
    };
    if known > 0 { format!("{found}, {known} in the baseline") } else { found }
}

/// Such as `5 outputs evaluate, 1 fails, 2 not checked`.
pub fn verdicts(run: &Run) -> Option<String> {
    let number = |verdict| run.outputs.iter().filter(|output| output.verdict == verdict && !output.is_excluded).count();
    let words = [
        (Verdict::Evaluates, "evaluates", "evaluate"),
        (Verdict::Fails, "fails", "fail"),
        (Verdict::Unknown, "not checked", "not checked"),
    ];
    let counted = words
        .into_iter()
        .map(|(verdict, one, several)| (number(verdict), one, several))
        .filter(|&(number, ..)| number > 0);
    let part = |(index, (number, one, several))| {
        let subject = if index == 0 { count(number, "output") } else { number.to_string() };
        format!("{subject} {}", if number == 1 { one } else { several })
    };
    Some(counted.enumerate().map(part).collect::<Vec<_>>().join(", ")).filter(|line| !line.is_empty())
}

pub fn recorded(run: &Run, recorded: &Recorded, cwd: &Path) -> String {
    let names: Vec<_> = recorded.paths.iter().map(|path| short(path, cwd)).collect();
    let written = format!("{} recorded in {}", count(run.findings().count(), "finding"), names.join(", "));
    match recorded.kept {
        _ if names.is_empty() => "no baseline written".to_owned(),
        0 => written,
        kept => format!("{written}, and {kept} kept that could not be checked here"),
    }
}

pub fn stats(plan: &Plan, totals: &Totals, cwd: &Path) -> Vec<String> {
    let share = |part: u64, all: u64| format!("{part} of {all} ({:.2}%)", 100.0 * part as f64 / all.max(1) as f64);
    let files = share(totals.out_of_budget.len() as u64, plan.files.len() as u64);
    let mut lines = vec![
        format!("Expressions with a known type: {}", share(totals.known, totals.expressions)),
        format!("Places where an annotation is unchecked: {}", plan.unchecked.load(Ordering::Relaxed)),
        format!("Files in which a budget ran out: {files}"),
    ];
    lines.extend(totals.out_of_budget.iter().map(|path| format!("  {}", short(path, cwd))));
    lines
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `path` from `cwd` or from the root, whichever is shorter.
fn short(path: &Path, cwd: &Path) -> String {
    let near = relative(path, cwd);
    if near.as_os_str().len() < path.as_os_str().len() { &near } else { path }.display().to_string()
}
