//! The values that a signature gives, made of what its variables are bound to.

use std::cell::Cell;

use rustc_hash::FxHashMap;

use crate::check::budget::with_stack;
use crate::check::call::instantiate::{as_row, needs_values};
use crate::check::call::solution::{Saved, Solution};
use crate::check::call::trees::as_tree;
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Call, Checker, Entry, Item, Listing, Presence, Test, Thunk, Value};
use crate::signature::{FieldExpr, TypeExpr, UPDATE};
use crate::types::Type;

/// How many built functions may stem from each other. Those of a recursive alias would never end.
const RESUMPTIONS: u8 = 10;
/// What a call to one costs.
const STEPS_PER_RESUMPTION: usize = 20;

/// The name of each function that a signature has built.
pub(in crate::check) const BUILT: &str = "a function in the result";

impl<'a> Checker<'a> {
    pub(super) fn result(&mut self, pattern: &'a TypeExpr, solution: &mut Solution<'a>) -> Value<'a> {
        if let TypeExpr::Var(name) = pattern
            && let Some([only]) = solution.get(name).filter(|it| !it.is_selection).map(|it| &it.items[..])
        {
            return self.force(only.thunk);
        }
        let (scheme, call) = (solution.scheme.part(pattern), solution.call);
        let value = self.speculate(|checker| checker.build(pattern, solution));
        if !call.site.cx.is_sound() || pattern.has_variables() {
            return value;
        }
        let ty = self.erased(scheme);
        if !self.types.is_gradual(ty) {
            return value;
        }
        self.as_signed(value, (!scheme.is_declared).then_some(call.callee.name), call.site)
    }

    fn build_items(&mut self, pattern: &'a TypeExpr, solution: &mut Solution<'a>) -> Vec<Item<'a>> {
        match pattern {
            // A user's function may fill a list with elements that diverge.
            TypeExpr::Var(name)
                if let Some(it) = solution.get(name)
                    && if it.items.is_empty() { !solution.scheme.is_declared } else { !it.is_selection } =>
            {
                it.items.clone()
            }
            _ => vec![self.build_lazily(pattern, solution).into()],
        }
    }

    pub(super) fn build_lazily(&mut self, pattern: &'a TypeExpr, solution: &mut Solution<'a>) -> &'a Thunk<'a> {
        let TypeExpr::Var(name) = pattern else {
            if solution.knots.iter().any(|&(alias, _)| pattern.has(|part| part == alias)) {
                let saved = solution.save(self.arena);
                return self.lazy(move |checker| checker.build(pattern, &mut saved.resume()));
            }
            let value = with_stack(|| self.build(pattern, solution));
            return self.ready(value);
        };
        let Some(binding) = solution.get(name) else {
            return self.ready(if solution.scheme.is_declared { Value::NEVER } else { Value::UNKNOWN });
        };
        match binding.items[..] {
            [only] if !binding.is_selection => only.thunk,
            _ if binding.is_filtered => {
                self.any_of(&[&binding.items[..], &[self.ready(Value::UNKNOWN).into()]].concat())
            }
            _ => self.any_of(&binding.items),
        }
    }

    /// The value that `pattern` describes, with its variables as `solution` has them.
    fn build(&mut self, pattern: &'a TypeExpr, solution: &mut Solution<'a>) -> Value<'a> {
        let (scheme, name) = (solution.scheme.part(pattern), solution.call.callee.name);
        match pattern {
            _ if let Some(kind) = as_tree(scheme) => self.build_tree(scheme, kind, solution),
            TypeExpr::Union(parts)
                if !solution.call.site.cx.is_sound() && parts.iter().any(|it| as_tree(scheme.part(it)).is_some()) =>
            {
                Value::UNKNOWN
            }
            _ if !pattern.has_variables() => self.value_of(scheme, name),
            TypeExpr::Var(_) => {
                let thunk = self.build_lazily(pattern, solution);
                self.force(thunk)
            }
            TypeExpr::List(element) => {
                let items = self.build_items(element, solution);
                self.list(items, false)
            }
            TypeExpr::Set { fields, rest } => self.build_set(fields, rest.as_deref(), solution),
            TypeExpr::Union(parts) => {
                let members: Vec<_> = parts.iter().map(|part| self.build(part, solution)).collect();
                self.union(members, scheme.grade())
            }
            TypeExpr::Arrow(parameter, result) => {
                let saved = solution.save(self.arena);
                self.function(BUILT, 1, move |checker, call| {
                    Some(checker.resume(saved, parameter, result, call).unwrap_or(Value::UNKNOWN))
                })
            }
            _ if let Some((_, fields, row)) = as_row(pattern) => {
                let (row, names) =
                    (self.build(row, solution), Vec::from_iter(fields.iter().map(|it| it.name.as_str())));
                if fields.is_empty() || row.is_never() {
                    return row;
                }
                let (rest, listed) = (self.without(row, &names), self.build_set(fields, None, solution));
                self.update(rest, listed)
            }
            TypeExpr::Alias(name, sides) if let (UPDATE, [left, right]) = (name.as_str(), &sides[..]) => {
                let [left, right] = [left, right].map(|side| self.build(side, solution));
                if left.is_never() || right.is_never() { Value::NEVER } else { self.update(left, right) }
            }
            _ if let Some((open, bound)) = self.split_bound(pattern, false, scheme) => {
                let value = self.build(open, solution);
                self.restrict(value, Test::Is(bound)).unwrap_or(Value::NEVER)
            }
            _ if !scheme.is_declared && !needs_values(scheme) => Value::from_type(self.erased(scheme), scheme.grade()),
            _ if let Some(&(_, knot)) = solution.knots.iter().find(|it| it.0 == pattern) => {
                knot.get().unwrap_or(Value::UNKNOWN)
            }
            _ => self.build_by_types(pattern, solution),
        }
    }

    fn build_set(
        &mut self,
        fields: &'a [FieldExpr],
        rest: Option<&'a TypeExpr>,
        solution: &mut Solution<'a>,
    ) -> Value<'a> {
        let optional = Presence::Sometimes(solution.scheme.grade());
        let entries = fields.iter().map(|field| Entry {
            presence: if field.optional { optional } else { Presence::Always },
            ..Entry::new(&field.name, self.build_lazily(&field.value, solution))
        });
        let entries = entries.collect();
        let others = rest.map(|rest| self.build_lazily(rest, solution).into()).into_iter().collect();
        self.table(Listing { entries, others })
    }

    /// The type with those of the bound values for its variables. An alias is unfolded if that would lose something.
    fn build_by_types(&mut self, pattern: &'a TypeExpr, solution: &mut Solution<'a>) -> Value<'a> {
        let scheme = solution.scheme.part(pattern);
        let mut is_lossy = !pattern.traffic(scheme.aliases).takes.is_empty()
            || pattern.reaches(scheme.aliases, TypeExpr::is_set_operator);
        let solved = pattern.variables().into_iter().map(|variable| {
            let items = solution.get(variable).map(|binding| self.any_of(&binding.items));
            let value = items.map_or(Value::UNKNOWN, |any| self.force(any));
            let exact = self.reify_fully(value);
            is_lossy |= exact.is_none();
            (variable.as_str(), exact.unwrap_or_else(|| self.reify(value)))
        });
        let solved: FxHashMap<&str, Type> = solved.collect();
        if let Some(expansion) = self.expansion(scheme).filter(|_| is_lossy && self.budget.spend(1)) {
            let knot = self.arena.alloc(Cell::new(None));
            solution.knots.push((pattern, knot));
            let value = with_stack(|| self.build(expansion, solution));
            solution.knots.pop();
            knot.set(Some(value));
            return value;
        }
        Value::from_type(self.translate(scheme, &mut |_, variable| solved[variable]), scheme.grade())
    }

    // f : (a → b) → { run :: a → b }    Γ ⊢ g x : t
    // ─────────────────────────────────────────────
    // Γ ⊢ (f g).run x : t
    /// The call of a function that a signature has built. Its argument is one more of the call that built it, so the
    /// callbacks of that call run again, on what is new.
    fn resume(
        &mut self,
        saved: Saved<'a>,
        parameter: &'a TypeExpr,
        result: &'a TypeExpr,
        call: &Call<'a>,
    ) -> Option<Value<'a>> {
        let mut solution = saved.resume();
        solution.call = Call { callee: solution.call.callee, ..*call };
        solution.knots.clear();
        let before: Vec<_> = solution.bindings.iter().map(|binding| binding.items.len()).collect();
        solution.resumptions += 1;
        if solution.resumptions > RESUMPTIONS || !self.budget.spend(STEPS_PER_RESUMPTION) {
            self.unchecked(Gap::Recursion, call.site);
            return None;
        }
        self.match_argument(0, parameter, false, &mut solution)?;
        let aliases = solution.scheme.aliases;
        let mut changed = parameter.traffic(aliases).gives;
        while let Some(at) =
            solution.done.iter().position(|it| it.traffic(aliases).takes.iter().any(|name| changed.contains(name)))
        {
            let callback = solution.done.remove(at);
            changed.extend(callback.traffic(aliases).gives);
            solution.pending.push(callback);
        }
        self.speculate(|checker| checker.run_callbacks(&mut solution))?;
        if let Some(feedback) = solution.feedback {
            let new =
                solution.bindings.iter().enumerate().filter(|(_, it)| feedback.names.contains(&it.name)).flat_map(
                    |(at, binding)| {
                        // Widening has put one item for all.
                        let known = before
                            .get(at)
                            .copied()
                            .filter(|&known| known < binding.items.len() || !changed.contains(&binding.name));
                        binding.items.iter().skip(known.unwrap_or(0)).map(|&item| (binding.name, item))
                    },
                );
            feedback.items.set(self.arena.slice(feedback.items.get().iter().copied().chain(new).collect::<Vec<_>>()));
        }
        Some(self.result(result, &mut solution))
    }
}
