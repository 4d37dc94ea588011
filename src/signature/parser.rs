//! The grammar of types. Names of aliases are only noted here; `aliases` resolves them.
//!
//! ```text
//! type    = ("_" | union) "->" type | union
//! union   = meet ("|" meet)*
//! meet    = update (("&" | "\") update)*
//! update  = negated ("//" negated)*
//! negated = "!" negated | Alias atom* | atom
//! atom    = Basic | literal | variable | Alias | "[" type "]" | "{" fields "}" | "(" type ")"
//! ```

use rustc_hash::FxHashSet;

use super::lexer::{Kind, Lexer, SyntaxError, unquote};
use super::{Basic, FieldExpr, ROW, TypeExpr, UPDATE};
use crate::diagnostic::Span;
use crate::ir::Name;

/// How deep a written type may nest. Each `->` and `\` is a level.
const MAX_DEPTH: usize = 200;

type Parsed<T = TypeExpr> = Result<T, SyntaxError>;

pub struct Parser<'s> {
    pub lexer: Lexer<'s>,
    /// Each use of an alias, with its number of arguments.
    pub references: Vec<(&'s str, Span, usize)>,
    pub variables: Vec<(&'s str, Span)>,
    /// Variables that the aliases of a `where` get as hidden arguments.
    pub captured: Captured,
    depth: usize,
}

#[derive(Default)]
pub struct Captured {
    pub by: FxHashSet<Name>,
    pub variables: Vec<Name>,
}

/// The `Name a b` that begins an alias.
pub struct Head {
    pub name: Name,
    pub span: Span,
    pub parameters: Vec<Name>,
}

impl<'s> Parser<'s> {
    pub fn new(lexer: Lexer<'s>) -> Self {
        Self { lexer, references: Vec::new(), variables: Vec::new(), captured: Captured::default(), depth: 0 }
    }

    pub fn head(&mut self) -> Parsed<Head> {
        let token = self.lexer.next;
        if !is_alias(token.text) {
            return Err(match Basic::named(token.text) {
                Some(_) => {
                    SyntaxError::new(token.span, format!("`{}` is built in and cannot be redefined", token.text))
                }
                None => self.lexer.expected("an alias's name, which begins with a capital letter"),
            });
        }
        self.lexer.bump();
        let mut parameters = Vec::new();
        while self.lexer.next.text.starts_with(|c: char| c.is_ascii_lowercase()) {
            let parameter = self.lexer.bump();
            if parameters.len() == MAX_DEPTH {
                return Err(SyntaxError::new(parameter.span, format!("too many parameters: the limit is {MAX_DEPTH}")));
            }
            if parameters.contains(&Name::new(parameter.text)) {
                return Err(SyntaxError::new(parameter.span, format!("parameter `{}` is repeated", parameter.text)));
            }
            parameters.push(Name::new(parameter.text));
        }
        Ok(Head { name: Name::new(token.text), span: token.span, parameters })
    }

    pub fn type_expr(&mut self) -> Parsed {
        let outer = self.descend()?;
        let left = if self.lexer.eat("_") { TypeExpr::Unforced } else { super::deeper(|| self.union())? };
        let result = match self.lexer.eat("->") {
            true => TypeExpr::Arrow(Box::new(left), Box::new(self.type_expr()?)),
            false if left == TypeExpr::Unforced => return Err(misplaced_underscore(self.lexer.previous)),
            false => left,
        };
        self.depth = outer;
        Ok(result)
    }

    /// Goes one level down, and returns the depth to come back to.
    fn descend(&mut self) -> Parsed<usize> {
        if self.depth == MAX_DEPTH {
            let message = format!("the type is nested too deeply: the limit is {MAX_DEPTH} levels");
            return Err(SyntaxError::new(self.lexer.previous, message));
        }
        self.depth += 1;
        Ok(self.depth - 1)
    }

    fn union(&mut self) -> Parsed {
        let first = self.meet()?;
        self.series(first, "|", Self::meet, TypeExpr::Union)
    }

    fn meet(&mut self) -> Parsed {
        let outer = self.depth;
        let mut left = self.update()?;
        loop {
            left = self.series(left, "&", Self::update, TypeExpr::Intersection)?;
            if !self.lexer.eat("\\") {
                self.depth = outer;
                return Ok(left);
            }
            self.descend()?;
            left = TypeExpr::Difference(Box::new(left), Box::new(self.update()?));
        }
    }

    fn update(&mut self) -> Parsed {
        let outer = self.depth;
        let mut left = self.negated()?;
        while self.lexer.eat(UPDATE) {
            self.descend()?;
            left = match self.negated()? {
                TypeExpr::Set { fields, rest: None } if fields.iter().all(|it| !it.optional) => with_row(fields, left),
                right => TypeExpr::Alias(UPDATE.into(), vec![left, right]),
            };
        }
        self.depth = outer;
        Ok(left)
    }

    fn series(
        &mut self,
        first: TypeExpr,
        operator: &str,
        operand: fn(&mut Self) -> Parsed,
        join: fn(Vec<TypeExpr>) -> TypeExpr,
    ) -> Parsed {
        if self.lexer.next.text != operator {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.lexer.eat(operator) {
            parts.push(operand(self)?);
        }
        Ok(join(parts))
    }

    fn negated(&mut self) -> Parsed {
        if self.lexer.eat("!") {
            let outer = self.descend()?;
            let inner = self.negated()?;
            self.depth = outer;
            return Ok(TypeExpr::Not(Box::new(inner)));
        }
        if !is_alias(self.lexer.next.text) {
            return self.atom();
        }
        let name = self.lexer.bump();
        let mut arguments = Vec::new();
        while self.at_atom() {
            arguments.push(self.atom()?);
        }
        Ok(self.reference(name.text, name.span, arguments))
    }

    fn reference(&mut self, name: &'s str, span: Span, mut arguments: Vec<TypeExpr>) -> TypeExpr {
        self.references.push((name, span, arguments.len()));
        if self.captured.by.contains(name) {
            arguments.extend(self.captured.variables.iter().cloned().map(TypeExpr::Var));
        }
        TypeExpr::Alias(Name::new(name), arguments)
    }

    fn at_atom(&self) -> bool {
        match self.lexer.next.kind {
            Kind::Word => self.lexer.next.text != "where",
            Kind::Number | Kind::Quoted => true,
            _ => matches!(self.lexer.next.text, "(" | "[" | "{" | "?"),
        }
    }

    fn atom(&mut self) -> Parsed {
        if !self.at_atom() {
            return Err(self.lexer.expected("a type"));
        }
        let token = self.lexer.bump();
        match (token.kind, token.text) {
            (Kind::Quoted, text) => Ok(TypeExpr::Str(unquote(text))),
            (Kind::Number, text) => text.parse().map(TypeExpr::Int).map_err(|_| match text.contains('.') {
                true => SyntaxError::new(token.span, "a float is no literal type").suggesting(Some("Float")),
                false => SyntaxError::new(token.span, "this integer does not fit in 64 bits"),
            }),
            (_, "(") => self.enclosed(")"),
            (_, "[") if self.lexer.next.text == "]" => {
                let message = "a list type needs the type of its elements; the empty list is `[Never]`";
                Err(SyntaxError::new(token.span.to(self.lexer.next.span), message))
            }
            (_, "[") => Ok(TypeExpr::List(Box::new(self.enclosed("]")?))),
            (_, "{") => self.set(),
            (_, "true") => Ok(TypeExpr::Bool(true)),
            (_, "false") => Ok(TypeExpr::Bool(false)),
            (_, name) if name.starts_with('_') => Err(misplaced_underscore(token.span)),
            (_, name) if is_alias(name) => Ok(self.reference(name, token.span, Vec::new())),
            (_, name) => {
                Basic::named(name).map_or_else(|| self.variable(name, token.span), |it| Ok(TypeExpr::Basic(it)))
            }
        }
    }

    fn enclosed(&mut self, closer: &str) -> Parsed {
        let inner = self.type_expr()?;
        self.lexer.expect(closer)?;
        Ok(inner)
    }

    fn variable(&mut self, name: &'s str, span: Span) -> Parsed {
        if let Some(meant) = usual_spelling(name) {
            let message = format!("`{name}` is no type: a lower-case name is a type variable");
            return Err(SyntaxError::new(span, message).suggesting(Some(meant)));
        }
        self.variables.push((name, span));
        Ok(TypeExpr::Var(Name::new(name)))
    }

    fn set(&mut self) -> Parsed {
        let (mut fields, mut rest, mut seen) = (Vec::new(), None, FxHashSet::default());
        let mut row = None;
        while self.lexer.next.text != "}" && rest.is_none() {
            if self.lexer.eat("...") {
                rest = Some(TypeExpr::Basic(Basic::Any));
                if self.at_atom() {
                    let outer = self.descend()?;
                    row = Some(self.atom()?);
                    self.depth = outer;
                }
            } else if self.lexer.eat("[") {
                ["String", "]", "::"].into_iter().try_for_each(|token| self.lexer.expect(token))?;
                rest = Some(self.type_expr()?);
            } else {
                let name = self.lexer.name().map_err(|_| self.lexer.expected("a field's name, `...` or `}`"))?;
                if !seen.insert(name.clone()) {
                    return Err(SyntaxError::new(self.lexer.previous, format!("field `{name}` is repeated")));
                }
                let optional = self.lexer.eat("?");
                self.lexer.expect("::")?;
                fields.push(FieldExpr { name, optional, value: self.type_expr()? });
            }
            if !self.lexer.eat(";") && self.lexer.next.text != "}" {
                return Err(self.lexer.expected("`;` or `}`").suggesting((self.lexer.next.text == ",").then_some(";")));
            }
        }
        self.lexer.expect("}")?;
        Ok(match row {
            Some(row) => with_row(fields, row),
            None => TypeExpr::Set { fields, rest: rest.map(Box::new) },
        })
    }
}

fn with_row(fields: Vec<FieldExpr>, row: TypeExpr) -> TypeExpr {
    let listed = TypeExpr::Set { fields, rest: Some(Box::new(TypeExpr::Basic(Basic::Any))) };
    TypeExpr::Alias(ROW.into(), vec![listed, row])
}

fn is_alias(token: &str) -> bool {
    token.starts_with(|c: char| c.is_ascii_uppercase()) && Basic::named(token).is_none()
}

fn misplaced_underscore(span: Span) -> SyntaxError {
    SyntaxError::new(span, "`_` stands only for a whole parameter, as in `_ -> Int`")
}

/// What people mean by a name that other languages, or `lib.types`, give to a type.
pub fn usual_spelling(name: &str) -> Option<&'static str> {
    Some(match name {
        "int" | "integer" => "Int",
        "float" => "Float",
        "number" => "Number",
        "bool" | "boolean" => "Bool",
        "string" | "str" => "String",
        "path" => "Path",
        "null" => "Null",
        "any" | "anything" => "Any",
        "never" => "Never",
        "unknown" => "?",
        "list" => "[?]",
        "attrs" | "attrset" | "set" => "AttrSet",
        "derivation" | "package" => "Derivation",
        "function" | "lambda" => "(? -> ?)",
        _ => return None,
    })
}
