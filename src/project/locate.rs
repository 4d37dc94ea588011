//! Finding the nixpkgs that a project uses, without running Nix.

use std::env;
use std::fmt;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::paths::{read_text, without_bom};
use crate::ecosystem::Checkout;

/// How a project's nixpkgs was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Flag,
    Config,
    Enclosing,
    FlakeLock,
    NixPath,
    Channel,
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Origin::Flag => "--nixpkgs",
            Origin::Config => "nixty.toml",
            Origin::Enclosing => "enclosing checkout",
            Origin::FlakeLock => "flake.lock",
            Origin::NixPath => "NIX_PATH",
            Origin::Channel => "channel",
        })
    }
}

/// Where this machine's Nix keeps sources. The default is a machine without Nix.
#[derive(Clone, Debug, Default)]
pub struct Host {
    store: Option<String>,
    nix_path: String,
    /// The flake registries, the user's first.
    registries: Vec<PathBuf>,
    /// Folders of channels, the user's first.
    channels: Vec<PathBuf>,
}

impl Host {
    pub fn from_environment() -> Self {
        let folder = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let in_home = |path| Some(folder("HOME")?.join(path));
        let user_config = folder("XDG_CONFIG_HOME").or_else(|| in_home(".config"));
        let user_state = folder("XDG_STATE_HOME").or_else(|| in_home(".local/state"));
        let config = folder("NIX_CONF_DIR").unwrap_or_else(|| "/etc/nix".into());
        let state = folder("NIX_STATE_DIR").unwrap_or_else(|| "/nix/var/nix".into());
        let registries = [user_config.map(|it| it.join("nix/registry.json")), Some(config.join("registry.json"))];
        let channels = [
            in_home(".nix-defexpr/channels"),
            user_state.map(|it| it.join("nix/defexpr/channels")),
            Some(state.join("profiles/per-user/root/channels")),
        ];
        Self {
            store: Some(env::var("NIX_STORE_DIR").unwrap_or_else(|_| "/nix/store".to_owned())),
            nix_path: env::var("NIX_PATH").unwrap_or_default(),
            registries: registries.into_iter().flatten().collect(),
            channels: channels.into_iter().flatten().collect(),
        }
    }

    /// The nixpkgs of a project with the lock file `lock`. A locked project never gets another than its own.
    pub(super) fn nixpkgs(&self, lock: Option<&Path>) -> Option<(PathBuf, Origin)> {
        let found = |origin| move |root: PathBuf| Checkout::is_at(&root).then_some((root, origin));
        if let Some(lock) = lock {
            let hash = locked_nixpkgs(&read_json(lock)?)?["narHash"].as_str()?.to_owned();
            return source_path(self.store.as_ref()?, &hash).and_then(found(Origin::FlakeLock));
        }
        let mut channels = self.channels.iter().flat_map(|folder| [folder.join("nixpkgs"), folder.join("nixos")]);
        let (root, origin) = (self.search_path().find_map(found(Origin::NixPath)))
            .or_else(|| channels.find_map(found(Origin::Channel)))?;
        Some((root.canonicalize().ok()?, origin))
    }

    /// What each entry of `NIX_PATH` offers for `<nixpkgs>`. A URL falls apart at its colon, into no checkout.
    fn search_path(&self) -> impl Iterator<Item = PathBuf> {
        let mut entries = self.nix_path.split(':').filter(|entry| !entry.is_empty());
        let offers = std::iter::from_fn(move || {
            let entry = entries.next()?;
            Some(match entry.split_once('=') {
                // NixOS sets `nixpkgs=flake:nixpkgs` on a system that is built from a flake.
                Some(("nixpkgs", "flake")) => entries.next().and_then(|id| self.registered(id)),
                Some(("nixpkgs", path)) => Some(PathBuf::from(path)),
                Some(_) => None,
                None => Some(Path::new(entry).join("nixpkgs")),
            })
        });
        offers.flatten()
    }

