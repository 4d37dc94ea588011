//! The entry points: what `nix build`, `nix-build`, `nixos-rebuild` and `home-manager` start from.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::audit::Auditor;
use super::modules::{Evaluation, Loc};
use super::{Flake, flake, outputs, rounds};
use crate::ir::Expr;
use crate::partial::{Cause, Entry, Eval, Evaluator, Pos, Set, Thunk, Value};

/// Code from elsewhere is searched for configurations down to `legacyPackages.SYSTEM.homeConfigurations.NAME`.
const FOREIGN_DEPTH: usize = 4;

/// A larger set from elsewhere is a library or a package set.
const FOREIGN_NAMES: usize = 64;

const DEPTH: usize = 12;

/// Steps that one output may take without giving a configuration, and that all may. A test suite would take all there are.
const IDLE_STEPS: u64 = 4_000_000;
const ALL_IDLE_STEPS: u64 = 3 * IDLE_STEPS;

/// Runs the entry points of the project at `root`. Tells which they are, and whether this round has come to their end.
pub(super) fn follow(auditor: &mut Auditor<'_>, root: &Path) -> (Vec<PathBuf>, bool) {
    if let (_, Some(outputs)) = flake::values(auditor.ev) {
        auditor.ev.is_pure = true;
        let is_over = Search::run(auditor, outputs, Loc::default());
        if is_over {
            outputs::check(auditor, outputs);
        }
        return (vec![root.join("flake.nix")], is_over);
    }
    let (mut followed, mut is_over) = (Vec::new(), true);
    for name in ["default.nix", "shell.nix", "configuration.nix", "home.nix"] {
        let path = root.join(name);
        if auditor.ev.files.load(&path).is_none_or(|file| file.is_broken) {
            continue;
        }
        let start: fn(&mut Evaluator, &Path) -> Eval = match name {
            "default.nix" | "shell.nix" => with_defaults,
            _ if is_named_elsewhere(auditor.ev, root, &path) => continue,
            "configuration.nix" => nixos,
            _ => home,
        };
        followed.push(path.clone());
        let value = auditor.ev.lazy(move |ev| start(ev, &path));
        is_over = is_over && Search::run(auditor, value, Loc::default().join(name));
    }
    (followed, is_over)
}

/// Whether the project hands the file to something itself, with whatever arguments that passes.
fn is_named_elsewhere(ev: &Evaluator, root: &Path, path: &Path) -> bool {
    ev.files.tree(root).iter().filter_map(|other| ev.files.load(other)).any(|file| {
        let names_it = |expr: &Expr| matches!(expr, Expr::Path(it) if file.resolve(it) == path);
        file.path() != path && file.exprs.iter().any(names_it)
    })
}

/// The file as `nix-build` calls it.
fn with_defaults(ev: &mut Evaluator, path: &Path) -> Eval {
    let value = ev.import(path, Pos::NONE)?;
    let Value::Closure(function, env) = value else { return Ok(value) };
    let unknown = Cause::Machine.at(function);
    let (Some(pattern), Some(file)) = (ev.pattern(function), ev.file(function)) else { return Ok(value) };
    if pattern.formals.iter().any(|formal| formal.default.is_none()) {
        return Ok(value);
    }
    // Such a default says that a caller is expected to pass something.
    let is_stand_in = |default| match &file[default] {
        Expr::Set(set) => set.fields.is_empty(),
        Expr::List(items) => items.is_empty(),
        other => matches!(other, Expr::Null),
    };
    let stand_ins = pattern.formals.iter().filter(|formal| formal.default.is_some_and(is_stand_in));
    let (names, gap): (Vec<_>, _) =
        (stand_ins.map(|it| it.name.clone()).collect(), pattern.ellipsis.then_some(unknown));
    let given = Set::of(names.into_iter().map(|name| Entry::new(name, ev.unknown(unknown))).collect());
    let given = ev.ready(given.with_gap(gap.filter(|_| ev.pattern(function).is_some_and(|it| it.formals.is_empty()))));
    ev.enter(function, env, given, Pos::NONE)
}

fn call_source(ev: &mut Evaluator, path: Option<PathBuf>, module: &Path, more: Option<(&str, Thunk)>) -> Eval {
    let function = ev.import(&path.ok_or(Cause::Machine.at(Pos::NONE))?, Pos::NONE)?;
    let module = ev.ready(Value::Path(module.into()));
    let arguments = ev.ready(Set::record([("configuration", module)].into_iter().chain(more)));
    ev.call(function, arguments, Pos::NONE)
}

fn nixos(ev: &mut Evaluator, path: &Path) -> Eval {
    let source = ev.sources.nixpkgs.as_ref().map(|(root, _)| root.join("nixos"));
    call_source(ev, source, path, None)
}

