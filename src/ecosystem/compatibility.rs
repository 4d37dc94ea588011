//! Code that is written for another nixpkgs or another Nix than the one at hand, as the tests around it show.

use crate::check::{Checker, Context, Presence, Site, Thunk};
use crate::ir::{Attr, BinaryOp, Expr, ExprId, File};

/// Expressions of a test that are searched for a sign of nixpkgs.
const REACH: usize = 64;

/// A test that stands guard over some code.
struct Guard {
    test: ExprId,
    /// The scopes around the test.
    depth: usize,
    side: Side,
}

#[derive(Clone, Copy)]
enum Side {
    /// The code runs if the test comes out so.
    Where(bool),
    /// The test is `e.p or d`, and the code is in `d`.
    Fallback,
    /// The code is a later argument of the call that takes the test.
    Unknown,
}

/// Whether a test of nixpkgs guards `site`, and the nixpkgs at hand is not sure to get there.
pub fn is_for_other_nixpkgs<'a>(checker: &mut Checker<'a>, site: Site<'a>) -> bool {
    let mut scopes: Vec<_> = std::iter::successors(Some(site.cx.scope), |scope| scope.parent).collect();
    scopes.reverse();
    guards(site).into_iter().any(|Guard { test, depth, side }| {
        let mut cx = site.cx.muted(checker.arena);
        let Some(scope) = scopes.get(depth) else { return false };
        cx.scope = scope;
        match (side, &cx.file()[test]) {
            (Side::Fallback, Expr::Select { set, path, .. }) => {
                is_of_nixpkgs(*set, path, cx) && has_path(checker, *set, path, cx) != Some(false)
            }
            (Side::Where(wanted), _) => tests_nixpkgs(test, cx) && outcome(checker, test, cx) != Some(wanted),
            _ => tests_nixpkgs(test, cx),
        }
    })
}

fn guards(site: Site<'_>) -> Vec<Guard> {
    let file = site.cx.file();
    let holds_site = |expr: &ExprId| file.span(*expr).contains(site.span);
    let (mut pending, mut guards) = (vec![(file.root, 0)], Vec::new());
    while let Some((expr, depth)) = pending.pop() {
        let mut guard = |test, side| guards.push(Guard { test, depth, side });
        let form = &file[expr];
        match form {
            Expr::If { condition, then, otherwise } if holds_site(then) || holds_site(otherwise) => {
                guard(*condition, Side::Where(holds_site(then)));
            }
            Expr::Binary { op: op @ (BinaryOp::And | BinaryOp::Or | BinaryOp::Implies), left, right }
                if holds_site(right) =>
            {
                guard(*left, Side::Where(*op != BinaryOp::Or));
            }
            Expr::Select { default: Some(default), .. } if holds_site(default) => guard(expr, Side::Fallback),
            Expr::Apply { function, args } if args.iter().skip(1).any(holds_site) => {
                let name = last_word(file, *function);
                let is_known = name == "mkIf" || name.starts_with("optional");
                if is_known || !matches!(file[args[0]], Expr::Lambda(_) | Expr::Set(_) | Expr::Interpolate(_)) {
                    guard(args[0], if is_known { Side::Where(true) } else { Side::Unknown });
                }
            }
            _ => {}
        }
        form.for_each_child(|child| {
            let opens = matches!(form, Expr::Let { .. } | Expr::Lambda(_))
                || matches!(form, Expr::With { body, .. } if *body == child);
            pending.push((child, depth + usize::from(opens)));
        });
    }
    guards
}

fn last_word(file: &File, expr: ExprId) -> &str {
    super::modules::last_name(file, expr).unwrap_or_default()
}

/// The code that a variable stands for.
fn definition(expr: ExprId, cx: Context<'_>) -> Option<(ExprId, Context<'_>)> {
    let Expr::Var { up, slot } = cx.file()[expr] else { return None };
    cx.scope.variable(up, slot).and_then(Thunk::expr)
}

