//! Builtins that read files and the environment.

use nix_derivation::{HashAlgorithm, hash_bytes};

use super::Primitive;
use crate::eval::files::{Located, as_path};
use crate::eval::store::{Copying, hash};
use crate::eval::{Cause, Entry, Eval, Evaluator, Fault, Pos, Reason, Str, Thunk, Value};
use crate::sources::files::FileKind;

pub(super) const ALL: &[Primitive] = &[
    ("filterSource", 2, |ev, args, at| {
        let (path, filter) = (ev.coerced_path(args[1], at)?, ev.force_function(args[0], at)?);
        ev.add_source(Copying { filter: Some(filter), ..Copying::plain(path) }, at).map(Value::Str)
    }),
    ("findFile", 2, |ev, args, at| {
        let (entries, name) = (ev.force_whole_list(args[0], at)?, ev.force_plain_string(args[1], at)?);
        ev.find_file(entries, name, at)
    }),
    ("getEnv", 1, get_env),
    ("hashFile", 2, |ev, args, at| {
        let algorithm = ev.force_plain_string(args[0], at).and_then(|name| ev.parse_algorithm(name, at))?;
        let content = ev.coerced_path(args[1], at).and_then(|path| ev.read_bytes(path, at))?;
        Ok(ev.string(hash::base16(&hash_bytes(algorithm, ev.bytes(content)))).into())
    }),
    ("import", 1, |ev, args, at| ev.coerced_path(args[0], at).and_then(|path| ev.import(path, at))),
    ("path", 1, path),
    ("pathExists", 1, path_exists),
    ("readDir", 1, read_dir),
    ("readFile", 1, read_file),
    ("readFileType", 1, |ev, args, at| {
        let (_, kind) = ev.coerced_path(args[0], at).and_then(|path| ev.existing(path, at))?;
        Ok(ev.symbol(kind.name()).0.into())
    }),
    ("scopedImport", 2, |ev, args, at| {
        let (scope, path) = (ev.force_whole_set(args[0], at)?, ev.coerced_path(args[1], at)?);
        ev.scoped_import(scope, path, at)
    }),
    ("toPath", 1, |ev, args, at| ev.coerced_path(args[0], at).map(Value::Str)),
];

fn get_env(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let name = ev.force_plain_string(args[0], at)?;
    if ev.world.is_pure {
        return Ok(Str::EMPTY.into());
    }
    let Some(value) = ev.world.rules.variable(as_path(ev.bytes(name)).as_os_str()) else {
        ev.environment_reads.push(at);
        return Ok(Str::EMPTY.into());
    };
    Ok(ev.string(value.as_encoded_bytes()).into())
}

fn path(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (given, name) = (ev.force_whole_set(args[0], at)?, ev.symbol("path"));
    let mut request = Copying::plain(ev.required(given, name, at).and_then(|path| ev.coerced_path(path, at))?);
    for Entry { name, value, .. } in ev.entries(given).into_owned() {
        match ev.bytes(name.0) {
            b"path" => {}
            b"name" => {
                request.name = Some(ev.force_plain_string(value, at)?).filter(|&name| !ev.bytes(name).is_empty())
            }
            b"filter" => request.filter = Some(ev.force_function(value, at)?),
            b"recursive" => request.is_recursive = ev.force_bool(value, at)?,
            b"sha256" => {
                let text = ev.force_plain_string(value, at)?;
                request.expected = Some(ev.parse_hash(text, Some(HashAlgorithm::Sha256), at)?);
            }
            _ => return Err(ev.invalid(at, format!("`builtins.path` takes no `{}`", ev.shown(name.0)))),
        }
    }
    ev.add_source(request, at).map(Value::Str)
}

fn path_exists(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let written = ev.force(args[0])?.as_str();
    let wants_folder = written.is_some_and(|text| ev.bytes(text).ends_with(b"/") || ev.bytes(text).ends_with(b"/."));
    let path = ev.coerced_path(args[0], at)?;
    let found = ev.kind(path, at).and_then(|kind| match kind {
        Some(FileKind::Symlink) if wants_folder => Ok(ev.followed(path, at)?.2 == FileKind::Directory),
        kind => Ok(kind.is_some_and(|kind| !wants_folder || kind == FileKind::Directory)),
    });
    found.map(Value::Bool).or_else(|stop| match &ev.why(stop).reason {
        Reason::Failed(Fault::Impure(_) | Fault::MissingFile(_)) => Ok(false.into()),
        // Upstream code looks for the user's own settings, such as nixpkgs' overlays, which are no part of a project.
        Reason::Unknown(Cause::Machine(_)) if !ev.is_own(at) && !ev.is_own(ev.pos(args[0])) => Ok(false.into()),
        _ => Err(stop),
    })
}

fn read_dir(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let path = ev.coerced_path(args[0], at)?;
    let key = ev.intern(path);
    if let Some(&known) = ev.imports.listings.get(&key) {
        return Ok(known.into());
    }
    let (_, Located::Disk(tree), FileKind::Directory) = ev.followed(path, at)? else {
        return Err(ev.invalid(at, format!("`{}` is no folder, so it cannot be listed", ev.shown_path(path))));
    };
    let mut entries = Vec::new();
    for (name, kind) in ev.entries_on_disk(&tree, &tree.root, at)? {
        let (name, kind) = (ev.symbol(name), ev.symbol(kind.name()));
        entries.push(Entry::new(name, ev.name_thunk(kind)));
    }
    let listing = ev.set(entries, None);
    ev.imports.listings.insert(key, listing);
    Ok(listing.into())
}

fn read_file(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let text = ev.coerced_path(args[0], at).and_then(|path| {
        let text = ev.read_bytes(path, at)?;
        match memchr::memchr(0, ev.bytes(text)) {
            Some(_) => Err(ev.malformed(
                text,
                at,
                format!("`{}` has a NUL byte, which no string can hold", ev.shown_path(path)),
            )),
            None => Ok(text),
        }
    });
    Ok(ev.pass(text)?.map_or_else(Value::Text, Value::Str))
}
