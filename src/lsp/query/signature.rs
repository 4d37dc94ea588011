//! The function whose argument is being typed.

use std::ops::Range;

use super::Query;
use super::draft::Draft;
use super::scene::inspect_all;
use super::subject::Tree;
use super::summary::one_line;
use crate::diagnostic::Span;
use crate::ir::{Expr, ExprId, File};

pub struct Signature {
    pub label: String,
    /// The bytes of each parameter in the label.
    pub parameters: Vec<Range<usize>>,
}

impl Query<'_> {
    /// One signature for each arrow of an overloaded function, and the index of the argument at the place.
    pub fn signatures(self) -> Option<(Vec<Signature>, usize)> {
        let (file, offset) = match Draft::with_hole(self) {
            Some(Draft { file, subject }) => (file, subject.span.start as usize),
            None => (self.lower_with(Span::default(), ""), self.offset),
        };
        let tree = Tree::new(&file);
        let (function, index, is_in_set) = call_at(&file, &tree, Span::new(offset, offset))?;
        let subject = tree.subject_at(file.span(function).end as usize)?;
        let name = subject.name.clone()?;
        let mut found = inspect_all(self.workspace, file, &[subject], |scene| {
            let function = scene.checker.presume(scene.value?);
            // Within any other set, such as that of a `mkIf`, the call is far from the writer's mind.
            if !scene.is_callable(function) || is_in_set && scene.pattern_of(function).is_none() {
                return None;
            }
            Some(match scene.signature(function) {
                (ty, Some(pattern)) => one_line(&ty.replacen("AttrSet", &pattern, 1)),
                (ty, None) => one_line(&ty),
            })
        });
        let ty = found.pop()?;
        let clauses = if split(&ty, " -> ").len() > 1 { Vec::from_iter(Some(0..ty.len())) } else { split(&ty, " & ") };
        let signatures = clauses.into_iter().map(|clause| {
            let arrow = &ty[clause.clone()];
            let inner = arrow.strip_prefix('(').and_then(|it| it.strip_suffix(')')).filter(|_| clause.len() < ty.len());
            let (label, start) = (format!("{name} :: {}", inner.unwrap_or(arrow)), name.len() + " :: ".len());
            let mut parameters = split(&label[start..], " -> ");
            parameters.pop();
            Signature { parameters: parameters.into_iter().map(|it| start + it.start..start + it.end).collect(), label }
        });
        Some((signatures.collect(), index))
    }
}

/// The function of the innermost call with an argument at `here`, which argument, and whether a set lies between.
fn call_at(file: &File, tree: &Tree, here: Span) -> Option<(ExprId, usize, bool)> {
    let holding = (0..).map(ExprId).zip(&file.spans).filter(|(_, span)| span.contains(here));
    let (innermost, _) = holding.min_by_key(|(_, span)| span.end - span.start)?;
    let mut sets = usize::from(matches!(file[innermost], Expr::Set(_)));
    for (part, whole) in tree.around(innermost).zip(tree.around(innermost).skip(1)) {
        match &file[whole] {
            Expr::Apply { function, args } if *function != part => {
                return Some((*function, args.iter().position(|&it| it == part)?, sets > 0));
            }
            Expr::Set(_) if sets == 0 => sets += 1,
            Expr::Set(_) | Expr::Lambda(_) => return None,
            _ => {}
        }
    }
    None
}

/// The parts of a printed type between each `separator` that stands outside brackets and strings.
fn split(ty: &str, separator: &str) -> Vec<Range<usize>> {
    let (mut parts, mut start, mut depth, mut is_quoted) = (Vec::new(), 0, 0, false);
    let mut characters = ty.char_indices();
    while let Some((at, character)) = characters.next() {
        match character {
            '\\' if is_quoted => _ = characters.next(),
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => depth -= 1,
            _ if depth == 0 && at >= start && ty[at..].starts_with(separator) => {
                parts.push(start..at);
                start = at + separator.len();
            }
            _ => {}
        }
    }
    parts.push(start..ty.len());
    parts
}
