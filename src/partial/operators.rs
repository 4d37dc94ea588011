//! Binary operators.

use std::cmp::Ordering;
use std::sync::Arc;

use super::coerce::{Builder, Coercion};
use super::expr::Code;
use super::{Cause, Env, Eval, Evaluator, FaultKind, Known, List, Pos, Set, Stop, Thunk, Unknown, Value};
use crate::ir::{BinaryOp, ExprId};

fn mismatch(expected: &'static str, found: &Value, at: Pos) -> Stop {
    FaultKind::Mismatch { expected, found: found.kind() }.at(at)
}

fn as_float(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(number) => Some(number as f64),
        Value::Float(number) => Some(number),
        _ => None,
    }
}

impl Evaluator {
    pub(super) fn operator(
        &mut self,
        code: Code<'_>,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        env: Env,
        at: Pos,
    ) -> Eval {
        use BinaryOp::*;
        if let And | Or | Implies = op {
            return self.logic(code, op, left, right, env).map(Value::Bool);
        }
        let first = self.eval(code, left, env).known()?;
        let second = self.eval(code, right, env).known()?;
        let sides = [(first, code.at(left)), (second, code.at(right))];
        match (op, sides) {
            (Concat, sides) => self.concat(sides),
            (Update, sides) => self.update(sides),
            // A sum is of the kind of its left side.
            (Add, [(Ok(Value::Str(_) | Value::Text), _), (Err(_), _)]) => Ok(Value::Text),
            (_, [(first, _), (second, _)]) => {
                let (first, second) = (first?, second?);
                Ok(Value::Bool(match op {
                    Equal => self.equal(&first, &second, at)?,
                    NotEqual => !self.equal(&first, &second, at)?,
                    Less => self.compare(&first, &second, at)?.is_lt(),
                    LessOrEqual => self.compare(&first, &second, at)?.is_le(),
                    Greater => self.compare(&first, &second, at)?.is_gt(),
                    GreaterOrEqual => self.compare(&first, &second, at)?.is_ge(),
                    Add if as_float(&first).is_none() => return self.join(first, second, at),
                    _ => return self.arithmetic(op, first, second, at),
                }))
            }
        }
    }

    // unknown && false = false,  unknown || true = true
    fn logic(&mut self, code: Code<'_>, op: BinaryOp, left: ExprId, right: ExprId, env: Env) -> Eval<bool> {
        let decisive = op != BinaryOp::And;
        match self.test(code, left, env).known()? {
            Ok(first) if (first != (op == BinaryOp::Implies)) == decisive => Ok(decisive),
            Ok(_) => self.test(code, right, env),
            Err(unknown) => self.test(code, right, env).ok().filter(|&it| it == decisive).ok_or(unknown.into()),
        }
    }

    fn concat(&mut self, sides: [(Result<Value, Unknown>, Pos); 2]) -> Eval {
        let mut all = List::default();
        for (side, at) in sides {
            match side {
                Ok(Value::List(list)) => self.append(&mut all, &list)?,
                Ok(other) => return Err(mismatch("a list", &other, at)),
                Err(unknown) => all.gap = all.gap.or(Some(unknown)),
            }
        }
        Ok(all.into())
    }

    pub(super) fn append(&mut self, all: &mut List, more: &List) -> Eval<()> {
        self.spend(more.items.len() / 4)?;
        all.items.extend(&more.items);
        all.gap = all.gap.or(more.gap);
        Ok(())
    }

    fn update(&mut self, sides: [(Result<Value, Unknown>, Pos); 2]) -> Eval {
        // What is added to a package leaves it a package.
        if let Err(unknown @ Unknown { cause: Cause::Package, .. }) = sides[0].0 {
            return Err(unknown.into());
        }
        let [left, right] = sides.map(|(side, at)| match side {
            Ok(Value::Set(set)) => Ok(set),
            Ok(other) => Err(mismatch("a set", &other, at)),
            Err(unknown) => Ok(Arc::new(Set::default().with_gap(Some(unknown)))),
        });
        let (left, right) = (left?, right?);
        let is_empty = |set: &Set| set.entries.is_empty() && set.unlisted().is_none();
        if is_empty(&left) || is_empty(&right) {
            return Ok(Value::Set(if is_empty(&right) { left } else { right }));
        }
        self.spend((left.entries.len() + right.entries.len()) / 2)?;
        Ok(left.update(&right).into())
    }

    fn join(&mut self, left: Value, right: Value, at: Pos) -> Eval {
        let is_path = matches!(left, Value::Path(_));
        let how = if matches!(left, Value::Str(_) | Value::Text) { Coercion::Copy } else { Coercion::Plain };
        let mut text = Builder::default();
        self.coerce(left, how, &mut text, at)?;
        self.coerce(right, how, &mut text, at)?;
        if is_path { self.path_from(text.finish(), at) } else { Ok(text.finish()) }
    }

    pub(super) fn arithmetic(&mut self, op: BinaryOp, left: Value, right: Value, at: Pos) -> Eval {
        if let (Value::Int(left), Value::Int(right)) = (&left, &right) {
            let result = match op {
                BinaryOp::Add => left.checked_add(*right),
                BinaryOp::Subtract => left.checked_sub(*right),
                BinaryOp::Multiply => left.checked_mul(*right),
                _ => left.checked_div(*right),
            };
            return result.map(Value::Int).ok_or_else(|| FaultKind::Other.at(at));
        }
        let number = |value: &Value| as_float(value).ok_or_else(|| mismatch("a number", value, at));
        let (left, right) = (number(&left)?, number(&right)?);
        Ok(Value::Float(match op {
            BinaryOp::Add => left + right,
            BinaryOp::Subtract => left - right,
            BinaryOp::Multiply => left * right,
            _ if right == 0.0 => return Err(FaultKind::Other.at(at)),
            _ => left / right,
        }))
    }

