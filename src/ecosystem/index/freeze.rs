//! From a value, which lives in one arena, to its summary, which all threads share.

use std::ptr;
use std::sync::Arc;

use super::combinators::{Added, Wrapping};
use super::{Calling, Function, Member, Members, Names, Package, Summary, Terms};
use crate::check::{Checker, Grade, Presence, Shape, Value};
use crate::ir::{Expr, Formal, Pattern};
use crate::types::Type;

/// The three sets that are given with it are known again by their addresses.
pub(super) fn freeze<'a>(
    checker: &mut Checker<'a>,
    value: Value<'a>,
    [lib, packages, stdenv]: [Value<'a>; 3],
) -> Summary {
    let is_presumed = matches!(value.shape, Shape::Presumed(_));
    let value = checker.presume(value);
    let alternatives = alternatives(value);
    if let Some(package) = unless_null(checker, &alternatives) {
        let mut members = members(checker, package, &self::alternatives(package));
        // A package set has nothing to refuse where the package is absent.
        members.package.iter_mut().for_each(|package| package.terms = Terms::default());
        return Summary::Set(Members { is_presumed: true, ..members });
    }
    let is = |landmark| alternatives.iter().all(|&it| are_one_set(it, landmark));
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

/// The set that a package is on some platforms, if it is null on the others, as `ncurses` and `libuuid` are.
fn unless_null<'a>(checker: &mut Checker<'a>, alternatives: &[Value<'a>]) -> Option<Value<'a>> {
    let is_null = |it: &Value<'a>| matches!(it.shape, Shape::Typed(Type::NULL, _));
    let (absent, present): (Vec<_>, Vec<_>) = alternatives.iter().copied().partition(is_null);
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

/// Looks through the wrappers that [`super::combinators`] has marked, to the function that takes the argument apart.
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
