//! A query's own copy of the file, mended so that the place in question can be typed.

use std::cmp::Reverse;

use super::Query;
use super::subject::{Subject, Tree, can_begin_name, is_name_character};
use crate::diagnostic::Span;
use crate::ir::{Expr, File};
use crate::lower::lower;
use crate::lower::written::{repeated_names, statements};

/// Stands for the name that is being typed.
pub const HOLE: &str = "__nixtyHole";

/// What half-typed code most often lacks after that name.
#[rustfmt::skip]
const ENDINGS: &[&str] = &[
    "", ";", ",", " = 0;", ")", ");", "];", "}", "}\";", " = 0; }", " = 0; };", "; in 0", " then 0 else 0",
    " then 0 else 0;", "; }",
];

/// How many broken lines are left out, at most.
const BROKEN_LINES: usize = 4;

pub struct Draft {
    pub file: File,
    pub subject: Subject,
}

impl Query<'_> {
    /// The name that the offset touches; empty if there is none.
    pub(super) fn word(self) -> Span {
        let (before, after) = self.text.split_at(self.offset);
        let start = before.trim_end_matches(is_name_character).len();
        let start = before[start..].find(can_begin_name).map_or(self.offset, |skipped| start + skipped);
        let after = if start < self.offset || after.starts_with(can_begin_name) { after } else { "" };
        Span::new(start, self.offset + after.len() - after.trim_start_matches(is_name_character).len())
    }

    /// The text with blanks for the broken lines above the offset, since the parser may not find its feet again.
    fn without_broken_lines(self) -> String {
        let error_in = |text: &str| {
            let file = lower(self.path.to_owned(), text.into());
            file.findings.first().filter(|_| file.is_broken).map_or(usize::MAX, |finding| finding.span.start as usize)
        };
        let line_start = |offset| self.text[..offset].rfind('\n').map_or(0, |at| at + 1);
        let (mut text, mut error) = (self.text.to_owned(), error_in(self.text));
        for _ in 0..BROKEN_LINES {
            let Some((rest, _)) = self.text.get(error..self.offset).and_then(|it| it.split_once('\n')) else { break };
            let line = line_start(error)..error + rest.len();
            let blanked = [&text[..line.start], &" ".repeat(line.len()), &text[line.end..]].concat();
            match error_in(&blanked) {
                later if later > line.end => (text, error) = (blanked, later),
                _ => break,
            }
        }
        text
    }

    pub(super) fn lower_with(self, word: Span, replacement: &str) -> File {
        let text = [&self.text[..word.start as usize], replacement, &self.text[word.end as usize..]].concat();
        lower(self.path.to_owned(), text.into_bytes())
    }
}

impl Draft {
    fn new(file: File, offset: usize) -> Option<Self> {
        let subject = Tree::new(&file).subject_at(offset)?;
        Some(Self { file, subject })
    }

    /// Its spans hold for the real text too.
    pub fn as_written(query: Query) -> Option<Self> {
        let query = Query { text: &query.without_broken_lines(), ..query };
        let (file, here) = (query.lower_with(Span::default(), ""), Span::new(query.offset, query.offset));
        let tree = Tree::new(&file);
        let subject = tree.subject_at(query.offset).or_else(|| {
            // Of `a.b = 1; a.c = 2;` lowering keeps the first `a` only.
            let repeated = repeated_names(query.text, &statements(query.text));
            let (span, first) = repeated.into_iter().find(|(span, _)| span.contains(here))?;
            Some(Subject { span, ..tree.subject_at(first.start as usize)? })
        })?;
        Some(Self { file, subject })
    }

    /// With a hole for the word at the offset, and the ending after it that leaves the least broken.
    pub fn with_hole(query: Query) -> Option<Self> {
        let query = Query { text: &query.without_broken_lines(), ..query };
        let word = query.word();
        let mut best = None;
        for ending in ENDINGS {
            let file = query.lower_with(word, &format!("{HOLE}{ending}"));
            let (is_valid, health) = (!file.is_broken, health(&file, word.start, ending));
            let draft = Self::new(file, word.start as usize).filter(|it| it.subject.name.as_deref() == Some(HOLE));
            if is_valid {
                return draft;
            }
            if best.as_ref().is_none_or(|(best, _)| health > *best) {
                best = draft.map(|draft| (health, draft)).or(best);
            }
        }
        best.map(|(_, draft)| draft)
    }
}

/// How far the text is valid, and then how little of it is lost.
fn health(file: &File, hole: u32, ending: &str) -> (u32, Reverse<usize>) {
    let error = file.findings.first().map_or(0, |finding| finding.span.start);
    let lost = file.exprs.iter().zip(&file.spans).filter(|(expr, _)| matches!(expr, Expr::Invalid));
    let reach = if error > hole { error.saturating_sub(ending.len() as u32).max(hole) } else { error };
    (reach, Reverse(lost.map(|(_, span)| span.range().len() + 1).sum()))
}
