//! What `mkDerivation` and the fetchers need of their attributes in order to evaluate.

use super::call_package::{role_of, written_at};
use super::functions::check_pattern;
use super::{Builder, Stdenv};
use crate::check::{Checker, Mismatch, Presence, Problem, Shape, Site, Step, Taker, Thunk, Value, Verdict};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::value::Indexed;
use crate::ir::{Expr, Formal};
use crate::types::Type;

/// Lists and sets nested deeper than this, or in a cycle, are not looked into.
const DEPTH: u8 = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// What `toString` takes.
    Printable,
    /// What `toJSON` takes, for `__structuredAttrs`.
    Serializable,
    /// What `${…}` takes.
    Text,
    TextOrNull,
    List,
    /// A list of printable values.
    Flags,
    Dependencies,
    Dependency,
    Environment,
    Variable,
    Meta,
    Boolean,
}

/// Holds the attributes to what any `mkDerivation` needs. What one builder demands shows when it is run.
pub fn check<'a>(checker: &mut Checker<'a>, builder: Builder<'a>, attrs: Value<'a>, site: Site<'a>) {
    match builder {
        Builder::Wrapper(source, function) => {
            let formals = function.pattern.as_ref().map_or(&[][..], |(pattern, _)| &pattern.formals);
            if check_pattern(checker, source, function, attrs, site) && !source.node.name().starts_with("fetch") {
                check_usual(checker, source.here, Some(formals), attrs, site);
            }
        }
        Builder::MkDerivation(Stdenv { here, .. }) => check_usual(checker, here, None, attrs, site),
    }
}

/// `wrapper` has the formals of a builder that stands before `mkDerivation`.
fn check_usual<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    wrapper: Option<&[Formal]>,
    attrs: Value<'a>,
    site: Site<'a>,
) {
    checker.note_taker(attrs, Taker::Named("mkDerivation"));
    let mut switch = |name| match checker.lookup(attrs, name).parts() {
        (_, Presence::Never) => None,
        (field, _) => Some(field.is_none_or(|field| checker.peek(field).as_bool() != Some(false))),
    };
    let anything = if switch("__structuredAttrs") == Some(true) { Need::Serializable } else { Need::Printable };
    let is_tested = switch("doCheck").unwrap_or(wrapper.is_some());
    let is_named = checker.lookup(attrs, "name").presence != Presence::Never;
    let is_formal = |name| wrapper.is_some_and(|formals| formals.iter().any(|formal| formal.name == name));
    let mut passes = true;
    for entry in checker.listing(attrs).entries {
        let need = match entry.name {
            "passthru" | "pos" | "installCheckInputs" | "nativeInstallCheckInputs" | "outputChecks" => continue,
            "checkInputs" | "nativeCheckInputs" if !is_tested => continue,
            "meta" => Need::Meta,
            "env" => Need::Environment,
            "name" => Need::TextOrNull,
            "pname" | "version" if !is_named && wrapper.is_none() => Need::Text,
            "pname" | "version" if !is_named => Need::TextOrNull,
            "configureFlags" | "cmakeFlags" | "mesonFlags" | "outputs" | "hardeningDisable" | "hardeningEnable" => {
                Need::Flags
            }
            name if is_dependency_list(name) => Need::Dependencies,
            name @ ("packages" | "dependencies" | "build-system") if is_formal(name) => Need::Dependencies,
            name @ ("hash" | "vendorHash" | "cargoHash" | "npmDepsHash") if is_formal(name) => Need::TextOrNull,
            name if wrapper.is_none() || is_handed_on(name) => anything,
            _ => continue,
        };
        // Older releases take a string for `cmakeFlags`, and give `env` no meaning. Running the builder tells which this is.
        let is_dated = matches!(need, Need::Flags | Need::Environment) && here.checkout.is_some();
        let need = match need {
            Need::Environment if is_dated => Need::Serializable,
            _ if is_dated => anything,
            _ => need,
        };
        passes &= require(checker, entry.name, entry.thunk, need, site);
        if passes && matches!(entry.name, "src" | "patches") {
            expect_files(checker, behind_rec(entry.thunk), site);
        }
    }
}

