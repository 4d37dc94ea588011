//! The life of the server, and how it keeps up with the editor's documents.

use std::io;
use std::time::Instant;

use lsp_server::{ErrorCode, Message};
use lsp_types::notification::{
    DidChangeTextDocument, DidChangeWatchedFiles, DidCloseTextDocument, DidOpenTextDocument, DidSaveTextDocument, Exit,
    Initialized, LogMessage, Notification, PublishDiagnostics, ShowMessage,
};
use lsp_types::request::{Initialize, RegisterCapability, Request, Shutdown};
use lsp_types::{
    Diagnostic, LogMessageParams, MessageType, PublishDiagnosticsParams, Registration, RegistrationParams,
    ShowMessageParams, Uri,
};
use serde_json::{Value, json};

use super::documents::{Document, Documents, State};
use super::lines::Encoding;
use super::requests::{Responder, parse};
use super::schedule::{Schedule, Task};
use super::transport::{self, Event, Inbox, Refusal};
use super::{diagnostics, uri};
use crate::check::Files;
use crate::parallel;
use crate::project::Session;

/// The files whose changes on disk can change a finding.
const WATCHED: [&str; 6] =
    ["**/*.nix", "**/*.nixty", "**/nixty.toml", "**/nixty-baseline.json", "**/flake.lock", "**/.gitignore"];

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Starting,
    Serving,
    ShutDown,
}

pub struct Server<'s> {
    session: &'s Session,
    uses_baseline: bool,
    phase: Phase,
    /// The client's capabilities. They stay JSON, so that an odd one which does not matter here does no harm.
    client: Value,
    documents: Documents,
    schedule: Schedule,
    /// What the user has been told since the last save, and need not hear at each keystroke.
    problems: Vec<String>,
}

impl<'s> Server<'s> {
    pub fn new(session: &'s Session, uses_baseline: bool) -> Self {
        let (client, documents, schedule, problems) = Default::default();
        Self { session, uses_baseline, phase: Phase::Starting, client, documents, schedule, problems }
    }

    /// Checks only while no message waits, so a burst of edits costs one check.
    pub fn run(mut self, mut inbox: Inbox) -> io::Result<bool> {
        loop {
            match inbox.next(self.schedule.patience(self.is_half_typed())) {
                Event::Message(Message::Request(request)) => {
                    let result = self.timed(|server| server.answer(&request.method, request.params));
                    transport::reply(json!(request.id), result)?;
                }
                Event::Message(Message::Notification(it)) if it.method == Exit::METHOD => break,
                Event::Message(Message::Notification(it)) if self.phase == Phase::Serving => {
                    if let Err(Refusal(_, reason)) = guarded(|| self.take_note(&it.method, it.params)) {
                        let message = format!("ignored `{}`: {reason}", it.method);
                        transport::notify::<LogMessage>(LogMessageParams { typ: MessageType::ERROR, message })?;
                    }
                }
                Event::Message(_) => {}
                Event::Refused(id, refusal) => transport::reply(id, Err(refusal))?,
                Event::Silence => self.catch_up()?,
                Event::Closed => break,
            }
        }
        Ok(self.phase == Phase::ShutDown)
    }

    fn answer(&mut self, method: &str, params: Value) -> Result<Value, Refusal> {
        let refuse = |code, reason: &str| Err(Refusal(code, reason.to_owned()));
        match (self.phase, method) {
            (Phase::Starting, Initialize::METHOD) => Ok(self.initialize(&params)),
            (Phase::Starting, _) => refuse(ErrorCode::ServerNotInitialized, "`initialize` must come first"),
            (Phase::ShutDown, _) => refuse(ErrorCode::InvalidRequest, "the server has been shut down"),
            (_, Initialize::METHOD) => refuse(ErrorCode::InvalidRequest, "the server is initialized already"),
            (_, Shutdown::METHOD) => {
                (self.phase, self.schedule) = (Phase::ShutDown, Schedule::default());
                Ok(Value::Null)
            }
            _ => {
                self.documents.overlay(self.session);
                let Self { session, documents, client, uses_baseline, .. } = self;
                Responder { session, documents, client, uses_baseline: *uses_baseline }.answer(method, params)
            }
        }
    }

    fn initialize(&mut self, params: &Value) -> Value {
        (self.phase, self.client) = (Phase::Serving, params["capabilities"].clone());
        let offers_utf8 =
            self.client["general"]["positionEncodings"].as_array().is_some_and(|it| it.contains(&json!("utf-8")));
        self.documents.encoding = if offers_utf8 { Encoding::Utf8 } else { Encoding::Utf16 };
        json!({
            "serverInfo": { "name": "nixty", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "positionEncoding": if offers_utf8 { "utf-8" } else { "utf-16" },
                "textDocumentSync": { "openClose": true, "change": lsp_types::TextDocumentSyncKind::INCREMENTAL, "save": true },
                "hoverProvider": true,
                "definitionProvider": true,
                "completionProvider": { "triggerCharacters": ["."], "resolveProvider": true },
                "codeActionProvider": { "codeActionKinds": ["quickfix"] },
            },
        })
    }

