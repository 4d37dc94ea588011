//! `--fix`, `--diff` and `--add-ignore`.

use std::fs;

use crate::sandbox::{NONE, Output, Sandbox};

const SLIP: &str = "let n = 1; in \"${n}\"\n";
const MENDED: &str = "let n = 1; in \"${toString n}\"\n";

/// In `twins`, `«a¦b»` is `a` before the run and `b` after it.
#[track_caller]
fn assert_edits(flags: &[&str], name: &str, twins: &[&str]) -> Sandbox {
    let side = |twin: &str, index| {
        let pieces = twin.split(['«', '»']).map(|piece| piece.split('¦').nth(index).unwrap_or(piece));
        pieces.collect::<String>()
    };
    let sandbox = Sandbox::with(&[]);
    let path = |index| format!("{index}/{name}");
    twins.iter().enumerate().for_each(|(index, twin)| sandbox.write(&path(index), side(twin, 0)));
    let faulty = sandbox.files(&[]);
    let output = sandbox.run(&[&["check"], flags].concat());
    let wrong = twins.iter().enumerate().map(|(index, twin)| (path(index), side(twin, 1)));
    let wrong = wrong.filter(|(path, expected)| !faulty.contains(path) || sandbox.read(path) != *expected);
    let wrong: Vec<_> = wrong.map(|(path, expected)| (sandbox.read(&path), expected)).collect();
    assert!(wrong.is_empty() && output.status < 2, "{wrong:#?}\n{}", output.stderr);
    sandbox
}

#[test]
fn sure_repairs_leave_no_finding() {
    let twins = [
        r#"let n = 1; in "${«n¦toString n»} ${«n + 1¦toString (n + 1)»}""#,
        r#"builtins.concatStringsSep "," [ "a" «1¦(toString 1)» ]"#,
        r#"let f = a: b: a + b; in builtins.concatStringsSep "," [ «f "a" ("b")¦(f "a" ("b"))» "c" ]"#,
        r#"{ lib }: lib.optional «lib.versionAtLeast "2" "1"¦(lib.versionAtLeast "2" "1")» 0"#,
        "let f.__functor = _: _: _: \"\"; in builtins.concatStringsSep \"\" [\n «f 1 {\n }¦(f 1 {\n })»\n \"\"\n]",
        r#"n: builtins.concatStringsSep " " [ "-p" «toString n¦(toString n)» ]"#,
        "{ lib, config«¦,» pkgs }: 1",
        r#"{ lib }: [ "a" ] ++ lib.«optionals¦optional» true "b""#,
        r#"{ lib }: with lib; concatStringsSep "," («optional¦optionals» true [ "b" ])"#,
        r#"{ lib, c }: "a" + lib.«optional¦optionalString» c "b""#,
        r#"{ lib, c }: { } // lib.«optionals¦optionalAttrs» false { a = 1; }"#,
        r#"{ lib, c }: { } // lib.«optional¦optionalAttrs» c { }"#,
        r#"{ lib, c }: [ ] ++ lib.«optionalString¦optional» c "b""#,
        "version: rec { «version = version¦inherit version»; }",
        "final: prev: { hello = «final¦prev».hello.override { }; }",
        "{\n  a = 1«¦;»\n  b = 2;\n}",
    ];
    assert_eq!(assert_edits(&["--fix"], "a.nix", &twins).findings(&[]), NONE);
}

#[test]
fn a_missing_ellipsis_follows_the_style_of_its_pattern() {
    let patterns = [
        "{ self«¦, ...» }",
        "{ self ? (1)«¦, ...» /* , */ }",
        "{«¦ ...» }",
        "{\r\n    self, # own\r\n«¦    ...\r\n»  }",
        "{ self\n  «¦, ...\n  »}",
    ];
    let twins = patterns.map(|it| {
        let end = if it.contains('\r') { "\r\n" } else { "\n" };
        format!("{{{end}inputs.a.url = \"github:a/a\"; outputs = {it}: {{ }}; }}")
    });
    assert_edits(&["--fix"], "flake.nix", &twins.each_ref().map(String::as_str));
}