/// What the arguments of a fetcher stand for. A wrong kind may get past evaluation, and then fetches the wrong thing.
pub fn check_fetcher<'a>(checker: &mut Checker<'a>, source: Indexed<'a>, given: Value<'a>, site: Site<'a>) -> bool {
    checker.listing(given).entries.iter().all(|entry| {
        let need = match entry.name {
            "owner" | "repo" | "rev" | "tag" | "url" | "hash" | "sha256" | "sha512" | "name" => Need::TextOrNull,
            "pname" | "version" if matches!(source.node.name(), "fetchPypi" | "fetchCrate") => Need::TextOrNull,
            "urls" | "excludes" | "includes" => Need::List,
            "fetchSubmodules" | "stripRoot" => Need::Boolean,
            _ => return true,
        };
        // Older fetchers took a list for `url`.
        let value = checker.peek(entry.thunk);
        if entry.name == "url" && !value.is_never() && checker.is(value, Type::LIST) {
            return true;
        }
        require(checker, entry.name, entry.thunk, need, site)
    })
}

fn is_dependency_list(name: &str) -> bool {
    const STAGES: [&str; 4] = ["depsBuildBuild", "depsBuildTarget", "depsHostHost", "depsTargetTarget"];
    matches!(name, "buildInputs" | "nativeBuildInputs" | "checkInputs" | "nativeCheckInputs")
        || matches!(name, "propagatedBuildInputs" | "propagatedNativeBuildInputs")
        || STAGES.contains(&name.strip_suffix("Propagated").unwrap_or(name))
}

/// Whether a wrapper can be counted on to let the attribute through to the derivation.
fn is_handed_on(name: &str) -> bool {
    let is_hook = |when| name.strip_prefix(when).is_some_and(|rest: &str| rest.starts_with(char::is_uppercase));
    matches!(name, "src" | "patches" | "ldflags" | "makeWrapperArgs" | "shellHook")
        || name.ends_with("Phase")
        || name.ends_with("Flags")
        || is_hook("pre")
        || is_hook("post")
}

fn expect_files<'a>(checker: &mut Checker<'a>, thunk: &'a Thunk<'a>, call: Site<'a>) {
    let value = checker.peek(thunk);
    let items = if value.is_unknown() { Vec::new() } else { checker.items(value) };
    for item in items.into_iter().chain([thunk.into()]) {
        if let Shape::Path(path) = checker.peek(item.thunk).shape
            && (call.cx.is_home() || item.facts.is_empty())
        {
            let site = written_at(item.thunk, call);
            let facts = checker.combine(site.cx.facts, item.facts).unwrap_or(item.facts);
            checker.expect_file(path, false, site.within(site.cx.knowing(facts)));
        }
    }
}

/// Reports the attribute `name` unless its value is what is needed, and tells whether it is.
pub fn require<'a>(checker: &mut Checker<'a>, name: &str, thunk: &'a Thunk<'a>, need: Need, call: Site<'a>) -> bool {
    let thunk = behind_rec(thunk);
    let (value, site) = (checker.peek(thunk), written_at(thunk, call));
    verdict(checker, value, need, site)
        .map_err(|mismatch| checker.report_mismatch(&mismatch, role_of(checker, name), site))
        .is_ok()
}

pub fn verdict<'a>(checker: &mut Checker<'a>, value: Value<'a>, need: Need, site: Site<'a>) -> Verdict<'a> {
    meets(checker, value, need, site, DEPTH)
}

/// A field of a `rec` set only names its binding, which is where the value is written.
pub fn behind_rec<'a>(field: &'a Thunk<'a>) -> &'a Thunk<'a> {
    match field.expr() {
        Some((expr, cx)) if let Expr::Var { up: 0, slot } = cx.file()[expr] => {
            let binding = cx.scope.variable(0, slot);
            binding.filter(|it| it.expr().is_some_and(|(_, own)| std::ptr::eq(own.scope, cx.scope))).unwrap_or(field)
        }
        _ => field,
    }
}

