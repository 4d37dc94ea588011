//! Holes: the parameter of a function whose type is being inferred, and the parts of that parameter.
//!
//! A hole is a rigid variable within a bound. It travels like any other type, and the rules that take a
//! value apart note here what they asked of it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Detail;
use crate::check::{Checker, Grade, Lookup, Test, Thunk, Value};
use crate::ir::Lambda;
use crate::types::{Field, Record, Type};

/// Steps from a parameter past which its parts are unknown.
const DEEPEST: u8 = 6;

/// How a hole is reached from its parent.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Way<'a> {
    /// Of the lambda at this address.
    Parameter(usize),
    Field(&'a str),
    Element,
    Result,
}

/// A hole is known by its variable.
#[derive(Clone, Copy)]
pub(super) struct Hole<'a> {
    way: Way<'a>,
    parent: Option<Type>,
    pub parameter: Type,
    depth: u8,
    /// Whether it stands for one value, so that a test on it has one outcome.
    pub is_single: bool,
    /// The variable that takes its place in a finished type.
    pub quantified: Type,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Use<'a> {
    Reached,
    Needs(Type),
    Tested(Type),
    /// With `?` or `or`, so that the field may be absent.
    AskedFor(&'a str),
    CalledWith(Type),
}

#[derive(Default)]
pub(in crate::check) struct Holes<'a> {
    /// The function whose guessed type is being checked, and what its own calls then see of it.
    pub(super) assumed: Option<(&'a Lambda, Value<'a>)>,
    pub(super) all: FxHashMap<Type, Hole<'a>>,
    by_way: FxHashMap<(Option<Type>, Way<'a>), Type>,
    /// `Any` unless listed; `?` for a hole with needs that no value meets.
    pub(super) bounds: FxHashMap<Type, Type>,
    /// The holes of which something has been needed.
    needy: FxHashSet<Type>,
    /// The holes of which nothing was asked.
    pub(super) idle: FxHashSet<Type>,
    pub(super) uses: Vec<(Type, Use<'a>)>,
}

impl Holes<'_> {
    pub(super) fn bound(&self, hole: Type) -> Type {
        self.bounds.get(&hole).copied().unwrap_or(Type::ANY)
    }
}

impl<'a> Checker<'a> {
    pub(super) fn hole(&mut self, parent: Option<Type>, way: Way<'a>) -> Type {
        if let Some(&known) = self.holes.by_way.get(&(parent, way)) {
            return known;
        }
        let [variable, quantified] = [true, false].map(|is_rigid| self.types.variable("_", is_rigid));
        let above = parent.map(|parent| self.holes.all[&parent]);
        let hole = Hole {
            way,
            parent,
            parameter: above.map_or(variable, |it| it.parameter),
            depth: above.map_or(0, |it| it.depth + 1),
            is_single: above.is_none_or(|it| it.is_single && matches!(way, Way::Field(_))),
            quantified,
        };
        self.holes.by_way.insert((parent, way), variable);
        self.holes.all.insert(variable, hole);
        variable
    }

