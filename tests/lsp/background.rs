//! What the server does while it follows or evaluates a project.

use serde_json::{Value, json};

use crate::editor::{Editor, codes};

/// Takes far longer than a request does.
const SLOW: &str = "builtins.foldl' (sum: _: builtins.foldl' builtins.add sum (builtins.genList (n: n) 1000)) 0 (builtins.genList (n: n) 1000)";

fn editor(text: &str) -> Editor {
    Editor::start(&[("default.nix", text)], &[], json!({ "window": { "workDoneProgress": true } }))
}

/// Gives its token.
fn await_progress(editor: &mut Editor, title: &str) -> Value {
    editor.client.wait_for(|message| message["params"]["value"]["title"] == title)["params"]["token"].take()
}

fn is_end(message: &Value, token: &Value) -> bool {
    message["params"]["token"] == *token && message["params"]["value"]["kind"] == "end"
}

#[test]
fn a_request_is_answered_while_the_project_is_followed() {
    let mut editor = editor(&format!("if {SLOW} > 0 then import ./a.nix else null"));
    let (uri, text) = (editor.uri("a.nix"), "let size = 1.5; in size.x");
    editor.sandbox.write("a.nix", text);
    let document = json!({ "uri": uri, "languageId": "nix", "version": 1, "text": text });
    editor.client.notify("textDocument/didOpen", json!({ "textDocument": document }));
    let token = await_progress(&mut editor, "Following the project");
    let at = json!({ "textDocument": { "uri": uri }, "position": { "line": 0, "character": 5 } });
    assert_eq!(editor.client.request("textDocument/hover", at)["result"]["contents"]["value"], "size :: Float");
    assert!(!editor.client.unread.iter().any(|message| is_end(message, &token)));
    editor.client.wait_for(|message| is_end(message, &token));
    editor.await_codes("a.nix", &["type-mismatch"]);
}

#[test]
fn an_edit_ends_the_evaluation_of_the_outputs() {
    let text = format!(r#"derivation {{ name = "a"; builder = "sh"; system = "any"; a = {SLOW}; b = throw "no"; }}"#);
    let mut editor = editor(&text);
    editor.open("default.nix", &text);
    editor.tell("textDocument/didSave", "default.nix");
    let token = await_progress(&mut editor, "Evaluating outputs");
    // The text stays what is saved, so a run that went on would show its finding.
    let found = editor.change("default.nix", &text);
    assert!(editor.client.unread.iter().any(|message| is_end(message, &token)));
    assert!(codes(&found).is_empty());
    editor.tell("textDocument/didSave", "default.nix");
    editor.await_codes("default.nix", &["evaluation-error"]);
}
