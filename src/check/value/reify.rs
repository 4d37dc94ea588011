//! From a value to the type that describes it in full.

use crate::check::{Checker, Grade, Presence, Shape, Value};
use crate::types::{Field, Record, Type};

/// Levels of lists and sets that are spelt out.
const DEPTH: u8 = 8;

impl<'a> Checker<'a> {
    pub fn reify(&mut self, value: Value<'a>) -> Type {
        self.speculate(|checker| checker.reify_to(value, DEPTH))
    }

    fn reify_to(&mut self, value: Value<'a>, depth: u8) -> Type {
        if value.is_unknown() || depth == 0 || !self.budget.spend(1) {
            return Type::UNKNOWN;
        }
        match value.shape {
            Shape::Typed(ty, Grade::Gradual) => self.types.intersect(Type::UNKNOWN, ty),
            Shape::Typed(ty, _) => ty,
            Shape::Either(either) => self.reify_any(either.members.iter().map(|it| it.value).collect(), depth),
            Shape::List(list) => {
                let elements = list.items.iter().map(|item| self.force(item.thunk)).collect();
                let element = self.reify_any(elements, depth - 1);
                self.types.list(element)
            }
            Shape::Set(_) => {
                let listing = self.listing(value);
                let fields = listing.entries.iter().map(|entry| {
                    let field = self.force(entry.thunk);
                    let ty = self.reify_to(field, depth - 1);
                    Field { name: entry.name.into(), ty, optional: entry.presence != Presence::Always }
                });
                let fields = fields.collect();
                let others = listing.others.iter().map(|item| self.force(item.thunk)).collect();
                let rest = (!listing.is_closed()).then(|| self.reify_any(others, depth - 1));
                self.types.record(Record { fields, rest })
            }
            Shape::Partial(partial) if let Some(scheme) = partial.callee.scheme => {
                let general = self.instance(scheme, false);
                partial.args.iter().fold(general, |function, arg| {
                    let arg = self.force(arg);
                    let arg = self.reify_to(arg, depth - 1);
                    self.types.apply_polymorphic(function, arg).unwrap_or(Type::UNKNOWN)
                })
            }
            Shape::Closure(_) | Shape::Partial(_) => self.types.arrow(Type::UNKNOWN, Type::UNKNOWN),
            _ => self.outline(value),
        }
    }

    fn reify_any(&mut self, values: Vec<Value<'a>>, depth: u8) -> Type {
        values.into_iter().fold(Type::NEVER, |all, value| {
            let ty = self.reify_to(value, depth);
            self.types.union(all, ty)
        })
    }
}
