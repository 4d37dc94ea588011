//! Data of any depth in the shipped signatures: nested sets, JSON and TOML.
//!
//! Such a type says what every part may be. The caller knows which part it has asked for, so to hold it to all the
//! members would refuse right code. What comes out of a tree is therefore `?`. Inside an annotated binding it is
//! bounded by its type, so that code which allows for every member is checked in full.

use crate::check::call::solution::Solution;
use crate::check::{Checker, Grade, Scheme, Value};
use crate::signature::TypeExpr;
use crate::types::Type;

/// The aliases of the prelude, each with the kind of all its members.
const TREES: [(&str, Type); 6] = [
    ("AttrBranch", Type::SET),
    ("AttrLeaf", Type::ANY),
    ("AttrTree", Type::ANY),
    ("JsonValue", Type::ANY),
    ("NestedAttrs", Type::ANY),
    ("TomlTable", Type::SET),
];

/// If `scheme` is a tree in a shipped signature: the kind of all its members.
pub(in crate::check) fn as_tree(scheme: Scheme<'_>) -> Option<Type> {
    let TypeExpr::Alias(name, _) = scheme.body else { return None };
    TREES.iter().find(|(tree, _)| !scheme.is_declared && name == tree).map(|&(_, kind)| kind)
}

impl<'a> Checker<'a> {
    /// Matches an argument against `tree`, whose variable stands for the leaves.
    pub(super) fn match_tree(&mut self, tree: Scheme<'a>, kind: Type, solution: &mut Solution<'a>) -> Option<()> {
        let (call, index) = (solution.call, solution.index);
        let is_sound = call.site.cx.is_sound();
        let value = match kind == Type::ANY && !is_sound {
            true => Value::UNKNOWN,
            false => self.speculate(|checker| call.argument(checker, index, kind))?,
        };
        for name in tree.body.variables() {
            let leaves = if is_sound { self.tallied(tree, name, value) } else { Value::UNKNOWN };
            solution.binding(name).items.push(self.ready(leaves).into());
        }
        Some(())
    }

    pub(super) fn build_tree(&mut self, tree: Scheme<'a>, kind: Type, solution: &mut Solution<'a>) -> Value<'a> {
        let call = solution.call;
        if !call.site.cx.is_sound() {
            return if kind == Type::SET { Value::of(self.alias("AttrSet")) } else { Value::UNKNOWN };
        }
        let mut leaves = Type::NEVER;
        for name in tree.body.variables() {
            let any = solution.get(name).map(|binding| self.any_of(&binding.items));
            let any = any.map_or(Value::UNKNOWN, |any| self.force(any));
            let own = self.reify(any);
            let own = self.types.upper(own);
            leaves = self.types.union(leaves, own);
        }
        let bound = self.translate(tree, &mut |_, _| leaves);
        let bound = if self.types.is_subtype(Type::ANY, bound) { Type::ANY } else { bound };
        self.as_part_of_tree(Value::typed(bound, Grade::Gradual), &call)
    }
}
