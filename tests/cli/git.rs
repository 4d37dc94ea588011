//! What git's index and its lists of excludes decide.

use crate::sandbox::{CLEAN, FAULTY, NONE, Sandbox, track};

#[test]
fn a_tracked_file_is_checked_although_a_pattern_names_it() {
    let names = ["a.nix", "b.nix", "build/a.nix", "build/b.nix", "build/1/2/3/a.nix", "build/1/2/3/b.nix"];
    let sandbox = Sandbox::with(&names.map(|name| (name, FAULTY)));
    track(&sandbox, &["a.nix", "build/a.nix", "build/1/2/3/a.nix"]);
    for (patterns, jobs) in [("*", "-j1"), ("/b.nix\nbuild/", "-j1"), ("/b.nix\nbuild/", "-j2")] {
        sandbox.write(".gitignore", patterns);
        assert_eq!(sandbox.files(&[jobs]), ["a.nix", "build/1/2/3/a.nix", "build/a.nix"], "{patterns}");
    }
}

#[test]
fn the_lists_of_the_repository_and_of_the_user_count_after_gitignore() {
    let sandbox = Sandbox::with(&["own.nix", "global.nix", "kept.nix", "other.nix"].map(|name| (name, FAULTY)));
    track(&sandbox, &[]);
    sandbox.write(".git/info/exclude", "/own.nix\nkept.nix");
    sandbox.write(".config/git/ignore", "global.nix");
    sandbox.write(".gitignore", "!kept.nix");
    assert_eq!(sandbox.files(&[]), ["kept.nix", "other.nix"]);
    sandbox.write(".git/config", "[core]\n\texcludesFile = ~/patterns\n");
    sandbox.write("patterns", "other.nix");
    assert_eq!(sandbox.files(&[]), ["global.nix", "kept.nix"]);
}

#[test]
fn a_flake_must_be_tracked_unless_git_is_to_ignore_it() {
    let sandbox = Sandbox::with(&[("flake.nix", "{ outputs = _: import ./a.nix; }"), ("a.nix", CLEAN)]);
    assert_eq!(sandbox.findings(&[]), NONE);
    git2::Repository::init(sandbox.path("")).unwrap();
    assert_eq!(sandbox.findings(&[]), ["flake.nix:1 error untracked-file"]);
    sandbox.write(".git/info/exclude", "flake.nix");
    assert_eq!(sandbox.findings(&["flake.nix"]), NONE);
    track(&sandbox, &["flake.nix", "a.nix"]);
    assert_eq!(sandbox.findings(&[]), NONE);
}

#[test]
fn a_flake_has_the_files_of_a_submodule_only_if_it_asks() {
    let flake = |inputs| format!("{{ {inputs}\n outputs = _: import ./vendor/a.nix; }}");
    let sandbox = Sandbox::with(&[("flake.nix", &flake("")), ("vendor/a.nix", CLEAN), ("vendor/.git", "")]);
    track(&sandbox, &["flake.nix", "vendor/"]);
    assert_eq!(sandbox.findings(&[]), ["flake.nix:2 error untracked-file"]);
    sandbox.write("flake.nix", flake("inputs.self.submodules = true;"));
    assert_eq!(sandbox.findings(&[]), NONE);
}

#[test]
fn a_scope_reaches_a_file_in_a_nested_flake() {
    let sandbox = Sandbox::with(&[
        ("default.nix", "scopedImport { site = 1; } ./docs/page.nix"),
        ("docs/page.nix", "[ site other ]"),
        ("docs/flake.nix", "{ outputs = _: { }; }"),
    ]);
    track(&sandbox, &["default.nix", "docs/page.nix", "docs/flake.nix"]);
    let output = sandbox.run(&["check", "--format", "short"]);
    assert!(output.stdout.contains("`other`") && !output.stdout.contains("`site`"), "{output:?}");
}
