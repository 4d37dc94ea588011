//! `check --since`.

use std::fs;
use std::process::Command;

use crate::sandbox::{CLEAN, FAULTY, NONE, Output, Sandbox};

/// Runs git, which the sandbox's cleared environment would not find.
pub fn git(sandbox: &Sandbox, args: &str) {
    let mut git = Command::new("git");
    git.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).current_dir(sandbox.path(""));
    let output = git.args(["-c", "user.name=a", "-c", "user.email=a@example.org"]).args(args.split(' ')).output();
    assert!(output.as_ref().unwrap().status.success(), "{output:?}");
}

pub fn commit(sandbox: &Sandbox) {
    git(sandbox, "add --all");
    git(sandbox, "commit --message change");
}

/// A repository that has `files` on `main`, and is on a branch from there.
fn branched(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with(files);
    git(&sandbox, "init --initial-branch main");
    commit(&sandbox);
    git(&sandbox, "checkout -b topic");
    sandbox
}

fn run(sandbox: &Sandbox, folder: &str, args: &[&str]) -> Output {
    let mut command = sandbox.command(&[&["check", "--format", "short", "--since"], args].concat());
    Output::of(command.current_dir(sandbox.path(folder)), "")
}

/// Each new finding as `file:line`.
fn since_main(sandbox: &Sandbox) -> Vec<String> {
    let output = run(sandbox, "", &["main"]);
    assert!(output.status < 2, "{output:?}");
    output.stdout.lines().map(|line| line.split(':').take(2).collect::<Vec<_>>().join(":")).collect()
}

#[test]
#[ignore = "needs git"]
fn a_change_shows_up_at_its_users() {
    let user = "{\n  a = (import ./lib).f { x = 1; };\n  b = nope;\n}";
    let sandbox = branched(&[("lib/default.nix", "{ f = { x }: x; }"), ("user.nix", user)]);
    let output = run(&sandbox, "", &["main"]);
    assert!(output.status == 0 && output.stderr.contains("no new findings, 1 already in main"), "{output:?}");
    sandbox.write("lib/default.nix", "{ f = { y }: y; }");
    assert_eq!(since_main(&sandbox), ["user.nix:2"]);
    commit(&sandbox);
    assert_eq!(since_main(&sandbox), ["user.nix:2"]);
    assert_eq!(run(&sandbox, "", &["main"]).status, 1);
    assert_eq!(run(&sandbox, "lib", &["main"]).status, 0);
    assert_eq!(run(&sandbox, "lib", &["main", "../user.nix"]).stdout.lines().count(), 1);
}

#[test]
#[ignore = "needs git"]
fn a_deleted_folder_or_data_file_shows_up_where_it_was_read() {
    let user = "[\n  (import ./lib)\n  (builtins.readFile ./a.txt)\n]";
    let sandbox = branched(&[("lib/default.nix", FAULTY), ("a.txt", "\0"), ("user.nix", user)]);
    fs::remove_dir_all(sandbox.path("lib")).unwrap();
    fs::remove_file(sandbox.path("a.txt")).unwrap();
    assert_eq!(since_main(&sandbox), ["user.nix:2", "user.nix:3"]);
}

#[test]
#[ignore = "needs git"]
fn a_removed_package_shows_up_at_its_users() {
    let sandbox = branched(&[
        ("pkgs/by-name/ol/old/package.nix", "{ }: { }"),
        ("pkgs/by-name/us/user/package.nix", "{\n  old,\n  absent,\n}: { }"),
    ]);
    git(&sandbox, "checkout main");
    sandbox.copy("nixpkgs", ".");
    commit(&sandbox);
    git(&sandbox, "rm -r pkgs/by-name/ol");
    assert_eq!(since_main(&sandbox), ["pkgs/by-name/us/user/package.nix:2"]);
}

