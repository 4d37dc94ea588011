//! Derivations that need not be worked out again, because nothing of the project has a part in them.
//!
//! A thunk is *closed* if its code and all that its scope leads to is upstream code or plain data. It then has a
//! [fingerprint] that is the same in every heap, and so is its value, while the sources stay as they are.
//!
//! A package set is not closed as it stands, since the project gives it functions and overlays. So its arguments are
//! [sealed](seal): each part that has no fingerprint becomes a *hole*. Work that forces a hole is *tainted*, as is work that
//! warns or passes over a stop, and so is whatever uses its value. A closed derivation is kept unless it is tainted.

mod fingerprint;
mod seal;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::store::Instantiated;
use super::{Env, Eval, Evaluator, Pos, Thunk};
use crate::reads::{Digest, Growing};

/// Derivations by the fingerprint of their attributes.
pub(crate) type Instances = FxHashMap<Digest, Instantiated>;

/// What the heaps of one piece of work take from earlier work, and what they add.
pub(crate) struct Reusable {
    pub earlier: Instances,
    pub added: Growing<Instances>,
    /// The folders that hold the project. Code in them may change between two runs, or lead to code that does.
    pub project: Vec<PathBuf>,
}

#[derive(Clone, Default)]
pub(super) struct Reuse {
    /// Whether the innermost thunk that is being forced is tainted so far.
    pub is_tainted: bool,
    /// Whether the present work is done only to seal, and so must leave no trace.
    pub is_probing: bool,
    /// `None` for what is not closed.
    thunks: FxHashMap<Thunk, Option<Digest>>,
    scopes: FxHashMap<Env, Option<Digest>>,
    /// By the position at which each begins.
    files: FxHashMap<Pos, Option<Digest>>,
}

impl Reusable {
    pub fn is_of_project(&self, path: &Path) -> bool {
        self.project.iter().any(|folder| path.starts_with(folder))
    }
}

impl Evaluator {
    /// Notes that the present work has an effect, or an input, that its fingerprint does not tell.
    pub(super) fn taint(&mut self) {
        self.reuse.is_tainted = self.world.reusable.is_some();
    }

    fn is_upstream(&self, path: &Path) -> bool {
        self.world.reusable.as_ref().is_some_and(|reusable| !reusable.is_of_project(path))
    }

    /// The search path may lead upstream code into the project.
    pub(super) fn taint_unless_upstream(&mut self, path: &Path) {
        if !self.is_upstream(path) {
            self.taint();
        }
    }

    /// `derivationStrict attributes`.
    pub(super) fn derivation(&mut self, attributes: Thunk, at: Pos) -> Eval {
        let work_out = |ev: &mut Self| ev.force_set(attributes, at).and_then(|set| ev.work_out_derivation(set, at));
        let reusable = self.world.reusable.as_ref().map(Arc::clone);
        let Some((reusable, key)) = reusable.and_then(|reusable| Some((reusable, self.fingerprint(attributes)?)))
        else {
            return work_out(self).map(|made| self.paths_of(made));
        };
        if let Some(known) = reusable.earlier.get(&key).and_then(Instantiated::restored) {
            return Ok(self.paths_of(known));
        }
        let outer = std::mem::take(&mut self.reuse.is_tainted);
        let made = work_out(self);
        let is_tainted = self.reuse.is_tainted;
        self.reuse.is_tainted |= outer;
        let made = made?;
        if !is_tainted {
            reusable.added.with(|added| added.insert(key, Instantiated::of(&made)));
        }
        Ok(self.paths_of(made))
    }
}
