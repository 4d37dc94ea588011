//! A server in a scratch folder. In the texts that its queries take, `‸` marks the cursor.

use serde_json::{Value, json};

use crate::client::Client;
use crate::sandbox::Sandbox;

pub struct Editor {
    pub client: Client,
    pub sandbox: Sandbox,
}

impl Editor {
    pub fn with(files: &[(&str, &str)]) -> Self {
        Self::start(files, &[], json!({}))
    }

    pub fn start(files: &[(&str, &str)], flags: &[&str], capabilities: Value) -> Self {
        let sandbox = Sandbox::with(files);
        let mut client = Client::spawn(sandbox.command(&[&["lsp"], flags].concat()));
        client.initialize(capabilities);
        Self { client, sandbox }
    }

    pub fn uri(&self, name: &str) -> String {
        format!("file://{}", self.sandbox.path(name).display())
    }

    pub fn open(&mut self, name: &str, text: &str) -> Vec<Value> {
        self.client.open(&self.uri(name), text)
    }

    pub fn change(&mut self, name: &str, text: &str) -> Vec<Value> {
        self.client.change(&self.uri(name), json!([{ "text": text }]))
    }

    pub fn tell(&mut self, method: &str, name: &str) {
        self.client.notify(method, json!({ "textDocument": { "uri": self.uri(name) } }));
    }

    /// Waits until the diagnostics of the file have these codes.
    #[track_caller]
    pub fn await_codes(&mut self, name: &str, expected: &[&str]) {
        let uri = self.uri(name);
        let has_them = |params: &Value| params["diagnostics"].as_array().is_some_and(|it| codes(it) == expected);
        self.client.wait_for(|message| message["params"]["uri"] == uri && has_them(&message["params"]));
    }

    /// Opens `marked` as `default.nix`, and asks about the cursor.
    pub fn ask(&mut self, method: &str, marked: &str) -> Value {
        let (before, after) = marked.split_once('‸').unwrap();
        self.open("default.nix", &format!("{before}{after}"));
        let character = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({ "line": before.matches('\n').count(), "character": character });
        let params = json!({ "textDocument": { "uri": self.uri("default.nix") }, "position": position });
        let reply = self.client.request(&format!("textDocument/{method}"), params);
        reply.get("result").unwrap_or_else(|| panic!("{reply}")).clone()
    }

    /// Empty if there is none.
    pub fn hover(&mut self, marked: &str) -> String {
        self.ask("hover", marked)["contents"]["value"].as_str().unwrap_or_default().to_owned()
    }

    /// As `file:line:column`, from 1; empty if there is none.
    pub fn definition(&mut self, marked: &str) -> String {
        let found = self.ask("definition", marked);
        let Some(uri) = found["uri"].as_str() else { return String::new() };
        let [line, column] = ["line", "character"].map(|part| found["range"]["start"][part].as_u64().unwrap() + 1);
        format!("{}:{line}:{column}", uri.strip_prefix(&self.uri("")).unwrap())
    }

    pub fn items(&mut self, marked: &str) -> Vec<Value> {
        self.ask("completion", marked)["items"].as_array().cloned().unwrap_or_default()
    }

    pub fn labels(&mut self, marked: &str) -> Vec<String> {
        self.items(marked).iter().map(|item| item["label"].as_str().unwrap().to_owned()).collect()
    }
}

pub fn codes(diagnostics: &[Value]) -> Vec<&str> {
    diagnostics.iter().map(|it| it["code"].as_str().unwrap()).collect()
}

pub fn range(line: u32, start: u32, end: u32) -> Value {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}
