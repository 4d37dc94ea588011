//! Sets whose names may depend on the arguments. They look through to their parts, and copy nothing.

use std::cell::OnceCell;
use std::ptr;

use super::builtins;
use super::machine::{Machine, PARTS};
use super::scalar::Operation;
use super::symbol::{Part, Scope, Symbol, Thunk};
use super::term::{Fault, Id, Term};
use crate::ir::{self, Attr, ExprId, Name};
use crate::types::Type;

/// The most fields between which a name from the arguments chooses.
const CHOICES: usize = 64;

pub enum Set<'a> {
    Literal(&'a ir::Set, &'a Scope<'a>, &'a [OnceCell<&'a Thunk<'a>>]),
    /// Of two parts with one name, the first counts.
    Table(&'a [Part<'a>]),
    Update(Symbol<'a>, Symbol<'a>),
    /// The fields of `set` whose names `names` has, or those whose names it lacks.
    Filtered {
        set: Symbol<'a>,
        names: Symbol<'a>,
        keeps: bool,
    },
    Mapped {
        set: Symbol<'a>,
        function: &'a Thunk<'a>,
        is_given: bool,
    },
    Builtins,
    Packages,
}

impl<'a> Machine<'a> {
    pub fn table(&self, parts: Vec<Part<'a>>) -> Symbol<'a> {
        Symbol::Set(self.arena.alloc(Set::Table(self.arena.slice(parts))))
    }

    pub fn record<const N: usize>(&mut self, fields: [(&str, Symbol<'a>); N]) -> Symbol<'a> {
        let parts = fields.map(|(name, value)| Part::field(self.terms.string(name), self.ready(value)));
        self.table(parts.into())
    }

    pub fn update(&self, left: Symbol<'a>, right: Symbol<'a>) -> Symbol<'a> {
        Symbol::Set(self.arena.alloc(Set::Update(left, right)))
    }

    pub fn one_of(names: impl Iterator<Item = Name>) -> Operation {
        let mut names: Vec<_> = names.collect();
        names.sort();
        Operation::OneOf(names.into())
    }

    pub fn set_literal(&mut self, set: &'a ir::Set, scope: &'a Scope<'a>) -> Symbol<'a> {
        let thunks = self.arena.slice(set.fields.iter().map(|_| OnceCell::new()));
        let written = Symbol::Set(self.arena.alloc(Set::Literal(set, scope, thunks)));
        if set.computed.is_empty() {
            return written;
        }
        let mut parts = Vec::new();
        for &(name, value) in &set.computed {
            self.add_computed(&mut parts, name, Part::element(self.thunk(value, scope)), scope);
        }
        self.update(self.table(parts), written)
    }

    // ${if c then "a" else null} = e;  is the field `a`, guarded by `c`.
    fn add_computed(&mut self, parts: &mut Vec<Part<'a>>, name: ExprId, part: Part<'a>, scope: &'a Scope<'a>) {
        if let ir::Expr::If { condition, then, otherwise } = scope.file[name] {
            let test = self.test(condition, scope);
            for (test, name) in [(test, then), (self.terms.not(test), otherwise)] {
                let guard = self.terms.and(part.guard, test);
                if guard != Id::FALSE {
                    self.further(|machine| machine.add_computed(parts, name, Part { guard, ..part }, scope));
                }
            }
            return;
        }
        let name = self.name(&Attr::Computed(name), scope);
        let is_named = self.terms.is(name, Type::STRING);
        let guard = self.terms.and(part.guard, is_named);
        parts.extend((guard != Id::FALSE).then_some(Part { guard, name, ..part }));
    }

    /// Whether `set` is a set with the field `name`.
    pub fn has(&mut self, set: Symbol<'a>, name: Id) -> Id {
        self.term_by_cases(set, &mut |machine, set| match set {
            Symbol::Term(set) => match machine.terms[set] {
                _ if machine.terms.kind(set).is_some() => Id::FALSE,
                _ if set == Id::UNKNOWN || machine.terms.is_opaque(name) => Id::UNKNOWN,
                _ if machine.terms[name] == Term::Name(set) => Id::TRUE,
                Term::Argument(_) if machine.terms.as_str(name).is_some_and(|it| it == "__functor") => Id::FALSE,
                _ => machine.terms.add(Term::Has(set, name)),
            },
            Symbol::Set(Set::Literal(set, ..)) if let Some(name) = machine.terms.as_str(name) => {
                Id::bool(set.position(name).is_some())
            }
            Symbol::Set(set) => {
                let key = (ptr::from_ref(set).addr(), name);
                machine.presence.get(&key).copied().unwrap_or_else(|| {
                    let answer = machine.step(Id::UNKNOWN, |machine| machine.set_has(set, name));
                    machine.presence.extend((!machine.is_wording).then_some((key, answer)));
                    answer
                })
            }
            _ => Id::FALSE,
        })
    }

    fn set_has(&mut self, set: &'a Set<'a>, name: Id) -> Id {
        let constant = self.terms.as_str(name).cloned();
        match (set, constant) {
            (Set::Literal(set, ..), _) if set.fields.is_empty() => Id::FALSE,
            (Set::Literal(set, ..), _) => {
                self.terms.apply(Self::one_of(set.fields.iter().map(|field| field.name.clone())), &[name])
            }
            (Set::Table(parts), Some(_)) if parts.iter().all(|part| self.terms.as_str(part.name).is_some()) => {
                let guards = parts.iter().filter(|part| part.name == name);
                let guards: Vec<_> = guards.map(|&part| self.any_part(&[part], |_, _| Id::TRUE)).collect();
                guards.into_iter().fold(Id::FALSE, |all, guard| self.terms.or(all, guard))
            }
            (Set::Table(parts), constant) => {
                let is_plain = |part: &Part<'a>| part.is_sure() && self.terms.as_str(part.name).is_some();
                let (plain, others): (Vec<_>, Vec<_>) = parts.iter().copied().partition(is_plain);
                let among_plain = if constant.is_some() || plain.is_empty() {
                    Id::bool(plain.iter().any(|part| part.name == name))
                } else {
                    let names = Self::one_of(plain.iter().filter_map(|part| self.terms.as_str(part.name).cloned()));
                    self.terms.apply(names, &[name])
                };
                let among_others =
                    self.any_part(&others, |machine, part| machine.terms.apply(Operation::Equal, &[part.name, name]));
                self.terms.or(among_plain, among_others)
            }
            (&Set::Update(left, right), _) => match self.has(right, name) {
                Id::TRUE => Id::TRUE,
                above => {
                    let below = self.has(left, name);
                    self.terms.or(above, below)
                }
            },
            (&Set::Filtered { set, names, keeps }, _) => {
                let is_named = self.has(names, name);
                match if keeps { is_named } else { self.terms.not(is_named) } {
                    Id::FALSE => Id::FALSE,
                    is_kept => {
                        let is_there = self.has(set, name);
                        self.terms.and(is_kept, is_there)
                    }
                }
            }
            (&Set::Mapped { set, .. }, _) => self.has(set, name),
            (Set::Builtins, _) => Id::TRUE,
            (Set::Packages, Some(name)) => self.has_package(&name),
            (Set::Packages, _) => Id::UNKNOWN,
        }
    }

    /// The field `name` of `set`, given that it is there.
    pub fn get(&mut self, set: Symbol<'a>, name: Id) -> Symbol<'a> {
        self.cases(set, &mut |machine, set| match set {
            Symbol::Term(Id::UNKNOWN) => machine.field_of_unknown(name),
            Symbol::Term(_) if machine.terms.is_opaque(name) => Symbol::UNKNOWN,
            Symbol::Term(set) if machine.terms.kind(set).is_none() => {
                Symbol::Term(machine.terms.add(Term::Field(set, name)))
            }
            Symbol::Set(set) => machine.step(Symbol::UNKNOWN, |machine| machine.set_get(set, name)),
            _ => Symbol::Fails,
        })
    }

    fn set_get(&mut self, set: &'a Set<'a>, name: Id) -> Symbol<'a> {
        let constant = self.terms.as_str(name).cloned();
        let thunk = match (set, constant) {
            (&Set::Literal(set, scope, thunks), Some(name)) => match set.position(&name) {
                Some(at) => thunks[at].get_or_init(|| self.thunk(set.fields[at].value, scope)),
                None => return Symbol::Fails,
            },
            (Set::Literal(literal, ..), None) if literal.fields.len() <= CHOICES => {
                let parts = self.fields_of(Symbol::Set(set));
                return self.choose(&parts, name);
            }
            (Set::Table(parts), constant) if constant.is_some() || parts.len() <= CHOICES => {
                return self.choose(parts, name);
            }
            (&Set::Update(left, right), _) => {
                return match self.has(right, name) {
                    Id::TRUE => self.get(right, name),
                    _ if self.has(left, name) == Id::FALSE => self.get(right, name),
                    above => self.branch(above, |machine, holds| machine.get(if holds { right } else { left }, name)),
                };
            }
            (&Set::Filtered { set, .. }, _) => return self.get(set, name),
            (&Set::Mapped { set: inner, function, is_given }, _) => self.once(set, name, is_given, move |machine| {
                let value = machine.lazy(move |machine| machine.get(inner, name));
                machine.call_with(function, &[machine.ready(Symbol::Term(name)), value])
            }),
            (Set::Builtins, Some(name)) => return builtins::named(self, &name).unwrap_or(Symbol::UNKNOWN),
            (Set::Packages, Some(text)) => {
                let text = self.arena.str(&text);
                self.once(set, name, false, move |machine| machine.package(text))
            }
            _ => return Symbol::UNKNOWN,
        };
        self.force(thunk)
    }

    /// The thunk of a field that is made on demand.
    pub fn once(
        &mut self,
        set: &'a Set<'a>,
        name: Id,
        is_given: bool,
        rule: impl Fn(&mut Self) -> Symbol<'a> + 'a,
    ) -> &'a Thunk<'a> {
        let key = (ptr::from_ref(set).addr(), name);
        self.fields.get(&key).copied().unwrap_or_else(|| {
            let outer = std::mem::replace(&mut self.is_given, is_given);
            let thunk = self.lazy(rule);
            self.is_given = outer;
            *self.fields.entry(key).or_insert(thunk)
        })
    }

    /// The first of `parts` that has the name.
    fn choose(&mut self, mut parts: &[Part<'a>], name: Id) -> Symbol<'a> {
        while let [part, later @ ..] = parts {
            let is_it = match [part.name, name].map(|name| self.terms.as_str(name)) {
                [Some(own), Some(wanted)] if own != wanted => Id::FALSE,
                _ => self.any_part(&[*part], |machine, part| machine.terms.apply(Operation::Equal, &[part.name, name])),
            };
            if is_it != Id::FALSE {
                return self.branch(is_it, |machine, holds| match holds {
                    true if part.variable.is_some() => Symbol::UNKNOWN,
                    true => machine.force(part.thunk),
                    false => machine.step(Symbol::UNKNOWN, |machine| machine.choose(later, name)),
                });
            }
            parts = later;
        }
        Symbol::Fails
    }

    /// `set.name or ?`
    pub fn field(&mut self, set: Symbol<'a>, name: &str) -> Symbol<'a> {
        let name = self.terms.string(name);
        let is_there = self.has(set, name);
        self.branch(is_there, |machine, holds| if holds { machine.get(set, name) } else { Symbol::UNKNOWN })
    }

    /// `set.name`. A name that is missing whatever the arguments are is taken for a setting, or for a misreading.
    pub fn select(&mut self, set: Symbol<'a>, name: Id) -> Symbol<'a> {
        // `(args.config or config).cudaSupport` is no fault of a call that leaves `config` out.
        if let Symbol::If(_) = set {
            return self.cases(set, &mut |machine, set| machine.select(set, name));
        }
        self.need(set, Type::SET);
        match self.has(set, name) {
            Id::FALSE if !matches!(set, Symbol::Fails) => Symbol::UNKNOWN,
            is_there => {
                self.unless(is_there, Fault::Lacks(name));
                self.get(set, name)
            }
        }
    }

    pub fn select_path(
        &mut self,
        set: Symbol<'a>,
        path: &[Attr],
        default: Option<ExprId>,
        scope: &'a Scope<'a>,
    ) -> Symbol<'a> {
        let [attr, rest @ ..] = path else { return set };
        let name = self.name(attr, scope);
        let Some(otherwise) = default else {
            let field = self.select(set, name);
            return self.select_path(field, rest, None, scope);
        };
        let is_there = self.has(set, name);
        self.branch(is_there, |machine, holds| match holds {
            true => {
                let field = machine.get(set, name);
                machine.select_path(field, rest, default, scope)
            }
            false => machine.eval(otherwise, scope),
        })
    }

    pub fn has_path(&mut self, set: Symbol<'a>, path: &[Attr], scope: &'a Scope<'a>) -> Symbol<'a> {
        let [attr, rest @ ..] = path else { return Symbol::Term(Id::TRUE) };
        let name = self.name(attr, scope);
        let is_there = self.has(set, name);
        self.branch(is_there, |machine, holds| match holds && !rest.is_empty() {
            true => {
                let field = machine.get(set, name);
                machine.has_path(field, rest, scope)
            }
            false => Symbol::Term(Id::bool(holds)),
        })
    }

    /// No two of the parts that are there have the same name.
    pub fn fields_of(&mut self, value: Symbol<'a>) -> Vec<Part<'a>> {
        let unknown = self.unknown_parts();
        self.step(unknown, |machine| match value {
            Symbol::Term(set) if machine.terms.kind(set).is_none() && set != Id::UNKNOWN => {
                let name = machine.terms.add(Term::Name(set));
                let field = Symbol::Term(machine.terms.add(Term::Field(set, name)));
                vec![Part { variable: Some(name), ..Part::field(name, machine.given(field)) }]
            }
            Symbol::If(&(test, yes, no)) => machine.either_parts(test, [yes, no], Self::fields_of),
            Symbol::Set(set) => {
                let parts = machine.set_fields(set);
                machine.afforded(parts)
            }
            Symbol::Term(Id::UNKNOWN) => machine.unknown_parts(),
            _ => Vec::new(),
        })
    }

    fn set_fields(&mut self, set: &'a Set<'a>) -> Vec<Part<'a>> {
        let whole = Symbol::Set(set);
        let by_name =
            |machine: &Self, part: Part<'a>| Part { thunk: machine.lazy(move |it| it.get(whole, part.name)), ..part };
        match *set {
            Set::Literal(set, ..) if set.fields.len() > PARTS => self.unknown_parts(),
            Set::Literal(set, scope, thunks) => {
                let parts = set.fields.iter().zip(thunks).map(|(field, thunk)| {
                    Part::field(self.terms.string(&field.name), thunk.get_or_init(|| self.thunk(field.value, scope)))
                });
                parts.collect()
            }
            Set::Table(parts) => parts.to_vec(),
            Set::Update(left, right) => {
                let below = self.fields_of(left);
                [self.keep_named(below, right, false), self.fields_of(right)].concat()
            }
            // `intersectAttrs formals pkgs` goes through the few formals.
            Set::Filtered { set, names: names @ Symbol::Set(Set::Table(_)), keeps: true } => {
                let names = self.fields_of(names);
                self.keep_named(names, set, true).into_iter().map(|part| by_name(self, part)).collect()
            }
            Set::Filtered { set, names, keeps } => {
                let parts = self.fields_of(set);
                self.keep_named(parts, names, keeps)
            }
            Set::Mapped { set, function, .. } => {
                let map = |part: Part<'a>, machine: &Self| {
                    let args = [machine.ready(Symbol::Term(part.name)), part.thunk];
                    Part { thunk: machine.lazy(move |machine| machine.call_with(function, &args)), ..part }
                };
                self.fields_of(set).into_iter().map(|part| map(part, self)).collect()
            }
            Set::Builtins | Set::Packages => self.unknown_parts(),
        }
    }

    /// The parts whose names `names` has, or lacks.
    fn keep_named(&mut self, mut parts: Vec<Part<'a>>, names: Symbol<'a>, keeps: bool) -> Vec<Part<'a>> {
        parts.retain_mut(|part| {
            self.variables.extend(part.variable);
            let is_named = self.has(names, part.name);
            self.variables.truncate(self.variables.len() - usize::from(part.variable.is_some()));
            let is_kept = if keeps { is_named } else { self.terms.not(is_named) };
            part.guard = self.terms.and(part.guard, is_kept);
            part.guard != Id::FALSE
        });
        parts
    }
}
