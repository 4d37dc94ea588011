//! Interprets a checkout's source along one attribute path, and freezes what is there.

use std::cell::{Cell, OnceCell};
use std::path::Path;

use super::calls::PACKAGES_MARK;
use super::freeze::freeze;
use super::summary::Step;
use super::{Home, Members, Summary, Supply, combinators, directory};
use crate::check::{
    Arena, Attrs, Checker, Closure, Context, Conventions, Files, Listing, Lookup, Shape, Site, Thunk, TypingRule, Value,
};
use crate::ecosystem::checkout::Entrance;
use crate::ecosystem::packages::{Stdenv, is_package_set};
use crate::ecosystem::{Checkout, lib};
use crate::ir::Set;
use crate::signature::Signatures;

/// A set that takes so many steps to reach has its members summarised with it. `coqPackages` reads each of its
/// packages to tell whether to keep it.
const COSTLY_ROUTE: u64 = 30_000;
/// Up to this many get a budget each. More share one.
const FEW_MEMBERS: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Lib,
    /// `lib.teams`, whose names do not depend on the long list of maintainers.
    Teams,
    /// The names in one layer, for which the package set is unknown.
    Layer,
    Packages,
}

pub(super) struct Indexer<'a> {
    checkout: &'a Checkout,
    subject: Subject,
    /// `lib`, the package set and `stdenv`. Each is made once, so that it is known again by its address.
    landmarks: OnceCell<[Value<'a>; 3]>,
    /// The packages by their names, and the layers by their paths.
    thunks: Cell<Option<&'a Memo<'a>>>,
    /// The innermost package that is being worked out.
    current: Cell<&'a str>,
    literals: Cell<Option<&'a Literal<'a>>>,
    /// Whether `callPackage` only tells what it was called with, and reads no file.
    pub is_probing: Cell<bool>,
}

/// A set that has been evaluated.
struct Literal<'a> {
    set: &'a Set,
    cx: Context<'a>,
    earlier: Option<&'a Literal<'a>>,
}

struct Memo<'a> {
    key: &'a str,
    thunk: &'a Thunk<'a>,
    earlier: Option<&'a Memo<'a>>,
}

pub fn summarise(checkout: &Checkout, files: &dyn Files, route: &[Step]) -> Summary {
    let subject = match route {
        [Step::Lib, Step::Select(name), ..] if name == "teams" => Subject::Teams,
        [Step::Lib, ..] => Subject::Lib,
        _ => Subject::Packages,
    };
    with_indexer(checkout, files, subject, |indexer, checker| {
        let budget = checker.steps_left();
        let value = route.iter().fold(Value::UNKNOWN, |value, step| indexer.take(checker, value, step));
        let cost = budget - checker.steps_left();
        let mut summary = indexer.freeze(checker, value);
        if let Summary::Set(members) = &mut summary {
            // These cost nothing now, and would each cost the whole route again later.
            let is_costly =
                cost > COSTLY_ROUTE && !members.is_derivation || subject == Subject::Teams && route.len() == 2;
            let mut at_hand: Vec<_> =
                members.by_name.iter_mut().filter(|(name, _)| is_costly || *name == "override").collect();
            at_hand.sort_by_key(|&(name, _)| (name != "override", name));
            let is_few = at_hand.len() <= FEW_MEMBERS;
            for (name, member) in at_hand {
                if is_costly && is_few {
                    checker.renew_budget();
                }
                let value = indexer.take(checker, value, &Step::Select(name.clone()));
                let summary = indexer.freeze(checker, value);
                if !checker.affords(1) {
                    break;
                }
                member.summarise(route, name, summary);
            }
        }
        summary
    })
}

pub fn supply(checkout: &Checkout, files: &dyn Files, route: &[Step]) -> Supply {
    with_packages(checkout, files, |indexer, checker| {
        let scope = route.iter().fold(Value::UNKNOWN, |value, step| indexer.take(checker, value, step));
        let function = checker.field(scope, "callPackage");
        indexer.site(checker).map(|site| Supply::probe(checker, function, scope, site)).unwrap_or_default()
    })
}

pub(super) fn with_packages<T>(
    checkout: &Checkout,
    files: &dyn Files,
    work: impl for<'a> FnOnce(&'a Indexer<'a>, &mut Checker<'a>) -> T,
) -> T {
    with_indexer(checkout, files, Subject::Packages, work)
}

