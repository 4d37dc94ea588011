//! The texts that are open in the editor.

use std::collections::BTreeMap;
use std::path::PathBuf;

use lsp_types::{Diagnostic, Location, TextDocumentContentChangeEvent, TextDocumentItem, TextEdit, Uri};

use super::lines::{Encoding, Lines};
use super::uri;
use crate::diagnostic::{Source, Span};
use crate::project::{Session, follow_link};

pub struct Document {
    pub path: PathBuf,
    pub text: String,
    pub version: i32,
    pub state: State,
    /// What was last published for this text, each with its repair.
    pub published: Option<Vec<(Diagnostic, Option<TextEdit>)>>,
}

/// Whether the store has a document's text, and if so, whether that is valid Nix.
#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Unread,
    Broken,
    Valid,
}

#[derive(Default)]
pub struct Documents {
    pub open: BTreeMap<Uri, Document>,
    pub encoding: Encoding,
}

impl Document {
    /// One that is no file lies in the working directory, like standard input.
    pub fn new(item: TextDocumentItem, session: &Session) -> Self {
        let path =
            uri::to_path(&item.uri).map_or_else(|| session.cwd().join(uri::to_file_name(&item.uri)), follow_link);
        Self { path, text: item.text, version: item.version, state: State::Unread, published: None }
    }

    pub fn edit(&mut self, version: i32, changes: Vec<TextDocumentContentChangeEvent>, encoding: Encoding) {
        for change in changes {
            let range = change.range.map_or(0..self.text.len(), |range| {
                let lines = Lines::new(&self.text, encoding);
                let (start, end) = (lines.offset(range.start), lines.offset(range.end));
                start.min(end)..start.max(end)
            });
            self.text.replace_range(range, &change.text);
        }
        (self.version, self.state, self.published) = (version, State::Unread, None);
    }
}

impl Documents {
    /// Lets the checker see the open texts in place of the saved ones.
    pub fn overlay(&mut self, session: &Session) {
        for document in self.open.values_mut().filter(|document| document.state == State::Unread) {
            // Should lowering panic, it must not be tried again for every other document.
            document.state = State::Broken;
            if !session.store.overlay(&document.path, document.text.clone().into_bytes()).is_broken {
                document.state = State::Valid;
            }
        }
    }

    /// An open file goes by the URI that the client gave it.
    pub fn locate(&self, source: &Source, span: Span) -> Option<Location> {
        let open = self.open.iter().find(|(_, document)| document.path == source.path);
        let uri = open.map(|(uri, _)| uri.clone()).or_else(|| uri::from_path(&source.path))?;
        Some(Location::new(uri, Lines::new(&source.text, self.encoding).range(span)))
    }
}
