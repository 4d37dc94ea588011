//! What the project's configurations say of a name: its value, who sets it, and what is in it.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::Query;
use super::route::Routes;
use super::subject::{Role, Subject};
use crate::analysis::Workspace;
use crate::diagnostic::{Source, Span};
use crate::ir::File;
use crate::lsp::values::Known;
use crate::outputs::inspect::option::{Answer, Definition, Question};
use crate::outputs::inspect::{Place, clipped, dotted, grouped};

/// The most definitions that a hover shows for one value.
const DEFINITIONS: usize = 8;

/// The questions for all options that `file` names.
pub fn questions_in(workspace: &Workspace, file: &File) -> BTreeSet<Question> {
    let Some(followed) = workspace.followed() else { return BTreeSet::new() };
    let routes = Routes::new(file, &followed);
    routes.to_options().iter().flat_map(|route| routes.questions(route)).collect()
}

impl<'q> Query<'q> {
    /// `None` stands for an answer that has yet to come.
    fn answers(self, questions: BTreeSet<Question>) -> Vec<(Question, Option<&'q Known>)> {
        let Some(values) = self.values else { return Vec::new() };
        let with_answer = |question| {
            let known = values.ask(&self.workspace.root, self.path, &question);
            (question, known)
        };
        questions.into_iter().map(with_answer).collect()
    }

    fn answers_on(self, file: &File, subject: &Subject) -> Vec<(Question, Option<&'q Known>)> {
        let questions = || {
            let followed = self.workspace.followed()?;
            let routes = Routes::new(file, &followed);
            let route = routes.to_subject(subject.role, subject.name.as_deref()?)?;
            route.is_option().then(|| routes.questions(&route))
        };
        self.answers(questions().unwrap_or_default())
    }

    /// The subject's value in each configuration and who sets it, as code under a heading.
    pub(super) fn value(self, file: &File, subject: &Subject, is_declared: bool) -> Option<(&'static str, String)> {
        let answers = self.answers_on(file, subject);
        let mut found = Vec::new();
        for (question, known) in &answers {
            let all = known.iter().flat_map(|known| &known.answers);
            found.extend(all.filter_map(|(output, answer)| Some((output, &question.path, self.describe(answer)?))));
        }
        // The same module may serve several homes of a machine.
        let is_repeated = |output| found.iter().filter(|(other, ..)| *other == output).count() > 1;
        let groups = grouped(found.iter().map(|(output, path, text)| {
            (if is_repeated(*output) { format!("{output}: {}", dotted(path)) } else { output.to_string() }, text)
        }));
        let is_settled = answers.iter().all(|(_, known)| known.is_some_and(|known| !known.is_stale));
        if groups.is_empty() {
            return (is_declared && !is_settled).then(|| ("Value", "# is being worked out".to_owned()));
        }
        let paragraphs = Vec::from_iter(groups.iter().map(|(names, text)| format!("# {}\n{text}", names.join(", "))));
        Some((if is_settled { "Value" } else { "Value, before the last changes" }, paragraphs.join("\n\n")))
    }

    fn describe(self, answer: &Answer) -> Option<String> {
        let Answer::Option { value, definitions, .. } = answer else { return None };
        let spell = |place: &Place| format!("{}:{}", self.within_source(&place.file).display(), place.line);
        let telling = Vec::from_iter(definitions.iter().filter(|definition| !definition.is_idle()));
        let lines = telling.iter().take(DEFINITIONS).flat_map(|definition| definition.lines(spell));
        let mut lines = Vec::from_iter([clipped(value)].into_iter().chain(lines.map(|line| format!("# {line}"))));
        lines.extend((telling.len() > DEFINITIONS).then(|| format!("# and {} more", telling.len() - DEFINITIONS)));
        Some(lines.join("\n"))
    }

    fn within_source(self, path: &Path) -> &Path {
        let trees = self.workspace.sources().trees().iter().chain([&self.workspace.root]);
        trees.filter_map(|tree| path.strip_prefix(tree).ok()).min_by_key(|rest| rest.as_os_str().len()).unwrap_or(path)
    }

    /// The places of the definitions of the subject's option that say something.
    pub(super) fn definitions_of(self, file: &File, subject: &Subject) -> Vec<(Arc<Source>, Span)> {
        let answers = self.answers_on(file, subject);
        let all = answers.iter().flat_map(|(_, known)| known.iter().flat_map(|known| &known.answers));
        let definitions = all.flat_map(|(_, answer)| match answer {
            // A part of an option's value has no type, and the definitions of the whole.
            Answer::Option { of_type: Some(_), definitions, .. } => &definitions[..],
            _ => &[] as &[Definition],
        });
        let places =
            definitions.filter(|definition| !definition.is_idle()).filter_map(|definition| definition.place.as_ref());
        places.map(|place| (Arc::clone(&place.source), place.span)).collect()
    }

    /// The names in the real set in which a name with this role is looked up, and whether more may yet come.
    pub(super) fn real_names(self, file: &File, role: Role) -> (BTreeSet<String>, bool) {
        let Some(followed) = self.workspace.followed() else { return Default::default() };
        let routes = Routes::new(file, &followed);
        let Some(route) = routes.to_holder(role) else { return Default::default() };
        let (mut names, is_whole) = followed.names_in_argument(file, route.function, &route.path);
        // Following leaves packages unknown.
        let answers = if is_whole { Vec::new() } else { self.answers(routes.questions(&route)) };
        for (_, answer) in answers.iter().flat_map(|(_, known)| known.iter().flat_map(|known| &known.answers)) {
            if let Answer::Option { attributes: more, .. } | Answer::Group { names: more } = answer {
                names.extend(more.iter().cloned());
            }
        }
        (names, answers.iter().any(|(_, known)| known.is_none()))
    }
}