    /// The folder to which a registry pins the flake `id`.
    fn registered(&self, id: &str) -> Option<PathBuf> {
        self.registries.iter().find_map(|registry| {
            let registry = read_json(registry)?;
            let entry = registry["flakes"].as_array()?.iter().find(|entry| entry["from"]["id"] == id)?;
            entry["to"]["path"].as_str().map(PathBuf::from)
        })
    }
}

fn read_json(path: &Path) -> Option<Value> {
    serde_json::from_str(without_bom(&read_text(path).ok()?)).ok()
}

/// What a `flake.lock` pins the flake's input `nixpkgs` to.
fn locked_nixpkgs(lock: &Value) -> Option<&Value> {
    // Real locks follow a step or two; a damaged one may go round.
    let mut steps = 64;
    Some(&input(lock, &lock["nodes"][lock["root"].as_str()?], "nixpkgs", &mut steps)?["locked"])
}

/// The node of an input, which is either named or `follows` a path of inputs from the root.
fn input<'l>(lock: &'l Value, node: &'l Value, name: &str, steps: &mut u32) -> Option<&'l Value> {
    *steps = steps.checked_sub(1)?;
    match &node["inputs"][name] {
        Value::String(id) => Some(&lock["nodes"][id]),
        follows => {
            let root = &lock["nodes"][lock["root"].as_str()?];
            follows.as_array()?.iter().try_fold(root, |node, name| input(lock, node, name.as_str()?, steps))
        }
    }
}

/// Where Nix stores a fetched source tree whose archive has the hash `nar_hash`.
fn source_path(store: &str, nar_hash: &str) -> Option<PathBuf> {
    let hash = STANDARD.decode(nar_hash.strip_prefix("sha256-")?).ok()?;
    let hex: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
    let mut folded = [0; 20];
    for (index, byte) in Sha256::digest(format!("source:sha256:{hex}:{store}:source")).iter().enumerate() {
        folded[index % 20] ^= byte;
    }
    Some(Path::new(store).join(format!("{}-source", nix_base32(&folded))))
}

/// Nix's own base 32: the bytes are one little-endian number, printed from its highest digit.
fn nix_base32(bytes: &[u8; 20]) -> String {
    const DIGITS: &[u8; 32] = b"0123456789abcdfghijklmnpqrsvwxyz";
    let bit = |index: usize| usize::from(bytes[index / 8] >> (index % 8) & 1);
    let digit = |place: usize| (0..5).map(|offset| bit(place * 5 + offset) << offset).sum::<usize>();
    (0..32).rev().map(|place| char::from(DIGITS[digit(place)])).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The expected path is what `nix-store --print-fixed-path --recursive sha256 HASH source` prints.
    #[test]
    fn a_source_path_is_the_one_that_nix_computes() {
        let path = source_path("/nix/store", "sha256-WvvHR4kSQLAbtouMC/ruZ5UpLwlUcY3K4FAllMN+yGk=");
        assert_eq!(path.unwrap(), Path::new("/nix/store/z2kjkccr1gmsf8700v48sh6inr5w2zj5-source"));
    }

    #[test]
    fn an_input_that_follows_another_is_resolved_from_the_root() {
        let lock = json!({ "root": "root", "nodes": {
            "root": { "inputs": { "base": "base", "nixpkgs": ["base", "nixpkgs"] } },
            "base": { "inputs": { "nixpkgs": "nixpkgs_2" } },
            "nixpkgs": { "locked": "another" },
            "nixpkgs_2": { "locked": "this" },
        } });
        assert_eq!(locked_nixpkgs(&lock), Some(&json!("this")));
    }

    #[test]
    fn an_input_that_follows_itself_is_not_found() {
        let lock = json!({ "root": "root", "nodes": { "root": { "inputs": { "nixpkgs": ["nixpkgs"] } } } });
        assert_eq!(locked_nixpkgs(&lock), None);
    }
}
