//! What may stand under `options`, and whether an option's `default` and `apply` go with its type.

use std::sync::Arc;

use super::definitions::{Definer, requirement};
use super::options::{Node, OptionType};
use super::properties::Property;
use super::reader::{Reader, sure_part};
use crate::check::{Call, Checker, Mismatch, Place, Presence, Problem, Requirement, Role, Site, Thunk, Value};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::ir::Expr;
use crate::types::Type;

/// Groups within groups that are looked into.
const DEPTH: u8 = 12;

fn field<'a>(checker: &mut Checker<'a>, set: Value<'a>, name: &'a str) -> Option<&'a Thunk<'a>> {
    let found = checker.lookup(set, name);
    found.field.filter(|_| found.presence == Presence::Always)
}

/// The option's own type, without what other declarations add, and where it is written.
fn own_type<'a>(checker: &mut Checker<'a>, option: Value<'a>) -> Option<(&'a OptionType, Option<Place<'a>>)> {
    let written = field(checker, option, "type")?;
    let value = checker.peek(written);
    let ty = Reader::shallow().option_type(checker, value);
    Some((checker.arena.keep(Arc::new(ty)), written.place()))
}

/// The signatures take any set for a type, as nixpkgs does. This says better what is wrong with another value.
pub fn expect_type<'a>(checker: &mut Checker<'a>, given: &'a Thunk<'a>, role: Role<'a>, call: &Call<'a>) -> bool {
    let (value, is_last, call) =
        (checker.peek(given), call.args.last().is_some_and(|it| std::ptr::eq(*it, given)), call.site);
    let is_wrong = !value.is_never() && !checker.may_be(value, Type::SET);
    // `attrsOf submodule { }` is reported for its argument too many.
    let is_followed = || {
        matches!(call.form(), Some(Expr::Apply { args, .. })
        if given.expr().is_some_and(|(own, _)| args.last() != Some(&own)))
    };
    if is_wrong && !(checker.is(value, Type::FUNCTION) && is_last && is_followed()) {
        let problem = Problem::IsNotDescribed("an option type, such as `lib.types.str`".to_owned());
        checker.report_mismatch(&Mismatch::new(value, problem), role, call.narrowed_to(given.place()));
    }
    !is_wrong
}

// A default is a definition that any other replaces. People write `default = null` to mean that the option
// must be set, so one that does not fit is a warning.
pub fn check_default<'a>(checker: &mut Checker<'a>, option: Value<'a>, site: Site<'a>) -> Option<()> {
    let default = field(checker, option, "default")?;
    // An internal option is derived from others, and read where those allow it.
    if ["internal", "readOnly"].iter().any(|flag| checker.field(option, flag).as_bool() == Some(true)) {
        checker.excuse_what_is_tested(default.place()?);
    }
    let (ty, written) = own_type(checker, option)?;
    let site = site.narrowed_to(default.place());
    if let Err(mismatch) = Definer::loose(checker, site).accepts_whole(checker, default, ty) {
        let mut requirement: Requirement = requirement("the option's default", written);
        (requirement.severity, requirement.is_scattered) = (Severity::Warning, false);
        checker.report_mismatch(&mismatch, Role::Required(requirement), site);
    }
    Some(())
}

// `apply` gets every value of the type.
pub fn check_apply<'a>(checker: &mut Checker<'a>, option: Value<'a>, site: Site<'a>) -> Option<()> {
    let apply = field(checker, option, "apply")?;
    let (ty, written) = own_type(checker, option)?;
    let merged = super::reads::plain_value(checker, ty, written);
    let function = checker.peek(apply);
    let result = checker.apply(function, &[checker.ready(merged)], site.narrowed_to(apply.place()));
    checker.escape(checker.ready(result));
    Some(())
}

/// Everything under `options` is an option or a set of them. `merged` has the declarations of all modules.
pub fn check_options<'a>(checker: &mut Checker<'a>, options: Value<'a>, merged: Option<&'a Node>, site: Site<'a>) {
    // A group that has an option called `options` looks like a module.
    if sure_part(checker, options, "_type").and_then(Value::as_str) != Some("option") {
        check_group(checker, options, merged, site.narrowed_to(options.origin), DEPTH);
    }
}

/// Whether a value of the module system is first in the group, which makes it no set of plain data.
pub fn holds_tagged<'a>(checker: &mut Checker<'a>, group: Value<'a>, tags: &[&str]) -> bool {
    let mut value = group;
    for _ in 0..DEPTH {
        if let Some(tag) = sure_part(checker, value, "_type") {
            return tag.as_str().is_some_and(|tag| tags.contains(&tag));
        }
        let Some(first) = checker.listing(value).entries.first().copied() else { break };
        value = checker.peek(first.thunk);
    }
    false
}

fn check_group<'a>(checker: &mut Checker<'a>, group: Value<'a>, merged: Option<&'a Node>, site: Site<'a>, depth: u8) {
    if depth == 0 || !checker.affords(1) {
        return;
    }
    if checker.lookup(group, "_type").presence != Presence::Never {
        let (what, help) = match sure_part(checker, group, "_type").and_then(Value::as_str) {
            Some("option") => return check_option(checker, group, merged, site),
            Some("option-type") => ("a bare type", "write `lib.mkOption { type = …; }`"),
            Some(tag) if let Some(property) = Property::tagged(tag) => {
                (property.words(), "it is for definitions, under `config`; declare the options as a plain set")
            }
            _ => return,
        };
        let message = format!("{what} stands under `options`, where the module system takes only declarations");
        return checker.report(site.cx, Finding::error(Rule::ModuleStructure, site.span, message).with_help(help));
    }
    for entry in checker.listing(group).entries {
        let (value, site) =
            (checker.peek(entry.thunk), entry.thunk.site().filter(|it| it.cx.is_home()).unwrap_or(site));
        if checker.expect(value, Type::SET, Role::Other("a declaration under `options`"), site) {
            let merged = merged.and_then(|node| node.children.get(entry.name)).map(|child| child.filled());
            check_group(checker, value, merged, site, depth - 1);
        }
    }
}

/// The option as it is declared in the end, which `//` and other modules may have changed since `mkOption`.
fn check_option<'a>(checker: &mut Checker<'a>, option: Value<'a>, merged: Option<&'a Node>, site: Site<'a>) {
    let Some(default) = field(checker, option, "default") else { return };
    let Some(written) = default.place().filter(|&it| site.place().contains(it)) else { return };
    checker.escape(checker.lazy(move |checker| {
        check_default(checker, option, site);
        // The values of an enum add up over its declarations.
        if let Some(sum) = merged.and_then(|node| node.option.as_ref()).map(|it| &it.ty).filter(|it| it.has_union()) {
            let definer = Definer::loose(checker, site.within(site.cx.muted(checker.arena)));
            if let Some((own, _)) = own_type(checker, option)
                && let Err(mismatch) = definer.accepts_whole(checker, default, own)
                && let Some(origin) = mismatch.culprit.origin
                && definer.accepts_whole(checker, default, sum).is_ok()
            {
                checker.excuse(origin, written);
            }
        }
        Value::UNKNOWN
    }));
}
