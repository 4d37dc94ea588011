//! The files that a commit may have broken.
//!
//! That is every file that git tracks. nixpkgs has too many, so there it is those that mention a name which has changed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use aho_corasick::AhoCorasick;
use rustc_hash::FxHashSet;

use super::paths::folder_of;
use super::run::{Plan, Report};
use super::session::{Project, Session};
use super::since::Since;
use crate::diagnostic::{Finding, Rule, Severity, Span};
use crate::ir::{Expr, File, Name};
use crate::lower::{self, MAX_FILE_BYTES};
use crate::parallel;
use crate::reads::digest;
use crate::sources::disk;
use crate::sources::files::Tracking;

/// Of the files that mention one name, so many are checked. What breaks a name in wide use shows in any of them.
const FILES_PER_NAME: usize = 200;

impl<'s> Plan<'s> {
    /// Covers the `named` files, and those under the working directory that the changes `since` a commit may have broken.
    pub(crate) fn for_commit(session: &'s Session, named: &[PathBuf], since: Option<&Since>) -> Result<Self, String> {
        let mut plan = Self::new(session, named)?;
        plan.subject = digest(&("commit", session.cwd()));
        let Some(top) = disk::repository_of(session.cwd()) else { return Ok(plan) };
        let is_in_nixpkgs = session.project_of(&session.cwd().join("default.nix"))?.is_in_nixpkgs();
        if is_in_nixpkgs && since.is_some_and(|since| since.snapshot.changed_files().next().is_none()) {
            return Ok(plan);
        }
        let mut whole = Self::new(session, &[session.cwd().to_owned()])?;
        if let Some(since) = since.filter(|_| whole.files.iter().any(|(_, project)| project.is_in_nixpkgs())) {
            let users = whole.users_in_nixpkgs(since)?;
            whole.files.retain(|(path, project)| !project.is_in_nixpkgs() || users.contains(path));
        }
        let Self { files, skipped, .. } = whole;
        let is_tracked = |path: &Path| session.store.layout.tracking(top, path) != Some(Tracking::Untracked);
        plan.files.extend(files.into_iter().filter(|(path, _)| is_tracked(path)));
        plan.files.sort_by(|(left, _), (right, _)| left.as_os_str().cmp(right.as_os_str()));
        plan.files.dedup_by(|(left, _), (right, _)| left == right);
        plan.skipped.extend(skipped.into_iter().filter(|report| {
            is_tracked(&report.source.path) && report.findings.iter().any(|finding| finding.severity == Severity::Error)
        }));
        let is_new = |report: &Report| since.is_none_or(|since| since.snapshot.has_changed(&report.source.path));
        let projects = plan.files.iter().filter(|(path, _)| path.ends_with("flake.nix")).map(|(_, project)| project);
        plan.skipped.extend(projects.filter_map(damaged_lock).filter(is_new));
        Ok(plan)
    }

    /// A sample of its files in nixpkgs that mention what has changed.
    pub(super) fn users_in_nixpkgs(&self, since: &Since) -> Result<FxHashSet<PathBuf>, String> {
        let paths = self.files.iter().filter(|(_, project)| project.is_in_nixpkgs()).map(|(path, _)| path.as_path());
        mentioning(&changed_names(since), &Vec::from_iter(paths), self.session.options.jobs)
    }
}

/// Elsewhere a check goes on without the inputs, but a commit must not bring in a lock that Nix refuses.
fn damaged_lock(project: &Arc<Project>) -> Option<Report> {
    let message = format!("the lock is damaged: {}", project.sources.lock_damage.as_ref()?);
    let finding = Finding::error(Rule::UnreadableFile, Span::default(), message);
    Some(Report::of_unread(project.root.join("flake.lock"), finding, Arc::clone(project)))
}

/// The names by which other files know what has been edited or removed: of files, and of the bindings in them.
fn changed_names(since: &Since) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for path in since.snapshot.changed_files() {
        let is_code = path.extension().is_some_and(|extension| extension == "nix");
        let is_entry = path.ends_with("default.nix") || path.ends_with("package.nix");
        let name = match is_entry {
            true => folder_of(path).file_name(),
            false if is_code => path.file_stem(),
            false => path.file_name(),
        };
        names.extend(name.map(|name| name.to_string_lossy().into_owned()));
        if let Some(bytes) = since.snapshot.bytes(path).filter(|_| is_code) {
            parallel::with_deep_stack(|| {
                let (old, new) = (lower::lower(path.to_owned(), bytes), lower::read(path.to_owned()));
                let old = bindings(&old);
                // Whoever uses a part of a package names the package too.
                if old.iter().all(|(name, _)| *name != "pname") || !is_entry {
                    names.extend(old.difference(&bindings(&new)).map(|(name, _)| name.to_string()));
                }
            });
        }
    }
    names.remove("");
    names
}

/// Each attribute of `file`, with its code.
fn bindings(file: &File) -> FxHashSet<(&Name, &str)> {
    file.exprs.iter().flat_map(Expr::bindings).map(|binding| (&binding.name, file.text(binding.value))).collect()
}

/// Those of `paths` that have one of `names` as a word.
fn mentioning(names: &BTreeSet<String>, paths: &[&Path], jobs: usize) -> Result<FxHashSet<PathBuf>, String> {
    let search = AhoCorasick::new(names).map_err(|error| error.to_string())?;
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-'".contains(byte);
    let mentioned = parallel::map(jobs, paths, |path| {
        let text = disk::bytes(path, MAX_FILE_BYTES as u64).unwrap_or_default();
        let words = search.find_overlapping_iter(&text).filter(|found| {
            !text[..found.start()].last().is_some_and(is_in_word) && !text.get(found.end()).is_some_and(is_in_word)
        });
        BTreeSet::from_iter(words.map(|found| found.pattern().as_usize()))
    });
    let mut users = vec![Vec::new(); names.len()];
    for (path, names) in paths.iter().zip(mentioned) {
        names.into_iter().for_each(|name| users[name].push(*path));
    }
    // Evenly spread, as neighbours tend to use a name in the same way.
    let samples = users.iter().flat_map(|users| users.iter().step_by(users.len().div_ceil(FILES_PER_NAME).max(1)));
    Ok(samples.map(|path| path.to_path_buf()).collect())
}
