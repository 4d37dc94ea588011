//! The types of bindings, to show beside them or to write above them.

use std::collections::BTreeSet;

use super::Query;
use super::scene::inspect_all;
use super::subject::{Role, Subject, Tree};
use super::summary::{detail, one_line};
use crate::diagnostic::{Fix, Span};
use crate::ir::Expr;
use crate::lower::written::{Form, statements};

/// The most hints in one answer, and the most bytes of a type that is not cut down to its kind.
const HINTS: usize = 500;
const LONGEST: usize = 48;

impl Query<'_> {
    /// For each name that a `let` binds within `range`, its end and its type, unless the code says as much.
    pub fn hints(self, range: Span) -> Vec<(u32, String)> {
        let file = self.lower_with(Span::default(), "");
        let written = statements(self.text);
        let alone =
            written.iter().filter(|it| it.is_local && matches!(it.form, Form::Assign { .. }) && it.names.len() == 1);
        let names: BTreeSet<_> = alone.map(|it| it.names[0]).filter(|&it| range.contains(it)).collect();
        let is_telling = |subject: &Subject| {
            let Role::Binding { value } = subject.role else { return false };
            !matches!(
                file[value],
                Expr::Null
                    | Expr::Bool(_)
                    | Expr::Int(_)
                    | Expr::Float(_)
                    | Expr::Str(_)
                    | Expr::Text(_)
                    | Expr::Interpolate(_)
                    | Expr::Path(_)
                    | Expr::Set(_)
                    | Expr::Annotated { .. }
            )
        };
        let subjects = Tree::new(&file).subjects(|span| names.contains(&span));
        let subjects: Vec<_> = subjects.into_iter().filter(is_telling).take(HINTS).collect();
        let mut hints = inspect_all(self.workspace, file, &subjects, |scene| {
            let value = scene.checker.presume(scene.value.filter(|_| !(self.is_cancelled)())?);
            let mut ty = detail(scene.checker, value);
            if ty.len() > LONGEST {
                let kind = scene.checker.kind(value);
                ty = scene.checker.types.display(kind);
            }
            let says_little = matches!(&*ty, "AttrSet" | "Any" | "[Any]") || !ty.contains(char::is_alphanumeric);
            (!says_little).then_some((scene.subject.span.end, ty))
        });
        hints.sort();
        hints
    }

    /// The edit that writes the inferred type above the binding whose name is at the place.
    pub fn annotation(self) -> Option<Fix> {
        let here = Span::new(self.offset, self.offset);
        let mut written = statements(self.text).into_iter().filter(|it| matches!(it.form, Form::Assign { .. }));
        let statement = written.find(|it| it.names.iter().any(|name| name.contains(here)))?;
        let file = self.lower_with(Span::default(), "");
        let mut subjects = Tree::new(&file).subjects(|span| Some(&span) == statement.names.last());
        // In a `rec` set the binding has the value, and the field only names it.
        subjects.sort_by_key(|subject| !matches!(subject.role, Role::Binding { .. }));
        subjects.truncate(usize::from(!file.is_broken));
        let lines = inspect_all(self.workspace, file, &subjects, |scene| {
            let (Role::Binding { value } | Role::Field { value, .. }) = scene.subject.role else { return None };
            let value =
                scene.value.filter(|it| !it.is_unknown() && !matches!(scene.file[value], Expr::Annotated { .. }))?;
            let ty = one_line(&scene.checker.display(value));
            scene.file.source.line_above(statement.span.start, &format!("#: {ty}"))
        });
        lines.into_iter().next()
    }
}
