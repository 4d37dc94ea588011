//! Reading signatures and aliases: names must resolve, and recursion must describe a regular tree.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lexer::{Kind, Lexer, SyntaxError};
use super::parser::{Captured, Head, Parser, usual_spelling};
use super::{Alias, Aliases, Basic, ROW, Signature, TypeExpr, UPDATE, deeper};
use crate::diagnostic::{Span, closest};
use crate::ir::Name;

/// How many aliases one scope may have. Checking them is quadratic at worst.
const MAX_ALIASES: usize = 1000;

/// Parses a type, which may end in `where T = …; U = …`.
pub fn parse(text: &str, aliases: &Arc<Aliases>) -> Result<Signature, SyntaxError> {
    signature(Lexer::new(text), aliases)
}

pub(super) fn signature(lexer: Lexer, outer: &Arc<Aliases>) -> Result<Signature, SyntaxError> {
    let mut parser = Parser::new(lexer.clone());
    let (mut body, mut clauses) = with_clauses(&mut parser)?;
    let mut aliases = scope(&clauses, outer);
    resolve(&parser, &aliases)?;

    // A `where` may use the signature's variables. They become parameters, so that every alias is closed.
    let free =
        clauses.iter().flat_map(|(head, body)| body.variables().into_iter().filter(|it| !head.parameters.contains(it)));
    let mut variables: Vec<Name> = free.cloned().collect();
    if !variables.is_empty() {
        variables.sort();
        variables.dedup();
        let mut parser = Parser::new(lexer);
        parser.captured = Captured { by: aliases.own.keys().cloned().collect(), variables: variables.clone() };
        (body, clauses) = with_clauses(&mut parser)?;
        clauses.iter_mut().for_each(|(head, _)| head.parameters.extend(variables.iter().cloned()));
        aliases = scope(&clauses, outer);
    }
    let mut recursion = Recursion::default();
    clauses.iter().try_for_each(|(head, _)| recursion.check(&aliases, head))?;
    Ok(Signature { body, aliases: Arc::new(aliases) })
}

fn with_clauses(parser: &mut Parser) -> Result<(TypeExpr, Vec<(Head, TypeExpr)>), SyntaxError> {
    let body = parser.type_expr()?;
    let (mut clauses, mut names) = (Vec::new(), FxHashSet::default());
    let mut goes_on = parser.lexer.eat("where");
    while goes_on {
        let head = parser.head()?;
        admit(&head, !names.insert(head.name.clone()), clauses.len())?;
        parser.lexer.expect("=")?;
        clauses.push((head, parser.type_expr()?));
        goes_on = parser.lexer.eat(";") && parser.lexer.next.kind != Kind::End;
    }
    parser.lexer.expect_end()?;
    Ok((body, clauses))
}

fn scope(clauses: &[(Head, TypeExpr)], outer: &Arc<Aliases>) -> Aliases {
    let alias = |(head, body): &(Head, TypeExpr)| {
        (head.name.clone(), Alias { parameters: head.parameters.clone(), body: body.clone() })
    };
    Aliases { own: clauses.iter().map(alias).collect(), outer: Some(Arc::clone(outer)) }
}

fn admit(head: &Head, is_repeated: bool, count: usize) -> Result<(), SyntaxError> {
    if is_repeated {
        Err(SyntaxError::new(head.span, format!("alias `{}` is already defined", head.name)))
    } else if count == MAX_ALIASES {
        Err(SyntaxError::new(head.span, format!("too many aliases: the limit is {MAX_ALIASES}")))
    } else {
        Ok(())
    }
}

/// Parses texts of the form `type Name a b = …`, which may refer to each other. Each error comes
/// with the index of its text. A faulty alias stands for `?`, so that its users stay silent.
pub fn parse_aliases(texts: &[&str], outer: &Arc<Aliases>) -> (Arc<Aliases>, Vec<(usize, SyntaxError)>) {
    define(texts, Some(Arc::clone(outer)))
}

