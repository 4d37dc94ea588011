//! A flake whose configurations are followed, on the miniature module systems of the fixtures.

use serde_json::{Value, json};

use crate::editor::{Editor, codes, edited, taking_actions};
use crate::sandbox::NONE;

const FLAKE: &str = r#"{
  inputs.nixpkgs.url = "github:NixOS/nixpkgs";
  inputs.home.url = "github:example/home";
  outputs = inputs: {
    nixosConfigurations.desk = inputs.nixpkgs.lib.nixosSystem {
      specialArgs = { inherit inputs; };
      modules = [ ./default.nix { networking.hostName = "desk"; } ];
    };
  };
}"#;
const HOST: &str = "{ inputs, ... }: {\n  imports = [ inputs.home.nixosModules.default ];\n  homes.ada = ./ada.nix;\n}";
const ADA: &str = "{ lib, ... }: {\n  programs.zsh.history = 1;\n}";

fn unopened(host: &str) -> Editor {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/followed");
    let config = format!("[inputs]\nnixpkgs = \"{fixtures}/nixpkgs\"\nhome = \"{fixtures}/home\"\n");
    let files = [("nixty.toml", &*config), ("flake.nix", FLAKE), ("default.nix", host), ("ada.nix", ADA)];
    Editor::start(&files, &[], taking_actions())
}

fn project() -> Editor {
    let mut editor = unopened(HOST);
    assert_eq!(codes(&editor.open("default.nix", HOST)), NONE);
    editor
}

fn labels(editor: &mut Editor, name: &str, marked: &str) -> Vec<String> {
    let items = editor.request("completion", name, marked, json!({}))["result"]["items"].take();
    items.as_array().unwrap().iter().map(|item| item["label"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_module_is_offered_the_arguments_of_its_own_system() {
    let mut editor = project();
    let offered = editor.labels(&HOST.replace("{ inputs,", "{ inputs, ‸"));
    let has = |names: &[String], name: &str| names.iter().any(|it| it == name);
    assert!(has(&offered, "pkgs") && has(&offered, "config"), "{offered:?}");
    assert!(!has(&offered, "inputs") && !has(&offered, "osConfig"), "{offered:?}");
    assert_eq!(labels(&mut editor, "ada.nix", &ADA.replace("lib,", "osC‸ lib,")), ["osConfig"]);
}

#[test]
fn a_half_typed_module_keeps_its_system_wherever_it_has_moved() {
    let mut editor = project();
    let moved = "# Ada\n{ lib, osConfig, ... }: {\n  programs.zsh.history = 1;\n  %\n}";
    assert_eq!(labels(&mut editor, "ada.nix", &moved.replace('%', "programs.‸")), ["fish", "zsh"]);
    editor.tell("textDocument/didSave", "ada.nix");
    assert_eq!(labels(&mut editor, "ada.nix", &moved.replace('%', "x = osConfig.networking.ho‸")), ["hostName"]);
}

#[test]
fn inputs_and_options_lead_to_their_declarations() {
    let mut editor = project();
    assert_eq!(editor.definition(&HOST.replace("inputs.home", "inputs.ho‸me")), "flake.nix:3:10");
    let reply = editor.request("hover", "ada.nix", &ADA.replace("history", "his‸tory"), json!({}));
    let shown = reply["result"]["contents"]["value"].as_str().unwrap();
    assert!(shown.starts_with("history :: Int") && shown.contains("1000"), "{shown}");
}

#[test]
fn the_findings_of_a_configuration_follow_a_save_and_stay_through_other_edits() {
    let mut editor = project();
    let conflicting = HOST.replace("  homes", "  networking.firewall.enable = lib.mkMerge [ true false ];\n  homes");
    let conflicting = conflicting.replace("{ inputs,", "{ inputs, lib,");
    editor.change("default.nix", &conflicting);
    editor.tell("textDocument/didSave", "default.nix");
    editor.await_codes("default.nix", &["conflicting-definitions"]);
    let line = |found: &[Value]| found[0]["range"]["start"]["line"].clone();
    assert_eq!(line(&editor.change("default.nix", &format!("# One\n# Two\n{conflicting}"))), 4);
    assert_eq!(codes(&editor.change("default.nix", HOST)), NONE);
}

#[test]
fn an_argument_that_a_module_uses_is_added_to_its_header() {
    for (header, expected) in [
        ("{ config, ... }:\n", "{ config, lib, ... }:\n"),
        ("{\n  config,\n  ...\n}:\n", "{\n  config,\n  lib,\n  ...\n}:\n"),
        ("_:\n", "{ lib, ... }:\n"),
        ("all:\n", "{ lib, ... }@all:\n"),
        ("", "{ lib, ... }:\n"),
    ] {
        let body = "{ networking.firewall.enable = lib.mkDefault false; }";
        let (text, marked) = ([header, body].concat(), format!("{header}‸{body}"));
        let mut editor = unopened(&text);
        let reply = editor.request("codeAction", "default.nix", &marked, json!({ "context": { "diagnostics": [] } }));
        let edits = &reply["result"][0]["edit"]["changes"][editor.uri("default.nix")];
        assert_eq!(edited(&marked, edits), [expected, body].concat());
        editor.sandbox.run(&["check", "--fix", "--quick"]);
        assert_eq!(std::fs::read_to_string(editor.sandbox.path("default.nix")).unwrap(), [expected, body].concat());
    }
}

#[test]
fn a_file_that_is_opened_with_broken_syntax_has_its_arguments() {
    for is_first in [true, false] {
        let marked = HOST.replace("default ]", "default inputs.‸ ]");
        let mut editor = unopened(&marked.replace('‸', ""));
        if !is_first {
            editor.open("ada.nix", ADA);
        }
        assert_eq!(editor.labels(&marked), ["home", "nixpkgs", "self"]);
    }
}
