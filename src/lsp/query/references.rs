//! Where a name is used: a variable in its scope, and an attribute or an option in the whole project.

use std::cell::LazyCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Query;
use super::draft::Draft;
use super::scene::{Scene, inspect_all};
use super::subject::{Role, Subject, Tree, slots};
use super::summary::definition;
use crate::check::Place;
use crate::diagnostic::{Alignment, Source, Span};
use crate::ir::{Expr, ExprId, File};
use crate::lower::lower;
use crate::lower::written::{repeated_names, spelt, statements};
use crate::parallel;

pub struct Reference {
    pub source: Arc<Source>,
    pub span: Span,
    pub is_declaration: bool,
}

/// What all uses of an attribute have in common: the place that defines it.
type Identity = (PathBuf, Span);

impl Draft {
    /// The scope that binds the subject, and where it first does so.
    pub fn binder(&self, tree: &Tree) -> Option<(ExprId, Span)> {
        if let Role::Variable { expr, .. } = self.subject.role {
            return tree.binder_of(expr).map(|(scope, _, span)| (scope, span));
        }
        let repeated = repeated_names(&self.file.source.text, &statements(&self.file.source.text));
        let own = repeated.iter().find(|(span, _)| *span == self.subject.span).map_or(self.subject.span, |it| it.1);
        let mut scopes = (0..).map(ExprId).zip(&self.file.exprs);
        scopes.find(|(_, scope)| slots(scope).any(|(.., span)| span == own)).map(|(id, _)| (id, own))
    }
}

/// The variables that `binder` binds. Those that lowering makes up for a `rec` set are not among them.
pub fn uses(file: &File, tree: &Tree, binder: Span) -> Vec<ExprId> {
    let variables = (0..).map(ExprId).zip(&file.exprs).filter(|(_, expr)| matches!(expr, Expr::Var { .. }));
    let is_use = |&id: &ExprId| file.span(id) != binder && tree.binder_of(id).is_some_and(|(.., span)| span == binder);
    variables.map(|(id, _)| id).filter(is_use).collect()
}

/// `firsts`, and the later spellings that merge with them.
pub fn with_repeats(text: &str, firsts: &[Span]) -> Vec<Span> {
    let repeated = repeated_names(text, &statements(text)).into_iter().filter(|(_, first)| firsts.contains(first));
    firsts.iter().copied().chain(repeated.map(|(span, _)| span)).collect()
}

impl Query<'_> {
    /// The places of a variable in its own file.
    pub fn occurrences(self) -> Option<Vec<Reference>> {
        let draft = Draft::as_written(self)?;
        let tree = Tree::new(&draft.file);
        let (_, binder) = draft.binder(&tree)?;
        // The draft may have blanks for broken lines.
        let source = Arc::new(Source::new(self.path.to_owned(), self.text.to_owned()));
        let at = |span, is_declaration| Reference { source: Arc::clone(&source), span, is_declaration };
        let binders = with_repeats(&draft.file.source.text, &[binder]).into_iter().map(|span| at(span, true));
        Some(
            binders
                .chain(uses(&draft.file, &tree, binder).into_iter().map(|id| at(draft.file.span(id), false)))
                .collect(),
        )
    }

    /// Sorted by file and place.
    pub fn references(self) -> Option<Vec<Reference>> {
        let mut found = self.occurrences().unwrap_or_default();
        let draft = Draft::as_written(self)?;
        let name = draft.subject.name.clone()?;
        // A variable is also an attribute only where a `rec` set or a pattern binds it.
        let start = if let Role::Variable { binder: Some(binder), .. } = draft.subject.role {
            binder.start
        } else {
            draft.subject.span.start
        };
        let draft = Draft::as_written(Query { offset: start as usize, ..self }).filter(|it| it.subject.is_attribute());
        let setters = draft.iter().flat_map(|draft| self.definitions_of(&draft.file, &draft.subject));
        // The search below finds the project's own, in today's text.
        let paths = LazyCell::new(|| self.workspace.files.tree(&self.workspace.root));
        let upstream = setters.filter(|(source, _)| !paths.contains(&source.path));
        found.extend(upstream.map(|(source, span)| Reference { source, span, is_declaration: false }));
        let target = draft.and_then(|draft| draft.inspect(self.workspace, |scene| scene.identity()));
        if let Some(target) = target {
            let mut paths = paths.to_vec();
            paths.extend((!paths.iter().any(|path| path == self.path)).then(|| self.path.to_owned()));
            let each = parallel::map(self.workspace.files.jobs(), &paths, |path| self.uses_in(path, &name, &target));
            found.extend(each.into_iter().flatten().flatten());
            let source = self.workspace.files.load(&target.0).map(|file| Arc::clone(&file.source));
            found.extend(source.map(|source| Reference { source, span: target.1, is_declaration: true }));
        }
        found.sort_by(|a, b| {
            (&a.source.path, a.span, !a.is_declaration).cmp(&(&b.source.path, b.span, !b.is_declaration))
        });
        found.dedup_by(|a, b| (&a.source.path, a.span) == (&b.source.path, b.span));
        Some(found)
    }

    fn uses_in(self, path: &Path, name: &str, target: &Identity) -> Option<Vec<Reference>> {
        let text = (!(self.is_cancelled)()).then(|| (self.read)(path))??;
        memchr::memmem::find(&text, name.as_bytes())?;
        let file = lower(path.to_owned(), text);
        let source = Arc::clone(&file.source);
        let mut subjects = Tree::new(&file).subjects(|span| spelt(source.slice(span)) == name);
        subjects.retain(Subject::is_attribute);
        if subjects.is_empty() {
            return None;
        }
        let is_use = |scene: &mut Scene| (scene.identity()? == *target).then_some(scene.subject.span);
        let spans = inspect_all(self.workspace, file, &subjects, is_use);
        let at = |span| Reference { source: Arc::clone(&source), span, is_declaration: false };
        (!spans.is_empty()).then(|| with_repeats(&source.text, &spans).into_iter().map(at).collect())
    }
}

impl Subject {
    fn is_attribute(&self) -> bool {
        matches!(
            self.role,
            Role::Step { .. }
                | Role::Field { .. }
                | Role::Variable { binder: None, .. }
                | Role::Parameter { slot: 1.., .. }
        )
    }
}

impl Scene<'_, '_> {
    fn identity(&mut self) -> Option<Identity> {
        let name = self.subject.name.as_deref()?;
        match (self.holder.and_then(|holder| definition(self.checker, holder, name)), self.subject.role) {
            (Some((Place { source, span }, _)), _) => {
                // The project may have been followed before the last edits.
                let is_own = source.path == self.file.path();
                let other = (!is_own).then(|| self.workspace.files.load(&source.path)).flatten();
                let now = other.as_deref().map_or(if is_own { &self.file.source } else { source }, |file| &file.source);
                Some((source.path.clone(), Alignment::new(&source.text, &now.text).span(span)?))
            }
            (_, Role::Field { set, .. }) if let Expr::Set(set) = &self.file[set] => {
                Some((self.file.path().to_owned(), set.field(name)?.span))
            }
            (_, Role::Parameter { .. }) => Some((self.file.path().to_owned(), self.subject.span)),
            _ => None,
        }
    }
}
