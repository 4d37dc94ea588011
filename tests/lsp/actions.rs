use serde_json::{Value, json};

use crate::editor::{Editor, edited};

/// The title of each action at the cursor, with the text that it leaves.
fn actions(marked: &str, only: Value) -> Vec<[String; 2]> {
    let mut editor = Editor::with(&[]);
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
