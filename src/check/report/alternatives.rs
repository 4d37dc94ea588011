//! Code that is typed once for each of several alternatives: a callback for the elements that each branch gives, a
//! call for each function that an `if` chooses, a binding for each use. An error must fail whenever it is reached. So
//! if only some alternatives fail, it stands on those, and where no one place is sure to fail it is a warning.

use std::cell::Cell;
use std::ptr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Report;
use crate::check::context::Frame;
use crate::check::{Checker, Context, Item, Place, Site};
use crate::diagnostic::{Finding, Label, Severity, Span};
use crate::ir::{ExprId, File};

#[derive(Clone, Copy)]
pub(in crate::check) struct Alternative<'a> {
    /// Code that is reached only with this alternative, and then leads to the fault.
    pub site: Option<Site<'a>>,
    /// How often the code has been typed, for all the alternatives.
    pub runs: &'a Cell<u32>,
    /// Which of those runs this is.
    pub run: u32,
    /// The alternative within which this one was taken.
    pub outer: Option<&'a Alternative<'a>>,
}

/// The runs of each call of the checked file.
pub(in crate::check) type Runs<'a> = FxHashMap<Span, &'a Cell<u32>>;

/// How often each expression of the checked file has been typed, and how often with a fault at each place.
///
/// A binding that is typed again makes its lists and sets anew, and their parts are forced later, so no
/// [`Alternative`] is in force for those.
#[derive(Default)]
pub(in crate::check) struct Typings {
    all: Vec<u8>,
    faulty: FxHashMap<(ExprId, Span), u8>,
    /// The sets of `with` that have served for some name. Each name asks for the set under its own facts.
    pub served: FxHashSet<Span>,
}

impl Typings {
    pub fn of(file: &File) -> Self {
        Self { all: vec![0; file.exprs.len()], ..Self::default() }
    }

    /// Whether the faulty code has passed under other facts.
    fn spare(&self, report: &Report<'_>) -> bool {
        let Some(expr) = report.operation.filter(|_| !report.facts.is_empty()) else { return false };
        let (span, all) = (report.finding.span, self.all.get(expr.0 as usize));
        self.served.contains(&span) || self.faulty.get(&(expr, span)).is_some_and(|it| Some(it) < all)
    }
}

impl<'a> Checker<'a> {
    /// Counts one typing of `expr`, in the course of which the reports since `first` were made.
    #[inline]
    pub(in crate::check) fn count_typing(&mut self, expr: ExprId, first: usize, cx: Context<'a>) {
        self.typings.all.get_mut(expr.0 as usize).into_iter().for_each(|count| *count = count.saturating_add(1));
        for report in self.reports.iter_mut().skip(first).rev().take_while(|report| report.operation.is_none()) {
            report.operation = Some(expr);
            if cx.file().span(expr).contains(report.finding.span) {
                let count = self.typings.faulty.entry((expr, report.finding.span)).or_default();
                *count = count.saturating_add(1);
            }
        }
    }

    /// `site`, where a callback is run on `item`, which is there under its facts. `None` if those cannot hold.
    pub(in crate::check) fn for_item(&mut self, item: Item<'a>, site: Site<'a>) -> Option<Site<'a>> {
        let facts = self.combine(site.cx.facts, item.facts)?;
        // What a function makes may be reached through another call too.
        let place = item.thunk.place().filter(|_| item.thunk.expr().is_none_or(|(_, cx)| cx.is_home()));
        // A test may keep the call from an element that is written outside it.
        let place = place.filter(|&place| site.cx.facts.is_empty() || site.place().contains(place));
        Some(self.for_alternative(!site.cx.facts.extends(facts), place, site.within(site.cx.knowing(facts))))
    }

    /// `site`, in one more run. If that may not happen, `place` is the alternative that it is for.
    pub(in crate::check) fn for_alternative(
        &mut self,
        is_conditional: bool,
        place: Option<Place<'a>>,
        site: Site<'a>,
    ) -> Site<'a> {
        let cx = site.cx;
        if !cx.is_home() || cx.is_sound() {
            return site;
        }
        let runs = *self.runs.entry(site.span).or_insert_with(|| self.arena.alloc(Cell::new(0)));
        runs.set(runs.get() + 1);
        if !is_conditional {
            return site;
        }
        let own = place.filter(|place| ptr::eq(place.source, &cx.file().source)).map(|place| cx.at(place.span));
        let alternative = Alternative { site: own, runs, run: runs.get(), outer: cx.frame.alternative };
        let alternative = Some(self.arena.alloc(alternative));
        site.within(Context { frame: self.arena.alloc(Frame { alternative, ..*cx.frame }), ..cx })
    }

    /// Makes warnings of the reports since `first` that lie in `code`.
    pub(in crate::check) fn soften(&mut self, code: Site<'a>, first: usize) {
        let inside =
            self.reports.iter_mut().skip(first).filter(|it| !it.is_sound && code.span.contains(it.finding.span));
        inside.for_each(|report| report.finding.severity = Severity::Warning);
    }

    /// Marks the reports since `first` that lie in `code` as made for one alternative.
    pub(in crate::check) fn made_for(&mut self, alternative: Alternative<'a>, code: Site<'a>, first: usize) {
        for report in self.reports.iter_mut().skip(first).filter(|report| code.span.contains(report.finding.span)) {
            // A test inside the code may still keep the use from the fault.
            let site = alternative.site.filter(|_| code.cx.facts.extends(report.facts));
            report.alternative = Some(self.arena.alloc(Alternative { site, outer: report.alternative, ..alternative }));
        }
    }
}

fn alternatives<'a>(report: &Report<'a>) -> impl Iterator<Item = &'a Alternative<'a>> + Clone + use<'a> {
    std::iter::successors(report.alternative, |alternative| alternative.outer)
}

/// Moves each error to its alternative, unless all of them have it.
pub(super) fn blame(reports: &mut [Report<'_>], typings: &Typings) {
    let mut failures = FxHashMap::<_, FxHashSet<u32>>::default();
    for report in reports.iter() {
        for it in alternatives(report) {
            failures.entry((report.finding.span, ptr::from_ref(it.runs))).or_default().insert(it.run);
        }
    }
    for report in reports.iter_mut().filter(|report| report.severity() == Severity::Error && !report.is_sound) {
        let span = report.finding.span;
        let is_needed =
            |it: &&Alternative<'_>| failures[&(span, ptr::from_ref(it.runs))].len() < it.runs.get() as usize;
        let mut needed = alternatives(report).filter(is_needed).map(|it| it.site);
        if needed.clone().all(|site| site.is_some_and(|site| site.span.contains(span))) {
            if typings.spare(report) {
                report.finding.severity = Severity::Warning;
            }
            continue;
        }
        match (needed.next(), needed.next()) {
            (Some(Some(site)), None) => {
                let fault = site.cx.at(span);
                report.finding = moved(report.finding.clone(), fault.place(), site.span);
                report.beneath.push(fault);
            }
            _ => report.finding.severity = Severity::Warning,
        }
    }
}

fn moved(mut finding: Finding, fault: Place<'_>, span: Span) -> Finding {
    let message = finding.caption.take().unwrap_or_else(|| "it fails here".to_owned());
    finding.labels.retain(|label| label.span != span);
    finding.labels.insert(0, Label { source: fault.source.clone(), span: fault.span, message });
    let (message, caption) = (format!("with this, {}", finding.message), Some("only when this is reached".to_owned()));
    Finding { span, message, caption, fix: None, ..finding }
}
