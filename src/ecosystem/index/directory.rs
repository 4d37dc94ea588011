//! Packages that are called because of where their files lie.

use std::path::{Path, PathBuf};

use crate::check::{Call, Checker, Entry, FileKind, Files, Listing, Presence, Shape, Site, Value};
use crate::ir::Name;

/// What a file or folder stands for.
enum Content {
    Package(PathBuf),
    /// Each with its path, and whether that is a folder.
    Members(Vec<(Name, PathBuf, bool)>),
}

fn content(files: &dyn Files, path: &Path, is_folder: bool) -> Option<Content> {
    if !is_folder {
        return Some(Content::Package(path.to_owned()));
    }
    let entries = files.list(path)?;
    if entries.iter().any(|(name, _)| name == "package.nix") {
        return Some(Content::Package(path.join("package.nix")));
    }
    let members = entries.iter().filter_map(|(name, kind)| match kind {
        FileKind::Directory => Some((name.into(), path.join(name), true)),
        _ => Some((name.strip_suffix(".nix")?.into(), path.join(name), false)),
    });
    Some(Content::Members(members.collect()))
}

/// The checker leaves the names unknown, as a user's folder may have others on another machine. A checkout's do not.
pub(super) fn read_dir<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::Path(folder) = checker.force(call.args.first()?).shape else { return None };
    let entries = checker.files.list(folder).filter(|entries| checker.affords(entries.len()))?;
    let field =
        |(name, kind): &(String, FileKind)| (checker.arena.str(name), checker.ready(Shape::Str(kind.name()).into()));
    Some(checker.record(entries.iter().map(field)))
}

pub(super) fn packages_from_directory<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let argument = checker.force(call.args.first()?);
    let Shape::Path(folder) = checker.field(argument, "directory").shape else { return None };
    let makes_scopes = checker.lookup(argument, "newScope").presence != Presence::Never;
    Some(if makes_scopes { Value::UNKNOWN } else { packages(checker, argument, folder, true, call.site) })
}

/// The names do not wait for `callPackage`, which may come from the scope that they are part of.
fn packages<'a>(
    checker: &mut Checker<'a>,
    argument: Value<'a>,
    path: &Path,
    is_folder: bool,
    site: Site<'a>,
) -> Value<'a> {
    match content(checker.files, path, is_folder) {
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
