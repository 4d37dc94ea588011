//! Unpacking a tarball or a zip file to the tree that Nix makes of it.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use tar::EntryType;

use super::cache::Info;
use super::tree::{MAX_BYTES, TreeWriter};
use crate::sources::files::FileKind;
use crate::sources::request::Scalar;
use crate::sources::{disk, git};

const MAX_LINK_BYTES: u64 = 4096;
/// What may lie between the contents of two files. The library holds a header, with its long names, in memory.
const MAX_HEADER_BYTES: u64 = 16 << 20;
const MAX_DICTIONARY_KB: u32 = 256 << 10;

/// Makes the folder `target` of `archive`, or of the one folder in it. The first bytes tell the format.
pub fn unpack(archive: File, target: &Path) -> io::Result<Info> {
    let whole = target.with_extension("whole");
    let mut tree = TreeWriter::create(&whole)?;
    let mut archive = BufReader::new(archive);
    let last_modified = match archive.fill_buf()? {
        [b'P', b'K', 3, 4, ..] => unzip(archive, &mut tree).map(|()| None),
        [0x1f, 0x8b, ..] => untar(&mut flate2::bufread::MultiGzDecoder::new(archive), &mut tree),
        [b'B', b'Z', b'h', ..] => untar(&mut bzip2::bufread::MultiBzDecoder::new(archive), &mut tree),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            untar(&mut lzma_rust2::XzReader::new_mem_limit(archive, true, MAX_DICTIONARY_KB), &mut tree)
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            untar(&mut ruzstd::decoding::StreamingDecoder::new(archive).map_err(io::Error::other)?, &mut tree)
        }
        start if start.get(257..262) == Some(b"ustar") => untar(&mut archive, &mut tree),
        _ => return Err(io::Error::other("it is not an archive")),
    }?;
    match disk::list(&whole).as_deref() {
        Some([(name, FileKind::Directory)]) => {
            fs::rename(whole.join(name), target)?;
            fs::remove_dir(whole)?;
        }
        _ => fs::rename(whole, target)?,
    }
    Ok(last_modified.map(|time| ("lastModified".to_owned(), Scalar::Int(time))).into_iter().collect())
}

/// Gives the time of the newest entry.
fn untar(archive: &mut dyn Read, tree: &mut TreeWriter) -> io::Result<Option<i64>> {
    let mut newest = 0;
    let allowance = Cell::new(MAX_HEADER_BYTES);
    let mut archive = tar::Archive::new(Rationed { reader: archive.take(2 * MAX_BYTES), allowance: &allowance });
    for entry in archive.entries()? {
        let entry = entry?;
        allowance.set(entry.size().saturating_add(MAX_HEADER_BYTES));
        let (header, name) = (entry.header(), entry.path()?.into_owned());
        let target = entry.link_name()?.unwrap_or_default();
        if header.entry_type() == EntryType::XGlobalHeader {
            continue;
        }
        newest = newest.max(header.mtime().unwrap_or(0));
        match header.entry_type() {
            EntryType::Directory => tree.folder(&name)?,
            EntryType::Symlink => tree.link(&name, &target)?,
            EntryType::Link => tree.duplicate(&name, &target)?,
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                tree.file(&name, header.mode()? & 0o100 != 0, entry.size(), entry)?;
            }
            _ => return Err(io::Error::other(format!("its entry {} is no file, folder or link", name.display()))),
        }
    }
    // The checksum of the compression comes last.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    Ok(newest.try_into().ok())
}

/// A reader that fails once it has given as much as it is allowed.
struct Rationed<'a, R> {
    reader: R,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        let left = self.allowance.get().checked_sub(length as u64);
        let too_large = || io::Error::other(format!("a header is over the limit of {} MB", MAX_HEADER_BYTES >> 20));
        self.allowance.set(left.ok_or_else(too_large)?);
        Ok(length)
    }
}

fn unzip(archive: BufReader<File>, tree: &mut TreeWriter) -> io::Result<()> {
    let mut archive = zip::ZipArchive::new(archive)?;
    for index in 0..archive.len() {
        let entry = archive.by_index(index)?;
        let name = git::path_of(entry.name_raw());
        if entry.is_dir() {
            tree.folder(&name)?;
        } else if entry.is_symlink() {
            let mut target = Vec::new();
            entry.take(MAX_LINK_BYTES).read_to_end(&mut target)?;
            tree.link(&name, &git::path_of(&target))?;
        } else {
            tree.file(&name, entry.unix_mode().is_some_and(|mode| mode & 0o100 != 0), entry.size(), entry)?;
        }
    }
    Ok(())
}
