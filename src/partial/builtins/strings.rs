//! Builtins on strings.

use std::cmp::Ordering;

use super::Run;
use crate::partial::coerce::{Builder, Coercion};
use crate::partial::{Cause, Eval, Evaluator, FaultKind, Known, Pos, Set, Str, Thunk, Value};

pub(super) const ALL: &[(&str, usize, Run)] = &[
    ("baseNameOf", 1, |ev, args, at| {
        let path = ev.coerced(args[0], Coercion::Plain, at)?;
        let text = path.text.strip_suffix('/').unwrap_or(&path.text);
        Ok(path.part(text.rsplit('/').next().unwrap_or_default()))
    }),
    ("compareVersions", 2, |ev, args, at| {
        Ok(Value::Int(compare_versions(&string(ev, args[0], at)?.text, &string(ev, args[1], at)?.text) as i64))
    }),
    ("concatStringsSep", 2, concat),
    ("dirOf", 1, dir_of),
    ("hasContext", 1, |_, _, at| Err(Cause::Text.at(at).into())),
    ("hashFile", 2, text),
    ("hashString", 2, text),
    ("parseDrvName", 1, parse_name),
    ("placeholder", 1, text),
    ("replaceStrings", 3, |ev, args, at| or_text(replace(ev, args, at))),
    ("splitVersion", 1, |ev, args, at| {
        let version = string(ev, args[0], at)?;
        Ok(Value::list(components(&version.text).map(|it| ev.ready(version.part(it))).collect()))
    }),
    ("stringLength", 1, |ev, args, at| Ok(Value::Int(ev.coerced(args[0], Coercion::Plain, at)?.text.len() as i64))),
    ("substring", 3, |ev, args, at| or_text(substring(ev, args, at))),
    ("toFile", 2, text),
    ("toPath", 1, |ev, args, at| or_text(ev.coerced(args[0], Coercion::Plain, at).map(Value::Str))),
    ("toString", 1, |ev, args, at| or_text(ev.stringify(args[0], at).map(Value::Str))),
    ("toXML", 1, text),
    ("unsafeDiscardOutputDependency", 1, super::last),
    ("unsafeDiscardStringContext", 1, |ev, args, at| or_text(ev.coerced(args[0], Coercion::Plain, at).map(Value::Str))),
];

impl Str {
    /// A string that is made from this one.
    pub(super) fn part(&self, text: &str) -> Value {
        Value::Str(Str { text: text.into(), is_private: self.is_private })
    }
}

fn text(_: &mut Evaluator, _: &[Thunk], _: Pos) -> Eval {
    Ok(Value::Text)
}

/// For a builtin that is sure to give a string.
fn or_text(result: Eval) -> Eval {
    Ok(result.known()?.unwrap_or(Value::Text))
}

pub(super) fn string(ev: &mut Evaluator, thunk: Thunk, at: Pos) -> Eval<Str> {
    match ev.force(thunk)? {
        Value::Str(string) => ev.spend(string.text.len() / 64).map(|()| string),
        Value::Text => Err(Cause::Text.at(at).into()),
        other => Err(ev.mismatch(thunk, &other, "a string", at)),
    }
}

fn concat(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let Ok(list) = ev.force_list(args[1], at).known()? else { return Ok(Value::Text) };
    let mut text = Builder::default();
    for (index, &item) in list.items.iter().enumerate() {
        if index > 0 {
            ev.coerce_thunk(args[0], Coercion::Plain, &mut text, at)?;
        }
        ev.coerce_thunk(item, Coercion::Copy, &mut text, at)?;
    }
    Ok(if list.gap.is_some() { Value::Text } else { text.finish() })
}

fn dir_of(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    if let Value::Path(path) = ev.force(args[0])? {
        return Ok(Value::Path(path.parent().unwrap_or(&path).into()));
    }
    let path = ev.coerced(args[0], Coercion::Plain, at)?;
    Ok(path.part(path.text.rfind('/').map_or(".", |slash| &path.text[..slash.max(1)])))
}

fn substring(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let start = usize::try_from(ev.force_int(args[0], at)?).map_err(|_| FaultKind::Other.at(at))?;
    let length = usize::try_from(ev.force_int(args[1], at)?).unwrap_or(usize::MAX);
    let whole = ev.coerced(args[2], Coercion::Plain, at)?;
    let range = start.min(whole.text.len())..start.saturating_add(length).min(whole.text.len());
    ev.spend(range.len() / 64)?;
    // Nix counts bytes, and may cut a character in two.
    Ok(whole.text.get(range).map_or(Value::Text, |text| whole.part(text)))
}

fn replace(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (from, to, whole) = (ev.force_list(args[0], at)?, ev.force_list(args[1], at)?, string(ev, args[2], at)?);
    if from.all()?.len() != to.all()?.len() {
        return Err(FaultKind::Other.at(at));
    }
    let from = from.items.iter().map(|&it| string(ev, it, at)).collect::<Eval<Vec<_>>>()?;
    ev.spend(whole.text.len() * from.len() / 32)?;
    let (mut text, mut rest) = (Builder::default(), whole.text.as_str());
    text.push_str(&Str { is_private: whole.is_private, ..Str::default() });
    loop {
        let found = from.iter().position(|pattern| rest.starts_with(&*pattern.text));
        if let Some(index) = found {
            text.push_str(&string(ev, to.items[index], at)?);
            rest = &rest[from[index].text.len()..];
        }
        if found.is_none_or(|index| from[index].text.is_empty()) {
            let Some(next) = rest.chars().next() else { return Ok(text.finish()) };
            let (kept, later) = rest.split_at(next.len_utf8());
            text.push(kept);
            rest = later;
        }
    }
}

// The version starts after the first dash that no letter follows.
fn parse_name(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let whole = string(ev, args[0], at)?;
    let mut dashes = whole.text.as_bytes().windows(2);
    let dash = dashes.position(|pair| pair[0] == b'-' && !pair[1].is_ascii_alphabetic());
    let (name, version) = dash.map_or((&*whole.text, ""), |dash| (&whole.text[..dash], &whole.text[dash + 1..]));
    Ok(Set::record([("name", ev.ready(whole.part(name))), ("version", ev.ready(whole.part(version)))]).into())
}

/// The runs of digits, and of other characters, between dots and dashes.
fn components(mut version: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        version = version.trim_start_matches(['.', '-']);
        let is_number = version.chars().next()?.is_ascii_digit();
        let end = version.find(|c: char| c == '.' || c == '-' || c.is_ascii_digit() != is_number);
        let component;
        (component, version) = version.split_at(end.unwrap_or(version.len()));
        Some(component)
    })
}

fn compare_versions(left: &str, right: &str) -> Ordering {
    // `pre` comes before nothing, that before words, and those before numbers.
    fn rank(component: Option<&str>) -> (u8, Option<u64>, &str) {
        match component.unwrap_or_default() {
            "pre" => (0, None, ""),
            text => text.parse().map_or((1, None, text), |number| (2, Some(number), "")),
        }
    }
    let (mut left, mut right) = (components(left), components(right));
    let pairs = std::iter::from_fn(|| Some((left.next(), right.next())).filter(|pair| *pair != (None, None)));
    pairs.map(|(left, right)| rank(left).cmp(&rank(right))).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}
