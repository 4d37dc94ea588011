//! What is left of a builder when all has been worked out that does not depend on its arguments.

use std::hash::BuildHasher;
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::scalar::{Operation, Scalar};
use crate::check::Place;
use crate::diagnostic::{Source, Span};
use crate::ir::Name;
use crate::types::Type;

/// A term's place in its [`Terms`]. Equal terms have the same.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(u32);

/// A place in the builder's source.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Spot(u32);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Term {
    // Values.
    Unknown,
    Scalar(Scalar),
    /// Some string. If it is only too long to keep, this is where it is written.
    Text(Option<Spot>),
    Argument(u8),
    /// The setting `checkMeta` of nixpkgs.
    ChecksMeta,
    /// The variable that runs through the elements of a list.
    Element(Id),
    /// The variable that runs through the names of a set.
    Name(Id),
    Field(Id, Id),
    Has(Id, Id),
    Is(Id, Type),
    Length(Id),
    Apply(Operation, Box<[Id]>),
    /// Whether the second term holds for some value of the variable.
    Any(Id, Id),

    /// A value or an effect. `a && b` is `if a then b else false`, and so on.
    If(Id, Id, Id),

    // Effects.
    All(Box<[Id]>),
    /// The second term, for each value of the variable.
    Each(Id, Id),
    Fault(Fault, Spot),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fault {
    /// With this message.
    Throw(Id),
    Assertion,
    /// This name is required, and is not there.
    Lacks(Id),
    /// This name is there, and a set pattern does not take it.
    Unexpected(Id),
    /// A fault unless the value is of this kind.
    Needs(Id, Type),
    /// A fault unless `${…}` takes the value.
    NeedsText(Id),
    /// A fault unless `toString` takes the value.
    NeedsPrintable(Id),
    /// A fault if the value is a path at which there is nothing to copy.
    NeedsFile(Id),
    /// A fault unless the value is a hash by that algorithm.
    NeedsHash(Id, Id),
}

impl Id {
    pub const UNKNOWN: Self = Self(0);
    pub const NULL: Self = Self(1);
    pub const TRUE: Self = Self(2);
    pub const FALSE: Self = Self(3);
    pub const TEXT: Self = Self(4);
    /// No effect.
    pub const NOTHING: Self = Self(5);

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn bool(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }
}

/// What follows from a term's parts. It is kept apart from the terms, as it is read far more often.
#[derive(Clone, Copy)]
struct Traits {
    kind: Option<Type>,
    /// The variables that it leaves free, by their place in [`Terms::variable_sets`].
    free: u32,
}

type Variables = SmallVec<[Id; 4]>;

pub struct Terms {
    terms: Vec<Term>,
    traits: Vec<Traits>,
    /// The first is empty.
    variable_sets: Vec<Variables>,
    /// Holds no copies, since most of a builder's time goes into this table.
    ids: HashTable<Id>,
    spots: Vec<(Arc<Source>, Span)>,
}

impl Index<Id> for Terms {
    type Output = Term;

    fn index(&self, id: Id) -> &Term {
        &self.terms[id.index()]
    }
}

impl Terms {
    pub fn new() -> Self {
        let (terms, traits, ids, spots) = Default::default();
        let mut terms = Self { terms, traits, variable_sets: vec![Variables::new()], ids, spots };
        let [null, yes, no] = [Scalar::Null, Scalar::Bool(true), Scalar::Bool(false)].map(Term::Scalar);
        for term in [Term::Unknown, null, yes, no, Term::Text(None), Term::All(Box::new([]))] {
            terms.add(term);
        }
        terms
    }

    /// Only the terms that `root` is made of, which are a small part of all, and its place among them.
    pub fn finished(self, root: Id) -> (Self, Id) {
        let mut is_needed = vec![false; self.terms.len()];
        is_needed[root.index()] = true;
        for id in self.ids().rev() {
            if is_needed[id.index()] {
                self[id].parts().iter().for_each(|part| is_needed[part.index()] = true);
            }
        }
        let (mut kept, mut moved) = (Self::new(), vec![Id::UNKNOWN; self.terms.len()]);
        for id in self.ids().filter(|id| is_needed[id.index()]) {
            let mut term = self[id].clone();
            term.for_each_part(|part| *part = moved[part.index()]);
            if let Term::Fault(_, spot) | Term::Text(Some(spot)) = &mut term {
                *spot = kept.spot(self.place(*spot));
            }
            moved[id.index()] = kept.add(term);
        }
        kept.terms.shrink_to_fit();
        kept.traits.shrink_to_fit();
        (Self { ids: HashTable::new(), ..kept }, moved[root.index()])
    }

