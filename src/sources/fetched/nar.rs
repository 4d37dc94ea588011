//! The hash by which Nix knows a tree: that of its archive, which has names, contents, links and executable bits.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use sha2::{Digest, Sha256};

use super::tree::Budget;
use crate::sources::disk;
use crate::sources::nix_store::NarHash;
use crate::sources::request::ContentHash;

/// The kind of the error for other content than was pinned.
pub const MISMATCH: io::ErrorKind = io::ErrorKind::InvalidData;

pub fn hash(path: &Path) -> io::Result<NarHash> {
    let mut archive = Archive::default();
    archive.words(&[b"nix-archive-1"]);
    archive.node(path, 0)?;
    Ok(NarHash(archive.hasher.finalize().into()))
}

/// The [`hash`] of `path`, if it has the `expected` content.
pub fn check(path: &Path, expected: ContentHash) -> io::Result<NarHash> {
    let of_archive = hash(path)?;
    let (expected, found) = match expected {
        ContentHash::Nar(expected) => (expected, of_archive),
        ContentHash::Flat(expected) => {
            let mut hasher = Sha256::new();
            feed(&mut hasher, path)?;
            (expected, NarHash(hasher.finalize().into()))
        }
    };
    match found == expected {
        true => Ok(of_archive),
        false => Err(io::Error::new(MISMATCH, format!("its hash is {found}, but {expected} is pinned"))),
    }
}

fn feed(hasher: &mut Sha256, path: &Path) -> io::Result<()> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    while let chunk @ [_, ..] = file.fill_buf()? {
        hasher.update(chunk);
        let length = chunk.len();
        file.consume(length);
    }
    Ok(())
}

#[derive(Default)]
struct Archive {
    hasher: Sha256,
    budget: Budget,
}

impl Archive {
    /// A word is its length, its bytes, and zeros up to a multiple of eight.
    fn words(&mut self, words: &[&[u8]]) {
        for word in words {
            self.hasher.update((word.len() as u64).to_le_bytes());
            self.hasher.update(word);
            self.pad(word.len() as u64);
        }
    }

    fn pad(&mut self, length: u64) {
        self.hasher.update(&[0; 8][..(length.next_multiple_of(8) - length) as usize]);
    }

    fn node(&mut self, path: &Path, depth: usize) -> io::Result<()> {
        let metadata = path.symlink_metadata()?;
        self.budget.spend(if metadata.is_file() { metadata.len() } else { 0 }, depth)?;
        self.words(&[b"(", b"type"]);
        if metadata.is_dir() {
            self.words(&[b"directory"]);
            let mut names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
            names.sort();
            for name in names {
                self.words(&[b"entry", b"(", b"name", name.as_encoded_bytes(), b"node"]);
                self.node(&path.join(name), depth + 1)?;
                self.words(&[b")"]);
            }
        } else if metadata.is_symlink() {
            self.words(&[b"symlink", b"target", path.read_link()?.as_os_str().as_encoded_bytes()]);
        } else if metadata.is_file() {
            self.words(&[b"regular"]);
            if disk::is_executable(path) {
                self.words(&[b"executable", b""]);
            }
            self.words(&[b"contents"]);
            self.hasher.update(metadata.len().to_le_bytes());
            feed(&mut self.hasher, path)?;
            self.pad(metadata.len());
        } else {
            return Err(io::Error::other("it holds something that is no file, folder or link"));
        }
        self.words(&[b")"]);
        Ok(())
    }
}
