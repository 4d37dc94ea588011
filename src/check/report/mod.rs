//! Where a fault is reported, and that it is reported once.

pub(super) mod advice;
pub(super) mod alternatives;
pub(super) mod cycles;
pub(super) mod describe;
pub(super) mod excuses;
mod hidden;
mod missing_file;
mod repairs;

use std::ptr;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::check::context::Certainty;
use crate::check::{Checker, Context, Facts, Key, Place, Site};
use crate::diagnostic::{Finding, Label, Severity, Span};
use crate::ir::{ExprId, File};

/// The most labels that a finding gathers.
const LABELS: usize = 6;

const IN_CALL: &str = "in this call, ";

pub(in crate::check) struct Report<'a> {
    finding: Finding,
    pub attempt: u32,
    /// For a fault inside a called function: its place, and the calls between it and the finding.
    beneath: Vec<Site<'a>>,
    is_from_call: bool,
    /// Whether it was found inside an annotated binding.
    is_sound: bool,
    /// Where the faulty value comes from: for a warning, the declaration that allows it.
    cause: Option<Place<'a>>,
    /// Equal for the faults that one edit mends.
    root: Option<Key>,
    alternative: Option<&'a alternatives::Alternative<'a>>,
    /// The expression of the checked file whose rule was running.
    operation: Option<ExprId>,
    /// What holds at the fault, or at the outermost call that leads to it.
    facts: Facts<'a>,
}

impl<'a> Checker<'a> {
    /// Reports `finding`, whose span lies in the file of `cx`.
    pub fn report(&mut self, cx: Context<'a>, finding: Finding) {
        self.report_allowed_by(None, cx, finding);
    }

    /// Does `work`. What it reports makes one finding with all else that has this `root`.
    pub(in crate::check) fn rooted_in<T>(&mut self, root: Option<Key>, work: impl FnOnce(&mut Self) -> T) -> T {
        let reported = self.reports.len();
        let result = work(self);
        self.reports.iter_mut().skip(reported).for_each(|report| report.root = root.or(report.root));
        result
    }

    /// Does `work`, and lets `revise` change each finding that it reports, or take it back by giving `None`.
    pub(crate) fn revising<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> T,
        mut revise: impl FnMut(Finding) -> Option<Finding>,
    ) -> T {
        let earlier = self.reports.len();
        let result = work(self);
        for report in self.reports.split_off(earlier.min(self.reports.len())) {
            self.reports.extend(revise(report.finding).map(|finding| Report { finding, ..report }));
        }
        result
    }

    pub(in crate::check) fn report_allowed_by(
        &mut self,
        cause: Option<Place<'a>>,
        cx: Context<'a>,
        mut finding: Finding,
    ) {
        if !cx.is_reporting() {
            return;
        }
        if cx.certainty == Certainty::Declared && !cx.is_sound() {
            finding.severity = Severity::Warning;
        }
        let mut beneath: Vec<_> =
            [cx.at(finding.span)].into_iter().chain(cx.frame.activations().map(|it| it.site)).collect();
        // A fault in a function is the caller's, unless the function is written inside the call.
        let last = beneath[beneath.len() - 1];
        let (outermost, facts) = (last.place(), last.cx.facts);
        let first_inside = beneath.iter().position(|site| outermost.contains(site.place())).unwrap_or(0);
        let site = beneath[first_inside];
        beneath.truncate(first_inside);
        if let Some(fault) = beneath.first() {
            finding = moved_to_call(finding, fault.place(), site.place());
        }
        let root = cause.filter(|_| finding.severity == Severity::Warning).map(Place::key);
        let (attempt, is_from_call) = (cx.frame.attempt, !cx.is_home());
        let (alternative, is_sound) = (cx.frame.alternative, cx.is_sound());
        self.reports.push(Report {
            finding,
            attempt,
            beneath,
            cause,
            root,
            is_from_call,
            is_sound,
            alternative,
            operation: None,
            facts,
        });
    }
}

impl Report<'_> {
    pub fn severity(&self) -> Severity {
        self.finding.severity
    }

    /// Such an error is all that keeps the binding from being accepted, so nothing milder may take its place.
    fn breaks_promise(&self) -> bool {
        self.is_sound && self.severity() == Severity::Error
    }
}

