//! Messages on the standard streams.
//!
//! `lsp_server::Connection` ends at the first frame that it cannot read, so the frames are read here.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};
use std::thread;

use lsp_server::{ErrorCode, Message, RequestId};
use lsp_types::notification::{Cancel, Notification};
use serde::Deserialize;
use serde_json::{Value, json};

use super::uri;
use crate::lower::MAX_FILE_BYTES;
use crate::parallel::lock;

/// Room for the largest file, with every character escaped.
const MAX_FRAME_BYTES: u64 = 2 * MAX_FILE_BYTES as u64 + (1 << 20);
const MAX_HEADER_BYTES: u64 = 4096;

/// Why a request gets no result.
pub struct Refusal(pub ErrorCode, pub String);

impl From<String> for Refusal {
    fn from(problem: String) -> Self {
        Self(ErrorCode::RequestFailed, problem)
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        error.to_string().into()
    }
}

pub enum Event {
    Message(Message),
    /// A request that is malformed, with its id if it has one.
    Refused(Value, Refusal),
    /// These files have changed on disk.
    Changed(Vec<PathBuf>),
    /// Nothing came in time.
    Silence,
    Closed,
}

/// What the thread that reads and the thread that answers share.
#[derive(Default)]
pub struct Wire {
    /// The requests that await a reply. Whoever takes one out sends that reply.
    unanswered: Mutex<HashSet<RequestId>>,
    /// How the client spells each URI that had to be mended.
    spellings: Mutex<HashMap<String, String>>,
}

impl Wire {
    /// Starts the thread that passes the client's messages to `events`.
    pub fn open(events: Sender<Event>) -> io::Result<Arc<Self>> {
        let wire = Arc::new(Self::default());
        let own = Arc::clone(&wire);
        thread::Builder::new().spawn(move || {
            let mut input = io::stdin().lock();
            let incoming = std::iter::from_fn(|| read(&mut input)).map(|event| own.receive(event));
            incoming.chain([Event::Closed]).try_for_each(|event| events.send(event))
        })?;
        Ok(wire)
    }

    /// A cancellation is answered at once, whether its request waits or runs.
    fn receive(&self, mut event: Event) -> Event {
        match &mut event {
            Event::Message(Message::Request(request)) => {
                lock(&self.unanswered).insert(request.id.clone());
                self.mend(&mut request.params);
            }
            Event::Message(Message::Notification(it)) if it.method == Cancel::METHOD => {
                let refusal = Refusal(ErrorCode::RequestCanceled, "the request was cancelled".to_owned());
                // If the output is gone, the server finds that out with its next message.
                _ = RequestId::deserialize(&it.params["id"]).map(|id| self.reply(&id, Err(refusal)));
            }
            Event::Message(Message::Notification(it)) => self.mend(&mut it.params),
            _ => {}
        }
        event
    }

    /// Some clients leave spaces and brackets in a URI as they are, and know it again only so.
    fn mend(&self, json: &mut Value) {
        each_uri(json, &mut |written| {
            if let Some(mended) = uri::mended(written) {
                lock(&self.spellings).insert(mended.clone(), std::mem::replace(written, mended));
            }
        });
    }

    pub fn is_awaited(&self, id: &RequestId) -> bool {
        lock(&self.unanswered).contains(id)
    }

    pub fn reply(&self, id: &RequestId, result: Result<Value, Refusal>) -> io::Result<()> {
        match result {
            _ if !lock(&self.unanswered).remove(id) => Ok(()),
            Ok(result) => self.send(json!({ "id": id, "result": result })),
            Err(refusal) => self.refuse(json!(id), refusal),
        }
    }

    pub fn refuse(&self, id: Value, Refusal(code, message): Refusal) -> io::Result<()> {
        self.send(json!({ "id": id, "error": { "code": code as i32, "message": message } }))
    }

    pub fn notify<N: Notification>(&self, params: N::Params) -> io::Result<()> {
        self.send(json!({ "method": N::METHOD, "params": params }))
    }

