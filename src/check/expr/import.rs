//! Other files: importing them, and noticing that they are not there.

use std::path::Path;

use crate::check::{Checker, Context, Facts, Key, Shape, Site, Test, Thunk, Value, normalize};
use crate::ir::Expr;

/// Stands for "the files on disk are not those that Nix will see", which a successful test for an
/// absent file proves.
fn other_files() -> Key {
    Key::constant("other files")
}

impl<'a> Checker<'a> {
    /// The value of the Nix file or folder at `path`, or `?`.
    pub fn import(&mut self, path: &'a Path) -> Value<'a> {
        if let Some(value) = self.conventions.import(self, path) {
            return value;
        }
        if let Some(root) = self.imports.get(path.as_os_str()) {
            return self.force(root);
        }
        let target = self.files.import_target(path);
        let known = self.imports.get(target.as_os_str()).copied();
        let root = known.unwrap_or_else(|| match self.files.load(&target).filter(|file| !file.is_broken) {
            Some(file) => {
                let file = self.arena.keep(file);
                let root = self.thunk(file.root, Context::silent(self.arena, file));
                let root = self.file_as_declared(file, root);
                self.imports.insert(file.path().as_os_str(), root);
                root
            }
            None => {
                let outside = self.files.outside(&target).map(|sample| self.withheld_data(sample, path));
                self.ready(outside.unwrap_or(Value::UNKNOWN))
            }
        });
        self.imports.insert(path.as_os_str(), root);
        self.force(root)
    }

    /// The file that `value`, which is that of `thunk`, names: a path, or a string such as `"${./folder}/file"`.
    pub(in crate::check) fn path_of(&mut self, value: Value<'a>, thunk: &'a Thunk<'a>) -> Option<&'a Path> {
        if let Shape::Path(path) = value.shape {
            return Some(path);
        }
        let (expr, cx) = thunk.expr()?;
        let Expr::Interpolate(parts) = &cx.file()[expr] else { return None };
        let cx = cx.muted(self.arena);
        let mut parts = parts.iter().map(|&part| self.peek(self.thunk(part, cx)));
        let Shape::Path(folder) = parts.next()?.shape else { return None };
        // Nix copies the folder, so nothing outside it can be reached.
        let rest = parts.map(Value::as_str).collect::<Option<String>>().filter(|it| !it.contains(".."))?;
        Some(self.arena.path(normalize(&folder.join(rest.strip_prefix('/')?.trim_start_matches('/')))))
    }

    /// The facts once `pathExists path` has held.
    pub(in crate::check) fn assume_exists(&mut self, path: Value<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
        match path.shape {
            Shape::Path(path) if self.files.target_kind(path).is_some() => Some(facts),
            _ => self.learn(facts, other_files(), Test::Exists(true), None),
        }
    }

    /// Reports `path` if Nix, reading it at `site`, would find nothing. `is_nix` is for a path that
    /// is imported, where a folder stands for its `default.nix`.
    pub fn expect_file(&mut self, path: &Path, is_nix: bool, site: Site<'a>) -> bool {
        if !site.cx.is_reporting() || site.cx.facts.vouches_for(other_files()) {
            return true;
        }
        let target = if is_nix { self.files.import_target(path) } else { path.to_owned() };
        if self.files.kind(&target).is_some() {
            self.conventions.reads(self, &target, site);
            return true;
        }
        // A build system makes the file from its template.
        if self.files.kind(&target.with_added_extension("in")).is_some() {
            return false;
        }
        self.report_missing_file(path, &target, site);
        false
    }
}
