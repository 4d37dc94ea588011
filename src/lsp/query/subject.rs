//! What stands at an offset, and which names are bound there.

use std::cmp::Reverse;

use crate::diagnostic::Span;
use crate::ir::{Attr, Expr, ExprId, File, Name};

#[derive(Clone)]
pub struct Subject {
    pub role: Role,
    pub span: Span,
    /// `None` for a literal.
    pub name: Option<Name>,
}

#[derive(Clone, Copy)]
pub enum Role {
    /// The name at `index` in the path of a selection or of a `?`.
    Step {
        expr: ExprId,
        index: usize,
    },
    /// `binder` is where a `let` or a function binds it.
    Variable {
        expr: ExprId,
        binder: Option<Span>,
    },
    /// The name of a field in a set literal.
    Field {
        set: ExprId,
        value: ExprId,
    },
    Binding {
        value: ExprId,
    },
    Parameter {
        function: ExprId,
        body: ExprId,
        slot: u32,
    },
    Literal(ExprId),
}

impl Role {
    /// One name plays several roles in `inherit` and in a `rec` set. The lowest rank tells the most.
    fn rank(self) -> u8 {
        match self {
            Role::Step { .. } | Role::Variable { .. } => 0,
            Role::Field { .. } => 1,
            _ => 2,
        }
    }
}

/// A name that a `let` or a function binds. Its value is at `slot` of the scope `up` levels out.
pub struct Bound<'f> {
    pub name: &'f str,
    pub up: u32,
    pub slot: u32,
}

/// A file, with the way up from each expression.
pub struct Tree<'f> {
    file: &'f File,
    pub parents: Vec<Option<ExprId>>,
    /// For each expression, the innermost `let`, function or `with` whose scope it is in.
    scopes: Vec<Option<ExprId>>,
}

impl<'f> Tree<'f> {
    pub fn new(file: &'f File) -> Self {
        let mut parents = vec![None; file.exprs.len()];
        for (id, expr) in (0..).map(ExprId).zip(&file.exprs) {
            expr.for_each_child(|child| _ = parents[child.0 as usize].get_or_insert(id));
        }
        // An expression comes after its parts.
        let mut scopes = vec![None; file.exprs.len()];
        for (index, parent) in parents.iter().enumerate().rev() {
            scopes[index] = parent.and_then(|parent| match &file[parent] {
                Expr::Let { .. } | Expr::Lambda(_) => Some(parent),
                Expr::With { body, .. } if body.0 as usize == index => Some(parent),
                _ => scopes[parent.0 as usize],
            });
        }
        Self { file, parents, scopes }
    }

    /// `expr` and all that it is part of, innermost first.
    pub fn around(&self, expr: ExprId) -> impl Iterator<Item = ExprId> {
        std::iter::successors(Some(expr), |child| self.parents[child.0 as usize])
    }

    /// The scopes that `expr` is in, innermost first.
    pub fn scopes_at(&self, expr: ExprId) -> impl Iterator<Item = ExprId> {
        std::iter::successors(self.scopes[expr.0 as usize], |scope| self.scopes[scope.0 as usize])
    }

