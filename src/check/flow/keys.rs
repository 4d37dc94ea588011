//! The identity of expressions. Nix is pure, so equal keys mean equal values, and facts attach to keys.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use crate::check::budget::with_stack;
use crate::check::{Checker, Context, Thunk};
use crate::ir::{Attr, Expr, ExprId};

/// A digest of an expression with its variables replaced by what they are bound to. So an alias
/// has the key of what it names, and a shadowing variable has a key of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    digest: u64,
    /// How many functions with unknown arguments enclose the expression's innermost variable.
    pub(in crate::check) level: u32,
}

impl Key {
    pub fn constant(what: impl Hash) -> Key {
        Key { digest: FxBuildHasher.hash_one(what), level: 0 }
    }

    pub fn join(self, other: Key) -> Key {
        let mixed = (self.digest.rotate_left(23) ^ other.digest).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Key { digest: mixed ^ (mixed >> 29), level: self.level.max(other.level) }
    }

    pub fn field(self, name: &str) -> Key {
        self.join(Key::constant(name))
    }

    pub(in crate::check) fn applied_to(self, argument: Key) -> Key {
        self.join(Key::constant('@')).join(argument)
    }

    pub(in crate::check) fn at(self, expr: ExprId) -> Key {
        self.join(Key::constant(('#', expr)))
    }

    pub(in crate::check) fn deeper(self) -> Key {
        Key { level: self.level + 1, ..self }
    }

    /// One bit out of 64, for telling quickly that no fact is about this key.
    pub(in crate::check) fn bit(self) -> u64 {
        1 << (self.digest >> 58)
    }
}

impl<'a> Checker<'a> {
    /// A key for a value of which nothing is known yet.
    pub(in crate::check) fn fresh_key(&mut self) -> Key {
        self.demands.fresh_keys += 1;
        Key::constant('?').join(Key::constant(self.demands.fresh_keys))
    }

    pub fn key(&mut self, thunk: &'a Thunk<'a>) -> Key {
        let thunk = thunk.original();
        if let Some(key) = thunk.key.get() {
            return key;
        }
        let key = match thunk.expr() {
            Some((expr, cx)) => {
                // Stands in while the key is worked out, for a binding that names itself.
                thunk.keyed(cx.scope.key.at(expr));
                with_stack(|| self.key_of(expr, cx))
            }
            None => self.fresh_key(),
        };
        thunk.keyed(key);
        key
    }

    pub(in crate::check) fn key_of(&mut self, expr: ExprId, cx: Context<'a>) -> Key {
        let itself = cx.scope.key.at(expr);
        match &cx.file()[expr] {
            Expr::Null => Key::constant("null").join(Key::constant(0)),
            Expr::Bool(truth) => Key::constant(('b', truth)),
            Expr::Int(number) => Key::constant(('i', number)),
            Expr::Str(text) => Key::constant(text.as_str()),
            Expr::List(elements) if elements.is_empty() => Key::constant('['),
            Expr::Set(set) if set.fields.is_empty() && set.computed.is_empty() => Key::constant('{'),
            Expr::Interpolate(parts) => {
                parts.iter().fold(Key::constant('"'), |key, &part| key.join(self.key_of(part, cx)))
            }
            Expr::Builtins => Key::constant('B'),
            Expr::Builtin(name) => Key::constant('B').field(name),
            Expr::Var { up, slot } => cx.scope.variable(*up, *slot).map_or(itself, |thunk| self.key(thunk)),
            Expr::WithVar(name) => match self.speculate(|checker| checker.supplier(name, cx)) {
                Some((set, _)) => self.key(set).field(name),
                None => cx.scope.with.map_or(itself, |with| self.key(with.set).field(name)),
            },
            Expr::Select { set, path, default } => {
                let selected = self.key_of_path(*set, path, cx);
                default.map_or(selected, |default| selected.join(Key::constant('|')).join(self.key_of(default, cx)))
            }
            Expr::Apply { function, args } => {
                let function = self.key_of(*function, cx);
                args.iter().fold(function, |key, &arg| key.applied_to(self.key_of(arg, cx)))
            }
            // Only over plain operands, so that a long chain of operators stays linear.
            Expr::Binary { op, left, right } if ![left, right].iter().any(|&&it| is_binary(it, cx)) => {
                Key::constant(op).join(self.key_of(*left, cx)).join(self.key_of(*right, cx))
            }
            _ => itself,
        }
    }

    pub(in crate::check) fn key_of_path(&mut self, set: ExprId, path: &'a [Attr], cx: Context<'a>) -> Key {
        let root = self.key_of(set, cx);
        path.iter().fold(root, |key, attr| self.key_of_step(key, attr, cx))
    }

    pub(in crate::check) fn key_of_step(&mut self, set: Key, attr: &'a Attr, cx: Context<'a>) -> Key {
        match attr {
            Attr::Static(name, _) => set.field(name),
            // Where `s.${e}` is right, `s."${e}"` is the same.
            Attr::Computed(name)
                if let Expr::Interpolate(parts) = &cx.file()[*name]
                    && let [only] = parts[..] =>
            {
                set.join(self.key_of(only, cx))
            }
            Attr::Computed(name) => set.join(self.key_of(*name, cx)),
        }
    }
}

fn is_binary(expr: ExprId, cx: Context<'_>) -> bool {
    matches!(cx.file()[expr], Expr::Binary { .. })
}
