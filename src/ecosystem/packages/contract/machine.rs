//! Lazy evaluation on symbols. Both sides of an undecided test are run; what may fail is noted as an effect.

use std::cell::Cell;
use std::mem::replace;
use std::path::Path;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::builtins;
use super::scalar::Operation;
use super::sets::Set;
use super::symbol::{Builtin, Closure, Origin, Part, Scope, State, Symbol, Thunk};
use super::table::Terms;
use super::term::{Fault, Id, Term};
use crate::check::{Arena, Files, Place};
use crate::ecosystem::Checkout;
use crate::ir::{Attr, Expr, ExprId, Pattern};
use crate::types::Type;

/// Steps for one builder. Past them, all is unknown.
const STEPS: u32 = 120_000;
/// The most parts of a list or a set that are kept apart.
pub const PARTS: usize = 512;
/// How often a function may call itself behind an undecided test.
const ROUNDS: u8 = 2;

pub struct Machine<'a> {
    pub arena: &'a Arena,
    pub checkout: &'a Checkout,
    pub files: &'a dyn Files,
    pub terms: Terms,
    /// The files by their paths.
    pub imports: FxHashMap<&'a Path, &'a Thunk<'a>>,
    /// The fields that are made on demand, and the answers to `?`, by the address of the set and the name.
    pub fields: FxHashMap<(usize, Id), &'a Thunk<'a>>,
    pub presence: FxHashMap<(usize, Id), Id>,
    pub packages: &'a Set<'a>,
    /// The code that is running, and whether it may see the builder's arguments.
    pub place: Option<Place<'a>>,
    pub is_given: bool,
    /// The variables that are running through their values.
    pub variables: Vec<Id>,
    effects: Vec<Id>,
    /// Where the effects of the thunk being forced begin.
    own_effects: usize,
    /// How many undecided tests have led here.
    tests: u32,
    /// For each function that is running, by its address: how often it has called itself behind an undecided
    /// test, and `tests` at its last call.
    calls: FxHashMap<usize, Option<(u8, u32)>>,
    steps: u32,
    /// Whether a message is being put together.
    pub is_wording: bool,
    /// Whether the builder has been found in the package set.
    pub has_builder: bool,
}

impl<'a> Machine<'a> {
    pub fn new(arena: &'a Arena, checkout: &'a Checkout, files: &'a dyn Files) -> Self {
        let (imports, fields, presence, variables, effects, calls) = Default::default();
        let (terms, packages) = (Terms::new(), arena.alloc(Set::Packages));
        let (place, is_given, own_effects, tests, steps) = (None, false, 0, 0, STEPS);
        Self {
            arena,
            checkout,
            files,
            terms,
            imports,
            fields,
            presence,
            packages,
            place,
            is_given,
            variables,
            effects,
            own_effects,
            tests,
            calls,
            steps,
            is_wording: false,
            has_builder: false,
        }
    }

    /// Does `work` if the budget allows.
    pub fn step<T>(&mut self, otherwise: T, work: impl FnOnce(&mut Self) -> T) -> T {
        let Some(left) = self.steps.checked_sub(1) else { return otherwise };
        self.steps = left;
        stacker::maybe_grow(128 << 10, 4 << 20, || work(self))
    }

