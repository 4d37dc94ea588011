//! Elements, fields, `//`, application, and taking unions apart.

use nixty::types::{Literal, Presence, Type, Types};

use crate::model::{Thunk, Value};
use crate::random::for_seeds;
use crate::written::*;

fn may_hold(types: &mut Types, t: Type, thunk: &Thunk) -> bool {
    thunk.as_ref().and_then(|value| value.singleton(types)).is_none_or(|value| types.is_subtype(value, t))
}

#[test]
fn projections_hold_what_the_values_hold() {
    for_seeds(900, &[], |random, store| {
        let kind = random.rng.u8(..3);
        let ty = random.combination(kind, 3, &mut |random| random.ty(1));
        let t = store.of(&ty);
        let types = &mut store.types;
        let (element, values, (field, presence)) = (types.element(t), types.values(t), types.field(t, "a"));
        for value in random.members(&ty) {
            let sound = match &value {
                Value::List(elements) => elements.iter().all(|thunk| may_hold(types, element, thunk)),
                Value::Set(set) => {
                    set.values().all(|thunk| may_hold(types, values, thunk))
                        && match set.get("a") {
                            Some(thunk) => presence != Presence::Never && may_hold(types, field, thunk),
                            None => presence != Presence::Always,
                        }
                }
                Value::Function(graph) => graph.iter().all(|call| call_is_foreseen(types, t, call)),
                _ => true,
            };
            assert!(sound, "{value:?} in {ty:?}");
        }
    });
}

fn call_is_foreseen(types: &mut Types, f: Type, (argument, outcome): &(Thunk, Option<Thunk>)) -> bool {
    let Some(argument) = argument.as_ref().map_or(Some(Type::NEVER), |value| value.singleton(types)) else {
        return true;
    };
    let (domain, result) = (types.domain(f), types.apply(f, argument));
    if !types.is_subtype(argument, domain) {
        return true;
    }
    let Some(thunk) = outcome else { return false };
    may_hold(types, result, thunk)
}

#[test]
fn application_gives_the_least_result() {
    for_seeds(1000, &[], |random, store| {
        let f = random.combination(2, 3, &mut |random| random.ty(2)) & (NEVER >> ANY);
        let (f, argument, other) = (store.of(&f), store.of(&random.ty(2)), store.of(&random.ty(2)));
        let types = &mut store.types;
        let domain = types.domain(f);
        let argument = types.intersect(argument, domain);
        let (result, arrow) = (types.apply(f, argument), types.arrow(argument, other));
        assert_eq!(types.is_subtype(f, arrow), types.is_subtype(result, other), "{}", types.display(f));
    });
}

#[test]
fn an_update_holds_the_updated_sets() {
    for_seeds(300, &[], |random, store| {
        let [a, b] = [(); 2].map(|()| random.combination(1, 2, &mut |random| random.ty(1)));
        let updated = store.binary(&a, &b, Types::update);
        for pair in random.members(&a).into_iter().zip(random.members(&b)) {
            if let (Value::Set(mut old), Value::Set(new)) = pair {
                old.extend(new);
                assert!(may_hold(&mut store.types, updated, &Some(Value::Set(old))), "{a:?} // {b:?}");
            }
        }
    });
}

#[test]
fn members_and_records_add_up_to_the_type() {
    for_seeds(1000, &[UNKNOWN, A, RIGID, STRING, TRUE], |random, store| {
        let ty = random.ty(4);
        let members = store.unary(&ty, Types::members);
        assert!(members.iter().all(|&member| !store.types.is_empty(member)), "{ty:?}");
        let union = members.into_iter().fold(Type::NEVER, |all, member| store.types.union(all, member));
        store.assert_is(union, &ty);

        let sets = store.unary(&(ty.clone() & open([])), Types::upper);
        let types = &mut store.types;
        let union = types.records(sets).into_iter().fold(Type::NEVER, |all, record| {
            let record = types.record(record);
            types.union(all, record)
        });
        assert!(types.is_subtype(sets, union), "{ty:?}");
    });
}

