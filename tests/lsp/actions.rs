use serde_json::{Value, json};

use crate::editor::{Editor, edited, taking_actions};

/// The title of each action at the cursor, with the text that it leaves.
fn actions(marked: &str, only: Value) -> Vec<[String; 2]> {
    let mut editor = Editor::start(&[], &[], taking_actions());
    let reply =
        editor.request("codeAction", "a.nix", marked, json!({ "context": { "diagnostics": [], "only": only } }));
    let outcome = |it: &Value| edited(marked, &it["edit"]["changes"][editor.uri("a.nix")]);
    reply["result"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| [it["title"].as_str().unwrap().to_owned(), outcome(it)])
        .collect()
}

#[test]
fn a_finding_can_be_repaired_or_ignored() {
    let expected = [
        ["Change to `colour`", "{ colour = 1; }.colour"],
        ["Ignore `missing-attribute` here", "{ colour = 1; }.color # nixty: ignore[missing-attribute]"],
    ];
    assert_eq!(actions("{ colour = 1; }.co‸lor", json!(["quickfix"])), expected);
    assert_eq!(actions("{ a = 1‸ }", Value::Null), [["Insert `;`", "{ a = 1; }"]]);
    assert!(actions("‸\n{ colour = 1; }.color", Value::Null).is_empty());
}

#[test]
fn all_sure_repairs_are_one_action() {
    let expected = ["Make all sure repairs", r#"n: [ "${toString 1}" "${toString 2}" { colour = 1; }.color ]"#];
    assert_eq!(actions(r#"n: [ "${1}" "${2}" { colour = 1; }.color ]"#, json!(["source.fixAll"])), [expected]);
}

#[test]
fn the_inferred_type_becomes_an_annotation() {
    let expected = "let\r\n  #: { size :: Number; ... } -> Number\r\n  f = x: x.size + 1;\r\nin f";
    assert_eq!(
        actions("let\r\n  ‸f = x: x.size + 1;\r\nin f", Value::Null),
        [["Annotate with the inferred type", expected]]
    );
    assert_eq!(actions("rec {\n  a.‸b = 1.5;\n}", Value::Null)[0][1], "rec {\n  #: Float\n  a.b = 1.5;\n}");
    for code in ["let ‸a = 1; in a", "x: {\n  ‸a = x;\n}", "{\n  #: Int\n  ‸a = 1;\n}"] {
        assert!(actions(code, Value::Null).is_empty(), "{code}");
    }
}

#[test]
fn a_client_that_takes_no_edits_gets_commands_if_it_can_apply_them() {
    let (marked, context) = ("{ a = 1‸ }", json!({ "context": { "diagnostics": [] } }));
    assert_eq!(Editor::with(&[]).request("codeAction", "a.nix", marked, context.clone())["result"], json!([]));

    let mut editor = Editor::start(&[], &[], json!({ "workspace": { "applyEdit": true } }));
    let command = editor.request("codeAction", "a.nix", marked, context)["result"][0].take();
    assert!(command["edit"].is_null() && command["title"] == "Insert `;`", "{command}");
    editor.client.request("workspace/executeCommand", command.clone());
    let asked = editor.client.wait_for(|message| message["method"] == "workspace/applyEdit");
    assert_eq!(edited(marked, &asked["params"]["edit"]["changes"][editor.uri("a.nix")]), "{ a = 1; }");
    editor.change("a.nix", "[ ]");
    assert!(editor.client.request("workspace/executeCommand", command)["error"].is_object());
}
