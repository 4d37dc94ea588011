//! Which scope of the checkout calls a file, and which names that scope's `callPackage` supplies.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::indexer::{self, Indexer};
use super::{Home, Node};
use crate::check::{Checker, Context, Files, Presence, Shape, Site, Value, normalize};
use crate::ecosystem::Checkout;
use crate::ecosystem::modules::last_name;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Attr, Expr, ExprId, File, Name, Pattern};
use crate::reads::Shared;

/// The scopes that are surveyed for the sake of one file.
const MOST_SCOPES: usize = 6;

/// Names that no code has. The package set answers to the first, and a closed scope denies the second.
pub(super) const PACKAGES_MARK: &str = " packages";
const ABSENT: &str = " absent";

/// The tag of what `callPackage` gives for the empty path: the arguments that it would choose from.
pub(super) struct Probed;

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

pub struct Call {
    pub passed: Option<Box<[Name]>>,
    /// The way from the package set to the scope.
    pub scope: Arc<[Name]>,
    /// `None` if the function is that scope's own `callPackage`.
    pub supply: Option<Arc<Supply>>,
}

/// By the path as it is written. Of several calls, the first is kept.
#[derive(Default)]
pub struct Calls(FxHashMap<PathBuf, Call>);

#[derive(Default)]
pub struct Callers {
    top: Shared<Calls>,
    scopes: Shared<Vec<Scope>>,
}

struct Scope {
    name: Name,
    words: Vec<String>,
    calls: Shared<Calls>,
}

