//! What messages call the values of nixpkgs and the module system, and the cures that lie in `lib`.

use super::modules::Property;
use crate::check::{Checker, Mismatch, Presence, Problem, Role, Shape, Site, Slip, Value};
use crate::diagnostic::{Rule, Severity};
use crate::ir::{Attr, BinaryOp, Expr};
use crate::types::Type;

/// The functions that give a value of this kind, or an empty one, by a condition.
const OPTIONALS: [(Type, &str, &str); 3] = [
    (Type::LIST, "a list", "optionals"),
    (Type::STRING, "a string", "optionalString"),
    (Type::SET, "a set", "optionalAttrs"),
];

fn sure_text<'a>(checker: &mut Checker<'a>, set: Value<'a>, name: &'a str) -> Option<&'a str> {
    let is_there =
        matches!(set.shape, Shape::Set(_) | Shape::Typed(..)) && checker.lookup(set, name).presence == Presence::Always;
    let field = if is_there { checker.field(set, name) } else { return None };
    if let [only] = checker.strings(field)?[..] { Some(only) } else { None }
}

pub fn name_of_value<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<&'static str> {
    match sure_text(checker, value, "_type") {
        Some("option") => Some("an option's declaration"),
        Some("option-type") => Some("an option type"),
        Some("literalExpression" | "literalMD") => Some("a text for the manual"),
        Some(tag) => Property::tagged(tag).map(Property::words),
        None => (sure_text(checker, value, "type")? == "derivation").then_some("a package"),
    }
}

pub fn name_of_type(checker: &mut Checker<'_>, ty: Type) -> Option<&'static str> {
    let names = [
        ("DerivationLike", "a package"),
        ("Derivation", "a package"),
        ("OptionType", "an option type"),
        ("Option", "an option's declaration"),
        ("Module", "a module"),
        ("FileSet", "a file set"),
    ];
    names.into_iter().find(|(alias, _)| checker.alias(alias) == ty).map(|(_, name)| name)
}

pub fn advice<'a>(checker: &mut Checker<'a>, slip: Slip<'_, 'a>) -> Option<String> {
    match slip {
        Slip::Mismatch { mismatch, role, site, code } => for_mismatch(checker, mismatch, role, site, code),
        Slip::Cycle(site) => for_overlay(site),
        Slip::NamedCycle => {
            Some("definitions are merged, so give just what is to be added; `options.….default` has the default".into())
        }
    }
}

fn for_mismatch<'a>(
    checker: &mut Checker<'a>,
    mismatch: &Mismatch<'a>,
    role: Role<'a>,
    site: Site<'a>,
    code: &str,
) -> Option<String> {
    let (culprit, is_element) = (mismatch.culprit, mismatch.is_in_element());
    let wanted = OPTIONALS.into_iter().find(|&(kind, words, _)| match &mismatch.problem {
        Problem::IsNot(ty) => checker.types.overlaps(*ty, kind),
        Problem::IsNotDescribed(described) => described == words,
        _ => false,
    });
    let property = sure_text(checker, culprit, "_type").and_then(Property::tagged);
    let is_default =
        matches!(role, Role::Required(it) if it.rule == Rule::OptionType && it.severity == Severity::Warning);
    Some(match (property, wanted) {
        (Some(Property::If), Some((.., function))) => {
            let is_joined = matches!(role, Role::Left(op) | Role::Right(op) if op != BinaryOp::Update);
            let fault = if is_joined { "cannot be concatenated" } else { "works only in the definition of an option" };
            format!("`mkIf` {fault}; use `lib.{function}`")
        }
        (Some(_), _) => "only the module system takes it off: put it around the whole definition".to_owned(),
        _ if mismatch.is_partial && checker.is(culprit, Type::NULL) => {
            format!("guard it with `{code} != null`, in an `if`, `lib.optional…` or `lib.mkIf`")
        }
        _ if is_default && !is_element && (checker.is(culprit, Type::NULL) || culprit.as_str() == Some("")) => {
            let null = if culprit.as_str().is_none() { "wrap the type in `nullOr`, or " } else { "" };
            format!(
                "it fails where the option is left unset: {null}leave the default out so that the option must be set"
            )
        }
        _ if is_element && checker.is(culprit, Type::LIST) => {
            "this puts a list inside a list; `lib.optionals` takes a list, `lib.optional` one element".to_owned()
        }
        (_, Some((_, words, function)))
            if let Some(used) = maker(culprit, site).filter(|it| it.starts_with("optional") && *it != function) =>
        {
            format!("use `lib.{function}`, which gives {words}, in place of `{used}`")
        }
        (_, Some((Type::STRING, ..))) if checker.is(culprit, Type::BOOL) => {
            format!("convert it with `lib.boolToString {code}`")
        }
        (_, Some((Type::LIST, ..))) if name_of_value(checker, culprit) == Some("a package") => {
            format!("put it in a list: `[ {code} ]`")
        }
        _ => return None,
    })
}

/// The name of the function whose call made `value`, or else stands at `site`.
fn maker<'a>(value: Value<'a>, site: Site<'a>) -> Option<&'a str> {
    let (file, origin) = (site.cx.file(), value.origin.filter(|it| it.source.path == site.cx.file().path()));
    [origin.map(|it| site.cx.at(it.span)), Some(site)].into_iter().flatten().find_map(|site| match site.form()? {
        Expr::Apply { function, .. } => super::modules::last_name(file, *function),
        _ => None,
    })
}

// In `final: prev: { a = final.a.override …; }`, the `a` to build on is `prev.a`.
fn for_overlay(site: Site<'_>) -> Option<String> {
    let file = site.cx.file();
    let mut head = file.at(site.span)?;
    while let Expr::Apply { function: inner, .. } | Expr::Select { set: inner, .. } = file[head] {
        head = inner;
    }
    let Expr::Var { up, slot: 0 } = file[head] else { return None };
    let Expr::Lambda(first) = &file[file.binders(head).nth(up as usize)?] else { return None };
    let Expr::Lambda(second) = &file[first.body] else { return None };
    let Expr::Select { path, .. } = &file[file.ancestors(head).next()?.0] else { return None };
    let (Attr::Static(name, _), last, (previous, _)) = (path.first()?, file.text(head), second.name.as_ref()?) else {
        return None;
    };
    Some(format!("use `{previous}.{name}`: `{last}.{name}` is the result of this overlay, and not what it builds on"))
}
