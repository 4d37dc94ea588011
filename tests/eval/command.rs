//! What the command prints, what it takes, and how it ends.

use crate::sandbox::{Sandbox, track};

#[track_caller]
fn assert_prints(sandbox: &Sandbox, args: &[&str], expected: &str) {
    let output = sandbox.run(&[&["eval"], args].concat());
    assert_eq!((output.status, output.stdout.trim_end()), (0, expected), "{}", output.stderr);
}

#[track_caller]
fn assert_ends(sandbox: &Sandbox, args: &[&str], status: i32, words: &[&str]) {
    let output = sandbox.run(&[&["eval"], args].concat());
    assert!(
        output.status == status && output.stdout.is_empty() && words.iter().all(|word| output.stderr.contains(word)),
        "{output:?}"
    );
}

const BUILT: &str = r#"import (derivation { name = "tool"; system = "s"; builder = "b"; })"#;

#[test]
fn a_path_selects_through_functions_and_lists() {
    let sandbox = Sandbox::with(&[("lib/default.nix", r#"{ n ? 1 }: { "a.b" = [ { c = n; d = ./.; } ]; }"#)]);
    assert_prints(&sandbox, &["lib", "-A", r#""a.b".0.c"#], "1");
    assert_prints(&sandbox, &["--json", "-E", r#"{ b = [ 1.0 ]; a = "é"; }"#], r#"{"a":"é","b":[1.0]}"#);
    assert_ends(&sandbox, &["lib", "-A", "absent"], 1, &["`absent`"]);
    sandbox.assert_refused(&["eval", "nowhere.nix"], "nowhere.nix");
}

#[test]
fn a_failure_is_shown_at_the_innermost_place_in_the_users_code() {
    let sandbox = Sandbox::with(&[
        ("project/default.nix", "let tools = import <tools>; in\n[\n  (tools.first [ ])\n]"),
        (
            "tools/default.nix",
            r#"{ first = list: if list == [ ] then throw "nothing is first" else builtins.head list; }"#,
        ),
        ("project/nixty.toml", ""),
    ]);
    assert_ends(&sandbox, &["project", "--input", "tools=tools"], 1, &["nothing is first", "default.nix:3:4"]);
}

#[test]
fn what_needs_a_build_is_unknown_and_spreads_only_as_far_as_it_must() {
    let sandbox = Sandbox::with(&[]);
    assert_ends(&sandbox, &["-E", BUILT], 2, &["not-checked", "`tool`"]);
    assert_prints(&sandbox, &["-E", &format!("({BUILT} // {{ a = 1; }}).a")], "1");
    assert_prints(&sandbox, &["-E", &format!("builtins.isString \"${{{BUILT}}}\"")], "true");
    assert_prints(&sandbox, &["-E", &format!("builtins.elem 1 ([ 1 ] ++ {BUILT})")], "true");
    for guess in [
        format!("({{ a = null; }} // {BUILT}).a"),
        format!("assert {BUILT}; 1"),
        format!("(builtins.tryEval ([ ] ++ {BUILT})).success"),
    ] {
        assert_ends(&sandbox, &["-E", &guess], 2, &["`tool`"]);
    }
}

#[test]
fn a_download_with_a_hash_has_a_known_path() {
    let sandbox = Sandbox::with(&[]);
    let fetched = r#"fetchTarball { url = "https://example.invalid/a.tar.gz"; sha256 = "0sf8gv1r89ahw358swal14pjk5b7xvx0p34bnqdv0h0ji53wgyss"; }"#;
    assert_prints(&sandbox, &["-E", fetched], r#""/nix/store/z2kjkccr1gmsf8700v48sh6inr5w2zj5-source""#);
    assert_ends(&sandbox, &["-E", &format!("import ({fetched})")], 2, &["example.invalid", "--fetch"]);
}

#[test]
fn warnings_and_traces_go_to_standard_error() {
    let output = Sandbox::with(&[]).run(&["eval", "-E", r#"builtins.warn "old" (builtins.trace "here" 1)"#]);
    assert_eq!((&*output.stdout, &*output.stderr), ("1\n", "evaluation warning: old\ntrace: here\n"));
}

#[test]
fn a_flake_is_pure_and_has_only_tracked_files() {
    let outputs = r#"{
        names = builtins.attrNames (builtins.readDir ./.);
        inStore = toString ./. == self.outPath && dirOf self.outPath == builtins.storeDir;
        home = builtins.getEnv "HOME";
        system = builtins.currentSystem;
        new = import ./new.nix;
        outside = builtins.readFile /etc/passwd;
        tool = tools.name;
    }"#;
    let flake = format!("{{ inputs.tools.url = \"github:example/tools\"; outputs = {{ self, tools }}: {outputs}; }}");
    let sandbox = Sandbox::with(&[
        ("flake.nix", &flake),
        ("new.nix", "1"),
        ("tools/flake.nix", r#"{ outputs = _: { name = "t"; }; }"#),
    ]);
    track(&sandbox, &["flake.nix"]);
    assert_prints(&sandbox, &[".#names"], r#"[ "flake.nix" ]"#);
    assert_prints(&sandbox, &[".#inStore"], "true");
    assert_prints(&sandbox, &[".#home"], r#""""#);
    assert_ends(&sandbox, &[".#system"], 1, &["impure-flake"]);
    assert_ends(&sandbox, &[".#outside"], 1, &["impure-flake"]);
    assert_ends(&sandbox, &[".#new"], 1, &["untracked-file"]);
    assert_ends(&sandbox, &[".#tool"], 2, &["`tools`"]);
    let supplied = Sandbox::with(&[("flake.nix", r#"{ outputs = _: { name = "t"; }; }"#)]);
    assert_prints(&sandbox, &[".#tool", "--input", &format!("tools={}", supplied.path("").display())], r#""t""#);
}

#[test]
fn what_never_ends_gets_a_clear_message() {
    let sandbox = Sandbox::with(&[]);
    assert_ends(&sandbox, &["-E", "let f = n: f (n + 1); in f 0"], 1, &["10,000"]);
    assert_ends(&sandbox, &["-E", "let f = n: { inner = f n; }; in f 0"], 1, &["10,000"]);
    assert_ends(&sandbox, &["-E", r#"let f = s: builtins.seq s (f (s + s)); in f "a""#], 2, &["128 MB"]);
    assert_ends(&sandbox, &["-E", "builtins.genList (n: n) 100000000"], 2, &["128 MB"]);
    let chain = "(builtins.foldl' (last: _: { n = last.n + 1; }) { n = 0; } (builtins.genList (n: n) 50000)).n";
    assert_prints(&sandbox, &["-E", chain], "50000");
}
