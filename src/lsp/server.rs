//! The life of the server, and how it keeps up with the editor's documents.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};

use lsp_server::{ErrorCode, Message, RequestId};
use lsp_types::notification::{
    DidChangeConfiguration, DidChangeTextDocument, DidChangeWatchedFiles, DidChangeWorkspaceFolders,
    DidCloseTextDocument, DidOpenTextDocument, DidSaveTextDocument, Exit, Initialized, LogMessage, Notification,
    PublishDiagnostics, ShowMessage,
};
use lsp_types::request::{
    Formatting, Initialize, InlayHintRefreshRequest, RegisterCapability, Request, Shutdown, WorkspaceConfiguration,
};
use lsp_types::{
    ConfigurationItem, ConfigurationParams, Diagnostic, DiagnosticTag, LogMessageParams, MessageType,
    PublishDiagnosticsParams, Registration, RegistrationParams, ShowMessageParams, Uri,
};
use serde_json::{Value, json};

use super::documents::{Document, Documents, State};
use super::following::Prepared;
use super::lines::Encoding;
use super::outputs::Outputs;
use super::progress::Progress;
use super::requests::{self, Responder, parse};
use super::schedule::{Schedule, Task};
use super::settings::{self, Settings};
use super::transport::{Event, Refusal, Wire, in_background};
use super::values::Values;
use super::{diagnostics, uri};
use crate::check::Files;
use crate::parallel;
use crate::project::{Session, Watcher};

/// The files whose content can change a finding. Any other can by coming or going.
const WATCHED: [&str; 4] =
    ["**/*.{nix,nixty,json,toml,lock}", "**/.gitignore", "**/.git/index", "**/.git/info/exclude"];

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Starting,
    Serving,
    ShutDown,
}

pub struct Server {
    prepared: Prepared,
    /// Of the following, while a document waits for that.
    progress: Progress,
    events: Sender<Event>,
    uses_baseline: bool,
    phase: Phase,
    /// The client's capabilities. They stay JSON, so that an odd one which does not matter here does no harm.
    client: Value,
    wire: Arc<Wire>,
    /// `None` if the system refuses one. Most editors watch too, and saving reads all anew.
    watcher: Option<Watcher>,
    settings: Settings,
    folders: Vec<PathBuf>,
    documents: Documents,
    schedule: Schedule,
    outputs: Outputs,
    /// `None` if nothing is to be evaluated.
    values: Option<Values>,
    /// What the user has been told since the last save, and need not hear at each keystroke.
    problems: Vec<String>,
    /// What the user need hear only once.
    notices: Vec<String>,
}

impl Server {
    pub fn serve(session: &Session, uses_baseline: bool, check_flags: Option<Vec<OsString>>) -> io::Result<bool> {
        let (sender, events) = mpsc::channel();
        let wire = Wire::open(sender.clone())?;
        let values = check_flags.is_some().then(Values::default);
        let outputs = Outputs::new(check_flags, session.cwd(), sender.clone());
        let changes = sender.clone();
        let watcher = Watcher::new(session, move |paths| drop(changes.send(Event::Changed(paths)))).ok();
        let (client, settings, folders, documents, schedule, problems, notices) = Default::default();
        let phase = Phase::Starting;
        Self {
            prepared: Prepared::for_nothing(session.reloaded(&Default::default())),
            progress: Progress::default(),
            events: sender,
            uses_baseline,
            phase,
            client,
            wire,
            watcher,
            settings,
            folders,
            documents,
            schedule,
            outputs,
            values,
            problems,
            notices,
        }
        .run(&events)
    }

