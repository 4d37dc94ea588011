//! Interprets a checkout's source along one attribute path, and freezes what is there.

use std::cell::{Cell, OnceCell};
use std::path::Path;
use std::ptr;
use std::sync::Arc;

use super::calls::PACKAGES_MARK;
use super::combinators::{self, Added, Wrapping};
use super::summary::Step;
use super::{Calling, Function, Home, Member, Members, Names, Package, Summary, Supply, Terms, directory};
use crate::check::{
    Arena, Attrs, Checker, Closure, Context, Conventions, Files, Grade, Listing, Lookup, Presence, Shape, Site, Thunk,
    TypingRule, Value,
};
use crate::ecosystem::checkout::Entrance;
use crate::ecosystem::packages::{Stdenv, is_package_set};
use crate::ecosystem::{Checkout, lib};
use crate::ir::{Expr, Formal, Pattern, Set};
use crate::signature::Signatures;
use crate::types::Type;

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
        let is_presumed = matches!(value.shape, Shape::Presumed(_));
        let value = checker.presume(value);
        if let Some(package) = unless_null(checker, value) {
            let mut members = members(checker, package, &alternatives(package));
            // A package set has nothing to refuse where the package is absent.
            members.package.iter_mut().for_each(|package| package.terms = Terms::default());
            return Summary::Set(Members { is_presumed: true, ..members });
        }
        let alternatives = alternatives(value);
        let is = |landmark| alternatives.iter().all(|&it| are_one_set(it, landmark));
        let [lib, packages, stdenv] = self.landmarks(checker);
        match alternatives[..] {
            _ if value.is_never() || alternatives.is_empty() => Summary::Unknown,
            _ if is(lib) => Summary::Lib,
            _ if is(packages) => Summary::Packages,
            _ if is(stdenv) => Summary::Stdenv,
            _ if checker.is(value, Type::SET) => {
                Summary::Set(Members { is_presumed, ..members(checker, value, &alternatives) })
            }
            [only] if checker.is(only, Type::FUNCTION) => Summary::Function(function(checker, only)),
            _ => {
                let mut kinds = [Type::STRING, Type::BOOL, Type::INT, Type::PATH, Type::LIST].into_iter();
                kinds.find(|&kind| checker.is(value, kind)).map_or(Summary::Unknown, Summary::Plain)
            }
        }
    }
}

/// The set that `value` is on some platforms, if it is null on the others, as `ncurses` and `libuuid` are.
fn unless_null<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Value<'a>> {
    let is_null = |it: &Value<'a>| matches!(it.shape, Shape::Typed(Type::NULL, _));
    let (absent, present): (Vec<_>, Vec<_>) = alternatives(value).into_iter().partition(is_null);
    let are_sets = !present.is_empty() && present.iter().all(|it| matches!(it.shape, Shape::Set(_)));
    (are_sets && !absent.is_empty()).then(|| checker.union(present, Grade::Inferred))
}

fn alternatives(value: Value<'_>) -> Vec<Value<'_>> {
    let Shape::Either(either) = value.shape else { return vec![value] };
    let mut all: Vec<_> = either.members.iter().flat_map(|member| alternatives(member.value)).collect();
    // The package of each platform has the same `override`.
    all.dedup_by(|left, right| are_one_set(*left, *right));
    all
}

fn are_one_set<'a>(left: Value<'a>, right: Value<'a>) -> bool {
    matches!((left.shape, right.shape), (Shape::Set(left), Shape::Set(right)) if ptr::eq(left, right))
}

