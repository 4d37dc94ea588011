//! A contract at one call: its terms, evaluated on what the checker knows of the arguments.
//!
//! A test is true, false or unknown, and a fault counts only if every test on the way to it is decided.

use std::ops::ControlFlow::{self, Break, Continue};
use std::path::Path;

use smallvec::SmallVec;

use super::defaults::Names;
use super::ranges::Case;
use super::scalar::{Operation, Scalar};
use super::term::{Fault, Id, Spot, Term, Terms};
use super::{Contract, hash};
use crate::check::{Checker, Mismatch, Place, Presence, Problem, Shape, Site, Thunk, Value};
use crate::ecosystem::index::ABSENT;
use crate::ecosystem::packages::attributes::{self, Need};
use crate::ir::Name;
use crate::types::Type;

/// Steps for one call. A generated list of dependencies is not gone through to its end.
const STEPS: u16 = 50_000;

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
    pub const UNKNOWN: Self = Self { value: Value::UNKNOWN, part: None };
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
    Absent(&'a Path),
}

/// A place among the [values](Judge::values) of one call. Each takes a step to make, so they are few enough.
#[derive(Clone, Copy, Default, PartialEq)]
struct Answer(u16);

impl Answer {
    const PENDING: Self = Self(0);
    const UNKNOWN: Self = Self(1);
    const TRUE: Self = Self(2);
    const FALSE: Self = Self(3);
}

struct Binding<'a> {
    variable: Id,
    case: Case<'a>,
    /// Tells it from all other bindings of the call.
    serial: u16,
}

pub struct Judge<'c, 'a> {
    pub checker: &'c mut Checker<'a>,
    pub terms: &'a Terms,
    pub contract: &'a Contract,
    args: &'c [&'a Thunk<'a>],
    site: Site<'a>,
    checks_meta: bool,
    /// The names that may be given, if the terms that rest on others are passed over.
    pub given: Option<Names>,
    /// The values of the variables. After a breach they stay as they were.
    bindings: Vec<Binding<'a>>,
    /// By the place of the term: how it last came out, and under which binding. Terms share their parts, so without
    /// this they would be walked as trees.
    answers: Vec<(Answer, u16)>,
    values: Vec<Known<'a>>,
    pub ranges: Vec<(Id, &'a [Case<'a>], bool)>,
    steps: u16,
}

impl<'c, 'a> Judge<'c, 'a> {
    pub fn new(
        checker: &'c mut Checker<'a>,
        contract: &'a Contract,
        args: &'c [&'a Thunk<'a>],
        site: Site<'a>,
        checks_meta: bool,
    ) -> Self {
        let mut values = Vec::with_capacity(128);
        values.extend([Value::UNKNOWN, Value::UNKNOWN, Value::bool(true), Value::bool(false)].map(Known::from));
        Self {
            checker,
            terms: &contract.terms,
            contract,
            args,
            site,
            checks_meta,
            given: None,
            bindings: Vec::new(),
            answers: vec![Default::default(); contract.terms.ids().len()],
            values,
            ranges: Vec::new(),
            steps: STEPS,
        }
    }

    /// Whether nothing is sure to fail. This is quicker than [`Judge::run`], which keeps the tests that lead there.
    pub fn passes(mut self) -> bool {
        let mut given = Names::NONE;
        for (index, asked) in self.contract.defaults.asked() {
            let set = self.args.get(index).map_or(Value::UNKNOWN, |arg| self.checker.peek(arg));
            let listing = self.checker.listing(set);
            // Some sets list only the names that they are sure of.
            let is_closed = listing.is_closed() && self.checker.lookup(set, ABSENT).presence == Presence::Never;
            let named = listing.entries.iter().filter_map(|entry| asked.get(entry.name).copied());
            given = named.fold(if is_closed && !set.is_never() { given } else { Names::ALL }, |all, name| all | name);
        }
        self.given = Some(given);
        self.run(self.contract.effect).is_continue()
    }

