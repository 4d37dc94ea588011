//! Prints the findings that one build of nixty adds to, and removes from, those of another.
//!
//! ```text
//! cargo run --example diff-findings -- OLD NEW [ARGUMENT…]
//! ```
//!
//! `OLD` and `NEW` are each a nixty binary, which is run as `check ARGUMENT…`, or a `.json` file that
//! `--format json` wrote. The exit status is 0 if they agree, 1 if they differ, 2 on trouble.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::Write;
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

/// Whether the two sides agree.
fn compare(arguments: &[String]) -> Result<bool, Box<dyn Error>> {
    let [old, new, arguments @ ..] = arguments else {
        return Err("usage: diff-findings OLD NEW [ARGUMENT…]".into());
    };
    let mut balance = BTreeMap::<Finding, isize>::new();
    for (side, weight) in [(old, -1), (new, 1)] {
        for finding in findings(side, arguments).map_err(|error| format!("{side}: {error}"))? {
            *balance.entry(finding).or_default() += weight;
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
