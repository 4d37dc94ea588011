//! Builtins that download. One with a hash has a known store path, and its content is looked for only when it is read.

use std::path::Path;
use std::sync::Arc;

use nix_derivation::{CAHash, HashAlgorithm, NixHash, hash_bytes};

use super::{Primitive, flake_refs};
use crate::eval::files::Tree;
use crate::eval::flake::Fetched;
use crate::eval::store::{Content, hash};
use crate::eval::{Cause, Coercion, Eval, Evaluator, Fault, Impurity, Pos, Purpose, Symbol, Thunk, Value};
use crate::sources::{Request, Scalar};

pub(super) const ALL: &[Primitive] = &[
    ("fetchGit", 1, |ev, args, at| {
        request(ev, args[0], Some("git"), at).and_then(|request| fetch_git(ev, request, at))
    }),
    ("fetchMercurial", 1, |ev, args, at| {
        request(ev, args[0], Some("hg"), at).and_then(|request| fetch_tree(ev, request, at))
    }),
    ("fetchTarball", 1, fetch_tarball),
    ("fetchTree", 1, |ev, args, at| request(ev, args[0], None, at).and_then(|request| fetch_tree(ev, request, at))),
    ("fetchurl", 1, fetch_url),
    ("getFlake", 1, get_flake),
];

/// A fetcher's argument. `kind` is `None` where the argument names it.
fn request(ev: &mut Evaluator, argument: Thunk, kind: Option<&str>, at: Pos) -> Eval<Request> {
    let mut attributes = match (ev.force(argument)?, kind) {
        (Value::Set(set), _) => flake_refs::attributes(ev, set, at)?,
        (_, Some(_)) => {
            let url = ev.coerced(argument, Coercion::Plain, at)?;
            [("url".to_owned(), Scalar::Str(ev.text(url).into_owned()))].into()
        }
        (_, None) => flake_refs::parsed(ev, argument, at)?,
    };
    attributes.extend(kind.map(|kind| ("type".to_owned(), Scalar::Str(kind.to_owned()))));
    let request = Request(attributes);
    let needed: &[_] = match request.text("type") {
        Some("github" | "gitlab" | "sourcehut") => &["owner", "repo"],
        Some("path") => &["path"],
        Some("indirect") => &["id"],
        Some("git" | "hg" | "tarball" | "file") => &["url"],
        _ => return Err(ev.invalid(at, "the fetcher needs a `type` that Nix knows")),
    };
    if request.text("url").and_then(|url| url.strip_prefix("file:")).is_some_and(|path| !path.starts_with('/')) {
        return Err(ev.invalid(at, "a `file:` URL needs an absolute path"));
    }
    match needed.iter().find(|name| request.text(name).is_none()) {
        Some(name) => Err(ev.invalid(at, format!("the fetcher needs a `{name}`"))),
        None => Ok(request),
    }
}

fn pinned_hash(ev: &mut Evaluator, request: &Request, name: &str, at: Pos) -> Eval<Option<NixHash>> {
    let given = request.text(name).map(|given| ev.string(given));
    given.map(|given| ev.parse_hash(given, Some(HashAlgorithm::Sha256), at)).transpose()
}

fn unpinned(ev: &mut Evaluator, request: &Request, at: Pos) -> crate::eval::Stop {
    let source = ev.string(request.label());
    ev.fail(at, Fault::Impure(Impurity::Fetch(source)))
}

/// The repository or folder on this machine that the request names.
fn local_folder(ev: &mut Evaluator, request: &Request, at: Pos) -> Eval<Option<Tree>> {
    let written = request.text("url").map(|url| url.strip_prefix("file://").unwrap_or(url)).or(request.text("path"));
    let is_work_tree =
        matches!(request.text("type"), Some("git" | "path")) && request.text("rev").or(request.text("ref")).is_none();
    let Some(written) = written.filter(|written| written.starts_with('/') && is_work_tree) else { return Ok(None) };
    let path = ev.string(written);
    let path = ev.normal_path(path)?;
    Ok(if let crate::eval::files::Located::Disk(tree) = ev.followed(path, at)?.1 { Some(tree) } else { None })
}

fn fetch_tree(ev: &mut Evaluator, request: Request, at: Pos) -> Eval {
    let pinned = pinned_hash(ev, &request, "narHash", at)?;
    if ev.world.is_pure && pinned.is_none() && request.text("rev").is_none() {
        return Err(unpinned(ev, &request, at));
    }
    let (name, mut info) = (ev.string(request.text("name").unwrap_or("source")), request.0.clone());
    let mut gap = None;
    let fetched = if pinned.is_none()
        && let Some(tree) = local_folder(ev, &request, at)?
    {
        match request.text("type") == Some("git") {
            true => ev.work_tree(&tree.root),
            false => Fetched { content: Content::Tree(tree), hash: None, info, repository: None },
        }
    } else if let Some(obtained) = (pinned.is_none() || request.text("type") != Some("tarball"))
        .then(|| ev.world.sources.obtain(&request))
        .flatten()
    {
        info.extend(obtained.info);
        let known = if let Some(Scalar::Str(known)) = info.get("narHash") {
            hash::parse(known, Some(HashAlgorithm::Sha256)).ok()
        } else {
            None
        };
        Fetched { content: Content::Tree(Tree::whole(obtained.path)), hash: pinned.or(known), info, repository: None }
    } else {
        // What else the source tells of itself is unknown.
        let unknown = *gap.insert(ev.unknown(at, Cause::Download(request.clone())));
        Fetched { content: Content::Download(request), hash: Some(pinned.ok_or(unknown)?), info, repository: None }
    };
    let known = ev.source_info(fetched, name, at)?;
    let rest = gap.map_or(crate::eval::Set::EMPTY, |gap| ev.unknown_set(gap));
    ev.update(rest, known).map(Value::Set)
}

