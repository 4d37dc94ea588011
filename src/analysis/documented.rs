//! Holds bindings to the types in their doc comments, by checking the file as it would be with those as annotations.

use super::Workspace;
use crate::diagnostic::{Finding, Fix, Label, Rule, Severity, Span};
use crate::ir::{Binding, Expr, File};
use crate::lower::lower;
use crate::signature::{self, documented_type};

/// A binding may fail through the false type of another, so this many are checked again, each alone.
const SECOND_CHECKS: usize = 100;

struct Documented<'f> {
    binding: &'f Binding,
    /// From the name to the end of the value.
    extent: Span,
    ty: String,
    /// Puts the annotation above the binding.
    annotation: Fix,
}

impl Workspace {
    /// `findings` are those that `file` has anyway.
    pub(crate) fn add_documented_types(&self, file: &File, findings: &mut Vec<Finding>) {
        let all = self.documented(file);
        if all.is_empty() {
            return;
        }
        let (together, mut second_checks) = (self.new_errors(file, &all, findings), 0..SECOND_CHECKS);
        let judged = all.iter().map(|documented| {
            let own = |errors: &[Finding]| errors.iter().find(|error| documented.extent.contains(error.span)).cloned();
            let error = own(&together).and_then(|error| match second_checks.next() {
                Some(_) => own(&self.new_errors(file, std::slice::from_ref(documented), findings)),
                None => Some(error),
            });
            documented.finding(file, error)
        });
        let judged: Vec<_> = judged.collect();
        findings.extend(judged);
        findings.sort_by_key(|finding| (finding.span, finding.rule));
    }

    /// The bindings without annotations whose doc comments have a type that can be read, in the order of the text.
    fn documented<'f>(&self, file: &'f File) -> Vec<Documented<'f>> {
        let text = &file.source.text;
        let bindings = file.exprs.iter().filter(|_| !file.is_broken).flat_map(|expr| match expr {
            Expr::Let { bindings, .. } => &bindings[..],
            Expr::Set(set) => &set.fields[..],
            _ => &[],
        });
        let documented = bindings.filter_map(|binding| {
            let (before, after) = (text.get(..binding.span.start as usize)?, text.get(binding.span.end as usize..)?);
            let value = file.span(binding.value);
            // The fields of a `rec` set stand for its bindings, and have no code after the name.
            let is_plain = after.trim_start().starts_with('=') && value.start > binding.span.end;
            if !is_plain || matches!(file[binding.value], Expr::Annotated { .. }) {
                return None;
            }
            let ty = documented_type(&comment_at_end(before)?, &binding.name)?;
            signature::parse(&ty, self.signatures.aliases()).ok()?;
            let annotation = file.source.line_above(binding.span.start, &format!("#: {ty}"))?;
            Some(Documented { binding, extent: binding.span.to(value), ty, annotation })
        });
        let mut documented: Vec<_> = documented.collect();
        documented.sort_by_key(|documented| documented.extent);
        documented
    }

    /// The errors that `file` gains with the annotations of `chosen`, placed in its present text.
    fn new_errors(&self, file: &File, chosen: &[Documented], known: &[Finding]) -> Vec<Finding> {
        // For each annotation: where it ends in the new text, and how far the code after it has moved.
        let (old, mut text, mut shifts) = (&file.source.text, String::new(), vec![(0, 0)]);
        let mut done = 0;
        for Fix { span, replacement, .. } in chosen.iter().map(|documented| &documented.annotation) {
            text.extend([&old[done..span.start as usize], replacement]);
            done = span.start as usize;
            shifts.push((text.len() as u32, (text.len() - done) as u32));
        }
        text.push_str(&old[done..]);
        let back = |offset: u32| offset - shifts[shifts.partition_point(|&(end, _)| end <= offset) - 1].1;
        let mut errors = self.check(&lower(file.path().to_owned(), text.into_bytes())).findings;
        errors.retain_mut(|error| {
            error.span = Span { start: back(error.span.start), end: back(error.span.end) };
            error.severity == Severity::Error && known.iter().all(|known| known.span != error.span)
        });
        errors
    }
}

impl Documented<'_> {
    fn finding(&self, file: &File, error: Option<Finding>) -> Finding {
        let (Binding { name, span, .. }, ty) = (self.binding, &self.ty);
        let Some(error) = error else {
            let message =
                format!("`{name}` has the type in its doc comment, but only an annotation holds its callers to it");
            let finding =
                Finding::warning(Rule::DocumentedType, *span, message).with_help(format!("write `#: {ty}` above it"));
            return finding.repaired_by(Some(self.annotation.clone().sure()));
        };
        let reason = error.message.replace("the annotation", "that type");
        let message = format!("`{name}` is not shown to have the type in its doc comment, `{ty}`: {reason}");
        let label = Label { source: file.source.clone(), span: error.span, message: "it fails here".to_owned() };
        Finding { labels: vec![label], ..Finding::warning(Rule::DocumentedType, *span, message) }
    }
}

/// The text of the block comment, or of the `#` lines, with which `before` ends.
fn comment_at_end(before: &str) -> Option<String> {
    let before = before.trim_end();
    if let Some(inner) = before.strip_suffix("*/") {
        let own = inner.rsplit("*/").next()?;
        return Some(own.split_once("/*")?.1.trim_start_matches('*').to_owned());
    }
    let mut lines: Vec<_> = before.lines().rev().map_while(|line| line.trim_start().strip_prefix('#')).collect();
    lines.reverse();
    Some(lines.join("\n"))
}
