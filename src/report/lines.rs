//! The formats with one line for each finding: `short` and `github`.

use super::{Location, Printer, printable};
use crate::diagnostic::{Finding, Severity, Source};

pub fn short(printer: &Printer, source: &Source, finding: &Finding) -> String {
    let location = printable(&printer.locate(source, finding.span).to_string());
    let mut kind = format!("{}[{}]", finding.severity.name(), finding.rule.code());
    if printer.color {
        let style = match finding.severity {
            Severity::Error => anstyle::AnsiColor::Red.on_default(),
            Severity::Warning => anstyle::AnsiColor::Yellow.on_default(),
        };
        kind = format!("{style}{kind}{style:#}");
    }
    format!("{location}: {kind}: {}", printable(&finding.message))
}

/// A workflow command of GitHub Actions.
pub fn github(printer: &Printer, source: &Source, finding: &Finding) -> String {
    let location = printer.locate(source, finding.span);
    let Location { file, line, column, end_line, end_column } = &location;
    let file = command_data(file).replace(':', "%3A").replace(',', "%2C");
    // GitHub takes columns only within one line.
    let columns = if line == end_line { format!(",col={column},endColumn={end_column}") } else { String::new() };
    // The job's log shows the message alone, so it names the place again.
    let mut lines = vec![format!("{location}: {}", finding.message)];
    lines.extend(finding.labels.iter().map(|it| format!("{}: {}", printer.locate(&it.source, it.span), it.message)));
    lines.extend(finding.help.iter().map(|help| format!("help: {help}")));
    let (level, code, message) = (finding.severity.name(), finding.rule.code(), command_data(&lines.join("\n")));
    format!("::{level} title=nixty ({code}),file={file},line={line},endLine={end_line}{columns}::{message}")
}

fn command_data(text: &str) -> String {
    printable(&text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A"))
}
