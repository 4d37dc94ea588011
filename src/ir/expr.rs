//! Expressions.

use serde::{Deserialize, Serialize};

use crate::diagnostic::Span;

/// A name or a short string.
pub type Name = smol_str::SmolStr;

/// An index into [`File::exprs`](super::File::exprs).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ExprId(pub u32);

/// `Let`, `Lambda` and `With` each open one scope. A variable counts scopes outwards, then slots.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Expr {
    /// Broken syntax or an undefined variable: its type is unknown.
    Invalid,
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    /// A string whose content is known, escapes resolved.
    Str(Name),
    /// Text that is no literal type: over 256 bytes, or from an indented string of several lines. It is never empty.
    Text(Box<str>),
    /// A string with interpolations. Its literal pieces are `Str` or `Text` parts.
    Interpolate(Box<[ExprId]>),
    /// A path literal as written: `./a`, `a/b`, `/a` or `~/a`.
    Path(Name),
    /// A path with interpolations; its literal pieces, such as the first, are `Str` parts.
    PathInterpolate(Box<[ExprId]>),
    /// `<nixpkgs/lib>`, without the brackets.
    SearchPath(Name),
    /// `__curPos`.
    CurrentPosition,
    Var {
        up: u32,
        slot: u32,
    },
    /// The set `builtins`.
    Builtins,
    /// A builtin in global scope, by its name in `builtins`: `map`, and `head` for `__head`.
    Builtin(Name),
    /// A name that only an enclosing `with` can supply.
    WithVar(Name),
    List(Box<[ExprId]>),
    Set(Box<Set>),
    /// Recursive bindings, one slot each. A `rec` set is a `Let` whose body is a set of its variables.
    Let {
        bindings: Box<[Binding]>,
        body: ExprId,
    },
    Lambda(Box<Lambda>),
    /// `f a b`, with at least one argument.
    Apply {
        function: ExprId,
        args: Box<[ExprId]>,
    },
    Select {
        set: ExprId,
        path: Box<[Attr]>,
        default: Option<ExprId>,
    },
    HasAttr {
        set: ExprId,
        path: Box<[Attr]>,
    },
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
    },
    Assert {
        condition: ExprId,
        body: ExprId,
    },
    /// `set` is outside the scope that this opens, which has no slots.
    With {
        set: ExprId,
        body: ExprId,
    },
    Not(ExprId),
    Negate(ExprId),
    Binary {
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
    },
    /// The value of a binding, or the file's root, under a `#:` comment.
    Annotated {
        annotation: AnnotationId,
        body: ExprId,
    },
}

/// An index into [`File::annotations`](super::File::annotations).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct AnnotationId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Concat,
    Update,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
    Implies,
}

/// One step of an attribute path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Attr {
    /// Also `"a"` and `${"a"}`, which Nix treats as static too.
    Static(Name, Span),
    Computed(ExprId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Binding {
    /// Empty for the hidden slot that holds the `e` of `inherit (e) a b`.
    pub name: Name,
    /// Where the name is first written.
    pub span: Span,
    pub value: ExprId,
}

/// A set that is not recursive, with dotted names merged into nested sets.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Set {
    /// Sorted by name, without duplicates.
    pub fields: Box<[Binding]>,
    /// Pairs of a computed name and its value.
    pub computed: Box<[(ExprId, ExprId)]>,
}

impl Set {
    pub fn position(&self, name: &str) -> Option<usize> {
        position_by_name(&self.fields, name, |field| &field.name)
    }

    pub fn field(&self, name: &str) -> Option<&Binding> {
        self.position(name).map(|at| &self.fields[at])
    }
}

/// The place of `name` among `items`, which are sorted by their names. This is the checker's hottest loop, so it spares
/// most calls of `memcmp`: few names have the same length, or the same first letter.
pub(crate) fn position_by_name<T>(items: &[T], name: &str, name_of: impl Fn(&T) -> &str) -> Option<usize> {
    const FEW: usize = 12;
    if items.len() <= FEW {
        return items.iter().position(|item| name_of(item) == name);
    }
    items.binary_search_by(|item| compare_names(name_of(item), name)).ok()
}

/// The usual order of strings.
pub(crate) fn compare_names(left: &str, right: &str) -> std::cmp::Ordering {
    left.as_bytes().first().cmp(&right.as_bytes().first()).then_with(|| left.cmp(right))
}

/// Slot 0 is the whole argument, named or not; formal `i` is slot `i + 1`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lambda {
    /// The `x` of `x: …` or of `{ … }@x: …`.
    pub name: Option<(Name, Span)>,
    pub pattern: Option<Pattern>,
    pub body: ExprId,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pattern {
    /// In source order.
    pub formals: Box<[Formal]>,
    pub ellipsis: bool,
    /// From `{` to `}`.
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Formal {
    pub name: Name,
    pub span: Span,
    pub default: Option<ExprId>,
    pub annotation: Option<AnnotationId>,
}

impl Formal {
    /// One that is not written, for a pattern that is only matched against. Its default means nothing.
    pub(crate) fn optional(name: Name, span: Span) -> Self {
        Self { name, span, default: Some(ExprId(0)), annotation: None }
    }
}

impl Pattern {
    pub fn formal(&self, name: &str) -> Option<&Formal> {
        self.formals.iter().find(|formal| formal.name == name)
    }
}

impl Expr {
    /// The fields of a set, or the bindings of a `let`.
    pub fn bindings(&self) -> &[Binding] {
        match self {
            Self::Set(set) => &set.fields,
            Self::Let { bindings, .. } => bindings,
            _ => &[],
        }
    }

    /// Calls `visit` on each direct subexpression.
    pub fn for_each_child(&self, mut visit: impl FnMut(ExprId)) {
        let computed = |attr: &Attr| match attr {
            Attr::Computed(name) => Some(*name),
            Attr::Static(..) => None,
        };
        match self {
            Expr::Interpolate(parts) | Expr::PathInterpolate(parts) | Expr::List(parts) => {
                parts.iter().copied().for_each(visit);
            }
            Expr::Set(set) => {
                set.fields.iter().for_each(|field| visit(field.value));
                set.computed.iter().flat_map(|&(name, value)| [name, value]).for_each(visit);
            }
            Expr::Let { bindings, body } => bindings.iter().map(|it| it.value).chain([*body]).for_each(visit),
            Expr::Lambda(lambda) => {
                let formals = lambda.pattern.iter().flat_map(|pattern| &pattern.formals);
                formals.filter_map(|formal| formal.default).chain([lambda.body]).for_each(visit);
            }
            Expr::Apply { function, args } => [function].into_iter().chain(args).copied().for_each(visit),
            Expr::Select { set, path, default } => {
                [*set].into_iter().chain(path.iter().filter_map(computed)).chain(*default).for_each(visit);
            }
            Expr::HasAttr { set, path } => [*set].into_iter().chain(path.iter().filter_map(computed)).for_each(visit),
            Expr::If { condition, then, otherwise } => [*condition, *then, *otherwise].into_iter().for_each(visit),
            Expr::Assert { condition: first, body: second }
            | Expr::With { set: first, body: second }
            | Expr::Binary { left: first, right: second, .. } => [*first, *second].into_iter().for_each(visit),
            Expr::Not(inner) | Expr::Negate(inner) | Expr::Annotated { body: inner, .. } => visit(*inner),
            _ => {}
        }
    }
}
