//! The files that one member of the package set calls.

use std::ptr;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Call, Calls, Supply, WrittenCall, directory, indexer};
use crate::check::{Checker, Context, Files, Shape, Value};
use crate::ecosystem::Checkout;
use crate::ecosystem::modules::last_name;
use crate::ir::{Expr, ExprId, File, Name, Set};

/// The calls in each set that is written on the way to the names of the member. No package is read.
pub(super) fn survey(checkout: &Checkout, files: &dyn Files, name: &Name) -> Calls {
    indexer::with_packages(checkout, files, |indexer, checker| {
        let scope = indexer.package(checker, name);
        checker.names(scope);
        let (calls, supplies) = Default::default();
        let mut survey = Survey { way: [name.clone()].into(), scope, calls, supplies };
        let (literals, top) = (indexer.literals(), checkout.all_packages());
        let own: Vec<_> = literals.iter().filter(|(_, cx)| cx.file().path().as_os_str() != top).collect();
        own.iter().for_each(|&&(set, cx)| survey.add_written(checker, set, cx));
        for &(set, cx) in literals.iter().filter(|&&(set, cx)| names_directory(set, cx.file())) {
            // A member that is also written out is called in some other way, if at all.
            let written = own.iter().flat_map(|(set, _)| &set.fields);
            survey.add_directory(checker, set, cx, &written.map(|field| &field.name).collect());
        }
        survey.calls
    })
}

struct Survey<'a> {
    way: Arc<[Name]>,
    scope: Value<'a>,
    calls: Calls,
    /// By the address of the variables that the function sees, and its text.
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

    fn add_directory(
        &mut self,
        checker: &mut Checker<'a>,
        set: &'a Set,
        cx: Context<'a>,
        written: &FxHashSet<&Name>,
    ) -> Option<()> {
        let Shape::Path(folder) = checker.infer(set.field("directory")?.value, cx).shape else { return None };
        let supply = self.supply(checker, set.field("callPackage")?.value, cx)?;
        for (_, file) in
            directory::called_files(checker.files, folder).into_iter().filter(|(name, _)| !written.contains(name))
        {
            let (scope, supply) = (Arc::clone(&self.way), Some(Arc::clone(&supply)));
            self.calls.insert(file, Call { passed: Some([].into()), scope, supply });
        }
        Some(())
    }

    /// `None` if nothing can be told of the function.
    fn supply(&mut self, checker: &mut Checker<'a>, function: ExprId, cx: Context<'a>) -> Option<Arc<Supply>> {
        let key = (ptr::from_ref(cx.scope).addr(), cx.file().text(function));
        let supply = self.supplies.entry(key).or_insert_with(|| {
            let value = checker.infer(function, cx);
            let supply = Supply::probe(checker, value, self.scope, cx.site(function));
            (supply.is_over_packages || !supply.own.is_empty()).then(|| Arc::new(supply))
        });
        supply.clone()
    }
}

/// Whether `set` is the argument of `packagesFromDirectoryRecursive`, and asks for no further scopes.
fn names_directory(set: &Set, file: &File) -> bool {
    let is_call = |expr: &Expr| {
        let Expr::Apply { function, args } = expr else { return false };
        // `inherit (scope) callPackage` puts the set under a `let`.
        let argument = if let Expr::Let { body, .. } = file[args[0]] { body } else { args[0] };
        matches!(&file[argument], Expr::Set(own) if ptr::eq(&**own, set))
            && last_name(file, *function) == Some("packagesFromDirectoryRecursive")
    };
    set.field("directory").is_some() && set.field("newScope").is_none() && file.exprs.iter().any(is_call)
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
