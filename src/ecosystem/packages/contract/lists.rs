//! Lists whose elements may depend on the arguments, and going through the parts of lists and sets.

use super::disjunction::Disjunction;
use super::machine::{Machine, PARTS};
use super::scalar::{Operation, Scalar};
use super::symbol::{Part, Symbol, Thunk};
use super::term::{Id, Term};
use crate::types::Type;

impl<'a> Machine<'a> {
    pub fn list(&self, parts: Vec<Part<'a>>) -> Symbol<'a> {
        Symbol::List(self.arena.slice(parts))
    }

    pub fn unknown_parts(&self) -> Vec<Part<'a>> {
        vec![Part { guard: Id::UNKNOWN, ..Part::element(self.ready(Symbol::UNKNOWN)) }]
    }

    /// The elements of what must be a list.
    pub fn elements_of(&mut self, value: Symbol<'a>) -> Vec<Part<'a>> {
        self.need(value, Type::LIST);
        self.parts_of_list(value)
    }

    fn parts_of_list(&mut self, value: Symbol<'a>) -> Vec<Part<'a>> {
        match value {
            Symbol::List(parts) => self.afforded(parts.to_vec()),
            Symbol::Term(list) if self.terms.kind(list).is_none() && list != Id::UNKNOWN => {
                let element = self.terms.add(Term::Element(list));
                vec![Part { variable: Some(element), ..Part::element(self.given(Symbol::Term(element))) }]
            }
            Symbol::If(&(test, yes, no)) => {
                self.step(self.unknown_parts(), |machine| machine.either_parts(test, [yes, no], Self::parts_of_list))
            }
            _ => self.unknown_parts(),
        }
    }

    /// The parts of the first side where `test` holds, and those of the second where it fails.
    pub fn either_parts(
        &mut self,
        test: Id,
        sides: [Symbol<'a>; 2],
        parts_of: fn(&mut Self, Symbol<'a>) -> Vec<Part<'a>>,
    ) -> Vec<Part<'a>> {
        let mut all = Vec::new();
        for (test, side) in [test, self.terms.not(test)].into_iter().zip(sides) {
            for part in parts_of(self, side) {
                all.push(Part { guard: self.terms.and(test, part.guard), ..part });
            }
        }
        self.afforded(all)
    }

    /// Whether a loop over the variable may begin here.
    fn is_free(&self, variable: Id) -> bool {
        const NESTED_LOOPS: usize = 2;
        self.variables.len() < NESTED_LOOPS && !self.variables.contains(&variable)
    }

    /// Does `work` for the part, with effects for each time that it is there. `None` if no loop over it may begin.
    pub fn with_part<T>(&mut self, part: Part<'a>, work: impl FnOnce(&mut Self, Part<'a>) -> T) -> Option<T> {
        if part.variable.is_some_and(|variable| !self.is_free(variable)) {
            return None;
        }
        let outer = self.variables.len();
        self.variables.extend(part.variable);
        let (result, effect) = self.further(|machine| work(machine, part));
        self.variables.truncate(outer);
        let effect = match (self.terms.effect_when(part.guard, effect, Id::NOTHING), part.variable) {
            (effect, Some(variable)) if effect != Id::NOTHING => self.terms.add(Term::Each(variable, effect)),
            (effect, _) => effect,
        };
        self.note(effect);
        Some(result)
    }

    /// Whether `test` holds for one of the parts that are there. Nix looks no further than the first.
    pub fn any_part(&mut self, parts: &[Part<'a>], mut test: impl FnMut(&mut Self, Part<'a>) -> Id) -> Id {
        let mut found = Disjunction::default();
        for &part in parts {
            let (holds, effect) = self.further(|machine| machine.with_part(part, &mut test));
            if effect != Id::NOTHING {
                let earlier = found.term(&mut self.terms);
                let effect = self.terms.effect_when(earlier, Id::NOTHING, effect);
                self.note(effect);
            }
            let holds = self.terms.and(part.guard, holds.unwrap_or(Id::UNKNOWN));
            let holds = match part.variable {
                Some(variable) if !self.is_free(variable) => Id::UNKNOWN,
                Some(variable) => self.terms.any(variable, holds),
                None => holds,
            };
            found.add(&mut self.terms, holds);
            if holds == Id::TRUE {
                break;
            }
        }
        found.term(&mut self.terms)
    }

    fn forced_elements(&mut self, list: &'a Thunk<'a>) -> Vec<Part<'a>> {
        let list = self.force(list);
        self.elements_of(list)
    }

    fn holds(&mut self, predicate: &'a Thunk<'a>, element: &'a Thunk<'a>) -> Id {
        let answer = self.call_with(predicate, &[element]);
        self.truth(answer)
    }

    /// The elements of the lists that `parts` are.
    fn flattened(&mut self, parts: Vec<Part<'a>>) -> Symbol<'a> {
        let mut all = Vec::new();
        for outer in parts {
            match self.with_part(outer, |machine, part| machine.forced_elements(part.thunk)) {
                Some(inner) if outer.variable.is_none() && all.len() <= PARTS => {
                    all.extend(inner.iter().map(|it| Part { guard: self.terms.and(outer.guard, it.guard), ..*it }));
                }
                _ => all.extend(self.unknown_parts()),
            }
        }
        self.list(all)
    }

    fn mapped(&mut self, function: &'a Thunk<'a>, list: &'a Thunk<'a>) -> Vec<Part<'a>> {
        let parts = self.forced_elements(list).into_iter();
        parts.map(|part| Part { thunk: self.lazy(move |it| it.call_with(function, &[part.thunk])), ..part }).collect()
    }

    fn element_at(&mut self, list: &'a Thunk<'a>, index: usize) -> Symbol<'a> {
        let list = self.force(list);
        self.cases(list, &mut |machine, list| match machine.elements_of(list).get(..=index) {
            Some(parts) if parts.iter().all(Part::is_sure) => machine.force(parts[index].thunk),
            _ => Symbol::UNKNOWN,
        })
    }

