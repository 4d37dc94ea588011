//! Packages that are called because of where their files lie: `lib.packagesFromDirectoryRecursive`.

use std::path::{Path, PathBuf};

use crate::check::{Call, Checker, Entry, FileKind, Files, Listing, Presence, Shape, Site, Value};
use crate::ir::Name;

/// Deeper folders hold no packages, and links may go round.
const DEPTH: u8 = 4;

/// What a folder stands for.
enum Content {
    Package(PathBuf),
    /// Each with its path, and whether that is a folder.
    Members(Vec<(Name, PathBuf, bool)>),
}

fn content(files: &dyn Files, folder: &Path) -> Option<Content> {
    let entries = files.list(folder)?;
    if entries.iter().any(|(name, _)| name == "package.nix") {
        return Some(Content::Package(folder.join("package.nix")));
    }
    let members = entries.iter().filter_map(|(name, kind)| match kind {
        FileKind::Directory => Some((name.into(), folder.join(name), true)),
        _ => Some((name.strip_suffix(".nix")?.into(), folder.join(name), false)),
    });
    Some(Content::Members(members.collect()))
}

/// The files that are called for `folder`, each with the member of the result in which it lies.
pub(super) fn called_files(files: &dyn Files, folder: &Path) -> Vec<(Name, PathBuf)> {
    let mut called = Vec::new();
    let mut pending = vec![(None::<Name>, folder.to_owned(), true, DEPTH)];
    while let Some((member, path, is_folder, depth)) = pending.pop() {
        match if is_folder { content(files, &path) } else { Some(Content::Package(path)) } {
            Some(Content::Package(file)) => called.push((member.unwrap_or_default(), file)),
            Some(Content::Members(inner)) if depth > 0 => pending.extend(
                inner
                    .into_iter()
                    .map(|(name, path, is_folder)| (member.clone().or(Some(name)), path, is_folder, depth - 1)),
            ),
            _ => {}
        }
    }
    called
}

pub(super) fn packages_from_directory<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let argument = checker.force(call.args.first()?);
    let Shape::Path(folder) = checker.field(argument, "directory").shape else { return None };
    Some(packages(checker, argument, folder, true, call.site))
}

/// The names do not wait for `callPackage`, which may come from the scope that they are part of.
fn packages<'a>(
    checker: &mut Checker<'a>,
    argument: Value<'a>,
    path: &Path,
    is_folder: bool,
    site: Site<'a>,
) -> Value<'a> {
    match if is_folder { content(checker.files, path) } else { Some(Content::Package(path.to_owned())) } {
        _ if checker.lookup(argument, "newScope").presence != Presence::Never => Value::UNKNOWN,
        Some(Content::Package(file)) => {
            let args = [Shape::Path(checker.arena.path(file)).into(), checker.record([])].map(|it| checker.ready(it));
            let function = checker.field(argument, "callPackage");
            checker.apply(function, &args, site)
        }
        Some(Content::Members(members)) if checker.affords(members.len()) => {
            let entries = members.into_iter().map(|(name, path, is_folder)| {
                let path = checker.arena.path(path);
                Entry::new(
                    checker.arena.str(&name),
                    checker.lazy(move |it| packages(it, argument, path, is_folder, site)),
                )
            });
            checker.table(Listing { entries: entries.collect(), others: Vec::new() })
        }
        _ => Value::UNKNOWN,
    }
}
