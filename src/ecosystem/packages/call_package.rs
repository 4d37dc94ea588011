//! `callPackage`, written out or implied by `pkgs/by-name`. Only the header of the called file is read.

use super::set::PackageSet;
use crate::check::{Attrs, Checker, Closure, Entry, Place, Presence, Role, Shape, Site, Thunk, Value};
use crate::diagnostic::{Finding, Rule, closest};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::value::{presumed, removed};
use crate::ir::{Formal, Pattern};
use crate::types::Type;

/// The `callPackage` of the package set, or of a scope that is not known.
pub fn call_package<'a>(checker: &Checker<'a>, scope: Option<PackageSet<'a>>) -> Value<'a> {
    let scope = scope.map(|scope| checker.arena.alloc(scope));
    checker.function("callPackage", 2, move |checker, call| {
        let target = checker.demand(call.args.first()?, call.site.cx);
        let (pattern, callee) = match target.shape {
            Shape::Path(path) if call.site.cx.is_heard() && checker.expect_file(path, true, call.site_of(0)) => {
                let header = checker.arena.keep(checker.files.header(&checker.files.import_target(path))?);
                (header.pattern.as_ref()?, call.site_of(0).place())
            }
            Shape::Closure(closure) => (closure.lambda.pattern.as_ref()?, closure.site().place()),
            _ => return None,
        };
        let given = call.argument(checker, 1, Type::SET)?;
        if check_names(checker, given, pattern, callee, call.site_of(1))
            && let Some(scope) = scope
        {
            let is_unmet = |formal: &&'a Formal| {
                formal.default.is_none()
                    && checker.lookup(given, &formal.name).presence == Presence::Never
                    && scope.get(checker, &formal.name).presence == Presence::Unlisted
                    && scope.rules_out(checker, &formal.name)
            };
            if let Some(formal) = pattern.formals.iter().find(is_unmet) {
                report_unmet(checker, scope, formal, callee, call.site_of(0));
            }
        }
        Some(presumed(checker, move |checker| overridable(checker, pattern, callee)))
    })
}

fn report_unmet<'a>(
    checker: &mut Checker<'a>,
    scope: &'a PackageSet<'a>,
    formal: &Formal,
    callee: Place<'a>,
    site: Site<'a>,
) {
    let (name, callee) = (&formal.name, checker.quote_or(callee, "the function"));
    let meant = closest(name, scope.names(checker)).map(|meant| format!("; did you mean `{meant}`?"));
    let message =
        format!("{callee} requires `{name}`, which is neither in nixpkgs nor passed here{}", meant.unwrap_or_default());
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

/// nixpkgs calls each `pkgs/by-name/…/package.nix` as `callPackage file { }`.
pub fn check_by_name<'a>(checker: &mut Checker<'a>, here: &'a FileContext<'a>, root: &'a Thunk<'a>) {
    let (Some(own_name), Some(checkout)) = (here.by_name(), here.checkout) else { return };
    let function = checker.force(root);
    let Shape::Closure(closure @ Closure { lambda, cx, .. }) = function.shape else { return };
    let Some(pattern) = lambda.pattern.as_ref().filter(|_| !checkout.calls_by_hand(checker.files, own_name)) else {
        return;
    };
    let mut supplied = Vec::new();
    for formal in &pattern.formals {
        let (name, site) = (formal.name.as_str(), cx.at(formal.span));
        match (checkout.package(checker.files, name), formal.default) {
            (None, Some(_)) => continue,
            (None, None) if checkout.has_all_packages(checker.files) => {
                let message = format!("nixpkgs has no `{name}` to pass to this package");
                let meant = closest(name, checkout.package_names(checker.files));
                checker.report(*cx, Finding::error(Rule::MissingArgument, formal.span, message).suggesting(meant));
            }
            (Some((member, _)), None) if let Some(complaint) = removed(checker, name, member) => {
                checker.report(*cx, complaint.at(site));
            }
            _ => {}
        }
        supplied.push(name);
    }
    // The body is typed with `?` for a formal that has a default, since it may be overridden. But the defaults
    // must work too, for that is how nixpkgs calls it.
    if supplied.len() < pattern.formals.len() {
        let by_name = |name: &'a str| {
            checker.lazy(move |checker| {
                let lib = crate::ecosystem::lib::parameter(checker, Some(here), closure, name);
                lib.or_else(|| super::parameter(checker, here, closure, name)).unwrap_or(Value::UNKNOWN)
            })
        };
        let args = checker.ready(checker.record(supplied.into_iter().map(|name| (name, by_name(name)))));
        checker.speculate(|checker| checker.apply(function, &[args], cx.site(here.file.root)));
    }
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
