//! What the folders above a file say about it: its project, and whether it is left out.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use ignore::gitignore::Gitignore;
use rustc_hash::FxHashMap;

use super::config::Config;
use crate::ecosystem::Checkout;
use crate::parallel::lock;

/// An entry that tells something about its folder. They take effect in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Marker {
    Git,
    GitIgnore,
    Config,
    Flake,
    /// Only a hint that the folder may be a nixpkgs checkout. It is last because a walk goes into it.
    Packages,
}

const MARKERS: [(&str, Marker); 5] = [
    (".git", Marker::Git),
    (".gitignore", Marker::GitIgnore),
    (Config::FILE_NAME, Marker::Config),
    ("flake.nix", Marker::Flake),
    ("pkgs", Marker::Packages),
];

impl Marker {
    pub fn named(name: &OsStr) -> Option<Self> {
        MARKERS.iter().find(|(known, _)| name == *known).map(|&(_, marker)| marker)
    }
}

/// What holds inside a folder. One without markers shares its parent's.
#[derive(Clone, Default)]
pub struct Place {
    pub project: Option<Arc<Path>>,
    /// The nearest project that is more than a flake. Flakes within it may well share its modules.
    pub outer_project: Option<Arc<Path>>,
    /// Outermost first, as are the next.
    pub configs: Vec<Arc<Config>>,
    gitignores: Vec<Arc<IgnoreFile>>,
    is_excluded: bool,
}

/// Compiled on first use: files that are named on the command line never need it.
struct IgnoreFile {
    path: PathBuf,
    matcher: OnceLock<Gitignore>,
}

impl IgnoreFile {
    fn matcher(&self) -> &Gitignore {
        // Like git, go on with the lines that are valid.
        self.matcher.get_or_init(|| Gitignore::new(&self.path).0)
    }
}

impl Place {
    /// A folder that is left out with all that is in it.
    pub fn excluded() -> Arc<Self> {
        Arc::new(Self { is_excluded: true, ..Self::default() })
    }

    /// This place, given that its `folder` holds `marker` at `path`.
    pub fn marked(self: &Arc<Self>, marker: Marker, folder: &Path, path: &Path) -> Result<Arc<Self>, String> {
        let is_checkout = matches!(marker, Marker::Flake | Marker::Packages) && Checkout::is_at(folder);
        if self.is_excluded || marker == Marker::Packages && !is_checkout {
            return Ok(Arc::clone(self));
        }
        let mut place = Self::clone(self);
        match marker {
            Marker::Git => place.gitignores.clear(),
            Marker::GitIgnore => {
                place.gitignores.push(Arc::new(IgnoreFile { path: path.to_owned(), matcher: OnceLock::new() }));
            }
            Marker::Config => place.configs.push(Arc::new(Config::read(path)?)),
            Marker::Flake | Marker::Packages => {}
        }
        if marker != Marker::GitIgnore {
            place.project = Some(folder.into());
        }
        if is_checkout || matches!(marker, Marker::Git | Marker::Config) {
            place.outer_project = place.project.clone();
        }
        Ok(Arc::new(place))
    }

    /// Whether a configuration leaves out `path`, an entry of this folder.
    pub fn excludes(&self, path: &Path, is_folder: bool) -> bool {
        self.is_excluded || self.configs.iter().any(|config| config.excludes(path, is_folder))
    }

    /// Whether git ignores `path`, an entry of this folder.
    pub fn ignores(&self, path: &Path, is_folder: bool) -> bool {
        let mut verdicts = self.gitignores.iter().rev().map(|file| file.matcher().matched(path, is_folder));
        verdicts.find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
    }

    /// This place without the `.gitignore` files that hide `folder`, which the user has asked for by name.
    pub fn revealing(&self, folder: &Path) -> Arc<Self> {
        let mut place = self.clone();
        place.gitignores.retain(|file| !file.matcher().matched_path_or_any_parents(folder, true).is_ignore());
        Arc::new(place)
    }
}

/// Finds the place of a folder that no walk has led to.
#[derive(Default)]
pub struct Layout {
    places: Mutex<FxHashMap<PathBuf, Arc<Place>>>,
}

impl Layout {
    /// The place in which `path` is an entry.
    pub fn around(&self, path: &Path) -> Result<Arc<Place>, String> {
        path.parent().map_or_else(|| Ok(Arc::default()), |folder| self.inside(folder))
    }

    pub fn inside(&self, folder: &Path) -> Result<Arc<Place>, String> {
        if let Some(place) = lock(&self.places).get(folder) {
            return Ok(Arc::clone(place));
        }
        let mut place = self.around(folder)?;
        if place.excludes(folder, true) {
            place = Arc::new(Place { is_excluded: true, ..Place::clone(&place) });
        }
        for (name, marker) in MARKERS {
            let path = folder.join(name);
            if path.symlink_metadata().is_ok() {
                place = place.marked(marker, folder, &path)?;
            }
        }
        lock(&self.places).insert(folder.to_owned(), Arc::clone(&place));
        Ok(place)
    }

    pub fn forget(&self) {
        lock(&self.places).clear();
    }
}
