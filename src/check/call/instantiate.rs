//! One arrow of a signature, applied to values.
//!
//! A function cannot look into the values of its variables, only pass them on. So each variable is bound to the values
//! that flow into it, and not to their types: closures, lazy fields and strictness come through intact. The
//! [callbacks](super::callbacks) then run on those, and the result is [built](super::build) from them. Where a value
//! is a bare type and the signature's shape does not tell its parts, tallying does.

use crate::check::budget::{ITEMS, with_stack};
use crate::check::call::clauses::Clause;
use crate::check::call::solution::{Callback, Solution};
use crate::check::call::trees::as_tree;
use crate::check::expr::annotation::Scheme;
use crate::check::{Call, Checker, Grade, Item, Presence, Shape, Test, Value};
use crate::signature::{Basic, FieldExpr, ROW, TypeExpr, UPDATE};
use crate::types::Type;

/// How often aliases are unfolded in one call. A value may be cyclic, or make more of itself on demand.
const UNFOLDINGS: usize = 64;

type Parts<'a> = Vec<(&'a TypeExpr, Vec<Item<'a>>)>;

/// Whether a type would be no good for what `scheme` describes: functions and rows keep their variables open.
pub(super) fn needs_values(scheme: Scheme<'_>) -> bool {
    scheme.body.reaches(scheme.aliases, |it| it.is_generic_function() || it.is_set_operator())
}

