//! Builtins on lists.

use crate::check::flow::filters::{Filter, Subject};
use crate::check::{Call, Checker, Grade, Item, Outcomes, Role, Shape, Site, Test, Thunk, Value};
use crate::diagnostic::{Finding, Rule};
use crate::types::Type;

/// A part of an element, and whether it is all of it.
type Sifted<'a> = (Item<'a>, bool);

// map f [ a b ] = [ (f a) (f b) ]
pub fn map<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (function, list) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::LIST)?);
    if function.is_unknown() {
        return Some(checker.list_of(checker.ready(Value::UNKNOWN)));
    }
    let items = checker.items(list);
    let mapped: Vec<_> = items.into_iter().map(|item| checker.mapped(function, None, item, call.site)).collect();
    let mapped = checker.list(mapped, matches!(list.shape, Shape::List(list) if list.is_exact));
    Some(if checker.has_element(list) { checker.with_element(mapped) } else { mapped })
}

// filter p xs keeps the part of each element for which p may hold.
pub fn filter<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (predicate, list) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::LIST)?);
    let kept = checker.items(list).into_iter().filter_map(|item| checker.sifted(predicate, None, item, call)).collect();
    Some(sifted_list(checker, kept, list))
}

// partition p xs = { right = filter p xs; wrong = filter (x: !p x) xs; }
pub fn partition<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (predicate, list) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::LIST)?);
    let (mut right, mut wrong) = (Vec::new(), Vec::new());
    for item in checker.items(list) {
        let [passing, failing] = checker.parted(predicate, None, item, false, call);
        right.extend(passing);
        wrong.extend(failing);
    }
    let halves = [("right", right), ("wrong", wrong)].map(|(name, half)| {
        let half = sifted_list(checker, half, list);
        (name, checker.ready(half))
    });
    Some(checker.record(halves))
}

fn is_exact(list: Value<'_>) -> bool {
    matches!(list.shape, Shape::List(list) if list.is_exact)
}

fn sifted_list<'a>(checker: &mut Checker<'a>, kept: Vec<Sifted<'a>>, whole: Value<'a>) -> Value<'a> {
    let [sure, mut doubtful] =
        [true, false].map(|is_sure| kept.iter().filter(|it| it.1 == is_sure).map(|it| it.0).collect::<Vec<_>>());
    if doubtful.len() > 1 {
        doubtful = vec![checker.any_of(&doubtful).into()];
    }
    checker.list([&sure[..], &doubtful].concat(), doubtful.is_empty() && is_exact(whole))
}

pub fn concat_lists<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.checked_call(call)?;
    let outer = checker.demand(call.args.first()?, call.site.cx);
    let inner: Vec<_> = checker.items(outer).iter().map(|item| checker.peek(item.thunk)).collect();
    let all = checker.concat(&inner);
    let items = checker.items(all);
    Some(checker.list(items, is_exact(outer) && is_exact(all)))
}

pub fn head<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::List(list) = call.argument(checker, 0, Type::LIST)?.shape else { return None };
    // At home an empty list is often a stand-in, behind a test of its length. In a call such a test is a guard.
    if list.items.is_empty() && !call.site.cx.is_home() && !call.site.cx.is_sound() {
        let message = format!("{} is empty, but `head` needs an element", checker.quote(call.site_of(0).place()));
        checker.report(call.site.cx, Finding::error(Rule::TypeMismatch, call.site_of(0).span, message));
    }
    let first = checker.force(list.items.first().filter(|_| list.is_exact)?.thunk);
    Some(checker.named(first))
}

pub fn elem_at<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let given = call.argument(checker, 0, Type::LIST)?;
    let Shape::List(list) = checker.restrict(given, Test::Is(Type::LIST))?.shape else { return None };
    let Shape::Int(index) = call.argument(checker, 1, Type::INT)?.shape else { return None };
    // An empty list is often a stand-in, behind a test of its length.
    let length = list.length().filter(|&length| length > 0)?;
    let Some(item) = usize::try_from(index).ok().and_then(|index| list.items.get(index)) else {
        let list = checker.quote_or(call.site_of(0).place(), "the list");
        let message = format!("index {index} is out of bounds: {list} has {length} element(s), counted from 0");
        checker.report(call.site.cx, Finding::error(Rule::TypeMismatch, call.site_of(1).span, message));
        return Some(Value::UNKNOWN);
    };
    let element = checker.force(item.thunk);
    Some(checker.named(element))
}

// elem x [ a b ] = x == a || x == b
pub fn elem<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::List(list) = call.argument(checker, 1, Type::LIST)?.shape else { return None };
    let (&subject, facts) = (call.args.first()?, call.site.cx.facts);
    let value = checker.speculate(|checker| checker.demand(subject, call.site.cx));
    let (mut possible, mut certain) = (Type::NEVER, Type::NEVER);
    for item in list.items {
        let element = checker.peek(item.thunk);
        let outline = checker.outline(element);
        possible = checker.types.union(possible, outline);
        if list.is_exact && checker.is_constant(outline) {
            certain = checker.types.union(certain, outline);
        }
    }
    let (equal, unequal) = (checker.equal_to(possible), checker.types.negate(certain));
    // elem null [ a b ] is a test of a and b.
    if !matches!(value.shape, Shape::Either(_)) && value.grade() == Grade::Declared && possible != certain {
        return None;
    }
    let [yes, no] = [equal, unequal].map(|ty| checker.assume(subject, value, Test::Is(ty), facts));
    let grade = if possible == certain { value.grade() } else { value.grade().min(Grade::Inferred) };
    (!value.is_never()).then(|| checker.boolean(Outcomes { yes, no, grade }))
}

