use serde_json::json;

use crate::editor::{Editor, edited, range};

/// The new text, or why there is none.
fn rename(editor: &mut Editor, marked: &str, name: &str) -> String {
    let reply = editor.request("rename", "a.nix", marked, json!({ "newName": name }));
    let refusal = reply["error"]["message"].as_str().map(str::to_owned);
    refusal.unwrap_or_else(|| edited(marked, &reply["result"]["changes"][editor.uri("a.nix")]))
}

#[test]
fn a_variable_is_renamed_and_attributes_keep_their_names() {
    let mut editor = Editor::with(&[]);
    for (code, expected) in [
        ("‸a: [ a (a: a) \"${a}\" { a = a; }.a ]", "n: [ n (a: a) \"${n}\" { a = n; }.a ]"),
        ("let a.x = 1; ‸a.y = a.x; \"a\".z = 3; in a", "let n.x = 1; n.y = n.x; n.z = 3; in n"),
        ("{ b ? a, ... }@‸a: with b; a", "{ b ? n, ... }@n: with b; n"),
        ("‸a: rec { inherit a; b = a; }", "n: rec { a = n; b = a; }"),
        ("‸a: b: { inherit a b; }", "n: b: { inherit b; a = n; }"),
        ("‸a: b: {\n  inherit\n    b # why\n    a;\n}", "n: b: {\n  inherit\n    b # why\n;\n  a = n;\n}"),
        ("a: let inherit a; in ‸a", "a: let n = a; in n"),
        ("s: let inherit (s.t) ‸a b; in a", "s: let inherit (s.t) b; n = s.t.a; in n"),
        ("f: let inherit (f 1) a; in { inherit ‸a; }", "f: let n = (f 1).a; in { a = n; }"),
        ("n: [ n (‸a: [ a (n: n) ]) ]", "n: [ n (n: [ n (n: n) ]) ]"),
    ] {
        assert_eq!(rename(&mut editor, code, "n"), expected);
    }
    assert_eq!(editor.ask("prepareRename", "abc: a‸bc"), range(0, 5, 8));
}

#[test]
fn a_rename_that_would_change_the_meaning_is_refused() {
    let mut editor = Editor::with(&[]);
    for (code, name, reason) in [
        ("‸a: n: a", "n", "bound already"),
        ("let ‸a = 1; n = 2; in 0", "n", "bound already"),
        ("n: ‸a: n", "n", "would hide"),
        ("n: ‸a: let inherit n; in 0", "n", "would hide"),
        ("s: with s; ‸a: n", "n", "would hide"),
        ("‸a: map", "map", "would hide"),
        ("‸a: true", "true", "would hide"),
        ("‸a: a", "in", "cannot be the name"),
        ("‸a: 2 - a", "__sub", "cannot be the name"),
        ("{ a }: ‸a", "n", "callers pass"),
        ("rec { a = 1; b = ‸a; }", "n", "is an attribute"),
        ("s: s.‸a", "n", "is an attribute"),
        ("s: with s; ‸a", "n", "nothing in this file binds"),
        ("f: let inherit (f a) a; in ‸a", "n", "needs `a` itself"),
        ("‸a: [ a (a + ) ]", "n", "syntax error"),
    ] {
        let answer = rename(&mut editor, code, name);
        assert!(answer.starts_with("cannot rename") && answer.contains(reason), "{code}: {answer}");
    }
}
