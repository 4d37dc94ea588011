//! Lowering expressions. The tree may be broken anywhere: what is missing becomes `Invalid`.

use std::sync::Arc;

use rnix::SyntaxKind::*;
use smallvec::SmallVec;

use super::bindings::Key;
use super::comments::Comments;
use super::deeper;
use super::scope::Scopes;
use super::syntax_error::Problem;
use super::tree::Node;
use crate::diagnostic::{Finding, Rule, Source, Span};
use crate::ir::{AnnotationId, Attr, BinaryOp, Expr, ExprId, File, Formal, Lambda, Name, Pattern};

pub struct Lowering<'t> {
    source: &'t Arc<Source>,
    exprs: Vec<Expr>,
    spans: Vec<Span>,
    findings: Vec<Finding>,
    /// What rnix accepts and Nix's parser does not.
    problems: Vec<Problem>,
    pub scopes: Scopes,
    pub comments: Comments,
    /// The keys of dotted names, after the first of each.
    pub keys: Vec<Key<'t>>,
}

impl<'t> Lowering<'t> {
    pub fn new(source: &'t Arc<Source>, parsed_text: &str) -> Self {
        let expected = parsed_text.len().min(1 << 16) / 16;
        Self {
            source,
            exprs: Vec::with_capacity(expected),
            spans: Vec::with_capacity(expected),
            findings: Vec::new(),
            problems: Vec::new(),
            scopes: Scopes::default(),
            comments: Comments::collect(parsed_text),
            keys: Vec::new(),
        }
    }

    pub fn file(mut self, tree: Node<'t>) -> (File, Vec<Problem>) {
        let [node] = tree.parts();
        let annotation = self.comments.annotation_at(node.span.start);
        let body = self.expr(node);
        let root = self.annotated(annotation, body);
        let Self { source, exprs, spans, mut findings, problems, scopes, comments, .. } = self;
        findings.extend(scopes.into_findings(source).chain(comments.strays()));
        findings.sort_by_key(|finding| finding.span);
        let Comments { annotations, aliases, directives, .. } = comments;
        let source = Arc::clone(source);
        (File { source, exprs, spans, root, annotations, aliases, directives, findings, is_broken: false }, problems)
    }

