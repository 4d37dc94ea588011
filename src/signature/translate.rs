//! From written types to types of the algebra.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Alias, Aliases, Basic, FieldExpr, ROW, TypeExpr, UPDATE, deeper};
use crate::ir::Name;
use crate::types::{Field, Record, Type, Types};

/// How many instances of aliases one type may unfold into. Those past it are `?`.
const MAX_INSTANCES: usize = 20_000;

/// Translates into one [`Types`] store, and unfolds each alias once for each list of arguments.
#[derive(Default)]
pub struct Translator {
    /// By the address of their scope, which is held here so that no other scope can take it.
    instances: FxHashMap<usize, (Arc<Aliases>, Instances)>,
    /// The types that [`Translator::written`] has named.
    fixed: Vec<Type>,
    derived: Vec<Derived>,
}

/// The alias that stands for a type of the store, whose number is its argument.
const FIXED: &str = "'";

/// Nobody knows the fields of a rigid variable, so a set that is made from one is a variable of its own.
pub(crate) struct Derived {
    pub variable: Type,
    pub base: Type,
    pub change: Change,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Change {
    /// Under these names, anything may have happened.
    Names(Vec<Name>),
    /// `base // this`
    Update(Type),
}

/// By the address of the alias, and its arguments.
type Instances = FxHashMap<(usize, Vec<Type>), Instance>;

#[derive(Clone, Copy)]
enum Instance {
    /// Being unfolded, and not yet met again.
    Open,
    /// The type, or the placeholder of one that has met itself.
    Known(Type),
}

type Variables<'v> = dyn FnMut(&mut Types, &str) -> Type + 'v;

impl Translator {
    /// `variable` gives the type of each variable. `_` becomes `Any`.
    pub fn translate(
        &mut self,
        types: &mut Types,
        aliases: &Aliases,
        expr: &TypeExpr,
        variable: &mut dyn FnMut(&mut Types, &str) -> Type,
    ) -> Type {
        for outer in aliases.scopes().filter_map(|scope| scope.outer.as_ref()) {
            self.instances.entry(address(&**outer)).or_insert_with(|| (Arc::clone(outer), Instances::default()));
        }
        Translation { translator: self, types, innermost: Instances::default(), budget: MAX_INSTANCES }
            .expr(aliases, expr, variable)
    }

    /// A written type, free of variables, that this translator reads as `ty`.
    pub(crate) fn written(&mut self, ty: Type) -> TypeExpr {
        self.fixed.push(ty);
        TypeExpr::Alias(FIXED.into(), vec![TypeExpr::Int(self.fixed.len() as i64 - 1)])
    }

    pub(crate) fn derived(&self) -> &[Derived] {
        &self.derived
    }
}

struct Translation<'t> {
    translator: &'t mut Translator,
    types: &'t mut Types,
    /// The innermost scope is only borrowed, so its instances cannot outlive the translation.
    innermost: Instances,
    budget: usize,
}

