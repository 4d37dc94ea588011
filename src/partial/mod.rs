//! Works out what is constant: a lazy evaluator that gives up, locally, on whatever needs a build, the
//! network or this machine.
//!
//! Where `check` types every branch of one file, this takes the one branch that Nix would take, across all
//! files. What it cannot know is [`Stop::Unknown`], which spreads like an exception, except where a part of
//! the answer is of use: a list or set may have a gap, and a string may have unknown content.
//!
//! Thunks and scopes are indices into the [`Evaluator`], so they can be kept, and asked about later.

mod builtins;
mod call;
mod coerce;
mod detached;
mod expr;
mod frozen;
mod heap;
mod import;
mod operators;
mod stop;
mod value;

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(crate) use call::TRACED_CALLS;
pub(crate) use detached::Detached;
pub(crate) use frozen::Frozen;
pub(crate) use heap::{Env, Flag, Memo, Thunk};
pub(crate) use stop::{Cause, Eval, Fault, FaultKind, Known, Stop, Unknown};
pub(crate) use value::{Base, Entry, Field, List, Pos, Set, Str, Tag, Value};

use crate::ir::{Expr, File, Name};
use crate::sources::Sources;
use crate::sources::files::Files;

/// Steps for one [task](Evaluator::task). A NixOS configuration's largest takes a few million.
const STEPS_PER_TASK: u64 = 12_000_000;

/// What the evaluator leaves to its user.
pub(crate) trait Rules: Send + Sync {
    /// Whether the file belongs to the project, so that faults in it are the user's to mend.
    fn is_own(&self, path: &Path) -> bool;

    /// What importing `file` gives, if that is not just its `code`.
    fn import(self: Arc<Self>, ev: &mut Evaluator, file: &Path) -> Option<Eval>;

    /// What upstream code gets at `at` for `name` of a `set` with a tag, if that is not just its value.
    fn select(&self, _set: &Set, _name: &str, _at: Pos) -> Option<Value> {
        None
    }

    /// The bindings of `file` that are to be replaced, each with its replacement, which is given the scope.
    fn replacements(self: Arc<Self>, file: &File) -> Vec<(crate::ir::ExprId, Replacement)>;
}

pub(crate) type Replacement = Arc<dyn Fn(&mut Evaluator, Pos, Env) -> Eval + Send + Sync>;

pub(crate) struct Loaded {
    pub file: Arc<File>,
    pub is_own: bool,
    replacements: Vec<(crate::ir::ExprId, Replacement)>,
}

/// What the project's own code was seen to do.
#[derive(Default)]
pub(crate) struct Trace {
    /// For each function, the arguments of its calls.
    pub calls: FxHashMap<Pos, Vec<Thunk>>,
    /// Calls that gave a set with a [`Base`].
    pub results: Vec<(Pos, Arc<Set>)>,
    /// Arguments given to packages' functions, which are not followed.
    pub escaped: Vec<Thunk>,
    /// Uses of what pure evaluation forbids, each with its name.
    pub impurities: Vec<(Pos, Impurity)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Impurity {
    Builtin,
    SearchPath,
    AbsolutePath,
    NoSystem,
}

/// See [`Evaluator::attempt`].
#[derive(Clone, Copy)]
enum Attempt {
    None,
    Running,
    /// With the steps that were left.
    GivenUp(u64),
}

pub(crate) struct Evaluator {
    pub files: Arc<dyn Files>,
    pub sources: Arc<Sources>,
    /// As in a flake: upstream code finds no environment and no search path.
    pub is_pure: bool,
    /// Under `tryEval`, where a failure may be what is wanted.
    pub is_trying: bool,
    pub trace: Trace,
    rules: Arc<dyn Rules>,
    /// The state that it goes on from. The heap and the tables here hold only what has been added to that.
    below: Option<Frozen>,
    heap: heap::Heap,
    /// The index of the first in `loaded`.
    first_file: u32,
    loaded: Vec<Loaded>,
    /// Paths are normalised, and far quicker to hash as strings.
    indices: FxHashMap<OsString, u32>,
    by_path: FxHashMap<OsString, Thunk>,
    /// What `readDir` gave. Each evaluation of a module system may list the same folders.
    listings: FxHashMap<OsString, Arc<Set>>,
    builtins: Arc<Set>,
    regexes: builtins::Regexes,
    /// Names and paths that were made from the content of a data file.
    private: rustc_hash::FxHashSet<Name>,
    /// Those that are known to lie in the project or in a source.
    readable_folders: rustc_hash::FxHashSet<OsString>,
    steps_left: u64,
    attempt: Attempt,
    /// Steps taken by all tasks.
    pub steps: u64,
    pub ran_out: bool,
    depth: u32,
}

impl Evaluator {
    pub fn new(files: Arc<dyn Files>, sources: Arc<Sources>, rules: Arc<dyn Rules>) -> Self {
        let mut ev = Self::empty(files, sources, rules, heap::Heap::new(), Arc::default());
        ev.builtins = builtins::all(&mut ev);
        ev
    }

