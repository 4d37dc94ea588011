use serde_json::{Value, json};

use crate::editor::{Editor, codes, range};
use crate::sandbox::{CLEAN, FAULTY, NONE, track};

#[test]
fn they_come_from_the_unsaved_text_and_go_on_closing() {
    let mut editor = Editor::with(&[("a.nix", CLEAN)]);
    assert_eq!(editor.open("a.nix", FAULTY)[0]["range"], range(0, 6, 10));
    assert_eq!(codes(&editor.change("a.nix", "{ a = ")), ["syntax-error"]);
    editor.tell("textDocument/didClose", "a.nix");
    editor.await_codes("a.nix", &[]);
}

#[test]
fn they_equal_those_of_check() {
    let text = "[\n  (1 + { })\n  nope # nixty: ignore[undefined-variable]\n  { a = 1; }.b\n  (1 2)\n]\n";
    let config = "exclude = [\"out\"]\n[rules]\nmissing-attribute = \"warning\"\nnot-a-function = \"off\"\n";
    let mut editor = Editor::with(&[("nixty.toml", config), ("a.nix", text), ("out/b.nix", text)]);
    let describe = |it: &Value| {
        let severity = if it["severity"] == 1 { "error" } else { "warning" };
        format!(
            "a.nix:{} {severity} {}",
            it["range"]["start"]["line"].as_u64().unwrap() + 1,
            it["code"].as_str().unwrap()
        )
    };
    let shown: Vec<_> = editor.open("a.nix", text).iter().map(describe).collect();
    assert_eq!((shown.len(), shown), (2, editor.sandbox.findings(&[])));
    assert_eq!(codes(&editor.open("out/b.nix", text)), NONE);
}

#[test]
fn the_baseline_hides_what_it_knows_unless_it_is_turned_off() {
    for (flags, expected) in [(&[][..], 1), (&["--no-baseline"], 2)] {
        let mut editor = Editor::start(&[("nixty.toml", ""), ("a.nix", FAULTY)], flags, json!({}));
        editor.sandbox.run(&["check", "--write-baseline"]);
        assert_eq!(editor.open("a.nix", &format!("other //\n{FAULTY}")).len(), expected);
    }
}

#[test]
fn a_label_becomes_related_information() {
    let mut editor = Editor::with(&[("my lib.nix", "\n{ name }: name")]);
    let found = editor.open("a.nix", "import (./. + \"/my lib.nix\") { }");
    let location = json!({ "uri": editor.uri("my%20lib.nix"), "range": range(1, 0, 8) });
    assert_eq!(found[0]["relatedInformation"][0]["location"], location);
}

#[test]
fn they_follow_an_imported_file_that_is_open() {
    let mut editor = Editor::with(&[("lib.nix", CLEAN)]);
    assert_eq!(codes(&editor.open("a.nix", "(import ./lib.nix).a")), NONE);
    editor.open("lib.nix", CLEAN);
    editor.change("lib.nix", "{ b = 1; }");
    editor.await_codes("a.nix", &["missing-attribute"]);
    editor.tell("textDocument/didClose", "lib.nix");
    editor.await_codes("a.nix", &[]);
}

#[test]
fn they_follow_watched_files() {
    let watches = json!({ "workspace": { "didChangeWatchedFiles": { "dynamicRegistration": true } } });
    let mut editor = Editor::start(&[("lib.nix", CLEAN)], &[], watches);
    editor.client.wait_for(|message| message["method"] == "client/registerCapability");
    editor.open("a.nix", "(import ./lib.nix).a");
    let off = "[rules]\nmissing-attribute = \"off\"";
    for (name, text, expected) in [("lib.nix", "{ }", &["missing-attribute"][..]), ("nixty.toml", off, &[])] {
        editor.sandbox.write(name, text);
        let changes = json!({ "changes": [{ "uri": editor.uri(name), "type": 2 }] });
        editor.client.notify("workspace/didChangeWatchedFiles", changes);
        editor.await_codes("a.nix", expected);
    }
}

#[test]
fn they_follow_the_disk_although_the_editor_does_not_watch() {
    let mut editor = Editor::with(&[("nixty.toml", "")]);
    assert_eq!(codes(&editor.open("a.nix", "[ (import ./new/b.nix).a \"${./logo.png}\" ]")), ["missing-file"; 2]);
    // The folder is still empty when the server looks at it.
    std::fs::create_dir(editor.sandbox.path("new")).unwrap();
    editor.sandbox.write("logo.png", "");
    editor.await_codes("a.nix", &["missing-file"]);
    editor.sandbox.write("new/b.nix", "{ }");
    editor.await_codes("a.nix", &["missing-attribute"]);
    editor.sandbox.write("new/b.nix", CLEAN);
    editor.await_codes("a.nix", &[]);
}

