//! A contract at one call: its terms, evaluated on what the checker knows of the arguments.
//!
//! A test is true, false or unknown, and a fault counts only if every test on the way to it is decided.

use std::ops::ControlFlow::{self, Break, Continue};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::hash;
use super::scalar::{Operation, Scalar};
use super::term::{Fault, Id, Spot, Term, Terms};
use crate::check::{Checker, Mismatch, Place, Presence, Problem, Shape, Site, Thunk, Value};
use crate::ecosystem::packages::attributes::{self, Need};
use crate::types::Type;

/// Steps for one call. A generated list of dependencies is not gone through to its end.
const STEPS: u32 = 50_000;

#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub value: Value<'a>,
    /// The part of the arguments that it is, if it is one.
    pub part: Option<&'a Given<'a>>,
}

/// A part of the arguments.
pub struct Given<'a> {
    /// `None` for the name of a field, as against its value.
    pub thunk: Option<&'a Thunk<'a>>,
    pub place: Option<Place<'a>>,
    /// The name of the field.
    pub name: Option<&'a str>,
    pub parent: Option<&'a Given<'a>>,
}

impl Known<'_> {
    const UNKNOWN: Self = Self { value: Value::UNKNOWN, part: None };
}

impl<'a> From<Value<'a>> for Known<'a> {
    fn from(value: Value<'a>) -> Self {
        Self { value, part: None }
    }
}

/// The first fault that is sure to happen.
pub struct Breach<'a> {
    pub fault: Fault,
    pub spot: Spot,
    pub detail: Detail<'a>,
    /// The tests that lead to it, innermost first.
    pub tests: Vec<Id>,
}

pub enum Detail<'a> {
    None,
    Mismatch(Box<Mismatch<'a>>),
    Flaw(String),
}

pub struct Judge<'c, 'a> {
    pub checker: &'c mut Checker<'a>,
    pub terms: &'a Terms,
    args: &'c [&'a Thunk<'a>],
    site: Site<'a>,
    checks_meta: bool,
    /// The values of the variables. After a breach they stay as they were.
    pub variables: Vec<(Id, Known<'a>)>,
    values: FxHashMap<Id, Known<'a>>,
    passed: FxHashSet<Id>,
    steps: u32,
}

impl<'c, 'a> Judge<'c, 'a> {
    pub fn new(
        checker: &'c mut Checker<'a>,
        terms: &'a Terms,
        args: &'c [&'a Thunk<'a>],
        site: Site<'a>,
        checks_meta: bool,
    ) -> Self {
        let (values, passed) = (FxHashMap::with_capacity_and_hasher(400, Default::default()), FxHashSet::default());
        Self { checker, terms, args, site, checks_meta, variables: Vec::new(), values, passed, steps: STEPS }
    }

    /// Does `work` if the budget allows.
    pub fn step<T>(&mut self, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(left) = self.steps.checked_sub(1) else { return otherwise };
        self.steps = left;
        if left % 16 == 0 { stacker::maybe_grow(256 << 10, 4 << 20, || work(self)) } else { work(self) }
    }

    pub fn run(&mut self, effect: Id) -> ControlFlow<Box<Breach<'a>>> {
        if effect == Id::NOTHING || self.terms.is_closed(effect) && !self.passed.insert(effect) {
            return Continue(());
        }
        self.step(Continue(()), |judge| match judge.terms[effect] {
            Term::All(ref effects) => effects.iter().try_for_each(|&effect| judge.run(effect)),
            Term::If(test, yes, no) => {
                let Some(holds) = judge.truth(test) else { return Continue(()) };
                judge.run(if holds { yes } else { no }).map_break(|mut breach| {
                    breach.tests.push(test);
                    breach
                })
            }
            Term::Each(variable, effect) => {
                for value in judge.range(variable).0 {
                    judge.variables.push((variable, value));
                    judge.run(effect)?;
                    judge.variables.pop();
                }
                Continue(())
            }
            Term::Fault(fault, spot) => match judge.detail(fault) {
                Some(detail) => Break(Box::new(Breach { fault, spot, detail, tests: Vec::new() })),
                None => Continue(()),
            },
            _ => Continue(()),
        })
    }

