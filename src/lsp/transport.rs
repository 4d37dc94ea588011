//! Messages on the standard streams.
//!
//! `lsp_server::Connection` ends at the first frame that it cannot read, so the frames are read here.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use lsp_server::{ErrorCode, Message, RequestId};
use lsp_types::notification::{Cancel, Notification};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::lower::MAX_FILE_BYTES;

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
    /// A request that is malformed or cancelled, with its id if it has one.
    Refused(Value, Refusal),
    /// Nothing came in time.
    Silence,
    Closed,
}

/// The messages that wait for the server.
pub struct Inbox {
    incoming: Receiver<Event>,
    queue: VecDeque<Event>,
}

impl Inbox {
    pub fn open() -> io::Result<Self> {
        let (sender, incoming) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let mut input = io::stdin().lock();
            std::iter::from_fn(|| read(&mut input)).try_for_each(|event| sender.send(event))
        })?;
        Ok(Self { incoming, queue: VecDeque::new() })
    }

    pub fn next(&mut self, patience: Duration) -> Event {
        if self.queue.is_empty() {
            match self.incoming.recv_timeout(patience) {
                Ok(event) => self.enqueue(event),
                Err(RecvTimeoutError::Timeout) => return Event::Silence,
                Err(RecvTimeoutError::Disconnected) => return Event::Closed,
            }
        }
        while let Ok(event) = self.incoming.try_recv() {
            self.enqueue(event);
        }
        self.queue.pop_front().unwrap_or(Event::Silence)
    }

    /// A cancellation overtakes the queue. A request that has been started runs to its end.
    fn enqueue(&mut self, event: Event) {
        if let Event::Message(Message::Notification(notification)) = &event
            && notification.method == Cancel::METHOD
            && let Ok(id) = RequestId::deserialize(&notification.params["id"])
        {
            let is_meant = |it: &&mut Event| matches!(it, Event::Message(Message::Request(it)) if it.id == id);
            if let Some(request) = self.queue.iter_mut().find(is_meant) {
                *request = refused(json!(id), ErrorCode::RequestCanceled, "the request was cancelled");
            }
        }
        self.queue.push_back(event);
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

pub fn reply(id: Value, result: Result<Value, Refusal>) -> io::Result<()> {
    send(match result {
        Ok(result) => json!({ "id": id, "result": result }),
        Err(Refusal(code, message)) => json!({ "id": id, "error": { "code": code as i32, "message": message } }),
    })
}

pub fn notify<N: Notification>(params: N::Params) -> io::Result<()> {
    send(json!({ "method": N::METHOD, "params": params }))
}

/// Sends a request whose answer does not matter.
pub fn ask<R: lsp_types::request::Request>(params: R::Params) -> io::Result<()> {
    send(json!({ "id": R::METHOD, "method": R::METHOD, "params": params }))
}

fn send(mut message: Value) -> io::Result<()> {
    message["jsonrpc"] = "2.0".into();
    let (body, mut out) = (message.to_string(), io::stdout().lock());
    write!(out, "Content-Length: {}\r\n\r\n{body}", body.len())?;
    out.flush()
}
