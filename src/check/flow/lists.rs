//! What tests say about lists: the type of all their elements, and whether they have one.
//!
//! Only an annotation can ask for an element. Other code gets just the first kind, for a list that has a name.

use std::cmp::Ordering;

use crate::check::{Call, Checker, Context, Grade, Item, Member, Outcomes, Shape, Test, Value};
use crate::ir::{BinaryOp, Expr};
use crate::types::Type;

pub(in crate::check) fn knows_lengths(cx: Context<'_>) -> bool {
    cx.is_sound() || !cx.file().annotations.is_empty()
}

impl<'a> Checker<'a> {
    // Where `all p xs` holds, each element has passed p. Where `any p xs` does not, each has failed it.
    pub(in crate::check) fn quantified(&mut self, call: &Call<'a>, is_all: bool) -> Option<Value<'a>> {
        let list = self.list_to_test(call, 1).or_else(|| self.named_list(call))?;
        let Some(predicate) = call.callback(self, 0) else { return Some(Value::UNKNOWN) };
        let (mut element, mut may_be_over) = (Type::NEVER, false);
        for item in self.items(list) {
            let parts = self.parted(predicate, None, item, may_be_over, call);
            may_be_over |= parts[usize::from(is_all)].is_some();
            if let Some((part, _)) = parts[usize::from(!is_all)] {
                let part = self.peek(part.thunk);
                let outline = self.outline(part);
                element = self.types.union(element, outline);
            }
        }
        let facts = call.site.cx.facts;
        let yes = self.assume(call.args[1], list, Test::Each(element), facts);
        let no = if call.site.cx.is_sound() {
            self.assume(call.args[1], list, Test::HasElement, facts)
        } else {
            Some(facts)
        };
        let outcomes = Outcomes { yes, no, grade: Grade::Inferred };
        Some(self.boolean(if is_all { outcomes } else { outcomes.negated() }))
    }

    // Where `elem x xs` holds, x equals an element. Where it does not and x is a constant, no element is x.
    pub(in crate::check) fn membership(&mut self, call: &Call<'a>) -> Option<Value<'a>> {
        let seeks_null = call.args[0].expr().is_some_and(|(expr, cx)| matches!(cx.file()[expr], Expr::Null));
        let list = self.list_to_test(call, 1).or_else(|| seeks_null.then(|| self.named_list(call))?)?;
        let (subject, facts) = (call.args[0], call.site.cx.facts);
        let value = self.speculate(|checker| checker.demand(subject, call.site.cx));
        let element = self.any_element(list);
        let [own, possible] = [value, element].map(|it| self.outline(it));
        let is_constant = self.is_constant(own);
        if !is_constant && matches!(list.shape, Shape::List(list) if list.is_exact) || value.is_never() {
            return None;
        }
        self.escape_parts(value);
        let (equal, others) = (self.equal_to(possible), self.types.negate(own));
        let yes = self.assume(subject, value, Test::Is(equal), facts);
        let yes = yes.and_then(|facts| self.assume(call.args[1], list, Test::HasElement, facts));
        let no = if is_constant { self.assume(call.args[1], list, Test::Each(others), facts) } else { Some(facts) };
        Some(self.boolean(Outcomes { yes, no, grade: Grade::Inferred }))
    }

    // length xs is 0 where xs is empty, and another integer where it is not.
    pub(in crate::check) fn telling_length(&mut self, call: &Call<'a>) -> Option<Value<'a>> {
        let list = self.list_to_test(call, 0)?;
        let zero = self.types.int(0);
        let others = Value::of(self.types.minus(Type::INT, zero));
        let members =
            [(Shape::Int(0).into(), Test::Each(Type::NEVER)), (others, Test::HasElement)].map(|(length, test)| {
                Some(Member::new(length, self.assume(call.args[0], list, test, call.site.cx.facts)?))
            });
        Some(self.either(members.into_iter().flatten(), Grade::Inferred))
    }

    /// The argument, if it is sure to be a list and an annotation may ask about it.
    fn list_to_test(&mut self, call: &Call<'a>, index: usize) -> Option<Value<'a>> {
        let arg = *call.args.get(index).filter(|_| call.site.cx.is_sound())?;
        let list = self.demand(arg, call.site.cx);
        self.escape_parts(list);
        (!list.is_never() && self.is(list, Type::LIST)).then_some(list)
    }

    /// The last of two arguments, if it is a list that other code can name, and something is known of its elements.
    fn named_list(&mut self, call: &Call<'a>) -> Option<Value<'a>> {
        let (expr, cx) = call.args.get(1)?.expr().filter(|_| call.site.cx.is_home() && !call.site.cx.is_sound())?;
        let (Expr::Var { .. } | Expr::Select { .. }) = cx.file()[expr] else { return None };
        let list = self.demand(call.args[1], call.site.cx);
        let is_known = !list.is_never() && list.grade() != Grade::Gradual && self.is(list, Type::LIST);
        let mut items = if is_known { self.items(list) } else { Vec::new() }.into_iter();
        items.any(|item| !self.peek(item.thunk).is_unknown()).then_some(list)
    }

    /// A comparison with a constant, member by member, so that `length xs > 0` tells what `xs != [ ]` does.
    pub(in crate::check) fn ordering(
        &mut self,
        op: BinaryOp,
        left: Value<'a>,
        right: Value<'a>,
        cx: Context<'a>,
    ) -> Option<Value<'a>> {
        let (union, constant, is_swapped) = match (left.shape, right.shape) {
            (Shape::Either(_), Shape::Int(constant)) if cx.is_sound() => (left, constant, false),
            (Shape::Int(constant), Shape::Either(_)) if cx.is_sound() => (right, constant, true),
            _ => return None,
        };
        let holds = match op {
            BinaryOp::Less => Ordering::is_lt,
            BinaryOp::LessOrEqual => Ordering::is_le,
            BinaryOp::Greater => Ordering::is_gt,
            _ => Ordering::is_ge,
        };
        let each = self.map_members(union, cx, &mut |_, member, _| match member.shape {
            Shape::Int(own) if is_swapped => Value::bool(holds(constant.cmp(&own))),
            Shape::Int(own) => Value::bool(holds(own.cmp(&constant))),
            _ => Value::of(Type::BOOL),
        });
        Some(self.named(each))
    }

    /// The part of `value`, which is no union, that passes [`Test::Each`].
    pub(super) fn with_each(&mut self, value: Value<'a>, element: Type) -> Option<Value<'a>> {
        let Shape::List(list) = value.shape else {
            let lists = self.types.list(element);
            return self.restrict(value, Test::Is(lists));
        };
        if element == Type::NEVER && list.has_element {
            return None;
        }
        let items = list.items.iter().map(|&item| {
            let thunk = self.lazy_at(item.thunk.place(), move |checker| {
                let whole = checker.force(item.thunk);
                checker.restrict(whole, Test::Is(element)).unwrap_or(Value::NEVER)
            });
            Item { thunk, ..item }
        });
        let narrowed = self.list(items, list.is_exact).made_at(value.origin);
        Some(if list.has_element { self.with_element(narrowed) } else { narrowed })
    }

    /// The part of `value`, which is no union, that passes [`Test::HasElement`].
    pub(super) fn without_empty_list(&mut self, value: Value<'a>) -> Option<Value<'a>> {
        match value.shape {
            Shape::List(list) => (!list.items.is_empty()).then(|| self.with_element(value)),
            // A list of `[Never]` may have elements, which all diverge.
            Shape::Typed(ty, grade) if !value.is_unknown() && self.types.element(ty) != Type::NEVER => {
                let hollow = self.types.list(Type::NEVER);
                Some(Value::typed(self.types.minus(ty, hollow), grade).made_at(value.origin))
            }
            _ => Some(value),
        }
    }

    /// Whether `ty` holds some lists, but not `[ ]`.
    pub(in crate::check) fn excludes_empty_list(&mut self, ty: Type) -> bool {
        self.types.overlaps(ty, Type::LIST) && !self.types.is_plain(ty) && {
            let hollow = self.types.list(Type::NEVER);
            !self.types.overlaps(ty, hollow)
        }
    }

    pub(in crate::check) fn has_element(&mut self, list: Value<'a>) -> bool {
        match list.shape {
            Shape::List(list) => list.has_element,
            Shape::Typed(ty, _) => self.excludes_empty_list(ty),
            Shape::Either(either) => either.members.iter().all(|member| self.has_element(member.value)),
            _ => false,
        }
    }
}
