//! A flake whose machines run on the miniature module system, for the tests of outputs.

use crate::sandbox::Sandbox;

const FLAKE: &str = r#"{
  inputs.nixpkgs.url = "github:team/nixpkgs";
  outputs = { self, nixpkgs }:
    let machine = host: nixpkgs.lib.evalModules { modules = [ "${nixpkgs}/system.nix" host ]; }; in
    { nixosConfigurations = { desk = machine ./desk.nix; spare = machine ./spare.nix; }; };
}"#;

const SYSTEM: &str = r#"{ config, lib, ... }:
let
  option = type: default: lib.mkOption { inherit type default; };
  package = name: derivation { inherit name; builder = "sh"; system = "x86_64-linux"; };
  failed = builtins.catAttrs "message" (builtins.filter (each: !each.assertion) config.assertions);
in {
  options = with lib.types; {
    assertions = option (listOf raw) [ ];
    ports = option (listOf int) [ ];
    name = option str "nobody";
    packages = option (listOf raw) [ ];
    files = option (attrsOf str) { };
    ssh.enable = option bool false;
    ssh.user = option str "root";
    system.build.toplevel = option raw null;
  };
  config = lib.mkMerge [
    (lib.mkIf config.ssh.enable {
      ports = [ 22 ];
      packages = [ (package "ssh-9.1") ];
      files.sshd = "on";
      assertions = [ { assertion = config.ssh.user != ""; message = "The SSH server needs a user."; } ];
    })
    { system.build.toplevel = if failed != [ ] then throw (toString failed) else derivation {
        name = "system"; builder = "sh"; system = "x86_64-linux";
        settings = builtins.toJSON { inherit (config) ports name packages files; };
    }; }
  ];
}"#;

pub const NIXPKGS: [&str; 2] = ["--input", "nixpkgs=vendor"];

/// `desk.nix` has `settings`, which begin on its line 2.
pub fn machines(settings: &str) -> Sandbox {
    let sandbox = Sandbox::with(&[("flake.nix", FLAKE), ("spare.nix", "{ }"), ("nixty.toml", "exclude = ['vendor']")]);
    sandbox.copy("followed/nixpkgs", "vendor");
    sandbox.write("vendor/system.nix", SYSTEM);
    set(&sandbox, settings);
    sandbox
}

pub fn set(sandbox: &Sandbox, settings: &str) {
    sandbox.write("desk.nix", format!("{{ config, lib, ... }}: {{\n{settings}\n}}"));
}
