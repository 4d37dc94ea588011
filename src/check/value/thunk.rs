//! Call by need: an expression is typed when it is first demanded, under the facts of that demand.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::check::budget::{VARIANTS_PER_BINDING, with_stack};
use crate::check::context::Certainty;
use crate::check::report::alternatives::Alternative;
use crate::check::report::cycles::ONE_BRANCH;
use crate::check::{Checker, Context, Grade, Key, Place, Shape, Site, Value};
use crate::ir::{Expr, ExprId};
use crate::types::Type;

pub struct Thunk<'a> {
    code: Code<'a>,
    value: Cell<Option<Value<'a>>>,
    pub(in crate::check) key: Cell<Option<Key>>,
    /// The thunk of which this is a variant under further facts.
    original: Option<&'a Thunk<'a>>,
    variants: Cell<u8>,
    /// How often the thunk or a variant of it has been typed.
    runs: Cell<u32>,
    /// Whether its value is known not to depend on facts.
    is_settled: Cell<bool>,
    /// While the thunk or a variant of it is being typed: the depth of speculation when that began.
    pub(in crate::check) running: Cell<Option<u32>>,
}

#[derive(Clone, Copy)]
enum Code<'a> {
    Expr(ExprId, Context<'a>),
    Native(&'a (dyn Fn(&mut Checker<'a>) -> Value<'a> + 'a), Option<Place<'a>>),
    Ready(Option<Place<'a>>),
}

#[derive(Default)]
pub(in crate::check) struct Demands<'a> {
    /// The thunks being typed, outermost first.
    pub stack: Vec<&'a Thunk<'a>>,
    /// How many of the steps that led here Nix might not take.
    speculation: u32,
    variants: FxHashMap<(*const Thunk<'a>, usize, Certainty), &'a Thunk<'a>>,
    /// The scopes of the calls being typed, each with the depth of speculation when it began.
    pub calls: Vec<(Key, u32)>,
    /// A value outside the language that is being computed: its name, its code, and the speculation then.
    pub outside: Option<(&'a str, Site<'a>, u32)>,
    /// The variable that was last looked up.
    pub variable: Option<Site<'a>>,
    /// The thunk which that variable, or a selection from it, stands for.
    pub named: Option<&'a Thunk<'a>>,
    /// How often a fact has made a difference.
    pub consulted: u64,
    pub fresh_keys: u64,
}

impl<'a> Thunk<'a> {
    fn new(code: Code<'a>, value: Option<Value<'a>>) -> Self {
        let (key, variants, runs, is_settled, running) = Default::default();
        Self { code, value: Cell::new(value), key, original: None, variants, runs, is_settled, running }
    }

    pub fn expr(&self) -> Option<(ExprId, Context<'a>)> {
        if let Code::Expr(expr, cx) = self.code { Some((expr, cx)) } else { None }
    }

    pub fn site(&self) -> Option<Site<'a>> {
        self.expr().map(|(expr, cx)| cx.site(expr))
    }

    pub fn place(&self) -> Option<Place<'a>> {
        match self.code {
            Code::Expr(expr, cx) => Some(cx.site(expr).place()),
            Code::Native(_, place) | Code::Ready(place) => place,
        }
    }

    /// Gives the thunk the identity by which facts know it.
    pub fn keyed(&self, key: Key) -> &Self {
        self.key.set(Some(key));
        self
    }

    /// Whether it is a variable whose binding is being typed.
    pub(in crate::check) fn is_pending_variable(&self) -> bool {
        let Some((expr, cx)) = self.expr() else { return false };
        let Expr::Var { up, slot } = cx.file()[expr] else { return false };
        cx.scope.variable(up, slot).is_some_and(|binding| binding.original().running.get().is_some())
    }

    pub(in crate::check) fn original(&'a self) -> &'a Thunk<'a> {
        self.original.unwrap_or(self)
    }
}

impl<'a> Checker<'a> {
    pub fn thunk(&self, expr: ExprId, cx: Context<'a>) -> &'a Thunk<'a> {
        self.arena.alloc(Thunk::new(Code::Expr(expr, cx), None))
    }

    pub fn ready(&self, value: Value<'a>) -> &'a Thunk<'a> {
        self.ready_at(value, None)
    }

    pub fn ready_at(&self, value: Value<'a>, place: Option<Place<'a>>) -> &'a Thunk<'a> {
        self.arena.alloc(Thunk::new(Code::Ready(place), Some(value)))
    }

