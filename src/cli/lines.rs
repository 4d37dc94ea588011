//! Answers that are printed line by line.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use clap::ColorChoice;

use super::terminal;
use crate::report::{printable, printable_json};

pub type Line = (Tone, String);

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Heading,
    Plain,
    Faint,
    Come,
    Gone,
    Changed,
}

impl Tone {
    fn style(self) -> Style {
        match self {
            Self::Heading => Style::new().bold(),
            Self::Plain => Style::new(),
            Self::Faint => Style::new().dimmed(),
            Self::Come => AnsiColor::Green.on_default(),
            Self::Gone => AnsiColor::Red.on_default(),
            Self::Changed => AnsiColor::Yellow.on_default(),
        }
    }
}

pub fn print(lines: &[Line], color: ColorChoice) -> Result<(), String> {
    let has_color = terminal::wants_color(color, &io::stdout());
    terminal::print(|out| {
        lines.iter().try_for_each(|(tone, text)| {
            let style = if has_color { tone.style() } else { Style::new() };
            writeln!(out, "{style}{}{style:#}", printable(text))
        })
    })
}

/// As a block of code, which no text in it can end.
pub fn print_markdown(lines: &[Line]) -> Result<(), String> {
    let runs = lines.iter().flat_map(|(_, text)| text.split(|letter| letter != '`'));
    let fence = "`".repeat(runs.map(str::len).max().unwrap_or(0).max(2) + 1);
    terminal::print(|out| {
        writeln!(out, "{fence}diff")?;
        lines.iter().try_for_each(|(_, text)| writeln!(out, "{}", printable(text)))?;
        writeln!(out, "{fence}")
    })
}

pub fn print_json(document: &impl serde::Serialize) -> Result<(), String> {
    terminal::print(|out| writeln!(out, "{}", printable_json(document)?))
}
