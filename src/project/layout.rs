//! What the folders above a file say about it: its project, and whether it is left out.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use ignore::gitignore::{Gitignore, GitignoreBuilder, gitconfig_excludes_path};
use rustc_hash::FxHashMap;

use super::config::Config;
use crate::ecosystem::Checkout;
use crate::lower;
use crate::parallel::lock;
use crate::sources::files::Tracking;
use crate::sources::git::Repository;
use crate::sources::{disk, manifest};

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
    /// Whether nothing but a `nixty.toml` marks `project`, which may then be a part of the project around it.
    pub has_only_config: bool,
    /// Outermost first, as are the next.
    pub configs: Vec<Arc<Config>>,
    gitignores: Vec<Arc<IgnoreFile>>,
    pub repository: Option<Arc<Repository>>,
    /// Whether git ignores the folder, which a walk enters only for the tracked files in it.
    is_ignored: bool,
    is_excluded: bool,
    /// Whether the user's own git settings count.
    has_user: bool,
}

/// Compiled on first use: files that are named on the command line never need it.
struct IgnoreFile {
    origin: Patterns,
    matcher: OnceLock<Gitignore>,
}

enum Patterns {
    Gitignore(PathBuf),
    /// `.git/info/exclude`, after the user's global file if that counts.
    Excludes {
        repository: Arc<Repository>,
        has_global: bool,
    },
}

impl IgnoreFile {
    fn new(origin: Patterns) -> Arc<Self> {
        Arc::new(Self { origin, matcher: OnceLock::new() })
    }

    /// Like git, this goes on with the lines that are valid.
    fn matcher(&self) -> &Gitignore {
        self.matcher.get_or_init(|| match &self.origin {
            Patterns::Gitignore(path) => Gitignore::new(path).0,
            Patterns::Excludes { repository, has_global } => {
                let mut builder = GitignoreBuilder::new(&repository.top);
                let files = repository.exclude_files(has_global.then(gitconfig_excludes_path).flatten().as_deref());
                files.iter().filter(|file| file.is_file()).for_each(|file| drop(builder.add(file)));
                builder.build().unwrap_or_else(|_| Gitignore::empty())
            }
        })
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
        let is_false = match marker {
            Marker::Packages => !is_checkout,
            Marker::Flake => !is_checkout && !manifest::is_flake(&lower::read(path.to_owned())),
            _ => false,
        };
        if self.is_excluded || is_false {
            return Ok(Arc::clone(self));
        }
        let mut place = Self::clone(self);
        match marker {
            Marker::Git => {
                let repository = Arc::new(Repository::at(folder));
                let excludes = Patterns::Excludes { repository: Arc::clone(&repository), has_global: self.has_user };
                (place.gitignores, place.repository) = (vec![IgnoreFile::new(excludes)], Some(repository));
                place.is_ignored = false;
            }
            Marker::GitIgnore => place.gitignores.push(IgnoreFile::new(Patterns::Gitignore(path.to_owned()))),
            Marker::Config => place.configs.push(Arc::new(Config::read(path)?)),
            Marker::Flake | Marker::Packages => {}
        }
        if marker != Marker::GitIgnore {
            place.has_only_config = marker == Marker::Config && place.project.as_deref() != Some(folder);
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

    /// Whether `git ls-files` would name `path`, an entry of this folder, or something below it.
    pub fn is_listed(&self, path: &Path, is_folder: bool) -> bool {
        !self.is_ignored && !self.ignores(path, is_folder)
            || self.repository.as_ref().and_then(|it| it.tracking(path)) == Some(Tracking::Tracked)
    }

    /// The place at the start of `folder`, an entry of this one, before its markers are known.
    pub fn entering(self: &Arc<Self>, folder: &Path) -> Arc<Self> {
        match !self.is_ignored && self.ignores(folder, true) {
            true => Arc::new(Self { is_ignored: true, ..Self::clone(self) }),
            false => Arc::clone(self),
        }
    }

    /// Whether a pattern names `path`, an entry of this folder.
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
pub struct Layout {
    top: Arc<Place>,
    places: Mutex<FxHashMap<PathBuf, Arc<Place>>>,
}

impl Layout {
    /// Without a user, git's settings in the home folder do not count.
    pub fn new(has_user: bool) -> Self {
        Self { top: Arc::new(Place { has_user, ..Place::default() }), places: Mutex::default() }
    }

    /// The place in which `path` is an entry.
    pub fn around(&self, path: &Path) -> Result<Arc<Place>, String> {
        path.parent().map_or_else(|| Ok(Arc::clone(&self.top)), |folder| self.inside(folder))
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

    /// Whether git is told to leave `path` out of a fresh clone.
    pub fn is_private(&self, path: &Path) -> bool {
        // A name that is absent may be meant as a file or as a folder.
        let is_left_out = |path: &Path| {
            let Ok(place) = self.around(path) else { return false };
            place.ignores(path, true) || place.repository.as_ref().is_some_and(|it| it.lacks_submodule(path))
        };
        let in_project = self.around(path).ok().and_then(|place| place.project.clone());
        path.ancestors().take_while(|step| Some(*step) != in_project.as_deref()).any(is_left_out)
    }

    pub fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking> {
        self.inside(top).ok()?.repository.as_ref()?.tracking(path)
    }

    pub fn forget(&self) {
        lock(&self.places).clear();
    }
}

/// Whether a Nix file lies right in `folder`.
pub fn has_code(folder: &Path) -> bool {
    disk::list(folder).is_some_and(|entries| entries.iter().any(|(name, _)| name.ends_with(".nix")))
}

/// The outermost folder with Nix files around `folder`. The search stops short of `home` and of folders such as `/tmp`.
pub fn unmarked_root<'f>(folder: &'f Path, home: Option<&Path>) -> &'f Path {
    /// How many folders without one may lie between, as `modules/services` does in `modules/services/web/a.nix`.
    const MAX_GAP: usize = 2;
    let is_own = |it: &&Path| Some(*it) != home && it.parent().is_some() && !disk::is_shared(it);
    let outer =
        |inner: &&'f Path| inner.ancestors().take_while(is_own).skip(1).take(MAX_GAP + 1).find(|outer| has_code(outer));
    std::iter::successors(Some(folder), outer).last().unwrap_or(folder)
}
