//! Calls of `callPackage`, and the names that each supplies.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::merge;
use crate::check::{Checker, Presence, Shape, Site, Value};
use crate::ecosystem::modules::last_name;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Attr, Expr, ExprId, File, Name};

/// Names that no code has. The package set answers to the first, and a closed scope denies the second.
pub(super) const PACKAGES_MARK: &str = " packages";
const ABSENT: &str = " absent";

/// A call of `callPackageWith` that is not carried out, as one for the empty path never is.
pub(super) struct Probed<'a> {
    pub scope: Value<'a>,
    pub target: Value<'a>,
    pub given: Value<'a>,
}

struct ProbedTag;

impl<'a> Probed<'a> {
    pub fn into_value(self, checker: &Checker<'a>) -> Value<'a> {
        let parts = [self.scope, self.target, self.given].map(|it| checker.ready(it));
        checker.tagged(checker.open_record([]), ProbedTag, &parts)
    }

    /// Of alternatives the first counts, since what fails for one caller is a fault.
    pub fn behind(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Self> {
        if let Shape::Either(either) = value.shape {
            return either.members.iter().find_map(|member| Self::behind(checker, member.value));
        }
        let (ProbedTag, &[scope, target, given]) = checker.tag(value)? else { return None };
        Some(Self { scope: checker.force(scope), target: checker.force(target), given: checker.force(given) })
    }
}

/// The names that a `callPackage` supplies.
#[derive(Default)]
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
    pub fn add(&mut self, written: WrittenCall, scope: Arc<[Name]>, supply: Option<Arc<Supply>>) {
        self.insert(written.target, Call { passed: written.passed, scope, supply });
    }

    pub(super) fn insert(&mut self, target: PathBuf, call: Call) {
        self.0.entry(target.into()).or_insert(call);
    }

    pub fn of(&self, file: &Path) -> Option<&Call> {
        let folder = || file.parent().filter(|_| file.ends_with("default.nix"));
        self.0.get(file.as_os_str()).or_else(|| self.0.get(folder()?.as_os_str()))
    }
}

impl Supply {
    /// What `function` supplies, which is found in the set `scope` or used there.
    pub(super) fn probe<'a>(checker: &mut Checker<'a>, function: Value<'a>, scope: Value<'a>, site: Site<'a>) -> Self {
        let args = [Shape::Path(Path::new("")).into(), checker.record([])].map(|it| checker.ready(it));
        let answer = checker.apply(function, &args, site);
        let Some(call) = Probed::behind(checker, answer) else { return Self::default() };
        let names = merge(checker, call.scope, call.given);
        Self::of(checker, names, scope)
    }

    /// That of a `callPackage` which chooses from `names`.
    pub(super) fn of<'a>(checker: &mut Checker<'a>, names: Value<'a>, scope: Value<'a>) -> Self {
        let own: FxHashSet<Name> = checker.names(names).into_iter().map(Name::from).collect();
        let members = checker.names(scope);
        Self {
            // A few members, such as `override`, are added after the scope is made.
            is_of_scope: 2 * members.iter().filter(|&&name| own.contains(name)).count() > members.len(),
            // This comes last, so that it is false if the budget has cut the listing short.
            is_over_packages: checker.lookup(names, PACKAGES_MARK).presence == Presence::Always
                && checker.lookup(names, ABSENT).presence == Presence::Never,
            own,
        }
    }
}
