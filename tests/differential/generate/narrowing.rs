//! Tests, and the idioms by which code relies on them.

use super::Generator;
use crate::ty::{Field, Ty};

/// A condition, and on each side of it a place with the type that it has there.
struct Test {
    code: String,
    sides: [(String, Ty); 2],
}

impl Generator {
    pub(super) fn narrowing(&mut self, ty: &Ty) -> String {
        let is_testable = |it: &Ty| match it {
            Ty::Set(fields, _) => fields.iter().any(|field| field.is_optional),
            _ => *it == Ty::Any || it.members().len() > 1,
        };
        if let Some((place, known)) = self.place(is_testable) {
            return self.branch_on(&place, &known, ty);
        }
        let (name, known) = (self.name(), Ty::choice(&mut self.rng, 1));
        let value = self.expr(&known);
        let body = self.knowing(&[(&name, &known)], |it| it.branch_on(&name, &known, ty));
        match self.one_in(2) {
            true => format!("let {}{name} = {value}; in {body}", self.annotation(&known)),
            false => {
                let (function, annotation) = (self.name(), self.annotation(&known.to(ty.clone())));
                format!("let {annotation}{function} = {name}: {body}; in «{function} {value}»")
            }
        }
    }

    pub(super) fn branch_on(&mut self, place: &str, known: &Ty, ty: &Ty) -> String {
        let Test { mut code, mut sides } = self.test(place, known);
        if self.one_in(3) {
            code = format!("!({code})");
            sides.reverse();
        }
        if self.slips() {
            sides.reverse();
        }
        let whole = (place.to_owned(), known.clone());
        match self.rng.u8(..8) {
            0 => (code, sides[1]) = (format!("({code}) && {}", self.using(&sides[0].0, &sides[0].1, &Ty::Bool)), whole),
            1 => (code, sides[0]) = (format!("({code}) || {}", self.using(&sides[1].0, &sides[1].1, &Ty::Bool)), whole),
            2 if self.slips() => code = format!("{} {} «{code}»", self.coin(), self.pick(&["&&", "||", "->"])),
            _ => {}
        }
        let [yes, no] = sides.map(|(place, known)| self.using(&place, &known, ty));
        let name = self.name();
        match self.rng.u8(..12) {
            0 => format!("let {name} = {code}; in if {name} then {yes} else {no}"),
            1 => format!("let {name} = {yes}; in if {code} then «{name}» else {no}"),
            2 => format!("let {name} = {{ a = {yes}; b = {no}; }}; in if {code} then «{name}.a» else «{name}.b»"),
            3 => format!("let {name} = c: a: b: if c then a else b; in «{name} ({code}) {yes} {no}»"),
            4 if self.is_annotated && !ty.has_variable() => {
                let signature = "(true -> a -> _ -> a) & (false -> _ -> a -> a)";
                format!("let \n#: {signature}\n{name} = c: a: b: if c then a else b; in «{name} ({code}) {yes} {no}»")
            }
            5 if self.one_in(2) => format!("assert {code}; {yes}"),
            _ => format!("if {code} then {yes} else {no}"),
        }
    }

    fn test(&mut self, place: &str, known: &Ty) -> Test {
        let members = known.members();
        let member = self.pick(&members);
        // `passes` tells of a member whether it is sure to pass, sure to fail, or neither.
        let split = |code: String, passes: &dyn Fn(&Ty) -> Option<bool>| {
            let sides = [true, false].map(|side| {
                let possible: Vec<_> = members.iter().filter(|it| passes(it) != Some(!side)).cloned().collect();
                (place.to_owned(), if possible.is_empty() { Ty::Any } else { Ty::union(possible) })
            });
            Test { code, sides }
        };
        let is_unlike = |it: &Ty| it.kind().is_some_and(|kind| Some(kind) != member.kind()).then_some(false);
        match &member {
            Ty::Set(..) if members.iter().all(|it| it.field("kind").is_some()) && members.len() > 1 => {
                let tag = &member.field("kind").unwrap().ty;
                split(format!("{place}.kind == {}", self.literal(tag)), &|it| Some(it.field("kind")?.ty == *tag))
            }
            Ty::Set(fields, _) if !fields.is_empty() && (members.len() == 1 || self.one_in(2)) => {
                let Field { name, ty, .. } = self.pick(fields);
                let code = match members.iter().all(|it| it.kind() == member.kind()) && self.one_in(3) {
                    true => format!("builtins.hasAttr \"{name}\" {place}"),
                    false => format!("{place} ? {name}"),
                };
                let mut test = split(code, &|it| match (it, it.field(name)) {
                    (_, Some(field)) => (!field.is_optional).then_some(true),
                    (Ty::Set(_, false), None) => Some(false),
                    _ => is_unlike(it),
                });
                if test.sides[0].1 == member {
                    test.sides[0] = (format!("{place}.{name}"), ty);
                }
                test
            }
            Ty::Null | Ty::Tag(_) if !self.one_in(4) => {
                let template = self.pick(&["# == %", "% == #", "!(# != %)", "builtins.elem # [ % ]"]);
                let code = template.replace('%', &self.literal(&member)).replace('#', place);
                split(code, &|it| if matches!(it, Ty::Null | Ty::Tag(_)) { Some(*it == member) } else { is_unlike(it) })
            }
            // `1 == 1.0`, so this proves no `Int`.
            Ty::Int if self.one_in(6) => {
                split(format!("{place} == 1"), &|it| is_unlike(it).filter(|_| *it != Ty::Float))
            }
            _ => {
                let (word, predicate) = member.kind().unwrap_or(("int", "isInt"));
                let code = match self.rng.u8(..6) {
                    0 => format!("builtins.typeOf {place} == \"{word}\""),
                    1 => format!("(x: builtins.{predicate} x) {place}"),
                    _ => format!("builtins.{predicate} {place}"),
                };
                let mut test = split(code, &|it| Some(it.kind()?.0 == word));
                if *known == Ty::Any {
                    test.sides[0].1 = Ty::Int;
                }
                test
            }
        }
    }
}
