//! Messages on the standard streams.

use std::collections::{HashMap, HashSet};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex};
use std::thread;

use lsp_server::{ErrorCode, Message, Request, RequestId, Response};
use lsp_types::notification::{Cancel, Notification};
use serde::Deserialize;
use serde_json::{Value, json};

use super::following::Prepared;
use super::uri;
use super::values::Batch;
use crate::outputs::inspect::option::Answers;
use crate::parallel::{self, lock};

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
    /// A frame that holds no message, and why.
    Malformed(String),
    /// These files have changed on disk.
    Changed(Vec<PathBuf>),
    /// The check of the outputs with this number has printed this.
    Evaluated(u32, Vec<u8>),
    Followed(Box<Prepared>),
    Answered((Batch, Vec<Answers>)),
    /// Nothing came in time.
    Silence,
    Closed,
}

/// Does `work` on a thread of its own, and sends what it gives to `events`.
pub fn in_background(events: &Sender<Event>, work: impl FnOnce() -> Event + Send + 'static) -> io::Result<()> {
    let events = events.clone();
    thread::Builder::new().spawn(move || parallel::with_deep_stack(|| drop(events.send(work())))).map(drop)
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
            let incoming = std::iter::from_fn(|| match Message::read(&mut input) {
                Ok(message) => message.map(|message| Event::Message(own.receive(message))),
                Err(error) => (error.kind() == ErrorKind::InvalidData).then(|| Event::Malformed(error.to_string())),
            });
            incoming.chain([Event::Closed]).try_for_each(|event| events.send(event))
        })?;
        Ok(wire)
    }

    /// A cancellation is answered at once, whether its request waits or runs.
    fn receive(&self, mut message: Message) -> Message {
        match &mut message {
            Message::Request(request) => {
                lock(&self.unanswered).insert(request.id.clone());
                self.mend(&mut request.params);
            }
            Message::Notification(note) if note.method == Cancel::METHOD => {
                let refusal = Refusal(ErrorCode::RequestCanceled, "the request was cancelled".to_owned());
                // If the output is gone, the server finds that out with its next message.
                _ = RequestId::deserialize(&note.params["id"]).map(|id| self.reply(&id, Err(refusal)));
            }
            Message::Notification(note) => self.mend(&mut note.params),
            Message::Response(_) => {}
        }
        message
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
        if !lock(&self.unanswered).remove(id) {
            return Ok(());
        }
        self.send(match result {
            Ok(result) => Response::new_ok(id.clone(), self.respelt(result)),
            Err(Refusal(code, reason)) => Response::new_err(id.clone(), code as i32, reason),
        })
    }

    pub fn notify<N: Notification>(&self, params: N::Params) -> io::Result<()> {
        self.send(lsp_server::Notification::new(N::METHOD.to_owned(), self.respelt(json!(params))))
    }

    /// Sends a request. Its id begins with its method, by which the answer is known.
    pub fn ask<R: lsp_types::request::Request>(&self, params: R::Params) -> io::Result<()> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let id = format!("{} {}", R::METHOD, COUNT.fetch_add(1, Ordering::Relaxed));
        self.send(Request::new(id.into(), R::METHOD.to_owned(), self.respelt(json!(params))))
    }

    /// With each URI as the client spells it.
    fn respelt(&self, mut json: Value) -> Value {
        let spellings = lock(&self.spellings);
        if !spellings.is_empty() {
            each_uri(&mut json, &mut |uri| spellings.get(uri).into_iter().for_each(|own| uri.clone_from(own)));
        }
        json
    }

    fn send(&self, message: impl Into<Message>) -> io::Result<()> {
        message.into().write(&mut io::stdout().lock())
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
