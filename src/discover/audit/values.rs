//! The values of the project's definitions: their types, their conflicts, and their own faults.

use std::sync::Arc;

use super::{Auditor, Scope};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::discover::modules::{Claims, Def, Evaluation, Merge, Parts, Property, Refusal, Shape};
use crate::discover::verdicts::{Place, labelled, name_span, span};
use crate::eval::{Evaluator, Fault, Pos, Stop, Value};
use crate::ir::Expr;
use crate::outputs::CONFLICT_ADVICE;

/// Parts within parts of one option's value that are looked at.
const DEPTH: usize = 64;

impl Auditor<'_> {
    pub(super) fn merge(&mut self, merge: &Arc<Merge>, scope: &Scope) {
        // The siblings of an entry of `system.build` would force all of NixOS.
        if merge.is_upstream {
            return;
        }
        let is_new = self.is_second_pass || self.visited.insert((merge.value, scope.configuration));
        if !is_new || merge.loc.0.len() > DEPTH || self.is_out_of_budget() {
            return;
        }
        let Ok(claims) = self.ev.task(|ev| ev.recall(merge.claims)) else { return };
        claims.failures.iter().filter(|(def, _)| def.is_own()).for_each(|&(_, stop)| self.report_stop(stop, scope));
        let is_dormant = !claims.idle.is_empty() || claims.upset.is_some();
        if is_dormant && self.is_second_pass {
            // Once is enough for all machines, and a `specialisation` would hold itself without end.
            let own = claims.idle.iter().chain(&claims.winners).filter(|def| def.is_own());
            let places =
                own.map(|def| [def.at, scope.declared.unwrap_or(Pos::NONE)].map(|pos| Place::of(self.ev, pos)));
            if places.filter(|both| self.journal.assumed.insert(both.clone())).count() == 0 {
                return;
            }
            let assumed = self.ev.task(|ev| assume(ev, merge, &claims));
            return self.merge(&assumed, scope);
        }
        self.dormant.extend(is_dormant.then(|| (Arc::clone(merge), scope.clone())));
        let own: Vec<_> = claims.winners.iter().copied().filter(Def::is_own).collect();
        if own.is_empty() || claims.is_default || claims.upset.is_some() {
            return;
        }
        let ty = match self.ev.task(|ev| ev.force(merge.ty)) {
            Ok(ty) => ty,
            Err(stop) => return self.report_stop(stop, scope),
        };
        // Each is checked, so that all are reported.
        if own.iter().filter(|def| !self.check_type(merge, def, ty, scope)).count() > 0 {
            return;
        }
        match self.ev.task(|ev| ev.recall(merge.parts)).as_deref() {
            Ok(Parts::Entries { entries, .. }) => entries.iter().for_each(|(_, part)| self.merge(part, scope)),
            Ok(Parts::Elements { items, .. }) => items.iter().for_each(|part| self.merge(part, scope)),
            Ok(Parts::Whole(ty)) => self.whole(merge, &claims, &own, *ty, scope),
            Ok(Parts::Null) => {}
            Err(&stop) => self.check_conflict(merge, &claims, stop, scope),
        }
    }

    /// Whether `def` may fit.
    fn check_type(&mut self, merge: &Merge, def: &Def, ty: Value, scope: &Scope) -> bool {
        let value = match self.ev.task(|ev| ev.force(def.value)) {
            Ok(value) => value,
            Err(stop) => {
                self.report_stop(stop, scope);
                return !self.ev.is_fault(stop);
            }
        };
        let fits = merge.is_checked.then(|| self.ev.task(|ev| def.fits(ev, ty)).ok()).flatten();
        if fits != Some(false) {
            self.journal.verdicts.fitting.extend(fits.and_then(|_| Place::of(self.ev, def.at)));
            self.note_setting(&merge.loc, def.at, scope);
            return true;
        }
        // What is worked out from other options may be another value once it counts, or once all modules are known.
        let written = self.ev.pos(def.value);
        let is_reliable = !self.is_second_pass && (scope.doubt.is_none() || !matches!(value, Value::Null));
        // A data file may be decrypted in place before a build, and then has other strings.
        let is_reliable = is_reliable && value.as_str().is_none_or(|text| self.ev.public_text(text).is_some());
        if def.is_direct && (is_reliable || is_literal(self.ev, written, def.at)) {
            let finding = self.ev.task(|ev| mismatch(ev, merge, def, value, ty));
            let finding = finding.map(|finding| {
                labelled(self.ev, finding, scope.declared.unwrap_or(Pos::NONE), "the option is declared here")
            });
            // A module that replaces an upstream service may well have one instance where that has several.
            let is_instance = matches!(&*merge.loc.0, [group, _, _] if group == "services")
                && matches!(self.ev.task(|ev| Shape::of(ev, ty)), Ok(Shape::Submodule));
            let doubt = scope.doubt.as_ref().filter(|_| is_instance);
            self.journal.verdicts.fitting.extend(doubt.and_then(|_| Place::of(self.ev, def.at)));
            let finding = finding.map(|finding| match doubt {
                Some(doubt) => finding
                    .with_severity(Severity::Warning)
                    .with_help(format!("a module that nixty could not read may replace the option: {}", doubt.message)),
                None => finding,
            });
            finding.into_iter().for_each(|finding| self.report_at(def.at, finding, scope));
        }
        false
    }

    fn whole(&mut self, merge: &Merge, claims: &Claims, own: &[Def], ty: Value, scope: &Scope) {
        let Ok(shape) = self.ev.task(|ev| Shape::of(ev, ty)) else { return };
        let is_submodule = matches!(shape, Shape::Submodule);
        if !is_submodule && !self.is_second_pass {
            for def in own {
                self.force_own(def.value, scope);
                self.check_path(def, &shape, scope);
            }
        }
        let has_parts = match &shape {
            Shape::Leaf(name) => matches!(name.as_str(), "anything" | "attrTag" | "coercedTo"),
            _ => true,
        };
        if !has_parts && (claims.winners.len() == 1 || self.is_second_pass) {
            return;
        }
        match self.ev.task(|ev| ev.force(merge.value)) {
            Ok(value)
                if let Some(nested) = Evaluation::of(self.ev, value).filter(|nested| nested.prefix == merge.loc) =>
            {
                self.evaluation(&nested, scope);
            }
            // A type that is written in Nix merges its parts when they are forced, and then they are audited.
            Ok(_) if has_parts && !is_submodule => self.force_parts(merge.value, scope, &is_of_merge),
            Ok(_) => {}
            Err(stop) => self.check_conflict(merge, claims, stop, scope),
        }
    }

    fn check_path(&mut self, def: &Def, shape: &Shape, scope: &Scope) {
        if let (Shape::Leaf(name), Ok(Value::Path(path))) = (shape, self.ev.task(|ev| ev.force(def.value)))
            && name == "path"
            && let Some(real) = self.ev.on_disk(path).filter(|real| self.ev.world.rules.is_own(real))
            && self.ev.world.files.kind(&real).is_none()
            && !self.ev.world.files.is_private(&real)
        {
            let stop = self.ev.fail(self.ev.own_pos_or(def.value, def.at), Fault::MissingFile(path));
            self.report_stop(stop, scope);
        }
    }

    fn check_conflict(&mut self, merge: &Merge, claims: &Claims, stop: Stop, scope: &Scope) {
        match Refusal::of(self.ev, stop).as_deref() {
            Some(Refusal::Conflict(loc)) if *loc == merge.loc && !self.is_second_pass && scope.doubt.is_none() => {
                let found = self.ev.task(|ev| conflict(ev, merge, claims));
                found.into_iter().for_each(|(at, finding)| self.report_at(at, finding, scope));
            }
            Some(Refusal::Malformed(_)) => self.report_stop(stop, scope),
            _ => {}
        }
    }
}

