//! A light view of rowan's green tree. Red nodes would cost an allocation each.

use rnix::NixLanguage;
use rnix::SyntaxKind::{self, *};
use rowan::{GreenNodeData, Language, NodeOrToken};

use crate::diagnostic::Span;

/// A node or a token, with its place in the text.
#[derive(Clone, Copy)]
pub struct Node<'t> {
    pub kind: SyntaxKind,
    pub span: Span,
    /// A token has none.
    green: Option<&'t GreenNodeData>,
}

impl<'t> Node<'t> {
    pub fn root(green: &'t GreenNodeData) -> Self {
        Self { kind: NODE_ROOT, span: Span { start: 0, end: green.text_len().into() }, green: Some(green) }
    }

    /// Nodes and tokens, without white space and comments.
    pub fn children(self) -> Children<'t> {
        Children { rest: self.green.map(GreenNodeData::children), offset: self.span.start }
    }

    /// How many children it has, white space and comments too.
    pub fn width(self) -> usize {
        self.green.map_or(0, |green| green.children().len())
    }

    pub fn nodes(self) -> impl Iterator<Item = Node<'t>> {
        self.children().filter(|child| child.green.is_some())
    }

    /// The first `N` child nodes. Broken syntax leaves some out, and error nodes stand in for them.
    pub fn parts<const N: usize>(self) -> [Node<'t>; N] {
        let mut nodes = self.nodes();
        let missing = Node { kind: NODE_ERROR, span: Span { start: self.span.end, end: self.span.end }, green: None };
        std::array::from_fn(|_| nodes.next().unwrap_or(missing))
    }

    /// The node that follows the token `kind`, past any that the parser skipped to get there.
    pub fn after(self, kind: SyntaxKind) -> Option<Node<'t>> {
        self.children().skip_while(|child| child.kind != kind).nth(1).filter(|child| child.green.is_some())
    }
}

pub struct Children<'t> {
    rest: Option<rowan::Children<'t>>,
    offset: u32,
}

impl<'t> Iterator for Children<'t> {
    type Item = Node<'t>;

    fn next(&mut self) -> Option<Node<'t>> {
        loop {
            let (kind, length, green) = match self.rest.as_mut()?.next()? {
                NodeOrToken::Node(node) => (node.kind(), node.text_len(), Some(node)),
                NodeOrToken::Token(token) => (token.kind(), token.text_len(), None),
            };
            let start = self.offset;
            self.offset += u32::from(length);
            let kind = NixLanguage::kind_from_raw(kind);
            if !kind.is_trivia() {
                return Some(Node { kind, span: Span { start, end: self.offset }, green });
            }
        }
    }
}

/// Every token of `text`, white space and comments too.
pub fn tokens(text: &str) -> impl Iterator<Item = (SyntaxKind, Span)> {
    rnix::tokenize(text).scan(0, |offset, (kind, token)| {
        let start = std::mem::replace(offset, *offset + token.len());
        Some((kind, Span::new(start, *offset)))
    })
}

pub fn ends_operand(kind: SyntaxKind) -> bool {
    kind.is_literal()
        || matches!(
            kind,
            TOKEN_IDENT
                | TOKEN_OR
                | TOKEN_R_PAREN
                | TOKEN_R_BRACE
                | TOKEN_R_BRACK
                | TOKEN_STRING_END
                | TOKEN_INTERPOL_END
        )
}
