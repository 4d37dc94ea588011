//! `nixty project`.

use std::io::{self, Write};
use std::path::Path;

use super::args::{ProjectArgs, ProjectFormat};
use super::{Status, terminal};
use crate::analysis::Overview;
use crate::outputs::Output;
use crate::parallel;
use crate::project::relative;
use crate::report::printable;

pub fn run(args: &ProjectArgs) -> Result<Status, String> {
    let session = args.session.open_for(&args.stages)?;
    let path = session.absolute(&args.path);
    let metadata = path.metadata().map_err(|error| format!("{}: {error}", args.path.display()))?;
    let file = if metadata.is_dir() { path.join("default.nix") } else { path };
    let survey = || parallel::with_deep_stack(|| session.project_of(&file).map(|project| project.overview()));
    let overview = args.fetch.complete(&session, false, survey)?;
    session.save_cache();
    terminal::print(|out| match args.format {
        ProjectFormat::Text => lines(&overview).iter().try_for_each(|line| writeln!(out, "{}", printable(line))),
        ProjectFormat::Json => {
            serde_json::to_writer_pretty(&mut *out, &overview).map_err(io::Error::from).and_then(|()| writeln!(out))
        }
    })?;
    Ok(Status::Clean)
}

fn lines(overview: &Overview) -> Vec<String> {
    let shown = |path: &Path| match path.starts_with(&overview.root) {
        true => relative(path, &overview.root).display().to_string(),
        false => path.display().to_string(),
    };
    let nixpkgs = overview.nixpkgs.as_deref().map_or("none".to_owned(), |it| it.display().to_string());
    let mut lines = vec![format!("Project {}", overview.root.display()), format!("nixpkgs: {nixpkgs}")];
    let mut section = |title: &str, items: Vec<String>| {
        if !items.is_empty() {
            lines.extend([String::new(), format!("{title} ({})", items.len())]);
            lines.extend(items.into_iter().map(|item| format!("  {item}")));
        }
    };
    let sources = overview
        .sources
        .iter()
        .map(|it| format!("{}: {}", it.name, it.folder.as_deref().map_or("absent".into(), shown)));
    section("Inputs", sources.collect());
    section("Entry points", overview.entry_points.iter().map(|it| shown(it)).collect());
    let outputs = overview.outputs.iter().map(|Output { name, verdict, reason, .. }| {
        format!("{name}: {verdict}{}", reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default())
    });
    section("Outputs", outputs.collect());
    let configurations = overview.configurations.iter().map(|it| {
        let class = it.class.as_ref().map(|class| format!(" [{class}]")).unwrap_or_default();
        let state = it.reason.as_ref().map_or("complete".to_owned(), |reason| {
            let place =
                reason.file.as_deref().zip(reason.line).map(|(file, line)| format!(" ({}:{line})", shown(file)));
            format!("incomplete, because {}{}", reason.message, place.unwrap_or_default())
        });
        format!("{}{class}: {state}", it.name.as_deref().unwrap_or("(no output)"))
    });
    section("Configurations", configurations.collect());
    section("Files that no entry point reaches", overview.unreached.iter().map(|it| shown(it)).collect());
    if overview.out_of_budget {
        lines.extend([
            String::new(),
            "Some outputs take too long to work out, and were not followed to their end.".to_owned(),
        ]);
    }
    lines
}
