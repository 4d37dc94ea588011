//! Printing a written type so that it parses back, with no needless parentheses.

use std::fmt::{Display, Formatter, Result, Write};

use super::lexer::is_word;
use super::{Basic, FieldExpr, ROW, TypeExpr, UPDATE};

/// From loosest to tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Arrow,
    Union,
    Meet,
    Update,
    Negated,
    Atom,
}

impl TypeExpr {
    fn level(&self) -> Level {
        match self {
            TypeExpr::Arrow(..) => Level::Arrow,
            TypeExpr::Union(_) => Level::Union,
            TypeExpr::Intersection(_) | TypeExpr::Difference(..) => Level::Meet,
            TypeExpr::Not(_) => Level::Negated,
            TypeExpr::Alias(name, _) if name == ROW => Level::Atom,
            TypeExpr::Alias(name, _) if name == UPDATE => Level::Update,
            TypeExpr::Alias(_, arguments) if !arguments.is_empty() => Level::Negated,
            _ => Level::Atom,
        }
    }
}

/// A type in a place that takes this level or a tighter one.
struct At<'e>(Level, &'e TypeExpr);

impl Display for At<'_> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        if self.1.level() < self.0 { write!(f, "({})", self.1) } else { self.1.fmt(f) }
    }
}

impl Display for TypeExpr {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            TypeExpr::Basic(basic) => {
                Basic::NAMES.iter().filter(|it| it.1 == *basic).try_for_each(|it| f.write_str(it.0))
            }
            TypeExpr::Bool(value) => write!(f, "{value}"),
            TypeExpr::Int(value) => write!(f, "{value}"),
            TypeExpr::Str(text) => quoted(f, text),
            TypeExpr::Var(name) => f.write_str(name),
            TypeExpr::Unforced => f.write_str("_"),
            TypeExpr::List(element) => write!(f, "[{element}]"),
            TypeExpr::Set { fields, rest } => set(f, fields, rest.as_deref()),
            TypeExpr::Arrow(from, to) => write!(f, "{} -> {to}", At(Level::Union, from)),
            TypeExpr::Union(parts) => series(f, parts, " | ", Level::Meet),
            TypeExpr::Intersection(parts) => series(f, parts, " & ", Level::Update),
            TypeExpr::Difference(left, right) => {
                write!(f, "{} \\ {}", At(Level::Meet, left), At(Level::Update, right))
            }
            TypeExpr::Not(inner) => write!(f, "!{}", At(Level::Negated, inner)),
            TypeExpr::Alias(name, arguments)
                if let (ROW, [TypeExpr::Set { fields, .. }, row]) = (name.as_str(), &arguments[..]) =>
            {
                opening(f, fields)?;
                write!(f, "...{} }}", At(Level::Atom, row))
            }
            TypeExpr::Alias(name, arguments) if let (UPDATE, [left, right]) = (name.as_str(), &arguments[..]) => {
                write!(f, "{} // {}", At(Level::Update, left), At(Level::Negated, right))
            }
            TypeExpr::Alias(name, arguments) => {
                f.write_str(name)?;
                arguments.iter().try_for_each(|argument| write!(f, " {}", At(Level::Atom, argument)))
            }
        }
    }
}

fn series(f: &mut Formatter, parts: &[TypeExpr], operator: &str, level: Level) -> Result {
    parts.iter().enumerate().try_for_each(|(index, part)| match index {
        0 => At(Level::Meet, part).fmt(f),
        _ => write!(f, "{operator}{}", At(level, part)),
    })
}

fn opening(f: &mut Formatter, fields: &[FieldExpr]) -> Result {
    f.write_str("{ ")?;
    for field in fields {
        if is_word(&field.name) { f.write_str(&field.name) } else { quoted(f, &field.name) }?;
        write!(f, "{} :: {}; ", if field.optional { "?" } else { "" }, field.value)?;
    }
    Ok(())
}

fn set(f: &mut Formatter, fields: &[FieldExpr], rest: Option<&TypeExpr>) -> Result {
    opening(f, fields)?;
    match rest {
        None => f.write_str("}"),
        Some(TypeExpr::Basic(Basic::Any)) => f.write_str("... }"),
        Some(rest) => write!(f, "[String] :: {rest} }}"),
    }
}

fn quoted(f: &mut Formatter, text: &str) -> Result {
    f.write_char('"')?;
    text.chars().try_for_each(|c| match c {
        '"' | '\\' | '\n' | '\r' | '\t' => c.escape_default().fmt(f),
        _ => f.write_char(c),
    })?;
    f.write_char('"')
}
