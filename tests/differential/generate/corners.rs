//! The forms in which a value's type is easily lost: it passes through a signature, a `with`, a method or a loop.

use super::Generator;
use crate::ty::{Field, Ty};

impl Generator {
    pub(super) fn corner(&mut self, ty: &Ty) -> String {
        match self.rng.u8(..16) {
            0..=2 if !ty.has_variable() => self.combinator(ty),
            3 | 4 => self.nested_with(ty),
            5 | 6 => self.method(ty),
            7 => self.diverging_elements(ty),
            8 | 9 => self.local_loop(ty),
            10 => self.helper_in_its_callback(ty),
            11 | 12 => self.tagged_pattern(ty),
            13 => self.tested_list(ty),
            14 if !ty.has_variable() => self.row(ty),
            _ => {
                let (name, known) = (self.name(), self.ty());
                let (first, second, body) = (self.expr(&known), self.expr(&known), self.using(&name, &known, ty));
                format!("rec {{ {name} = {first}; result = {body}; __overrides = {{ {name} = {second}; }}; }}.result")
            }
        }
    }

    /// Lambdas go through a declared polymorphic function, and meet their arguments or each other beyond it.
    fn combinator(&mut self, ty: &Ty) -> String {
        let (function, start, middle) = (self.name(), self.ty(), self.ty());
        let (direct, first, second) = (start.clone().to(ty.clone()), start.clone().to(middle.clone()), middle.clone());
        let (second, step) = (second.to(ty.clone()), ty.clone().to(ty.clone()));
        let (signature, definition, call, operands) = match self.rng.u8(..9) {
            0 => ("(a -> b) -> { run :: a -> b; }", "run: { inherit run; }", "«# %».run %", vec![direct, start]),
            1 => ("(a -> b) -> [a -> b]", "f: [ f ]", "builtins.head «# %» %", vec![direct, start]),
            2 => ("a -> a", "x: x", "# % %", vec![direct, start]),
            3 => ("a -> (a -> b) -> b", "x: f: f x", "# % %", vec![first.clone(), first.to(ty.clone())]),
            4 => {
                let signature = "(a -> b) -> ((a -> b) -> c) -> c";
                (signature, "tool: body: body tool", "# % %", vec![first.clone(), first.to(ty.clone())])
            }
            5 => ("(b -> c) -> (a -> b) -> a -> c", "f: g: x: f (g x)", "# % % %", vec![second, first, start]),
            6 => {
                let operands = vec![start.clone().to(second), middle, start];
                ("(a -> b -> c) -> b -> a -> c", "f: x: y: f y x", "# % % %", operands)
            }
            7 => ("(a -> a) -> a -> a", "f: x: f (f x)", "# % %", vec![step, ty.clone()]),
            _ => {
                let definition = "builtins.foldl' (f: g: x: g (f x)) (x: x)";
                ("[a -> a] -> a -> a", definition, "# % %", vec![step.list(), ty.clone()])
            }
        };
        let call = self.filled(&call.replace('#', &function), &operands);
        format!("let {}{function} = {definition}; in «{call}»", self.comment(signature))
    }

    /// The inner set may or may not supply the name.
    fn nested_with(&mut self, ty: &Ty) -> String {
        let (inner, known) = (self.name(), self.ty());
        let outer = self.scope.clone();
        self.scope.retain(|(place, _)| !place.trim_start_matches('(').starts_with('w'));
        let supplied = if self.slips() { known.near(&mut self.rng) } else { known.clone() };
        let holder = match self.one_in(3) {
            true => Ty::Map(supplied.into()),
            false => Ty::Set(vec![Field { is_optional: true, ..Field::new("w_", supplied) }], self.slips()),
        };
        let (fallback, value, body) = (self.expr(&known), self.expr(&holder), self.using("w_", &known, ty));
        self.scope = outer;
        format!(
            "let {}{inner} = {value}; in with {{ w_ = {fallback}; }}; with «{inner}»; {body}",
            self.annotation(&holder)
        )
    }

    /// A `__functor` or a `__toString` that reads its own set.
    fn method(&mut self, ty: &Ty) -> String {
        let (own, name, held, from) = (self.name(), self.name(), self.ty(), self.ty());
        let (value, place) = (self.expr(&held), format!("{own}.{}", if self.slips() { "b" } else { "a" }));
        if self.one_in(3) {
            let set = format!("«{{ a = {value}; __toString = {own}: {}; }}»", self.using(&place, &held, &Ty::Str));
            let text = self.pick(&["toString %", "\"${%}\"", "builtins.concatStringsSep \"\" [ % ]", "\"\" + %"]);
            return format!("builtins.seq «{}» {}", text.replace('%', &set), self.expr(ty));
        }
        let body = self.knowing(&[(&name, &from)], |it| it.using(&place, &held, ty));
        let (functor, argument) =
            (format!("«{{ a = {value}; __functor = {own}: {name}: {body}; }}»"), self.expr(&from));
        match self.rng.u8(..3) {
            0 => format!("builtins.head «builtins.map {functor} [ {argument} ]»"),
            1 => format!("let {}{name} = {functor}; in «{name} {argument}»", self.annotation(&from.to(ty.clone()))),
            _ => format!("{functor} {argument}"),
        }
    }

