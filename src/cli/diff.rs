//! `nixty diff`.

use clap::ColorChoice;

use super::Status;
use super::args::{DiffArgs, DiffFormat};
use super::lines::{self, Line, Tone};
use super::summary::count;
use crate::diagnostic::Rule;
use crate::outputs::inspect::diff::{Change, Changes, Diff, Kind, Package, Remark};
use crate::outputs::inspect::{clipped, grouped};
use crate::parallel;
use crate::project::{Since, relative};

/// Of the options that the project does not set itself, so many get a line.
const CONSEQUENCES: usize = 12;

pub fn run(args: &DiffArgs, color: ColorChoice) -> Result<Status, String> {
    let session = args.session.open()?;
    let (since, file) = (Since::revision(&args.revision, &session, &[])?, session.cwd().join("default.nix"));
    let compare = || {
        let (old, new) = parallel::with_deep_stack(|| {
            let earlier = since.with_locked_inputs(&session, &file)?;
            Ok::<_, String>((earlier.project_of(&file)?, session.project_of(&file)?))
        })?;
        Ok(Diff::between(&old.workspace.subject(), &new.workspace.subject(), &args.outputs))
    };
    let mut diff = args.fetch.complete(&session, false, compare)?;
    session.save_cache();
    let remarks = diff.outputs.iter_mut().flat_map(|changes| changes.findings.iter_mut().chain(&mut changes.mended));
    for remark in remarks.chain(&mut diff.findings) {
        remark.file = relative(&remark.file, session.cwd()).to_path_buf();
    }
    match args.format {
        DiffFormat::Text => lines::print(&all_lines(&diff), color),
        DiffFormat::Markdown => lines::print_markdown(&all_lines(&diff)),
        DiffFormat::Json => lines::print_json(&diff),
    }?;
    Ok(Status::Clean)
}

fn all_lines(diff: &Diff) -> Vec<Line> {
    let mut lines = Vec::from_iter(diff.findings.iter().map(finding_line));
    let each = diff.outputs.iter().map(|changes| (changes.name.clone(), (changes.kind, paragraph(changes))));
    for (names, (kind, paragraph)) in grouped(each) {
        let names = names.join(", ");
        lines.push(if kind == Kind::Changed { (Tone::Heading, names) } else { marked(kind, names) });
        lines.extend(paragraph.into_iter().chain([(Tone::Plain, String::new())]));
    }
    let counts = [
        (diff.outputs.len(), "changed"),
        (diff.rehashed.len(), "with other store hashes only"),
        (diff.unknown.len(), "not compared in full"),
        (diff.same.len(), "the same"),
    ];
    let parts = counts.into_iter().filter(|&(number, _)| number > 0);
    let parts: Vec<_> = parts.map(|(number, words)| format!("{} {words}", count(number, "output"))).collect();
    lines.push((Tone::Plain, if parts.is_empty() { "no outputs".to_owned() } else { parts.join(", ") }));
    lines
}

fn marked(kind: Kind, text: String) -> Line {
    match kind {
        Kind::Added => (Tone::Come, format!("+ {text}")),
        Kind::Removed => (Tone::Gone, format!("- {text}")),
        Kind::Changed => (Tone::Changed, format!("! {text}")),
    }
}

fn remark(Remark { file, line, severity, code, message, help }: &Remark) -> String {
    let mut text = format!("{}:{line}: {severity}[{code}]: {message}", file.display());
    // The message is only the first line of a warning.
    if let Some(rest) = help.last().filter(|_| *code == Rule::EvaluationWarning.code()) {
        text = format!("{text} {}", clipped(&Vec::from_iter(rest.split_whitespace()).join(" ")));
    }
    text
}

fn finding_line(finding: &Remark) -> Line {
    (Tone::Gone, format!("! {}", remark(finding)))
}

fn paragraph(Changes { options, packages, findings, mended, .. }: &Changes) -> Vec<Line> {
    let mut lines = Vec::new();
    lines.extend(findings.iter().map(finding_line));
    lines.extend(mended.iter().map(|finding| (Tone::Faint, format!("  gone: {}", remark(finding)))));
    let (own, consequences): (Vec<_>, Vec<_>) = options.iter().partition(|change| change.is_own);
    lines.extend(own.into_iter().map(option_line));
    if !packages.is_empty() {
        lines.push((Tone::Faint, "  packages:".to_owned()));
        lines.extend(packages.iter().map(package_line));
    }
    if !consequences.is_empty() {
        // Generated scripts and files differ somewhere in their middle.
        let is_brief = |change: &&&Change| {
            change.before.iter().chain(&change.after).all(|value| clipped(value) == value.to_string())
        };
        let shown: Vec<_> =
            consequences.iter().filter(is_brief).take(CONSEQUENCES).map(|change| option_line(change)).collect();
        let more = consequences.len() - shown.len();
        lines.extend([(Tone::Faint, "  as a consequence:".to_owned())].into_iter().chain(shown));
        lines.extend((more > 0).then(|| (Tone::Faint, format!("  and {more} more, which `--format json` lists"))));
    }
    lines
}

fn option_line(Change { name, kind, before, after, .. }: &Change) -> Line {
    let sign = if *kind == Kind::Changed { ":" } else { " =" };
    match (before, after) {
        (Some(before), Some(after)) => {
            let [before, after] = from_difference([before, after].map(ToString::to_string));
            marked(*kind, format!("{name}: {before} → {after}"))
        }
        (None, Some(after)) => marked(Kind::Added, format!("{name}{sign} {}", clipped(after))),
        (Some(before), None) => marked(Kind::Removed, format!("{name}{sign} {}", clipped(before))),
        (None, None) => marked(*kind, name.clone()),
    }
}

/// Both texts, clipped. Long ones begin shortly before the place where they differ.
fn from_difference([left, right]: [String; 2]) -> [String; 2] {
    const CONTEXT: usize = 24;
    let same = left.bytes().zip(right.bytes()).take_while(|(left, right)| left == right).count();
    let is_long = [&left, &right].iter().any(|&text| clipped(text) != *text);
    let start = if is_long { left.floor_char_boundary(same.saturating_sub(CONTEXT)) } else { 0 };
    [left, right].map(|text| clipped(&format!("{}{}", if start > 0 { "…" } else { "" }, &text[start..])))
}

fn package_line(Package { name, before, after }: &Package) -> Line {
    match (before.join(", "), after.join(", ")) {
        (none, after) if none.is_empty() => marked(Kind::Added, format!("{name} {after}")),
        (before, none) if none.is_empty() => marked(Kind::Removed, format!("{name} {before}")),
        (before, after) => marked(Kind::Changed, format!("{name} {before} → {after}")),
    }
}
