//! One arrow of a signature, applied to values.
//!
//! Where variables stand in plain positions, solving for them is pattern matching. Each is bound to
//! the values that it meets and not to their types, so closures, lazy fields and strictness come
//! through a polymorphic function intact. Any other part of a signature goes to tallying.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::check::call::clauses::{Clause, spine};
use crate::check::expr::annotation::Scheme;
use crate::check::{
    Call, Checker, Context, Entry, Grade, Item, Listing, Presence, Role, Shape, Site, Test, Thunk, Value,
};
use crate::signature::{Basic, TypeExpr};
use crate::types::Type;

/// How often a fold's accumulator is widened in search of its type.
const WIDENINGS: usize = 4;

struct Binding<'a> {
    name: &'a str,
    items: Vec<Item<'a>>,
    /// Whether the items are elements of an argument, of which the function may keep only some.
    is_selection: bool,
    /// Whether a predicate has seen them, so that none is sure to be left.
    is_filtered: bool,
}

/// A function among the arguments, which waits until the others have told what it is called with.
#[derive(Clone, Copy)]
struct Callback<'a> {
    /// The argument that it is, or is a part of.
    index: usize,
    /// Unless it is the whole argument.
    part: Option<&'a Thunk<'a>>,
    pattern: &'a TypeExpr,
}

impl<'a> Callback<'a> {
    fn clause(self) -> Clause<'a> {
        Clause::of(self.pattern, spine(self.pattern).count())
    }

    /// Whether this takes something that `other` gives.
    fn waits_for(self, other: Self) -> bool {
        let given = other.clause().result.variables();
        self.clause().parameters.iter().flat_map(|it| it.variables()).any(|name| given.contains(&name))
    }
}

