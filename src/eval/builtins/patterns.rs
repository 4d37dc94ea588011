//! `match` and `split`.

use std::sync::Arc;

use super::Primitive;
use crate::eval::regex::{Captures, OutOfSteps, Regex};
use crate::eval::store::Context;
use crate::eval::{Cause, Eval, Evaluator, Limit, List, Pos, Str, Thunk, Value};

pub(super) const ALL: &[Primitive] = &[("match", 2, whole_match), ("split", 2, split)];

/// For one call. Backtracking may take any time, and so it does in Nix.
const MAX_STEPS: usize = 200_000_000;

fn compiled(ev: &mut Evaluator, pattern: Thunk, at: Pos) -> Eval<Arc<Regex>> {
    let pattern = ev.force_name(pattern, at)?;
    if let Some(known) = ev.builtins.regexes.get(&pattern) {
        return Ok(Arc::clone(known));
    }
    let invalid = |ev: &mut Evaluator| {
        ev.invalid(
            at,
            format!("`{}` is no valid regular expression: Nix takes POSIX's extended syntax", ev.shown(pattern.0)),
        )
    };
    let regex = Arc::new(Regex::new(ev.bytes(pattern.0)).ok_or_else(|| invalid(ev))?);
    ev.spend(regex.size() + 20 * ev.bytes(pattern.0).len())?;
    // Nothing counts the memory of those that are kept.
    if regex.size() < 1000 {
        ev.builtins.regexes.insert(pattern, Arc::clone(&regex));
    }
    Ok(regex)
}

/// Runs `work`, and pays for its steps.
fn counted<T>(
    ev: &mut Evaluator,
    text: Str,
    at: Pos,
    work: impl FnOnce(&[u8], &mut usize) -> Result<T, OutOfSteps>,
) -> Eval<T> {
    let allowed = MAX_STEPS.min(2 * ev.steps_left());
    let mut left = allowed;
    let result = work(ev.bytes(text), &mut left);
    ev.spend((allowed - left + ev.bytes(text).len() / 4) / 2)?;
    result.map_err(|OutOfSteps| ev.unknown(at, Cause::Limit(Limit::Regex)))
}

fn groups(ev: &mut Evaluator, text: Str, captures: Captures) -> Eval<List> {
    ev.list_from(1..captures.len() as u32, None, |ev, group| {
        let part = captures[group as usize].clone().map(|range| ev.substring(text, range, Context::NONE));
        part.map_or(Thunk::NULL, |part| ev.ready(part))
    })
}

fn whole_match(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (regex, text) = (compiled(ev, args[0], at)?, ev.force_string(args[1], at)?);
    let found = counted(ev, text, at, |text, steps| regex.match_at(text, 0, |end| end == text.len(), steps))?;
    found.map_or(Ok(Value::Null), |captures| groups(ev, text, captures).map(Value::List))
}

/// After an empty match, a longer one is sought at the same place, and then any from the next.
fn all_matches(regex: &Regex, text: &[u8], steps: &mut usize) -> Result<Vec<Captures>, OutOfSteps> {
    let (mut all, mut next) = (Vec::new(), regex.search(text, 0, steps)?);
    while let Some((whole, captures)) = next.and_then(|captures| Some((captures[0].clone()?, captures))) {
        *steps = steps.checked_sub(8 * captures.len()).ok_or(OutOfSteps)?;
        all.push(captures);
        next = match whole.is_empty() {
            true if let Some(longer) = regex.match_at(text, whole.end, |end| end > whole.end, steps)? => Some(longer),
            true => regex.search(text, whole.end + 1, steps)?,
            false => regex.search(text, whole.end, steps)?,
        };
    }
    Ok(all)
}

fn split(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (regex, text) = (compiled(ev, args[0], at)?, ev.force_string(args[1], at)?);
    let matches = counted(ev, text, at, |text, steps| all_matches(&regex, text, steps))?;
    if matches.is_empty() {
        return Ok(ev.list(&[args[1]], None).into());
    }
    let (mut items, mut start) = (Vec::new(), 0);
    for captures in matches {
        let whole = captures[0].clone().unwrap_or_default();
        items.extend([
            Value::from(ev.substring(text, start..whole.start, Context::NONE)),
            groups(ev, text, captures)?.into(),
        ]);
        start = whole.end;
    }
    items.push(ev.substring(text, start..ev.bytes(text).len(), Context::NONE).into());
    ev.list_of_values(items).map(Value::List)
}
