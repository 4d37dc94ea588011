//! From a value to the type that describes it in full.

use crate::check::call::trees::as_tree;
use crate::check::{Checker, Grade, Presence, Shape, Value};
use crate::types::{Field, Record, Type};

/// Levels of lists and sets that are spelt out.
const DEPTH: u8 = 8;

#[derive(Default)]
struct Reifying {
    /// Whether a list that has an element is to say so.
    tells_length: bool,
    /// Whether `?` was put for something that the value knows, such as a closure.
    has_lost: bool,
}

impl<'a> Checker<'a> {
    pub fn reify(&mut self, value: Value<'a>) -> Type {
        self.speculate(|checker| checker.reify_to(value, DEPTH, &mut Reifying::default()))
    }

    /// The value's type, if that can stand in for it.
    pub(in crate::check) fn reify_fully(&mut self, value: Value<'a>) -> Option<Type> {
        let mut state = Reifying::default();
        let ty = self.speculate(|checker| checker.reify_to(value, DEPTH, &mut state));
        (!state.has_lost).then_some(ty)
    }

    /// Like [`Checker::reify`], with `[T] \ [Never]` for a list that has an element.
    pub(in crate::check) fn reify_with_lengths(&mut self, value: Value<'a>) -> Type {
        self.speculate(|checker| checker.reify_to(value, DEPTH, &mut Reifying { tells_length: true, has_lost: false }))
    }

    fn reify_to(&mut self, value: Value<'a>, depth: u8, state: &mut Reifying) -> Type {
        if value.is_unknown() {
            return Type::UNKNOWN;
        }
        if depth == 0 || !self.budget.spend(1) {
            state.has_lost = true;
            return Type::UNKNOWN;
        }
        match value.shape {
            Shape::Typed(ty, Grade::Gradual) => self.types.intersect(Type::UNKNOWN, ty),
            Shape::Typed(ty, _) => ty,
            Shape::Either(either) => self.reify_any(either.members.iter().map(|it| it.value).collect(), depth, state),
            Shape::List(list) => {
                let elements = list.items.iter().map(|item| self.force(item.thunk)).collect();
                let element = self.reify_any(elements, depth - 1, state);
                let (all, hollow) = (self.types.list(element), self.types.list(Type::NEVER));
                if state.tells_length && list.has_element && all != hollow {
                    self.types.minus(all, hollow)
                } else {
                    all
                }
            }
            Shape::Set(_) => {
                let listing = self.listing(value);
                let fields = listing.entries.iter().map(|entry| {
                    let field = self.force(entry.thunk);
                    let ty = self.reify_to(field, depth - 1, state);
                    Field { name: entry.name.into(), ty, optional: entry.presence != Presence::Always }
                });
                let fields = fields.collect();
                let others = listing.others.iter().map(|item| self.force(item.thunk)).collect();
                let rest = (!listing.is_closed()).then(|| self.reify_any(others, depth - 1, state));
                let record = self.types.record(Record { fields, rest });
                self.with_rows_of(value, record)
            }
            // As a bare type, a tree would be strict.
            Shape::Partial(partial)
                if let Some(scheme) = partial.callee.scheme
                    && !scheme.body.has(|part| as_tree(scheme.part(part)).is_some()) =>
            {
                let general = self.instance(scheme, false);
                let ty = partial.args.iter().fold(general, |function, arg| {
                    let arg = self.force(arg);
                    let arg = self.reify_to(arg, depth - 1, state);
                    self.types.apply_polymorphic(function, arg).unwrap_or(Type::UNKNOWN)
                });
                state.has_lost |= self.types.is_gradual(ty);
                ty
            }
            Shape::Closure(_) | Shape::Partial(_) => {
                state.has_lost = true;
                self.types.arrow(Type::UNKNOWN, Type::UNKNOWN)
            }
            _ => self.outline(value),
        }
    }

    fn reify_any(&mut self, values: Vec<Value<'a>>, depth: u8, state: &mut Reifying) -> Type {
        values.into_iter().fold(Type::NEVER, |all, value| {
            let ty = self.reify_to(value, depth, state);
            self.types.union(all, ty)
        })
    }
}
