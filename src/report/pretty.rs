//! `--format pretty`: a finding with the code around it, drawn by miette.

use std::fmt::{self, Display};

use miette::{Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, SourceCode, ThemeStyles};

use super::excerpt::{Excerpt, Mark};
use super::{Printer, lines, printable};
use crate::diagnostic::{Finding, Reach, Severity, Source};

pub fn render(printer: &Printer, source: &Source, finding: &Finding) -> String {
    let own = Mark { source, span: finding.span, message: finding.caption.as_deref() };
    let others = finding.labels.iter().map(|it| Mark { source: &it.source, span: it.span, message: Some(&it.message) });
    let marks: Vec<_> = std::iter::once(own).chain(others).collect();
    let styles = if printer.color { ThemeStyles::ansi() } else { ThemeStyles::none() };
    let theme = GraphicalTheme { styles, ..GraphicalTheme::unicode_nocolor() };
    let handler = GraphicalReportHandler::new_themed(theme).with_links(false).with_wrap_lines(false);
    let mut text = String::new();
    match handler.render_report(&mut text, &Picture { finding, excerpt: Excerpt::new(printer, &marks) }) {
        Ok(()) => text,
        Err(fmt::Error) => lines::short(printer, source, finding),
    }
}

#[derive(Debug)]
struct Picture<'f> {
    finding: &'f Finding,
    excerpt: Excerpt,
}

impl Display for Picture<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Finding { severity, rule, message, reach, .. } = self.finding;
        let remark = reach.and_then(Reach::remark).map(|remark| format!(" ({remark})")).unwrap_or_default();
        write!(out, "{}[{}]: {}{remark}", severity.name(), rule.code(), printable(message))
    }
}

impl std::error::Error for Picture<'_> {}

impl Diagnostic for Picture<'_> {
    fn severity(&self) -> Option<miette::Severity> {
        Some(match self.finding.severity {
            Severity::Error => miette::Severity::Error,
            Severity::Warning => miette::Severity::Warning,
        })
    }

    fn help<'a>(&'a self) -> Option<Box<dyn Display + 'a>> {
        let lines: Vec<_> = self.finding.help.as_ref()?.split('\n').map(printable).collect();
        Some(Box::new(lines.join("\n")))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.excerpt)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.excerpt.labels()))
    }
}
