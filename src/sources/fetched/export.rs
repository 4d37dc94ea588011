//! Copying a tree out of a git repository, as Nix does: with no filter applied.

use std::io;
use std::path::{Path, PathBuf};

use git2::{AttrCheckFlags, AttrValue, Commit, FileMode, Index, Oid, Repository};

use super::tree::TreeWriter;
use crate::sources::git;

/// Gives a repository for a URL, that has the commit of the given name.
pub type Open<'o> = dyn Fn(&str, &str) -> io::Result<Repository> + 'o;

#[derive(Default)]
pub struct Options<'o> {
    /// Whether to leave out what `.gitattributes` marks `export-ignore`.
    pub skips_ignored: bool,
    /// Without it, a submodule is an empty folder.
    pub submodules: Option<&'o Open<'o>>,
}

/// The commit with this hash, or at the end of this branch or tag.
pub fn commit_named<'r>(repository: &'r Repository, name: &str) -> io::Result<Commit<'r>> {
    let commit = match name.parse::<Oid>().ok().filter(|_| name.len() == 40) {
        Some(id) => repository.find_object(id, None).and_then(|object| object.peel_to_commit()),
        None => repository.resolve_reference_from_short_name(name).and_then(|branch| branch.peel_to_commit()),
    };
    commit.map_err(failed)
}

pub fn tree(repository: &Repository, tree: Oid, target: &Path) -> io::Result<()> {
    write(repository, tree, false, &mut TreeWriter::create(target)?, Path::new("")).map(drop)
}

/// `url` is where `repository` came from, and where the relative URLs of its submodules start.
pub fn commit(repository: &Repository, url: &str, commit: Oid, options: &Options, target: &Path) -> io::Result<()> {
    let mut writer = TreeWriter::create(target)?;
    let mut copy = |repository: &Repository, url: &str, commit: Oid, folder: &Path| {
        let tree = commit_named(repository, &commit.to_string())?.tree_id();
        let commits = write(repository, tree, options.skips_ignored, &mut writer, folder)?;
        let urls = git::submodules(&target.join(folder));
        let listed = commits.into_iter().filter_map(|(path, commit)| {
            let checkout = repository.workdir().map(|top| top.join(&path));
            Some((resolve(url, urls.get(&path)?), checkout, commit, folder.join(path)))
        });
        io::Result::Ok(listed.collect::<Vec<_>>())
    };
    let mut pending = copy(repository, url, commit, Path::new(""))?;
    while let Some(((url, checkout, commit, folder), open)) = pending.pop().zip(options.submodules) {
        let name = commit.to_string();
        let at_hand = checkout.and_then(|top| git::open(&top).ok()).filter(|own| commit_named(own, &name).is_ok());
        pending.extend(copy(&at_hand.map_or_else(|| open(&url, &name), Ok)?, &url, commit, &folder)?);
    }
    Ok(())
}

/// Writes `tree` into `folder`, and gives the path and the commit of each submodule.
fn write(
    repository: &Repository,
    tree: Oid,
    skips_ignored: bool,
    writer: &mut TreeWriter,
    folder: &Path,
) -> io::Result<Vec<(PathBuf, Oid)>> {
    if skips_ignored {
        // Attributes are read from an index. This one exists only in memory.
        let mut index = Index::new().map_err(failed)?;
        index.read_tree(&repository.find_tree(tree).map_err(failed)?).map_err(failed)?;
        repository.set_index(&mut index).map_err(failed)?;
    }
    let is_ignored = |path: &Path| {
        let flags = AttrCheckFlags::INDEX_ONLY | AttrCheckFlags::NO_SYSTEM;
        repository
            .get_attr(path, "export-ignore", flags)
            .is_ok_and(|value| AttrValue::from_string(value) == AttrValue::True)
    };
    let (mut pending, mut submodules) = (vec![(PathBuf::new(), tree)], Vec::new());
    while let Some((parent, tree)) = pending.pop() {
        writer.folder(&folder.join(&parent))?;
        for entry in &repository.find_tree(tree).map_err(failed)? {
            let path = parent.join(git::path_of(entry.name_bytes()));
            let (name, is) = (folder.join(&path), |mode| entry.filemode() == i32::from(mode));
            if skips_ignored && is_ignored(&path) {
                continue;
            } else if is(FileMode::Tree) {
                pending.push((path, entry.id()));
            } else if is(FileMode::Commit) {
                writer.folder(&name)?;
                submodules.push((path, entry.id()));
            } else {
                let blob = repository.find_blob(entry.id()).map_err(failed)?;
                match is(FileMode::Link) {
                    true => writer.link(&name, &git::path_of(blob.content()))?,
                    false => writer.file(&name, is(FileMode::BlobExecutable), blob.size() as u64, blob.content())?,
                }
            }
        }
    }
    Ok(submodules)
}

/// The URL of a submodule, which may be relative to that of its `parent`.
fn resolve(parent: &str, url: &str) -> String {
    let (mut base, mut rest) = (parent.trim_end_matches('/'), url);
    loop {
        match rest.split_once('/') {
            Some((".", tail)) => rest = tail,
            Some(("..", tail)) => (base, rest) = (base.rsplit_once('/').map_or(base, |(outer, _)| outer), tail),
            _ if rest.len() == url.len() => return url.to_owned(),
            _ => return format!("{base}/{rest}"),
        }
    }
}

fn failed(error: git2::Error) -> io::Error {
    io::Error::other(error.message().to_owned())
}
