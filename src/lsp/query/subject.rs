//! What stands at an offset, and which names are bound there.

use std::cmp::Reverse;

use crate::diagnostic::Span;
use crate::ir::{Attr, Expr, ExprId, File, Name};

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
    pub span: Span,
    pub up: u32,
    pub slot: u32,
}

/// A file, with the way up from each expression.
pub struct Tree<'f> {
    file: &'f File,
    parents: Vec<Option<ExprId>>,
}

impl<'f> Tree<'f> {
    pub fn new(file: &'f File) -> Self {
        let mut parents = vec![None; file.exprs.len()];
        for (id, expr) in (0..).map(ExprId).zip(&file.exprs) {
            expr.for_each_child(|child| _ = parents[child.0 as usize].get_or_insert(id));
        }
        Self { file, parents }
    }

    pub fn parent(&self, expr: ExprId) -> Option<ExprId> {
        self.parents[expr.0 as usize]
    }

    /// The names in scope at `expr`, innermost first, hidden ones too.
    pub fn bound_at(&self, expr: ExprId) -> impl Iterator<Item = Bound<'f>> {
        let file = self.file;
        let chain = std::iter::successors(Some(expr), |&child| self.parent(child));
        let scopes = chain.filter_map(move |child| match &file[self.parent(child)?] {
            scope @ (Expr::Let { .. } | Expr::Lambda(_)) => Some(scope),
            scope @ Expr::With { body, .. } if *body == child => Some(scope),
            _ => None,
        });
        (0..)
            .zip(scopes)
            .flat_map(|(up, scope)| slots(scope).map(move |(slot, name, span)| Bound { name, span, up, slot }))
    }

    /// The name or literal that holds `offset`, or else ends there.
    pub fn subject_at(&self, offset: usize) -> Option<Subject> {
        let mut found = Vec::new();
        let is_here = |span: Span| span.contains(Span::new(offset, offset)) && span.start < span.end;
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
                Expr::Var { up, slot } if is_here(span) => {
                    let bound = self.bound_at(expr).find(|it| (it.up, it.slot) == (*up, *slot) && it.span != span);
                    if let Some(bound) = bound {
                        offer(Role::Variable { expr, binder: Some(bound.span) }, span, Some(bound.name));
                    }
                }
                Expr::WithVar(_) | Expr::Builtin(_) | Expr::Builtins | Expr::Invalid
                    if is_here(span) && is_identifier(text) =>
                {
                    offer(Role::Variable { expr, binder: None }, span, Some(text));
                }
                Expr::Null | Expr::Bool(_) | Expr::Int(_) | Expr::Float | Expr::Path(_) | Expr::SearchPath(_) => {
                    offer(Role::Literal(expr), span, None);
                }
                _ => {}
            }
        }
        found.into_iter().min_by_key(|it| (Reverse(it.span.start), it.role.rank()))
    }
}

/// The slots of a `let` or a function that have a name.
fn slots(scope: &Expr) -> impl Iterator<Item = (u32, &str, Span)> {
    let names: Vec<_> = match scope {
        Expr::Let { bindings, .. } => bindings.iter().map(|binding| (binding.name.as_str(), binding.span)).collect(),
        Expr::Lambda(lambda) => {
            let whole = lambda.name.as_ref().map(|(name, span)| (name.as_str(), *span)).unwrap_or_default();
            let formals = lambda.pattern.iter().flat_map(|pattern| &pattern.formals);
            [whole].into_iter().chain(formals.map(|formal| (formal.name.as_str(), formal.span))).collect()
        }
        _ => Vec::new(),
    };
    (0..).zip(names).filter(|(_, (name, _))| !name.is_empty()).map(|(slot, (name, span))| (slot, name, span))
}

pub fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || "_-'".contains(character)
}

pub fn can_begin_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_'
}

pub fn is_identifier(text: &str) -> bool {
    const KEYWORDS: [&str; 9] = ["assert", "else", "if", "in", "inherit", "let", "rec", "then", "with"];
    text.starts_with(can_begin_name) && text.chars().all(is_name_character) && !KEYWORDS.contains(&text)
}
