//! `--format sarif`: the Static Analysis Results Interchange Format, version 2.1.0.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use super::{Printer, severity_name};
use crate::diagnostic::{Finding, Rule, Source, Span};
use crate::project::relative;

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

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
    json!({
        "id": rule.code(),
        "shortDescription": { "text": rule.summary() },
        "help": { "text": format!("Run `nixty explain {}` for an example and its repair.", rule.code()) },
    })
}

fn result(base: &Path, source: &Source, finding: &Finding) -> Value {
    let artifact = |source: &Source| json!({ "uri": uri(&relative(&source.path, base)) });
    let place = |source, span| json!({ "artifactLocation": artifact(source), "region": region(source, span) });
    let related = finding.labels.iter().enumerate().map(|(id, label)| {
        json!({ "id": id, "physicalLocation": place(&label.source, label.span), "message": message(&label.message) })
    });
    let fixes = finding.fix.iter().map(|fix| {
        let edit = json!({ "deletedRegion": region(source, fix.span), "insertedContent": { "text": fix.replacement } });
        json!({ "artifactChanges": [{ "artifactLocation": artifact(source), "replacements": [edit] }] })
    });
    json!({
        "ruleId": finding.rule.code(),
        "level": severity_name(finding.severity),
        "message": message(&finding.message),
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
fn message(text: &str) -> Value {
    let mut text = text.replace('{', "{{").replace('}', "}}");
    if text.contains("](") {
        text = text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]");
    }
    json!({ "text": text })
}

/// `path` as a relative reference of RFC 3986.
fn uri(path: &Path) -> String {
    let encode = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    path.as_os_str().as_encoded_bytes().iter().map(encode).collect()
}
