use crate::editor::{Editor, codes, range};
use crate::sandbox::NONE;

pub const WEB: &str = r#"{ lib, ... }: with lib;
let host = types.submodule { options.root = mkOption { type = types.str; }; }; in {
  options.services.web = {
    enable = mkEnableOption "the web server";
    port = mkOption {
      type = types.nullOr types.port;
      description = ''
        Where it listens.
          Indented.
      '';
    };
    hosts = mkOption { type = types.attrsOf host; };
    routes = mkOption { type = types.listOf host; };
  };
}"#;

pub fn module(body: &str) -> String {
    format!("{{ config, lib, ... }}: let cfg = config.services.web; in {{\n  imports = [ ./web.nix ];\n  {body}\n}}")
}

pub fn project() -> Editor {
    Editor::with(&[("nixty.toml", ""), ("web.nix", WEB), ("default.nix", &module(""))])
}

#[test]
fn options_complete_in_reads_and_definitions() {
    let mut editor = project();
    for body in [
        "x = config.services.web.‸;",
        "x = cfg.‸",
        "x = with cfg; { inherit (cfg) ‸; };",
        "services.web.‸",
        "services.web.‸ = true;",
        "services.web.‸\n  services.web.enable = true;",
        "services = { web = { ‸ }; };",
        "config.services.web = lib.mkIf cfg.enable { ‸ };",
        "config = lib.mkMerge [ { } (lib.mkIf cfg.enable { services.web.‸ }) ];",
        "services.web = let own = { ‸ }; in own // { };",
        "services.web.‸ = true; x = 1 + ;",
    ] {
        assert_eq!(editor.labels(&module(body)), ["enable", "hosts", "port", "routes"], "{body}");
    }
}

#[test]
fn options_complete_in_submodules() {
    let mut editor = project();
    for body in [
        "x = cfg.hosts.main.‸;",
        "x = name: cfg.hosts.${name}.‸;",
        "services.web.hosts.\"a.org\".‸",
        "services.web.hosts.${config.name} = { ‸ };",
        "services.web.hosts.main = { name, ... }: { ‸ };",
        "services.web.hosts = lib.mapAttrs (_: _: { ‸ }) cfg.hosts;",
        "services.web.routes = [ { ‸ } ];",
    ] {
        assert_eq!(editor.labels(&module(body)), ["root"], "{body}");
    }
}

#[test]
fn the_values_of_an_option_complete() {
    let options = r#"{ lib, ... }: with lib; let level = types.enum [ "high" "very low" ]; in {
      options.on = mkEnableOption "it";
      options.level = mkOption { type = level; };
      options.levels = mkOption { type = types.listOf level; };
    }"#;
    let mut editor = Editor::with(&[("nixty.toml", ""), ("web.nix", options), ("default.nix", &module(""))]);
    assert_eq!(editor.labels(&module("on = ‸;"))[..2], ["true", "false"]);
    for body in
        ["level = ‸", "level = lib.mkDefault ‸;", "levels = [ \"high\" ‸ ];", "level = \"‸\";", "level = \"very ‸"]
    {
        assert_eq!(editor.labels(&module(body))[..2], ["\"high\"", "\"very low\""], "{body}");
    }
    assert_eq!(editor.items(&module("level = \"h‸i\";"))[0]["textEdit"]["range"], range(2, 10, 14));
    assert_eq!(editor.labels(&module("on = \"‸\";")), NONE);
}

#[test]
fn an_option_shows_its_declared_type_and_description() {
    let mut editor = project();
    let rest = "\n\nDeclared as\ntypes.nullOr types.port\n\nWhere it listens.\n  Indented.";
    let whole = format!("port :: Int | Null{rest}");
    assert_eq!(editor.hover(&module("services.web.‸port = 80;")), whole);
    assert_eq!(editor.hover(&module("x = cfg.‸port;")), whole);
    assert_eq!(editor.hover(&module("x = let inherit (cfg) port; in ‸port;")), whole);
    assert_eq!(editor.hover(&module("x = lib.mkIf (cfg.port != null) cfg.‸port;")), format!("port :: Int{rest}"));
    let enable = "enable :: Bool\n\nDeclared as\nmkEnableOption \"the web server\"";
    assert_eq!(editor.hover(&module("services.web.‸enable = true;")), enable);

    let item = editor.items(&module("services.web.por‸")).remove(0);
    assert_eq!(editor.client.request("completionItem/resolve", item)["result"]["documentation"]["value"], whole);
}

#[test]
fn an_option_shows_its_default_and_example() {
    let options =
        "{ lib, ... }: { options.size = lib.mkOption { default = 3; example = lib.literalExpression \"2 * 4\"; }; }";
    let mut editor = Editor::with(&[("nixty.toml", ""), ("web.nix", options), ("default.nix", &module(""))]);
    let shown = editor.hover(&module("‸size = 1;"));
    assert!(shown.ends_with("Default\n3\n\nExample\n2 * 4"), "{shown}");
}

#[test]
fn a_module_is_offered_the_usual_arguments() {
    assert_eq!(project().labels(&module("").replace("lib,", "lib, ‸")), ["options", "pkgs"]);
}

#[test]
fn an_option_leads_to_its_declaration() {
    let mut editor = project();
    assert_eq!(editor.definition(&module("x = cfg.‸port;")), "web.nix:5:5");
    assert_eq!(editor.definition(&module("services.web.‸port = 80;")), "web.nix:5:5");
    assert_eq!(editor.definition(&module("services.web.port = 80; services.‸web.enable = true;")), "web.nix:3:20");
}

#[test]
fn diagnostics_follow_the_declarations_in_another_open_module() {
    let mut editor = project();
    assert_eq!(codes(&editor.open("default.nix", &module("services.web.port = 80;"))), NONE);
    editor.open("web.nix", WEB);
    editor.change("web.nix", &WEB.replace("types.port", "types.str"));
    editor.await_codes("default.nix", &["option-type"]);
}

#[test]
fn the_options_of_nixos_are_read_again_on_saving() {
    let [declares, defines] = ["nixos/modules/web.nix", "nixos/modules/user.nix"];
    let user = "{ ... }: { services.web.port = 80; }";
    let mut editor = Editor::with(&[
        ("pkgs/top-level/all-packages.nix", "{ }"),
        ("lib/default.nix", "{ }"),
        ("nixos/modules/module-list.nix", "[ ./web.nix ./user.nix ]"),
        (declares, WEB),
        (defines, user),
    ]);
    assert_eq!(codes(&editor.open(defines, user)), NONE);
    editor.open(declares, WEB);
    editor.change(declares, &WEB.replace("port =", "socket ="));
    editor.tell("textDocument/didSave", declares);
    editor.await_codes(defines, &["unknown-option"]);
}
