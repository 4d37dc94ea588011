//! The type of a function, rebuilt from its body.
//!
//! The body runs on a hole. A test on the hole splits the domain in two, and each half is run again; a need
//! tightens the bound. A run that asks for nothing more gives one arrow.

use std::ptr;

use super::Detail;
use super::holes::{Use, Way};
use crate::check::context::Frame;
use crate::check::{Checker, Closure, Context, Entry, Grade, Listing, Partial, Presence, Shape, Site, Value};
use crate::ir::Pattern;
use crate::types::{Field, Record, Type};

/// Tests by which one function's domain is split. With more, it is not split at all.
const SPLITS: u8 = 11;
/// How often the bounds of one case are tightened.
const ROUNDS: u8 = 5;
/// Runs of all bodies for one printed type.
const RUNS: u32 = 4000;

struct Inquiry<'a> {
    function: Value<'a>,
    site: Site<'a>,
    parameter: Type,
    detail: Detail,
    /// How many more splits are allowed, if any were.
    splits: Option<u8>,
    /// Each domain with its result.
    arrows: Vec<(Type, Type)>,
    /// What the finished cases ask of the parameters of enclosing functions.
    outer: Vec<(Type, Use<'a>)>,
}

impl<'a> Inquiry<'a> {
    fn pattern(&self) -> Option<(&'a Closure<'a>, &'a Pattern)> {
        let Shape::Closure(closure) = self.function.shape else { return None };
        Some((closure, closure.lambda.pattern.as_ref()?))
    }
}

impl<'a> Checker<'a> {
    /// What calls at `site` show of `function`.
    pub(super) fn portray_by_calls(&mut self, function: Value<'a>, site: Site<'a>, detail: Detail) -> Type {
        let (address, has_pattern) = match function.shape {
            Shape::Closure(closure) => (ptr::from_ref(closure.lambda).addr(), closure.lambda.pattern.is_some()),
            Shape::Partial(partial) => (ptr::from_ref(partial).addr(), false),
            _ => return Type::UNKNOWN,
        };
        let parameter = self.hole(None, Way::Parameter(address));
        // An arrow for each combination of a set pattern's flags would be unreadable.
        let allowances: &[_] = if has_pattern { &[None] } else { &[Some(SPLITS), None] };
        let finished = allowances.iter().find_map(|&splits| {
            let mut inquiry =
                Inquiry { function, site, parameter, detail, splits, arrows: Vec::new(), outer: Vec::new() };
            self.explore(&mut inquiry).map(|()| inquiry)
        });
        let Some(Inquiry { mut arrows, outer, .. }) = finished.filter(|it| !it.arrows.is_empty()) else {
            return self.types.arrow(Type::UNKNOWN, Type::UNKNOWN);
        };
        if arrows.iter().any(|arrow| !self.only_throws(arrow.1)) {
            arrows.retain(|arrow| !self.only_throws(arrow.1));
        }
        // In `f: x: f x`, the variable of `x` also stands in the type of `f`, so it is quantified there.
        let is_shared = outer.iter().any(|(_, it)| matches!(it, Use::CalledWith(_)));
        self.holes.uses.extend(outer);
        arrows.into_iter().fold(Type::FUNCTION, |all, (domain, result)| {
            let arrow = self.types.arrow(domain, result);
            let is_vague = self.printing.is_cut || self.types.is_gradual(result);
            let arrow = if is_shared { arrow } else { self.quantify(arrow, is_vague) };
            self.types.intersect(all, arrow)
        })
    }

    /// Whether `result` is ⊥, at once or after more arguments.
    fn only_throws(&mut self, result: Type) -> bool {
        const ARGUMENTS: usize = 4;
        let results = std::iter::successors(Some(result), |&ty| {
            self.types.is_subtype(ty, Type::FUNCTION).then(|| self.types.apply(ty, Type::ANY))
        });
        results.take(ARGUMENTS).any(|ty| ty == Type::NEVER)
    }

