//! Exit statuses, the standard streams and the smaller commands.

use std::process::Stdio;

use crate::sandbox::{CLEAN, FAULTY, Output, Sandbox};

#[test]
fn the_exit_status_tells_errors_from_warnings_and_from_trouble() {
    let warning = "1 # nixty: ignore[type-mismatch]";
    let sandbox = Sandbox::with(&[("clean.nix", CLEAN), ("faulty.nix", FAULTY), ("warning.nix", warning)]);
    assert_eq!(sandbox.run(&["check", "clean.nix"]).status, 0);
    assert_eq!(sandbox.run(&["check", "warning.nix"]).status, 0);
    assert_eq!(sandbox.run(&["check", "warning.nix", "--error-on-warning"]).status, 1);
    assert_eq!(sandbox.run(&["check", "faulty.nix"]).status, 1);
    sandbox.assert_refused(&["check", "absent.nix"], "absent.nix");
    sandbox.assert_refused(&["check", "--jobs", "0"], "--jobs");
}

#[test]
fn the_summary_is_one_line_that_quiet_drops() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY), ("b.nix", CLEAN)]);
    let (loud, quiet) = (sandbox.run(&["check"]), sandbox.run(&["check", "--quiet"]));
    assert_eq!(loud.stderr, "Checked 2 files without nixpkgs (none found; see --nixpkgs): 1 error\n");
    assert_eq!((quiet.stdout, quiet.stderr), (loud.stdout, String::new()));
    assert!(sandbox.run(&["check", "--stats"]).stderr.contains("budget ran out: 0 of 2"));
}

#[test]
fn standard_input_stands_for_the_named_file() {
    let sandbox = Sandbox::with(&[("a.nix", CLEAN), ("nixty.toml", "exclude = ['vendor']")]);
    let check = |args: &[&str]| Output::of(sandbox.command(&["check", "--format", "short"]).args(args), FAULTY).stdout;
    assert!(check(&["--stdin-filename", "a.nix"]).starts_with("a.nix:1:7: error"));
    assert!(check(&["--stdin-filename", "new/b.nix", "-"]).starts_with("new/b.nix:1:7: error"));
    assert!(check(&["-"]).starts_with("<stdin>:1:7: error"));
    assert_eq!(check(&["--stdin-filename", "vendor/a.nix"]), "");
    sandbox.assert_refused(&["check", "-", "a.nix"], "standard input");
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY)]);
    for (args, status) in [(&["check", "-q"][..], 1), (&["completions", "bash"], 0), (&["explain"], 0)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = sandbox.command(args).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(status), Vec::new()));
    }
}

#[test]
fn colour_in_a_pipe_needs_the_flag() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY)]);
    for format in ["pretty", "short"] {
        assert!(!sandbox.run(&["check", "--format", format]).stdout.contains('\x1b'));
        assert!(sandbox.run(&["check", "--format", format, "--color", "always"]).stdout.contains('\x1b'));
    }
}

#[test]
fn type_takes_an_expression_a_file_or_a_folder() {
    let sandbox = Sandbox::with(&[("folder/default.nix", "{ a.\"b.c\" = null; }"), ("broken.nix", "{ a = ")]);
    let null = sandbox.run(&["type", "-E", "null"]);
    assert_eq!((null.status, null.stdout.lines().count()), (0, 1));
    assert_eq!(sandbox.run(&["type", "folder", "-A", "a.\"b.c\""]).stdout, null.stdout);
    for args in [&["type", "broken.nix"][..], &["type", "-E", "nope"]] {
        let output = sandbox.run(args);
        assert!(output.status == 1 && output.stdout.is_empty() && output.stderr.contains("error["), "{output:?}");
    }
    sandbox.assert_refused(&["type", "absent.nix"], "absent.nix: no such file");
}

#[test]
fn explain_prints_a_page_or_suggests_one() {
    let sandbox = Sandbox::with(&[]);
    assert!(sandbox.run(&["explain", "cannot-coerce"]).stdout.contains("### Repair"));
    assert!(sandbox.run(&["explain"]).stdout.contains("unused-ignore"));
    sandbox.assert_refused(&["explain", "type-mismach"], "did you mean `type-mismatch`?");
}

#[test]
fn completions_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Sandbox::with(&[]).run(&["completions", shell]).stdout.contains("write-baseline"));
    }
}

#[test]
fn each_pre_commit_hook_refuses_a_faulty_file_and_passes_a_clean_one() {
    let sandbox = Sandbox::with(&[("clean.nix", CLEAN), ("faulty.nix", FAULTY)]);
    let hooks = include_str!("../../.pre-commit-hooks.yaml").lines();
    let entries: Vec<_> = hooks.filter_map(|line| line.trim().strip_prefix("entry: nixty ")).collect();
    assert!(!entries.is_empty());
    for entry in entries {
        let status = |file| sandbox.run(&entry.split(' ').chain([file]).collect::<Vec<_>>()).status;
        assert_eq!((status("clean.nix"), status("faulty.nix")), (0, 1));
    }
}