impl WrittenCall {
    pub fn at(file: &File, expr: ExprId) -> Option<Self> {
        let Expr::Apply { function, args } = &file[expr] else { return None };
        let (Expr::Path(target), given) = (&file[*args.first()?], &file[*args.get(1)?]) else { return None };
        last_name(file, *function).filter(|name| matches!(*name, "callPackage" | "callPackages"))?;
        let passed = match given {
            Expr::Set(set) if set.computed.is_empty() => Some(set.fields.iter().map(|it| it.name.clone()).collect()),
            _ => None,
        };
        Some(Self { function: *function, target: normalize(&file.folder().join(target.as_str())), passed })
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

impl Calls {
    pub fn add(&mut self, written: WrittenCall, scope: Arc<[Name]>, supply: Option<Arc<Supply>>) {
        self.0.entry(written.target).or_insert(Call { passed: written.passed, scope, supply });
    }

    pub fn of(&self, file: &Path) -> Option<&Call> {
        self.0.get(file).or_else(|| self.0.get(file.parent().filter(|_| file.ends_with("default.nix"))?))
    }
}

impl Supply {
    /// What `function` supplies, which is found in the set `scope` or used there.
    pub(super) fn probe<'a>(checker: &mut Checker<'a>, function: Value<'a>, scope: Value<'a>, site: Site<'a>) -> Self {
        let args = [Shape::Path(Path::new("")).into(), checker.record([])].map(|it| checker.ready(it));
        let answer = checker.apply(function, &args, site);
        let Some((Probed, &[names])) = checker.tag(answer) else { return Self::default() };
        let names = checker.force(names);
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

impl Checkout {
    /// A call of `file`, if that lies in the checkout's `pkgs`.
    ///
    /// To survey every scope would take seconds. So only those are asked whose names share a word with the path, as
    /// `ocamlPackages` does with `ocaml-modules`, and then `all-packages.nix`. Last come those that a formal hints at,
    /// as `qtbase` does at `qt6Packages`.
    pub(in crate::ecosystem) fn call_of(&self, files: &dyn Files, file: &Path, header: &Pattern) -> Option<&Call> {
        let folders = self.relative(file)?.strip_prefix("pkgs/")?.rsplit_once('/')?.0;
        let among = |is_hinted: &dyn Fn(&str) -> bool| {
            let scopes = self.scopes(files).iter().filter(|scope| scope.words.iter().any(|word| is_hinted(word)));
            scopes.take(MOST_SCOPES).find_map(|it| it.calls.get_or_init(|| survey(self, files, &it.name)).of(file))
        };
        let by_formals = || {
            let required = header.formals.iter().filter(|formal| formal.default.is_none());
            let scoped = required.filter(|formal| self.package(files, &formal.name).is_none());
            let hints: Vec<_> = scoped.flat_map(|formal| words(&formal.name)).collect();
            among(&|word| hints.iter().any(|hint| hint.starts_with(word)))
        };
        among(&|word| folders.split(['/', '-']).any(|it| it.eq_ignore_ascii_case(word)))
            .or_else(|| self.top_calls(files).of(file))
            .or_else(by_formals)
    }

    /// The node at `path` in the package set.
    pub(in crate::ecosystem) fn node_at(&self, files: &dyn Files, path: &[Name]) -> Option<&Node> {
        let (top, Some((first, rest))) = (&self.packages.node, path.split_first()) else {
            return Some(&self.packages.node);
        };
        let first = self.package(files, first)?.0.node(top, first);
        rest.iter().try_fold(first, |node, name| Some(node.members(self, files)?.get(name)?.node(node, name)))
    }

    fn top_calls(&self, files: &dyn Files) -> &Calls {
        self.callers.top.get_or_init(|| {
            let mut calls = Calls::default();
            let Some(file) = files.load(&self.all_packages()) else { return calls };
            let size = |expr: &Expr| if let Expr::Set(set) = expr { set.fields.len() } else { 0 };
            let largest = file.exprs.iter().enumerate().max_by_key(|(_, expr)| size(expr));
            for expr in largest.into_iter().flat_map(|(index, _)| in_one_scope(&file, ExprId(index as u32))) {
                let Some(call) = WrittenCall::at(&file, expr) else { continue };
                // A variable other than `pkgs` is no member of the package set.
                let root = if let Expr::Select { set, .. } = file[call.function] { set } else { call.function };
                let is_member = matches!(file[root], Expr::WithVar(_)) || file.text(root) == "pkgs";
                if let Some(holders) = call.holders(&file).filter(|_| is_member) {
                    calls.add(call, holders.into(), None);
                }
            }
            calls
        })
    }

    /// One of each family such as `python3Packages`, `python313Packages` and `python314Packages`.
    fn scopes(&self, files: &dyn Files) -> &[Scope] {
        self.callers.scopes.get_or_init(|| {
            let is_built = |name: &str| {
                let member = self.package(files, name).filter(|(_, home)| matches!(home, Home::File(_)));
                member.is_some_and(|(it, _)| it.is_call_of("recurseIntoAttrs") || it.is_call_of("lib.recurseIntoAttrs"))
            };
            let mut names = self.names_by_hand(files);
            names.retain(|name| !is_package_set(name) && (name.ends_with("Packages") || is_built(name)));
            names.sort_by_key(|name| (name.len(), *name));
            let letters = |name: &str| name.replace(|c: char| !c.is_ascii_alphabetic(), "");
            let family = |name: &str| (letters(name), name.chars().find(char::is_ascii_digit));
            let built: FxHashSet<_> = names.iter().filter(|name| is_built(name)).map(|name| family(name)).collect();
            // Where nixpkgs builds some versions, the others are kept only for a few packages, as Python 2 is.
            let is_kept = |name: &str| built.contains(&family(name)) || built.iter().all(|it| it.0 != letters(name));
            let mut seen = FxHashSet::default();
            names.retain(|name| is_kept(name) && seen.insert(family(name)));
            names.iter().map(|&name| Scope { name: name.into(), words: words(name), calls: Shared::new() }).collect()
        })
    }
}

/// `libs`, `for` and `qt` of `libsForQt5`.
fn words(name: &str) -> Vec<String> {
    let spaced: String =
        name.chars().flat_map(|c| c.is_ascii_uppercase().then_some(' ').into_iter().chain([c])).collect();
    let words = spaced.split(|c: char| !c.is_ascii_alphabetic());
    words.filter(|word| !matches!(*word, "" | "Packages" | "Modules" | "Pkgs")).map(str::to_lowercase).collect()
}

/// `root` and the parts of it that see the same variables.
fn in_one_scope(file: &File, root: ExprId) -> impl Iterator<Item = ExprId> {
    let mut pending = vec![root];
    std::iter::from_fn(move || {
        let expr = pending.pop()?;
        if !matches!(file[expr], Expr::Let { .. } | Expr::Lambda(_) | Expr::With { .. }) {
            file[expr].for_each_child(|child| pending.push(child));
        }
        Some(expr)
    })
}

/// The calls in each set that is written on the way to the names of the scope. No package is read.
fn survey(checkout: &Checkout, files: &dyn Files, name: &Name) -> Calls {
    let (way, top): (Arc<[Name]>, _) = ([name.clone()].into(), checkout.all_packages());
    indexer::with_packages(checkout, files, |indexer: &Indexer<'_>, checker| {
        let scope = indexer.package(checker, name);
        checker.names(scope);
        let (mut calls, mut supplies) = (Calls::default(), FxHashMap::default());
        for (set, cx) in indexer.literals().into_iter().filter(|(_, cx)| cx.file().path() != top) {
            for (root, cx) in set.fields.iter().map(|field| definition(field.value, cx)) {
                for call in in_one_scope(cx.file(), root).filter_map(|expr| WrittenCall::at(cx.file(), expr)) {
                    let key = (std::ptr::from_ref(cx.scope).addr(), cx.file().text(call.function));
                    let supply = supplies.entry(key).or_insert_with(|| {
                        let function = checker.infer(call.function, cx);
                        Arc::new(Supply::probe(checker, function, scope, cx.site(call.function)))
                    });
                    if supply.is_over_packages || !supply.own.is_empty() {
                        calls.add(call, Arc::clone(&way), Some(Arc::clone(supply)));
                    }
                }
            }
        }
        calls
    })
}

/// A field of a `rec` set only names its binding.
fn definition(expr: ExprId, cx: Context<'_>) -> (ExprId, Context<'_>) {
    let Expr::Var { up, slot } = cx.file()[expr] else { return (expr, cx) };
    cx.scope.variable(up, slot).and_then(|binding| binding.expr()).unwrap_or((expr, cx))
}