    pub fn text(&self, span: Span) -> &'t str {
        self.source.slice(span)
    }

    pub fn add(&mut self, expr: Expr, span: Span) -> ExprId {
        self.exprs.push(expr);
        self.spans.push(span);
        ExprId(self.exprs.len() as u32 - 1)
    }

    pub fn annotated(&mut self, annotation: Option<AnnotationId>, body: ExprId) -> ExprId {
        match annotation {
            Some(annotation) => self.add(Expr::Annotated { annotation, body }, self.spans[body.0 as usize]),
            None => body,
        }
    }

    /// Records a syntax error.
    pub fn refuse(&mut self, span: Span, message: impl Into<String>) -> Expr {
        self.problems.push(Problem::Refused(span, message.into()));
        Expr::Invalid
    }

    pub fn duplicate(&mut self, what: &str, name: &str, again: Span, first: Span) {
        let finding = Finding::error(Rule::DuplicateAttribute, again, format!("{what} `{name}` is already defined"));
        self.findings.push(finding.with_caption("defined again").with_label(self.source, first, "first defined here"));
    }

    pub fn expr(&mut self, node: Node<'t>) -> ExprId {
        let node = self.unwrapped(node);
        let expr = match node.kind {
            NODE_IDENT => self.scopes.resolve(self.text(node.span), node.span),
            _ => deeper(|| self.compound(node)),
        };
        self.add(expr, node.span)
    }

    /// The expression inside any parentheses. rnix lets any token close one, so that is checked here.
    pub fn unwrapped(&mut self, mut node: Node<'t>) -> Node<'t> {
        while node.kind == NODE_PAREN {
            if let Some(closer) = node.children().nth(2).filter(|closer| closer.kind != TOKEN_R_PAREN) {
                self.problems.push(Problem::Unexpected(closer.span.start, TOKEN_R_PAREN));
            }
            [node] = node.parts();
        }
        node
    }

    /// Lowers a place where rnix takes a bare function and Nix does not.
    fn operand(&mut self, node: Node<'t>) -> ExprId {
        if node.kind == NODE_LAMBDA {
            self.refuse(node.parts::<1>()[0].span, "a function must be in parentheses here");
        }
        self.expr(node)
    }

    fn compound(&mut self, node: Node<'t>) -> Expr {
        match node.kind {
            NODE_LITERAL => self.literal(node),
            NODE_STRING => self.string(node),
            NODE_PATH_ABS | NODE_PATH_REL | NODE_PATH_HOME | NODE_PATH_SEARCH => self.path(node),
            NODE_CUR_POS => Expr::CurrentPosition,
            NODE_LIST => Expr::List(node.nodes().map(|element| self.operand(element)).collect()),
            NODE_ATTR_SET | NODE_LEGACY_LET => self.set(node),
            NODE_LET_IN => self.let_in(node),
            NODE_LAMBDA => self.lambda(node),
            NODE_APPLY => self.apply(node, SmallVec::new()),
            NODE_UNARY_OP => self.unary(node),
            NODE_BIN_OP => self.binary(node),
            NODE_SELECT => {
                let [set, path, default] = node.parts();
                let default = (default.kind != NODE_ERROR).then(|| self.operand(default));
                self.attributes(path).map_or(Expr::Invalid, |path| Expr::Select { set: self.expr(set), path, default })
            }
            NODE_HAS_ATTR => {
                let [set, path] = node.parts();
                self.attributes(path).map_or(Expr::Invalid, |path| Expr::HasAttr { set: self.expr(set), path })
            }
            NODE_IF_ELSE => Expr::If {
                condition: self.expr_after(node, TOKEN_IF),
                then: self.expr_after(node, TOKEN_THEN),
                otherwise: self.expr_after(node, TOKEN_ELSE),
            },
            NODE_ASSERT => Expr::Assert {
                condition: self.expr_after(node, TOKEN_ASSERT),
                body: self.expr_after(node, TOKEN_SEMICOLON),
            },
            NODE_WITH => {
                let set = self.expr_after(node, TOKEN_WITH);
                self.scopes.open_with();
                let body = self.expr_after(node, TOKEN_SEMICOLON);
                self.scopes.close_with();
                Expr::With { set, body }
            }
            _ => Expr::Invalid,
        }
    }

    pub fn expr_after(&mut self, node: Node<'t>, token: rnix::SyntaxKind) -> ExprId {
        match node.after(token) {
            Some(child) => self.expr(child),
            None => self.add(Expr::Invalid, Span { start: node.span.end, ..node.span }),
        }
    }

    /// An attribute path, unless it is so broken as to be empty.
    fn attributes(&mut self, path: Node<'t>) -> Option<Box<[Attr]>> {
        let attribute = |step| match self.key(step)? {
            Key::Static(name, span) => Some(Attr::Static(name, span)),
            Key::Computed(name) => Some(Attr::Computed(self.expr(name))),
        };
        Some(path.nodes().filter_map(attribute).collect::<Box<[Attr]>>()).filter(|path| !path.is_empty())
    }

    /// Applies `function` to further arguments, given last first: `(f a) b` is `f a b`.
    fn apply(&mut self, mut function: Node<'t>, mut reversed: SmallVec<[Node<'t>; 4]>) -> Expr {
        while function.kind == NODE_APPLY {
            let [inner, argument] = function.parts();
            reversed.push(argument);
            function = self.unwrapped(inner);
        }
        let function = self.expr(function);
        Expr::Apply { function, args: reversed.into_iter().rev().map(|argument| self.operand(argument)).collect() }
    }

    fn unary(&mut self, node: Node<'t>) -> Expr {
        let [inner] = node.parts();
        if self.text(node.span).starts_with('!') {
            return Expr::Not(self.operand(inner));
        }
        if self.scopes.is_bound("__sub") {
            let operands = [self.add(Expr::Int(0), node.span), self.operand(inner)];
            return self.call_bound("__sub", operands, node.span);
        }
        match self.text(inner.span).parse::<i64>() {
            Ok(number) if inner.kind == NODE_LITERAL => Expr::Int(-number),
            _ => Expr::Negate(self.operand(inner)),
        }
    }

    fn binary(&mut self, node: Node<'t>) -> Expr {
        let [left, right] = node.parts();
        let op = match self.operator(node) {
            "+" => BinaryOp::Add,
            "-" => BinaryOp::Subtract,
            "*" => BinaryOp::Multiply,
            "/" => BinaryOp::Divide,
            "++" => BinaryOp::Concat,
            "//" => BinaryOp::Update,
            "==" => BinaryOp::Equal,
            "!=" => BinaryOp::NotEqual,
            "<" => BinaryOp::Less,
            "<=" => BinaryOp::LessOrEqual,
            ">" => BinaryOp::Greater,
            ">=" => BinaryOp::GreaterOrEqual,
            "&&" => BinaryOp::And,
            "||" => BinaryOp::Or,
            "->" => BinaryOp::Implies,
            // Nix refuses to mix the two pipes. Lix does not, and binds `|>` more tightly, as rnix does.
            "<|" => return self.pipe(left, right),
            "|>" => return self.pipe(right, left),
            _ => return Expr::Invalid,
        };
        let (left, right) = (self.expr(left), self.operand(right));
        self.overloaded(op, left, right, node.span).unwrap_or(Expr::Binary { op, left, right })
    }

    /// Nix reads some operators as calls to `__sub` and its kin, which a binding of that name replaces.
    fn overloaded(&mut self, op: BinaryOp, left: ExprId, right: ExprId, span: Span) -> Option<Expr> {
        let (name, operands) = match op {
            BinaryOp::Subtract => ("__sub", [left, right]),
            BinaryOp::Multiply => ("__mul", [left, right]),
            BinaryOp::Divide => ("__div", [left, right]),
            BinaryOp::Less | BinaryOp::GreaterOrEqual => ("__lessThan", [left, right]),
            BinaryOp::Greater | BinaryOp::LessOrEqual => ("__lessThan", [right, left]),
            _ => return None,
        };
        let call = self.scopes.is_bound(name).then(|| self.call_bound(name, operands, span))?;
        let is_negated = matches!(op, BinaryOp::LessOrEqual | BinaryOp::GreaterOrEqual);
        Some(if is_negated { Expr::Not(self.add(call, span)) } else { call })
    }

    pub fn call_bound(&mut self, name: &str, operands: [ExprId; 2], span: Span) -> Expr {
        let function = self.scopes.resolve(name, span);
        Expr::Apply { function: self.add(function, span), args: operands.into() }
    }

    fn operator(&self, node: Node<'t>) -> &'t str {
        node.children().nth(1).filter(|_| node.kind == NODE_BIN_OP).map_or("", |token| self.text(token.span))
    }

    fn pipe(&mut self, function: Node<'t>, argument: Node<'t>) -> Expr {
        if function.kind == NODE_LAMBDA {
            return Expr::Apply { function: self.operand(function), args: [self.expr(argument)].into() };
        }
        let function = self.unwrapped(function);
        self.apply(function, smallvec::smallvec![argument])
    }

    fn lambda(&mut self, node: Node<'t>) -> Expr {
        let [parameter] = node.parts();
        let binder = match parameter.kind {
            NODE_PATTERN => parameter.nodes().find(|child| child.kind == NODE_PAT_BIND),
            _ => Some(parameter),
        };
        let name = binder.and_then(|binder| self.identifier_in(binder));
        self.scopes.open();
        if let Some((name, _)) = &name {
            self.scopes.bind(name, 0);
        }
        let pattern = (parameter.kind == NODE_PATTERN).then(|| self.pattern(parameter, name.as_ref().map(|it| it.1)));
        let body = self.expr_after(node, TOKEN_COLON);
        self.scopes.close();
        Expr::Lambda(Box::new(Lambda { name, pattern, body }))
    }

    fn identifier_in(&self, node: Node<'t>) -> Option<(Name, Span)> {
        let identifier = node.nodes().find(|child| child.kind == NODE_IDENT)?;
        Some((Name::new(self.text(identifier.span)), identifier.span))
    }

    /// `whole` is where the argument itself is named.
    fn pattern(&mut self, node: Node<'t>, whole: Option<Span>) -> Pattern {
        // Each formal has a comma and white space after it.
        let (mut formals, mut defaults) = (Vec::<Formal>::with_capacity(node.width() / 3), SmallVec::<[_; 8]>::new());
        let (mut ellipsis, mut braces) = (false, node.span);
        for child in node.children() {
            match child.kind {
                TOKEN_ELLIPSIS => ellipsis = true,
                TOKEN_L_BRACE => braces.start = child.span.start,
                TOKEN_R_BRACE => braces.end = child.span.end,
                NODE_PAT_ENTRY => {
                    let Some((name, span)) = self.identifier_in(child) else { continue };
                    let annotation = self.comments.attach(child.span);
                    if let Some(slot) = self.scopes.bind(&name, formals.len() + 1) {
                        let other = slot.checked_sub(1).map(|at| formals[at].span).or(whole).unwrap_or(span);
                        self.duplicate("argument", &name, span.max(other), span.min(other));
                        continue;
                    }
                    if child.span != span {
                        defaults.push((formals.len(), child));
                    }
                    formals.push(Formal { name, span, default: None, annotation });
                }
                _ => {}
            }
        }
        // A default sees every formal, later ones too.
        for (at, entry) in defaults {
            let default = self.expr_after(entry, TOKEN_QUESTION);
            // `<a>` uses `__findFile` unseen, so people write `__findFile ? __findFile` to show linters a use.
            if formals[at].name == "__findFile" && matches!(self.exprs[default.0 as usize], Expr::Var { up: 0, .. }) {
                self.exprs[default.0 as usize] = Expr::Invalid;
            }
            formals[at].default = Some(default);
        }
        Pattern { formals: formals.into(), ellipsis, span: braces }
    }
}
