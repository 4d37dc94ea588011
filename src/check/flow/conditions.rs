//! Tests and the constructs that branch on them.

use smallvec::smallvec;

use crate::check::flow::lists::knows_lengths;
use crate::check::{Checker, Context, Facts, Grade, Key, Member, Role, Shape, Site, Test, Thunk, Value};
use crate::ir::{BinaryOp, ExprId};
use crate::types::Type;

/// The facts on each side of a test; `None` for a side that cannot be reached.
#[derive(Clone, Copy)]
pub struct Outcomes<'a> {
    pub yes: Option<Facts<'a>>,
    pub no: Option<Facts<'a>>,
    /// What the test hangs on, if it is undecided.
    pub grade: Grade,
}

impl<'a> Outcomes<'a> {
    pub fn negated(self) -> Self {
        Self { yes: self.no, no: self.yes, ..self }
    }

    fn is_decided(self) -> bool {
        self.yes.is_none() || self.no.is_none()
    }

    /// The context of the side where the test holds.
    pub fn then(self, cx: Context<'a>) -> Option<Context<'a>> {
        let cx = cx.knowing(self.yes?);
        Some(if self.is_decided() { cx } else { cx.behind_guard(self.grade) })
    }

    fn weight(self) -> Grade {
        if self.is_decided() { Grade::Declared } else { self.grade }
    }
}

impl<'a> Checker<'a> {
    /// Types `condition`, which must be a Boolean, and splits the facts by its outcome.
    pub fn test(&mut self, condition: &'a Thunk<'a>, role: Role<'a>, site: Site<'a>) -> Outcomes<'a> {
        let facts = site.cx.facts;
        let value = self.demand(condition, site.cx);
        if !self.expect(value, Type::BOOL, role, site.narrowed_to(condition.place())) {
            return Outcomes { yes: Some(facts), no: Some(facts), grade: Grade::Gradual };
        }
        self.split(condition, value, facts)
    }