#[test]
fn what_may_hide_a_fault_or_make_another_is_left() {
    let twins = [
        r#"c: let n = if c then 1 else null; in "${n}""#,
        r#"let n = [ 1 ]; in "${n}""#,
        r#"let n = 1; toString = x: x; in "${n}""#,
        "rec { version = version; }",
        "{ port = 1; }.prot",
        r#"let n = 1; in [ "${«n¦toString n»}" (let toString = x: x; in "${n}") "${«n¦toString n»}" ]"#,
    ];
    assert_edits(&["--fix"], "a.nix", &twins);
}

#[test]
fn a_guess_is_kept_only_if_it_leaves_fewer_findings() {
    let twins = ["let port = 1; in «prot¦port»", r#"let s.port = 1; in [ "${s.prot}" ]"#];
    assert_edits(&["--fix", "--unsafe-fixes"], "a.nix", &twins);
}

#[cfg(unix)]
#[test]
fn a_file_keeps_its_mode_its_links_and_its_other_bytes() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let sandbox = Sandbox::with(&[]);
    sandbox.write("real/a.nix", b"# caf\xe9 \xf0\x9f \xc3\xa9\r\nlet n = 1; in\r\n\"\xff${n}\"");
    symlink("real/a.nix", sandbox.path("link.nix")).unwrap();
    fs::set_permissions(sandbox.path("real/a.nix"), fs::Permissions::from_mode(0o750)).unwrap();
    let output = sandbox.run(&["check", "--fix", "link.nix"]);
    assert!(output.status == 0 && output.stderr.contains("Fixed 1 finding in 1 file"), "{output:?}");
    let expected = b"# caf\xe9 \xf0\x9f \xc3\xa9\r\nlet n = 1; in\r\n\"\xff${toString n}\"";
    assert_eq!(fs::read(sandbox.path("real/a.nix")).unwrap(), expected);
    assert_eq!(sandbox.path("real/a.nix").metadata().unwrap().permissions().mode() & 0o777, 0o750);
    assert!(sandbox.path("link.nix").is_symlink() && fs::read_dir(sandbox.path("real")).unwrap().count() == 1);

    sandbox.write("b.nix", SLIP);
    fs::set_permissions(sandbox.path("b.nix"), fs::Permissions::from_mode(0o444)).unwrap();
    let output = sandbox.run(&["check", "--fix"]);
    assert!(output.status == 2 && output.stderr.contains("cannot write b.nix: it is read-only"), "{output:?}");
}

#[test]
fn neither_the_store_nor_an_input_is_written() {
    let names = ["store/abc-source/a.nix", "nixpkgs/a.nix", "tools/a.nix", "a.nix"];
    let sandbox = Sandbox::with(&names.map(|name| (name, SLIP)));
    sandbox.write("nixpkgs/lib/default.nix", "{ }");
    sandbox.write("nixpkgs/pkgs/top-level/all-packages.nix", "{ }");
    let mut command = sandbox.command(&["check", "--fix", "--nixpkgs", "nixpkgs", "--input", "tools=tools"]);
    assert_eq!(command.env("NIX_STORE_DIR", sandbox.path("store")).output().unwrap().status.code(), Some(1));
    assert_eq!(names.map(|name| sandbox.read(name)), [SLIP, SLIP, SLIP, MENDED]);
    sandbox.command(&["check", "--fix"]).current_dir(sandbox.path("nixpkgs")).output().unwrap();
    assert_eq!(sandbox.read("nixpkgs/a.nix"), MENDED);
}

#[test]
fn a_diff_writes_nothing() {
    let sandbox = Sandbox::with(&[("a.nix", SLIP.trim_end())]);
    assert!(sandbox.run(&["check"]).stderr.contains("--fix has a repair for 1 finding"));
    let (output, note) = (sandbox.run(&["check", "--diff"]), "\\ No newline at end of file\n");
    assert_eq!(output.stdout, format!("--- a/a.nix\n+++ b/a.nix\n@@ -1 +1 @@\n-{SLIP}{note}+{MENDED}{note}"));
    assert_eq!((output.status, sandbox.read("a.nix").as_str()), (1, SLIP.trim_end()));
    sandbox.write("a.nix", "nope");
    let output = sandbox.run(&["check", "--diff"]);
    assert_eq!((output.status, output.stdout.as_str()), (0, ""));
    sandbox.assert_refused(&["check", "--fix", "-"], "standard input");
}

