//! Types print short, and alike however they were built.

use nixty::types::Types;

use crate::random::for_seeds;
use crate::written::*;

#[test]
fn types_print_as_they_are_written() {
    let cases = [
        (NEVER, "Never"),
        (ANY, "Any"),
        (NULL | FALSE | FLOAT | TRUE | INT, "Bool | Number | Null"),
        (Ty::Str("b\"${\n") | Ty::Int(10) | Ty::Str("a") | Ty::Int(-2), r#"-2 | 10 | "a" | "b\"\${\n""#),
        (INT - Ty::Int(1), "Int \\ 1"),
        (!NULL, "!Null"),
        (!(INT | list(INT)), "!(Int | [Int])"),
        (list(ANY) | open([]) | (NEVER >> ANY), "[Any] | { ... } | (Never -> Any)"),
        (list(NEVER) | list(INT), "[Int]"),
        (list(INT | NULL) & list(INT | STRING), "[Int]"),
        (list(INT) - list(NEVER), "[Int] \\ [Never]"),
        (closed([]), "{ }"),
        (open([("b?", INT), ("a b", NULL)]), r#"{ "a b" :: Null; b? :: Int; ... }"#),
        (map_of(INT), "{ [String] :: Int; }"),
        (closed([("a?", INT), ("b", INT)]) - open([("a", ANY)]), "{ b :: Int; }"),
        (open([]) - open([("a", ANY)]), "{ ... } \\ { a :: Any; ... }"),
        (closed([("a", INT | NULL)]) & having("a", INT), "{ a :: Int; }"),
        ((INT >> INT) >> ((INT | NULL) >> INT), "(Int -> Int) -> Int | Null -> Int"),
        (((A - INT) >> (A - INT)) & (INT >> BOOL), "(Int -> Bool) & (a \\ Int -> a \\ Int)"),
        ((INT >> INT) & (Ty::Int(1) >> ANY), "Int -> Int"),
        (B | INT | A, "a | b | Int"),
        ((A & STRING) | INT, "a & String | Int"),
        (!A, "!a"),
        (UNKNOWN | NULL, "? | Null"),
        (UNKNOWN & (INT | NULL), "? & (Int | Null)"),
        (UNKNOWN - NULL, "? \\ Null"),
        (list(ANY) - list(UNKNOWN | INT), "[Any] \\ [? | Int]"),
        (recursive(closed([("next", Ty::Itself | NULL)])), "T where T = { next :: T | Null; }"),
        (list(recursive(list(Ty::Itself) | INT)), "T where T = [Int | T]"),
    ];
    for (ty, expected) in cases {
        assert_eq!(Store::default().unary(&ty, Types::display), expected);
    }
}

#[test]
fn an_alias_prints_by_name_within_a_union_too() {
    let mut store = Store::default();
    let derivation = || open([("outPath", STRING)]);
    store.unary(&derivation(), |types, t| types.name(t, "Derivation"));
    store.unary(&(derivation() | STRING), |types, t| types.name(t, "StringLike"));
    assert_eq!(store.unary(&list(derivation() | NULL), Types::display), "[Derivation | Null]");
    assert_eq!(store.unary(&(NULL | STRING | derivation()), Types::display), "StringLike | Null");
}

#[test]
fn variables_with_one_name_print_apart() {
    let mut types = Types::new();
    let (first, second) = (types.variable("a", false), types.variable("a", true));
    let arrow = types.arrow(first, second);
    assert_eq!(types.display(arrow), "a -> b");
}

#[test]
fn the_order_of_building_does_not_show() {
    for_seeds(1000, &[UNKNOWN, Ty::Str("other")], |random, store| {
        let (a, b) = (random.ty(2), random.ty(2));
        let text = store.unary(&(a.clone() | b.clone()), Types::display);
        assert_eq!(Store::default().unary(&(b | a), Types::display), text);
    });
}

#[test]
fn every_type_prints_within_the_budget() {
    for_seeds(1000, &[UNKNOWN, A, RIGID], |random, store| {
        let ty = random.ty(4) | random.recursive();
        assert!(store.unary(&ty, Types::display).len() < 20_000, "{ty:?}");
    });
}
