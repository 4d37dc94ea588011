//! Type variables that reach beyond one annotation: into inner annotations, and across the formals of a pattern.

use std::ptr;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Scheme;
use crate::check::call::clauses::{Clause, arity};
use crate::check::{Call, Callee, Checker, Context, Site, Thunk};
use crate::ir::{ExprId, File, Formal, Pattern};
use crate::signature::{Basic, FieldExpr, TypeExpr};
use crate::types::Type;

/// What one trial of a body costs, so that nested ones cannot multiply without end.
const STEPS_PER_TRIAL: usize = 200;

#[derive(Default)]
pub(super) struct Scoping {
    /// The annotations that hold only with the variables of an outer one.
    dependent: FxHashSet<*const TypeExpr>,
    /// Those that are being tried without.
    on_trial: Vec<*const TypeExpr>,
}

impl<'a> Checker<'a> {
    // A variable that an outer annotation also names is that one, unless the body has the type for every choice of it.
    pub(super) fn scoped(&mut self, scheme: Scheme<'a>, body: ExprId, cx: Context<'a>) -> Scheme<'a> {
        let (outer, identity) = (cx.scope.type_variables, ptr::from_ref(scheme.body));
        let is_outer = |part: &TypeExpr| matches!(part, TypeExpr::Var(name) if outer.iter().any(|it| it.0 == name));
        if outer.is_empty() || !scheme.body.has(is_outer) || self.written.scoping.on_trial.contains(&identity) {
            return scheme;
        }
        if (cx.is_home() || cx.is_sound()) && !self.written.scoping.dependent.contains(&identity) {
            if self.budget.spend(STEPS_PER_TRIAL) && self.holds_by_itself(scheme, body, cx) {
                return scheme;
            }
            self.written.scoping.dependent.insert(identity);
        }
        self.with_variables(scheme, outer)
    }

    fn holds_by_itself(&mut self, scheme: Scheme<'a>, body: ExprId, cx: Context<'a>) -> bool {
        self.written.scoping.on_trial.push(scheme.body);
        self.written.running.push(scheme.body);
        let ((), fault) = self.on_trial(cx, |checker, cx| {
            // The bindings beside this one may name it, and must not keep what they learn in the trial.
            let copy = cx.naming(checker.arena, &[]);
            let slots = cx.scope.slots().iter().map(|&slot| match slot.expr() {
                Some((expr, own)) if ptr::eq(own.scope, cx.scope) => checker.thunk(expr, copy.knowing(own.facts)),
                _ => slot,
            });
            copy.scope.slots.set(checker.arena.slice(slots));
            checker.speculate(|checker| checker.check_against(body, scheme, copy));
        });
        self.written.running.pop();
        self.written.scoping.on_trial.pop();
        fault.is_none()
    }

    /// `scheme` with these types for its variables. Of two with one name, the first counts.
    fn with_variables(&mut self, scheme: Scheme<'a>, variables: &[(&'a str, Type)]) -> Scheme<'a> {
        let types = variables.iter().rev().map(|&(name, ty)| (name, self.written.translator.written(ty)));
        let types: FxHashMap<_, _> = types.collect();
        scheme.part(self.arena.keep(Arc::new(scheme.body.substituted(&|name| types.get(name.as_str()).cloned()))))
    }

    fn formal_schemes(&mut self, pattern: &'a Pattern, file: &'a File) -> Vec<(&'a Formal, Scheme<'a>)> {
        pattern.formals.iter().filter_map(|it| Some((it, self.annotation(file, it.annotation?)?))).collect()
    }

    /// The variables that the caller of a pattern chooses. One that only functions name is theirs, so that they stay
    /// polymorphic, unless it links one of them to another.
    fn shared_variables(&mut self, pattern: &'a Pattern, file: &'a File) -> Vec<&'a str> {
        let mut mentions: FxHashMap<&'a str, (usize, bool)> = FxHashMap::default();
        let mut shared = Vec::new();
        for (_, scheme) in self.formal_schemes(pattern, file) {
            let (traffic, is_function) = (scheme.body.traffic(scheme.aliases), arity(scheme.body) > 0);
            for name in scheme.body.variables().into_iter().map(|name| name.as_str()) {
                let (count, is_one_way) = mentions.entry(name).or_default();
                *count += 1;
                *is_one_way |= !(traffic.gives.contains(&name) && traffic.takes.contains(&name));
                let holds_functions = is_function || scheme.body.reaches(scheme.aliases, TypeExpr::is_generic_function);
                if (!holds_functions || *count > 1 && *is_one_way) && !shared.contains(&name) {
                    shared.push(name);
                }
            }
        }
        shared
    }

    /// The scope of a pattern's body, with its variables: rigid in its own check, and open at a call, where each
    /// formal is the very value that was passed.
    pub(in crate::check) fn with_pattern_variables(
        &mut self,
        pattern: &'a Pattern,
        is_called: bool,
        cx: Context<'a>,
    ) -> Context<'a> {
        if cx.file().annotations.is_empty() {
            return cx;
        }
        let mut names = self.shared_variables(pattern, cx.file());
        names.retain(|name| !is_called || cx.scope.type_variables.iter().all(|it| it.0 != *name));
        let variable = |name| (name, if is_called { Type::UNKNOWN } else { self.types.variable(name, true) });
        let variables: Vec<_> = names.into_iter().map(variable).collect();
        if variables.is_empty() { cx } else { cx.naming(self.arena, &variables) }
    }

    /// The formal's annotation, read in the scope of the body.
    pub(in crate::check) fn formal_scheme(
        &mut self,
        pattern: &'a Pattern,
        formal: &Formal,
        cx: Context<'a>,
    ) -> Option<Scheme<'a>> {
        let scheme = self.annotation(cx.file(), formal.annotation?)?;
        if !scheme.body.has_variables() {
            return Some(scheme);
        }
        let shared = self.shared_variables(pattern, cx.file());
        let variables: Vec<_> = cx.scope.type_variables.iter().filter(|it| shared.contains(&it.0)).copied().collect();
        Some(self.with_variables(scheme, &variables))
    }

    /// Reports `arg` unless one choice of the shared variables serves all the formals, and tells whether one does.
    pub(in crate::check) fn fits_formals_together(
        &mut self,
        pattern: &'a Pattern,
        file: &'a File,
        arg: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> bool {
        if file.annotations.is_empty() {
            return true;
        }
        let (shared, mut linked) = (self.shared_variables(pattern, file), self.formal_schemes(pattern, file));
        linked.retain(|(_, it)| {
            it.aliases.own.is_empty() && it.body.variables().iter().any(|name| shared.contains(&name.as_str()))
        });
        let [(_, first), _, ..] = linked[..] else { return true };
        let fields = linked.iter().map(|(formal, it)| FieldExpr {
            name: formal.name.clone(),
            optional: true,
            value: it.body.clone(),
        });
        let whole = TypeExpr::Set { fields: fields.collect(), rest: Some(Box::new(TypeExpr::Basic(Basic::Any))) };
        let scheme = first.part(self.arena.keep(Arc::new(whole)));
        let callee = self.arena.alloc(Callee { name: "the function", arity: 1, scheme: Some(scheme), rule: None });
        let clause = Clause { parameters: [scheme.body].into_iter().collect(), result: &TypeExpr::Basic(Basic::Null) };
        self.apply_clause(&Call { callee, args: self.arena.slice([arg]), site }, scheme, &clause).is_some()
    }
}
