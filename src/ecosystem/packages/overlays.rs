//! Overlays, and the function that takes them: `import <nixpkgs>`.

use std::cell::OnceCell;
use std::ptr;

use super::package_set;
use crate::check::{
    Attrs, Checker, Closure, Complaint, Listing, Lookup, Place, Presence, Role, Shape, Site, Thunk, Value,
};
use crate::diagnostic::{Finding, Rule};
use crate::ecosystem::fallback::additions::{listed_overlays, overlay_body};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::value::presumed;
use crate::ecosystem::lib;
use crate::ir::{Expr, ExprId};
use crate::types::Type;

pub fn nixpkgs_function<'a>(checker: &Checker<'a>, here: &'a FileContext<'a>) -> Value<'a> {
    checker.function("import nixpkgs", 1, move |checker, call| {
        let settings = call.argument(checker, 0, Type::SET)?;
        let overlays = checker.lookup(settings, "overlays");
        if let Some(list) = overlays.field.filter(|_| call.site.cx.is_reporting()) {
            check_overlays(checker, list, call.site_of(0));
        }
        // Overlays that are written out are among the project's additions.
        Some(package_set(checker, here, matches!(overlays.presence, Presence::Always | Presence::Never)))
    })
}

fn check_overlays<'a>(checker: &mut Checker<'a>, list: &'a Thunk<'a>, call: Site<'a>) {
    let (value, site) = (checker.peek(list), call.narrowed_to(list.place()));
    if !checker.expect(value, Type::LIST, Role::Other("`overlays`"), site) {
        return;
    }
    for item in checker.items(value) {
        let (overlay, site) = (checker.peek(item.thunk), site.narrowed_to(item.thunk.place()));
        if let Shape::Path(_) = overlay.shape {
            let message = format!("{} is a path, but an overlay is a function", checker.quote(site.place()));
            let finding = Finding::error(Rule::TypeMismatch, site.span, message);
            checker.report(site.cx, finding.with_help("import it, in parentheses: `[ (import ./overlay.nix) ]`"));
        } else {
            checker.expect(overlay, Type::FUNCTION, Role::Other("an overlay"), site);
        }
    }
}

/// The two parameters of `final: prev: …`, and the package set in `all-packages.nix`.
pub fn parameter<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    closure: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    let file = here.file;
    if !closure.cx.is_home() || !ptr::eq(closure.cx.file(), file) {
        return None;
    }
    if name == "pkgs" && here.path_in_checkout == Some("pkgs/top-level/all-packages.nix") {
        let is_top = matches!(&file[closure.lambda.body], Expr::Lambda(next) if next.name.as_ref()?.0 == "super");
        return is_top.then(|| package_set(checker, here, true));
    }
    /// Telling what an overlay extends takes a pass over the file.
    const EXPRESSIONS_PER_STEP: usize = 256;
    let is_candidate = matches!(name, "final" | "self" | "prev" | "super");
    if !is_candidate || !checker.affords(file.exprs.len() / EXPRESSIONS_PER_STEP) {
        return None;
    }
    match name {
        "final" | "self" => {
            overlay_body(file, &file[closure.expr])?;
            let below = underlying(checker, here, closure.expr);
            Some(checker.foreign_set(checker.arena.alloc(Final { closure, below, own: OnceCell::new() })))
        }
        _ => {
            let is_outer = |expr: &Expr| matches!(expr, Expr::Lambda(it) if it.body == closure.expr);
            let outer = file.exprs.iter().position(|expr| is_outer(expr) && overlay_body(file, expr).is_some())?;
            Some(underlying(checker, here, ExprId(outer as u32)))
        }
    }
}

/// The first parameter of the overlay `closure`, which was really given `packages` for it.
pub fn real_final<'a>(checker: &Checker<'a>, closure: &'a Closure<'a>, packages: Value<'a>) -> Value<'a> {
    checker.foreign_set(checker.arena.alloc(Final { closure, below: packages, own: OnceCell::new() }))
}

/// The set that the overlay at `expr` extends. Scopes and `lib` have overlays too, so it is the package set only
/// where the overlay is handed to nixpkgs.
fn underlying<'a>(checker: &Checker<'a>, here: &'a FileContext<'a>, expr: ExprId) -> Value<'a> {
    if here.is_in_checkout() {
        return Value::UNKNOWN;
    }
    presumed(checker, move |checker| {
        let file = here.file;
        let mut lists =
            file.exprs.iter().flat_map(Expr::bindings).filter(|it| it.name == "overlays" || it.name == "overlay");
        let is_root = file.root_function() == Some(expr);
        if lists.any(|list| listed_overlays(file, list.value).contains(&expr))
            || is_root && here.additions().overlay_files.contains(file.path())
        {
            package_set(checker, here, true)
        } else if is_root {
            checker.open_record([("lib", checker.ready(lib::lib(checker, None)))])
        } else {
            Value::UNKNOWN
        }
    })
}

/// `final`: what the overlay returns, over what it extends, under overlays that are not known.
struct Final<'a> {
    closure: &'a Closure<'a>,
    below: Value<'a>,
    own: OnceCell<&'a Thunk<'a>>,
}

impl<'a> Final<'a> {
    /// The overlay's result, with this very set as its `final`.
    fn own(&'a self, checker: &mut Checker<'a>) -> Value<'a> {
        let own = self.own.get_or_init(|| {
            checker.lazy(move |checker| {
                let itself = checker.ready(checker.foreign_set(self));
                let Shape::Closure(inner) = checker.enter(self.closure, Some(itself)).shape else {
                    return Value::UNKNOWN;
                };
                checker.enter(inner, None)
            })
        });
        checker.peek(own)
    }

    fn base(&self, checker: &mut Checker<'a>) -> Option<&'a dyn Attrs<'a>> {
        if let Shape::Set(set) = checker.presume(self.below).shape { Some(set.attrs) } else { None }
    }
}

impl<'a> Attrs<'a> for &'a Final<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let own = self.own(checker);
        match checker.lookup(own, name).parts() {
            // A later overlay may replace the value, so it is forced only for the sake of finding a cycle.
            (Some(field), Presence::Always) => Lookup::found(checker.lazy(move |checker| {
                checker.force(field);
                Value::UNKNOWN
            })),
            (_, Presence::Never) => self.base(checker).map_or(Lookup::UNKNOWN, |base| base.get(checker, name)),
            _ => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        self.base(checker)?.complaint(checker, name, found)
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let own = self.own(checker);
        [checker.names(own), checker.names(self.below)].concat()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        self.base(checker)?.definition(checker, name)
    }
}