/// The fields and the row of `{ …; ...r }`.
pub(super) fn as_row(pattern: &TypeExpr) -> Option<(&TypeExpr, &[FieldExpr], &TypeExpr)> {
    match pattern {
        TypeExpr::Alias(name, parts)
            if let (ROW, [listed @ TypeExpr::Set { fields, .. }, row]) = (name.as_str(), &parts[..]) =>
        {
            Some((listed, fields, row))
        }
        _ => None,
    }
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn apply_clause(
        &mut self,
        call: &Call<'a>,
        scheme: Scheme<'a>,
        clause: &Clause<'a>,
    ) -> Option<Value<'a>> {
        let mut solution = Solution::new(*call, scheme);
        // A function that returns a scalar has forced its arguments by then; another may not have.
        let is_strict =
            !scheme.is_declared && matches!(clause.result, TypeExpr::Basic(Basic::String | Basic::Int | Basic::Bool));
        for (index, &pattern) in clause.parameters.iter().enumerate() {
            self.match_argument(index, pattern, is_strict, &mut solution)?;
        }
        self.speculate(|checker| checker.run_callbacks(&mut solution))?;
        Some(self.result(clause.result, &mut solution))
    }

    /// `None`, and a finding, if the argument does not fit.
    pub(super) fn match_argument(
        &mut self,
        index: usize,
        pattern: &'a TypeExpr,
        is_strict: bool,
        solution: &mut Solution<'a>,
    ) -> Option<()> {
        let (call, scheme) = (solution.call, solution.scheme);
        solution.index = index;
        // Nothing else may look at what `seq` forces, or at what a function only passes on.
        if call.site.cx.is_sound() && *pattern != TypeExpr::Unforced {
            let argument = self.deferred(call.args[index], call.site.cx);
            self.escape(argument);
        }
        let item = match pattern {
            TypeExpr::Unforced | TypeExpr::Basic(Basic::Any | Basic::Unknown) => return Some(()),
            TypeExpr::Arrow(..) => {
                solution.pending.push(Callback { index, function: None, pattern });
                return Some(());
            }
            _ if let Some(kind) = as_tree(scheme.part(pattern)) => {
                return self.match_tree(scheme.part(pattern), kind, solution);
            }
            TypeExpr::Var(_) => self.deferred(call.args[index], call.site.cx),
            _ => {
                let check = |checker: &mut Self| checker.checked_argument(&call, index, scheme.part(pattern));
                let value = if is_strict { check(self) } else { self.speculate(check) }?;
                if !pattern.has_variables() {
                    return Some(());
                }
                self.ready_at(value, call.args[index].place())
            }
        };
        self.bind(pattern, &[item.into()], !matches!(pattern, TypeExpr::Var(_)), solution);
        Some(())
    }

    fn checked_argument(&mut self, call: &Call<'a>, index: usize, parameter: Scheme<'a>) -> Option<Value<'a>> {
        let value = self.demand(call.args[index], call.site.cx);
        let (role, site) = (call.role(index), call.site_of(index));
        let fits = match parameter.body {
            _ if value.is_unknown() => {
                self.relies_on(value, site);
                true
            }
            // `[a]` takes any list, which the algebra would have to find out anew in each file.
            TypeExpr::List(element) if matches!(**element, TypeExpr::Var(_)) && self.kind(value) == Type::LIST => true,
            TypeExpr::Alias(name, _) if name == "StringLike" && !parameter.is_declared => {
                self.expect_string_like(value, role, site)
            }
            _ => {
                self.passed_as(value, parameter, call);
                let expected = self.erased(parameter);
                self.expect(value, expected, role, site)
            }
        };
        fits.then_some(value)
    }

    /// Binds the variables of `pattern` to their parts of `items`, which are known to fit.
    pub(super) fn bind(
        &mut self,
        pattern: &'a TypeExpr,
        items: &[Item<'a>],
        is_selection: bool,
        solution: &mut Solution<'a>,
    ) {
        if let TypeExpr::Var(name) = pattern {
            let binding = solution.binding(name);
            // Lists of lists multiply.
            match self.budget.allows(binding.items.is_empty() || binding.items.len() + items.len() <= ITEMS) {
                true => binding.items.extend(items),
                false => binding.items = vec![self.ready(Value::UNKNOWN).into()],
            }
            binding.is_selection |= is_selection;
            return;
        }
        for variable in pattern.variables() {
            solution.binding(variable);
        }
        for item in items.iter().filter(|_| pattern.has_variables()) {
            for (part, mut inner) in self.parts(pattern, *item, solution) {
                inner.iter_mut().for_each(|it| it.facts = self.combine(item.facts, it.facts).unwrap_or(it.facts));
                with_stack(|| self.bind(part, &inner, is_selection, solution));
            }
        }
    }

    /// The parts of `pattern`, each with the parts of `item` that stand there.
    fn parts(&mut self, pattern: &'a TypeExpr, item: Item<'a>, solution: &mut Solution<'a>) -> Parts<'a> {
        let (value, scheme, whole) = (self.peek(item.thunk), solution.scheme.part(pattern), vec![item.thunk.into()]);
        let within = |checker: &mut Self, bound| {
            let inside = checker.restrict(value, Test::Is(bound));
            Vec::from_iter(inside.map(|it| checker.ready_at(it, item.thunk.place()).into()))
        };
        match pattern {
            // The parts of a `?` are traced to where it arose.
            TypeExpr::List(_) | TypeExpr::Set { .. }
                if solution.call.site.cx.is_sound()
                    && matches!(value.shape, Shape::Typed(Type::ANY, Grade::Gradual)) =>
            {
                pattern.parts().map(|part| (part, vec![self.ready(value).into()])).collect()
            }
            TypeExpr::List(element) => vec![(element, self.items(value))],
            TypeExpr::Set { fields, rest } => self.fields(value, fields, rest.as_deref()),
            TypeExpr::Arrow(..) => {
                solution.pending.push(Callback { index: solution.index, function: Some(item.thunk), pattern });
                Vec::new()
            }
            _ if let Some((listed, fields, row)) = as_row(pattern) => {
                let names: Vec<_> = fields.iter().map(|field| field.name.as_str()).collect();
                let rest = if names.is_empty() || value.is_never() { value } else { self.without(value, &names) };
                vec![(listed, whole), (row, vec![self.ready(rest).into()])]
            }
            // Such a set is itself updated with itself.
            TypeExpr::Alias(name, sides) if name == UPDATE => sides.iter().map(|it| (it, whole.clone())).collect(),
            _ if let Some((open, bound)) = self.split_bound(pattern, true, scheme) => vec![(open, within(self, bound))],
            _ if value.is_unknown()
                || !needs_values(scheme) && (!scheme.is_declared || self.reify_fully(value).is_some()) =>
            {
                self.tally_parts(scheme, value, solution)
            }
            TypeExpr::Intersection(parts) => parts.iter().map(|part| (part, whole.clone())).collect(),
            TypeExpr::Union(parts) => {
                let each = parts.iter().map(|part| {
                    let bound = self.erased(scheme.part(part));
                    let bound = self.types.upper(bound);
                    (part, within(self, bound))
                });
                each.collect()
            }
            _ => {
                let met = (pattern, if let Shape::Typed(ty, _) = value.shape { Some(ty) } else { None });
                // A recursive type that is met again has given all that it holds.
                if met.1.is_some() && solution.unfolded.contains(&met) {
                    return Vec::new();
                }
                solution.unfolded.push(met);
                match self.expansion(scheme).filter(|_| solution.unfolded.len() <= UNFOLDINGS) {
                    Some(expansion) => vec![(expansion, whole)],
                    None => self.tally_parts(scheme, value, solution),
                }
            }
        }
    }

    fn fields(&mut self, set: Value<'a>, fields: &'a [FieldExpr], rest: Option<&'a TypeExpr>) -> Parts<'a> {
        let mut parts = Parts::new();
        for field in fields {
            let found = match self.lookup(set, &field.name).parts() {
                (None, Presence::Never) => None,
                (found, _) => Some(found.unwrap_or_else(|| self.ready(Value::UNKNOWN))),
            };
            parts.push((&field.value, found.map(Item::from).into_iter().collect()));
        }
        if let Some(rest) = rest.filter(|rest| rest.has_variables()) {
            let mut listing = self.listing(set);
            listing.entries.retain(|entry| fields.iter().all(|field| field.name != entry.name));
            parts.push((rest, listing.items()));
        }
        parts
    }

    /// Binds each variable to the least type with which `value` fits `pattern`. No parts are left to match.
    fn tally_parts(&mut self, pattern: Scheme<'a>, value: Value<'a>, solution: &mut Solution<'a>) -> Parts<'a> {
        for name in pattern.body.variables() {
            let part = if pattern.is_declared { self.tallied(pattern, name, value) } else { Value::UNKNOWN };
            solution.binding(name).items.push(self.ready(part).into());
        }
        Vec::new()
    }

    pub(super) fn tallied(&mut self, pattern: Scheme<'a>, name: &str, value: Value<'a>) -> Value<'a> {
        let variable = self.types.variable(name, false);
        let parameter = self.translate(pattern, &mut |_, it| if it == name { variable } else { Type::UNKNOWN });
        let projection = self.types.arrow(parameter, variable);
        let given =
            if self.excludes_empty_list(parameter) { self.reify_with_lengths(value) } else { self.reify(value) };
        let least = self.types.apply_polymorphic(projection, given).unwrap_or(Type::UNKNOWN);
        Value::from_type(least, if let Shape::Typed(_, grade) = value.shape { grade } else { Grade::Inferred })
    }

    /// Reads `p & T`, `p \ T` and, in a parameter, `p | T` as the pattern `p` within a bound.
    pub(super) fn split_bound(
        &mut self,
        pattern: &'a TypeExpr,
        is_parameter: bool,
        scheme: Scheme<'a>,
    ) -> Option<(&'a TypeExpr, Type)> {
        let (parts, is_excluded): (Vec<&'a TypeExpr>, bool) = match pattern {
            TypeExpr::Intersection(parts) => (parts.iter().collect(), false),
            TypeExpr::Union(parts) if is_parameter => (parts.iter().collect(), true),
            TypeExpr::Difference(whole, part) if whole.has_variables() => (vec![whole, part], true),
            _ => return None,
        };
        let (open, ground): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| part.has_variables());
        let [open] = open[..] else { return None };
        let bound = ground.into_iter().fold(Type::ANY, |bound, part| {
            let ty = self.erased(scheme.part(part));
            if is_excluded { self.types.minus(bound, ty) } else { self.types.intersect(bound, ty) }
        });
        Some((open, self.types.upper(bound)))
    }
}
