//! Matching the project's definitions with declarations.

use std::sync::Arc;

use super::{Auditor, Scope};
use crate::diagnostic::{Finding, Rule, Severity, closest, is_variant, near_miss};
use crate::discover::batches::Journal;
use crate::discover::modules::{Child, Claims, Declared, Def, Evaluation, Group, Loc, Merge, Pushed, Retired, Shape};
use crate::discover::verdicts::{Place, Verdict, labelled, name_span, span};
use crate::discover::{Doubt, Membership};
use crate::eval::{Evaluator, Pos, Value};
use crate::ir::Name;

/// An evaluation with this many modules is a system of its own, and no mere submodule.
const SYSTEM_MODULES: usize = 50;

const MANY_DEFINITIONS: usize = 32;

/// The evaluation whose groups are being gone through.
#[derive(Clone, Copy)]
struct Level<'l> {
    evaluation: &'l Arc<Evaluation>,
    scope: &'l Scope,
    is_strict: bool,
    /// Unlike `_module.check = false`, a `freeformType` makes any name a right one.
    is_freeform: bool,
}

impl Auditor<'_> {
    pub(super) fn evaluation(&mut self, evaluation: &Arc<Evaluation>, outer: &Scope) {
        // A variant of a machine has the same variant again, which nothing reads.
        let (outer_half, inner_half) = evaluation.prefix.0.split_at(evaluation.prefix.0.len() / 2);
        if outer_half.len() > 1 && outer_half == inner_half {
            return;
        }
        if !self.visited.insert((evaluation.config, outer.configuration)) || self.is_out_of_budget() {
            return;
        }
        let found = self
            .ev
            .task(|ev| Some((ev.recall(evaluation.modules).ok()?, ev.recall(evaluation.root.definitions).ok()?)));
        let Some((collection, pushed)) = found else { return };
        // A fault that hides a module is a reason for doubt itself, and is reported all the same.
        collection.failures.iter().for_each(|&stop| self.report_stop(stop, outer));
        let is_ours = |defs: &Vec<Def>| defs.iter().any(Def::is_own);
        if !pushed.by_name.values().any(is_ours) && collection.modules.iter().all(|module| module.via == Pos::NONE) {
            return;
        }
        let known_modules =
            Scope { doubt: outer.doubt.clone().or_else(|| Some(Doubt::of(self.ev, collection.gap?))), ..outer.clone() };
        pushed.failures.iter().for_each(|&stop| self.report_stop(stop, &known_modules));

        let doubt = self.ev.task(|ev| evaluation.doubt(ev)).map(|stop| Doubt::of(self.ev, stop));
        let mut scope = Scope { doubt: outer.doubt.clone().or(doubt.clone()), ..outer.clone() };
        if let Some(index) = scope.configuration.filter(|_| !self.is_second_pass)
            && (evaluation.is_top() || collection.modules.len() >= SYSTEM_MODULES)
        {
            let first = &mut self.journal.configurations[index].doubt;
            *first = first.take().or(doubt);
            self.systems.push((Arc::clone(evaluation), index));
            scope.system = evaluation.prefix.0.len();
        }
        for module in collection.modules.iter().filter(|module| self.ev.is_own(module.code)) {
            let (evaluation, arguments) = (Arc::clone(evaluation), module.arguments);
            let all = self.memberships.entry(module.code).or_default();
            // One that was come upon from outside its configuration is now seen from inside.
            all.retain(|known| !Arc::ptr_eq(&known.evaluation, &evaluation));
            if all.is_empty() || !self.is_second_pass {
                all.push(Membership { evaluation, arguments, is_complete: scope.doubt.is_none() });
            }
        }
        let is_strict = self.ev.task(|ev| evaluation.is_strict(ev));
        let is_freeform = self.ev.task(|ev| evaluation.freeform_type(ev)) != Ok(Value::Null);
        self.group(&evaluation.root, Level { evaluation, scope: &scope, is_strict, is_freeform });
        if let Some(merge) = self.ev.task(|ev| ev.recall(evaluation.freeform)).ok().and_then(|merge| (*merge).clone()) {
            self.merge(&merge, &scope);
        }
    }

    fn group(&mut self, group: &Arc<Group>, level: Level<'_>) {
        let found = self.ev.task(|ev| Some((ev.recall(group.names).ok()?, ev.recall(group.definitions).ok()?)));
        let Some((names, pushed)) = found else { return };
        names.failures.iter().chain(&pushed.failures).for_each(|&stop| self.report_stop(stop, level.scope));
        for (def, found) in pushed.strays.iter().filter(|(def, _)| def.is_direct) {
            let message = format!("`{}` is a group of options, but is given {found}", group.loc.shown(self.ev));
            let finding = span(self.ev, def.at).map(|span| Finding::error(Rule::OptionType, span, message));
            finding.into_iter().for_each(|finding| self.report_at(def.at, finding, level.scope));
        }
        let defined = pushed.by_name.iter().filter(|(_, defs)| defs.iter().any(Def::is_own)).map(|(name, _)| name);
        let mut wanted: Vec<&Name> = defined.chain(&names.shared).collect();
        wanted.sort();
        wanted.dedup();
        for name in wanted {
            let own: Vec<_> = pushed.by_name.get(name).into_iter().flatten().copied().filter(Def::is_own).collect();
            let child = self.ev.task(|ev| group.child(ev, name));
            for place in own.iter().filter(|def| def.is_direct).filter_map(|def| Place::of(self.ev, def.at)) {
                let verdicts = &mut self.journal.verdicts;
                verdicts.members.entry(Arc::clone(&place.file)).or_default().extend(level.scope.configuration);
                verdicts.declared.extend((!matches!(child, Ok(None)) || level.is_freeform).then_some(place));
            }
            match child.as_ref().map(Option::as_deref) {
                Ok(Some(Child::Group(inner))) => stacker::maybe_grow(256 << 10, 8 << 20, || self.group(inner, level)),
                Ok(Some(Child::Option(option))) if !own.is_empty() => self.option(option, &own, level),
                Ok(None) if level.is_strict => own.iter().for_each(|def| self.unknown(group, name, def, level)),
                Err(&stop) => self.report_stop(stop, level.scope),
                _ => {}
            }
        }
    }

    fn option(&mut self, option: &Declared, own: &[Def], level: Level<'_>) {
        let scope = Scope { declared: option.declarations.first().map(|def| def.place), ..level.scope.clone() };
        let holds = |ev: &mut Evaluator, def: &Def| {
            let claims = ev.task(|ev| ev.recall(option.merge.claims)).unwrap_or_default();
            !claims.is_default && claims.winners.iter().any(|winner| winner.at == def.at)
        };
        let (loc, direct) = (option.loc.shown(self.ev), own.iter().filter(|def| def.is_direct));
        match self.ev.task(|ev| option.retired(ev)) {
            Some(Retired::Removed(advice)) => {
                for def in direct {
                    let Some(span) = name_span(self.ev, def.at) else { continue };
                    let is_sure = holds(self.ev, def) && !self.is_second_pass;
                    let finding = Finding::error(Rule::UnknownOption, span, format!("option `{loc}` was removed"))
                        .with_severity(if is_sure { Severity::Error } else { Severity::Warning });
                    let finding = Finding { help: Some(advice.clone()).filter(|advice| !advice.is_empty()), ..finding };
                    self.report_in_any_case(def.at, finding, &scope);
                }
                return;
            }
            // Its definitions are merged under the new name, so only their types are checked here.
            Some(Retired::Renamed(target)) => {
                self.renamed(option, own, level.evaluation, &scope);
                let root = &level.evaluation.root;
                if let Some(Child::Option(_)) = self.ev.task(|ev| root.find(ev, &target.0)).as_deref() {
                    self.dormant.push_back((Arc::clone(&option.merge), scope));
                }
                return;
            }
            None => {}
        }
        if !self.is_second_pass && self.ev.task(|ev| option.is_set(ev, "readOnly")) {
            let count = self.ev.task(|ev| option.count(ev));
            let has_value = count + usize::from(self.ev.has(option.fields, "default")) > 1;
            for def in direct.filter(|def| has_value && holds(self.ev, def)).collect::<Vec<_>>() {
                let message = format!("option `{loc}` is read-only, and has its value already");
                let finding = name_span(self.ev, def.at).map(|span| Finding::error(Rule::OptionType, span, message));
                finding.into_iter().for_each(|finding| self.report_at(def.at, finding, &scope));
            }
        }
        // The conditions of all who add to `assertions` would force most of the system.
        if !self.ev.task(|ev| adds_up(ev, option, own)) {
            self.merge(&option.merge, &scope);
        } else if own.iter().any(|def| def.is_direct) {
            let own = Merge::of(self.ev, option.loc.clone(), option.merge.ty, own.to_vec());
            self.merge(&own, &scope);
        }
    }

    pub(super) fn note_setting(&mut self, loc: &Loc, at: Pos, scope: &Scope) {
        let Some(index) = scope.configuration.filter(|_| !self.is_second_pass) else { return };
        self.notes(index).settings.push((loc.clone(), at));
    }

    fn unknown(&mut self, group: &Group, name: &Name, def: &Def, level: Level<'_>) {
        let gap = self.ev.task(|ev| group.gap(ev)).ok().flatten().map(|gap| Doubt::of(self.ev, gap));
        let doubt = gap.or(level.scope.doubt.clone().filter(|_| !level.evaluation.is_top()));
        // An unknown condition around a submodule has been moved inside. Where it really stands, it hides the names too.
        let claims = (!level.evaluation.is_top()).then(|| self.ev.task(|ev| Claims::of(ev, None, &[*def])));
        let may_be_off = claims.is_some_and(|claims| claims.upset.is_some() && claims.failures.is_empty());
        let Ok(names) = self.ev.task(|ev| ev.recall(group.names)) else { return };
        let known = || names.children.keys().map(Name::as_str).filter(|&name| name != "_module");
        let meant = if doubt.is_some() { near_miss(name, known()) } else { closest(name, known()) };
        let (loc, Some(span)) = (group.loc.join(name), name_span(self.ev, def.at)) else { return };
        let mut finding =
            Finding::error(Rule::UnknownOption, span, format!("there is no option `{}`", loc.shown(self.ev)));
        if let Some(doubt) = &doubt {
            // Other modules add whole features to a namespace, but seldom single options to a feature.
            let is_feature = names.children.contains_key("enable") && group.loc.0.len() > level.scope.system;
            let is_single = self.ev.task(|ev| leading_path(ev, def)).is_empty();
            let is_slip = meant.is_some_and(|meant| self.ev.task(|ev| could_define(ev, group, (name, meant), def)));
            if !def.is_direct || !(is_feature && is_single || is_slip && !group.loc.0.is_empty()) {
                return;
            }
            let help = format!("a module that nixty could not read may declare it: {}", doubt.message);
            finding = finding.with_severity(Severity::Warning).with_help(help);
        } else if self.is_second_pass || may_be_off {
            finding =
                finding.with_severity(Severity::Warning).with_help("it will fail once this definition is switched on");
        } else if self.has_doubtful_frame() {
            let help = "a module of the flake that nixty could not read may add one that declares it";
            finding = finding.with_severity(Severity::Warning).with_help(help);
        }
        if def.is_direct {
            let is_written = self.ev.file(def.at).is_some_and(|file| file.source.slice(span) == name);
            finding = finding.suggesting(meant.filter(|meant| is_written && self.ev.is_public(meant)));
        } else {
            finding.message =
                format!("this brings in a definition of `{}`, but there is no such option", loc.shown(self.ev));
            finding = labelled(self.ev, finding, def.place, "it is defined here");
        }
        let path = [&loc.0[level.scope.system.min(loc.0.len())..], &self.ev.task(|ev| leading_path(ev, def))].concat();
        let option = (level.evaluation.prefix.0.len() == level.scope.system).then_some(path);
        let Some(verdict) = Verdict::new(self.ev, def.at, finding) else { return };
        self.report(Verdict { is_tentative: doubt.is_some() || may_be_off, option, ..verdict }, level.scope);
    }

    /// Says of each unknown option that another system of the project has it, if one does.
    pub(super) fn look_elsewhere(&mut self) {
        let Self { journal: Journal { verdicts, configurations, .. }, systems, ev, .. } = self;
        for Verdict { finding, option, .. } in verdicts.iter_mut().filter(|verdict| verdict.finding.help.is_none()) {
            let Some(path) = option.as_deref() else { continue };
            let has_it = |ev: &mut Evaluator, system: &Evaluation| {
                let is_option =
                    |length| matches!(system.root.find(ev, &path[..length]).as_deref(), Some(Child::Option(_)));
                (1..=path.len()).any(is_option)
            };
            let found = systems.iter().find(|(evaluation, _)| ev.task(|ev| has_it(ev, evaluation)));
            finding.help = found.and_then(|(evaluation, index)| {
                let inside =
                    if evaluation.is_top() { "".into() } else { format!("`{}` of ", evaluation.prefix.shown(ev)) };
                Some(format!("there is such an option in {inside}`{}`", configurations[*index].name.as_ref()?))
            });
        }
    }
}