struct Solution<'a> {
    scheme: Scheme<'a>,
    /// The argument that is being matched.
    index: usize,
    callbacks: SmallVec<[Callback<'a>; 2]>,
    bindings: SmallVec<[Binding<'a>; 2]>,
}

impl<'a> Solution<'a> {
    fn get(&self, name: &str) -> Option<&Binding<'a>> {
        self.bindings.iter().find(|binding| binding.name == name)
    }

    fn binding(&mut self, name: &'a str) -> &mut Binding<'a> {
        let index = self.bindings.iter().position(|binding| binding.name == name).unwrap_or_else(|| {
            self.bindings.push(Binding { name, items: Vec::new(), is_selection: false, is_filtered: false });
            self.bindings.len() - 1
        });
        &mut self.bindings[index]
    }
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn apply_clause(
        &mut self,
        call: &Call<'a>,
        scheme: Scheme<'a>,
        clause: &Clause<'a>,
    ) -> Option<Value<'a>> {
        let mut solution = Solution { scheme, index: 0, callbacks: SmallVec::new(), bindings: SmallVec::new() };
        // A function that returns a scalar has forced its arguments by then; another may not have.
        let is_strict =
            !scheme.is_declared && matches!(clause.result, TypeExpr::Basic(Basic::String | Basic::Int | Basic::Bool));
        for (index, &pattern) in clause.parameters.iter().enumerate() {
            solution.index = index;
            // Nothing else may look at what `seq` forces, or at what a function only passes on.
            if call.site.cx.is_sound() && *pattern != TypeExpr::Unforced {
                let argument = self.deferred(call.args[index], call.site.cx);
                self.escape(argument);
            }
            let item = match pattern {
                TypeExpr::Unforced | TypeExpr::Basic(Basic::Any | Basic::Unknown) => continue,
                TypeExpr::Arrow(..) => {
                    solution.callbacks.push(Callback { index, part: None, pattern });
                    continue;
                }
                TypeExpr::Var(_) => self.deferred(call.args[index], call.site.cx),
                _ => {
                    let check = |checker: &mut Self| checker.checked_argument(call, index, scheme.part(pattern));
                    let value = if is_strict { check(self) } else { self.speculate(check) }?;
                    if !pattern.has_variables() {
                        continue;
                    }
                    self.ready_at(value, call.args[index].place())
                }
            };
            self.bind(pattern, &[item.into()], !matches!(pattern, TypeExpr::Var(_)), &mut solution);
        }
        self.speculate(|checker| checker.run_callbacks(call, &mut solution))?;
        Some(match clause.result {
            TypeExpr::Var(name)
                if let Some([only]) = solution.get(name).filter(|it| !it.is_selection).map(|it| &it.items[..]) =>
            {
                self.force(only.thunk)
            }
            result => self.speculate(|checker| checker.build(result, &solution, call.callee.name)),
        })
    }

    fn checked_argument(&mut self, call: &Call<'a>, index: usize, parameter: Scheme<'a>) -> Option<Value<'a>> {
        let value = self.demand(call.args[index], call.site.cx);
        let (role, site) = (call.role(index), call.site_of(index));
        let fits = match parameter.body {
            _ if value.is_unknown() => true,
            TypeExpr::Alias(name, _) if name == "StringLike" && !parameter.is_declared => {
                self.expect_string_like(value, role, site)
            }
            _ => {
                let expected = self.erased(parameter);
                self.expect(value, expected, role, site)
            }
        };
        fits.then_some(value)
    }

    /// Binds the variables of `pattern` to their parts of `items`, which are known to fit.
    fn bind(&mut self, pattern: &'a TypeExpr, items: &[Item<'a>], is_selection: bool, solution: &mut Solution<'a>) {
        if let TypeExpr::Var(name) = pattern {
            let binding = solution.binding(name);
            binding.items.extend(items);
            binding.is_selection |= is_selection;
            return;
        }
        for variable in pattern.variables() {
            solution.binding(variable);
        }
        for item in items.iter().filter(|_| pattern.has_variables()) {
            let value = self.peek(item.thunk);
            let mut parts: Vec<(&'a TypeExpr, Vec<Item<'a>>)> = Vec::new();
            match pattern {
                TypeExpr::List(element) => parts.push((element, self.items(value))),
                TypeExpr::Set { fields, rest } => {
                    for field in fields {
                        let found = match self.lookup(value, &field.name).parts() {
                            (None, Presence::Never) => None,
                            (found, _) => Some(found.unwrap_or_else(|| self.ready(Value::UNKNOWN))),
                        };
                        parts.push((&field.value, found.map(Item::from).into_iter().collect()));
                    }
                    if let Some(rest) = rest.as_deref().filter(|rest| rest.has_variables()) {
                        let mut listing = self.listing(value);
                        listing.entries.retain(|entry| fields.iter().all(|field| field.name != entry.name));
                        parts.push((rest, listing.items()));
                    }
                }
                _ if let Some((open, bound)) = self.split_bound(pattern, true, solution.scheme) => {
                    let rest =
                        self.restrict(value, Test::Is(bound)).map(|rest| self.ready_at(rest, item.thunk.place()));
                    parts.push((open, rest.map(Item::from).into_iter().collect()));
                }
                TypeExpr::Arrow(..) if solution.scheme.is_declared => {
                    solution.callbacks.push(Callback { index: solution.index, part: Some(item.thunk), pattern });
                }
                _ => {
                    for name in pattern.variables() {
                        let part = self.tallied(solution.scheme.part(pattern), name, value);
                        solution.binding(name).items.push(self.ready(part).into());
                    }
                }
            }
            for (part, mut inner) in parts {
                inner.iter_mut().for_each(|it| it.facts = self.combine(item.facts, it.facts).unwrap_or(it.facts));
                self.bind(part, &inner, is_selection, solution);
            }
        }
    }

    /// The least type for the variable `name` with which `value` fits `pattern`.
    fn tallied(&mut self, pattern: Scheme<'a>, name: &str, value: Value<'a>) -> Value<'a> {
        if !pattern.is_declared {
            return Value::UNKNOWN;
        }
        let variable = self.types.variable(name, false);
        let parameter = self.translate(pattern, &mut |_, it| if it == name { variable } else { Type::UNKNOWN });
        let (projection, given) = (self.types.arrow(parameter, variable), self.reify(value));
        let least = self.types.apply_polymorphic(projection, given).unwrap_or(Type::UNKNOWN);
        Value::from_type(least, if let Shape::Typed(_, grade) = value.shape { grade } else { Grade::Inferred })
    }

    /// Reads `p & T`, `p \ T` and, in a parameter, `p | T` as the pattern `p` within a bound.
    fn split_bound(
        &mut self,
        pattern: &'a TypeExpr,
        is_parameter: bool,
        scheme: Scheme<'a>,
    ) -> Option<(&'a TypeExpr, Type)> {
        let (parts, is_excluded): (Vec<&'a TypeExpr>, bool) = match pattern {
            TypeExpr::Intersection(parts) => (parts.iter().collect(), false),
            TypeExpr::Union(parts) if is_parameter => (parts.iter().collect(), true),
            TypeExpr::Difference(whole, part) => (vec![whole, part], true),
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

    // A callback runs after those that give what it takes. Of several that feed each other, each runs again.
    fn run_callbacks(&mut self, call: &Call<'a>, solution: &mut Solution<'a>) -> Option<()> {
        let mut again = Vec::new();
        while !solution.callbacks.is_empty() {
            let pending = &solution.callbacks;
            let waits =
                |at: usize| (0..pending.len()).any(|other| other != at && pending[at].waits_for(pending[other]));
            let ready = (0..pending.len()).find(|&at| !self.budget.spend(at) || !waits(at));
            let callback = solution.callbacks.remove(ready.unwrap_or(0));
            again.extend(ready.is_none().then_some(callback));
            self.run_callback(call, callback, solution)?;
        }
        again.into_iter().try_for_each(|callback| self.run_callback(call, callback, solution))
    }

    fn run_callback(&mut self, call: &Call<'a>, callback: Callback<'a>, solution: &mut Solution<'a>) -> Option<()> {
        let Callback { index, part, pattern } = callback;
        let function = if let Some(part) = part { self.force(part) } else { call.callback(self, index)? };
        let Clause { parameters, result } = callback.clause();
        solution.index = index;
        let names: Vec<&'a str> = parameters.iter().flat_map(|it| it.variables()).map(|name| name.as_str()).collect();
        self.bind(result, &[], false, solution);
        if let Some(accumulator) = result.variables().into_iter().find(|name| names.contains(&name.as_str())) {
            return self.run_fold(call, index, function, pattern, accumulator, solution);
        }
        if names.iter().any(|name| solution.get(name).is_some_and(|binding| binding.items.is_empty())) {
            return Some(());
        }
        // With one variable to range over, each of its items gets a call of its own.
        let ranging = parameters.iter().position(|it| matches!(it, TypeExpr::Var(_))).filter(|_| names.len() == 1);
        let rounds = match (ranging, names.first().and_then(|name| solution.get(name))) {
            (Some(_), Some(binding)) if !function.is_unknown() => binding.items.iter().copied().map(Some).collect(),
            _ => vec![None],
        };
        for item in rounds {
            let mut site = call.site;
            if let Some(item) = item {
                let Some(facts) = self.combine(site.cx.facts, item.facts) else { continue };
                site.cx.facts = facts;
            }
            let args = self.callback_arguments(&parameters, ranging.zip(item), solution, site.cx);
            let value = self.callback_result(call, index, function, &args, solution.scheme.part(result), site)?;
            let produced = Item { thunk: self.ready(value), facts: site.cx.facts };
            self.bind(result, &[produced], false, solution);
        }
        if *result == TypeExpr::Basic(Basic::Bool) && !call.site.cx.is_sound() {
            solution.bindings.iter_mut().for_each(|binding| binding.is_filtered |= names.contains(&binding.name));
        }
        Some(())
    }

    /// `chosen` is a position, and the one item that stands there.
    fn callback_arguments(
        &mut self,
        parameters: &[&'a TypeExpr],
        chosen: Option<(usize, Item<'a>)>,
        solution: &Solution<'a>,
        cx: Context<'a>,
    ) -> Vec<&'a Thunk<'a>> {
        let each = parameters.iter().enumerate().map(|(index, parameter)| {
            let thunk = match chosen {
                Some((position, item)) if position == index => item.thunk,
                _ => self.build_lazily(parameter, solution),
            };
            self.representative(thunk, cx)
        });
        each.collect()
    }

    fn callback_result(
        &mut self,
        call: &Call<'a>,
        index: usize,
        function: Value<'a>,
        args: &[&'a Thunk<'a>],
        result: Scheme<'a>,
        site: Site<'a>,
    ) -> Option<Value<'a>> {
        let value = self.apply(function, args, site);
        if value.is_unknown() || matches!(result.body, TypeExpr::Var(_)) {
            self.escape_parts(value);
            return Some(value);
        }
        let expected = self.erased(result);
        let Err(mismatch) = self.fit(value, expected, site) else { return Some(value) };
        let mismatch = mismatch.inside(crate::check::Step::Result, None);
        self.report_mismatch(&mismatch, Role::Callback(call.callee.name), call.site_of(index).within(site.cx));
        None
    }

    // The accumulator of a fold has the least type that holds its start and is closed under the step.
    fn run_fold(
        &mut self,
        call: &Call<'a>,
        index: usize,
        function: Value<'a>,
        pattern: &'a TypeExpr,
        accumulator: &'a str,
        solution: &mut Solution<'a>,
    ) -> Option<()> {
        let Clause { parameters, result } = Clause::of(pattern, spine(pattern).count());
        let mut site = call.site;
        let mut reached = Type::NEVER;
        for round in 1..=WIDENINGS {
            let args = self.callback_arguments(&parameters, None, solution, site.cx);
            let value = self.callback_result(call, index, function, &args, solution.scheme.part(result), site)?;
            self.bind(result, &[self.ready(value).into()], false, solution);
            let any = self.any_of(&solution.binding(accumulator).items);
            let any = self.force(any);
            let (ty, grade) = match site.cx.is_sound() {
                true => (self.reify(any), Grade::Inferred),
                false => (self.kind(any), Grade::Gradual),
            };
            // A type would lose the closures, so they are kept for as many rounds as there are.
            if site.cx.is_sound() && self.types.is_gradual(ty) && !any.is_unknown() {
                if round == WIDENINGS {
                    return Some(());
                }
                continue;
            }
            let ty = self.types.widen(ty);
            solution.binding(accumulator).items = vec![self.ready(Value::from_type(ty, grade)).into()];
            if ty == Type::ANY || self.types.is_subtype(ty, reached) {
                return Some(());
            }
            reached = ty;
            // Only the first step is sure to be taken with what it is given.
            site.cx = if site.cx.is_sound() { site.cx } else { site.cx.muted(self.arena) };
        }
        // What was reached is a part of the result, and in an annotated binding it must still fit.
        let growing = Value::of(self.types.union(reached, Type::UNKNOWN));
        let result = if site.cx.is_sound() { growing } else { Value::UNKNOWN };
        solution.binding(accumulator).items = vec![self.ready(result).into()];
        Some(())
    }

    /// A thunk that stands for any one of many values: what is learnt of it holds for no other.
    pub fn representative(&mut self, thunk: &'a Thunk<'a>, cx: Context<'a>) -> &'a Thunk<'a> {
        if thunk.expr().is_some() {
            return thunk;
        }
        let key = self.fresh_key().join(cx.scope.key).deeper();
        self.lazy_at(thunk.place(), move |checker| checker.force(thunk)).keyed(key)
    }

    fn build_items(&mut self, pattern: &'a TypeExpr, solution: &Solution<'a>) -> Vec<Item<'a>> {
        match pattern {
            TypeExpr::Var(name)
                if let Some(it) = solution.get(name).filter(|it| !it.is_selection || it.items.is_empty()) =>
            {
                it.items.clone()
            }
            _ => vec![self.build_lazily(pattern, solution).into()],
        }
    }

    fn build_lazily(&mut self, pattern: &'a TypeExpr, solution: &Solution<'a>) -> &'a Thunk<'a> {
        let TypeExpr::Var(name) = pattern else {
            let value = self.build(pattern, solution, "the function");
            return self.ready(value);
        };
        let Some(binding) = solution.get(name) else { return self.ready(Value::UNKNOWN) };
        match binding.items[..] {
            [only] if !binding.is_selection => only.thunk,
            _ if binding.is_filtered => {
                self.any_of(&[&binding.items[..], &[self.ready(Value::UNKNOWN).into()]].concat())
            }
            _ => self.any_of(&binding.items),
        }
    }

    /// The value that `pattern` describes, with its variables as `solution` has them.
    fn build(&mut self, pattern: &'a TypeExpr, solution: &Solution<'a>, name: &'a str) -> Value<'a> {
        let scheme = solution.scheme.part(pattern);
        match pattern {
            _ if !pattern.has_variables() => self.value_of(scheme, name),
            TypeExpr::Var(_) => {
                let thunk = self.build_lazily(pattern, solution);
                self.force(thunk)
            }
            TypeExpr::List(element) => {
                let items = self.build_items(element, solution);
                self.list(items, false)
            }
            TypeExpr::Set { fields, rest } => {
                let entries = fields.iter().map(|field| Entry {
                    presence: if field.optional { Presence::Sometimes(scheme.grade()) } else { Presence::Always },
                    ..Entry::new(&field.name, self.build_lazily(&field.value, solution))
                });
                let entries = entries.collect();
                let others = rest.as_deref().map(|rest| self.build_lazily(rest, solution).into()).into_iter().collect();
                self.table(Listing { entries, others })
            }
            TypeExpr::Union(parts) => {
                let members: Vec<_> = parts.iter().map(|part| self.build(part, solution, name)).collect();
                self.union(members, scheme.grade())
            }
            _ if let Some((open, bound)) = self.split_bound(pattern, false, scheme) => {
                let value = self.build(open, solution, name);
                self.restrict(value, Test::Is(bound)).unwrap_or(Value::NEVER)
            }
            _ if !scheme.is_declared => Value::from_type(self.erased(scheme), scheme.grade()),
            _ => {
                let solved = pattern.variables().into_iter().map(|variable| {
                    let items = solution.get(variable).map(|binding| self.any_of(&binding.items));
                    let value = items.map_or(Value::UNKNOWN, |any| self.force(any));
                    let ty = self.reify(value);
                    // A function in the result should take more than the very literal that was passed.
                    (variable.as_str(), if matches!(pattern, TypeExpr::Arrow(..)) { self.types.widen(ty) } else { ty })
                });
                let solved: FxHashMap<&str, Type> = solved.collect();
                Value::from_type(self.translate(scheme, &mut |_, variable| solved[variable]), scheme.grade())
            }
        }
    }
}
