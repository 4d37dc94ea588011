//! The formatters here are shell commands.
#![cfg(unix)]

use serde_json::{Value, json};

use crate::client::frame;
use crate::editor::{Editor, edited};

const TEXT: &str = "{\n  a   = 1;\n  b = 2;\n}\n";

fn set(editor: &mut Editor, command: Value) {
    let settings = json!({ "nixty": { "formatting": { "command": command } } });
    editor.client.notify("workspace/didChangeConfiguration", json!({ "settings": settings }));
}

/// The server has no `PATH`.
fn shell(script: &str) -> Value {
    json!(["/bin/sh", "-c", format!("PATH='{}'; {script}", std::env::var("PATH").unwrap())])
}

fn format(editor: &mut Editor) -> Value {
    editor.request("formatting", "a.nix", TEXT, json!({ "options": { "tabSize": 2, "insertSpaces": true } }))
}

#[test]
fn the_formatter_that_the_editor_names_changes_just_its_lines() {
    let mut editor = Editor::start(&[], &[], json!({ "workspace": { "configuration": true } }));
    let question = editor.client.wait_for(|message| message["method"] == "workspace/configuration");
    assert_eq!(question["params"]["items"][0]["section"], "nixty");
    let settings = json!({ "formatting": { "command": shell("sed 's/ *=/ =/'") } });
    editor.client.write(&frame(json!({ "id": question["id"], "result": [settings] })));
    let edits = &format(&mut editor)["result"];
    assert_eq!((edited(TEXT, edits), &edits[0]["newText"]), (TEXT.replace("a  ", "a"), &json!("  a = 1;\n")));
}

#[test]
fn a_formatter_that_fails_changes_nothing() {
    let mut editor = Editor::with(&[]);
    let failures =
        [(shell("echo no way >&2; exit 1"), "no way"), (shell("true"), "valid Nix"), (json!(["/none"]), "/none")];
    for (command, cause) in failures {
        set(&mut editor, command);
        let reply = format(&mut editor);
        assert!(reply["error"]["message"].as_str().is_some_and(|it| it.contains(cause)), "{reply}");
    }
}

#[test]
fn a_program_of_the_project_is_no_formatter() {
    let mut editor = Editor::with(&[]);
    set(&mut editor, json!(["./format.sh"]));
    assert_eq!(format(&mut editor).get("result"), Some(&Value::Null));
    for part in ["absolute path", "name a formatter"] {
        editor.client.wait_for(|message| message["params"]["message"].as_str().is_some_and(|it| it.contains(part)));
    }
}

#[test]
fn a_running_request_can_be_cancelled() {
    let mut editor = Editor::with(&[]);
    set(&mut editor, shell("touch started; exec sleep 600"));
    editor.open("a.nix", TEXT);
    let options = json!({ "tabSize": 2, "insertSpaces": true });
    let params = json!({ "textDocument": { "uri": editor.uri("a.nix") }, "options": options });
    editor.client.write(&frame(json!({ "id": "slow", "method": "textDocument/formatting", "params": params })));
    // The limit only turns a hang into a failure.
    let mut waits = (0..6000).map(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
    assert!(waits.any(|()| editor.sandbox.path("started").exists()));
    editor.client.notify("$/cancelRequest", json!({ "id": "slow" }));
    assert_eq!(editor.client.wait_for(|message| message["id"] == "slow")["error"]["code"], -32800);
    assert_eq!(editor.hover("‸1.5"), "Float");
    assert!(editor.client.unread.iter().all(|message| message["id"] != "slow"));
}
