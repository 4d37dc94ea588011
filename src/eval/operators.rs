//! Binary operators, equality and order.

use super::string::Pieces;
use super::{Coercion, Env, Eval, Evaluator, List, Pos, Set, Stop, Str, Symbol, Thunk, Value};
use crate::ir::BinaryOp;

impl Evaluator {
    #[inline(never)]
    pub(super) fn operator(&mut self, op: BinaryOp, left: Pos, right: Pos, env: Env, at: Pos) -> Eval {
        use BinaryOp::*;
        match op {
            And => return Ok((self.test(left, env)? && self.test(right, env)?).into()),
            Or => return Ok((self.test(left, env)? || self.test(right, env)?).into()),
            Implies => return Ok((!self.test(left, env)? || self.test(right, env)?).into()),
            Update => {
                let (left, right) = (self.set_operand(left, env)?, self.set_operand(right, env)?);
                return self.update(left, right).map(Value::Set);
            }
            Concat => {
                let lists = [self.list_operand(left, env)?, self.list_operand(right, env)?];
                return self.concatenate(&lists, None).map(Value::List);
            }
            _ => {}
        }
        let first = self.eval(left, env).or_else(|stop| self.without_left(stop, right, env))?;
        if op == Add && !matches!(first, Value::Int(_) | Value::Float(_)) {
            return self.append(first, left, right, env, at);
        }
        let second = self.eval(right, env)?;
        Ok(Value::Bool(match op {
            Equal => self.equal(first, second, at)?,
            NotEqual => !self.equal(first, second, at)?,
            Less => self.is_less(first, second, at)?,
            Greater => self.is_less(second, first, at)?,
            LessOrEqual => !self.is_less(second, first, at)?,
            GreaterOrEqual => !self.is_less(first, second, at)?,
            _ => return self.arithmetic(op, first, second, at),
        }))
    }

    /// There is no value, but the right side may have faults of its own.
    #[cold]
    fn without_left(&mut self, stop: Stop, right: Pos, env: Env) -> Eval {
        let gap = self.pass_over(stop)?;
        self.eval(right, env).and(Err(gap))
    }

    #[inline]
    fn set_operand(&mut self, at: Pos, env: Env) -> Eval<Set> {
        let set = self.eval(at, env).and_then(|value| self.set_of(value, at));
        Ok(self.pass(set)?.unwrap_or_else(|gap| self.unknown_set(gap)))
    }

    #[inline]
    fn list_operand(&mut self, at: Pos, env: Env) -> Eval<List> {
        let list = self.eval(at, env).and_then(|value| self.list_of(value, at));
        Ok(self.pass(list)?.unwrap_or_else(|gap| self.list(&[], Some(gap))))
    }

    /// `+` on all but numbers. Paths are copied to the store only after a string, and a path takes no store path.
    #[inline(never)]
    fn append(&mut self, first: Value, left: Pos, right: Pos, env: Env, at: Pos) -> Eval {
        let how = if matches!(first, Value::Str(_) | Value::Text(_)) { Coercion::Copy } else { Coercion::Plain };
        let mut pieces = Pieces::default();
        self.add_piece(Ok(first), how, &mut pieces, left)?;
        let second = self.eval(right, env);
        self.add_piece(second, how, &mut pieces, right)?;
        if matches!(first, Value::Path(_)) { self.finish_path(pieces, at) } else { self.finish(pieces) }
    }

    pub(super) fn arithmetic(&mut self, op: BinaryOp, left: Value, right: Value, at: Pos) -> Eval {
        if let (Value::Int(left), Value::Int(right)) = (left, right) {
            let (left, right) = (self.int_value(left), self.int_value(right));
            let result = match op {
                BinaryOp::Add => left.checked_add(right),
                BinaryOp::Subtract => left.checked_sub(right),
                BinaryOp::Multiply => left.checked_mul(right),
                _ => left.checked_div(right),
            };
            let problem = if right == 0 { "division by zero" } else { "the result does not fit in an integer" };
            return result.map(|number| self.int(number)).ok_or_else(|| self.invalid(at, problem));
        }
        let mut number = |value| self.number(value).ok_or_else(|| self.mismatch(value, "a number", at));
        let (left, right) = (number(left)?, number(right)?);
        let result = match op {
            BinaryOp::Add => left + right,
            BinaryOp::Subtract => left - right,
            BinaryOp::Multiply => left * right,
            _ if right == 0.0 => return Err(self.invalid(at, "division by zero")),
            _ => left / right,
        };
        Ok(self.float(result))
    }

    #[inline]
    fn are_same_text(&self, left: Str, right: Str) -> bool {
        left == right || self.bytes(left) == self.bytes(right)
    }

