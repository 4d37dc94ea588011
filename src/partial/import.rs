//! Reaching files. Nothing is read outside the project and its sources.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::coerce::Coercion;
use super::{Cause, Env, Eval, Evaluator, FaultKind, Impurity, Loaded, Pos, Stop, Thunk, Value};
use crate::ir::{Expr, File};
use crate::sources::files::FileKind;

impl Evaluator {
    /// The path that `thunk` stands for, if it may be read.
    pub fn readable(&mut self, thunk: Thunk, at: Pos) -> Eval<PathBuf> {
        let text = self.coerced(thunk, Coercion::Plain, at)?;
        let Value::Path(path) = self.path_from(Value::Str(text), at)? else { return Err(FaultKind::Other.at(at)) };
        if path.is_absolute() && self.may_read(&path) {
            return Ok(path.to_path_buf());
        }
        let written = self.pos(thunk);
        let is_absolute = |file: &Arc<File>| matches!(&file[written.expr], Expr::Path(it) if it.starts_with('/'));
        if self.is_own(written) && self.file(written).is_some_and(is_absolute) {
            self.trace.impurities.push((written, Impurity::AbsolutePath));
        }
        Err(Cause::Machine.at(self.blame(thunk, at)).into())
    }

    fn may_read(&mut self, path: &Path) -> bool {
        let Some(folder) = path.parent() else { return false };
        if self.known_root(path).is_some() {
            return true;
        }
        self.may_read_in(folder) && self.files.kind(path) != Some(FileKind::Symlink) || self.sources.may_read(path)
    }

    /// Resolving a path takes a system call for each of its parts, so a folder that is no link goes by its parent.
    fn may_read_in(&mut self, folder: &Path) -> bool {
        if self.layers().any(|it| it.readable_folders.contains(folder.as_os_str())) {
            return true;
        }
        let parent = folder.parent().filter(|parent| self.sources.trees().iter().any(|tree| parent.starts_with(tree)));
        let is_inside =
            parent.is_some_and(|it| self.files.kind(folder) == Some(FileKind::Directory) && self.may_read_in(it));
        (is_inside || self.sources.may_read(folder)) && self.readable_folders.insert(folder.into())
    }

    fn known_root(&self, path: &Path) -> Option<Thunk> {
        self.layers().find_map(|it| it.by_path.get(path.as_os_str())).copied()
    }

    /// Whether every clone of the project lacks `path`.
    pub fn is_missing(&self, path: &Path) -> bool {
        self.rules.is_own(path) && self.files.kind(path).is_none() && !self.files.is_private(path)
    }

    /// What reading `path` gives when the file layer has nothing.
    pub(super) fn unread(&self, path: &Path, at: Pos) -> Stop {
        match self.is_missing(path) {
            true => FaultKind::MissingFile(path.to_owned()).at(at),
            false => Cause::Machine.at(at).into(),
        }
    }

    pub(super) fn search_path(&mut self, name: &str, at: Pos) -> Eval {
        if self.is_own(at) {
            self.trace.impurities.push((at, Impurity::SearchPath));
        } else if self.is_pure {
            return Err(FaultKind::Assertion.at(at));
        }
        match self.sources.search_path(name) {
            Some(path) => Ok(Value::Path(path.into())),
            // nixpkgs tries this one, and goes on without it.
            None if name == "nixpkgs-overlays" => Err(FaultKind::Assertion.at(at)),
            None => Err(Cause::Machine.at(at).into()),
        }
    }

    pub fn import(&mut self, path: &Path, at: Pos) -> Eval {
        let root = self.root_of(path, at)?;
        self.force(root)
    }

    /// The value of the file or folder at `path`, not yet forced.
    pub fn root_of(&mut self, path: &Path, at: Pos) -> Eval<Thunk> {
        if let Some(root) = self.known_root(path) {
            return Ok(root);
        }
        let target = self.target(path).ok_or_else(|| self.unread(path, at))?;
        let root = match self.known_root(&target) {
            Some(root) => root,
            None => self.load(&target, at)?,
        };
        self.by_path.extend([(target.into(), root), (path.into(), root)]);
        Ok(root)
    }

    /// Parses the files at `paths` on all threads, so that importing them finds that done.
    pub fn read_ahead(&mut self, mut paths: Vec<Arc<Path>>) {
        paths.retain(|path| self.known_root(path).is_none() && self.may_read(path));
        let files = &self.files;
        crate::parallel::map(files.jobs(), &paths, |path| {
            files.load(path).or_else(|| files.load(&path.join("default.nix")));
        });
    }

    /// The file that importing `path` reads. A link is followed before `default.nix` is appended.
    pub fn target(&self, path: &Path) -> Option<PathBuf> {
        let followed = match self.files.kind(path)? {
            FileKind::Symlink => self.files.resolve(path).filter(|it| self.sources.may_read(it))?,
            FileKind::Directory => return Some(path.join("default.nix")),
            _ => return Some(path.to_owned()),
        };
        let is_folder = self.files.kind(&followed)? == FileKind::Directory;
        Some(if is_folder { followed.join("default.nix") } else { followed })
    }

    fn load(&mut self, target: &Path, at: Pos) -> Eval<Thunk> {
        if let Some(value) = Arc::clone(&self.rules).import(self, target) {
            return value.map(|value| self.ready(value));
        }
        self.spend(100)?;
        let file = self.files.load(target).ok_or_else(|| self.unread(target, at))?;
        if file.is_broken {
            return Err(Cause::Unsupported.at(at).into());
        }
        let root = Pos { expr: file.root, file: self.index_of(file) };
        Ok(self.suspend(root, Env::TOP))
    }

    pub(super) fn index_of(&mut self, file: Arc<File>) -> u32 {
        if let Some(&index) = self.layers().find_map(|it| it.indices.get(file.path().as_os_str())) {
            return index;
        }
        let index = self.first_file + self.loaded.len() as u32;
        let (is_own, replacements) = (self.rules.is_own(file.path()), Arc::clone(&self.rules).replacements(&file));
        self.indices.insert(file.path().into(), index);
        self.loaded.push(Loaded { is_own, replacements, file });
        index
    }

    /// Takes over the files of `other`, which has all of this one's, so that a [`Pos`] means the same in both.
    pub fn adopt(&mut self, other: &Evaluator) {
        other.loaded[self.loaded.len()..].iter().for_each(|it| _ = self.index_of(Arc::clone(&it.file)));
        self.private.extend(other.private.iter().cloned());
        self.ran_out |= other.ran_out;
    }
}
