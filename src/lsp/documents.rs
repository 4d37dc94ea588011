//! The texts that are open in the editor.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsp_types::{Diagnostic, Location, TextDocumentContentChangeEvent, TextDocumentItem, Uri};

use super::following::Prepared;
use super::lines::{Encoding, Lines};
use super::mend::mended;
use super::uri;
use crate::diagnostic::{Alignment, Finding, Source, Span};
use crate::ir::File;
use crate::lower::{MAX_FILE_BYTES, lower};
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
    last_valid: Option<Arc<Source>>,
}

/// A document as another thread gets it.
pub struct Text {
    pub path: PathBuf,
    text: String,
    last_valid: Option<Arc<Source>>,
}

/// Whether a document's text has been lowered, and if so, whether it is valid Nix.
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
        let TextDocumentItem { text, version, .. } = item;
        Self { path, text, version, state: State::Unread, is_current, published: None, last_valid: None }
    }

    pub fn edit(&mut self, version: i32, changes: Vec<TextDocumentContentChangeEvent>, encoding: Encoding) {
        for change in changes {
            let range = change.range.map_or(0..self.text.len(), |it| Lines::new(&self.text, encoding).span(it).range());
            self.text.replace_range(range, &change.text);
        }
        (self.version, self.state, self.published) = (version, State::Unread, None);
    }
}

impl Text {
    /// Lets `session` see the text, or else a valid one that is like it.
    pub fn overlay_valid(&self, session: &Session) -> Arc<File> {
        let overlay = |text: String| session.store.overlay(&self.path, text.into_bytes());
        let file = overlay(self.text.clone());
        let stand_in = || {
            let earlier = self.last_valid.as_ref().map(|source| source.text.clone());
            earlier.or_else(|| mended(&self.path, &self.text))
        };
        file.is_broken.then(stand_in).flatten().map_or(file, overlay)
    }
}

impl Documents {
    pub fn texts(&self) -> Vec<Text> {
        let text = |Document { path, text, last_valid, .. }: &Document| Text {
            path: path.clone(),
            text: text.clone(),
            last_valid: last_valid.clone(),
        };
        self.open.values().map(text).collect()
    }

    /// Lets the checker see the open texts in place of the saved ones. The others' files are left to the thread that
    /// prepares them.
    pub fn overlay(&mut self, prepared: &Prepared) {
        for document in self.open.values_mut().filter(|document| document.state == State::Unread) {
            // Should lowering panic, it must not be tried again for every other document.
            document.state = State::Broken;
            let (path, text) = (&document.path, document.text.clone().into_bytes());
            let file = match prepared.is_for(path) {
                true => prepared.session.store.overlay(path, text),
                false => lower(path.clone(), text).into(),
            };
            if !file.is_broken {
                (document.state, document.last_valid) = (State::Valid, Some(Arc::clone(&file.source)));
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
        // The project may have been followed before the last edits.
        let open = self.open.values().find(|document| document.is_current && document.path == source.path);
        let moved = open.and_then(|Document { text, .. }| Some((text, Alignment::new(&source.text, text).span(span)?)));
        let (text, span) = moved.unwrap_or((&source.text, span));
        Some(Location::new(self.uri_of(&source.path)?, Lines::new(text, self.encoding).range(span)))
    }
}