    /// Checks only while no message waits, so a burst of edits costs one check.
    fn run(mut self, events: &Receiver<Event>) -> io::Result<bool> {
        loop {
            let patience = self.schedule.patience(self.is_half_typed());
            if !patience.is_zero() && !self.schedule.is_following && self.phase == Phase::Serving {
                self.evaluate_options()?;
            }
            let event = events.recv_timeout(patience);
            match event
                .unwrap_or_else(|it| if it == RecvTimeoutError::Timeout { Event::Silence } else { Event::Closed })
            {
                Event::Message(Message::Request(it)) if self.wire.is_awaited(&it.id) => {
                    let result = guarded(|| self.answer(&it.id, &it.method, it.params));
                    self.wire.reply(&it.id, result)?;
                }
                Event::Message(Message::Notification(it)) if it.method == Exit::METHOD => break,
                Event::Message(Message::Notification(it)) if self.phase == Phase::Serving => {
                    if let Err(Refusal(_, reason)) = guarded(|| self.take_note(&it.method, it.params)) {
                        let message = format!("ignored `{}`: {reason}", it.method);
                        self.wire.notify::<LogMessage>(LogMessageParams { typ: MessageType::ERROR, message })?;
                    }
                }
                Event::Message(Message::Response(it)) if it.id.to_string().contains(WorkspaceConfiguration::METHOD) => {
                    self.configure(&json!(it)["result"][0])?;
                }
                Event::Changed(paths) if self.phase == Phase::Serving => {
                    paths.iter().for_each(|it| self.follow_disk(it))
                }
                Event::Evaluated(number, json) if self.phase == Phase::Serving => {
                    self.outputs.finish(number, &json, &self.wire)?;
                    self.schedule.check_later(self.documents.open.keys());
                }
                Event::Followed(next) if self.phase == Phase::Serving => self.adopt(*next)?,
                Event::Answered((batch, answers)) if let Some(values) = &mut self.values => {
                    values.finish(batch, answers, &self.wire)?
                }
                Event::Message(_)
                | Event::Changed(_)
                | Event::Evaluated(..)
                | Event::Followed(_)
                | Event::Answered(_) => {}
                Event::Malformed(reason) => {
                    let message = format!("ignored a message: {reason}");
                    self.wire.notify::<LogMessage>(LogMessageParams { typ: MessageType::ERROR, message })?;
                }
                Event::Silence => self.catch_up()?,
                Event::Closed => break,
            }
        }
        Ok(self.phase == Phase::ShutDown)
    }

    fn answer(&mut self, id: &RequestId, method: &str, params: Value) -> Result<Value, Refusal> {
        let refuse = |code, reason: &str| Err(Refusal(code, reason.to_owned()));
        match (self.phase, method) {
            (Phase::Starting, Initialize::METHOD) => Ok(self.initialize(&params)?),
            (Phase::Starting, _) => refuse(ErrorCode::ServerNotInitialized, "`initialize` must come first"),
            (Phase::ShutDown, _) => refuse(ErrorCode::InvalidRequest, "the server has been shut down"),
            (_, Initialize::METHOD) => refuse(ErrorCode::InvalidRequest, "the server is initialized already"),
            (_, Shutdown::METHOD) => {
                (self.phase, self.schedule) = (Phase::ShutDown, Schedule::default());
                Ok(Value::Null)
            }
            // An error would come up at each save of one who formats on saving.
            (_, Formatting::METHOD) if self.settings.formatter.is_empty() => {
                self.mention(settings::NO_FORMATTER.to_owned())?;
                Ok(Value::Null)
            }
            _ => {
                self.documents.overlay(&self.prepared);
                let Self { prepared, documents, folders, client, settings, uses_baseline, wire, values, .. } = &*self;
                let values = values.as_ref();
                let (uses_baseline, is_cancelled) = (*uses_baseline, &|| !wire.is_awaited(id));
                Responder { prepared, documents, folders, client, settings, uses_baseline, wire, values, is_cancelled }
                    .answer(method, params)
            }
        }
    }

    fn initialize(&mut self, params: &Value) -> io::Result<Value> {
        (self.phase, self.client) = (Phase::Serving, params["capabilities"].clone());
        self.progress.is_supported = self.client["window"]["workDoneProgress"] == true;
        self.outputs.progress.is_supported = self.progress.is_supported;
        self.values.iter_mut().for_each(|values| values.progress.is_supported = self.progress.is_supported);
        self.folders = folders_in(&params["workspaceFolders"]);
        if self.folders.is_empty() {
            self.folders = folders_in(&json!([{ "uri": params["rootUri"] }]));
        }
        self.prepared.session.set_folders(self.folders.clone());
        self.configure(&params["initializationOptions"])?;
        let offers_utf8 =
            self.client["general"]["positionEncodings"].as_array().is_some_and(|it| it.contains(&json!("utf-8")));
        self.documents.encoding = if offers_utf8 { Encoding::Utf8 } else { Encoding::Utf16 };
        let mut capabilities = requests::capabilities(&self.client);
        capabilities["positionEncoding"] = json!(if offers_utf8 { "utf-8" } else { "utf-16" });
        capabilities["textDocumentSync"] =
            json!({ "openClose": true, "change": lsp_types::TextDocumentSyncKind::INCREMENTAL, "save": true });
        capabilities["workspace"] = json!({ "workspaceFolders": { "supported": true, "changeNotifications": true } });
        Ok(
            json!({ "serverInfo": { "name": "nixty", "version": env!("CARGO_PKG_VERSION") }, "capabilities": capabilities }),
        )
    }

