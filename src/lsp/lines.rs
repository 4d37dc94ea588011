//! Between offsets and the protocol's positions.

use line_index::{LineCol, LineIndex, WideEncoding, WideLineCol};
use lsp_types::{Position, Range, TextEdit};

use crate::diagnostic::{Fix, Span};

/// What a position counts within its line.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Encoding {
    Utf8,
    #[default]
    Utf16,
}

/// A text's lines as the protocol has them: a lone CR ends one too.
pub struct Lines<'t> {
    text: &'t str,
    index: LineIndex,
    encoding: Encoding,
}

impl<'t> Lines<'t> {
    pub fn new(text: &'t str, encoding: Encoding) -> Self {
        // The index knows only LF. These replacements move no character.
        Self { text, index: LineIndex::new(&text.replace("\r\n", " \n").replace('\r', "\n")), encoding }
    }

    /// A position past the end of its line, or of the text, stands for that end.
    pub fn offset(&self, Position { line, character: col }: Position) -> usize {
        let Some(range) = self.index.line(line) else { return self.text.len() };
        let in_bytes = match self.encoding {
            Encoding::Utf8 => col,
            Encoding::Utf16 => {
                self.index.to_utf8(WideEncoding::Utf16, WideLineCol { line, col }).map_or(u32::MAX, |place| place.col)
            }
        };
        usize::from(range.start())
            + self.text[range].trim_end_matches(['\n', '\r']).floor_char_boundary(in_bytes as usize)
    }

    pub fn position(&self, offset: u32) -> Position {
        let place @ LineCol { line, col } =
            self.index.line_col((self.text.floor_char_boundary(offset as usize) as u32).into());
        let wide = self.index.to_wide(WideEncoding::Utf16, place).filter(|_| self.encoding == Encoding::Utf16);
        Position::new(line, wide.map_or(col, |wide| wide.col))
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
