//! The names that occur in a project.

use std::path::Path;

use rustc_hash::FxHashSet;

use crate::ir::{Attr, Binding, Expr, File, Name};

#[derive(Default)]
pub struct Vocabulary {
    /// Those that some set gives a value.
    pub assigned: FxHashSet<Name>,
    /// Those of flake inputs, and of the modules that are taken from them.
    pub foreign: FxHashSet<Name>,
    /// Those of Nix files and their folders.
    filed: FxHashSet<Name>,
}

impl Vocabulary {
    pub fn add(&mut self, file: &File, root: &Path) {
        let path = file.path().strip_prefix(root).unwrap_or(Path::new("")).with_extension("");
        self.filed.extend(path.iter().filter_map(|part| part.to_str()).map(Name::from));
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
                _ => {}
            }
        }
    }

    /// Whether the project has something of this name, which it may add to `lib` or the package set.
    pub fn defines(&self, name: &str) -> bool {
        [&self.assigned, &self.filed].iter().any(|names| names.contains(name))
            || self.foreign.iter().any(|input| letters(input).eq(letters(name)))
    }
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
        _ => false,
    }
}
