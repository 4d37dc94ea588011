//! The expressions that make a value of one type, and those that take it apart.

use super::Generator;
use crate::ty::{Field, NAMES, Ty};

impl Generator {
    pub(super) fn literal(&mut self, ty: &Ty) -> String {
        match ty {
            Ty::Any => {
                let ty = Ty::random(&mut self.rng, 0);
                self.literal(&ty)
            }
            Ty::Null => "null".into(),
            Ty::Bool if self.one_in(2) => self.coin(),
            Ty::Bool => self.rng.bool().to_string(),
            Ty::Int => self.rng.u8(..4).to_string(),
            Ty::Float => self.pick(&["1.0", "2.5"]).into(),
            Ty::Str => self.pick(&["\"a\"", "\"b\"", "\"x\"", "\"\""]).into(),
            Ty::Path => "./dir".into(),
            Ty::Tag(tag) => format!("{tag:?}"),
            Ty::Var => self.place(|it| *it == Ty::Var).map_or("throw \"no\"".into(), |(place, _)| place),
            Ty::List(element) => {
                let length = self.pick(&[0, 1, 1, 1, 2, 2, 2, 3]);
                format!("[ {}]", String::from_iter((0..length).map(|_| self.expr(element) + " ")))
            }
            Ty::Set(fields, is_open) => {
                let mut fields: Vec<_> =
                    fields.iter().filter(|it| !it.is_optional || self.rng.bool()).cloned().collect();
                fields.extend((*is_open && self.rng.bool()).then(|| Field::new("e", Ty::Any)));
                let each = fields.iter().map(|field| format!("{} = {}; ", field.name, self.expr(&field.ty)));
                format!("{{ {}}}", String::from_iter(each))
            }
            Ty::Map(value) => {
                let fields = NAMES.map(|name| Field { is_optional: true, ..Field::new(name, (**value).clone()) });
                self.literal(&Ty::Set(fields.into(), false))
            }
            Ty::Fun(from, to) => self.lambda(from, to),
            Ty::Chain(_) if self.one_in(2) => "null".into(),
            Ty::Chain(_) | Ty::Union(_) => {
                let [first, second] = [(); 2].map(|()| self.pick(&ty.members()));
                match self.one_in(2) {
                    true => self.literal(&first),
                    false => {
                        format!("if {} then «{}» else «{}»", self.coin(), self.literal(&first), self.literal(&second))
                    }
                }
            }
        }
    }

