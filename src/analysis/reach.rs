//! When a fault that no output has met would strike: once a condition changes, or never.

use std::cell::OnceCell;

use super::Workspace;
use super::stray::Strays;
use crate::diagnostic::{Finding, Reach, Rule};
use crate::ecosystem::last_name;
use crate::ir::{Expr, ExprId, File};

/// Each finding takes a pass over its file. Past this, findings stay as they are.
const SEARCH_STEPS: usize = 20_000_000;

/// A project, as far as reach depends on it.
pub(crate) struct Surroundings<'p> {
    /// There, CI evaluates `meta`.
    is_nixpkgs: bool,
    strays: Strays<'p>,
}

impl<'p> Surroundings<'p> {
    pub fn new(workspace: &'p Workspace, is_nixpkgs: bool) -> Self {
        Self { is_nixpkgs, strays: Strays::of(workspace) }
    }

    /// The reach of each finding in `file`, which outputs may have read. If it `has_served`, those evaluate all the same.
    pub fn reaches(&self, file: &File, findings: &[Finding], is_read: bool, has_served: bool) -> Vec<Option<Reach>> {
        if findings.len() * file.exprs.len() > SEARCH_STEPS {
            return findings.iter().map(|finding| finding.reach).collect();
        }
        let (forcible, is_stray) = (OnceCell::new(), OnceCell::new());
        let is_stray = || *is_stray.get_or_init(|| !self.is_nixpkgs && !is_read && self.strays.has(file.path()));
        let reach = |finding: &Finding| {
            if stops_reading(file, finding) {
                return is_stray().then_some(Reach::Unused);
            }
            let holders = (0..file.exprs.len() as u32).map(ExprId).filter(|&id| file.span(id).contains(finding.span));
            let place =
                holders.min_by_key(|&id| file.span(id).range().len()).filter(|_| waits_to_be_forced(finding))?;
            if file.ancestors(place).any(|(outer, _)| matches!(file[outer], Expr::Annotated { .. })) {
                return None;
            }
            let is_unused = !forcible.get_or_init(|| self::forcible(file))[place.0 as usize]
                || !self.is_nixpkgs && is_in_meta(file, place)
                || is_stray();
            match is_unused {
                true => Some(Reach::Unused),
                false => (has_served && is_conditional(file, place)).then_some(Reach::SwitchedOff),
            }
        };
        findings.iter().map(|finding| finding.reach.or_else(|| reach(finding))).collect()
    }
}

/// Whether the fault strikes as soon as the file is imported, or loaded as a module.
fn stops_reading(file: &File, finding: &Finding) -> bool {
    match finding.rule {
        Rule::UndefinedVariable => !file.at(finding.span).is_some_and(|id| matches!(file[id], Expr::WithVar(_))),
        rule => matches!(rule, Rule::SyntaxError | Rule::DuplicateAttribute | Rule::ModuleStructure),
    }
}

/// Whether the fault strikes when its code is forced.
fn waits_to_be_forced(finding: &Finding) -> bool {
    use Rule::*;
    matches!(
        finding.rule,
        CannotCoerce
            | ImpureFlake
            | InfiniteRecursion
            | MissingArgument
            | MissingAttribute
            | MissingFile
            | NotAFunction
            | OptionType
            | RefusedArgument
            | RemovedPackage
            | TypeMismatch
            | UndefinedVariable
            | UnexpectedArgument
            | UnknownOption
            | UntrackedFile
    )
}

/// For each expression, whether it lies outside every `let` binding that nothing reads.
fn forcible(file: &File) -> Vec<bool> {
    // Each scope with the one around it. That of the file comes first.
    let mut scopes = vec![(file.root, 0)];
    let (mut reached, mut pending) = (vec![false; file.exprs.len()], vec![(file.root, 0)]);
    while let Some((id, scope)) = pending.pop() {
        if std::mem::replace(&mut reached[id.0 as usize], true) {
            continue;
        }
        let inner = scopes.len();
        match file[id] {
            Expr::Let { body, .. } => pending.push((body, inner)),
            Expr::With { set, body } => pending.extend([(set, scope), (body, inner)]),
            Expr::Lambda(_) => file[id].for_each_child(|child| pending.push((child, inner))),
            Expr::Var { up, slot } => {
                let home = (0..up).fold(scope, |scope, _| scopes[scope].1);
                if let Expr::Let { bindings, .. } = &file[scopes[home].0] {
                    pending.extend(bindings.get(slot as usize).map(|binding| (binding.value, home)));
                }
            }
            ref other => other.for_each_child(|child| pending.push((child, scope))),
        }
        if matches!(file[id], Expr::Let { .. } | Expr::With { .. } | Expr::Lambda(_)) {
            scopes.push((id, scope));
        }
    }
    reached
}

/// The names of the bindings in whose values the code stands.
pub(super) fn names_around(file: &File, id: ExprId) -> impl Iterator<Item = &str> {
    let name = |(outer, child)| Some(&*file[outer].bindings().iter().find(|binding| binding.value == child)?.name);
    file.ancestors(id).filter_map(name)
}

fn is_in_meta(file: &File, id: ExprId) -> bool {
    file.ancestors(id).any(|(outer, child)| {
        let has = |name| file[outer].bindings().iter().find(|binding| binding.name == name);
        // The builder reads these, to tell whether the package is allowed.
        let is_read =
            || names_around(file, id).any(|name| ["license", "platforms", "badPlatforms", "broken"].contains(&name));
        has("meta").is_some_and(|meta| meta.value == child) && has("pname").or(has("src")).is_some() && !is_read()
    })
}

fn is_conditional(file: &File, id: ExprId) -> bool {
    file.ancestors(id).any(|(outer, child)| match &file[outer] {
        Expr::If { condition, .. } => *condition != child,
        Expr::Apply { function, args } => {
            args[1..].contains(&child)
                && last_name(file, *function).is_some_and(|name| name == "mkIf" || name.starts_with("optional"))
        }
        _ => false,
    })
}
