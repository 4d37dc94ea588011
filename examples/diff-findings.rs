//! Prints the findings that one build of nixty adds to, and removes from, those of another.
//!
//! ```text
//! cargo run --example diff-findings -- OLD NEW [ARGUMENT…]
//! cargo run --example diff-findings -- OLD NEW --corpus FOLDER [ARGUMENT…]
//! ```
//!
//! With `--corpus` it checks each repository of `repositories.txt`, and clones into `FOLDER` those that are not there.
//!
//! `OLD` and `NEW` are each a nixty binary, which is run as `check ARGUMENT…`, or a `.json` file that
//! `--format json` wrote. The exit status is 0 if they agree, 1 if they differ, 2 on trouble.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::Write;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

#[derive(PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
struct Finding {
    file: String,
    line: usize,
    column: usize,
    severity: String,
    code: String,
    message: String,
}

fn findings(side: &str, arguments: &[String]) -> Result<Vec<Finding>, Box<dyn Error>> {
    if side.ends_with(".json") {
        return Ok(serde_json::from_slice(&std::fs::read(side)?)?);
    }
    let mut command = Command::new(side);
    let output = command.args(["check", "--format", "json"]).args(arguments).stderr(Stdio::inherit()).output()?;
    match output.status.code() {
        Some(0 | 1) => Ok(serde_json::from_slice(&output.stdout)?),
        _ => Err(output.status.to_string().into()),
    }
}

/// Each line has a repository, its commit, and the sample that it belongs to.
const REPOSITORIES: &str = include_str!("repositories.txt");

/// Puts the files of one commit at `folder`. It appears only once it is whole.
fn clone(repository: &str, commit: &str, folder: &Path) -> Result<(), Box<dyn Error>> {
    let scratch = tempfile::tempdir_in(folder.parent().ok_or("no folder")?)?;
    let url = format!("https://github.com/{repository}");
    let steps: [&[&str]; 3] = [&["init"], &["fetch", "--depth=1", &url, commit], &["checkout", "FETCH_HEAD"]];
    for step in steps {
        if !Command::new("git").current_dir(&scratch).args(step).arg("--quiet").status()?.success() {
            return Err(format!("`git {}` failed", step[0]).into());
        }
    }
    Ok(std::fs::rename(scratch.path(), folder)?)
}

/// The arguments of each check that is to be made.
fn checks(arguments: &[String]) -> Result<Vec<Vec<String>>, Box<dyn Error>> {
    let (corpus, arguments) = match arguments {
        [flag, corpus, rest @ ..] if flag == "--corpus" => (Path::new(corpus), rest),
        _ => return Ok(vec![arguments.to_vec()]),
    };
    std::fs::create_dir_all(corpus)?;
    let mut checks = Vec::new();
    for line in REPOSITORIES.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let [repository, commit, _] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(format!("repositories.txt: cannot read `{line}`").into());
        };
        let folder = corpus.join(repository.replace('/', "+"));
        // A repository may have been deleted, which is no reason to lose the others.
        match if folder.is_dir() { Ok(()) } else { clone(repository, commit, &folder) } {
            Ok(()) => checks.push([arguments, &[folder.display().to_string()]].concat()),
            Err(error) => eprintln!("left out {repository}: {error}"),
        }
    }
    if checks.is_empty() { Err("no repository could be had".into()) } else { Ok(checks) }
}

/// Whether the two sides agree.
fn compare(arguments: &[String]) -> Result<bool, Box<dyn Error>> {
    let [old, new, arguments @ ..] = arguments else {
        return Err("usage: diff-findings OLD NEW [--corpus FOLDER] [ARGUMENT…]".into());
    };
    let mut balance = BTreeMap::<Finding, isize>::new();
    let checks = checks(arguments)?;
    for (side, weight) in [(old, -1), (new, 1)] {
        let runs = if side.ends_with(".json") { 1 } else { checks.len() };
        for arguments in &checks[..runs] {
            for finding in findings(side, arguments).map_err(|error| format!("{side}: {error}"))? {
                *balance.entry(finding).or_default() += weight;
            }
        }
    }
    let mut out = std::io::stdout().lock();
    let mut by_rule = BTreeMap::<&str, [usize; 2]>::new();
    for (Finding { file, line, column, severity, code, message }, &change) in &balance {
        for _ in 0..change.abs() {
            let sign = if change > 0 { '+' } else { '-' };
            let text = format!("{sign} {file}:{line}:{column}: {severity}[{code}]: {message}");
            writeln!(out, "{}", nixty::report::printable(&text))?;
            by_rule.entry(code).or_default()[usize::from(change < 0)] += 1;
        }
    }
    for (code, [added, removed]) in &by_rule {
        eprintln!("{code}: {added} added, {removed} removed");
    }
    Ok(by_rule.is_empty())
}

fn main() -> ExitCode {
    match compare(&std::env::args().skip(1).collect::<Vec<_>>()) {
        Ok(agree) => ExitCode::from(u8::from(!agree)),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
