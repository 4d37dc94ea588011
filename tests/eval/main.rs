//! `nixty eval`, by itself and beside Nix.

mod checkouts;
mod command;
mod generate;
mod language;
#[allow(dead_code, reason = "shared with the tests of the other commands")]
#[path = "../cli/sandbox.rs"]
mod sandbox;

use std::process::{Command, Stdio};

use sandbox::Sandbox;

/// What is printed, or `None` for a failure.
type Answer = Option<String>;

fn answer(command: &mut Command) -> Answer {
    let output = command.stdin(Stdio::null()).output().expect("the program is on the PATH");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(0 | 1)), "{command:?} ended with {}: {errors}", output.status);
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim_end().to_owned())
}

fn nixty(sandbox: &Sandbox, args: &[&str]) -> Command {
    sandbox.command(&[&["eval", "--no-cache"], args].concat())
}

fn nix(sandbox: &Sandbox, args: &[&str]) -> Command {
    let mut command = Command::new(std::env::var_os("NIX_INSTANTIATE").unwrap_or("nix-instantiate".into()));
    command.args(["--eval", "--strict", "--readonly-mode", "--store", "dummy://"]).args(args);
    command.current_dir(sandbox.path("")).env_clear().env("HOME", sandbox.path(""));
    command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

/// A folder `data` with a file of each kind.
fn with_data() -> Sandbox {
    let files = [
        ("data/a.json", r#"{ "list": [1, 2.5] }"#),
        ("data/b.toml", "list = [1, 2.5]"),
        ("data/sub/default.nix", "./."),
    ];
    Sandbox::with(&files)
}