pub fn layer_members(checkout: &Checkout, files: &dyn Files, path: &Path) -> Members {
    with_indexer(checkout, files, Subject::Layer, |indexer, checker| {
        let layer = enter_layer(checker, checker.arena.path(path.to_owned()));
        if let Summary::Set(members) = indexer.freeze(checker, layer) { members } else { Members::default() }
    })
}

fn with_indexer<T>(
    checkout: &Checkout,
    files: &dyn Files,
    subject: Subject,
    work: impl for<'a> FnOnce(&'a Indexer<'a>, &mut Checker<'a>) -> T,
) -> T {
    let arena = Arena::default();

    let indexer = arena.alloc(Indexer {
        checkout,
        subject,
        landmarks: OnceCell::new(),
        thunks: Cell::new(None),
        current: Cell::new(""),
        literals: Cell::new(None),
        is_probing: Cell::new(false),
    });
    // Not the project's signatures, since a summary must not depend on who asks first.
    let mut checker = Checker::new(&arena, Signatures::shipped(), files, indexer);
    work(indexer, &mut checker)
}

/// A layer is a function of several arguments, which [`Indexer::parameter`] supplies by their names.
fn enter_layer<'a>(checker: &mut Checker<'a>, path: &'a Path) -> Value<'a> {
    const MOST_ARGUMENTS: usize = 8;
    (0..MOST_ARGUMENTS).fold(checker.import(path), |value, _| match value.shape {
        Shape::Closure(closure) => checker.enter(closure, None),
        _ => value,
    })
}

