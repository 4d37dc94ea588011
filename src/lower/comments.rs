//! The comments that nixty reads: `#:` types and `# nixty:` directives.

use memchr::memmem;
use rnix::SyntaxKind::*;
use rustc_hash::FxHashMap;

use super::tree::tokens;
use crate::diagnostic::{Finding, Rule, Span};
use crate::ir::{AnnotationId, Directive, TypeComment};

#[derive(Default)]
pub struct Comments {
    pub annotations: Vec<TypeComment>,
    pub aliases: Vec<TypeComment>,
    pub directives: Vec<Directive>,
    /// Comments that wait for lowering to reach their code, by the offset of that code.
    waiting: FxHashMap<u32, Waiting>,
}

#[derive(Default)]
struct Waiting {
    annotations: Vec<TypeComment>,
    directives: Vec<usize>,
}

impl Comments {
    pub fn collect(text: &str) -> Self {
        let mut comments = Self::default();
        let has = |needle: &str| memmem::find(text.as_bytes(), needle.as_bytes()).is_some();
        if !has("#:") && !has("nixty:") {
            return comments;
        }
        let mut own_lines = Vec::new();
        for (kind, span) in tokens(text) {
            match kind {
                TOKEN_COMMENT if text[span.range()].starts_with('#') => {
                    let comment = trimmed(text, span);
                    let line = line_around(text, span.start);
                    if line.start == comment.start {
                        own_lines.push(comment);
                    } else if is_directive(&text[comment.range()]) {
                        comments.directives.push(Directive { comment, target: line });
                    }
                }
                // A comma may stand between a comment and its formal.
                TOKEN_COMMENT | TOKEN_WHITESPACE | TOKEN_COMMA => {}
                _ => comments.stand_before(text, &mut own_lines, span.start),
            }
        }
        comments.stand_before(text, &mut own_lines, text.len() as u32);
        comments
    }

    /// Takes the comments that have lines of their own before the code at `offset`.
    fn stand_before(&mut self, text: &str, own_lines: &mut Vec<Span>, offset: u32) {
        if own_lines.is_empty() {
            return;
        }
        let target = line_around(text, offset);
        let waiting = self.waiting.entry(offset).or_default();
        let mut lines = own_lines.drain(..).peekable();
        while let Some(mut span) = lines.next() {
            if let Some(indent) = type_indent(&text[span.range()]) {
                while let Some(next) = lines.next_if(|next| {
                    text[span.end as usize..next.start as usize].matches('\n').count() == 1
                        && type_indent(&text[next.range()]).is_some_and(|further| further > indent)
                }) {
                    span.end = next.end;
                }
                let lines = text[span.range()].split_inclusive('\n');
                let comment = TypeComment { text: lines.map(|line| line.replacen("#:", "  ", 1)).collect(), span };
                let mut words = comment.text.split_whitespace();
                match words.next() {
                    Some("type") => self.aliases.push(comment),
                    Some("import") if words.next().is_some_and(|path| path.starts_with('.')) => {
                        self.aliases.push(comment)
                    }
                    Some(_) => waiting.annotations.push(comment),
                    None => {}
                }
            } else if is_directive(&text[span.range()]) {
                waiting.directives.push(self.directives.len());
                self.directives.push(Directive { comment: span, target });
            }
        }
    }

    /// Gives a binding or a formal the directives above it, and returns its annotation.
    pub fn attach(&mut self, item: Span) -> Option<AnnotationId> {
        self.cover(item);
        self.annotation_at(item.start)
    }

    /// Extends the directives above `item` from its first line to all of it.
    pub fn cover(&mut self, item: Span) {
        for &directive in self.waiting.get(&item.start).iter().flat_map(|waiting| &waiting.directives) {
            let target = &mut self.directives[directive].target;
            *target = target.to(item);
        }
    }

    pub fn annotation_at(&mut self, offset: u32) -> Option<AnnotationId> {
        self.annotations.push(self.waiting.get_mut(&offset)?.annotations.pop()?);
        Some(AnnotationId(self.annotations.len() as u32 - 1))
    }

    /// Warnings for the annotations that nothing has taken.
    pub fn strays(&self) -> impl Iterator<Item = Finding> {
        self.waiting.values().flat_map(|waiting| &waiting.annotations).map(|comment| {
            Finding::warning(Rule::MalformedAnnotation, comment.span, "this `#:` comment annotates nothing").with_help(
                "put it directly before a binding, a formal or the file's expression; \
                 to continue a type, indent the next line further after its `#:`",
            )
        })
    }
}

/// How far the text of a `#:` comment is indented.
fn type_indent(comment: &str) -> Option<usize> {
    // `#:name` is a symbol of Ruby or Lisp that someone has commented out.
    let is_symbol =
        |rest: &str| rest.starts_with(char::is_lowercase) && !rest.starts_with("type ") && !rest.contains("->");
    let rest = comment.strip_prefix("#:").filter(|rest| !is_symbol(rest))?;
    Some(rest.chars().take_while(|c| c.is_whitespace()).map(|c| if c == '\t' { 8 } else { 1 }).sum())
}

fn is_directive(comment: &str) -> bool {
    comment[1..].trim_start().starts_with("nixty:")
}

/// The line that holds `offset`, without the white space at its ends.
fn line_around(text: &str, offset: u32) -> Span {
    let (before, after) = text.as_bytes().split_at(offset as usize);
    let start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
    trimmed(text, Span::new(start, before.len() + memchr::memchr(b'\n', after).unwrap_or(after.len())))
}

fn trimmed(text: &str, span: Span) -> Span {
    let rest = text[span.range()].trim_start();
    let start = span.end as usize - rest.len();
    Span::new(start, start + rest.trim_end().len())
}
