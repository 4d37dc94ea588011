//! Builtins on strings, versions and hashes.

use std::cmp::Ordering;

use base64::Engine;
use nix_derivation::{hash_bytes, nixbase32};

use super::Primitive;
use crate::eval::files::base_name;
use crate::eval::store::{Context, hash};
use crate::eval::string::{Pieces, Privacy};
use crate::eval::{Coercion, Eval, Evaluator, Pos, Str, Thunk, Value};

pub(super) const ALL: &[Primitive] = &[
    ("baseNameOf", 1, |ev, args, at| {
        let path = ev.coerced(args[0], Coercion::Plain, at)?;
        let name = base_name(ev.bytes(path));
        ev.allocate::<u8>(name.len()).map(|()| ev.substring(path, name, ev.context(path)).into())
    }),
    ("compareVersions", 2, |ev, args, at| {
        let (left, right) = (ev.force_plain_string(args[0], at)?, ev.force_plain_string(args[1], at)?);
        ev.spend((ev.bytes(left).len() + ev.bytes(right).len()) / 4)?;
        Ok(ev.int(compare_versions(ev.bytes(left), ev.bytes(right)) as i64))
    }),
    ("concatStringsSep", 2, concat_strings_sep),
    ("convertHash", 1, convert_hash),
    ("dirOf", 1, dir_of),
    ("hashString", 2, |ev, args, at| {
        let algorithm = ev.force_plain_string(args[0], at).and_then(|name| ev.parse_algorithm(name, at))?;
        let text = ev.force_string(args[1], at)?;
        ev.spend(ev.bytes(text).len() / 8)?;
        Ok(ev.string(hash::base16(&hash_bytes(algorithm, ev.bytes(text)))).into())
    }),
    ("parseDrvName", 1, parse_drv_name),
    ("replaceStrings", 3, replace_strings),
    ("splitVersion", 1, |ev, args, at| {
        let version = ev.force_plain_string(args[0], at)?;
        ev.allocate::<Value>(ev.bytes(version).len())?;
        let ranges: Vec<_> = components(ev.bytes(version)).collect();
        let parts: Vec<_> =
            ranges.into_iter().map(|range| ev.substring(version, range, Context::NONE).into()).collect();
        ev.list_of_values(parts).map(Value::List)
    }),
    ("stringLength", 1, |ev, args, at| {
        ev.coerced(args[0], Coercion::Copy, at).map(|text| ev.int(ev.bytes(text).len() as i64))
    }),
    ("substring", 3, substring),
    ("toString", 1, |ev, args, at| ev.force(args[0]).and_then(|value| ev.coerce(value, Coercion::Anything, at))),
];

fn concat_strings_sep(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (separator, list) = (ev.force_string(args[0], at)?, ev.force_list(args[1], at)?);
    let (mut pieces, places) = (Pieces { gap: ev.list_gap(list), ..Pieces::default() }, ev.places(list));
    ev.spend(places.len())?;
    // The separator's context counts even if it stands nowhere.
    if places.len() < 2 && ev.context(separator) != Context::NONE {
        pieces.parts.push(ev.substring(separator, 0..0, ev.context(separator)));
    }
    for place in places.clone() {
        if place > places.start {
            pieces.parts.push(separator);
        }
        let item = ev.force(ev.item(place));
        ev.add_piece(item, Coercion::Copy, &mut pieces, at)?;
    }
    ev.finish(pieces)
}

fn dir_of(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let path = ev.coerced(args[0], Coercion::Plain, at)?;
    let slash = memchr::memrchr(b'/', ev.bytes(path));
    ev.allocate::<u8>(ev.bytes(path).len() - slash.unwrap_or(0))?;
    let folder = match slash {
        Some(slash) => ev.substring(path, 0..slash.max(1), ev.context(path)),
        None => ev.string_with(b".", ev.context(path), Privacy::Public),
    };
    Ok(if let Value::Path(_) = ev.force(args[0])? { Value::Path(folder) } else { folder.into() })
}

fn substring(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let start = ev.force_int(args[0], at)?;
    let start = usize::try_from(start).map_err(|_| ev.invalid(at, format!("a substring cannot start at {start}")))?;
    let length = usize::try_from(ev.force_int(args[1], at)?).unwrap_or(usize::MAX);
    let text = ev.coerced(args[2], Coercion::Copy, at)?;
    let end = ev.bytes(text).len();
    Ok(ev.substring(text, start.min(end)..start.saturating_add(length).min(end), ev.context(text)).into())
}

