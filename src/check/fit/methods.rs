//! The two fields that Nix calls with the set that holds them. No type can name that set, so inside an annotated
//! binding the call is made.

use crate::check::budget::with_stack;
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Checker, Presence, Shape, Site, Step, Value, Verdict};
use crate::types::Type;

/// A method may give a set that has the method again.
const STEPS_PER_METHOD: usize = 50;

impl<'a> Checker<'a> {
    /// The verdict on a value that is no union, if a method settles it.
    pub(super) fn fit_by_method(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Option<Verdict<'a>> {
        if !site.cx.is_sound() || expected == Type::SET || !self.may_be(value, Type::SET) {
            return None;
        }
        if self.types.overlaps(expected, Type::SET) {
            return self.fit_string_form(value, expected, site).err().map(Err);
        }
        // Beside other members, `isFunction` would take a functor for one of those.
        let callable = self.types.minus(expected, Type::NULL);
        if callable == Type::FUNCTION || !self.types.is_subtype(callable, Type::FUNCTION) || !self.is_functor(value) {
            return None;
        }
        let [arrows] = &self.types.arrows(callable)[..] else { return None };
        self.unchecked(Gap::Functor, site);
        self.budget.spend(STEPS_PER_METHOD).then(|| with_stack(|| self.fit_arrows(value, arrows, site)))
    }

    pub(in crate::check) fn is_functor(&mut self, value: Value<'a>) -> bool {
        self.is(value, Type::SET) && self.lookup(value, "__functor").presence == Presence::Always
    }

    // Γ ⊢ s.__toString s : t
    // ─────────────────────────────────   (whatever else s has: the method wins over `outPath`)
    // Γ ⊢ s : { __toString :: ? -> t; ... }
    fn fit_string_form(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Verdict<'a> {
        let Some(text) = self.string_form(expected) else { return Ok(()) };
        let sets = match value.shape {
            Shape::Typed(ty, grade) => self.types.members(ty).into_iter().map(|it| Value::typed(it, grade)).collect(),
            _ => vec![value],
        };
        for set in sets {
            let (Some(method), Presence::Always) = self.lookup(set, "__toString").parts() else { continue };
            let method = self.peek(method);
            let takes_any = matches!(method.shape, Shape::Typed(ty, _) if self.types.is_gradual(ty));
            if !takes_any && self.budget.spend(STEPS_PER_METHOD) {
                let result = self.speculate(|checker| checker.apply(method, &[checker.ready(set)], site));
                with_stack(|| self.fit(result, text, site)).map_err(|it| it.inside(Step::Field("__toString"), None))?;
            }
        }
        Ok(())
    }

    /// The `t` of a member `{ __toString :: ? -> t; ... }`.
    fn string_form(&mut self, expected: Type) -> Option<Type> {
        let records = self.types.records(expected);
        let method = records.iter().flat_map(|it| &it.fields).find(|it| it.name == "__toString" && !it.optional)?.ty;
        match self.types.arrows(method).concat()[..] {
            [(Type::UNKNOWN, text)] => Some(text),
            _ => None,
        }
    }
}
