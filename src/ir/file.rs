//! A lowered file.

use std::ops::Index;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Expr, ExprId, Pattern};
use crate::diagnostic::{Finding, Source, Span};

#[derive(Debug)]
pub struct File {
    pub source: Arc<Source>,
    pub exprs: Vec<Expr>,
    /// The span of each expression, by the same index.
    pub spans: Vec<Span>,
    pub root: ExprId,
    /// `#:` comments that give a type to an expression or a formal.
    pub annotations: Vec<TypeComment>,
    /// `#: type …` and `#: import …` comments.
    pub aliases: Vec<TypeComment>,
    /// Comments that begin with `# nixty:`.
    pub directives: Vec<Directive>,
    /// What Nix itself would say on parsing the file, and `#:` comments that stand before nothing.
    pub findings: Vec<Finding>,
    /// Whether the syntax is broken, so that the tree is a guess.
    pub is_broken: bool,
}

/// A `#:` comment with its continuation lines.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TypeComment {
    /// The source under `span` with every `#:` blanked, so that offsets carry over.
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Directive {
    pub comment: Span,
    /// The code that it is about: the line that it ends, else the binding, formal or line below it.
    pub target: Span,
}

impl File {
    pub fn span(&self, id: ExprId) -> Span {
        self.spans[id.0 as usize]
    }

    pub fn text(&self, id: ExprId) -> &str {
        self.source.slice(self.span(id))
    }

    /// The innermost expression with just this span.
    pub(crate) fn at(&self, span: Span) -> Option<ExprId> {
        self.spans.iter().position(|&own| own == span).map(|index| ExprId(index as u32))
    }

    /// The expressions around `id`, innermost first, each with its child on the way. A whole follows its parts.
    pub(crate) fn ancestors(&self, mut id: ExprId) -> impl Iterator<Item = (ExprId, ExprId)> {
        (id.0 + 1..self.exprs.len() as u32).map(ExprId).filter_map(move |outer| {
            let mut is_parent = false;
            self[outer].for_each_child(|child| is_parent |= child == id);
            is_parent.then(|| (outer, std::mem::replace(&mut id, outer)))
        })
    }

    /// Where the name is written to which a set binds `id`.
    pub(crate) fn binding_span(&self, id: ExprId) -> Option<Span> {
        self.exprs[id.0 as usize..].iter().find_map(|expr| {
            let Expr::Set(set) = expr else { return None };
            let computed = || set.computed.iter().find(|(_, value)| *value == id).map(|&(name, _)| self.span(name));
            set.fields.iter().find(|field| field.value == id).map(|field| field.span).or_else(computed)
        })
    }

    /// The expressions whose scopes `id` stands in, as a variable counts them.
    pub(crate) fn binders(&self, id: ExprId) -> impl Iterator<Item = ExprId> {
        self.ancestors(id).filter_map(|(outer, child)| match self[outer] {
            Expr::Let { .. } | Expr::Lambda(_) => Some(outer),
            Expr::With { body, .. } => (body == child).then_some(outer),
            _ => None,
        })
    }

    /// Whether the expression does nothing but `throw` or `abort`.
    pub(crate) fn only_throws(&self, mut id: ExprId) -> bool {
        while let Expr::Let { body, .. } = self[id] {
            id = body;
        }
        matches!(&self[id], Expr::Apply { function, .. } if matches!(&self[*function], Expr::Builtin(name) if name == "throw" || name == "abort"))
    }

    /// The function that the file evaluates to, if it plainly is one.
    pub fn root_function(&self) -> Option<ExprId> {
        let mut expr = self.root;
        loop {
            match &self[expr] {
                Expr::Let { body, .. } | Expr::With { body, .. } | Expr::Annotated { body, .. } => expr = *body,
                other => return matches!(other, Expr::Lambda(_)).then_some(expr),
            }
        }
    }

    /// The set pattern of that function.
    pub(crate) fn header(&self) -> Option<&Pattern> {
        let Expr::Lambda(lambda) = &self[self.root_function()?] else { return None };
        lambda.pattern.as_ref()
    }

    pub fn path(&self) -> &Path {
        &self.source.path
    }

    /// The folder against which the file's relative paths are resolved.
    pub fn folder(&self) -> &Path {
        self.path().parent().unwrap_or(Path::new("/"))
    }

    /// Where a path that is `written` in the file leads. Like Nix, this takes `..` without asking the file system.
    pub(crate) fn resolve(&self, written: &str) -> PathBuf {
        let start = if written.starts_with('/') { Path::new("/") } else { self.folder() };
        let mut path = PathBuf::with_capacity(start.as_os_str().len() + written.len() + 1);
        path.push(start);
        for step in written.split('/') {
            match step {
                "" | "." => {}
                ".." => _ = path.pop(),
                _ => path.push(step),
            }
        }
        path
    }
}

impl Index<ExprId> for File {
    type Output = Expr;

    fn index(&self, id: ExprId) -> &Expr {
        &self.exprs[id.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    #[test]
    fn a_written_path_leads_where_it_does_in_nix() {
        let file = crate::lower::lower("/a/b/c.nix".into(), b"1".to_vec());
        for (written, target) in
            [("./.", "/a/b"), ("d/./e", "/a/b/d/e"), ("../d", "/a/d"), ("../../../d", "/d"), ("/d/../e", "/e")]
        {
            assert_eq!(file.resolve(written).as_os_str(), Path::new(target).as_os_str(), "{written}");
        }
    }
}
