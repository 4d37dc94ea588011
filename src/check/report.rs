//! Where a fault is reported, and that it is reported once.

use std::ptr;

use rustc_hash::FxHashSet;

use super::context::Certainty;
use super::{Checker, Context, Place, Site};
use crate::diagnostic::{Finding, Label, Severity, Span};
use crate::ir::File;

pub(super) struct Report<'a> {
    finding: Finding,
    pub attempt: u32,
    /// For a fault inside a called function: its place, and the calls between it and the finding.
    beneath: Vec<Site<'a>>,
    is_from_call: bool,
}

impl<'a> Checker<'a> {
    /// Reports `finding`, whose span lies in the file of `cx`.
    pub fn report(&mut self, cx: Context<'a>, mut finding: Finding) {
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
        self.reports.push(Report { finding, attempt: cx.frame.attempt, beneath, is_from_call: !cx.is_home() });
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
/// that is faulty whatever it is given is not reported again at its calls.
pub(super) fn distinct(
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
    reports.into_iter().map(|report| report.finding).collect()
}
