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

    /// With another working directory than the top of the scratch folder.
    pub fn in_folder(files: &[(&str, &str)], folder: &str) -> Self {
        let sandbox = Sandbox::with(files);
        let mut command = sandbox.command(&["lsp"]);
        command.current_dir(sandbox.path(folder));
        let mut client = Client::spawn(command);
        client.initialize(json!({}));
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

    /// Opens `marked` as the file `name`, and gives the whole reply to a request about the cursor with `more`.
    pub fn request(&mut self, method: &str, name: &str, marked: &str, mut more: Value) -> Value {
        let (before, after) = marked.split_once('‸').unwrap_or((marked, ""));
        self.open(name, &format!("{before}{after}"));
        let character = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({ "line": before.matches('\n').count(), "character": character });
        more["textDocument"] = json!({ "uri": self.uri(name) });
        if more["range"].is_null() {
            more["range"] = json!({ "start": position, "end": position });
        }
        more["position"] = position;
        self.client.request(&format!("textDocument/{method}"), more)
    }

    /// The result of a request about the cursor in `default.nix`.
    pub fn ask(&mut self, method: &str, marked: &str) -> Value {
        let reply = self.request(method, "default.nix", marked, json!({}));
        reply.get("result").unwrap_or_else(|| panic!("{reply}")).clone()
    }

    /// As `file:line:column`, from 1; empty if there is none.
    pub fn place(&self, location: &Value) -> String {
        let Some(uri) = location["uri"].as_str() else { return String::new() };
        let [line, column] = ["line", "character"].map(|part| location["range"]["start"][part].as_u64().unwrap() + 1);
        format!("{}:{line}:{column}", uri.strip_prefix(&self.uri("")).unwrap())
    }

    /// Empty if there is none.
    pub fn hover(&mut self, marked: &str) -> String {
        self.ask("hover", marked)["contents"]["value"].as_str().unwrap_or_default().to_owned()
    }

    pub fn definition(&mut self, marked: &str) -> String {
        let found = self.ask("definition", marked);
        self.place(&found)
    }

    pub fn items(&mut self, marked: &str) -> Vec<Value> {
        self.ask("completion", marked)["items"].as_array().cloned().unwrap_or_default()
    }

    pub fn labels(&mut self, marked: &str) -> Vec<String> {
        self.items(marked).iter().map(|item| item["label"].as_str().unwrap().to_owned()).collect()
    }
}

/// The capabilities of a client to which code actions may be sent as edits.
pub fn taking_actions() -> Value {
    let literals = json!({ "codeActionKind": { "valueSet": ["quickfix", "refactor", "source"] } });
    json!({ "textDocument": { "codeAction": { "codeActionLiteralSupport": literals } } })
}

pub fn codes(diagnostics: &[Value]) -> Vec<&str> {
    diagnostics.iter().map(|it| it["code"].as_str().unwrap()).collect()
}

pub fn range(line: u32, start: u32, end: u32) -> Value {
    json!({ "start": { "line": line, "character": start }, "end": { "line": line, "character": end } })
}

/// `marked`, which is ASCII but for its cursor, after `edits`.
pub fn edited(marked: &str, edits: &Value) -> String {
    let mut text = marked.replace('‸', "");
    let offset = |at: &Value| {
        let [line, column] = ["line", "character"].map(|part| at[part].as_u64().unwrap() as usize);
        text.split_inclusive('\n').take(line).map(str::len).sum::<usize>() + column
    };
    let bytes = |edit: &Value| (offset(&edit["range"]["start"]), offset(&edit["range"]["end"]));
    let mut edits: Vec<_> = edits.as_array().unwrap().iter().map(|edit| (bytes(edit), edit)).collect();
    edits.sort_by_key(|&(bytes, _)| bytes);
    assert!(edits.windows(2).all(|pair| pair[0].0.1 <= pair[1].0.0), "edits overlap: {edits:?}");
    for ((start, end), edit) in edits.into_iter().rev() {
        text.replace_range(start..end, edit["newText"].as_str().unwrap());
    }
    text
}
