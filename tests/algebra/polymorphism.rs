//! Tallying, and the application of polymorphic functions.

use nixty::types::{Type, Types};

use crate::random::for_seeds;
use crate::written::*;

fn map() -> Ty {
    (A >> B) >> (list(A) >> list(B))
}

fn even() -> Ty {
    (INT >> BOOL) & ((A - INT) >> (A - INT))
}

fn call(store: &mut Store, f: Ty, arguments: &[Ty]) -> Option<Type> {
    let f = store.of(&f);
    arguments.iter().try_fold(f, |f, argument| store.unary(argument, |types, t| types.apply_polymorphic(f, t)))
}

#[track_caller]
fn assert_call(f: Ty, arguments: &[Ty], expected: Ty) {
    let mut store = Store::default();
    let result = call(&mut store, f, arguments).expect("well typed");
    store.assert_is(result, &expected);
}

#[test]
fn solutions_satisfy_their_constraints() {
    let mut solved = 0;
    for_seeds(4000, &[A, A, B, RIGID], |random, store| {
        let sides = [(); 4].map(|()| random.ty(2));
        let [a, b, c, d] = sides.each_ref().map(|ty| store.of(ty));
        let types = &mut store.types;
        for solution in types.tally(&[(a, b), (c, d)]) {
            let [a, b, c, d] = [a, b, c, d].map(|t| types.substitute(t, &solution));
            assert!(types.is_subtype(a, b) && types.is_subtype(c, d), "{sides:?}");
            solved += 1;
        }
    });
    assert!(solved > 200, "only {solved} solutions");
}

#[test]
fn a_constraint_that_some_instance_meets_has_a_solution() {
    for_seeds(1500, &[A, A, RIGID], |random, store| {
        let (left, right) = (random.ty(3), random.ty(3));
        let (a, b, variable) = (store.of(&left), store.of(&right), store.of(&A));
        for guess in [NEVER, ANY, INT, RIGID, list(INT)] {
            let guess = store.of(&guess);
            let types = &mut store.types;
            let instance = types.tally(&[(variable, guess), (guess, variable)]).remove(0);
            let (lower, upper) = (types.substitute(a, &instance), types.substitute(b, &instance));
            assert!(!types.is_subtype(lower, upper) || !types.tally(&[(a, b)]).is_empty(), "{left:?} <= {right:?}");
        }
    });
}

#[test]
fn a_variable_within_its_own_bounds_is_a_recursive_type() {
    let mut store = Store::default();
    let (a, nested) = (store.of(&A), store.of(&(list(A) | INT)));
    let solutions = store.types.tally(&[(a, nested), (nested, a)]);
    let solution = store.types.substitute(a, &solutions[0]);
    store.assert_is(solution, &recursive(list(Ty::Itself) | INT));
}

#[test]
fn map_even_keeps_the_overloads() {
    let mut store = Store::default();
    let result = Ty::Constant(call(&mut store, map(), &[even()]).expect("well typed"));
    let expected = (list(INT) >> list(BOOL)) & (list(STRING) >> list(STRING)) & (list(INT | NULL) >> list(BOOL | NULL));
    assert!(store.binary(&result, &expected, Types::is_instance));
    assert!(!store.binary(&result, &(list(INT) >> list(INT)), Types::is_instance));
    assert_call(map(), &[even(), list(INT)], list(BOOL));
    assert_call(map(), &[even(), list(STRING)], list(STRING));
    assert_call(map(), &[even(), list(INT | NULL)], list(BOOL | NULL));
}

#[test]
fn each_member_of_a_union_gets_its_own_instance() {
    let pair = |l, r| closed([("l", l), ("r", r)]);
    assert_call(pair(A, B) >> pair(B, A), &[pair(INT, BOOL) | pair(BOOL, INT)], pair(BOOL, INT) | pair(INT, BOOL));
}

