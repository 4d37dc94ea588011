//! `--format sarif`: the Static Analysis Results Interchange Format, version 2.1.0.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::Printer;
use crate::diagnostic::{Finding, Label, Rule, Source, Span};
use crate::project::relative;

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// As much as GitHub takes.
const MAX_DESCRIPTION_BYTES: usize = 1000;

pub fn document<'f>(printer: &Printer, findings: impl Iterator<Item = (&'f Arc<Source>, &'f Finding)>) -> Value {
    let rules: Vec<_> = Rule::ALL.iter().copied().map(descriptor).collect();
    json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": { "driver": { "name": "nixty", "version": env!("CARGO_PKG_VERSION"), "rules": rules } },
            "columnKind": "unicodeCodePoints",
            "results": findings.map(|(source, finding)| result(printer.base, source, finding)).collect::<Vec<_>>(),
        }],
    })
}

fn descriptor(rule: Rule) -> Value {
    let page = without_relative_links(&rule.page());
    // A page begins with its heading and its summary. The explanation follows.
    let explanation = page.split("\n\n").nth(2).unwrap_or_default().replace('\n', " ");
    let description = format!("{} {explanation}", rule.summary());
    json!({
        "id": rule.code(),
        "shortDescription": { "text": rule.summary() },
        "fullDescription": { "text": description[..description.floor_char_boundary(MAX_DESCRIPTION_BYTES)] },
        "help": { "text": page, "markdown": page },
    })
}

/// `page` with only the text of each link to another page of the manual, which does not come with the report.
fn without_relative_links(page: &str) -> String {
    let (mut plain, mut rest) = (String::new(), page);
    while let Some((before, after)) = rest.split_once("](") {
        match before.rsplit_once('[').zip(after.split_once(')')) {
            Some(((start, text), (target, tail))) if target.contains(".md") || target.starts_with('#') => {
                plain.extend([start, text]);
                rest = tail;
            }
            _ => {
                plain.extend([before, "]("]);
                rest = after;
            }
        }
    }
    plain + rest
}

fn result(base: &Path, source: &Source, finding: &Finding) -> Value {
    let artifact = |source: &Source| json!({ "uri": uri(&relative(&source.path, base)) });
    let place = |source, span| json!({ "artifactLocation": artifact(source), "region": region(source, span) });
    // Code scanning knows only the files of the repository, so a place in a source is named in the message.
    let (inside, outside): (Vec<_>, Vec<_>) =
        finding.labels.iter().partition(|label| label.source.path.starts_with(base));
    let has_links = !inside.is_empty();
    let related = inside.iter().enumerate().map(|(id, label)| {
        let message = json!({ "text": escaped(&label.message, false) });
        json!({ "id": id, "physicalLocation": place(&label.source, label.span), "message": message })
    });
    let fixes = finding.fix.iter().map(|fix| {
        let edit = json!({ "deletedRegion": region(source, fix.span), "insertedContent": { "text": fix.replacement } });
        json!({ "artifactChanges": [{ "artifactLocation": artifact(source), "replacements": [edit] }] })
    });
    // GitHub shows a related location only where the message links to it.
    let links = inside.iter().enumerate().map(|(id, label)| format!("[{}]({id})", escaped(&label.message, true)));
    let mentions = outside.iter().map(|Label { source, span, message }| {
        format!("{message}: {}:{}", source.path.display(), source.position(span.start).line)
    });
    let notes = mentions.chain(finding.help.iter().map(|help| format!("help: {help}")));
    let notes = notes.map(|note| escaped(&note, has_links));
    let lines: Vec<_> = [escaped(&finding.message, has_links)].into_iter().chain(links).chain(notes).collect();
    json!({
        "ruleId": finding.rule.code(),
        "level": finding.severity.name(),
        "message": { "text": lines.join("\n") },
        "locations": [{ "physicalLocation": place(source, finding.span) }],
        "relatedLocations": related.collect::<Vec<_>>(),
        "fixes": fixes.collect::<Vec<_>>(),
    })
}

fn region(source: &Source, span: Span) -> Value {
    let (start, end) = (source.position(span.start), source.position(span.end));
    json!({ "startLine": start.line, "startColumn": start.column, "endLine": end.line, "endColumn": end.column })
}

/// In a message, `{0}` is a placeholder and `[text](target)` a link, so users' text must not spell either.
fn escaped(text: &str, is_beside_links: bool) -> String {
    let text = text.replace('{', "{{").replace('}', "}}");
    match is_beside_links || text.contains("](") {
        true => text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]"),
        false => text,
    }
}

/// `path` as a relative reference of RFC 3986.
fn uri(path: &Path) -> String {
    let encode = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    path.as_os_str().as_encoded_bytes().iter().map(encode).collect()
}
