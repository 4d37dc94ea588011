use serde_json::{Value, json};

use crate::client::{Client, frame};
use crate::editor::{Editor, codes, range};
use crate::sandbox::{CLEAN, FAULTY, NONE, Sandbox};

fn error(reply: &Value) -> i64 {
    reply["error"]["code"].as_i64().unwrap_or_else(|| panic!("{reply}"))
}

#[test]
fn requests_count_only_between_initialize_and_shutdown() {
    let sandbox = Sandbox::with(&[]);
    let mut client = Client::spawn(sandbox.command(&["lsp", "--stdio", "--clientProcessId=7"]));
    assert_eq!(error(&client.request("textDocument/hover", json!({}))), -32002);
    assert_eq!(client.initialize(json!({}))["positionEncoding"], "utf-16");
    assert_eq!(error(&client.request("initialize", json!({}))), -32600);
    assert_eq!(client.request("shutdown", Value::Null).get("result"), Some(&Value::Null));
    assert_eq!(error(&client.request("textDocument/hover", json!({}))), -32600);
    client.notify("exit", Value::Null);
    assert_eq!(client.server.wait().unwrap().code(), Some(0));
}

#[test]
fn the_server_ends_with_its_input() {
    assert_eq!(Editor::with(&[]).client.server.wait().unwrap().code(), Some(1));
}

#[test]
fn the_server_outlives_a_malformed_message() {
    let mut editor = Editor::with(&[]);
    assert_eq!(error(&editor.client.request("textDocument/hover", json!({ "position": "here" }))), -32602);
    assert_eq!(error(&editor.client.request("textDocument/moniker", json!({}))), -32601);
    for body in ["{ not json", "[]", r#"{ "id": "x", "method": 5 }"#] {
        editor.client.write(&frame(body));
        editor.client.wait_for(|message| message["method"] == "window/logMessage");
    }
    editor.client.notify("textDocument/didOpen", json!(7));
    editor.client.wait_for(|message| message["method"] == "window/logMessage");
    assert_eq!(editor.open("a.nix", FAULTY).len(), 1);
}

/// Keeps the server busy for far longer than it takes to read what is sent with it.
fn slow_request(editor: &mut Editor) -> impl Fn(&str) -> String + use<> {
    editor.open("large.nix", &format!("[ {}]", "{ a = 1; } ".repeat(20_000)));
    let params =
        json!({ "textDocument": { "uri": editor.uri("large.nix") }, "position": { "line": 0, "character": 4 } });
    move |id| frame(json!({ "id": id, "method": "textDocument/hover", "params": params }))
}

#[test]
fn a_waiting_request_can_be_cancelled() {
    let mut editor = Editor::with(&[]);
    let hover = slow_request(&mut editor);
    let cancel = frame(json!({ "method": "$/cancelRequest", "params": { "id": "second" } }));
    editor.client.write(&[hover("first"), hover("second"), cancel].concat());
    assert!(editor.client.wait_for(|message| message["id"] == "first")["result"].is_object());
    assert_eq!(error(&editor.client.wait_for(|message| message["id"] == "second")), -32800);
}

#[test]
fn waiting_edits_are_checked_together() {
    let mut editor = Editor::with(&[]);
    editor.open("a.nix", CLEAN);
    let (hover, uri) = (slow_request(&mut editor), editor.uri("a.nix"));
    let edit = |version| {
        let params =
            json!({ "textDocument": { "uri": uri, "version": version }, "contentChanges": [{ "text": FAULTY }] });
        frame(json!({ "method": "textDocument/didChange", "params": params }))
    };
    editor.client.write(&[hover("first"), edit(101), edit(102), edit(103)].concat());
    assert_eq!(editor.client.wait_for(|message| message["params"]["uri"] == uri)["params"]["version"], 103);
}

#[test]
fn columns_are_utf16_unless_the_client_offers_utf8() {
    for (offer, start) in [(json!(["utf-32"]), 8), (json!(["utf-16", "utf-8"]), 11)] {
        let mut editor = Editor::start(&[], &[], json!({ "general": { "positionEncodings": offer } }));
        let word = range(0, start, start + 4);
        assert_eq!(editor.open("a.nix", "[ \"é😀\" nope ]")[0]["range"], word);
        assert_eq!(codes(&editor.client.change(&editor.uri("a.nix"), json!([{ "range": word, "text": "1" }]))), NONE);
    }
}

#[test]
fn each_kind_of_line_ending_counts() {
    let mut editor = Editor::with(&[]);
    for ending in ["\n", "\r\n", "\r"] {
        assert_eq!(editor.open("a.nix", &["[ # list", "1", " nope ]"].join(ending))[0]["range"], range(2, 1, 5));
    }
}

#[test]
fn a_position_past_the_end_stands_for_the_end() {
    let mut editor = Editor::with(&[]);
    editor.open("a.nix", "let ab = 1; in \"😀\" + ab\r\n");
    for (line, character, has_answer) in [(0, u32::MAX, true), (0, 17, false), (u32::MAX, 0, false)] {
        let position = json!({ "line": line, "character": character });
        let params = json!({ "textDocument": { "uri": editor.uri("a.nix") }, "position": position });
        let reply = editor.client.request("textDocument/hover", params);
        assert_eq!(reply.get("result").map(Value::is_object), Some(has_answer), "{reply}");
    }
}

#[test]
fn odd_uris_name_their_files() {
    let mut editor = Editor::with(&[("my é [1]/lib.nix", CLEAN)]);
    for name in ["my%20%C3%A9%20%5B1%5D/a.nix", "my%20%c3%a9%20%5b1%5d/b.nix", "my é [1]/c.nix"] {
        assert_eq!(codes(&editor.open(name, "(import ./lib.nix).b")), ["missing-attribute"]);
    }
    for uri in ["untitled:Untitled-1", "file://elsewhere/a.nix"] {
        assert_eq!(codes(&editor.client.open(uri, FAULTY)), ["undefined-variable"]);
    }
    let raw = "my é [1]/d.nix";
    let reply = editor.request("rename", raw, "‸a: a", json!({ "newName": "b" }));
    assert!(reply["result"]["changes"][editor.uri(raw)].is_array(), "{reply}");
    editor.tell("textDocument/didClose", raw);
    editor.await_codes(raw, &[]);
}

#[test]
fn an_old_version_of_a_file_has_no_diagnostics_and_stands_for_nothing() {
    let mut editor = Editor::with(&[("lib.nix", CLEAN)]);
    let old = format!("{}?%7B%22ref%22%3A%22HEAD%22%7D", editor.uri("lib.nix").replace("file://", "git:"));
    assert_eq!(codes(&editor.client.open(&old, "{ b = import ./gone.nix; }")), NONE);
    assert_eq!(codes(&editor.open("a.nix", "(import ./lib.nix).a")), NONE);
}