    /// The hole as a value, given that it lies in `known`.
    pub(super) fn hole_value(&mut self, hole: Type, known: Type) -> Value<'a> {
        let bound = self.holes.bound(hole);
        if self.holes.all[&hole].depth > DEEPEST {
            return Value::UNKNOWN;
        }
        self.holes.uses.push((hole, Use::Reached));
        if bound == Type::UNKNOWN {
            return Value::UNKNOWN;
        }
        let known = self.types.upper(known);
        let within = self.types.intersect(bound, known);
        Value::typed(self.types.intersect(hole, within), Grade::Declared)
    }

    /// The hole that a value of type `ty` is, and what is known of it there.
    fn as_hole(&mut self, ty: Type) -> Option<(Type, Type)> {
        if self.holes.all.is_empty() {
            return None;
        }
        self.types.under_variable(ty).filter(|(variable, _)| self.holes.all.contains_key(variable))
    }

    /// Tells whether `ty` is a hole, which can be made to fit.
    pub(in crate::check) fn note_need(&mut self, ty: Type, expected: Type) -> bool {
        let Some((hole, known)) = self.as_hole(ty) else { return false };
        let expected = self.narrowed_need(expected, known);
        if !self.types.fits(known, expected) {
            // What a test has kept away from here need not fit.
            let [bound, known] = [self.holes.bound(hole), known].map(|it| self.types.upper(it));
            let elsewhere = self.types.minus(bound, known);
            self.holes.needy.insert(hole);
            let need = self.types.union(expected, elsewhere);
            self.holes.uses.push((hole, Use::Needs(need)));
        }
        true
    }

    pub(in crate::check) fn note_test(&mut self, ty: Type, test: Test<'a>) {
        let Some((hole, _)) = self.as_hole(ty) else { return };
        match test {
            Test::Is(passing) => self.holes.uses.push((hole, Use::Tested(passing))),
            Test::Has(name, _) => {
                let having = self.types.with_name(name);
                self.holes.uses.extend([(hole, Use::AskedFor(name)), (hole, Use::Tested(having))]);
            }
            _ => {}
        }
    }

    /// `found`, the lookup of `name` in `ty`, with a hole for the field if `ty` is one.
    pub(in crate::check) fn field_of_hole(&mut self, ty: Type, name: &'a str, found: Lookup<'a>) -> Lookup<'a> {
        let Some((hole, known)) = self.as_hole(ty).filter(|_| found.field.is_some()) else { return found };
        let (field, known) = (self.hole(Some(hole), Way::Field(name)), self.types.field(known, name).0);
        Lookup { field: Some(self.lazy(move |checker| checker.hole_value(field, known))), ..found }
    }

    pub(in crate::check) fn element_of_hole(&mut self, ty: Type) -> Option<Value<'a>> {
        let (hole, known) = self.as_hole(ty)?;
        let (element, known) = (self.hole(Some(hole), Way::Element), self.types.element(known));
        Some(self.hole_value(element, known))
    }

    pub(in crate::check) fn result_of_hole(&mut self, ty: Type, arg: &'a Thunk<'a>) -> Option<Value<'a>> {
        let (hole, _) = self.as_hole(ty)?;
        let arg = self.peek(arg);
        let given = self.portray(arg, Detail { depth: 1, has_literals: false });
        self.holes.uses.push((hole, Use::CalledWith(given)));
        let result = self.hole(Some(hole), Way::Result);
        Some(self.hole_value(result, Type::ANY))
    }

    /// `Int -> Int` reads better than `a & Int -> a & Int`, and needs are said once, in the parameter.
    pub(super) fn portray_hole(&mut self, ty: Type) -> Option<Type> {
        let (hole, known) = self.as_hole(ty)?;
        Some(match known {
            _ if !self.has_parts(known) => known,
            _ if self.holes.needy.contains(&hole) => hole,
            _ => ty,
        })
    }

    /// The values that `hole` may be, for all of `uses` to succeed.
    pub(super) fn domain_of_hole(&mut self, hole: Type, uses: &[(Type, Use<'a>)]) -> Type {
        let mut domain = self.holes.bound(hole);
        if domain == Type::UNKNOWN {
            return domain;
        }
        let is_part = |it: &&(Type, Use<'a>)| it.1 == Use::Reached && self.holes.all[&it.0].parent == Some(hole);
        let mut parts: Vec<Type> = uses.iter().filter(is_part).map(|it| it.0).collect();
        parts.sort();
        parts.dedup();
        self.printing.is_cut |= parts.len() > self.printing.fields;
        parts.truncate(self.printing.fields);
        match parts.is_empty() && domain == Type::ANY {
            true => self.holes.idle.insert(hole),
            false => self.holes.idle.remove(&hole),
        };
        for part in parts {
            let ty = self.domain_of_hole(part, uses);
            let (kind, shape) = match self.holes.all[&part].way {
                Way::Field(name) => {
                    let field = Field { name: name.into(), ty, optional: uses.contains(&(hole, Use::AskedFor(name))) };
                    (Type::SET, self.types.record(Record { fields: vec![field], rest: Some(Type::ANY) }))
                }
                Way::Element => (Type::LIST, self.types.list(ty)),
                Way::Result | Way::Parameter(_) => {
                    let given = uses.iter().fold(Type::NEVER, |all, &it| match it {
                        (called, Use::CalledWith(given)) if called == hole => self.types.union(all, given),
                        _ => all,
                    });
                    (Type::FUNCTION, self.types.arrow(given, ty))
                }
            };
            // A need such as `[?]` says no more than the kind.
            if self.types.upper(domain) == kind {
                domain = kind;
            }
            // `x.a or 1` takes anything, but is meant for sets.
            let other_kinds = if domain == Type::ANY { Type::NEVER } else { self.types.negate(kind) };
            let allowed = self.types.union(shape, other_kinds);
            domain = self.types.intersect(domain, allowed);
        }
        self.types.intersect(hole, domain)
    }
}
