//! `nixty.toml`.

use crate::sandbox::{CLEAN, FAULTY, NONE, Sandbox};

#[test]
fn excludes_hold_for_named_files_and_nested_projects_too() {
    let sandbox = Sandbox::with(&[
        ("nixty.toml", "exclude = ['vendor/', '*.gen.nix', './top.nix']"),
        ("vendor/nixty.toml", "never read"),
        ("vendor/deep/a.nix", FAULTY),
        ("top.nix", FAULTY),
        ("sub/nixty.toml", ""),
        ("sub/a.gen.nix", FAULTY),
        ("sub/top.nix", FAULTY),
    ]);
    assert_eq!(sandbox.files(&[]), ["sub/top.nix"]);
    assert_eq!(sandbox.files(&["vendor", "vendor/deep/a.nix", "top.nix", "sub/a.gen.nix"]), NONE);
}

#[test]
fn the_last_override_that_covers_a_file_sets_the_level() {
    let config = "
        [rules]
        undefined-variable = 'warning'
        [[overrides]]
        paths = ['tests']
        rules = { undefined-variable = 'off' }
        [[overrides]]
        paths = ['tests/strict/*.nix']
        rules.undefined-variable = 'error'";
    let sandbox = Sandbox::with(&[
        ("nixty.toml", config),
        ("flake/flake.nix", "{ outputs = _: { }; }"),
        ("flake/a.nix", FAULTY),
        ("tests/a.nix", FAULTY),
        ("tests/strict/a.nix", FAULTY),
    ]);
    let expected = ["flake/a.nix:1 warning undefined-variable", "tests/strict/a.nix:1 error undefined-variable"];
    assert_eq!(sandbox.findings(&[]), expected);
    assert_eq!(sandbox.findings(&["flake/a.nix", "tests/a.nix", "tests/strict/a.nix"]), expected);
}

#[test]
fn a_mistake_is_named_with_its_line_and_a_suggestion() {
    let mistakes = [
        ("\nexcludes = []", "nixty.toml: line 2: unknown key `excludes`; did you mean `exclude`?"),
        ("colour = 1", "unknown key `colour`; expected one of `version`"),
        ("[rules]\ntype-mismach = 'off'", "line 2: unknown rule `type-mismach`; did you mean `type-mismatch`?"),
        ("rules.type-mismatch = 'warn'", "unknown level `warn`; expected one of `error`, `warning`, `off`"),
        ("[[overrides]]\npath = ['a']", "line 2: unknown key `path`; did you mean `paths`?"),
        ("[[overrides]]", "an override needs `paths`"),
        ("exclude = 'a'", "expected a list for `exclude`"),
        ("exclude = ['{a']", "{a"),
        ("later = true\nversion = 2", "line 2: this is format version 2"),
        ("\n\nexclude = [", "line 3"),
        ("nixpkgs = 'nowhere'", "nowhere is not a nixpkgs checkout"),
    ];
    for (config, cause) in mistakes {
        Sandbox::with(&[("nixty.toml", config), ("a.nix", CLEAN)]).assert_refused(&["check"], cause);
    }
}

#[test]
fn it_is_read_as_windows_saves_it_or_refused_with_the_cause() {
    let config = "\u{feff}version = 1\r\nexclude = [\r\n  'a.nix',\r\n]\r\n";
    let sandbox = Sandbox::with(&[("nixty.toml", config), ("a.nix", FAULTY)]);
    assert_eq!(sandbox.files(&[]), NONE);
    sandbox.write("nixty.toml", config.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    sandbox.assert_refused(&["check"], "UTF-16");
    sandbox.write("nixty.toml", b"\n# caf\xe9");
    sandbox.assert_refused(&["check"], "line 2 is not valid UTF-8");
}

#[test]
fn a_folder_with_its_own_configuration_stays_in_the_project_that_uses_it() {
    let nixpkgs = ["--nixpkgs", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs")];
    for module in ["./hosts/a.nix", r#"(./. + "/hosts/a.nix")"#] {
        let entry = format!(
            "let lib = import <nixpkgs/lib>; in lib.evalModules {{
               modules = [ {{ options.port = lib.mkOption {{ type = lib.types.int; }}; }} {module} ];
             }}"
        );
        let sandbox = Sandbox::with(&[("default.nix", &entry), ("hosts/a.nix", "{ port = \"80\"; }")]);
        assert_eq!(sandbox.findings(&nixpkgs), ["hosts/a.nix:1 error option-type"]);
        sandbox.write("hosts/a.nixty", "");
        for config in ["", "signatures = ['a.nixty']"] {
            sandbox.write("hosts/nixty.toml", format!("{config}\nrules.option-type = 'warning'"));
            assert_eq!(sandbox.findings(&nixpkgs), ["hosts/a.nix:1 warning option-type"]);
            assert_eq!(sandbox.findings(&[&nixpkgs[..], &["hosts"]].concat()), ["hosts/a.nix:1 warning option-type"]);
        }
    }
}
