//! `nixty option` and `nixty diff`.

use git2::{IndexAddOption, Repository, Signature};

use crate::machine::{NIXPKGS, machines, set};
use crate::sandbox::Sandbox;

fn lines(sandbox: &Sandbox, args: &[&str]) -> Vec<String> {
    let output = sandbox.run(&[args, &NIXPKGS].concat());
    assert!(output.status < 2, "{output:?}");
    let top = format!("{}/", sandbox.path("").canonicalize().unwrap().display());
    output.stdout.lines().map(|line| line.trim().replace(&top, "")).collect()
}

fn committed(settings: &str) -> Sandbox {
    let sandbox = machines(settings);
    sandbox.write("notes.txt", "one");
    sandbox.write(".gitignore", ".cache");
    let repository = Repository::init(sandbox.path("")).unwrap();
    let (mut index, author) = (repository.index().unwrap(), Signature::now("test", "test@example.org").unwrap());
    index.add_all(["*"], IndexAddOption::DEFAULT, None).and_then(|()| index.write()).unwrap();
    let tree = repository.find_tree(index.write_tree().unwrap()).unwrap();
    repository.commit(Some("HEAD"), &author, &author, "first", &tree, &[]).unwrap();
    sandbox
}

#[test]
fn an_option_names_each_definition_and_what_switched_it_on() {
    let sandbox = machines(
        "ssh.enable = true;\nports = lib.mkMerge [ [ 80 ]\n(lib.mkDefault [ 81 ])\n(lib.mkIf false [ 82 ]) ];",
    );
    let expected = [
        "nixosConfigurations.desk",
        "ports = [ 22 80 ]",
        "type: listOf (integer)",
        "default: [ ]",
        "desk.nix:3 (won): [ 80 ]",
        "vendor/system.nix:19 (won): [ 22 ]",
        "because of `ssh.enable` in desk.nix:2",
        "desk.nix:4 (lost, priority 1000): [ 81 ]",
        "desk.nix:5 (switched off)",
    ];
    assert_eq!(lines(&sandbox, &["option", "ports", "--output", "nixosConfigurations.desk"]), expected);
}

#[test]
fn an_option_is_answered_once_for_like_machines_and_despite_other_faults() {
    let sandbox = machines("ports = [ \"22\" ];");
    assert_eq!(
        lines(&sandbox, &["option", "name"])[..2],
        ["nixosConfigurations.desk, nixosConfigurations.spare", "name = \"nobody\""]
    );
    assert_eq!(lines(&sandbox, &["option", "ssh"])[1..], ["ssh.enable", "ssh.user"]);
    assert_eq!(
        lines(&sandbox, &["option", "ssh.enabel"])[1],
        "there is no option `ssh.enabel`; did you mean `enable`?"
    );
}

#[test]
fn values_from_data_files_are_masked() {
    let sandbox = committed("");
    set(&sandbox, "inherit (builtins.fromJSON (builtins.readFile ./notes.txt)) name ports;");
    sandbox.write("notes.txt", r#"{ "name": "hunter2", "ports": [ 4711 ] }"#);
    for args in [&["option", "name"][..], &["option", "ports"], &["diff"], &["diff", "--format", "json"]] {
        let text = lines(&sandbox, args).concat();
        assert!(text.contains("desk") && !text.contains("hunter2") && !text.contains("4711"), "{text}");
    }
}

#[test]
fn a_diff_names_the_users_changes_before_their_consequences() {
    let sandbox = committed("ports = [ 80 ];");
    set(&sandbox, "ports = [ 443 ]; ssh.enable = true;");
    let expected = [
        "nixosConfigurations.desk",
        "! ports: [ 80 ] → [ 22 443 ]",
        "! ssh.enable: false → true",
        "packages:",
        "+ ssh 9.1",
        "as a consequence:",
        "+ files.sshd",
    ];
    let found = lines(&sandbox, &["diff"]);
    assert_eq!(found[..expected.len()], expected);
    assert_eq!(found.last().unwrap(), "1 output changed, 1 output the same");
}

#[test]
fn a_diff_tells_a_refactoring_from_an_edited_source_and_a_new_fault() {
    let sandbox = committed("name = \"${./notes.txt}\";");
    set(&sandbox, "name = let notes = ./notes.txt; in \"${notes}\";");
    assert_eq!(lines(&sandbox, &["diff"]), ["2 outputs the same"]);
    sandbox.write("notes.txt", "two");
    assert_eq!(lines(&sandbox, &["diff"]), ["1 output with other store hashes only, 1 output the same"]);
    set(&sandbox, "name = throw \"``` no\";");
    let found = lines(&sandbox, &["diff", "--format", "markdown"]);
    assert_eq!(found[..3], ["````diff", "nixosConfigurations.desk", "! desk.nix:2: error[evaluation-error]: ``` no"]);
}

#[test]
fn machines_that_change_alike_are_shown_together_and_long_values_where_they_differ() {
    let long = "a".repeat(200);
    let sandbox = committed(&format!("name = \"{long}1\";"));
    set(&sandbox, &format!("name = \"{long}2\";"));
    let near = "a".repeat(24);
    assert_eq!(lines(&sandbox, &["diff"])[1], format!("! name: …{near}1\" → …{near}2\""));

    let sandbox = committed("");
    set(&sandbox, "ports = [ 1 ];");
    sandbox.write("spare.nix", "{ ports = [ 1 ]; }");
    assert_eq!(
        lines(&sandbox, &["diff"])[..2],
        ["nixosConfigurations.desk, nixosConfigurations.spare", "+ ports: [ 1 ]"]
    );
}

#[test]
fn a_broken_flake_is_named_as_the_reason_and_removes_no_output() {
    let sandbox = committed("");
    sandbox.write("flake.nix", "{ outputs = ");
    let found = lines(&sandbox, &["diff"]);
    assert!(found[0].starts_with("! flake.nix:1: error[syntax-error]"), "{found:?}");
    assert_eq!(found[1..], ["2 outputs not compared in full"]);
    assert!(found[0].ends_with(&lines(&sandbox, &["option", "ports"])[1]), "{found:?}");
}

#[test]
fn a_diff_leaves_out_the_options_of_another_module_system() {
    let other = "name = builtins.seq (lib.evalModules { modules = [ {
        options.other = lib.mkOption { type = lib.types.int; }; config.other = 1; } ]; }).config.other \"a\";";
    let sandbox = committed(other);
    set(&sandbox, &format!("{} ports = [ 1 ];", other.replace("= 1", "= 2")));
    assert_eq!(lines(&sandbox, &["diff"])[1..3], ["+ ports: [ 1 ]", ""]);
}