impl Place<'_> {
    pub(in crate::check) fn key(self) -> Key {
        Key::constant((&self.source.path, self.span))
    }
}

fn moved_to_call(mut finding: Finding, fault: Place<'_>, call: Place<'_>) -> Finding {
    let is_in_call = |label: &Label| call.contains(Place { source: &label.source, span: label.span });
    let argument = finding.labels.iter().position(is_in_call).map(|index| finding.labels.remove(index));
    let caption = finding.caption.take().unwrap_or_else(|| "it fails here".to_owned());
    finding.labels.insert(0, Label { source: fault.source.clone(), span: fault.span, message: caption });
    Finding {
        span: argument.as_ref().map_or(call.span, |argument| argument.span),
        message: format!("{IN_CALL}{}", finding.message),
        caption: Some(if argument.is_some() { "passed here" } else { "called here" }.to_owned()),
        fix: None,
        ..finding
    }
}

/// Where many calls fail alike at one place of the file, the mistake is there and not in each of them.
fn blame_callees(reports: &mut Vec<Report<'_>>, file: &File) {
    const MANY: usize = 5;
    let fault = |report: &Report<'_>| {
        let site = report.beneath.first().filter(|site| ptr::eq(site.cx.file(), file) && !report.is_sound)?;
        Some((site.span, Key::constant(&report.finding.message)))
    };
    let mut calls = FxHashMap::<_, usize>::default();
    reports.iter().filter_map(fault).for_each(|fault| *calls.entry(fault).or_default() += 1);
    let spans: FxHashSet<Span> = reports.iter().map(|report| report.finding.span).collect();
    calls.retain(|(span, _), count| *count >= MANY && !spans.contains(span));
    let mut seen = FxHashSet::default();
    reports.retain_mut(|report| {
        let Some((fault @ (span, _), count)) = fault(report).and_then(|fault| Some((fault, *calls.get(&fault)?)))
        else {
            return true;
        };
        let finding = &mut report.finding;
        let Some(reason) = finding.message.strip_prefix(IN_CALL) else { return true };
        finding.message = format!("in {count} calls, {reason}");
        // The first label is the fault, which now takes the place of the call.
        let (call, label) = (std::mem::replace(&mut finding.span, span), &mut finding.labels[0]);
        finding.caption = Some(std::mem::replace(&mut label.message, "the first of those calls".to_owned()));
        label.span = call;
        report.beneath.clear();
        seen.insert(fault)
    });
}

/// One finding for each mistake: a place that is typed many times is reported once, and a function
/// that is faulty whatever it is given is not reported again at its calls. Faults with one root, such
/// as the unguarded uses of one declaration, make one finding.
pub(in crate::check) fn distinct(
    mut reports: Vec<Report<'_>>,
    typings: &alternatives::Typings,
    file: &File,
    is_faulty: &mut dyn FnMut(&File, Span) -> bool,
) -> Vec<Finding> {
    alternatives::blame(&mut reports, typings);
    reports.sort_by_key(|it| (it.finding.span, std::cmp::Reverse(it.finding.severity), it.is_from_call));
    reports.dedup_by_key(|report| report.finding.span);
    blame_callees(&mut reports, file);
    let spans: FxHashSet<Span> = reports.iter().map(|report| report.finding.span).collect();
    let (repeated, mut reports): (Vec<_>, Vec<_>) = reports.into_iter().partition(|report| {
        report.beneath.iter().any(|site| match ptr::eq(site.cx.file(), file) {
            true => site.span != report.finding.span && spans.contains(&site.span),
            false => is_faulty(site.cx.file(), site.span),
        })
    });
    let errors = reports.iter().filter(|report| report.severity() == Severity::Error);
    let errors: FxHashSet<Span> = errors.map(|report| report.finding.span).collect();
    let is_told = |site: &Site<'_>| ptr::eq(site.cx.file(), file) && errors.contains(&site.span);
    reports.extend(repeated.into_iter().filter(|it| it.breaks_promise() && !it.beneath.iter().any(is_told)));
    reports.sort_by_key(|report| report.finding.span);
    let mut findings: Vec<Finding> = Vec::new();
    let mut firsts = FxHashMap::default();
    for Report { finding, root, .. } in reports {
        let kin = root.map(|root| (root, finding.severity));
        let first = kin.map_or(findings.len(), |kin| *firsts.entry(kin).or_insert(findings.len()));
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
