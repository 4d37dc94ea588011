//! The texts that are open in the editor.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use lsp_types::{Diagnostic, Location, TextDocumentContentChangeEvent, TextDocumentItem, Uri};

use super::lines::{Encoding, Lines};
use super::uri;
use crate::diagnostic::{Finding, Source, Span};
use crate::lower::MAX_FILE_BYTES;
use crate::project::{Session, follow_link};

pub struct Document {
    pub path: PathBuf,
    pub text: String,
    pub version: i32,
    pub state: State,
    /// Whether it is a file or a new text. Any other, such as a file's last commit, has no place among the files.
    pub is_current: bool,
    /// What was last published for this text.
    pub published: Option<Vec<(Diagnostic, Finding)>>,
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
        let is_current = item.uri.scheme().is_some_and(|it| it.eq_lowercase("file") || it.eq_lowercase("untitled"));
        Self { path, text: item.text, version: item.version, state: State::Unread, is_current, published: None }
    }

    pub fn edit(&mut self, version: i32, changes: Vec<TextDocumentContentChangeEvent>, encoding: Encoding) {
        for change in changes {
            let range = change.range.map_or(0..self.text.len(), |it| Lines::new(&self.text, encoding).span(it).range());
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

    /// The unsaved text of a file that is open, and else the saved one.
    pub fn reader(&self) -> impl Fn(&Path) -> Option<Vec<u8>> + Sync {
        let open: BTreeMap<_, _> = self.open.values().map(|it| (it.path.as_path(), it.text.as_bytes())).collect();
        let is_plain = |path: &Path| path.metadata().is_ok_and(|it| it.is_file() && it.len() <= MAX_FILE_BYTES as u64);
        move |path| open.get(path).map(|text| text.to_vec()).or_else(|| is_plain(path).then(|| fs::read(path).ok())?)
    }

    /// An open file goes by the URI that the client gave it.
    pub fn uri_of(&self, path: &Path) -> Option<Uri> {
        let open = self.open.iter().find(|(_, document)| document.path == path);
        open.map(|(uri, _)| uri.clone()).or_else(|| uri::from_path(path))
    }

    pub fn locate(&self, source: &Source, span: Span) -> Option<Location> {
        Some(Location::new(self.uri_of(&source.path)?, Lines::new(&source.text, self.encoding).range(span)))
    }
}
