//! The option `assertions`, which module systems share by convention.

use rustc_hash::FxHashSet;

use super::{Auditor, Scope, Setting};
use crate::diagnostic::{Finding, Rule, masked};
use crate::discover::modules::{Claims, Def, Evaluation, Loc};
use crate::discover::verdicts::{Verdict, labelled, name_span};
use crate::partial::{Eval, Evaluator, Pos, Thunk, Value};

impl Auditor<'_> {
    /// Looks at those of the project's modules, and of the modules whose options the project sets.
    pub(super) fn check_assertions(&mut self, index: usize, evaluation: &Evaluation) {
        let scope = Scope { configuration: Some(index), ..Scope::default() };
        let declarers: FxHashSet<_> = self.notes(index).settings.iter().flat_map(|it| &it.declarers).copied().collect();
        let claims = self.ev.task(|ev| {
            let mut defs = evaluation.root.option(ev, &["assertions"])?.definitions(ev, |it| declarers.contains(&it));
            defs.retain(|def| def.is_direct || declarers.contains(&def.module));
            Some(Claims::of(ev, None, &defs))
        });
        let Some(claims) = claims else { return };
        claims.failures.iter().for_each(|(_, stop)| self.report_stop(stop, &scope));
        for def in &claims.winners {
            let list =
                self.ev.task(|ev| ev.force_list(def.value, Pos::NONE)).map_err(|it| self.report_stop(&it, &scope));
            for &item in &list.unwrap_or_default().items {
                match self.ev.task(|ev| failure(ev, item)) {
                    Ok(Some((written, message))) => self.report_assertion(index, def, written, &message, &scope),
                    Ok(None) => {}
                    Err(stop) => self.report_stop(&stop, &scope),
                }
            }
        }
    }

    fn report_assertion(&mut self, index: usize, def: &Def, written: Pos, message: &str, scope: &Scope) {
        let settings = self.notes(index).settings.iter().filter(|it| it.declarers.contains(&def.module));
        let meant = settings.rev().max_by_key(|setting| mention(setting, message)).map(|setting| setting.at);
        let Some(at) = Some(written).filter(|&it| self.ev.is_own(it)).or(meant) else { return };
        // A nested system hands its assertions up, among them those about removed options, which have their own finding.
        if self
            .journal
            .verdicts
            .iter_mut()
            .any(|it| it.finding.help.as_ref().is_some_and(|it| message.contains(it.as_str())))
        {
            return;
        }
        let Some(span) = name_span(self.ev, at) else { return };
        let words: Vec<_> = message.split_whitespace().collect();
        let (first, rest) = message.trim().split_once("\n\n").unwrap_or((message, ""));
        let summary = &words[..first.split_whitespace().count()];
        let finding = Finding::error(Rule::FailedAssertion, span, format!("an assertion fails: {}", summary.join(" ")));
        let finding = Finding { help: Some(rest.trim().to_owned()).filter(|it| !it.is_empty()), ..finding };
        let finding = if at == written { finding } else { labelled(self.ev, finding, written, "it is made here") };
        self.report(Verdict::new(at, finding), scope);
    }
}

/// How much of the setting's path the message spells, and then how near the setting is to that part.
fn mention(setting: &Setting, message: &str) -> (usize, std::cmp::Reverse<usize>) {
    let path = &setting.loc.0[setting.system.min(setting.loc.0.len())..];
    let is_mentioned = |&length: &usize| message.contains(&Loc(path[..length].into()).to_string());
    let is_named = |name: &&crate::ir::Name| message.contains(name.as_str());
    let spelt = (2..=path.len()).rev().find(is_mentioned).unwrap_or(0);
    (2 * spelt + path.iter().filter(is_named).count(), std::cmp::Reverse(path.len()))
}

/// Where the assertion is written and what it says, if it fails.
fn failure(ev: &mut Evaluator, item: Thunk) -> Eval<Option<(Pos, String)>> {
    let entry = ev.force_set(item, Pos::NONE)?;
    let Some(test) = entry.entry("assertion") else { return Ok(None) };
    if ev.force_bool(test.value, Pos::NONE)? {
        return Ok(None);
    }
    let written = ev.blame(test.value, test.pos);
    let message = match entry.get("message").map(|it| (it, ev.force(it))) {
        Some((_, Ok(Value::Str(text)))) if !text.is_private => masked(&text.text, |part| ev.shown(part) != part),
        // The code of the message says much the same, and holds no secret.
        Some((message, _)) => {
            ev.file(ev.pos(message)).map_or("", |it| it.text(ev.pos(message).expr)).trim_matches(['\'', '"']).to_owned()
        }
        None => String::new(),
    };
    Ok(Some((written, message)))
}
