//! Where code knows more than a declaration says, so that a value which it allows is no cause for a warning.
//!
//! An excuse holds whether the code is typed before it is made or after.

use rustc_hash::FxHashSet;

use super::Report;
use crate::check::{Checker, Grade, Key, Place, Shape, Value};
use crate::diagnostic::Severity;
use crate::ir::File;

#[derive(Default)]
pub(in crate::check) struct Excuses<'a> {
    /// Each region, with the declaration that is excused there; `None` for all that are in `tested`.
    regions: Vec<(Option<Place<'a>>, Place<'a>)>,
    /// The declarations whose members some test has told apart.
    tested: FxHashSet<Key>,
}

impl Excuses<'_> {
    fn cover(&self, report: &Report<'_>, file: &File) -> bool {
        let Some(cause) = report.cause.filter(|_| report.finding.severity == Severity::Warning) else { return false };
        let own = Place { source: &file.source, span: report.finding.span };
        let is_tested = self.tested.contains(&cause.key());
        self.regions.iter().any(|&(declaration, region)| {
            declaration.map_or(is_tested, |it| it.contains(cause) && cause.contains(it))
                && (region.contains(own) || report.beneath.iter().any(|site| region.contains(site.place())))
        })
    }
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn drop_excused(&mut self, file: &File) {
        let is_guarded = |report: &Report<'a>| {
            let cause = report.cause.filter(|_| report.severity() == Severity::Warning && !report.facts.is_empty());
            cause.is_some_and(|cause| self.conventions.is_guarded_by(cause, &Vec::from_iter(report.facts.tested())))
        };
        self.reports.retain(|report| !self.excuses.cover(report, file) && !is_guarded(report));
    }

    /// In `region`, the values that `declaration` allows are not held against the code.
    pub fn excuse(&mut self, declaration: Place<'a>, region: Place<'a>) {
        self.excuses.regions.push((Some(declaration), region));
    }

    /// `region` is forced by a way that no fact follows, perhaps from behind any of the file's tests.
    pub(crate) fn excuse_what_is_tested(&mut self, region: Place<'a>) {
        self.excuses.regions.push((None, region));
    }

    pub(in crate::check) fn note_tested(&mut self, value: Value<'a>) {
        if let (Shape::Either(either), Some(origin)) = (value.shape, value.origin)
            && either.grade == Grade::Declared
            && self.has_declarations
        {
            self.excuses.tested.insert(origin.key());
        }
    }
}
