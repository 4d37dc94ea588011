//! Options that stand for a test on another one, as `hasSender` does with the default `cfg.sender != null`.
//!
//! No fact leads from a definition to a read, so these are matched by their names.

use super::last_name;
use crate::check::Place;
use crate::ecosystem::file_context::FileContext;
use crate::ir::{Expr, ExprId, File, Name};

/// Pairs of a name that the file compares with null, and a name that it defines by that test or gives it as a default.
pub fn derivations(file: &File) -> Vec<(Name, Name)> {
    let mut pairs = Vec::new();
    if !file.exprs.iter().any(|expr| compared_with_null(file, expr).is_some()) {
        return pairs;
    }
    let fields = file.exprs.iter().flat_map(|expr| if let Expr::Set(set) = expr { &set.fields[..] } else { &[] });
    // Each feature has an `enable`, so that name tells nothing.
    for field in fields.filter(|field| field.name != "enable") {
        let mut pending = vec![declared_default(file, field.value).unwrap_or(field.value)];
        while let Some(expr) = pending.pop() {
            match &file[expr] {
                form if let Some(name) = compared_with_null(file, form) => {
                    pairs.push((name.into(), field.name.clone()))
                }
                &Expr::If { condition: inner, .. } | &Expr::Not(inner) | &Expr::Let { body: inner, .. } => {
                    pending.push(inner)
                }
                form @ (Expr::Binary { .. } | Expr::Apply { .. }) => form.for_each_child(|child| pending.push(child)),
                _ => {}
            }
        }
    }
    pairs
}

fn compared_with_null<'f>(file: &'f File, expr: &Expr) -> Option<&'f str> {
    let &Expr::Binary { left, right, .. } = expr else { return None };
    matches!(file[right], Expr::Null).then(|| last_name(file, left))?
}

/// The `e` of `mkOption { default = e; }`.
fn declared_default(file: &File, option: ExprId) -> Option<ExprId> {
    let Expr::Apply { args, .. } = &file[option] else { return None };
    let Expr::Set(settings) = &file[*args.first()?] else { return None };
    Some(settings.field("default")?.value)
}

/// The name of the option whose type is written at `ty`.
fn option_name(file: &File, ty: ExprId) -> Option<&Name> {
    let holders = file.ancestors(ty).filter_map(|(outer, child)| match &file[outer] {
        Expr::Set(set) => set.fields.iter().find(|field| field.value == child),
        _ => None,
    });
    holders.map(|field| &field.name).find(|name| *name != "type")
}

/// Whether one of the `tested` values is an option that is derived from the one with this `declaration`.
pub fn is_guarded_by(here: &FileContext<'_>, declaration: Place<'_>, tested: &[Place<'_>]) -> bool {
    let Some(declarer) = here.project.files.load(&declaration.source.path) else { return false };
    let Some(option) = declarer.at(declaration.span).and_then(|ty| option_name(&declarer, ty)) else { return false };
    let nearby = [derivations(here.file), derivations(&declarer)].concat();
    let names = tested.iter().filter_map(|place| Some(place.source.slice(place.span).rsplit_once('.')?.1));
    names.filter(|name| name != option).map(|name| (option.clone(), Name::new(name))).any(|pair| {
        nearby.contains(&pair) || !here.is_in_checkout() && here.project.vocabulary().derived.contains(&pair)
    })
}
