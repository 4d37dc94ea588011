//! One rule for each form of expression.

pub(super) mod annotation;
pub(super) mod import;
pub(super) mod operators;
pub(super) mod select;
pub(super) mod with;

use crate::check::agenda::Leftover;
use crate::check::budget::with_stack;
use crate::check::{Checker, Closure, Context, Role, Shape, Site, Value};
use crate::ir::{BinaryOp, Binding, Expr, ExprId};
use crate::types::Type;

/// The longest string whose content is worked out from its pieces.
pub(in crate::check) const KNOWN_STRING: usize = 256;

impl<'a> Checker<'a> {
    /// The type of `expr` in weak head normal form.
    pub fn infer(&mut self, expr: ExprId, cx: Context<'a>) -> Value<'a> {
        if let Some(call) = cx.frame.call {
            let steps = call.steps.get();
            if !(self.budget.allows(steps > 0) && self.budget.spend(1)) {
                return Value::UNKNOWN;
            }
            call.steps.set(steps - 1);
        }
        let reported = self.reports.len();
        let value = with_stack(|| self.infer_form(expr, cx)).or_made_at(Some(cx.site(expr).place()));
        if cx.is_home() {
            self.agenda.record(expr, value);
            self.count_typing(expr, reported, cx);
        }
        if cx.is_sound() {
            self.note_case(expr, value, cx);
            self.trace_unknown(expr, value, cx);
        }
        self.note_value(expr, value, cx);
        value
    }

    fn infer_form(&mut self, expr: ExprId, cx: Context<'a>) -> Value<'a> {
        match &cx.file()[expr] {
            Expr::Invalid => Value::UNKNOWN,
            Expr::Null => Value::NULL,
            Expr::Bool(truth) => Value::bool(*truth),
            Expr::Int(number) => Shape::Int(*number).into(),
            Expr::Float(_) => Value::of(Type::FLOAT),
            Expr::Str(text) => Shape::Str(text).into(),
            Expr::Text(_) => Value::of(Type::STRING),
            Expr::Interpolate(parts) => self.interpolate(parts, true, cx),
            // What an absolute path holds depends on the machine, so only relative ones are followed.
            Expr::Path(text) if text.starts_with(['/', '~']) => Value::of(Type::PATH),
            Expr::Path(text) => Shape::Path(self.arena.path(cx.file().resolve(text))).into(),
            Expr::PathInterpolate(parts) => {
                self.interpolate(parts, false, cx);
                Value::of(Type::PATH)
            }
            Expr::SearchPath(name) => {
                let found = self.conventions.search_path(self, name);
                found.map_or(Value::of(Type::PATH), |path| Shape::Path(path).into())
            }
            Expr::CurrentPosition => {
                let fields = [("column", Type::INT), ("file", Type::STRING), ("line", Type::INT)];
                self.record(fields.map(|(name, ty)| (name, self.ready(Value::of(ty)))))
            }
            Expr::Var { up, slot } => self.infer_variable(*up, *slot, cx.site(expr)),
            Expr::Builtins => self.builtins(),
            Expr::Builtin(name) => self.builtin(name),
            Expr::WithVar(name) => self.infer_with_variable(name, cx.site(expr)),
            Expr::List(elements) => self.infer_list(elements, cx),
            Expr::Set(set) => self.conventions.set_literal(self, set, cx).unwrap_or_else(|| self.infer_set(set, cx)),
            Expr::Let { bindings, body } => self.infer_let(expr, bindings, *body, cx),
            Expr::Lambda(lambda) => {
                let closure = self.arena.alloc(Closure { expr, lambda, cx });
                self.agenda.postpone(cx, Leftover::Function(closure));
                Shape::Closure(closure).into()
            }
            Expr::Apply { function, args } => self.infer_application(expr, *function, args, cx),
            Expr::Select { set, path, default: None } => self.infer_select(*set, path, cx),
            Expr::Select { set, path, default: Some(default) } => self.infer_select_or(*set, path, *default, cx),
            Expr::HasAttr { set, path } => {
                let (outcomes, _) = self.probe_path(*set, path, false, cx);
                self.boolean(outcomes)
            }
            Expr::If { condition, then, otherwise } => self.infer_if(*condition, *then, *otherwise, cx),
            Expr::Assert { condition, body } => self.infer_assert(*condition, *body, cx),
            // The set is not forced until a name is looked up in it: `with 1; 2` evaluates.
            Expr::With { set, body } => {
                let set = self.thunk(*set, cx);
                self.agenda.postpone(cx, Leftover::Binding(set));
                self.infer(*body, cx.nested(self.arena, cx.scope.key.at(expr), Some(set)))
            }
            Expr::Not(inner) => {
                let outcomes = self.test_expr(*inner, Role::Operand("!"), cx);
                self.boolean(outcomes.negated())
            }
            Expr::Negate(inner) => self.infer_negation(*inner, cx),
            Expr::Binary { op: op @ (BinaryOp::And | BinaryOp::Or | BinaryOp::Implies), left, right } => {
                self.infer_logic(*op, *left, *right, cx)
            }
            Expr::Binary { op: op @ (BinaryOp::Equal | BinaryOp::NotEqual), left, right } => {
                let equal = self.equality(self.thunk(*left, cx), self.thunk(*right, cx), cx);
                self.boolean(if *op == BinaryOp::Equal { equal } else { equal.negated() })
            }
            Expr::Binary { op, left, right } => {
                let value = self.infer_operator(*op, *left, *right, cx);
                self.narrow_expr(value, expr, cx)
            }
            Expr::Annotated { annotation, body } => self.infer_annotated(*annotation, *body, cx),
        }
    }

    pub(in crate::check) fn narrow_expr(&mut self, value: Value<'a>, expr: ExprId, cx: Context<'a>) -> Value<'a> {
        if cx.facts.is_empty() {
            return value;
        }
        let key = self.key_of(expr, cx);
        self.narrow(value, key, cx.facts)
    }

    fn infer_variable(&mut self, up: u32, slot: u32, site: Site<'a>) -> Value<'a> {
        let cx = site.cx;
        self.demands.variable = Some(site);
        let Some(thunk) = cx.scope.variable(up, slot) else { return Value::UNKNOWN };
        // A formal has a value even while its own default is being typed.
        if thunk.expr().is_none() && self.meets_itself(thunk) {
            return Value::UNKNOWN;
        }
        self.demands.named = Some(thunk);
        let value = self.demand(thunk, cx);
        let value = if cx.is_sound() { self.possible(value, cx) } else { value };
        self.named(value)
    }

    // Γ, x = e ⊢ b : t
    // ──────────────────────   (e is typed where x is demanded)
    // Γ ⊢ let x = e in b : t
    fn infer_let(&mut self, expr: ExprId, bindings: &'a [Binding], body: ExprId, outer: Context<'a>) -> Value<'a> {
        let cx = self.bind_let(expr, bindings, outer);
        self.infer(body, cx)
    }

    pub(in crate::check) fn bind_let(
        &mut self,
        expr: ExprId,
        bindings: &'a [Binding],
        outer: Context<'a>,
    ) -> Context<'a> {
        let cx = outer.nested(self.arena, outer.scope.key.at(expr), None);
        cx.scope.slots.set(self.arena.slice(bindings.iter().map(|binding| self.thunk(binding.value, cx))));
        for thunk in cx.scope.slots() {
            self.agenda.postpone(cx, Leftover::Binding(thunk));
        }
        cx
    }

    // Γ ⊢ e : StringLike
    // ───────────────────
    // Γ ⊢ "${e}" : String
    fn interpolate(&mut self, parts: &[ExprId], is_string: bool, cx: Context<'a>) -> Value<'a> {
        let mut content = Some(String::new());
        for &part in parts {
            let value = self.infer(part, cx);
            self.expect_string_like(value, Role::Interpolation, cx.site(part));
            // Into a string, Nix copies the file.
            if let (Shape::Path(path), true) = (value.shape, is_string) {
                self.expect_file(path, false, cx.site(part));
            }
            content = content.zip(value.as_str()).map(|(so_far, text)| so_far + text);
            content = content.filter(|content| content.len() <= KNOWN_STRING);
        }
        content.map_or(Value::of(Type::STRING), |content| Shape::Str(self.arena.str(&content)).into())
    }
}
