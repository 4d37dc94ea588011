//! Arithmetic, comparison, `++` and `//`.

use std::path::Path;

use crate::check::expr::KNOWN_STRING;
use crate::check::{Call, Checker, Context, Grade, Role, Shape, Site, Test, Value, normalize};
use crate::ir::{BinaryOp, ExprId};
use crate::types::Type;

#[derive(Clone, Copy)]
struct Operand<'a> {
    value: Value<'a>,
    role: Role<'a>,
    site: Site<'a>,
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn infer_negation(&mut self, inner: ExprId, cx: Context<'a>) -> Value<'a> {
        let value = self.infer(inner, cx);
        if !self.expect(value, Type::NUMBER, Role::Operand("-"), cx.site(inner)) {
            return Value::UNKNOWN;
        }
        self.arithmetic(Value::of(Type::INT), value)
    }

    pub(in crate::check) fn infer_operator(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        cx: Context<'a>,
    ) -> Value<'a> {
        let [left, right] = [(left, Role::Left(op)), (right, Role::Right(op))].map(|(expr, role)| Operand {
            value: self.infer(expr, cx),
            role,
            site: cx.site(expr),
        });
        if left.value.is_never() {
            return Value::NEVER;
        }
        // Nix may look at the left side before the right one throws.
        let diverges = right.value.is_never();
        let right = if diverges { Operand { value: Value::UNKNOWN, ..right } } else { right };
        let result = match op {
            BinaryOp::Add => self.add(left, right),
            // [s] ++ [t] : [s ∨ t]
            BinaryOp::Concat => self.both(left, right, Type::LIST).map(|(left, right)| self.concat(&[left, right])),
            // The right side wins, name by name, and one level deep only.
            BinaryOp::Update => self.both(left, right, Type::SET).map(|(left, right)| self.update(left, right)),
            BinaryOp::Subtract | BinaryOp::Multiply | BinaryOp::Divide => {
                self.both(left, right, Type::NUMBER).map(|(left, right)| self.arithmetic(left, right))
            }
            _ => self.compare(left, right).map(|any| self.ordering(op, left.value, right.value, cx).unwrap_or(any)),
        };
        if diverges { Value::NEVER } else { result.unwrap_or(Value::UNKNOWN) }
    }

    fn operand(&mut self, operand: Operand<'a>, expected: Type) -> Option<Value<'a>> {
        self.expect(operand.value, expected, operand.role, operand.site).then_some(operand.value)
    }

    fn both(&mut self, left: Operand<'a>, right: Operand<'a>, expected: Type) -> Option<(Value<'a>, Value<'a>)> {
        Some((self.operand(left, expected)?, self.operand(right, expected)?))
    }

    // Int with Int is an Int; a Float on either side makes a Float.
    fn arithmetic(&mut self, left: Value<'a>, right: Value<'a>) -> Value<'a> {
        let is_whole = self.may_be(left, Type::INT) && self.may_be(right, Type::INT);
        let is_fractional = self.may_be(left, Type::FLOAT) || self.may_be(right, Type::FLOAT);
        match (is_whole, is_fractional) {
            (true, false) => Value::of(Type::INT),
            (false, _) => Value::of(Type::FLOAT),
            (true, true) => Value::typed(Type::NUMBER, self.doubt(left).min(self.doubt(right))),
        }
    }

    /// The grade of a result whose kind hangs on that of `operand`.
    fn doubt(&mut self, operand: Value<'a>) -> Grade {
        if let Shape::Either(either) = operand.shape
            && either.members.iter().any(|member| self.doubt(member.value) == Grade::Gradual)
        {
            return Grade::Gradual;
        }
        let Shape::Typed(ty, grade) = operand.shape else { return operand.grade().min(Grade::Inferred) };
        let numbers = self.types.intersect(ty, Type::NUMBER);
        if self.types.is_gradual(numbers) { Grade::Gradual } else { grade.min(Grade::Inferred) }
    }

    /// Checks an operator that takes two operands from any one of the `families`, and gives the
    /// families that are left.
    fn same_family(&mut self, left: Operand<'a>, right: Operand<'a>, families: &[Type]) -> Option<Vec<Type>> {
        let mut open = families.to_vec();
        for (operand, is_last) in [(left, false), (right, false), (left, true)] {
            let any = open.iter().fold(Type::NEVER, |any, &family| self.types.union(any, family));
            self.operand(operand, any)?;
            if !is_last {
                open.retain(|&family| self.may_be(operand.value, family));
            }
        }
        if let (Shape::Typed(ty, _), [first, _, ..]) = (left.value.shape, &open[..]) {
            self.note_test(ty, Test::Is(*first));
        }
        // Two unions could meet crosswise.
        let is_static = left.value.grade().min(right.value.grade()) > Grade::Gradual;
        match (open.len() > 1 && left.site.cx.is_sound(), is_static) {
            (true, true) => _ = self.operand(right, open[0])?,
            (true, false) => {
                let gradual = if left.value.grade() == Grade::Gradual { left } else { right };
                self.relies_on(gradual.value, gradual.site);
            }
            (false, _) => {}
        }
        Some(open)
    }

    // Numbers add. Otherwise both sides are coerced, and the result is a path only if the left is one.
    fn add(&mut self, left: Operand<'a>, right: Operand<'a>) -> Option<Value<'a>> {
        match (left.value.shape, right.value.shape) {
            (Shape::Str(first), Shape::Str(second)) if first.len() + second.len() <= KNOWN_STRING => {
                return Some(Shape::Str(self.arena.str(&[first, second].concat())).into());
            }
            (Shape::Path(path), Shape::Str(suffix)) if let Some(path) = path.to_str() => {
                return Some(Shape::Path(self.arena.path(normalize(Path::new(&[path, suffix].concat())))).into());
            }
            _ if self.is(left.value, Type::STRING) => {
                return self.expect_string_like(right.value, right.role, right.site).then_some(Value::of(Type::STRING));
            }
            _ if left.value.is_unknown() && right.value.is_unknown() => {
                self.relies_on(left.value, left.site);
                return Some(Value::UNKNOWN);
            }
            _ => {}
        }
        let text = self.string_like();
        let families = self.same_family(left, right, &[Type::NUMBER, text])?;
        let mut results = Vec::new();
        if families.contains(&Type::NUMBER) {
            results.push(self.arithmetic(left.value, right.value));
        }
        if families.contains(&text) {
            if self.may_be(left.value, Type::PATH) {
                results.push(Value::of(Type::PATH));
            }
            if self.may_be(left.value, Type::STRING) || self.may_be(left.value, Type::SET) {
                results.push(Value::of(Type::STRING));
            }
        }
        if let [only] = results[..] {
            return Some(only);
        }
        let any = self.union(results, Grade::Inferred);
        Some(Value::typed(self.kind(any), self.doubt(left.value)))
    }

    // lessThan a b = a < b
    pub(in crate::check) fn less_than(&mut self, call: &Call<'a>) -> Option<Value<'a>> {
        let [left, right] = [0, 1].map(|index| Operand {
            value: self.demand(call.args[index], call.site.cx),
            role: call.role(index),
            site: call.site_of(index),
        });
        let is_reached = !left.value.is_never() && !right.value.is_never();
        Some(if is_reached { self.compare(left, right).unwrap_or(Value::UNKNOWN) } else { Value::NEVER })
    }

    /// Whether `value` is `?` within a bound that may hold lists in lists without end.
    fn nests(&mut self, value: Value<'a>) -> bool {
        value.is_gradual() && self.may_be(value, Type::LIST)
    }

    // Numbers, strings, paths and lists are each ordered among themselves.
    fn compare(&mut self, left: Operand<'a>, right: Operand<'a>) -> Option<Value<'a>> {
        let families = self.same_family(left, right, &[Type::NUMBER, Type::STRING, Type::PATH, Type::LIST])?;
        if families.contains(&Type::LIST) && left.site.cx.is_sound() {
            let [left, right] = [left, right].map(|side| Operand { value: self.any_element(side.value), ..side });
            // The elements of `?` are `?` again.
            if self.nests(left.value) && self.nests(right.value) {
                self.relies_on(left.value, left.site);
            } else if !left.value.is_never() && !right.value.is_never() && self.budget.spend(1000) {
                self.compare(left, right)?;
            }
        }
        Some(Value::of(Type::BOOL))
    }
}