    pub fn lazy(&self, compute: impl Fn(&mut Checker<'a>) -> Value<'a> + 'a) -> &'a Thunk<'a> {
        self.lazy_at(None, compute)
    }

    pub fn lazy_at(
        &self,
        place: Option<Place<'a>>,
        compute: impl Fn(&mut Checker<'a>) -> Value<'a> + 'a,
    ) -> &'a Thunk<'a> {
        self.arena.alloc(Thunk::new(Code::Native(self.arena.alloc(compute), place), None))
    }

    /// Does work that Nix might not do, so that a cycle through it proves nothing.
    pub fn speculate<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.doubting(ONE_BRANCH + 1, work)
    }

    /// Does the work of one side of an undecided test.
    pub(in crate::check) fn in_branch<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.doubting(ONE_BRANCH, work)
    }

    fn doubting<T>(&mut self, doubt: u32, work: impl FnOnce(&mut Self) -> T) -> T {
        self.demands.speculation += doubt;
        let result = work(self);
        self.demands.speculation -= doubt;
        result
    }

    /// Grows with each step under way that Nix might not take; 0 if there is none.
    pub fn speculation(&self) -> u32 {
        self.demands.speculation
    }

    /// The variable that was last looked up.
    pub fn last_variable(&self) -> Option<Site<'a>> {
        self.demands.variable
    }

    /// Looks at a value that Nix might leave alone.
    pub fn peek(&mut self, thunk: &'a Thunk<'a>) -> Value<'a> {
        self.speculate(|checker| checker.force(thunk))
    }

    /// The thunk's value under the facts where it was made.
    pub fn force(&mut self, thunk: &'a Thunk<'a>) -> Value<'a> {
        if let Some(value) = thunk.value.get() {
            return value;
        }
        if self.meets_itself(thunk) {
            return Value::UNKNOWN;
        }
        let (consulted, reported) = (self.demands.consulted, self.reports.len());
        let was_judged = thunk.original.is_some_and(|original| original.value.get().is_some());
        let is_named = self.demands.named.is_some_and(|named| ptr::eq(named.original(), thunk.original()));
        let (used_at, runs) = (self.demands.variable.filter(|_| is_named), &thunk.original().runs);
        let run = runs.get() + 1;
        runs.set(run);
        let value = self.running(thunk, |checker| match thunk.code {
            Code::Expr(expr, cx) => checker.infer(expr, cx),
            Code::Native(compute, _) => with_stack(|| compute(checker)),
            Code::Ready(_) => Value::UNKNOWN,
        });
        thunk.value.set(Some(value));
        if let (Some(original), Code::Expr(expr, cx)) = (thunk.original, thunk.code) {
            // Code that has passed without these facts does not fail whenever it is reached.
            if was_judged && !cx.is_sound() {
                self.reports.truncate(reported);
            } else if self.reports.len() > reported && cx.is_home() && !cx.is_sound() {
                // A function may use its argument on the other side of its test too, where it is not followed.
                if consulted != self.demands.consulted && used_at.is_some_and(|it| it.cx.certainty == Certainty::Unsure)
                {
                    self.soften(cx.site(expr), reported);
                }
                let site = used_at.filter(|it| it.cx.is_home());
                self.made_for(Alternative { site, runs, run, outer: None }, cx.site(expr), reported);
            }
            // A variant that no fact has touched is what the original would be, and spares all others.
            let is_untouched = consulted == self.demands.consulted
                && original.expr().is_some_and(|(_, own)| own.certainty == cx.certainty);
            if is_untouched && (is_alias(&cx.file()[expr]) || is_final(value, cx)) {
                original.value.set(original.value.get().or(Some(value)));
                original.is_settled.set(true);
            } else {
                self.demands.consulted += 1;
            }
        }
        value
    }

    /// Does `work` as part of computing `thunk`.
    pub(in crate::check) fn running<T>(&mut self, thunk: &'a Thunk<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = thunk.original().running.replace(Some(self.demands.speculation));
        self.demands.stack.push(thunk);
        let result = work(self);
        self.demands.stack.pop();
        thunk.original().running.set(before);
        result
    }

    /// The thunk's value under the facts that hold where it is used.
    pub fn demand(&mut self, thunk: &'a Thunk<'a>, cx: Context<'a>) -> Value<'a> {
        let variant = self.variant(thunk, cx);
        let value = self.force(variant);
        if cx.facts.is_empty() {
            return value;
        }
        let key = self.key(thunk);
        self.narrow(value, key, cx.facts)
    }

    /// A [demand](Checker::demand) put off until its result is forced.
    pub fn deferred(&mut self, thunk: &'a Thunk<'a>, cx: Context<'a>) -> &'a Thunk<'a> {
        if thunk.expr().is_some() || cx.facts.is_empty() {
            return self.variant(thunk, cx);
        }
        let key = self.key(thunk);
        self.lazy_at(thunk.place(), move |checker| checker.demand(thunk, cx)).keyed(key)
    }

    // Γ, facts at the use ⊢ e : t
    // ───────────────────────────   (let x = e in … x …)
    // Γ, facts at the use ⊢ x : t
    fn variant(&mut self, thunk: &'a Thunk<'a>, cx: Context<'a>) -> &'a Thunk<'a> {
        let Code::Expr(expr, own) = thunk.code else { return thunk };
        let certainty = if own.frame.call.is_some() { own.certainty.max(cx.certainty) } else { own.certainty };
        // Where no fault is reported, facts would only sharpen a result, which is not worth a variant each.
        // A result may yet be held to an option's type, though.
        let is_judged = own.is_sound() || self.has_declarations && own.frame.is_reporting;
        let is_idle = certainty == Certainty::Unsure && !is_judged;
        let facts = if is_idle { own.facts } else { cx.facts.visible_from(own.scope.key) };
        let is_known = certainty == own.certainty && own.facts.extends(facts);
        if is_known || own.is_foreign() || is_settled(thunk, &own.file()[expr], own) {
            return thunk;
        }
        let occasion = (ptr::from_ref(thunk), facts.identity(), certainty);
        if let Some(variant) = self.demands.variants.get(&occasion) {
            self.demands.consulted += u64::from(variant.value.get().is_some());
            return variant;
        }
        let original = thunk.original();
        let variants = original.variants.get();
        // A function takes the facts along at each call. Its own check is made under the first it meets.
        if variants > 0 && matches!(own.file()[expr], Expr::Lambda(_)) {
            return thunk;
        }
        if variants > 0 && !(self.budget.spend(1) && self.budget.allows(variants < VARIANTS_PER_BINDING)) {
            self.demands.consulted += 1;
            return self.ready(Value::UNKNOWN);
        }
        original.variants.set(variants + 1);
        let facts = self.combine(facts, own.facts).unwrap_or(facts);
        let code = Code::Expr(expr, Context { facts, certainty, ..own });
        let variant = self.arena.alloc(Thunk { original: Some(original), ..Thunk::new(code, None) });
        self.demands.variants.insert(occasion, variant);
        variant
    }
}

