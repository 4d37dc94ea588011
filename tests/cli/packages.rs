//! Evaluating what no entry point leads to: a project's loose package files, and a contribution to nixpkgs.

use crate::sandbox::{NONE, Sandbox};
use crate::since::{commit, git};

const DIAL: &str = "pkgs/by-name/di/dial/package.nix";
const REFUSED: &str = "{ buildTool }:\nbuildTool { pname = \"dial\"; format = \"rar\"; }\n";
/// A set has no string form. Only running the builder shows that it needs one.
const NO_STRING: &str = "needs = [ { } ];";

fn dial(attributes: &str) -> String {
    format!("{{ buildTool, system, tone }}:\nbuildTool {{ pname = \"dial\"; {attributes} }}\n")
}

fn checkout(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(&[]);
    sandbox.copy("runnable-nixpkgs", ".");
    files.iter().for_each(|(name, content)| sandbox.write(name, content));
    sandbox
}

fn project_findings(files: &[(&str, &str)]) -> Vec<String> {
    let sandbox = Sandbox::with(files);
    sandbox.copy("runnable-nixpkgs", "nixpkgs");
    sandbox.write("own/nixty.toml", "nixpkgs = '../nixpkgs'");
    sandbox.findings(&["own"])
}

#[test]
fn a_package_that_nothing_reaches_gets_warnings() {
    assert_eq!(project_findings(&[("own/dial.nix", REFUSED)]), ["own/dial.nix:2 warning refused-argument"]);
}

#[test]
fn a_package_that_may_get_other_arguments_is_left_alone() {
    let with_format = "{ buildTool, format ? \"rar\" }: buildTool { pname = \"dial\"; inherit format; }";
    let caller = "{ pkgs }: pkgs.callPackage ./dial.nix { format = \"tar\"; }";
    assert_eq!(project_findings(&[("own/dial.nix", with_format), ("own/all.nix", caller)]), NONE);
    let overlay = "final: prev: { buildTool = attributes: attributes; }";
    assert_eq!(project_findings(&[("own/dial.nix", REFUSED), ("own/overlay.nix", overlay)]), NONE);
    assert_eq!(project_findings(&[("own/dial.nix", &REFUSED.replace("{ buildTool }", "{ buildTool, pin }"))]), NONE);
}

#[test]
fn only_named_packages_are_evaluated() {
    let sandbox = checkout(&[(DIAL, REFUSED), ("pkgs/snake-modules/hiss/default.nix", REFUSED)]);
    let refused = format!("{DIAL}:2 error refused-argument");
    assert_eq!(sandbox.findings(&[DIAL]), [&*refused]);
    assert_eq!(sandbox.findings(&["pkgs/by-name/di/dial"]), [&*refused]);
    assert_eq!(
        sandbox.findings(&["pkgs/snake-modules"]),
        ["pkgs/snake-modules/hiss/default.nix:2 error refused-argument"]
    );
    assert_eq!(sandbox.findings(&[]), NONE);
    assert_eq!(sandbox.findings(&["--quick", DIAL]), NONE);
}

#[test]
fn each_platform_the_meta_and_the_tests_count() {
    for (attributes, code) in [
        ("needs = if system == \"aarch64-darwin\" then [ { } ] else [ ];", "cannot-coerce"),
        ("meta.platform = [ ];", "refused-argument"),
        (&format!("tests.ring = buildTool {{ pname = \"ring\"; {NO_STRING} }};"), "cannot-coerce"),
    ] {
        assert_eq!(checkout(&[(DIAL, &dial(attributes))]).findings(&[DIAL]), [format!("{DIAL}:2 error {code}")]);
    }
}

#[test]
fn what_is_not_meant_to_be_built_is_no_finding() {
    for (attributes, verdicts) in [
        ("", "2 outputs evaluate"),
        ("meta.platforms = [ \"aarch64-darwin\" ];", "1 output evaluates"),
        ("needs = if system == \"x86_64-linux\" then [ ] else throw \"unsupported\";", "1 output evaluates"),
        (&format!("meta.broken = true; {NO_STRING}"), ""),
    ] {
        let output = checkout(&[(DIAL, &dial(attributes))]).run(&["check", DIAL]);
        assert!(output.status == 0 && output.stdout.is_empty() && output.stderr.contains(verdicts), "{output:?}");
    }
}

#[test]
fn a_module_is_evaluated_off_and_on() {
    const BELL: &str = "nixos/modules/bell.nix";
    for (right, reach) in [("\"\"", "now"), ("\"ring\"", "switched-off")] {
        let sandbox = checkout(&[]);
        sandbox.write(BELL, sandbox.read(BELL).replace(right, "[ { tune = 1; } ]"));
        assert_eq!(sandbox.findings(&[BELL]), [format!("{BELL}:5 error cannot-coerce")]);
        assert_eq!(sandbox.json(&[BELL])[0]["reach"], reach);
    }
}

#[test]
#[ignore = "needs git"]
fn a_change_is_evaluated_with_its_users() {
    let sandbox = checkout(&[(DIAL, &dial("format = tone.meta.format or \"tar\"; needs = [ tone ];"))]);
    git(&sandbox, "init --initial-branch main");
    commit(&sandbox);
    assert_eq!(sandbox.findings(&["--since", "main"]), NONE);
    sandbox.write("pkgs/by-name/to/tone/package.nix", "{ buildTool }: { meta = { }; }");
    assert_eq!(sandbox.findings(&["--since", "main"]), [format!("{DIAL}:2 error cannot-coerce")]);
}

#[test]
fn all_packages_are_evaluated_on_request() {
    let sandbox = checkout(&[(DIAL, &dial(NO_STRING))]);
    let output = sandbox.run(&["check", "--all-packages", "--format", "short"]);
    assert!(output.stdout.starts_with(DIAL) && output.stderr.contains("2 outputs evaluate, 1 fails"), "{output:?}");
    Sandbox::with(&[("a.nix", "1")]).assert_refused(&["check", "--all-packages"], "checkout of nixpkgs");
}

#[test]
fn a_package_keeps_to_its_shard_and_its_folder() {
    let (misplaced, reaching) = ("pkgs/by-name/to/ring/package.nix", dial("needs = [ ../../to/tone ./. ];"));
    let sandbox = checkout(&[(misplaced, "{ }: { }"), (DIAL, &reaching)]);
    assert_eq!(
        sandbox.findings(&[]),
        [format!("{DIAL}:2 error package-layout"), format!("{misplaced}:1 error package-layout")]
    );
}
