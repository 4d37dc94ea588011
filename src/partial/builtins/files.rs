//! Builtins that reach outside the program.

use std::path::PathBuf;
use std::sync::Arc;

use super::Run;
use crate::partial::{Cause, Entry, Eval, Evaluator, FaultKind, Known, Pos, Set, Str, Thunk, Value};
use crate::sources::files::FileKind;
use crate::sources::{Request, Scalar};

pub(super) const ALL: &[(&str, usize, Run)] = &[
    ("fetchGit", 1, fetch_tree),
    ("fetchTarball", 1, |ev, args, at| {
        fetched(ev, "tarball", args[0], at).map(|path| Value::string(path.to_string_lossy()))
    }),
    ("fetchTree", 1, fetch_tree),
    ("filterSource", 2, |ev, args, at| copied(ev, args[1], at)),
    ("getEnv", 1, |ev, _, at| Ok(if ev.is_own(at) { Value::Text } else { Value::string("") })),
    ("import", 1, |ev, args, at| ev.readable(args[0], at).and_then(|path| ev.import(&path, ev.blame(args[0], at)))),
    ("path", 1, |ev, args, at| {
        let path = ev.force_set(args[0], at)?.get("path").ok_or(Cause::Unsupported.at(at))?;
        copied(ev, path, at)
    }),
    ("pathExists", 1, path_exists),
    ("readDir", 1, read_dir),
    ("readFile", 1, read_file),
    ("readFileType", 1, |ev, args, at| {
        let path = ev.readable(args[0], at)?;
        ev.files.kind(&path).map(kind_name).ok_or_else(|| ev.unread(&path, ev.blame(args[0], at)))
    }),
];

fn kind_name(kind: FileKind) -> Value {
    Value::string(kind.name())
}

/// The source stands for its copy in the store, whatever the filter leaves out.
fn copied(ev: &mut Evaluator, path: Thunk, at: Pos) -> Eval {
    Ok(ev.readable(path, at).known()?.map_or(Value::Text, |path| Value::string(path.to_string_lossy())))
}

/// The folder that a download has gone to. Its `kind` is what the fetcher implies.
fn fetched(ev: &mut Evaluator, kind: &str, arg: Thunk, at: Pos) -> Eval<PathBuf> {
    let given = ev.force(arg)?;
    let mut request = Request::of([("type", kind)].into_iter().chain(given.as_str().map(|url| ("url", url))));
    for name in ["type", "url", "owner", "repo", "host", "rev", "ref", "name", "sha256", "narHash", "submodules"] {
        let scalar = match given.as_set().and_then(|set| set.get(name)).map(|value| ev.force(value)).transpose()? {
            Some(Value::Bool(truth)) => Some(Scalar::Bool(truth)),
            other => other.and_then(|value| value.as_str().map(|text| Scalar::Str(text.to_owned()))),
        };
        request.0.extend(scalar.map(|scalar| (name.to_owned(), scalar)));
    }
    ev.sources.obtain(&request).map(|found| found.path).ok_or(Cause::Download.at(at).into())
}

fn fetch_tree(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let path = Value::string(fetched(ev, "git", args[0], at)?.to_string_lossy());
    Ok(Set::record([("outPath", ev.ready(path))]).with_gap(Some(Cause::Download.at(at))).into())
}

fn path_exists(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let impurities = ev.trace.impurities.len();
    let path = match ev.readable(args[0], at).known()? {
        Ok(path) => path,
        // Upstream code looks for the user's own settings, such as nixpkgs' overlays, which are no part of a project.
        Err(unknown) if unknown.cause == Cause::Machine && !ev.is_own(unknown.at) => return Ok(Value::Bool(false)),
        Err(unknown) => {
            // Pure evaluation allows the question.
            ev.trace.impurities.truncate(impurities);
            return Err(unknown.into());
        }
    };
    let wants_folder = ev.force(args[0])?.as_str().is_some_and(|text| text.ends_with('/') || text.ends_with("/."));
    match ev.files.resolve(&path).and_then(|path| ev.files.kind(&path)) {
        Some(kind) => Ok(Value::Bool(!wants_folder || kind == FileKind::Directory)),
        None if ev.rules.is_own(&path) && !ev.is_missing(&path) => Err(Cause::Machine.at(at).into()),
        None => Ok(Value::Bool(false)),
    }
}

fn read_dir(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let path = ev.readable(args[0], at)?;
    let known = ev.layers().find_map(|it| it.listings.get(path.as_os_str())).cloned();
    if let Some(known) = known {
        return ev.spend(known.entries.len()).map(|()| Value::Set(known));
    }
    let names = ev.files.list(&path).ok_or_else(|| ev.unread(&path, ev.blame(args[0], at)))?;
    ev.spend(1000 + 100 * names.len())?;
    let listing = Set::of(names.iter().map(|(name, kind)| Entry::new(name, ev.ready(kind_name(*kind)))).collect());
    Ok(Value::Set(Arc::clone(ev.listings.entry(path.into()).or_insert(Arc::new(listing)))))
}

fn read_file(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let Ok(path) = ev.readable(args[0], at).known()? else { return Ok(Value::Text) };
    if ev.is_missing(&path) {
        return Err(FaultKind::MissingFile(path).at(ev.blame(args[0], at)));
    }
    // A file that git-crypt has encrypted may pass for text.
    let Some(text) = ev.files.text(&path).filter(|text| !text.contains('\0')) else { return Ok(Value::Text) };
    ev.spend(100 + text.len() / 64)?;
    Ok(Value::Str(Str { text: text.into(), is_private: true }))
}