fn home(ev: &mut Evaluator, path: &Path) -> Eval {
    let root = ev.sources.nixpkgs.as_ref().ok_or(Cause::Machine.at(Pos::NONE))?.0.clone();
    let nothing = ev.ready(Set::default());
    let packages = ev.lazy(move |ev| ev.import(&root, Pos::NONE).and_then(|it| ev.call(it, nothing, Pos::NONE)));
    call_source(ev, ev.sources.search_path("home-manager/modules"), path, Some(("pkgs", packages)))
}

/// Goes through what an entry point gives, looking for configurations.
struct Search<'s, 'e> {
    auditor: &'s mut Auditor<'e>,
    seen: FxHashSet<Thunk>,
    /// The evaluator's steps at the start of this output, or at its last configuration.
    idle_since: u64,
    /// The size of the heap from which further outputs are left to the next round. It is set by the first output
    /// that is done, so that every round makes headway.
    limit: Option<usize>,
    is_cut_short: bool,
}

impl Search<'_, '_> {
    /// Whether nothing is left for another round.
    fn run(auditor: &mut Auditor<'_>, value: Thunk, path: Loc) -> bool {
        let (idle_since, seen) = (auditor.ev.steps, FxHashSet::default());
        let mut search = Search { auditor, seen, idle_since, limit: None, is_cut_short: false };
        search.visit(value, &path, 0);
        !search.is_cut_short
    }

    fn visit(&mut self, thunk: Thunk, path: &Loc, depth: usize) {
        if depth == 1 {
            self.idle_since = self.auditor.ev.steps;
        }
        if self.auditor.journal.done.contains(path) || !self.seen.insert(thunk) {
            return;
        }
        self.is_cut_short |= self.limit.is_some_and(|limit| self.auditor.ev.size() > limit);
        let (start, journal) = (self.auditor.ev.steps, &self.auditor.journal);
        let is_idle =
            start > self.idle_since + IDLE_STEPS || journal.steps + start > journal.fruitful_steps + ALL_IDLE_STEPS;
        if self.is_cut_short || is_idle || self.auditor.is_tired() {
            return;
        }
        match self.auditor.force_output(thunk) {
            Some(Value::Set(set)) if self.is_configuration(&set, path) => {
                self.idle_since = self.auditor.ev.steps;
                self.auditor.journal.fruitful_steps += self.idle_since - start;
            }
            Some(Value::Set(set)) if depth < DEPTH => self.visit_set(&set, path, depth),
            Some(Value::List(_)) => self.auditor.force_in_full(thunk),
            _ => {}
        }
        if !self.is_cut_short {
            self.auditor.journal.done.insert(path.clone());
            self.limit.get_or_insert(rounds::THUNKS.max(self.auditor.ev.size() + rounds::THUNKS / 8));
        }
    }

    /// If it is one, it is audited.
    fn is_configuration(&mut self, set: &Set, path: &Loc) -> bool {
        if let Some(evaluation) = set.tagged::<Evaluation>().filter(|it| it.prefix.0.is_empty()) {
            self.auditor.name(&evaluation, path, true);
            return true;
        }
        let ev = &*self.auditor.ev;
        let Some(config) = set.get("options").and(set.get("config")).filter(|&it| !ev.is_own(ev.pos(it))) else {
            return false;
        };
        let found = self.auditor.force_configuration(config);
        found.into_iter().for_each(|evaluation| self.auditor.name(&evaluation, path, false));
        true
    }

    fn visit_set(&mut self, set: &Set, path: &Loc, depth: usize) {
        // A module's definitions may stand under conditions, and the others are no outputs of the project.
        let is_opaque = ["_type", "outPath", "imports"].iter().any(|name| set.entry(name).is_some());
        if set.base.is_some() || set.tagged::<Flake>().is_some() || is_opaque && depth > 0 {
            return;
        }
        let system = outputs::sample_system(set);
        let mut entries: Vec<_> = set
            .entries
            .iter()
            .filter(|it| it.name != "__functor" && system.is_none_or(|one| one.name == it.name))
            .collect();
        // A machine is named after the output that Nix knows it by, and the budget goes to configurations first.
        entries.sort_by_key(|it| (it.name != outputs::MACHINES, !it.name.ends_with("Configurations")));
        for entry in entries {
            let ev = &*self.auditor.ev;
            if ev.is_own(entry.pos)
                || ev.is_own(ev.pos(entry.value))
                || depth < FOREIGN_DEPTH && set.entries.len() <= FOREIGN_NAMES
            {
                self.visit(entry.value, &path.join(&entry.name), depth + 1);
            }
        }
    }
}
