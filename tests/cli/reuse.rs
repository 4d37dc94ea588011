//! Upstream derivations that the cache keeps across edits must never change an answer.
#![cfg(unix)]

use crate::sandbox::{Sandbox, files_in};

/// `app` needs 30 libraries, each of which needs `deep`. Each setting and overlay below bears only on that one.
const TOP_LEVEL: &str = r#"{ system, config ? { }, overlays ? [ ] }:
let
  base = self: {
    inherit system config;
    package = name: needs: derivation { inherit name needs; inherit (self) system; builder = "sh"; };
    compiler = self.package "compiler" [ ];
    old = builtins.warn "`old` is deprecated" self.compiler;
    deep = import ../deep.nix self;
    libraries = builtins.genList (number: self.package "library-${toString number}" [ self.deep ]) 30;
    app = self.package "app" self.libraries;
  };
  extended = below: overlay: self: let prev = below self; in prev // overlay self prev;
  self = builtins.foldl' extended base overlays self;
in self"#;

const DEEP: &str = r#"pkgs: pkgs.package "deep" [
  pkgs.compiler
  (pkgs.extra or "")
  ./fix.patch
  (if pkgs.system == "mips-none" then throw "deep is not for this system" else "")
  (if pkgs.config.allowUnfree or true && (pkgs.config.allows or (_: true)) "deep" then "" else throw "deep is unfree")
  (if pkgs.config.usesOld or false then pkgs.old else "")
]"#;

/// What nixpkgs is given, and whether that makes `app` fail or warn.
const SETTINGS: [(&str, Option<&str>); 17] = [
    ("{ }", None),
    ("{ config.allowUnfree = true; }", None),
    ("{ config.allowUnfree = false; }", Some("deep is unfree")),
    ("{ system = \"mips-none\"; }", Some("not for this system")),
    ("{ config.allows = name: name == \"deep\"; }", None),
    ("{ config.allows = name: name == \"other\"; }", Some("deep is unfree")),
    ("{ config.usesOld = true; }", Some("`old` is deprecated")),
    ("{ overlays = [ (final: prev: { mine = 1; }) ]; }", None),
    ("{ overlays = [ (final: prev: { extra = 1; }) ]; }", None),
    ("{ overlays = [ (final: prev: { extra = { }; }) ]; }", Some("cannot-coerce")),
    ("{ overlays = [ (final: prev: { compiler = prev.compiler; }) ]; }", None),
    ("{ overlays = [ (final: prev: { compiler = throw \"no compiler\"; }) ]; }", Some("no compiler")),
    ("{ overlays = [ (final: prev: { compiler = prev.old2 or (builtins.warn \"slow\" 1); }) ]; }", Some("slow")),
    ("{ overlays = [ (final: prev: if prev ? deep then { mine = 1; } else { }) ]; }", None),
    ("{ overlays = [ (final: prev: if prev ? deep then { extra = throw \"late\"; } else { }) ]; }", Some("late")),
    ("{ overlays = [ (final: prev: { extra = ./flake.nix; }) ]; }", None),
    ("{ overlays = [ (final: prev: { extra = ./gone.patch; }) ]; }", Some("missing-file")),
];

fn project() -> Sandbox {
    Sandbox::with(&[
        ("upstream/flake.nix", "{ outputs = _: { }; }"),
        ("upstream/pkgs/top-level/default.nix", TOP_LEVEL),
        ("upstream/pkgs/deep.nix", DEEP),
        ("upstream/pkgs/fix.patch", ""),
    ])
}

/// Checks a flake that gives `settings` to nixpkgs, and forces `first` before `app`. The cache must make no difference.
fn check(sandbox: &Sandbox, settings: &str, first: &str) -> String {
    let flake = format!(
        "{{ inputs.upstream.url = \"github:team/upstream\";
  outputs = {{ upstream, ... }}:
    let pkgs = import \"${{upstream}}/pkgs/top-level\" ({{ system = \"x86_64-linux\"; }} // {settings}); in
    {{ packages.x86_64-linux.default = pkgs.package \"mine\" [ {first} pkgs.app ]; }};
}}"
    );
    sandbox.write("project/flake.nix", flake);
    let args = ["check", "--format", "short", "--jobs", "2", "--input", "upstream=upstream", "project"];
    let [cached, plain] = [&[][..], &["--no-cache"]].map(|more| sandbox.run(&[&args[..], more].concat()));
    assert_eq!((cached.status, &cached.stdout, &cached.stderr), (plain.status, &plain.stdout, &plain.stderr));
    cached.stdout
}

/// Whether the last run has read `deep.nix`. The cache notes that for the next.
fn has_read_deep(sandbox: &Sandbox) -> bool {
    let mut lists = files_in(&sandbox.path(".cache/nixty/entries"));
    lists.retain(|path| path.to_string_lossy().contains("-loaded-"));
    lists.iter().any(|path| String::from_utf8_lossy(&std::fs::read(path).unwrap()).contains("deep.nix"))
}

#[test]
fn an_edit_leaves_a_package_unread_that_it_does_not_touch() {
    for (settings, _) in [SETTINGS[0], SETTINGS[1], SETTINGS[7]] {
        let sandbox = project();
        check(&sandbox, settings, "1");
        assert!(has_read_deep(&sandbox), "{settings}");
        check(&sandbox, settings, "2");
        assert!(!has_read_deep(&sandbox), "{settings}");
    }
}

#[test]
fn any_settings_may_follow_any_others() {
    let (sandbox, mut random) = (project(), fastrand::Rng::with_seed(1));
    let drawn = std::iter::repeat_with(|| SETTINGS[random.usize(..SETTINGS.len())]).take(20);
    for (turn, (settings, sign)) in SETTINGS.into_iter().chain(drawn).enumerate() {
        let found = check(&sandbox, settings, &turn.to_string());
        assert!(sign.map_or(found.is_empty(), |sign| found.contains(sign)), "{settings}: {found}");
    }
}

#[test]
fn a_warning_stays_once_nothing_but_a_package_brings_it() {
    let sandbox = project();
    for first in ["pkgs.old", "1", "2"] {
        assert!(check(&sandbox, "{ config.usesOld = true; }", first).contains("deprecated"), "{first}");
    }
}

#[test]
fn a_change_to_the_input_is_noticed() {
    let sandbox = project();
    assert_eq!(check(&sandbox, "{ }", "1"), "");
    sandbox.write("upstream/pkgs/deep.nix", DEEP.replace("pkgs.compiler", "pkgs.linker"));
    assert!(check(&sandbox, "{ }", "2").contains("linker"));
    sandbox.write("upstream/pkgs/deep.nix", DEEP);
    assert_eq!(check(&sandbox, "{ }", "3"), "");
    assert_eq!(check(&sandbox, "{ }", "4"), "");
    std::fs::remove_file(sandbox.path("upstream/pkgs/fix.patch")).unwrap();
    assert!(check(&sandbox, "{ }", "4").contains("fix.patch"));
}
