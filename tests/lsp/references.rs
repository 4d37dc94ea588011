use serde_json::json;

use crate::editor::Editor;
use crate::options::{WEB, module, project};

fn references(editor: &mut Editor, name: &str, marked: &str, with_declaration: bool) -> Vec<String> {
    let reply =
        editor.request("references", name, marked, json!({ "context": { "includeDeclaration": with_declaration } }));
    reply["result"].as_array().unwrap_or_else(|| panic!("{reply}")).iter().map(|it| editor.place(it)).collect()
}

#[test]
fn a_variable_is_found_in_its_scope_only() {
    let mut editor = Editor::with(&[]);
    let code = "let a.x = 1; a.y = 2; in [ ‸a (a: a) { inherit a; } { a = 1; }.a ]";
    assert_eq!(references(&mut editor, "a", code, true), ["a:1:5", "a:1:14", "a:1:28", "a:1:47"]);
    assert_eq!(references(&mut editor, "a", code, false), ["a:1:28", "a:1:47"]);
    let kinds = editor
        .ask("documentHighlight", code)
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["kind"].clone())
        .collect::<Vec<_>>();
    assert_eq!(kinds, [3, 3, 2, 2]);
}

#[test]
fn an_attribute_and_a_formal_are_found_across_files() {
    let user = "let s = import ./lib.nix; in [\n s.f\n (with s; f { size = 1; })\n { f = 1; size = 2; }.f\n]";
    let mut editor = Editor::with(&[("nixty.toml", ""), ("lib.nix", "{ }"), ("user.nix", user)]);
    let found = references(&mut editor, "lib.nix", "rec { f = { size }: size; g = ‸f; }", true);
    assert_eq!(found, ["lib.nix:1:7", "lib.nix:1:31", "user.nix:2:4", "user.nix:3:11"]);
    let found = references(&mut editor, "lib.nix", "{ f = { ‸size }: size; }", false);
    assert_eq!(found, ["lib.nix:1:17", "user.nix:3:15"]);
}

#[test]
fn an_option_is_found_where_it_is_read_and_set() {
    let mut editor = project();
    editor
        .sandbox
        .write("other.nix", module("services.web = { port = cfg.port; hosts.port.root = { port = \"\"; }.port; };"));
    let expected = ["default.nix:3:16", "other.nix:3:20", "other.nix:3:31", "web.nix:5:5"];
    assert_eq!(references(&mut editor, "default.nix", &module("services.web.‸port = 80;"), true), expected);
    assert_eq!(references(&mut editor, "web.nix", &WEB.replace("port =", "‸port ="), true), expected);
}
