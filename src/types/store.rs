//! How types are represented, and their constructors.

use std::ops::BitOr;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smol_str::SmolStr;

use super::Interner;
use super::bdd::{Bdd, Bdds};
use super::budget::Budget;
use super::connectives::Connective;
use super::emptiness::Verdicts;
use super::kinds::Extent;
use super::literals::{LiteralSet, LiteralSets};
use super::recursion::Placeholders;
use super::rewrite::Readings;
use super::rows::{Row, Slot};
use super::{Literal, Record, Type};

/// The types of one checked file, and all that is known about them.
pub struct Types {
    nodes: Interner<(Node, Contents)>,
    /// By the number of the node.
    pub(super) extents: Vec<Extent>,
    atoms: Interner<(Atom, Contents)>,
    /// The name of each variable and whether it is rigid, from variable 1 on.
    variables: Vec<(SmolStr, bool)>,
    pub(super) bdds: Bdds,
    pub(super) literal_sets: LiteralSets,
    pub(super) placeholders: Placeholders,
    pub(super) aliases: Vec<(Type, SmolStr)>,
    pub(super) budget: Budget,
    pub(super) verdicts: Verdicts,
    pub(super) combinations: FxHashMap<(Connective, Type, Type), Type>,
    pub(super) inclusions: FxHashMap<(Type, Type), bool>,
    pub(super) readings: Readings,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node {
    Shape(Shape),
    /// The placeholder with this number.
    Declared(u32),
    /// A set operation that waits for a placeholder to be defined.
    Deferred(Connective, Type, Type),
}

/// An ordered decision tree on variables, with a descriptor at each leaf.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    Leaf(Descriptor),
    /// `(variable & inside) | (outside \ variable)`
    Branch {
        variable: Variable,
        inside: Type,
        outside: Type,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Variable(u32);

impl Variable {
    /// `?` is the first variable, so it is tested only at the root of a decision tree.
    pub const UNKNOWN: Variable = Variable(0);
}

/// A type with no variable at the top, kind by kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Descriptor {
    /// The kinds that types cannot divide.
    pub bits: u8,
    pub ints: LiteralSet,
    pub strings: LiteralSet,
    /// Indexed by [`Kind`].
    pub constructed: [Bdd; 3],
}

impl Descriptor {
    pub const NULL: u8 = 1;
    pub const TRUE: u8 = 2;
    pub const FALSE: u8 = 4;
    pub const FLOAT: u8 = 8;
    pub const PATH: u8 = 16;

    pub const EMPTY: Descriptor =
        Descriptor { bits: 0, ints: LiteralSet::EMPTY, strings: LiteralSet::EMPTY, constructed: [Bdd::EMPTY; 3] };
    const FULL: Descriptor =
        Descriptor { bits: 31, ints: LiteralSet::FULL, strings: LiteralSet::FULL, constructed: [Bdd::FULL; 3] };

    pub fn of_bits(bits: u8) -> Descriptor {
        Descriptor { bits, ..Descriptor::EMPTY }
    }

    pub fn of_kind(kind: Kind, bdd: Bdd) -> Descriptor {
        let mut descriptor = Descriptor::EMPTY;
        descriptor.constructed[kind as usize] = bdd;
        descriptor
    }

    pub fn part(self, kind: Kind) -> Bdd {
        self.constructed[kind as usize]
    }

    /// The part that is neither list, set nor function.
    pub fn scalars(self) -> Descriptor {
        Descriptor { constructed: [Bdd::EMPTY; 3], ..self }
    }

    pub fn has_scalars(self) -> bool {
        self.scalars() != Descriptor::EMPTY
    }
}

/// The kinds of types that are made of other types.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    List,
    Set,
    Function,
}

impl Kind {
    pub const ALL: [Kind; 3] = [Kind::List, Kind::Set, Kind::Function];

    pub fn top(self) -> Type {
        [Type::LIST, Type::SET, Type::FUNCTION][self as usize]
    }
}

/// One constructor. Elements, parameters and results may always diverge; a field's [`Slot`] says if it may.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Atom {
    List(Type),
    Set(Rc<Row>),
    Arrow(Type, Type),
}

