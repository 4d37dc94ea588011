//! What real configurations add to hover, navigation and completion.

use serde_json::{Value, json};

use crate::editor::Editor;

const FLAKE: &str = r#"{
  inputs.nixpkgs.url = "github:NixOS/nixpkgs";
  inputs.home.url = "github:example/home";
  outputs = inputs: let machine = module: inputs.nixpkgs.lib.nixosSystem {
    modules = [ inputs.home.nixosModules.default ./default.nix ./options.nix module ];
    specialArgs = { inherit inputs; };
  }; in {
    nixosConfigurations.desk = machine { };
    nixosConfigurations.spare = machine { services.openssh.ports = [ 2222 ]; };
  };
}"#;

const OPTIONS: &str = r#"{ inputs, lib, pkgs, ... }: {
  options.secrets = lib.mkOption { type = lib.types.attrsOf lib.types.str; };
  options.kernel = lib.mkOption { type = lib.types.raw; default = pkgs.git; };
  config.secrets = { mail = "a"; wifi = "b"; };
  config.nixpkgs.overlays = [ (_: _: { stable = import inputs.nixpkgs { system = "x86_64-linux"; }; }) ];
}"#;

const HOST: &str = "{ config, lib, pkgs, ... }:
let cfg = config.services.openssh; in {
  services.openssh.enable = true;
  networking.firewall.enable = lib.mkDefault (cfg.ports == [ ]);
  homes.ada = ./ada.nix;
  environment.systemPackages = [ ];
}";

const ADA: &str = "{ programs.zsh.history = 7; }";

fn project(host: &str) -> Editor {
    let config = "exclude = ['vendor']\n[inputs]\nnixpkgs = 'vendor/nixpkgs'\nhome = 'vendor/home'\n";
    let files = [
        ("nixty.toml", config),
        ("flake.nix", FLAKE),
        ("options.nix", OPTIONS),
        ("default.nix", host),
        ("ada.nix", ADA),
    ];
    let editor = Editor::start(&files, &[], json!({ "window": { "workDoneProgress": true } }));
    ["nixpkgs", "home"]
        .iter()
        .for_each(|name| editor.sandbox.copy(&format!("followed/{name}"), &format!("vendor/{name}")));
    editor
}

fn await_values(editor: &mut Editor) {
    let begun = editor.client.wait_for(|message| message["params"]["value"]["title"] == "Evaluating options");
    editor.client.wait_for(|message| {
        message["params"]["token"] == begun["params"]["token"] && message["params"]["value"]["kind"] == "end"
    });
}

fn opened() -> Editor {
    let mut editor = project(HOST);
    editor.open("default.nix", HOST);
    await_values(&mut editor);
    editor
}

fn places(editor: &Editor, found: &Value) -> Vec<String> {
    found.as_array().unwrap_or_else(|| panic!("{found}")).iter().map(|location| editor.place(location)).collect()
}

#[test]
fn hover_shows_the_value_in_each_machine_and_who_sets_it() {
    let mut editor = opened();
    let shown = editor.hover(&HOST.replace("firewall.enable", "firewall.en‸able"));
    let expected = "Value
# nixosConfigurations.desk, nixosConfigurations.spare
true
# nixos/modules/openssh.nix:13 (won): true
#   because of `services.openssh.enable` in default.nix:3
# default.nix:4 (lost, priority 1000): false
";
    assert!(shown.contains(expected), "{shown}");
    let shown = editor.hover(&HOST.replace("cfg.ports", "cfg.po‸rts"));
    assert!(shown.contains("desk\n[ 22 ]\n\n# nixosConfigurations.spare\n[ 2222 ]\n# flake.nix:9 (won)"), "{shown}");
}

#[test]
fn the_value_of_an_option_in_a_home_follows_a_save() {
    let mut editor = project(HOST);
    for (text, value) in [(ADA.to_owned(), "\n7\n# ada.nix:1"), (ADA.replace('7', "8"), "\n8\n# ada.nix:1")] {
        editor.open("ada.nix", &text);
        if text != ADA {
            editor.sandbox.write("ada.nix", &text);
            editor.tell("textDocument/didSave", "ada.nix");
        }
        let marked = text.replace("history", "his‸tory");
        let hover = |editor: &mut Editor| {
            await_values(editor);
            editor.request("hover", "ada.nix", &marked, json!({}))["result"]["contents"]["value"]
                .to_string()
                .replace("\\n", "\n")
        };
        let shown = std::iter::repeat_with(|| hover(&mut editor)).find(|shown| shown.contains("Value\n# nixos"));
        assert!(shown.as_ref().is_some_and(|shown| shown.contains(value)), "{shown:?}");
    }
}

#[test]
fn definitions_and_references_reach_upstream_modules() {
    let (mut editor, marked) = (opened(), HOST.replace("firewall.enable", "firewall.en‸able"));
    let upstream = ["vendor/nixpkgs/nixos/modules/base.nix:8:25", "vendor/nixpkgs/nixos/modules/openssh.nix:13:25"];
    let found = editor.ask("definition", &marked);
    assert_eq!(places(&editor, &found), upstream);
    let reply =
        editor.request("references", "default.nix", &marked, json!({ "context": { "includeDeclaration": false } }));
    assert_eq!(places(&editor, &reply["result"]), ["default.nix:4:23", upstream[1]]);
}

#[test]
fn completion_offers_the_names_in_real_values_although_the_file_was_opened_broken() {
    for (code, expected) in [
        ("config.secrets.‸", &["mail", "wifi"][..]),
        ("pkgs.stable.hel‸ config.", &["hello", "oldHello"]),
        ("(with config.secrets; wif‸) config.", &["wifi"]),
    ] {
        let marked = HOST.replace("[ ];\n}", &format!("[ {code} ];\n}}"));
        assert_eq!(project(&marked.replace('‸', "")).labels(&marked), expected);
    }
}

#[test]
fn the_names_in_a_package_come_when_it_has_been_evaluated() {
    let (mut editor, marked) = (opened(), HOST.replace("[ ];\n}", "[ config.kernel.‸ ];\n}"));
    assert_eq!(editor.ask("completion", &marked)["isIncomplete"], true);
    await_values(&mut editor);
    assert!(editor.labels(&marked).contains(&"builder".to_owned()));
}

#[test]
fn a_configuration_without_a_flake_has_values_too() {
    let (mut editor, module) = (project(HOST), "{ networking.hostName = \"desk\"; }");
    std::fs::remove_file(editor.sandbox.path("flake.nix")).unwrap();
    let entry = "import ./vendor/nixpkgs/nixos/lib/eval-config.nix { lib = import ./vendor/nixpkgs/lib; modules = [ ./ada.nix ]; }";
    editor.sandbox.write("default.nix", entry);
    editor.sandbox.write("ada.nix", module);
    editor.open("ada.nix", module);
    await_values(&mut editor);
    let reply = editor.request("hover", "ada.nix", &module.replace("host", "ho‸st"), json!({}));
    assert!(reply.to_string().contains("# ada.nix:1 (won)"), "{reply}");
}
