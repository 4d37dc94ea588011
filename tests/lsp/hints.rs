use serde_json::{Value, json};

use crate::editor::Editor;

#[test]
fn a_let_shows_the_types_that_its_code_does_not() {
    let text = "x: let\n  a = 1.5;\n  b = a * 2;\n  f = n: n > a;\n  c = x;\n  #: Float\n  d = b;\n  e = [ a ];\nin 0";
    let range = json!({ "start": { "line": 0, "character": 0 }, "end": { "line": 7, "character": 0 } });
    let reply = Editor::with(&[]).request("inlayHint", "a.nix", text, json!({ "range": range }));
    let hints = reply["result"].as_array().unwrap().iter();
    let hints: Vec<_> =
        hints.map(|it| format!("{} {}", it["position"]["line"], it["label"].as_str().unwrap())).collect();
    assert_eq!(hints, ["2 :: Float", "3 :: Number -> Bool"]);
}

#[test]
fn signature_help_marks_the_argument_at_hand() {
    let mut editor = Editor::with(&[]);
    for (code, expected) in [
        ("map ‸", "(a -> b)"),
        ("{ a = map (x: x) ‸\n}", "[a]"),
        ("map (x: x) [ \"a‸\" ]", "[a]"),
        ("map (builtins.elemAt [ ] (1 + ‸))", "Int"),
        ("let f = { size }: size + 1; in f { ‸ }", "{ size :: Number; }"),
        ("map (x: ‸)", ""),
        ("map { ‸ }", ""),
        ("x: x ‸", ""),
    ] {
        let help = editor.ask("signatureHelp", code);
        let active = help["activeParameter"]
            .as_u64()
            .map_or(&Value::Null, |at| &help["signatures"][0]["parameters"][at as usize]);
        assert_eq!(active["label"].as_str().unwrap_or_default(), expected, "{code}: {help}");
    }
    let help = editor.ask("signatureHelp", "{ lib }: lib.optional true ‸");
    assert_eq!(help["signatures"][1]["label"], "optional :: true -> a -> [a]");
}
