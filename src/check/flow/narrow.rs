//! Occurrence typing: from a test on a value to facts, and from facts back to narrower values.

use crate::check::value::unions::Members;
use crate::check::{Checker, Context, Facts, Grade, Key, Member, Place, Presence, Shape, Test, Thunk, Value};
use crate::ir::{Attr, BinaryOp, Expr, ExprId};
use crate::types::Type;

/// Aliases and steps of a path through which a test is followed.
const TRAIL: usize = 12;

impl<'a> Checker<'a> {
    /// `value`, the value of the expression with this key, under all that `facts` say of it.
    pub fn narrow(&mut self, value: Value<'a>, key: Key, facts: Facts<'a>) -> Value<'a> {
        if facts.is_incomplete() {
            return Value::UNKNOWN;
        }
        facts.about(key).fold(value, |value, (test, place)| {
            self.demands.consulted += 1;
            let narrowed = self.restrict(value, test).unwrap_or(Value::NEVER);
            if value.is_unknown() { narrowed.made_at(place.or(value.origin)) } else { narrowed }
        })
    }

    /// The part of `value` that passes `test`, if there is one.
    pub fn restrict(&mut self, value: Value<'a>, test: Test<'a>) -> Option<Value<'a>> {
        match (value.shape, test) {
            (_, Test::Exists(_)) => Some(value),
            (_, Test::Doubted) => Some(self.loosened(value)),
            (Shape::Typed(..) | Shape::Either(_), Test::Forgotten) => Some(Value::UNKNOWN),
            (_, Test::Forgotten) => Some(Shape::Presumed(self.ready(value)).into()),
            (Shape::Either(either), _) => {
                let members = either.members.iter();
                let passing = members.filter_map(|it| Some(Member { value: self.restrict(it.value, test)?, ..*it }));
                let passing: Members<'a> = passing.collect();
                (!passing.is_empty()).then(|| self.regather(either, passing).or_made_at(value.origin))
            }
            (_, Test::Each(element)) => self.with_each(value, element),
            (_, Test::HasElement) => self.without_empty_list(value),
            (Shape::List(_), Test::Is(ty)) if self.excludes_empty_list(ty) => self.without_empty_list(value),
            (Shape::Presumed(_), Test::Is(ty)) if !self.types.overlaps(ty, Type::SET) => {
                Some(Value::typed(ty, Grade::Gradual))
            }
            (Shape::Presumed(_), _) | (Shape::Typed(Type::ANY, Grade::Gradual), Test::Has(..) | Test::Field(..)) => {
                Some(value)
            }
            (Shape::Typed(ty, grade), _) => {
                self.note_test(ty, test);
                let passing = self.type_of_test(test);
                let both = self.types.intersect(ty, passing);
                (!self.types.is_empty(both)).then_some(Value::typed(both, grade).made_at(value.origin))
            }
            (_, Test::Is(ty)) => self.may_have_type(value, ty).then_some(value),
            (_, Test::Has(name, wanted)) => {
                let excluded = if wanted { Presence::Never } else { Presence::Always };
                (self.lookup(value, name).presence != excluded).then_some(value)
            }
            (_, Test::Field(name, inner)) => {
                let lookup = self.lookup(value, name);
                let Some(field) = lookup.field else { return (lookup.presence != Presence::Never).then_some(value) };
                let field = self.peek(field);
                self.restrict(field, *inner).map(|_| value)
            }
        }
    }

    fn type_of_test(&mut self, test: Test<'a>) -> Type {
        match test {
            Test::Is(ty) => ty,
            Test::Exists(_) | Test::Forgotten | Test::Doubted => Type::ANY,
            Test::Each(element) => self.types.list(element),
            Test::HasElement => {
                let hollow = self.types.list(Type::NEVER);
                self.types.negate(hollow)
            }
            Test::Has(name, true) => self.types.with_name(name),
            Test::Has(name, false) => {
                let having = self.types.with_name(name);
                self.types.negate(having)
            }
            // The test has forced the field, so ⊥ is no way to pass it.
            Test::Field(name, inner) => {
                let field = self.type_of_test(*inner);
                self.types.having(name, field)
            }
        }
    }

    /// For a value that is no union and no bare type.
    fn may_have_type(&mut self, value: Value<'a>, ty: Type) -> bool {
        let kind = self.kind(value);
        if !self.types.overlaps(kind, ty) {
            return false;
        }
        if self.types.fits(kind, ty) {
            return true;
        }
        let mut known = self.outline(value);
        if kind == Type::SET {
            let others = self.types.minus(Type::SET, ty);
            let records = [self.types.records(ty), self.types.records(others)].concat();
            for field in records.iter().flat_map(|record| &record.fields) {
                let name = self.arena.str(&field.name);
                let test = match self.lookup(value, name).parts() {
                    (_, Presence::Never) => Test::Has(name, false),
                    (Some(thunk), Presence::Always) => {
                        let field = self.peek(thunk);
                        Test::Field(name, self.arena.alloc(Test::Is(self.outline(field))))
                    }
                    _ => continue,
                };
                let told = self.type_of_test(test);
                known = self.types.intersect(known, told);
            }
        }
        self.types.overlaps(known, ty)
    }

    /// The facts once `value`, which is that of `subject`, has passed `test`; `None` if it cannot.
    pub fn assume(
        &mut self,
        subject: &'a Thunk<'a>,
        value: Value<'a>,
        test: Test<'a>,
        facts: Facts<'a>,
    ) -> Option<Facts<'a>> {
        self.note_tested(value);
        let facts = self.implied(value, test, facts)?;
        let facts = self.doubt_unread(subject, value, facts);
        if !self.is_narrowed_by(value, test) {
            return Some(facts);
        }
        self.attribute(subject, test, subject.place(), facts, TRAIL)
    }

    /// A value that is all of one kind and passes a test on its kind has nothing to learn from it.
    fn is_narrowed_by(&mut self, value: Value<'a>, test: Test<'a>) -> bool {
        match (value.shape, test) {
            (Shape::Either(_) | Shape::Presumed(_), _) => true,
            (Shape::Typed(ty, _), Test::Is(wanted)) => !self.types.is_subtype(ty, wanted),
            (Shape::Typed(..), _) | (Shape::List(_), Test::Each(_) | Test::HasElement) => true,
            _ => false,
        }
    }

    // The members that pass are all that can have arisen, so the facts of one of them hold.
    pub(in crate::check) fn implied(
        &mut self,
        value: Value<'a>,
        test: Test<'a>,
        facts: Facts<'a>,
    ) -> Option<Facts<'a>> {
        let Shape::Either(either) = value.shape else { return self.restrict(value, test).map(|_| facts) };
        if !self.budget.spend(1) {
            return Some(self.incomplete(facts));
        }
        let mut implied = None;
        for member in either.members {
            // An inner union is gone through below. To try it here too would cost the square of its depth.
            let may_pass =
                matches!(member.value.shape, Shape::Either(_)) || self.restrict(member.value, test).is_some();
            let with_member = may_pass.then(|| self.combine(facts, member.facts)).flatten();
            let with_member = with_member.and_then(|facts| match member.source {
                Some(source) => self.assume(source, member.value, test, facts),
                None => self.implied(member.value, test, facts),
            });
            implied = self.either_facts(implied, with_member);
        }
        implied
    }

    /// Records `test` for `subject`, and for the set that it is selected from.
    fn attribute(
        &mut self,
        subject: &'a Thunk<'a>,
        test: Test<'a>,
        place: Option<Place<'a>>,
        facts: Facts<'a>,
        trail: usize,
    ) -> Option<Facts<'a>> {
        let Some((expr, cx)) = subject.expr() else {
            let key = self.key(subject);
            return self.learn(facts, key, test, place);
        };
        match &cx.file()[expr] {
            // These give unions whose members have said it all.
            Expr::Not(_) | Expr::HasAttr { .. } => Some(facts),
            Expr::Binary { op, .. } if is_logical(*op) => Some(facts),
            Expr::Var { up, slot } if trail > 0 => cx
                .scope
                .variable(*up, *slot)
                .map_or(Some(facts), |it| self.attribute(it, test, place, facts, trail - 1)),
            Expr::Select { set, path, default: None } if trail > 0 && path.len() < TRAIL => {
                let key = self.key(subject);
                let facts = self.learn(facts, key, test, place)?;
                self.attribute_to_parent(*set, path, test, cx.knowing(facts))
            }
            // As for `e.a`, the set of the `with` learns from the test.
            Expr::WithVar(name)
                if cx.is_sound()
                    && trail > 0
                    && !matches!(test, Test::HasElement | Test::Field(..))
                    && let Some((set, found)) = self.speculate(|checker| checker.supplier(name, cx))
                    && found.presence == Presence::Always =>
            {
                let key = self.key(subject);
                let facts = self.learn(facts, key, test, place)?;
                let value = self.speculate(|checker| checker.demand(set, cx.knowing(facts)));
                match value.grade() {
                    Grade::Gradual => Some(facts),
                    _ => self.assume(set, value, Test::Field(name, self.arena.alloc(test)), facts),
                }
            }
            // If `e.a or null` passes a test that null fails, `e.a` has passed it.
            Expr::Select { set, path, default: Some(default) }
                if matches!(cx.file()[*default], Expr::Null) && self.restrict(Value::NULL, test).is_none() =>
            {
                let keys = [self.key(subject), self.key_of_path(*set, path, cx)];
                keys.into_iter().try_fold(facts, |facts, key| self.learn(facts, key, test, place))
            }
            _ => {
                let key = self.key(subject);
                self.learn(facts, key, test, place)
            }
        }
    }

    // e.a passes T
    // ──────────────────────────
    // e passes { a :: T; ... }
    pub(in crate::check) fn attribute_to_parent(
        &mut self,
        set: ExprId,
        path: &'a [Attr],
        test: Test<'a>,
        cx: Context<'a>,
    ) -> Option<Facts<'a>> {
        let Some((Attr::Static(name, _), parent)) = path.split_last() else { return Some(cx.facts) };
        // As a type, this test would lose the lists whose elements diverge.
        if test == Test::HasElement {
            return Some(cx.facts);
        }
        // A binding that selects from itself is its own parent.
        let nesting =
            std::iter::successors(Some(test), |it| if let Test::Field(_, it) = it { Some(**it) } else { None });
        if nesting.count() > TRAIL / 2 {
            return Some(cx.facts);
        }
        let test = Test::Field(name, self.arena.alloc(test));
        self.assume_of_path(set, parent, test, cx)
    }

    /// Assumes `test` of `set.path`, where that tells members of a union apart.
    pub(in crate::check) fn assume_of_path(
        &mut self,
        set: ExprId,
        path: &'a [Attr],
        test: Test<'a>,
        cx: Context<'a>,
    ) -> Option<Facts<'a>> {
        // Anything but a variable would have to be typed again.
        if !matches!(cx.file()[set], Expr::Var { .. } | Expr::WithVar(_)) && !cx.is_sound() {
            return Some(cx.facts);
        }
        let value = self.speculate(|checker| checker.select_quietly(set, path, cx));
        let tells = matches!(value.shape, Shape::Either(_) | Shape::Typed(_, Grade::Inferred | Grade::Declared));
        if path.is_empty() {
            let subject = self.thunk(set, cx);
            return if tells { self.assume(subject, value, test, cx.facts) } else { Some(cx.facts) };
        }
        let mut facts = cx.facts;
        if tells {
            let key = self.key_of_path(set, path, cx);
            facts = self.implied(value, test, facts)?;
            facts = self.learn(facts, key, test, None)?;
        }
        self.attribute_to_parent(set, path, test, cx.knowing(facts))
    }
}

pub(in crate::check) fn is_logical(op: BinaryOp) -> bool {
    matches!(op, BinaryOp::And | BinaryOp::Or | BinaryOp::Implies | BinaryOp::Equal | BinaryOp::NotEqual)
}
