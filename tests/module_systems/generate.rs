//! Small module systems, drawn from a seed.
//!
//! Whatever is wrong with one makes Nix `throw`, so that one process can try many.

use fastrand::Rng;

/// Marks a line that is wrong by itself. nixty reports it also where it is switched off or overridden.
pub const PLANTED: &str = "# planted";

#[derive(Clone)]
enum Type {
    /// Its code, values that it takes, and values that it refuses.
    Leaf(&'static str, &'static [&'static str], &'static [&'static str]),
    Nullable(Box<Type>),
    Unique(Box<Type>),
    List(Box<Type>),
    Map(Box<Type>),
    Submodule(Vec<Type>),
}

const LEAVES: [Type; 11] = [
    Type::Leaf("bool", &["true", "false"], &["\"yes\"", "1"]),
    Type::Leaf("int", &["1", "2", "(1 + 1)"], &["\"1\"", "1.5"]),
    Type::Leaf("port", &["22", "80"], &["70000", "(-1)"]),
    Type::Leaf("(numbers.between 0 1)", &["0.5", "1"], &["1.5", "\"0\""]),
    Type::Leaf("str", &["\"a\"", "\"b\"", "\"${\"a\"}\""], &["1", "[ ]"]),
    Type::Leaf("lines", &["\"a\"", "\"b\""], &["true"]),
    Type::Leaf("(strMatching \"[a-z]+\")", &["\"a\"", "\"bc\""], &["\"A b\"", "1"]),
    Type::Leaf("(enum [ \"on\" \"off\" 0 ])", &["\"on\"", "\"off\"", "0"], &["\"auto\"", "1"]),
    Type::Leaf("(either int str)", &["1", "\"a\""], &["true", "[ ]"]),
    Type::Leaf("(coercedTo int toString str)", &["1", "\"1\"", "\"a\""], &["true"]),
    Type::Leaf("(addCheck int (n: n / 2 * 2 == n))", &["2", "4"], &["3", "\"2\""]),
];

struct Generator {
    rng: Rng,
    /// Whether the line being written has a planted fault.
    is_planted: bool,
    /// Whether conditions may read the options `flag0` and `flag1`.
    has_flags: bool,
}

impl Generator {
    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn plants(&mut self) -> bool {
        let plants = self.chance(1);
        self.is_planted |= plants;
        plants
    }

    fn pick<T: Clone>(&mut self, all: &[T]) -> T {
        all[self.rng.usize(..all.len())].clone()
    }

    fn ty(&mut self, depth: u8) -> Type {
        match self.rng.u8(..if depth == 0 { 1 } else { 10 }) {
            0..4 => self.pick(&LEAVES),
            4 => Type::Nullable(self.ty(depth - 1).into()),
            5 => Type::Unique(self.ty(0).into()),
            6 => Type::List(self.ty(depth - 1).into()),
            7 => Type::Map(self.ty(depth - 1).into()),
            _ => Type::Submodule((0..self.rng.u8(1..3)).map(|_| self.ty(depth - 1)).collect()),
        }
    }

    fn code(&mut self, ty: &Type) -> String {
        match ty {
            Type::Leaf(code, ..) => (*code).to_owned(),
            Type::Nullable(inner) => format!("(nullOr {})", self.code(inner)),
            Type::Unique(inner) => format!("(uniq {})", self.code(inner)),
            Type::List(inner) => format!("(listOf {})", self.code(inner)),
            Type::Map(inner) => format!("(attrsOf {})", self.code(inner)),
            Type::Submodule(fields) => {
                let each = fields.iter().enumerate().map(|(at, ty)| format!("options.f{at} = {};", self.option(ty)));
                format!("(submodule {{ {} }})", each.collect::<Vec<_>>().join(" "))
            }
        }
    }

    fn option(&mut self, ty: &Type) -> String {
        let default = if self.chance(88) { format!(" default = {};", self.value(ty)) } else { String::new() };
        format!("mkOption {{ type = with types; {};{default} }}", self.code(ty))
    }

    fn value(&mut self, ty: &Type) -> String {
        match ty {
            Type::Leaf(_, _, wrong) if self.plants() => self.pick(wrong).to_owned(),
            Type::Leaf(_, right, _) => self.pick(right).to_owned(),
            Type::Nullable(_) if self.chance(30) => "null".to_owned(),
            Type::Nullable(inner) | Type::Unique(inner) => self.value(inner),
            _ if self.plants() => "7".to_owned(),
            Type::List(inner) => {
                format!("[ {}]", (0..self.rng.u8(..3)).map(|_| self.definition(inner, 1) + " ").collect::<String>())
            }
            Type::Map(inner) => self.set([("x".to_owned(), &**inner), ("y".to_owned(), &**inner)]),
            Type::Submodule(_) if self.plants() => "{ stray = 1; }".to_owned(),
            Type::Submodule(fields) => self.set(fields.iter().enumerate().map(|(at, ty)| (format!("f{at}"), ty))),
        }
    }

    fn set<'t>(&mut self, fields: impl IntoIterator<Item = (String, &'t Type)>) -> String {
        let mut field = |(name, ty)| self.chance(60).then(|| format!("{name} = {}; ", self.definition(ty, 1)));
        format!("{{ {}}}", fields.into_iter().filter_map(&mut field).collect::<String>())
    }

    fn condition(&mut self) -> &'static str {
        let all = ["true", "false", "config.flag0", "(!config.flag1)", "(config.flag0 && config.flag1)"];
        all[self.rng.usize(..if self.has_flags { all.len() } else { 2 })]
    }

