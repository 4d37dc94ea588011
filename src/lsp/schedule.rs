//! What to do while the client is quiet.
//!
//! An edit is checked at once, against the summaries that are there (a project's configurations, the
//! options of NixOS). Those do not notice changes, so they are made anew at the next pause. That pause is as long as
//! they took to compute, so that typing does not keep a core busy.

use std::collections::{BTreeSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use lsp_types::Uri;

const SHORTEST_PAUSE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Schedule {
    /// The documents whose diagnostics may be out of date, the most urgent first.
    unchecked: VecDeque<Uri>,
    edited: Option<Uri>,
    /// The files that have changed since the last reload.
    changed: BTreeSet<PathBuf>,
    reload: Option<Reload>,
    last_reload: Duration,
    /// Whether a thread is following the projects. The next reload waits for it.
    pub is_following: bool,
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

    pub fn changed(&self) -> &BTreeSet<PathBuf> {
        &self.changed
    }

    pub fn note_followed(&mut self, duration: Duration) {
        (self.is_following, self.last_reload) = (false, duration);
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
        Some(Task::Reload(std::mem::take(&mut self.changed)))
    }

    fn until_reload(&self, is_half_typed: bool) -> Duration {
        match self.reload {
            _ if self.is_following => Duration::MAX,
            Some(Reload::Now) => Duration::ZERO,
            // A half-typed module declares nothing. Its last valid text serves the others better.
            Some(Reload::AfterPauseFrom(start)) if !is_half_typed && !self.changed.is_empty() => {
                SHORTEST_PAUSE.max(self.last_reload).saturating_sub(start.elapsed())
            }
            _ => Duration::MAX,
        }
    }
}
