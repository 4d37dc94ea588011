//! The help under a finding. The language's own is here, and that about libraries comes from the conventions.

use crate::check::{Checker, Mismatch, Place, Role, Site, Step};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::ir::{BinaryOp, Expr, File};
use crate::types::Type;

/// A type that a convention lays down, and how a value that breaks it is reported.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Requirement<'a> {
    /// Named so that "… needs a list" may follow.
    pub subject: &'a str,
    pub rule: Rule,
    /// Of a value that is sure not to fit.
    pub severity: Severity,
    /// Where the type is written, with a label for that place.
    pub declaration: Option<(Place<'a>, &'static str)>,
    /// Whether dotted names anywhere below may add fields to the value.
    pub is_scattered: bool,
}

/// A fault for which the conventions may know the cure.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Slip<'s, 'a> {
    /// `code` is the value as it can stand in an argument, or an ellipsis.
    Mismatch { mismatch: &'s Mismatch<'a>, role: Role<'a>, site: Site<'a>, code: &'s str },
    /// The code at this site is needed to compute itself.
    Cycle(Site<'a>),
    /// A value that [`Checker::computing`] names is needed to compute itself.
    NamedCycle,
}

impl Mismatch<'_> {
    pub(crate) fn is_in_element(&self) -> bool {
        self.trail.iter().any(|(step, _)| matches!(step, Step::Element))
    }
}

impl<'a> Checker<'a> {
    /// The usual repair for this kind of slip, if there is one.
    pub(in crate::check) fn remedy(
        &mut self,
        mismatch: &Mismatch<'a>,
        role: Role<'a>,
        rule: Rule,
        site: Site<'a>,
        code: Option<&str>,
    ) -> Option<String> {
        let code =
            &code.map_or("…".to_owned(), |code| if code.contains(' ') { format!("({code})") } else { code.to_owned() });
        if let Some(advice) = self.conventions.advice(self, Slip::Mismatch { mismatch, role, site, code }) {
            return Some(advice);
        }
        let culprit = mismatch.culprit;
        let help = match role {
            _ if mismatch.is_in_element() && self.is(culprit, Type::FUNCTION) => {
                "a call inside a list needs parentheses: `[ (f x) ]`"
            }
            Role::Left(BinaryOp::Add | BinaryOp::Update) if self.is(culprit, Type::LIST) => {
                "lists are joined with `++`"
            }
            Role::Left(BinaryOp::Concat | BinaryOp::Update) if self.is(culprit, Type::STRING) => {
                "strings are joined with `+`"
            }
            Role::Left(BinaryOp::Add | BinaryOp::Concat) if self.is(culprit, Type::SET) => "sets are merged with `//`",
            _ if rule != Rule::CannotCoerce => return None,
            _ if self.is(culprit, Type::NUMBER) => return Some(format!("convert it with `toString {code}`")),
            _ if self.is(culprit, Type::LIST) => "join it with `toString` or `builtins.concatStringsSep`",
            _ if self.is(culprit, Type::SET) => "select one of its attributes, or convert it with `builtins.toJSON`",
            _ => return None,
        };
        Some(help.to_owned())
    }
}

/// An undefined `${HOME}` in a script is meant for the shell.
pub(in crate::check) fn offer_escapes(file: &File, findings: &mut [Finding]) {
    let mut undefined: Vec<_> =
        findings.iter_mut().filter(|it| it.rule == Rule::UndefinedVariable && it.help.is_none()).collect();
    if undefined.is_empty() {
        return;
    }
    undefined.sort_by_key(|finding| finding.span);
    for (string, whole) in file.exprs.iter().zip(&file.spans) {
        let Expr::Interpolate(parts) = string else { continue };
        for &part in parts {
            let Ok(index) = undefined.binary_search_by_key(&file.span(part), |finding| finding.span) else { continue };
            let name = file.text(part);
            let escape = match file.source.slice(*whole).starts_with("''") {
                true => "''",
                false if !name.contains(char::is_lowercase) => "\\",
                false => continue,
            };
            undefined[index].help = Some(format!("if it is meant for the shell, write `{escape}${{{name}}}`"));
        }
    }
}
