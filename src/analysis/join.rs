//! One finding for a fault that both stages have met.

use std::path::Path;

use crate::diagnostic::{Finding, Rule, Severity, Span};
use crate::outputs::Found;

fn overlap(left: Span, right: Span) -> bool {
    left.start < right.end && right.start < left.end || left == right
}

/// Whether a finding of the rule is about something else than a value that fails where it stands.
fn stands_apart(rule: Rule) -> bool {
    use Rule::*;
    matches!(
        rule,
        AnnotationMismatch
            | EvaluationWarning
            | FailedAssertion
            | MalformedAnnotation
            | NotChecked
            | RenamedOption
            | UncheckedAnnotation
            | UnusedIgnore
    )
}

/// A cycle, or a fault of an option as a whole, has no one line, so the stages may choose different ones.
fn has_one_subject(typed: &Finding, found: &Found) -> bool {
    let option = |message| str::split(message, ['`', '\'']).nth(1);
    let has_no_line = found.is_at_output
        || matches!(found.rule, Rule::DuplicateOption | Rule::InfiniteRecursion | Rule::MissingValue);
    has_no_line && option(&found.message).is_some() && option(&typed.message) == option(&found.message)
}

/// Whether `typed`, a finding of the first stage in the file at `path`, is about the fault `found`. That is so if the two
/// stand on the same code, or if they have the same rule and the one stands on code that has a part in the other.
pub(crate) fn is_same_fault(path: &Path, typed: &Finding, found: &Found) -> bool {
    let places = || {
        [(path, typed.span)]
            .into_iter()
            .chain(typed.labels.iter().take(1).map(|label| (&*label.source.path, label.span)))
    };
    let touches = |other: &Path, span| places().any(|(path, own)| path == other && overlap(own, span));
    let is_at_place = path == found.path && (overlap(typed.span, found.span) || found.whole.contains(typed.span));
    match typed.rule == found.rule {
        true => {
            is_at_place
                || has_one_subject(typed, found) && (path == found.path || found.rule != Rule::InfiniteRecursion)
                || typed.labels.iter().any(|label| label.source.path == found.path && overlap(label.span, found.span))
                || found.involved.iter().any(|(path, span)| touches(path, *span))
        }
        false => is_at_place && !stands_apart(typed.rule) && !stands_apart(found.rule),
    }
}

/// The checker sees more of the code around a fault, so its words are kept where it was sure.
pub(crate) fn joined(typed: &Finding, evaluated: Finding, found: &Found) -> Finding {
    if typed.severity == Severity::Warning && evaluated.severity == Severity::Error {
        let fix = evaluated.fix.or_else(|| typed.fix.clone().filter(|_| typed.span == evaluated.span));
        return Finding { fix, ..evaluated };
    }
    let is_new = |line: &String| typed.help.as_ref().is_none_or(|help| !help.contains(line));
    let help: Vec<_> = typed.help.iter().cloned().chain(found.consequence().filter(is_new)).collect();
    Finding { help: (!help.is_empty()).then(|| help.join("\n")), reach: evaluated.reach, ..typed.clone() }
}
