//! What an editor asks about a place in a file. Nothing here knows the protocol.
//!
//! A query finds the [subject](subject::Subject) at the place, has the checker type the file with an eye
//! on it, and reads the answer off the [scene](scene::Scene) that results.

mod complete;
mod draft;
mod hints;
mod literals;
mod package;
mod real;
mod references;
mod rename;
mod route;
mod scene;
mod signature;
mod subject;
mod summary;
mod symbols;
mod unused;

use std::path::Path;
use std::sync::Arc;

pub use complete::{Candidate, Kind};
pub use real::questions_in;
pub use references::Reference;
pub use signature::Signature;
pub use summary::Summary;
pub use symbols::{Symbol, symbols, symbols_matching};
pub use unused::unused;

use self::draft::Draft;
use self::subject::Role;
use super::values::Values;
use crate::analysis::Workspace;
use crate::check::{Place, Shape, import_target};
use crate::diagnostic::{Source, Span};

#[derive(Clone, Copy)]
pub struct Query<'q> {
    pub workspace: &'q Workspace,
    pub path: &'q Path,
    pub text: &'q str,
    pub offset: usize,
    /// The text of any file, saved or not.
    pub read: &'q (dyn Fn(&Path) -> Option<Vec<u8>> + Sync),
    pub values: Option<&'q Values>,
    /// Long work asks this now and then, and stops with what it has.
    pub is_cancelled: &'q (dyn Fn() -> bool + Sync),
}

impl Query<'_> {
    /// The name or the literal at the place, and what is known of it there.
    pub fn hover(self) -> Option<(Span, Summary)> {
        Draft::as_written(self)?.inspect(self.workspace, |scene| {
            let (name, holder) = (scene.subject.name.as_deref(), scene.holder);
            // A definition shows what its option takes, which says more than the value beside it.
            let declared = name.zip(holder).filter(|_| matches!(scene.subject.role, Role::Field { .. }));
            let declared = declared.map(|(name, holder)| scene.checker.field(holder, name));
            let value = declared.filter(|value| !value.is_unknown()).or(scene.value)?;
            let mut summary = scene.summary(name, value, holder);
            if let Some(real) = self.value(scene.file, scene.subject, summary.is_declared) {
                summary.code.insert(0, real);
            }
            Some((scene.subject.span, summary))
        })
    }

    /// Of an option: its declaration, and then the places that set it.
    pub fn definitions(self) -> Vec<(Arc<Source>, Span)> {
        let Some(draft) = Draft::as_written(self) else { return Vec::new() };
        if let Role::Variable { binder: Some(span), .. } = draft.subject.role {
            return vec![(Arc::clone(&draft.file.source), span)];
        }
        let setters = self.definitions_of(&draft.file, &draft.subject);
        self.origin(draft).into_iter().chain(setters).collect()
    }

    fn origin(self, draft: Draft) -> Option<(Arc<Source>, Span)> {
        draft.inspect(self.workspace, |scene| {
            let owned = |place: Place| (Arc::clone(place.source), place.span);
            let named = scene.subject.name.as_deref().zip(scene.holder);
            if let Some((place, _)) = named.and_then(|(name, set)| summary::definition(scene.checker, set, name)) {
                return Some(owned(place));
            }
            let value = scene.checker.presume(scene.value?);
            match (value.shape, scene.subject.role) {
                (Shape::Path(path), Role::Literal(_)) => {
                    let target = import_target(path);
                    target.is_file().then(|| (Arc::new(Source::new(target, String::new())), Span::default()))
                }
                (_, Role::Field { .. } | Role::Binding { .. }) => None,
                _ => value.origin.filter(|origin| origin.source.path != self.path).map(owned),
            }
        })
    }
}
