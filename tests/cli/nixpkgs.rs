//! Which nixpkgs a project gets.

use std::process::Command;

use serde_json::json;

use crate::sandbox::{CLEAN, Output, Sandbox};

fn add_checkout(sandbox: &Sandbox, root: &str) {
    sandbox.write(&format!("{root}/lib/default.nix"), "{ }");
    sandbox.write(&format!("{root}/pkgs/top-level/all-packages.nix"), "{ ... }: res: pkgs: super: { }");
}

#[track_caller]
fn assert_uses(command: &mut Command, expected: &str) {
    let summary = Output::of(command, "").stderr;
    assert!(summary.contains(expected), "{summary}");
}

#[test]
fn the_flag_beats_the_config_which_beats_the_enclosing_checkout() {
    let sandbox = Sandbox::with(&[("outer/lib/flake.nix", "{ outputs = _: { }; }")]);
    ["outer", "configured", "flagged"].iter().for_each(|root| add_checkout(&sandbox, root));
    let check = || sandbox.command(&["check", "outer/lib/flake.nix"]);
    assert_uses(&mut check(), "nixpkgs at outer (enclosing checkout)");
    sandbox.write("outer/nixty.toml", "nixpkgs = '../configured'");
    assert_uses(&mut check(), "nixpkgs at configured (nixty.toml)");
    assert_uses(check().args(["--nixpkgs", "flagged"]), "nixpkgs at flagged (--nixpkgs)");
    sandbox.assert_refused(&["check", "--nixpkgs", "outer/lib"], "not a nixpkgs checkout");
}

#[test]
fn darwin_is_the_first_such_system_that_the_release_can_bootstrap() {
    let sandbox = Sandbox::with(&[("own/a.nix", "{ pkgs }: [ pkgs.bootstrapped\n pkgs.nowhere ]")]);
    sandbox.copy("nixpkgs", "old");
    let platforms = r#" // { stdenv.cc.nativeTools = system == "aarch64-darwin"; }
        // (if system == "x86_64-darwin" then { bootstrapped = 1; } else { })"#;
    sandbox.write("old/default.nix", sandbox.read("old/default.nix") + platforms);
    assert_eq!(sandbox.findings(&["--nixpkgs", "old", "own"]), ["own/a.nix:2 warning missing-attribute"]);
}

#[test]
fn the_search_for_a_name_ends_in_an_extension_that_holds_lib_itself() {
    let sandbox = Sandbox::with(&[
        ("user.nix", "{ lib }: [ (lib.absent 1)\n (1 + [ ]) ]"),
        ("extension.nix", "{ lib, isReady }: { lib = if isReady then lib else lib // { own = 1; }; }"),
    ]);
    assert_eq!(sandbox.findings(&[]), ["user.nix:2 error type-mismatch"]);
}

#[test]
fn the_search_path_beats_channels() {
    let sandbox = Sandbox::with(&[("a.nix", CLEAN)]);
    let check = |nix_path: &str, expected| {
        assert_uses(sandbox.command(&["check", "a.nix"]).env("NIX_PATH", nix_path), expected);
    };
    let roots = ["named", "folder/nixpkgs", "pinned", "profiles/per-user/root/channels/nixos"];
    roots.iter().for_each(|root| add_checkout(&sandbox, root));
    let pin = json!({ "from": { "id": "nixpkgs" }, "to": { "path": sandbox.path("pinned") } });
    sandbox.write("registry.json", json!({ "version": 2, "flakes": [pin] }).to_string());
    check("other=folder:nixpkgs=gone:nixpkgs=named:folder", "at named (NIX_PATH)");
    check("other=https://example.org/a.tar.gz:folder", "at folder/nixpkgs (NIX_PATH)");
    check("nixpkgs=channel:nixos-unstable:folder", "without nixpkgs");
    check("nixpkgs=flake:nixpkgs:folder", "at pinned (NIX_PATH)");
    check("", "channels/nixos (channel)");
    add_checkout(&sandbox, ".nix-defexpr/channels/nixpkgs");
    check("", "at .nix-defexpr/channels/nixpkgs (channel)");
}

#[test]
fn a_locked_flake_never_falls_back_to_the_search_path() {
    let lock = json!({ "root": "root", "nodes": {
        "root": { "inputs": { "nixpkgs": "nixpkgs" } },
        "nixpkgs": { "locked": { "narHash": "sha256-WvvHR4kSQLAbtouMC/ruZ5UpLwlUcY3K4FAllMN+yGk=" } },
    } });
    let sandbox = Sandbox::with(&[("flake.lock", &lock.to_string()), ("a.nix", CLEAN)]);
    add_checkout(&sandbox, "named");
    // The store's name is part of the hash, so it must be spelt the same in every sandbox.
    let check = |expected| {
        let environment = [("NIX_PATH", "nixpkgs=named"), ("NIX_STORE_DIR", "/proc/self/cwd/store")];
        assert_uses(sandbox.command(&["check", "a.nix"]).envs(environment), expected);
    };
    check("without nixpkgs");
    if cfg!(target_os = "linux") {
        add_checkout(&sandbox, "store/158jkbwvha92c2alb4bwr6cadawg0y8h-source");
        check("-source (flake.lock)");
    }
}

#[test]
fn a_configuration_is_judged_wherever_it_lies() {
    let faulty = "{ ... }: { services.openssh.enabel = true; }";
    let sandbox = Sandbox::with(&[
        ("etc/configuration.nix", faulty),
        ("repository/nixty.toml", ""),
        ("repository/.gitignore", "configuration.nix"),
        ("repository/configuration.nix", faulty),
    ]);
    let nixpkgs = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/modules/checkout");
    for path in ["../etc", "../etc/configuration.nix", "configuration.nix"] {
        let mut command = sandbox.command(&["check", "--format", "short", "--nixpkgs", nixpkgs, path]);
        let output = Output::of(command.current_dir(sandbox.path("repository")), "");
        assert!(output.stdout.contains("[unknown-option]"), "{path}: {output:?}");
    }
}