    pub fn split(&mut self, condition: &'a Thunk<'a>, value: Value<'a>, facts: Facts<'a>) -> Outcomes<'a> {
        let [yes, no] = [Type::TRUE, Type::FALSE].map(|truth| self.assume(condition, value, Test::Is(truth), facts));
        Outcomes { yes, no, grade: value.grade() }
    }

    pub(in crate::check) fn test_expr(&mut self, condition: ExprId, role: Role<'a>, cx: Context<'a>) -> Outcomes<'a> {
        self.test(self.thunk(condition, cx), role, cx.site(condition))
    }

    /// The Boolean that has these outcomes.
    pub fn boolean(&mut self, outcomes: Outcomes<'a>) -> Value<'a> {
        let sides = [(true, outcomes.yes), (false, outcomes.no)];
        let members = sides.into_iter().filter_map(|(truth, facts)| Some(Member::new(Value::bool(truth), facts?)));
        self.either(members, outcomes.weight())
    }

    /// Runs `work` on the side where the test holds, unless that cannot be reached.
    pub(in crate::check) fn when<T>(
        &mut self,
        outcomes: Outcomes<'a>,
        cx: Context<'a>,
        work: impl FnOnce(&mut Self, Context<'a>) -> T,
    ) -> Option<T> {
        let cx = outcomes.then(cx)?;
        Some(if outcomes.is_decided() { work(self, cx) } else { self.in_branch(|checker| work(checker, cx)) })
    }

    pub(in crate::check) fn branch(
        &mut self,
        outcomes: Outcomes<'a>,
        expr: ExprId,
        cx: Context<'a>,
    ) -> Option<Member<'a>> {
        if outcomes.yes.is_none() {
            self.dismiss_code(expr, cx);
        }
        self.when(outcomes, cx, |checker, cx| {
            let source = checker.thunk(expr, cx);
            Member { value: checker.infer(expr, cx), facts: cx.facts, source: Some(source) }
        })
    }

    // Γ ⊢ c : Bool    Γ, c = true ⊢ a : s    Γ, c = false ⊢ b : t
    // ───────────────────────────────────────────────────────────   (an unreachable branch is not typed)
    // Γ ⊢ if c then a else b : s ∨ t
    pub(in crate::check) fn infer_if(
        &mut self,
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
        cx: Context<'a>,
    ) -> Value<'a> {
        let outcomes = self.test_expr(condition, Role::Condition, cx);
        let members = [self.branch(outcomes, then, cx), self.branch(outcomes.negated(), otherwise, cx)];
        self.branches(members.into_iter().flatten().collect(), outcomes.grade, cx)
    }

    // `assert c; e` is `if c then e else ⊥`.
    pub(in crate::check) fn infer_assert(&mut self, condition: ExprId, body: ExprId, cx: Context<'a>) -> Value<'a> {
        let outcomes = self.test_expr(condition, Role::Condition, cx);
        if outcomes.yes.is_none() {
            self.failed_assertion = Some(cx.site(condition));
        }
        match self.branch(outcomes, body, cx) {
            Some(member) => self.branches(smallvec![member], outcomes.grade, cx),
            None => Value::NEVER,
        }
    }

    // `a || b` is `!(!a && !b)` and `a -> b` is `!(a && !b)`; in `a && b`, `b` is typed where `a` holds.
    pub(in crate::check) fn infer_logic(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        cx: Context<'a>,
    ) -> Value<'a> {
        let flip = |outcomes: Outcomes<'a>, wanted: bool| if wanted { outcomes.negated() } else { outcomes };
        let first = flip(self.test_expr(left, Role::Left(op), cx), op == BinaryOp::Or);
        if first.yes.is_none() {
            self.dismiss_code(right, cx);
        }
        let second = self.when(first, cx, |checker, cx| checker.test_expr(right, Role::Right(op), cx));
        let both = match second.map(|second| flip(second, op != BinaryOp::And)) {
            Some(second) => {
                let no = self.either_facts(first.no, second.no);
                Outcomes { yes: second.yes, no, grade: first.weight().min(second.weight()) }
            }
            None => first,
        };
        self.boolean(flip(both, op != BinaryOp::And))
    }

    // Equal values have one type, but for `1 == 1.0`. Unequal ones tell something only if one is a constant.
    pub(in crate::check) fn equality(
        &mut self,
        left: &'a Thunk<'a>,
        right: &'a Thunk<'a>,
        cx: Context<'a>,
    ) -> Outcomes<'a> {
        let sides = [left, right].map(|side| (side, self.demand(side, cx)));
        let grade = sides[0].1.grade().min(sides[1].1.grade());
        let facts = cx.facts;
        if sides.iter().any(|(_, value)| value.is_never()) {
            return Outcomes { yes: None, no: None, grade };
        }
        if let [Some(first), Some(second)] = sides.map(|(_, value)| value.as_str()) {
            return Outcomes { yes: (first == second).then_some(facts), no: (first != second).then_some(facts), grade };
        }
        if sides.iter().all(|&(_, value)| matches!(value.shape, Shape::Either(_)) && self.is(value, Type::BOOL)) {
            let [left, right] = sides.map(|(side, value)| self.split(side, value, facts));
            return Outcomes { yes: self.agreement(left, right), no: self.agreement(left, right.negated()), grade };
        }
        let mut outcomes = Outcomes { yes: Some(facts), no: Some(facts), grade };
        let mut has_constant = false;
        for [(subject, value), (_, other)] in [sides, [sides[1], sides[0]]] {
            if other.is_unknown() {
                outcomes.yes = outcomes.yes.and_then(|facts| self.trust_probed(subject, facts));
                continue;
            }
            let outline = self.outline(other);
            let equal = self.equal_to(outline);
            outcomes.yes = outcomes.yes.and_then(|facts| self.assume(subject, value, Test::Is(equal), facts));
            if matches!(other.shape, Shape::List(list) if list.items.is_empty())
                && knows_lengths(cx)
                && !value.is_unknown()
            {
                outcomes.yes =
                    outcomes.yes.and_then(|facts| self.assume(subject, value, Test::Each(Type::NEVER), facts));
                outcomes.no = outcomes.no.and_then(|facts| self.assume(subject, value, Test::HasElement, facts));
            }
            if self.is_constant(outline) {
                has_constant = true;
                let unequal = self.types.negate(outline);
                outcomes.no = outcomes.no.and_then(|facts| self.assume(subject, value, Test::Is(unequal), facts));
            }
        }
        if has_constant {
            return outcomes;
        }
        if let [Shape::List(first), Shape::List(second)] = sides.map(|(_, value)| value.shape)
            && let (Some(first), Some(second)) = (first.length(), second.length())
        {
            outcomes.yes = outcomes.yes.filter(|_| first == second);
            outcomes.no = outcomes.no.filter(|_| first + second > 0);
        }
        for [(_, value), (_, other)] in [sides, [sides[1], sides[0]]] {
            if self.has_declarations && self.is_empty_literal(other) {
                outcomes.no = outcomes.no.map(|facts| self.filled(value, other, facts).unwrap_or(facts));
            }
        }
        let key = Key::constant("==").join(self.key(left)).join(self.key(right));
        // What two sets or lists are compared for is not something that a declaration speaks of.
        self.remembered(Outcomes { grade: grade.min(Grade::Inferred), ..outcomes }, key)
    }

    fn is_empty_literal(&mut self, value: Value<'a>) -> bool {
        match value.shape {
            Shape::List(list) => list.items.is_empty(),
            Shape::Set(set) if !set.is_foreign => self.listing(value).thunks().next().is_none(),
            _ => false,
        }
    }

    // Where `xs != [ ]`, one of the elements is there, and with it the facts under which it arises.
    fn filled(&mut self, value: Value<'a>, empty: Value<'a>, facts: Facts<'a>) -> Option<Facts<'a>> {
        let each: Vec<_> = match value.shape {
            Shape::List(list) if matches!(empty.shape, Shape::List(_)) => {
                list.items.iter().map(|item| self.combine(facts, item.facts)).collect()
            }
            Shape::Either(either) => {
                let own =
                    |it: &Member<'a>| self.combine(facts, it.facts).and_then(|own| self.filled(it.value, empty, own));
                either.members.iter().map(own).collect()
            }
            Shape::Set(_) if matches!(empty.shape, Shape::Set(_)) && self.is_empty_literal(value) => return None,
            _ => return Some(facts),
        };
        each.into_iter().fold(None, |any, one| self.either_facts(any, one))
    }

    /// What holds where two tests come out the same way.
    fn agreement(&mut self, left: Outcomes<'a>, right: Outcomes<'a>) -> Option<Facts<'a>> {
        let [both, neither] =
            [(left.yes, right.yes), (left.no, right.no)].map(|(left, right)| self.combine(left?, right?));
        self.either_facts(both, neither)
    }

    /// The values that can equal one of `ty`.
    pub(in crate::check) fn equal_to(&mut self, ty: Type) -> Type {
        let mut equal = ty;
        // Sets and lists compare their parts with `==` in turn, and derivations only their `outPath`.
        let twins =
            [(Type::INT, Type::FLOAT), (Type::FLOAT, Type::INT), (Type::SET, Type::SET), (Type::LIST, Type::LIST)];
        for (kind, twin) in twins {
            if self.types.overlaps(ty, kind) {
                equal = self.types.union(equal, twin);
            }
        }
        equal
    }

    pub(in crate::check) fn is_constant(&mut self, ty: Type) -> bool {
        ty == Type::NULL || self.types.literals(ty).is_some_and(|literals| literals.len() == 1)
    }

    /// Makes the same test come out the same way the next time.
    fn remembered(&mut self, outcomes: Outcomes<'a>, key: Key) -> Outcomes<'a> {
        let yes = outcomes.yes.and_then(|facts| self.learn(facts, key, Test::Is(Type::TRUE), None));
        let no = outcomes.no.and_then(|facts| self.learn(facts, key, Test::Is(Type::FALSE), None));
        Outcomes { yes, no, ..outcomes }
    }
}