pub(super) fn define(texts: &[&str], outer: Option<Arc<Aliases>>) -> (Arc<Aliases>, Vec<(usize, SyntaxError)>) {
    const UNKNOWN: TypeExpr = TypeExpr::Basic(Basic::Unknown);
    let mut aliases = Aliases { own: BTreeMap::new(), outer };
    if aliases.outer.is_none() {
        aliases.own.extend(set_operators());
    }
    let (mut errors, mut declared) = (Vec::new(), Vec::new());
    for (index, text) in texts.iter().enumerate() {
        let mut parser = Parser::new(Lexer::new(text));
        let head = parser.lexer.expect("type").and_then(|()| parser.head()).and_then(|head| {
            let count = aliases.own.len();
            let is_repeated = aliases.own.contains_key(&head.name);
            aliases
                .own
                .entry(head.name.clone())
                .or_insert(Alias { parameters: head.parameters.clone(), body: UNKNOWN });
            admit(&head, is_repeated, count).map(|()| head)
        });
        match head {
            Ok(head) if aliases.own.len() <= MAX_ALIASES => declared.push((index, head, parser)),
            Ok(_) => {}
            Err(error) => errors.push((index, error)),
        }
    }
    let set_body = |aliases: &mut Aliases, head: &Head, body| {
        aliases.own.insert(head.name.clone(), Alias { parameters: head.parameters.clone(), body });
    };
    for (index, head, parser) in &mut declared {
        match alias_body(parser, head, &aliases) {
            Ok(body) => set_body(&mut aliases, head, body),
            Err(error) => errors.push((*index, error)),
        }
    }
    let mut recursion = Recursion::default();
    for (index, head, _) in &declared {
        if let Err(error) = recursion.check(&aliases, head) {
            errors.push((*index, error));
            set_body(&mut aliases, head, UNKNOWN);
            recursion = Recursion::default();
        }
    }
    errors.sort_by_key(|(index, _)| *index);
    (Arc::new(aliases), errors)
}

/// The translator gives these their exact meaning. To any other reader they are aliases of a wider type.
fn set_operators() -> [(Name, Alias); 2] {
    let any_set = TypeExpr::Set { fields: Vec::new(), rest: Some(Box::new(TypeExpr::Basic(Basic::Any))) };
    [(ROW, TypeExpr::Var("a".into())), (UPDATE, any_set)]
        .map(|(name, body)| (name.into(), Alias { parameters: vec!["a".into(), "b".into()], body }))
}

fn alias_body(parser: &mut Parser, head: &Head, aliases: &Aliases) -> Result<TypeExpr, SyntaxError> {
    parser.lexer.expect("=")?;
    let body = parser.type_expr()?;
    parser.lexer.eat(";");
    parser.lexer.expect_end()?;
    resolve(parser, aliases)?;
    match parser.variables.iter().find(|(name, _)| !head.parameters.iter().any(|parameter| parameter == name)) {
        Some(&(name, span)) => Err(SyntaxError::new(span, format!("`{name}` is not a parameter of `{}`", head.name))),
        None => Ok(body),
    }
}

fn resolve(parser: &Parser, aliases: &Aliases) -> Result<(), SyntaxError> {
    for &(name, span, given) in &parser.references {
        let wanted = aliases.get(name).ok_or_else(|| unknown_name(name, span, given, aliases))?.parameters.len();
        if wanted != given {
            let plural = if wanted == 1 { "" } else { "s" };
            return Err(SyntaxError::new(span, format!("`{name}` takes {wanted} argument{plural}, but gets {given}")));
        }
    }
    Ok(())
}

fn unknown_name(name: &str, span: Span, arguments: usize, aliases: &Aliases) -> SyntaxError {
    let message = format!("unknown type `{name}`");
    if arguments > 0 && matches!(name, "List" | "ListOf") {
        return SyntaxError::new(span, message + "; a list of `T` is written `[T]`");
    }
    let known = aliases.scopes().flat_map(|scope| scope.own.keys()).map(Name::as_str);
    let meant = closest(name, known.chain(Basic::NAMES.map(|(name, _)| name)));
    let meant = usual_spelling(&name.to_ascii_lowercase()).or(meant);
    SyntaxError::new(span, message).suggesting(meant.filter(|meant| *meant != name))
}

