//! Nothing from outside the project is shown or cached, and nothing there is written.
#![cfg(unix)]

use std::fs;
use std::os::unix::fs::symlink;

use crate::sandbox::{CLEAN, FAULTY, Output, Sandbox, files_in, track};

const SECRET: &str = "HUSHHUSH";

/// `files` lie beside the repository `project`, and `links` in it.
fn checkout(files: &[(&str, &str)], links: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(files);
    git2::Repository::init(sandbox.path("project")).unwrap();
    links.iter().for_each(|(link, target)| symlink(target, sandbox.path("project").join(link)).unwrap());
    sandbox
}

fn run(sandbox: &Sandbox, args: &[&str]) -> Output {
    Output::of(sandbox.command(args).current_dir(sandbox.path("project")), "")
}

#[track_caller]
fn assert_hushed(sandbox: &Sandbox, commands: &[&[&str]]) {
    let formats = ["pretty", "json", "sarif"].map(|format| ["check", "--format", format]);
    let others: [&[&str]; 2] = [&["project"], &["check", "--write-baseline"]];
    for args in formats.iter().map(|args| &args[..]).chain(commands.iter().copied()).chain(others) {
        let output = run(sandbox, args);
        assert!(!format!("{output:?}").contains(SECRET), "{args:?}: {output:?}");
    }
    for path in files_in(&sandbox.path(".cache")).into_iter().chain([sandbox.path("project/nixty-baseline.json")]) {
        let content = if path.is_symlink() { Vec::new() } else { fs::read(&path).unwrap_or_default() };
        assert!(!String::from_utf8_lossy(&content).contains(SECRET), "{}", path.display());
    }
}

#[test]
fn a_link_to_what_is_no_code_of_the_project_is_named_and_not_read() {
    let files = ["token", "folder/b.nix", "project/.git/token", "project/.env"].map(|name| (name, "HUSHHUSH + 1"));
    let links = [
        ("a.nix", "../token"),
        ("folder", "../folder"),
        ("b.nix", "folder/b.nix"),
        ("c.nix", ".git/token"),
        ("d.nix", ".env"),
        ("default.nix", "a.nix"),
    ];
    let sandbox = checkout(&files, &links);
    let output = run(&sandbox, &["check", "--format", "short"]);
    assert_eq!((output.status, output.stdout.matches("warning[unreadable-file]: the file is a link").count()), (0, 5));
    assert_hushed(
        &sandbox,
        &[&["check", "a.nix", "b.nix", "c.nix"], &["type", "a.nix"], &["check", "--hook", "a.nix"]],
    );
    assert!(run(&sandbox, &["check", "../token"]).stdout.contains(SECRET));
}

#[test]
fn a_tracked_link_to_a_folder_outside_is_not_followed_even_by_name() {
    let (sandbox, outside) = (Sandbox::with(&[]), Sandbox::with(&[("a.nix", FAULTY)]));
    ["hosts", "result"].iter().for_each(|name| symlink(outside.path(""), sandbox.path(name)).unwrap());
    track(&sandbox, &["hosts"]);
    sandbox.assert_refused(&["check", "hosts"], "link out of the project");
    sandbox.assert_refused(&["check", "--fix", "hosts/a.nix"], "link out of the project");
    assert_eq!(sandbox.files(&["result"]).len(), 1);
}

