//! Where a value comes from, and which definitions a piece of code depends on.
//!
//! Evaluation keeps no record of that. But each thunk keeps its code, so running it again over the finished heap shows what
//! it reads, and costs nothing until there is a fault to explain.

use std::cell::OnceCell;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::modules::{self, Merge};
use crate::eval::{Env, Evaluator, Frozen, Pos, Set, Symbol, Thunk, Value};
use crate::ir::Expr;

/// The thunks that one question may run again.
const REPLAYS: usize = 4000;

/// Steps for running one again. What it reads is there already.
const STEPS_PER_REPLAY: u64 = 200_000;

/// How many upstream modules may lie between a definition and what it switches on.
const SWITCHES: usize = 3;

/// A definition of the project's, and the options by which it has its effect.
#[derive(Clone)]
pub(super) struct Setting {
    /// Its value.
    pub at: Pos,
    /// Its own option first.
    pub options: Vec<String>,
}

pub(super) struct Tracer {
    pub ev: Evaluator,
    pub state: Frozen,
    reads: FxHashMap<Thunk, Arc<[Thunk]>>,
    replays_left: usize,
    /// To find them takes a pass over the heap, so all questions share them.
    packages: OnceCell<Vec<(Set, Pos, Option<Env>)>>,
}

impl Tracer {
    pub fn new(state: Frozen) -> Self {
        Self { ev: state.thaw(), state, reads: FxHashMap::default(), replays_left: 0, packages: OnceCell::new() }
    }

    /// Begins a question, whose answer does not depend on those before it.
    pub fn begin(&mut self) {
        *self = Self {
            replays_left: REPLAYS,
            packages: std::mem::take(&mut self.packages),
            ..Self::new(self.state.clone())
        };
    }

    fn reads(&mut self, thunk: Thunk) -> Arc<[Thunk]> {
        if let Some(known) = self.reads.get(&thunk) {
            return Arc::clone(known);
        }
        let Some(left) = self.replays_left.checked_sub(1) else { return Arc::default() };
        self.replays_left = left;
        self.ev.allow_steps(Some(STEPS_PER_REPLAY));
        let reads = Arc::<[Thunk]>::from(self.ev.reads(thunk));
        self.ev.allow_steps(Some(100 * STEPS_PER_REPLAY));
        self.reads.insert(thunk, Arc::clone(&reads));
        reads
    }

    /// `thunk`, the thunk from which that has taken its value, and so on. It ends at the first that the project has written.
    pub fn provenance(&mut self, thunk: Thunk) -> Vec<Thunk> {
        let (value, mut chain) = (self.ev.evaluated(thunk), vec![thunk]);
        while let Some(&last) = chain.last().filter(|&&last| value.is_some() && !self.ev.is_own(self.ev.pos(last))) {
            let reads = self.reads(last);
            let Some(&source) = reads.iter().rfind(|&&read| self.ev.evaluated(read) == value && !chain.contains(&read))
            else {
                break;
            };
            chain.push(source);
        }
        chain
    }

    /// Where the project writes the value of a definition, if it does and no `mkIf` has switched that off.
    pub fn written(&mut self, value: Thunk, name: Option<&str>) -> Option<Pos> {
        let wrapper =
            self.ev.evaluated(value).and_then(Value::as_set).filter(|&set| self.ev.named(set, "_type").is_some());
        let part = |name| wrapper.and_then(|set| self.ev.named(set, name));
        let (condition, content) = (part("condition"), part("content"));
        if condition.is_some_and(|condition| self.ev.evaluated(condition) != Some(true.into())) {
            return None;
        }
        let handed_on = self.handed_on(value, name);
        let chain = if content.is_some() { vec![value] } else { self.provenance(value) };
        let own = chain.iter().map(|&thunk| self.ev.pos(thunk)).find(|&at| self.ev.is_own(at));
        handed_on.or(own).or_else(|| self.written(content?, name))
    }

    /// Whether the code at `at` is the value of a binding called `name`.
    pub fn is_bound_to(&self, at: Pos, name: Option<&str>) -> bool {
        let bound = self
            .ev
            .expression(at)
            .and_then(|(loaded, expr)| Some(loaded.file.source.slice(loaded.file.binding_span(expr)?)));
        bound == name
    }

    /// A variable has no thunk of its own. Of the project's places that hand `value` on, this is the one under `name`.
    pub fn handed_on(&self, value: Thunk, name: Option<&str>) -> Option<Pos> {
        self.state.aliases().find(|&(thunk, at)| thunk == value && self.is_bound_to(at, name)).map(|(_, at)| at)
    }

