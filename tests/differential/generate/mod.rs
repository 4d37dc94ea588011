//! Closed programs, built to have a type. Now and then the generator slips, and builds a part to a wrong one.

mod bindings;
mod corners;
mod narrowing;
mod values;

use fastrand::Rng;

use crate::program::Program;
use crate::ty::{Field, Ty};

pub struct Generator {
    rng: Rng,
    is_annotated: bool,
    /// One expression in this many is a slip.
    slip_rate: u32,
    /// Variables, paths and calls with what is known of them, the newest last.
    scope: Vec<(String, Ty)>,
    names: u32,
    /// Levels of expressions that may still be nested.
    depth: u8,
}

/// Odd seeds give fully annotated programs.
pub fn program(seed: u64) -> Program {
    let mut rng = Rng::with_seed(seed);
    let (ty, depth, slip_rate) = (Ty::random(&mut rng, 2), rng.u8(2..=4), [6, 12, 24, 200][rng.usize(..4)]);
    let is_annotated = seed % 2 == 1;
    let mut generator = Generator { rng, is_annotated, slip_rate, scope: Vec::new(), names: 0, depth };
    Program { marked: generator.expr(&ty), declared: is_annotated.then_some(ty) }
}

/// A function without annotations, which puts its parameter to use.
pub fn function(seed: u64) -> Program {
    let mut rng = Rng::with_seed(seed);
    let (ty, depth) = (Ty::random(&mut rng, 2).to(Ty::random(&mut rng, 2)), rng.u8(1..=3));
    let mut generator = Generator { rng, is_annotated: false, slip_rate: 24, scope: Vec::new(), names: 0, depth };
    Program { marked: generator.literal(&ty), declared: None }
}

impl Generator {
    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn slips(&mut self) -> bool {
        self.one_in(self.slip_rate)
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn ty(&mut self) -> Ty {
        Ty::random(&mut self.rng, 1)
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("v{}_", self.names)
    }

    /// Runs `work` where each place has its type, and so have the fields that it is sure to have.
    fn knowing<T>(&mut self, places: &[(&str, &Ty)], work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.len();
        places.iter().for_each(|(place, ty)| self.learn(place, ty));
        let result = work(self);
        self.scope.truncate(outer);
        result
    }

    fn learn(&mut self, place: &str, ty: &Ty) {
        self.scope.push((place.to_owned(), ty.clone()));
        match ty {
            Ty::Set(fields, _) => {
                for field in fields.iter().filter(|field| !field.is_optional) {
                    self.learn(&format!("{place}.{}", field.name), &field.ty);
                }
            }
            Ty::Fun(from, to) if **from == Ty::Int => self.learn(&format!("({place} 1)"), to),
            _ => {}
        }
    }

    /// A place whose type is wanted, more likely a recent one.
    fn place(&mut self, is_wanted: impl Fn(&Ty) -> bool) -> Option<(String, Ty)> {
        let fitting: Vec<_> = self.scope.iter().filter(|(_, ty)| is_wanted(ty)).collect();
        let count = Some(fitting.len()).filter(|&count| count > 0)?;
        Some(fitting[self.rng.usize(..count).max(self.rng.usize(..count))].clone())
    }

    fn expr(&mut self, wanted: &Ty) -> String {
        let ty = &if self.slips() { wanted.near(&mut self.rng) } else { wanted.clone() };
        let depth = self.depth;
        self.depth = depth.saturating_sub(1);
        let code = match self.place(|it| it.is_within(ty)) {
            Some((place, _)) if depth == 0 && !self.one_in(6) || self.one_in(4) => place,
            _ if depth == 0 => self.literal(ty),
            _ => match self.rng.u8(..12) {
                0..=2 => self.operation(ty),
                3..=5 => self.narrowing(ty),
                6 | 7 => self.binding(ty),
                8 | 9 => self.corner(ty),
                _ => self.detour(ty),
            },
        };
        self.depth = depth;
        format!("«{code}»")
    }

    /// `template` with an expression for each `%`.
    fn filled(&mut self, template: &str, operands: &[Ty]) -> String {
        operands.iter().fold(template.to_owned(), |code, operand| code.replacen('%', &self.expr(operand), 1))
    }

    /// A condition whose outcome nixty cannot tell.
    fn coin(&mut self) -> String {
        format!("{} < 1", self.rng.u8(..2))
    }

    /// A way to any type through a construct that hands a value on.
    fn detour(&mut self, ty: &Ty) -> String {
        let other = self.ty();
        let holder = |is_optional| Ty::Set(vec![Field { is_optional, ..Field::new("a", ty.clone()) }], false);
        match self.rng.u8(..20) {
            0 | 1 => format!("if {} then {} else {}", self.expr(&Ty::Bool), self.expr(ty), self.expr(ty)),
            2 => format!("if {} then {} else throw \"no\"", self.expr(&Ty::Bool), self.expr(ty)),
            3 => format!("assert {} || true; {}", self.expr(&Ty::Bool), self.expr(ty)),
            4 => format!("{}.a", self.expr(&holder(false))),
            5 => format!("{}.a or {}", self.expr(&holder(true)), self.expr(ty)),
            6 => {
                format!("{}.${{{}}} or {}", self.expr(&Ty::Map(ty.clone().into())), self.expr(&Ty::Str), self.expr(ty))
            }
            7 => format!("{{ a = {}; b = throw \"no\"; c = {}; }}.a", self.expr(ty), self.expr(&other)),
            8 => {
                let tag = Ty::union([Ty::Tag("x"), Ty::Tag("y")]);
                format!("{{ x = {}; y = {}; }}.${{{}}}", self.expr(ty), self.expr(ty), self.expr(&tag))
            }
            9 => format!("builtins.head {}", self.expr(&ty.clone().list())),
            10 => format!("builtins.elemAt [ {} {} ] 1", self.expr(&other), self.expr(ty)),
            11 => format!("builtins.getAttr \"a\" {}", self.expr(&holder(false))),
            12 => {
                let step = ty.clone().to(other.clone().to(ty.clone()));
                format!("builtins.foldl' {} {} {}", self.expr(&step), self.expr(ty), self.expr(&other.list()))
            }
            13 => {
                let (name, value) = (self.name(), self.expr(ty));
                let default = self.expr(ty);
                format!("let {name} = builtins.tryEval {value}; in if {name}.success then {name}.value else {default}")
            }
            14 => format!("({} // {}).a", self.expr(&holder(false)), self.expr(&holder(true))),
            15 => {
                format!("{{ __functor = self: {}; }} {}", self.expr(&other.clone().to(ty.clone())), self.expr(&other))
            }
            16 if !self.is_annotated => format!("(builtins.fromJSON \"{{}}\").a or {}", self.expr(ty)),
            17 if !self.is_annotated => format!(
                "builtins.head (builtins.catAttrs \"${{toString (0 + 1)}}\" [ {{ \"1\" = {}; }} ])",
                self.expr(ty)
            ),
            _ => {
                let function = self.place(|it| matches!(it, Ty::Fun(_, to) if to.is_within(ty)));
                match function {
                    Some((function, Ty::Fun(from, _))) => format!("«{function}» {}", self.expr(&from)),
                    _ => format!("{} {}", self.expr(&other.clone().to(ty.clone())), self.expr(&other)),
                }
            }
        }
    }
}
