//! Modules that a flake offers to others, evaluated with their `enable` options set.

use crate::machine::NIXPKGS;
use crate::sandbox::{NONE, Sandbox};

const FLAKE: &str = r#"{
  inputs.nixpkgs.url = "github:team/nixpkgs";
  outputs = _: { nixosModules = rec { bell = ./bell.nix; default = bell; }; };
}"#;

/// `condition` stands on line 8, in an assertion that counts once the module is enabled.
fn offering(condition: &str) -> Sandbox {
    let module = format!(
        "{{ config, lib, pkgs, ... }}:
let option = type: default: lib.mkOption {{ inherit type default; }} // {{ declarations = [ ./bell.nix ]; }};
    read = name: config.bell.${{builtins.unsafeDiscardStringContext (builtins.readFile name)}}; in {{
  options.bell.enable = option lib.types.bool false;
  options.bell.volume = option lib.types.int 3;
  options.bell.tune = option (lib.types.nullOr lib.types.str) null;
  config.assertions = lib.mkIf config.bell.enable [
    {{ assertion = {condition}; message = \"The bell is silent.\"; }}
  ];
}}"
    );
    let files = [("flake.nix", FLAKE), ("bell.nix", &module), ("volume", "volume"), ("tune", "tune")];
    let sandbox = Sandbox::with(&files);
    sandbox.write("nixty.toml", "exclude = ['vendor']");
    sandbox.copy("followed/nixpkgs", "vendor");
    // The miniature's own switches do not say where they are declared.
    sandbox.write(
        "vendor/lib/options.nix",
        sandbox
            .read("vendor/lib/options.nix")
            .replace("fields: fields //", "fields: { declarations = [ ./. ]; } // fields //"),
    );
    sandbox
}

#[test]
fn what_fails_whatever_the_user_sets_is_an_error() {
    let sandbox = offering("\"${read ./volume}\" != \"\"");
    assert_eq!(sandbox.findings(&[&["--quick"], &NIXPKGS[..]].concat()), NONE);
    assert_eq!(sandbox.findings(&NIXPKGS), ["bell.nix:8 error cannot-coerce"]);
    assert_eq!(sandbox.json(&NIXPKGS)[0]["reach"], "switched-off");
}

#[test]
fn what_the_user_is_to_supply_is_no_finding() {
    for condition in [
        "false",
        "\"${read ./tune}\" != \"\"",
        "(lib.mapAttrs (_: package: package) pkgs).${\"car\" + \"illon\"} != null",
    ] {
        assert_eq!(offering(condition).findings(&NIXPKGS), NONE, "{condition}");
    }
}
