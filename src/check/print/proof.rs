//! An inferred type is only a guess, until the function has been checked against it as against an annotation.

use std::sync::Arc;

use super::{Detail, Printing};
use crate::check::budget::Budget;
use crate::check::call::build::BUILT;
use crate::check::context::{Certainty, Frame};
use crate::check::{Checker, Closure, Context, Scheme, Shape, Site, Value};
use crate::signature::{self, Basic, TypeExpr};
use crate::types::Type;

/// A recursive type has arrows without end.
const STEPS_PER_ARROW: usize = 1000;

/// A need is not traced back through an operation: `genList f (n + 1)` asks no more of `n` than `+` does. So where
/// the widest guess fails, narrower ones are tried.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Narrowing {
    #[default]
    Nothing,
    /// A number is an integer.
    Numbers,
    /// And what has a string form is a string.
    Strings,
}

impl<'a> Checker<'a> {
    /// A guess that fails its check is marked with `?`.
    pub(super) fn portray_function(&mut self, function: Value<'a>, detail: Detail) -> Type {
        let site = self.site_of_function(function);
        let guess = self.guess_function(function, site, detail);
        // An inner function is checked with the outermost, whose parameters it may use.
        let Some(site) = site.filter(|_| self.printing.parameters.is_empty()) else { return guess };
        if matches!(function.shape, Shape::Partial(partial) if partial.args.is_empty() && partial.callee.name != BUILT)
        {
            return guess;
        }
        self.proven_guess(function, guess, site, detail).unwrap_or_else(|| self.types.intersect(Type::UNKNOWN, guess))
    }

    /// The type of a closure, for tallying, if it has one without `?`.
    pub(in crate::check) fn proven_type(&mut self, function: Value<'a>) -> Option<Type> {
        /// Inference runs the body several times, and may come here again.
        const STEPS: usize = 1000;
        let Shape::Closure(closure) = function.shape else { return None };
        if !self.printing.open.is_empty() || !self.budget.spend(STEPS) {
            return None;
        }
        let fresh = Printing { fields: 48, open: vec![0], ..Printing::default() };
        let outer = (std::mem::replace(&mut self.printing, fresh), std::mem::take(&mut self.holes));
        let (site, detail) = (closure.site(), Detail { depth: 8, has_literals: true });
        let guess = self.speculate(|checker| checker.guess_function(function, Some(site), detail));
        let proven = self.speculate(|checker| checker.proven_guess(function, guess, site, detail));
        (self.printing, self.holes) = outer;
        proven.filter(|&ty| !self.types.is_gradual(ty))
    }

