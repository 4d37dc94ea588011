//! What to do while the client is quiet.
//!
//! An edit is checked at once, against the summaries that are there (a project's configurations, the
//! options of NixOS). Those do not notice changes, so they are dropped at the next pause. The longer they took to
//! compute, the longer that pause must be, which keeps the work out of the way of typing.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use lsp_types::Uri;

const SHORTEST_PAUSE: Duration = Duration::from_millis(200);

/// How many times longer than the slowest check a pause must be.
const PAUSE_FACTOR: u32 = 5;

#[derive(Default)]
pub struct Schedule {
    /// The documents whose diagnostics may be out of date, the most urgent first.
    unchecked: VecDeque<Uri>,
    edited: Option<Uri>,
    /// The files that have changed since the last reload.
    changed: BTreeSet<PathBuf>,
    reload: Option<Reload>,
    slowest_check: Duration,
}

#[derive(Clone, Copy)]
enum Reload {
    Now,
    AfterPauseFrom(Instant),
}

pub enum Task {
    Check(Uri),
    Reload(BTreeSet<PathBuf>),
}

impl Schedule {
    pub fn note_edit(&mut self, uri: &Uri) {
        self.unchecked.retain(|other| other != uri);
        self.unchecked.push_front(uri.clone());
        self.edited = Some(uri.clone());
        if !matches!(self.reload, Some(Reload::Now)) {
            self.reload = Some(Reload::AfterPauseFrom(Instant::now()));
        }
    }

    /// The document that was last opened or edited.
    pub fn edited(&self) -> Option<&Uri> {
        self.edited.as_ref()
    }

    pub fn check_later<'u>(&mut self, uris: impl Iterator<Item = &'u Uri>) {
        let new: Vec<_> = uris.filter(|uri| !self.unchecked.contains(uri)).cloned().collect();
        self.unchecked.extend(new);
    }

    pub fn note_change(&mut self, path: &Path) {
        self.changed.insert(path.to_owned());
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    pub fn note_check(&mut self, duration: Duration) {
        self.slowest_check = self.slowest_check.max(duration);
    }

    pub fn reload_now(&mut self) {
        self.reload = Some(Reload::Now);
    }

    /// How long it is until the next task.
    pub fn patience(&self, is_half_typed: bool) -> Duration {
        if self.unchecked.is_empty() { self.until_reload(is_half_typed) } else { Duration::ZERO }
    }

    pub fn next(&mut self, is_half_typed: bool) -> Option<Task> {
        if !self.until_reload(is_half_typed).is_zero() {
            return self.unchecked.pop_front().map(Task::Check);
        }
        self.reload = None;
        // Without a change the summaries of nixpkgs stay, and so does what it would cost to drop them.
        if !self.changed.is_empty() {
            self.slowest_check = Duration::ZERO;
        }
        Some(Task::Reload(std::mem::take(&mut self.changed)))
    }

    fn until_reload(&self, is_half_typed: bool) -> Duration {
        match self.reload {
            Some(Reload::Now) => Duration::ZERO,
            // A half-typed module declares nothing. Its last valid text serves the others better.
            Some(Reload::AfterPauseFrom(start)) if !is_half_typed && self.has_changes() => {
                SHORTEST_PAUSE.max(PAUSE_FACTOR * self.slowest_check).saturating_sub(start.elapsed())
            }
            _ => Duration::MAX,
        }
    }
}