    #[inline]
    pub fn equal(&mut self, left: Value, right: Value, at: Pos) -> Eval<bool> {
        use Value::*;
        match (left, right) {
            (Str(left), Str(right)) | (Path(left), Path(right)) => Ok(self.are_same_text(left, right)),
            (Null, Null) => Ok(true),
            (Bool(left), Bool(right)) => Ok(left == right),
            (Int(left), Int(right)) => Ok(self.int_value(left) == self.int_value(right)),
            (Int(_) | Float(_), Int(_) | Float(_)) => Ok(self.number(left) == self.number(right)),
            (Text(gap), Str(_) | Text(_)) | (Str(_), Text(gap)) => Err(gap),
            (List(left), List(right)) => self.equal_lists(left, right, at),
            (Set(left), Set(right)) => self.equal_sets(left, right, at),
            _ => Ok(false),
        }
    }

    /// Within a list or set, a value is equal to itself, even if it is a function.
    #[inline]
    pub(super) fn equal_parts(&mut self, left: Thunk, right: Thunk, at: Pos) -> Eval<bool> {
        let (first, second) = (self.force(left)?, self.force(right)?);
        if left == right { Ok(true) } else { self.equal(first, second, at) }
    }

    #[inline(never)]
    fn equal_lists(&mut self, left: List, right: List, at: Pos) -> Eval<bool> {
        let (first, second) = (self.places(left), self.places(right));
        match (self.list_gap(left), self.list_gap(right)) {
            (None, None) if first.len() != second.len() => return Ok(false),
            (Some(_), None) if first.len() > second.len() => return Ok(false),
            (None, Some(_)) if first.len() < second.len() => return Ok(false),
            (Some(gap), _) | (_, Some(gap)) => return Err(gap),
            (None, None) => self.charge(first.len()),
        }
        self.nested(at, |ev| {
            for (left, right) in first.zip(second) {
                if !ev.equal_parts(ev.item(left), ev.item(right), at)? {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    #[inline(never)]
    fn equal_sets(&mut self, left: Set, right: Set, at: Pos) -> Eval<bool> {
        if let Some(gap) = self.set_gap(left).or(self.set_gap(right)) {
            let is_surely_larger = |large, small| small == Set::EMPTY && self.size_bound(large) > 0;
            return if is_surely_larger(left, right) || is_surely_larger(right, left) { Ok(false) } else { Err(gap) };
        }
        self.nested(at, |ev| {
            if ev.is_derivation(left)?
                && ev.is_derivation(right)?
                && let (Some(left), Some(right)) = (ev.get(left, Symbol::OUT_PATH), ev.get(right, Symbol::OUT_PATH))
            {
                return ev.equal_parts(left, right, at);
            }
            if left == Set::EMPTY || right == Set::EMPTY {
                return Ok(ev.size_bound(left) + ev.size_bound(right) == 0);
            }
            let (left, right) = (ev.flattened(left)?, ev.flattened(right)?);
            if left.len != right.len {
                return Ok(false);
            }
            for (left, right) in left.indices().zip(right.indices()) {
                let (left, right) = (ev.sets.entries[left], ev.sets.entries[right]);
                if left.name != right.name || !ev.equal_parts(left.value, right.value, at)? {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }

    pub(super) fn is_less(&mut self, left: Value, right: Value, at: Pos) -> Eval<bool> {
        use Value::*;
        match (left, right) {
            (Int(left), Int(right)) => Ok(self.int_value(left) < self.int_value(right)),
            (Int(_) | Float(_), Int(_) | Float(_)) => Ok(self.number(left) < self.number(right)),
            (Str(left), Str(right)) | (Path(left), Path(right)) => Ok(self.bytes(left) < self.bytes(right)),
            (Text(gap), Str(_) | Text(_)) | (Str(_), Text(gap)) => Err(gap),
            (List(left), List(right)) => self.nested(at, |ev| {
                ev.list_gap(left).or(ev.list_gap(right)).map_or(Ok(()), Err)?;
                for (first, second) in ev.places(left).zip(ev.places(right)) {
                    let (first, second) = (ev.item(first), ev.item(second));
                    if !ev.equal_parts(first, second, at)? {
                        let (first, second) = (ev.force(first)?, ev.force(second)?);
                        return ev.is_less(first, second, at);
                    }
                }
                Ok(ev.places(left).len() < ev.places(right).len())
            }),
            (Int(_) | Float(_) | Str(_) | Text(_) | Path(_) | List(_), _) => Err(self.mismatch(right, left.kind(), at)),
            _ => Err(self.mismatch(left, "a number, a string, a path or a list", at)),
        }
    }
}