#[test]
fn ignore_comments_go_where_they_are_comments() {
    let twins = [
        "{\r\n  a = nope;«¦ # nixty: ignore[undefined-variable]»\r\n}",
        "[ nope (1 2) ]«¦ # nixty: ignore[undefined-variable, not-a-function]»",
        "[ nope (1 2) ] # nixty: ignore[not-a-function«¦, undefined-variable»] why",
        "{\n  «¦# nixty: ignore[undefined-variable]\n  »a = nope; # a remark\n}",
        "{\n  «¦# nixty: ignore[undefined-variable, cannot-coerce]\n  »a = ''\n    ${nope}\n    ${null}\n  '';\n}",
        "#!/bin/nix\n«¦# nixty: ignore-file[undefined-variable]\n»''\n  ${nope}\n''",
    ];
    assert_eq!(assert_edits(&["--add-ignore"], "a.nix", &twins).findings(&[]), NONE);
}

#[test]
fn an_option_gets_its_new_name_where_the_path_is_written_out() {
    let nixpkgs = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs");
    let system = |module: &str| {
        format!(
            r#"let lib = import <nixpkgs/lib>; in (lib.evalModules {{ modules = [
              {{ options.web.net.port = lib.mkOption {{ type = lib.types.int; }}; }}
              (lib.mkRenamedOptionModule [ "web" "listen" ] [ "web" "net" "port" ])
              (lib.mkRenamedOptionModule [ "site" "port" ] [ "web" "listen" ])
              ({module})
            ]; }}).config.web.net.port"#
        )
    };
    for (before, after) in [
        ("{ web.listen = 1; }", Some("{ web.net.port = 1; }")),
        ("{ config.web = lib.mkIf true { listen = 1; }; }", Some("{ config.web = lib.mkIf true { net.port = 1; }; }")),
        ("{ site.port = 1; }", Some("{ web.net.port = 1; }")),
        ("{ site = { port = 1; }; }", None),
        ("{ web = rec { listen = 1; }; }", None),
        ("let shared = { listen = 1; }; in { web = shared; }", None),
    ] {
        let sandbox = Sandbox::with(&[("default.nix", &system(before))]);
        assert_eq!(sandbox.findings(&["--nixpkgs", nixpkgs]), ["default.nix:5 warning renamed-option"]);
        let left = sandbox.findings(&["--nixpkgs", nixpkgs, "--fix"]);
        assert_eq!(sandbox.read("default.nix"), system(after.unwrap_or(before)));
        assert_eq!(left.iter().filter(|it| it.ends_with("renamed-option")).count(), usize::from(after.is_none()));
    }
}

