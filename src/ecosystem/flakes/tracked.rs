//! Nix copies a flake in a git repository to the store with its tracked files only.

use std::path::Path;

use crate::check::{Checker, Site};
use crate::diagnostic::{Finding, Rule, Span};
use crate::ecosystem::ProjectIndex;
use crate::ecosystem::fallback::last_name;
use crate::ecosystem::file_context::FileContext;
use crate::ir::ExprId;
use crate::sources::files::{FileKind, Tracking};

/// The repository of the project, if that is a flake.
fn repository(project: &ProjectIndex) -> Option<&Path> {
    project.sources.nodes.first().and(project.sources.repository.as_deref())
}

/// Warns if the project's `flake.nix` at `path` is not tracked. One that git ignores is meant for `path:.`.
pub fn untracked_flake(project: &ProjectIndex, path: &Path) -> Option<Finding> {
    let files = &project.files;
    let is_untracked = files.tracking(repository(project)?, path)? == Tracking::Untracked;
    (is_untracked && files.kind(path) == Some(FileKind::Regular) && !files.is_private(path)).then(|| {
        let message = "git does not track this `flake.nix`, so Nix will not find it";
        Finding::warning(Rule::UntrackedFile, Span::default(), message).with_help("`git add` it")
    })
}

/// Warns if a tracked file of a flake reads `path`, which is on disk but not in Nix's copy.
pub fn check_tracked<'a>(checker: &mut Checker<'a>, here: &FileContext<'a>, path: &Path, site: Site<'a>) {
    let Some(repository) = repository(here.project).filter(|_| !here.is_in_checkout()) else { return };
    let tracking = |path: &Path| checker.files.tracking(repository, path);
    let is_tracked = |path: &Path| tracking(path) == Some(Tracking::Tracked);
    let name = path.strip_prefix(repository).unwrap_or(path).display();
    let (message, help) = match tracking(path) {
        Some(Tracking::Untracked) => {
            (format!("git does not track `{name}`, so the flake will not find it"), "`git add` it")
        }
        Some(Tracking::InSubmodule) if !here.project.sources.has_submodules => (
            format!("`{name}` lies in a git submodule, which Nix leaves out of the flake"),
            "set `inputs.self.submodules = true;` in flake.nix, or name the flake with `?submodules=1`",
        ),
        _ => return,
    };
    // Code that tests for a file expects it to be left out.
    let file = site.cx.file();
    let is_tested = (0..file.exprs.len() as u32).any(|it| last_name(file, ExprId(it)) == Some("pathExists"));
    if !is_tested && is_tracked(here.file.path()) && is_tracked(&here.project.root.join("flake.nix")) {
        checker.report(site.cx, Finding::warning(Rule::UntrackedFile, site.span, message).with_help(help));
    }
}