    fn configure(&mut self, settings: &Value) -> io::Result<()> {
        self.settings.update(settings).or_else(|problem| self.complain(problem))
    }

    fn ask_for_settings(&self) -> io::Result<()> {
        if self.client["workspace"]["configuration"] != true {
            return Ok(());
        }
        let items = vec![ConfigurationItem { scope_uri: None, section: Some(settings::SECTION.to_owned()) }];
        self.wire.ask::<WorkspaceConfiguration>(ConfigurationParams { items })
    }

    fn take_note(&mut self, method: &str, params: Value) -> Result<(), Refusal> {
        match method {
            Initialized::METHOD => {
                self.ask_to_watch()?;
                self.ask_for_settings()?;
            }
            DidChangeConfiguration::METHOD => {
                self.configure(&params["settings"])?;
                self.ask_for_settings()?;
            }
            DidChangeWorkspaceFolders::METHOD => {
                let removed = folders_in(&params["event"]["removed"]);
                self.folders.retain(|folder| !removed.contains(folder));
                self.folders.extend(folders_in(&params["event"]["added"]));
                self.prepared.session.set_folders(self.folders.clone());
                self.schedule.reload_now();
            }
            DidOpenTextDocument::METHOD => {
                let item = parse::<lsp_types::DidOpenTextDocumentParams>(params)?.text_document;
                let (uri, document) = (item.uri.clone(), Document::new(item, &self.prepared.session));
                if self.differs_from_store(&document) {
                    self.schedule.note_change(&document.path);
                }
                self.values.iter_mut().for_each(|values| values.want_all_in(&document.path));
                let is_new = !self.prepared.checked.contains(&document.path);
                self.documents.open.insert(uri.clone(), document);
                self.follow_edit(&uri);
                self.documents.overlay(&self.prepared);
                // It was followed as it lies on disk, where its syntax error has cut off its configuration.
                if is_new && self.is_half_typed() {
                    self.schedule.reload_now();
                }
            }
            DidChangeTextDocument::METHOD => {
                let lsp_types::DidChangeTextDocumentParams { text_document: id, content_changes } = parse(params)?;
                let Some(document) = self.documents.open.get_mut(&id.uri) else { return Err(not_open()) };
                document.edit(id.version, content_changes, self.documents.encoding);
                self.schedule.note_change(&document.path);
                self.follow_edit(&id.uri);
                self.outputs.stop(&self.wire)?;
            }
            DidCloseTextDocument::METHOD => {
                let uri = parse::<lsp_types::DidCloseTextDocumentParams>(params)?.text_document.uri;
                let document = self.documents.open.remove(&uri).ok_or_else(not_open)?;
                self.prepared.session.store.forget(&document.path);
                if self.differs_from_store(&document) {
                    self.schedule.note_change(&document.path);
                    self.schedule.reload_now();
                }
                self.publish(uri, None, Vec::new())?;
            }
            DidSaveTextDocument::METHOD => {
                self.problems.clear();
                self.documents.overlay(&self.prepared);
                // An editor may save at any moment, and a broken file would cut off all that it imports.
                if !self.is_half_typed() {
                    self.schedule.reload_now();
                    let saved = params["textDocument"]["uri"]
                        .as_str()
                        .and_then(|uri| self.documents.open.get(&uri.parse().ok()?));
                    if let Some((document, values)) = saved.zip(self.values.as_mut()) {
                        values.cancel();
                        values.want_all_in(&document.path);
                        self.outputs.start(&document.path, &self.wire)?;
                    }
                }
            }
            DidChangeWatchedFiles::METHOD => {
                let changes = parse::<lsp_types::DidChangeWatchedFilesParams>(params)?.changes;
                changes.iter().filter_map(|change| uri::to_path(&change.uri)).for_each(|path| self.follow_disk(&path));
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_disk(&mut self, path: &Path) {
        self.watcher.iter_mut().for_each(|watcher| watcher.note_change(path));
        // What is on disk does not matter for an open file, and saving it has been dealt with.
        if self.documents.open.values().any(|document| document.path == path) || !self.prepared.session.may_notice(path)
        {
            return;
        }
        self.watcher.iter_mut().for_each(|watcher| watcher.add_new(path));
        // Neither git's index nor a swap file is worth reading a nixpkgs again.
        if self.prepared.session.store.is_read_by_checks(path) && !path.ends_with(".git/index") {
            self.schedule.note_change(path);
        }
        self.schedule.reload_now();
    }

    fn follow_edit(&mut self, uri: &Uri) {
        self.schedule.note_edit(uri);
        self.schedule.check_later(self.documents.open.keys());
    }

    fn differs_from_store(&self, document: &Document) -> bool {
        self.prepared.session.store.load(&document.path).is_none_or(|stored| stored.source.text != document.text)
    }

    /// Whether the document that was edited last is not valid Nix.
    fn is_half_typed(&self) -> bool {
        self.schedule.edited().and_then(|uri| self.documents.open.get(uri)).is_some_and(|it| it.state != State::Valid)
    }

    fn catch_up(&mut self) -> io::Result<()> {
        match self.schedule.next(self.is_half_typed()) {
            Some(Task::Check(uri)) => self.check(uri),
            Some(Task::Reload(changed)) => {
                self.values.iter_mut().for_each(Values::note_change);
                self.follow(Prepared::for_nothing(self.prepared.session.reloaded(&changed)))
            }
            None => Ok(()),
        }
    }

    /// Has another thread prepare `next` for the open documents.
    fn follow(&mut self, next: Prepared) -> io::Result<()> {
        let mut texts = self.documents.texts();
        texts.retain(|text| !next.is_for(&text.path));
        self.schedule.is_following = true;
        in_background(&self.events, move || Event::Followed(next.with(&texts).into()))
    }

    fn evaluate_options(&mut self) -> io::Result<()> {
        let Some(values) = &mut self.values else { return Ok(()) };
        let Ok(Some(batch)) = parallel::catch(|| values.next(&self.prepared)) else { return Ok(()) };
        let work = values.start(batch, self.prepared.session.reloaded(self.schedule.changed()), self.documents.texts());
        values.progress.begin("Evaluating options", &self.wire)?;
        in_background(&self.events, || Event::Answered(work()))
    }

    fn adopt(&mut self, next: Prepared) -> io::Result<()> {
        self.schedule.note_followed(next.duration);
        next.session.set_folders(self.folders.clone());
        let is_closed = |path: &&PathBuf| self.documents.open.values().all(|document| document.path != **path);
        next.checked.iter().filter(is_closed).for_each(|path| next.session.store.forget(path));
        let last = std::mem::replace(&mut self.prepared, next);
        // Freeing a large project takes a while too.
        in_background(&self.events, move || (drop(last), Event::Silence).1)?;
        self.documents.open.values_mut().for_each(|document| document.state = State::Unread);
        self.schedule.check_later(self.documents.open.keys());
        self.progress.end(&self.wire)?;
        match self.client["workspace"]["inlayHint"]["refreshSupport"] == true {
            true => self.wire.ask::<InlayHintRefreshRequest>(()),
            false => Ok(()),
        }
    }

    fn check(&mut self, uri: Uri) -> io::Result<()> {
        // Without its project a file would get false findings. It is checked when that has been followed.
        if self.documents.open.get(&uri).is_some_and(|document| !self.prepared.is_for(&document.path)) {
            self.progress.begin("Following the project", &self.wire)?;
            return if self.schedule.is_following { Ok(()) } else { self.follow(self.prepared.branch()) };
        }
        let result = guarded(|| {
            let Self { prepared, documents, uses_baseline, outputs, .. } = self;
            documents.overlay(prepared);
            let Some(document) = documents.open.get(&uri) else { return Ok(Vec::new()) };
            let of_outputs = outputs.findings(&document.path, &document.text);
            Ok(diagnostics::check(&prepared.session, documents, document, *uses_baseline, of_outputs)?)
        });
        let found = result.or_else(|Refusal(_, problem)| self.complain(problem).map(|()| Vec::new()))?;
        let Documents { open, encoding } = &mut self.documents;
        let Some(document) = open.get_mut(&uri) else { return Ok(()) };
        let tags = &self.client["textDocument"]["publishDiagnostics"]["tagSupport"]["valueSet"];
        let can_fade = tags.as_array().is_some_and(|tags| tags.contains(&json!(DiagnosticTag::UNNECESSARY)));
        let hints = if can_fade { diagnostics::hints(&self.prepared.session, document, *encoding) } else { Vec::new() };
        let shown = |found: &Vec<(Diagnostic, _)>| Vec::from_iter(found.iter().map(|(it, _)| it.clone()));
        let (new, old) = (shown(&found), document.published.replace(found).as_ref().map(shown));
        let (version, path) = (document.version, Some(document.path.clone()).filter(|_| document.is_current));
        if let Some(path) = path
            && let Ok(project) = self.prepared.session.project_of(&path)
        {
            self.watcher.iter_mut().for_each(|watcher| watcher.add_nearby(&project, &path));
            self.watcher.iter_mut().for_each(|watcher| watcher.add_data_files(&self.prepared.session));
            // Of a flake in the store, which a definition has led to, nobody is going to fetch the inputs.
            if self.folders.is_empty() || self.folders.iter().any(|folder| path.starts_with(folder)) {
                project.sources.gaps.iter().try_for_each(|gap| self.mention(gap.clone()))?;
            }
        }
        if old.as_ref() == Some(&new) { Ok(()) } else { self.publish(uri, Some(version), [new, hints].concat()) }
    }

    fn complain(&mut self, problem: String) -> io::Result<()> {
        if self.problems.contains(&problem) {
            return Ok(());
        }
        let message = format!("nixty: {problem}");
        self.problems.push(problem);
        self.wire.notify::<ShowMessage>(ShowMessageParams { typ: MessageType::ERROR, message })
    }

    fn mention(&mut self, notice: String) -> io::Result<()> {
        if self.notices.contains(&notice) {
            return Ok(());
        }
        let message = format!("nixty: {notice}");
        self.notices.push(notice);
        self.wire.notify::<ShowMessage>(ShowMessageParams { typ: MessageType::WARNING, message })
    }

    fn publish(&self, uri: Uri, version: Option<i32>, diagnostics: Vec<Diagnostic>) -> io::Result<()> {
        self.wire.notify::<PublishDiagnostics>(PublishDiagnosticsParams { uri, diagnostics, version })
    }

    fn ask_to_watch(&self) -> io::Result<()> {
        if self.client["workspace"]["didChangeWatchedFiles"]["dynamicRegistration"] != true {
            return Ok(());
        }
        let listing =
            json!({ "globPattern": "**/*", "kind": lsp_types::WatchKind::Create | lsp_types::WatchKind::Delete });
        let watchers: Vec<_> = WATCHED.iter().map(|glob| json!({ "globPattern": glob })).chain([listing]).collect();
        let (method, register_options) =
            (DidChangeWatchedFiles::METHOD.to_owned(), Some(json!({ "watchers": watchers })));
        let registrations = vec![Registration { id: method.clone(), method, register_options }];
        self.wire.ask::<RegisterCapability>(RegistrationParams { registrations })
    }
}

fn folders_in(list: &Value) -> Vec<PathBuf> {
    let uris = list.as_array().into_iter().flatten().filter_map(|folder| folder["uri"].as_str()?.parse().ok());
    uris.filter_map(|uri| uri::to_path(&uri)).collect()
}

/// Turns a panic into a refusal, so that the server lives on.
fn guarded<T>(work: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Refusal> {
    let bug = |message| Err(Refusal(ErrorCode::InternalError, format!("this is a bug in nixty: {message}")));
    parallel::catch(work).unwrap_or_else(bug)
}

fn not_open() -> Refusal {
    Refusal(ErrorCode::InvalidParams, "the document is not open".to_owned())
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
