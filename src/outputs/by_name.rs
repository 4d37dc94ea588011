//! The layout of `pkgs/by-name`, which nixpkgs' CI enforces so that a package can be moved as a whole.

use std::path::Path;

use crate::diagnostic::{Finding, Rule, Span};
use crate::ir::{Expr, File};

/// The folder `pkgs/by-name/SHARD/NAME` of the checkout at `root` that holds `path`.
pub fn package_folder<'p>(root: &Path, path: &'p Path) -> Option<&'p Path> {
    let depth = path.strip_prefix(root).ok()?.strip_prefix("pkgs/by-name").ok()?.iter().count();
    path.ancestors().nth(depth.checked_sub(2).filter(|&below| below > 0)?)
}

/// The folder of `pkgs/by-name` in which the package `name` belongs.
pub fn shard(name: &str) -> String {
    name.chars().take(2).collect::<String>().to_lowercase()
}

pub fn check_layout(root: &Path, file: &File) -> Vec<Finding> {
    let Some(folder) = package_folder(root, file.path()) else { return Vec::new() };
    let error = |span, message: String| Finding::error(Rule::PackageLayout, span, message);
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let shard = shard(&name);
    let mut findings = Vec::new();
    if file.path() == folder.join("package.nix") && !folder.parent().is_some_and(|actual| actual.ends_with(&shard)) {
        let message = format!("`{name}` belongs in `pkgs/by-name/{shard}`");
        findings.push(error(file.header().map_or(Span::default(), |header| header.span), message));
    }
    for (expr, &span) in file.exprs.iter().zip(&file.spans) {
        let leaves = match expr {
            Expr::Path(written) => !file.resolve(written).starts_with(folder),
            Expr::PathInterpolate(parts) => {
                matches!(parts.first().map(|&first| &file[first]), Some(Expr::Str(start)) if !file.resolve(start).starts_with(folder))
            }
            Expr::SearchPath(_) => true,
            _ => false,
        };
        if leaves {
            let message = format!("`{}` leads out of the folder of `{name}`", file.source.slice(span));
            findings.push(error(span, message).with_help("copy the file into the folder, or take it from a package"));
        }
    }
    findings
}
