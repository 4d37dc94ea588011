//! `nixty type`.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use clap::ColorChoice;

use super::args::TypeArgs;
use super::{Status, terminal};
use crate::check::Files;
use crate::diagnostic::Severity;
use crate::ir::File;
use crate::parallel;
use crate::project::Session;
use crate::report::{Format, Printer, printable};

pub fn run(args: &TypeArgs, color: ColorChoice) -> Result<Status, String> {
    let attr_path = args.attr.as_deref().map_or(Ok(Vec::new()), parse_attr_path)?;
    let session = args.session.open()?;
    parallel::with_deep_stack(|| {
        args.fetch.prepare(&session, false, || {
            let file = load(args, &session)?;
            _ = session.project_of(file.path())?.workspace.type_of(&file, &attr_path);
            Ok(())
        })?;
        let file = load(args, &session)?;
        let project = session.project_of(file.path())?;
        // An expression has no other way to be checked. In a file, only what spoils every type matters here.
        let findings = match args.expr {
            Some(_) => project.check(&file).findings,
            None if file.is_broken => file.findings.clone(),
            None => Vec::new(),
        };
        let color = terminal::wants_color(color, &io::stderr());
        let printer = Printer { format: Format::Pretty, color, base: session.cwd() };
        _ = printer.print(findings.iter().map(|finding| (&file.source, finding)), &mut io::stderr());
        if findings.iter().any(|finding| finding.severity == Severity::Error) {
            return Ok(Status::Findings);
        }
        let printed = project.workspace.type_of(&file, &attr_path);
        session.save_cache();
        match printed {
            Ok(text) => {
                terminal::print(|out| text.lines().try_for_each(|line| writeln!(out, "{}", printable(line))))?;
                Ok(Status::Clean)
            }
            Err(problem) => {
                terminal::note(&format!("error: {problem}"));
                Ok(Status::Findings)
            }
        }
    })
}

fn load(args: &TypeArgs, session: &Session) -> Result<Arc<File>, String> {
    let Some(named) = &args.file else {
        let text = args.expr.clone().unwrap_or_default();
        return Ok(session.store.overlay(&session.absolute(Path::new("<expr>")), text.into_bytes()));
    };
    let named = if named.is_dir() { named.join("default.nix") } else { named.clone() };
    let path = session.absolute(&named);
    session.check_link(&path)?;
    session.store.load(&path).ok_or_else(|| format!("{}: no such file", named.display()))
}

/// Splits at the dots outside quotes, as `nix-instantiate -A` does.
pub(super) fn parse_attr_path(text: &str) -> Result<Vec<String>, String> {
    let (mut names, mut name, mut is_quoted) = (Vec::new(), String::new(), false);
    for character in text.chars() {
        match character {
            '"' => is_quoted = !is_quoted,
            '.' if !is_quoted => names.push(std::mem::take(&mut name)),
            _ => name.push(character),
        }
    }
    names.extend((!text.is_empty()).then_some(name));
    if is_quoted { Err(format!("the attribute path `{text}` lacks a closing quote")) } else { Ok(names) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_keep_a_dot_within_a_name() {
        assert_eq!(parse_attr_path(r#"a."b.c".d"#).unwrap(), ["a", "b.c", "d"]);
        assert!(parse_attr_path("").unwrap().is_empty());
        assert!(parse_attr_path(r#"a."b"#).is_err());
    }
}
