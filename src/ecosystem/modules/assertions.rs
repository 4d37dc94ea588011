//! A module's `assertions` are guards: a configuration that breaks one is never built.

use super::definitions::unwrap;
use super::last_name;
use super::reader::sure_part;
use super::reads::Asserted;
use crate::check::{Checker, Closure, Context, Facts, Shape, Test, Thunk, Value};
use crate::ir::{Expr, ExprId, File, Set};
use crate::types::Type;

/// Properties and unions within each other that are looked through.
const DEPTH: u8 = 8;

/// What holds once the assertions of the module do. The conditions under which an assertion is
/// made are left out, since the code that relies on it may be forced from anywhere beneath them.
pub fn facts<'a>(checker: &mut Checker<'a>, module: &'a Closure<'a>, asserted: &Asserted<'a>) -> Facts<'a> {
    let mut facts = module.cx.facts;
    let asserts = |expr: &Expr| matches!(expr, Expr::Set(set) if set.field("assertions").is_some());
    if !module.cx.file().exprs.iter().any(asserts) {
        return facts;
    }
    let muted = checker.arena.alloc(Closure { cx: module.cx.muted(checker.arena), ..*module });
    let body = checker.speculate(|checker| checker.enter(muted, None));
    let config = sure_part(checker, body, "config").unwrap_or(body);
    asserted.is_recording.set(true);
    for definitions in leaves(checker, config) {
        let lists = checker.field(definitions, "assertions");
        for list in leaves(checker, lists) {
            for item in checker.items(list) {
                let entries = checker.peek(item.thunk);
                for entry in leaves(checker, entries) {
                    let condition = checker.lookup(entry, "assertion").field;
                    facts = condition.and_then(|condition| assume(checker, condition, facts)).unwrap_or(facts);
                }
            }
        }
    }
    asserted.is_recording.set(false);
    facts
}

/// Whether an assertion in `file` compares an option called `name` with null.
pub fn rule_on_null(file: &File, name: &str) -> bool {
    let conditions =
        file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { set.field("assertion") } else { None });
    compares_with_null(file, conditions.map(|condition| condition.value).collect(), name)
}

/// Whether the predicate of a filter in `file` compares an option called `name` with null.
pub fn filters_on_null(file: &File, name: &str) -> bool {
    let predicates = file.exprs.iter().filter_map(|expr| match expr {
        Expr::Apply { function, args } if last_name(file, *function)?.starts_with("filter") => args.first().copied(),
        _ => None,
    });
    compares_with_null(file, predicates.collect(), name)
}

fn compares_with_null(file: &File, mut pending: Vec<ExprId>, name: &str) -> bool {
    while let Some(expr) = pending.pop() {
        match &file[expr] {
            &Expr::Binary { left, right, .. }
                if matches!((&file[left], &file[right]), (Expr::Select { .. }, Expr::Null))
                    && last_name(file, left) == Some(name) =>
            {
                return true;
            }
            other => other.for_each_child(|child| pending.push(child)),
        }
    }
    false
}

/// The module's `body`, with each of its parts typed under `facts`.
pub fn relying_on<'a>(checker: &mut Checker<'a>, facts: Facts<'a>, body: Value<'a>) -> Value<'a> {
    if facts.is_empty() || !matches!(body.shape, Shape::Set(_)) {
        return body;
    }
    let mut listing = checker.listing(body);
    for entry in &mut listing.entries {
        if let Some(site) = entry.thunk.site() {
            entry.thunk = checker.deferred(entry.thunk, site.cx.knowing(facts));
        }
    }
    checker.table(listing)
}

// In `{ assertion = a; message = m; }`, `m` is forced only where `a` fails. Neither may rely on the
// facts that the assertions establish.
pub fn entry<'a>(checker: &mut Checker<'a>, set: &'a Set, asserted: Facts<'a>, cx: Context<'a>) -> Option<Value<'a>> {
    let ([assertion, message], []) = (&set.fields[..], &set.computed[..]) else { return None };
    if assertion.name != "assertion" || message.name != "message" {
        return None;
    }
    let own = cx.facts.extends(asserted).then(|| checker.transplant(cx.facts, asserted, Facts::NONE));
    let cx = cx.knowing(own.flatten().unwrap_or(cx.facts));
    let condition = checker.thunk(assertion.value, cx);
    let text = checker.lazy_at(Some(cx.site(message.value).place()), move |checker| {
        // Outside modules, an entry of this shape may hold a predicate or an option.
        let value = checker.peek(condition);
        let value = if checker.may_be(value, Type::BOOL) { value } else { Value::UNKNOWN };
        let outcomes = checker.split(condition, value, cx.facts);
        outcomes.negated().then(cx).map_or(Value::UNKNOWN, |cx| checker.infer(message.value, cx))
    });
    if cx.is_home() {
        checker.escape(text);
    }
    Some(checker.record([("assertion", condition), ("message", text)]))
}

fn assume<'a>(checker: &mut Checker<'a>, condition: &'a Thunk<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
    let (value, guards) = (checker.peek(condition), condition.site()?.cx.facts);
    let holding = checker.assume(condition, value, Test::Is(Type::TRUE), guards)?;
    checker.transplant(holding, guards, facts)
}

/// The values inside unions, `mkIf` and `mkMerge`.
pub fn leaves<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Vec<Value<'a>> {
    leaves_to(checker, value, DEPTH)
}

fn leaves_to<'a>(checker: &mut Checker<'a>, value: Value<'a>, depth: u8) -> Vec<Value<'a>> {
    let inner: Vec<_> = match value.shape {
        _ if depth == 0 => Vec::new(),
        Shape::Either(either) => either.members.iter().map(|member| member.value).collect(),
        _ if let Some(contents) = unwrap(checker, value) => {
            contents.iter().map(|item| checker.peek(item.thunk)).collect()
        }
        _ => return vec![value],
    };
    inner.into_iter().flat_map(|value| leaves_to(checker, value, depth - 1)).collect()
}
