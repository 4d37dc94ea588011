//! The lines that a finding shows, made fit for a terminal.
//!
//! miette would scan a file from its start for each label, and print lines raw and whole. It gets a small
//! text instead: blocks of escaped and clipped lines, from however many files, one after another.

use std::ops::Range;

use miette::{LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

use super::{Printer, printable};
use crate::diagnostic::{Position, Source, Span};

/// A span over more lines is shown by its first.
const MAX_MARKED_LINES: usize = 6;

/// A line of more bytes is shown only around the ends of its marks.
const MAX_LINE_BYTES: usize = 160;
const CLIP_MARGIN: usize = 40;

/// Something to point at.
pub struct Mark<'f> {
    pub source: &'f Source,
    pub span: Span,
    pub message: Option<&'f str>,
}

#[derive(Debug, Default)]
pub struct Excerpt {
    text: String,
    blocks: Vec<Block>,
    /// Spans in `text`, with where each really starts.
    labels: Vec<(LabeledSpan, Position)>,
}

/// Adjacent lines of one file.
#[derive(Debug)]
struct Block {
    name: String,
    /// In the file, from 0.
    lines: Range<usize>,
    /// In the excerpt's text.
    bytes: Range<usize>,
}

/// A mark, cut down to what is shown of it.
struct Shown<'f> {
    mark: &'f Mark<'f>,
    is_primary: bool,
    bytes: Range<usize>,
    /// With a line of context on each side.
    lines: Range<usize>,
}

impl Excerpt {
    /// The first of `marks` is the finding's own, and its block comes first.
    pub fn new(printer: &Printer, marks: &[Mark]) -> Self {
        let mut shown: Vec<_> = marks.iter().enumerate().map(|(index, mark)| Shown::new(mark, index == 0)).collect();
        let mut excerpt = Self::default();
        while !shown.is_empty() {
            let mut group = vec![shown.remove(0)];
            let (source, mut lines) = (group[0].mark.source, group[0].lines.clone());
            let touches = |it: &Shown, lines: &Range<usize>| {
                it.mark.source.path == source.path && it.lines.start <= lines.end && lines.start <= it.lines.end
            };
            while let Some(index) = shown.iter().position(|it| touches(it, &lines)) {
                lines = lines.start.min(shown[index].lines.start)..lines.end.max(shown[index].lines.end);
                group.push(shown.remove(index));
            }
            excerpt.push_block(printable(&printer.name(source)), source, lines, &group);
        }
        excerpt
    }

    pub fn labels(&self) -> impl Iterator<Item = LabeledSpan> {
        self.labels.iter().map(|(label, _)| label.clone())
    }

    fn push_block(&mut self, name: String, source: &Source, lines: Range<usize>, group: &[Shown]) {
        let start = self.text.len();
        let mut edges: Vec<usize> = group.iter().flat_map(|it| [it.bytes.start, it.bytes.end]).collect();
        edges.sort_unstable();
        // Where each edge lands in the excerpt.
        let mut landings = Vec::new();
        for line in lines.clone().map(|line| line_bytes(source, line)) {
            let mut from = line.start;
            let is_long = line.len() > MAX_LINE_BYTES;
            for &edge in edges.iter().filter(|&&edge| line.start <= edge && edge <= line.end) {
                let lead = if from == line.start { 0 } else { CLIP_MARGIN };
                self.push_text(source.slice(Span::new(from, edge)), is_long.then_some((lead, CLIP_MARGIN)));
                landings.push((edge, self.text.len()));
                from = edge;
            }
            self.push_text(source.slice(Span::new(from, line.end)), is_long.then_some((2 * CLIP_MARGIN, 0)));
            self.text.push('\n');
        }
        let landing = |edge| landings.iter().find(|it| it.0 == edge).map_or(start, |it| it.1);
        for Shown { mark, is_primary, bytes, .. } in group {
            let (message, span) = (mark.message.map(printable), landing(bytes.start)..landing(bytes.end));
            let label = if *is_primary { LabeledSpan::new_primary_with_span } else { LabeledSpan::new_with_span };
            self.labels.push((label(message, span), source.position(mark.span.start)));
        }
        self.blocks.push(Block { name, lines, bytes: start..self.text.len() });
    }

    /// Adds `text`, or with `keep` only that many bytes of its start and of its end.
    fn push_text(&mut self, text: &str, keep: Option<(usize, usize)>) {
        match keep {
            Some((head, tail)) if text.len() > head + tail => {
                let (head, tail) = (text.floor_char_boundary(head), text.ceil_char_boundary(text.len() - tail));
                self.text += &printable(&format!("{}…{}", &text[..head], &text[tail..]));
            }
            _ => self.text += &printable(text),
        }
    }
}

impl<'f> Shown<'f> {
    fn new(mark: &'f Mark<'f>, is_primary: bool) -> Self {
        let (text, starts) = (&mark.source.text, mark.source.line_starts());
        // The empty line after a final newline is not shown; the end of the file lies before it.
        let line_count = starts.len() - usize::from(text.ends_with('\n'));
        let line_of = |offset: u32| starts.partition_point(|&start| start <= offset).min(line_count) - 1;
        let first = line_of(mark.span.start);
        let last = line_of(mark.span.end.saturating_sub(1).max(mark.span.start));
        let last = if last - first < MAX_MARKED_LINES { last } else { first };
        let within =
            |offset: u32, line| text.floor_char_boundary(line_bytes(mark.source, line).end.min(offset as usize));
        let start = within(mark.span.start, first);
        let bytes = start..within(mark.span.end, last).max(start);
        Self { mark, is_primary, bytes, lines: first.saturating_sub(1)..(last + 2).min(line_count) }
    }
}

/// The bytes of a line, from 0, without its line break.
fn line_bytes(source: &Source, line: usize) -> Range<usize> {
    let starts = source.line_starts();
    let start = starts.get(line).map_or(source.text.len(), |&start| start as usize);
    let end = starts.get(line + 1).map_or(source.text.len(), |&end| end as usize);
    let text = source.text[start..end].trim_end_matches('\n');
    start..start + text.strip_suffix('\r').unwrap_or(text).len()
}

impl SourceCode for Excerpt {
    /// With context, miette asks for lines to print; without, for the position to put in their heading.
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        context_before: usize,
        _context_after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let holds = |block: &&Block| block.bytes.start <= span.offset() && span.offset() + span.len() < block.bytes.end;
        let Block { name, lines, bytes } = self.blocks.iter().find(holds).ok_or(MietteError::OutOfBounds)?;
        let (line, column) = match self.labels.iter().find(|(label, _)| label.inner() == span) {
            Some((_, start)) if context_before == 0 => (start.line - 1, start.column - 1),
            _ => (lines.start, 0),
        };
        let text = self.text[bytes.clone()].as_bytes();
        Ok(Box::new(MietteSpanContents::new_named(name.clone(), text, bytes.clone().into(), line, column, lines.len())))
    }
}
