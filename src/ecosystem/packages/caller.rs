//! Who calls the checked file, and so where each of its formals comes from.

use std::sync::Arc;

use super::set::PackageSet;
use crate::check::{Attrs, Checker, Closure, Value};
use crate::diagnostic::{Finding, Rule, closest};
use crate::ecosystem::Checkout;
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::value::Indexed;
use crate::ecosystem::index::{Call, Calls, Form, Member, Node, Supply, WrittenCall};
use crate::ir::{Expr, ExprId, File, Name, Pattern};

/// A `callPackage` of the checkout.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub here: &'a FileContext<'a>,
    pub checkout: &'a Checkout,
    pub node: &'a Node,
    pub supply: &'a Supply,
}

#[derive(Clone, Copy)]
pub struct Caller<'a> {
    scope: Scope<'a>,
    /// `None` if any name may be passed.
    passed: Option<&'a [Name]>,
}

/// Where a formal gets its value.
#[derive(Clone, Copy)]
pub enum Supplier<'a> {
    Scope(&'a Member),
    Packages,
    /// It is supplied, or may be, with something else.
    Unknown,
    Nobody,
}

impl<'a> Scope<'a> {
    pub fn at(here: &'a FileContext<'a>, node: &'a Node) -> Option<Self> {
        let checkout = here.checkout?;
        Some(Self { here, checkout, node, supply: node.supply(checkout) })
    }

    pub fn supplier(self, name: &str) -> Supplier<'a> {
        let Self { checkout, node, supply, .. } = self;
        if supply.own.contains(name) {
            let members = supply.is_of_scope.then(|| node.members(checkout)).flatten();
            return members.and_then(|members| members.get(name)).map_or(Supplier::Unknown, Supplier::Scope);
        }
        match checkout.package(name) {
            _ if !supply.is_over_packages => Supplier::Unknown,
            Some(_) => Supplier::Packages,
            None if PackageSet::is_conventional(name) || checkout.also_passes(name) => Supplier::Unknown,
            None if checkout.has_all_packages() => Supplier::Nobody,
            None => Supplier::Unknown,
        }
    }

    /// Whether nobody supplies `name` on any platform.
    pub fn lacks(self, name: &str) -> bool {
        matches!(self.supplier(name), Supplier::Nobody)
            && (!self.supply.is_of_scope || self.node.member(self.checkout, name).is_none())
    }

    fn indexed(self, node: &'a Node) -> Indexed<'a> {
        Indexed { here: self.here, checkout: self.checkout, node, is_exact: true }
    }

    /// The name that was probably meant by one that nobody supplies. The scope's own come first.
    pub fn closest(self, checker: &mut Checker<'a>, name: &str) -> Option<&'a str> {
        let packages = checker.arena.alloc(PackageSet { here: self.here, is_exact: true });
        let also_passed = self.checkout.also_passed();
        closest(name, self.supply.own.iter().map(Name::as_str))
            .or_else(|| closest(name, packages.names(checker).into_iter().chain(also_passed)))
    }

    /// The scope's name, if it adds to the package set.
    pub fn name(self) -> Option<String> {
        (self.supply.is_of_scope && !std::ptr::eq(self.node, &self.checkout.packages))
            .then(|| self.node.to_string().trim_start_matches("pkgs.").to_owned())
    }
}

impl<'a> Caller<'a> {
    /// A file may have several callers. What fails for one of them is a fault, so one is enough.
    pub fn of(here: &'a FileContext<'a>) -> Option<Self> {
        let (checkout, pattern) = (here.checkout?, here.file.header()?);
        if checkout.is_called_by_name(here.file.path()) {
            return Some(Self { scope: Scope::at(here, &checkout.packages)?, passed: Some(&[]) });
        }
        let from = |call: &'a Call| {
            let (node, supply) = checkout.scope_of(call)?;
            Some(Self { scope: Scope { here, checkout, node, supply }, passed: call.passed.as_deref() })
        };
        if !here.is_in_checkout() {
            // Here the scope is guessed from how it is spelt, so the header must bear the guess out.
            let caller = from(here.project.calls().of(here.file.path())?)?;
            let mut required = pattern.formals.iter().filter(|formal| formal.default.is_none());
            return required.all(|it| !matches!(caller.supplier(&it.name), Supplier::Nobody)).then_some(caller);
        }
        if let Some(call) = checkout.call_of(here.file.path(), pattern) {
            return from(call);
        }
        let call = here.arena.keep(Arc::new(checkout.call_by_neighbour(here.file.path())?));
        from(call)
    }

    pub fn supplier(self, name: &str) -> Supplier<'a> {
        let may_be_passed = self.passed.is_none_or(|passed| passed.iter().any(|it| it == name));
        // A project may have a scope or an overlay of its own.
        if may_be_passed || self.scope.here.defines(name) { Supplier::Unknown } else { self.scope.supplier(name) }
    }

    /// Whether it passes another `lib` than the package set has.
    pub fn has_own_lib(self) -> bool {
        self.scope.supply.own.contains("lib")
    }

    /// The member `name` of the scope.
    pub fn own_value(self, checker: &mut Checker<'a>, name: &'a str) -> Value<'a> {
        checker.field(checker.foreign_set(self.scope.indexed(self.scope.node)), name)
    }

    /// Reports each required formal that nobody supplies, or that only throws.
    pub fn check_header(self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, pattern: &'a Pattern) {
        for formal in pattern.formals.iter().filter(|formal| formal.default.is_none()) {
            let name = formal.name.as_str();
            let finding = match self.supplier(name) {
                Supplier::Nobody if self.scope.lacks(name) => {
                    let message = match self.scope.name() {
                        Some(scope) => format!("neither `{scope}` nor nixpkgs has `{name}` to pass to this package"),
                        None => format!("nixpkgs has no `{name}` to pass to this package"),
                    };
                    Finding::error(Rule::MissingArgument, formal.span, message)
                        .suggesting(self.scope.closest(checker, name))
                }
                // A name that a scope bans on purpose does no harm until it is used.
                Supplier::Scope(member) if member.form == Form::Throw && !is_used(closure.cx.file(), name) => continue,
                supplier @ (Supplier::Scope(_) | Supplier::Packages) => {
                    let Scope { checkout, node, .. } = self.scope;
                    let holder = if matches!(supplier, Supplier::Packages) { &checkout.packages } else { node };
                    let Some(complaint) = self.scope.indexed(holder).removed(checker, name) else { continue };
                    complaint.at(closure.cx.at(formal.span))
                }
                _ => continue,
            };
            checker.report(closure.cx, finding);
        }
    }
}

fn is_used(file: &File, name: &str) -> bool {
    (0..file.exprs.len() as u32).map(ExprId).any(|it| matches!(file[it], Expr::Var { .. }) && file.text(it) == name)
}

/// Adds the calls in a file of a project.
pub fn note_calls(calls: &mut Calls, file: &File) {
    for call in (0..file.exprs.len() as u32).filter_map(|index| WrittenCall::at(file, ExprId(index))) {
        let Some(holders) = call.holders(file) else { continue };
        let is_overlay = holders.first().is_some_and(|name| matches!(name.as_str(), "final" | "prev" | "super"));
        calls.add(call, holders[usize::from(is_overlay)..].into());
    }
}