#[test]
fn a_field_has_a_type_and_a_presence() {
    let tagged = || closed([("tag", Ty::Int(1)), ("a", INT)]) | closed([("tag", Ty::Int(2)), ("a", STRING)]);
    let cases = [
        (closed([("a", NEVER)]), NEVER, Presence::Always),
        (closed([("a?", INT)]), INT, Presence::Sometimes),
        (closed([("a", INT)]) | closed([]), INT, Presence::Sometimes),
        (closed([("a", INT)]) | map_of(NULL), INT | NULL, Presence::Unlisted),
        (closed([("a?", INT)]) - open([("a", ANY)]), NEVER, Presence::Never),
        (tagged() & having("tag", Ty::Int(2)), STRING, Presence::Always),
        (RIGID & open([("a", INT)]), INT, Presence::Always),
        (UNKNOWN, UNKNOWN, Presence::Unlisted),
        (UNKNOWN & having("a", INT), UNKNOWN & INT, Presence::Always),
        (UNKNOWN | closed([("a", INT)]), UNKNOWN | INT, Presence::Unlisted),
        (INT, NEVER, Presence::Never),
    ];
    for (ty, expected, expected_presence) in cases {
        let mut store = Store::default();
        let (found, presence) = store.unary(&ty, |types, t| types.field(t, "a"));
        store.assert_is(found, &expected);
        assert_eq!(presence, expected_presence, "{ty:?}");
    }
}

#[test]
fn the_right_side_of_an_update_wins_where_it_is_present() {
    let old = || closed([("a", INT), ("b", INT)]);
    assert_binary(Types::update, old(), closed([("a", NULL), ("b?", NULL)]), closed([("a", NULL), ("b", INT | NULL)]));
    assert_binary(Types::update, open([]), old(), open([("a", INT), ("b", INT)]));
    assert_binary(Types::update, UNKNOWN, old(), UNKNOWN & open([("a", INT), ("b", INT)]));
}

#[test]
fn a_call_picks_its_arrows() {
    let f = || (INT >> BOOL) & (STRING >> NULL);
    assert_binary(Types::apply, f(), Ty::Int(1), BOOL);
    assert_binary(Types::apply, f(), UNKNOWN, UNKNOWN & (BOOL | NULL));
    assert_binary(Types::apply, INT >> BOOL, UNKNOWN, BOOL);
    assert_binary(Types::apply, INT >> BOOL, NEVER, BOOL);
    assert_binary(Types::apply, UNKNOWN, INT, UNKNOWN);
    assert_unary(Types::domain, f() | ((INT | NULL) >> INT), INT);
    assert_unary(Types::domain, UNKNOWN, UNKNOWN);
}

#[test]
fn what_lies_under_unknown_stays_unknown() {
    let mut store = Store::default();
    assert_eq!(store.types.lists(Type::UNKNOWN), [Type::UNKNOWN]);
    assert_eq!(store.types.arrows(Type::UNKNOWN), [[(Type::UNKNOWN, Type::UNKNOWN)]]);
    assert_eq!(store.types.arrows(Type::FUNCTION), [[]]);
    assert_eq!(store.types.records(Type::UNKNOWN)[0].rest, Some(Type::UNKNOWN));
    assert_eq!(store.types.members(Type::UNKNOWN), [Type::UNKNOWN]);
    assert!(store.unary(&(UNKNOWN | list(A) | open([("a", INT)]) | closed([])), Types::is_plain));
    assert!(!store.unary(&(list(INT) - list(NULL)), Types::is_plain) && !store.unary(&A, Types::is_plain));
}

#[test]
fn literals_are_listed_and_widened() {
    let some = || Ty::Str("x") | Ty::Int(2) | TRUE | NULL;
    let expected = vec![Literal::Null, Literal::Bool(true), Literal::Int(2), Literal::Str("x".into())];
    assert_eq!(Store::default().unary(&(some() & UNKNOWN), Types::literals), Some(expected));
    for infinite in [INT - Ty::Int(1), FLOAT, list(NEVER), UNKNOWN] {
        assert_eq!(Store::default().unary(&infinite, Types::literals), None);
    }
    assert_unary(Types::widen, some() | list(Ty::Int(1)), STRING | INT | BOOL | NULL | list(Ty::Int(1)));
}
