//! Findings in the protocol's terms.

use lsp_types::{Diagnostic, DiagnosticRelatedInformation, DiagnosticSeverity, DiagnosticTag, NumberOrString};

use super::documents::{Document, Documents};
use super::lines::{Encoding, Lines};
use super::query::unused;
use crate::diagnostic::{Finding, Label, Severity};
use crate::project::{Baselines, Files, Plan, Session};

/// What `nixty check` would report if the open documents were saved, with the findings `of_outputs` from the last save.
pub fn check(
    session: &Session,
    documents: &Documents,
    document: &Document,
    uses_baseline: bool,
    of_outputs: Vec<Finding>,
) -> Result<Vec<(Diagnostic, Finding)>, String> {
    if !document.is_current {
        return Ok(Vec::new());
    }
    let plan = Plan::for_text(session, &document.path, document.text.clone().into_bytes())?;
    let mut run = plan.run(|| {});
    if let Some((path, message)) = run.crashes.first() {
        return Err(format!("could not check {} because of a bug in nixty: {message}", path.display()));
    }
    if uses_baseline && !run.reports.is_empty() {
        Baselines::read(&plan, None)?.subtract(&mut run);
    }
    let lines = Lines::new(&document.text, documents.encoding);
    let mut findings: Vec<_> = run.findings().map(|(_, finding)| finding.clone()).collect();
    for evaluated in of_outputs {
        match findings.iter_mut().find(|typed| typed.span == evaluated.span) {
            Some(typed) => typed.severity = typed.severity.max(evaluated.severity),
            None => findings.push(evaluated),
        }
    }
    Ok(findings.into_iter().map(|finding| (diagnostic(&finding, &lines, documents), finding)).collect())
}

/// For the bindings that nothing uses. They are no faults, so `check` does not report them.
pub fn hints(session: &Session, document: &Document, encoding: Encoding) -> Vec<Diagnostic> {
    let is_checked = document.is_current && session.excludes(&document.path) == Ok(false);
    let Some(file) = is_checked.then(|| session.store.load(&document.path)).flatten() else { return Vec::new() };
    let lines = Lines::new(&file.source.text, encoding);
    let hint = |(name, span)| Diagnostic {
        range: lines.range(span),
        severity: Some(DiagnosticSeverity::HINT),
        source: Some("nixty".to_owned()),
        message: format!("`{name}` is not used"),
        tags: Some(vec![DiagnosticTag::UNNECESSARY]),
        ..Diagnostic::default()
    };
    unused(&file).into_iter().map(hint).collect()
}

fn diagnostic(finding: &Finding, lines: &Lines, documents: &Documents) -> Diagnostic {
    let related = |label: &Label| {
        let location = documents.locate(&label.source, label.span)?;
        Some(DiagnosticRelatedInformation { location, message: label.message.clone() })
    };
    Diagnostic {
        range: lines.range(finding.span),
        severity: Some(match finding.severity {
            Severity::Error => DiagnosticSeverity::ERROR,
            Severity::Warning => DiagnosticSeverity::WARNING,
        }),
        code: Some(NumberOrString::String(finding.rule.code().to_owned())),
        source: Some("nixty".to_owned()),
        message: match &finding.help {
            Some(help) => format!("{}\nhelp: {help}", finding.message),
            None => finding.message.clone(),
        },
        related_information: Some(finding.labels.iter().filter_map(related).collect()),
        ..Diagnostic::default()
    }
}
