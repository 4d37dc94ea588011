//! Resolving names.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::globals::{GLOBAL_NAMES, global, is_builtin};
use crate::diagnostic::{Finding, Rule, Source, Span, closest};
use crate::ir::{Expr, Name};

/// A suggestion looks at every name in scope, so only this many names in a file get one.
const MAX_SUGGESTIONS: usize = 100;

/// How many further uses of an undefined name are pointed out.
const MAX_LABELS: usize = 5;

#[derive(Default)]
pub struct Scopes {
    /// The bindings of all open scopes, outermost first.
    bound: Vec<Bound>,
    /// The innermost binding of each name, as an index into `bound`.
    visible: FxHashMap<Name, usize>,
    depth: u32,
    withs: u32,
    undefined: FxHashMap<Name, Vec<Use>>,
}

struct Bound {
    name: Name,
    depth: u32,
    slot: u32,
    shadows: Option<usize>,
}

/// A use of an undefined name.
struct Use {
    span: Span,
    suggestion: Option<Name>,
}

impl Scopes {
    pub fn open(&mut self) {
        self.depth += 1;
    }

    pub fn close(&mut self) {
        while let Some(bound) = self.bound.pop_if(|bound| bound.depth == self.depth) {
            match bound.shadows {
                Some(outer) => self.visible.insert(bound.name, outer),
                None => self.visible.remove(&bound.name),
            };
        }
        self.depth -= 1;
    }

    pub fn open_with(&mut self) {
        self.withs += 1;
        self.open();
    }

    pub fn close_with(&mut self) {
        self.withs -= 1;
        self.close();
    }

    /// Binds `name` in the innermost scope, or returns the slot that it already has there.
    pub fn bind(&mut self, name: &Name, slot: usize) -> Option<usize> {
        let shadows = self.visible.insert(name.clone(), self.bound.len());
        if let Some(first) = shadows.filter(|&at| self.bound[at].depth == self.depth) {
            self.visible.insert(name.clone(), first);
            return Some(self.bound[first].slot as usize);
        }
        self.bound.push(Bound { name: name.clone(), depth: self.depth, slot: slot as u32, shadows });
        None
    }

    pub fn resolve(&mut self, name: &str, span: Span) -> Expr {
        self.resolve_to(self.visible.get(name).copied(), name, span)
    }

    pub fn is_bound(&self, name: &str) -> bool {
        self.visible.contains_key(name)
    }

    /// Resolves the `x` of `inherit x`, which does not see the scope that it binds in.
    pub fn resolve_outside(&mut self, name: &str, span: Span) -> Expr {
        let outer = self.visible.get(name).and_then(|&at| self.bound[at].shadows);
        self.resolve_to(outer, name, span)
    }

    fn resolve_to(&mut self, binding: Option<usize>, name: &str, span: Span) -> Expr {
        if let Some(bound) = binding.map(|at| &self.bound[at]) {
            return Expr::Var { up: self.depth - bound.depth, slot: bound.slot };
        }
        if let Some(builtin) = global(name) {
            return builtin;
        }
        if self.withs > 0 {
            return Expr::WithVar(Name::new(name));
        }
        let uses = self.undefined.get(name).map_or(0, Vec::len);
        let in_scope = self.bound.iter().map(|bound| bound.name.as_str()).chain(GLOBAL_NAMES.iter().copied());
        let is_affordable = self.undefined.len() < MAX_SUGGESTIONS && uses <= MAX_LABELS;
        let suggestion = is_affordable.then(|| closest(name, in_scope)).flatten().map(Name::new);
        self.undefined.entry(Name::new(name)).or_default().push(Use { span, suggestion });
        Expr::Invalid
    }

    /// One finding for each undefined name, at its first use.
    pub fn into_findings(self, source: &Arc<Source>) -> impl Iterator<Item = Finding> {
        self.undefined.into_iter().map(move |(name, mut uses)| {
            uses.sort_by_key(|it| it.span);
            let finding = Finding::error(Rule::UndefinedVariable, uses[0].span, format!("undefined variable `{name}`"))
                .with_caption("not in scope");
            let finding = match is_builtin(&name) {
                true => finding.with_help(format!("the builtin of that name is written `builtins.{name}`")),
                false => finding.suggesting(uses[0].suggestion.as_deref()),
            };
            let others = uses[1..].iter().take(MAX_LABELS);
            others.fold(finding, |finding, other| finding.with_label(source, other.span, "also used here"))
        })
    }
}
