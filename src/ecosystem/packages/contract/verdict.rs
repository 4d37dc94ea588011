//! A contract at one call: its terms, evaluated on what the checker knows of the arguments.
//!
//! A test is true, false or unknown, and a fault counts only if every test on the way to it is decided.

use std::ops::ControlFlow::{self, Break, Continue};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::scalar::{Operation, Scalar};
use super::shortcuts::{ForName, Shortcuts};
use super::term::{Fault, Id, Spot, Term, Terms};
use super::{Contract, hash};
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

/// A term, with the address of the part for which its variable stands. Terms share their parts, so without this the
/// test of one attribute's name would be walked as a tree.
type Instance = (Id, usize);

pub struct Judge<'c, 'a> {
    pub checker: &'c mut Checker<'a>,
    pub terms: &'a Terms,
    shortcuts: &'a Shortcuts,
    args: &'c [&'a Thunk<'a>],
    site: Site<'a>,
    checks_meta: bool,
    /// The values of the variables. After a breach they stay as they were.
    pub variables: Vec<(Id, Known<'a>, Option<ForName<'a>>)>,
    /// How each test without variables has come out, by its place. Most terms are such tests.
    truths: Vec<Option<Option<bool>>>,
    values: FxHashMap<Instance, Known<'a>>,
    passed: FxHashSet<Instance>,
    ranges: FxHashMap<Id, (&'a [Known<'a>], bool)>,
    steps: u32,
}

impl<'c, 'a> Judge<'c, 'a> {
    pub fn new(
        checker: &'c mut Checker<'a>,
        contract: &'a Contract,
        args: &'c [&'a Thunk<'a>],
        site: Site<'a>,
        checks_meta: bool,
    ) -> Self {
        let (Contract { terms, shortcuts, .. }, truths) = (contract, vec![None; contract.terms.ids().len()]);
        let (values, passed) = (FxHashMap::with_capacity_and_hasher(200, Default::default()), FxHashSet::default());
        Self {
            checker,
            terms,
            shortcuts,
            truths,
            args,
            site,
            checks_meta,
            variables: Vec::new(),
            values,
            passed,
            ranges: FxHashMap::default(),
            steps: STEPS,
        }
    }

    pub fn bind(&mut self, variable: Id, value: Known<'a>) {
        let name = value.value.as_str().filter(|_| matches!(self.terms[variable], Term::Name(_)));
        self.variables.push((variable, value, name.map(|name| self.shortcuts.for_name(self.terms, name))));
    }

    /// A term with the same value, given the name for which its variable stands.
    fn shortened(&self, term: Id) -> Id {
        let [variable] = *self.terms.free(term) else { return term };
        self.variables.iter().rev().find(|it| it.0 == variable).and_then(|it| it.2).map_or(term, |short| short.of(term))
    }

    fn bound(&self, variable: Id) -> Known<'a> {
        self.variables.iter().rev().find(|it| it.0 == variable).map_or(Known::UNKNOWN, |it| it.1)
    }

    /// `None` if it has several variables.
    fn instance(&self, term: Id) -> Option<Instance> {
        match *self.terms.free(term) {
            [] => Some((term, 0)),
            [variable] => Some((term, self.bound(variable).part.map_or(0, |part| std::ptr::from_ref(part).addr()))),
            _ => None,
        }
    }

    /// Does `work` if the budget allows.
    pub fn step<T>(&mut self, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(left) = self.steps.checked_sub(1) else { return otherwise };
        self.steps = left;
        if left % 16 == 0 { stacker::maybe_grow(256 << 10, 4 << 20, || work(self)) } else { work(self) }
    }

    pub fn run(&mut self, effect: Id) -> ControlFlow<Box<Breach<'a>>> {
        if self.shortened(effect) == Id::NOTHING || self.instance(effect).is_some_and(|it| !self.passed.insert(it)) {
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
                for &value in judge.range(variable).0 {
                    judge.bind(variable, value);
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
    fn range(&mut self, variable: Id) -> (&'a [Known<'a>], bool) {
        self.ranges.get(&variable).copied().unwrap_or_else(|| {
            let (values, is_exact) = self.compute_range(variable);
            let range = (self.checker.arena.slice(values), is_exact);
            if self.terms.free(variable) == [variable] {
                self.ranges.insert(variable, range);
            }
            range
        })
    }

    fn compute_range(&mut self, variable: Id) -> (SmallVec<[Known<'a>; 8]>, bool) {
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
        let test = self.shortened(test);
        if let Id::TRUE | Id::FALSE = test {
            return Some(test == Id::TRUE);
        }
        if !self.terms.free(test).is_empty() {
            return self.eval(test).value.as_bool();
        }
        self.truths[test.index()].unwrap_or_else(|| {
            let truth = match self.terms[test] {
                Term::If(test, yes, no) => self.step(None, |judge| match judge.truth(test) {
                    Some(holds) => judge.truth(if holds { yes } else { no }),
                    None => judge.agreed(yes, no),
                }),
                _ => self.eval(test).value.as_bool(),
            };
            *self.truths[test.index()].insert(truth)
        })
    }

    /// `? && false` is false, and `? || true` is true.
    fn agreed(&mut self, yes: Id, no: Id) -> Option<bool> {
        let is_logic = [yes, no].iter().any(|it| matches!(*it, Id::TRUE | Id::FALSE));
        is_logic.then(|| self.truth(yes))?.filter(|&yes| self.truth(no) == Some(yes))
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
        let term = self.shortened(term);
        let instance = match &self.terms[term] {
            Term::Scalar(scalar) => return value_of(scalar, |text| text).into(),
            Term::Element(_) | Term::Name(_) => return self.bound(term),
            Term::Unknown => return Known::UNKNOWN,
            _ => self.instance(term),
        };
        if let Some(&known) = instance.and_then(|it| self.values.get(&it)) {
            return known;
        }
        let known = self.step(None, |judge| judge.compute(term)).unwrap_or(Known::UNKNOWN);
        if let Some(instance) = instance {
            self.values.insert(instance, known);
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
                None if let Some(truth) = self.agreed(yes, no) => truth,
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
        for &value in values.iter().filter(|_| is_each_there) {
            self.bind(variable, value);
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
            self.bind(variable, Known::UNKNOWN);
            is_decided = self.truth(test) == Some(false);
            self.variables.pop();
        }
        is_decided.then_some(None)
    }

    fn apply(&mut self, term: Id, operation: &Operation, operands: &[Id]) -> Option<Known<'a>> {
        if let (Operation::OneOf(names), &[one]) = (operation, operands)
            && let Some(text) = self.eval(one).value.as_str()
        {
            return Some(Value::bool(names.binary_search_by(|name| name.as_str().cmp(text)).is_ok()).into());
        }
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
