//! The warnings that Nix prints while it evaluates, each with the line that causes it.

use super::blame::{Blame, Blamer};
use super::wording::{in_two, upstream_text};
use super::{Found, modules};
use crate::diagnostic::{Rule, Severity};
use crate::eval::Remark;

impl Blamer {
    /// `None` for a mere trace.
    pub fn warning(&mut self, remark: &Remark) -> Option<Found> {
        self.begin();
        let text = upstream_text(&self.ev, self.ev.evaluated(remark.message)?.as_str()?);
        // Before `builtins.warn`, `lib.warn` traced.
        let traced = text.strip_prefix("evaluation ").unwrap_or(&text).strip_prefix("warning:");
        let (message, rest) = in_two(traced.or(remark.is_warning.then_some(&text))?);

        // A module's `warnings` are shown far from where they are written.
        let written = self.provenance(remark.message).into_iter().map(|thunk| self.ev.pos(thunk)).next_back()?;
        let is_of_module = modules::is_in_module(&self.ev, written)
            && !remark.stack.iter().any(|&frame| self.code(frame).is_some_and(|(at, _)| self.is_beside(at, written)));
        let blame = match is_of_module && !self.ev.is_own(written) {
            true => self
                .scope_around(written)
                .and_then(|(at, env)| Blame::of_settings(self.settings(at, env)))
                .unwrap_or_default(),
            false => self.blame(if is_of_module { written } else { remark.at }, &remark.stack),
        };
        let rule = if is_of_module && modules::is_in_module_system(&self.ev, written) {
            Rule::RenamedOption
        } else {
            Rule::EvaluationWarning
        };
        let mut found = self.placed(&blame, rule, Severity::Warning, message);
        found.help.extend(rest);
        Some(found)
    }
}