    /// Each comes after its parts.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = Id> + ExactSizeIterator + use<> {
        (0..self.terms.len() as u32).map(Id)
    }

    pub fn add(&mut self, term: Term) -> Id {
        let hash = FxBuildHasher.hash_one(&term);
        if let Some(&id) = self.ids.find(hash, |id| self.terms[id.index()] == term) {
            return id;
        }
        let id = Id(self.terms.len() as u32);
        let traits = Traits { kind: self.infer_kind(&term), free: self.infer_free(&term, id) };
        self.traits.push(traits);
        self.terms.push(term);
        self.ids.insert_unique(hash, id, |id| FxBuildHasher.hash_one(&self.terms[id.index()]));
        id
    }

    fn infer_free(&mut self, term: &Term, id: Id) -> u32 {
        let (mut free, mut widest) = (Variables::new(), 0);
        for part in term.parts() {
            let set = self.traits[part.index()].free;
            if set != 0 && set != widest {
                let further = self.variable_sets[set as usize].iter().filter(|it| !free.contains(it));
                free.extend(further.copied().collect::<Variables>());
                widest = set;
            }
        }
        match *term {
            Term::Element(_) | Term::Name(_) => free.push(id),
            Term::Any(variable, _) | Term::Each(variable, _) => free.retain(|it| *it != variable),
            _ => {}
        }
        if free.is_empty() {
            return 0;
        }
        if self.variable_sets[widest as usize] == free {
            return widest;
        }
        self.variable_sets.push(free);
        self.variable_sets.len() as u32 - 1
    }

    fn infer_kind(&self, term: &Term) -> Option<Type> {
        use Operation::*;
        Some(match term {
            Term::Scalar(Scalar::Null) => Type::NULL,
            Term::Scalar(Scalar::Bool(_)) | Term::ChecksMeta | Term::Has(..) | Term::Is(..) | Term::Any(..) => {
                Type::BOOL
            }
            Term::Apply(Equal | Less | OneOf(_) | Matches(_), _) => Type::BOOL,
            Term::Scalar(Scalar::Int(_)) | Term::Length(_) | Term::Apply(StringLength, _) => Type::INT,
            Term::Scalar(Scalar::Str(_)) | Term::Text(_) | Term::Name(_) => Type::STRING,
            Term::Apply(Join | ToString | Substring, _) => Type::STRING,
            Term::If(_, yes, no) => self.kind(*yes).filter(|&kind| self.kind(*no) == Some(kind))?,
            _ => return None,
        })
    }

    pub fn kind(&self, id: Id) -> Option<Type> {
        self.traits[id.index()].kind
    }

    /// The variables on which it depends.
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

    pub fn string(&mut self, text: &str) -> Id {
        self.add(Term::Scalar(Scalar::Str(text.into())))
    }

    pub fn int(&mut self, number: i64) -> Id {
        self.add(Term::Scalar(Scalar::Int(number)))
    }

    pub fn as_scalar(&self, id: Id) -> Option<&Scalar> {
        if let Term::Scalar(scalar) = &self[id] { Some(scalar) } else { None }
    }

    pub fn as_str(&self, id: Id) -> Option<&Name> {
        self.as_scalar(id)?.as_str()
    }

    /// Whether no argument can tell anything more about it.
    pub fn is_opaque(&self, id: Id) -> bool {
        matches!(self[id], Term::Unknown | Term::Text(_))
    }

    pub fn when(&mut self, test: Id, yes: Id, no: Id) -> Id {
        match (test, yes, no) {
            (Id::TRUE, ..) => yes,
            (Id::FALSE, ..) => no,
            _ if yes == no => yes,
            (_, Id::TRUE, Id::FALSE) => test,
            // A test for `null` or for a name is so often negated twice that undoing it pays.
            _ if let Term::If(inner, Id::FALSE, Id::TRUE) = self[test] => self.when(inner, no, yes),
            _ if let Term::If(inner, taken, _) = self[yes]
                && inner == test
                && test != Id::UNKNOWN =>
            {
                self.when(test, taken, no)
            }
            (Id::UNKNOWN, ..) if [yes, no].iter().all(|&it| self.is_opaque(it) || self.as_scalar(it).is_some()) => {
                if [yes, no].iter().all(|&it| self.kind(it) == Some(Type::STRING)) { Id::TEXT } else { Id::UNKNOWN }
            }
            _ => self.add(Term::If(test, yes, no)),
        }
    }

    pub fn and(&mut self, left: Id, right: Id) -> Id {
        self.when(left, right, Id::FALSE)
    }

    pub fn or(&mut self, left: Id, right: Id) -> Id {
        self.when(left, Id::TRUE, right)
    }

    pub fn not(&mut self, test: Id) -> Id {
        self.when(test, Id::FALSE, Id::TRUE)
    }

    pub fn any(&mut self, variable: Id, test: Id) -> Id {
        if test == Id::FALSE { test } else { self.add(Term::Any(variable, test)) }
    }

    pub fn is(&mut self, value: Id, kind: Type) -> Id {
        match (self.kind(value), &self[value]) {
            (Some(own), _) => Id::bool(own == kind),
            (_, Term::Unknown) => Id::UNKNOWN,
            // A function of `finalAttrs` is judged by the set that it returns.
            (_, Term::Argument(_)) if kind == Type::FUNCTION => Id::FALSE,
            _ => self.add(Term::Is(value, kind)),
        }
    }

    pub fn apply(&mut self, operation: Operation, operands: &[Id]) -> Id {
        let scalars: Option<SmallVec<[_; 3]>> = operands.iter().map(|&it| self.as_scalar(it).cloned()).collect();
        let otherwise = match operation {
            Operation::Join | Operation::ToString | Operation::Substring => Id::TEXT,
            _ => Id::UNKNOWN,
        };
        match (scalars, &operation, operands) {
            (Some(scalars), ..) => operation.apply(&scalars).map_or(otherwise, |it| self.add(Term::Scalar(it))),
            (_, Operation::Equal, &[left, right])
                if self.kind(left).zip(self.kind(right)).is_some_and(|(a, b)| a != b) =>
            {
                Id::FALSE
            }
            // The pieces of a message are worth keeping even where one is unknown.
            _ if operation != Operation::Join && operands.iter().any(|&it| self.is_opaque(it)) => otherwise,
            _ => self.add(Term::Apply(operation, operands.into())),
        }
    }

    /// The effect `yes` where the test holds, and `no` where it fails.
    pub fn effect_when(&mut self, test: Id, yes: Id, no: Id) -> Id {
        if test == Id::UNKNOWN && yes != no { Id::NOTHING } else { self.when(test, yes, no) }
    }

    /// The effects that both have for sure.
    pub fn shared(&self, left: Id, right: Id) -> Vec<Id> {
        const DEPTH: usize = 3;
        if left == Id::NOTHING || right == Id::NOTHING {
            return Vec::new();
        }
        let [mut left, right] = [left, right].map(|effect| {
            (0..DEPTH).fold(vec![effect], |effects, _| {
                let parts = |&effect: &Id| if let Term::All(parts) = &self[effect] { &parts[..] } else { &[] };
                let inner = effects.iter().flat_map(parts).filter(|part| !effects.contains(part));
                effects.iter().chain(inner.take(64)).copied().collect()
            })
        });
        left.retain(|effect| right.contains(effect));
        left
    }

    pub fn all(&mut self, effects: &[Id]) -> Id {
        if let &[only] = effects { only } else { self.add(Term::All(effects.into())) }
    }
}