    /// The project's definitions among those of `merge`.
    pub fn own_definitions(&mut self, merge: &Merge) -> Vec<Pos> {
        /// An option such as `environment.etc` has hundreds from upstream. The project's come first or last.
        const EACH_END: usize = 12;
        let (all, name) = (&merge.definitions, merge.path.last().map(String::as_str));
        let is_near_end = |index: usize| index < EACH_END || index + EACH_END >= all.len();
        let chosen: Vec<_> =
            (0..all.len()).filter(|&index| is_near_end(index) || self.ev.is_own(self.ev.pos(all[index]))).collect();
        chosen.into_iter().filter_map(|index| self.written(all[index], name)).collect()
    }

    /// The options that `thunk` reads, in that order: by itself, through its file's other values, or through `lib`.
    fn options_read(&mut self, thunk: Thunk) -> Vec<Merge> {
        let file = |ev: &Evaluator, thunk| ev.expression(ev.pos(thunk)).map(|(loaded, _)| Arc::clone(&loaded.file));
        let home = file(&self.ev, thunk);
        let (mut pending, mut seen, mut found) =
            (self.reads(thunk).iter().rev().copied().collect::<Vec<_>>(), FxHashSet::default(), Vec::new());
        while let Some(next) = pending.pop() {
            if !seen.insert(next) || matches!(self.ev.evaluated(next), Some(Value::Closure(_) | Value::Builtin(_))) {
                continue;
            }
            let merge = self.ev.origin(next).and_then(|(at, env)| Merge::around(&mut self.ev, at, env));
            let is_followed = file(&self.ev, next).is_none_or(|file| {
                // A group of options leads to the declarations of every module.
                let is_group = matches!(self.ev.evaluated(next), Some(Value::Set(_)));
                let is_machinery =
                    file.path().ends_with("lib/modules.nix") && (is_group || self.ev.origin(next).is_some());
                !is_machinery
                    && (home.as_ref().is_some_and(|home| Arc::ptr_eq(home, &file)) || file.folder().ends_with("lib"))
            });
            match merge {
                Some(merge) if !found.contains(&merge) => found.push(merge),
                None if is_followed => pending.extend(self.reads(next).iter().rev()),
                _ => {}
            }
        }
        found
    }

    /// The conditions under which the code at `at` stands, innermost first: those of `if`, and the first arguments of
    /// calls such as `mkIf c …` and `optional c …`.
    fn conditions(&mut self, at: Pos, mut env: Env) -> Vec<Thunk> {
        let Some((loaded, expr)) = self.state.expression(at) else { return Vec::new() };
        let mut conditions = Vec::new();
        for (outer, child) in loaded.file.ancestors(expr) {
            let condition = match &loaded.file[outer] {
                Expr::If { condition, .. } => Some(*condition),
                Expr::Apply { args, .. } => Some(args[0]).filter(|_| args[1..].contains(&child)),
                Expr::With { body, .. } if *body != child => None,
                Expr::Let { .. } | Expr::Lambda(_) | Expr::With { .. } if env != Env::TOP => {
                    env = self.ev.outer(env);
                    None
                }
                _ => None,
            };
            let condition = condition
                .filter(|&condition| condition != child)
                .map(|condition| self.ev.suspend(loaded.pos(condition), env));
            conditions.extend(condition.filter(|&condition| matches!(self.ev.force(condition), Ok(Value::Bool(_)))));
        }
        conditions
    }

    /// The project's definitions on which the code of an upstream module depends, the likeliest cause first.
    pub fn settings(&mut self, at: Pos, env: Env) -> Vec<Setting> {
        let code = self.ev.suspend(at, env);
        let mut level: Vec<_> =
            [code].into_iter().chain(self.conditions(at, env)).map(|thunk| (thunk, Vec::new())).collect();
        let mut seen = Vec::new();
        for _ in 0..=SWITCHES {
            let (mut next, mut found, mut containers) = (Vec::new(), Vec::new(), Vec::new());
            for (thunk, way) in level {
                let read = self.options_read(thunk);
                for merge in read.iter().rev().filter(|&merge| !seen.contains(merge)) {
                    let options = [&[modules::dotted(&merge.path)], &way[..]].concat();
                    let own = self.own_definitions(merge);
                    // `users.users.me` is read only on the way to one of its options.
                    let is_container = read
                        .iter()
                        .any(|other| other.path.len() > merge.path.len() && other.path.starts_with(&merge.path));
                    if own.is_empty() && !is_container {
                        next.extend(self.switches(merge).into_iter().map(|thunk| (thunk, options.clone())));
                    }
                    let settings =
                        own.into_iter().map(|at| (merge.path.len(), Setting { at, options: options.clone() }));
                    if is_container { containers.extend(settings) } else { found.extend(settings) }
                }
                seen.extend(read);
            }
            containers.sort_by_key(|&(depth, _)| std::cmp::Reverse(depth));
            if !found.is_empty() || !containers.is_empty() {
                return found.into_iter().chain(containers).map(|(_, setting)| setting).collect();
            }
            level = next;
        }
        Vec::new()
    }

