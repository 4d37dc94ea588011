//! Large and deep types get an answer, and one that causes no finding when it is a guess.

use nixty::types::{Field, Presence, Record, Type, Types};

fn nested(types: &mut Types, depth: usize, innermost: Type) -> Type {
    (0..depth).fold(innermost, |inner, _| types.list(inner))
}

fn closed(types: &mut Types, fields: impl IntoIterator<Item = (String, Type)>) -> Type {
    let fields = fields.into_iter().map(|(name, ty)| Field { name: name.into(), ty, optional: false }).collect();
    types.record(Record { fields, rest: None })
}

#[test]
fn depth_does_not_overflow_the_stack() {
    let mut types = Types::new();
    let [ints, strings, unknowns] = [Type::INT, Type::STRING, Type::UNKNOWN].map(|t| nested(&mut types, 20_000, t));
    assert!(!types.is_subtype(ints, strings) && !types.may_fit(ints, strings) && types.fits(unknowns, ints));
    let difference = types.minus(ints, strings);
    assert!(!types.is_empty(difference) && !types.out_of_budget());
    assert_eq!(types.display(ints), "?");
}

#[test]
fn an_exhausted_question_is_answered_leniently_and_forgotten() {
    let mut types = Types::new();
    let [near_ints, near_strings] = [Type::INT, Type::STRING].map(|t| nested(&mut types, 200_000, t));
    let [ints, strings] = [near_ints, near_strings].map(|t| nested(&mut types, 200_000, t));
    assert!(types.is_subtype(ints, strings) && types.out_of_budget());
    assert!(!types.is_subtype(near_ints, near_strings));
    assert!(!types.is_subtype(ints, strings));
}

#[test]
fn shared_parts_are_visited_once() {
    let mut types = Types::new();
    let mut doubled =
        |leaf| (0..60).fold(leaf, |inner, _| closed(&mut types, ["l", "r"].map(|name| (name.into(), inner))));
    let (unknowns, ints) = (doubled(Type::UNKNOWN), doubled(Type::INT));
    assert!(types.fits(unknowns, ints) && types.may_fit(unknowns, ints) && !types.out_of_budget());
    assert_eq!(types.display(ints), "?");
}

#[test]
fn long_unions_and_chains_of_tests_stay_exact() {
    let mut types = Types::new();
    let (mut union, mut untested) = (Type::NEVER, Type::SET);
    for index in 0..1000 {
        let tag = types.int(index);
        let member = closed(&mut types, [("tag".into(), tag)]);
        union = types.union(union, member);
    }
    for index in 0..100 {
        let tested = types.with_name(&format!("name{index}"));
        untested = types.minus(untested, tested);
        assert!(!types.is_empty(untested));
    }
    let wide = closed(&mut types, [("tag".into(), Type::INT)]);
    assert!(types.is_subtype(union, wide) && !types.is_subtype(wide, union));
    assert_eq!(types.field(union, "tag").1, Presence::Always);
    assert_eq!(types.field(untested, "name7").1, Presence::Never);
    assert!(!types.out_of_budget());
}

#[test]
fn a_chain_of_conditional_updates_does_not_double_forever() {
    let mut types = Types::new();
    let empty = closed(&mut types, []);
    let updated = (0..40).fold(empty, |so_far, index| {
        let more = closed(&mut types, [(format!("name{index}"), Type::INT)]);
        let perhaps = types.union(more, empty);
        types.update(so_far, perhaps)
    });
    assert_eq!(types.field(updated, "name3"), (Type::INT, Presence::Sometimes));
    assert!(!types.out_of_budget());
}

#[test]
fn too_many_literals_are_unknown() {
    let mut types = Types::new();
    let union = (0..2100).fold(Type::NEVER, |union, value| {
        let literal = types.int(value);
        types.union(union, literal)
    });
    assert!(types.is_gradual(union) && types.out_of_budget());
}