/// Whether the code at `pos` is that of `lib`, or of the rule that stands for it.
fn is_of_merge(ev: &Evaluator, pos: Pos) -> bool {
    !ev.is_own(pos)
}

/// The merge in which all of the project's definitions hold, beside the winners.
fn assume(ev: &mut Evaluator, merge: &Merge, claims: &Claims) -> Arc<Merge> {
    let mut winners = if claims.is_default { Vec::new() } else { claims.winners.clone() };
    let mut pending: Vec<_> = claims.idle.iter().rev().copied().collect();
    while let Some(def) = pending.pop().filter(|_| ev.proceed(1).is_ok()) {
        match ev.force(def.value).and_then(|value| Property::of(ev, value)) {
            Ok(None) => winners.push(def),
            Ok(Some(Property::Merge(list))) => {
                let (items, _) = ev.force_items(list, Pos::NONE).unwrap_or_default();
                pending.extend(items.iter().rev().map(|&item| def.with(item)));
            }
            Ok(Some(
                Property::If { content, .. }
                | Property::Override { content, .. }
                | Property::Order { content, .. }
                | Property::Located(content),
            )) => pending.push(def.with(content)),
            Err(_) => {}
        }
    }
    merge.assuming(ev, winners)
}

/// Whether the expression at `pos` is a value that is written out within the definition at `definition`.
fn is_literal(ev: &Evaluator, pos: Pos, definition: Pos) -> bool {
    use Expr::{Bool, Float, Int, Interpolate, List, Null, Path, Set, Str, Text};
    ev.is_within(pos, definition)
        && matches!(
            ev.expr(pos),
            Some(Null | Bool(_) | Int(_) | Float(_) | Str(_) | Text(_) | Interpolate(_) | Path(_) | List(_) | Set(_))
        )
}

