//! Where a project starts, what it is given, and what the summary says is missing.

use serde_json::json;

use crate::sandbox::{CLEAN, NONE, Output, Sandbox};

const FLAKE: &str = r#"{ inputs.tool.url = "github:example/tool"; outputs = { self, tool }: { }; }"#;

fn lock(revision: &str) -> String {
    let tool = json!({ "locked": { "rev": revision }, "original": { "ref": "release-24.11" } });
    json!({ "root": "root", "nodes": { "root": { "inputs": { "tool": "tool" } }, "tool": tool } }).to_string()
}

#[track_caller]
fn assert_notes(sandbox: &Sandbox, args: &[&str], expected: &[&str]) {
    let output = sandbox.run(&[&["check", "app"], args].concat());
    let notes: Vec<_> = output.stderr.lines().filter_map(|line| line.strip_prefix("note: app: ")).collect();
    let agree = notes.len() == expected.len() && notes.iter().zip(expected).all(|(note, part)| note.contains(part));
    assert!(output.status == 0 && agree, "{output:?}");
}

#[test]
fn an_absent_input_is_named_until_it_is_supplied() {
    let sandbox = Sandbox::with(&[("app/flake.nix", FLAKE), ("tool/flake.nix", "{ outputs = _: { }; }")]);
    assert_notes(&sandbox, &[], &["1 of 1 inputs is absent (tool)"]);
    assert_notes(&sandbox, &[], &["`nix flake lock`"]);
    assert_notes(&sandbox, &["--quiet"], &[]);
    assert_notes(&sandbox, &["--input", "tool=tool"], &[]);
    sandbox.write("app/nixty.toml", "[inputs]\ntool = '../tool'");
    assert_notes(&sandbox, &[], &[]);
    sandbox.write("app/nixty.toml", "[inputs]\ntool = '../gone'");
    sandbox.assert_refused(&["check", "app"], "nixty.toml: input tool");
    assert_notes(&sandbox, &["--input", "tool=tool"], &[]);
    sandbox.assert_refused(&["check", "--input", "tool=gone"], "--input tool");
    sandbox.assert_refused(&["check", "--input", "tool"], "NAME=DIR");
}

#[test]
fn a_damaged_lock_is_named_and_stops_nothing() {
    let sandbox = Sandbox::with(&[("app/flake.nix", FLAKE)]);
    let dangling = r#"{ "root": "root", "nodes": { "root": { "inputs": { "tool": "tool" } } } }"#;
    for (text, cause) in [("{\n<<<<<<< HEAD", "line 2 is not valid JSON"), ("[]", "form"), (dangling, "lacks")] {
        sandbox.write("app/flake.lock", text);
        assert_notes(&sandbox, &[], &["flake.lock is damaged"]);
        assert_notes(&sandbox, &[], &[cause]);
    }
}

#[test]
fn a_supplied_input_of_another_version_is_pointed_out() {
    let [pinned, other] = ["a", "b"].map(|digit| digit.repeat(40));
    let sandbox = Sandbox::with(&[("app/flake.nix", FLAKE), ("app/flake.lock", &lock(&pinned))]);
    let supplied = ["--input", "tool=tool"];
    git2::Repository::init(sandbox.path("tool")).unwrap();
    sandbox.write("tool/.git/HEAD", "ref: refs/heads/main\n");
    sandbox.write("tool/.git/packed-refs", format!("{pinned} refs/heads/main\n"));
    assert_notes(&sandbox, &supplied, &[]);
    sandbox.write("tool/.version", "25.05\n");
    assert_notes(&sandbox, &supplied, &["it is release 25.05, not 24.11"]);
    sandbox.write("tool/.git/refs/heads/main", other);
    assert_notes(&sandbox, &supplied, &["it is at commit bbbbbbb, not aaaaaaa"]);
}

#[test]
fn nix_conf_counts_unless_nix_path_is_set_and_the_first_registry_decides() {
    let files = ["lib/default.nix", "pkgs/top-level/all-packages.nix"].map(|name| format!("pinned/{name}"));
    let sandbox = Sandbox::with(&[("a.nix", CLEAN), (&files[0], CLEAN), (&files[1], CLEAN)]);
    let registry = |to| json!({ "flakes": [{ "from": { "id": "nixpkgs" }, "to": to }] }).to_string();
    let summary = || sandbox.run(&["check", "a.nix"]).stderr;
    sandbox.write("nix.conf", "nix-path = nixpkgs=gone # stale\n!include more.conf");
    sandbox.write("more.conf", "extra-nix-path = nixpkgs=flake:nixpkgs\n!include more.conf");
    sandbox.write("registry.json", registry(json!({ "path": sandbox.path("pinned") })));
    assert!(summary().contains("at pinned (nix.conf)"), "{}", summary());
    assert!(
        Output::of(sandbox.command(&["check", "a.nix"]).env("NIX_PATH", ""), "").stderr.contains("without nixpkgs")
    );
    sandbox.write(".config/nix/registry.json", registry(json!({ "type": "github", "owner": "a", "repo": "b" })));
    assert!(summary().contains("without nixpkgs"), "{}", summary());
}

const OPTIONS: &str = "{ lib, ... }: { options.site.port = lib.mkOption { type = lib.types.port; }; }";
const USE: &str = r#"{ lib, ... }: { imports = [ ../../options.nix ]; config.site.port = "80"; }"#;

#[test]
fn a_file_in_an_unmarked_folder_has_the_findings_of_its_tree() {
    let sandbox = Sandbox::with(&[("app/options.nix", OPTIONS), ("app/hosts/a/use.nix", USE), ("here/a.nix", CLEAN)]);
    let check = |path| Output::of(sandbox.command(&["check", path]).current_dir(sandbox.path("here")), "").stdout;
    assert!(check("../app").contains("option-type"));
    assert_eq!(check("../app/hosts/a/use.nix"), check("../app"));
    assert_eq!(check("../app/hosts"), check("../app"));
}

#[test]
fn a_module_called_flake_nix_starts_no_project() {
    let module = "{ lib, ... }: { options.flake.title = lib.mkOption { }; }";
    let sandbox = Sandbox::with(&[("app/options.nix", OPTIONS), ("app/hosts/a/use.nix", USE)]);
    sandbox.write("app/hosts/flake.nix", module);
    assert_eq!(sandbox.findings(&[]), ["app/hosts/a/use.nix:1 error option-type"]);
    sandbox.write("app/hosts/flake.lock", lock(""));
    assert_eq!(sandbox.findings(&["app/hosts/flake.nix"]), ["app/hosts/flake.nix:1 error flake-structure"]);
}

#[cfg(unix)]
#[test]
fn the_relative_paths_of_a_linked_folder_start_at_its_target() {
    let sandbox = Sandbox::with(&[("real/lib/default.nix", "import ../port.nix"), ("real/port.nix", "80")]);
    sandbox.write("port.nix", "{ }");
    sandbox.write("a.nix", "import ./link + 1");
    std::os::unix::fs::symlink("real/lib", sandbox.path("link")).unwrap();
    assert_eq!(sandbox.findings(&[]), NONE);
    std::fs::remove_file(sandbox.path("port.nix")).unwrap();
    assert_eq!(sandbox.findings(&["link", "link/default.nix"]), NONE);
}
