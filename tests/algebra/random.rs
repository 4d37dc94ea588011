//! Seeded types and values.

use fastrand::Rng;

use crate::model::{Thunk, Value};
use crate::written::*;

pub struct Random {
    pub rng: Rng,
    leaves: Vec<Ty>,
}

/// Runs `check` once for each seed, on types whose leaves are some scalars and `extra`.
pub fn for_seeds(count: u64, extra: &[Ty], mut check: impl FnMut(&mut Random, &mut Store)) {
    let scale = std::env::var("ALGEBRA_SCALE").map_or(1, |scale| scale.parse().expect("a whole number"));
    for seed in 0..count * scale {
        let leaves = [&[NEVER, ANY, NULL, INT, Ty::Int(1)], extra].concat();
        check(&mut Random { rng: Rng::with_seed(seed), leaves }, &mut Store::default());
    }
}

impl Random {
    pub fn ty(&mut self, depth: u32) -> Ty {
        match self.rng.u8(..10) {
            _ if depth == 0 => self.leaves[self.rng.usize(..self.leaves.len())].clone(),
            0 => self.ty(0),
            1..=4 => {
                let (a, b) = (self.ty(depth - 1), self.ty(depth - 1));
                self.connect(a, b)
            }
            _ => {
                let kind = self.rng.u8(..3);
                self.constructor(kind, |random| random.ty(depth - 1))
            }
        }
    }

    /// A type that may mention itself beneath its constructors.
    pub fn recursive(&mut self) -> Ty {
        let kind = self.rng.u8(..3);
        recursive(self.combination(kind, 2, &mut |random| {
            let leaf = random.ty(0);
            if random.rng.bool() { random.connect(Ty::Itself, leaf) } else { leaf }
        }))
    }

    pub fn connect(&mut self, a: Ty, b: Ty) -> Ty {
        match self.rng.u8(..7) {
            0..=2 => a | b,
            3 | 4 => a & b,
            5 => a - b,
            _ => !a | b,
        }
    }

    /// Set operations on `count` constructors of one kind: 0 for lists, 1 for sets, 2 for functions.
    pub fn combination(&mut self, kind: u8, count: u32, child: &mut impl FnMut(&mut Self) -> Ty) -> Ty {
        if count == 1 {
            return self.constructor(kind, child);
        }
        let left = self.rng.u32(1..count);
        let (a, b) = (self.combination(kind, left, child), self.combination(kind, count - left, child));
        self.connect(a, b)
    }

    fn constructor(&mut self, kind: u8, mut child: impl FnMut(&mut Self) -> Ty) -> Ty {
        match kind {
            0 => list(child(self)),
            1 if self.rng.u8(..6) == 0 => having("a", child(self)),
            1 => {
                let names = [["a", "a", "a?", ""], ["b", "b?", "", ""]].map(|choices| choices[self.rng.usize(..4)]);
                let fields =
                    names.into_iter().filter(|name| !name.is_empty()).map(|name| (name, child(self))).collect();
                let rest = match self.rng.u8(..3) {
                    0 => None,
                    1 => Some(ANY.into()),
                    _ => Some(child(self).into()),
                };
                Ty::Set(fields, rest)
            }
            _ => child(self) >> child(self),
        }
    }

    pub fn value(&mut self, depth: u32) -> Value {
        match self.rng.u8(..if depth == 0 { 4 } else { 10 }) {
            0 => Value::Null,
            1 => Value::Int(1),
            2 => Value::Int(2),
            3 => Value::Str("other"),
            4 | 5 => Value::List((0..self.rng.u8(..3)).map(|_| self.thunk(depth - 1)).collect()),
            6..=8 => {
                let names: Vec<_> = ["a", "b", "x"].into_iter().filter(|_| self.rng.bool()).collect();
                Value::Set(names.into_iter().map(|name| (name, self.thunk(depth - 1))).collect())
            }
            _ => Value::Function((0..self.rng.u8(..3)).map(|_| self.call(depth - 1)).collect()),
        }
    }

    fn call(&mut self, depth: u32) -> (Thunk, Option<Thunk>) {
        let argument = self.thunk(depth);
        let fails = argument.is_some() && self.rng.u8(..4) == 0;
        (argument, (!fails).then(|| self.thunk(depth)))
    }

    fn thunk(&mut self, depth: u32) -> Thunk {
        (self.rng.u8(..5) != 0).then(|| self.value(depth))
    }

    /// The members of `ty` among some random values.
    pub fn members(&mut self, ty: &Ty) -> Vec<Value> {
        (0..90).map(|index| self.value(1 + index % 3)).filter(|value| value.has(ty)).collect()
    }
}
