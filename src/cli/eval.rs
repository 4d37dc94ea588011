//! `nixty eval`.

use std::io::{self, Write};
use std::path::Path;

use clap::ColorChoice;

use super::args::EvalArgs;
use super::show_type::parse_attr_path;
use super::{Status, terminal};
use crate::check::Files;
use crate::outputs::{self, Asked, NoValue};
use crate::parallel;
use crate::project::Session;
use crate::report::{Format, Printer};

pub fn run(args: &EvalArgs, color: ColorChoice) -> Result<Status, String> {
    let session = args.session.open()?;
    parallel::with_deep_stack(|| {
        let (printed, remarks) = args.fetch.complete(&session, false, || evaluate(args, &session))?;
        session.save_cache();
        remarks.iter().for_each(|remark| remark.lines().for_each(terminal::note));
        let (found, status) = match printed.map_err(|problem| *problem) {
            Ok(text) => {
                return terminal::print(|out| out.write_all(&text).and_then(|()| writeln!(out)))
                    .map(|()| Status::Clean);
            }
            Err(NoValue::Fails(found)) => (found, Status::Findings),
            Err(NoValue::Unknown(found)) => (found, Status::CouldNotRun),
        };
        let file = session.store.load(&found.path).ok_or(&found.message)?;
        let printer =
            Printer { format: Format::Pretty, color: terminal::wants_color(color, &io::stderr()), base: session.cwd() };
        _ = printer.print([(&file.source, &found.finding(&*session.store))].into_iter(), &mut io::stderr());
        Ok(status)
    })
}

fn evaluate(args: &EvalArgs, session: &Session) -> Result<outputs::Answer, String> {
    let (asked, path, attributes) = question(args, session)?;
    let mut subject =
        outputs::Subject { files: session.store.clone(), ..session.project_of(&path)?.workspace.subject() };
    if matches!(asked, Asked::Flake) && subject.sources.nodes.is_empty() {
        return Err(format!("there is no flake in {}", subject.root.display()));
    }
    // A file that the user names is the user's code, wherever it lies.
    if !path.starts_with(&subject.root) {
        subject.root = path.parent().unwrap_or(&path).to_owned();
    }
    Ok(outputs::value(&subject, &asked, &attributes, args.json))
}

/// What is asked for, the file in which it starts, and the attributes to select.
fn question(args: &EvalArgs, session: &Session) -> Result<(Asked, std::path::PathBuf, Vec<String>), String> {
    let selected = args.attr.as_deref().map_or(Ok(Vec::new()), parse_attr_path)?;
    let Some(target) = &args.target else {
        let path = session.absolute(Path::new("<expr>"));
        let file = session.store.overlay(&path, args.expr.clone().unwrap_or_default().into_bytes());
        return Ok((Asked::Expression(file), path, selected));
    };
    let (path, flake) = match target.split_once('#').filter(|_| !Path::new(target).exists()) {
        Some((folder, output)) => {
            (session.absolute(Path::new(folder)).join("flake.nix"), Some(parse_attr_path(output)?))
        }
        None => (session.absolute(Path::new(target)), None),
    };
    let is_folder = path.metadata().map_err(|error| format!("{}: {error}", path.display()))?.is_dir();
    Ok(match flake {
        Some(output) => (Asked::Flake, path, [output, selected].concat()),
        None => (Asked::File(path.clone()), if is_folder { path.join("default.nix") } else { path }, selected),
    })
}
