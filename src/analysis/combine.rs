//! One list of findings for a file, from those of the checker and those of the configurations.

use std::sync::Arc;

use crate::diagnostic::{Alignment, Finding, Fix, Rule, Severity, Span};
use crate::discover::Reached;
use crate::ir::{Expr, File};
use crate::lower::lower;

fn overlap(left: Span, right: Span) -> bool {
    left.start < right.end && right.start < left.end
}

/// Whether the two are about one mistake.
fn are_twins(checked: &Finding, evaluated: &Finding) -> bool {
    let is_of_whole =
        matches!(evaluated.rule, Rule::ConflictingDefinitions | Rule::DuplicateOption | Rule::MissingValue);
    // A fault in a function is reported at the call, with a label where it arises.
    let mut places = checked.labels.iter().map(|label| label.span).take(1).filter(|_| checked.rule == evaluated.rule);
    !is_of_whole && (overlap(checked.span, evaluated.span) || places.any(|span| overlap(span, evaluated.span)))
}

/// Whether a configuration has taken the definition that `finding` objects to.
fn is_refuted(finding: &Finding, reached: &Reached, file: &File) -> bool {
    let fields = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(&set.fields) } else { None });
    match finding.rule {
        Rule::UnknownOption => {
            fields.flatten().any(|field| field.span == finding.span && reached.judged.declared.contains(&field.value))
        }
        Rule::OptionType => reached.judged.fitting.iter().any(|&value| {
            file.span(value) == finding.span && !matches!(file[value], Expr::Var { .. } | Expr::Select { .. })
        }),
        _ => false,
    }
}

/// A configuration's `finding` where its code stands in `file` now, unless an edit has touched that.
fn moved(finding: &Finding, reached: &Reached, file: &File, alignment: &Alignment) -> Option<Finding> {
    // With the byte on either side, or a name would keep its finding while it is typed to its end.
    let Span { start, end } = finding.span;
    alignment.span(Span::new(start.saturating_sub(1) as usize, reached.source.text.len().min(end as usize + 1)))?;
    let mut finding = Finding { span: alignment.span(finding.span)?, ..finding.clone() };
    finding.fix = finding.fix.and_then(|fix| Some(Fix { span: alignment.span(fix.span)?, ..fix }));
    for label in finding.labels.iter_mut().filter(|label| label.source.path == file.path()) {
        (label.span, label.source) = (alignment.span(label.span)?, Arc::clone(&file.source));
    }
    Some(finding)
}

/// In an editor `file` may have changed since it was `reached`. What was said of the rest of it stands until the
/// project is followed again, so that findings do not come and go with each key.
pub(super) fn add_evaluated(findings: &mut Vec<Finding>, reached: &Reached, file: &File) {
    let (then, now) = (&reached.source.text, &file.source.text);
    if then == now {
        findings.retain(|finding| !is_refuted(finding, reached, file));
        return merge(findings, &reached.judged.findings);
    }
    let (old, back) = (lower(file.path().to_owned(), then.clone().into_bytes()), Alignment::new(now, then));
    findings.retain(|finding| {
        back.span(finding.span).is_none_or(|span| !is_refuted(&Finding { span, ..finding.clone() }, reached, &old))
    });
    let forth = Alignment::new(then, now);
    merge(
        findings,
        &Vec::from_iter(reached.judged.findings.iter().filter_map(|finding| moved(finding, reached, file, &forth))),
    );
}

fn merge(findings: &mut Vec<Finding>, all_evaluated: &[Finding]) {
    let checked = findings.len();
    for evaluated in all_evaluated {
        let twins = findings[..checked].iter_mut().filter(|checked| are_twins(checked, evaluated));
        match twins.max_by_key(|twin| twin.severity) {
            // The configuration knows more of options. Of the language, the checker's words are the better ones.
            Some(twin) if twin.rule == Rule::UnknownOption && evaluated.rule == Rule::UnknownOption => {
                *twin = evaluated.clone();
            }
            Some(twin) if twin.severity >= evaluated.severity => {}
            Some(twin)
                if twin.rule == evaluated.rule && twin.span == evaluated.span && twin.rule != Rule::OptionType =>
            {
                let hosts = evaluated.message.rfind(" (in `").map_or("", |at| &evaluated.message[at..]);
                (twin.severity, twin.message) = (Severity::Error, format!("{}{hosts}", twin.message));
            }
            Some(twin) => *twin = evaluated.clone(),
            None => findings.push(evaluated.clone()),
        }
    }
    findings.sort_by_key(|finding| (finding.span, finding.rule));
}

/// Such a finding stops no build today, which is worth knowing before one hunts for its effect.
pub(super) fn note_unreached(finding: &mut Finding) {
    const NOTE: &str = "nixty found no entry point that reaches this file";
    // It may be a template, whose neighbours are there once it has been copied: `./hardware-configuration.nix`.
    if finding.rule == Rule::MissingFile {
        finding.severity = Severity::Warning;
    }
    finding.help = Some(finding.help.take().map_or(NOTE.to_owned(), |help| format!("{help}\n{NOTE}")));
}
