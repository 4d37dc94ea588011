//! Findings as text, for people and for programs.

mod escape;
mod excerpt;
mod json;
mod lines;
mod pretty;
mod sarif;
mod statistics;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

pub use escape::{json as printable_json, printable};

use crate::diagnostic::{Finding, Position, Source, Span};
use crate::project::relative;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Each finding with the code around it
    Pretty,
    /// One line for each finding
    Short,
    /// One JSON array
    Json,
    /// SARIF 2.1.0, for code scanning
    Sarif,
    /// Annotations for GitHub Actions
    Github,
}

pub struct Printer<'p> {
    pub format: Format,
    pub color: bool,
    /// Paths are printed relative to this folder.
    pub base: &'p Path,
}

impl Printer<'_> {
    pub fn print<'f>(
        &self,
        mut findings: impl Iterator<Item = (&'f Arc<Source>, &'f Finding)>,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let render = match self.format {
            Format::Json => return writeln!(out, "{}", escape::json(&json::document(self, findings))?),
            Format::Sarif => return writeln!(out, "{}", escape::json(&sarif::document(self, findings))?),
            Format::Pretty => pretty::render,
            Format::Short => lines::short,
            Format::Github => lines::github,
        };
        findings.try_for_each(|(source, finding)| writeln!(out, "{}", render(self, source, finding)))
    }

    fn name(&self, source: &Source) -> String {
        relative(&source.path, self.base).to_string_lossy().into_owned()
    }

    fn locate(&self, source: &Source, span: Span) -> Location {
        let (start, end) = (source.position(span.start), source.position(span.end));
        let Position { line, column } = start;
        Location { file: self.name(source), line, column, end_line: end.line, end_column: end.column }
    }
}

/// A span as users count it. The end is the position after its last character.
#[derive(serde::Serialize)]
struct Location {
    file: String,
    line: usize,
    column: usize,
    end_line: usize,
    end_column: usize,
}

impl std::fmt::Display for Location {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}:{}:{}", self.file, self.line, self.column)
    }
}
