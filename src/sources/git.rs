//! What git knows of a work tree: which files it tracks, and which it is told to ignore.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use gix_index::entry::Mode;

use super::disk;
use super::files::{Tracking, normalize};

pub(crate) struct Repository {
    pub top: PathBuf,
    /// `None` if it cannot be read, or does not list every file.
    index: OnceLock<Option<gix_index::State>>,
}

impl Repository {
    /// The repository whose work tree starts at `top`. Nothing is read yet.
    pub fn at(top: &Path) -> Self {
        Self { top: top.to_owned(), index: OnceLock::new() }
    }

    /// In a linked work tree or a submodule, `.git` is a file that names the real folder.
    fn own_folder(&self) -> PathBuf {
        let git = self.top.join(".git");
        let named = disk::text(&git).and_then(|text| Some(self.top.join(text.strip_prefix("gitdir:")?.trim())));
        named.unwrap_or(git)
    }

    /// What the work trees of one repository share.
    fn common_folder(&self) -> PathBuf {
        let own = self.own_folder();
        disk::text(&own.join("commondir")).map(|common| own.join(common.trim())).unwrap_or(own)
    }

    fn index(&self) -> Option<&gix_index::State> {
        let read = || {
            let (path, hash) = (self.own_folder().join("index"), gix_index::hash::Kind::Sha1);
            if !path.is_file() {
                // There is no index before the first `git add`.
                return self.common_folder().join("objects").is_dir().then(|| gix_index::State::new(hash));
            }
            let index = gix_index::File::at(path, hash, false, Default::default()).ok()?;
            (!index.is_sparse()).then(|| index.into())
        };
        self.index.get_or_init(read).as_ref()
    }

    /// Whether the index has `path`, or files below it. `None` if that cannot be told.
    pub fn tracking(&self, path: &Path) -> Option<Tracking> {
        let inside = path.strip_prefix(&self.top).ok().filter(|inside| !inside.as_os_str().is_empty())?;
        let index = self.index()?;
        let entry = |path: &Path| index.entries().get(index.entry_range(bytes(path).into())?.start);
        // An entry for a folder on the way is a submodule or a link, whose content the index does not list.
        let nearest = inside.ancestors().filter(|it| !it.as_os_str().is_empty()).find_map(|it| Some((it, entry(it)?)));
        let has_below =
            || index.prefixed_entries([bytes(inside), b"/"].concat()[..].into()).is_some_and(|it| !it.is_empty());
        Some(match nearest {
            Some((folder, entry)) if entry.mode == Mode::COMMIT && folder != inside => Tracking::InSubmodule,
            Some(_) => Tracking::Tracked,
            None if has_below() => Tracking::Tracked,
            None => Tracking::Untracked,
        })
    }

    /// The files of patterns that count after every `.gitignore`, the weakest first. `global` is the user's.
    pub fn exclude_files(&self, global: Option<&Path>) -> Vec<PathBuf> {
        let common = self.common_folder();
        let own = settings(&common.join("config"), "excludesfile").pop().map(|path| match path.strip_prefix("~/") {
            Some(rest) => std::env::home_dir().unwrap_or_default().join(rest),
            None => self.top.join(path),
        });
        own.or(global.map(Path::to_owned)).into_iter().chain([common.join("info/exclude")]).collect()
    }

    /// Whether `folder` is a submodule that has not been fetched.
    pub fn lacks_submodule(&self, folder: &Path) -> bool {
        let listed = settings(&self.top.join(".gitmodules"), "path");
        listed.iter().any(|path| normalize(&self.top.join(path)) == folder) && !folder.join(".git").exists()
    }
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_encoded_bytes()
}

/// The values of `key` in a git configuration file, in whichever section.
fn settings(file: &Path, key: &str) -> Vec<String> {
    let text = disk::text(file).unwrap_or_default();
    let settings = text.lines().filter_map(|line| line.split_once('='));
    let values = settings.filter(|(name, _)| name.trim().eq_ignore_ascii_case(key));
    values.map(|(_, value)| value.trim().trim_matches('"').to_owned()).collect()
}

/// The commit that the source tree at `tree` was made from, if it tells.
pub(super) fn revision(tree: &Path) -> Option<String> {
    let head = || {
        let repository = Repository::at(tree);
        let head = disk::text(&repository.own_folder().join("HEAD"))?;
        let Some(branch) = head.strip_prefix("ref:").map(str::trim) else { return Some(head) };
        let common = repository.common_folder();
        disk::text(&common.join(branch)).or_else(|| {
            let packed = disk::text(&common.join("packed-refs"))?;
            packed.lines().find_map(|line| line.strip_suffix(branch)?.strip_suffix(' ')).map(Into::into)
        })
    };
    // A channel's tarball names its commit.
    let revision = head().or_else(|| disk::text(&tree.join(".git-revision")))?.trim().to_owned();
    (revision.len() >= 40 && revision.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(revision)
}
