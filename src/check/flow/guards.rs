//! Tests that the checker cannot read. Whatever they mention, they may have narrowed.

use crate::check::flow::narrow::is_logical;
use crate::check::{Checker, Context, Facts, Presence, Shape, Test, Thunk, Value};
use crate::ir::{Attr, BinaryOp, Expr, ExprId};
use crate::types::Type;

/// Expressions that are searched for the values that a test mentions.
const REACH: usize = 64;

impl<'a> Checker<'a> {
    /// An unknown function may be a guard: in `f A B`, `B` knows nothing of the values that `A` tests.
    pub(in crate::check) fn forget_tested(&mut self, application: ExprId, index: usize, cx: Context<'a>) -> Facts<'a> {
        let Expr::Apply { args, .. } = &cx.file()[application] else { return cx.facts };
        let earlier = args[..index].iter().rev().take(REACH).map(|&arg| (arg, cx)).collect();
        self.mark_mentioned(earlier, Test::Forgotten, cx.facts)
    }

    /// Whatever reads the list `[ (A != null) B ]` probably takes `B` only if the test holds.
    pub(in crate::check) fn forget_paired(&mut self, elements: &[ExprId], cx: Context<'a>) -> Facts<'a> {
        match elements {
            &[test, _]
                if self.has_declarations
                    && !cx.is_sound()
                    && let Expr::Binary { op: BinaryOp::NotEqual, left, .. } = cx.file()[test] =>
            {
                self.mark_mentioned(vec![(left, cx)], Test::Forgotten, cx.facts)
            }
            _ => cx.facts,
        }
    }

    /// A call whose result tells nothing may still be a test, as in `all isString xs`.
    pub(in crate::check) fn doubt_unread(
        &mut self,
        subject: &'a Thunk<'a>,
        value: Value<'a>,
        facts: Facts<'a>,
    ) -> Facts<'a> {
        let Some((mut expr, mut cx)) = subject.expr().filter(|(_, cx)| self.has_declarations && !cx.is_sound()) else {
            return facts;
        };
        if let Expr::Var { up, slot } = cx.file()[expr] {
            (expr, cx) = cx.scope.variable(up, slot).and_then(Thunk::expr).unwrap_or((expr, cx));
        }
        match (&cx.file()[expr], value.shape) {
            (Expr::Apply { .. }, Shape::Typed(..) | Shape::Presumed(_)) => {
                self.mark_mentioned(vec![(expr, cx)], Test::Doubted, facts)
            }
            // `length xs > 0`
            (&Expr::Binary { left, right, .. }, Shape::Typed(Type::BOOL, _)) => {
                let calls = [left, right].into_iter().filter(|&it| matches!(cx.file()[it], Expr::Apply { .. }));
                self.mark_mentioned(calls.map(|call| (call, cx)).collect(), Test::Doubted, facts)
            }
            _ => facts,
        }
    }

    /// The facts once `e.p or d` has equalled an unknown value. Whoever supplies that may know that it is
    /// never `d`, so a step of `p` that is missing here is not held against the code.
    pub(in crate::check) fn trust_probed(&mut self, side: &'a Thunk<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
        let Some((mut expr, mut cx)) = side.expr().filter(|(_, cx)| cx.is_home() && !cx.is_sound()) else {
            return Some(facts);
        };
        if let Expr::Var { up, slot } = cx.file()[expr] {
            (expr, cx) = cx.scope.variable(up, slot).and_then(Thunk::expr).unwrap_or((expr, cx));
        }
        let Expr::Select { set, path, default: Some(_) } = &cx.file()[expr] else { return Some(facts) };
        if !matches!(cx.file()[*set], Expr::Var { .. } | Expr::WithVar(_)) {
            return Some(facts);
        }
        for (index, attr) in path.iter().enumerate().take(REACH) {
            let Attr::Static(name, _) = attr else { break };
            let holder = self.speculate(|checker| checker.select_quietly(*set, &path[..index], cx));
            if matches!(self.lookup(holder, name).presence, Presence::Never | Presence::Unlisted) {
                let key = self.key_of_path(*set, &path[..=index], cx);
                return self.learn(facts, key, Test::Forgotten, None);
            }
        }
        Some(facts)
    }

    fn mark_mentioned(
        &mut self,
        mut pending: Vec<(ExprId, Context<'a>)>,
        mark: Test<'a>,
        mut facts: Facts<'a>,
    ) -> Facts<'a> {
        for _ in 0..REACH {
            let Some((expr, cx)) = pending.pop() else { break };
            let mut look_at = |exprs: &[ExprId]| pending.extend(exprs.iter().map(|&inner| (inner, cx)));
            let mentioned = match &cx.file()[expr] {
                Expr::Var { up, slot } => {
                    pending.extend(cx.scope.variable(*up, *slot).and_then(Thunk::expr));
                    Some(self.key_of(expr, cx))
                }
                Expr::WithVar(_) => Some(self.key_of(expr, cx)),
                Expr::Select { set, path, .. } => Some(self.key_of_path(*set, path, cx)),
                Expr::HasAttr { set, path } => {
                    look_at(&[*set]);
                    Some(self.key_of_path(*set, path, cx))
                }
                other => {
                    match other {
                        Expr::Apply { args: parts, .. } | Expr::List(parts) => look_at(parts),
                        Expr::Not(inner) | Expr::If { condition: inner, .. } => look_at(&[*inner]),
                        Expr::Binary { op, left, right } if is_logical(*op) || *op == BinaryOp::Concat => {
                            look_at(&[*left, *right])
                        }
                        _ => {}
                    }
                    None
                }
            };
            facts = mentioned.and_then(|key| self.learn(facts, key, mark, None)).unwrap_or(facts);
        }
        facts
    }
}
