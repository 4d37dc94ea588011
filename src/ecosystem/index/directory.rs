//! Packages that are called because of where their files lie.

use std::path::Path;

use crate::check::{Call, Checker, Entry, FileKind, Listing, Presence, Shape, Site, Value};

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
    if !is_folder {
        let args =
            [Shape::Path(checker.arena.path(path.to_owned())).into(), checker.record([])].map(|it| checker.ready(it));
        let function = checker.field(argument, "callPackage");
        return checker.apply(function, &args, site);
    }
    let Some(listed) = checker.files.list(path) else { return Value::UNKNOWN };
    if listed.iter().any(|(name, _)| name == "package.nix") {
        return packages(checker, argument, &path.join("package.nix"), false, site);
    }
    let entries = listed.iter().filter_map(|(name, kind)| {
        let is_folder = *kind == FileKind::Directory;
        let member = if is_folder { name } else { name.strip_suffix(".nix")? };
        let path = checker.arena.path(path.join(name));
        Some(Entry::new(
            checker.arena.str(member),
            checker.lazy(move |it| packages(it, argument, path, is_folder, site)),
        ))
    });
    let entries: Vec<_> = entries.collect();
    if checker.affords(entries.len()) { checker.table(Listing { entries, others: Vec::new() }) } else { Value::UNKNOWN }
}
