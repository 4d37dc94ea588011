//! Writing a tree whose entries come from elsewhere, without ever leaving its folder.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};

use rustc_hash::FxHashSet;
use walkdir::WalkDir;

use crate::sources::disk;
use crate::sources::files::FileKind;

/// About ten times what nixpkgs has, as is the next.
pub const MAX_BYTES: u64 = 2 << 30;
const MAX_ENTRIES: u64 = 1_000_000;
const MAX_DEPTH: usize = 100;

/// How much of its limits a tree has used.
#[derive(Default)]
pub struct Budget {
    bytes: u64,
    entries: u64,
}

impl Budget {
    /// Counts an entry of this size, that lies in so many folders.
    pub fn spend(&mut self, bytes: u64, depth: usize) -> io::Result<()> {
        (self.bytes, self.entries) = (self.bytes.saturating_add(bytes), self.entries + 1);
        let limit = match () {
            () if self.bytes > MAX_BYTES => format!("{} GB", MAX_BYTES >> 30),
            () if self.entries > MAX_ENTRIES => format!("{MAX_ENTRIES} files"),
            () if depth > MAX_DEPTH => format!("{MAX_DEPTH} nested folders"),
            () => return Ok(()),
        };
        Err(io::Error::other(format!("it is over the limit of {limit}")))
    }
}

pub struct TreeWriter {
    root: PathBuf,
    /// Those that it has made. It writes only into these and never replaces one, so no link is on the way.
    folders: FxHashSet<PathBuf>,
    budget: Budget,
}

impl TreeWriter {
    pub fn create(root: &Path) -> io::Result<Self> {
        fs::create_dir(root)?;
        Ok(Self { root: root.to_owned(), folders: [root.to_owned()].into_iter().collect(), budget: Budget::default() })
    }

    /// Where the entry `name` goes. As in Nix, an absolute name starts at the top of the tree.
    fn place(&self, name: &Path) -> io::Result<PathBuf> {
        let mut path = self.root.clone();
        for part in name.components() {
            match part {
                Component::Normal(part) => path.push(part),
                Component::CurDir | Component::RootDir => {}
                Component::ParentDir | Component::Prefix(_) => return Err(leaves(name)),
            }
        }
        Ok(path)
    }

    pub fn folder(&mut self, name: &Path) -> io::Result<()> {
        self.budget.spend(0, name.components().count())?;
        self.make_folders(&self.place(name)?, name)
    }

    fn make_folders(&mut self, folder: &Path, name: &Path) -> io::Result<()> {
        let missing: Vec<_> = folder.ancestors().take_while(|step| !self.folders.contains(*step)).collect();
        for step in missing.into_iter().rev() {
            self.budget.spend(0, 0)?;
            fs::create_dir(step).map_err(|error| match disk::kind(step) {
                Some(FileKind::Symlink) => leaves(name),
                _ => error,
            })?;
            self.folders.insert(step.to_owned());
        }
        Ok(())
    }

    /// The place for a file or link, cleared of an earlier one with the same name.
    fn vacant(&mut self, name: &Path, size: u64) -> io::Result<PathBuf> {
        self.budget.spend(size, name.components().count())?;
        let path = self.place(name)?;
        let folder = path.parent().filter(|_| path != self.root).ok_or_else(|| leaves(name))?;
        self.make_folders(folder, name)?;
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(path),
        }
    }

    pub fn file(&mut self, name: &Path, is_executable: bool, size: u64, content: impl Read) -> io::Result<()> {
        let mut file = create_read_only(&self.vacant(name, size)?, is_executable)?;
        match io::copy(&mut content.take(size), &mut file)? == size {
            true => Ok(()),
            false => Err(io::Error::other(format!("{} is cut short", name.display()))),
        }
    }

    pub fn link(&mut self, name: &Path, target: &Path) -> io::Result<()> {
        let path = self.vacant(name, 0)?;
        cfg_select! {
            unix => std::os::unix::fs::symlink(target, path),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Gives the file at `earlier` a second name.
    pub fn duplicate(&mut self, name: &Path, earlier: &Path) -> io::Result<()> {
        let original = self.place(earlier)?;
        let is_own = original.parent().is_some_and(|folder| self.folders.contains(folder));
        match disk::kind(&original).filter(|_| is_own) {
            Some(FileKind::Regular) => self.copy_file(name, &original),
            Some(FileKind::Symlink) => self.link(name, &original.read_link()?),
            _ => Err(leaves(name)),
        }
    }

    fn copy_file(&mut self, name: &Path, original: &Path) -> io::Result<()> {
        let file = File::open(original)?;
        self.file(name, disk::is_executable(original), file.metadata()?.len(), file)
    }
}

/// Copies the folder or file at `original`.
pub fn copy(original: &Path, target: &Path) -> io::Result<()> {
    if original.is_file() {
        let mut copy = create_read_only(target, disk::is_executable(original))?;
        return io::copy(&mut File::open(original)?, &mut copy).map(drop);
    }
    let mut tree = TreeWriter::create(target)?;
    for entry in WalkDir::new(original) {
        let entry = entry?;
        let name = entry.path().strip_prefix(original).map_err(io::Error::other)?;
        match entry.file_type().into() {
            FileKind::Directory => tree.folder(name)?,
            FileKind::Symlink => tree.link(name, &entry.path().read_link()?)?,
            FileKind::Regular => tree.copy_file(name, entry.path())?,
            FileKind::Other => {}
        }
    }
    Ok(())
}

/// As in the store, so that an editor that goes to a definition does not change it.
fn create_read_only(path: &Path, is_executable: bool) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, if is_executable { 0o555 } else { 0o444 });
    options.write(true).create_new(true).open(path)
}

fn leaves(name: &Path) -> io::Error {
    io::Error::other(format!("its entry {} leads out of its folder", name.display()))
}
