//! The least that an editor does. The benchmark uses it too.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use serde_json::{Value, json};

/// Only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Client {
    pub server: Child,
    incoming: Receiver<Value>,
    /// What came while something else was awaited.
    pub unread: VecDeque<Value>,
    counter: i32,
}

impl Client {
    pub fn spawn(mut command: Command) -> Self {
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(server.stdout.take().unwrap());
        let (sender, incoming) = mpsc::channel();
        std::thread::spawn(move || std::iter::from_fn(|| read(&mut output)).try_for_each(|it| sender.send(it)));
        Self { server, incoming, unread: VecDeque::new(), counter: 0 }
    }

    /// Gives the server's capabilities.
    pub fn initialize(&mut self, capabilities: Value) -> Value {
        let reply = self.request("initialize", json!({ "capabilities": capabilities }));
        self.notify("initialized", json!({}));
        reply["result"]["capabilities"].clone()
    }

    pub fn write(&mut self, bytes: &str) {
        self.server.stdin.as_mut().unwrap().write_all(bytes.as_bytes()).unwrap();
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.write(&frame(json!({ "jsonrpc": "2.0", "method": method, "params": params })));
    }

    /// Gives the whole reply.
    pub fn request(&mut self, method: &str, params: Value) -> Value {
        self.counter += 1;
        let id = self.counter;
        self.write(&frame(json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params })));
        self.wait_for(|message| message["id"] == id)
    }

    #[track_caller]
    pub fn wait_for(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        if let Some(index) = self.unread.iter().position(&is_wanted) {
            return self.unread.remove(index).unwrap();
        }
        loop {
            match self.incoming.recv_timeout(PATIENCE) {
                Ok(message) if is_wanted(&message) => return message,
                Ok(message) => self.unread.push_back(message),
                Err(error) => panic!("{error}; the server has sent {:#?}", self.unread),
            }
        }
    }

    /// Gives the diagnostics of the text, as does the next.
    pub fn open(&mut self, uri: &str, text: &str) -> Vec<Value> {
        self.counter += 1;
        let document = json!({ "uri": uri, "languageId": "nix", "version": self.counter, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": document }));
        self.latest_diagnostics()
    }

    pub fn change(&mut self, uri: &str, changes: Value) -> Vec<Value> {
        self.counter += 1;
        let document = json!({ "uri": uri, "version": self.counter });
        self.notify("textDocument/didChange", json!({ "textDocument": document, "contentChanges": changes }));
        self.latest_diagnostics()
    }

    fn latest_diagnostics(&mut self) -> Vec<Value> {
        let version = self.counter;
        self.wait_for(|message| message["params"]["version"] == version)["params"]["diagnostics"]
            .as_array()
            .unwrap()
            .clone()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}

pub fn frame(body: impl ToString) -> String {
    let body = body.to_string();
    format!("Content-Length: {}\r\n\r\n{body}", body.len())
}

fn read(output: &mut impl BufRead) -> Option<Value> {
    let header: Vec<_> = output.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let mut body = vec![0; header.first()?.strip_prefix("Content-Length: ")?.parse().ok()?];
    output.read_exact(&mut body).ok()?;
    serde_json::from_slice(&body).ok()
}
