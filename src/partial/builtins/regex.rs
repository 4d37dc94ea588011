//! `match` and `split`.

use regex_automata::meta::Regex;
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use rustc_hash::FxHashMap;

use super::Run;
use super::strings::string;
use crate::partial::{Cause, Eval, Evaluator, Pos, Str, Thunk, Value};

pub(super) const ALL: &[(&str, usize, Run)] = &[("match", 2, whole_match), ("split", 2, split)];

/// Compiled patterns; `None` for one that the engine refuses.
#[derive(Default)]
pub(in crate::partial) struct Regexes(FxHashMap<String, Option<std::sync::Arc<Regex>>>);

fn compiled(ev: &mut Evaluator, pattern: Thunk, is_whole: bool, at: Pos) -> Eval<std::sync::Arc<Regex>> {
    let pattern = translate(&string(ev, pattern, at)?.text).ok_or(Cause::Unsupported.at(at))?;
    let pattern = if is_whole { format!("^(?:{pattern})$") } else { pattern };
    if let Some(known) = ev.layers().find_map(|it| it.regexes.0.get(&pattern)) {
        return known.clone().ok_or(Cause::Unsupported.at(at).into());
    }
    ev.spend(1000)?;
    let regex = ev.regexes.0.entry(pattern).or_insert_with_key(|pattern| {
        let syntax = syntax::Config::new().unicode(false).utf8(false).dot_matches_new_line(true);
        // Most patterns are used a few times on short texts, so the quick engines would not pay.
        let engines = Regex::config().utf8_empty(false).hybrid(false).onepass(false).auto_prefilter(false);
        Regex::builder().syntax(syntax).configure(engines).build(pattern).ok().map(Into::into)
    });
    regex.clone().ok_or(Cause::Unsupported.at(at).into())
}

/// From POSIX's extended syntax, where a backslash in brackets stands for itself and none makes a class.
fn translate(pattern: &str) -> Option<String> {
    let mut out = String::new();
    let literal = |out: &mut String, c: char| {
        out.extend((c.is_ascii_punctuation() && !"<>".contains(c)).then_some('\\'));
        out.push(c);
    };
    let mut chars = pattern.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => literal(&mut out, chars.next().filter(|c| !c.is_alphanumeric())?),
            '[' => {
                out.push('[');
                out.extend(chars.next_if_eq(&'^'));
                chars.next_if_eq(&']').into_iter().for_each(|c| literal(&mut out, c));
                while let Some(c) = chars.next().filter(|&c| c != ']') {
                    match c {
                        '[' if chars.peek() == Some(&':') => {
                            out.push('[');
                            out.extend(chars.by_ref().take_while(|&c| c != ']').chain([']']));
                        }
                        '-' if !out.ends_with('[') && chars.peek() != Some(&']') => out.push('-'),
                        _ => literal(&mut out, c),
                    }
                }
                out.push(']');
            }
            _ => out.push(c),
        }
    }
    Some(out)
}

fn part(whole: &Str, range: std::ops::Range<usize>) -> Value {
    whole.text.get(range).map_or(Value::Text, |text| whole.part(text))
}

fn groups(ev: &mut Evaluator, whole: &Str, found: &Captures) -> Value {
    let group = |span: Option<regex_automata::Span>| ev.ready(span.map_or(Value::Null, |it| part(whole, it.range())));
    Value::list(found.iter().skip(1).map(group).collect())
}

fn whole_match(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (whole, regex) = (string(ev, args[1], at)?, compiled(ev, args[0], true, at)?);
    ev.spend(whole.text.len() / 4)?;
    let mut found = regex.create_captures();
    regex.captures(&*whole.text, &mut found);
    Ok(if found.is_match() { groups(ev, &whole, &found) } else { Value::Null })
}

fn split(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (whole, regex) = (string(ev, args[1], at)?, compiled(ev, args[0], false, at)?);
    ev.spend(whole.text.len() / 4)?;
    let (mut items, mut start) = (Vec::new(), 0);
    for found in regex.captures_iter(&*whole.text) {
        let Some(range) = found.get_match().map(|it| it.range()) else { break };
        ev.spend(8)?;
        let pair = [part(&whole, start..range.start), groups(ev, &whole, &found)];
        items.extend(pair.map(|it| ev.ready(it)));
        start = range.end;
    }
    items.push(ev.ready(part(&whole, start..whole.text.len())));
    Ok(Value::list(items))
}