/// Whether more facts could tell nothing new about the thunk, beyond narrowing its value.
fn is_settled(thunk: &Thunk<'_>, expr: &Expr, cx: Context<'_>) -> bool {
    match thunk.value.get() {
        Some(value) => thunk.is_settled.get() || is_final(value, cx) || matches!(value.shape, Shape::Closure(_)),
        None => {
            matches!(expr, Expr::Null | Expr::Bool(_) | Expr::Int(_) | Expr::Str(_) | Expr::Text(_) | Expr::Path(_))
        }
    }
}

fn is_alias(expr: &Expr) -> bool {
    matches!(expr, Expr::Var { .. } | Expr::WithVar(_) | Expr::Select { default: None, .. })
}

/// Whether `value`, worked out in `cx`, has no parts or members that facts from there could narrow.
fn is_final(value: Value<'_>, cx: Context<'_>) -> bool {
    let is_from_elsewhere = || value.origin.is_some_and(|origin| !Arc::ptr_eq(origin.source, &cx.file().source));
    match value.shape {
        Shape::Set(set) => set.is_foreign || is_from_elsewhere(),
        Shape::List(list) => list.is_foreign,
        Shape::Closure(_) => is_from_elsewhere(),
        Shape::Partial(partial) => partial.args.is_empty(),
        Shape::Either(_) => false,
        Shape::Typed(ty, grade) => {
            grade == Grade::Gradual || matches!(ty, Type::STRING | Type::INT | Type::NULL | Type::TRUE | Type::FALSE)
        }
        _ => true,
    }
}
