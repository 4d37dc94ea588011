//! What code adds to `lib` and to the package set, as far as its syntax shows.

use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::last_name;
use crate::check::Files;
use crate::ecosystem::flakes;
use crate::ir::{Attr, BinaryOp, Binding, Expr, ExprId, File, Lambda, Name};

#[derive(Default)]
pub struct Additions {
    /// The names that overlays define, in the package set or in any scope inside it.
    pub names: FxHashSet<Name>,
    /// What later overlays define, if this is an overlay's `prev`. Its `callPackage` passes those too.
    pub later_names: FxHashSet<Name>,
    /// The files that are handed to nixpkgs as overlays.
    pub overlay_files: FxHashSet<PathBuf>,
    pub has_unread_overlays: bool,
    pub extends_lib: bool,
    /// Whether code from elsewhere takes part, which may bring overlays, a `lib` or a nixpkgs of its own.
    pub has_unread_code: bool,
}

impl Additions {
    pub fn of(files: &dyn Files, file: &File) -> Self {
        let mut additions = Self::default();
        additions.note(files, file);
        additions
    }

    pub fn note(&mut self, files: &dyn Files, file: &File) {
        self.has_unread_code |= flakes::has_other_inputs(file);
        for expr in &file.exprs {
            if let Some(body) = overlay_body(file, expr) {
                self.note_names(file, body);
            }
            match expr {
                Expr::Builtin(name) => self.has_unread_code |= name.starts_with("fetch"),
                Expr::SearchPath(name) => self.has_unread_code |= name.split('/').next() != Some("nixpkgs"),
                Expr::Select { set, path, .. } if let Some(Attr::Static(name, _)) = path.last() => {
                    let is_of_lib = last_name(file, *set) == Some("lib")
                        || matches!(&path[..], [.., Attr::Static(holder, _), _] if holder == "lib");
                    self.extends_lib |= name == "extend" && is_of_lib;
                    self.has_unread_overlays |= name == "appendOverlays";
                    self.has_unread_code |=
                        matches!(file[*set], Expr::Builtins) && (name.starts_with("fetch") || name == "getFlake");
                }
                _ => {}
            }
            for binding in expr.bindings() {
                self.note_binding(files, file, binding);
            }
        }
    }

    fn note_binding(&mut self, files: &dyn Files, file: &File, binding: &Binding) {
        match binding.name.as_str() {
            "lib" => self.extends_lib |= !is_plain_lib(file, binding.value),
            "packageOverrides" => match &file[binding.value] {
                Expr::Lambda(lambda) if !matches!(file[lambda.body], Expr::Lambda(_)) => {
                    self.note_names(file, lambda.body)
                }
                Expr::Lambda(_) => {}
                _ => self.has_unread_overlays = true,
            },
            "overlay" | "overlays" => {
                for overlay in listed_overlays(file, binding.value) {
                    self.note_overlay(files, file, overlay);
                }
            }
            _ => {}
        }
    }

    fn note_overlay(&mut self, files: &dyn Files, file: &File, overlay: ExprId) {
        let imported = match &file[overlay] {
            Expr::Apply { function, args } if file.text(*function) == "import" => args.first().map(|&arg| &file[arg]),
            _ => None,
        };
        match (&file[overlay], imported) {
            (Expr::Lambda(outer), _) if let Expr::Lambda(inner) = &file[outer.body] => {
                self.note_names(file, inner.body)
            }
            (_, Some(Expr::Path(path))) => {
                self.overlay_files.insert(files.import_target(&file.resolve(path)));
            }
            (Expr::Select { set, .. }, _) if last_name(file, *set) == Some("self") => {}
            _ => self.has_unread_overlays = true,
        }
    }

    fn note_names(&mut self, file: &File, body: ExprId) {
        let (fields, is_all) = written_fields(file, body);
        self.names.extend(fields.iter().map(|field| field.name.clone()));
        self.has_unread_overlays |= !is_all;
    }
}

/// Whether the expression only passes on the `lib` of nixpkgs.
pub(super) fn is_plain_lib(file: &File, expr: ExprId) -> bool {
    match &file[expr] {
        Expr::Var { .. } | Expr::WithVar(_) => file.text(expr) == "lib",
        Expr::Select { set, path, .. } => {
            let holder =
                if let [.., Attr::Static(name, _), _] = &path[..] { Some(&**name) } else { last_name(file, *set) };
            last_name(file, expr) == Some("lib") && holder.is_some_and(|it| it.ends_with("pkgs"))
        }
        Expr::Apply { args, .. } => {
            matches!(&args[..], &[only] if matches!(&file[only], Expr::SearchPath(it) if it == "nixpkgs/lib"))
        }
        _ => false,
    }
}

/// The elements of a list or a set of overlays, or the one overlay.
pub fn listed_overlays(file: &File, collection: ExprId) -> Vec<ExprId> {
    let (mut pending, mut overlays) = (vec![collection], Vec::new());
    while let Some(expr) = pending.pop() {
        match &file[expr] {
            Expr::List(elements) => overlays.extend(elements),
            Expr::Set(set) => overlays.extend(set.fields.iter().map(|field| field.value)),
            Expr::Binary { left, right, .. } => pending.extend([left, right]),
            Expr::Let { body, .. } | Expr::With { body, .. } => pending.push(*body),
            _ => overlays.push(expr),
        }
    }
    overlays
}

fn is_named(lambda: &Lambda, usual: [&str; 2]) -> bool {
    let Some((name, _)) = lambda.name.as_ref().filter(|_| lambda.pattern.is_none()) else { return false };
    name == "_" || usual.iter().any(|usual| name.to_ascii_lowercase().contains(usual))
}

/// The `e` of `final: prev: e`, with those parameters under any of their usual names.
pub fn overlay_body(file: &File, expr: &Expr) -> Option<ExprId> {
    let Expr::Lambda(outer) = expr else { return None };
    let Expr::Lambda(inner) = &file[outer.body] else { return None };
    let is_blank = |lambda: &Lambda| lambda.name.as_ref().is_some_and(|(name, _)| name == "_");
    let is_overlay = is_named(outer, ["final", "self"]) && is_named(inner, ["prev", "super"]);
    (is_overlay && !(is_blank(outer) && is_blank(inner))).then_some(inner.body)
}

/// The fields that a set is written with, and whether it has no others.
pub fn written_fields(file: &File, set: ExprId) -> (Vec<&Binding>, bool) {
    let (mut pending, mut fields, mut is_all) = (vec![set], Vec::new(), true);
    while let Some(expr) = pending.pop() {
        match &file[expr] {
            Expr::Set(set) => {
                fields.extend(&set.fields);
                is_all &= set.computed.is_empty();
            }
            Expr::Binary { op: BinaryOp::Update, left, right } | Expr::If { then: left, otherwise: right, .. } => {
                pending.extend([left, right]);
            }
            Expr::Let { body, .. } | Expr::With { body, .. } | Expr::Assert { body, .. } => pending.push(*body),
            Expr::Apply { function, args } if last_name(file, *function) == Some("optionalAttrs") => {
                pending.extend(args.last())
            }
            _ => is_all = false,
        }
    }
    (fields, is_all)
}