impl Atom {
    pub fn children(&self) -> impl Iterator<Item = Type> {
        let (direct, row) = match self {
            Atom::List(element) => ([Some(*element), None], None),
            Atom::Set(row) => ([None, None], Some(row)),
            Atom::Arrow(parameter, result) => ([Some(*parameter), Some(*result)], None),
        };
        direct.into_iter().flatten().chain(row.into_iter().flat_map(|row| row.slots().map(|slot| slot.ty)))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct AtomId(pub u32);

/// What occurs anywhere in a type, so that walks can skip the rest.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Contents(u8);

impl Contents {
    pub const NOTHING: Contents = Contents(0);
    pub const UNKNOWN: Contents = Contents(1);
    pub const FLEXIBLE: Contents = Contents(2);
    pub const RIGID: Contents = Contents(4);
    /// What lies behind the placeholder is not counted.
    pub const PLACEHOLDER: Contents = Contents(8);

    pub fn has(self, any_of: Contents) -> bool {
        self.0 & any_of.0 != 0
    }
}

impl BitOr for Contents {
    type Output = Contents;

    fn bitor(self, other: Contents) -> Contents {
        Contents(self.0 | other.0)
    }
}

impl Default for Types {
    fn default() -> Self {
        Types::new()
    }
}

impl Types {
    pub fn new() -> Self {
        let mut types = Types {
            nodes: Interner::with_capacity_and_hasher(28, Default::default()),
            extents: Vec::with_capacity(28),
            atoms: Interner::default(),
            variables: Vec::new(),
            bdds: Bdds::default(),
            literal_sets: LiteralSets::default(),
            placeholders: Placeholders::default(),
            aliases: Vec::new(),
            budget: Budget::default(),
            verdicts: Verdicts::default(),
            combinations: FxHashMap::default(),
            inclusions: FxHashMap::default(),
            readings: Readings::default(),
        };
        // In the order of the constants of `Type`.
        let constants = [
            Descriptor::EMPTY,
            Descriptor::FULL,
            Descriptor::of_bits(Descriptor::NULL),
            Descriptor::of_bits(Descriptor::TRUE),
            Descriptor::of_bits(Descriptor::FALSE),
            Descriptor::of_bits(Descriptor::TRUE | Descriptor::FALSE),
            Descriptor { ints: LiteralSet::FULL, ..Descriptor::EMPTY },
            Descriptor::of_bits(Descriptor::FLOAT),
            Descriptor { ints: LiteralSet::FULL, ..Descriptor::of_bits(Descriptor::FLOAT) },
            Descriptor { strings: LiteralSet::FULL, ..Descriptor::EMPTY },
            Descriptor::of_bits(Descriptor::PATH),
            Descriptor::of_kind(Kind::List, Bdd::FULL),
            Descriptor::of_kind(Kind::Set, Bdd::FULL),
            Descriptor::of_kind(Kind::Function, Bdd::FULL),
        ];
        for descriptor in constants {
            types.intern(Node::Shape(Shape::Leaf(descriptor)), Contents::NOTHING);
        }
        types.of_variable(Variable::UNKNOWN);
        types
    }

    pub fn int(&mut self, value: i64) -> Type {
        self.literal(Literal::Int(value))
    }

    pub fn string(&mut self, value: &str) -> Type {
        self.literal(Literal::Str(value.into()))
    }

    pub fn list(&mut self, element: Type) -> Type {
        self.of_atom(Atom::List(element))
    }

    /// The fields may come in any order. Of two with the same name, the first counts.
    pub fn record(&mut self, record: Record) -> Type {
        self.of_row(Row::from(record))
    }

    pub fn arrow(&mut self, parameter: Type, result: Type) -> Type {
        self.of_atom(Atom::Arrow(parameter, result))
    }

    /// The open sets whose field `name` is present, does not diverge, and has type `ty`.
    pub fn having(&mut self, name: &str, ty: Type) -> Type {
        let forced = Slot { ty, absent: false, diverges: false };
        self.of_row(Row { fields: vec![(name.into(), forced)], rest: Slot::ANYTHING })
    }

    /// The open sets that have a field `name`.
    pub fn with_name(&mut self, name: &str) -> Type {
        self.of_row(Row { fields: vec![(name.into(), Slot::lazy(Type::ANY, false))], rest: Slot::ANYTHING })
    }

    /// A fresh variable. Tallying solves for the flexible ones and holds the rigid ones fixed.
    pub fn variable(&mut self, name: &str, rigid: bool) -> Type {
        self.variables.push((name.into(), rigid));
        self.of_variable(Variable(self.variables.len() as u32))
    }

    pub(super) fn variable_name(&self, variable: Variable) -> SmolStr {
        variable.0.checked_sub(1).map_or("?".into(), |index| self.variables[index as usize].0.clone())
    }

    pub(super) fn sort_of(&self, variable: Variable) -> Contents {
        match variable.0.checked_sub(1).map(|index| self.variables[index as usize].1) {
            None => Contents::UNKNOWN,
            Some(true) => Contents::RIGID,
            Some(false) => Contents::FLEXIBLE,
        }
    }

    pub(super) fn of_variable(&mut self, variable: Variable) -> Type {
        self.branch(variable, Type::ANY, Type::NEVER)
    }

    pub(super) fn of_row(&mut self, row: Row) -> Type {
        self.of_atom(Atom::Set(Rc::new(row)))
    }

    pub(super) fn of_atom(&mut self, atom: Atom) -> Type {
        let (kind, is_top) = match &atom {
            Atom::List(element) => (Kind::List, *element == Type::ANY),
            Atom::Set(row) => (Kind::Set, row.fields.is_empty() && row.rest == Slot::ANYTHING),
            Atom::Arrow(parameter, result) => (Kind::Function, (*parameter, *result) == (Type::NEVER, Type::ANY)),
        };
        if is_top {
            return kind.top();
        }
        let contents = atom.children().fold(Contents::NOTHING, |all, child| all | self.near_contents(child));
        let id = AtomId(self.atoms.insert_full((atom, contents)).0 as u32);
        self.leaf(Descriptor::of_kind(kind, Bdd::of_atom(id)))
    }

    pub(super) fn leaf(&mut self, descriptor: Descriptor) -> Type {
        let contents = descriptor.constructed.iter().fold(Contents::NOTHING, |all, &bdd| all | self.bdd_contents(bdd));
        self.intern(Node::Shape(Shape::Leaf(descriptor)), contents)
    }

    /// Both sides must be shapes that test only later variables.
    pub(super) fn branch(&mut self, variable: Variable, inside: Type, outside: Type) -> Type {
        if inside == outside {
            return inside;
        }
        let contents = self.sort_of(variable) | self.near_contents(inside) | self.near_contents(outside);
        self.intern(Node::Shape(Shape::Branch { variable, inside, outside }), contents)
    }

    pub(super) fn intern(&mut self, node: Node, contents: Contents) -> Type {
        let number = self.nodes.insert_full((node, contents)).0 as u32;
        if number as usize == self.extents.len() {
            self.extents.push(match node {
                Node::Shape(Shape::Leaf(descriptor)) => Extent::of(descriptor),
                Node::Shape(Shape::Branch { inside, outside, .. }) => {
                    Extent::between(self.extent(inside), self.extent(outside))
                }
                Node::Declared(_) | Node::Deferred(..) => Extent::UNTOLD,
            });
        }
        Type(number)
    }

    pub(super) fn extent(&self, t: Type) -> Extent {
        self.extents[t.0 as usize]
    }

    pub(super) fn node(&self, t: Type) -> Node {
        self.nodes[t.0 as usize].0
    }

    /// The contents of `t` as far as its placeholders.
    pub(super) fn near_contents(&self, t: Type) -> Contents {
        self.nodes[t.0 as usize].1
    }

    pub(super) fn atom(&self, id: AtomId) -> &Atom {
        &self.atoms[id.0 as usize].0
    }

    pub(super) fn atom_contents(&self, id: AtomId) -> Contents {
        self.atoms[id.0 as usize].1
    }
}
