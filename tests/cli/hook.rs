//! `check --hook`, and the hook that pre-commit makes of it.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::sandbox::{CLEAN, FAULTY, Output, Sandbox};

/// Runs a command line in the sandbox's `project`, with this build first on the `PATH`.
fn run(sandbox: &Sandbox, line: &str) -> Output {
    let own = Path::new(env!("CARGO_BIN_EXE_nixty")).parent().unwrap().display();
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(sandbox.path("project")).env_clear().env("HOME", sandbox.path(""));
    Output::of(command.env("PATH", format!("{own}:{}", std::env::var("PATH").unwrap())), "")
}

#[track_caller]
fn assert_passes(sandbox: &Sandbox, line: &str) {
    let output = run(sandbox, line);
    assert_eq!(output.status, 0, "{line}: {output:?}");
}

fn repository(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(&[(".gitconfig", "[user]\nname = a\nemail = a@example.org")]);
    files.iter().for_each(|(name, text)| sandbox.write(&format!("project/{name}"), text));
    assert_passes(&sandbox, "git init");
    assert_passes(&sandbox, "git add --all");
    sandbox
}

/// The lock of a new commit of the flake `tools`, whose `lib` has just `name`.
fn lock_for(sandbox: &Sandbox, name: &str) -> String {
    sandbox.write("tools/flake.nix", format!("{{ outputs = _: {{ lib.{name} = 1; }}; }}"));
    for line in ["init", "add --all", "commit --message tools"] {
        assert_passes(sandbox, &format!("git -C ../tools {line}"));
    }
    let revision = run(sandbox, "git -C ../tools rev-parse HEAD").stdout;
    let locked =
        json!({ "type": "git", "url": format!("file://{}", sandbox.path("tools").display()), "rev": revision.trim() });
    let nodes = json!({ "root": { "inputs": { "tools": "tools" } }, "tools": { "locked": locked } });
    json!({ "version": 7, "root": "root", "nodes": nodes }).to_string()
}

#[test]
#[ignore = "needs pre-commit"]
fn pre_commit_refuses_each_commit_that_breaks_a_file() {
    let sandbox = repository(&[
        ("lib.nix", CLEAN),
        ("user.nix", "(import ./lib.nix).a"),
        ("data.json", r#"{ "name": "a" }"#),
        ("reader.nix", r#""${(builtins.fromJSON (builtins.readFile ./data.json)).name}""#),
        ("flake.nix", "{ outputs = { tools, ... }: { lib = tools.lib.first; }; }"),
    ]);
    let [old, new] = ["first", "second"].map(|name| lock_for(&sandbox, name));
    sandbox.write("project/flake.lock", &old);
    sandbox.write("hooks/.pre-commit-hooks.yaml", include_str!("../../.pre-commit-hooks.yaml"));
    for line in ["init", "add --all", "commit --message hooks", "tag v1"] {
        assert_passes(&sandbox, &format!("git -C ../hooks {line}"));
    }
    let hooks = sandbox.path("hooks");
    let config = format!("repos: [{{ repo: {}, rev: v1, hooks: [{{ id: nixty-system }}] }}]", hooks.display());
    sandbox.write("project/.pre-commit-config.yaml", config);
    for line in ["git add --all", "pre-commit install", "git commit --message first", "pre-commit run --all-files"] {
        assert_passes(&sandbox, line);
    }
    let assert_refused = |line: &str, broken: &str| {
        let output = run(&sandbox, line);
        assert!(output.status == 1 && format!("{output:?}").contains(broken), "{line}: {output:?}");
    };
    for (name, text, broken) in [
        ("lib.nix", "{ }", "user.nix:1"),
        ("data.json", r#"{ "name": 1 }"#, "reader.nix:1"),
        ("flake.lock", "<<<<<<< HEAD", "the lock is damaged"),
        ("flake.lock", &new, "flake.nix:1"),
    ] {
        sandbox.write(&format!("project/{name}"), text);
        assert_refused("git commit --all --message edit", broken);
        assert_passes(&sandbox, "git reset --hard");
    }
    assert_passes(&sandbox, "git rm lib.nix");
    assert_refused("git commit --message removal", "user.nix:1");

    // An old fault, or one in a file that git does not track, stops no other commit.
    assert_passes(&sandbox, "git commit --no-verify --message removal");
    assert_refused("pre-commit run --from-ref HEAD^ --to-ref HEAD", "user.nix:1");
    sandbox.write("project/scratch.nix", FAULTY);
    sandbox.write("project/flake.lock", old + "\n");
    let output = run(&sandbox, "git commit --all --message update");
    assert!(output.status == 0 && output.stderr.contains("1 already in HEAD"), "{output:?}");
    assert_refused("pre-commit run --all-files", "user.nix:1");
}

#[test]
fn in_nixpkgs_the_files_that_mention_a_change_are_checked() {
    let sandbox = repository(&[
        ("lib/default.nix", "{ }"),
        ("pkgs/top-level/all-packages.nix", "{ }"),
        ("pkgs/common.nix", "{ width = 1; height = 2; }"),
        ("pkgs/passed-on.nix", "import ./common.nix"),
        ("pkgs/user.nix", "(import ./passed-on.nix).width"),
        ("pkgs/patched.nix", "builtins.readFile ./fix.patch"),
        ("pkgs/fix.patch", ""),
        ("pkgs/old.nix", "[ nope \"width\" ]"),
        ("pkgs/other.nix", "{ height = 1; bandwidth = 1; }"),
    ]);
    assert_passes(&sandbox, "git commit --message first");
    assert!(run(&sandbox, "nixty check --hook").stderr.contains("Checked 0 files"));
    assert_eq!(run(&sandbox, "nixty check --hook pkgs/old.nix").status, 1);
    sandbox.write("project/pkgs/common.nix", "{ height = 2; }");
    fs::remove_file(sandbox.path("project/pkgs/fix.patch")).unwrap();
    let output = run(&sandbox, "nixty check --hook --format short pkgs/common.nix");
    let files = Vec::from_iter(output.stdout.lines().filter_map(|line| line.split(':').next()));
    assert_eq!(files, ["pkgs/patched.nix", "pkgs/user.nix"]);
    assert!(output.stderr.contains("Checked 5 files"), "{output:?}");
}