/// A name that any alternative has counts as being there.
fn members<'a>(checker: &mut Checker<'a>, set: Value<'a>, alternatives: &[Value<'a>]) -> Members {
    let mut members = Members { is_closed: true, is_derivation: true, ..Members::default() };
    for &alternative in alternatives {
        let listing = checker.listing(alternative);
        members.is_closed &= listing.is_closed();
        // Only a set that may be a derivation is worth forcing its `type` for.
        members.is_derivation &= checker.lookup(alternative, "outPath").presence == Presence::Always
            && checker.field(alternative, "type").as_str() == Some("derivation");
        members.by_name.reserve(listing.entries.len());
        for entry in listing.entries {
            let mut member = Member::at(entry.place);
            member.is_literal_set = alternatives.len() == 1
                && entry.thunk.expr().is_some_and(|(expr, cx)| matches!(cx.file()[expr], Expr::Set(_)));
            members.by_name.insert(entry.name.into(), member);
        }
    }
    if members.get("drvPath").is_some() {
        members.package = Package::of(checker, alternatives).map(Box::new);
        members.is_closed &= members.package.as_ref().is_some_and(|package| package.is_closed());
    }
    if members.get("__functor").is_some() {
        members.function =
            Some(if alternatives.len() == 1 { function(checker, set) } else { one_of(checker, alternatives) });
    }
    members
}

/// `openjdk` is another package on each platform. Its `override` may be given what any of those takes.
fn one_of<'a>(checker: &mut Checker<'a>, values: &[Value<'a>]) -> Function {
    let functions: Vec<_> = values.iter().map(|&it| function(checker, it)).collect();
    if functions.iter().any(|it| it.calling != Calling::Overriding) {
        return Function::default();
    }
    let patterns: Option<Vec<_>> = functions.into_iter().map(|it| it.pattern).collect();
    let all = patterns.into_iter().flatten().reduce(|(own, source), (other, _)| (widened(own, other), source));
    Function::new(all, Calling::Overriding, None)
}

/// `own`, with the further formals of a pattern in another file.
fn widened(own: Pattern, other: Pattern) -> Pattern {
    let further = other.formals.into_iter().filter(|formal| own.formal(&formal.name).is_none());
    let formals =
        own.formals.iter().cloned().chain(further.map(|formal| Formal { span: own.span, ..formal })).collect();
    Pattern { formals, ellipsis: own.ellipsis || other.ellipsis, ..own }
}

/// Looks through the wrappers that [`combinators`] has marked, to the function that takes the argument apart.
fn function<'a>(checker: &mut Checker<'a>, mut value: Value<'a>) -> Function {
    const MOST_WRAPPERS: usize = 12;
    let (mut calling, mut takes_hashes, mut added) = (Calling::Plain, false, None);
    for _ in 0..MOST_WRAPPERS {
        value = if let [only] = alternatives(value)[..] { only } else { break };
        if let Shape::Closure(closure) = value.shape {
            let file = closure.cx.file();
            let pattern = closure.lambda.pattern.clone();
            let pattern = if takes_hashes { pattern.and_then(with_hashes) } else { pattern };
            return Function::new(pattern.map(|it| (it, Arc::clone(&file.source))), calling, added);
        }
        let Some((wrapping, &[wrapped])) = checker.tag::<Wrapping>(value) else { break };
        match (wrapping, calling) {
            (Wrapping::Builds, Calling::Plain) => {
                calling = Calling::Building;
                if let Some((Added, &[attrs])) = checker.tag(value) {
                    let attrs = checker.peek(attrs);
                    added = Some(Names::of(checker, attrs));
                }
            }
            (Wrapping::Overrides, Calling::Plain) => calling = Calling::Overriding,
            _ => takes_hashes |= *wrapping == Wrapping::NormalisesHash,
        }
        value = checker.peek(wrapped);
    }
    Function::new(None, calling, added)
}

/// What `withNormalizedHash` makes of a pattern: any one name of a hash stands for `outputHash`. `None` if that
/// formal is required, since a pattern cannot ask for one name of several.
fn with_hashes(pattern: Pattern) -> Option<Pattern> {
    let model = pattern.formal("outputHash").filter(|formal| formal.default.is_some())?;
    let hashes = ["hash", "sha1", "sha256", "sha512"].map(|name| Formal { name: name.into(), ..model.clone() });
    Some(Pattern { formals: pattern.formals.iter().cloned().chain(hashes).collect(), ..pattern })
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
                    return if self.checkout.has_all_packages(checker.files) {
                        Lookup::MISSING
                    } else {
                        Lookup::UNKNOWN
                    };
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
