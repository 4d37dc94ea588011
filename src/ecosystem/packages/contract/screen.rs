//! A contract cut down to one question: is any fault sure to happen?
//!
//! Nearly every call passes, so it need not be told which fault comes first, where, or with which words. Without that,
//! effects have no order and no repeats, and a test matters only if it comes out in the one way that leads to a fault.
//! A screen may object to a call that its contract takes, but never passes one that the contract refuses.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::table::Terms;
use super::term::{Fault, Id, Spot, Term};

/// Effects go into groups of this many, so that the [defaults](super::defaults) decide a group in one look.
const GROUP: usize = 6;

/// The screen for `effect`, and its own effect.
pub fn screen(contract: &Terms, effect: Id) -> (Terms, Id) {
    let done = vec![[None; 3]; contract.ids().len()];
    let mut maker = Maker { contract, screen: Terms::new(), done, unguarded: FxHashSet::default() };
    let mut unguarded = Vec::new();
    maker.take_unguarded(effect, &mut unguarded);
    // Faults come first, so that they are known to be unguarded when the tests are gone through.
    unguarded.sort_by_key(|&effect| !matches!(contract[effect], Term::Fault(..)));
    let mut effects = Vec::new();
    for effect in unguarded {
        let effect = maker.effect_anew(effect);
        effects.extend(maker.unguarded.insert(effect).then_some(effect));
    }
    let effect = maker.grouped(effects);
    (maker.screen.closed(), effect)
}

/// What a term of the contract may be needed for.
#[derive(Clone, Copy)]
enum Use {
    Whole,
    Holding,
    Failing,
}

struct Maker<'c> {
    contract: &'c Terms,
    screen: Terms,
    /// For each term of the contract and each [`Use`], its place in the screen.
    done: Vec<[Option<Id>; 3]>,
    /// The effects of the screen that every call has. Behind a test they add nothing.
    unguarded: FxHashSet<Id>,
}

