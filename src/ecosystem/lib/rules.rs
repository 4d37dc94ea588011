//! Rules for the functions of `lib` of which a signature cannot say enough.

use super::fixed_points;
use crate::check::{
    Call, Checker, Entry, Format, Grade, Item, Listing, Member, Outcomes, Presence, Shape, Test, TypingRule, Value,
};
use crate::ecosystem::modules::attr_path;
use crate::types::Type;

pub fn rule<'a>(name: &str) -> Option<&'a TypingRule<'a>> {
    Some(match name.strip_prefix("lib.")? {
        "attrsets.attrByPath" => &attr_by_path,
        "attrsets.filterAttrs" => &filter_attrs,
        "attrsets.genAttrs" => &gen_attrs,
        "attrsets.hasAttrByPath" => &has_attr_by_path,
        "attrsets.isDerivation" => &is_derivation,
        "attrsets.mapAttrs'" => &map_attrs_renaming,
        "attrsets.mapAttrsToList" => &map_attrs_to_list,
        "attrsets.recursiveUpdate" => &recursive_update,
        "extend" => &fixed_points::extend_lib,
        "fixedPoints.fix" => &fixed_points::fix,
        "fixedPoints.fix'" => &fixed_points::fix_keeping_function,
        "fixedPoints.makeExtensible" => &fixed_points::make_extensible,
        "lists.findFirst" => &find_first,
        "lists.flatten" => &flatten,
        "lists.foldl" | "lists.foldl'" => &|checker, call| checker.unrolled(call, true),
        "lists.foldr" => &|checker, call| checker.unrolled(call, false),
        "lists.intersectLists" | "lists.subtractLists" => &some_elements,
        "trivial.flip" => &flip,
        "trivial.importJSON" => &|checker, call| import_data(checker, call, Format::Json),
        "trivial.importTOML" => &|checker, call| import_data(checker, call, Format::Toml),
        "trivial.pipe" => &pipe,
        other => return super::known_names::rule(other),
    })
}

// pipe x [ f g ] = g (f x)
fn pipe<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::List(stages) = call.argument(checker, 1, Type::LIST)?.shape else { return None };
    stages.length()?;
    let last = stages.items.iter().fold(*call.args.first()?, |input, stage| {
        let site = call.site.narrowed_to(stage.thunk.place());
        checker.lazy_at(Some(site.place()), move |checker| {
            let function = checker.force(stage.thunk);
            checker.apply(function, &[input], site)
        })
    });
    Some(checker.demand(last, call.site.cx))
}

// importJSON p = fromJSON (readFile p)
fn import_data<'a>(checker: &mut Checker<'a>, call: &Call<'a>, format: Format) -> Option<Value<'a>> {
    let Shape::Path(path) = checker.demand(call.args.first()?, call.site.cx).shape else { return None };
    checker.expect_file(path, false, call.site_of(0));
    checker.data_at(call.args[0], format)
}

// flip f a b = f b a
fn flip<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let &[_, first, second] = call.args else { return None };
    let function = call.argument(checker, 0, Type::FUNCTION)?;
    Some(checker.apply(function, &[second, first], call.site))
}

/// The names in the first argument, if all are known.
fn written_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Vec<&'a str>> {
    let path = checker.demand(call.args.first()?, call.site.cx);
    attr_path(checker, path)
}

// hasAttrByPath [ "a" "b" ] s = s ? a.b
fn has_attr_by_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let names = written_path(checker, call)?;
    let (outcomes, _) = checker.probe_names(call.args.get(1)?, &names, call.site.cx);
    Some(checker.boolean(outcomes))
}

// attrByPath [ "a" "b" ] d s = s.a.b or d
fn attr_by_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (names, &[_, default, set], cx) = (written_path(checker, call)?, call.args, call.site.cx) else { return None };
    let (outcomes, field) = checker.probe_names(set, &names, cx);
    let members = [(outcomes, field), (outcomes.negated(), default)].map(|(side, source)| {
        let cx = side.then(cx)?;
        Some(Member {
            value: checker.speculate(|checker| checker.demand(source, cx)),
            facts: cx.facts,
            source: Some(source),
        })
    });
    let either = checker.either(members.into_iter().flatten(), outcomes.grade.max(Grade::Inferred));
    Some(checker.named(either))
}

// The names stay, each perhaps absent, with the part of its value that passes.
fn filter_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (predicate, set) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::SET)?);
    let Listing { entries, others } = checker.listing(set);
    let mut kept = Listing::default();
    for entry in entries {
        let name = Shape::Str(entry.name).into();
        if let Some((item, is_sure)) = checker.sifted(predicate, Some(name), entry.thunk.into(), call) {
            let grade = if call.site.cx.is_sound() { Grade::Inferred } else { Grade::Gradual };
            let presence = if is_sure { entry.presence } else { Presence::Sometimes(grade) };
            kept.entries.push(Entry { thunk: item.thunk, presence, ..entry });
        }
    }
    for other in others {
        kept.others.extend(checker.sifted(predicate, Some(Value::of(Type::STRING)), other, call).map(|(item, _)| item));
    }
    Some(checker.table(kept))
}

// The test looks only at `type`, but a set that is sure to lack `outPath` is not taken to pass by chance.
fn is_derivation<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (&subject, cx) = (call.args.first()?, call.site.cx);
    let value = checker.demand(subject, cx);
    let is_undecided = matches!(value.shape, Shape::Either(_) | Shape::Set(_))
        && !matches!(checker.lookup(value, "type").presence, Presence::Always | Presence::Never);
    if cx.is_sound() || !is_undecided {
        return None;
    }
    let tagged = checker.alias("DerivationLike");
    let others = checker.types.negate(tagged);
    let [yes, no] = [tagged, others].map(|ty| checker.assume(subject, value, Test::Is(ty), cx.facts));
    let yes = yes.and_then(|facts| checker.assume(subject, value, Test::Has("outPath", true), facts));
    Some(checker.boolean(Outcomes { yes, no, grade: value.grade() }))
}

