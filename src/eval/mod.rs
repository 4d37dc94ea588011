//! The Nix language, exactly: one branch, through all files, with the values and failures that Nix gives.
//!
//! An [`Evaluator`] is one heap, which is dropped whole. A [`Value`] is eight bytes: a kind, and a number in one of the
//! heap's [arenas](arena). A file is [translated](code) once into operations with interned names; [`expr`] has one rule for
//! each. A [thunk](thunk) is an operation and a scope, and keeps both once it has a value, so that a value can always be
//! traced to the code that gave it.
//!
//! An evaluation that gives no value gives a [`Stop`]. Either Nix is sure to fail, or the value is *unknown*, because it
//! needs a build, a download or this machine. What is unknown spreads like an exception, except where a part of the answer
//! is sure: a list or a set may have a *gap*, and a string may have unknown content. Nothing is guessed.
//!
//! Paths are those that Nix would see. [`store`] gives sources and derivations their store paths without writing anything,
//! and [`files`] finds on disk what lies behind one.

mod access;
mod arena;
mod budget;
mod builtins;
mod call;
mod code;
mod coerce;
mod detached;
mod expr;
mod files;
mod flake;
mod frozen;
mod import;
mod native;
mod operators;
mod print;
mod regex;
mod reuse;
mod set;
mod stop;
mod store;
mod string;
mod task;
mod thunk;
mod value;

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::Arc;

pub(crate) use budget::Limit;
pub(crate) use builtins::{USUAL_SYSTEM, has_function, host_system};
pub(crate) use code::Pos;
pub(crate) use coerce::Coercion;
pub(crate) use detached::Detached;
pub(crate) use flake::Flake;
pub(crate) use frozen::Frozen;
pub(crate) use import::Loaded;
pub(crate) use native::{Base, Flag, Memo};
pub(crate) use print::written_name;
pub(crate) use reuse::{Instances, Reusable};
pub(crate) use set::{Entry, Field, Set};
pub(crate) use stop::{Cause, Eval, Fault, Frame, Impurity, Reason, Remark, Stop};
pub(crate) use string::{Str, Symbol};
pub(crate) use thunk::{Env, Thunk};
pub(crate) use value::{List, Value};

use crate::ir::{ExprId, File};
use crate::sources::Sources;
use crate::sources::files::Files;

/// What the evaluator leaves to its user.
pub(crate) trait Rules: Send + Sync {
    /// Whether the file on disk belongs to the project, so that faults in it are the user's to mend.
    fn is_own(&self, path: &Path) -> bool;

    /// A variable of the environment. `None` if evaluation is not to see those.
    fn variable(&self, _name: &OsStr) -> Option<OsString> {
        None
    }

    /// Whether the file on disk is read when it is imported. If not, its value is unknown.
    fn is_imported(&self, _path: &Path) -> bool {
        true
    }

    /// Whether derivations are worked out. If not, their paths are unknown.
    fn instantiates(&self) -> bool {
        true
    }

    /// Expressions of `file` that are evaluated by a function of the user's instead.
    fn hooks(&self, _file: &File) -> Vec<(ExprId, Hook)> {
        Vec::new()
    }

    /// Whether the siblings of a value with this fault are worked out all the same, where only faults matter.
    fn goes_on_after(&self, _fault: &Fault) -> bool {
        true
    }
}

/// Gives the value of the expression at a position, in a scope. [`Evaluator::unhooked`] gives what the source says.
pub(crate) type Hook = Arc<dyn Fn(&mut Evaluator, Pos, Env) -> Eval + Send + Sync>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The value is the user's to see. Any file and the environment may be read, and the first fault ends the work.
    Value,
    /// Only faults matter. The work goes on after one, and sees nothing of this machine but the project and its sources.
    /// What comes from the project's data files is private. Sources are not hashed, so store paths are not Nix's.
    Faults,
}

/// All that evaluators of one project have in common.
#[derive(Clone)]
pub(crate) struct World {
    pub files: Arc<dyn Files>,
    pub sources: Arc<Sources>,
    pub rules: Arc<dyn Rules>,
    pub purpose: Purpose,
    /// As for a flake: there is no environment, no search path, and no file outside the store.
    pub is_pure: bool,
    /// Whether a store path tells of an edit to the project's files, whatever the purpose.
    pub hashes_own_sources: bool,
    /// `None` if every derivation is worked out.
    pub reusable: Option<Arc<Reusable>>,
}

impl World {
    /// One in which only faults matter, and evaluation is not pure.
    pub fn new(files: Arc<dyn Files>, sources: Arc<Sources>, rules: Arc<dyn Rules>) -> Self {
        let (purpose, reusable) = (Purpose::Faults, None);
        Self { files, sources, rules, purpose, is_pure: false, hashes_own_sources: false, reusable }
    }
}

#[derive(Clone)]
pub(crate) struct Evaluator {
    pub world: World,
    /// What stopped a part of the work, after which the rest went on.
    pub passed: Vec<Stop>,
    /// What `warn` and `trace` have said.
    pub remarks: Vec<Remark>,
    /// The calls of `getEnv` that were not shown the environment.
    pub environment_reads: Vec<Pos>,
    code: code::Code,
    thunks: thunk::Thunks,
    values: value::Values,
    strings: string::Strings,
    sets: set::Sets,
    stops: stop::Stops,
    store: store::Store,
    imports: import::Imports,
    builtins: builtins::Builtins,
    budget: budget::Budget,
    natives: native::Natives,
    task: task::Task,
    reuse: reuse::Reuse,
    /// What is being evaluated, outermost first.
    stack: Vec<Frame>,
    /// Whether the work goes on after a fault. Under `tryEval` it does not, since the fault may be what is wanted.
    goes_on: bool,
}

impl Evaluator {
    pub fn new(world: World) -> Self {
        let mut ev = Self {
            goes_on: world.purpose == Purpose::Faults,
            // Where this machine keeps its store must not change a finding.
            store: store::Store::new(world.sources.store_folder().filter(|_| world.purpose == Purpose::Value)),
            world,
            passed: Vec::new(),
            remarks: Vec::new(),
            environment_reads: Vec::new(),
            code: code::Code::new(),
            thunks: thunk::Thunks::new(),
            values: value::Values::new(),
            strings: Default::default(),
            sets: set::Sets::new(),
            stops: stop::Stops::new(),
            imports: Default::default(),
            builtins: Default::default(),
            budget: budget::Budget::new(),
            natives: Default::default(),
            task: Default::default(),
            reuse: Default::default(),
            stack: Vec::new(),
        };
        ev.intern_known_names();
        ev.install_builtins();
        ev
    }
}
