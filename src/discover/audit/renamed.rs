//! Definitions under an option's old name, and the edit that gives them the new one.

use super::{Auditor, Scope};
use crate::diagnostic::{Finding, Fix, Rule, Span};
use crate::discover::modules::{Child, Declared, Def, Evaluation, Loc, Retired};
use crate::discover::verdicts::name_span;
use crate::eval::{Evaluator, Pos};
use crate::ir::Name;
use crate::lower::written::{Form, spelt, statements};

/// An option may have been renamed more than once, and aliases may form a circle.
const RENAMINGS: usize = 8;

impl Auditor<'_> {
    pub(super) fn renamed(&mut self, option: &Declared, own: &[Def], evaluation: &Evaluation, scope: &Scope) {
        let Some(new) = self.ev.task(|ev| latest_name(ev, option, evaluation)) else { return };
        let old = option.loc.0.get(evaluation.prefix.0.len()..).unwrap_or_default();
        let [from, to] = [old, &new.0].map(|path| Loc(path.into()).shown(self.ev));
        for def in own.iter().filter(|def| def.is_direct) {
            let Some((file, span)) = self.ev.file(def.at).zip(name_span(self.ev, def.at)) else { continue };
            let finding = Finding::warning(Rule::RenamedOption, span, format!("option `{from}` is now `{to}`"));
            let is_public = new.0.iter().all(|name| self.ev.is_public(name));
            let finding = finding.repaired_by(respelt(&file.source.text, span, old, &new.0).filter(|_| is_public));
            self.report_in_any_case(def.at, finding, scope);
        }
    }
}

/// Where the definitions of `option` end up. `None` for a mere alias, of which the module system does not warn.
fn latest_name(ev: &mut Evaluator, option: &Declared, evaluation: &Evaluation) -> Option<Loc> {
    let mut name = successor(ev, option)?;
    for _ in 0..RENAMINGS {
        let child = evaluation.root.find(ev, &name.0);
        let Some(Child::Option(next)) = child.as_deref() else { break };
        let Some(later) = successor(ev, next) else { break };
        name = later;
    }
    Some(name)
}

fn successor(ev: &mut Evaluator, option: &Declared) -> Option<Loc> {
    let Retired::Renamed(target) = option.retired(ev)? else { return None };
    let (pos, env) = ev.force_closure(ev.named(option.fields, "apply")?)?;
    // The formals of `doRename`. Older releases have no `condition`.
    let holds = |name| ev.variable(pos, env, name).is_none_or(|flag| ev.force_bool(flag, Pos::NONE).unwrap_or(false));
    ["warn", "condition"].into_iter().all(holds).then_some(target)
}

/// Turns the path `old`, whose last name stands at `last`, into `new`.
fn respelt(text: &str, last: Span, old: &[Name], new: &[Name]) -> Option<Fix> {
    let all = statements(text);
    let own = all
        .iter()
        .find(|statement| matches!(statement.form, Form::Assign { .. }) && statement.names.contains(&last))?;
    let names = &own.names[..=own.names.iter().position(|&name| name == last)?];
    // A set that is written elsewhere may have other readers, and in a `rec` set a name is also a variable.
    let around = std::iter::successors(Some(own), |inner| inner.parent.map(|parent| &all[parent]));
    let outer = around.skip(1).take_while(|outer| !outer.is_local).flat_map(|outer| outer.names.iter().rev());
    let written = names.iter().rev().chain(outer).take(old.len()).map(|name| spelt(&text[name.range()]));
    if own.is_local || own.is_recursive(text) || !written.eq(old.iter().rev().map(Name::as_str)) {
        return None;
    }
    let kept = old.iter().zip(new).take_while(|(a, b)| a == b).count().min(old.len().min(new.len()).checked_sub(1)?);
    let first = names.get(names.len().checked_sub(old.len() - kept)?)?;
    let (span, code) = (first.to(last), Vec::from_iter(new[kept..].iter().map(|name| spelling(name))).join("."));
    (!text[span.range()].contains(['#', '*'])).then(|| Fix::replacing(span, code).sure())
}

fn spelling(name: &str) -> String {
    let is_plain = name.starts_with(|letter: char| letter.is_ascii_alphabetic() || letter == '_')
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_-'".contains(letter));
    if is_plain { name.to_owned() } else { format!("{name:?}").replace("${", "\\${") }
}
