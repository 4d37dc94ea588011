//! Where a fault is reported, and that it is reported once.

pub(super) mod cycles;
pub(super) mod describe;
mod repairs;

use std::ptr;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::check::context::Certainty;
use crate::check::{Checker, Context, Place, Site};
use crate::diagnostic::{Finding, Label, Severity, Span};
use crate::ir::File;

/// The most labels that a warning gathers.
const LABELS: usize = 6;

pub(in crate::check) struct Report<'a> {
    finding: Finding,
    pub attempt: u32,
    /// For a fault inside a called function: its place, and the calls between it and the finding.
    beneath: Vec<Site<'a>>,
    is_from_call: bool,
    /// Where the faulty value comes from: for a warning, the declaration that allows it.
    cause: Option<Place<'a>>,
}

impl<'a> Checker<'a> {
    /// Reports `finding`, whose span lies in the file of `cx`.
    pub fn report(&mut self, cx: Context<'a>, finding: Finding) {
        self.report_allowed_by(None, cx, finding);
    }

    /// In `region`, the values that `declaration` allows are not held against the code, whether
    /// that is typed before this call or after it.
    pub fn excuse(&mut self, declaration: Place<'a>, region: Place<'a>) {
        self.excuses.push((declaration, region));
    }

    pub(in crate::check) fn report_allowed_by(
        &mut self,
        cause: Option<Place<'a>>,
        cx: Context<'a>,
        mut finding: Finding,
    ) {
        if !cx.is_heard() {
            return;
        }
        if cx.certainty == Certainty::Declared && !cx.is_sound() {
            finding.severity = Severity::Warning;
        }
        let mut beneath: Vec<_> =
            [cx.at(finding.span)].into_iter().chain(cx.frame.activations().map(|it| it.site)).collect();
        // A fault in a function is the caller's, unless the function is written inside the call.
        let outermost = beneath[beneath.len() - 1].place();
        let first_inside = beneath.iter().position(|site| outermost.contains(site.place())).unwrap_or(0);
        let site = beneath[first_inside];
        beneath.truncate(first_inside);
        if let Some(fault) = beneath.first() {
            finding = moved_to_call(finding, fault.place(), site.place());
        }
        self.reports.push(Report { finding, attempt: cx.frame.attempt, beneath, cause, is_from_call: !cx.is_home() });
    }
}

impl Report<'_> {
    pub fn is_excused(&self, file: &File, excuses: &[(Place<'_>, Place<'_>)]) -> bool {
        let Some(cause) = self.cause.filter(|_| self.finding.severity == Severity::Warning) else { return false };
        let own = Place { source: &file.source, span: self.finding.span };
        excuses.iter().any(|&(declaration, region)| {
            declaration.contains(cause)
                && cause.contains(declaration)
                && (region.contains(own) || self.beneath.iter().any(|site| region.contains(site.place())))
        })
    }
}

fn moved_to_call(mut finding: Finding, fault: Place<'_>, call: Place<'_>) -> Finding {
    let is_in_call = |label: &Label| call.contains(Place { source: &label.source, span: label.span });
    let argument = finding.labels.iter().position(is_in_call).map(|index| finding.labels.remove(index));
    let caption = finding.caption.take().unwrap_or_else(|| "it fails here".to_owned());
    finding.labels.insert(0, Label { source: fault.source.clone(), span: fault.span, message: caption });
    Finding {
        span: argument.as_ref().map_or(call.span, |argument| argument.span),
        message: format!("in this call, {}", finding.message),
        caption: Some(if argument.is_some() { "passed here" } else { "called here" }.to_owned()),
        fix: None,
        ..finding
    }
}

/// One finding for each mistake: a place that is typed many times is reported once, and a function
/// that is faulty whatever it is given is not reported again at its calls. The unguarded uses of one
/// declaration make one warning.
pub(in crate::check) fn distinct(
    mut reports: Vec<Report<'_>>,
    file: &File,
    is_faulty: &mut dyn FnMut(&File, Span) -> bool,
) -> Vec<Finding> {
    reports.sort_by_key(|it| (it.finding.span, std::cmp::Reverse(it.finding.severity), it.is_from_call));
    reports.dedup_by_key(|report| report.finding.span);
    let spans: FxHashSet<Span> = reports.iter().map(|report| report.finding.span).collect();
    reports.retain(|report| {
        !report.beneath.iter().any(|site| match ptr::eq(site.cx.file(), file) {
            true => site.span != report.finding.span && spans.contains(&site.span),
            false => is_faulty(site.cx.file(), site.span),
        })
    });
    let mut findings: Vec<Finding> = Vec::new();
    let mut first_warnings = FxHashMap::default();
    for Report { finding, cause, .. } in reports {
        let cause = cause.filter(|_| finding.severity == Severity::Warning).map(|it| (&it.source.path, it.span));
        let first = cause.map_or(findings.len(), |cause| *first_warnings.entry(cause).or_insert(findings.len()));
        match findings.get_mut(first) {
            Some(first) if first.labels.len() < LABELS => {
                first.labels.push(Label {
                    source: file.source.clone(),
                    span: finding.span,
                    message: "and here".to_owned(),
                });
            }
            Some(_) => {}
            None => findings.push(finding),
        }
    }
    findings
}
