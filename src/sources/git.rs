//! What git knows of a work tree: its commit, which files it tracks, and which it is told to ignore.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use git2::{Config, ConfigLevel, ErrorCode, FileMode, Oid, StatusOptions};

use super::disk;
use super::files::{Tracking, normalize};

/// What Nix tells a flake about the work tree in which it lies.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct GitState {
    /// `HEAD`, also in a dirty tree, where Nix calls it `dirtyRev`. `None` before the first commit.
    pub rev: Option<String>,
    /// The time of that commit, or 0.
    pub last_modified: i64,
    /// Whether a tracked file differs from that commit. Untracked files and submodules do not count.
    pub is_dirty: bool,
}

pub(crate) struct Repository {
    pub top: PathBuf,
    /// Each tracked path, and whether it is a submodule. `None` if the index cannot be read.
    index: OnceLock<Option<BTreeMap<Vec<u8>, bool>>>,
}

/// The repository that is `folder`, or whose work tree starts there.
pub(super) fn open(folder: &Path) -> Result<git2::Repository, git2::Error> {
    match git2::Repository::open(folder) {
        // In a container it often is another user's. Git refuses that lest it run their commands; libgit2 runs none.
        Err(error) if error.code() == ErrorCode::Owner => {
            let mut repository =
                git2::Repository::open_bare(git2::Repository::discover_path(folder, folder.parent())?)?;
            repository.set_workdir(folder, false).map(|()| repository)
        }
        opened => opened,
    }
}

/// The state of the work tree at `top`. This looks at each tracked file.
pub(crate) fn state(top: &Path) -> Option<GitState> {
    let repository = open(top).ok()?;
    let head = match repository.head() {
        Err(error) if error.code() == ErrorCode::UnbornBranch => None,
        head => Some(head.ok()?.peel_to_commit().ok()?),
    };
    let changes = repository.statuses(Some(StatusOptions::new().exclude_submodules(true).update_index(false))).ok()?;
    Some(GitState {
        rev: head.as_ref().map(|commit| commit.id().to_string()),
        last_modified: head.map_or(0, |commit| commit.time().seconds()),
        is_dirty: !changes.is_empty(),
    })
}

/// How many commits lead to `rev` in the repository at `top`, itself included. A shallow clone cannot tell.
pub(crate) fn rev_count(top: &Path, rev: &str) -> Option<u64> {
    count_commits(&open(top).ok()?, rev.parse().ok()?)
}

pub(super) fn count_commits(repository: &git2::Repository, commit: Oid) -> Option<u64> {
    let mut ancestors = repository.revwalk().ok().filter(|_| !repository.is_shallow())?;
    ancestors.push(commit).ok()?;
    ancestors.try_fold(0, |count, ancestor| ancestor.map(|_| count + 1)).ok()
}

impl Repository {
    /// The repository whose work tree starts at `top`. Nothing is read yet.
    pub fn at(top: &Path) -> Self {
        Self { top: top.to_owned(), index: OnceLock::new() }
    }

    fn index(&self) -> Option<&BTreeMap<Vec<u8>, bool>> {
        let read = || {
            let index = open(&self.top).ok()?.index().ok()?;
            Some(index.iter().map(|entry| (entry.path, entry.mode == u32::from(FileMode::Commit))).collect())
        };
        self.index.get_or_init(read).as_ref()
    }

    /// Whether the index has `path`, or files below it. `None` if that cannot be told.
    pub fn tracking(&self, path: &Path) -> Option<Tracking> {
        let inside = path.strip_prefix(&self.top).ok().filter(|inside| !inside.as_os_str().is_empty())?;
        let index = self.index()?;
        // An entry for a folder on the way is a submodule or a link, whose content the index does not list.
        let nearest = inside.ancestors().find_map(|step| Some((step, *index.get(bytes(step))?)));
        let has_below = || {
            let prefix = [bytes(inside), b"/"].concat();
            let mut later = index.range::<[u8], _>((Bound::Included(&prefix[..]), Bound::Unbounded));
            later.next().is_some_and(|(path, _)| path.starts_with(&prefix))
        };
        Some(match nearest {
            Some((folder, true)) if folder != inside => Tracking::InSubmodule,
            Some(_) => Tracking::Tracked,
            None if has_below() => Tracking::Tracked,
            None => Tracking::Untracked,
        })
    }

