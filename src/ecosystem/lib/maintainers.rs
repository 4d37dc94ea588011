//! `lib.maintainers`. Its file takes longer to parse than all else that a package needs, and most code only names
//! people in it. So the text is skimmed for their handles, and parsed only for a question that these do not answer.

use std::path::Path;

use rustc_hash::FxHashSet;

use crate::check::{Attrs, Checker, Complaint, Files, Listing, Lookup, Place};
use crate::ecosystem::index::value::Indexed;
use crate::ir::Name;

pub const LIST: &str = "maintainers/maintainer-list.nix";

/// The handles that are written in the usual way, `  handle = {` on a line of its own.
pub fn skim(files: &dyn Files, checkout: &Path) -> FxHashSet<Name> {
    let text = files.text(&checkout.join(LIST)).unwrap_or_default();
    let handles = text.lines().filter_map(|line| line.strip_suffix(" = {")?.strip_prefix("  "));
    handles.filter(|handle| !handle.starts_with(' ')).map(Name::from).collect()
}

#[derive(Clone, Copy)]
pub struct Maintainers<'a> {
    list: Indexed<'a>,
    /// The one person that this stands for, if not for the whole list.
    handle: Option<&'a str>,
}

impl<'a> Maintainers<'a> {
    /// `None` if skimming finds nobody.
    pub fn new(files: &dyn Files, list: Indexed<'a>) -> Option<Self> {
        (!list.checkout.handles(files).is_empty()).then_some(Self { list, handle: None })
    }

    fn is_skimmed(self, files: &dyn Files, name: &str) -> bool {
        self.handle.is_none() && self.list.checkout.handles(files).contains(name)
    }

    fn parsed(self, checker: &Checker<'a>) -> Option<&'a Indexed<'a>> {
        let set = match self.handle {
            Some(handle) => self.list.member(handle, self.list.members(checker)?.get(handle)?),
            None => self.list,
        };
        Some(checker.arena.alloc(set))
    }
}

impl<'a> Attrs<'a> for Maintainers<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        if self.is_skimmed(checker.files, name) {
            return Lookup::found(checker.ready(checker.foreign_set(Self { handle: Some(name), ..*self })));
        }
        self.parsed(checker).map_or(Lookup::UNKNOWN, |set| set.get(checker, name))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if self.is_skimmed(checker.files, name) { None } else { self.parsed(checker)?.complaint(checker, name, found) }
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.parsed(checker).map(|set| set.names(checker)).unwrap_or_default()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        self.parsed(checker)?.definition(checker, name)
    }
}