// mapAttrsToList f { a = x; } = [ (f "a" x) ]
fn map_attrs_to_list<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (function, set) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::SET)?);
    let listing = checker.listing(set);
    let listing = checker.mapped_listing(function, listing, call.site);
    Some(checker.list(listing.items(), listing.is_exact()))
}

// mapAttrs' f s = listToAttrs (mapAttrsToList f s), where the names of s are known.
fn map_attrs_renaming<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let set = call.argument(checker, 1, Type::SET)?;
    if !checker.listing(set).is_exact() {
        return None;
    }
    checker.checked_call(call)?;
    let pairs = map_attrs_to_list(checker, call)?;
    Some(checker.set_of_pairs(pairs))
}

// genAttrs [ "a" ] f = { a = f "a"; }
fn gen_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let strings = checker.types.list(Type::STRING);
    let (names, function) = (call.argument(checker, 0, strings)?, call.callback(checker, 1)?);
    let is_exact = matches!(names.shape, Shape::List(list) if list.is_exact);
    let mut listing = Listing::default();
    for item in checker.items(names) {
        let name = checker.peek(item.thunk);
        let Item { thunk, facts } = match name.as_str() {
            Some(_) => checker.mapped(function, None, item, call.site),
            None => checker.mapped(
                function,
                None,
                Item { thunk: checker.ready(Value::of(Type::STRING)), ..item },
                call.site,
            ),
        };
        match name.as_str() {
            Some(name) if is_exact => listing.entries.push(Entry::new(name, thunk)),
            _ => listing.others.push(Item { thunk, facts }),
        }
    }
    Some(checker.table(listing))
}

// Like `//`, except that two sets under one name are merged in turn.
fn recursive_update<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (left, right) = (call.argument(checker, 0, Type::SET)?, call.argument(checker, 1, Type::SET)?);
    /// A set that contains itself would be merged with `?` for ever.
    const DEPTH: u8 = 6;
    Some(merge_deeply(checker, left, right, DEPTH))
}

fn merge_deeply<'a>(checker: &mut Checker<'a>, left: Value<'a>, right: Value<'a>, depth: u8) -> Value<'a> {
    if !checker.may_be(left, Type::SET) || !checker.may_be(right, Type::SET) {
        return right;
    }
    if depth == 0 || !checker.is(right, Type::SET) || left.is_unknown() && right.is_unknown() {
        return Value::UNKNOWN;
    }
    let shallow = checker.update(left, right);
    let mut listing = checker.listing(shallow);
    for entry in &mut listing.entries {
        let (below, above) = (checker.lookup(left, entry.name), checker.lookup(right, entry.name));
        if below.presence != Presence::Never && above.presence != Presence::Never {
            let is_sure = above.presence == Presence::Always;
            entry.thunk = checker.lazy_at(entry.thunk.place(), move |checker| {
                let [below, above] = [below, above].map(|it| it.field.map_or(Value::UNKNOWN, |it| checker.peek(it)));
                let merged = merge_deeply(checker, below, above, depth - 1);
                if is_sure { merged } else { checker.union([below, merged], Grade::Inferred) }
            });
        }
    }
    checker.table(listing)
}

// findFirst p d xs is an element of `filter p xs`, or `d`.
fn find_first<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (predicate, list) = (call.callback(checker, 0)?, call.argument(checker, 2, Type::LIST)?);
    let is_exact = matches!(list.shape, Shape::List(list) if list.is_exact);
    let mut candidates = vec![checker.deferred(call.args.get(1)?, call.site.cx).into()];
    for item in checker.items(list) {
        let Some((item, is_sure)) = checker.sifted(predicate, None, item, call) else { continue };
        candidates.push(item);
        if is_sure && is_exact {
            break;
        }
    }
    let found = checker.any_of(&candidates);
    Some(checker.force(found))
}

// flatten x is the leaves of x, at any depth.
fn flatten<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    /// Lists nested deeper than this, or in a cycle, have unknown leaves.
    const DEPTH: u8 = 4;
    let mut pending = vec![(Item::from(checker.deferred(call.args.first()?, call.site.cx)), 0)];
    let (mut leaves, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
    while let Some((item, depth)) = pending.pop() {
        let value = checker.peek(item.thunk);
        if !checker.may_be(value, Type::LIST) {
            leaves.push(item);
        } else if depth < DEPTH && checker.is(value, Type::LIST) && checker.affords(1) {
            pending.extend(checker.items(value).into_iter().rev().map(|inner| (inner, depth + 1)));
        } else if call.site.cx.is_sound() && !value.is_unknown() && checker.affords(10) {
            let others = checker.types.negate(Type::LIST);
            leaves.extend(checker.restrict(value, Test::Is(others)).map(|leaf| Item::from(checker.ready(leaf))));
            // A recursive type that is met again has no more leaves.
            if !matches!(value.shape, Shape::Typed(ty, _) if !seen.insert(ty)) {
                pending.extend(checker.items(value).into_iter().map(|inner| (inner, depth)));
            }
        } else {
            leaves.push(checker.ready(Value::UNKNOWN).into());
        }
    }
    Some(checker.list(leaves, false))
}

// Which elements of the second list are left depends on the first, so no member can be counted on.
fn some_elements<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let all = checker.checked_call(call)?;
    let element = checker.any_element(all);
    let element = checker.loosened(element);
    Some(checker.list_of(checker.ready(element)))
}