/// A tree with changes has a commit of zeros here.
fn fetch_git(ev: &mut Evaluator, request: Request, at: Pos) -> Eval {
    let fetched = fetch_tree(ev, request, at).and_then(|fetched| ev.set_of(fetched, at))?;
    if ev.set_gap(fetched).is_some() {
        return Ok(fetched.into());
    }
    let zeros = [
        ("rev", ev.string("0".repeat(40)).into()),
        ("shortRev", ev.string("0".repeat(7)).into()),
        ("revCount", ev.int(0)),
    ];
    let zeros = ev.record_of(zeros);
    ev.update(zeros, fetched).map(Value::Set)
}

/// The argument of `fetchurl` or `fetchTarball`, with its hash.
fn download(ev: &mut Evaluator, argument: Thunk, kind: &str, at: Pos) -> Eval<(Request, Option<NixHash>)> {
    let request = request(ev, argument, Some(kind), at)?;
    if let Some(name) = request.0.keys().find(|name| !["type", "url", "sha256", "name"].contains(&name.as_str())) {
        return Err(ev.invalid(at, format!("the fetcher takes no `{name}`, only `url`, `sha256` and `name`")));
    }
    match pinned_hash(ev, &request, "sha256", at)? {
        None if ev.world.is_pure => Err(unpinned(ev, &request, at)),
        pinned => Ok((request, pinned)),
    }
}

fn fetch_tarball(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (mut request, pinned) = download(ev, args[0], "tarball", at)?;
    request.0.remove("sha256");
    request.0.extend(pinned.map(|hash| ("narHash".to_owned(), Scalar::Str(hash.to_sri_string()))));
    let path = fetch_tree(ev, request, at)
        .and_then(|fetched| ev.set_of(fetched, at))
        .and_then(|fetched| ev.required(fetched, Symbol::OUT_PATH, at));
    ev.pass(path)?.map_or_else(|gap| Ok(Value::Text(gap)), |path| ev.force(path))
}

fn fetch_url(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (request, pinned) = download(ev, args[0], "file", at)?;
    let last = request.text("url").unwrap_or_default().trim_end_matches('/').rsplit('/').next();
    let name = ev.string(request.text("name").or(last).unwrap_or_default());
    if nix_derivation::StorePath::from_parts([0; 20], &ev.text(name)).is_err() {
        return Err(ev.bad_name(name, at));
    }
    let (hash, content) = match pinned {
        Some(hash) => (hash, Content::Download(request)),
        None if let Some(obtained) = ev.world.sources.obtain(&request) => {
            let bytes = ev.content_on_disk(&obtained.path, at)?.bytes;
            (hash_bytes(HashAlgorithm::Sha256, &bytes), Content::Tree(Tree::whole(obtained.path)))
        }
        None => {
            let unknown = ev.unknown(at, Cause::Download(request));
            return ev.pass_over(unknown).map(Value::Text);
        }
    };
    ev.add_addressed(name, &CAHash::Flat(hash), content, at).map(Value::Str)
}

fn get_flake(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let mut request = Request(flake_refs::parsed(ev, args[0], at)?);
    let dir = if let Some(Scalar::Str(dir)) = request.0.remove("dir") { dir } else { String::new() };
    let is_in_store = request.text("path").is_some_and(|path| ev.store.split(path.as_bytes()).is_some());
    if ev.world.is_pure && !is_in_store && request.text("rev").or(request.text("narHash")).is_none() {
        return Err(unpinned(ev, &request, at));
    }
    let top = match local_folder(ev, &request, at)? {
        Some(tree) => tree.root,
        None => ev.world.sources.obtain(&request).ok_or_else(|| ev.unknown(at, Cause::Download(request)))?.path,
    };
    let folder = top.join(Path::new(&dir)).components().collect::<std::path::PathBuf>();
    let own = Arc::clone(&ev.world.sources);
    let sources = match own.nodes.first().and_then(|node| node.folder()) == Some(folder.clone()) {
        true => own,
        // Another lock leads to sources that are none of the project's.
        false if ev.world.purpose == Purpose::Faults || ev.world.is_pure => {
            return Err(
                ev.unknown(at, Cause::Machine(format!("the flake in `{}`, which is no input", folder.display())))
            );
        }
        false => Arc::new(own.of_other(&folder, Arc::clone(&ev.world.files))),
    };
    let flake = ev.flakes_of(&sources).first().map(|&(flake, _)| flake);
    flake
        .ok_or_else(|| ev.invalid(at, format!("`{}` has no flake", folder.display())))
        .and_then(|flake| ev.force(flake))
}