/// Finds aliases that stand for no type, or for one that cannot be unfolded into a finite graph.
#[derive(Default)]
struct Recursion {
    /// The parameters that each alias uses outside any constructor.
    exposed: FxHashMap<*const Alias, Vec<Name>>,
    /// The aliases that were met again outside any constructor.
    circular: FxHashSet<*const Alias>,
    open: FxHashSet<*const Alias>,
}

impl Recursion {
    fn check(&mut self, scope: &Aliases, Head { name, span, .. }: &Head) -> Result<(), SyntaxError> {
        let alias = &scope.own[name];
        self.exposed_by(scope, alias);
        let fault = if self.circular.contains(&std::ptr::from_ref(alias)) {
            "refers to itself outside any list, set or function"
        } else if grows(scope, name) {
            "refers to itself with growing arguments; pass its parameters on unchanged"
        } else {
            return Ok(());
        };
        Err(SyntaxError::new(*span, format!("alias `{name}` {fault}")))
    }

    fn exposed_by(&mut self, scope: &Aliases, alias: &Alias) -> Vec<Name> {
        if let Some(known) = self.exposed.get(&std::ptr::from_ref(alias)) {
            return known.clone();
        }
        let mut found = Vec::new();
        if self.open.insert(alias) {
            self.expose(scope, &alias.body, &mut found);
            self.open.remove(&std::ptr::from_ref(alias));
            self.exposed.insert(alias, found.clone());
        } else {
            self.circular.insert(alias);
        }
        found
    }

    fn expose(&mut self, scope: &Aliases, expr: &TypeExpr, found: &mut Vec<Name>) {
        deeper(|| match expr {
            TypeExpr::Var(name) if !found.contains(name) => found.push(name.clone()),
            TypeExpr::Not(inner) => self.expose(scope, inner, found),
            TypeExpr::Difference(left, right) => [left, right].into_iter().for_each(|it| self.expose(scope, it, found)),
            TypeExpr::Union(parts) | TypeExpr::Intersection(parts) => {
                parts.iter().for_each(|part| self.expose(scope, part, found));
            }
            TypeExpr::Alias(_, operands) if expr.is_set_operator() => {
                operands.iter().for_each(|operand| self.expose(scope, operand, found));
            }
            TypeExpr::Alias(name, arguments) => {
                let Some((home, alias)) = scope.find(name) else { return };
                let exposed = self.exposed_by(home, alias);
                for (_, argument) in alias.parameters.iter().zip(arguments).filter(|(it, _)| exposed.contains(it)) {
                    self.expose(scope, argument, found);
                }
            }
            _ => {}
        });
    }
}

/// Whether `name` comes back to itself through a reference whose arguments are built anew.
fn grows(scope: &Aliases, name: &Name) -> bool {
    let is_plain = |argument: &TypeExpr| {
        matches!(
            argument,
            TypeExpr::Var(_) | TypeExpr::Basic(_) | TypeExpr::Bool(_) | TypeExpr::Int(_) | TypeExpr::Str(_)
        )
    };
    let mut pending = Vec::new();
    scope.own[name].body.walk(&mut |part| match part {
        TypeExpr::Alias(target, arguments) if !arguments.iter().all(is_plain) => pending.push(target),
        _ => {}
    });
    let mut reached = FxHashSet::default();
    while let Some(next) = pending.pop() {
        if let Some(alias) = scope.own.get(next).filter(|_| reached.insert(next)) {
            alias.body.walk(&mut |part| {
                if let TypeExpr::Alias(target, _) = part {
                    pending.push(target);
                }
            });
        }
    }
    reached.contains(name)
}
