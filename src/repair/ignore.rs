//! Where the comment that ignores a finding goes.

use crate::diagnostic::{Finding, Fix, Rule, Source, Span};
use crate::lower::written::{Gaps, Statement, statements};

/// For each finding, the edit that ignores it with the least reach.
pub(crate) fn ignore_comments(source: &Source, findings: &[Finding]) -> Vec<Option<Fix>> {
    let page = Page { source, gaps: Gaps::of(&source.text), statements: statements(&source.text) };
    findings.iter().map(|finding| page.ignore(finding)).collect()
}

struct Page<'s> {
    source: &'s Source,
    gaps: Gaps,
    statements: Vec<Statement>,
}

impl Page<'_> {
    fn ignore(&self, finding: &Finding) -> Option<Fix> {
        // Such a file has no comments to go by, and an idle comment is better removed.
        if matches!(finding.rule, Rule::SyntaxError | Rule::UnreadableFile | Rule::LimitExceeded | Rule::UnusedIgnore) {
            return None;
        }
        let (code, line) = (finding.rule.code(), self.source.line_at(finding.span.start));
        let first = line.end - self.source.slice(line).trim_start().len() as u32;
        // Within a string of several lines, the comment goes above the binding.
        let around = self.statements.iter().rev().filter(|it| it.span.contains(finding.span)).map(|it| it.span.start);
        self.at_end(line, code)
            .or_else(|| [first].into_iter().chain(around).find_map(|start| self.above(start, code)))
            .or_else(|| self.at_top(code))
    }

    fn at_end(&self, line: Span, code: &str) -> Option<Fix> {
        let end = line.start + self.source.slice(line).trim_end().len() as u32;
        match self.gaps.line_comment_at(end.checked_sub(1)?) {
            Some(comment) => self.extending(comment, "ignore[", code),
            None => (line.end as usize == self.source.text.len() || self.gaps.is_blank(line.end))
                .then(|| Fix::inserting(end, format!(" # nixty: ignore[{code}]"))),
        }
    }

    fn above(&self, start: u32, code: &str) -> Option<Fix> {
        if start > 0 && !self.gaps.is_blank(start - 1) {
            return None;
        }
        let new = self.source.line_above(start, &format!("# nixty: ignore[{code}]"))?;
        let last = (self.source.text[..start as usize].trim_end().len() as u32).saturating_sub(1);
        let comment = self.gaps.line_comment_at(last).filter(|it| self.source.indent_before(it.start).is_some());
        comment.and_then(|comment| self.extending(comment, "ignore[", code)).or(Some(new))
    }

    fn at_top(&self, code: &str) -> Option<Fix> {
        let text = &self.source.text;
        // `#!` lines must stay the first.
        let start = text.split_inclusive('\n').take_while(|line| line.starts_with("#!")).map(str::len).sum::<usize>();
        (self.gaps.line_comments.iter().find_map(|&comment| self.extending(comment, "ignore-file[", code)))
            .or_else(|| self.source.line_above(start as u32, &format!("# nixty: ignore-file[{code}]")))
    }

    /// Adds `code` to `comment`, if that is a directive which begins with `opening`.
    fn extending(&self, comment: Span, opening: &str, code: &str) -> Option<Fix> {
        let text = self.source.slice(comment);
        let codes = text[1..].trim_start().strip_prefix("nixty:")?.trim_start().strip_prefix(opening)?;
        let end = text.len() - codes.len() + codes.find(']')?;
        Some(Fix::inserting(comment.start + end as u32, format!(", {code}")))
    }
}
