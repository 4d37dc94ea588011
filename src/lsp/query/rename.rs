//! Renaming a variable, where that is sure to leave the meaning as it is.

use std::collections::{BTreeMap, BTreeSet};

use super::Query;
use super::draft::Draft;
use super::references::{uses, with_repeats};
use super::subject::{Role, Tree, is_identifier, slots};
use crate::diagnostic::{Fix, Source, Span};
use crate::ir::{Expr, ExprId};
use crate::lower::written::{Form, Statement, spelt, statements};

/// A variable that only its own scope can name.
struct Local {
    draft: Draft,
    scope: ExprId,
    binder: Span,
}

impl Query<'_> {
    /// The name at the place, or why it cannot be renamed.
    pub fn renamable(self) -> Result<Span, String> {
        self.local().map(|local| local.draft.subject.span)
    }

    pub fn rename(self, new: &str) -> Result<Vec<Fix>, String> {
        let Local { draft: Draft { file, subject }, scope, binder } = self.local()?;
        let (tree, old) = (Tree::new(&file), subject.name.unwrap_or_default());
        if !is_identifier(new) || new == "or" || new.starts_with("__") {
            return Err(format!("`{new}` cannot be the name of a variable"));
        }
        if new == old {
            return Ok(Vec::new());
        }
        let line = |span: Span| file.source.position(span.start).line;
        let uses = uses(&file, &tree, binder);
        let on_the_way = uses.iter().flat_map(|&id| tree.scopes_at(id).take_while(|&it| it != scope));
        let on_the_way: BTreeSet<_> = on_the_way.chain([scope]).collect();
        if let Some((.., other)) = on_the_way.into_iter().find_map(|it| slots(&file[it]).find(|slot| slot.1 == new)) {
            return Err(format!("`{new}` is bound already, in line {}", line(other)));
        }
        // A `new` within the scope that nothing within it binds means something else, be it a builtin or from a `with`.
        let is_captured = |&id: &ExprId| {
            let is_name = !matches!(file[id], Expr::Str(_) | Expr::Select { .. }) && spelt(file.text(id)) == new;
            let own = is_name.then(|| tree.binder_of(id).map(|(own, ..)| own));
            own.is_some_and(|own| tree.scopes_at(id).take_while(|&it| Some(it) != own).any(|it| it == scope))
        };
        if let Some(other) = (0..file.exprs.len() as u32).map(ExprId).find(is_captured) {
            return Err(format!("the name would hide the `{new}` that line {} uses", line(file.span(other))));
        }
        let (statements, binders) = (statements(self.text), with_repeats(self.text, &[binder]));
        let inherits = statements.iter().filter(|it| matches!(it.form, Form::Inherit { .. }));
        let inherits: BTreeMap<_, _> = inherits.flat_map(|it| it.names.iter().map(move |&name| (name, it))).collect();
        if let Some(Form::Inherit { from: Some(from) }) = inherits.get(&binder).map(|it| it.form)
            && uses.iter().any(|&id| from.contains(file.span(id)))
        {
            return Err(format!("`{old}` is inherited from a set that needs `{old}` itself"));
        }
        let edit = |span: Span, is_binder: bool| {
            let Some(statement) = inherits.get(&span) else { return vec![Fix::replacing(span, new)] };
            let name = file.source.slice(span);
            let binding = match statement.form {
                Form::Inherit { from: Some(from) } => format!("{new} = {}.{name};", operand(file.source.slice(from))),
                _ if is_binder => format!("{new} = {old};"),
                _ => format!("{name} = {new};"),
            };
            spelt_out(&file.source, statement, span, &binding)
        };
        let binders = binders.into_iter().flat_map(|span| edit(span, true));
        Ok(binders.chain(uses.iter().flat_map(|&id| edit(file.span(id), false))).collect())
    }

    fn local(self) -> Result<Local, String> {
        let draft = Draft::as_written(self).ok_or("there is no name here")?;
        if draft.file.is_broken || draft.file.source.text != self.text {
            return Err("the file has a syntax error, so not every use can be found".to_owned());
        }
        let name = draft.subject.name.as_deref().ok_or("there is no name here")?;
        let attribute = || format!("`{name}` is an attribute, which code elsewhere may select by that name");
        let Some((scope, binder)) = draft.binder(&Tree::new(&draft.file)) else {
            return Err(match draft.subject.role {
                Role::Variable { .. } => format!("nothing in this file binds `{name}`"),
                _ => attribute(),
            });
        };
        match &draft.file[scope] {
            Expr::Lambda(lambda) if lambda.pattern.as_ref().is_some_and(|it| it.formal(name).is_some()) => {
                Err(format!("callers pass `{name}` by that name"))
            }
            // A `rec` set is lowered to a `let` in the same place.
            Expr::Let { body, .. } if draft.file.span(*body) == draft.file.span(scope) => Err(attribute()),
            _ if name.starts_with("__") => Err(format!("Nix may use `{name}` where it is not written")),
            // The variables of such a set are not kept.
            _ if self.text.contains("__overrides") => Err("a set with `__overrides` may use the name".to_owned()),
            _ => Ok(Local { draft, scope, binder }),
        }
    }
}

/// The `(e)` of `inherit (e)`, without the parentheses where a selection needs none.
fn operand(code: &str) -> &str {
    Some(code[1..code.len() - 1].trim()).filter(|inner| inner.split('.').all(is_identifier)).unwrap_or(code)
}

/// Takes `name` out of its `inherit`, and puts `binding` after that or in its place.
fn spelt_out(source: &Source, inherit: &Statement, name: Span, binding: &str) -> Vec<Fix> {
    if inherit.names.len() == 1 {
        return vec![Fix::replacing(inherit.span, binding)];
    }
    let before = &source.text[..name.start as usize];
    // A line break may end a comment.
    let has_comment = source.slice(inherit.span).contains('#');
    let start = if has_comment { before.trim_end_matches([' ', '\t']).len() } else { before.trim_end().len() };
    let gap = source.indent_before(inherit.span.start).map_or(" ".to_owned(), |it| [source.line_break(), it].concat());
    vec![Fix::replacing(Span { start: start as u32, ..name }, ""), Fix::inserting(inherit.span.end, gap + binding)]
}
