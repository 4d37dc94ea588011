//! The first stage, on module systems of the miniature nixpkgs.

use crate::sandbox::{Sandbox, track};

const QUICK: [&str; 2] = ["--quick", concat!("--nixpkgs=", env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs")];

const WEB: &str = r#"{ lib, ... }: { options.web = lib.mkEnableOption "the site"; }"#;

/// The modules start on the second line.
fn project(modules: &str) -> Sandbox {
    let entry = format!(
        "let lib = import <nixpkgs/lib>; in with builtins; (lib.evalModules {{ modules = [\n{modules} ]; }}).config"
    );
    Sandbox::with(&[("default.nix", &entry), ("web.nix", WEB), ("data.json", r#"{ "token": "hunter2" }"#)])
}

fn text_of(sandbox: &Sandbox) -> String {
    sandbox.run(&[&["check"], &QUICK[..]].concat()).stdout
}

#[test]
fn modules_are_collected_as_by_nixpkgs() {
    let cases: [(&str, &[&str]); 5] = [
        ("{ require = [ ./web.nix ]; imports = [ ]; web = true; }", &[]),
        ("./web.nix (toString ./web.nix)", &[]),
        (r#"./web.nix "${toString ./.}/./web.nix""#, &["web.nix:1 error duplicate-option"]),
        ("{ disabledModules = [ { } ]; }", &["default.nix:2 error module-structure"]),
        (
            "{ options.web.port = lib.mkOption { }; } { options.web = lib.mkOption { }; }",
            &["default.nix:2 error duplicate-option"],
        ),
    ];
    for (modules, expected) in cases {
        assert_eq!(project(modules).findings(&QUICK), expected, "{modules}");
    }
}

#[test]
fn free_form_settings_are_merged_without_the_check() {
    assert_eq!(project("{ freeformType = lib.types.int; level = 3; }").findings(&QUICK), [""; 0]);
}

#[test]
fn a_configuration_that_a_file_gives_needs_all_its_values() {
    let findings = project("{ options.name = lib.mkOption { type = lib.types.str; }; }").findings(&QUICK);
    assert_eq!(findings, ["default.nix:2 error missing-value"]);
}

#[test]
fn a_sure_failure_in_a_definition_is_reported() {
    let modules = "{ options.all = lib.mkOption { default = [ 1 ]; }; options.last = lib.mkOption { }; }
        ({ config, ... }: { last = elemAt config.all 1; })";
    assert_eq!(project(modules).findings(&QUICK), ["default.nix:3 error evaluation-error"]);
}

#[test]
fn a_conflict_shows_both_values() {
    let text = text_of(&project("./web.nix { web = true; } { web = false; }"));
    assert!(text.contains("both as `false` and as `true`") && text.contains("out of date"), "{text}");
}

#[test]
fn a_module_of_home_manager_is_told_of_its_own_special_arguments() {
    let entry = r#"(import <nixpkgs/lib>).evalModules { class = "homeManager"; modules = [ ./web.nix ({ site, ... }: { web = site; }) ]; }"#;
    let text = text_of(&Sandbox::with(&[("default.nix", entry), ("web.nix", WEB)]));
    assert!(text.contains("`extraSpecialArgs`"), "{text}");
}

#[test]
fn an_untracked_file_is_followed_by_its_name_but_not_listed() {
    let flake = r#"{ inputs.nixpkgs.url = "github:NixOS/nixpkgs"; outputs = { nixpkgs, ... }: {
      nixosConfigurations.desk = nixpkgs.lib.nixosSystem {
        modules = [ ./named.nix ] ++ map (name: ./all + "/${name}") (builtins.attrNames (builtins.readDir ./all));
      }; }; }"#;
    let slip = "{ garden = true; }";
    let sandbox =
        Sandbox::with(&[("flake.nix", flake), ("named.nix", slip), ("all/old.nix", "{ }"), ("all/new.nix", slip)]);
    track(&sandbox, &["flake.nix", "all/old.nix"]);
    let mut findings = sandbox.findings(&QUICK);
    findings.retain(|finding| finding.ends_with("error unknown-option"));
    assert_eq!(findings, ["named.nix:1 error unknown-option"]);
}

#[test]
fn the_text_of_a_data_file_is_never_shown() {
    let token = "(fromJSON (readFile ./data.json)).token";
    let modules = format!(
        r#"{{ ${{{token}}} = 1; }} {{ options.word = lib.mkOption {{ type = lib.types.str; }}; }} {{ word = "a"; }} {{ word = {token}; }}"#
    );
    let text = text_of(&project(&modules));
    assert!(text.contains("there is no option") && text.contains("conflicting") && !text.contains("hunter2"), "{text}");
}

#[test]
fn nothing_is_read_outside_the_project() {
    let outside = Sandbox::with(&[("word", "yes")]);
    let modules =
        format!(r#"(if readFile {} == "yes" then {{ garden = 1; }} else {{ }})"#, outside.path("word").display());
    assert_eq!(project(&modules).findings(&QUICK), [""; 0]);
}

#[cfg(unix)]
#[test]
fn a_walk_through_a_circle_of_links_ends() {
    let walk = r#"(let walk = dir: concatMap (name: walk (dir + "/${name}")) (attrNames (readDir dir)); in { imports = walk ./loop; })"#;
    let sandbox = project(walk);
    std::fs::create_dir(sandbox.path("loop")).unwrap();
    std::os::unix::fs::symlink(".", sandbox.path("loop/again")).unwrap();
    assert!(sandbox.findings(&QUICK).iter().all(|finding| finding.starts_with("default.nix:2")));
}