#[test]
fn everyday_signatures_give_exact_results() {
    let fold = || (B >> (A >> B)) >> (B >> (list(A) >> B));
    let filter = ((A >> ANY) & (B >> FALSE)) >> (list(A) >> list(A - B));
    assert_call(A >> A, &[INT | NULL], INT | NULL);
    assert_call(A >> (B >> A), &[INT, STRING], INT);
    assert_call(even(), &[Ty::Int(1) | STRING], BOOL | STRING);
    assert_call(list(A) >> (list(A) >> list(A)), &[list(INT), list(NULL)], list(INT | NULL));
    assert_call(map(), &[A >> A, list(RIGID)], list(RIGID));
    assert_call(fold(), &[INT >> (STRING >> INT), Ty::Int(0), list(STRING)], INT);
    assert_call(filter, &[(INT >> TRUE) & (!INT >> FALSE), list(INT | NULL)], list(INT));
    assert_call(map_of(A) >> list(A), &[closed([("a", INT), ("b", NULL)])], list(INT | NULL));
    assert_call((INT >> INT) >> NULL, &[A >> A], NULL);
}

#[test]
fn an_argument_is_expanded_when_one_instance_is_not_enough() {
    assert_call(((INT >> INT) & (BOOL >> BOOL)) >> NULL, &[A >> A], NULL);
}

#[test]
fn ill_typed_calls_have_no_result() {
    let cases = [
        (list(A) >> A, vec![INT]),
        (list(A) >> A, vec![RIGID]),
        (list(A) >> A, vec![UNKNOWN | NULL]),
        (map(), vec![INT >> INT, list(STRING)]),
        (INT >> INT, vec![NULL]),
        (INT, vec![INT]),
    ];
    for (f, arguments) in cases {
        assert_eq!(call(&mut Store::default(), f, &arguments), None, "{arguments:?}");
    }
}

#[test]
fn unknown_flows_to_the_result() {
    assert_call(A >> list(A), &[UNKNOWN], list(UNKNOWN));
    assert_call(list(A) >> A, &[UNKNOWN], UNKNOWN);
    assert_call(list(A) >> A, &[list(UNKNOWN | INT)], UNKNOWN | INT);
    assert_call(map(), &[UNKNOWN, list(INT)], list(UNKNOWN));
    assert_call(map(), &[UNKNOWN >> STRING, list(INT)], list(STRING));
    assert_call(map(), &[INT >> STRING, UNKNOWN], list(STRING));
    assert_call(open([("a", INT), ("b", A)]) >> A, &[closed([("a", UNKNOWN), ("b", NULL)])], NULL);
    assert_call(UNKNOWN, &[A >> A], UNKNOWN);
}

#[test]
fn a_recursive_gradual_type_passes_through_a_call_unchanged() {
    let mut store = Store::default();
    let derivation = store.of(&recursive(Ty::Set(vec![("out", Ty::Itself)], Some(UNKNOWN.into()))));
    store.types.name(derivation, "Derivation");
    let result = call(&mut store, list(A) >> A, &[list(Ty::Constant(derivation))]).expect("well typed");
    assert_eq!(store.types.display(result), "Derivation");
}

#[test]
fn an_argument_that_fits_some_instance_is_accepted() {
    for_seeds(1500, &[A, B, UNKNOWN], |random, store| {
        let (parameter, result, argument) = (random.ty(2), random.ty(2), random.ty(2));
        let argument = Ty::Constant(store.unary(&argument, Types::erase_flexible));
        let (t, domain) = (store.of(&argument), store.of(&parameter));
        let instance = store.types.tally(&[(t, domain)]);
        let accepted = call(store, parameter.clone() >> result, &[argument]).is_some();
        assert!(accepted || (instance.is_empty() && !store.types.fits(t, domain)), "{parameter:?}");
    });
}

#[test]
fn the_variables_of_an_instance_are_held_fixed() {
    assert!(holds(Types::is_instance, A >> A, list(B) >> list(B)));
    assert!(holds(Types::is_instance, A >> A, (INT >> INT) & (NULL >> NULL) & (RIGID >> RIGID)));
    assert!(!holds(Types::is_instance, INT >> INT, A >> A));
    assert!(!holds(Types::is_instance, A >> A, A >> B));
}
