use serde_json::json;

use crate::editor::{Editor, range};
use crate::sandbox::NONE;

#[test]
fn attributes_complete_in_half_typed_code() {
    let mut editor = Editor::with(&[]);
    for code in [
        "s.‸",
        "s.‸ + 1",
        "{ x = s.‸; }",
        "{\n  x = s.‸\n  y = 1;\n}",
        "{ x = toString (s.‸\n y = 1; }",
        "{ x = [ s.‸\n y = 1; }",
        "{ x = if s.‸\n y = 1; }",
        "\"${s.‸}\"",
        "{ x = s.‸",
        "{ x = s.‸; y = 1 + ; }",
        "{\n  w = 1 + ;\n  x = s.‸\n}",
        "{\n  v = s.;\n  w = 1\n  x = s.‸\n}",
        "{\n  v = 1\n  w = 1;\n  x = s.‸\n}",
        "let x = s.‸",
        "{ inherit (s) ‸; }",
        "s ? ‸",
        "s.‸ or 1",
    ] {
        assert_eq!(editor.labels(&format!("let s = {{ one = 1; two = 2; }}; in {code}")), ["one", "two"], "{code}");
    }
}

#[test]
fn an_item_has_a_type_and_replaces_the_word() {
    let mut editor = Editor::with(&[]);
    let items = editor.items("let s = { \"a.b\" = 1.5; c = 1; }; in\ns.a‸xx");
    assert_eq!((items.len(), &items[0]["detail"]), (1, &json!("Float")));
    assert_eq!(items[0]["textEdit"], json!({ "range": range(1, 2, 5), "newText": "\"a.b\"" }));
}

#[test]
fn variables_come_from_bindings_builtins_and_with() {
    let mut editor = Editor::with(&[]);
    let items = editor.items("mapped: let maps = 1.5; in with { maps = 1; mapper = null; }; map‸");
    let found: Vec<_> = items.iter().map(|item| (item["label"].as_str().unwrap(), item["detail"].as_str())).collect();
    assert_eq!(found[1..], [("mapped", None), ("mapper", Some("Null")), ("maps", Some("Float"))]);
    assert_eq!(found[0].0, "map");
}

#[test]
fn lib_and_builtins_complete() {
    let mut editor = Editor::with(&[]);
    assert!(editor.labels("{ lib }: lib.‸").contains(&"optionalString".to_owned()));
    assert_eq!(editor.labels("{ lib }: with lib.strings; toUpp‸"), ["toUpper"]);
    assert_eq!(editor.labels("builtins.attrNa‸"), ["attrNames"]);
}

#[test]
fn the_formals_that_are_not_given_yet_complete() {
    let mut editor = Editor::with(&[("f.nix", "{ name, size ? 1, colour ? null }: name")]);
    for code in [
        "import ./f.nix { name = 1; ‸ }",
        "import ./f.nix rec { name = 1; ‸ }",
        "s: import ./f.nix { inherit (s) name; ‸ }",
        "{ callPackage }: callPackage ./f.nix { name = 1; ‸ }",
        "let f = _: import ./f.nix; in f 1 {\n ‸\n name = 1; }",
    ] {
        assert_eq!(editor.labels(code), ["colour", "size"], "{code}");
    }
    assert_eq!(editor.labels("let\n  #: { width :: Int; } -> Int\n  f = s: s.width;\nin f { ‸ }"), ["width"]);
}

#[test]
fn nothing_completes_in_text() {
    let mut editor = Editor::with(&[]);
    for code in ["a: \"a.‸\"", "a: a # a.‸", "a: [ 1.‸ ]", "a: ./a.‸", "a: { ‸ }"] {
        assert_eq!(editor.labels(code), NONE, "{code}");
    }
}

#[test]
fn paths_complete_from_the_folder_of_the_file() {
    let mut editor = Editor::with(&[("hosts/desk.nix", ""), ("home.nix", ""), (".hidden", ""), ("no path", "")]);
    assert_eq!(editor.labels("import ./‸"), ["home.nix", "hosts"]);
    for code in ["[ ./hosts/‸ ]", "{\n  a = ./hosts/../hosts/d‸\n  b = 1;\n}", "\"${./hosts/d‸x.nix}\""] {
        assert_eq!(editor.labels(code), ["desk.nix"], "{code}");
    }
    for code in ["\"see ./‸\"", "1 # see ./‸", "a: a /‸"] {
        assert_eq!(editor.labels(code), NONE, "{code}");
    }
}

#[test]
fn keywords_complete_where_they_may_stand() {
    let mut editor = Editor::with(&[]);
    assert_eq!(editor.labels("{ inh‸ }"), ["inherit"]);
    assert!(editor.labels("a: le‸").contains(&"let".to_owned()));
    assert_eq!(editor.labels("a: a.le‸"), NONE);
}

#[test]
fn the_inputs_of_a_flake_complete() {
    let mut editor = Editor::with(&[]);
    for (outputs, expected) in [("{ self, ‸ }: { }", &["disko"][..]), ("inputs: inputs.‸", &["disko", "self"])] {
        let flake = format!("{{ inputs.disko.url = \"github:a/b\"; outputs = {outputs}; }}");
        let items = &editor.request("completion", "flake.nix", &flake, json!({}))["result"]["items"];
        assert_eq!(Vec::from_iter(items.as_array().unwrap().iter().map(|it| &it["label"])), Vec::from_iter(expected));
    }
}
