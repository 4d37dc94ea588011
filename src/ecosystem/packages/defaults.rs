//! A package's own function, called as `callPackage` calls it.
//!
//! The body is typed with `?` for a formal that has a default, since it may be overridden. But the defaults must work
//! too, and so must the package with any one of its flags switched.

use super::caller::{Caller, Supplier};
use crate::check::{Checker, Closure, Shape, Thunk, Value};
use crate::diagnostic::{Finding, Rule};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::lib;
use crate::ir::{BinaryOp, Expr, File, Formal, Pattern};

/// Each costs one more pass over the file, and `ffmpeg` has over a hundred.
const MOST_FLAGS: usize = 12;

/// Checks the file as a package if it has a caller, and tells whether it has.
pub fn check_package<'a>(checker: &mut Checker<'a>, here: &'a FileContext<'a>, root: &'a Thunk<'a>) -> bool {
    let Some(caller) = here.caller() else { return false };
    let Shape::Closure(closure) = checker.force(root).shape else { return false };
    let Some(pattern) = &closure.lambda.pattern else { return false };
    // A project's own call gets the finding, since that may be what has to change.
    if here.is_in_checkout() {
        caller.check_header(checker, closure, pattern);
    }
    let is_left =
        |formal: &&Formal| formal.default.is_some() && matches!(caller.supplier(&formal.name), Supplier::Nobody);
    let left: Vec<_> = pattern.formals.iter().filter(is_left).collect();
    if !left.is_empty() || here.file.exprs.iter().any(|expr| matches!(expr, Expr::Assert { .. })) {
        Package { here, caller, closure, pattern }.check(checker, &left);
    }
    true
}

#[derive(Clone, Copy)]
struct Package<'a> {
    here: &'a FileContext<'a>,
    caller: Caller<'a>,
    closure: &'a Closure<'a>,
    pattern: &'a Pattern,
}

impl<'a> Package<'a> {
    /// `left` are the formals that keep their defaults.
    fn check(self, checker: &mut Checker<'a>, left: &[&'a Formal]) {
        let (file, compared) = (self.here.file, compared(self.here.file));
        let formals = self.pattern.formals.iter().filter(|formal| left.iter().all(|it| it.name != formal.name));
        let supplied: Vec<_> = formals
            .map(|it| (it.name.as_str(), self.supplied(checker, &it.name, compared.contains(&it.name.as_str()))))
            .collect();
        checker.failed_assertion = None;
        if self.call(checker, supplied.clone()).is_never() {
            return self.report_assertion(checker);
        }

        // Whoever switches a flag also fills the blanks that go with it.
        let default = |formal: &Formal| formal.default.map(|default| &file[default]);
        let blanks = left.iter().filter(|formal| default(formal).is_some_and(is_blank));
        let blanks: Vec<_> = blanks.map(|formal| (formal.name.as_str(), checker.ready(Value::UNKNOWN))).collect();
        // One that is compared, as in `sdk != false`, takes other values than `true`.
        let flags = left.iter().filter_map(|formal| match default(formal)? {
            Expr::Bool(truth) if !compared.contains(&formal.name.as_str()) => Some((formal.name.as_str(), *truth)),
            _ => None,
        });
        for (name, truth) in flags.take(MOST_FLAGS) {
            let switched = (name, checker.ready(Value::bool(!truth)));
            self.call(checker, [&supplied[..], &blanks, &[switched]].concat());
        }
    }

    /// The value of a formal. Only where it `is_compared` is its package read to see that it is not `null`.
    fn supplied(self, checker: &Checker<'a>, name: &'a str, is_compared: bool) -> &'a Thunk<'a> {
        let Self { here, caller, closure, .. } = self;
        checker.lazy(move |checker| {
            if let Some(lib) = lib::parameter(checker, Some(here), closure, name) {
                return lib;
            }
            let value = match caller.supplier(name) {
                Supplier::Scope(_) if is_compared => caller.own_value(checker, name),
                Supplier::Packages if is_compared => checker.field(super::package_set(checker, here, true), name),
                _ => return super::parameter(checker, here, closure, name).unwrap_or(Value::UNKNOWN),
            };
            checker.presume(value)
        })
    }

    fn call(self, checker: &mut Checker<'a>, args: Vec<(&'a str, &'a Thunk<'a>)>) -> Value<'a> {
        let (args, site) = (checker.ready(checker.record(args)), self.closure.cx.site(self.here.file.root));
        checker.speculate(|checker| checker.apply(Shape::Closure(self.closure).into(), &[args], site))
    }

    /// A `throw` is left alone: it is how a package says that it is gone, or wants a setting.
    fn report_assertion(self, checker: &mut Checker<'a>) {
        let own = checker.failed_assertion.filter(|site| std::ptr::eq(site.cx.file(), self.here.file));
        if let Some(site) = own {
            let message = "this assertion fails for the arguments that `callPackage` gives the package";
            checker.report(self.closure.cx, Finding::error(Rule::RefusedArgument, site.span, message));
        }
    }
}

fn is_blank(default: &Expr) -> bool {
    match default {
        Expr::Str(text) => text.is_empty(),
        Expr::List(elements) => elements.is_empty(),
        Expr::Set(set) => set.fields.is_empty(),
        other => matches!(other, Expr::Null),
    }
}

/// The variables that are compared with `null`, `true` or `false`.
fn compared(file: &File) -> Vec<&str> {
    let sides = file.exprs.iter().filter_map(|expr| match *expr {
        Expr::Binary { op: BinaryOp::Equal | BinaryOp::NotEqual, left, right } => Some([(left, right), (right, left)]),
        _ => None,
    });
    let is_test =
        |&(one, other): &_| matches!((&file[one], &file[other]), (Expr::Var { .. }, Expr::Null | Expr::Bool(_)));
    sides.flatten().filter(is_test).map(|(variable, _)| file.text(variable)).collect()
}
