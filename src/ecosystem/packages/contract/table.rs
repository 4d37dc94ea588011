//! The terms of one contract. Each is kept once, with what follows from its parts.

use std::hash::BuildHasher;
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::scalar::{Operation, Scalar};
use super::term::{Constant, Id, Operator, Row, Spot, Term};
use crate::check::Place;
use crate::diagnostic::{Source, Span};
use crate::ir::Name;
use crate::types::Type;

#[derive(Clone, Copy)]
struct Traits {
    /// `Any` if it is not always the same.
    kind: Type,
    /// The variables that it leaves free, by their place in [`Terms::variable_sets`].
    free: u32,
}

type Variables = SmallVec<[Id; 4]>;

#[derive(Default)]
pub struct Terms {
    terms: Vec<Term>,
    traits: Vec<Traits>,
    /// The first is empty.
    variable_sets: Vec<Variables>,
    scalars: Vec<Scalar>,
    operations: IndexSet<Operation, FxBuildHasher>,
    rows: Vec<Id>,
    spots: Vec<(Arc<Source>, Span)>,
    finder: Finder,
}

/// Finds what is there already. It holds no copies, since much of a builder's time goes into it.
#[derive(Default)]
struct Finder {
    terms: HashTable<Id>,
    scalars: HashTable<(Constant, Id)>,
    rows: HashTable<Row>,
}

impl Index<Id> for Terms {
    type Output = Term;

    fn index(&self, id: Id) -> &Term {
        &self.terms[id.index()]
    }
}

impl Index<Constant> for Terms {
    type Output = Scalar;

    fn index(&self, Constant(number): Constant) -> &Scalar {
        &self.scalars[number as usize]
    }
}

impl Index<Operator> for Terms {
    type Output = Operation;

    fn index(&self, Operator(number): Operator) -> &Operation {
        &self.operations[number as usize]
    }
}

impl Index<Row> for Terms {
    type Output = [Id];

    fn index(&self, row: Row) -> &[Id] {
        row.within(&self.rows)
    }
}

impl Row {
    fn within(self, rows: &[Id]) -> &[Id] {
        &rows[self.start as usize..self.end as usize]
    }
}

impl Terms {
    pub fn new() -> Self {
        let mut terms = Self { variable_sets: vec![Variables::new()], ..Self::default() };
        // In the order of the constants of `Id`.
        terms.add(Term::Unknown);
        for scalar in [Scalar::Null, Scalar::Bool(true), Scalar::Bool(false)] {
            terms.scalar(scalar);
        }
        terms.add(Term::Text(None));
        terms.all(&[]);
        terms.add(Term::If(Id::UNKNOWN, Id::TRUE, Id::FALSE));
        terms
    }

    /// Only the terms that `root` is made of, which are a small part of all, and its place among them.
    pub fn behind(&self, root: Id) -> (Self, Id) {
        let mut is_needed = vec![false; self.terms.len()];
        is_needed[root.index()] = true;
        for id in self.ids().rev() {
            if is_needed[id.index()] {
                self.for_each_part(self[id], |part| is_needed[part.index()] = true);
            }
        }
        let (mut kept, mut moved) = (Self::new(), vec![Id::UNKNOWN; self.terms.len()]);
        for id in self.ids().filter(|id| is_needed[id.index()]) {
            let mut term = self[id];
            if let Term::Fault(_, spot) | Term::Text(Some(spot)) = &mut term {
                *spot = kept.spot(self.place(*spot));
            }
            moved[id.index()] = kept.add_from(self, term, |part| moved[part.index()]);
        }
        (kept.closed(), moved[root.index()])
    }

