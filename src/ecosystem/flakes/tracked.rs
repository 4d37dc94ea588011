//! Nix copies a flake in a git repository to the store with its tracked files only.

use std::path::{Path, PathBuf};

use crate::check::{Checker, Site};
use crate::diagnostic::{Finding, Rule};
use crate::ecosystem::file_context::FileContext;

/// The index of the repository that a flake lies in.
pub struct Tracked {
    repository: PathBuf,
    index: gix_index::File,
}

impl Tracked {
    /// `None` unless `project` is a flake whose repository has a plain index that can be read.
    fn of(project: &Path) -> Option<Self> {
        if !project.join("flake.nix").is_file() {
            return None;
        }
        let repository = project.ancestors().find(|folder| folder.join(".git").exists())?;
        let mut git = repository.join(".git");
        // In a linked work tree or a submodule it is a file that names the real folder.
        if git.is_file() {
            git = repository.join(std::fs::read_to_string(&git).ok()?.strip_prefix("gitdir:")?.trim());
        }
        let index =
            gix_index::File::at(git.join("index"), gix_index::hash::Kind::Sha1, false, Default::default()).ok()?;
        let tracked = Self { repository: repository.to_owned(), index };
        (!tracked.index.is_sparse() && tracked.has(&project.join("flake.nix")) == Some(true)).then_some(tracked)
    }

    /// `None` for a path outside the repository.
    fn has(&self, path: &Path) -> Option<bool> {
        let inside = path.strip_prefix(&self.repository).ok().filter(|inside| !inside.as_os_str().is_empty())?;
        // An entry for a folder on the way is a submodule or a link, whose content the index does not list.
        let is_entry = |path: &Path| self.index.entry_range(path.as_os_str().as_encoded_bytes().into()).is_some();
        let as_folder = [inside.as_os_str().as_encoded_bytes(), b"/"].concat();
        Some(
            inside.ancestors().any(is_entry)
                || self.index.prefixed_entries(as_folder[..].into()).is_some_and(|it| !it.is_empty()),
        )
    }
}

/// Warns if a tracked file of a flake reads `path`, which is on disk but not tracked.
pub fn check_tracked<'a>(checker: &mut Checker<'a>, here: &FileContext<'a>, path: &Path, site: Site<'a>) {
    // Code that tests for a file expects it to be left out.
    if here.is_in_checkout() || site.cx.file().source.text.contains("pathExists") {
        return;
    }
    let Some(tracked) = here.project.tracked.get_or_init(|| Tracked::of(&here.project.root)) else { return };
    if tracked.has(path) == Some(false) && tracked.has(here.file.path()) == Some(true) {
        let name = path.strip_prefix(&tracked.repository).unwrap_or(path).display();
        let message = format!("git does not track `{name}`, so the flake will not find it");
        checker.report(site.cx, Finding::warning(Rule::UntrackedFile, site.span, message).with_help("`git add` it"));
    }
}
