//! Constants that following a project must work out, and input that must not keep it from ending.
//!
//! A constant shows in a finding only when it is known: each is compared in an assertion of a configuration.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nixty::diagnostic::Rule;
use nixty::project::{Options, Plan, Session};

/// Each is true. `builtins` is in scope, and the folder `data` holds `a.json` and `b.toml`.
const TRUTHS: [&str; 30] = [
    "7 / 2 == 3 && 1 == 1.0 && -1 < 0.5",
    r#""a${toString 1}b" == "a1b""#,
    r#"toString [ 1 true null "a" [ 2 ] ] == "1 1  a 2""#,
    "''\n  a\n   ''${b}\n'' == \"a\\n \\${b}\\n\"",
    r#""${{ __toString = self: self.a; a = "x"; outPath = "y"; }}" == "x""#,
    r#"baseNameOf (./data + "/a.json") == "a.json" && dirOf ./data/${"a"}.json == ./data"#,
    r#"substring 1 9 "abc" == "bc" && stringLength "é" == 2"#,
    r#"replaceStrings [ "a" "" ] [ "b" "-" ] "ac" == "b-c-""#,
    r#"match "(a+)(b)?" "aa" == [ "aa" null ] && match "a" "ab" == null"#,
    r#"split "(,)" "a,b" == [ "a" [ "," ] "b" ]"#,
    r#"compareVersions "1.10" "1.9" == 1 && compareVersions "1.0pre1" "1.0" == -1"#,
    r#"concatStringsSep "," (map toString (genList (n: n * n) 3)) == "0,1,4""#,
    "sort lessThan [ 3 1 2 ] == [ 1 2 3 ] && [ 1 2 ] < [ 1 3 ]",
    "concatMap (n: [ n n ]) (filter (n: n > 1) [ 1 2 ]) == [ 2 2 ]",
    "foldl' sub 10 [ 1 2 ] == 7",
    "partition (n: n > 1) [ 1 2 ] == { right = [ 2 ]; wrong = [ 1 ]; }",
    "groupBy typeOf [ 1 null 2 ] == { int = [ 1 2 ]; null = [ null ]; }",
    "genericClosure { startSet = [ { key = 1; } ]; operator = _: [ { key = 2; } ]; } == [ { key = 1; } { key = 2; } ]",
    r#"listToAttrs [ { name = "a"; value = 1; } { name = "a"; value = 2; } ] == { a = 1; }"#,
    r#"attrNames ({ b = 1; ${null} = 2; } // { a = throw "lazy"; }) == [ "a" "b" ]"#,
    "zipAttrsWith (_: length) [ { a = 1; } { a = 2; b = 3; } ] == { a = 2; b = 1; }",
    "intersectAttrs { a = 0; } { a = 1; b = 2; } == { a = 1; }",
    "functionArgs ({ a, b ? 1 }: a) == { a = false; b = true; }",
    "({ a ? b + 1, b }@all: [ a (all ? a) ]) { b = 1; } == [ 2 false ]",
    "{ __functor = self: n: self.a + n; a = 1; } 2 == 3",
    "(let a = 1; in with { a = 2; b = 3; }; with { b = 4; }; a + b) == 5",
    r#"!(tryEval (throw "no")).success && !(1 ? a) && (1).a or true"#,
    r#"readDir ./data == { "a.json" = "regular"; "b.toml" = "regular"; } && !pathExists ./data/c"#,
    "(fromJSON (readFile ./data/a.json)).list == (fromTOML (readFile ./data/b.toml)).list",
    "isString (toJSON { }) && isString currentSystem",
];

fn project(modules: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    fs::create_dir(root.join("data")).unwrap();
    fs::write(root.join("data/a.json"), r#"{ "list": [1, 2], "token": "hunter2" }"#).unwrap();
    fs::write(root.join("data/b.toml"), "list = [1, 2]").unwrap();
    let declared = "{ options.assertions = lib.mkOption { type = lib.types.listOf lib.types.raw; default = [ ]; }; }";
    let call = format!("(lib.evalModules {{ modules = [ {declared}\n{modules} ]; }}).config");
    fs::write(root.join("default.nix"), format!("let lib = import <nixpkgs/lib>; in with builtins; {call}")).unwrap();
    folder
}

fn findings(root: &Path) -> Vec<(Rule, String)> {
    let nixpkgs = Some(Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/followed/nixpkgs"));
    let session = Session::new(Options { cwd: root.to_owned(), nixpkgs, ..Options::default() }).unwrap();
    let run = Plan::new(&session, &[PathBuf::from(".")]).unwrap().run(|| {});
    assert_eq!(run.crashes, []);
    run.findings().map(|(_, it)| (it.rule, format!("{} {}", it.message, it.help.as_deref().unwrap_or("")))).collect()
}

fn denying(truth: &str, message: &str) -> String {
    format!("{{ assertions = [ {{ assertion = !({truth}); message = {message}; }} ]; }}\n")
}

#[test]
fn constants_are_worked_out() {
    let modules: String = TRUTHS.iter().enumerate().map(|(at, truth)| denying(truth, &format!("\"<{at}>\""))).collect();
    let found = findings(project(&modules).path());
    let is_denied =
        |at| found.iter().any(|(rule, text)| *rule == Rule::FailedAssertion && text.contains(&format!("<{at}>")));
    let unknown: Vec<_> = (0..TRUTHS.len()).filter(|&at| !is_denied(at)).map(|at| TRUTHS[at]).collect();
    assert!(unknown.is_empty(), "{unknown:#?}");
}

#[test]
#[ignore = "needs Nix"]
fn nix_agrees_with_the_constants() {
    let folder = project("");
    for truth in TRUTHS {
        let mut nix = Command::new("nix-instantiate");
        nix.args(["--eval", "--readonly-mode", "--store", "dummy://", "-E", &format!("with builtins; {truth}")]);
        let output = nix.current_dir(folder.path()).output().unwrap();
        assert_eq!(output.stdout, b"true\n", "{truth}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn the_text_of_a_data_file_is_never_shown() {
    let token = "(fromJSON (readFile ./data/a.json)).token";
    let found = findings(project(&format!("{} {{ ${{{token}}} = 1; }}", denying("true", token))).path());
    assert!(found.iter().any(|(rule, _)| *rule == Rule::UnknownOption), "{found:?}");
    assert!(found.iter().all(|(_, text)| !text.contains("hunter2")), "{found:?}");
}

#[test]
fn nothing_is_read_outside_the_project() {
    let outside = tempfile::tempdir().unwrap();
    fs::write(outside.path().join("word"), "yes").unwrap();
    let truth = format!("readFile {}/word == \"yes\"", outside.path().display());
    assert_eq!(findings(project(&denying(&truth, "\"read\"")).path()), []);
}

#[cfg(unix)]
#[test]
fn a_walk_through_a_circle_of_links_ends() {
    let walk = r#"(let walk = dir: concatMap (name: walk (dir + "/${name}")) (attrNames (readDir dir)); in { imports = walk ./loop; })"#;
    let folder = project(walk);
    fs::create_dir(folder.path().join("loop")).unwrap();
    std::os::unix::fs::symlink(".", folder.path().join("loop/again")).unwrap();
    assert!(matches!(findings(folder.path())[..], [(Rule::EvaluationError, _)]));
}