    fn definition(&mut self, ty: &Type, depth: u8) -> String {
        match self.rng.u8(..if depth == 0 { 12 } else { 16 }) {
            0..7 => self.value(ty),
            7..11 => format!("({} {})", self.pick(&["mkDefault", "mkForce", "mkOverride 60"]), self.value(ty)),
            11 if self.plants() => format!("(mkForce (mkIf true {}))", self.value(ty)),
            // `lib.types.submodule` crashes on an order.
            11 if !matches!(ty, Type::List(_) | Type::Leaf(..)) => self.value(ty),
            11 => format!("({} {})", self.pick(&["mkBefore", "mkAfter"]), self.value(ty)),
            12..15 => format!("(mkIf {} {})", self.condition(), self.definition(ty, depth - 1)),
            _ => format!("(mkMerge [ {} {} ])", self.definition(ty, depth - 1), self.definition(ty, depth - 1)),
        }
    }

    fn line(&mut self, code: String) -> String {
        format!("  {code} {}\n", if std::mem::take(&mut self.is_planted) { PLANTED } else { "" })
    }

    /// One element of a module's `mkMerge`.
    fn setting(&mut self, options: &[(String, Type)]) -> String {
        let (path, ty) = self.pick(options);
        self.has_flags = !path.starts_with("flag");
        let path = if self.plants() { format!("{path}x") } else { path };
        let mut code = format!("{{ {path} = {}; }}", self.definition(&ty, 2));
        if self.chance(25) {
            code = format!("(mkIf {} {code})", self.condition());
        }
        self.line(code)
    }
}

/// The names and texts of the files. `default.nix` gives what `evalModules` gives.
pub fn system(seed: u64) -> Vec<(String, String)> {
    let mut it = Generator { rng: Rng::with_seed(seed), is_planted: false, has_flags: false };
    let flags = (0..2).map(|at| (format!("flag{at}"), LEAVES[0].clone()));
    let others = (0..it.rng.u8(1..5)).map(|at| (format!("{}o{at}", it.pick(&["", "g.", "g.h."])), it.ty(2)));
    let options: Vec<_> = flags.chain(others).collect();
    let count = it.rng.usize(2..5);
    let mut declarations = vec![String::new(); count];
    for (path, ty) in &options {
        for _ in 0..1 + u8::from(it.chance(1)) {
            // The last module may be disabled, and the flags must be there for the conditions.
            let home = if path.starts_with("flag") { 0 } else { it.rng.usize(..count) };
            let code = it.option(ty);
            let name = format!("options.{path} =");
            if !declarations[home].contains(&name) {
                declarations[home] += &it.line(format!("{name} {code};"));
            }
            it.is_planted = false;
        }
    }
    let mut files = Vec::new();
    for (index, declared) in declarations.iter().enumerate() {
        let imports: String = (index + 1..count)
            .filter(|&at| at == index + 1 || it.chance(30))
            .map(|at| format!("./m{at}.nix "))
            .collect();
        let disabled = if index == 0 && it.chance(5) { format!("./m{}.nix ", count - 1) } else { String::new() };
        let settings: String = (0..it.rng.u8(..3)).map(|_| it.setting(&options)).collect();
        let head = format!(
            "{{ config, lib, ... }}: with lib; {{\n  imports = [ {imports}];\n  disabledModules = [ {disabled}];"
        );
        files.push((format!("m{index}.nix"), format!("{head}\n{declared}  config = mkMerge [\n{settings}  ];\n}}\n")));
    }
    files.push(("default.nix".into(), "(import <nixpkgs/lib>).evalModules { modules = [ ./m0.nix ]; }\n".into()));
    files
}
