//! `--write-baseline` and `--baseline`.

use crate::sandbox::{CLEAN, FAULTY, NONE, Output, Sandbox};

const NAME: &str = "nixty-baseline.json";

fn recorded(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(files);
    sandbox.write("nixty.toml", "");
    assert_eq!(sandbox.run(&["check", "--write-baseline"]).status, 0);
    sandbox
}

#[test]
fn only_new_findings_are_reported_after_lines_have_moved() {
    let sandbox = recorded(&[("a.nix", "{\n  a = 0;\n  a = 1;\n}")]);
    assert!(sandbox.run(&["check"]).stderr.ends_with("no new findings, 1 in the baseline\n"));
    let lines = ["{", "b = 0;", "b = 1;", "x = {", "    a = 0;", "    a  =\t1;", "};", "a = 0;", "a = 1;", "}"];
    sandbox.write("a.nix", lines.join("\r\n"));
    assert_eq!(sandbox.findings(&[]), ["a.nix:3 error duplicate-attribute", "a.nix:9 error duplicate-attribute"]);
    assert_eq!(sandbox.findings(&["--no-baseline"]).len(), 3);
}

#[test]
fn the_file_is_sorted_and_versioned() {
    let sandbox = recorded(&[("b.nix", FAULTY), ("a/flake.nix", "{ outputs = _: [ x y ]; }")]);
    let expected = r#"{"version":2,"files":{"a/flake.nix":{"undefined-variable":{"{outputs=_:[xy];}":{"error-now":2}}},
                       "b.nix":{"undefined-variable":{"{a=nope;}":{"error":1}}}}}"#;
    assert_eq!(
        String::from_iter(sandbox.read(NAME).split_whitespace()),
        String::from_iter(expected.split_whitespace())
    );
}

#[test]
fn writing_for_some_files_keeps_the_entries_of_those_that_still_exist() {
    let sandbox = recorded(&[("kept.nix", FAULTY), ("mended.nix", FAULTY), ("deleted.nix", FAULTY)]);
    sandbox.write("mended.nix", CLEAN);
    sandbox.write("new.nix", FAULTY);
    std::fs::remove_file(sandbox.path("deleted.nix")).unwrap();
    sandbox.run(&["check", "--write-baseline", "mended.nix", "new.nix"]);
    assert_eq!(sandbox.files(&[]), NONE);
    assert!(!sandbox.read(NAME).contains("mended") && !sandbox.read(NAME).contains("deleted"));
}

#[test]
fn it_is_found_from_any_working_directory() {
    let sandbox = recorded(&[("sub/a.nix", FAULTY)]);
    assert_eq!(Output::of(sandbox.command(&["check"]).current_dir(sandbox.path("sub")), "").status, 0);
}

#[test]
fn a_baseline_elsewhere_must_be_named_and_must_exist() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY), ("ci/other", "")]);
    sandbox.assert_refused(&["check", "--baseline", "ci/known.json"], "known.json: cannot read it");
    sandbox.run(&["check", "--baseline", "ci/known.json", "--write-baseline"]);
    assert_eq!(sandbox.files(&["--baseline", "ci/known.json"]), NONE);
    assert_eq!(sandbox.files(&[]), ["a.nix"]);
    assert_eq!(sandbox.path("ci").read_dir().unwrap().count(), 2, "a draft was left behind");
}

#[test]
fn it_is_read_as_windows_saves_it() {
    let sandbox = recorded(&[("a.nix", FAULTY)]);
    sandbox.write(NAME, format!("\u{feff}{}", sandbox.read(NAME).replace('\n', "\r\n")));
    assert_eq!(sandbox.files(&[]), NONE);
}

#[test]
fn a_damaged_or_newer_one_is_refused_and_not_overwritten() {
    for (content, cause) in [("<<<<<<< HEAD", "not a baseline"), (r#"{ "version": 3, "x": 1 }"#, "version 3")] {
        let sandbox = Sandbox::with(&[("a.nix", FAULTY), (NAME, content)]);
        sandbox.assert_refused(&["check"], cause);
        sandbox.assert_refused(&["check", "--write-baseline"], cause);
        assert_eq!(sandbox.read(NAME), content);
    }
}

#[test]
fn a_finding_that_has_grown_graver_is_new() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY)]);
    let as_warning = ["--warn", "undefined-variable"];
    sandbox.run(&[&["check", "--write-baseline"], &as_warning[..]].concat());
    assert_eq!(sandbox.files(&as_warning), NONE);
    assert_eq!(sandbox.findings(&[]), ["a.nix:1 error undefined-variable"]);
    sandbox.run(&["check", "--write-baseline"]);
    assert_eq!([sandbox.files(&[]), sandbox.files(&as_warning)], [NONE; 2]);
}

#[test]
fn version_1_hides_every_severity_also_once_it_is_written_again() {
    let old = r#"{ "version": 1, "files": { "a.nix": { "undefined-variable": { "{ a = nope; }": 1 } } } }"#;
    let sandbox = Sandbox::with(&[("a.nix", FAULTY), ("b.nix", FAULTY), (NAME, old)]);
    assert_eq!(sandbox.files(&[]), ["b.nix"]);
    sandbox.run(&["check", "--write-baseline", "b.nix"]);
    assert!(sandbox.files(&[]).is_empty() && sandbox.read(NAME).contains(r#""any": 1"#));
}

#[test]
fn what_could_not_be_checked_keeps_its_entries() {
    let flake = "{ inputs.tools.url = \"github:a/b\"; outputs = { tools, ... }: {\na = tools.lib.frist;\n}; }";
    let sandbox = Sandbox::with(&[("flake.nix", flake), ("a.nix", "[\nnope\n]"), ("b.nix", FAULTY)]);
    let tools = Sandbox::with(&[("flake.nix", "{ outputs = _: { lib.first = 1; }; }")]);
    let input = format!("--input=tools={}", tools.path("").display());
    let nixpkgs = concat!("--nixpkgs=", env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs");
    let write = |flags: &[&str]| sandbox.run(&[&["check", "--write-baseline", nixpkgs], flags].concat()).stderr;
    assert!(write(&[&input]).contains("3 findings recorded"));
    let whole = sandbox.read(NAME);
    assert!(write(&[]).contains("and 1 kept"));
    assert!(write(&[&input, "--ignore", "undefined-variable"]).contains("and 2 kept"));
    assert_eq!(sandbox.read(NAME), whole);
    sandbox.write("a.nix", "[\nnope\n");
    sandbox.write("b.nix", "\0GITCRYPT\0");
    assert!(write(&[&input]).contains("and 2 kept"));

    sandbox.write("a.nix", "let nope = 1; in [\nnope\n]");
    sandbox.write("b.nix", CLEAN);
    tools.write("flake.nix", "{ outputs = _: { lib.frist = 1; }; }");
    write(&[&input]);
    assert!(!sandbox.read(NAME).contains(".nix"));
}