impl<'a> Indexer<'a> {
    pub(super) fn package(&'a self, checker: &mut Checker<'a>, name: &str) -> Value<'a> {
        checker.field(self.landmarks(checker)[1], checker.arena.str(name))
    }

    /// The sets that have been evaluated so far, the latest first.
    pub(super) fn literals(&self) -> Vec<(&'a Set, Context<'a>)> {
        std::iter::successors(self.literals.get(), |it| it.earlier).map(|it| (it.set, it.cx)).collect()
    }

    fn landmarks(&'a self, checker: &Checker<'a>) -> [Value<'a>; 3] {
        *self.landmarks.get_or_init(|| {
            let packages = if self.subject == Subject::Layer { Value::UNKNOWN } else { checker.foreign_set(self) };
            [combinators::lib(checker, &self.is_probing), packages, checker.foreign_set(Stdenv::UNCHECKED)]
        })
    }

    fn take(&'a self, checker: &mut Checker<'a>, value: Value<'a>, step: &Step) -> Value<'a> {
        match step {
            Step::Lib => checker.import(checker.arena.path(self.checkout.root.join("lib"))),
            Step::Packages => self.landmarks(checker)[1],
            Step::Select(name) => checker.field(value, checker.arena.str(name)),
            Step::Call => match self.site(checker) {
                Some(site) => checker.apply(value, &[checker.ready(Value::UNKNOWN)], site),
                None => Value::UNKNOWN,
            },
        }
    }

    /// Some place to make a call from. Nothing is reported there.
    fn site(&self, checker: &Checker<'a>) -> Option<Site<'a>> {
        let file = checker.arena.keep(checker.files.load(&self.checkout.root.join("lib/default.nix"))?);
        Some(Context::silent(checker.arena, file).site(file.root))
    }

    fn define(&'a self, checker: &mut Checker<'a>, name: &'a str, home: Home<'a>) -> Option<Value<'a>> {
        match home {
            Home::Stage => None,
            Home::ByName => {
                let file = Shape::Path(checker.arena.path(self.checkout.by_name_file(name))).into();
                let (scope, site) = (self.landmarks(checker)[1], self.site(checker)?);
                Some(combinators::call_package(checker, scope, file, checker.record([]), site))
            }
            Home::File(path) => {
                let layer = self.once(checker, path.to_str()?, move |checker| enter_layer(checker, path));
                let layer = checker.force(layer);
                Some(checker.field(layer, name))
            }
        }
    }

    fn once(
        &self,
        checker: &Checker<'a>,
        key: &'a str,
        compute: impl Fn(&mut Checker<'a>) -> Value<'a> + 'a,
    ) -> &'a Thunk<'a> {
        let earlier = self.thunks.get();
        if let Some(memo) = std::iter::successors(earlier, |memo| memo.earlier).find(|memo| memo.key == key) {
            return memo.thunk;
        }
        let thunk = checker.lazy(compute);
        self.thunks.set(Some(checker.arena.alloc(Memo { key, thunk, earlier })));
        thunk
    }

    fn freeze(&'a self, checker: &mut Checker<'a>, value: Value<'a>) -> Summary {
        freeze(checker, value, self.landmarks(checker))
    }
}

/// The package set, interpreted.
impl<'a> Attrs<'a> for &'a Indexer<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let [lib, packages, stdenv] = self.landmarks(checker);
        let known = match name {
            "lib" => lib,
            "stdenv" | "stdenvNoCC" => stdenv,
            _ if is_package_set(name) || name == PACKAGES_MARK => packages,
            _ => {
                let Some((_, home)) = self.checkout.package(checker.files, name) else {
                    return if self.checkout.has_all_packages() { Lookup::MISSING } else { Lookup::UNKNOWN };
                };
                let package = self.once(checker, name, move |checker| {
                    let outer = self.current.replace(name);
                    let value = self.define(checker, name, home);
                    self.current.set(outer);
                    value.unwrap_or(Value::UNKNOWN)
                });
                // `x = if isCross then buildPackages.x else e` is the `e` of some stage.
                return Lookup::found(checker.lazy(move |checker| {
                    if name == self.current.get() { Value::NEVER } else { checker.force(package) }
                }));
            }
        };
        Lookup::found(checker.ready(known))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

/// The `config` of nixpkgs, such that `config.x or default` gives the default and a bare `config.x` gives `?`.
struct DefaultConfig;

impl<'a> Attrs<'a> for DefaultConfig {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        if name == "allowAliases" { Lookup::found(checker.ready(Value::bool(true))) } else { Lookup::MISSING }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

impl<'a> Conventions<'a> for Indexer<'a> {
    fn parameter(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>> {
        let [lib, packages, _] = self.landmarks(checker);
        match name {
            _ if closure.cx.is_in_call() => None,
            "lib" => Some(lib),
            "config" => Some(checker.foreign_set(DefaultConfig)),
            "actuallySplice" => Some(Value::bool(false)),
            "pkgs" | "self" | "final" | "res" => Some(packages),
            "overlays" | "noSysDirs" => None,
            _ => closure.lambda.pattern.as_ref().map(|_| checker.field(packages, name)),
        }
    }

    fn rule(&'a self, name: &str) -> Option<&'a TypingRule<'a>> {
        if name == "builtins.readDir" { Some(&directory::read_dir) } else { lib::rule(name) }
    }

    fn constant(&'a self, _: &mut Checker<'a>, _: &'a str) -> Option<Value<'a>> {
        None
    }

    fn set_literal(&'a self, checker: &mut Checker<'a>, set: &'a Set, cx: Context<'a>) -> Option<Value<'a>> {
        self.literals.set(Some(checker.arena.alloc(Literal { set, cx, earlier: self.literals.get() })));
        None
    }

    fn entered(&'a self, _: &mut Checker<'a>, _: &'a Closure<'a>, body: Value<'a>) -> Value<'a> {
        body
    }

    fn is_reserved(&'a self, _: &str) -> bool {
        false
    }

    // A summary tells what is there for a caller who meets the conditions, and those often read other packages.
    fn trusts_assertions(&'a self) -> bool {
        true
    }

    fn search_path(&'a self, _: &mut Checker<'a>, _: &str) -> Option<&'a Path> {
        None
    }

    fn import(&'a self, checker: &mut Checker<'a>, path: &Path) -> Option<Value<'a>> {
        let Some(entrance) = self.checkout.entrance(path) else {
            let is_skipped = self.subject == Subject::Teams && path.ends_with(lib::maintainers::LIST);
            return (is_skipped || self.checkout.is_generated(checker.files, path)).then_some(Value::UNKNOWN);
        };
        match entrance {
            Entrance::Lib if matches!(self.subject, Subject::Lib | Subject::Teams) => None,
            Entrance::Lib => Some(self.landmarks(checker)[0]),
            Entrance::Packages | Entrance::Nixos => Some(Value::UNKNOWN),
        }
    }

    fn import_elsewhere(&'a self, _: &mut Checker<'a>, _: Value<'a>) -> Option<Value<'a>> {
        None
    }

    fn reads(&'a self, _: &mut Checker<'a>, _: &Path, _: Site<'a>) {}
}