/// Whether the test asks for a name in nixpkgs, or for its version, that of a package or that of Nix.
fn tests_nixpkgs(test: ExprId, cx: Context<'_>) -> bool {
    let mut pending = vec![(test, cx)];
    for _ in 0..REACH {
        let Some((expr, cx)) = pending.pop() else { break };
        let (file, form) = (cx.file(), &cx.file()[expr]);
        let is_sign = match form {
            Expr::HasAttr { set, path } => is_of_nixpkgs(*set, path, cx) || matches!(file[*set], Expr::Builtins),
            _ if matches!(last_word(file, expr), "nixVersion" | "langVersion") => true,
            Expr::Select { set, path, default } => {
                let is_version =
                    matches!(path.last(), Some(Attr::Static(name, _)) if name == "version" || name == "release");
                (is_version || default.is_some_and(|it| matches!(file[it], Expr::Null)))
                    && is_of_nixpkgs(*set, path, cx)
            }
            Expr::WithVar(name) => name == "version",
            Expr::Apply { function, args } => match last_word(file, *function) {
                "hasAttr" | "hasAttrByPath" | "getVersion" | "functionArgs" => {
                    args.last().is_some_and(|&it| is_of_nixpkgs(it, &[], cx))
                }
                name => matches!(name, "isInOldestRelease" | "oldestSupportedReleaseIsAtLeast"),
            },
            _ => false,
        };
        if is_sign {
            return true;
        }
        if matches!(form, Expr::Apply { .. } | Expr::Binary { .. } | Expr::Not(_)) {
            form.for_each_child(|child| pending.push((child, cx)));
        }
        pending.extend(definition(expr, cx));
    }
    false
}

/// Whether `set.path` leads through `lib`, a package set or a package, to judge by the names on the way.
fn is_of_nixpkgs<'a>(mut set: ExprId, mut path: &'a [Attr], mut cx: Context<'a>) -> bool {
    let is_telling = |name: &str| {
        matches!(name, "lib" | "pkgs" | "nixpkgs" | "final" | "prev" | "super" | "package" | "nixos")
            || name.ends_with("Packages")
    };
    for _ in 0..REACH {
        if path.iter().rev().skip(1).any(|attr| matches!(attr, Attr::Static(name, _) if is_telling(name))) {
            return true;
        }
        match &cx.file()[set] {
            Expr::WithVar(_) => return true,
            Expr::Var { .. } | Expr::Select { .. } if is_telling(last_word(cx.file(), set)) => return true,
            Expr::Select { set: inner, path: steps, .. } => (set, path) = (*inner, steps),
            Expr::Apply { function, args } if last_word(cx.file(), *function) == "functionArgs" => set = args[0],
            _ if let Some(bound) = definition(set, cx) => (set, cx) = bound,
            _ => break,
        }
    }
    false
}

/// How a plain test for a name comes out with the nixpkgs at hand.
fn outcome<'a>(checker: &mut Checker<'a>, mut test: ExprId, mut cx: Context<'a>) -> Option<bool> {
    let mut is_negated = false;
    for _ in 0..REACH {
        match &cx.file()[test] {
            Expr::Not(inner) => (test, is_negated) = (*inner, !is_negated),
            Expr::HasAttr { set, path } => {
                return has_path(checker, *set, path, cx.muted(checker.arena)).map(|has| has != is_negated);
            }
            _ => (test, cx) = definition(test, cx)?,
        }
    }
    None
}

fn has_path<'a>(checker: &mut Checker<'a>, set: ExprId, path: &'a [Attr], cx: Context<'a>) -> Option<bool> {
    let mut value = checker.speculate(|checker| checker.infer(set, cx));
    for attr in path {
        let Attr::Static(name, _) = attr else { return None };
        let holder = checker.presume(value);
        match checker.lookup(holder, name).parts() {
            (_, Presence::Never | Presence::Unlisted) => return Some(false),
            (Some(field), Presence::Always) => value = checker.peek(field),
            _ => return None,
        }
    }
    Some(true)
}
