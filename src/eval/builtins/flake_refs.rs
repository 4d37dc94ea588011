//! Flake references, as URLs and as sets.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Primitive;
use crate::eval::{Coercion, Eval, Evaluator, Pos, Set, Thunk, Value};
use crate::sources::{Request, Scalar};

type Attributes = BTreeMap<String, Scalar>;

pub(super) const ALL: &[Primitive] = &[
    ("flakeRefToString", 1, |ev, args, at| {
        let attributes = ev.force_whole_set(args[0], at).and_then(|set| attributes(ev, set, at))?;
        let url = to_url(attributes).ok_or_else(|| ev.invalid(at, "the set is no flake reference"))?;
        Ok(ev.string(url).into())
    }),
    ("parseFlakeRef", 1, |ev, args, at| {
        let attributes = parsed(ev, args[0], at)?;
        let fields: Vec<_> = attributes.iter().map(|(name, scalar)| (name.as_str(), ev.scalar(scalar))).collect();
        Ok(ev.record_of(fields).into())
    }),
];

const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b':')
    .remove(b'@')
    .remove(b'/')
    .remove(b'?');

/// The fields of a set that describes a source.
pub(super) fn attributes(ev: &mut Evaluator, set: Set, at: Pos) -> Eval<Attributes> {
    ev.set_gap(set).map_or(Ok(()), Err)?;
    let mut all = Attributes::new();
    for entry in ev.alphabetical(set) {
        let scalar = match ev.force(entry.value)? {
            Value::Bool(truth) => Scalar::Bool(truth),
            Value::Int(number) if ev.int_value(number) >= 0 => Scalar::Int(ev.int_value(number)),
            Value::Str(_) | Value::Text(_) | Value::Path(_) | Value::Set(_) => {
                let text = ev.coerced(entry.value, Coercion::Plain, at)?;
                Scalar::Str(ev.text(text).into_owned())
            }
            Value::List(_) if ev.bytes(entry.name.0) == b"publicKeys" => continue,
            other => return Err(ev.mismatch(other, "a string, a Boolean or an integer that is not negative", at)),
        };
        all.insert(ev.text(entry.name.0).into_owned(), scalar);
    }
    Ok(all)
}

pub(super) fn parsed(ev: &mut Evaluator, url: Thunk, at: Pos) -> Eval<Attributes> {
    let url = ev.coerced(url, Coercion::Plain, at)?;
    from_url(&ev.text(url)).ok_or_else(|| ev.invalid(at, format!("`{}` is no flake reference", ev.shown(url))))
}

fn from_url(url: &str) -> Option<Attributes> {
    let is_path = url.starts_with('/');
    Some(Request::from_url(&if is_path { format!("path:{url}") } else { url.to_owned() }, true)?.0)
}

fn to_url(mut all: Attributes) -> Option<String> {
    let mut take = |name: &str| if let Scalar::Str(text) = all.remove(name)? { Some(text) } else { None };
    let kind = take("type")?;
    let base = match &*kind {
        "github" | "gitlab" | "sourcehut" => {
            let parts = [Some(take("owner")?), Some(take("repo")?), take("ref"), take("rev")];
            format!("{kind}:{}", Vec::from_iter(parts.into_iter().flatten()).join("/"))
        }
        "indirect" => format!(
            "flake:{}",
            Vec::from_iter([Some(take("id")?), take("ref"), take("rev")].into_iter().flatten()).join("/")
        ),
        "path" => format!("path:{}", take("path")?),
        "git" | "hg" => take("url").map(|url| if url.starts_with("git:") { url } else { format!("{kind}+{url}") })?,
        "tarball" | "file" => take("url")?,
        _ => return None,
    };
    if kind != "path" {
        all.retain(|name, value| {
            !["revCount", "lastModified"].contains(&name.as_str()) && *value != Scalar::Bool(false)
        });
    }
    let pair = |(name, value): (String, Scalar)| match value {
        Scalar::Str(text) => format!("{name}={}", utf8_percent_encode(&text, IN_QUERY)),
        Scalar::Int(number) => format!("{name}={number}"),
        Scalar::Bool(truth) => format!("{name}={}", u8::from(truth)),
    };
    let query = Vec::from_iter(all.into_iter().map(pair)).join("&");
    Some(if query.is_empty() { base } else { format!("{base}?{query}") })
}