    fn index(&mut self, thunk: &'a Thunk<'a>) -> Option<usize> {
        let term = self.forced_term(thunk);
        let &Scalar::Int(index) = self.terms.as_scalar(term)? else { return None };
        usize::try_from(index).ok().filter(|&index| index <= PARTS)
    }
}

type Args<'s, 'a> = &'s [&'a Thunk<'a>];

pub fn map<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.mapped(args[0], args[1]);
    machine.list(parts)
}

pub fn concat_map<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.mapped(args[0], args[1]);
    machine.flattened(parts)
}

pub fn concat_lists<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.forced_elements(args[0]);
    machine.flattened(parts)
}

pub fn filter<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let mut parts = machine.forced_elements(args[1]);
    parts.retain_mut(|part| {
        let holds = machine.with_part(*part, |machine, part| machine.holds(args[0], part.thunk));
        part.guard = machine.terms.and(part.guard, holds.unwrap_or(Id::UNKNOWN));
        part.guard != Id::FALSE
    });
    machine.list(parts)
}

pub fn any<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.forced_elements(args[1]);
    Symbol::Term(machine.any_part(&parts, |machine, part| machine.holds(args[0], part.thunk)))
}

pub fn all<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.forced_elements(args[1]);
    let one_fails = machine.any_part(&parts, |machine, part| {
        let holds = machine.holds(args[0], part.thunk);
        machine.terms.not(holds)
    });
    Symbol::Term(machine.terms.not(one_fails))
}

pub fn elem<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.forced_elements(args[1]);
    Symbol::Term(machine.any_part(&parts, |machine, part| {
        let (wanted, element) = (machine.force(args[0]), machine.force(part.thunk));
        machine.equal(wanted, element)
    }))
}

pub fn length<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let [zero, one] = [0, 1].map(|number| machine.terms.int(number));
    Symbol::Term(machine.forced_elements(args[0]).iter().fold(zero, |sum, part| {
        let own = match part.variable.map(|variable| machine.terms[variable]) {
            None => machine.terms.when(part.guard, one, zero),
            Some(Term::Element(list)) => {
                let length = machine.terms.add(Term::Length(list));
                // A guard that is about the element leaves the number unknown.
                if machine.terms.free(part.guard).is_empty() {
                    machine.terms.when(part.guard, length, zero)
                } else {
                    Id::UNKNOWN
                }
            }
            Some(_) => Id::UNKNOWN,
        };
        machine.terms.apply(Operation::Add, &[sum, own])
    }))
}

pub fn head<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let parts = machine.forced_elements(args[0]);
    first(machine, &parts)
}

fn first<'a>(machine: &mut Machine<'a>, parts: &[Part<'a>]) -> Symbol<'a> {
    let [part @ Part { variable: None, .. }, later @ ..] = parts else { return Symbol::UNKNOWN };
    machine.branch(
        part.guard,
        |machine, is_there| if is_there { machine.force(part.thunk) } else { first(machine, later) },
    )
}

pub fn elem_at<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    machine.index(args[1]).map_or(Symbol::UNKNOWN, |index| machine.element_at(args[0], index))
}

pub fn gen_list<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (function, Some(length)) = (args[0], machine.index(args[1])) else { return Symbol::UNKNOWN };
    let element = |index| {
        Part::element(machine.lazy(move |machine| {
            let index = Symbol::Term(machine.terms.int(index));
            machine.call_with(function, &[machine.ready(index)])
        }))
    };
    machine.list((0..length as i64).map(element).collect())
}

// Past a part that may be absent or many, the accumulator is unknown; what each step demands still counts.
pub fn foldl<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let unknown = machine.ready(Symbol::UNKNOWN);
    let result = machine.forced_elements(args[2]).into_iter().fold(args[1], |so_far, part| {
        let so_far = if part.variable.is_none() { so_far } else { unknown };
        let next = machine.with_part(part, |machine, part| machine.call_with(args[0], &[so_far, part.thunk]));
        next.filter(|_| part.is_sure()).map_or(unknown, |next| machine.ready(next))
    });
    machine.force(result)
}

pub fn concat_strings_sep<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (separator, parts) = (machine.forced_term(args[0]), machine.forced_elements(args[1]));
    let mut pieces = Vec::new();
    for &part in &parts {
        let piece = machine.with_part(part, |machine, part| {
            let piece = machine.force(part.thunk);
            machine.text(piece)
        });
        pieces.extend([separator, piece.unwrap_or(Id::TEXT)]);
    }
    let is_known = parts.iter().all(Part::is_sure);
    Symbol::Term(if is_known { machine.terms.apply(Operation::Join, pieces.get(1..).unwrap_or(&[])) } else { Id::TEXT })
}
