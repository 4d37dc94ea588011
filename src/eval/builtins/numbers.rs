//! Arithmetic.

use super::Primitive;
use crate::eval::{Eval, Evaluator, Pos, Thunk, Value};
use crate::ir::BinaryOp;

pub(super) const ALL: &[Primitive] = &[
    ("add", 2, |ev, args, at| arithmetic(ev, BinaryOp::Add, args, at)),
    ("sub", 2, |ev, args, at| arithmetic(ev, BinaryOp::Subtract, args, at)),
    ("mul", 2, |ev, args, at| arithmetic(ev, BinaryOp::Multiply, args, at)),
    ("div", 2, |ev, args, at| arithmetic(ev, BinaryOp::Divide, args, at)),
    ("bitAnd", 2, |ev, args, at| bitwise(ev, |left, right| left & right, args, at)),
    ("bitOr", 2, |ev, args, at| bitwise(ev, |left, right| left | right, args, at)),
    ("bitXor", 2, |ev, args, at| bitwise(ev, |left, right| left ^ right, args, at)),
    ("ceil", 1, |ev, args, at| round(ev, args[0], f64::ceil, at)),
    ("floor", 1, |ev, args, at| round(ev, args[0], f64::floor, at)),
    ("lessThan", 2, |ev, args, at| {
        let (left, right) = (ev.force(args[0])?, ev.force(args[1])?);
        ev.is_less(left, right, at).map(Value::Bool)
    }),
];

fn arithmetic(ev: &mut Evaluator, op: BinaryOp, args: &[Thunk], at: Pos) -> Eval {
    let (left, right) = (ev.force(args[0])?, ev.force(args[1])?);
    ev.arithmetic(op, left, right, at)
}

fn bitwise(ev: &mut Evaluator, op: fn(i64, i64) -> i64, args: &[Thunk], at: Pos) -> Eval {
    let result = op(ev.force_int(args[0], at)?, ev.force_int(args[1], at)?);
    Ok(ev.int(result))
}

fn round(ev: &mut Evaluator, number: Thunk, how: fn(f64) -> f64, at: Pos) -> Eval {
    let rounded = match ev.force(number)? {
        Value::Float(number) => how(ev.float_value(number)),
        whole @ Value::Int(_) => return Ok(whole),
        other => return Err(ev.mismatch(other, "a number", at)),
    };
    match (i64::MIN as f64..i64::MAX as f64).contains(&rounded) {
        true => Ok(ev.int(rounded as i64)),
        false => Err(ev.invalid(at, "the result does not fit in an integer")),
    }
}
