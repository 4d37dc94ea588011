//! Recursive types: placeholders that are used first and defined later.

use rustc_hash::{FxHashMap, FxHashSet};

use super::store::{Contents, Node, Shape};
use super::{Type, Types};

#[derive(Default)]
pub(super) struct Placeholders {
    definitions: Vec<Option<Type>>,
    undefined: usize,
    contents: FxHashMap<Type, Contents>,
}

impl Placeholders {
    /// Until this holds, what a walk finds may yet change.
    pub fn all_defined(&self) -> bool {
        self.undefined == 0
    }
}

impl Types {
    /// A placeholder. Until it is defined, it may go into constructors and set operations, but no question may be
    /// asked of a type that holds it.
    pub fn declare(&mut self) -> Type {
        let number = self.placeholders.definitions.len() as u32;
        self.placeholders.definitions.push(None);
        self.placeholders.undefined += 1;
        self.intern(Node::Declared(number), Contents::PLACEHOLDER)
    }

    /// Gives a placeholder its meaning, once. A recursion that passes through no constructor means `?`.
    pub fn define(&mut self, placeholder: Type, body: Type) {
        let Node::Declared(number) = self.node(placeholder) else { return };
        let body = if self.is_exposed(placeholder, body) { Type::UNKNOWN } else { body };
        if let definition @ None = &mut self.placeholders.definitions[number as usize] {
            *definition = Some(body);
            self.placeholders.undefined -= 1;
            self.extents[placeholder.0 as usize] = self.extent(body);
        }
    }

    /// The least type that is `body`, with itself in place of the rigid `variable`.
    pub(crate) fn least_solution(&mut self, variable: Type, body: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            // Beneath no constructor, the variable adds nothing.
            let body = types.supposing(body, variable, false);
            let itself = types.declare();
            let solution = types
                .rewrite(body, Contents::RIGID, |types, met, _| (types.of_variable(met) == variable).then_some(itself));
            types.define(itself, solution);
            itself
        })
    }

    /// Whether `placeholder` occurs in `body` beneath no constructor.
    fn is_exposed(&self, placeholder: Type, body: Type) -> bool {
        let (mut seen, mut pending) = (FxHashSet::default(), vec![body]);
        while let Some(t) = pending.pop() {
            match self.node(t) {
                _ if !seen.insert(t) => {}
                Node::Declared(number) => pending.extend(self.placeholders.definitions[number as usize]),
                Node::Deferred(_, a, b) => pending.extend([a, b]),
                Node::Shape(_) => {}
            }
        }
        seen.contains(&placeholder)
    }

    /// The shape that `t` stands for, unless it waits for a definition.
    pub(super) fn resolve(&mut self, t: Type) -> Option<Type> {
        let next = match self.node(t) {
            Node::Shape(_) => return Some(t),
            Node::Declared(number) => self.placeholders.definitions[number as usize]?,
            Node::Deferred(connective, a, b) => Some(self.combine(connective, a, b)).filter(|&done| done != t)?,
        };
        self.step(Some(Type::NEVER), |types| types.resolve(next))
    }

    /// As [`Self::resolve`], with `?` for what was never defined.
    pub(super) fn resolved(&mut self, t: Type) -> Type {
        self.resolve(t).unwrap_or(Type::UNKNOWN)
    }

    pub(super) fn shape(&mut self, t: Type) -> Shape {
        let t = self.resolved(t);
        match self.node(t) {
            Node::Shape(shape) => shape,
            _ => unreachable!("only shapes are resolved"),
        }
    }

    /// Whether any of `wanted` occurs in `t`, behind placeholders too.
    pub(super) fn contains(&mut self, t: Type, wanted: Contents) -> bool {
        let near = self.near_contents(t);
        if near.has(wanted) || !near.has(Contents::PLACEHOLDER) {
            return near.has(wanted);
        }
        let contents = self.placeholders.contents.get(&t).copied().unwrap_or_else(|| self.far_contents(t));
        if self.placeholders.all_defined() {
            self.placeholders.contents.insert(t, contents);
        }
        contents.has(wanted)
    }

    fn far_contents(&self, root: Type) -> Contents {
        let mut contents = Contents::NOTHING;
        let (mut seen, mut pending) = (FxHashSet::default(), vec![root]);
        let (mut seen_bdds, mut pending_bdds) = (FxHashSet::default(), Vec::new());
        while let Some(t) = pending.pop() {
            let known = self.placeholders.contents.get(&t).copied();
            contents = contents | known.unwrap_or(self.near_contents(t));
            if known.is_some() || !self.near_contents(t).has(Contents::PLACEHOLDER) || !seen.insert(t) {
                continue;
            }
            match self.node(t) {
                Node::Declared(number) => pending.extend(self.placeholders.definitions[number as usize]),
                Node::Deferred(_, a, b) | Node::Shape(Shape::Branch { inside: a, outside: b, .. }) => {
                    pending.extend([a, b]);
                }
                Node::Shape(Shape::Leaf(descriptor)) => pending_bdds.extend(descriptor.constructed),
            }
            while let Some(bdd) = pending_bdds.pop() {
                if let Some(decision) = self.bdds.decision(bdd).filter(|_| seen_bdds.insert(bdd)) {
                    pending.extend(self.atom(decision.atom).children());
                    pending_bdds.extend([decision.inside, decision.outside]);
                }
            }
        }
        contents
    }
}
