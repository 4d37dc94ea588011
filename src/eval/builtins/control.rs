//! Failing, catching, forcing and telling kinds apart.

use rustc_hash::FxHashSet;

use super::Primitive;
use crate::eval::{Coercion, Eval, Evaluator, Fault, Impurity, Pos, Remark, Set, Stop, Str, Thunk, Value};

pub(super) const ALL: &[Primitive] = &[
    ("abort", 1, |ev, args, at| message(ev, args[0], at).and_then(|message| Err(ev.fail(at, Fault::Aborted(message))))),
    ("throw", 1, throw),
    ("addErrorContext", 2, |ev, args, _| ev.force(args[1])),
    ("break", 1, |ev, args, _| ev.force(args[0])),
    ("trace", 2, |ev, args, at| remark(ev, args, false, at)),
    ("traceVerbose", 2, |ev, args, _| ev.force(args[1])),
    ("warn", 2, |ev, args, at| remark(ev, args, true, at)),
    ("seq", 2, |ev, args, _| {
        let first = ev.force(args[0]);
        ev.pass(first).and_then(|_| ev.force(args[1]))
    }),
    ("deepSeq", 2, |ev, args, at| {
        force_deeply(ev, args[0], &mut FxHashSet::default(), at).and_then(|()| ev.force(args[1]))
    }),
    ("tryEval", 1, try_eval),
    ("typeOf", 1, |ev, args, _| ev.force(args[0]).map(|value| ev.symbol(value.type_name()).0.into())),
    ("isAttrs", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Set(_)).into())),
    ("isBool", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Bool(_)).into())),
    ("isFloat", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Float(_)).into())),
    ("isFunction", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Closure(_) | Value::Builtin(_)).into())),
    ("isInt", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Int(_)).into())),
    ("isList", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::List(_)).into())),
    ("isNull", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Null).into())),
    ("isPath", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Path(_)).into())),
    ("isString", 1, |ev, args, _| Ok(matches!(ev.force(args[0])?, Value::Str(_) | Value::Text(_)).into())),
    ("functionArgs", 1, |ev, args, at| match ev.force(args[0])? {
        Value::Closure(closure) => Ok(ev.formals(closure).unwrap_or(Set::EMPTY).into()),
        Value::Builtin(_) => Ok(Set::EMPTY.into()),
        other => Err(ev.mismatch(other, "a function", at)),
    }),
];

/// `None` if its text is unknown.
fn message(ev: &mut Evaluator, message: Thunk, at: Pos) -> Eval<Option<Str>> {
    match ev.coerced(message, Coercion::Copy, at) {
        Err(stop) if ev.goes_on && ev.fault(stop).is_none() && ev.is_lasting(stop) => Ok(None),
        message => message.map(Some),
    }
}

fn throw(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let before = ev.stops.details.len();
    let message = message(ev, args[0], at);
    let details = ev.stops.details.split_off(before);
    Err(ev.fail(at, Fault::Thrown { message: message?, details }))
}

fn remark(ev: &mut Evaluator, args: &[Thunk], is_warning: bool, at: Pos) -> Eval {
    let message = ev.force(args[0]);
    if let Ok(message) = ev.pass(message)? {
        if is_warning && message.type_name() != "string" {
            return Err(ev.mismatch(message, "a string", at));
        }
        if ev.reuse.is_probing {
            return Err(Stop::PREMATURE);
        }
        ev.spend(ev.stack.len())?;
        ev.taint();
        ev.remarks.push(Remark { is_warning, message: args[0], at, stack: ev.stack[..].into() });
    }
    ev.force(args[1])
}

fn force_deeply(ev: &mut Evaluator, thunk: Thunk, seen: &mut FxHashSet<Value>, at: Pos) -> Eval<()> {
    let value = ev.force(thunk);
    let (parts, gap) = match ev.pass(value)? {
        Ok(Value::List(list)) if seen.insert(list.into()) => (ev.items(list).to_vec(), ev.list_gap(list)),
        Ok(Value::Set(set)) if seen.insert(set.into()) => {
            (ev.entries(set).iter().map(|entry| entry.value).collect(), ev.set_gap(set))
        }
        Ok(Value::Text(gap)) => (Vec::new(), Some(gap)),
        _ => return Ok(()),
    };
    gap.map(|gap| ev.pass_over(gap)).transpose()?;
    parts.into_iter().try_for_each(|part| ev.nested(at, |ev| force_deeply(ev, part, seen, at)))
}

fn try_eval(ev: &mut Evaluator, args: &[Thunk], _: Pos) -> Eval {
    let passed = ev.passed.len();
    let result = ev.tentatively(|ev| ev.force(args[0]));
    // What is unknown might have been thrown.
    if let Some(&unknown) = ev.passed.get(passed) {
        return Err(unknown);
    }
    let is_caught = |fault: &Fault| {
        matches!(
            fault,
            Fault::Thrown { .. }
                | Fault::Assertion(_)
                | Fault::NotInSearchPath(_)
                | Fault::Impure(Impurity::SearchPath(_))
        )
    };
    let (success, value) = match result {
        Ok(Value::Text(gap)) => return Err(gap),
        Ok(_) => (true, args[0]),
        Err(stop) if ev.fault(stop).is_some_and(is_caught) => (false, Thunk::of(false)),
        Err(stop) => return Err(stop),
    };
    Ok(ev.record([("success", Thunk::of(success)), ("value", value)]).into())
}