// Written out by shape rather than as types, since this runs for every attribute of every package.
fn meets<'a>(checker: &mut Checker<'a>, value: Value<'a>, need: Need, site: Site<'a>, depth: u8) -> Verdict<'a> {
    use Need::*;
    if value.is_unknown() || value.is_never() || depth == 0 {
        return Ok(());
    }
    let part = |checker: &mut Checker<'a>, thunk: &'a Thunk<'a>, step, need| {
        let value = if checker.affords(1) { checker.peek(thunk) } else { Value::UNKNOWN };
        meets(checker, value, need, site, depth - 1).map_err(|mismatch| mismatch.inside(step, thunk.place()))
    };
    let may_have = |checker: &mut Checker<'a>, name| checker.lookup(value, name).presence != Presence::Never;
    let is_met = match (value.shape, need) {
        (Shape::Either(_), _) => {
            return checker.judge(value, site.cx, &mut |checker, member| meets(checker, member, need, site, depth));
        }
        (Shape::List(list), Printable | Serializable | Flags | Dependencies | Dependency) => {
            let need = match need {
                Flags => Printable,
                Dependencies => Dependency,
                _ => need,
            };
            return list.items.iter().try_for_each(|item| part(checker, item.thunk, Step::Element, need));
        }
        (Shape::Set(_), Environment) => {
            let entries = checker.listing(value).entries;
            return entries.iter().try_for_each(|it| part(checker, it.thunk, Step::Field(it.name), Variable));
        }
        (Shape::Set(_), Meta) => {
            return META.into_iter().try_for_each(|(name, need)| match checker.lookup(value, name).field {
                Some(field) => part(checker, field, Step::Field(name), need),
                None => Ok(()),
            });
        }
        (Shape::Set(_), Printable | Text | TextOrNull) => {
            may_have(checker, "outPath") || may_have(checker, "__toString")
        }
        (Shape::Set(_), Dependency | Variable) => may_have(checker, "type"),
        (Shape::Str(_) | Shape::Typed(Type::STRING, _), Printable | Text | TextOrNull) => true,
        _ => need.kinds().iter().any(|&kind| checker.may_be(value, kind)),
    };
    if is_met { Ok(()) } else { Mismatch::fails(value, need.problem(checker)) }
}

const META: [(&str, Need); 7] = [
    ("badPlatforms", Need::List),
    ("broken", Need::Boolean),
    ("knownVulnerabilities", Need::List),
    ("mainProgram", Need::Variable),
    ("maintainers", Need::List),
    ("platforms", Need::List),
    ("teams", Need::List),
];

impl Need {
    fn kinds(self) -> &'static [Type] {
        match self {
            Need::Printable | Need::Serializable => {
                &[Type::BOOL, Type::STRING, Type::PATH, Type::NULL, Type::NUMBER, Type::LIST, Type::SET]
            }
            Need::Text => &[Type::STRING, Type::PATH, Type::SET],
            Need::TextOrNull => &[Type::STRING, Type::NULL, Type::PATH, Type::SET],
            Need::List | Need::Flags | Need::Dependencies => &[Type::LIST],
            Need::Dependency => &[Type::SET, Type::STRING, Type::PATH, Type::NULL, Type::LIST],
            Need::Environment | Need::Meta => &[Type::SET],
            // Null stands in the unreached half of `if list != [ ] then … else null`, which nixty cannot always rule out.
            Need::Variable => &[Type::STRING, Type::BOOL, Type::INT, Type::SET, Type::NULL],
            Need::Boolean => &[Type::BOOL],
        }
    }

    fn problem<'a>(self, checker: &mut Checker<'a>) -> Problem<'a> {
        match (self, self.kinds()) {
            (_, &[only]) => Problem::IsNot(only),
            (Need::Dependency, _) => Problem::IsNotDescribed("a package".to_owned()),
            (Need::Variable, _) => Problem::IsNotDescribed("a string, an integer, a Boolean or a package".to_owned()),
            _ => Problem::IsNot(checker.string_like()),
        }
    }
}
