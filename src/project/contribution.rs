//! The files of nixpkgs whose packages and modules are evaluated: those that are named or changed, and their users.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::paths::folder_of;
use super::run::Plan;
use super::session::Project;
use super::since::Since;
use crate::outputs::Contribution;

/// A folder with more Nix files is no package or module, but a part of the tree.
const MAX_FILES_IN_FOLDER: usize = 32;

/// What a run evaluates inside nixpkgs.
#[derive(Clone, Default)]
pub(super) struct Focus {
    pub files: BTreeSet<PathBuf>,
    pub users: BTreeSet<PathBuf>,
    pub has_all_packages: bool,
}

impl Focus {
    pub fn within(&self, project: &Project) -> Contribution<'_> {
        fn below<'f>(files: &'f BTreeSet<PathBuf>, root: &Path) -> BTreeSet<&'f Path> {
            files.iter().map(PathBuf::as_path).filter(|file| file.starts_with(root)).collect()
        }
        let is_checkout = project.nixpkgs.as_ref().is_some_and(|(checkout, _)| *checkout == project.root);
        Contribution {
            files: below(&self.files, &project.root),
            users: below(&self.users, &project.root),
            has_all_packages: self.has_all_packages && is_checkout,
        }
    }
}

impl Plan<'_> {
    /// Adds the files of nixpkgs that the absolute `paths` stand for.
    pub(super) fn focus_on(&mut self, paths: impl IntoIterator<Item = PathBuf>) {
        for path in paths {
            let first = self.files.partition_point(|(file, _)| file.as_os_str() < path.as_os_str());
            let has_prefix =
                |file: &Path| file.as_os_str().as_encoded_bytes().starts_with(path.as_os_str().as_encoded_bytes());
            let near = self.files[first..].iter().take_while(|(file, _)| has_prefix(file));
            let inside: Vec<_> =
                near.filter(|(file, _)| file.starts_with(&path)).take(MAX_FILES_IN_FOLDER + 1).collect();
            if inside.len() <= MAX_FILES_IN_FOLDER {
                let own = inside
                    .into_iter()
                    .filter(|(_, project)| project.is_in_nixpkgs() && !project.root.starts_with(&path));
                self.focus.files.extend(own.map(|(file, _)| file.clone()));
            }
        }
    }

    /// Adds the files that have changed, and those that mention them.
    pub(crate) fn focus_on_changes(&mut self, since: &Since) -> Result<(), String> {
        if !self.files.iter().any(|(_, project)| project.is_in_nixpkgs() && project.has_outputs_checked()) {
            return Ok(());
        }
        // A patch, a lock file, or a file that is gone, stands for the code beside it.
        let is_code = |path: &Path| path.extension().is_some_and(|extension| extension == "nix") && path.exists();
        let changed = since.snapshot.changed_files().map(|path| if is_code(path) { path } else { folder_of(path) });
        self.focus_on(BTreeSet::from_iter(changed.map(Path::to_owned)));
        self.focus.users = self.users_in_nixpkgs(since)?.into_iter().collect();
        Ok(())
    }

    pub(crate) fn focus_on_all_packages(&mut self) -> Result<(), String> {
        self.focus.has_all_packages = true;
        match self.files.iter().any(|(_, project)| self.focus.within(project).has_all_packages) {
            true => Ok(()),
            false => Err("--all-packages: none of the checked files lies in a checkout of nixpkgs".to_owned()),
        }
    }
}
