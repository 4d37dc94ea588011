//! Boolean combinations of atoms of one kind, as reduced ordered binary decision diagrams.
//!
//! Nothing here looks inside an atom. The newest atom is tested first, so adding one to a union costs one node.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Interner;
use super::Types;
use super::connectives::Connective;
use super::store::{AtomId, Contents};

/// 0 and 1 are the constants. After them, even numbers are lone atoms, which need no node, and odd ones are nodes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Bdd(u32);

impl Bdd {
    pub const EMPTY: Bdd = Bdd(0);
    pub const FULL: Bdd = Bdd(1);

    pub fn of_atom(atom: AtomId) -> Bdd {
        Bdd(2 * atom.0 + 2)
    }

    pub fn lone_atom(self) -> Option<AtomId> {
        (self.0 >= 2 && self.0 & 1 == 0).then(|| AtomId(self.0 / 2 - 1))
    }

    fn node(self) -> Option<u32> {
        (self.0 >= 2 && self.0 & 1 == 1).then(|| self.0 / 2 - 1)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Decision {
    pub atom: AtomId,
    pub inside: Bdd,
    pub outside: Bdd,
}

/// An intersection of atoms and of negated atoms, each oldest first.
#[derive(Clone, Default)]
pub(super) struct Line {
    pub positive: SmallVec<[AtomId; 4]>,
    pub negative: SmallVec<[AtomId; 4]>,
}

#[derive(Default)]
pub(super) struct Bdds {
    nodes: Interner<(Decision, Contents)>,
    combinations: FxHashMap<(Connective, Bdd, Bdd), Bdd>,
    lines: FxHashMap<Bdd, Rc<[Line]>>,
}

impl Bdds {
    pub fn decision(&self, bdd: Bdd) -> Option<Decision> {
        let lone = bdd.lone_atom().map(|atom| Decision { atom, inside: Bdd::FULL, outside: Bdd::EMPTY });
        lone.or_else(|| Some(self.nodes[bdd.node()? as usize].0))
    }

    fn first_atom(&self, a: Bdd, b: Bdd) -> Option<AtomId> {
        [a, b].into_iter().filter_map(|bdd| Some(self.decision(bdd)?.atom)).max()
    }

    /// What is left of `bdd` inside `atom` and outside it.
    fn cofactors(&self, bdd: Bdd, atom: AtomId) -> (Bdd, Bdd) {
        self.decision(bdd).filter(|top| top.atom == atom).map_or((bdd, bdd), |top| (top.inside, top.outside))
    }
}

impl Types {
    pub(super) fn bdd_contents(&self, bdd: Bdd) -> Contents {
        match (bdd.lone_atom(), bdd.node()) {
            (Some(atom), _) => self.atom_contents(atom),
            (_, Some(node)) => self.bdds.nodes[node as usize].1,
            _ => Contents::NOTHING,
        }
    }

    fn decide(&mut self, atom: AtomId, inside: Bdd, outside: Bdd) -> Bdd {
        if inside == outside {
            return inside;
        }
        if (inside, outside) == (Bdd::FULL, Bdd::EMPTY) {
            return Bdd::of_atom(atom);
        }
        let contents = self.atom_contents(atom) | self.bdd_contents(inside) | self.bdd_contents(outside);
        Bdd(2 * self.bdds.nodes.insert_full((Decision { atom, inside, outside }, contents)).0 as u32 + 3)
    }

    pub(super) fn combine_bdds(&mut self, connective: Connective, a: Bdd, b: Bdd) -> Bdd {
        let known = connective.shortcut(a, b, Bdd::EMPTY, Bdd::FULL);
        if let Some(known) = known.or_else(|| self.bdds.combinations.get(&(connective, a, b)).copied()) {
            return known;
        }
        let atom = self.bdds.first_atom(a, b).expect("two constants have a shortcut");
        let ((a_inside, a_outside), (b_inside, b_outside)) =
            (self.bdds.cofactors(a, atom), self.bdds.cofactors(b, atom));
        self.step(Bdd::EMPTY, |types| {
            let inside = types.combine_bdds(connective, a_inside, b_inside);
            let outside = types.combine_bdds(connective, a_outside, b_outside);
            let result = types.decide(atom, inside, outside);
            if !types.budget.exhausted() {
                types.bdds.combinations.insert((connective, a, b), result);
            }
            result
        })
    }

    pub(super) fn bdd_of_line(&mut self, line: &Line) -> Bdd {
        let positive = line.positive.iter().map(|&atom| (Connective::Intersect, atom));
        let negative = line.negative.iter().map(|&atom| (Connective::Minus, atom));
        positive.chain(negative).fold(Bdd::FULL, |all, (how, atom)| self.combine_bdds(how, all, Bdd::of_atom(atom)))
    }

    /// `bdd` as a union in which no line and no atom is needless. The paths of the diagram would not do: they
    /// read `A | B` as `A | (B \ A)`, which puts `A` in a negative position where it does not belong.
    pub(super) fn lines(&mut self, bdd: Bdd) -> Rc<[Line]> {
        if let Some(lines) = self.bdds.lines.get(&bdd) {
            return lines.clone();
        }
        let mut lines = Vec::new();
        self.cover(bdd, bdd, &mut Line::default(), &mut lines);
        let lines: Rc<[Line]> = lines.into_iter().rev().collect();
        if !self.budget.exhausted() {
            self.bdds.lines.insert(bdd, lines.clone());
        }
        lines
    }

    /// Minato and Morreale's irredundant cover: adds lines, each under `prefix`, whose union lies between
    /// `least` and `most`, and returns that union.
    fn cover(&mut self, least: Bdd, most: Bdd, prefix: &mut Line, lines: &mut Vec<Line>) -> Bdd {
        if least == Bdd::EMPTY {
            return Bdd::EMPTY;
        }
        let Some(atom) = self.bdds.first_atom(least, most).filter(|_| most != Bdd::FULL) else {
            self.budget.spend(prefix.positive.len() + prefix.negative.len());
            let oldest_first = |atoms: &[AtomId]| atoms.iter().rev().copied().collect();
            lines.push(Line { positive: oldest_first(&prefix.positive), negative: oldest_first(&prefix.negative) });
            return Bdd::FULL;
        };
        let (least_inside, least_outside) = self.bdds.cofactors(least, atom);
        let (most_inside, most_outside) = self.bdds.cofactors(most, atom);
        self.step(Bdd::EMPTY, |types| {
            let only_inside = types.combine_bdds(Connective::Minus, least_inside, most_outside);
            prefix.positive.push(atom);
            let inside = types.cover(only_inside, most_inside, prefix, lines);
            prefix.positive.pop();

            let only_outside = types.combine_bdds(Connective::Minus, least_outside, most_inside);
            prefix.negative.push(atom);
            let outside = types.cover(only_outside, most_outside, prefix, lines);
            prefix.negative.pop();

            let left_inside = types.combine_bdds(Connective::Minus, least_inside, inside);
            let left_outside = types.combine_bdds(Connective::Minus, least_outside, outside);
            let left = types.combine_bdds(Connective::Union, left_inside, left_outside);
            let allowed = types.combine_bdds(Connective::Intersect, most_inside, most_outside);
            let either = types.cover(left, allowed, prefix, lines);

            let tested = types.decide(atom, inside, outside);
            types.combine_bdds(Connective::Union, tested, either)
        })
    }
}
