//! Giving a file new content, and changing nothing else about it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use super::paths::folder_of;

/// Writes `content` to the file that `path` leads to, unless that no longer holds `expected`.
///
/// A finished copy takes the file's place in one step, so that an interrupted run leaves the old one. A file with a
/// second name, or with an owner or attributes that the copy cannot get, is overwritten instead.
pub(crate) fn save(path: &Path, content: &[u8], expected: Option<&[u8]>) -> io::Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let old = path.metadata().ok();
    if old.as_ref().is_some_and(|old| old.permissions().readonly()) {
        return Err(io::Error::other("it is read-only"));
    }
    let mut copy = match old {
        Some(_) => NamedTempFile::new_in(folder_of(&path))?,
        // With the usual permissions of a new file.
        None => tempfile::Builder::new().make_in(folder_of(&path), |path| File::create_new(path))?,
    };
    copy.write_all(content)?;
    let can_replace = old.is_none_or(|old| make_alike(&copy, &path, &old).is_ok());
    copy.as_file().sync_all()?;
    if let Some(expected) = expected
        && fs::read(&path)? != expected
    {
        return Err(io::Error::other("it has changed since it was checked"));
    }
    if can_replace { Ok(copy.persist(path).map(drop)?) } else { overwrite(&path, content, copy) }
}

/// `copy` outlasts a write that fails half-way.
fn overwrite(path: &Path, content: &[u8], copy: NamedTempFile) -> io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    let written = file.write_all(content).and_then(|()| file.set_len(content.len() as u64));
    written.and_then(|()| file.sync_all()).or_else(|error| {
        let (_, kept) = copy.keep()?;
        Err(io::Error::other(format!("{error}; its new content is in {}", kept.display())))
    })
}

/// Fails if `copy` cannot stand for the file at `path` in every respect.
fn make_alike(copy: &NamedTempFile, path: &Path, old: &fs::Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        if old.nlink() > 1 {
            return Err(io::ErrorKind::TooManyLinks.into());
        }
        fchown(copy.as_file(), Some(old.uid()), Some(old.gid()))?;
        let names = |path: &Path| match xattr::list(path) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => Ok(Vec::new()),
            listed => listed.map(Vec::from_iter),
        };
        // The copy may have inherited an access list from its folder.
        for name in [names(path)?, names(copy.path())?].concat() {
            match xattr::get(path, &name)? {
                value if value == xattr::get(copy.path(), &name)? => {}
                Some(value) => xattr::set(copy.path(), &name, &value)?,
                None => xattr::remove(copy.path(), &name)?,
            }
        }
    }
    copy.as_file().set_permissions(old.permissions())
}
