//! The findings of the outputs, worked out after a save.
//!
//! A process of its own runs `nixty check`, so that no request waits for it, an edit can end it, and its memory goes back.

use std::ffi::OsString;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::Sender;

use serde::Deserialize;

use super::progress::Progress;
use super::transport::{Event, Wire};
use crate::diagnostic::{Finding, Rule, Severity, Span};
use crate::project::normalize;

pub struct Outputs {
    /// The flags for `check`. `None` if outputs are not to be evaluated.
    flags: Option<Vec<OsString>>,
    cwd: PathBuf,
    events: Sender<Event>,
    running: Option<Child>,
    /// Counts the runs, so that the answer of one that was ended is known as such.
    number: u32,
    pub progress: Progress,
    reported: Vec<Reported>,
}

/// An element of `--format json`.
#[derive(Deserialize)]
struct Reported {
    file: PathBuf,
    line: usize,
    column: usize,
    end_line: usize,
    end_column: usize,
    severity: String,
    reach: Option<String>,
    code: String,
    message: String,
    help: Option<String>,
}

impl Outputs {
    pub fn new(flags: Option<Vec<OsString>>, cwd: &Path, events: Sender<Event>) -> Self {
        Self {
            flags,
            cwd: cwd.to_owned(),
            events,
            running: None,
            number: 0,
            progress: Progress::default(),
            reported: Vec::new(),
        }
    }

    /// Begins to evaluate the outputs that read the file.
    pub fn start(&mut self, path: &Path, wire: &Wire) -> io::Result<()> {
        self.stop(wire)?;
        let Some(flags) = &self.flags else { return Ok(()) };
        let spawned = std::env::current_exe().and_then(|program| {
            let mut check = Command::new(program);
            check.args(["check", "--format", "json", "--quiet"]).args(flags).arg(path).current_dir(&self.cwd);
            check.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()
        });
        // An upgrade may have replaced the program. The types are still checked.
        let Ok(mut child) = spawned else { return Ok(()) };
        let (output, events, number) = (child.stdout.take(), self.events.clone(), self.number);
        self.running = Some(child);
        std::thread::spawn(move || {
            let mut json = Vec::new();
            _ = output.map(|mut output| output.read_to_end(&mut json));
            events.send(Event::Evaluated(number, json))
        });
        self.progress.begin("Evaluating outputs", wire)
    }

    pub fn stop(&mut self, wire: &Wire) -> io::Result<()> {
        if self.end_process() {
            self.progress.end(wire)?;
            self.number += 1;
        }
        Ok(())
    }

    fn end_process(&mut self) -> bool {
        self.running.take().map(|mut child| child.kill().and_then(|()| child.wait())).is_some()
    }

    /// Takes the answer of the run with this number, unless that was ended.
    pub fn finish(&mut self, number: u32, json: &[u8], wire: &Wire) -> io::Result<()> {
        if number != self.number {
            return Ok(());
        }
        self.reported = serde_json::from_slice(json).unwrap_or_default();
        self.reported
            .retain(|reported| reported.reach.as_deref() == Some("now") || reported.code == Rule::NotChecked.code());
        self.reported.iter_mut().for_each(|reported| reported.file = normalize(&self.cwd.join(&reported.file)));
        self.stop(wire)
    }

    /// The findings in the file at `path`. Their places hold only while `text` is what was saved.
    pub fn findings(&self, path: &Path, text: &str) -> Vec<Finding> {
        let offset = |line: usize, column: usize| {
            let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
            text[start..].char_indices().nth(column.saturating_sub(1)).map_or(text.len(), |(at, _)| start + at)
        };
        let finding = |reported: &Reported| {
            let span =
                Span::new(offset(reported.line, reported.column), offset(reported.end_line, reported.end_column));
            let severity =
                if reported.severity == Severity::Error.name() { Severity::Error } else { Severity::Warning };
            let finding = Finding::error(reported.code.parse().ok()?, span, &reported.message);
            Some(Finding { severity, help: reported.help.clone(), ..finding })
        };
        let mut findings: Vec<_> =
            self.reported.iter().filter(|reported| reported.file == path).filter_map(finding).collect();
        if !findings.is_empty() && !std::fs::read(path).is_ok_and(|saved| saved == text.as_bytes()) {
            findings.clear();
        }
        findings
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        self.end_process();
    }
}
