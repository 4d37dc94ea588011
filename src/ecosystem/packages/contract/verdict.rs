//! A contract at one call: its terms, evaluated on what the checker knows of the arguments.
//!
//! A test is true, false or unknown, and a fault counts only if every test on the way to it is decided.

use std::ops::ControlFlow::{self, Break, Continue};
use std::path::Path;

use smallvec::SmallVec;

use super::defaults::{Defaults, Names};
use super::ranges::Case;
use super::scalar::{Operation, Scalar};
use super::shortcuts::Shortcuts;
use super::simplify::is_logic;
use super::table::Terms;
use super::term::{Fault, Id, Spot, Term};
use super::{Program, hash};
use crate::check::{Checker, Mismatch, Place, Presence, Problem, Shape, Site, Thunk, Value};
use crate::ecosystem::packages::attributes::{self, Need};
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
    const UNDECIDED: Self = Self(4);

    /// An effect that has been run counts as true.
    const FOREGONE: [(Id, Self); 5] = [
        (Id::UNKNOWN, Self::UNKNOWN),
        (Id::TRUE, Self::TRUE),
        (Id::FALSE, Self::FALSE),
        (Id::UNDECIDED, Self::UNDECIDED),
        (Id::NOTHING, Self::TRUE),
    ];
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
    pub shortcuts: &'a Shortcuts,
    effect: Id,
    args: &'c [&'a Thunk<'a>],
    site: Site<'a>,
    checks_meta: bool,
    /// For a screen: the names that may be given, and what is decided by the absence of others.
    given: Option<(Names, &'a Defaults)>,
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
        program: &'a Program,
        args: &'c [&'a Thunk<'a>],
        site: Site<'a>,
        checks_meta: bool,
    ) -> Self {
        let mut values = Vec::with_capacity(128);
        values.extend(
            [Value::UNKNOWN, Value::UNKNOWN, Value::bool(true), Value::bool(false), Value::of(Type::BOOL)]
                .map(Known::from),
        );
        let mut answers = vec![Default::default(); program.terms.ids().len()];
        for (term, answer) in Answer::FOREGONE {
            answers[term.index()] = (answer, 0);
        }
        Self {
            checker,
            terms: &program.terms,
            shortcuts: &program.shortcuts,
            effect: program.effect,
            args,
            site,
            checks_meta,
            given: None,
            bindings: Vec::new(),
            answers,
            values,
            ranges: Vec::new(),
            steps: STEPS,
        }
    }

    /// Whether a screen lets the call through.
    pub fn passes(mut self, defaults: &'a Defaults) -> bool {
        self.given = Some((defaults.given(self.checker, self.args), defaults));
        self.breach().is_none()
    }

    pub fn breach(&mut self) -> Option<Box<Breach<'a>>> {
        self.run(self.effect).break_value()
    }

    pub fn is_screening(&self) -> bool {
        self.given.is_some()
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
    #[inline(always)]
    fn shortened(&self, term: Id) -> (Id, u16) {
        let by_default = |term| self.given.map_or(term, |(given, defaults)| defaults.of(term, given));
        let term = by_default(term);
        if self.bindings.is_empty() {
            return (term, 0);
        }
        let (variable, rank) = self.shortcuts.rank(term);
        if variable == Shortcuts::NONE {
            return (term, 0);
        }
        let term = self.bound(variable).and_then(|case| case.shortcuts.get(rank)).map_or(term, |&it| by_default(it));
        (term, self.serial(term))
    }

    fn serial(&self, term: Id) -> u16 {
        let is_bound = self.shortcuts.rank(term).0 != Shortcuts::NONE;
        self.bindings.last().filter(|_| is_bound).map_or(0, |innermost| innermost.serial)
    }

    /// Does `work` if the budget allows.
    pub fn step<T>(&mut self, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(left) = self.steps.checked_sub(1) else { return otherwise };
        self.steps = left;
        if left % 16 == 0 { stacker::maybe_grow(256 << 10, 4 << 20, || work(self)) } else { work(self) }
    }

    #[inline(always)]
    fn run(&mut self, effect: Id) -> ControlFlow<Box<Breach<'a>>> {
        let (short, serial) = self.shortened(effect);
        // A shortcut skips tests, which a breach must list.
        let (effect, serial) = match self.given {
            None if short != Id::NOTHING => (effect, self.serial(effect)),
            _ => (short, serial),
        };
        let passed = (Answer::TRUE, serial);
        if std::mem::replace(&mut self.answers[effect.index()], passed) == passed {
            Continue(())
        } else {
            self.run_anew(effect)
        }
    }

    #[inline(never)]
    fn run_anew(&mut self, effect: Id) -> ControlFlow<Box<Breach<'a>>> {
        self.step(Continue(()), |judge| match judge.terms[effect] {
            Term::All(effects) => judge.terms[effects].iter().try_for_each(|&effect| judge.run(effect)),
            Term::If(test, yes, no) => {
                let Some(holds) = judge.truth(test) else { return Continue(()) };
                judge.run(if holds { yes } else { no }).map_break(|mut breach| {
                    breach.tests.push(test);
                    breach
                })
            }
            Term::Each(variable, effect) => judge.range(variable).0.iter().try_for_each(|&case| {
                let Some(case) = judge.case_for(variable, case, effect, Id::NOTHING) else { return Continue(()) };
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
            Answer::UNKNOWN | Answer::UNDECIDED => None,
            answer => self.values[usize::from(answer.0)].value.as_bool(),
        }
    }

    /// `? && false` is false, and `? || true` is true.
    fn agreed(&mut self, yes: Id, no: Id) -> Option<bool> {
        is_logic(yes, no).then(|| self.truth(yes))?.filter(|&yes| self.truth(no) == Some(yes))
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
        self.constant_or_value(term).as_str()
    }

    fn constant_or_value(&mut self, term: Id) -> Value<'a> {
        self.terms.as_scalar(term).map_or_else(|| self.eval(term).value, |scalar| value_of(scalar, |text| text))
    }

    pub fn eval(&mut self, term: Id) -> Known<'a> {
        let answer = self.answer(term);
        self.values[usize::from(answer.0)]
    }

    #[inline(always)]
    fn answer(&mut self, term: Id) -> Answer {
        let (term, serial) = self.shortened(term);
        match self.answers[term.index()] {
            (answer, under) if answer != Answer::PENDING && under == serial => answer,
            _ => self.answer_anew(term, serial),
        }
    }

    #[inline(never)]
    fn answer_anew(&mut self, term: Id, serial: u16) -> Answer {
        let answer = self.step(None, |judge| judge.compute(term)).unwrap_or(Answer::UNKNOWN);
        self.answers[term.index()] = (answer, serial);
        answer
    }

    fn compute(&mut self, term: Id) -> Option<Answer> {
        let truth = match self.terms[term] {
            Term::If(test, yes, no) => match self.truth(test) {
                Some(holds) => return Some(self.answer(if holds { yes } else { no })),
                None if let Some(truth) = self.agreed(yes, no) => truth,
                None => return Some(self.keep(Value::of(self.terms.kind(term)?).into())),
            },
            Term::Both(left, right) => self.truth(left) == Some(true) && self.truth(right) == Some(true),
            Term::OneOf(left, right) => self.truth(left) == Some(true) || self.truth(right) == Some(true),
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
            Term::Scalar(constant) => value_of(&self.terms[constant], |text| text).into(),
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
            Term::Apply(operator, operands) => self.apply(term, &self.terms[operator], &self.terms[operands])?,
            _ => return None,
        })
    }

    fn apply(&mut self, term: Id, operation: &Operation, operands: &[Id]) -> Option<Known<'a>> {
        match (operation, operands) {
            (Operation::Equal, &[left, right]) => {
                let (left, right) = (self.constant_or_value(left), self.constant_or_value(right));
                if let Some((left, right)) = left.as_str().zip(right.as_str()) {
                    return Some(Value::bool(left == right).into());
                }
                let kinds = [left, right].map(|side| self.checker.kind(side));
                let are_numbers = kinds.iter().all(|&kind| self.checker.types.overlaps(kind, Type::NUMBER));
                if !are_numbers && !self.checker.types.overlaps(kinds[0], kinds[1]) {
                    return Some(Value::bool(false).into());
                }
            }
            (Operation::OneOf(names), &[text]) if let Some(text) = self.string(text) => {
                return Some(Value::bool(names.binary_search_by(|name| name.as_str().cmp(text)).is_ok()).into());
            }
            (Operation::Join, _) => return Some(self.joined(operands).into()),
            _ => {}
        }
        let scalars: Option<SmallVec<[_; 3]>> = operands.iter().map(|&operand| self.scalar(operand)).collect();
        Some(match scalars.and_then(|scalars| operation.apply(&scalars)) {
            Some(scalar) => value_of(&scalar, |text| self.checker.arena.str(text)).into(),
            None => Value::of(self.terms.kind(term)?).into(),
        })
    }

    fn joined(&mut self, pieces: &[Id]) -> Value<'a> {
        let mut texts = SmallVec::<[_; 8]>::new();
        texts.extend(pieces.iter().map_while(|&piece| self.string(piece)));
        match texts[..] {
            _ if texts.len() < pieces.len() => Value::of(Type::STRING),
            [text] => Shape::Str(text).into(),
            _ => Scalar::joined(&texts)
                .map_or(Value::of(Type::STRING), |it| Shape::Str(self.checker.arena.str(&it)).into()),
        }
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
