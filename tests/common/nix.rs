//! Evaluates many calls in one `nix repl`, which survives the errors that `tryEval` does not catch.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::value::Value;

/// `describe` forces a value a few levels deep and spells it as JSON. It fails if that throws, so it
/// leaves out the field by which a file set refuses to be forced.
const HELPERS: &str = r#"
describe = depth: v: let t = builtins.typeOf v; inner = describe (depth - 1); in
  if t == "set" || t == "list" then
    if depth == 0 then { cut = true; }
    else if t == "list" then map inner v
    else { set = map (name: [ name (inner v.${name}) ]) (builtins.attrNames (removeAttrs v [ "_noEval" ])); }
  else if t == "lambda" || t == "path" || t == "float" then { ${t} = true; }
  else if t == "string" then builtins.unsafeDiscardStringContext v
  else v;
say = tag: v: builtins.trace "@${tag} ${builtins.toJSON (describe 4 v)}";
run = v: builtins.trace "@call" (if (builtins.tryEval (say "result" v 0)).success then 0 else say "threw" 0 0);
"#;

/// The parts of a message by which Nix reports a value of the wrong type.
const TYPE_ERRORS: &[&str] = &[
    "expected a",
    "was expected",
    "expects a",
    "cannot coerce",
    "cannot compare",
    "cannot convert",
    "cannot add",
    "not a function",
    "requires a function",
    "' missing",
    "missing required",
    "' required",
    "argument '",
];

#[derive(Debug)]
pub enum Ending {
    Returned(Value),
    TypeError(String),
    /// A `throw`, an `assert`, or a partial operation such as `head [ ]`.
    Refused(String),
}

#[derive(Debug)]
pub struct Outcome {
    pub ending: Ending,
    /// What the callbacks were given, each under the number of its spy.
    pub seen: Vec<(usize, Value)>,
}

impl Outcome {
    pub fn returned(&self) -> bool {
        matches!(self.ending, Ending::Returned(_))
    }
}

pub struct Nix {
    program: PathBuf,
    pub version: (u32, u32),
    nixpkgs: Option<PathBuf>,
    /// The working directory, the home and the store, so that no call touches the machine's own.
    sandbox: tempfile::TempDir,
}

impl Nix {
    /// The `nix` beside `$NIX_INSTANTIATE`, or else the one on the `PATH`.
    pub fn find(nixpkgs: Option<PathBuf>) -> Self {
        let program = std::env::var_os("NIX_INSTANTIATE")
            .map(|path| Path::new(&path).with_file_name("nix"))
            .filter(|path| path.is_file())
            .unwrap_or_else(|| "nix".into());
        let banner =
            Command::new(&program).arg("--version").output().expect("this test needs `nix` on the PATH").stdout;
        let banner = String::from_utf8_lossy(&banner);
        let mut numbers = banner.split([' ', '.', '\n']).filter_map(|part| part.parse().ok());
        let version = numbers.next().zip(numbers.next()).expect("`nix --version` gives a version");

        let sandbox = tempfile::tempdir().unwrap();
        for (name, text) in [
            ("dir/file.nix", "1"),
            ("dir/function.nix", "{ ... }: { a = 1; }"),
            ("dir/table.toml", "a = 1"),
            ("dir/.git/HEAD", "abc"),
        ] {
            let path = sandbox.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Self { program, version, nixpkgs, sandbox }
    }

    /// The value of an expression that must not fail.
    pub fn value(&self, expression: &str) -> Value {
        match self.evaluate(&[expression.to_owned()]).remove(0).ending {
            Ending::Returned(value) => value,
            ending => panic!("{expression} gave {ending:?}"),
        }
    }

    /// An expression that stands for `code`, which is kept in a file, since the prompt reads long lines slowly.
    pub fn stored(&self, number: usize, code: &str) -> String {
        fs::write(self.sandbox.path().join(format!("{number}.nix")), format!("say: {code}")).unwrap();
        format!("import ./{number}.nix say")
    }

    pub fn evaluate(&self, expressions: &[String]) -> Vec<Outcome> {
        let mut script = format!(":a rec {{ {} }}\n", HELPERS.replace('\n', " "));
        if let Some(nixpkgs) = &self.nixpkgs {
            script += &format!("lib = import {:?}\n", nixpkgs.join("lib"));
        }
        for expression in expressions {
            script += &format!("run ({expression})\n");
        }
        let log = self.repl(&script);
        let mut outcomes: Vec<_> = log.split("trace: @call\n").skip(1).map(outcome).collect();
        // A loop overflows the stack of an older Nix, and so ends the prompt.
        if (1..expressions.len()).contains(&outcomes.len()) && log.contains("error: stack overflow") {
            outcomes.extend(self.evaluate(&expressions[outcomes.len()..]));
        }
        let tail = &log[log.floor_char_boundary(log.len().saturating_sub(2000))..];
        assert_eq!(outcomes.len(), expressions.len(), "Nix skipped calls:\n{tail}");
        outcomes
    }

    /// What the script makes Nix write to standard error.
    fn repl(&self, script: &str) -> String {
        let home = self.sandbox.path();
        fs::write(home.join("script"), script).unwrap();
        let output = Command::new(&self.program)
            .args(["--extra-experimental-features", "nix-command flakes"])
            .args(["repl", "--offline", "--store"])
            .arg(home.join("store"))
            .args(["--option", "allow-import-from-derivation", "false"])
            .current_dir(home)
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .env("HOME", home)
            .stdin(File::open(home.join("script")).unwrap())
            .output()
            .unwrap();
        String::from_utf8_lossy(&output.stderr).into_owned()
    }
}

impl Drop for Nix {
    /// Nix makes its store read-only, which would keep the sandbox from being removed.
    fn drop(&mut self) {
        let _ = Command::new("chmod").args(["-R", "u+w"]).arg(self.sandbox.path()).status();
    }
}

fn outcome(log: &str) -> Outcome {
    let mut ending = None;
    let mut seen = Vec::new();
    for line in log.lines() {
        let Some((tag, json)) = line.strip_prefix("trace: @").and_then(|rest| rest.split_once(' ')) else {
            continue;
        };
        let value = Value::described(&serde_json::from_str(json).unwrap());
        match tag {
            "result" => ending = Some(Ending::Returned(value)),
            "threw" => ending = Some(Ending::Refused("throw".into())),
            spy => seen.push((spy.parse().unwrap(), value)),
        }
    }
    Outcome { ending: ending.unwrap_or_else(|| failure(log)), seen }
}

fn failure(log: &str) -> Ending {
    let message = log.rsplit("error:").next().and_then(|rest| rest.trim().lines().next());
    let message = message.unwrap_or_default().to_owned();
    if TYPE_ERRORS.iter().any(|part| message.contains(part)) {
        Ending::TypeError(message)
    } else {
        Ending::Refused(message)
    }
}
