//! What this machine's Nix would use, found without running it.

use std::path::{Path, PathBuf};
use std::{env, fmt};

use super::nix_conf::NixConf;
use super::nix_store::NixStore;
use super::search_path::SearchPath;

/// How a project's nixpkgs was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    Flag,
    Config,
    Enclosing,
    FlakeLock,
    NixPath,
    Channel,
    Input,
    Pins,
    NixConf,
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
            Origin::Input => "--input",
            Origin::Pins => "pinned",
            Origin::NixConf => "nix.conf",
        })
    }
}

/// Where this machine's Nix keeps sources. The default is a machine without Nix.
#[derive(Clone, Debug, Default, Hash)]
pub struct Host {
    pub(super) store: NixStore,
    pub(super) search_path: SearchPath,
    pub(crate) home: Option<PathBuf>,
    /// The folder of Nix's caches.
    pub(super) nix_cache: Option<PathBuf>,
    /// That of nixty's, if it may keep sources there.
    pub(super) cache: Option<PathBuf>,
}

impl Host {
    pub fn from_environment() -> Self {
        let settings = NixConf::from_environment();
        let store = NixStore::from_environment(&settings);
        let nix_cache =
            folder_in("NIX_CACHE_HOME").or_else(|| Some(base_folder("XDG_CACHE_HOME", ".cache")?.join("nix")));
        let search_path = SearchPath::from_environment(&settings);
        Self { search_path, store, home: folder_in("HOME"), nix_cache, cache: None }
    }

    /// Lets the cache in `folder` keep the sources that are downloaded or unpacked.
    pub(crate) fn keeping_sources_in(self, folder: Option<PathBuf>) -> Self {
        Self { cache: folder, ..self }
    }
}

/// The path in the environment variable `name`, unless it is empty.
pub(crate) fn folder_in(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

/// One of the XDG base folders: that in the variable `name`, or else `default` in the home folder.
pub(crate) fn base_folder(name: &str, default: impl AsRef<Path>) -> Option<PathBuf> {
    folder_in(name).filter(|folder| folder.is_absolute()).or_else(|| Some(folder_in("HOME")?.join(default)))
}
