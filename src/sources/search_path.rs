//! `<name>`, as Nix resolves it.

use std::env;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::disk;
use super::files::{Files, normalize};
use super::flake_lock::scalars;
use super::host::{Origin, base_folder, folder_in};
use super::nix_conf::NixConf;
use super::request::Request;

/// How often a registry may refer to another entry.
const MAX_STEPS: usize = 16;

#[derive(Clone, Debug, Default, Hash)]
pub struct SearchPath {
    entries: Vec<Entry>,
}

#[derive(Clone, Debug, Hash)]
struct Entry {
    /// Empty if the entry is a folder of names.
    prefix: String,
    root: Root,
    origin: Origin,
}

#[derive(Clone, Debug, Hash)]
enum Root {
    /// With links resolved.
    Local(PathBuf),
    /// What Nix would download, in each of the ways in which its versions ask for it.
    Remote(Vec<Request>),
}

impl SearchPath {
    pub fn from_environment(settings: &NixConf) -> Self {
        let registries: Vec<_> = settings.folders.iter().map(|folder| folder.join("registry.json")).collect();
        let (written, origin) = match env::var("NIX_PATH") {
            Ok(text) => (split(&text), Origin::NixPath),
            Err(_) => (settings.nix_path.clone(), Origin::NixConf),
        };
        let entries = written.iter().filter_map(|entry| {
            let (prefix, target) = entry.split_once('=').unwrap_or(("", entry));
            let root = match target.strip_prefix("flake:") {
                // NixOS sets `nixpkgs=flake:nixpkgs` on a system that is built from a flake.
                Some(flake) => registered(flake, &registries).unwrap_or(Root::Remote(Vec::new())),
                None if is_url(target) => Root::Remote(tarballs(target)),
                None => Root::Local(disk::resolve(Path::new(target))?),
            };
            Some(Entry { prefix: prefix.to_owned(), root, origin })
        });

        let own = match settings.uses_xdg {
            true => base_folder("XDG_STATE_HOME", ".local/state").map(|state| state.join("nix/defexpr/channels")),
            false => folder_in("HOME").map(|home| home.join(".nix-defexpr/channels")),
        };
        let state = folder_in("NIX_STATE_DIR").unwrap_or_else(|| "/nix/var/nix".into());
        let shared = state.join("profiles/per-user/root/channels");
        // The last is what NixOS puts in `NIX_PATH`, which an editor or a hook may have lost.
        let channels = [("", own), ("", Some(shared.clone())), ("nixpkgs", Some(shared.join("nixos")))];
        let channels = channels.into_iter().filter_map(|(prefix, root)| {
            Some(Entry {
                prefix: prefix.to_owned(),
                root: Root::Local(disk::resolve(&root?)?),
                origin: Origin::Channel,
            })
        });
        Self { entries: entries.chain(channels).collect() }
    }

    /// The first entry that has `name`, without links. An absent download ends the search, for it might have it.
    pub fn find(&self, name: &str, files: &dyn Files) -> Option<(PathBuf, Origin)> {
        for entry in &self.entries {
            let Some(rest) = after_prefix(name, &entry.prefix) else { continue };
            let root = match &entry.root {
                Root::Local(root) => root.clone(),
                Root::Remote(requests) => requests.iter().find_map(|request| {
                    Some(below(&files.source(request)?.path, request.text("dir").unwrap_or_default()))
                })?,
            };
            if let Some(found) = files.resolve(&below(&root, rest)) {
                return Some((found, entry.origin));
            }
        }
        None
    }

    pub fn entries(&self) -> impl Iterator<Item = (String, PathBuf)> {
        self.entries.iter().filter_map(|entry| {
            if let Root::Local(root) = &entry.root { Some((entry.prefix.clone(), root.clone())) } else { None }
        })
    }

    /// The trees that names lead to. In a folder of channels, each is a link.
    pub fn trees(&self, files: &dyn Files) -> Vec<PathBuf> {
        let mut trees = Vec::new();
        for entry in &self.entries {
            let Root::Local(root) = &entry.root else { continue };
            trees.push(root.clone());
            if let Some(names) = entry.prefix.is_empty().then(|| files.list(root)).flatten() {
                trees.extend(names.iter().filter_map(|(name, _)| files.resolve(&root.join(name))));
            }
        }
        trees
    }
}

/// What is left of `name` if it is `prefix` or lies below it.
pub fn after_prefix<'n>(name: &'n str, prefix: &str) -> Option<&'n str> {
    let rest = name.strip_prefix(prefix)?;
    if prefix.is_empty() || rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
}

/// `rest` within `root`, which no `..` leaves.
pub fn below(root: &Path, rest: &str) -> PathBuf {
    let rest = normalize(&Path::new("/").join(rest));
    root.components().chain(rest.components().skip(1)).collect()
}

/// `NIX_PATH` falls apart at each colon but the one that ends a URL's scheme.
fn split(text: &str) -> Vec<String> {
    let mut entries = Vec::new();
    let mut parts = text.split(':').peekable();
    while let Some(part) = parts.next() {
        let scheme = part.rsplit('=').next().unwrap_or(part);
        match parts.next_if(|rest| scheme == "flake" || is_url(&format!("{scheme}:{rest}"))) {
            Some(rest) => entries.push(format!("{part}:{rest}")),
            None if part.is_empty() => {}
            None => entries.push(part.to_owned()),
        }
    }
    entries
}

fn is_url(text: &str) -> bool {
    let scheme = text.split_once("://").map(|(scheme, _)| scheme);
    text.starts_with("channel:") || matches!(scheme, Some("http" | "https" | "file" | "git" | "s3" | "ssh"))
}

/// The tarballs that `url` may stand for.
fn tarballs(url: &str) -> Vec<Request> {
    let tarball = |url: &str| Request::of([("type", "tarball"), ("url", url)]);
    let Some(channel) = url.strip_prefix("channel:") else { return vec![tarball(url)] };
    let spellings = [("channels.nixos.org", "zst"), ("channels.nixos.org", "xz"), ("nixos.org/channels", "xz")];
    spellings.map(|(host, format)| tarball(&format!("https://{host}/{channel}/nixexprs.tar.{format}"))).into()
}

/// What the first registry that knows the flake `name` says of it.
fn registered(name: &str, registries: &[PathBuf]) -> Option<Root> {
    if name.starts_with('/') {
        return disk::resolve(Path::new(name)).map(Root::Local);
    }
    let registries: Vec<Value> = registries.iter().filter_map(|path| disk::json(path).ok()).collect();
    let entries = || registries.iter().filter_map(|registry| registry["flakes"].as_array()).flatten();
    let mut name = name;
    for _ in 0..MAX_STEPS {
        let target = &entries().find(|entry| entry["from"]["id"] == name && entry["from"]["ref"].is_null())?["to"];
        let tree = match (target["id"].as_str(), target["path"].as_str()) {
            (Some(other), _) if target["ref"].is_null() => {
                name = other;
                continue;
            }
            (_, Some(path)) => PathBuf::from(path),
            _ => return Some(Root::Remote(vec![Request(scalars(&serde_json::from_value(target.clone()).ok()?))])),
        };
        return disk::resolve(&below(&tree, target["dir"].as_str().unwrap_or_default())).map(Root::Local);
    }
    None
}