    /// Sends a request. Its id begins with its method, by which the answer is known.
    pub fn ask<R: lsp_types::request::Request>(&self, params: R::Params) -> io::Result<()> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let id = format!("{} {}", R::METHOD, COUNT.fetch_add(1, Ordering::Relaxed));
        self.send(json!({ "id": id, "method": R::METHOD, "params": params }))
    }

    fn send(&self, mut message: Value) -> io::Result<()> {
        message["jsonrpc"] = "2.0".into();
        let spellings = lock(&self.spellings);
        if !spellings.is_empty() {
            each_uri(&mut message, &mut |uri| spellings.get(uri).into_iter().for_each(|own| uri.clone_from(own)));
        }
        drop(spellings);
        let (body, mut out) = (message.to_string(), io::stdout().lock());
        write!(out, "Content-Length: {}\r\n\r\n{body}", body.len())?;
        out.flush()
    }
}

fn each_uri(json: &mut Value, visit: &mut impl FnMut(&mut String)) {
    match json {
        Value::Array(elements) => elements.iter_mut().for_each(|element| each_uri(element, visit)),
        Value::Object(fields) => {
            for (name, value) in fields {
                match (name.as_str(), value) {
                    ("uri" | "rootUri", Value::String(uri)) => visit(uri),
                    ("changes", Value::Object(by_uri)) => {
                        for (mut uri, edits) in std::mem::take(by_uri) {
                            visit(&mut uri);
                            by_uri.insert(uri, edits);
                        }
                    }
                    (_, value) => each_uri(value, visit),
                }
            }
        }
        _ => {}
    }
}

fn refused(id: Value, code: ErrorCode, reason: impl Into<String>) -> Event {
    Event::Refused(id, Refusal(code, reason.into()))
}

/// `None` at the end of the input.
fn read(input: &mut impl BufRead) -> Option<Event> {
    let Some(length) = read_header(input)? else {
        return Some(refused(Value::Null, ErrorCode::ParseError, "the header has no valid `Content-Length`"));
    };
    let mut frame = input.take(length);
    if length > MAX_FRAME_BYTES {
        io::copy(&mut frame, &mut io::sink()).ok()?;
        let reason = format!("the message is over the limit of {} MB", MAX_FRAME_BYTES >> 20);
        return Some(refused(Value::Null, ErrorCode::InvalidRequest, reason));
    }
    let mut body = Vec::new();
    frame.read_to_end(&mut body).ok()?;
    Some(match serde_json::from_slice(&body) {
        Ok(json) => decode(json),
        Err(error) => refused(Value::Null, ErrorCode::ParseError, format!("the message is not JSON: {error}")),
    })
}

/// The length that the next header gives, if it gives one. `None` at the end of the input.
fn read_header(input: &mut impl BufRead) -> Option<Option<u64>> {
    let (mut length, mut has_begun) = (None, false);
    loop {
        let mut line = Vec::new();
        input.take(MAX_HEADER_BYTES).read_until(b'\n', &mut line).ok().filter(|&bytes| bytes > 0)?;
        let line = String::from_utf8_lossy(line.trim_ascii()).to_ascii_lowercase();
        if line.is_empty() && has_begun {
            return Some(length);
        }
        has_begun = !line.is_empty();
        // After a frame of the wrong length, the next header begins in the middle of a line.
        if let Some((_, digits)) = line.rsplit_once("content-length:") {
            length = digits.trim().parse().ok();
        }
    }
}

fn decode(json: Value) -> Event {
    let id = json.get("id").cloned();
    match (serde_json::from_value(json), id) {
        (Ok(Message::Notification(_)), Some(id)) => {
            refused(id, ErrorCode::InvalidRequest, "the id is neither a string nor a 32-bit integer")
        }
        (Ok(message), _) => Event::Message(message),
        (Err(_), id) => refused(id.unwrap_or_default(), ErrorCode::InvalidRequest, "the message names no method"),
    }
}