    /// `parts`, if they are few enough to keep apart and the budget allows. Merging may double them at each step.
    pub fn afforded(&mut self, mut parts: Vec<Part<'a>>) -> Vec<Part<'a>> {
        let is_unknown = |part: &Part<'a>| matches!(part.thunk.state.get(), State::Done(Symbol::Term(Id::UNKNOWN), _));
        let is_blank = |part: &Part<'a>| part.guard == Id::UNKNOWN && part.name == Id::TEXT && is_unknown(part);
        parts.dedup_by(|later, earlier| is_blank(later) && is_blank(earlier));
        self.steps = self.steps.saturating_sub(parts.len() as u32);
        if parts.len() <= PARTS && self.steps > 0 { parts } else { self.unknown_parts() }
    }

    fn new_thunk(&self, state: State<'a>, is_given: bool) -> &'a Thunk<'a> {
        let origin = if is_given { Origin::Given } else { Origin::Apart };
        self.arena.alloc(Thunk { state: Cell::new(state), origin })
    }

    pub fn ready(&self, value: Symbol<'a>) -> &'a Thunk<'a> {
        self.new_thunk(State::Done(value, Id::NOTHING), self.is_given)
    }

    pub fn given(&self, value: Symbol<'a>) -> &'a Thunk<'a> {
        self.new_thunk(State::Done(value, Id::NOTHING), true)
    }

    pub fn lazy(&self, rule: impl Fn(&mut Self) -> Symbol<'a> + 'a) -> &'a Thunk<'a> {
        self.new_thunk(State::Rule(self.arena.alloc(rule), self.place), self.is_given)
    }

    pub fn thunk(&self, expr: ExprId, scope: &'a Scope<'a>) -> &'a Thunk<'a> {
        match scope.file[expr] {
            Expr::Var { up, slot } if let Some(named) = scope.variable(up, slot) => named,
            _ => self.new_thunk(State::Code(expr, scope), scope.is_given),
        }
    }

    pub fn force(&mut self, thunk: &'a Thunk<'a>) -> Symbol<'a> {
        let before = thunk.state.replace(State::Running);
        let (value, effect) = match before {
            State::Running => return Symbol::UNKNOWN,
            State::Done(value, effect) => (value, effect),
            State::Code(expr, scope) => self.apart(|machine| machine.eval(expr, scope)),
            State::Rule(rule, place) => {
                self.apart(|machine| machine.at(place, thunk.origin == Origin::Given, |machine| rule(machine)))
            }
        };
        thunk.state.set(if self.is_wording { before } else { State::Done(value, effect) });
        self.note(effect);
        value
    }

    /// The string in `message`, without what its functions make: they print whole arguments, at great cost.
    pub fn wording(&mut self, message: &'a Thunk<'a>) -> Id {
        const STEPS_PER_MESSAGE: u32 = 400;
        if self.is_wording {
            return Id::TEXT;
        }
        let spared = self.steps.saturating_sub(STEPS_PER_MESSAGE);
        (self.steps, self.is_wording) = (self.steps - spared, true);
        let (term, _) = self.further(|machine| machine.forced_term(message));
        (self.steps, self.is_wording) = (self.steps + spared, false);
        term
    }