impl Translation<'_> {
    fn expr(&mut self, scope: &Aliases, expr: &TypeExpr, variable: &mut Variables) -> Type {
        let mut part = |this: &mut Self, part: &TypeExpr| deeper(|| this.expr(scope, part, variable));
        match expr {
            TypeExpr::Basic(basic) => basic_type(*basic),
            TypeExpr::Bool(true) => Type::TRUE,
            TypeExpr::Bool(false) => Type::FALSE,
            TypeExpr::Int(value) => self.types.int(*value),
            TypeExpr::Str(text) => self.types.string(text),
            TypeExpr::Var(name) => variable(self.types, name),
            TypeExpr::Unforced => Type::ANY,
            TypeExpr::List(element) => {
                let element = part(self, element);
                self.types.list(element)
            }
            TypeExpr::Set { fields, rest } => {
                let fields = fields
                    .iter()
                    .map(|it| Field { name: it.name.clone(), ty: part(self, &it.value), optional: it.optional })
                    .collect();
                let rest = rest.as_ref().map(|rest| part(self, rest));
                self.types.record(Record { fields, rest })
            }
            TypeExpr::Arrow(parameter, result) => {
                let (parameter, result) = (part(self, parameter), part(self, result));
                self.types.arrow(parameter, result)
            }
            TypeExpr::Difference(left, right) => {
                let (left, right) = (part(self, left), part(self, right));
                self.types.minus(left, right)
            }
            TypeExpr::Not(inner) => {
                let inner = part(self, inner);
                self.types.negate(inner)
            }
            TypeExpr::Union(parts) => {
                let parts: Vec<_> = parts.iter().map(|it| part(self, it)).collect();
                balanced(self.types, &parts, Types::union).unwrap_or(Type::NEVER)
            }
            TypeExpr::Intersection(parts) => {
                let parts: Vec<_> = parts.iter().map(|it| part(self, it)).collect();
                balanced(self.types, &parts, Types::intersect).unwrap_or(Type::ANY)
            }
            TypeExpr::Alias(name, arguments) if let (FIXED, [TypeExpr::Int(at)]) = (name.as_str(), &arguments[..]) => {
                self.translator.fixed.get(*at as usize).copied().unwrap_or(Type::UNKNOWN)
            }
            TypeExpr::Alias(name, arguments)
                if let (ROW, [TypeExpr::Set { fields, .. }, row]) = (name.as_str(), &arguments[..]) =>
            {
                let field =
                    |it: &FieldExpr| Field { name: it.name.clone(), ty: part(self, &it.value), optional: it.optional };
                let fields = fields.iter().map(field).collect();
                let row = part(self, row);
                self.with_row(fields, row)
            }
            TypeExpr::Alias(name, arguments) if let (UPDATE, [left, right]) = (name.as_str(), &arguments[..]) => {
                let (left, right) = (part(self, left), part(self, right));
                let known = self.types.update(left, right);
                match self.types.is_plain(left) && self.types.is_plain(right) {
                    true => known,
                    false => self.derive(left, Change::Update(right), known),
                }
            }
            TypeExpr::Alias(name, arguments) => {
                let Some((home, alias)) = scope.find(name) else { return Type::UNKNOWN };
                let arguments = arguments.iter().map(|it| part(self, it)).collect();
                let instance = self.instance(home, alias, arguments);
                if home.outer.is_none() && alias.parameters.is_empty() {
                    self.types.name(instance, name);
                }
                instance
            }
        }
    }

    fn with_row(&mut self, fields: Vec<Field>, row: Type) -> Type {
        if fields.is_empty() {
            return self.types.intersect(row, Type::SET);
        }
        let mut names: Vec<Name> = fields.iter().map(|field| field.name.clone()).collect();
        names.sort();
        if row == Type::UNKNOWN {
            return self.types.record(Record { fields, rest: Some(row) });
        }
        if self.types.is_plain(row) {
            let listed = self.types.record(Record { fields, rest: None });
            return self.types.update(row, listed);
        }
        let listed = self.types.record(Record { fields, rest: Some(Type::ANY) });
        self.derive(row, Change::Names(names), listed)
    }

    /// The sets of `known` that `change` makes from one of `base`.
    fn derive(&mut self, base: Type, change: Change, known: Type) -> Type {
        let operands = [base, if let Change::Update(right) = change { right } else { base }];
        // Tallying cannot solve for a variable through such a change.
        if operands.iter().any(|&it| self.types.has_flexible(it)) {
            return self.types.intersect(Type::UNKNOWN, known);
        }
        let derived = &mut self.translator.derived;
        let earlier = derived.iter().find(|it| it.base == base && it.change == change).map(|it| it.variable);
        let variable = earlier.unwrap_or_else(|| {
            let [left, right] = operands.map(|it| self.types.display(it));
            let name =
                if let Change::Update(_) = change { format!("({left} // {right})") } else { format!("...{left}") };
            let variable = self.types.variable(&name, true);
            derived.push(Derived { variable, base, change });
            variable
        });
        self.types.intersect(variable, known)
    }

    fn instance(&mut self, home: &Aliases, alias: &Alias, arguments: Vec<Type>) -> Type {
        let key = (address(alias), arguments);
        match self.instances(home).get(&key).copied() {
            Some(Instance::Known(known)) => return known,
            Some(Instance::Open) => {
                let placeholder = self.types.declare();
                self.instances(home).insert(key, Instance::Known(placeholder));
                return placeholder;
            }
            None if self.budget == 0 => return Type::UNKNOWN,
            None => self.budget -= 1,
        }
        self.instances(home).insert(key.clone(), Instance::Open);
        let body = self.expr(home, &alias.body, &mut |_, name| {
            let mut arguments = alias.parameters.iter().zip(&key.1);
            arguments.find(|(parameter, _)| *parameter == name).map_or(Type::UNKNOWN, |(_, &argument)| argument)
        });
        let instance = self.instances(home).entry(key).or_insert(Instance::Open);
        let Instance::Known(placeholder) = *instance else {
            *instance = Instance::Known(body);
            return body;
        };
        self.types.define(placeholder, body);
        placeholder
    }

    fn instances(&mut self, home: &Aliases) -> &mut Instances {
        self.translator.instances.get_mut(&address(home)).map_or(&mut self.innermost, |(_, instances)| instances)
    }
}

fn address<T>(value: &T) -> usize {
    std::ptr::from_ref(value).addr()
}

/// Joins halves, since adding one literal at a time to a long union would be quadratic.
fn balanced(types: &mut Types, parts: &[Type], join: fn(&mut Types, Type, Type) -> Type) -> Option<Type> {
    if parts.len() < 2 {
        return parts.first().copied();
    }
    let (left, right) = parts.split_at(parts.len() / 2);
    let (left, right) = (balanced(types, left, join)?, balanced(types, right, join)?);
    Some(join(types, left, right))
}

pub(crate) fn basic_type(basic: Basic) -> Type {
    match basic {
        Basic::Int => Type::INT,
        Basic::Float => Type::FLOAT,
        Basic::Number => Type::NUMBER,
        Basic::Bool => Type::BOOL,
        Basic::String => Type::STRING,
        Basic::Path => Type::PATH,
        Basic::Null => Type::NULL,
        Basic::Any => Type::ANY,
        Basic::Never => Type::NEVER,
        Basic::Unknown => Type::UNKNOWN,
    }
}
