//! The names that occur in a project.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::composition::Composition;
use super::last_name;
use crate::check::Files;
use crate::ecosystem::fallback::additions::written_fields;
use crate::ecosystem::modules::derived::derivations;
use crate::ir::{Attr, Binding, Expr, ExprId, File, Name};

#[derive(Default)]
pub struct Vocabulary {
    /// Those that some set gives a value.
    pub assigned: FxHashSet<Name>,
    /// Those of flake inputs, and of the modules that are taken from them.
    pub foreign: FxHashSet<Name>,
    /// See [`derivations`].
    pub derived: FxHashSet<(Name, Name)>,
    /// The calls of `scopedImport`.
    scoped: Vec<ScopedImport>,
    /// Those of Nix files and their folders.
    filed: FxHashSet<Name>,
    pub(super) composition: Composition,
}

/// `None` for a part that is not written out.
struct ScopedImport {
    names: Option<Vec<Name>>,
    target: Option<PathBuf>,
}

impl ScopedImport {
    fn of(files: &dyn Files, file: &File, args: &[ExprId]) -> Option<Self> {
        let (fields, is_all) = written_fields(file, *args.first()?);
        let target = args.get(1).and_then(|&arg| match &file[arg] {
            Expr::Path(text) => Some(files.import_target(&file.resolve(text))),
            _ => None,
        });
        let names = (is_all || target.is_none() && !fields.is_empty())
            .then(|| fields.iter().map(|field| field.name.clone()).collect());
        Some(Self { names, target })
    }
}

impl Vocabulary {
    pub fn add(&mut self, files: &dyn Files, file: &File, root: &Path) {
        let path = file.path().strip_prefix(root).unwrap_or(Path::new("")).with_extension("");
        self.filed.extend(path.iter().filter_map(|part| part.to_str()).map(Name::from));
        self.derived.extend(derivations(file));
        self.composition.add(files, file, &path);
        for expr in &file.exprs {
            match expr {
                Expr::Set(set) => {
                    let own = set.fields.iter().filter(|field| !is_borrowed(file, field));
                    self.assigned.extend(own.map(|field| field.name.clone()));
                    if let Some(Expr::Set(inputs)) = set.field("inputs").map(|inputs| &file[inputs.value]) {
                        self.foreign.extend(inputs.fields.iter().map(|input| input.name.clone()));
                    }
                }
                Expr::Select { path, .. }
                    if let [.., Attr::Static(outer, _), Attr::Static(name, _)] = &path[..]
                        && outer.ends_with("Modules") =>
                {
                    self.foreign.insert(name.clone());
                }
                Expr::Apply { function, args } if is_scoped_import(file, *function) => {
                    self.scoped.extend(ScopedImport::of(files, file, args));
                }
                _ => {}
            }
        }
    }

    /// Whether the file at `path` may be imported with `name` in scope.
    pub fn supplies(&self, path: &Path, name: &str) -> bool {
        // Paisano, which std and hive build on, loads each block of a cell so.
        let has_cells = ["paisano", "std", "hive"].iter().any(|&input| self.foreign.contains(input));
        has_cells && matches!(name, "inputs" | "cell") && !path.ends_with("flake.nix")
            || self.scoped.iter().any(|ScopedImport { names, target }| {
                let is_named = match names {
                    Some(names) => names.iter().any(|it| it == name),
                    None => target.is_some() || self.assigned.contains(name),
                };
                is_named && target.as_ref().is_none_or(|it| it == path)
            })
    }

    /// Whether the project has something of this name, which it may add to `lib` or the package set.
    pub fn defines(&self, name: &str) -> bool {
        [&self.assigned, &self.filed].iter().any(|names| names.contains(name))
            || self.foreign.iter().any(|input| letters(input).eq(letters(name)))
    }
}

fn is_scoped_import(file: &File, function: ExprId) -> bool {
    matches!(&file[function], Expr::Builtin(name) if name == "scopedImport")
        || last_name(file, function) == Some("scopedImport")
}

/// An input `haskellNix` brings `haskell-nix`.
fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|&c| c != '-').map(|c| c.to_ascii_lowercase())
}

/// `inherit (pkgs) helo` must not vouch for its own slip.
fn is_borrowed(file: &File, field: &Binding) -> bool {
    match &file[field.value] {
        Expr::WithVar(name) => *name == field.name,
        Expr::Select { set, path, default: None } => {
            matches!(path.last(), Some(Attr::Static(name, _)) if *name == field.name)
                && matches!(file.text(*set).split('.').next(), Some("lib" | "pkgs"))
        }
        // `tmux = tmux.override { … }` is made from the very package.
        Expr::Apply { function, .. } if let Expr::Select { set, .. } = file[*function] => {
            matches!(file[set], Expr::Var { .. }) && file.text(set) == field.name
        }
        _ => false,
    }
}
