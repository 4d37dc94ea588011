use crate::editor::Editor;

const ALL_PACKAGES: &str = "{ lib, ... }: res: pkgs: super: with pkgs; {
  fetchThing = { url, hash ? null }: url;
  wget = callPackage ../wget.nix { };
  get = wget;
}";

const PACKAGE: &str = r#"{ stdenv, withTls ? true }:
let version = "1." + "2"; helper = { version = "0"; }; in
stdenv.mkDerivation { pname = "a"; inherit version; meta.description = "Does a thing"; }"#;

const MAKE_DERIVATION: &str = "let
  mkDerivation = { buildInputs ? [ ], ... }@attrs: derivation attrs;
in { inherit mkDerivation; }";

const TOP: &str = r#"_: let
  stdenv.mkDerivation = attrs: derivation { name = attrs.pname; builder = "sh"; system = "any"; };
  callPackage = file: _: import file { inherit stdenv; } // { override = import file; };
  byName = builtins.mapAttrs (name: _: callPackage ./pkgs/by-name/he/${name}/package.nix { }) (builtins.readDir ./pkgs/by-name/he);
  pkgs = byName // { inherit callPackage stdenv; } // import ./pkgs/top-level/all-packages.nix { lib = import ./lib; } pkgs pkgs { };
in pkgs"#;

fn project() -> Editor {
    Editor::with(&[
        ("nixty.toml", "nixpkgs = 'nixpkgs'\nexclude = ['nixpkgs']"),
        ("nixpkgs/default.nix", TOP),
        ("nixpkgs/lib/default.nix", "{\n  /** Gives it back. */\n  same = x: x;\n}"),
        ("nixpkgs/pkgs/top-level/all-packages.nix", ALL_PACKAGES),
        ("nixpkgs/pkgs/stdenv/generic/make-derivation.nix", MAKE_DERIVATION),
        ("nixpkgs/pkgs/wget.nix", PACKAGE),
        ("nixpkgs/pkgs/by-name/he/hello/package.nix", PACKAGE),
    ])
}

#[test]
fn packages_complete_with_their_types() {
    let mut editor = project();
    for code in ["{ pkgs }: pkgs.hell‸", "{ pkgs }: with pkgs; [ hell‸ ]", "{\n stdenv,\n hell‸\n wget,\n}: 1"] {
        let items = editor.items(code);
        assert!(items.len() == 1 && items[0]["label"] == "hello" && items[0]["detail"] == "Derivation", "{items:?}");
    }
}

#[test]
fn the_formals_of_a_fetcher_and_of_an_override_complete() {
    let mut editor = project();
    assert_eq!(editor.labels("{ pkgs }: pkgs.fetchThing { ‸ }"), ["hash", "url"]);
    assert_eq!(editor.labels("{ pkgs }: pkgs.hello.override { ‸ }"), ["stdenv", "withTls"]);
}

#[test]
fn a_package_leads_to_its_definition() {
    let mut editor = project();
    assert_eq!(editor.definition("{ pkgs }: pkgs.‸wget"), "nixpkgs/pkgs/top-level/all-packages.nix:3:3");
    assert_eq!(editor.definition("{ stdenv, ‸hello }: 1"), "nixpkgs/pkgs/by-name/he/hello/package.nix:1:1");
    assert_eq!(editor.definition("{ greeting, ‸hello }: 1"), "");
}

#[test]
fn hover_shows_a_doc_comment() {
    assert!(project().hover("{ lib }: lib.‸same").ends_with("\n\nGives it back."));
}

#[test]
fn hover_shows_a_version_and_a_description() {
    let mut editor = project();
    for name in ["hello", "wget", "get"] {
        let shown = editor.hover(&format!("{{ pkgs }}: with pkgs; [ ‸{name} ]"));
        assert!(shown.ends_with("\n\nVersion 1.2\n\nDoes a thing"), "{shown}");
    }
}

#[test]
fn hover_shows_the_pattern_of_a_fetcher() {
    let shown = project().hover("{ pkgs }: pkgs.‸fetchThing");
    assert!(shown.ends_with("\n\nTakes\n{ url, hash ? null }"), "{shown}");
}

#[test]
fn the_attributes_of_a_derivation_complete_and_lead_to_the_builder() {
    let mut editor = project();
    for attrs in ["{ build‸ }", "(finalAttrs: { build‸ })", "rec { pname = \"a\"; build‸ }"] {
        let labels = editor.labels(&format!("{{ stdenv }}: stdenv.mkDerivation {attrs}"));
        assert_eq!(labels[..2], ["buildInputs", "buildPhase"], "{attrs}");
    }
    let builder = "nixpkgs/pkgs/stdenv/generic/make-derivation.nix:2";
    assert_eq!(editor.definition("{ stdenv }: stdenv.‸mkDerivation"), format!("{builder}:3"));
    assert_eq!(editor.definition("{ stdenv }: stdenv.mkDerivation { ‸buildInputs = [ ]; }"), format!("{builder}:20"));
}
