//! What git's history says. Nothing here writes to the repository.

use std::path::{Path, PathBuf};

use git2::{Delta, DiffOptions, FileMode, Index, Oid};
use rustc_hash::FxHashSet;

use super::files::FileKind;
use super::{disk, git};

pub(super) struct History {
    /// The top of the work tree, with links resolved.
    pub top: PathBuf,
    repository: git2::Repository,
}

/// A file or a link in a commit.
pub(super) struct Blob {
    /// From the top of the work tree.
    pub path: PathBuf,
    pub kind: FileKind,
    id: Oid,
}

impl History {
    /// That of the repository in which `folder` lies.
    pub fn around(folder: &Path) -> Result<Self, String> {
        let top = disk::repository_of(folder).and_then(disk::resolve);
        let top = top.ok_or_else(|| format!("{} is not a git repository, and lies in none", folder.display()))?;
        Ok(Self { repository: git::open(&top).map_err(complaint)?, top })
    }

    /// The last commit that `revision` and `HEAD` have in common.
    pub fn merge_base(&self, revision: &str) -> Result<Oid, String> {
        let explained = |problem: String| match self.repository.is_shallow() {
            true => format!("{problem}; this clone is shallow, so try `git fetch --unshallow`"),
            false => problem,
        };
        let commit = |name: &str| {
            let commit = self.repository.revparse_single(name).and_then(|object| object.peel_to_commit());
            commit.map(|commit| commit.id()).map_err(|_| explained(format!("git knows no commit `{name}`")))
        };
        let base = self.repository.merge_base(commit(revision)?, commit("HEAD")?);
        base.map_err(|_| explained(format!("`{revision}` and HEAD have no commit in common")))
    }

    /// The paths at which the work tree may differ from `commit`, without those that git ignores.
    pub fn changed_since(&self, commit: Oid) -> Result<FxHashSet<PathBuf>, String> {
        let mut options = DiffOptions::new();
        options.include_untracked(true).recurse_untracked_dirs(true).ignore_submodules(true).update_index(false);
        let tree = self.tree(commit).map_err(complaint)?;
        // libgit2 reads neither a split nor a sparse index. Without one it compares the content of each file.
        let stand_in =
            |_| self.listing(commit).and_then(|mut index| self.repository.set_index(&mut index).map(|()| index));
        let index = self.repository.index().or_else(stand_in).map_err(complaint)?;
        let staged =
            self.repository.diff_tree_to_index(Some(&tree), Some(&index), Some(&mut options)).map_err(complaint)?;
        let pending = self.repository.diff_index_to_workdir(Some(&index), Some(&mut options)).map_err(complaint)?;
        let is_sparse =
            self.repository.config().and_then(|settings| settings.get_bool("index.sparse")).unwrap_or(false);
        let changes =
            staged.deltas().chain(pending.deltas().filter(|change| !(is_sparse && change.status() == Delta::Deleted)));
        Ok(changes.filter_map(|change| change.new_file().path().map(Path::to_owned)).collect())
    }

    /// All that `commit` has but submodules.
    pub fn blobs(&self, commit: Oid) -> Result<Vec<Blob>, String> {
        let listing = self.listing(commit).map_err(complaint)?;
        let blobs = listing.iter().filter(|entry| entry.mode != u32::from(FileMode::Commit)).map(|entry| {
            let kind = if entry.mode == u32::from(FileMode::Link) { FileKind::Symlink } else { FileKind::Regular };
            Blob { path: git::path_of(&entry.path), kind, id: entry.id }
        });
        Ok(blobs.collect())
    }

    /// The size of `blob`, and its first `limit` bytes.
    pub fn content(&self, blob: &Blob, limit: usize) -> Result<(u64, Vec<u8>), String> {
        let found = self.repository.find_blob(blob.id).map_err(|_| {
            format!("this clone lacks the earlier content of {}; a partial one must fetch it", blob.path.display())
        })?;
        Ok((found.size() as u64, found.content()[..found.size().min(limit)].to_vec()))
    }

    fn tree(&self, commit: Oid) -> Result<git2::Tree<'_>, git2::Error> {
        self.repository.find_commit(commit)?.tree()
    }

    /// An index of `commit` that exists only in memory.
    fn listing(&self, commit: Oid) -> Result<Index, git2::Error> {
        let mut listing = Index::new()?;
        listing.read_tree(&self.tree(commit)?).map(|()| listing)
    }
}

fn complaint(error: git2::Error) -> String {
    format!("cannot read the repository: {}", error.message())
}