    /// Does `work` with the variable bound.
    pub fn with<T>(&mut self, variable: Id, case: Case<'a>, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        self.step(otherwise, |judge| {
            judge.bind(variable, case);
            let result = work(judge);
            judge.bindings.pop();
            result
        })
    }

    /// Must follow a step, which gives it its number.
    fn bind(&mut self, variable: Id, case: Case<'a>) {
        self.bindings.push(Binding { variable, case, serial: STEPS - self.steps });
    }

    fn bound(&self, variable: Id) -> Option<&Case<'a>> {
        self.bindings.iter().rev().find(|it| it.variable == variable).map(|it| &it.case)
    }

    /// A term with the same value in this call, and the binding under which that value holds.
    fn shortened(&self, term: Id) -> (Id, u16) {
        let term = self.given.map_or(term, |given| self.contract.defaults.of(term, given));
        if self.bindings.is_empty() {
            return (term, 0);
        }
        let term = match *self.terms.free(term) {
            [] => return (term, 0),
            [variable] => self.bound(variable).and_then(|it| it.shortcuts).map_or(term, |short| short.of(term)),
            _ => term,
        };
        (term, self.serial(term))
    }

    fn serial(&self, term: Id) -> u16 {
        self.bindings.last().filter(|_| !self.terms.free(term).is_empty()).map_or(0, |innermost| innermost.serial)
    }

    /// Does `work` if the budget allows.
    pub fn step<T>(&mut self, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(left) = self.steps.checked_sub(1) else { return otherwise };
        self.steps = left;
        if left % 16 == 0 { stacker::maybe_grow(256 << 10, 4 << 20, || work(self)) } else { work(self) }
    }

    pub fn run(&mut self, effect: Id) -> ControlFlow<Box<Breach<'a>>> {
        let (short, serial) = self.shortened(effect);
        // A shortcut skips tests, which a breach must list.
        let (effect, serial) = match self.given {
            None if short != Id::NOTHING => (effect, self.serial(effect)),
            _ => (short, serial),
        };
        let passed = (Answer::TRUE, serial);
        if effect == Id::NOTHING || std::mem::replace(&mut self.answers[effect.index()], passed) == passed {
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
            Term::Each(variable, effect) => judge.range(variable).0.iter().try_for_each(|&case| {
                judge.step(Continue(()), |judge| {
                    judge.bind(variable, case);
                    judge.run(effect).map_continue(|()| _ = judge.bindings.pop())
                })
            }),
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
                if value.is_unknown() || !matches!(value.shape, Shape::Either(_)) && self.checker.may_be(value, kind) {
                    return None;
                }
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
            Fault::NeedsFile(term) => {
                let Shape::Path(path) = self.eval(term).value.shape else { return None };
                return self.checker.files.kind(path).is_none().then_some(Detail::Absent(path));
            }
            Fault::NeedsHash(hash, algorithm) => {
                let (hash, algorithm) = (self.eval(hash).value.as_str()?, self.scalar(algorithm)?);
                return hash::flaw(hash, algorithm.as_str().map(|it| it.as_str())).map(Detail::Flaw);
            }
            _ => return Some(Detail::None),
        };
        verdict.err().filter(|mismatch| !mismatch.is_partial).map(Detail::Mismatch)
    }

    pub fn part(&mut self, thunk: &'a Thunk<'a>, name: Option<&'a str>, parent: Option<&'a Given<'a>>) -> Known<'a> {
        let value = Some(self.checker.peek(thunk)).filter(|value| !value.is_never()).unwrap_or(Value::UNKNOWN);
        let given = Given { thunk: Some(thunk), place: thunk.place(), name, parent };
        Known { value, part: Some(self.checker.arena.alloc(given)) }
    }

    pub fn truth(&mut self, test: Id) -> Option<bool> {
        match self.answer(test) {
            Answer::TRUE => Some(true),
            Answer::FALSE => Some(false),
            answer => self.values[usize::from(answer.0)].value.as_bool(),
        }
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

    fn string(&mut self, term: Id) -> Option<&'a str> {
        self.terms.as_str(term).map(Name::as_str).or_else(|| self.eval(term).value.as_str())
    }

    pub fn eval(&mut self, term: Id) -> Known<'a> {
        let answer = self.answer(term);
        self.values[usize::from(answer.0)]
    }

    fn answer(&mut self, term: Id) -> Answer {
        let (term, serial) = self.shortened(term);
        match (term, self.answers[term.index()]) {
            (Id::TRUE, _) => Answer::TRUE,
            (Id::FALSE, _) => Answer::FALSE,
            (Id::UNKNOWN, _) => Answer::UNKNOWN,
            (_, (answer, under)) if answer != Answer::PENDING && under == serial => answer,
            _ => {
                let answer = self.step(None, |judge| judge.compute(term)).unwrap_or(Answer::UNKNOWN);
                self.answers[term.index()] = (answer, serial);
                answer
            }
        }
    }

    fn compute(&mut self, term: Id) -> Option<Answer> {
        let truth = match self.terms[term] {
            Term::If(test, yes, no) => match self.truth(test) {
                Some(holds) => return Some(self.answer(if holds { yes } else { no })),
                None if let Some(truth) = self.agreed(yes, no) => truth,
                None => return Some(self.keep(Value::of(self.terms.kind(term)?).into())),
            },
            Term::ChecksMeta => self.checks_meta,
            Term::Has(set, name) => {
                let (set, name) = (self.eval(set).value, self.string(name)?);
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
            _ => return self.value(term).map(|known| self.keep(known)),
        };
        Some(if truth { Answer::TRUE } else { Answer::FALSE })
    }

    fn keep(&mut self, known: Known<'a>) -> Answer {
        self.values.push(known);
        Answer(self.values.len() as u16 - 1)
    }

    /// That of a term that is no test.
    fn value(&mut self, term: Id) -> Option<Known<'a>> {
        Some(match self.terms[term] {
            Term::Scalar(ref scalar) => value_of(scalar, |text| text).into(),
            Term::Element(_) | Term::Name(_) => self.bound(term)?.known,
            Term::Text(_) => Value::of(Type::STRING).into(),
            Term::Argument(index) => self.part(self.args.get(usize::from(index))?, None, None),
            Term::Field(set, name) => {
                let (set, name) = (self.eval(set), self.string(name)?);
                let found = Some(set.value).filter(|it| !it.is_unknown()).map(|set| self.checker.lookup(set, name))?;
                let field = found.field.filter(|_| found.presence == Presence::Always)?;
                self.part(field, Some(name), set.part)
            }
            Term::Length(list) => {
                let Shape::List(list) = self.eval(list).value.shape else { return None };
                Value::from(Shape::Int(list.length()?.try_into().ok()?)).into()
            }
            Term::Apply(ref operation, ref operands) => self.apply(term, operation, operands)?,
            _ => return None,
        })
    }

    fn apply(&mut self, term: Id, operation: &Operation, operands: &[Id]) -> Option<Known<'a>> {
        let texts: Option<SmallVec<[_; 8]>> = operands.iter().map(|&operand| self.string(operand)).collect();
        match (operation, texts.as_deref()) {
            (Operation::OneOf(names), Some(&[text])) => {
                return Some(Value::bool(names.binary_search_by(|name| name.as_str().cmp(text)).is_ok()).into());
            }
            (Operation::Equal, Some(&[left, right])) => return Some(Value::bool(left == right).into()),
            (Operation::Join, Some(&[text])) => return Some(Value::from(Shape::Str(text)).into()),
            _ => {}
        }
        if let (Operation::Equal, &[left, right]) = (operation, operands) {
            let (left, right) = (self.eval(left).value, self.eval(right).value);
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
