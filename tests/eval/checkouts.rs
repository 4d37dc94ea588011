//! Comparisons that need a checkout of nixpkgs or of Nix. `.ci/with-checkouts` runs them.

use std::path::PathBuf;

use crate::sandbox::Sandbox;
use crate::{answer, nix, nixty};

fn checkout(variable: &str) -> PathBuf {
    PathBuf::from(std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} names a checkout")))
        .canonicalize()
        .unwrap()
}

fn assert_same(code: &str) {
    let sandbox = Sandbox::with(&[]);
    let theirs = answer(&mut nix(&sandbox, &["-E", code]));
    assert!(theirs.is_some(), "Nix fails on {code}");
    assert_eq!(answer(&mut nixty(&sandbox, &["-E", code])), theirs, "{code}");
}

/// Those that the installed Nix passes. A checkout may be newer, or need an experimental feature.
#[test]
#[ignore = "needs Nix and a checkout in NIX_SOURCE"]
fn checkout_of_nix_has_language_tests_that_pass() {
    let (folder, sandbox) = (checkout("NIX_SOURCE").join("tests/functional"), Sandbox::with(&[]));
    let (mut compared, mut different) = (0, Vec::new());
    for entry in folder.join("lang").read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if !name.starts_with("eval-") || !name.ends_with(".nix") || path.with_extension("flags").exists() {
            continue;
        }
        let [mut theirs, mut ours] = [nix, nixty].map(|program| program(&sandbox, &[path.to_str().unwrap()]));
        for command in [&mut theirs, &mut ours] {
            command.current_dir(&folder).envs([
                ("HOME", "/fake-home"),
                ("TEST_VAR", "foo"),
                ("NIX_PATH", "lang/dir3:lang/dir4"),
            ]);
        }
        let expected =
            std::fs::read_to_string(path.with_extension("exp")).ok().filter(|_| name.starts_with("eval-okay"));
        let expected = expected.map(|text| text.trim_end().replace("/pwd", folder.to_str().unwrap()));
        let theirs = theirs.output().unwrap();
        let passes = match &expected {
            Some(expected) => theirs.stdout.trim_ascii_end() == expected.as_bytes(),
            None => name.starts_with("eval-fail") && theirs.status.code() == Some(1),
        };
        // nixty takes the pipe operators without being asked.
        if passes && name != "eval-fail-pipe-operators.nix" {
            compared += 1;
            different.extend((answer(&mut ours) != expected).then(|| name.to_owned()));
        }
    }
    assert!(compared > 200 && different.is_empty(), "of {compared}: {different:#?}");
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn checkout_of_nixpkgs_has_tests_of_lib_that_pass() {
    for name in ["misc.nix", "systems.nix", "fetchers.nix"] {
        assert_same(&format!("import {}", checkout("NIXPKGS").join("lib/tests").join(name).display()));
    }
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn checkout_of_nixpkgs_gives_the_same_packages() {
    for platform in [
        r#"system = "x86_64-linux";"#,
        r#"system = "aarch64-darwin";"#,
        r#"localSystem = "x86_64-linux"; crossSystem = "riscv64-linux";"#,
    ] {
        let packages =
            format!("import {} {{ {platform} config = {{ }}; overlays = [ ]; }}", checkout("NIXPKGS").display());
        assert_same(&format!("with {packages}; map (package: package.drvPath) [ hello git ripgrep python3 nginx ]"));
    }
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn checkout_of_nixpkgs_gives_the_same_machine() {
    let machine = r#"{ boot.isContainer = true; services.openssh.enable = true; documentation.enable = false; system.stateVersion = "25.05"; }"#;
    let nixos = checkout("NIXPKGS").join("nixos");
    assert_same(&format!(
        r#"(import {} {{ system = "x86_64-linux"; configuration = {machine}; }}).system.drvPath"#,
        nixos.display()
    ));
}