#[test]
fn an_option_keeps_its_name_while_a_configuration_may_need_it() {
    let flake = |other: &str| {
        format!(
            r#"{{ outputs = {{ nixpkgs, {other}... }}: let
              inherit (nixpkgs) lib;
              system = name: more: lib.evalModules {{
                modules = [ {{ options.${{name}} = lib.mkOption {{ type = lib.types.int; }}; }} ./shared.nix ] ++ more;
              }};
            in {{
              nixosConfigurations.new = system "port" [ (lib.mkRenamedOptionModule [ "listen" ] [ "port" ]) ];
              # OLD
            }}; }}"#
        )
    };
    let nixpkgs = concat!("--nixpkgs=", env!("CARGO_MANIFEST_DIR"), "/fixtures/followed/nixpkgs");
    for (flake, after) in [
        (flake(""), "{ port = 1; }"),
        (flake("").replace("# OLD", r#"nixosConfigurations.old = system "listen" [ ];"#), "{ listen = 1; }"),
        (flake("old, "), "{ listen = 1; }"),
    ] {
        let sandbox = Sandbox::with(&[("flake.nix", &flake), ("shared.nix", "{ listen = 1; }")]);
        let output = sandbox.run(&["check", "--fix", nixpkgs]);
        assert_eq!(sandbox.read("shared.nix"), after, "{output:?}");
    }
}

#[test]
fn a_repair_that_is_one_of_several_meanings_is_unsafe() {
    let twins = [
        r#"let version = 3.10; in "python${«version¦toString version»}""#,
        r#"let count = "5"; in count + «1¦toString 1»"#,
        r#"let mode = 0644; in "chmod ${«mode¦toString mode»}""#,
        r#""echo ${«1¦toString 1»}""#,
        r#"let n = 1; toString = x: "other"; in "${«n¦toString n»}""#,
        r#"flag: builtins.concatStringsSep " " [ flag «1¦(toString 1)» ]"#,
        r#"builtins.stringLength «5¦(toString 5)»"#,
        r#"steps: steps.run or «throw "job"¦(throw "job")»"#,
        "let f = a: a; in builtins.concatStringsSep \" \" [\n  «f\n  \"b\"¦(f\n  \"b\")»\n]",
        r#"a: b: let f = a: a; in builtins.concatStringsSep " " [ a «f b¦(f b)» ]"#,
        r#"{ lib }: let isOn = a: true; in lib.optionalString «isOn "b"¦(isOn "b")»"#,
        r#"{ lib, c, x }: "a" + lib.«optional¦optionalString» c x"#,
        "f: x: { a = f«¦;» x = 1; }",
        "{ lib, enable«¦,» false }: 1",
    ];
    let faulty =
        twins.map(|twin| String::from_iter(twin.split(['«', '»']).filter_map(|piece| piece.split('¦').next())));
    assert_edits(&["--fix"], "a.nix", &faulty.each_ref().map(String::as_str));
    assert_edits(&["--fix", "--unsafe-fixes"], "a.nix", &twins);
}

#[cfg(unix)]
#[test]
fn a_file_keeps_its_other_names() {
    let sandbox = Sandbox::with(&[("a.nix", SLIP)]);
    fs::hard_link(sandbox.path("a.nix"), sandbox.path("copy.txt")).unwrap();
    assert_eq!(sandbox.run(&["check", "--fix"]).status, 0);
    assert_eq!(["a.nix", "copy.txt"].map(|name| sandbox.read(name)), [MENDED; 2]);
    assert!(crate::sandbox::files_in(&sandbox.path("")).len() == 2, "a draft was left behind");
}

#[cfg(unix)]
#[test]
#[ignore = "needs a file system with extended attributes"]
fn a_file_keeps_its_extended_attributes() {
    let sandbox = Sandbox::with(&[("a.nix", SLIP)]);
    xattr::set(sandbox.path("a.nix"), "user.origin", b"here").unwrap();
    sandbox.run(&["check", "--fix"]);
    assert_eq!(sandbox.read("a.nix"), MENDED);
    assert_eq!(xattr::get(sandbox.path("a.nix"), "user.origin").unwrap().unwrap(), b"here");
}

#[cfg(unix)]
#[test]
fn git_applies_the_diff_whatever_the_names() {
    use std::process::Command;
    let names = ["a b.nix", "tab\t.nix", "line\n.nix", "\"q\\.nix", "é b.nix", " c /-d.nix", "sub/e.nix"];
    let sandbox = Sandbox::with(&names.map(|name| (name, SLIP)));
    let output = Output::of(sandbox.command(&["check", "--diff", ".."]).current_dir(sandbox.path("sub")), "");
    assert!(output.stderr.contains("apply the patch in .."), "{output:?}");
    let applied = Output::of(Command::new("git").arg("apply").current_dir(sandbox.path("")), &output.stdout);
    assert_eq!(names.map(|name| sandbox.read(name)), [MENDED; 7], "{applied:?}");
}

#[test]
fn a_documented_type_that_holds_becomes_an_annotation() {
    let file = |annotation| {
        let right = format!("  /** Type: twice :: int -> int */\n{annotation}  twice = n: n * 2;\n");
        format!("rec {{\n{right}  # Type: wrong :: Int -> String\n  wrong = twice;\n}}\n")
    };
    let sandbox = Sandbox::with(&[("a.nix", &file(""))]);
    assert_eq!(sandbox.run(&["check", "--fix", "--error-on-warning"]).status, 0);
    assert_eq!(sandbox.read("a.nix"), file(""));
    let output = sandbox.run(&["check", "--fix", "--error", "documented-type", "--format", "short"]);
    assert_eq!(sandbox.read("a.nix"), file("  #: Int -> Int\n"));
    assert!(output.status == 1 && output.stdout.contains("`wrong` is not shown to have the type"), "{output:?}");
}
