//! The builtins. One that is not here gives an unknown value.

mod data;
mod files;
mod lists;
mod regex;
mod sets;
mod strings;

use std::sync::Arc;

pub(super) use regex::Regexes;

use super::{Cause, Entry, Eval, Evaluator, FaultKind, Known, Pos, Set, Thunk, Value};
use crate::ir::BinaryOp;
use crate::lower::BUILTIN_NAMES;

type Run = fn(&mut Evaluator, &[Thunk], Pos) -> Eval;

/// The Nix whose behaviour these follow.
const NIX_VERSION: &str = "2.31.0";

pub(super) fn all(ev: &mut Evaluator) -> Arc<Set> {
    let tables = [CORE, data::ALL, files::ALL, lists::ALL, regex::ALL, sets::ALL, strings::ALL];
    let functions = tables.into_iter().flatten().map(|&(name, arity, run)| (name, Value::function(arity, run)));
    let constants = [
        ("true", Value::Bool(true)),
        ("false", Value::Bool(false)),
        ("null", Value::Null),
        ("langVersion", Value::Int(6)),
        ("nixVersion", Value::string(NIX_VERSION)),
        // No text here has a real store path, so no test for one can be decided.
        ("storeDir", Value::Text),
    ];
    let mut entries: Vec<_> = functions.chain(constants).map(|(name, it)| Entry::new(name, ev.ready(it))).collect();
    entries.extend(BUILTIN_NAMES.iter().map(|&name| {
        let cause = match name {
            "derivation" | "derivationStrict" => Cause::Package,
            "currentSystem" => return Entry::new(name, ev.ready(Value::Text)),
            "currentTime" | "nixPath" => Cause::Machine,
            "fetchurl" | "getFlake" => Cause::Download,
            _ => Cause::Unsupported,
        };
        Entry::new(name, ev.unknown(cause.at(Pos::NONE)))
    }));
    Arc::new(Set::of(entries))
}

const CORE: &[(&str, usize, Run)] = &[
    ("abort", 1, |_, _, at| Err(FaultKind::Other.at(at))),
    ("throw", 1, |_, _, at| Err(FaultKind::Thrown.at(at))),
    ("addErrorContext", 2, last),
    ("break", 1, last),
    ("trace", 2, last),
    ("traceVerbose", 2, last),
    ("warn", 2, last),
    ("seq", 2, |ev, args, _| ev.force(args[0]).known().and_then(|_| ev.force(args[1]))),
    ("deepSeq", 2, |ev, args, _| force_deeply(ev, args[0]).and_then(|_| ev.force(args[1]))),
    ("tryEval", 1, try_eval),
    ("typeOf", 1, |ev, args, _| Ok(Value::string(ev.force(args[0])?.type_name()))),
    ("isAttrs", 1, |ev, args, _| is(ev, args, "set")),
    ("isBool", 1, |ev, args, _| is(ev, args, "bool")),
    ("isFloat", 1, |ev, args, _| is(ev, args, "float")),
    ("isFunction", 1, |ev, args, _| is(ev, args, "lambda")),
    ("isInt", 1, |ev, args, _| is(ev, args, "int")),
    ("isList", 1, |ev, args, _| is(ev, args, "list")),
    ("isNull", 1, |ev, args, _| is(ev, args, "null")),
    ("isPath", 1, |ev, args, _| is(ev, args, "path")),
    ("isString", 1, |ev, args, _| is(ev, args, "string")),
    ("functionArgs", 1, function_args),
    ("add", 2, |ev, args, at| arithmetic(ev, BinaryOp::Add, args, at)),
    ("sub", 2, |ev, args, at| arithmetic(ev, BinaryOp::Subtract, args, at)),
    ("mul", 2, |ev, args, at| arithmetic(ev, BinaryOp::Multiply, args, at)),
    ("div", 2, |ev, args, at| arithmetic(ev, BinaryOp::Divide, args, at)),
    ("bitAnd", 2, |ev, args, at| Ok(Value::Int(ev.force_int(args[0], at)? & ev.force_int(args[1], at)?))),
    ("bitOr", 2, |ev, args, at| Ok(Value::Int(ev.force_int(args[0], at)? | ev.force_int(args[1], at)?))),
    ("bitXor", 2, |ev, args, at| Ok(Value::Int(ev.force_int(args[0], at)? ^ ev.force_int(args[1], at)?))),
    ("ceil", 1, |ev, args, at| round(ev, args[0], f64::ceil, at)),
    ("floor", 1, |ev, args, at| round(ev, args[0], f64::floor, at)),
    ("lessThan", 2, |ev, args, at| {
        let (left, right) = (ev.force(args[0])?, ev.force(args[1])?);
        Ok(Value::Bool(ev.compare(&left, &right, at)?.is_lt()))
    }),
];

fn last(ev: &mut Evaluator, args: &[Thunk], _: Pos) -> Eval {
    ev.force(args[args.len() - 1])
}

fn is(ev: &mut Evaluator, args: &[Thunk], type_name: &str) -> Eval {
    Ok(Value::Bool(ev.force(args[0])?.type_name() == type_name))
}

fn arithmetic(ev: &mut Evaluator, op: BinaryOp, args: &[Thunk], at: Pos) -> Eval {
    let (left, right) = (ev.force(args[0])?, ev.force(args[1])?);
    ev.arithmetic(op, left, right, at)
}

fn round(ev: &mut Evaluator, number: Thunk, how: fn(f64) -> f64, at: Pos) -> Eval {
    match ev.force(number)? {
        Value::Float(number) => Ok(Value::Int(how(number) as i64)),
        _ => ev.force_int(number, at).map(Value::Int),
    }
}

fn force_deeply(ev: &mut Evaluator, root: Thunk) -> Eval<()> {
    let (mut pending, mut seen) = (vec![root], rustc_hash::FxHashSet::default());
    while let Some(thunk) = pending.pop() {
        ev.spend(1)?;
        match ev.force(thunk).known()? {
            Ok(Value::List(list)) if seen.insert(thunk) => pending.extend(list.items.iter().rev()),
            Ok(Value::Set(set)) if seen.insert(thunk) => pending.extend(set.entries.iter().rev().map(|it| it.value)),
            _ => {}
        }
    }
    Ok(())
}

fn try_eval(ev: &mut Evaluator, args: &[Thunk], _: Pos) -> Eval {
    let outer = std::mem::replace(&mut ev.is_trying, true);
    let result = ev.force(args[0]);
    ev.is_trying = outer;
    let success = match result {
        Ok(_) => true,
        Err(stop) if stop.is_thrown() => false,
        Err(stop) => return Err(stop),
    };
    let flag = ev.ready(Value::Bool(success));
    Ok(Set::record([("success", flag), ("value", if success { args[0] } else { flag })]).into())
}

fn function_args(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let function = ev.force(args[0])?;
    if function.type_name() != "lambda" {
        return Err(ev.mismatch(args[0], &function, "a function", at));
    }
    let formals = ev.formals(&function)?.unwrap_or_default().into_iter();
    Ok(Set::of(formals.map(|(name, has_default)| Entry::new(name, ev.ready(Value::Bool(has_default)))).collect())
        .into())
}

/// `function args`, which must be a Boolean.
fn holds(ev: &mut Evaluator, function: Thunk, args: &[Thunk], at: Pos) -> Eval<bool> {
    let function = ev.force(function)?;
    super::heap::truth(ev.apply(function, args, at)?, at)
}
