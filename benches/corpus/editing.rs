//! The language server, while someone types.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde_json::json;

use super::Result;
use super::client::Client;

const ROWS: usize = 10;

/// Makes `edits` edits to `file`, which stay unsaved. Each is a new valid text, and waits for its diagnostics.
pub fn measure(server: Command, file: &Path, edits: usize) -> Result {
    let (file, text) = (file.canonicalize()?, fs::read_to_string(file)?);
    let parts =
        file.iter().skip(1).map(|part| format!("/{}", percent_encode(part.as_encoded_bytes(), NON_ALPHANUMERIC)));
    let uri = format!("file://{}", parts.collect::<String>());
    let mut client = Client::spawn(server);
    client.initialize(json!({}));
    let start = Instant::now();
    let findings = client.open(&uri, &text).len();
    println!("{} lines; the first diagnostics took {:.0} ms", text.lines().count(), milliseconds(start));

    println!("\n| edits | median ms | slowest ms | resident MB |\n|---|--:|--:|--:|");
    let mut times = Vec::new();
    for batch in Vec::from_iter(1..=edits).chunks(edits.div_ceil(ROWS)) {
        let before = times.len();
        for edit in batch {
            let changes = json!([{ "text": format!("let edit{edit} = {edit}; in {text}") }]);
            let start = Instant::now();
            if client.change(&uri, changes).len() != findings {
                return Err("an edit changed the findings, so it may have cut the check short".into());
            }
            times.push(milliseconds(start));
        }
        print_row(&format!("{} to {}", before + 1, times.len()), &mut times[before..], &client)?;
    }
    print_row("all", &mut times, &client)
}

fn milliseconds(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1000.0
}

fn print_row(name: &str, times: &mut [f64], client: &Client) -> Result {
    times.sort_by(f64::total_cmp);
    let status = fs::read_to_string(format!("/proc/{}/status", client.server.id()))?;
    let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
    let megabytes = resident.ok_or("the system tells no resident size")?.trim().parse::<f64>()? / 1024.0;
    println!("| {name} | {:.1} | {:.1} | {megabytes:.1} |", times[times.len() / 2], times[times.len() - 1]);
    Ok(())
}
