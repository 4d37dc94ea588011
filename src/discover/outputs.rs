//! The outputs that `nix flake check`, `nix build` and `nix develop` know, and what they demand of each.

use super::audit::Auditor;
use super::verdicts::{Verdict, name_span};
use crate::diagnostic::{Finding, Rule};
use crate::partial::{Entry, Evaluator, Field, Pos, Set, Thunk, Value};

#[derive(Clone, Copy)]
enum Wanted {
    Derivation,
    App,
    Overlay,
    Machine,
    Template,
}

pub(super) const MACHINES: &str = "nixosConfigurations";

/// Each output, whether its first level is systems, and whether names follow.
const KNOWN: [(&str, bool, bool, Wanted); 8] = [
    ("apps", true, true, Wanted::App),
    ("checks", true, true, Wanted::Derivation),
    ("devShells", true, true, Wanted::Derivation),
    ("formatter", true, false, Wanted::Derivation),
    (MACHINES, false, true, Wanted::Machine),
    ("overlays", false, true, Wanted::Overlay),
    ("packages", true, true, Wanted::Derivation),
    ("templates", false, true, Wanted::Template),
];

/// If the set has an entry for each of several systems, the one that stands for all. People list systems that
/// they never build for, so a fault on one of those would be a false alarm.
pub(super) fn sample_system(set: &Set) -> Option<&Entry> {
    let is_system = |entry: &Entry| entry.name.ends_with("-linux") || entry.name.ends_with("-darwin");
    let is_common = |entry: &&Entry| entry.name.starts_with("x86_64-") || entry.name.starts_with("aarch64-");
    let sample = set.entry("x86_64-linux").or_else(|| set.entries.iter().find(is_common));
    sample.filter(|entry| is_system(entry))
}

pub(super) fn check(auditor: &mut Auditor<'_>, outputs: Thunk) {
    let verdicts = auditor.ev.task(|ev| {
        let mut verdicts = Vec::new();
        let Ok(outputs) = ev.force_set(outputs, Pos::NONE) else { return verdicts };
        for (name, has_systems, has_names, wanted) in KNOWN {
            let mut level = Vec::from_iter(outputs.entry(name).map(|entry| (name.to_owned(), entry.clone())));
            if has_systems {
                level = below(ev, &level, true);
                for (path, entry) in level.extract_if(.., |(_, entry)| !entry.name.contains('-')) {
                    let help = format!("write `{name}.x86_64-linux.{}`", ev.shown(&entry.name));
                    verdicts.extend(verdict(ev, &entry, format!("`{path}` lacks the system"), Some(help)));
                }
            }
            for (path, entry) in if has_names { below(ev, &level, false) } else { level } {
                let problem = ev.force(entry.value).ok().and_then(|value| objection(ev, &value, wanted));
                verdicts.extend(problem.and_then(|it| verdict(ev, &entry, format!("`{path}` {it}"), None)));
            }
        }
        verdicts
    });
    verdicts.into_iter().for_each(|verdict| auditor.journal.verdicts.add(verdict));
}

fn below(ev: &mut Evaluator, level: &[(String, Entry)], are_systems: bool) -> Vec<(String, Entry)> {
    let mut all = Vec::new();
    for (path, parent) in level {
        let set = ev.force_set(parent.value, Pos::NONE).unwrap_or_default();
        let sample = sample_system(&set).filter(|_| are_systems);
        let kept =
            set.entries.iter().filter(|it| sample.is_none_or(|one| one.name == it.name || !it.name.contains('-')));
        all.extend(kept.map(|entry| (format!("{path}.{}", ev.shown(&entry.name)), entry.clone())));
    }
    all
}

fn verdict(ev: &Evaluator, entry: &Entry, message: String, help: Option<String>) -> Option<Verdict> {
    let span = name_span(ev, entry.pos).filter(|_| ev.is_own(entry.pos))?;
    let help = help.or_else(|| Some("`nix flake check` refuses this".to_owned()));
    Some(Verdict::new(entry.pos, Finding { help, ..Finding::warning(Rule::FlakeOutput, span, message) }))
}

fn objection(ev: &mut Evaluator, value: &Value, wanted: Wanted) -> Option<String> {
    let mut lacks = |name| value.as_set().is_none_or(|set| matches!(ev.lookup(set, name), Field::Missing));
    let needs = match wanted {
        Wanted::Derivation if lacks("type") => "a derivation",
        Wanted::App if lacks("type") || lacks("program") => "a set with `type = \"app\"` and `program`",
        Wanted::Overlay if value.type_name() != "lambda" => "a function `final: prev: { … }`",
        Wanted::Machine if lacks("config") => "an evaluated configuration",
        Wanted::Template if lacks("description") => "a set with `path` and `description`",
        _ => return None,
    };
    Some(format!("is {}, but Nix needs {needs} there", value.kind()))
}
