use serde_json::json;

use crate::editor::Editor;

#[test]
fn hover_gives_the_type_at_that_very_place() {
    let mut editor = Editor::with(&[]);
    let header = "{\n  #: { b :: { c :: Int; } | Null; }\n  a,\n}: ";
    for (code, expected) in [
        ("if a.b != null then a.‸b.c else 0", "b :: { c :: Int; }"),
        ("if a.b != null then a.b.c‸ else 0", "c :: Int"),
        ("if a.b == null then a.‸b else 0", "b :: Null"),
        ("a.b.‸c or 0", "c :: Int"),
        ("let ‸n = 1.5; in 0", "n :: Float"),
        ("let inherit ({ n = 1.5; }) ‸n; in 0", "n :: Float"),
        ("rec { ‸n = m; m = 1.5; }", "n :: Float"),
        ("with { n = 1.5; }; ‸n", "n :: Float"),
        ("1.‸5", "Float"),
        ("[ # ‸a\n ]", ""),
        ("\"text ‸a\"", ""),
    ] {
        assert_eq!(editor.hover(&format!("{header}{code}")), expected, "{code}");
    }
    assert_eq!(editor.hover("{\n  #: Int\n  ‸a,\n}: a"), "a :: Int");
}

#[test]
fn hover_gives_the_signature_of_a_builtin_or_a_lib_function() {
    let mut editor = Editor::with(&[]);
    assert_eq!(editor.hover("builtins.‸head"), "head :: [a] -> a");
    assert!(editor.hover("‸map").starts_with("map :: (a -> b) -> [a] -> [b]"));
    assert!(editor.hover("{ lib }: lib.strings.‸toUpper").ends_with("-> String"));
}

#[test]
fn hover_is_markdown_for_a_client_that_takes_it() {
    let mut editor = Editor::start(&[], &[], json!({ "textDocument": { "hover": { "contentFormat": ["markdown"] } } }));
    assert_eq!(editor.hover("let ‸a = \"```\"; in a"), "````\na :: \"```\"\n````");
}

#[test]
fn the_intact_parts_of_a_broken_file_have_types() {
    let mut editor = Editor::with(&[]);
    assert_eq!(editor.hover("let a = 1.5; in { b = ‸a; c = a + ; }"), "a :: Float");
    assert_eq!(editor.hover("let a = 1.5; in { b = ‸a; c = [ "), "a :: Float");
}

#[test]
fn a_definition_is_found_for_names_attributes_and_imports() {
    let mut editor = Editor::with(&[("lib/default.nix", "{\n  f = { size }: size;\n}")]);
    for (code, expected) in [
        ("let a = 1; in x: with x; ‸a", "default.nix:1:5"),
        ("a: { b, ... }: { inherit ‸b; }", "default.nix:1:6"),
        ("a: rec { inherit ‸a; }", "default.nix:1:1"),
        ("rec { a = ‸b; b = 1; }", "default.nix:1:14"),
        ("let s = { a.b = 1; }; in s.a.‸b", "default.nix:1:13"),
        ("import ./l‸ib", "lib/default.nix:1:1"),
        ("(import ./lib).‸f", "lib/default.nix:2:3"),
        ("with import ./lib; ‸f", "lib/default.nix:2:3"),
        ("{ inherit (import ./lib) ‸f; }", "lib/default.nix:2:3"),
        ("(import ./lib).f { ‸size = 1; }", "lib/default.nix:2:9"),
        ("x: x.‸a", ""),
        ("./‸none.nix", ""),
    ] {
        assert_eq!(editor.definition(code), expected, "{code}");
    }
}
