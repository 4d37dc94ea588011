//! `?`, its bounds, and the relations built on them.

use nixty::types::Types;

use crate::random::{Random, for_seeds};
use crate::written::*;

/// Puts a type of its own for each `?`.
fn some_reading(ty: &Ty, random: &mut Random) -> Ty {
    let mut read = |ty: &Ty| some_reading(ty, random);
    match ty {
        Ty::Constant(nixty::types::Type::UNKNOWN) => [NEVER, ANY, INT, NULL, list(INT)][random.rng.usize(..5)].clone(),
        Ty::List(element) => list(read(element)),
        Ty::Set(fields, rest) => {
            let fields = fields.iter().map(|(name, ty)| (*name, read(ty))).collect();
            Ty::Set(fields, rest.as_ref().map(|rest| read(rest).into()))
        }
        Ty::Having(name, ty) => having(name, read(ty)),
        Ty::Arrow(a, b) => read(a) >> read(b),
        Ty::Or(a, b) => read(a) | read(b),
        Ty::And(a, b) => read(a) & read(b),
        Ty::Minus(a, b) => read(a) - read(b),
        _ => ty.clone(),
    }
}

#[test]
fn every_reading_lies_between_the_bounds() {
    for_seeds(2000, &[UNKNOWN, UNKNOWN, RIGID], |random, store| {
        let ty = random.ty(4);
        let (t, reading) = (store.of(&ty), store.of(&some_reading(&ty, random)));
        let types = &mut store.types;
        let (lower, upper) = (types.lower(t), types.upper(t));
        assert!(!types.is_gradual(lower) && !types.is_gradual(upper), "{ty:?}");
        assert!(types.is_subtype(lower, reading) && types.is_subtype(reading, upper), "{ty:?}");
    });
}

#[test]
fn bounds_follow_variance_and_leave_siblings_alone() {
    assert_unary(Types::lower, closed([("a", UNKNOWN), ("b", INT)]), closed([("a", NEVER), ("b", INT)]));
    assert_unary(Types::upper, UNKNOWN >> UNKNOWN, NEVER >> ANY);
    assert_unary(Types::lower, UNKNOWN >> UNKNOWN, ANY >> NEVER);
    assert_unary(Types::lower, open([("a", UNKNOWN)]) | open([("b", INT)]), open([("a", NEVER)]) | open([("b", INT)]));
    assert_unary(Types::upper, recursive(list(Ty::Itself | (UNKNOWN & INT))), recursive(list(Ty::Itself | INT)));
}

#[test]
fn two_unknowns_do_not_cancel() {
    assert_binary(Types::minus, UNKNOWN, UNKNOWN, UNKNOWN);
    assert_unary(Types::negate, UNKNOWN, UNKNOWN);
    assert_unary(Types::upper, list(UNKNOWN) - list(UNKNOWN), list(ANY) - list(NEVER));
    assert_unary(Types::erase_flexible, list(A) - list(B), list(UNKNOWN) - list(UNKNOWN));
    assert_unary(Types::erase_flexible, (A - INT) >> (INT - B), (UNKNOWN - INT) >> (UNKNOWN & INT));
}

#[test]
fn an_unknown_fits_only_where_it_stands() {
    assert!(holds(Types::fits, UNKNOWN, INT) && holds(Types::fits, INT, UNKNOWN));
    assert!(holds(Types::fits, closed([("a", UNKNOWN), ("b", INT)]), open([("a", STRING), ("b", INT)])));
    assert!(!holds(Types::fits, closed([("a", UNKNOWN), ("b", INT)]), open([("b", STRING)])));
    assert!(!holds(Types::fits, UNKNOWN | NULL, INT));
}

#[test]
fn may_fit_takes_no_empty_witness() {
    let tree = |leaf| recursive(closed([("value", leaf), ("next", Ty::Itself)]));
    let cases = [
        (INT | NULL, INT, true),
        (NEVER, INT, true),
        (UNKNOWN & STRING, INT, false),
        (list(INT), list(STRING), false),
        (list(INT | STRING), list(STRING), true),
        (list(NEVER), list(STRING), true),
        (closed([("a", INT)]), open([("a", STRING)]), false),
        (closed([("a", NEVER), ("b", INT | NULL)]), open([("a", STRING), ("b", INT)]), true),
        (closed([("a?", INT)]), open([("a", INT)]), true),
        (closed([("a", INT)]), closed([]), false),
        (closed([]), open([("a", ANY)]), false),
        (map_of(UNKNOWN), closed([("a", INT)]), true),
        (INT >> INT, STRING >> STRING, true),
        (tree(INT | NULL), tree(INT), true),
        (tree(NULL), tree(INT), false),
    ];
    for (a, b, expected) in cases {
        assert_eq!(holds(Types::may_fit, a.clone(), b.clone()), expected, "{a:?} in {b:?}");
    }
}

#[test]
fn what_may_fit_a_type_may_fit_a_wider_one() {
    for_seeds(1000, &[UNKNOWN], |random, store| {
        let (a, b, c) = (random.ty(3), random.ty(3), random.ty(2));
        if store.binary(&a, &b, Types::may_fit) {
            assert!(store.binary(&a, &(b.clone() | c.clone()), Types::may_fit), "{a:?} in {b:?} or {c:?}");
        }
    });
}
