//! Builtins on strings.

use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Call, Checker, Context, Either, Grade, Item, Member, Shape, Test, Thunk, Value};
use crate::ir::{BinaryOp, Expr, ExprId};
use crate::types::Type;

pub fn to_string<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let value = checker.demand(call.args.first()?, call.site.cx);
    match value.shape {
        Shape::Str(_) => Some(value),
        Shape::Int(number) => Some(Shape::Str(checker.arena.str(&number.to_string())).into()),
        Shape::Typed(Type::STRING | Type::INT | Type::PATH, _) | Shape::Path(_) => Some(Value::of(Type::STRING)),
        Shape::Either(either) if checker.has_declarations => spelt_members(checker, call, value, either),
        _ => None,
    }
}

// Each string of `toString x` tells which member `x` is, as in `table.${toString x}` for an `x` that may be null.
fn spelt_members<'a>(
    checker: &mut Checker<'a>,
    call: &Call<'a>,
    value: Value<'a>,
    either: &Either<'a>,
) -> Option<Value<'a>> {
    let (mut pending, mut members) = (either.members.to_vec(), Vec::new());
    while let Some(member) = pending.pop() {
        let text = match member.value.shape {
            Shape::Either(inner) => {
                pending.extend(inner.members);
                continue;
            }
            Shape::Str(text) => text,
            Shape::Typed(Type::NULL, _) => "",
            _ => return None,
        };
        let test = Test::Is(checker.outline(member.value));
        let facts = checker.assume(call.args[0], value, test, call.site.cx.facts);
        members.extend(facts.map(|facts| Member::new(Shape::Str(text).into(), facts)));
    }
    Some(checker.either(members, Grade::Inferred))
}

// match p s is null, or a list with one element for each group of p.
pub fn regex_match<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.checked_call(call)?;
    let captures = captures(checker, call)?;
    Some(checker.union([Value::NULL, captures], Grade::Inferred))
}

// split p s has the text between the matches, and a list of groups for each match.
pub fn split<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.checked_call(call)?;
    let group = checker.types.union(Type::STRING, Type::NULL);
    let groups = captures(checker, call).unwrap_or_else(|| checker.list_of(checker.ready(Value::of(group))));
    let items = [Value::of(Type::STRING), groups]
        .map(|value| Item::from(checker.ready(value.made_at(Some(call.site.place())))));
    Some(checker.list(items, false))
}

/// The list of groups that one match of the call's pattern gives.
fn captures<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let pattern = call.argument(checker, 0, Type::STRING)?;
    let groups = match pattern.as_str() {
        Some(pattern) => groups(pattern)?,
        None if let Some(patterns) = checker.strings(pattern).filter(|_| call.site.cx.is_sound()) => {
            common_groups(&patterns)?
        }
        None => {
            let (expr, cx) = call.args[0].expr().filter(|_| call.site.cx.is_sound())?;
            let written = groups(&written_pattern(checker, expr, cx, PIECES)).filter(|it| !it.is_empty())?;
            checker.unchecked(Gap::Pattern, call.site_of(0));
            written
        }
    };
    let text_or_null = checker.types.union(Type::STRING, Type::NULL);
    let group =
        |is_optional| Item::from(checker.ready(Value::of(if is_optional { text_or_null } else { Type::STRING })));
    Some(checker.list(groups.into_iter().map(group), true))
}

/// The [`groups`] of any one of `patterns`. `None` unless they all have equally many.
fn common_groups(patterns: &[&str]) -> Option<Vec<bool>> {
    let (first, others) = patterns.split_first()?;
    others.iter().try_fold(groups(first)?, |common, pattern| {
        let own = groups(pattern).filter(|own| own.len() == common.len())?;
        Some(common.into_iter().zip(own).map(|(left, right)| left || right).collect())
    })
}

/// How deep a pattern is followed into the pieces that it is joined from.
const PIECES: u8 = 8;

/// The pattern that `expr` builds, with a plain letter for each piece that is not known.
fn written_pattern<'a>(checker: &mut Checker<'a>, expr: ExprId, cx: Context<'a>, depth: u8) -> String {
    let pieces = match &cx.file()[expr] {
        _ if depth == 0 || !checker.affords(1) => Vec::new(),
        Expr::Str(text) => return text.to_string(),
        Expr::Interpolate(parts) => parts.iter().map(|&part| (part, cx)).collect(),
        Expr::Binary { op: BinaryOp::Add, left, right } => vec![(*left, cx), (*right, cx)],
        Expr::Var { up, slot } => Vec::from_iter(cx.scope.variable(*up, *slot).and_then(Thunk::expr)),
        _ => Vec::new(),
    };
    if pieces.is_empty() {
        return "x".to_owned();
    }
    pieces.into_iter().map(|(piece, cx)| written_pattern(checker, piece, cx, depth - 1)).collect()
}

/// For each group of a POSIX extended regular expression, whether a match may leave it out.
/// `None` if the parentheses do not balance.
fn groups(pattern: &str) -> Option<Vec<bool>> {
    let mut optional = Vec::new();
    // For the whole pattern and each open group: its first inner group, and whether it has a `|`.
    let mut open = vec![(0, false)];
    let mut rest = pattern;
    while let Some(character) = rest.chars().next() {
        rest = &rest[character.len_utf8()..];
        match character {
            '\\' => rest = &rest[rest.chars().next()?.len_utf8()..],
            '[' => rest = after_bracket(rest)?,
            '|' => open.last_mut()?.1 = true,
            '(' => {
                optional.push(false);
                open.push((optional.len(), false));
            }
            ')' => {
                let (inner, has_choice) = open.pop()?;
                let itself = inner.checked_sub(1)?;
                if rest.starts_with(['?', '*', '{']) {
                    optional[itself..].fill(true);
                } else if has_choice {
                    optional[inner..].fill(true);
                }
            }
            _ => {}
        }
    }
    let [(_, has_choice)] = open[..] else { return None };
    Some(optional.into_iter().map(|is_optional| is_optional || has_choice).collect())
}

/// What follows a bracket expression, given what follows its `[`.
fn after_bracket(inside: &str) -> Option<&str> {
    let inside = inside.strip_prefix('^').unwrap_or(inside);
    let mut rest = inside.strip_prefix(']').unwrap_or(inside);
    loop {
        let (before, after) = rest.split_once(']')?;
        if !(before.ends_with(':') && before.contains("[:")) {
            return Some(after);
        }
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::groups;

    #[test]
    fn groups_are_counted_and_told_apart() {
        assert_eq!(groups("([a-z(]+)-\\((x)?"), Some(vec![false, true]));
        assert_eq!(groups("((a)|b)([[:alpha:])])"), Some(vec![false, true, false]));
        assert_eq!(groups("(a)|(b)"), Some(vec![true, true]));
        assert_eq!(groups("(a"), None);
    }
}