#[test]
fn an_import_from_outside_gives_kinds_and_no_text() {
    let files = [
        ("private.nix", r#"{ password = "HUSHHUSH"; HUSHHUSH = 1; port = 1; f = { HUSHHUSH }: 1 + "HUSHHUSH"; }"#),
        ("package.nix", "{ HUSHHUSH }: 1"),
        ("module.nix", "{ lib, ... }: { options.mine.HUSHHUSH = lib.mkOption { type = lib.types.int; }; }"),
        ("folder/HUSHHUSH.nix", CLEAN),
        ("project/slip.nix", "(import ../private.nix).pasword"),
        ("project/kind.nix", r#""${(import ./linked/private.nix).port}""#),
        ("project/name.nix", "{ }.${(import ../private.nix).password}"),
        ("project/near.nix", "with import ../private.nix; [ HUSHHUSX (import ../private.nix).HUSHHUSX ]"),
        ("project/call.nix", "(import ../private.nix).f { }"),
        ("project/package.nix", "{ callPackage }: callPackage ../package.nix { other = 1; }"),
        ("project/module.nix", "{ config, ... }: { imports = [ ../module.nix ]; mine.HUSHHUSX = 1; }"),
        ("project/listing.nix", "import ../folder/HUSHHUSX.nix"),
        ("project/whole.nix", "import ../private.nix"),
    ];
    let sandbox = checkout(&files, &[("linked", "..")]);
    let found = run(&sandbox, &["check", "--format", "short"]).stdout;
    assert!(found.contains("kind.nix:1:4: error[cannot-coerce]") && found.contains("has no `pasword`"), "{found}");
    assert!(!found.contains("module.nix"), "{found}");
    assert_hushed(&sandbox, &[&["type", "whole.nix"], &["type", "whole.nix", "-A", "password"]]);
}

#[test]
fn a_file_of_settings_outside_is_not_quoted() {
    let cases = [
        ("flake.nix", r#"{ inputs.HUSHHUSH.url = "github:a/b"; outputs = _: { }; }"#),
        ("nixty.toml", "HUSHHUSH = 1"),
        ("nixty-baseline.json", r#"{ "version": "HUSHHUSH" }"#),
        ("a.nixty", "a :: HUSHHUSH"),
    ];
    for (name, text) in cases {
        let sandbox = checkout(&[("private", text), ("project/a.nix", FAULTY)], &[(name, "../private")]);
        if name == "a.nixty" {
            sandbox.write("project/nixty.toml", "signatures = ['.']");
        }
        assert_hushed(&sandbox, &[]);
    }
}

#[test]
fn no_flag_writes_through_a_link() {
    let (slip, empty) = ("let n = 1; in \"${n}\"", r#"{ "version": 1, "files": { } }"#);
    let files = [("outside/a.nix", slip), ("outside/known.json", empty), ("project/own.nix", FAULTY)];
    let sandbox = checkout(&files, &[("a.nix", "../outside/a.nix"), ("ci", "../outside")]);
    for flag in ["--fix", "--add-ignore", "--write-baseline"] {
        assert!(run(&sandbox, &["check", flag]).status < 2 && run(&sandbox, &["check", flag, "a.nix"]).status < 2);
    }
    assert_eq!(run(&sandbox, &["check", "--write-baseline", "--baseline", "ci/new.json"]).status, 2);
    for target in ["../outside/known.json", "../outside/new.json"] {
        fs::remove_file(sandbox.path("project/nixty-baseline.json")).unwrap();
        symlink(target, sandbox.path("project/nixty-baseline.json")).unwrap();
        assert!(run(&sandbox, &["check", "--write-baseline"]).stderr.contains("leads it out of the project"));
    }
    let outside = files_in(&sandbox.path("outside"));
    assert_eq!(Vec::from_iter(outside.iter().map(|path| fs::read_to_string(path).unwrap())), [slip, empty]);
    assert_eq!(run(&sandbox, &["check", "--write-baseline", "--baseline", "../named.json"]).status, 0);
}

#[test]
fn a_name_from_a_data_file_is_masked_in_an_assertion() {
    let entry = r#"let lib = import <nixpkgs/lib>; in lib.evalModules { modules = [ ({ config, ... }: {
      options.users = lib.mkOption { type = lib.types.attrsOf (lib.types.submodule ({ name, ... }: {
        options.label = lib.mkOption { default = "users.${name}.group"; };
      })); };
      options.assertions = lib.mkOption { };
      config.users.${builtins.readFile ./name} = { };
      config.assertions = map (user: { assertion = false; message = "set ${user.label}"; }) (builtins.attrValues config.users);
    }) ]; }"#;
    let sandbox = Sandbox::with(&[("default.nix", entry), ("name", SECRET)]);
    let output =
        sandbox.run(&["check", concat!("--nixpkgs=", env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs")]);
    assert!(output.stdout.contains("set users.….group") && !output.stdout.contains(SECRET), "{output:?}");
}