    /// Does `work` as the code at `place`.
    pub fn at(
        &mut self,
        place: Option<Place<'a>>,
        is_given: bool,
        work: impl FnOnce(&mut Self) -> Symbol<'a>,
    ) -> Symbol<'a> {
        let outer = (replace(&mut self.place, place), replace(&mut self.is_given, is_given));
        let value = self.step(Symbol::UNKNOWN, work);
        (self.place, self.is_given) = outer;
        value
    }

    pub fn note(&mut self, effect: Id) {
        if effect != Id::NOTHING && !self.effects[self.own_effects..].contains(&effect) {
            self.effects.push(effect);
        }
    }

    /// Does `work`, and gives what it adds to the effects so far instead of noting it.
    pub fn further<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, Id) {
        let start = self.effects.len();
        let result = work(self);
        let effect = if self.effects.len() == start { Id::NOTHING } else { self.terms.all(&self.effects[start..]) };
        self.effects.truncate(start);
        (result, effect)
    }

    /// Does `work`, and gives all its effects instead of noting them.
    pub fn apart<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, Id) {
        let outer = replace(&mut self.own_effects, self.effects.len());
        let result = self.further(work);
        self.own_effects = outer;
        result
    }

    /// Notes `fault` for the case that `test` fails.
    pub fn unless(&mut self, test: Id, fault: Fault) {
        if let Some(place) = self.place.filter(|_| self.is_given && test != Id::TRUE && test != Id::UNKNOWN) {
            let spot = self.terms.spot(place);
            let fault = self.terms.add(Term::Fault(fault, spot));
            let effect = self.terms.effect_when(test, Id::NOTHING, fault);
            self.note(effect);
        }
    }

    //  c : term    a ⇓ v, effect e    b ⇓ w, effect f
    // ─────────────────────────────────────────────────
    //  if c then a else b ⇓ If(c, v, w), effect If(c, e, f)
    pub fn branch(&mut self, test: Id, mut side: impl FnMut(&mut Self, bool) -> Symbol<'a>) -> Symbol<'a> {
        if let Id::TRUE | Id::FALSE = test {
            return side(self, test == Id::TRUE);
        }
        self.tests += 1;
        let [(yes, if_so), (no, if_not)] = [true, false].map(|truth| self.further(|machine| side(machine, truth)));
        self.tests -= 1;
        // Where one side fails, the other's faults count whatever the test says.
        let (value, effects) = match (yes, no) {
            (Symbol::Fails, Symbol::Fails) => (yes, [if_so, if_not, Id::NOTHING]),
            (Symbol::Fails, _) => (no, [if_so, Id::NOTHING, if_not]),
            (_, Symbol::Fails) => (yes, [Id::NOTHING, if_not, if_so]),
            (Symbol::Term(yes), Symbol::Term(no)) => {
                (Symbol::Term(self.terms.when(test, yes, no)), [if_so, if_not, Id::NOTHING])
            }
            _ if yes.is_same(no) => (yes, [if_so, if_not, Id::NOTHING]),
            _ => (Symbol::If(self.arena.alloc((test, yes, no))), [if_so, if_not, Id::NOTHING]),
        };
        // What both sides do is done whatever the test says.
        for effect in self.terms.shared(effects[0], effects[1]) {
            self.note(effect);
        }
        let guarded = self.terms.effect_when(test, effects[0], effects[1]);
        self.note(guarded);
        self.note(effects[2]);
        value
    }

    /// `each` of the values between which `value` chooses.
    pub fn cases(
        &mut self,
        value: Symbol<'a>,
        each: &mut dyn FnMut(&mut Self, Symbol<'a>) -> Symbol<'a>,
    ) -> Symbol<'a> {
        match value {
            Symbol::Fails => value,
            Symbol::If(&(test, yes, no)) => self.step(Symbol::UNKNOWN, |machine| {
                machine.branch(test, |machine, holds| machine.cases(if holds { yes } else { no }, each))
            }),
            _ => each(self, value),
        }
    }

    pub fn nested(&self, outer: &'a Scope<'a>, with: Option<&'a Thunk<'a>>, is_given: bool) -> &'a Scope<'a> {
        let is_given = is_given || outer.is_given;
        self.arena.alloc(Scope { file: outer.file, parent: Some(outer), slots: Cell::new(&[]), with, is_given })
    }

    pub fn eval(&mut self, expr: ExprId, scope: &'a Scope<'a>) -> Symbol<'a> {
        self.at(Some(scope.place(expr)), scope.is_given, |machine| machine.eval_form(expr, scope))
    }

    fn eval_form(&mut self, expr: ExprId, scope: &'a Scope<'a>) -> Symbol<'a> {
        match &scope.file[expr] {
            Expr::Null => Symbol::Term(Id::NULL),
            Expr::Bool(truth) => Symbol::Term(Id::bool(*truth)),
            Expr::Int(number) => Symbol::Term(self.terms.int(*number)),
            Expr::Str(text) => Symbol::Term(self.terms.string(text)),
            Expr::Text(_) => {
                let spot = self.terms.spot(scope.place(expr));
                Symbol::Term(self.terms.add(Term::Text(Some(spot))))
            }
            Expr::Interpolate(parts) => {
                let pieces = parts.iter().map(|&part| {
                    let piece = self.unless_dependency(part, scope);
                    let piece = self.force(piece);
                    self.text(piece)
                });
                let pieces: SmallVec<[_; 8]> = pieces.collect();
                Symbol::Term(self.terms.apply(Operation::Join, &pieces))
            }
            Expr::Path(text) if !text.starts_with(['/', '~']) => {
                Symbol::Path(self.arena.path(scope.file.resolve(text)))
            }
            Expr::Var { up, slot } => scope.variable(*up, *slot).map_or(Symbol::UNKNOWN, |thunk| self.force(thunk)),
            Expr::Builtins => Symbol::Set(self.arena.alloc(Set::Builtins)),
            Expr::Builtin(name) => builtins::named(self, name).unwrap_or(Symbol::UNKNOWN),
            Expr::WithVar(name) => {
                let name = self.terms.string(name);
                self.look_outwards(name, Some(scope))
            }
            Expr::List(elements) => Symbol::List(
                self.arena.slice(elements.iter().map(|&it| Part::element(self.unless_dependency(it, scope)))),
            ),
            Expr::Set(set) => self.set_literal(set, scope),
            Expr::Let { bindings, body } => {
                let scope = self.nested(scope, None, false);
                scope.slots.set(self.arena.slice(bindings.iter().map(|binding| self.thunk(binding.value, scope))));
                self.eval(*body, scope)
            }
            Expr::Lambda(lambda) => Symbol::Closure(self.arena.alloc(Closure { expr, lambda, scope })),
            Expr::Apply { function, args } => {
                let function = self.eval(*function, scope);
                args.iter().fold(function, |function, &arg| self.apply(function, self.thunk(arg, scope)))
            }
            Expr::Select { set, path, default } => {
                let set = self.eval(*set, scope);
                self.select_path(set, path, *default, scope)
            }
            Expr::HasAttr { set, path } => {
                let set = self.eval(*set, scope);
                self.has_path(set, path, scope)
            }
            Expr::If { condition, then, otherwise } => {
                let test = self.test(*condition, scope);
                self.branch(test, |machine, holds| machine.eval(if holds { *then } else { *otherwise }, scope))
            }
            // What the builder's own tools assert is not the caller's business.
            Expr::Assert { body, .. } if !scope.is_given => self.eval(*body, scope),
            Expr::Assert { condition, body } => {
                let test = self.test(*condition, scope);
                self.place = Some(scope.place(*condition));
                self.unless(test, Fault::Assertion);
                if test == Id::FALSE { Symbol::Fails } else { self.eval(*body, scope) }
            }
            Expr::With { set, body } => self.eval(*body, self.nested(scope, Some(self.thunk(*set, scope)), false)),
            Expr::Not(inner) => {
                let test = self.test(*inner, scope);
                Symbol::Term(self.terms.not(test))
            }
            Expr::Binary { op, left, right } => self.operate(*op, *left, *right, scope),
            Expr::Annotated { body, .. } => self.eval(*body, scope),
            _ => Symbol::UNKNOWN,
        }
    }

    /// The packages that a builder adds to lists and scripts say nothing of its arguments, and would have it read
    /// a compiler's source.
    fn unless_dependency(&self, expr: ExprId, scope: &'a Scope<'a>) -> &'a Thunk<'a> {
        let root = if let Expr::Select { set, .. } = scope.file[expr] { set } else { expr };
        let named = matches!(scope.file[root], Expr::Var { .. }).then(|| self.thunk(root, scope));
        let is_dependency =
            named.filter(|_| scope.is_given).is_some_and(|named| match (named.origin, named.state.get()) {
                (Origin::Apart, State::Code(code, own)) => matches!(own.file[code], Expr::Apply { .. }),
                (origin, _) => origin == Origin::Dependency,
            });
        if is_dependency { self.ready(Symbol::UNKNOWN) } else { self.thunk(expr, scope) }
    }

    fn look_outwards(&mut self, name: Id, scope: Option<&'a Scope<'a>>) -> Symbol<'a> {
        let mut withs = scope.into_iter().flat_map(Scope::outwards).filter_map(|it| Some((it.with?, it.parent)));
        let Some((set, outer)) = withs.next() else { return Symbol::UNKNOWN };
        let set = self.force(set);
        let is_there = self.has(set, name);
        self.branch(
            is_there,
            |machine, holds| if holds { machine.get(set, name) } else { machine.look_outwards(name, outer) },
        )
    }

    pub fn name(&mut self, attr: &Attr, scope: &'a Scope<'a>) -> Id {
        match attr {
            Attr::Static(name, _) => self.terms.string(name),
            Attr::Computed(name) => {
                let name = self.eval(*name, scope);
                self.term(name)
            }
        }
    }

    pub fn apply(&mut self, function: Symbol<'a>, arg: &'a Thunk<'a>) -> Symbol<'a> {
        self.cases(function, &mut |machine, function| match function {
            Symbol::Closure(closure) => machine.call(closure, arg),
            Symbol::Builtin(&builtin) => {
                let args: SmallVec<[_; 3]> = builtin.args.iter().copied().chain([arg]).collect();
                if args.len() < builtin.arity {
                    return Symbol::Builtin(
                        machine.arena.alloc(Builtin { args: machine.arena.slice(args), ..builtin }),
                    );
                }
                let is_given = machine.is_given || args.iter().any(|arg| arg.origin == Origin::Given);
                machine.at(machine.place, is_given, |machine| (builtin.rule)(machine, &args))
            }
            Symbol::Set(_) => machine.step(Symbol::UNKNOWN, |machine| {
                let name = machine.terms.string("__functor");
                if machine.has(function, name) != Id::TRUE {
                    return Symbol::UNKNOWN;
                }
                let functor = machine.get(function, name);
                let method = machine.apply(functor, machine.ready(function));
                machine.apply(method, arg)
            }),
            _ => Symbol::UNKNOWN,
        })
    }

    /// `function` at each of `args` in turn.
    pub fn call_with(&mut self, function: &'a Thunk<'a>, args: &[&'a Thunk<'a>]) -> Symbol<'a> {
        let function = self.force(function);
        args.iter().fold(function, |function, arg| self.apply(function, arg))
    }

    fn call(&mut self, closure: &'a Closure<'a>, arg: &'a Thunk<'a>) -> Symbol<'a> {
        let lambda = std::ptr::from_ref(closure.lambda).addr();
        let outer = self.calls.get(&lambda).copied().flatten();
        let rounds = outer.map_or(0, |(rounds, tests)| rounds + u8::from(self.tests > tests));
        if rounds > ROUNDS || self.is_wording {
            return Symbol::UNKNOWN;
        }
        let scope = self.nested(closure.scope, None, arg.origin == Origin::Given);
        let mut slots = vec![arg];
        if let Some(pattern) = &closure.lambda.pattern {
            let given = self.force(arg);
            let header = Place { source: &scope.file.source, span: pattern.span };
            self.at(Some(header), scope.is_given, |machine| {
                slots.extend(machine.take_apart(given, pattern, closure, scope));
                Symbol::UNKNOWN
            });
        }
        scope.slots.set(self.arena.slice(slots));
        self.calls.insert(lambda, Some((rounds, self.tests)));
        let result = self.eval(closure.lambda.body, scope);
        self.calls.insert(lambda, outer);
        result
    }

    /// Holds `given` to the pattern, and gives the formals.
    fn take_apart(
        &mut self,
        given: Symbol<'a>,
        pattern: &'a Pattern,
        closure: &'a Closure<'a>,
        scope: &'a Scope<'a>,
    ) -> Vec<&'a Thunk<'a>> {
        if scope.is_given {
            self.need(given, Type::SET);
            self.check_names(given, pattern);
        }
        let is_header = scope.file.root_function() == Some(closure.expr);
        let formals = pattern.formals.iter().map(|formal| {
            let thunk = self.lazy(move |machine| {
                let name = machine.terms.string(&formal.name);
                let Some(default) = formal.default else { return machine.get(given, name) };
                let is_there = machine.has(given, name);
                machine.branch(is_there, |it, holds| if holds { it.get(given, name) } else { it.eval(default, scope) })
            });
            match is_header && !scope.is_given {
                true => self.arena.alloc(Thunk { state: thunk.state.clone(), origin: Origin::Dependency }),
                false => thunk,
            }
        });
        formals.collect()
    }

    fn check_names(&mut self, given: Symbol<'a>, pattern: &Pattern) {
        for formal in pattern.formals.iter().filter(|formal| formal.default.is_none()) {
            let name = self.terms.string(&formal.name);
            let is_there = self.has(given, name);
            self.unless(is_there, Fault::Lacks(name));
        }
        if !pattern.ellipsis {
            let formals = Self::one_of(pattern.formals.iter().map(|formal| formal.name.clone()));
            for part in self.fields_of(given) {
                self.with_part(part, |machine, part| {
                    let is_taken = machine.terms.apply(formals.clone(), &[part.name]);
                    machine.unless(is_taken, Fault::Unexpected(part.name));
                });
            }
        }
    }
}
