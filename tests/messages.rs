//! Pins the wording of findings: the message, the help, and the code that each label points at.

use std::path::PathBuf;

use nixty::project::{Options, Plan, Session};

/// Each finding of `code`, as lines of text. The project also has an empty `data/notes.txt`.
fn wording(code: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("data")).unwrap();
    for (name, text) in [("nixty.toml", ""), ("data/notes.txt", ""), ("a.nix", code)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let session = Session::new(Options { cwd: folder.path().to_owned(), jobs: 1, ..Options::default() }).unwrap();
    let plan = Plan::new(&session, &[PathBuf::from("a.nix")]).unwrap();
    let (path, project) = &plan.files[0];
    let file = session.store.lend(path);
    let findings = project.check(&file).findings.into_iter().map(|finding| {
        let mut lines = vec![format!("line {}: {}", file.source.position(finding.span.start).line, finding.message)];
        lines.extend(finding.labels.iter().map(|it| format!("`{}`: {}", it.source.slice(it.span), it.message)));
        lines.extend(finding.help.map(|help| format!("help: {help}")));
        lines.join("\n")
    });
    findings.collect()
}

/// `code` has one finding, which says all of `parts`.
#[track_caller]
fn assert_says(code: &str, parts: &[&str]) {
    let findings = wording(code);
    assert!(matches!(&findings[..], [only] if parts.iter().all(|it| only.contains(it))), "{code}\n{findings:#?}");
}

#[test]
fn an_overlay_builds_on_the_previous_layer() {
    assert_says("final: prev: { htop = final.htop.overrideAttrs { }; }", &["help: use `prev.htop`"]);
    assert_says("self: super: { jq = self.jq.override { }; }", &["help: use `super.jq`"]);
    assert_says("port: rec { port = port; }", &["write `inherit port;`"]);
    assert_says("{ port ? port }: port", &["drop the default"]);
}