/// `value` as a message shows it. Only what the project's Nix code spells out is quoted.
fn shown(ev: &Evaluator, def: &Def, value: Value) -> String {
    let written = ev.pos(def.value);
    let is_scalar = matches!(ev.expr(written), Some(Expr::Str(_) | Expr::Int(_) | Expr::Bool(_) | Expr::Float(_)));
    let code = ev.expression(written).map(|(loaded, expr)| loaded.file.text(expr));
    let code = code.filter(|code| is_scalar && code.len() <= 40);
    // The type may take other values of the same kind.
    let this = || value.kind().split_once(' ').map_or("null".to_owned(), |(_, kind)| format!("this {kind}"));
    code.map_or_else(this, |code| format!("`{code}`"))
}

fn mismatch(ev: &mut Evaluator, merge: &Merge, def: &Def, value: Value, ty: Value) -> Option<Finding> {
    /// An enum may have hundreds of values.
    const LONGEST: usize = 160;
    let description = ev.known_field(ty, &["description"]).and_then(|text| ev.public_text(text.as_str()?));
    let needs = match description {
        Some(text) if text.chars().count() <= LONGEST => format!("is of type `{text}`"),
        Some(text) => format!("is of type `{}…`", String::from_iter(text.chars().take(LONGEST))),
        None => "has a type".to_owned(),
    };
    let message = format!("option `{}` {needs}, which does not take {}", merge.loc.shown(ev), shown(ev, def, value));
    let written = ev.pos(def.value);
    let at = if is_literal(ev, written, def.at) { written } else { def.at };
    let finding = Finding::error(Rule::OptionType, span(ev, at)?, message);
    let is_property = Property::of(ev, value).is_ok_and(|property| property.is_some());
    let help = "`mkIf` and `mkMerge` must stand outside a priority, and a priority outside an order";
    Some(if is_property { finding.with_help(help) } else { finding })
}

/// A short value that needs no explaining.
fn plain(ev: &Evaluator, def: Def) -> Option<String> {
    const LONGEST: usize = 80;
    let text = match ev.evaluated(def.value)? {
        Value::Str(text) => format!("{:?}", ev.without_store_paths(&ev.public_text(text)?)),
        Value::Bool(truth) => truth.to_string(),
        Value::Int(number) => ev.int_value(number).to_string(),
        Value::Null => "null".to_owned(),
        _ => return None,
    };
    Some(text).filter(|text| text.len() <= LONGEST)
}

fn conflict(ev: &mut Evaluator, merge: &Merge, claims: &Claims) -> Option<(Pos, Finding)> {
    let own = *claims.winners.iter().find(|def| def.is_direct)?;
    let others: Vec<_> =
        claims.winners.iter().copied().filter(|def| def.value != own.value || def.module != own.module).collect();
    let value = ev.force(own.value).ok();
    let differs = |def: &&Def| {
        let pair = value.zip(ev.force(def.value).ok());
        pair.is_some_and(|(left, right)| ev.equal(left, right, Pos::NONE) == Ok(false))
    };
    let (other, problem) = match others.iter().find(differs) {
        Some(&other) if let Some((first, second)) = plain(ev, own).zip(plain(ev, other)) => {
            (other, format!("is defined both as `{first}` and as `{second}`"))
        }
        Some(&other) => (other, "has conflicting definitions".to_owned()),
        None => (*others.first()?, "takes one definition, but has several".to_owned()),
    };
    let help = match claims.priority {
        _ if own.at == other.at => {
            "the same definition is reached twice, as when its module is imported twice as a value"
        }
        // `mkForce` would not win against another.
        ..=50 => "both have the same priority; remove one, or give the right one a lower number with `mkOverride`",
        _ => CONFLICT_ADVICE,
    };
    let message = format!("option `{}` {problem}", merge.loc.shown(ev));
    let finding = Finding::error(Rule::ConflictingDefinitions, name_span(ev, own.at)?, message).with_help(help);
    let finding =
        if own.at == other.at { finding } else { labelled(ev, finding, other.place, "it is also defined here") };
    Some((own.at, finding.with_caption("defined here")))
}
