//! Options that have no value, in a configuration that is itself what a file gives.
//!
//! The outputs' stage finds those that a build reads. Such a configuration has nothing to build, and all of it counts.

use std::cmp::Reverse;
use std::sync::Arc;

use super::{Auditor, Scope};
use crate::diagnostic::{Finding, Rule};
use crate::discover::modules::{Child, Declared, Evaluation, Group, Loc, Named};
use crate::discover::observe::is_of_rule;
use crate::discover::verdicts::{labelled, name_span};
use crate::eval::{Pos, Value};

/// A submodule may have its own type among its options.
const DEPTH: usize = 128;

impl Auditor<'_> {
    /// If `is_read`, the entry point gives the values of all options.
    pub(super) fn check_unset(&mut self, index: usize, evaluation: &Evaluation, is_read: bool) {
        let scope = Scope { configuration: Some(index), ..Scope::default() };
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
            let child = self.ev.is_own(place).then(|| self.ev.task(|ev| ev.recall(child))).transpose();
            match child.as_ref().map(Option::as_deref) {
                Ok(Some(Child::Group(inner))) if inner.loc.0.len() < DEPTH => self.read_all(inner, scope),
                Ok(Some(Child::Option(option))) => self.read_value(option, scope),
                Err(&stop) => self.report_stop(stop, scope),
                _ => {}
            }
        }
    }

    fn read_value(&mut self, option: &Declared, scope: &Scope) {
        let (stops, nested) = self.ev.task(|ev| {
            let (mut pending, mut stops, mut nested) = (vec![option.value], Vec::new(), Vec::new());
            while let Some(thunk) = pending.pop().filter(|_| ev.proceed(100).is_ok()) {
                match ev.force(thunk) {
                    Ok(value) if let Some(inner) = Evaluation::of(ev, value) => nested.push(inner),
                    Ok(Value::List(list)) => pending.extend(ev.items(list)),
                    Ok(Value::Set(set)) if !is_of_rule(ev, set) => {
                        pending.extend(ev.alphabetical(set).iter().map(|entry| entry.value));
                    }
                    Ok(_) => {}
                    Err(stop) => stops.push(stop),
                }
            }
            (stops, nested)
        });
        stops.into_iter().for_each(|stop| self.report_stop(stop, scope));
        let is_inside = |inner: &&Arc<Evaluation>| inner.prefix.0.starts_with(&option.loc.0);
        nested.iter().filter(is_inside).for_each(|inner| self.read_all(&inner.root, scope));
    }

    fn report_unset(&mut self, index: usize, evaluation: &Evaluation, loc: &Loc, scope: &Scope) {
        let shared = |other: &Loc| other.0.iter().zip(&*loc.0).take_while(|(left, right)| left == right).count();
        let settings = self.notes(index).settings.iter().rev().filter(|(other, _)| shared(other) > 0);
        let nearest = settings.max_by_key(|(other, _)| (shared(other), Reverse(other.0.len()))).map(|&(_, at)| at);
        let declared = match self.ev.task(|ev| evaluation.root.find(ev, &loc.0)).as_deref() {
            Some(Child::Option(option)) => option.declarations.first().map(|def| def.place),
            _ => None,
        };
        let modules = self.ev.task(|ev| ev.recall(evaluation.modules)).unwrap_or_default();
        let first_module = modules.modules.iter().rev().map(|module| module.via).find(|&via| via != Pos::NONE);
        let Some(at) = nearest.or(declared.filter(|&place| self.ev.is_own(place))).or(first_module) else { return };
        let Some(span) = name_span(self.ev, at) else { return };
        let message = format!("option `{}` is read, but has no value", loc.shown(self.ev));
        let finding = Finding::error(Rule::MissingValue, span, message).with_help("it has no default, so set it");
        let declared = declared.filter(|&place| place != at).unwrap_or(Pos::NONE);
        self.report_at(at, labelled(self.ev, finding, declared, "it is declared here"), scope);
    }
}