#[test]
fn the_right_optional_is_named() {
    assert_says(r#"{ lib, c }: "a" + lib.optionals c ''b''"#, &["use `lib.optionalString`", "in place of `optionals`"]);
    assert_says(r#"{ lib, c }: [ 1 ] ++ lib.optionalString c "b""#, &["use `lib.optionals`"]);
    assert_says("{ lib, c }: { } // lib.optionals c { a = 1; }", &["use `lib.optionalAttrs`"]);
}

#[test]
fn a_property_is_no_value() {
    let parts = ["is a `mkIf`, but `++` needs a list", "`mkIf` cannot be concatenated; use `lib.optionals`"];
    assert_says("{ lib, c }: [ 1 ] ++ lib.mkIf c [ 2 ]", &parts);
    assert_says(r#"{ lib, c }: "a${lib.mkIf c "b"}""#, &["use `lib.optionalString`"]);
    assert_says("{ lib }: [ 1 ] ++ lib.mkForce [ 2 ]", &["is a priority", "around the whole definition"]);
}

#[test]
fn a_shell_variable_is_escaped() {
    assert_says("''\n  cd ${HOME}\n''", &["undefined variable `HOME`", "write `''${HOME}`"]);
    assert_says("with { a = 1; }; ''rm ${file}''", &["write `''${file}`"]);
    assert_says(r#""cd ${HOME}""#, &["write `\\${HOME}`"]);
    assert_eq!(wording(r#""${name}""#), ["line 1: undefined variable `name`"]);
}

#[test]
fn a_wrong_field_is_named() {
    assert_says(r#"{ lib }: lib.mkOption { type = "str"; }"#, &["the `type` of `mkOption` needs an option type"]);
    assert_says("{ lib }: lib.mkOption { readOnly = 1; }", &["needs a Boolean for `readOnly`"]);
    assert_says("builtins.listToAttrs [ { name = 1; value = 2; } ]", &["needs a string for `name`"]);
    assert_says("{ lib }: lib.mapAttrs' (n: v: { name = v; value = n; }) { a = 1; }", &["needs a string for `name`"]);
}

#[test]
fn packages_and_option_types_are_called_so() {
    assert_says("{ lib }: lib.types.nullOr 5", &["needs an option type"]);
    let module = "{ lib, config, pkgs, ... }: { options.tool = lib.mkPackageOption pkgs \"jq\" { };
        options.all = lib.mkOption { type = lib.types.listOf lib.types.package; }; config.all = config.tool; }";
    assert_says(module, &["`config.tool` is a package, but option `all` needs a list", "`[ config.tool ]`"]);
}

#[test]
fn a_missing_file_is_given_with_its_folder() {
    let parts =
        ["`./data/note.txt` does not exist", "`./data/note.txt`: the path comes from here", "`./data/notes.txt`"];
    assert_says("let notes = ./data/note.txt; in builtins.readFile notes", &parts);
}

#[test]
fn a_missing_folder_is_one_finding() {
    let code =
        "let parts = ./parts; in [ (import (parts + \"/a.nix\")) (import ./parts/b.nix) (import ./parts/c/d.nix) ]";
    assert_says(code, &["there is no folder `./parts`", "`./parts/b.nix`: and here", "`./parts/c/d.nix`: and here"]);
}

#[test]
fn a_hidden_binding_is_one_finding() {
    let code = "let site = { host = \"a\"; port = 1; }; in rec { site = { }; a = site.host; b = site.port; }";
    assert_says(code, &["`site` is a field of the `rec` set, which hides a `let` binding", "`port`: and here"]);
    assert_says("tools: let tools = [ ]; in [ tools.a tools.b ]", &["a `let` binding, which hides an argument"]);
}

#[test]
fn a_lost_token_is_reported_on_the_line_where_it_belongs() {
    assert_says("x: {\n  inherit (x) a\n\n  b = 1;\n}", &["line 2: missing `;` after this `inherit`"]);
    assert_says("x: {\n  a = with x.y [\n    z\n  ];\n  b = 1;\n}", &["line 2: missing `;` after this `with`"]);
    assert_says("{\n  a =\n    # note\n    b.c = 1;\n  };\n}", &["line 2: missing `{` after this"]);
    assert_says("f: {\n  a = f true\n    b = 1;\n  };\n}", &["line 2: missing `{` after this"]);
    assert_says("a, b }: a", &["line 1: missing `{` before this"]);
    assert_says("{\n  a =\n    1\n    2\n  ];\n}", &["line 2: missing `[` after this"]);
    assert_says(
        "{\n  a = {\n    b = 1;\n  c = 2;\n  d = 3;\n}",
        &["line 3: missing `}` after this", "`{`: opened here"],
    );
}

#[test]
fn one_cause_gives_one_finding() {
    assert_says("let wrap = { }; in [ (wrap 1) (wrap 2) ]", &["called like a function", "`wrap`: and here"]);
    assert_says("with { a = 1; }; [ missing missing ]", &["undefined variable `missing`", "and here"]);
    assert_says("{ lib }: with lib.types; attrsOf submodule { }", &["is an option type, but it is called"]);
}

#[test]
fn what_a_test_leaves_is_said_in_words() {
    assert_says("x: if builtins.isAttrs x then 1 else x.a", &["`x` is not a set, as a test has shown"]);
}

#[test]
fn a_function_is_not_taken_for_its_argument() {
    assert_says("#: Int -> Int\n{ a }: a", &["the argument of `{ a }: a` is an integer"]);
    assert_says("#: { a :: Int } -> Int\nbuiltins.length", &["the argument of `builtins.length` is a set"]);
    assert_says("let third = builtins.elemAt 1; in third 2", &["an argument in `third 2` is an integer"]);
    assert_says("#: a\nx: x", &["needs `a`"]);
}

#[test]
fn a_function_that_fails_in_many_calls_is_reported_once() {
    let code = "let\n  f = x: x.a;\nin [ (f 1) (f 2) (f 3) (f 4) (f 5) ]";
    assert_says(code, &["line 2: in 5 calls, `x` is an integer", "the first of those calls"]);
    assert_eq!(wording("let f = p: builtins.readFile p; in [ (f ./1) (f ./2) (f ./3) (f ./4) (f ./5) ]").len(), 5);
}

#[test]
fn in_a_long_value_the_faulty_part_is_pointed_at() {
    let code = "{ xs }:\nbuiltins.concatStringsSep \"\" (map (x:\n  [ x ]\n) [ xs ])";
    assert_says(code, &["line 3: `[ x ]` is a list"]);
}