    /// A list of elements that throw is not empty, so a callback that leaves them alone is run.
    fn diverging_elements(&mut self, ty: &Ty) -> String {
        let (list, comment) = (self.name(), self.comment("[Never]"));
        let template = self.pick(&[
            "builtins.head «builtins.map (_: %) #»",
            "builtins.head «builtins.concatMap (_: [ % ]) #»",
            "builtins.foldl' (_: _: %) % #",
            "if builtins.length # == 0 then % else %",
            "if builtins.any (_: true) # then % else %",
        ]);
        let operands = vec![ty.clone(); template.matches('%').count()];
        let body = self.filled(&template.replace('#', &list), &operands);
        format!("let {comment}{list} = [ (throw \"no\") (throw \"no\") ]; in «{body}»")
    }

    /// One or two functions without an annotation, which hand a value round. The counter is never slipped on.
    fn local_loop(&mut self, ty: &Ty) -> String {
        let (functions, known) = (Vec::from_iter((0..self.rng.u8(1..=2)).map(|_| self.name())), self.ty());
        let mut definitions = String::new();
        for (function, next) in functions.iter().zip(functions.iter().rev()) {
            let (count, carried) = (self.name(), self.name());
            let (base, value) = self.knowing(&[(&count, &Ty::Int), (&carried, &known)], |it| {
                (it.using(&carried, &known, ty), it.using(&carried, &known, &known))
            });
            definitions += &format!(
                "{function} = {count}: {carried}: if {count} < 1 then {base} else «{next} ({count} - 1) {value}»; "
            );
        }
        format!("let {definitions}in «{} {} {}»", functions[0], self.rng.u8(..4), self.expr(&known))
    }

    fn helper_in_its_callback(&mut self, ty: &Ty) -> String {
        let (helper, first, second, left, right) = (self.name(), self.name(), self.name(), self.ty(), self.ty());
        let (outer, inner) = (self.expr(&left), self.expr(&right));
        let body = self.knowing(&[(&first, &left)], |it| it.using(&second, &right, ty));
        format!("let {helper} = x: f: f x; in «{helper} {outer} ({first}: «{helper} {inner} ({second}: {body})»)»")
    }

    /// A test on one formal tells of another.
    fn tagged_pattern(&mut self, ty: &Ty) -> String {
        let (function, payloads) = (self.name(), [self.ty(), self.ty()]);
        let variant = |tag, payload: &Ty| {
            Ty::Set(vec![Field::new("load_", payload.clone()), Field::new("tag", Ty::Tag(tag))], false)
        };
        let either = Ty::union([variant("x", &payloads[0]), variant("y", &payloads[1])]);
        let (argument, outer) = (self.expr(&either), self.scope.clone());
        self.scope.retain(|(place, _)| !place.trim_start_matches('(').starts_with("load_"));
        let [yes, no] = payloads.map(|payload| self.using("load_", &payload, ty));
        self.scope = outer;
        let (tag, annotation) = (if self.slips() { "y" } else { "x" }, self.annotation(&either.to(ty.clone())));
        let definition = format!("{{ load_, tag }}: if tag == \"{tag}\" then {yes} else {no}");
        format!("let {annotation}{function} = {definition}; in «{function} {argument}»")
    }

    /// A test on all the elements narrows the list.
    fn tested_list(&mut self, ty: &Ty) -> String {
        let (name, element) = (self.name(), self.pick(&[Ty::Int, Ty::Str, Ty::Bool]));
        let holey = Ty::union([element.clone(), Ty::Null]).list();
        let tests = match self.slips() {
            true => ["builtins.any (x: x != null) #", "!(builtins.all isNull #)", "builtins.elem null #"],
            false => ["builtins.all (x: x != null) #", "!(builtins.any isNull #)", "!(builtins.elem null #)"],
        };
        let (test, value) = (self.pick(&tests).replace('#', &name), self.expr(&holey));
        let (yes, no) = (self.using(&name, &element.list(), ty), self.expr(ty));
        format!("let {}{name} = {value}; in if {test} then {yes} else {no}", self.annotation(&holey))
    }

    /// A field passes through a row variable.
    fn row(&mut self, ty: &Ty) -> String {
        let (function, other) = (self.name(), self.ty());
        let both = Ty::Set(vec![Field::new("a", ty.clone()), Field::new("b", other.clone())], false);
        let only = |name, ty: &Ty| Ty::Set(vec![Field::new(name, ty.clone())], false);
        let (signature, right, wrong, operands) = match self.rng.u8(..3) {
            0 => ("{ ...r } -> { b :: Int; ...r }", "s: s // { b = 1; }", "s: s // { a = null; b = 1; }", vec![both]),
            1 => (
                "{ b :: Any; ...r } -> { ...r }",
                "s: removeAttrs s [ \"b\" ]",
                "s: removeAttrs s [ \"a\" ]",
                vec![both],
            ),
            _ => ("{ ...r } -> { ...s } -> r // s", "x: y: x // y", "x: y: y // x", vec![only("a", &other), both]),
        };
        let definition = if self.slips() { wrong } else { right };
        let call = self.filled(&format!("{function}{}", " %".repeat(operands.len())), &operands);
        format!("let {}{function} = {definition}; in «{call}».a", self.comment(signature))
    }
}
