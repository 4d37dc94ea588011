//! Unions whose members remember when they arise.
//!
//! This is the one mechanism behind all tests. `isInt x` is `true` with the fact that `x` is an
//! `Int`, or `false` with the fact that it is not. Whoever rules out a member learns the facts of the
//! others, however the value travelled: through a `let`, a field, or a function's result.

use smallvec::SmallVec;

use crate::check::budget::MEMBERS;
use crate::check::{Checker, Context, Facts, Grade, Shape, Thunk, Value};
use crate::types::Type;

#[derive(Clone, Copy)]
pub struct Either<'a> {
    pub members: &'a [Member<'a>],
    pub grade: Grade,
    /// Whether the branches stand right where the value is used, so that each must fit by itself.
    pub is_in_place: bool,
    /// Members, counted through nested unions.
    size: u32,
}

#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub value: Value<'a>,
    /// What holds when the union takes this member.
    pub facts: Facts<'a>,
    /// The branch that gives it.
    pub source: Option<&'a Thunk<'a>>,
}

pub(in crate::check) type Members<'a> = SmallVec<[Member<'a>; 4]>;

impl<'a> Member<'a> {
    pub fn new(value: Value<'a>, facts: Facts<'a>) -> Self {
        Self { value, facts, source: None }
    }

    fn size(&self) -> u32 {
        if let Shape::Either(either) = self.value.shape { either.size } else { 1 }
    }
}

impl<'a> Checker<'a> {
    pub fn union(&mut self, values: impl IntoIterator<Item = Value<'a>>, grade: Grade) -> Value<'a> {
        self.either(values.into_iter().map(|value| Member::new(value, Facts::NONE)), grade)
    }

    pub fn either(&mut self, members: impl IntoIterator<Item = Member<'a>>, grade: Grade) -> Value<'a> {
        self.gather(members.into_iter().collect(), grade, false)
    }

    /// The union of the branches of a guard of the given grade, standing in `cx`.
    pub(in crate::check) fn branches(&mut self, members: Members<'a>, guard: Grade, cx: Context<'a>) -> Value<'a> {
        let is_guarded = guard != Grade::Declared && cx.frame.call.is_some() && !cx.is_sound();
        let grade = if is_guarded { Grade::Guarded } else { guard.max(Grade::Inferred) };
        self.gather(members, grade, !is_guarded)
    }

    /// A union like `either`, with other members.
    pub(in crate::check) fn regather(&mut self, either: &Either<'a>, members: Members<'a>) -> Value<'a> {
        self.gather(members, either.grade, either.is_in_place)
    }

    // t ∨ ⊥ is t where the value is forced, so a branch that throws is no member.
    fn gather(&mut self, mut members: Members<'a>, grade: Grade, is_in_place: bool) -> Value<'a> {
        members.retain(|member| !member.value.is_never());
        let size = members.iter().map(Member::size).sum();
        match members[..] {
            [] => return Value::NEVER,
            // `x != null || throw "…"` is always true, and still tells something.
            [only] if only.value.as_bool().is_none() || only.facts.is_empty() => return only.value,
            _ => {}
        }
        let either = Either { members: self.arena.slice(members), grade, is_in_place, size };
        let value = Shape::Either(self.arena.alloc(either)).into();
        if size <= MEMBERS { value } else { self.merged(value) }
    }

    /// Forgets when each member arises, and all but the kind of those that have parts.
    fn merged(&mut self, value: Value<'a>) -> Value<'a> {
        let ty = self.outline(value);
        Value::typed(ty, if self.has_parts(ty) { Grade::Gradual } else { value.grade() })
    }

    /// Whether `ty` holds more than scalars.
    pub(in crate::check) fn has_parts(&mut self, ty: Type) -> bool {
        [Type::LIST, Type::SET, Type::FUNCTION].iter().any(|&kind| self.types.overlaps(ty, kind))
    }

    /// Applies `each` to every member that can arise in `cx`, under that member's facts.
    pub fn map_members(
        &mut self,
        value: Value<'a>,
        cx: Context<'a>,
        each: &mut dyn FnMut(&mut Self, Value<'a>, Context<'a>) -> Value<'a>,
    ) -> Value<'a> {
        let Shape::Either(either) = value.shape else { return each(self, value, cx) };
        self.map_branches(either, cx, &mut |checker, member, cx| checker.map_members(member.value, cx, each))
    }

    /// Like [`Checker::map_members`], but a member that is a union stays whole, to be judged by its own grade.
    pub(in crate::check) fn map_branches(
        &mut self,
        either: &Either<'a>,
        cx: Context<'a>,
        each: &mut dyn FnMut(&mut Self, &Member<'a>, Context<'a>) -> Value<'a>,
    ) -> Value<'a> {
        let mut members = Members::new();
        for member in either.members {
            if let Some(facts) = self.combine(cx.facts, member.facts) {
                let cx = cx.knowing(facts).behind_guard(either.grade);
                let value = self.speculate(|checker| each(checker, member, cx));
                members.push(Member::new(value, facts));
            }
        }
        self.regather(either, members)
    }

    /// The value as it is once it has a name: its branches are no longer judged one by one.
    pub fn named(&mut self, value: Value<'a>) -> Value<'a> {
        self.regrade(value, Grade::Declared)
    }

    /// The value with no promise that each of its members arises.
    pub fn loosened(&mut self, value: Value<'a>) -> Value<'a> {
        self.regrade(value, Grade::Inferred)
    }

    fn regrade(&mut self, value: Value<'a>, highest: Grade) -> Value<'a> {
        let shape = match value.shape {
            Shape::Typed(ty, grade) => Shape::Typed(ty, grade.min(highest)),
            Shape::Either(either) if either.is_in_place || either.grade > highest => {
                let members: Members<'a> =
                    either.members.iter().map(|it| Member { value: self.regrade(it.value, highest), ..*it }).collect();
                let (members, grade) = (self.arena.slice(members), either.grade.min(highest));
                Shape::Either(self.arena.alloc(Either { members, grade, is_in_place: false, ..*either }))
            }
            shape => shape,
        };
        Value { shape, ..value }
    }
}