#[test]
#[ignore = "needs git"]
fn moved_lines_and_renamed_files_are_not_new_but_copies_are() {
    let slip = "{ a = 1 + \"x\"; }";
    let sandbox = branched(&[("a.nix", slip), ("b.nix", "{ b = nay; }"), ("c.nix", "{ c = never; }")]);
    sandbox.write("a.nix", "\n\n{\n  renamed = 1 + \"x\";\n}");
    git(&sandbox, "mv b.nix staged.nix");
    fs::rename(sandbox.path("c.nix"), sandbox.path("with space é.nix")).unwrap();
    assert_eq!(since_main(&sandbox), NONE);
    sandbox.write("a.nix", format!("{{ b = 1 + \"x\"; }} //\n{slip}"));
    sandbox.write("copy.nix", slip);
    assert_eq!(since_main(&sandbox), ["a.nix:1", "copy.nix:1"]);
}

#[test]
#[ignore = "needs git"]
fn what_the_other_branch_did_later_does_not_count() {
    let sandbox = branched(&[("a.nix", FAULTY)]);
    git(&sandbox, "checkout main");
    sandbox.write("a.nix", CLEAN);
    commit(&sandbox);
    git(&sandbox, "checkout topic");
    assert_eq!(since_main(&sandbox), NONE);
}

#[cfg(unix)]
#[test]
#[ignore = "needs git"]
fn a_link_leads_where_it_led() {
    let sandbox = branched(&[("one/a.nix", CLEAN), ("two/a.nix", "{ }"), ("user.nix", "(import ./link/a.nix).a")]);
    git(&sandbox, "checkout main");
    std::os::unix::fs::symlink("one", sandbox.path("link")).unwrap();
    commit(&sandbox);
    fs::remove_file(sandbox.path("link")).unwrap();
    std::os::unix::fs::symlink("two", sandbox.path("link")).unwrap();
    assert_eq!(since_main(&sandbox), ["user.nix:1"]);
}

#[test]
#[ignore = "needs git"]
fn neither_the_index_nor_an_inherited_finding_is_touched() {
    let slip = "\"${1}\"";
    let sandbox = branched(&[("a.nix", slip), ("b.nix", CLEAN)]);
    sandbox.write("a.nix", slip);
    sandbox.write("b.nix", slip);
    let index = fs::read(sandbox.path(".git/index")).unwrap();
    assert_eq!(run(&sandbox, "", &["main", "--fix"]).status, 0);
    assert_eq!([sandbox.read("a.nix"), sandbox.read("b.nix")], [slip, "\"${toString 1}\""]);
    assert_eq!(fs::read(sandbox.path(".git/index")).unwrap(), index);
}

#[test]
#[ignore = "needs git"]
fn what_git_cannot_tell_is_refused() {
    let refuses = |output: Output, cause: &str| {
        assert!(output.status == 2 && output.stdout.is_empty() && output.stderr.contains(cause), "{output:?}");
    };
    refuses(run(&Sandbox::with(&[("a.nix", FAULTY)]), "", &["main"]), "not a git repository");
    let sandbox = branched(&[("a.nix", FAULTY)]);
    refuses(run(&sandbox, "", &["nowhere"]), "no commit `nowhere`");
    sandbox.write("b.nix", CLEAN);
    commit(&sandbox);
    git(&sandbox, "clone --no-local --depth 1 --no-single-branch . shallow");
    refuses(run(&sandbox, "shallow", &["origin/main"]), "shallow");
}

#[test]
#[ignore = "needs git"]
fn a_split_or_sparse_index_and_a_shallow_clone_will_do() {
    for (setting, folder) in [
        ("update-index --split-index", ""),
        ("sparse-checkout set --sparse-index none", ""),
        ("clone --no-local --depth 2 . shallow", "shallow/"),
    ] {
        let sandbox = branched(&[("a.nix", "import ./far/c.nix + nope"), ("b.nix", CLEAN), ("far/c.nix", "1")]);
        for text in ["1", "2"] {
            sandbox.write("b.nix", text);
            commit(&sandbox);
        }
        git(&sandbox, setting);
        sandbox.write(&format!("{folder}b.nix"), FAULTY);
        let output = run(&sandbox, folder, &["HEAD^"]);
        assert!(output.stdout.starts_with("b.nix:1") && output.stdout.lines().count() == 1, "{setting}: {output:?}");
    }
}
