//! The definitions that one file has for the same place, in all branches of its `mkMerge`s.

use super::assertions::leaves;
use super::reader::{freeform_type, sure_part};
use crate::check::{Checker, Shape, Thunk, Value};

/// A list that is worked out only when a name is about to be reported.
#[derive(Clone, Copy, Default)]
pub struct Siblings<'a>(Option<&'a Thunk<'a>>);

impl<'a> Siblings<'a> {
    pub fn only(checker: &Checker<'a>, definition: &'a Thunk<'a>) -> Self {
        Self(Some(checker.ready(checker.list([definition.into()], true))))
    }

    pub fn or_only(self, checker: &Checker<'a>, definition: &'a Thunk<'a>) -> Self {
        if self.0.is_some() { self } else { Self::only(checker, definition) }
    }

    /// Those of `name` within these.
    pub fn child(self, checker: &Checker<'a>, name: &'a str) -> Self {
        Self(self.0.map(|_| {
            checker.lazy(move |checker| {
                let fields = self.sets(checker).into_iter().filter_map(|set| checker.lookup(set, name).field);
                let items: Vec<_> = fields.map(Into::into).collect();
                checker.list(items, false)
            })
        }))
    }

    /// Whether one of these gives its module a `freeformType`, or turns `_module.check` off.
    pub fn take_any_name(self, checker: &mut Checker<'a>) -> bool {
        self.sets(checker).into_iter().any(|set| freeform_type(checker, set).is_some())
    }

    /// Each module among them, and the sets of definitions in it.
    fn sets(self, checker: &mut Checker<'a>) -> Vec<Value<'a>> {
        let list = self.0.map_or(Value::NEVER, |list| checker.peek(list));
        let mut sets = Vec::new();
        for item in checker.items(list) {
            let definition = checker.peek(item.thunk);
            for mut leaf in leaves(checker, definition) {
                if let Shape::Closure(closure) = leaf.shape {
                    leaf = checker.speculate(|checker| checker.enter(closure, None));
                }
                let config = sure_part(checker, leaf, "config");
                sets.extend(config.into_iter().chain([leaf]).flat_map(|it| leaves(checker, it)));
            }
        }
        sets
    }
}
