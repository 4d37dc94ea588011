//! Which links a check follows to a file of code.

use std::path::Path;

use super::boundary::leads_out;
use super::layout::Layout;
use super::paths::folder_of;
use crate::diagnostic::{Finding, Rule, Span};
use crate::sources::disk;
use crate::sources::files::Tracking;

/// Why the file that `link` leads to is not checked, if it is no code of the project at `root`.
pub(super) fn refusal(link: &Path, root: &Path, layout: &Layout) -> Option<Finding> {
    let target = disk::resolve(link).filter(|target| target.is_file())?;
    let repository = disk::repository_of(root);
    // Such as a `.env`, or the credentials that a CI job puts into its checkout.
    let is_stray = |top: &Path| {
        let inside = disk::resolve(top).and_then(|real| Some(top.join(target.strip_prefix(real).ok()?)));
        target.extension().is_none_or(|extension| extension != "nix")
            && inside.is_some_and(|path| layout.tracking(top, &path) == Some(Tracking::Untracked))
    };
    let place = match repository {
        _ if leads_out(link, repository.unwrap_or(root)) => "out of the project",
        Some(top) if is_stray(top) => "to a file that git does not track",
        _ => return None,
    };
    let message = format!("the file is a link {place}, so it is not checked");
    Some(Finding::warning(Rule::UnreadableFile, Span::default(), message).with_help("to check its target, name that"))
}

/// A link to a folder that git tracks came with the checkout, so whoever names a `path` through it may not know of it.
pub(super) fn check_named(path: &Path, layout: &Layout) -> Result<(), String> {
    let is_refused = |link: &&Path| {
        link.is_symlink()
            && link.is_dir()
            && disk::repository_of(folder_of(link))
                .is_some_and(|top| layout.tracking(top, link) == Some(Tracking::Tracked) && leads_out(link, top))
    };
    path.ancestors().find(is_refused).map_or(Ok(()), |link| {
        Err(format!("{} is a link out of the project; to check its target, name that", link.display()))
    })
}