    /// The files of patterns that count after every `.gitignore`, the weakest first. `global` is the user's.
    pub fn exclude_files(&self, global: Option<&Path>) -> Vec<PathBuf> {
        let repository = open(&self.top).ok();
        let own = repository.as_ref().and_then(|repository| {
            let settings = repository.config().ok()?.open_level(ConfigLevel::Local).ok()?;
            Some(self.top.join(settings.get_path("core.excludesFile").ok()?))
        });
        let listed = repository.map(|repository| repository.commondir().join("info/exclude"));
        own.or(global.map(Path::to_owned)).into_iter().chain(listed).collect()
    }

    /// Whether `folder` is a submodule that has not been fetched.
    pub fn lacks_submodule(&self, folder: &Path) -> bool {
        submodules(&self.top).keys().any(|path| normalize(&self.top.join(path)) == folder)
            && !folder.join(".git").exists()
    }
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// The path that git spells as `bytes`.
pub(super) fn path_of(bytes: &[u8]) -> PathBuf {
    cfg_select! {
        unix => <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into(),
        _ => String::from_utf8_lossy(bytes).into_owned().into(),
    }
}

/// The path and the URL of each submodule that the `.gitmodules` in `top` lists.
pub(super) fn submodules(top: &Path) -> BTreeMap<PathBuf, String> {
    let mut submodules = BTreeMap::new();
    let file = top.join(".gitmodules");
    let Some(settings) = disk::size(&file).and_then(|_| Config::open(&file).ok()) else { return submodules };
    let Ok(entries) = settings.entries(None) else { return submodules };
    _ = entries.for_each(|entry| {
        if let Some(section) = entry.name().ok().and_then(|name| name.strip_suffix(".path"))
            && let Ok(path) = settings.get_string(&format!("{section}.path"))
        {
            submodules.insert(path.into(), settings.get_string(&format!("{section}.url")).unwrap_or_default());
        }
    });
    submodules
}

/// The commit that the source tree at `tree` was made from, if it tells.
pub(super) fn revision(tree: &Path) -> Option<String> {
    let head = || open(tree).ok()?.refname_to_id("HEAD").ok();
    // A channel's tarball names its commit.
    let named = || disk::text(&tree.join(".git-revision")).filter(|text| text.len() >= 40)?.trim().parse().ok();
    head().or_else(named).as_ref().map(Oid::to_string)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use git2::{Signature, Time};

    use super::*;

    #[test]
    fn only_a_change_to_a_tracked_file_makes_a_tree_dirty() {
        let folder = tempfile::tempdir().unwrap();
        let (top, repository) = (folder.path(), git2::Repository::init(&folder).unwrap());
        let write = |name, text| fs::write(top.join(name), text).unwrap();
        write("a.nix", "1");
        assert_eq!(state(top), Some(GitState { rev: None, last_modified: 0, is_dirty: false }));
        let mut index = repository.index().unwrap();
        index.add_path(Path::new("a.nix")).and_then(|()| index.write()).unwrap();
        assert!(state(top).unwrap().is_dirty);

        let [author, committer] = [5, 7].map(|time| Signature::new("a", "a@b", &Time::new(time, 60)).unwrap());
        let tree = repository.find_tree(index.write_tree().unwrap()).unwrap();
        let rev = repository.commit(Some("HEAD"), &author, &committer, "first", &tree, &[]).unwrap().to_string();
        let written = fs::read(top.join(".git/index")).unwrap();
        write("a.nix", "1");
        write("untracked.nix", "1");
        assert_eq!(rev_count(top, &rev), Some(1));
        assert_eq!(state(top), Some(GitState { rev: Some(rev), last_modified: 7, is_dirty: false }));
        assert_eq!(fs::read(top.join(".git/index")).unwrap(), written);
        write("a.nix", "22");
        assert!(state(top).unwrap().is_dirty);
    }
}
