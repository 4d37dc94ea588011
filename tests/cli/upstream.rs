//! A long list of upstream modules, most of which are never read, gives the findings that a short one would.

use crate::sandbox::Sandbox;

const SERVICES: usize = 40;

/// Each of these may bring a definition of `owner`, which conflicts with that of the project.
const SPECIAL: [(&str, &str); 5] = [
    ("starter", "config = lib.mkIf cfg.enable { services.s1.enable = true; };"),
    ("follower", r#"config = lib.mkIf (cfg.enable || config.services.s2.port == 2) { owner = "follower"; };"#),
    ("renamer", r#"imports = [ (lib.mkRenamedOptionModule [ "old" ] [ "services" "s3" "enable" ]) ];"#),
    ("chooser", r#"config.owner = if cfg.enable then "chooser" else lib.mkMerge [ ];"#),
    ("asker", r#"config = lib.mkIf (config.services.s5 ? extra) { owner = "asker"; };"#),
];

fn service(name: &str, rest: &str) -> String {
    let options = r#"enable = lib.mkEnableOption ""; port = lib.mkOption { type = lib.types.int; default = 1; };"#;
    format!(
        "{{ config, lib, ... }}: let cfg = config.services.{name}; in {{ options.services.{name} = {{ {options} }}; {rest} }}"
    )
}

/// Writes the project `app`, whose `host.nix` says `settings`, and its nixpkgs `app/vendor`.
pub fn write_machine(sandbox: &Sandbox, settings: &str) {
    sandbox.copy("followed/nixpkgs", "app/vendor");
    let plain = (0..SERVICES).map(|it| (format!("s{it}"), r#"config = lib.mkIf cfg.enable { owner = "upstream"; };"#));
    let mut list = String::from("./owner.nix");
    for (name, rest) in plain.chain(SPECIAL.map(|(name, rest)| (name.to_owned(), rest))) {
        sandbox.write(&format!("app/vendor/nixos/modules/{name}.nix"), service(&name, rest));
        list += &format!(" ./{name}.nix");
    }
    let owner = "{ lib, ... }: { options.owner = lib.mkOption { type = lib.types.str; }; }";
    sandbox.write("app/vendor/nixos/modules/owner.nix", owner);
    sandbox.write("app/vendor/nixos/modules/module-list.nix", format!("[ {list} ]"));
    sandbox.write("app/nixty.toml", "");
    sandbox.write("app/default.nix", entry_point("lib"));
    sandbox.write("app/host.nix", format!(r#"{{ lib, ... }}: {{ owner = "me"; imports = [ {{ {settings} }} ]; }}"#));
}

pub fn every_port() -> String {
    (0..SERVICES).map(|it| format!("services.s{it}.port = 1;\n")).collect()
}

fn entry_point(lib: &str) -> String {
    let modules = "import ./vendor/nixos/modules/module-list.nix ++ [ ./host.nix ]";
    format!("let lib = import ./vendor/lib; in lib.evalModules {{ modules = {modules}; specialArgs.lib = {lib}; }}")
}

fn findings(sandbox: &Sandbox) -> Vec<String> {
    sandbox.findings(&["--nixpkgs", "app/vendor", "app/host.nix"])
}

const CONFLICT: [&str; 1] = ["app/host.nix:1 error conflicting-definitions"];

#[test]
fn a_module_counts_once_anything_switches_it_on() {
    let sandbox = Sandbox::with(&[]);
    for (settings, expected) in [
        ("", &[][..]),
        ("services.s0.port = 2;", &[]),
        ("services.s0.enable = true;", &CONFLICT),
        ("services.starter.enable = true;", &CONFLICT),
        ("services.s2.port = 2;", &CONFLICT),
        ("old = true;", &CONFLICT),
        ("services.chooser.enable = true;", &CONFLICT),
        ("options.services.s5.extra = lib.mkEnableOption \"\";", &CONFLICT),
        ("options.services.s6.enable = lib.mkOption { }; config.services.s6.port = 2;", &[]),
        ("disabledModules = [ ./vendor/nixos/modules/s1.nix ./vendor/nixos/modules/starter.nix ];", &[]),
        ("services.s7.port = true;", &["app/host.nix:1 error option-type"]),
        ("services.s7.prot = 1;", &["app/host.nix:1 error unknown-option"]),
    ] {
        write_machine(&sandbox, settings);
        assert_eq!(findings(&sandbox), expected, "{settings}");
    }
}

#[test]
fn modules_are_read_with_the_lib_that_the_project_gives_them() {
    let sandbox = Sandbox::with(&[]);
    write_machine(&sandbox, "");
    let always_on = "lib // { mkEnableOption = _: lib.mkOption { type = lib.types.bool; default = true; }; }";
    sandbox.write("app/default.nix", entry_point(always_on));
    assert_eq!(findings(&sandbox), CONFLICT);
}
