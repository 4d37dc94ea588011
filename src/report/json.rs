//! `--format json`.

use std::sync::Arc;

use serde::Serialize;

use super::{Location, Printer};
use crate::diagnostic::{Finding, Label, Reach, Source};

#[derive(Serialize)]
pub struct Element<'f> {
    #[serde(flatten)]
    location: Location,
    severity: &'static str,
    reach: Option<Reach>,
    code: &'static str,
    message: &'f str,
    labels: Vec<Remark<'f>>,
    help: Option<&'f str>,
    fix: Option<Edit<'f>>,
}

#[derive(Serialize)]
struct Remark<'f> {
    #[serde(flatten)]
    location: Location,
    message: &'f str,
}

#[derive(Serialize)]
struct Edit<'f> {
    #[serde(flatten)]
    location: Location,
    replacement: &'f str,
}

pub fn document<'f>(
    printer: &Printer,
    findings: impl Iterator<Item = (&'f Arc<Source>, &'f Finding)>,
) -> Vec<Element<'f>> {
    let remark = |it: &'f Label| Remark { location: printer.locate(&it.source, it.span), message: &it.message };
    let element = |(source, finding): (&Arc<Source>, &'f Finding)| Element {
        location: printer.locate(source, finding.span),
        severity: finding.severity.name(),
        reach: finding.reach,
        code: finding.rule.code(),
        message: &finding.message,
        labels: finding.labels.iter().map(remark).collect(),
        help: finding.help.as_deref(),
        fix: (finding.fix.as_ref())
            .map(|fix| Edit { location: printer.locate(source, fix.span), replacement: &fix.replacement }),
    };
    findings.map(element).collect()
}