impl Maker<'_> {
    fn once(&mut self, term: Id, purpose: Use, make: impl FnOnce(&mut Self) -> Id) -> Id {
        self.done[term.index()][purpose as usize].unwrap_or_else(|| {
            let made = stacker::maybe_grow(64 << 10, 4 << 20, || make(self));
            *self.done[term.index()][purpose as usize].insert(made)
        })
    }

    fn take_unguarded(&mut self, root: Id, effects: &mut Vec<Id>) {
        let mut pending = vec![root];
        while let Some(effect) = pending.pop() {
            if self.done[effect.index()][Use::Whole as usize].replace(Id::NOTHING).is_none() {
                match self.contract[effect] {
                    Term::All(row) => pending.extend(self.contract[row].iter().rev()),
                    _ => effects.push(effect),
                }
            }
        }
    }

    fn effect(&mut self, effect: Id) -> Id {
        let effect = self.once(effect, Use::Whole, |maker| maker.effect_anew(effect));
        if self.unguarded.contains(&effect) { Id::NOTHING } else { effect }
    }

    fn effect_anew(&mut self, effect: Id) -> Id {
        match self.contract[effect] {
            Term::All(row) => {
                let mut effects = Vec::new();
                for &part in &self.contract[row] {
                    let part = self.effect(part);
                    let is_pair = self.screen.effects_in(part).len() == 2;
                    for &part in if is_pair { self.screen.effects_in(part) } else { std::slice::from_ref(&part) } {
                        effects.extend((!effects.contains(&part)).then_some(part));
                    }
                }
                self.grouped(effects)
            }
            Term::If(test, yes, no) => {
                let sides = [(true, yes), (false, no)].map(|(truth, side)| self.guarded(test, truth, side));
                self.grouped(sides.into())
            }
            Term::Each(variable, effect) => match self.effect(effect) {
                Id::NOTHING => Id::NOTHING,
                effect => {
                    let variable = self.value(variable);
                    self.screen.add(Term::Each(variable, effect))
                }
            },
            Term::Fault(fault, _) => {
                let fault = match fault {
                    Fault::Throw(_) | Fault::Lacks(_) | Fault::Unexpected(_) => Fault::Assertion,
                    _ => fault.with_parts(|part| self.value(part)),
                };
                self.screen.add(Term::Fault(fault, Spot(0)))
            }
            _ => Id::NOTHING,
        }
    }

    /// `effect`, where `test` is sure to give `truth`.
    fn guarded(&mut self, test: Id, truth: bool, effect: Id) -> Id {
        let guard = if effect == Id::NOTHING { Id::FALSE } else { self.surely(test, truth) };
        let effect = if guard == Id::FALSE { Id::NOTHING } else { self.effect(effect) };
        self.screen.when(guard, effect, Id::NOTHING)
    }

    fn grouped(&mut self, mut effects: Vec<Id>) -> Id {
        effects.retain(|&effect| effect != Id::NOTHING);
        while effects.len() > GROUP {
            effects = effects.chunks(GROUP).map(|group| self.screen.all(group)).collect();
        }
        self.screen.all(&effects)
    }

    /// A test that holds if `test` is sure to give `truth`. Otherwise it may as well be undecided as false.
    fn surely(&mut self, test: Id, truth: bool) -> Id {
        let purpose = if truth { Use::Holding } else { Use::Failing };
        self.once(test, purpose, |maker| match maker.contract[test] {
            Term::Unknown | Term::Text(_) | Term::Scalar(_) => Id::bool(test == Id::bool(truth)),
            // `a && b` is sure to fail if one of the two is, and to hold if both are.
            Term::If(test, yes, no) => match [yes, no].map(|side| maker.surely(side, truth)) {
                [Id::FALSE, rest] => maker.joined(Term::Both, test, false, rest),
                [rest, Id::FALSE] => maker.joined(Term::Both, test, true, rest),
                [Id::TRUE, rest] => maker.joined(Term::OneOf, test, true, rest),
                [rest, Id::TRUE] => maker.joined(Term::OneOf, test, false, rest),
                [yes, no] => {
                    let test = maker.value(test);
                    maker.screen.add(Term::If(test, yes, no))
                }
            },
            Term::Any(variable, test) => {
                let (variable, test) = (maker.value(variable), maker.surely(test, truth));
                let test = maker.negated_unless(truth, test);
                let any = maker.screen.any(variable, test);
                maker.negated_unless(truth, any)
            }
            _ => {
                let test = maker.value(test);
                maker.negated_unless(truth, test)
            }
        })
    }

    fn joined(&mut self, connective: fn(Id, Id) -> Term, test: Id, truth: bool, rest: Id) -> Id {
        let decisive = Id::bool(matches!(connective(rest, rest), Term::OneOf(..)));
        if rest == decisive {
            return decisive;
        }
        match (self.surely(test, truth), rest) {
            (first, _) if first == decisive => decisive,
            (Id::TRUE | Id::FALSE, only) | (only, Id::TRUE | Id::FALSE) => only,
            (first, _) => self.screen.add(connective(first, rest)),
        }
    }

    fn negated_unless(&mut self, truth: bool, test: Id) -> Id {
        if truth { test } else { self.screen.not(test) }
    }

    fn value(&mut self, value: Id) -> Id {
        self.once(value, Use::Whole, |maker| match maker.contract[value] {
            Term::Text(_) => Id::TEXT,
            term => {
                let mut parts = SmallVec::<[_; 4]>::new();
                maker.contract.for_each_part(term, |part| parts.push(part));
                parts.into_iter().for_each(|part| _ = maker.value(part));
                let moved = |part: Id| maker.done[part.index()][Use::Whole as usize].unwrap_or(Id::UNKNOWN);
                maker.screen.add_from(maker.contract, term, moved)
            }
        })
    }
}
