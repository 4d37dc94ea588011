//! Calls to a function of which only the type is known.

use crate::check::{Checker, Grade, Member, Mismatch, Problem, Role, Shape, Site, Test, Thunk, Value};
use crate::types::Type;

/// The most parts into which the arrows of an overload cut an argument.
const REGIONS: usize = 12;

impl<'a> Checker<'a> {
    // Γ ⊢ f : t    Γ ⊢ a : s    s ≤ dom(t)
    // ────────────────────────────────────   (by tallying, if t has variables)
    // Γ ⊢ f a : t ∘ s
    pub(in crate::check) fn apply_type(
        &mut self,
        function: Value<'a>,
        arg: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> Value<'a> {
        let Shape::Typed(ty, grade) = function.shape else { return self.apply(function, &[arg], site) };
        if let Some(result) = self.result_of_hole(ty, arg) {
            return result;
        }
        let ty = self.types.intersect(ty, Type::FUNCTION);
        let role = if grade == Grade::Declared {
            Role::DeclaredArgument(function.origin)
        } else {
            Role::Other("the function")
        };
        let domain = self.types.domain(ty);
        // Of "some function" nothing says what it takes. Only a declaration forbids the call.
        if grade != Grade::Declared && !site.cx.is_sound() && self.types.is_empty(domain) {
            return Value::UNKNOWN;
        }
        let expected = self.types.erase_flexible(domain);
        let arg_site = site.of_argument(arg.place());
        // In `let x = f x;` the result does not depend on the argument, which can be checked once it has its type.
        if site.cx.is_sound()
            && arg.is_pending_variable()
            && !self.types.has_flexible(ty)
            && let [(_, result)] = self.types.arrows(ty).concat()[..]
        {
            self.escape(self.lazy(move |checker| {
                let value = checker.speculate(|checker| checker.demand(arg, site.cx));
                checker.expect(value, expected, role, arg_site);
                value
            }));
            return Value::from_type(result, grade).made_at(function.origin);
        }
        let value = self.speculate(|checker| checker.demand(arg, site.cx));
        if !self.expect(value, expected, role, arg_site) {
            return Value::UNKNOWN;
        }
        if arg.expr().is_some() {
            self.escape_parts(value);
        }
        let (is_polymorphic, arrows) = (self.types.has_flexible(ty), self.types.arrows(ty).concat());
        if let (&[(_, result)], false) = (&arrows[..], is_polymorphic) {
            return Value::from_type(result, grade).made_at(function.origin);
        }
        if !is_polymorphic && let Some(result) = self.result_for_function(ty, value, arg_site) {
            return Value::from_type(result, grade).made_at(function.origin);
        }
        let given = self.argument_type(value, &arrows, is_polymorphic, site);
        let is_gradual = self.types.is_gradual(ty) || arrows.len() > 1 && self.types.is_gradual(given);
        let grade =
            if is_gradual && !is_polymorphic { Grade::Gradual } else { grade.min(value.grade().max(Grade::Inferred)) };
        let Some(result) = self.result_type(ty, given, value.is_never()) else {
            if !self.types.is_gradual(given) && (site.cx.is_sound() || value.grade() == Grade::Declared) {
                self.report_mismatch(&Mismatch::new(value, Problem::IsNot(domain)), role, arg_site);
            }
            return Value::UNKNOWN;
        };
        let origin = function.origin.filter(|_| site.cx.is_sound() && self.types.is_gradual(ty));
        // Each part of the argument gives its own member, so that a test on the result tells of the argument.
        let is_split = arrows.len() > 1 && !value.is_never() && !(is_polymorphic && self.types.is_gradual(given));
        let regions = if is_split { self.regions(given, &arrows) } else { Vec::new() };
        if regions.len() < 2 {
            return Value::from_type(result, grade).made_at(origin);
        }
        let mut members = Vec::new();
        for region in regions {
            let part = self.types.intersect(given, region);
            let own = Value::from_type(self.result_type(ty, part, false).unwrap_or(result), grade).made_at(origin);
            members
                .extend(self.assume(arg, value, Test::Is(region), site.cx.facts).map(|facts| Member::new(own, facts)));
        }
        self.either(members, grade)
    }

    fn argument_type(
        &mut self,
        value: Value<'a>,
        arrows: &[(Type, Type)],
        is_polymorphic: bool,
        site: Site<'a>,
    ) -> Type {
        if is_polymorphic
            && site.cx.is_sound()
            && let Some(inferred) = self.proven_type(value)
        {
            return inferred;
        }
        let asks_for_length = arrows.iter().any(|&(parameter, _)| self.types.negates_a_list(parameter));
        if asks_for_length { self.reify_with_lengths(value) } else { self.reify(value) }
    }

    /// `None` if no choice of the variables makes the call well typed.
    fn result_type(&mut self, function: Type, given: Type, diverges: bool) -> Option<Type> {
        if self.types.has_flexible(function) {
            return self.types.apply_polymorphic(function, given);
        }
        // ⊥ is in every domain, and a function need not force it.
        let given = if diverges { Type::NEVER } else { self.types.upper(given) };
        let domain = self.types.domain(function);
        let (domain, function) = (self.types.upper(domain), self.types.upper(function));
        let given = self.types.intersect(given, domain);
        Some(self.types.apply(function, given))
    }

    /// A closure has no one type, so each arrow of an overload is asked whether it takes it.
    fn result_for_function(&mut self, function: Type, value: Value<'a>, site: Site<'a>) -> Option<Type> {
        let (Shape::Closure(_) | Shape::Partial(_), [arrows]) = (value.shape, &self.types.arrows(function)[..]) else {
            return None;
        };
        let mut result = None;
        for &(parameter, own) in arrows.iter().filter(|_| site.cx.is_sound()) {
            if let (Ok(()), None) = self.on_trial(site.cx, |checker, cx| checker.fit(value, parameter, site.within(cx)))
            {
                result = Some(self.types.intersect(result.unwrap_or(Type::ANY), own));
            }
        }
        result
    }

    /// Cuts all values into parts that no parameter divides, and keeps those that meet `given`.
    fn regions(&mut self, given: Type, arrows: &[(Type, Type)]) -> Vec<Type> {
        let (mut regions, mut domain) = (vec![Type::ANY], Type::NEVER);
        for &(parameter, _) in arrows {
            let parameter = self.types.erase_flexible(parameter);
            let parameter = self.types.upper(parameter);
            domain = self.types.union(domain, parameter);
            let halves =
                regions.iter().flat_map(|&it| [self.types.intersect(it, parameter), self.types.minus(it, parameter)]);
            regions = halves.collect();
            regions.retain(|&region| self.types.overlaps(region, given));
            if regions.len() > REGIONS + 1 {
                return Vec::new();
            }
        }
        regions.retain(|&region| self.types.overlaps(region, domain));
        regions
    }
}
