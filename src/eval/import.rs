//! Importing files, and the search path.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::arena::{Arena, Map};
use super::files::{Located, as_path, base_name};
use super::store::Context;
use super::{Cause, Coercion, Env, Eval, Evaluator, Fault, Impurity, Pos, Set, Str, Symbol, Thunk, Value};
use crate::diagnostic::{Rule, Severity};
use crate::ir::File;
use crate::lower::lower;
use crate::sources::files::FileKind;

/// Where the files that come with Nix seem to lie.
const BUILT_IN_FOLDER: &str = "/__corepkgs__";

#[derive(Clone)]
pub(crate) struct Loaded {
    pub file: Arc<File>,
    pub is_own: bool,
    /// As Nix sees it.
    pub path: Str,
    pub(super) first: Pos,
    /// Whether `scopedImport` has given it further names.
    pub(super) is_scoped: bool,
}

#[derive(Clone, Default)]
pub(super) struct Imports {
    pub loaded: Arena<Loaded>,
    /// The value for each path that has been imported.
    pub roots: Map<Symbol, Thunk>,
    /// What `readDir` gave. Each evaluation of a module system may list the same folders.
    pub listings: Map<Symbol, Set>,
    /// Paths are far quicker to hash as strings.
    pub readable_folders: Map<OsString, bool>,
    /// The texts that were read from encrypted files.
    pub sealed: Map<Str, (PathBuf, &'static str)>,
    /// For the flake in each folder, the value and the outputs of each node of its lock.
    pub flakes: Map<PathBuf, Arc<[(Thunk, Thunk)]>>,
}

impl Loaded {
    pub fn pos(&self, expr: crate::ir::ExprId) -> Pos {
        self.first.plus(expr)
    }
}

impl Evaluator {
    /// The files that have been read, in that order.
    pub fn loaded(&self) -> impl Iterator<Item = &Loaded> {
        self.imports.loaded.layers().into_iter().flat_map(|(_, files)| files)
    }

    /// Where the folders lie that `readDir` has been given.
    pub fn listed_folders(&self) -> impl Iterator<Item = PathBuf> {
        self.imports.listings.iter().flat_map(|layer| layer.keys()).filter_map(|folder| self.on_disk(folder.0))
    }

    /// A path value for a path on disk.
    pub fn path(&mut self, path: &Path) -> Str {
        self.string(path.as_os_str().as_encoded_bytes())
    }

    pub fn import(&mut self, path: Str, at: Pos) -> Eval {
        self.root_of(path, at).and_then(|root| self.force(root))
    }

    /// The value of the file or folder that `path` stands for, not yet forced.
    pub fn import_later(&mut self, path: Thunk, at: Pos) -> Eval<Thunk> {
        self.coerced_path(path, at).and_then(|path| self.root_of(path, at))
    }

    /// Parses the files at `paths` on all threads, so that importing them finds that done.
    pub fn read_ahead(&mut self, paths: impl Iterator<Item = Str>) {
        let mut unread = Vec::new();
        for path in paths {
            let is_read = self.known_symbol(self.bytes(path)).is_some_and(|key| self.imports.roots.get(&key).is_some());
            if !is_read && let Ok((_, Located::Disk(tree))) = self.file_to_import(path, Pos::NONE) {
                unread.push(tree.root);
            }
        }
        let files = &self.world.files;
        crate::parallel::map(files.jobs(), &unread, |path| _ = files.load(path));
    }

    fn root_of(&mut self, path: Str, at: Pos) -> Eval<Thunk> {
        let key = self.intern(path);
        if let Some(&root) = self.imports.roots.get(&key) {
            return Ok(root);
        }
        let (target, located) = self.file_to_import(path, at)?;
        let target_key = self.intern(target);
        let root = match self.imports.roots.get(&target_key) {
            Some(&root) => root,
            None => self.read_code(target, located, at).and_then(|file| self.add_file(file, target, Set::EMPTY, at))?,
        };
        self.imports.roots.insert(key, root);
        self.imports.roots.insert(target_key, root);
        Ok(root)
    }

    pub(super) fn scoped_import(&mut self, scope: Set, path: Str, at: Pos) -> Eval {
        let (target, located) = self.file_to_import(path, at)?;
        let root = self.read_code(target, located, at).and_then(|file| self.add_file(file, target, scope, at))?;
        self.force(root)
    }

    /// The file that importing `path` reads. A link is followed before `default.nix` is appended.
    fn file_to_import(&mut self, path: Str, at: Pos) -> Eval<(Str, Located)> {
        if self.bytes(path).strip_prefix(BUILT_IN_FOLDER.as_bytes()) == Some(b"/fetchurl.nix") {
            return Ok((path, Located::Text(self.string(include_str!("builtins/fetchurl.nix")))));
        }
        let (path, located, kind) = self.followed(path, at)?;
        if kind != FileKind::Directory {
            return Ok((path, located));
        }
        let name = self.string("/default.nix");
        let inside = self.join(&[path, name]).and_then(|inside| self.normal_path(inside))?;
        self.followed(inside, at).map(|(_, located, _)| (inside, located))
    }

    fn read_code(&mut self, path: Str, located: Located, at: Pos) -> Eval<Arc<File>> {
        let file = match located {
            Located::Disk(tree) if !self.world.rules.is_imported(&tree.root) => return Err(super::Stop::UNSUPPORTED),
            Located::Disk(tree) => self.world.files.load(&tree.root),
            Located::Text(text) => {
                // Its text would be shown in a message.
                if self.shown(text) != self.text(text) {
                    return Err(self.unknown(at, Cause::Machine("code that is made from a data file".into())));
                }
                Some(Arc::new(lower(as_path(self.bytes(path)).to_owned(), self.bytes(text).to_vec())))
            }
            Located::Nowhere => None,
        };
        file.ok_or_else(|| self.fail(at, Fault::MissingFile(path)))
    }

