//! `callPackage`. Only the header of the called file is read.

use super::caller::Scope;
use super::set::PackageSet;
use crate::check::{Checker, Entry, Place, Presence, Role, Shape, Site, Thunk, Value};
use crate::diagnostic::{Finding, Rule, closest};
use crate::ecosystem::index::value::{Indexed, presumed};
use crate::ir::{Formal, Pattern};
use crate::types::Type;

/// The `callPackage` of the package set or of a scope in it, or else of one that is not known.
pub fn call_package<'a>(checker: &Checker<'a>, holder: Option<Indexed<'a>>) -> Value<'a> {
    checker.function("callPackage", 2, move |checker, call| {
        let target = checker.demand(call.args.first()?, call.site.cx);
        let (pattern, callee) = match target.shape {
            Shape::Path(path) if call.site.cx.is_reporting() && checker.expect_file(path, true, call.site_of(0)) => {
                let header = checker.arena.keep(checker.files.header(&checker.files.import_target(path))?);
                (header.pattern.as_ref()?, call.site_of(0).place())
            }
            Shape::Closure(closure) => (closure.lambda.pattern.as_ref()?, closure.site().place()),
            _ => return None,
        };
        let given = call.argument(checker, 1, Type::SET)?;
        if check_names(checker, given, pattern, callee, call.site_of(1))
            && let Some(Indexed { here, node, is_exact: true, .. }) = holder
            && let Some(scope) = Scope::at(here, node)
        {
            let is_unmet = |formal: &&'a Formal| {
                formal.default.is_none()
                    && checker.lookup(given, &formal.name).presence == Presence::Never
                    && scope.lacks(&formal.name)
                    && PackageSet { here, is_exact: true }.rules_out(&formal.name)
                    && !here.additions().later_names.contains(&formal.name)
            };
            // In the checkout, a file that knows its caller gets the finding at its formal.
            if let Some(formal) = pattern.formals.iter().find(is_unmet)
                && !(here.is_in_checkout() && lacks_for_own_caller(checker, scope, target, pattern, formal))
            {
                report_unmet(checker, scope, formal, callee, call.site_of(0));
            }
        }
        Some(presumed(checker, move |checker| overridable(checker, pattern, callee)))
    })
}

fn lacks_for_own_caller(
    checker: &Checker<'_>,
    scope: Scope<'_>,
    target: Value<'_>,
    header: &Pattern,
    formal: &Formal,
) -> bool {
    let Shape::Path(path) = target.shape else { return false };
    let call = scope.checkout.call_of(&checker.files.import_target(path), header);
    call.is_some_and(|call| {
        call.passed.as_ref().is_some_and(|passed| !passed.contains(&formal.name))
            && scope.checkout.node_at(&call.scope).is_some_and(|node| std::ptr::eq(node, scope.node))
    })
}

fn report_unmet<'a>(checker: &mut Checker<'a>, scope: Scope<'a>, formal: &Formal, callee: Place<'a>, site: Site<'a>) {
    let (name, callee) = (&formal.name, checker.quote_or(callee, "the function"));
    let meant = scope.closest(checker, name).map(|meant| format!("; did you mean `{meant}`?"));
    let own = scope.name().map(|scope| format!("in `{scope}` nor ")).unwrap_or_default();
    let message = format!(
        "{callee} requires `{name}`, which is neither {own}in nixpkgs nor passed here{}",
        meant.unwrap_or_default()
    );
    checker.report(site.cx, Finding::error(Rule::MissingArgument, site.span, message));
}

/// Whatever the call gives has an `override` that takes the same names.
fn overridable<'a>(checker: &Checker<'a>, pattern: &'a Pattern, callee: Place<'a>) -> Value<'a> {
    let method = checker.function("override", 1, move |checker, call| {
        let changes = checker.demand(call.args.first()?, call.site.cx);
        check_names(checker, changes, pattern, callee, call.site_of(0));
        None
    });
    checker.open_record([("override", checker.ready(presumed(checker, move |_| method)))])
}

/// A name in `given` that `pattern` does not take.
pub fn stranger<'a>(checker: &mut Checker<'a>, given: Value<'a>, pattern: &Pattern) -> Option<Entry<'a>> {
    if pattern.ellipsis {
        return None;
    }
    let is_stranger = |name| name != "__functor" && pattern.formal(name).is_none();
    checker.listing(given).entries.into_iter().find(|it| it.presence == Presence::Always && is_stranger(it.name))
}

/// Reports a name in `given` that `pattern` does not take, and tells whether there is none.
pub fn check_names<'a>(
    checker: &mut Checker<'a>,
    given: Value<'a>,
    pattern: &'a Pattern,
    callee: Place<'a>,
    site: Site<'a>,
) -> bool {
    let Some(entry) = stranger(checker, given, pattern) else { return true };
    let message = format!("the package takes no argument `{}`", entry.name);
    let finding = unexpected_argument(&entry, pattern.formals.iter().map(|formal| formal.name.as_str()), message, site);
    checker.report(site.cx, finding.with_label(callee.source, callee.span, "its arguments are named here"));
    false
}

/// The error for `entry`, which is none of the `known` names. A suggestion replaces the span, so there is one only
/// if the name is written within `site`.
pub fn unexpected_argument<'a>(
    entry: &Entry<'a>,
    known: impl IntoIterator<Item = &'a str>,
    message: String,
    site: Site<'a>,
) -> Finding {
    let span = site.narrowed_to(entry.place).span;
    let meant = closest(entry.name, known).filter(|_| span != site.span);
    Finding::error(Rule::UnexpectedArgument, span, message).suggesting(meant)
}

/// The site for a fault in the value of `thunk`, which reaches the call at `call`.
pub fn written_at<'a>(thunk: &'a Thunk<'a>, call: Site<'a>) -> Site<'a> {
    let own = thunk.site().filter(|own| own.cx.is_home() && call.cx.is_home());
    own.unwrap_or_else(|| call.narrowed_to(thunk.place()))
}

/// Names `attribute` as the one that wants a value.
pub fn role_of<'a>(checker: &Checker<'a>, attribute: &str) -> Role<'a> {
    Role::Other(checker.arena.str(&format!("`{attribute}`")))
}
