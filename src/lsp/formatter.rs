//! Formatting, by a program that reads a file on standard input and prints it.

use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use lsp_types::{DocumentFormattingParams, TextEdit};
use similar::{Algorithm, DiffTag};

use super::lines::Lines;
use super::requests::{Answer, Responder};
use crate::diagnostic::{Fix, Span};
use crate::lower::{MAX_FILE_BYTES, lower};

/// The server answers nothing else meanwhile.
const PATIENCE: Duration = Duration::from_secs(30);

impl Responder<'_> {
    pub fn format(&self, params: &DocumentFormattingParams) -> Answer<Vec<TextEdit>> {
        let Some(document) = self.documents.open.get(&params.text_document.uri) else { return Ok(None) };
        let Some((program, args)) = self.settings.formatter.split_first() else { return Ok(None) };
        let mut command = Command::new(program);
        // There it finds the project's style.
        command.args(args).current_dir(document.path.ancestors().find(|it| it.is_dir()).unwrap_or(Path::new(".")));
        let new = filter(command, &document.text, self.is_cancelled)
            .map_err(|error| format!("`{program}` failed: {error}"))?;
        // One that formats files in place prints nothing, or a report.
        if lower(document.path.clone(), new.clone().into_bytes()).is_broken && new != document.text {
            return Err(format!("`{program}` did not print valid Nix; it must format its standard input").into());
        }
        let lines = Lines::new(&document.text, self.documents.encoding);
        Ok(Some(changed_lines(&document.text, &new).iter().map(|fix| lines.edit(fix)).collect()))
    }
}

/// What `command` prints for `input`. Its streams are files, which cannot fill up as pipes do.
fn filter(mut command: Command, input: &str, is_cancelled: &dyn Fn() -> bool) -> io::Result<String> {
    let [mut stdin, stdout, stderr] = [tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?];
    stdin.write_all(input.as_bytes())?;
    stdin.rewind()?;
    let mut child = command.stdin(stdin).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).spawn()?;
    let start = Instant::now();
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if is_cancelled() || start.elapsed() > PATIENCE || stdout.metadata()?.len() > MAX_FILE_BYTES as u64 {
            child.kill().and_then(|()| child.wait())?;
            return Err(io::Error::other("it did not come to an end"));
        }
        thread::sleep(Duration::from_millis(2));
    };
    let (mut output, mut text) = (if status.success() { stdout } else { stderr }, String::new());
    output.rewind()?;
    output.take(MAX_FILE_BYTES as u64 + 1).read_to_string(&mut text)?;
    match (status.success(), text.trim()) {
        (true, _) => Ok(text),
        (false, "") => Err(io::Error::other(status.to_string())),
        (false, said) => Err(io::Error::other(&said[..said.floor_char_boundary(1000)])),
    }
}

/// Lines that stay keep their cursors and marks.
fn changed_lines(old: &str, new: &str) -> Vec<Fix> {
    let [old, new] = [old, new].map(|text| Vec::from_iter(text.split_inclusive('\n')));
    let deadline = Some(Instant::now() + Duration::from_millis(200));
    let (mut offset, mut fixes) = (0, Vec::new());
    for step in similar::capture_diff_slices_deadline(Algorithm::Myers, &old, &new, deadline) {
        let start = offset;
        offset += old[step.old_range()].iter().map(|line| line.len()).sum::<usize>();
        if step.tag() != DiffTag::Equal {
            fixes.push(Fix::replacing(Span::new(start, offset), new[step.new_range()].concat()));
        }
    }
    fixes
}
