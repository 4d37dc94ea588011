//! Subtyping is inclusion, and types form a Boolean algebra.

use nixty::types::{Type, Types};

use crate::model::shallow_universe;
use crate::random::for_seeds;
use crate::written::*;

#[test]
fn a_shallow_type_is_empty_exactly_when_no_value_has_it() {
    let universe = shallow_universe();
    let mut empty_ones = 0;
    for_seeds(900, &[], |random, store| {
        let kind = random.rng.u8(..3);
        let mut scalar = |random: &mut crate::random::Random| {
            let (a, b) = (random.ty(0), random.ty(0));
            random.connect(a, b)
        };
        let ty = random.combination(kind, 1, &mut scalar) - random.combination(kind, 2, &mut scalar);
        for ty in [ty, random.combination(kind, 2, &mut scalar) - random.combination(kind, 1, &mut scalar)] {
            let witness = universe.iter().find(|value| value.has(&ty));
            assert_eq!(store.unary(&ty, Types::is_empty), witness.is_none(), "{ty:?} and {witness:?}");
            empty_ones += usize::from(witness.is_none());
        }
    });
    assert!(empty_ones > 200, "only {empty_ones} were empty");
}

#[test]
fn a_subtype_has_no_value_that_its_supertype_lacks() {
    for_seeds(2000, &[STRING, Ty::Str("other")], |random, store| {
        let (a, b) =
            if random.rng.bool() { (random.ty(3), random.ty(3)) } else { (random.recursive(), random.recursive()) };
        if store.binary(&a, &b, Types::is_subtype) {
            assert!(random.members(&a).iter().all(|value| value.has(&b)), "{a:?} <= {b:?}");
        }
    });
}

#[test]
fn a_value_has_a_type_exactly_when_its_singleton_is_a_subtype() {
    for_seeds(1000, &[STRING], |random, store| {
        let ty = random.combination(1, 4, &mut |random| random.ty(2));
        let t = store.of(&ty);
        for value in (0..20).map(|_| random.value(2)) {
            if let Some(singleton) = value.singleton(&mut store.types) {
                assert_eq!(store.types.is_subtype(singleton, t), value.has(&ty), "{value:?} in {ty:?}");
            }
        }
    });
}

#[test]
fn the_direct_comparison_agrees_with_emptiness() {
    for_seeds(4000, &[STRING, Ty::Str("other"), A], |random, store| {
        let kind = random.rng.u8(..3);
        let [a, b] = [(); 2].map(|()| random.combination(kind, 1, &mut |random| random.ty(2)));
        let general = store.unary(&(a.clone() - b.clone()), Types::is_empty);
        assert_eq!(store.binary(&a, &b, Types::is_subtype), general, "{a:?} <= {b:?}");
    });
}

#[test]
fn the_laws_of_sets_and_of_constructors_hold() {
    for_seeds(300, &[A, RIGID, Ty::Str("other")], |random, store| {
        let (x, y, z) = (random.ty(3), random.ty(2), random.recursive());
        let (a, b, c) = (|| x.clone(), || y.clone(), || z.clone());
        let laws = [
            (!!a(), a()),
            (!(a() | b()), !a() & !b()),
            (a() & (b() | c()), (a() & b()) | (c() & a())),
            (a() | (a() & c()), a()),
            (a() | !a(), ANY),
            (c(), c()),
            (list(a()) & list(c()), list(a() & c())),
            (open([("a", a())]) & open([("a", c())]), open([("a", a() & c())])),
            (closed([("a", a())]) | closed([("a", c())]), closed([("a", a() | c())])),
            ((a() >> b()) & (a() >> c()), a() >> (b() & c())),
            ((a() >> c()) & (b() >> c()), (a() | b()) >> c()),
        ];
        for (left, right) in laws {
            assert!(store.binary(&left, &right, Types::is_equivalent), "{left:?} = {right:?}");
        }
    });
}

#[test]
fn answers_do_not_depend_on_earlier_questions() {
    for_seeds(200, &[], |random, store| {
        let pool = [(); 4].map(|()| random.recursive());
        let ids = pool.each_ref().map(|ty| store.of(ty));
        for (i, j) in (0..16).map(|index| (index / 4, index % 4)) {
            let alone = holds(Types::is_subtype, pool[i].clone(), pool[j].clone());
            assert_eq!(store.types.is_subtype(ids[i], ids[j]), alone, "{:?} <= {:?}", pool[i], pool[j]);
        }
    });
}

#[test]
fn lazy_positions_may_diverge() {
    assert!(!holds(Types::is_subtype, closed([("a", NEVER)]), NEVER));
    assert!(holds(Types::is_subtype, having("a", NEVER), NEVER));
    assert!(holds(Types::overlaps, open([("a", INT)]), open([("a", STRING)])));
    assert!(!holds(Types::overlaps, open([("a", INT)]), having("a", STRING)));
    assert!(holds(Types::is_subtype, INT >> INT, NEVER >> ANY));
    assert!(!holds(Types::is_subtype, INT >> INT, NEVER >> STRING));
}

#[test]
fn recursive_types_equal_their_unfoldings() {
    let chain = |element: Ty| recursive(closed([("value", element), ("next", Ty::Itself | NULL)]));
    assert!(holds(Types::is_equivalent, chain(INT), closed([("value", INT), ("next", chain(INT) | NULL)])));
    assert!(holds(Types::is_subtype, chain(Ty::Int(1)), chain(INT)));
    assert!(!holds(Types::is_subtype, chain(INT), chain(Ty::Int(1))));
    assert!(holds(Types::is_equivalent, recursive(list(Ty::Itself)), recursive(list(list(Ty::Itself)))));
    assert!(holds(Types::is_subtype, recursive(having("a", Ty::Itself)), NEVER));
}

#[test]
fn aliases_may_be_mutually_recursive() {
    let mut store = Store::default();
    let (even, odd) = (store.types.declare(), store.types.declare());
    // `even` mentions `odd` beneath no constructor, before `odd` has a meaning.
    store.unary(&(Ty::Constant(odd) | NULL), |types, body| types.define(even, body));
    store.unary(&list(Ty::Constant(even)), |types, body| types.define(odd, body));
    store.assert_is(even, &recursive(list(Ty::Itself) | NULL));
}

#[test]
fn a_recursion_through_no_constructor_is_unknown() {
    assert_unary(|_, t: Type| t, recursive(Ty::Itself | INT), UNKNOWN);
}
