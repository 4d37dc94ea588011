//! Expressions with their values. The table is also held against Nix.

use crate::{answer, nix, nixty, with_data};

const PRELUDE: &str =
    r#"with builtins; let drv = more: derivation ({ name = "a"; system = "s"; builder = "b"; } // more); in "#;

#[rustfmt::skip]
const VALUES: &[(&str, &str)] = &[
    ("[ (7 / 2) (1 == 1.0) (0.1 + 0.2) 1.0e20 (4000000000 * 2) (-1 < 0.5) ]", "[ 3 true 0.3 1e+20 8000000000 true ]"),
    (r#"toString [ 1 true null "a" [ ] [ 2 ] 0.5 ]"#, r#""1 1  a 2 0.500000""#),
    ("''\n  a\n   ''${b}\n\n  ${\"c\"} ''\\n\n  ''", r#""a\n \${b}\n\nc \n\n""#),
    (r#""${{ __toString = self: self.a; a = "x"; outPath = "y"; }}""#, r#""x""#),
    (r#"[ (baseNameOf "a/b/") (dirOf "a") (dirOf /a) (/a/${"b/.."}/c) (/a + "b") ]"#, r#"[ "b" "." / /a/c /ab ]"#),
    (r#"[ (substring 1 9 "abc") (stringLength "é") (stringLength (substring 0 1 "é")) ]"#, r#"[ "bc" 2 1 ]"#),
    (r#"replaceStrings [ "a" "" ] [ "b" "-" ] "ac""#, r#""b-c-""#),
    (r#"[ (match "(a+)(b)?" "aa") (match "a" "ab") (match "(.*?)-.*" "a-b-c") ]"#, r#"[ [ "aa" null ] null [ "a-b" ] ]"#),
    (r#"[ (split "a|ab" "xabx") (split " *" "a b") ]"#, r#"[ [ "x" [ ] "x" ] [ "" [ ] "a" [ ] "" [ ] "b" [ ] "" ] ]"#),
    (r#"[ (match "[]\\[:digit:]-]+" "]\\1-") (match "(a|b){2,3}c*" "abac") ]"#, r#"[ [ ] [ "a" ] ]"#),
    (r#"map (compareVersions "1.0") [ "1.0pre1" "1.0a" "1.0.1" "1.00" "0.99" ]"#, "[ 1 -1 -1 0 1 ]"),
    (r#"[ (splitVersion "1.2b-3") (parseDrvName "a-b-1.0-c") ]"#, r#"[ [ "1" "2" "b" "3" ] { name = "a-b"; version = "1.0-c"; } ]"#),
    ("sort (a: b: a / 10 < b / 10) [ 31 12 30 5 11 22 21 1 39 10 ]", "[ 5 1 12 11 10 22 21 31 30 39 ]"),
    ("[ (partition (n: n > 1) [ 1 2 ]) (groupBy typeOf [ 1 null 2 ]) ]", "[ { right = [ 2 ]; wrong = [ 1 ]; } { int = [ 1 2 ]; null = [ null ]; } ]"),
    ("genericClosure { startSet = [ { key = 1; } ]; operator = _: [ { key = 2; } { key = 1.0; } ]; }", "[ { key = 1; } { key = 2; } ]"),
    (r#"listToAttrs [ { name = "a"; value = 1; } { name = "a"; value = 2; } ]"#, "{ a = 1; }"),
    (r#"attrNames ({ b = 1; ${null} = 2; } // { a = throw "lazy"; })"#, r#"[ "a" "b" ]"#),
    ("let big = listToAttrs (genList (n: { name = toString n; value = n; }) 40); all = foldl' (set: n: set // { ${toString (n * 5)} = -1; }) big (genList (n: n) 12); in [ (length (attrNames all)) all.\"5\" all.\"6\" (all == all // { }) ]", "[ 44 -1 6 true ]"),
    ("zipAttrsWith (_: length) [ { a = 1; } { a = 2; b = 3; } ]", "{ a = 2; b = 1; }"),
    ("({ a ? b + 1, b ? c, c }@all: [ a (all ? a) ]) { c = 1; }", "[ 2 false ]"),
    ("let f = x: x; in [ (f == f) ([ f ] == [ f ]) (elem f [ f ]) ]", "[ false true true ]"),
    ("{ __functor = self: n: self.a + n; a = 1; } 2", "3"),
    ("let a = 1; in with { a = 2; b = 3; }; with { b = 4; }; a + b", "5"),
    (r#"[ (tryEval (throw "no")).success (tryEval (assert false; 1)).success (1 ? a) (builtins ? exec) ]"#, "[ false false false false ]"),
    (r#"removeAttrs (unsafeGetAttrPos "b" { a = 1; b = 2; }) [ "file" "column" ]"#, "{ line = 1; }"),
    (r#"toJSON { b = [ 1 0.5 null ]; a = "\n\""; c.outPath = "d"; }"#, r#""{\"a\":\"\\n\\\"\",\"b\":[1,0.5,null],\"c\":\"d\"}""#),
    ("[ (fromJSON (readFile ./data/a.json)) (fromTOML (readFile ./data/b.toml)) ]", "[ { list = [ 1 2.5 ]; } { list = [ 1 2.5 ]; } ]"),
    (r#"toXML [ "<" ]"#, r#""<?xml version='1.0' encoding='utf-8'?>\n<expr>\n  <list>\n    <string value=\"&lt;\" />\n  </list>\n</expr>\n""#),
    (r#"[ (readDir ./data) (pathExists ./data/c) (import ./data/sub == ./data/sub) ]"#, r#"[ { "a.json" = "regular"; "b.toml" = "regular"; sub = "directory"; } false true ]"#),
    (r#"hashString "md5" "a""#, r#""0cc175b9c0f1b6a831c399e269772661""#),
    (r#""${./data}""#, r#""/nix/store/qbs6xhidsm2sjhb8aq0hz9gnjpalv6cs-data""#),
    (r#"path { path = ./data; name = "n"; filter = _: kind: kind == "regular"; }"#, r#""/nix/store/hkcmnjfhdr8j5rxbjp7xndsszp2nn11h-n""#),
    (r#"toFile "t" "${./data/a.json}""#, r#""/nix/store/vk7mhjjkay655c9h5d9dhwfviblsba93-t""#),
    (r#"with drv { outputs = [ "out" "dev" ]; args = [ ./data 1 ]; }; [ drvPath dev.outPath ]"#, r#"[ "/nix/store/igcfy609jnp72hnnp4gvra3panlddfrq-a.drv" "/nix/store/g0cgfrdmpz057r6bk7vhn6pyw6yvc32z-a-dev" ]"#),
    (r#"(drv { input = drv { outputHash = hashString "sha256" ""; outputHashAlgo = "sha256"; }; }).outPath"#, r#""/nix/store/03k783jc70nmjz3rsm9npdsi69kc9s85-a""#),
    (r#"(drv { __structuredAttrs = true; __ignoreNulls = true; gone = null; nested.a = [ (drv { }) ]; }).drvPath"#, r#""/nix/store/shqkvhajrsvra9qqmap3w65zbpclh93z-a.drv""#),
    (r#"attrValues (getContext "${drv { }}${(drv { }).drvPath}")"#, r#"[ { allOutputs = true; outputs = [ "out" ]; } ]"#),
    (r#"(import <nix/fetchurl.nix> { url = "https://example.org/a"; sha256 = hashString "sha256" ""; }).drvPath"#, r#""/nix/store/c2iwgfrcmz5x8frddsgzbj30jk4yfjif-a.drv""#),
];

const FAILURES: &[&str] = &[
    "1 / 0",
    "head [ ]",
    "let a = a; in a",
    r#"{ a = 1; ${"a" + ""} = 2; }"#,
    "({ a }: a) { a = 1; b = 2; }",
    r#"(tryEval (abort "no")).success"#,
    r#"match "\\d" "1""#,
    r#"match "*a" "a""#,
    r#"fromJSON "[1,]""#,
    r#"fromTOML "a = 2020-01-01""#,
    r#"./data + "${./data}""#,
    r#"{ ${"${./data}"} = 1; }"#,
    r#"toFile "t" "${drv { }}""#,
    r#"(drv { name = "a b"; }).drvPath"#,
    r#"(drv { outputHash = "sha256-short"; }).drvPath"#,
    "(drv { set = { }; }).drvPath",
    r#""${./absent}""#,
];

fn assert_table(run: impl Fn(&str) -> crate::Answer) {
    let all = VALUES.iter().map(|&(code, value)| (code, Some(value))).chain(FAILURES.iter().map(|&code| (code, None)));
    let answers = all.map(|(code, expected)| (code, expected, run(&format!("{PRELUDE}{code}"))));
    let wrong: Vec<_> = answers.filter(|(_, expected, found)| *expected != found.as_deref()).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn each_expression_has_its_value() {
    let sandbox = with_data();
    assert_table(|code| answer(&mut nixty(&sandbox, &["-E", code])));
}

#[test]
#[ignore = "needs Nix"]
fn nix_agrees_with_the_table() {
    let sandbox = with_data();
    assert_table(|code| answer(&mut nix(&sandbox, &["-E", code])));
}
