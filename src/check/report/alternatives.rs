//! Code that is typed once for each of several alternatives: a callback for the elements that each branch gives, a
//! call for each function that an `if` chooses, a binding for each use. An error must fail whenever it is reached. So
//! if only some alternatives fail, it stands on those.

use std::cell::Cell;
use std::ptr;

use rustc_hash::FxHashMap;

use super::Report;
use crate::check::context::Frame;
use crate::check::{Checker, Context, Item, Place, Site};
use crate::diagnostic::{Finding, Label, Severity, Span};

#[derive(Clone, Copy)]
pub(in crate::check) struct Alternative<'a> {
    /// What is reached only with this alternative.
    pub site: Site<'a>,
    /// How often the code has been typed, for all the alternatives.
    pub runs: &'a Cell<u32>,
}

/// The runs of each call of the checked file.
pub(in crate::check) type Runs<'a> = FxHashMap<Span, &'a Cell<u32>>;

impl<'a> Checker<'a> {
    /// `site`, where a callback is run on `item`, which is there under its facts. `None` if those cannot hold.
    pub(in crate::check) fn for_item(&mut self, item: Item<'a>, site: Site<'a>) -> Option<Site<'a>> {
        let facts = self.combine(site.cx.facts, item.facts)?;
        let is_conditional = !site.cx.facts.extends(facts) && item.thunk.expr().is_none_or(|(_, cx)| cx.is_home());
        let place = item.thunk.place().filter(|_| is_conditional);
        Some(self.for_alternative(place, site.within(site.cx.knowing(facts))))
    }

    /// `site`, in one more run. `place` is the alternative that it is for, unless the run is sure to happen.
    pub(in crate::check) fn for_alternative(&mut self, place: Option<Place<'a>>, site: Site<'a>) -> Site<'a> {
        let cx = site.cx;
        if !cx.is_home() || cx.is_sound() {
            return site;
        }
        let runs = *self.runs.entry(site.span).or_insert_with(|| self.arena.alloc(Cell::new(0)));
        runs.set(runs.get() + 1);
        let Some(place) = place.filter(|place| ptr::eq(place.source, &cx.file().source)) else { return site };
        let alternative = Some(self.arena.alloc(Alternative { site: cx.at(place.span), runs }));
        site.within(Context { frame: self.arena.alloc(Frame { alternative, ..*cx.frame }), ..cx })
    }

    /// Marks the reports since `first` that lie in `code` as made for one alternative.
    pub(in crate::check) fn made_for(&mut self, alternative: Alternative<'a>, code: Span, first: usize) {
        for report in self.reports.iter_mut().skip(first).filter(|report| code.contains(report.finding.span)) {
            report.alternative = report.alternative.or(Some(alternative));
        }
    }
}

/// Moves each error to its alternative, unless all of them have it.
pub(super) fn blame(reports: &mut [Report<'_>]) {
    let identity = |report: &Report<'_>| Some((report.finding.span, ptr::from_ref(report.alternative?.runs)));
    let mut failures = FxHashMap::<_, u32>::default();
    reports.iter().filter_map(identity).for_each(|it| *failures.entry(it).or_default() += 1);
    for report in reports.iter_mut().filter(|report| report.finding.severity == Severity::Error) {
        let (Some(Alternative { site, runs }), Some(it)) = (report.alternative, identity(report)) else { continue };
        let fault = site.cx.at(report.finding.span);
        if failures[&it] < runs.get() && !site.span.contains(fault.span) {
            report.finding = moved(report.finding.clone(), fault.place(), site.span);
            report.beneath.push(fault);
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