    /// Quantifies the holes that link an input to an output, and drops the others, except for those of the
    /// enclosing functions. Where the result `is_vague`, nobody knows what became of an idle hole.
    fn quantify(&mut self, arrow: Type, is_vague: bool) -> Type {
        let (holes, enclosing) = (&self.holes, &self.printing.parameters);
        self.types.replace_rigid(arrow, |variable, is_link| {
            let hole = holes.all.get(&variable).filter(|hole| !enclosing.contains(&hole.parameter))?;
            let dropped = if is_vague && holes.idle.contains(&variable) { Type::UNKNOWN } else { Type::ANY };
            Some(if is_link { hole.quantified } else { dropped })
        })
    }

    /// Adds the arrows for the arguments within the present bounds. `None` if a budget runs out.
    fn explore(&mut self, inquiry: &mut Inquiry<'a>) -> Option<()> {
        let bounds = self.holes.bounds.clone();
        let explored = self.settle(inquiry);
        self.holes.bounds = bounds;
        explored
    }

    fn settle(&mut self, inquiry: &mut Inquiry<'a>) -> Option<()> {
        for round in 1..=ROUNDS {
            self.printing.runs += 1;
            if self.printing.runs > RUNS {
                return None;
            }
            let earlier = self.holes.uses.len();
            let result = self.run_body(inquiry);
            let uses = self.holes.uses.split_off(earlier);
            let (own, outer): (Vec<_>, Vec<_>) =
                uses.into_iter().partition(|(hole, _)| self.holes.all[hole].parameter == inquiry.parameter);
            if let Some(splits) = inquiry.splits
                && let Some((hole, halves)) = own.iter().find_map(|&(hole, it)| Some((hole, self.halves(hole, it)?)))
            {
                inquiry.splits = Some(splits.checked_sub(1)?);
                return halves.into_iter().try_for_each(|half| {
                    self.holes.bounds.insert(hole, half);
                    self.explore(inquiry)
                });
            }
            let Some(has_changed) = self.tighten(&own) else { break };
            if !has_changed || round == ROUNDS {
                let domain = self.domain(inquiry, &own);
                match inquiry.arrows.iter_mut().find(|arrow| arrow.1 == result) {
                    Some(arrow) => arrow.0 = self.types.union(arrow.0, domain),
                    None => inquiry.arrows.push((domain, result)),
                }
                inquiry.outer.extend(outer);
                break;
            }
        }
        Some(())
    }

    fn run_body(&mut self, inquiry: &Inquiry<'a>) -> Type {
        let Inquiry { function, site, parameter, .. } = *inquiry;
        let argument = match (inquiry.pattern(), function.shape) {
            (Some((closure, pattern)), _) => self.argument_for(closure, pattern, parameter),
            (_, Shape::Closure(closure))
                if let Some((name, _)) = &closure.lambda.name
                    && let Some(known) = self.conventions.parameter(self, closure, name) =>
            {
                known
            }
            _ => self.hole_value(parameter, Type::ANY),
        };
        let frame = Frame { is_reporting: false, is_sound: false, ..*site.cx.frame };
        let site = site.within(Context { frame: self.arena.alloc(frame), ..site.cx });
        let argument = self.representative(self.ready(argument), site.cx);
        self.printing.parameters.push(parameter);
        let result = self.apply(function, &[argument], site);
        let ty = self.portray(result, inquiry.detail);
        self.printing.parameters.pop();
        ty
    }