    /// Without what it takes to add to it.
    pub fn closed(mut self) -> Self {
        self.terms.shrink_to_fit();
        self.traits.shrink_to_fit();
        self.rows.shrink_to_fit();
        self.scalars.shrink_to_fit();
        Self { finder: Finder::default(), ..self }
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = Id> + ExactSizeIterator + use<> {
        (0..self.terms.len() as u32).map(Id)
    }

    pub fn for_each_part(&self, term: Term, mut visit: impl FnMut(Id)) {
        match term {
            Term::Apply(_, row) | Term::All(row) => self[row].iter().copied().for_each(visit),
            _ => _ = term.with_parts(|part| (visit(part), part).1),
        }
    }

    pub fn add(&mut self, term: Term) -> Id {
        let hash = FxBuildHasher.hash_one(term);
        if let Some(&id) = self.finder.terms.find(hash, |id| self.terms[id.index()] == term) {
            return id;
        }
        let id = self.push(term);
        self.finder.terms.insert_unique(hash, id, |id| FxBuildHasher.hash_one(self.terms[id.index()]));
        id
    }

    /// Adds a term of the table `other`, whose parts have `moved` here.
    pub fn add_from(&mut self, other: &Self, term: Term, moved: impl Fn(Id) -> Id) -> Id {
        let parts = |row: Row| other[row].iter().map(|&part| moved(part)).collect::<SmallVec<[_; 8]>>();
        match term {
            Term::Scalar(constant) => self.scalar(other[constant].clone()),
            Term::Apply(operator, row) => self.add_applied(other[operator].clone(), &parts(row)),
            Term::All(row) => self.all(&parts(row)),
            _ => self.add(term.with_parts(moved)),
        }
    }

    pub fn add_applied(&mut self, operation: Operation, operands: &[Id]) -> Id {
        let (operator, operands) = (Operator(self.operations.insert_full(operation).0 as u32), self.row(operands));
        self.add(Term::Apply(operator, operands))
    }

    pub fn all(&mut self, effects: &[Id]) -> Id {
        if let &[only] = effects {
            return only;
        }
        let effects = self.row(effects);
        self.add(Term::All(effects))
    }

    fn row(&mut self, ids: &[Id]) -> Row {
        let hash = FxBuildHasher.hash_one(ids);
        if let Some(&row) = self.finder.rows.find(hash, |row| row.within(&self.rows) == ids) {
            return row;
        }
        let row = Row { start: self.rows.len() as u32, end: (self.rows.len() + ids.len()) as u32 };
        self.rows.extend_from_slice(ids);
        self.finder.rows.insert_unique(hash, row, |row| FxBuildHasher.hash_one(row.within(&self.rows)));
        row
    }

    pub fn string(&mut self, text: &str) -> Id {
        let is_it = |&(constant, _): &(Constant, Id)| self[constant].as_str().is_some_and(|own| own == text);
        match self.finder.scalars.find(FxBuildHasher.hash_one(text), is_it) {
            Some(&(_, id)) => id,
            None => self.scalar(Scalar::Str(text.into())),
        }
    }

    pub fn int(&mut self, number: i64) -> Id {
        self.scalar(Scalar::Int(number))
    }

    pub fn scalar(&mut self, scalar: Scalar) -> Id {
        let hash = |it: &Scalar| {
            it.as_str().map_or_else(|| FxBuildHasher.hash_one(it), |text| FxBuildHasher.hash_one(&**text))
        };
        let (own, constant) = (hash(&scalar), Constant(self.scalars.len() as u32));
        if let Some(&(_, id)) = self.finder.scalars.find(own, |&(constant, _)| self[constant] == scalar) {
            return id;
        }
        self.scalars.push(scalar);
        let id = self.push(Term::Scalar(constant));
        self.finder
            .scalars
            .insert_unique(own, (constant, id), |(constant, _)| hash(&self.scalars[constant.0 as usize]));
        id
    }

    fn push(&mut self, term: Term) -> Id {
        let id = Id(self.terms.len() as u32);
        let traits = Traits { kind: self.infer_kind(term).unwrap_or(Type::ANY), free: self.infer_free(term, id) };
        self.traits.push(traits);
        self.terms.push(term);
        id
    }

    fn infer_free(&mut self, term: Term, id: Id) -> u32 {
        let (mut widest, mut is_mixed) = (0, false);
        self.for_each_part(term, |part| {
            let set = self.traits[part.index()].free;
            is_mixed |= set != 0 && widest != 0 && set != widest;
            widest = widest.max(set);
        });
        if !is_mixed && !matches!(term, Term::Element(_) | Term::Name(_) | Term::Any(..) | Term::Each(..)) {
            return widest;
        }
        let mut free = Variables::new();
        self.for_each_part(term, |part| free.extend_from_slice(self.free(part)));
        free.sort_unstable();
        free.dedup();
        match term {
            Term::Element(_) | Term::Name(_) => free.push(id),
            Term::Any(variable, _) | Term::Each(variable, _) => free.retain(|it| *it != variable),
            _ => {}
        }
        [0, widest].into_iter().find(|&set| self.variable_sets[set as usize] == free).unwrap_or_else(|| {
            self.variable_sets.push(free);
            self.variable_sets.len() as u32 - 1
        })
    }

    fn infer_kind(&self, term: Term) -> Option<Type> {
        use Operation::*;
        Some(match term {
            Term::Scalar(constant) => match self[constant] {
                Scalar::Null => Type::NULL,
                Scalar::Bool(_) => Type::BOOL,
                Scalar::Int(_) => Type::INT,
                Scalar::Str(_) => Type::STRING,
            },
            Term::Apply(operator, _) => match self[operator] {
                Equal | Less | OneOf(_) | Matches(_) => Type::BOOL,
                StringLength => Type::INT,
                Join | ToString | Substring => Type::STRING,
                Add | Subtract | Group(..) => return None,
            },
            Term::ChecksMeta | Term::Has(..) | Term::Is(..) | Term::Any(..) | Term::Both(..) | Term::OneOf(..) => {
                Type::BOOL
            }
            Term::Length(_) => Type::INT,
            Term::Text(_) | Term::Name(_) => Type::STRING,
            Term::If(_, yes, no) => self.kind(yes).filter(|&kind| self.kind(no) == Some(kind))?,
            _ => return None,
        })
    }

    pub fn kind(&self, id: Id) -> Option<Type> {
        Some(self.traits[id.index()].kind).filter(|&kind| kind != Type::ANY)
    }

    /// The variables on which it depends. One that runs through a part of another's value comes after that.
    pub fn free(&self, id: Id) -> &[Id] {
        &self.variable_sets[self.traits[id.index()].free as usize]
    }

    pub fn spot(&mut self, place: Place<'_>) -> Spot {
        self.spots.push((Arc::clone(place.source), place.span));
        Spot(self.spots.len() as u32 - 1)
    }

    pub fn place(&self, spot: Spot) -> Place<'_> {
        let (source, span) = &self.spots[spot.0 as usize];
        Place { source, span: *span }
    }

    pub fn as_scalar(&self, id: Id) -> Option<&Scalar> {
        if let Term::Scalar(constant) = self[id] { Some(&self[constant]) } else { None }
    }

    pub fn as_str(&self, id: Id) -> Option<&Name> {
        self.as_scalar(id)?.as_str()
    }

    pub fn as_applied(&self, id: Id) -> Option<(&Operation, &[Id])> {
        if let Term::Apply(operator, operands) = self[id] { Some((&self[operator], &self[operands])) } else { None }
    }

    /// The effects that it is made of; none unless it is a sequence.
    pub fn effects_in(&self, id: Id) -> &[Id] {
        if let Term::All(effects) = self[id] { &self[effects] } else { &[] }
    }

    /// Whether no argument can tell anything more about it.
    pub fn is_opaque(&self, id: Id) -> bool {
        matches!(self[id], Term::Unknown | Term::Text(_))
    }
}
