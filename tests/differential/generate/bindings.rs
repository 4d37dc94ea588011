//! The constructs that bind names, with their annotations.

use super::Generator;
use crate::ty::{Field, Ty};

impl Generator {
    /// Half of the types that name the variable of an outer signature are left to inference.
    pub(super) fn annotation(&mut self, ty: &Ty) -> String {
        if ty.has_variable() && self.rng.bool() { String::new() } else { self.comment(&ty.to_string()) }
    }

    pub(super) fn comment(&self, signature: &str) -> String {
        if self.is_annotated { format!("\n#: {signature}\n") } else { String::new() }
    }

    pub(super) fn lambda(&mut self, from: &Ty, to: &Ty) -> String {
        let name = self.name();
        let (Ty::Set(fields, is_open), true) = (from, self.rng.bool()) else {
            return format!("{name}: {}", self.using(&name, from, to));
        };
        // The formals hide what is known of outer ones with their names.
        let outer = self.scope.clone();
        self.scope.retain(|(place, _)| place.contains('_'));
        let default = |it: &mut Self, field: &Field| match field.is_optional != it.slips() {
            true => format!(" ? {}", it.expr(&field.ty)),
            false => String::new(),
        };
        let formals = String::from_iter(fields.iter().map(|field| format!("{}{}, ", field.name, default(self, field))));
        let places: Vec<_> = fields.iter().map(|field| (field.name, &field.ty)).collect();
        let (place, known) = places.first().copied().unwrap_or((&name, from));
        let body = self.knowing(&places, |it| it.knowing(&[(&name, from)], |it| it.using(place, known, to)));
        self.scope = outer;
        format!("{{ {formals}{} }}@{name}: {body}", if *is_open != self.slips() { "..." } else { "" })
    }

    pub(super) fn binding(&mut self, ty: &Ty) -> String {
        let (name, known) = (self.name(), Ty::random(&mut self.rng, 2));
        let is_ground = !ty.has_variable();
        match self.rng.u8(..14) {
            0 | 1 if is_ground => return self.overloaded(ty),
            2..=4 if is_ground => return self.polymorphic(ty),
            5 if is_ground => return self.recursive(ty),
            6 => return self.shadowing(ty),
            _ => {}
        }
        let value = self.expr(&known);
        let annotation = if self.one_in(3) { String::new() } else { self.annotation(&known) };
        let body = self.using(&name, &known, ty);
        match self.rng.u8(..9) {
            0 => format!("with {{ {name} = {value}; }}; {body}"),
            1 => format!("rec {{ {annotation}{name} = {value}; result = {body}; }}.result"),
            2 => format!("let inherit ({{ {name} = {value}; }}) {name}; in {body}"),
            3 => format!("({{ {annotation}{name} ? {value} }}: {body}) {{ }}"),
            4 => format!("({{ {annotation}{name} }}: {body}) {{ {name} = {value}; }}"),
            // The binding may name itself, lazily or not.
            5 => {
                let again = self.using(&name, &known, &known);
                format!("let {annotation}{name} = «if {} then {value} else {again}»; in {body}", self.expr(&Ty::Bool))
            }
            _ => format!("let {annotation}{name} = {value}; in {body}"),
        }
    }

    /// Binds a name again, which cancels all that is known of it.
    fn shadowing(&mut self, ty: &Ty) -> String {
        let names = self.scope.iter().map(|(place, _)| place).filter(|it| it.starts_with('v') && it.ends_with('_'));
        let name = names.cloned().next_back().unwrap_or_else(|| self.name());
        let (known, outer) = (self.ty(), self.scope.clone());
        let value = self.expr(&known);
        if !self.slips() {
            self.scope.retain(|(place, _)| !place.contains(&name));
        }
        let body = self.using(&name, &known, ty);
        self.scope = outer;
        format!("({name}: {body}) {value}")
    }

