//! The files that one member of the package set calls.

use std::ptr;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::calls::Probed;
use super::{Call, Calls, Supply, WrittenCall, indexer};
use crate::check::{Checker, Context, Files, Listing, Presence, Shape, Value};
use crate::ecosystem::Checkout;
use crate::ir::{Expr, ExprId, File, Name, Set};

/// Deeper sets hold no packages, and links may go round.
const DEPTH: u8 = 4;

/// The calls in each set that is written on the way to the names of the member, and those behind its other names, which
/// may come from a folder. No package is read.
pub(super) fn survey(checkout: &Checkout, files: &dyn Files, name: &Name) -> Calls {
    indexer::with_packages(checkout, files, |indexer, checker| {
        let scope = indexer.package(checker, name);
        let names = checker.names(scope);
        let (calls, supplies) = Default::default();
        let mut survey = Survey { way: [name.clone()].into(), scope, calls, supplies };
        let (mut literals, top) = (indexer.literals(), checkout.all_packages());
        literals.retain(|(_, cx)| cx.file().path().as_os_str() != top || cx.is_in_call());
        literals.iter().for_each(|&(set, cx)| survey.add_written(checker, set, cx));
        let written = literals.iter().flat_map(|(set, _)| &set.fields).map(|field| field.name.as_str());
        let written: FxHashSet<_> = written.collect();
        // A `callPackage` may itself come out of a package, as Home Assistant's does. That one has to be read.
        for (function, cx) in literals.iter().filter_map(|&(set, cx)| Some((set.field("callPackage")?.value, cx))) {
            checker.infer(function, cx);
        }
        indexer.is_probing.set(true);
        for name in names.into_iter().filter(|name| !written.contains(name)) {
            survey.add_probed(checker, scope, name, DEPTH);
        }
        survey.calls
    })
}

struct Survey<'a> {
    way: Arc<[Name]>,
    scope: Value<'a>,
    calls: Calls,
    /// By the address of the variables that the function sees, and its text; or by that of the set that it chooses from.
    supplies: FxHashMap<(usize, &'a str), Option<Arc<Supply>>>,
}

impl<'a> Survey<'a> {
    fn add_written(&mut self, checker: &mut Checker<'a>, set: &'a Set, cx: Context<'a>) {
        for (root, cx) in set.fields.iter().map(|field| definition(field.value, cx)) {
            for call in in_one_scope(cx.file(), root).filter_map(|expr| WrittenCall::at(cx.file(), expr)) {
                if let Some(supply) = self.supply(checker, call.function, cx) {
                    self.calls.add(call, Arc::clone(&self.way), Some(supply));
                }
            }
        }
    }

    fn add_probed(&mut self, checker: &mut Checker<'a>, set: Value<'a>, name: &'a str, depth: u8) -> Option<()> {
        let member = checker.affords(1).then(|| checker.field(set, name))?;
        let Some(Probed { scope, target, given }) = Probed::behind(checker, member) else {
            if depth > 0 && checker.lookup(member, "outPath").presence == Presence::Never {
                for name in checker.names(member) {
                    self.add_probed(checker, member, name, depth - 1);
                }
            }
            return None;
        };
        let (Shape::Path(file), Shape::Set(source)) = (target.shape, scope.shape) else { return None };
        let key = (ptr::from_ref(source).addr(), "");
        let supply = self.supplies.entry(key).or_insert_with(|| telling(Supply::of(checker, scope, self.scope)));
        let given = Some(checker.listing(given)).filter(Listing::is_closed);
        let passed = given.map(|given| given.entries.iter().map(|entry| entry.name.into()).collect());
        self.calls
            .insert(file.to_owned(), Call { passed, scope: Arc::clone(&self.way), supply: Some(supply.clone()?) });
        Some(())
    }

    /// `None` if nothing can be told of the function.
    fn supply(&mut self, checker: &mut Checker<'a>, function: ExprId, cx: Context<'a>) -> Option<Arc<Supply>> {
        let key = (ptr::from_ref(cx.scope).addr(), cx.file().text(function));
        let supply = self.supplies.entry(key).or_insert_with(|| {
            let value = checker.infer(function, cx);
            telling(Supply::probe(checker, value, self.scope, cx.site(function)))
        });
        supply.clone()
    }
}

fn telling(supply: Supply) -> Option<Arc<Supply>> {
    (supply.is_over_packages || !supply.own.is_empty()).then(|| Arc::new(supply))
}

/// `root` and the parts of it that see the same variables.
pub(super) fn in_one_scope(file: &File, root: ExprId) -> impl Iterator<Item = ExprId> {
    let mut pending = vec![root];
    std::iter::from_fn(move || {
        let expr = pending.pop()?;
        if !matches!(file[expr], Expr::Let { .. } | Expr::Lambda(_) | Expr::With { .. }) {
            file[expr].for_each_child(|child| pending.push(child));
        }
        Some(expr)
    })
}

/// A field of a `rec` set only names its binding.
fn definition(expr: ExprId, cx: Context<'_>) -> (ExprId, Context<'_>) {
    let Expr::Var { up, slot } = cx.file()[expr] else { return (expr, cx) };
    cx.scope.variable(up, slot).and_then(|binding| binding.expr()).unwrap_or((expr, cx))
}
