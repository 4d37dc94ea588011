//! Paths, and the small text files that steer a run.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::sources::disk;
use crate::sources::files::{MAX_LINKS, normalize};

/// The way from the folder `base` to `path`. Both are absolute and normalised.
pub fn relative(path: &Path, base: &Path) -> PathBuf {
    pathdiff::diff_paths(path, base).filter(|way| !way.as_os_str().is_empty()).unwrap_or_else(|| ".".into())
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// The file that Nix reads for `path`: it resolves a linked file's relative paths beside the link's target.
/// A link that leads nowhere stands for itself.
pub fn follow_link(path: PathBuf) -> PathBuf {
    let targets = std::iter::successors(disk::link_target(&path), |link| disk::link_target(link));
    let target = targets.take(MAX_LINKS).last();
    target.filter(|target| target.is_file()).unwrap_or(path)
}

/// `path` with each link to a folder replaced by its target, where Nix starts that folder's relative paths.
/// The working directory `cwd` stays as it is spelt.
pub(super) fn without_linked_folders(path: PathBuf, cwd: &Path) -> PathBuf {
    let folder = if path.is_dir() { &path } else { folder_of(&path) };
    let (Some(real), Ok(rest)) = (disk::resolve(folder), path.strip_prefix(folder)) else { return path };
    let inside = disk::resolve(cwd).and_then(|real_cwd| Some(cwd.join(real.strip_prefix(real_cwd).ok()?)));
    normalize(&inside.unwrap_or(real).join(rest))
}

/// Reads a configuration, baseline or lock file.
pub(super) fn read_text(path: &Path) -> Result<String, String> {
    const MAX_BYTES: u64 = 64 << 20;
    let mut bytes = Vec::new();
    let read = fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    let problem = match (read, String::from_utf8(bytes)) {
        (Err(error), _) => format!("cannot read it: {error}"),
        (Ok(length), _) if length as u64 > MAX_BYTES => format!("it is over the limit of {} MB", MAX_BYTES >> 20),
        (_, Ok(text)) if !text.contains('\0') => return Ok(text),
        (_, Err(error)) if !error.as_bytes().contains(&0) => {
            let line = line_at(error.as_bytes(), error.utf8_error().valid_up_to());
            format!("line {line} is not valid UTF-8; save the file as UTF-8")
        }
        _ => "it is saved as UTF-16, or is no text; save it as UTF-8".to_owned(),
    };
    Err(format!("{}: {problem}", path.display()))
}

pub(super) fn without_bom(text: &str) -> &str {
    text.strip_prefix('\u{feff}').unwrap_or(text)
}

/// The line, from 1, in which `offset` lies.
pub(super) fn line_at(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|&&byte| byte == b'\n').count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_path_climbs_to_the_shared_folder() {
        let from = |path, base| relative(Path::new(path), Path::new(base));
        assert_eq!(from("/a/b/c.nix", "/a"), Path::new("b/c.nix"));
        assert_eq!(from("/a/b/c.nix", "/a/bc/d"), Path::new("../../b/c.nix"));
        assert_eq!(from("/a", "/a"), Path::new("."));
    }
}