    /// An operator or a builtin whose result has the type.
    pub(super) fn operation(&mut self, ty: &Ty) -> String {
        let other = self.ty();
        let number = Ty::union([Ty::Int, Ty::Float]);
        let (list, map) = (other.clone().list(), Ty::Map(other.clone().into()));
        let predicate = |of: &Ty| of.clone().to(Ty::Bool);
        let text = Ty::union([Ty::Str, Ty::Set(vec![Field::new("outPath", Ty::Str)], false)]);
        let ordered = self.pick(&[number.clone(), Ty::Str, Ty::Int.list()]);
        let (template, operands): (&str, Vec<Ty>) = match (ty, self.rng.u8(..12)) {
            (Ty::Int, 0..=4) => (self.pick(&["% + %", "% - %", "% * %", "builtins.add % %"]), vec![Ty::Int, Ty::Int]),
            (Ty::Int, 5) => (self.pick(&["-%", "% / 2"]), vec![Ty::Int]),
            (Ty::Int, 6 | 7) => ("builtins.length %", vec![list]),
            (Ty::Int, 8 | 9) => ("builtins.stringLength %", vec![text]),
            (Ty::Int, 10) => ("builtins.floor %", vec![number]),
            (Ty::Float, 0..=4) => (self.pick(&["% + %", "% * %", "builtins.sub % %"]), vec![number, Ty::Float]),
            (Ty::Float, 5..=8) => (self.pick(&["% + %", "% - %"]), vec![Ty::Float, number]),
            (Ty::Path, 0..=5) => ("% + \"\"", vec![Ty::Path]),
            (Ty::Str, 0..=2) => ("% + %", vec![text.clone(), text]),
            (Ty::Str, 3..=5) => ("\"-${%}\"", vec![text]),
            (Ty::Str, 6) => ("toString %", vec![Ty::union([number, Ty::Null, Ty::Bool, Ty::Str.list()])]),
            (Ty::Str, 7) => ("builtins.concatStringsSep % %", vec![Ty::Str, text.list()]),
            (Ty::Str, 8) => ("builtins.substring 0 % %", vec![Ty::Int, text]),
            (Ty::Str, 9) => ("builtins.typeOf %", vec![other]),
            (Ty::Str, 10) => ("\"${{ __toString = self: %; }}\"", vec![Ty::Str]),
            (Ty::Str, _) => ("builtins.toJSON %", vec![Ty::Map(Ty::Int.list().into())]),
            (Ty::Bool, 0..=2) => (self.pick(&["% && %", "% || %", "% -> %", "!% && %"]), vec![Ty::Bool, Ty::Bool]),
            (Ty::Bool, 3 | 4) => (self.pick(&["% < %", "% >= %", "builtins.lessThan % %"]), vec![ordered; 2]),
            (Ty::Bool, 5..=7) => (self.pick(&["% == %", "% != %"]), vec![other; 2]),
            (Ty::Bool, 8) => (self.pick(&["% ? a", "% ? a.b", "builtins.isAttrs %"]), vec![other]),
            (Ty::Bool, 9) => ("builtins.elem % %", vec![other, list]),
            (Ty::Bool, 10) => (self.pick(&["builtins.all % %", "builtins.any % %"]), vec![predicate(&other), list]),
            (Ty::Bool, _) => ("builtins.hasAttr % %", vec![Ty::Str, map]),
            (Ty::List(it), 0) if **it == Ty::Str => ("builtins.attrNames %", vec![map]),
            (Ty::List(_), 0..=2) => ("% ++ %", vec![ty.clone(); 2]),
            (Ty::List(it), 3 | 4) => ("builtins.map % %", vec![other.to((**it).clone()), list]),
            (Ty::List(it), 5) => ("builtins.filter % %", vec![predicate(it), ty.clone()]),
            (Ty::List(it), 6) => {
                let holey = Ty::union([(**it).clone(), Ty::Null]).list();
                ("builtins.filter (x: x != null) %", vec![holey])
            }
            (Ty::List(_), 7) => ("builtins.concatMap % %", vec![other.to(ty.clone()), list]),
            (Ty::List(_), 8) => ("builtins.concatLists %", vec![ty.clone().list()]),
            (Ty::List(it), 9) => ("builtins.genList % 2", vec![Ty::Int.to((**it).clone())]),
            (Ty::List(it), 10) => ("builtins.attrValues %", vec![Ty::Map(it.clone())]),
            (Ty::List(it), _) => match self.rng.u8(..3) {
                0 => ("builtins.sort % %", vec![(**it).clone().to(predicate(it)), ty.clone()]),
                1 => ("(builtins.partition % %).right", vec![predicate(it), ty.clone()]),
                _ => ("builtins.tail ([ % ] ++ %)", vec![(**it).clone(), ty.clone()]),
            },
            (Ty::Map(it), 0..=2) => ("builtins.mapAttrs % %", vec![Ty::Str.to(other.to((**it).clone())), map]),
            (Ty::Map(it), 3 | 4) => {
                let pair = vec![Field::new("name", Ty::Str), Field::new("value", (**it).clone())];
                ("builtins.listToAttrs %", vec![Ty::Set(pair, false).list()])
            }
            (Ty::Map(it), 5 | 6) => ("{ ${%} = %; }", vec![Ty::union([Ty::Str, Ty::Null]), (**it).clone()]),
            (Ty::Map(_), 7) => ("builtins.removeAttrs % %", vec![ty.clone(), Ty::Str.list()]),
            (Ty::Map(_) | Ty::Set(..), 8..) => ("% // %", vec![ty.clone(); 2]),
            (Ty::Set(fields, is_open), 0..=3) => {
                let (left, right) = fields.split_at(self.rng.usize(..=fields.len()));
                ("% // %", vec![Ty::Set(left.into(), *is_open), Ty::Set(right.into(), false)])
            }
            (Ty::Set(..), 4) => ("builtins.removeAttrs (% // { z = %; }) [ \"z\" ]", vec![ty.clone(), other]),
            (Ty::Union(members), 0..=8) => {
                let member = self.pick(members);
                return self.operation(&member);
            }
            _ => return self.literal(ty),
        };
        self.filled(template, &operands)
    }

    /// An expression that fails unless `place` has the type.
    pub(super) fn usage(&mut self, place: &str, ty: &Ty) -> String {
        let code = match self.pick(&ty.members()) {
            _ if ty.members().len() > 1 && !self.slips() => place.to_owned(),
            Ty::Int => self.pick(&["% + 1", "builtins.bitAnd % 1", "% < 2"]).replace('%', &format!("«{place}»")),
            Ty::Float => format!("«{place}» * 2"),
            Ty::Bool => format!("!«{place}»"),
            Ty::Str | Ty::Tag(_) | Ty::Path => format!("\"${{«{place}»}}\""),
            Ty::List(element) => {
                let name = self.name();
                format!("builtins.map ({name}: {}) «{place}»", self.usage(&name, &element))
            }
            Ty::Set(ref fields, _) if let Some(field) = fields.iter().find(|it| !it.is_optional || self.slips()) => {
                return self.usage(&format!("{place}.{}", field.name), &field.ty);
            }
            Ty::Set(..) | Ty::Map(_) => format!("«{place}» // {{ }}"),
            Ty::Fun(from, to) => {
                let name = self.name();
                format!("let {name} = ««{place}» {}»; in {}", self.expr(&from), self.usage(&name, &to))
            }
            _ => place.to_owned(),
        };
        format!("«{code}»")
    }

    /// An expression of type `ty` that first puts `place` to use.
    pub(super) fn using(&mut self, place: &str, known: &Ty, ty: &Ty) -> String {
        self.knowing(&[(place, known)], |it| match it.one_in(3) {
            true => it.expr(ty),
            false => format!("«builtins.deepSeq {} {}»", it.usage(place, known), it.expr(ty)),
        })
    }
}