#[test]
fn absent_inputs_are_mentioned_once_and_a_new_lock_counts() {
    let flake = "{ inputs.tools.url = \"github:a/b\"; outputs = _: { }; }";
    let mut editor = Editor::with(&[("flake.nix", flake)]);
    editor.open("a.nix", CLEAN);
    editor.tell("textDocument/didSave", "a.nix");
    editor.open("b.nix", CLEAN);
    editor.sandbox.write("flake.lock", "{");
    editor.client.wait_for(|message| message.to_string().contains("flake.lock is damaged"));
    let shown: Vec<_> = editor.client.unread.iter().filter(|it| it["method"] == "window/showMessage").collect();
    assert!(shown.len() == 1 && shown[0].to_string().contains("absent (tools)"), "{shown:?}");
}

#[test]
fn they_follow_the_index_of_git() {
    let flake = "{ outputs = _: import ./a.nix; }";
    let mut editor = Editor::with(&[("flake.nix", flake), ("a.nix", "{ }")]);
    track(&editor.sandbox, &["flake.nix"]);
    assert_eq!(codes(&editor.open("flake.nix", flake)), ["untracked-file"]);
    track(&editor.sandbox, &["flake.nix", "a.nix"]);
    editor.await_codes("flake.nix", &[]);
}

#[test]
fn a_bad_configuration_is_shown_once_and_can_be_mended() {
    let mut editor = Editor::with(&[("nixty.toml", "exclud = []")]);
    editor.open("a.nix", FAULTY);
    editor.change("a.nix", FAULTY);
    let shown: Vec<_> = editor.client.unread.iter().filter(|it| it["method"] == "window/showMessage").collect();
    assert!(shown.len() == 1 && shown[0].to_string().contains("exclud"), "{shown:?}");
    editor.sandbox.write("nixty.toml", "");
    editor.tell("textDocument/didSave", "a.nix");
    editor.await_codes("a.nix", &["undefined-variable"]);
}

#[test]
fn they_follow_a_file_that_is_read_as_data() {
    let mut editor = Editor::with(&[("nixty.toml", ""), (".gitignore", "data"), ("data/release", r#"{ "name": 1 }"#)]);
    let reader = r#""${(builtins.fromJSON (builtins.readFile ./data/release)).name}""#;
    assert_eq!(codes(&editor.open("a.nix", reader)), ["cannot-coerce"]);
    editor.sandbox.write("data/release", r#"{ "name": "a" }"#);
    editor.await_codes("a.nix", &[]);
}

#[test]
fn those_of_the_outputs_come_after_a_save_and_go_with_an_edit() {
    let text = r#"derivation { name = "a"; builder = "sh"; system = "any"; flag = throw "no"; }"#;
    let mut editor = Editor::with(&[("default.nix", text)]);
    assert_eq!(codes(&editor.open("default.nix", text)), NONE);
    editor.tell("textDocument/didSave", "default.nix");
    editor.await_codes("default.nix", &["evaluation-error"]);
    assert_eq!(codes(&editor.change("default.nix", &format!(" {text}"))), NONE);
}

#[test]
fn unused_bindings_are_faded_in_the_editor_alone() {
    let text = "{ lib, pkgs, _spare, ... }:\nlet inherit (pkgs) git jq; idle = 1; in\n\
        rec { a = git; b = x: 1; c = { d, ... }@all: all; e = { f }@whole: f; g = let inherit a; in 1; }";
    let fades = json!({ "textDocument": { "publishDiagnostics": { "tagSupport": { "valueSet": [1] } } } });
    let mut editor = Editor::start(&[("a.nix", text)], &[], fades);
    let found = editor.open("a.nix", text);
    let names = Vec::from_iter(found.iter().map(|hint| hint["message"].as_str().unwrap().split('`').nth(1).unwrap()));
    assert_eq!(names, ["lib", "jq", "idle", "whole", "a"]);
    assert_eq!(
        (&found[0]["range"], &found[0]["severity"], &found[0]["tags"]),
        (&range(0, 2, 5), &json!(4), &json!([1]))
    );
    assert_eq!(editor.sandbox.findings(&[]), NONE);
    assert_eq!(codes(&Editor::with(&[]).open("a.nix", text)), NONE);
}