impl Term {
    fn for_each_part(&mut self, visit: impl FnMut(&mut Id)) {
        use Fault::*;
        match self {
            Self::Unknown | Self::Scalar(_) | Self::Text(_) | Self::Argument(_) | Self::ChecksMeta => {}
            Self::Fault(Assertion, _) => {}
            Self::Element(one)
            | Self::Name(one)
            | Self::Is(one, _)
            | Self::Length(one)
            | Self::Fault(Throw(one) | Lacks(one) | Unexpected(one), _)
            | Self::Fault(Needs(one, _) | NeedsText(one) | NeedsPrintable(one) | NeedsFile(one), _) => {
                [one].into_iter().for_each(visit)
            }
            Self::Field(a, b)
            | Self::Has(a, b)
            | Self::Any(a, b)
            | Self::Each(a, b)
            | Self::Fault(NeedsHash(a, b), _) => {
                [a, b].into_iter().for_each(visit);
            }
            Self::If(test, yes, no) => [test, yes, no].into_iter().for_each(visit),
            Self::Apply(_, parts) | Self::All(parts) => parts.iter_mut().for_each(visit),
        }
    }

    fn parts(&self) -> SmallVec<[Id; 3]> {
        use Fault::*;
        match *self {
            Self::Unknown | Self::Scalar(_) | Self::Text(_) | Self::Argument(_) | Self::ChecksMeta => SmallVec::new(),
            Self::Fault(Assertion, _) => SmallVec::new(),
            Self::Element(one) | Self::Name(one) | Self::Is(one, _) | Self::Length(one) => [one][..].into(),
            Self::Fault(Throw(one) | Lacks(one) | Unexpected(one), _) => [one][..].into(),
            Self::Fault(Needs(one, _) | NeedsText(one) | NeedsPrintable(one) | NeedsFile(one), _) => [one][..].into(),
            Self::Field(a, b) | Self::Has(a, b) | Self::Any(a, b) | Self::Each(a, b) => [a, b][..].into(),
            Self::Fault(NeedsHash(a, b), _) => [a, b][..].into(),
            Self::If(test, yes, no) => [test, yes, no].into(),
            Self::Apply(_, ref parts) | Self::All(ref parts) => parts[..].into(),
        }
    }
}