    /// A set with a hole for each formal of which neither an annotation nor a convention tells.
    fn argument_for(&mut self, closure: &'a Closure<'a>, pattern: &'a Pattern, parameter: Type) -> Value<'a> {
        let mut listing = if pattern.ellipsis { Listing::unknown(self) } else { Listing::default() };
        for formal in &pattern.formals {
            let value = match self.conventions.parameter(self, closure, &formal.name) {
                Some(known) => known,
                None if formal.annotation.is_some() => Value::UNKNOWN,
                None => {
                    let hole = self.hole(Some(parameter), Way::Field(&formal.name));
                    self.hole_value(hole, Type::ANY)
                }
            };
            let presence =
                if formal.default.is_some() { Presence::Sometimes(Grade::Inferred) } else { Presence::Always };
            listing.entries.push(Entry { presence, ..Entry::new(&formal.name, self.ready(value)) });
        }
        self.table(listing)
    }

    fn domain(&mut self, inquiry: &Inquiry<'a>, uses: &[(Type, Use<'a>)]) -> Type {
        let of_hole = |checker: &mut Self, hole| match uses.contains(&(hole, Use::Reached)) {
            true => checker.domain_of_hole(hole, uses),
            false => Type::UNKNOWN,
        };
        let Some((closure, pattern)) = inquiry.pattern() else { return of_hole(self, inquiry.parameter) };
        let fields = pattern.formals.iter().map(|formal| {
            let ty = match formal.annotation.and_then(|it| self.annotation(closure.cx.file(), it)) {
                Some(declared) => self.erased(declared),
                None => {
                    let hole = self.hole(Some(inquiry.parameter), Way::Field(&formal.name));
                    of_hole(self, hole)
                }
            };
            Field { name: formal.name.clone(), ty, optional: formal.default.is_some() }
        });
        let fields = fields.collect();
        self.types.record(Record { fields, rest: pattern.ellipsis.then_some(Type::ANY) })
    }

    /// The two parts into which a test cuts the hole's bound, if both are inhabited and worth an arrow.
    fn halves(&mut self, hole: Type, found: Use<'a>) -> Option<[Type; 2]> {
        let (Use::Tested(passing), true) = (found, self.holes.all[&hole].is_single) else { return None };
        // `n == 0` ends a recursion; it does not choose between types.
        if self.types.overlaps(passing, Type::INT) && !self.types.fits(Type::INT, passing) {
            return None;
        }
        let (bound, passing) = (self.holes.bound(hole), self.types.upper(passing));
        let halves = [self.types.intersect(bound, passing), self.types.minus(bound, passing)];
        halves.iter().all(|&half| self.types.overlaps(half, Type::ANY)).then_some(halves)
    }

    /// Narrows the bounds to what is needed, and tells whether any changed. `None` if this case is sure to fail.
    fn tighten(&mut self, uses: &[(Type, Use<'a>)]) -> Option<bool> {
        let before = self.holes.bounds.clone();
        for &(hole, found) in uses {
            let (Use::Needs(need), bound) = (found, self.holes.bound(hole)) else { continue };
            if !self.types.overlaps(before.get(&hole).copied().unwrap_or(Type::ANY), need) {
                return None;
            }
            let tighter = match self.types.overlaps(bound, need) {
                _ if self.types.fits(bound, need) => bound,
                true if self.types.fits(need, bound) => need,
                true => self.types.intersect(bound, need),
                false => Type::UNKNOWN,
            };
            self.holes.bounds.insert(hole, tighter);
        }
        Some(before != self.holes.bounds)
    }

    pub(super) fn portray_partial(&mut self, partial: &'a Partial<'a>, detail: Detail) -> Type {
        let unknown = self.types.arrow(Type::UNKNOWN, Type::UNKNOWN);
        let Some(scheme) = partial.callee.scheme else { return unknown };
        let mut function = self.instance(scheme, false);
        for arg in partial.args {
            let arg = self.force(arg);
            let is_function = matches!(arg.shape, Shape::Closure(_) | Shape::Partial(_));
            let given = self.portray(arg, Detail { has_literals: is_function, ..detail });
            let applied = self.types.apply_polymorphic(function, given);
            let applied = applied.or_else(|| self.types.apply_polymorphic(function, Type::UNKNOWN));
            function = applied.map_or(unknown, |it| self.types.without_idle_arrows(it));
        }
        function
    }
}
