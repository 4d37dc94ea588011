//! Files that a package calls itself, with the `callPackage` that it was given.

use std::path::Path;
use std::sync::Arc;

use super::{Call, Supply, WrittenCall};
use crate::ecosystem::Checkout;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Expr, ExprId, File, Name, Pattern};

/// How many folders around a file are searched, and so how long a chain of such calls may be.
const REACH: usize = 3;

impl Checkout {
    /// A call of `file` in the `package.nix` or `default.nix` of a folder around it.
    pub(in crate::ecosystem) fn call_by_neighbour(&self, file: &Path) -> Option<Call> {
        self.relative(file)?.strip_prefix("pkgs/")?;
        self.call_within(file, REACH)
    }

    /// Whether a file around `file` calls it with a function of its own as `formal`: `import ./file { formal = …: …; }`.
    pub(in crate::ecosystem) fn is_given_function(&self, file: &Path, formal: &str) -> bool {
        let gives = |entry: &File, args: &[ExprId]| match (&entry[args[0]], &entry[args[1]]) {
            (Expr::Path(target), Expr::Set(given)) => {
                given.field(formal).is_some_and(|field| matches!(entry[field.value], Expr::Lambda(_)))
                    && self.files.import_target(&entry.resolve(target)) == file
            }
            _ => false,
        };
        self.neighbours(file, REACH).any(|entry| {
            let is_call = |expr: &Expr| matches!(expr, Expr::Apply { args, .. } if args.windows(2).any(|pair| gives(&entry, pair)));
            entry.exprs.iter().any(is_call)
        })
    }

    fn neighbours(&self, file: &Path, reach: usize) -> impl Iterator<Item = Arc<File>> {
        let folders = file.ancestors().skip(1).take(reach).take_while(|folder| *folder != self.root);
        let entries = folders.flat_map(|folder| ["package.nix", "default.nix"].map(|name| folder.join(name)));
        entries
            .filter(move |entry| entry != file && self.files.size(entry).is_some())
            .filter_map(|entry| self.files.load(&entry))
    }

    fn call_within(&self, file: &Path, reach: usize) -> Option<Call> {
        self.neighbours(file, reach).find_map(|entry| self.call_in(&entry, file, reach))
    }

    fn call_in(&self, entry: &File, file: &Path, reach: usize) -> Option<Call> {
        let header = entry.header()?;
        let mut calls = (0..entry.exprs.len() as u32).filter_map(|index| WrittenCall::at(entry, ExprId(index)));
        let call =
            calls.find(|call| call.target == file || file.strip_prefix(&call.target) == Ok("default.nix".as_ref()))?;
        let root = if let Expr::Select { set, .. } = entry[call.function] { set } else { call.function };
        let formal = Some(entry.text(root)).filter(|name| is_only_formal(entry, header, name))?;
        let outer = match self.is_called_by_name(entry.path()) {
            true => Call::of_package_set(),
            false => {
                self.call_of(entry.path(), header).cloned().or_else(|| self.call_within(entry.path(), reach - 1))?
            }
        };
        outer.passed.as_ref().filter(|passed| passed.iter().all(|name| name != formal))?;
        let (_, supply) = self.scope_of(&outer)?;
        let scope = scope_behind(supply, &outer.scope, formal, call.holders(entry)?)?;
        Some(Call { passed: call.passed, scope, supply: None })
    }
}

/// The way to the scope whose `callPackage` is reached through `holders`, from a formal that `supply` fills.
fn scope_behind(supply: &Supply, outer: &[Name], formal: &str, holders: Vec<Name>) -> Option<Arc<[Name]>> {
    match supply.own.contains(formal) {
        true => (supply.is_of_scope && !is_package_set(formal)).then(|| [outer, &holders].concat().into()),
        false => supply.is_over_packages.then(|| holders.into()),
    }
}

/// Whether `name` is a formal in the file's `header` wherever it is used.
fn is_only_formal(file: &File, header: &Pattern, name: &str) -> bool {
    let binds = |expr: &&Expr| match expr {
        Expr::Let { bindings, .. } => bindings.iter().any(|binding| binding.name == name),
        Expr::Lambda(lambda) => {
            lambda.name.iter().any(|(own, _)| own == name) || lambda.pattern.iter().any(|it| it.formal(name).is_some())
        }
        _ => false,
    };
    header.formal(name).is_some() && file.exprs.iter().filter(binds).count() == 1
}
