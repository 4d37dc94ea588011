//! `<name>`, as Nix resolves it.

use std::env;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::disk;
use super::files::{Files, normalize};
use super::host::{Origin, base_folder, folder_in};
use super::nix_conf::NixConf;
use super::nix_store::{NarHash, NixStore};
use super::request::ContentHash;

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
    /// With links resolved. `None` for what Nix would download.
    root: Option<PathBuf>,
    origin: Origin,
}

pub enum Lookup {
    Found(PathBuf, Origin),
    /// Nix would download it.
    Remote,
    Nowhere,
}

impl SearchPath {
    pub fn from_environment(settings: &NixConf, store: &NixStore) -> Self {
        let registries: Vec<_> = settings.folders.iter().map(|folder| folder.join("registry.json")).collect();
        let (written, origin) = match env::var("NIX_PATH") {
            Ok(text) => (split(&text), Origin::NixPath),
            Err(_) => (settings.nix_path.clone(), Origin::NixConf),
        };
        let entries = written.iter().filter_map(|entry| {
            let (prefix, target) = entry.split_once('=').unwrap_or(("", entry));
            let root = match target.strip_prefix("flake:") {
                // NixOS sets `nixpkgs=flake:nixpkgs` on a system that is built from a flake.
                Some(flake) => registered(flake, &registries, store),
                None if is_url(target) => None,
                None => Some(disk::resolve(Path::new(target))?),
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
            Some(Entry { prefix: prefix.to_owned(), root: Some(disk::resolve(&root?)?), origin: Origin::Channel })
        });
        Self { entries: entries.chain(channels).collect() }
    }

    /// The first entry that has `name`. `resolve` gives a path without links, if something is there.
    pub fn find(&self, name: &str, resolve: impl Fn(&Path) -> Option<PathBuf>) -> Lookup {
        for entry in &self.entries {
            let Some(rest) = after_prefix(name, &entry.prefix) else { continue };
            let Some(root) = &entry.root else { return Lookup::Remote };
            if let Some(found) = resolve(&below(root, rest)) {
                return Lookup::Found(found, entry.origin);
            }
        }
        Lookup::Nowhere
    }

    /// The trees that names lead to. In a folder of channels, each is a link.
    pub fn trees(&self, files: &dyn Files) -> Vec<PathBuf> {
        let mut trees = Vec::new();
        for (entry, root) in self.entries.iter().filter_map(|entry| Some((entry, entry.root.as_ref()?))) {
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

/// The tree of the flake `name`, if the first registry that knows it pins it to one that is present.
fn registered(name: &str, registries: &[PathBuf], store: &NixStore) -> Option<PathBuf> {
    if name.starts_with('/') {
        return disk::resolve(Path::new(name));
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
            _ => store.locate(ContentHash::Nar(NarHash::parse(target["narHash"].as_str()?)?), "source")?,
        };
        return disk::resolve(&below(&tree, target["dir"].as_str().unwrap_or_default()));
    }
    None
}
