//! What the tests passed so far say about expressions.

use std::ptr;

use smallvec::SmallVec;

use crate::check::{Checker, Key, Place};
use crate::types::Type;

/// How often one new fact may set off another.
const PROPAGATION_ROUNDS: u8 = 4;
/// Facts that one side of a disjunction may hold.
const FACTS_PER_SIDE: u32 = 16;
/// Facts that may be searched for one step of the budget.
const FACTS_PER_STEP: usize = 16;
/// Sides that a disjunction may have.
const SIDES: usize = 8;

/// A persistent stack of facts.
#[derive(Clone, Copy, Default)]
pub struct Facts<'a>(Option<&'a Layer<'a>>);

struct Layer<'a> {
    fact: Fact<'a>,
    below: Facts<'a>,
    height: u32,
    /// The lowest [`Key::level`] in the fact.
    level: u32,
    /// The union of [`Key::bit`] over the whole stack.
    subjects: u64,
    has_disjunction: bool,
    is_incomplete: bool,
}

#[derive(Clone, Copy)]
enum Fact<'a> {
    About(Key, Test<'a>, Option<Place<'a>>),
    /// All of one side holds; no side has a disjunction in it. Once later facts rule out all sides
    /// but one, that is learnt.
    OneOf(&'a [&'a [Fact<'a>]]),
    /// A budget ran out, and facts were lost. Any of them might have excused a value, so all read as `?`.
    Lost,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Test<'a> {
    Is(Type),
    /// The selection with this key does, or does not, find its attribute.
    Exists(bool),
    /// The value is, or is not, a set with this name.
    Has(&'a str, bool),
    /// The value is a set whose field passes the test.
    Field(&'a str, &'a Test<'a>),
    /// The value is a list whose elements all have this type.
    Each(Type),
    /// The value is not `[ ]`.
    HasElement,
    /// An unknown function may have tested the value.
    Forgotten,
    /// A test that cannot be read may have ruled out any member of a declared union.
    Doubted,
}

impl Fact<'_> {
    fn level(self) -> u32 {
        match self {
            Fact::About(key, ..) => key.level,
            Fact::Lost => 0,
            Fact::OneOf(sides) => sides.iter().copied().flatten().map(|fact| fact.level()).min().unwrap_or(0),
        }
    }
}

impl<'a> Facts<'a> {
    pub const NONE: Self = Facts(None);

    pub fn is_empty(self) -> bool {
        self.0.is_none()
    }

    pub(in crate::check) fn is_incomplete(self) -> bool {
        self.0.is_some_and(|layer| layer.is_incomplete)
    }

    pub(in crate::check) fn identity(self) -> usize {
        self.0.map_or(0, |layer| ptr::from_ref(layer).addr())
    }

    fn height(self) -> u32 {
        self.0.map_or(0, |layer| layer.height)
    }

    fn layers(self) -> impl Iterator<Item = &'a Layer<'a>> {
        std::iter::successors(self.0, |layer| layer.below.0)
    }

    fn cut_to(self, height: u32) -> Self {
        Facts(self.layers().find(|layer| layer.height <= height))
    }

    /// Whether these are `other` with, perhaps, more on top.
    pub fn extends(self, other: Self) -> bool {
        other.is_empty() || self.cut_to(other.height()).identity() == other.identity()
    }

    /// Without the newest facts, as far as they are about variables that `scope` cannot see.
    pub(in crate::check) fn visible_from(self, scope: Key) -> Self {
        Facts(self.layers().find(|layer| layer.level <= scope.level))
    }

    fn shared_with(self, other: Self) -> Self {
        let height = self.height().min(other.height());
        let mut pairs = self.cut_to(height).layers().zip(other.cut_to(height).layers());
        Facts(pairs.find(|(left, right)| ptr::eq(*left, *right)).map(|(layer, _)| layer))
    }

    /// The facts above `base`, oldest first.
    fn since(self, base: Self) -> SmallVec<[Fact<'a>; 4]> {
        let newer = self.layers().take_while(|layer| layer.height > base.height());
        let mut facts: SmallVec<_> = newer.map(|layer| layer.fact).collect();
        facts.reverse();
        facts
    }

    /// The newest disjunctions. An older one is seldom what a test is about.
    fn disjunctions(self) -> impl Iterator<Item = &'a [&'a [Fact<'a>]]> {
        let layers = self.layers().take_while(|layer| layer.has_disjunction);
        layers.filter_map(|layer| if let Fact::OneOf(sides) = layer.fact { Some(sides) } else { None }).take(32)
    }

    /// Whether all that is known of the expression with this key hangs on another test.
    pub(in crate::check) fn leave_open(self, key: Key) -> bool {
        let is_about = |fact: &Fact<'_>| matches!(fact, Fact::About(subject, ..) if *subject == key);
        self.disjunctions().any(|sides| sides.iter().copied().flatten().any(is_about))
    }

    /// The tests that the expression with this key has passed, each with its place, newest first.
    pub(in crate::check) fn about(self, key: Key) -> impl Iterator<Item = (Test<'a>, Option<Place<'a>>)> {
        let layers = self.layers().take_while(move |layer| layer.subjects & key.bit() != 0);
        layers.filter_map(move |layer| match layer.fact {
            Fact::About(subject, test, place) if subject == key => Some((test, place)),
            _ => None,
        })
    }

    /// The code whose values have been tested.
    pub(in crate::check) fn tested(self) -> impl Iterator<Item = Place<'a>> {
        self.layers().filter_map(|layer| if let Fact::About(_, _, place) = layer.fact { place } else { None })
    }

    /// Whether a test has shown that the selection with this key succeeds, or that it fails.
    pub fn exists(self, key: Key) -> Option<bool> {
        self.about(key).find_map(|(test, _)| match test {
            Test::Exists(found) => Some(found),
            _ => None,
        })
    }

    /// Whether a test, known or not, stands guard over the selection with this key.
    pub(in crate::check) fn vouches_for(self, key: Key) -> bool {
        self.is_incomplete() || self.about(key).any(|(test, _)| matches!(test, Test::Exists(true) | Test::Forgotten))
    }
}

impl<'a> Checker<'a> {
    /// Adds one fact; `None` if it contradicts the others.
    pub fn learn(&mut self, facts: Facts<'a>, key: Key, test: Test<'a>, at: Option<Place<'a>>) -> Option<Facts<'a>> {
        self.add_fact(facts, Fact::About(key, test, at), PROPAGATION_ROUNDS)
    }

    /// The facts of both; `None` if they contradict each other.
    pub fn combine(&mut self, facts: Facts<'a>, more: Facts<'a>) -> Option<Facts<'a>> {
        if more.extends(facts) {
            return Some(more);
        }
        self.transplant(more, facts.shared_with(more), facts)
    }

    /// Adds to `facts` what `grown` has beyond `base`; `None` if that contradicts them.
    pub fn transplant(&mut self, grown: Facts<'a>, base: Facts<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
        grown.since(base).into_iter().try_fold(facts, |facts, fact| self.add_fact(facts, fact, PROPAGATION_ROUNDS))
    }

    /// What holds where one of the two does.
    pub fn either_facts(&mut self, left: Option<Facts<'a>>, right: Option<Facts<'a>>) -> Option<Facts<'a>> {
        let (Some(left), Some(right)) = (left, right) else { return left.or(right) };
        let mut facts = left.shared_with(right);
        if left.is_incomplete() || right.is_incomplete() {
            return Some(self.incomplete(facts));
        }
        if [left, right].iter().any(|side| side.height() - facts.height() > FACTS_PER_SIDE) {
            return Some(facts);
        }
        let sides = [left.since(facts), right.since(facts)];
        if sides.iter().any(|side| side.is_empty()) {
            return Some(facts);
        }
        for &fact in &sides[0] {
            let Fact::About(key, test, place) = fact else { continue };
            let common = match test {
                Test::Is(_) => {
                    let (left, right) = (self.known_type(left, key), self.known_type(right, key));
                    Some(self.types.union(left, right)).filter(|&ty| ty != Type::ANY).map(Test::Is)
                }
                _ => right.about(key).any(|(other, _)| other == test).then_some(test),
            };
            facts = common.and_then(|test| self.learn(facts, key, test, place)).unwrap_or(facts);
        }
        // Only a declared union must be ruled out member by member, and disjunctions are costly.
        if !self.has_declarations {
            return Some(facts);
        }
        let sides: Vec<_> = sides.iter().flat_map(|side| self.flattened(side)).collect();
        Some(if sides.len() <= SIDES { self.push(facts, Fact::OneOf(self.arena.slice(sides))) } else { facts })
    }

    /// `side` as alternatives without disjunctions: its newest one is multiplied out, the others dropped.
    fn flattened(&self, side: &[Fact<'a>]) -> Vec<&'a [Fact<'a>]> {
        let plain = || side.iter().filter(|fact| matches!(fact, Fact::About(..)));
        let newest = side.iter().rev().find_map(|fact| if let Fact::OneOf(sides) = fact { Some(*sides) } else { None });
        let with =
            |more: &&'a [Fact<'a>]| plain().chain(*more).take(FACTS_PER_SIDE as usize).copied().collect::<Vec<_>>();
        newest.unwrap_or(&[&[]]).iter().map(|more| self.arena.slice(with(more))).collect()
    }

    fn known_type(&mut self, facts: Facts<'a>, key: Key) -> Type {
        facts.about(key).fold(Type::ANY, |known, (test, _)| match test {
            Test::Is(ty) => self.types.intersect(known, ty),
            _ => known,
        })
    }

    fn contradicts(&mut self, facts: Facts<'a>, fact: Fact<'a>) -> bool {
        match fact {
            Fact::About(key, Test::Is(ty), _) => {
                let known = self.known_type(facts, key);
                known != Type::ANY && !self.types.overlaps(known, ty)
            }
            Fact::About(key, Test::Exists(found), _) => facts.about(key).any(|it| it.0 == Test::Exists(!found)),
            _ => false,
        }
    }

    fn add_fact(&mut self, facts: Facts<'a>, fact: Fact<'a>, rounds: u8) -> Option<Facts<'a>> {
        if facts.is_incomplete() || !self.budget.spend(1 + facts.height() as usize / FACTS_PER_STEP) {
            return Some(self.incomplete(facts));
        }
        let (key, test) = match fact {
            Fact::About(key, test, _) => (key, test),
            Fact::Lost => return Some(self.incomplete(facts)),
            Fact::OneOf(sides) if facts.disjunctions().any(|known| ptr::eq(known, sides)) => return Some(facts),
            Fact::OneOf(_) => return Some(self.push(facts, fact)),
        };
        if facts.about(key).next().is_some() {
            self.demands.consulted += 1;
            if facts.about(key).any(|(known, _)| known == test) {
                return Some(facts);
            }
            if self.contradicts(facts, fact) {
                return None;
            }
        }
        let mut all = self.push(facts, fact);
        let about_key = |fact: &Fact<'a>| matches!(fact, Fact::About(subject, ..) if *subject == key);
        for sides in facts.disjunctions().filter(|sides| rounds > 0 && sides.iter().copied().flatten().any(about_key)) {
            self.demands.consulted += 1;
            let mut possible = sides.iter().filter(|side| !side.iter().any(|&fact| self.contradicts(all, fact)));
            if let (only, None) = (possible.next()?, possible.next()) {
                all = only.iter().try_fold(all, |all, &fact| self.add_fact(all, fact, rounds - 1))?;
            }
        }
        Some(all)
    }

    pub(in crate::check) fn incomplete(&self, facts: Facts<'a>) -> Facts<'a> {
        if facts.is_incomplete() { facts } else { self.push(facts, Fact::Lost) }
    }

    fn push(&self, below: Facts<'a>, fact: Fact<'a>) -> Facts<'a> {
        let (subjects, has_disjunction) = below.0.map_or((0, false), |layer| (layer.subjects, layer.has_disjunction));
        let (subjects, has_disjunction) = match fact {
            Fact::About(key, ..) => (subjects | key.bit(), has_disjunction),
            Fact::OneOf(_) => (subjects, true),
            Fact::Lost => (subjects, has_disjunction),
        };
        Facts(Some(self.arena.alloc(Layer {
            fact,
            below,
            height: below.height() + 1,
            level: fact.level(),
            subjects,
            has_disjunction,
            is_incomplete: below.is_incomplete() || matches!(fact, Fact::Lost),
        })))
    }
}