/// Whether the definitions of `option` are joined, so that those of others cannot conflict with the project's `own`.
fn adds_up(ev: &mut Evaluator, option: &Declared, own: &[Def]) -> bool {
    let is_widely_defined = option.count(ev) >= MANY_DEFINITIONS;
    match ev.force(option.merge.ty).and_then(|ty| Shape::of(ev, ty)) {
        Ok(Shape::List(_)) => true,
        Ok(Shape::Leaf(name)) => is_widely_defined && name == "separatedString",
        // The type of `meta.maintainers` looks each of 2,000 names up in a list of 5,000.
        Ok(Shape::Custom) if is_widely_defined => {
            Claims::of(ev, None, own).winners.iter().all(|def| matches!(ev.force(def.value), Ok(Value::List(_))))
        }
        _ => false,
    }
}

/// Whether `def` would make sense under the name `meant`. If not, the likeness is chance.
fn could_define(ev: &mut Evaluator, group: &Group, (name, meant): (&str, &str), def: &Def) -> bool {
    let Ok(Some(child)) = group.child(ev, meant) else { return true };
    let Child::Group(inner) = &*child else { return true };
    if is_variant(name, meant) {
        return false;
    }
    let mut pushed = Pushed::default();
    def.push_down(ev, &mut pushed);
    ev.recall(inner.names).is_ok_and(|names| pushed.by_name.keys().all(|name| names.children.contains_key(name)))
}

/// The first names on the way into `def`, as long as it is a set that the project has written.
fn leading_path(ev: &mut Evaluator, def: &Def) -> Vec<Name> {
    const LONGEST: usize = 6;
    let (mut path, mut thunk) = (Vec::new(), def.value);
    for _ in 0..2 * LONGEST {
        let Ok(Value::Set(set)) = ev.force(thunk) else { break };
        match (ev.named(set, "_type").and(ev.named(set, "content")), ev.alphabetical(set).first()) {
            (Some(content), _) => thunk = content,
            (None, Some(entry)) if path.len() < LONGEST => {
                path.push(ev.name(entry.name));
                thunk = entry.value;
            }
            _ => break,
        }
    }
    path
}
