//! Where a lost `;` or bracket belongs. The parser stops later, often by many lines.
//!
//! The count of brackets in the whole file tells which is lost, and the indentation tells where.

use rnix::SyntaxKind::{self, *};

use super::syntax_error::{Scene, Token, closer, error};
use super::tree::{ends_operand, tokens};
use crate::diagnostic::{Finding, Span};

const BRACKETS: [(SyntaxKind, &str, &str); 3] =
    [(TOKEN_L_BRACE, "{", "}"), (TOKEN_L_BRACK, "[", "]"), (TOKEN_L_PAREN, "(", ")")];

impl Scene<'_> {
    pub(super) fn lost_token(&self) -> Option<Finding> {
        let surplus = |opener| {
            let weight = |(kind, _): Token| i64::from(kind == opener) - i64::from(Some(kind) == closer(opener));
            tokens(&self.source.text).map(weight).sum::<i64>()
        };
        let unbalanced = BRACKETS.into_iter().map(|it| (it, surplus(it.0))).find(|(_, surplus)| *surplus != 0);
        let finding = match unbalanced {
            None => self.lost_after_inherit().or_else(|| self.lost_after_with()),
            Some(((TOKEN_L_BRACE, ..), ..0)) if let Some(first) = self.first_member() => Some(self.lost_brace(first)),
            Some(((opener, text, _), ..0)) => self.lost_opener(opener, text),
            Some(((opener, _, text), _)) => self.lost_closer(opener, text),
        }?;
        Some(self.found.into_iter().fold(finding, |it, (_, span)| it.with_label(self.source, span, "Nix stops here")))
    }

    /// The width of the space at the start of the token's line.
    fn indent(&self, span: Span) -> usize {
        let before = &self.source.text[..span.start as usize];
        let line = before.rsplit_once('\n').map_or(before, |(_, line)| line);
        line.len() - line.trim_start().len()
    }

    fn starts_line(&self, span: Span) -> bool {
        let before = self.source.text[..span.start as usize].trim_end_matches([' ', '\t']);
        before.is_empty() || before.ends_with('\n')
    }

    // In `inherit a  b = 1;` the next binding's name is taken for one more to inherit.
    fn lost_after_inherit(&self) -> Option<Finding> {
        let next = match self.found.filter(|_| self.wanted == TOKEN_IDENT)?.0 {
            TOKEN_ASSIGN | TOKEN_DOT => self.before.len().checked_sub(1)?,
            TOKEN_R_BRACE | TOKEN_IN | TOKEN_INHERIT => self.before.len(),
            _ => return None,
        };
        let statement = self.before[..next].rsplit(|(kind, _)| *kind == TOKEN_SEMICOLON).next()?;
        let &(_, last) = statement.last().filter(|(kind, _)| ends_operand(*kind))?;
        statement.iter().any(|(kind, _)| *kind == TOKEN_INHERIT).then(|| self.separator_after(last, ";", "`inherit`"))
    }

    // In `a = with pkgs [ b ];` the binding's `;` is taken for that of the `with`.
    fn lost_after_with(&self) -> Option<Finding> {
        let next = if self.found?.0 == TOKEN_ASSIGN { self.start_of_last_name()? } else { self.before.len() };
        let ((TOKEN_SEMICOLON, _), statement) = self.before[..next].split_last()? else { return None };
        let mut depth = 0;
        let start = statement.iter().rposition(|&(kind, _)| {
            depth += i32::from(matches!(kind, TOKEN_R_BRACE | TOKEN_R_BRACK | TOKEN_R_PAREN));
            depth -= i32::from(matches!(kind, TOKEN_L_BRACE | TOKEN_L_BRACK | TOKEN_L_PAREN));
            depth <= 0 && matches!(kind, TOKEN_WITH | TOKEN_SEMICOLON | TOKEN_ASSIGN)
        })?;
        let [(TOKEN_WITH, _), rest @ ..] = &statement[start..] else { return None };
        let end = rest.windows(2).position(|pair| pair.iter().all(|(kind, _)| *kind != TOKEN_DOT))?;
        (rest[end].0 == TOKEN_IDENT).then(|| self.separator_after(rest[end].1, ";", "`with`"))
    }

    /// The index of what should be the first member of a set or a pattern, if the parser stopped at one.
    fn first_member(&self) -> Option<usize> {
        match self.found?.0 {
            TOKEN_ASSIGN => self.start_of_last_name().or(Some(0)),
            TOKEN_COMMA => self.before.len().checked_sub(1),
            TOKEN_INHERIT | TOKEN_ELLIPSIS => Some(self.before.len()),
            _ => (self.wanted == TOKEN_L_BRACE).then_some(self.before.len()),
        }
    }

    fn lost_brace(&self, first: usize) -> Finding {
        let member = self.before.get(first).copied().or(self.found).map_or(Span::default(), |(_, span)| span);
        match first.checked_sub(1).map(|index| self.before[index].1) {
            // On a line of its own, the `{` would have been indented further than what goes before.
            Some(last) if self.starts_line(member) && self.indent(last) < self.indent(member) => {
                error(last, "missing `{` after this").with_caption("`{` should follow this")
            }
            _ => error(member, "missing `{` before this").with_caption("`{` should come before this"),
        }
    }

    /// A closing bracket that begins a line is indented like the line that opens it.
    fn lost_opener(&self, opener: SyntaxKind, text: &str) -> Option<Finding> {
        let (_, stray) = self.found.filter(|&(kind, span)| Some(kind) == closer(opener) && self.starts_line(span))?;
        let is_outer = |&(_, span): &Token| self.indent(span) <= self.indent(stray);
        let code =
            |token: &&Token| !matches!(token.0, TOKEN_STRING_CONTENT | TOKEN_STRING_END) || !self.starts_line(token.1);
        let &(_, last) = self.before.iter().rev().filter(code).find(|token| is_outer(token))?;
        Some(error(last, format!("missing `{text}` after this")).with_caption(format!("`{text}` should follow this")))
    }

    /// The first line that is indented no further than an open bracket's own, and does not close it.
    fn lost_closer(&self, opener: SyntaxKind, text: &str) -> Option<Finding> {
        let (mut open, mut previous): (Vec<Token>, _) = (Vec::new(), None);
        for &(kind, span) in self.before.iter().chain(&self.found) {
            let is_closing = open.last().is_some_and(|&(last, _)| closer(last) == Some(kind));
            if let Some(&(last, start)) = open.last().filter(|_| self.starts_line(span))
                && last == opener
                && self.indent(span) + usize::from(is_closing) <= self.indent(start)
                && previous.is_some_and(|it| self.indent(it) > self.indent(start))
                && kind != TOKEN_COMMA
            {
                let finding = error(previous?, format!("missing `{text}` after this"));
                let finding = finding.with_caption(format!("by the indentation, `{text}` should follow this"));
                return Some(finding.with_label(self.source, start, "opened here"));
            }
            open.pop_if(|_| is_closing);
            open.extend(closer(kind).map(|_| (kind, span)));
            previous = Some(span);
        }
        None
    }
}
