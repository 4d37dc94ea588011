//! Which files a check covers.

use crate::sandbox::{FAULTY, Sandbox};

fn faulty(names: &[&str]) -> Sandbox {
    Sandbox::with(&names.iter().map(|&name| (name, FAULTY)).collect::<Vec<_>>())
}

#[test]
fn gitignore_files_apply_from_above_and_below_without_a_repository() {
    let sandbox = faulty(&["a/x.gen.nix", "a/b/c/d/keep.gen.nix", "a/b/c/d/own.nix", "a/build/x.nix", "a/own.nix"]);
    sandbox.write(".gitignore", "\u{feff}*.gen.nix\r\nbuild/\r\n");
    sandbox.write("a/b/c/.gitignore", "!keep.gen.nix\nown.nix\n");
    for args in [&["-j1"][..], &["-j2"], &["a"]] {
        assert_eq!(sandbox.files(args), ["a/b/c/d/keep.gen.nix", "a/own.nix"]);
    }
}

#[test]
fn what_is_named_is_checked_although_git_ignores_it() {
    let sandbox = faulty(&["build/a.nix", "b.nix", "no-extension"]);
    sandbox.write(".gitignore", "*");
    assert_eq!(sandbox.files(&["build", "b.nix", "no-extension"]), ["b.nix", "build/a.nix", "no-extension"]);
}

#[test]
fn a_repository_shuts_out_the_gitignore_above_it() {
    let sandbox = faulty(&["repo/a.nix", "repo/.git/b.nix", "c.nix"]);
    sandbox.write(".gitignore", "*.nix");
    assert_eq!(sandbox.files(&[]), ["repo/a.nix"]);
}

#[test]
fn the_output_depends_on_neither_arguments_nor_jobs() {
    let names: Vec<_> = (0..60).map(|n| format!("{}{n}.nix", format!("d{}/", n % 4).repeat(n % 6))).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let sandbox = faulty(&names);
    let files = sandbox.files(&[]);
    assert!(files.is_sorted() && files.len() == names.len());
    let expected = sandbox.run(&["check", "-j1"]).stdout;
    assert_eq!(sandbox.run(&["check", "-j8", "d1", ".", "./d2/../d1"]).stdout, expected);
    assert_eq!(sandbox.run(&[&["check", "-j1000"], &names[..], &names[..]].concat()).stdout, expected);
}

#[cfg(unix)]
#[test]
fn links_lead_to_no_cycle_no_build_result_and_no_second_report() {
    let sandbox = faulty(&["tree/a.nix", "store/b.nix", "elsewhere/c.nix"]);
    let links = [
        ("tree/loop", "."),
        ("tree/result", "../store"),
        ("tree/result-2.nix", "../store/b.nix"),
        ("tree/folder.nix", "../store"),
        ("tree/.#a.nix", "someone@host.1"),
        ("tree/same.nix", "a.nix"),
        ("tree/c.nix", "../elsewhere/c.nix"),
        ("tree/dangling.nix", "gone.nix"),
        ("tree/itself.nix", "itself.nix"),
    ];
    links.iter().for_each(|(link, target)| std::os::unix::fs::symlink(target, sandbox.path(link)).unwrap());
    let expected = [
        "elsewhere/c.nix:1 error undefined-variable",
        "tree/a.nix:1 error undefined-variable",
        "tree/dangling.nix:1 error unreadable-file",
        "tree/itself.nix:1 error unreadable-file",
    ];
    assert_eq!(sandbox.findings(&["tree"]), expected);
    assert_eq!(sandbox.files(&["tree/result"]), ["store/b.nix"]);
}

#[test]
fn what_a_fresh_clone_lacks_by_design_is_a_warning() {
    let imports = "[\n(import ./secrets/keys.nix)\n(import ./private/keys.nix)\n(import ./lost.nix)\n]";
    let sandbox = Sandbox::with(&[("a.nix", imports), ("locked.nix", "\0GITCRYPT\0\x17"), (".git/HEAD", "")]);
    sandbox.write(".gitignore", "secrets/");
    sandbox.write(".gitmodules", "[submodule \"private\"]\n\tpath = private\n");
    let expected = [
        "a.nix:2 warning missing-file",
        "a.nix:3 warning missing-file",
        "a.nix:4 error missing-file",
        "locked.nix:1 warning unreadable-file",
    ];
    assert_eq!(sandbox.findings(&[]), expected);
}

#[cfg(unix)]
#[test]
fn a_folder_that_cannot_be_read_is_an_error() {
    // No permission stops root, but a path past the system's limit stops everybody.
    let sandbox = faulty(&["deep/a.nix"]);
    for _ in 0..25 {
        std::fs::create_dir(sandbox.path("outer")).unwrap();
        std::fs::rename(sandbox.path("deep"), sandbox.path("outer").join("d".repeat(200))).unwrap();
        std::fs::rename(sandbox.path("outer"), sandbox.path("deep")).unwrap();
    }
    let output = sandbox.run(&["check", "--format", "short"]);
    assert!(output.status == 1 && output.stdout.contains("[unreadable-file]: cannot read the folder"), "{output:?}");
    assert_eq!(sandbox.run(&["check", "--exclude", "deep"]).status, 0);
}
