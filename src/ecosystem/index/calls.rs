//! Calls of `callPackage`, and the names that each supplies.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::ecosystem::modules::last_name;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Attr, Expr, ExprId, File, Name};

/// The names that a `callPackage` supplies.
#[derive(Default, Serialize, Deserialize)]
pub struct Supply {
    /// Those that come before the package set's.
    pub own: FxHashSet<Name>,
    /// Whether the package set lies beneath them, and nothing else does.
    pub is_over_packages: bool,
    /// Whether `own` are the members of the scope that was asked.
    pub is_of_scope: bool,
}

/// `callPackage ./file { … }`, as it is written.
pub struct WrittenCall {
    pub function: ExprId,
    pub target: PathBuf,
    /// The names in the second argument; `None` unless all are written out.
    pub passed: Option<Box<[Name]>>,
}

#[derive(Clone)]
pub struct Call {
    pub passed: Option<Box<[Name]>>,
    /// The way from the package set to the scope.
    pub scope: Arc<[Name]>,
    /// `None` if the function is that scope's own `callPackage`.
    pub supply: Option<Arc<Supply>>,
}

/// By the path as it is written. Of several calls, the first is kept.
#[derive(Default)]
pub struct Calls(FxHashMap<OsString, Call>);

impl WrittenCall {
    pub fn at(file: &File, expr: ExprId) -> Option<Self> {
        let Expr::Apply { function, args } = &file[expr] else { return None };
        let (Expr::Path(target), given) = (&file[*args.first()?], &file[*args.get(1)?]) else { return None };
        last_name(file, *function).filter(|name| matches!(*name, "callPackage" | "callPackages"))?;
        let passed = match given {
            Expr::Set(set) if set.computed.is_empty() => Some(set.fields.iter().map(|it| it.name.clone()).collect()),
            _ => None,
        };
        Some(Self { function: *function, target: file.resolve(target), passed })
    }

    /// The names before `callPackage`, less those that lead from the package set to itself.
    pub fn holders(&self, file: &File) -> Option<Vec<Name>> {
        let Expr::Select { set, path, default: None } = &file[self.function] else {
            return matches!(file[self.function], Expr::Var { .. } | Expr::WithVar(_)).then(Vec::new);
        };
        let root = matches!(file[*set], Expr::Var { .. } | Expr::WithVar(_)).then(|| Some(file.text(*set).into()));
        let steps = path[..path.len() - 1].iter().map(|attr| match attr {
            Attr::Static(name, _) => Some(name.clone()),
            Attr::Computed(_) => None,
        });
        let names: Vec<Name> = root.into_iter().chain(steps).collect::<Option<_>>()?;
        Some(names.into_iter().skip_while(|name| is_package_set(name)).collect())
    }
}

impl Call {
    /// `pkgs.callPackage ./file { }`
    pub fn of_package_set() -> Self {
        Self { passed: Some([].into()), scope: [].into(), supply: None }
    }
}

impl Calls {
    pub fn add(&mut self, written: WrittenCall, scope: Arc<[Name]>) {
        self.insert(written.target, Call { passed: written.passed, scope, supply: None });
    }

    pub(super) fn insert(&mut self, target: PathBuf, call: Call) {
        self.0.entry(target.into()).or_insert(call);
    }

    pub fn of(&self, file: &Path) -> Option<&Call> {
        let folder = || file.parent().filter(|_| file.ends_with("default.nix"));
        self.0.get(file.as_os_str()).or_else(|| self.0.get(folder()?.as_os_str()))
    }
}
