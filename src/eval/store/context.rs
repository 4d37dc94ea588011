//! What a string refers to in the store. Strings are joined far more often than asked, so a union is only noted.

use rustc_hash::FxHashSet;

use super::Object;
use crate::eval::arena::Run;
use crate::eval::{Eval, Evaluator, Symbol};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::eval) struct Context(u32);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::eval) enum Reference {
    Path(Object),
    /// One output of a derivation.
    Output(Object, Symbol),
    /// A derivation with all that it needs, and all their outputs.
    Closure(Object),
}

#[derive(Clone, Copy)]
pub(in crate::eval) enum Node {
    One(Reference),
    Union(Run),
}

impl Node {
    pub const EMPTY: Self = Self::Union(Run { start: 0, len: 0 });
}

impl Context {
    pub const NONE: Self = Self(0);
}

impl Reference {
    pub fn object(self) -> Object {
        let (Self::Path(object) | Self::Output(object, _) | Self::Closure(object)) = self;
        object
    }
}

impl Evaluator {
    pub(in crate::eval) fn context_of(&mut self, reference: Reference) -> Context {
        Context(self.store.contexts.push(Node::One(reference)))
    }

    pub(in crate::eval) fn context_of_all(&mut self, references: impl IntoIterator<Item = Reference>) -> Context {
        let all: Vec<_> = references.into_iter().map(|reference| self.context_of(reference)).collect();
        self.unite(&all)
    }

    #[inline]
    pub(in crate::eval) fn unite(&mut self, contexts: &[Context]) -> Context {
        let mut real = contexts.iter().copied().filter(|&context| context != Context::NONE);
        let Some(first) = real.clone().next() else { return Context::NONE };
        if real.clone().all(|context| context == first) {
            return first;
        }
        let members = self.store.members.extend(&mut real);
        Context(self.store.contexts.push(Node::Union(members)))
    }

    /// All that the contexts hold, sorted.
    pub(in crate::eval) fn references(&mut self, contexts: &[Context]) -> Eval<Vec<Reference>> {
        let (mut pending, mut seen, mut references) = (contexts.to_vec(), FxHashSet::default(), Vec::new());
        while let Some(context) = pending.pop() {
            self.spend(1)?;
            match self.store.contexts[context.0] {
                Node::One(reference) => references.push(reference),
                Node::Union(members) if members.len > 0 && seen.insert(context) => {
                    pending.extend(&self.store.members[members])
                }
                Node::Union(_) => {}
            }
        }
        references.sort_unstable();
        references.dedup();
        Ok(references)
    }
}
