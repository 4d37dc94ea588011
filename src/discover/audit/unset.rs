//! Options that have no value. That is a fault only if something reads them.

use std::sync::Arc;

use super::{Auditor, Scope};
use crate::diagnostic::{Finding, Rule};
use crate::discover::modules::{Child, Declared, Evaluation, Group, Loc, Named};
use crate::discover::verdicts::{Verdict, labelled, name_span};
use crate::partial::{Evaluator, Pos, Value};

/// A group with more names is a namespace, and to set one of them says nothing of the others.
const FEATURE_NAMES: usize = 128;

fn lacks_value(ev: &mut Evaluator, option: &Declared) -> bool {
    option.fields.entry("default").is_none()
        && option.retired(ev).is_none()
        && ev.force(option.merge.ty).is_ok_and(|ty| {
            ev.peek(&ty, &["emptyValue"]).is_some_and(|it| it.as_set().is_some_and(|it| it.entries.is_empty()))
        })
        && ev.recall(option.merge.claims).is_ok_and(|it| it.is_empty())
}

impl Auditor<'_> {
    /// Notes the options without a value in `group`, where the project sets others.
    pub(super) fn note_gaps(&mut self, evaluation: &Arc<Evaluation>, group: &Group, scope: &Scope) {
        let Some(index) = scope.configuration.filter(|_| !self.is_second_pass && scope.doubt.is_none()) else { return };
        let gaps = self.ev.task(|ev| {
            let names = ev.recall(group.names).ok().filter(|it| it.children.len() <= FEATURE_NAMES).unwrap_or_default();
            let options = names.children.values().filter_map(|it| match &*ev.recall(it.child).ok()? {
                Child::Option(option) => lacks_value(ev, option).then(|| Arc::clone(option)),
                Child::Group(_) => None,
            });
            options.collect::<Vec<_>>()
        });
        for option in gaps {
            let declarers = option.declarations.iter().map(|it| (Arc::clone(evaluation), it.module));
            let readers = scope.declarers.iter().cloned().chain(declarers).collect();
            self.notes(index).gaps.push((option.loc.clone(), readers));
        }
    }

    /// If `is_read`, the entry point gives the values of all options.
    pub(super) fn check_unset(&mut self, index: usize, evaluation: &Evaluation, is_read: bool) {
        let scope = Scope { configuration: Some(index), ..Scope::default() };
        let mut asked = Vec::new();
        // Whether a module reads an option shows when its definitions are forced.
        for (reader, module) in std::mem::take(&mut self.notes(index).gaps).into_iter().flat_map(|(_, readers)| readers)
        {
            if asked.contains(&(reader.config, module)) {
                continue;
            }
            asked.push((reader.config, module));
            let read =
                |ev: &mut Evaluator| ev.recall(reader.modules).ok()?.modules.get(module as usize)?.awake(ev).ok();
            let Some(module) = self.ev.task(read) else { continue };
            for part in module.definitions {
                // No build reads `meta`, and its maintainers are the largest file of all.
                let set = self.ev.task(|ev| ev.force_set(part, Pos::NONE));
                if set.is_ok_and(|set| matches!(&set.entries[..], [only] if only.name == "meta")) {
                    continue;
                }
                self.force_parts(part, &scope, &|_, pos| pos.file == module.code.file && pos != Pos::NONE);
            }
        }
        if is_read {
            self.read_all(&evaluation.root, &scope);
        }
        let mut unset = std::mem::take(&mut self.notes(index).unset);
        unset.dedup();
        unset.iter().for_each(|loc| self.report_unset(index, evaluation, loc, &scope));
    }

    /// Reads the options that the project declares.
    fn read_all(&mut self, group: &Group, scope: &Scope) {
        let names = self.ev.task(|ev| ev.recall(group.names)).unwrap_or_default();
        for &Named { child, place, .. } in names.children.values() {
            match self
                .ev
                .is_own(place)
                .then(|| self.ev.task(|ev| ev.recall(child)))
                .transpose()
                .as_ref()
                .map(Option::as_deref)
            {
                Ok(Some(Child::Group(inner))) if inner.loc.0.len() < FEATURE_NAMES => self.read_all(inner, scope),
                Ok(Some(Child::Option(option))) => self.read_value(option, scope),
                Err(stop) => self.report_stop(stop, scope),
                _ => {}
            }
        }
    }

    fn read_value(&mut self, option: &Declared, scope: &Scope) {
        let (stops, nested) = self.ev.task(|ev| {
            let (mut pending, mut stops, mut nested) = (vec![option.value], Vec::new(), Vec::new());
            while let Some(thunk) = pending.pop().filter(|_| ev.spend(100).is_ok()) {
                match ev.force(thunk) {
                    Ok(value) if let Some(inner) = Evaluation::of(&value) => nested.push(inner),
                    Ok(Value::List(list)) => pending.extend(&list.items),
                    Ok(Value::Set(set)) if set.tag.is_none() => pending.extend(set.entries.iter().map(|it| it.value)),
                    Ok(_) => {}
                    Err(stop) => stops.push(stop),
                }
            }
            (stops, nested)
        });
        stops.iter().for_each(|stop| self.report_stop(stop, scope));
        let is_inside = |it: &&Arc<Evaluation>| it.prefix.0.starts_with(&option.loc.0);
        nested.iter().filter(is_inside).for_each(|inner| self.read_all(&inner.root, scope));
    }

    fn report_unset(&mut self, index: usize, evaluation: &Evaluation, loc: &Loc, scope: &Scope) {
        let shared = |other: &Loc| other.0.iter().zip(&*loc.0).take_while(|(left, right)| left == right).count();
        let settings = self.notes(index).settings.iter().rev().filter(|it| shared(&it.loc) > 0);
        let nearest = settings.max_by_key(|it| (shared(&it.loc), std::cmp::Reverse(it.loc.0.len()))).map(|it| it.at);
        let declared = match self.ev.task(|ev| evaluation.root.find(ev, &loc.0)).as_deref() {
            Some(Child::Option(option)) => option.declarations.first().map(|it| it.place),
            _ => None,
        };
        let first_module = self
            .ev
            .task(|ev| ev.recall(evaluation.modules))
            .ok()
            .and_then(|all| all.modules.iter().rev().map(|module| module.via).find(|&via| via != Pos::NONE));
        let Some(at) = nearest.or(declared.filter(|&it| self.ev.is_own(it))).or(first_module) else { return };
        let Some(span) = name_span(self.ev, at) else { return };
        let message = format!("option `{}` is read, but has no value", loc.shown(self.ev));
        let finding = Finding::error(Rule::MissingValue, span, message).with_help("it has no default, so set it");
        let finding =
            labelled(self.ev, finding, declared.filter(|&it| it != at).unwrap_or(Pos::NONE), "it is declared here");
        self.report(Verdict::new(at, finding), scope);
    }
}
