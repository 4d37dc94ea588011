//! Giving a fingerprint to a call whose argument comes from the project, such as that of nixpkgs.

use super::fingerprint::Mark;
use crate::eval::{Env, Eval, Evaluator, Pos, Stop, Thunk, Value};
use crate::reads::Digest;

/// Sets and lists within each other that are looked into.
const DEEPEST: u32 = 5;

/// An overlay takes so many arguments.
const MOST_ARGUMENTS: usize = 2;

impl Evaluator {
    /// Makes `env` closed, which a function with a set pattern has just opened.
    pub fn seal(&mut self, env: Env) {
        if self.world.reusable.is_none() || self.reuse.is_probing || self.of_scope(env, 0).is_some() {
            return;
        }
        let was_tainted = self.reuse.is_tainted;
        self.reuse.is_probing = true;
        let given = self.evaluated(self.slot(env, 0, 0));
        let given = given.and_then(|given| self.of_parts(given, |ev, part| ev.sealed(part, 0)));
        (self.reuse.is_probing, self.reuse.is_tainted) = (false, was_tainted);
        let digest = self.of_scope(self.outer(env), 0).zip(given).map(|(outer, given)| Mark::Scope.of(&[outer, given]));
        self.reuse.scopes.insert(env, digest);
    }

    /// What stands for `thunk`, once each part of it that has no fingerprint is a hole. `None` if one cannot become that.
    fn sealed(&mut self, thunk: Thunk, depth: u32) -> Option<Digest> {
        let known = self.fingerprint(thunk).or_else(|| match self.force(thunk).ok()? {
            value @ (Value::List(_) | Value::Set(_)) => {
                (depth < DEEPEST).then(|| self.of_parts(value, |ev, part| ev.sealed(part, depth + 1)))?
            }
            value => self.of_value(value, 0).or_else(|| self.sealed_extension(thunk, value)),
        });
        known.or_else(|| self.make_hole(thunk).then(|| Mark::Hole.of(&[])))
    }

    /// A function that gives a set without a look at its arguments always gives the same names, as most overlays do. Those
    /// stand for it, and their values become holes. Otherwise one overlay would taint every package.
    fn sealed_extension(&mut self, thunk: Thunk, function: Value) -> Option<Digest> {
        let (untouchable, mut result) = (self.stopped(Stop::PREMATURE), function);
        for arity in 1..=MOST_ARGUMENTS {
            matches!(result, Value::Closure(_) | Value::Builtin(_)).then_some(())?;
            result = self.call(result, untouchable, Pos::NONE).ok()?;
            let Some(set) = result.as_set().filter(|&set| self.set_gap(set).is_none()) else { continue };
            let names = self.alphabetical(set).into_iter().map(|entry| self.of_text(entry.name.0));
            let parts: Vec<_> = [Some(arity as Digest)].into_iter().chain(names).collect::<Option<_>>()?;
            let wrapper = self.giving_holes(function);
            return self.replace_value(thunk, wrapper).then(|| Mark::Extension.of(&parts));
        }
        None
    }

    /// `function`, but with holes as the values of the set that it gives in the end.
    fn giving_holes(&mut self, function: Value) -> Value {
        self.function(move |ev, argument, at| -> Eval {
            let result = ev.call(function, argument, at)?;
            let Some(set) = result.as_set() else { return Ok(ev.giving_holes(result)) };
            for entry in ev.entries(set).into_owned() {
                if !ev.make_hole(entry.value) {
                    ev.taint();
                }
            }
            Ok(result)
        })
    }
}
