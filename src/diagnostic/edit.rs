//! Making fixes, and telling the sure ones from the guesses.

use super::{Finding, Fix, Source, Span};

impl Finding {
    /// Adds a repair, unless there is one already.
    pub(crate) fn repaired_by(mut self, fix: Option<Fix>) -> Self {
        self.fix = self.fix.or(fix);
        self
    }

    pub(crate) fn sure_fix(&self) -> Option<&Fix> {
        self.fix.as_ref().filter(|fix| fix.is_sure)
    }

    /// Leaves the repair to `--unsafe-fixes`.
    pub(crate) fn doubt_fix(&mut self) {
        self.fix.iter_mut().for_each(|fix| fix.is_sure = false);
    }
}

impl Fix {
    /// A guess, until [`Fix::sure_if`] says otherwise.
    pub(crate) fn replacing(span: Span, replacement: impl Into<String>) -> Self {
        Self { span, replacement: replacement.into(), is_sure: false }
    }

    pub(crate) fn sure_if(self, is_sure: bool) -> Self {
        Self { is_sure, ..self }
    }

    pub(crate) fn sure(self) -> Self {
        self.sure_if(true)
    }

    pub(crate) fn inserting(offset: u32, text: impl Into<String>) -> Self {
        Self::replacing(Span { start: offset, end: offset }, text)
    }

    /// Of `fixes`, as many as can be made together, in the order of the text. Those that touch cannot.
    pub(crate) fn compatible(mut fixes: Vec<Fix>) -> Vec<Fix> {
        fixes.sort_by_key(|fix| fix.span);
        fixes.dedup_by(|next, kept| next.span.start <= kept.span.end);
        fixes
    }
}

impl Source {
    /// The line that holds `offset`, without its line break.
    pub(crate) fn line_at(&self, offset: u32) -> Span {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(offset as usize));
        let start = before.rfind(['\n', '\r']).map_or(0, |at| at + 1);
        Span::new(start, before.len() + after.find(['\n', '\r']).unwrap_or(after.len()))
    }

    /// The white space before `offset`, if there is nothing else on its line.
    pub(crate) fn indent_before(&self, offset: u32) -> Option<&str> {
        let before = self.text.get(..offset as usize)?;
        let rest = before.trim_end_matches([' ', '\t']);
        (rest.is_empty() || rest.ends_with(['\n', '\r'])).then(|| &before[rest.len()..])
    }

    /// As the first line has it.
    pub(crate) fn line_break(&self) -> &'static str {
        match self.text.find(['\n', '\r']).map(|at| &self.text[at..]) {
            Some(rest) if rest.starts_with("\r\n") => "\r\n",
            Some(rest) if rest.starts_with('\r') => "\r",
            _ => "\n",
        }
    }

    /// Puts `line` above the code at `offset`, if that begins a line.
    pub(crate) fn line_above(&self, offset: u32, line: &str) -> Option<Fix> {
        Some(Fix::inserting(offset, [line, self.line_break(), self.indent_before(offset)?].concat()))
    }
}