fn replace_strings(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (from, to) = (ev.force_whole_list(args[0], at)?, ev.force_whole_list(args[1], at)?);
    if ev.places(from).len() != ev.places(to).len() {
        return Err(ev.invalid(at, "the two lists of `replaceStrings` have different lengths"));
    }
    let (mut patterns, mut may_start) = (smallvec::SmallVec::<[Str; 8]>::new(), [false; 256]);
    for place in ev.places(from) {
        let pattern = ev.force_string(ev.item(place), at)?;
        match ev.bytes(pattern).first() {
            Some(&first) => may_start[usize::from(first)] = true,
            None => may_start.fill(true),
        }
        patterns.push(pattern);
    }
    let text = match ev.force(args[2])? {
        unknown @ Value::Text(_) => return Ok(unknown),
        other => ev.string_of(other, at)?,
    };
    let (mut out, mut contexts, mut privacy) = (Vec::new(), vec![ev.context(text)], ev.privacy(text));
    let (length, mut copied, mut next) = (ev.bytes(text).len(), 0, 0);
    ev.spend(patterns.len() + length / 16)?;
    while next <= length {
        next += ev.bytes(text)[next..].iter().take_while(|&&byte| !may_start[usize::from(byte)]).count();
        ev.spend(1 + patterns.len() / 4)?;
        let Some(index) = patterns.iter().position(|&pattern| ev.bytes(text)[next..].starts_with(ev.bytes(pattern)))
        else {
            next += 1;
            continue;
        };
        let replacement = ev.force_string(ev.items(to)[index], at)?;
        ev.require_room::<u8>(out.len())?;
        out.extend_from_slice(&ev.bytes(text)[copied..next]);
        out.extend_from_slice(ev.bytes(replacement));
        contexts.push(ev.context(replacement));
        privacy = if ev.privacy(replacement) == Privacy::Public { privacy } else { Privacy::Private };
        copied = next + ev.bytes(patterns[index]).len();
        next = copied.max(next + 1);
    }
    if contexts.len() == 1 {
        return Ok(text.into());
    }
    out.extend_from_slice(&ev.bytes(text)[copied..]);
    let context = ev.unite(&contexts);
    ev.new_string(&out, context, privacy.scrambled()).map(Value::Str)
}

/// The name ends at the first dash that no letter follows.
fn parse_drv_name(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let whole = ev.force_plain_string(args[0], at)?;
    let (text, length) = (ev.bytes(whole), ev.bytes(whole).len());
    let dash = text.windows(2).position(|pair| pair[0] == b'-' && !pair[1].is_ascii_alphabetic()).unwrap_or(length);
    ev.allocate::<u8>(length)?;
    let [name, version] =
        [0..dash, length.min(dash + 1)..length].map(|range| ev.substring(whole, range, Context::NONE).into());
    Ok(ev.record_of([("name", name), ("version", version)]).into())
}

/// Runs of digits, and runs of other bytes. Dots and dashes only stand between them.
fn components(version: &[u8]) -> impl Iterator<Item = std::ops::Range<usize>> {
    let kind = |byte: &u8| (!b".-".contains(byte)).then(|| byte.is_ascii_digit());
    let runs = version.chunk_by(move |left, right| kind(left) == kind(right));
    let ranges = runs.scan(0, |end, run| Some(std::mem::replace(end, *end + run.len())..*end));
    ranges.filter(move |range| kind(&version[range.start]).is_some())
}

/// `pre` comes before all else, and other words before numbers.
fn compare_versions(left: &[u8], right: &[u8]) -> Ordering {
    fn rank(component: &[u8]) -> (bool, Option<i32>, &[u8]) {
        let number = std::str::from_utf8(component).ok().and_then(|digits| digits.parse().ok());
        (component != b"pre", number, if number.is_some() { &[] } else { component })
    }
    let (mut first, mut second) =
        (components(left).map(|range| &left[range]), components(right).map(|range| &right[range]));
    let pairs = std::iter::from_fn(|| Some((first.next(), second.next())).filter(|pair| *pair != (None, None)));
    let mut orders = pairs.map(|(left, right)| rank(left.unwrap_or_default()).cmp(&rank(right.unwrap_or_default())));
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

fn convert_hash(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let request = ev.force_whole_set(args[0], at)?;
    let text = |ev: &mut Evaluator, name: &str| {
        let name = ev.symbol(name);
        ev.required(request, name, at).and_then(|text| ev.force_plain_string(text, at))
    };
    let (given, format) = (text(ev, "hash")?, text(ev, "toHashFormat")?);
    let algorithm = ev
        .named(request, "hashAlgo")
        .map(|_| text(ev, "hashAlgo").and_then(|name| ev.parse_algorithm(name, at)))
        .transpose()?;
    let hash = ev.parse_hash(given, algorithm, at)?;
    let converted = match ev.bytes(format) {
        b"base16" => hash::base16(&hash),
        b"nix32" | b"base32" => nixbase32::encode(hash.digest_as_bytes()),
        b"base64" => base64::engine::general_purpose::STANDARD.encode(hash.digest_as_bytes()),
        b"sri" => hash.to_sri_string(),
        _ => return Err(ev.invalid(at, format!("`{}` is no format of a hash", ev.shown(format)))),
    };
    Ok(ev.string_with(converted.as_bytes(), Context::NONE, ev.privacy(given).scrambled()).into())
}