    fn overloaded(&mut self, ty: &Ty) -> String {
        let (function, name, other) = (self.name(), self.name(), self.ty());
        let first = self.pick(&[Ty::Int, Ty::Str, Ty::Bool.list()]);
        let second = self.pick(&[Ty::Null, Ty::Bool, Ty::Set(vec![Field::new("a", Ty::Int)], false)]);
        let comment = self.comment(&format!("({first} -> {ty}) & ({second} -> {other})"));
        let (yes, no) = (self.using(&name, &first, ty), self.using(&name, &second, &other));
        let test = first.kind().unwrap().1;
        let definition = format!("{comment}{function} = {name}: if builtins.{test} {name} then {yes} else {no};");
        if self.rng.bool() {
            return format!("let {definition} in «{function} {}»", self.expr(&first));
        }
        // A test on the result tells of the argument.
        let (argument, either) = (self.name(), Ty::union([first.clone(), second]));
        let (value, call) = (self.expr(&either), format!("«{function} {argument}»"));
        let body = match (ty.kind(), other.kind()) {
            (Some((word, test)), Some((different, _))) if word != different || self.slips() => {
                format!("if builtins.{test} {call} then {} else {}", self.using(&argument, &first, ty), self.expr(ty))
            }
            _ => self.branch_on(&call, &Ty::union([ty.clone(), other]), ty),
        };
        format!("let {definition} {}{argument} = {value}; in {body}", self.annotation(&either))
    }

    fn polymorphic(&mut self, ty: &Ty) -> String {
        let (function, first, second, other) = (self.name(), self.name(), self.name(), self.ty());
        let shapes = [
            Ty::Var,
            Ty::Var.list(),
            Ty::union([Ty::Var, Ty::Null]),
            Ty::Var.to(Ty::Var),
            Ty::Var.to(Ty::Bool),
            other.clone().to(Ty::Var),
            Ty::Chain(Ty::Var.into()),
            Ty::Map(Ty::Var.into()),
            Ty::Set(vec![Field::new("a", Ty::Var), Field::new("b", other.clone())], false),
        ];
        if self.one_in(3) {
            let holder = self.pick(&[Ty::Var, Ty::Var.list(), Ty::Chain(Ty::Var.into())]);
            return self.higher_order(&holder, &other, ty);
        }
        let [parameter, last, result] = [(); 3].map(|()| self.pick(&shapes));
        let (comment, third) = (self.comment(&format!("{parameter} -> a -> {last} -> {result}")), self.name());
        let outer = self.scope.clone();
        self.scope.retain(|(_, known)| !known.has_variable());
        let body = self.knowing(&[(&second, &Ty::Var), (&third, &last)], |it| it.using(&first, &parameter, &result));
        self.scope = outer;
        let instance = if result == Ty::Var { ty } else { &other };
        let args = [parameter, Ty::Var, last].map(|it| self.expr(&it.instance(instance))).join(" ");
        let name = self.name();
        let rest = self.using(&name, &result.instance(instance), ty);
        format!("let {comment}{function} = {first}: {second}: {third}: {body}; {name} = «{function} {args}»; in {rest}")
    }

    /// Passes what a `holder` holds through two callbacks.
    fn higher_order(&mut self, holder: &Ty, start: &Ty, ty: &Ty) -> String {
        let (function, middle) = (self.name(), self.ty());
        let comment = self.comment(&format!("(b -> c) -> {{ step :: a -> b; }} -> {holder} -> c -> c"));
        let body = match holder {
            Ty::List(_) => "if x == [ ] then d else f (s.step (builtins.head x))",
            Ty::Chain(_) => "if x == null then d else f (s.step x.head)",
            _ => "f (s.step x)",
        };
        let step = Ty::Set(vec![Field::new("step", start.clone().to(middle.clone()))], false);
        let args = [middle.to(ty.clone()), step, holder.instance(start), ty.clone()].map(|it| self.expr(&it)).join(" ");
        format!("let {comment}{function} = f: s: x: d: {body}; in «{function} {args}»")
    }

    /// The counter is never slipped on, so that the recursion ends.
    fn recursive(&mut self, ty: &Ty) -> String {
        let (function, count, carried, inner) = (self.name(), self.name(), self.name(), self.name());
        let known = self.ty();
        let annotation = self.annotation(&Ty::Int.to(known.clone().to(ty.clone())));
        let (base, next, step) = self.knowing(&[(&count, &Ty::Int), (&carried, &known)], |it| {
            (it.using(&carried, &known, ty), it.expr(&known), it.using(&inner, ty, ty))
        });
        let again = format!("let {inner} = «{function} ({count} - 1) {next}»; in {step}");
        let definition = format!("{function} = {count}: {carried}: if {count} < 1 then {base} else {again};");
        format!("let {annotation}{definition} in «{function} {} {}»", self.rng.u8(..3), self.expr(&known))
    }
}