    /// The names in scope at `expr`, innermost first, hidden ones too.
    pub fn bound_at(&self, expr: ExprId) -> impl Iterator<Item = Bound<'f>> {
        let file = self.file;
        let bound = move |(up, scope)| slots(&file[scope]).map(move |(slot, name, _)| Bound { name, up, slot });
        (0..).zip(self.scopes_at(expr)).flat_map(bound)
    }

    /// The scope that binds `variable`, with the name and its place there.
    pub fn binder_of(&self, variable: ExprId) -> Option<(ExprId, &'f str, Span)> {
        let Expr::Var { up, slot } = self.file[variable] else { return None };
        let scope = self.scopes_at(variable).nth(up as usize)?;
        slot_of(&self.file[scope], slot).map(|(name, span)| (scope, name, span))
    }

    /// The name or literal that holds `offset`, or else ends there.
    pub fn subject_at(&self, offset: usize) -> Option<Subject> {
        let found = self.subjects(|span| span.contains(Span::new(offset, offset)));
        found.into_iter().min_by_key(|it| (Reverse(it.span.start), it.role.rank()))
    }

    /// The names and literals in the places that are wanted, once for each role.
    pub fn subjects(&self, is_wanted: impl Fn(Span) -> bool) -> Vec<Subject> {
        let mut found = Vec::new();
        let is_here = |span: Span| span.start < span.end && is_wanted(span);
        let mut offer = |role, span, name: Option<&str>| {
            found.extend(is_here(span).then(|| Subject { role, span, name: name.map(Name::new) }));
        };
        for (expr, form) in (0..).map(ExprId).zip(&self.file.exprs) {
            let (span, text) = (self.file.span(expr), self.file.text(expr));
            match form {
                Expr::Select { path, .. } | Expr::HasAttr { path, .. } => {
                    for (index, attr) in path.iter().enumerate() {
                        if let Attr::Static(name, span) = attr {
                            offer(Role::Step { expr, index }, *span, Some(name));
                        }
                    }
                }
                Expr::Set(set) => {
                    for field in &set.fields {
                        offer(Role::Field { set: expr, value: field.value }, field.span, Some(&field.name));
                    }
                }
                Expr::Let { bindings, .. } => {
                    for binding in bindings.iter().filter(|binding| !binding.name.is_empty()) {
                        offer(Role::Binding { value: binding.value }, binding.span, Some(&binding.name));
                    }
                }
                Expr::Lambda(lambda) => {
                    for (slot, name, span) in slots(form) {
                        offer(Role::Parameter { function: expr, body: lambda.body, slot }, span, Some(name));
                    }
                }
                // Lowering makes up variables for `rec` and `inherit (e)`, which have no binder but themselves.
                Expr::Var { .. } if is_here(span) => {
                    if let Some((_, name, binder)) = self.binder_of(expr).filter(|&(.., binder)| binder != span) {
                        offer(Role::Variable { expr, binder: Some(binder) }, span, Some(name));
                    }
                }
                Expr::WithVar(_) | Expr::Builtin(_) | Expr::Builtins | Expr::Invalid
                    if is_here(span) && is_identifier(text) =>
                {
                    offer(Role::Variable { expr, binder: None }, span, Some(text));
                }
                Expr::Null | Expr::Bool(_) | Expr::Int(_) | Expr::Float(_) | Expr::Path(_) | Expr::SearchPath(_) => {
                    offer(Role::Literal(expr), span, None);
                }
                _ => {}
            }
        }
        found
    }
}

/// The slots of a `let` or a function that have a name.
pub fn slots(scope: &Expr) -> impl Iterator<Item = (u32, &str, Span)> {
    let count = match scope {
        Expr::Let { bindings, .. } => bindings.len(),
        Expr::Lambda(lambda) => 1 + lambda.pattern.as_ref().map_or(0, |pattern| pattern.formals.len()),
        _ => 0,
    };
    (0..count as u32).filter_map(move |slot| slot_of(scope, slot).map(|(name, span)| (slot, name, span)))
}

fn slot_of(scope: &Expr, slot: u32) -> Option<(&str, Span)> {
    let (name, span) = match (scope, slot as usize) {
        (Expr::Let { bindings, .. }, slot) => bindings.get(slot).map(|it| (&it.name, it.span))?,
        (Expr::Lambda(lambda), 0) => lambda.name.as_ref().map(|(name, span)| (name, *span))?,
        (Expr::Lambda(lambda), slot) => lambda.pattern.as_ref()?.formals.get(slot - 1).map(|it| (&it.name, it.span))?,
        _ => return None,
    };
    (!name.is_empty()).then_some((name.as_str(), span))
}

const KEYWORDS: [&str; 9] = ["assert", "else", "if", "in", "inherit", "let", "rec", "then", "with"];

pub fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_-'".contains(character)
}

pub fn can_begin_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_'
}

pub fn is_identifier(text: &str) -> bool {
    text.starts_with(can_begin_name) && text.chars().all(is_name_character) && !KEYWORDS.contains(&text)
}
