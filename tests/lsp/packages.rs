use crate::editor::Editor;

const ALL_PACKAGES: &str = "{ lib, ... }: res: pkgs: super: with pkgs; {
  fetchThing = { url, hash ? null }: url;
  wget = callPackage ../wget.nix { };
}";

const PACKAGE: &str = "{ stdenv, withTls ? true }: stdenv.mkDerivation { name = \"a\"; }";

fn project() -> Editor {
    Editor::with(&[
        ("nixty.toml", "nixpkgs = 'nixpkgs'\nexclude = ['nixpkgs']"),
        ("nixpkgs/lib/default.nix", "{\n  /** Gives it back. */\n  same = x: x;\n}"),
        ("nixpkgs/pkgs/top-level/all-packages.nix", ALL_PACKAGES),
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
