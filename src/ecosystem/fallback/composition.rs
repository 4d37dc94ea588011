//! Where a project puts its libraries together, as far as its syntax shows.

use std::path::{Path, PathBuf};

use rustc_hash::{FxHashMap, FxHashSet};

use super::additions::{is_plain_lib, written_fields};
use super::last_name;
use crate::check::Files;
use crate::diagnostic::Span;
use crate::ir::{Attr, Expr, ExprId, File, Name};

/// An expression, in a form that outlasts an edit to its file.
pub struct Spot {
    pub path: PathBuf,
    pub span: Span,
}

/// The value of a binding called `lib`, or an overlay for `lib.extend`.
pub struct Extension {
    pub spot: Spot,
    pub is_overlay: bool,
    /// The names that it adds, if all are written out.
    pub names: Option<Vec<Name>>,
}

#[derive(Default)]
pub struct Composition {
    /// For each file, the calls that are given its path: `import ./a.nix { … }`, `load ./a.nix`, `map load [ ./a.nix ]`.
    pub callers: FxHashMap<PathBuf, Vec<Spot>>,
    pub extensions: Vec<Extension>,
    /// What files with names such as `lib` define, and what code takes from a `lib`.
    pub library_names: FxHashSet<Name>,
}

impl Composition {
    /// `relative` is the file's path in the project, without its extension.
    pub fn add(&mut self, files: &dyn Files, file: &File, relative: &Path) {
        let parts = || relative.iter().filter_map(|part| part.to_str());
        let is_library = parts().any(|part| ["lib", "util", "helper"].iter().any(|word| part.contains(word)));
        self.library_names.extend(parts().filter(|_| is_library).map(Name::from));
        for (index, expr) in file.exprs.iter().enumerate() {
            match expr {
                Expr::Apply { function, args } => self.note_call(files, file, ExprId(index as u32), *function, args),
                Expr::Select { set, path, .. } if let Some(Attr::Static(name, _)) = path.first() => {
                    self.library_names.extend((file.text(*set) == "lib").then(|| name.clone()));
                }
                Expr::Set(set) if is_library => {
                    self.library_names.extend(set.fields.iter().map(|field| field.name.clone()))
                }
                _ => {}
            }
            let libs =
                expr.bindings().iter().filter(|binding| binding.name == "lib" && !is_plain_lib(file, binding.value));
            libs.for_each(|binding| self.note_extension(file, binding.value, false));
        }
    }

    fn note_call(&mut self, files: &dyn Files, file: &File, call: ExprId, function: ExprId, args: &[ExprId]) {
        if extends_lib(file, function) {
            return self.note_extension(file, args[0], true);
        }
        // What that passes comes from a package set.
        if last_name(file, function).is_some_and(|name| name.starts_with("callPackage")) {
            return;
        }
        let given = args.iter().flat_map(|&arg| match &file[arg] {
            Expr::List(elements) => elements.to_vec(),
            Expr::Set(set) => set.fields.iter().map(|field| field.value).collect(),
            _ => vec![arg],
        });
        for expr in given {
            if let Expr::Path(text) = &file[expr] {
                let spot = Spot { path: file.path().to_owned(), span: file.span(call) };
                self.callers.entry(files.import_target(&file.resolve(text))).or_default().push(spot);
            }
        }
    }

    fn note_extension(&mut self, file: &File, expr: ExprId, is_overlay: bool) {
        let mut body = expr;
        while let (Expr::Lambda(lambda), true) = (&file[body], is_overlay) {
            body = lambda.body;
        }
        let (fields, is_all) = written_fields(file, body);
        let names = is_all.then(|| fields.iter().map(|field| field.name.clone()).collect());
        self.extensions.push(Extension {
            spot: Spot { path: file.path().to_owned(), span: file.span(expr) },
            is_overlay,
            names,
        });
    }
}

/// Whether `function` is the `extend` of something like `lib`, `nixpkgs.lib` or `baseLib`.
pub fn extends_lib(file: &File, function: ExprId) -> bool {
    matches!(file[function], Expr::Select { .. })
        && file.text(function).strip_suffix(".extend").is_some_and(|set| set.ends_with("lib") || set.ends_with("Lib"))
}