    /// What makes upstream modules define the option as they do: their conditions that hold, and their values.
    pub fn switches(&mut self, merge: &Merge) -> Vec<Thunk> {
        /// An option that more modules define is no switch.
        const FEW: usize = 8;
        let mut all = Vec::new();
        for &value in merge.definitions.iter().take(4 * FEW) {
            let (mut next, mut own) = (Some(value), Vec::new());
            while let Some(thunk) = next {
                let wrapper = self
                    .ev
                    .evaluated(thunk)
                    .and_then(Value::as_set)
                    .filter(|&set| self.ev.named(set, "_type").is_some());
                own.extend(wrapper.map_or(Some(thunk), |set| self.ev.named(set, "condition")));
                next = wrapper.and_then(|set| self.ev.named(set, "content"));
            }
            if own.iter().all(|&thunk| self.ev.evaluated(thunk).is_some())
                && own.split_last().is_some_and(|(_, conditions)| {
                    conditions.iter().all(|&thunk| self.ev.evaluated(thunk) == Some(true.into()))
                })
            {
                all.extend(own);
            }
        }
        all.retain(|&thunk| self.ev.origin(thunk).is_some());
        all.truncate(FEW);
        all
    }

    /// A thunk with a scope at or around the code at `at`, which may be a literal.
    pub fn scope_around(&self, at: Pos) -> Option<(Pos, Env)> {
        let (loaded, expr) = self.state.expression(at)?;
        let around: Vec<_> =
            [at].into_iter().chain(loaded.file.ancestors(expr).map(|(outer, _)| loaded.pos(outer))).collect();
        let origins = self
            .state
            .written_within(around[0]..=around[around.len() - 1])
            .filter_map(|thunk| self.state.origin(thunk));
        origins.filter(|(at, _)| around.contains(at)).min_by_key(|&(at, _)| at)
    }

    /// For each of the `paths` of derivations, the code that has given a package with it: each place, with its scope if
    /// that is known.
    pub fn mentions(&self, paths: &FxHashSet<Thunk>) -> FxHashMap<Thunk, Vec<(Pos, Option<Env>)>> {
        let (state, mut found) = (&self.state, FxHashMap::<_, Vec<_>>::default());
        let paths_of =
            |set| [Symbol::OUT_PATH, Symbol::DRV_PATH].into_iter().filter_map(move |name| state.get(set, name));
        for &(package, at, env) in self.packages.get_or_init(|| packages(state)) {
            // Builders take `package.dev` or `package.out` for `package`.
            let outputs = ["out", "dev", "bin", "lib"]
                .into_iter()
                .filter_map(|name| state.evaluated(state.named(package, name)?)?.as_set());
            for path in [package].into_iter().chain(outputs).flat_map(paths_of).filter(|path| paths.contains(path)) {
                found.entry(path).or_default().push((at, env));
            }
        }
        found
    }
}

/// Each package that the project's code or that of a module has given. No other code can be blamed.
fn packages(state: &Frozen) -> Vec<(Set, Pos, Option<Env>)> {
    let as_package = |value: Value| value.as_set().filter(|&set| state.get(set, Symbol::DRV_PATH).is_some());
    let handed_on = state.aliases().filter_map(|(thunk, at)| Some((as_package(state.evaluated(thunk)?)?, at, None)));
    let evaluated = state.evaluated_in(|loaded| loaded.is_own || modules::has_module(&loaded.file));
    let written = evaluated.filter_map(|(thunk, value)| {
        let (package, (at, env)) = (as_package(value)?, state.origin(thunk)?);
        Some((package, at, Some(env)))
    });
    handed_on.chain(written).collect()
}
