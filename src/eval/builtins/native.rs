//! Rust's closures as functions.

use super::{Applied, Builtin};
use crate::eval::{Eval, Evaluator, Pos, Thunk, Value};

type Function = Box<dyn Fn(&mut Evaluator, Thunk, Pos) -> Eval + Send + Sync>;

impl Evaluator {
    /// It is given its argument, and the place of the call.
    pub fn function(&mut self, run: impl Fn(&mut Self, Thunk, Pos) -> Eval + Send + Sync + 'static) -> Value {
        let stored = self.store_data(Box::new(run) as Function);
        let args = [self.ready(stored), Thunk::NULL, Thunk::NULL];
        let applied = Applied { run: call, primitive: None, arity: 2, given: 1, args };
        Value::Builtin(Builtin(self.builtins.applied.push(applied)))
    }

    pub fn function_of_two(
        &mut self,
        run: impl Fn(&mut Self, [Thunk; 2], Pos) -> Eval + Clone + Send + Sync + 'static,
    ) -> Value {
        self.function(move |ev, first, _| {
            let run = run.clone();
            Ok(ev.function(move |ev, second, at| run(ev, [first, second], at)))
        })
    }
}

fn call(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let function = ev.stored_data::<Function>(args[0])?;
    ev.unless_interrupted(|ev| function(ev, args[1], at))
}
