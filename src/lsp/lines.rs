//! Between offsets and the protocol's positions.

use lsp_types::{Position, Range, TextEdit};

use crate::diagnostic::{Fix, Span};

/// What a position counts within its line.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Encoding {
    Utf8,
    #[default]
    Utf16,
}

impl Encoding {
    fn width(self, character: char) -> usize {
        if self == Self::Utf8 { character.len_utf8() } else { character.len_utf16() }
    }
}

/// A text's lines as the protocol has them: a lone CR ends one too.
pub struct Lines<'t> {
    text: &'t str,
    starts: Vec<usize>,
    encoding: Encoding,
}

impl<'t> Lines<'t> {
    pub fn new(text: &'t str, encoding: Encoding) -> Self {
        let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).filter(|&at| !text[at..].starts_with("\r\n"));
        Self { text, starts: std::iter::once(0).chain(ends.map(|at| at + 1)).collect(), encoding }
    }

    /// A position past the end of its line, or of the text, stands for that end.
    pub fn offset(&self, position: Position) -> usize {
        let Some(&start) = self.starts.get(position.line as usize) else { return self.text.len() };
        let mut column = 0;
        let mut is_end = |character| {
            column += self.encoding.width(character);
            column > position.character as usize || matches!(character, '\n' | '\r')
        };
        self.text[start..].find(&mut is_end).map_or(self.text.len(), |length| start + length)
    }

    pub fn position(&self, offset: u32) -> Position {
        let offset = self.text.floor_char_boundary(offset as usize);
        let line = self.starts.partition_point(|&start| start <= offset) - 1;
        let column: usize = self.text[self.starts[line]..offset].chars().map(|it| self.encoding.width(it)).sum();
        Position::new(line as u32, column as u32)
    }

    pub fn span(&self, range: Range) -> Span {
        let (start, end) = (self.offset(range.start), self.offset(range.end));
        Span::new(start.min(end), start.max(end))
    }

    pub fn edit(&self, fix: &Fix) -> TextEdit {
        TextEdit::new(self.range(fix.span), fix.replacement.clone())
    }

    pub fn range(&self, span: Span) -> Range {
        Range::new(self.position(span.start), self.position(span.end))
    }
}
