//! `nixty option`.

use std::path::Path;

use clap::ColorChoice;
use serde::Serialize;

use super::args::{OptionArgs, ProjectFormat};
use super::lines::{Line, Tone};
use super::show_type::parse_attr_path;
use super::{Status, lines};
use crate::outputs::inspect::option::{Answer, Definition, Question, State};
use crate::outputs::inspect::{Place, clipped, grouped};
use crate::parallel;
use crate::project::relative;

/// Configurations that give the same answer.
#[derive(Serialize)]
struct Group {
    outputs: Vec<String>,
    #[serde(flatten)]
    answer: Answer,
}

pub fn run(args: &OptionArgs, color: ColorChoice) -> Result<Status, String> {
    let session = args.session.open()?;
    let path = args.name.as_deref().map_or(Ok(Vec::new()), parse_attr_path)?;
    let question = [Question { path, outputs: args.outputs.clone() }];
    let ask = || {
        let project = parallel::with_deep_stack(|| session.project_of(&session.cwd().join("default.nix")))?;
        Ok(project.workspace.subject().options(&question, &|| false).concat())
    };
    let mut answers = args.fetch.complete(&session, false, ask)?;
    session.save_cache();
    if answers.is_empty() {
        return Err("no configuration was found; `nixty project` lists the outputs".to_owned());
    }
    // Machines and homes have different options.
    let is_absent = |answer: &Answer| matches!(answer, Answer::Absent { .. });
    let is_found = answers.iter().any(|(_, answer)| !is_absent(answer));
    answers.retain(|(_, answer)| !is_found || !matches!(answer, Answer::Absent { is_unknown_name: true, .. }));

    answers.iter_mut().for_each(|(_, answer)| shorten_paths(answer, session.cwd()));
    match args.format {
        ProjectFormat::Json => {
            let groups = grouped(answers).into_iter().map(|(outputs, answer)| Group { outputs, answer });
            lines::print_json(&Vec::from_iter(groups))?;
        }
        ProjectFormat::Text => {
            let name = args.name.as_deref().unwrap_or("config");
            let groups = grouped(answers.into_iter().map(|(output, answer)| (output, paragraph(name, &answer))));
            let headed =
                |(outputs, lines): (Vec<String>, _)| [vec![(Tone::Heading, outputs.join(", "))], lines].concat();
            let paragraphs = Vec::from_iter(groups.into_iter().map(headed));
            lines::print(&paragraphs.join(&(Tone::Plain, String::new())), color)?;
        }
    }
    Ok(if is_found { Status::Clean } else { Status::Findings })
}

fn shorten_paths(answer: &mut Answer, cwd: &Path) {
    let Answer::Option { definitions, .. } = answer else { return };
    for Definition { place, cause, is_own, .. } in definitions {
        let own = place.iter_mut().filter(|_| *is_own).chain(cause.iter_mut().map(|cause| &mut cause.place));
        own.for_each(|place| place.file = relative(&place.file, cwd).to_path_buf());
    }
}

fn paragraph(name: &str, answer: &Answer) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut say = |tone, text: String| lines.push((tone, format!("  {text}")));
    match answer {
        Answer::Absent { reason, .. } => say(Tone::Gone, reason.clone()),
        Answer::Group { names } => names.iter().for_each(|member| say(Tone::Plain, format!("{name}.{member}"))),
        Answer::Option { value, of_type, default, definitions, .. } => {
            say(Tone::Come, format!("{name} = {value}"));
            of_type.iter().for_each(|of_type| say(Tone::Plain, format!("type: {of_type}")));
            default.iter().for_each(|default| say(Tone::Plain, format!("default: {}", clipped(default))));
            let (idle, others): (Vec<_>, Vec<_>) = definitions.iter().partition(|definition| definition.is_idle());
            for definition in others {
                let tone = if definition.state == State::Won { Tone::Plain } else { Tone::Faint };
                let spell = |Place { file, line, .. }: &Place| format!("{}:{line}", file.display());
                definition.lines(spell).into_iter().for_each(|line| say(tone, line));
            }
            if !idle.is_empty() {
                say(Tone::Faint, format!("switched off or empty in upstream modules: {}", idle.len()));
            }
        }
    }
    lines
}