    fn empty(
        files: Arc<dyn Files>,
        sources: Arc<Sources>,
        rules: Arc<dyn Rules>,
        heap: heap::Heap,
        builtins: Arc<Set>,
    ) -> Self {
        Self {
            files,
            sources,
            is_pure: false,
            is_trying: false,
            trace: Trace::default(),
            rules,
            below: None,
            heap,
            first_file: 0,
            loaded: Vec::new(),
            indices: FxHashMap::default(),
            by_path: FxHashMap::default(),
            listings: FxHashMap::default(),
            builtins,
            regexes: builtins::Regexes::default(),
            private: Default::default(),
            readable_folders: Default::default(),
            steps_left: 0,
            attempt: Attempt::None,
            steps: 0,
            ran_out: false,
            depth: 0,
        }
    }

    /// Does `work` with a fresh budget.
    pub fn task<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.steps_left, STEPS_PER_TASK);
        let result = work(self);
        self.steps += STEPS_PER_TASK - std::mem::replace(&mut self.steps_left, outer);
        result
    }

    /// Does `work` that Nix would not do at this point. If that needs a thunk which is being forced, the program is not
    /// to blame: the work ends as if its budget were spent, so that nothing is remembered, and gives `None`.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let (outer, ran_out) = (std::mem::replace(&mut self.attempt, Attempt::Running), self.ran_out);
        let result = work(self);
        let Attempt::GivenUp(steps_left) = std::mem::replace(&mut self.attempt, outer) else { return Some(result) };
        (self.steps_left, self.ran_out) = (steps_left, ran_out);
        None
    }

    /// What forcing a thunk at `pos` gives while that is being forced.
    fn recursion(&mut self, pos: Pos) -> Stop {
        match self.attempt {
            Attempt::None => return FaultKind::Recursion.at(pos),
            Attempt::Running => self.attempt = Attempt::GivenUp(std::mem::take(&mut self.steps_left)),
            Attempt::GivenUp(_) => {}
        }
        self.out_of_budget()
    }

    pub fn spend(&mut self, steps: usize) -> Eval<()> {
        match self.steps_left.checked_sub(steps as u64).filter(|_| !self.heap.is_full()) {
            Some(left) => {
                self.steps_left = left;
                Ok(())
            }
            None => {
                self.steps_left = 0;
                Err(self.out_of_budget())
            }
        }
    }

    fn out_of_budget(&mut self) -> Stop {
        self.ran_out = true;
        Cause::Budget.at(Pos::NONE).into()
    }

    /// The files that it has loaded itself.
    pub fn loaded(&self) -> &[Loaded] {
        &self.loaded
    }

    #[inline]
    fn loaded_at(&self, pos: Pos) -> Option<&Loaded> {
        let layer = self.layer(|it| pos.file >= it.first_file);
        layer.loaded.get((pos.file - layer.first_file) as usize)
    }

    pub fn file(&self, pos: Pos) -> Option<&Arc<File>> {
        Some(&self.loaded_at(pos)?.file)
    }

    pub fn is_own(&self, pos: Pos) -> bool {
        self.loaded_at(pos).is_some_and(|it| it.is_own)
    }

    pub fn is_own_path(&self, path: &Path) -> bool {
        self.rules.is_own(path)
    }

    /// Where `thunk` is written if that is in the project, and else `otherwise`.
    pub fn blame(&self, thunk: Thunk, otherwise: Pos) -> Pos {
        Some(self.pos(thunk)).filter(|&pos| self.is_own(pos)).unwrap_or(otherwise)
    }

    /// `text` as a message may show it.
    pub fn shown<'t>(&self, text: &'t str) -> &'t str {
        // A host's name in a secrets file is no secret if the project's code or files bear it too.
        let is_public =
            |it: &Loaded| it.is_own && (it.file.path().iter().any(|part| part == text) || spells(&it.file, text));
        let is_private = self.layers().any(|it| it.private.contains(text));
        if is_private && !self.layers().flat_map(|it| &it.loaded).any(is_public) { "…" } else { text }
    }
}

/// Whether the code has `text` as a string or as a name.
fn spells(file: &File, text: &str) -> bool {
    file.exprs.iter().any(|expr| match expr {
        Expr::Str(own) => own == text,
        Expr::Set(set) => set.field(text).is_some(),
        _ => false,
    })
}