impl<'a> Checker<'a> {
    // foldl' f z [ a b ] = f (f z a) b,  and  foldr f z [ a b ] = f a (f b z)
    pub fn unrolled(&mut self, call: &Call<'a>, is_from_left: bool) -> Option<Value<'a>> {
        /// A longer list is left to the signature, which widens the accumulator instead.
        const STEPS: usize = 128;
        let (&[function, start, list], site) = (call.args, call.site) else { return None };
        let [function, list] = [function, list].map(|arg| self.speculate(|checker| checker.demand(arg, site.cx)));
        let (Shape::Closure(_) | Shape::Partial(_), Shape::List(list)) = (function.shape, list.shape) else {
            return None;
        };
        list.length().filter(|length| (1..=STEPS).contains(length) && !site.cx.is_sound())?;
        let step = |so_far, item: &'a Item<'a>| {
            let args = if is_from_left { [so_far, item.thunk] } else { [item.thunk, so_far] };
            self.lazy(move |checker| checker.apply(function, &args, site))
        };
        let result =
            if is_from_left { list.items.iter().fold(start, step) } else { list.items.iter().rfold(start, step) };
        Some(self.force(result))
    }

    /// `function name item`, typed when it is needed.
    pub fn mapped(&mut self, function: Value<'a>, name: Option<Value<'a>>, item: Item<'a>, site: Site<'a>) -> Item<'a> {
        let thunk = self.lazy(move |checker| {
            let site = checker.for_item(item, site).unwrap_or(site);
            let args = checker.element_arguments(name, item.thunk, site);
            checker.apply_to_item(function, &args, Some((args.len() - 1, item)), site).or_made_at(Some(site.place()))
        });
        Item { thunk, ..item }
    }

    fn element_arguments(
        &mut self,
        name: Option<Value<'a>>,
        element: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> Vec<&'a Thunk<'a>> {
        let name = name.map(|name| self.ready(name));
        name.into_iter().chain([element]).map(|arg| self.representative(arg, site.cx)).collect()
    }

    /// The part of `item` for which `predicate name item` may hold, and whether it is sure to.
    pub fn sifted(
        &mut self,
        predicate: Value<'a>,
        name: Option<Value<'a>>,
        item: Item<'a>,
        call: &Call<'a>,
    ) -> Option<Sifted<'a>> {
        self.parted(predicate, name, item, false, call)[0]
    }

    /// The parts of `item` for which `predicate name item` may hold and may fail. With `may_be_over`, Nix may have
    /// stopped at an earlier element.
    pub(in crate::check) fn parted(
        &mut self,
        predicate: Value<'a>,
        name: Option<Value<'a>>,
        item: Item<'a>,
        may_be_over: bool,
        call: &Call<'a>,
    ) -> [Option<Sifted<'a>>; 2] {
        let Some(site) = self.for_item(item, call.site) else { return [None; 2] };
        let args = self.element_arguments(name, item.thunk, site);
        let element = args[args.len() - 1];
        let site = self.past_filters(item.thunk, element, site);
        let answer = self.speculate(|checker| checker.apply(predicate, &args, site));
        if let Err(mut mismatch) = self.fit(answer, Type::BOOL, site) {
            mismatch.is_partial |= may_be_over && !site.cx.is_sound();
            let mismatch = mismatch.inside(crate::check::Step::Result, None);
            self.report_mismatch(&mismatch, Role::Callback(call.callee.name), call.site_of(0).within(site.cx));
            return [Some((self.ready(Value::UNKNOWN).into(), false)); 2];
        }
        let outcomes = self.split(self.ready(answer), answer, site.cx.facts);
        let key = self.key(element);
        [(outcomes, Type::TRUE), (outcomes.negated(), Type::FALSE)].map(|(outcomes, answer)| {
            let facts = outcomes.yes?;
            let is_opaque = outcomes.grade == Grade::Gradual && outcomes.no.is_some() && !site.cx.is_sound();
            let thunk = self.lazy_at(item.thunk.place(), move |checker| {
                // An unknown predicate may let through any part of the element, so none can be counted on.
                let value = if is_opaque { Value::UNKNOWN } else { checker.force(element) };
                checker.refined(value, key, facts)
            });
            if self.has_declarations && outcomes.no.is_some() && !is_opaque {
                let subject =
                    name.map_or(Subject::Element, |name| Subject::Value(name, call.args[call.args.len() - 1]));
                self.note_filter(thunk, Filter { predicate, subject, answer, input: item.thunk });
            }
            Some((Item { thunk, ..item }, outcomes.no.is_none()))
        })
    }
}
