//! The flags that choose files, levels and what is printed.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;

use serde_json::json;

use crate::sandbox::{CLEAN, FAULTY, NONE, Output, Sandbox};

#[test]
fn the_last_flag_sets_a_level_whatever_the_project_says() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY), ("nixty.toml", "rules.undefined-variable = \"off\"")]);
    let rule = "undefined-variable";
    assert_eq!(sandbox.findings(&["--warn", rule]), ["a.nix:1 warning undefined-variable"]);
    assert_eq!(sandbox.findings(&["--ignore", "all", "--error", rule]), ["a.nix:1 error undefined-variable"]);
    assert_eq!(sandbox.findings(&["--error", rule, "--ignore", "type-mismatch,undefined-variable"]), NONE);
    sandbox.assert_refused(&["check", "--warn", "type-mismach"], "did you mean `type-mismatch`?");
}

#[test]
fn exit_zero_forgives_findings_but_not_a_failed_run() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY)]);
    let output = sandbox.run(&["check", "--exit-zero"]);
    assert!(output.status == 0 && output.stdout.contains("nope"), "{output:?}");
    sandbox.assert_refused(&["check", "--exit-zero", "absent.nix"], "absent.nix");
}

#[test]
fn exclude_takes_patterns() {
    let sandbox = Sandbox::with(&["a.nix", "b.gen.nix", "old/c.nix", "new/old/d.nix"].map(|name| (name, FAULTY)));
    assert_eq!(sandbox.files(&["--exclude", "old", "--exclude", "*.gen.nix"]), ["a.nix"]);
    assert_eq!(sandbox.files(&["--exclude", "./old/", "old/c.nix", "new"]), ["new/old/d.nix"]);
    sandbox.assert_refused(&["check", "--exclude", "a{"], "--exclude");
}

#[test]
fn statistics_count_by_rule() {
    let sandbox = Sandbox::with(&[("a.nix", FAULTY), ("b.nix", r#"[ "${1}" "${null}" ]"#)]);
    let output = sandbox.run(&["check", "--statistics"]);
    assert_eq!(output.stdout, "2 error[cannot-coerce] (1 fixable)\n1 error[undefined-variable]\n");
    let first = json!({ "code": "cannot-coerce", "severity": "error", "count": 2, "fixable": 1 });
    assert_eq!((output.status, &sandbox.json(&["--statistics"])[0]), (1, &first));
}

#[test]
fn github_gets_paths_from_the_top_of_the_repository() {
    let sandbox = Sandbox::with(&[("repo/.git/HEAD", ""), ("repo/sub/a.nix", FAULTY), ("plain/sub/a.nix", FAULTY)]);
    for (folder, workspace) in [("repo/sub", ""), ("plain/sub", "plain")] {
        for (format, path) in [("github", "file=sub/a.nix,"), ("sarif", "\"uri\": \"sub/a.nix\"")] {
            let mut command = sandbox.command(&["check", "--format", format]);
            command.current_dir(sandbox.path(folder)).env("GITHUB_WORKSPACE", sandbox.path(workspace));
            let output = Output::of(&mut command, "");
            assert!(output.stdout.contains(path), "{output:?}");
        }
    }
}

#[test]
fn watch_follows_edits_new_files_and_a_broken_configuration() {
    let sandbox = Sandbox::with(&[("a.nix", "(import ./sub/b.nix).a")]);
    let mut child =
        sandbox.command(&["check", "--watch"]).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let (sender, lines) = mpsc::channel();
    let stderr = BufReader::new(child.stderr.take().unwrap());
    std::thread::spawn(move || stderr.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    // The limit only turns a hang into a failure.
    let says =
        |part| std::iter::from_fn(|| lines.recv_timeout(Duration::from_secs(60)).ok()).any(|it| it.contains(part));
    let steps = [
        ("sub/b.nix", CLEAN, "no findings"),
        ("sub/b.nix", "{ }", "1 error"),
        ("nixty.toml", "rules = 1", "expected a table"),
        ("nixty.toml", "rules.missing-attribute = \"warning\"", "1 warning"),
        ("NAME", "a", "1 warning"),
        (".gitignore", "NAME", "1 warning"),
        ("default.nix", "{ a = 1; }.${builtins.readFile ./NAME}", "Checked 3 files"),
        ("NAME", "b", "2 warnings"),
    ];
    let has_started = says("1 error");
    let missed = steps.iter().find(|(name, text, expected)| {
        sandbox.write(name, text);
        !says(expected)
    });
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(has_started && missed.is_none(), "{missed:?}");
}