    /// The value of `file`, not yet forced. Nix sees it at `path`, and refuses it whole if a name in it is undefined.
    pub fn add_file(&mut self, file: Arc<File>, path: Str, scope: Set, at: Pos) -> Eval<Thunk> {
        self.spend(file.exprs.len())?;
        for finding in &file.findings {
            let is_bound = || self.named(scope, file.source.slice(finding.span)).is_some();
            let stop = match (finding.rule, finding.severity) {
                (Rule::MalformedAnnotation, _) => continue,
                (Rule::UndefinedVariable, _) if is_bound() => continue,
                (Rule::LimitExceeded, _) | (_, Severity::Warning) => {
                    self.unknown(at, Cause::Unreadable(file.path().to_owned(), finding.message.clone()))
                }
                _ => self.fail(at, Fault::Unparsed(Arc::clone(&file.source), Box::new(finding.clone()))),
            };
            if file.is_broken {
                return Err(stop);
            }
            self.pass_over(stop)?;
        }
        let folder = self.substring(path, 0..base_name(self.bytes(path)).start, Context::NONE);
        let (first, is_own) = (self.code.end(), self.world.rules.is_own(file.path()));
        self.translate(&file, folder, scope, is_own);
        let root = first.plus(file.root);
        self.imports.loaded.push(Loaded { file, is_own, path, first, is_scoped: scope != Set::EMPTY });
        Ok(self.suspend(root, Env::TOP))
    }

    /// `<name>`. A `scope` of `scopedImport` may say how it is found.
    #[inline(never)]
    pub(super) fn search_path(&mut self, name: Thunk, scope: Set, at: Pos) -> Eval {
        let (finder, entries) = (self.named(scope, "__findFile"), self.named(scope, "__nixPath"));
        if finder.is_some() || entries.is_some() {
            let mut builtin = |name| self.symbol(name);
            let (find_file, nix_path) = (builtin("findFile"), builtin("nixPath"));
            let finder = finder.map_or_else(|| self.required(self.builtins.all, find_file, at), Ok)?;
            let entries = entries.map_or_else(|| self.required(self.builtins.all, nix_path, at), Ok)?;
            return self.force(finder).and_then(|finder| self.apply(finder, &[entries, name], at));
        }
        let name = self.force_string(name, at)?;
        let found = (!self.world.is_pure).then(|| self.world.sources.search_path(&self.text(name))).flatten();
        match found {
            Some(path) => {
                self.taint_unless_upstream(&path);
                Ok(Value::Path(self.path(&path)))
            }
            None => self.not_found(name, at),
        }
    }

    /// `builtins.findFile`.
    pub(super) fn find_file(&mut self, entries: super::List, name: Str, at: Pos) -> Eval {
        let mut all = Vec::new();
        for place in self.places(entries) {
            let entry = self.force_whole_set(self.item(place), at)?;
            let prefix =
                self.named(entry, "prefix").map_or(Ok(Str::EMPTY), |prefix| self.force_plain_string(prefix, at))?;
            let folder = self.symbol("path");
            let folder =
                self.required(entry, folder, at).and_then(|folder| self.coerced(folder, Coercion::Plain, at))?;
            all.push((prefix, folder));
        }
        for (prefix, folder) in all {
            let (prefix, wanted) = (self.text(prefix), self.text(name));
            let Some(rest) = crate::sources::after_prefix(&wanted, &prefix).map(|rest| format!("/{rest}")) else {
                continue;
            };
            let rest = self.string(rest);
            let path = self.join(&[folder, rest]).and_then(|path| self.normal_path(path))?;
            if self.kind(path, at)?.is_some() {
                return Ok(Value::Path(self.with_context(path, Context::NONE)));
            }
        }
        self.not_found(name, at)
    }

    fn not_found(&mut self, name: Str, at: Pos) -> Eval {
        if let Some(rest) = self.bytes(name).strip_prefix(b"nix/") {
            return Ok(Value::Path(self.string([BUILT_IN_FOLDER.as_bytes(), b"/", rest].concat())));
        }
        // Upstream code tries some names, to go on without the user's own settings.
        let is_tried = !self.goes_on && !self.is_own(at);
        Err(match self.world.purpose {
            _ if self.world.is_pure => self.fail(at, Fault::Impure(Impurity::SearchPath(name))),
            super::Purpose::Faults if !is_tried => self.unknown(at, Cause::SearchPath(self.shown(name).into_owned())),
            _ => self.fail(at, Fault::NotInSearchPath(name)),
        })
    }

    /// `{ file, line, column }` of the expression at `at`, or of the name that is bound to it.
    pub(super) fn position(&mut self, at: Pos, name: Option<Symbol>) -> Value {
        let Some(path) = self.expression(at).map(|(loaded, _)| loaded.path) else { return Value::Null };
        // nixpkgs asks for every package's position, and hardly ever looks at it.
        let [line, column] = [false, true].map(|is_column| {
            self.lazy(move |ev| {
                let Some((Loaded { file, .. }, expr)) = ev.expression(at) else { return Ok(Value::Null) };
                let start = name.and_then(|name| ev.name_span(at, name)).unwrap_or(file.span(expr)).start;
                let line = file.source.position(start).line;
                let column = start - file.source.line_starts()[line - 1] + 1;
                Ok(ev.int(if is_column { column.into() } else { line as i64 }))
            })
        });
        let file = self.with_context(path, Context::NONE);
        let file = self.ready(file);
        self.record([("file", file), ("line", line), ("column", column)]).into()
    }
}
