//! What the user sets in the editor. Nothing here comes from a file of the checked project.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

pub const SECTION: &str = "nixty";

pub const NO_FORMATTER: &str = "to format, name a formatter in the editor's setting `nixty.formatting.command`";

#[derive(Default)]
pub struct Settings {
    /// A program and its arguments; empty if there is none.
    pub formatter: Vec<String>,
}

impl Settings {
    /// Clients send the section, or all settings with the section among them. What they leave out stays.
    pub fn update(&mut self, json: &Value) -> Result<(), String> {
        let Some(command) = json.get(SECTION).unwrap_or(json).pointer("/formatting/command") else { return Ok(()) };
        self.formatter.clear();
        let wrong = |problem: &str| format!("the setting `{SECTION}.formatting.command` {problem}");
        let command = Option::<Vec<String>>::deserialize(command).map_err(|_| wrong("must be a list of strings"))?;
        // A relative path would run a program that came with the project.
        if command.iter().flatten().take(1).any(|program| program.contains('/') && Path::new(program).is_relative()) {
            return Err(wrong("must begin with a program on PATH or an absolute path"));
        }
        self.formatter = command.unwrap_or_default();
        Ok(())
    }
}