    /// What a recursive call sees of `closure` while its guessed type is checked: only that, as under an annotation.
    pub(in crate::check) fn assumed(&self, closure: &Closure<'a>) -> Option<Value<'a>> {
        self.holes.assumed.filter(|(lambda, _)| std::ptr::eq(*lambda, closure.lambda)).map(|(_, value)| value)
    }

    fn site_of_function(&self, function: Value<'a>) -> Option<Site<'a>> {
        match function.shape {
            Shape::Closure(closure) => Some(closure.site()),
            _ => self.agenda.file().map(|file| Context::silent(self.arena, file).at(Default::default())),
        }
    }

    fn guess_function(&mut self, function: Value<'a>, site: Option<Site<'a>>, detail: Detail) -> Type {
        match (function.shape, site) {
            (Shape::Partial(partial), _) if partial.callee.name != BUILT => self.portray_partial(partial, detail),
            (_, Some(site)) => self.portray_by_calls(function, site, detail),
            _ => self.types.arrow(Type::UNKNOWN, Type::UNKNOWN),
        }
    }

    /// `guess` if it holds, or else a narrower one that does.
    fn proven_guess(&mut self, function: Value<'a>, guess: Type, site: Site<'a>, detail: Detail) -> Option<Type> {
        if self.has_printed_type(function, guess, site) {
            return Some(guess);
        }
        let mut tried = vec![guess];
        let proven = [Narrowing::Nothing, Narrowing::Numbers, Narrowing::Strings].into_iter().find_map(|narrowing| {
            if narrowing == Narrowing::Nothing && matches!(function.shape, Shape::Closure(_)) {
                return None;
            }
            self.printing.narrowing = narrowing;
            let guess = self.portray_by_calls(function, site, detail);
            let is_new = !tried.contains(&guess) && guess != self.types.arrow(Type::UNKNOWN, Type::UNKNOWN);
            tried.push(guess);
            (is_new && self.has_printed_type(function, guess, site)).then_some(guess)
        });
        self.printing.narrowing = Narrowing::Nothing;
        proven
    }

    /// Whether the text of `ty` would be accepted as an annotation. A text with `?` claims nothing.
    fn has_printed_type(&mut self, function: Value<'a>, ty: Type, site: Site<'a>) -> bool {
        let text = self.types.display(ty);
        let Ok(written) = signature::parse(&text, self.signatures.aliases()) else { return false };
        if written.body.has(|part| *part == TypeExpr::Basic(Basic::Unknown)) {
            return true;
        }
        let written = self.arena.keep(Arc::new(written));
        let scheme = Scheme { body: &written.body, aliases: &written.aliases, is_declared: true, place: None };
        let expected = self.instance(scheme, true);
        let frame = self.arena.alloc(Frame { is_reporting: true, call: None, is_sound: false, ..*site.cx.frame });
        let outer = (std::mem::take(&mut self.budget), std::mem::replace(&mut self.has_declarations, true));
        let cx = Context { frame, certainty: Certainty::Sure, ..site.cx };
        let check = |checker: &mut Self, cx, expected| {
            checker.by_cases(cx, &|checker, cx| checker.fit(function, expected, site.within(cx))).is_ok()
        };
        let is_accepted = if self.printing.has_reader && self.agenda.is_open(cx.file()) {
            // Under an annotation, the code that nothing demands is checked too.
            if let Shape::Closure(closure) = function.shape {
                self.holes.assumed = Some((closure.lambda, self.declared_value(scheme)));
            }
            // It is typed for just one arrow, and nobody knows for which. So each must pass by itself.
            let holds = self.single_arrows(expected).into_iter().all(|arrow| {
                self.budget = Budget::default();
                let (fits, faults) = self.tentatively(|it| it.with_own_agenda(|it| check(it, cx, arrow)));
                fits && faults.is_empty() && !self.budget.ran_out()
            });
            self.holes.assumed = None;
            holds
        } else {
            self.on_trial(cx, |checker, cx| check(checker, cx, expected)) == (true, None)
        };
        let is_complete = !self.budget.ran_out();
        (self.budget, self.has_declarations) = outer;
        is_accepted && is_complete
    }

    /// Types with one arrow for each argument, whose intersection is `ty`.
    fn single_arrows(&mut self, ty: Type) -> Vec<Type> {
        let is_function = self.types.is_subtype(ty, Type::FUNCTION) && self.types.is_plain(ty);
        let arrows = match &self.types.arrows(ty)[..] {
            [arrows] if is_function && !arrows.is_empty() && self.budget.spend(STEPS_PER_ARROW) => arrows.clone(),
            _ => return vec![ty],
        };
        let mut all = Vec::new();
        for (parameter, result) in arrows {
            let results = self.single_arrows(result);
            all.extend(results.into_iter().map(|result| self.types.arrow(parameter, result)));
        }
        all
    }

    /// What the present guess asks of a parameter in `known` where the body needs `expected`.
    pub(super) fn narrowed_need(&mut self, expected: Type, known: Type) -> Type {
        let mut need = expected;
        if self.printing.narrowing >= Narrowing::Numbers && self.types.fits(Type::NUMBER, need) {
            need = self.types.minus(need, Type::FLOAT);
        }
        if self.printing.narrowing >= Narrowing::Strings && self.types.fits(Type::STRING, need) {
            let others = [Type::PATH, Type::SET, Type::LIST];
            need = others.into_iter().fold(need, |need, kind| self.types.minus(need, kind));
        }
        if need == expected || self.types.overlaps(need, known) { need } else { expected }
    }
}