    pub(super) fn compare(&mut self, left: &Value, right: &Value, at: Pos) -> Eval<Ordering> {
        Ok(match (left, right) {
            (Value::Int(left), Value::Int(right)) => left.cmp(right),
            (Value::Str(left), Value::Str(right)) => left.text.cmp(&right.text),
            (Value::Str(_) | Value::Text, Value::Str(_) | Value::Text) => return Err(Cause::Text.at(at).into()),
            (Value::Path(left), Value::Path(right)) => left.as_os_str().cmp(right.as_os_str()),
            (Value::List(left), Value::List(right)) => {
                for (&first, &second) in left.all()?.iter().zip(right.all()?) {
                    if !self.equal_thunks(first, second, at)? {
                        let (first, second) = (self.force(first)?, self.force(second)?);
                        return self.deeper(|ev| ev.compare(&first, &second, at));
                    }
                }
                left.items.len().cmp(&right.items.len())
            }
            _ => match (as_float(left), as_float(right)) {
                (Some(left), Some(right)) => left.partial_cmp(&right).unwrap_or(Ordering::Equal),
                _ => return Err(mismatch(left.kind(), right, at)),
            },
        })
    }

    /// Within a list or set, a value is equal to itself, even if it is a function.
    pub(super) fn equal_thunks(&mut self, left: Thunk, right: Thunk, at: Pos) -> Eval<bool> {
        if left == right {
            return Ok(true);
        }
        match (self.force(left)?, self.force(right)?) {
            // Whether Nix takes these for the same value depends on how it has shared them.
            (Value::Closure(first, _), Value::Closure(second, _)) if first == second => {
                Err(Cause::Unsupported.at(at).into())
            }
            (left, right) => self.deeper(|ev| ev.equal(&left, &right, at)),
        }
    }

    pub fn equal(&mut self, left: &Value, right: &Value, at: Pos) -> Eval<bool> {
        Ok(match (left, right) {
            (Value::Null, Value::Null) => true,
            (Value::Bool(left), Value::Bool(right)) => left == right,
            (Value::Int(left), Value::Int(right)) => left == right,
            (Value::Str(left), Value::Str(right)) => left.text == right.text,
            (Value::Str(_) | Value::Text, Value::Str(_) | Value::Text) => return Err(Cause::Text.at(at).into()),
            (Value::Path(left), Value::Path(right)) => left == right,
            (Value::List(left), Value::List(right)) => {
                let outgrows = |long: &List, short: &List| short.gap.is_none() && long.items.len() > short.items.len();
                !outgrows(left, right)
                    && !outgrows(right, left)
                    && self.all_equal(left.all()?.iter().copied().zip(right.all()?.iter().copied()), at)?
            }
            (Value::Set(left), Value::Set(right)) => Arc::ptr_eq(left, right) || self.equal_sets(left, right, at)?,
            _ => as_float(left).is_some_and(|left| Some(left) == as_float(right)),
        })
    }

    fn equal_sets(&mut self, left: &Set, right: &Set, at: Pos) -> Eval<bool> {
        // Derivations are compared by this alone.
        if let (Some(first), Some(second)) = (left.get("outPath"), right.get("outPath"))
            && left.get("type").is_some()
        {
            return self.equal_thunks(first, second, at);
        }
        let has_more = |one: &Set, other: &Set| {
            other.unlisted().is_none() && one.entries.iter().any(|entry| other.entry(&entry.name).is_none())
        };
        if has_more(left, right) || has_more(right, left) {
            return Ok(false);
        }
        match left.unlisted().or(right.unlisted()) {
            Some(unknown) => Err(unknown.into()),
            None => self.all_equal(left.entries.iter().zip(&right.entries).map(|(a, b)| (a.value, b.value)), at),
        }
    }

    fn all_equal(&mut self, pairs: impl Iterator<Item = (Thunk, Thunk)>, at: Pos) -> Eval<bool> {
        self.any(None, pairs, |ev, (left, right)| Ok(!ev.equal_thunks(left, right, at)?)).map(|differs| !differs)
    }

    /// Whether `test` holds for some item. After one that is unknown, Nix may never get to the others.
    pub fn any<T>(
        &mut self,
        mut doubt: Option<Unknown>,
        items: impl IntoIterator<Item = T>,
        mut test: impl FnMut(&mut Self, T) -> Eval<bool>,
    ) -> Eval<bool> {
        for item in items {
            match (test(self, item).known(), doubt) {
                (Ok(Ok(true)), _) => return Ok(true),
                (Ok(Ok(false)), _) => {}
                (Ok(Err(unknown)), _) => doubt = doubt.or(Some(unknown)),
                (Err(Stop::Failed(_)), Some(doubt)) => return Err(doubt.into()),
                (Err(stop), _) => return Err(stop),
            }
        }
        doubt.map_or(Ok(false), |doubt| Err(doubt.into()))
    }
}
