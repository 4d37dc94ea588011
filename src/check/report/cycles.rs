//! Infinite recursion: a demand that meets itself through strict positions only.

use std::ptr;

use crate::check::{Checker, Site, Slip, Thunk};
use crate::diagnostic::{Finding, Rule};
use crate::ir::Expr;

/// A cycle through one undecided branch is a fault whenever that branch is reached. Two such
/// branches may exclude each other.
pub(in crate::check) const ONE_BRANCH: u32 = 1;

impl<'a> Checker<'a> {
    /// Whether `thunk` is already being typed. If Nix is sure to get here too, that is reported.
    pub(in crate::check) fn meets_itself(&mut self, thunk: &'a Thunk<'a>) -> bool {
        let Some(speculation) = thunk.original().running.get() else { return false };
        let is_reached = self.demands.variable.is_some_and(|site| site.cx.is_reporting());
        if self.speculation() - speculation <= if is_reached { ONE_BRANCH } else { 0 } {
            self.report_cycle(thunk.original());
        }
        true
    }

    fn report_cycle(&mut self, start: &'a Thunk<'a>) {
        /// More labels than this would hide the way out.
        const STEPS_SHOWN: usize = 8;
        let stack = &self.demands.stack;
        let from = stack.iter().rposition(|thunk| ptr::eq(thunk.original(), start)).unwrap_or(0);
        let mut steps: Vec<Site<'a>> = stack[from..].iter().filter_map(|thunk| thunk.site()).collect();
        if steps.is_empty() {
            steps.extend(self.demands.variable);
        }
        // The same cycle must give the same finding wherever it was entered.
        let heard = steps.iter().enumerate().filter(|(_, site)| site.cx.is_reporting());
        let Some((first, _)) = heard.min_by_key(|(_, site)| (!site.cx.is_home(), site.span)) else { return };
        steps.rotate_left(first);
        // A step may lie on one branch of the step before it, and only that branch is at fault.
        while steps.len() > 1 && steps[0].place().contains(steps[1].place()) {
            steps.remove(0);
        }
        let site = match (&steps[..], self.demands.variable) {
            // The variable's own context has the tests that stand between it and the binding.
            ([only], Some(variable)) if variable.cx.is_reporting() && only.place().contains(variable.place()) => {
                variable
            }
            ([only], Some(variable)) => only.narrowed_to(Some(variable.place())),
            _ => steps[0],
        };
        let message = format!("infinite recursion: {} is needed to compute itself", self.quote(site.place()));
        let mut finding = Finding::error(Rule::InfiniteRecursion, site.span, message);
        for (index, step) in steps.iter().enumerate().skip(1).take(STEPS_SHOWN) {
            let back = if index + 1 == steps.len() { ", which needs (1) again" } else { "" };
            finding = finding.with_label(step.place().source, step.span, format!("({}) needs this{back}", index + 1));
        }
        let name = site.cx.file().source.slice(site.span);
        finding = if let Some(advice) = self.conventions.advice(self, Slip::Cycle(site)) {
            finding.with_caption("this needs its own result").with_help(advice)
        } else if let ([_], Some(repair)) = (&steps[..], unhiding(site)) {
            let help = format!("any outer `{name}` is hidden here: {repair}, or give one of the two another name");
            finding.with_caption("this names the binding that it defines").with_help(help)
        } else {
            let caption = if steps.len() == 1 { "this needs its own result" } else { "(1) to compute this, Nix" };
            finding.with_caption(caption).with_help("take one of these values from somewhere outside the cycle")
        };
        self.report(site.cx, finding.repaired_by(self.repair_cycle(site)));
    }

    /// Does `work` as part of computing `name`, a value that no thunk stands for.
    pub fn computing<T>(&mut self, name: &'a str, site: Site<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.demands.outside.replace((name, site, self.speculation()));
        let result = work(self);
        self.demands.outside = outer;
        result
    }

    /// Notes that the value called `name` is needed, which is a fault while it is being computed.
    pub fn needs(&mut self, name: &str) {
        let is_cycle = |&(own, _, since): &(&str, Site<'a>, u32)| own == name && since == self.speculation();
        if let Some((_, site, _)) = self.demands.outside.filter(is_cycle) {
            let message = format!("infinite recursion: `{name}` is read by its own definition");
            let help = self.conventions.advice(self, Slip::NamedCycle);
            self.report(site.cx, Finding { help, ..Finding::error(Rule::InfiniteRecursion, site.span, message) });
        }
    }
}

/// How to get at an outer binding, if the code at `site` is a variable that stands in its own definition.
fn unhiding(site: Site<'_>) -> Option<String> {
    let file = site.cx.file();
    let variable = file.at(site.span)?;
    let Expr::Var { up, slot } = file[variable] else { return None };
    match &file[file.binders(variable).nth(up as usize)?] {
        Expr::Let { bindings, .. } if bindings.get(slot as usize)?.value == variable => {
            Some(format!("write `inherit {};`", file.text(variable)))
        }
        Expr::Let { bindings, .. } if file.span(bindings.get(slot as usize)?.value).contains(site.span) => {
            Some("select it from the set that it comes from".to_owned())
        }
        Expr::Lambda(lambda) => {
            lambda.pattern.as_ref()?.span.contains(site.span).then(|| "drop the default".to_owned())
        }
        _ => None,
    }
}
