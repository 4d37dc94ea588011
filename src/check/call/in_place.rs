//! Typing one expression of another file where it stands, without the code that leads to it.

use crate::check::{Checker, Closure, Context, Thunk};
use crate::ir::{Expr, ExprId, Lambda};

/// A function whose next call is not carried out, and then the argument of that call.
pub(in crate::check) struct Interception<'a> {
    lambda: &'a Lambda,
    argument: Option<&'a Thunk<'a>>,
}

impl<'a> Checker<'a> {
    /// The context of `child`, a part of the expression `outer`, which stands in `cx`. A function gets `argument`, or
    /// else what the conventions say.
    pub(crate) fn context_within(
        &mut self,
        (outer, child): (ExprId, ExprId),
        argument: Option<&'a Thunk<'a>>,
        cx: Context<'a>,
    ) -> Context<'a> {
        match &cx.file()[outer] {
            Expr::Let { bindings, .. } => self.bind_let(outer, bindings, cx),
            Expr::Lambda(lambda) => {
                self.bind_parameters(self.arena.alloc(Closure { expr: outer, lambda, cx }), argument, cx)
            }
            &Expr::With { set, body } if body == child => {
                cx.nested(self.arena, cx.scope.key.at(outer), Some(self.thunk(set, cx)))
            }
            _ => cx,
        }
    }

    /// What `work` passes to `function`. It is told when that is known, and has a budget of its own.
    pub(crate) fn intercept_argument(
        &mut self,
        function: &'a Closure<'a>,
        work: impl FnOnce(&mut Self, fn(&Self) -> bool),
    ) -> Option<&'a Thunk<'a>> {
        let outer = self.intercepted.replace(Interception { lambda: function.lambda, argument: None });
        let budget = std::mem::take(&mut self.budget);
        work(self, |checker| checker.intercepted.as_ref().is_some_and(|call| call.argument.is_some()));
        self.budget = budget;
        std::mem::replace(&mut self.intercepted, outer)?.argument
    }

    pub(super) fn intercepts(&mut self, closure: &'a Closure<'a>, argument: &'a Thunk<'a>) -> bool {
        let call = self.intercepted.as_mut().filter(|call| std::ptr::eq(call.lambda, closure.lambda));
        call.map(|call| call.argument.get_or_insert(argument)).is_some()
    }
}