    fn take_note(&mut self, method: &str, params: Value) -> Result<(), Refusal> {
        match method {
            Initialized::METHOD if self.client["workspace"]["didChangeWatchedFiles"]["dynamicRegistration"] == true => {
                watch_files()?;
            }
            DidOpenTextDocument::METHOD => {
                let item = parse::<lsp_types::DidOpenTextDocumentParams>(params)?.text_document;
                let (uri, document) = (item.uri.clone(), Document::new(item, self.session));
                if self.session.store.load(&document.path).is_none_or(|known| known.source.text != document.text) {
                    self.schedule.note_change(&document.path);
                }
                self.documents.open.insert(uri.clone(), document);
                self.follow_edit(&uri);
            }
            DidChangeTextDocument::METHOD => {
                let lsp_types::DidChangeTextDocumentParams { text_document: id, content_changes } = parse(params)?;
                let Some(document) = self.documents.open.get_mut(&id.uri) else { return Err(not_open()) };
                document.edit(id.version, content_changes, self.documents.encoding);
                self.schedule.note_change(&document.path);
                self.follow_edit(&id.uri);
            }
            DidCloseTextDocument::METHOD => {
                let uri = parse::<lsp_types::DidCloseTextDocumentParams>(params)?.text_document.uri;
                let document = self.documents.open.remove(&uri).ok_or_else(not_open)?;
                self.session.store.forget(&document.path);
                if self.session.store.load(&document.path).is_none_or(|saved| saved.source.text != document.text) {
                    self.schedule.note_change(&document.path);
                    self.schedule.reload_now();
                }
                publish(uri, None, Vec::new())?;
            }
            DidSaveTextDocument::METHOD => {
                self.problems.clear();
                self.schedule.reload_now();
            }
            DidChangeWatchedFiles::METHOD => {
                let changes = parse::<lsp_types::DidChangeWatchedFilesParams>(params)?.changes;
                // What is on disk does not matter for an open file, and saving it has been dealt with.
                let is_closed = |path: &_| self.documents.open.values().all(|document| document.path != *path);
                for path in changes.iter().filter_map(|change| uri::to_path(&change.uri)).filter(is_closed) {
                    self.schedule.note_change(&path);
                    self.schedule.reload_now();
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_edit(&mut self, uri: &Uri) {
        self.schedule.note_edit(uri);
        self.schedule.check_later(self.documents.open.keys());
    }

    /// Whether the document that was edited last is not valid Nix.
    fn is_half_typed(&self) -> bool {
        self.schedule.edited().and_then(|uri| self.documents.open.get(uri)).is_some_and(|it| it.state != State::Valid)
    }

    fn catch_up(&mut self) -> io::Result<()> {
        match self.schedule.next(self.is_half_typed()) {
            Some(Task::Check(uri)) => return self.check(uri),
            Some(Task::Reload(changed)) => {
                self.session.reload(&changed);
                self.documents.open.values_mut().for_each(|document| document.state = State::Unread);
                self.schedule.check_later(self.documents.open.keys());
            }
            None => {}
        }
        Ok(())
    }

    fn check(&mut self, uri: Uri) -> io::Result<()> {
        let result = self.timed(|Self { session, documents, uses_baseline, .. }| {
            documents.overlay(session);
            let Some(document) = documents.open.get(&uri) else { return Ok(Vec::new()) };
            Ok(diagnostics::check(session, documents, document, *uses_baseline)?)
        });
        let found = result.or_else(|Refusal(_, problem)| self.complain(problem).map(|()| Vec::new()))?;
        match self.documents.open.get_mut(&uri) {
            Some(document) if document.published.as_ref() != Some(&found) => {
                let diagnostics = document.published.insert(found).iter().map(|(it, _)| it.clone()).collect();
                publish(uri, Some(document.version), diagnostics)
            }
            _ => Ok(()),
        }
    }

    /// Does `work` that may have to compute a summary.
    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Refusal>) -> Result<T, Refusal> {
        let start = Instant::now();
        let result = guarded(|| work(self));
        self.schedule.note_check(start.elapsed());
        result
    }

    fn complain(&mut self, problem: String) -> io::Result<()> {
        if self.problems.contains(&problem) {
            return Ok(());
        }
        let message = format!("nixty: {problem}");
        self.problems.push(problem);
        transport::notify::<ShowMessage>(ShowMessageParams { typ: MessageType::ERROR, message })
    }
}

/// Turns a panic into a refusal, so that the server lives on.
fn guarded<T>(work: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Refusal> {
    let bug = |message| Err(Refusal(ErrorCode::InternalError, format!("this is a bug in nixty: {message}")));
    parallel::catch(work).unwrap_or_else(bug)
}

fn not_open() -> Refusal {
    Refusal(ErrorCode::InvalidParams, "the document is not open".to_owned())
}

fn publish(uri: Uri, version: Option<i32>, diagnostics: Vec<Diagnostic>) -> io::Result<()> {
    transport::notify::<PublishDiagnostics>(PublishDiagnosticsParams { uri, diagnostics, version })
}

fn watch_files() -> io::Result<()> {
    let method = DidChangeWatchedFiles::METHOD.to_owned();
    let register_options = Some(json!({ "watchers": WATCHED.map(|glob| json!({ "globPattern": glob })) }));
    let registrations = vec![Registration { id: method.clone(), method, register_options }];
    transport::ask::<RegisterCapability>(RegistrationParams { registrations })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_internal_error() {
        let result = guarded::<()>(|| panic!("out of order"));
        assert!(matches!(result, Err(Refusal(ErrorCode::InternalError, reason)) if reason.ends_with("out of order")));
    }
}
