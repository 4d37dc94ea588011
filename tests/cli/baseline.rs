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
    let expected = r#"{"version":1,"files":{"a/flake.nix":{"undefined-variable":{"{outputs=_:[xy];}":2}},
                       "b.nix":{"undefined-variable":{"{a=nope;}":1}}}}"#;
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
    for (content, cause) in [("<<<<<<< HEAD", "not a baseline"), (r#"{ "version": 2, "x": 1 }"#, "version 2")] {
        let sandbox = Sandbox::with(&[("a.nix", FAULTY), (NAME, content)]);
        sandbox.assert_refused(&["check"], cause);
        sandbox.assert_refused(&["check", "--write-baseline"], cause);
        assert_eq!(sandbox.read(NAME), content);
    }
}
