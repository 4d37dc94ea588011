//! A module's `assertions` are guards: a configuration that breaks one is never built.

use super::definitions::unwrap;
use super::reader::sure_part;
use super::reads::Asserted;
use crate::check::{Checker, Closure, Facts, Shape, Test, Thunk, Value};
use crate::types::Type;

/// Properties and unions within each other that are looked through.
const DEPTH: u8 = 8;

/// What holds once the assertions of the module do. The conditions under which an assertion is
/// made are left out, since the code that relies on it may be forced from anywhere beneath them.
pub fn facts<'a>(checker: &mut Checker<'a>, module: &'a Closure<'a>, asserted: &Asserted<'a>) -> Facts<'a> {
    let mut facts = module.cx.facts;
    if !module.cx.file().source.text.contains("assertions") {
        return facts;
    }
    let muted = checker.arena.alloc(Closure { cx: module.cx.muted(checker.arena), ..*module });
    let body = checker.speculate(|checker| checker.enter(muted, None));
    let config = sure_part(checker, body, "config").unwrap_or(body);
    asserted.is_recording.set(true);
    for definitions in leaves(checker, config, DEPTH) {
        let lists = checker.field(definitions, "assertions");
        for list in leaves(checker, lists, DEPTH) {
            for item in checker.items(list) {
                let entries = checker.peek(item.thunk);
                for entry in leaves(checker, entries, DEPTH) {
                    let condition = checker.lookup(entry, "assertion").field;
                    facts = condition.and_then(|condition| assume(checker, condition, facts)).unwrap_or(facts);
                }
            }
        }
    }
    asserted.is_recording.set(false);
    facts
}

fn assume<'a>(checker: &mut Checker<'a>, condition: &'a Thunk<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
    let (value, guards) = (checker.peek(condition), condition.site()?.cx.facts);
    let holding = checker.assume(condition, value, Test::Is(Type::TRUE), guards)?;
    checker.transplant(holding, guards, facts)
}

/// The values inside unions, `mkIf` and `mkMerge`.
fn leaves<'a>(checker: &mut Checker<'a>, value: Value<'a>, depth: u8) -> Vec<Value<'a>> {
    let inner: Vec<_> = match value.shape {
        _ if depth == 0 => Vec::new(),
        Shape::Either(either) => either.members.iter().map(|member| member.value).collect(),
        _ if let Some(contents) = unwrap(checker, value) => {
            contents.iter().map(|item| checker.peek(item.thunk)).collect()
        }
        _ => return vec![value],
    };
    inner.into_iter().flat_map(|value| leaves(checker, value, depth - 1)).collect()
}
