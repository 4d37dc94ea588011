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
    // What the project's own code lists never sleeps.
    let system = "host: lib: (import ../lib).evalModules {
      modules = import ./modules/module-list.nix ++ [ host ];
      specialArgs = { inherit lib; };
    }";
    sandbox.write("app/vendor/nixos/system.nix", system);
    sandbox.write("app/nixty.toml", "");
    sandbox.write("app/default.nix", entry_point("lib"));
    sandbox.write("app/host.nix", format!(r#"{{ lib, ... }}: {{ owner = "me"; imports = [ {{ {settings} }} ]; }}"#));
}

pub fn every_port() -> String {
    (0..SERVICES).map(|it| format!("services.s{it}.port = 1;\n")).collect()
}

fn entry_point(lib: &str) -> String {
    format!("let lib = import ./vendor/lib; in import ./vendor/nixos/system.nix ./host.nix ({lib})")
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
        ("old = true;", &[CONFLICT[0], "app/host.nix:1 warning renamed-option"]),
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

/// As in nixpkgs, where `extend` leaves a trail.
const FIXED_POINTS: &str = "rec {
  extends = overlay: f: final: let prev = f final; in prev // overlay final prev;
  makeExtensible = rattrs:
    let unfixed = self: rattrs self // { extend = f: makeExtensible (extends f rattrs); };
        fixed = unfixed fixed // { __unfix__ = unfixed; };
    in fixed;
}";

/// As in nixvim, where a function of `lib` makes each module.
const OVERLAY: &str = r#"{ isOn }: let owner = "upstream"; in lib: _: {
  mkService = name: { imports = [ ({ config, ... }: {
    options.services.${name}.enable = lib.mkEnableOption "";
    config = lib.mkIf (config.services.${name}.enable || name == "s0" && isOn) { inherit owner; };
  }) ]; };
}"#;

fn write_extended_machine(sandbox: &Sandbox, settings: &str, is_on: bool, more: &str) {
    write_machine(sandbox, settings);
    let lib = sandbox.read("app/vendor/lib/default.nix");
    let lib = lib.replace("\nextensible (", "\n(import ./fixed-points.nix).makeExtensible (");
    sandbox.write("app/vendor/lib/default.nix", lib);
    sandbox.write("app/vendor/lib/fixed-points.nix", FIXED_POINTS);
    sandbox.write("app/vendor/nixos/overlay.nix", OVERLAY);
    for name in (0..SERVICES).map(|it| format!("s{it}")) {
        sandbox.write(
            &format!("app/vendor/nixos/modules/{name}.nix"),
            format!(r#"{{ lib, ... }}: lib.mkService "{name}""#),
        );
    }
    sandbox.write("app/vendor/nixos/modules/follower.nix", "{ }");
    let lib = format!("(lib.extend (import ./vendor/nixos/overlay.nix {{ isOn = {is_on}; }})){more}");
    sandbox.write("app/default.nix", entry_point(&lib));
}

#[test]
fn modules_that_an_extension_of_lib_makes_count_as_any_other() {
    let sandbox = Sandbox::with(&[]);
    let always_on = r#"{ mkService = name: { options.services.${name}.enable = lib.mkEnableOption "";
        config.owner = lib.mkIf (name == "s9") "the project"; }; }"#;
    for (settings, is_on, more, expected) in [
        ("", false, String::new(), &[][..]),
        ("services.s4.enable = true;", false, String::new(), &CONFLICT),
        ("", true, String::new(), &CONFLICT),
        ("", false, format!(" // {always_on}"), &CONFLICT),
        ("", false, format!(".extend (_: _: {always_on})"), &CONFLICT),
    ] {
        write_extended_machine(&sandbox, settings, is_on, &more);
        assert_eq!(
            sandbox.findings(&["--nixpkgs", "app/vendor", "app/host.nix", "app/default.nix"]),
            expected,
            "{more}"
        );
    }
}

/// The names of the files that following the project loads, as the cache notes them for the next run.
#[cfg(unix)]
fn loaded(sandbox: &Sandbox) -> String {
    sandbox.findings(&["-j2", "--quick", "--nixpkgs", "app/vendor", "app/host.nix"]);
    let entries = crate::sandbox::files_in(&sandbox.path(".cache/nixty/entries"));
    let entry = entries.iter().find(|path| path.to_string_lossy().contains("-loaded-")).unwrap();
    String::from_utf8_lossy(&std::fs::read(entry).unwrap()).into_owned()
}

#[test]
#[cfg(unix)]
fn modules_that_an_extension_of_lib_makes_are_not_read_until_they_matter() {
    let sandbox = Sandbox::with(&[]);
    write_extended_machine(&sandbox, "services.s4.enable = false;", false, "");
    let loaded = loaded(&sandbox);
    assert!(loaded.contains("/s4.nix") && !loaded.contains("/s9.nix"), "{loaded}");
}

/// As home-manager's.
const WRAPPER: &str = r#"module:
let
  lib = import ../lib;
  raw = lib.evalModules { modules = [ ./modules/guarded.nix module ]; };
  failed = builtins.filter (it: !it.assertion) raw.config.assertions;
in if failed == [ ] then builtins.foldl' (x: warning: builtins.trace warning x) raw raw.config.warnings else throw (builtins.head failed).message"#;

/// With a package whose `apply` looks at the warnings, as nixvim's does.
const GUARDED: &str = r#"{ config, lib, ... }:
let list = lib.mkOption { type = lib.types.listOf lib.types.raw; default = [ ]; }; in {
  options = {
    assertions = list;
    warnings = list;
    packages = list;
    port = lib.mkOption { type = lib.types.int; };
    unset = lib.mkOption { type = lib.types.int; };
    package = lib.mkOption {
      type = lib.types.raw // { name = "package"; };
      apply = builtins.seq config.warnings (it: it);
    };
  };
  config = {
    assertions = [ { assertion = config.port != 0; message = "port must not be 0"; } ];
    warnings = import ./dear.nix;
    package = { };
  };
}"#;

fn guarded_machine(host: &str) -> Sandbox {
    let sandbox = Sandbox::with(&[
        ("app/nixty.toml", ""),
        ("app/default.nix", "import ./vendor/nixos/wrapper.nix ./host.nix"),
        ("app/host.nix", host),
        ("app/vendor/nixos/wrapper.nix", WRAPPER),
        ("app/vendor/nixos/modules/guarded.nix", GUARDED),
        ("app/vendor/nixos/modules/dear.nix", "[ ]"),
    ]);
    sandbox.copy("followed/nixpkgs", "app/vendor");
    sandbox
}

#[test]
fn a_wrapper_that_throws_for_a_failed_assertion_does_not_hide_it() {
    assert_eq!(findings(&guarded_machine("{ port = 0; }")), ["app/host.nix:1 error failed-assertion"]);
    assert_eq!(findings(&guarded_machine("{ port = 1; }")), crate::sandbox::NONE);
}

#[test]
#[cfg(unix)]
fn upstream_warnings_are_not_worked_out_on_the_way_to_a_configuration_or_a_package() {
    let loaded = loaded(&guarded_machine("{ config, ... }: { port = 1; packages = [ config.package ]; }"));
    assert!(loaded.contains("/guarded.nix") && !loaded.contains("/dear.nix"), "{loaded}");
}