    /// `None` if the fault does not happen, or not for sure.
    fn detail(&mut self, fault: Fault) -> Option<Detail<'a>> {
        let site = self.site;
        let verdict = match fault {
            Fault::Needs(term, kind) => {
                let value = self.eval(term).value;
                self.checker.judge(value, site.cx, &mut |checker, member| match member.is_never()
                    || checker.may_be(member, kind)
                {
                    true => Ok(()),
                    false => Mismatch::fails(member, Problem::IsNot(kind)),
                })
            }
            Fault::NeedsText(term) | Fault::NeedsPrintable(term) => {
                let need = if let Fault::NeedsText(_) = fault { Need::Text } else { Need::Printable };
                let value = self.eval(term).value;
                attributes::verdict(self.checker, value, need, site)
            }
            Fault::NeedsHash(hash, algorithm) => {
                let (hash, algorithm) = (self.eval(hash).value.as_str()?, self.scalar(algorithm)?);
                return hash::flaw(hash, algorithm.as_str().map(|it| it.as_str())).map(Detail::Flaw);
            }
            _ => return Some(Detail::None),
        };
        verdict.err().filter(|mismatch| !mismatch.is_partial).map(Detail::Mismatch)
    }

    /// The values that the variable takes, and whether it is sure to take just these.
    pub fn range(&mut self, variable: Id) -> (SmallVec<[Known<'a>; 8]>, bool) {
        match self.terms[variable] {
            Term::Element(list) => {
                let list = self.eval(list);
                let is_exact = matches!(list.value.shape, Shape::List(list) if list.length().is_some());
                let items = if list.value.is_unknown() { Vec::new() } else { self.checker.items(list.value) };
                (items.iter().map(|item| self.part(item.thunk, None, list.part)).collect(), is_exact)
            }
            Term::Name(set) => {
                let set = self.eval(set);
                let listing = self.checker.listing(set.value);
                let names = listing.entries.iter().filter(|entry| entry.presence == Presence::Always).map(|entry| {
                    let given = Given { thunk: None, place: entry.place, name: Some(entry.name), parent: set.part };
                    Known { value: Shape::Str(entry.name).into(), part: Some(self.checker.arena.alloc(given)) }
                });
                (names.collect(), listing.is_exact() && matches!(set.value.shape, Shape::Set(_)))
            }
            _ => (SmallVec::new(), false),
        }
    }

    fn part(&mut self, thunk: &'a Thunk<'a>, name: Option<&'a str>, parent: Option<&'a Given<'a>>) -> Known<'a> {
        let value = Some(self.checker.peek(thunk)).filter(|value| !value.is_never()).unwrap_or(Value::UNKNOWN);
        let given = Given { thunk: Some(thunk), place: thunk.place(), name, parent };
        Known { value, part: Some(self.checker.arena.alloc(given)) }
    }

    pub fn truth(&mut self, test: Id) -> Option<bool> {
        self.eval(test).value.as_bool()
    }

    pub fn scalar(&mut self, term: Id) -> Option<Scalar> {
        if let Some(scalar) = self.terms.as_scalar(term) {
            return Some(scalar.clone());
        }
        let value = self.eval(term).value;
        Some(match value.shape {
            Shape::Int(number) => Scalar::Int(number),
            Shape::Str(text) => Scalar::Str(text.into()),
            Shape::Typed(Type::NULL, _) if value.grade() != crate::check::Grade::Gradual => Scalar::Null,
            _ => Scalar::Bool(value.as_bool()?),
        })
    }

    pub fn eval(&mut self, term: Id) -> Known<'a> {
        let is_kept = match &self.terms[term] {
            Term::Scalar(scalar) => return value_of(scalar, |text| text).into(),
            Term::Element(_) | Term::Name(_) => {
                let bound = self.variables.iter().rev().find(|(variable, _)| *variable == term);
                return bound.map_or(Known::UNKNOWN, |&(_, value)| value);
            }
            _ => self.terms.is_closed(term),
        };
        if let Some(&known) = self.values.get(&term).filter(|_| is_kept) {
            return known;
        }
        let known = self.step(None, |judge| judge.compute(term)).unwrap_or(Known::UNKNOWN);
        if is_kept {
            self.values.insert(term, known);
        }
        known
    }

    fn compute(&mut self, term: Id) -> Option<Known<'a>> {
        let truth = match self.terms[term] {
            Term::Text(_) => return Some(Value::of(Type::STRING).into()),
            Term::Argument(index) => return Some(self.part(self.args.get(usize::from(index))?, None, None)),
            Term::Field(set, name) => {
                let (set, name) = (self.eval(set), self.eval(name).value.as_str()?);
                let found = Some(set.value).filter(|it| !it.is_unknown()).map(|set| self.checker.lookup(set, name))?;
                let field = found.field.filter(|_| found.presence == Presence::Always)?;
                return Some(self.part(field, Some(name), set.part));
            }
            Term::Length(list) => {
                let Shape::List(list) = self.eval(list).value.shape else { return None };
                return Some(Value::from(Shape::Int(list.length()?.try_into().ok()?)).into());
            }
            Term::Apply(ref operation, ref operands) => return self.apply(term, operation, operands),
            Term::If(test, yes, no) => match self.truth(test) {
                Some(holds) => return Some(self.eval(if holds { yes } else { no })),
                // `? && false` is false, and `? || true` is true.
                None if [yes, no].iter().any(|it| matches!(*it, Id::TRUE | Id::FALSE)) => {
                    self.truth(yes).filter(|&yes| self.truth(no) == Some(yes))?
                }
                None => return self.terms.kind(term).map(|kind| Value::of(kind).into()),
            },
            Term::ChecksMeta => self.checks_meta,
            Term::Has(set, name) => {
                let (set, name) = (self.eval(set).value, self.eval(name).value.as_str()?);
                match Some(set).filter(|it| !it.is_unknown()).map(|set| self.checker.lookup(set, name))?.presence {
                    Presence::Always => true,
                    Presence::Never => false,
                    _ => return None,
                }
            }
            Term::Is(value, kind) => {
                let value = Some(self.eval(value).value).filter(|it| !it.is_unknown())?;
                let may_be = self.checker.may_be(value, kind);
                Some(may_be).filter(|_| !may_be || self.checker.is(value, kind))?
            }
            Term::Any(variable, test) => self.witness(variable, test)?.is_some(),
            _ => return None,
        };
        Some(Value::bool(truth).into())
    }

    /// The first value of the variable for which `test` holds. `None` if it cannot be told whether there is one.
    pub fn witness(&mut self, variable: Id, test: Id) -> Option<Option<Known<'a>>> {
        let (values, is_exact) = self.range(variable);
        // An element of an inexact list may not be there, and a test must not hang on it.
        let is_each_there = is_exact || matches!(self.terms[variable], Term::Name(_));
        let mut is_decided = is_exact;
        for value in values.into_iter().filter(|_| is_each_there) {
            self.variables.push((variable, value));
            let holds = self.truth(test);
            self.variables.pop();
            match holds {
                Some(true) => return Some(Some(value)),
                Some(false) => {}
                None => is_decided = false,
            }
        }
        // The guard of a list that is not taken fails whatever the list holds.
        if !is_decided {
            self.variables.push((variable, Known::UNKNOWN));
            is_decided = self.truth(test) == Some(false);
            self.variables.pop();
        }
        is_decided.then_some(None)
    }

    fn apply(&mut self, term: Id, operation: &Operation, operands: &[Id]) -> Option<Known<'a>> {
        if let (Operation::Equal, &[left, right]) = (operation, operands) {
            let (left, right) = (self.eval(left).value, self.eval(right).value);
            if let (Some(left), Some(right)) = (left.as_str(), right.as_str()) {
                return Some(Value::bool(left == right).into());
            }
            let kinds = [left, right].map(|side| self.checker.kind(side));
            let are_numbers = kinds.iter().all(|&kind| self.checker.types.overlaps(kind, Type::NUMBER));
            if !are_numbers && !self.checker.types.overlaps(kinds[0], kinds[1]) {
                return Some(Value::bool(false).into());
            }
        }
        let scalars: Option<SmallVec<[_; 3]>> = operands.iter().map(|&operand| self.scalar(operand)).collect();
        Some(match scalars.and_then(|scalars| operation.apply(&scalars)) {
            Some(scalar) => value_of(&scalar, |text| self.checker.arena.str(text)).into(),
            None => Value::of(self.terms.kind(term)?).into(),
        })
    }
}

fn value_of<'s, 'a>(scalar: &'s Scalar, keep: impl FnOnce(&'s str) -> &'a str) -> Value<'a> {
    match scalar {
        Scalar::Null => Value::NULL,
        Scalar::Bool(truth) => Value::bool(*truth),
        Scalar::Int(number) => Shape::Int(*number).into(),
        Scalar::Str(text) => Shape::Str(keep(text)).into(),
    }
}
