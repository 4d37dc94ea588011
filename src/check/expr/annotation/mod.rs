//! Written types: `#:` comments and signatures, as types and as values.

mod declared;
mod imports;
mod scoping;
pub(in crate::check) mod unchecked;

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::check::budget::with_stack;
use crate::check::call::clauses::{arity, arrows, is_guard, spine};
use crate::check::{Callee, Checker, Context, Entry, Grade, Listing, Place, Presence, Role, Shape, Value};
use crate::diagnostic::{Finding, Rule, Span};
use crate::ir::{AnnotationId, ExprId, File, TypeComment};
use crate::signature::{self, Aliases, Basic, SyntaxError, Translator, TypeExpr};
use crate::types::{Type, Types};

/// Aliases that name each other unfold for ever, until this stops them.
const STEPS_PER_FIELD: usize = 20;

/// A written type, or a part of one.
#[derive(Clone, Copy)]
pub struct Scheme<'a> {
    pub body: &'a TypeExpr,
    pub aliases: &'a Aliases,
    /// Whether the user wrote it, which makes its unions strict.
    pub is_declared: bool,
    pub place: Option<Place<'a>>,
}

impl<'a> Scheme<'a> {
    pub(in crate::check) fn of(entry: &'a signature::Entry) -> Self {
        let place = entry.written.as_ref().map(|(source, span)| Place { source, span: *span });
        Self { body: &entry.signature.body, aliases: &entry.signature.aliases, is_declared: entry.from_user, place }
    }

    pub(in crate::check) fn part(self, body: &'a TypeExpr) -> Self {
        Self { body, ..self }
    }

    pub(in crate::check) fn grade(self) -> Grade {
        if self.is_declared { Grade::Declared } else { Grade::Inferred }
    }
}

#[derive(Default)]
pub(in crate::check) struct Written<'a> {
    pub translator: Translator,
    erased: FxHashMap<*const TypeExpr, Type>,
    string_like: Option<Type>,
    comments: FxHashMap<*const File, Comments<'a>>,
    /// The annotations that bodies are being checked against.
    running: Vec<*const TypeExpr>,
    expansions: FxHashMap<*const TypeExpr, Option<&'a TypeExpr>>,
    scoping: scoping::Scoping,
}

/// The `#:` comments of one file, parsed.
#[derive(Clone, Copy)]
struct Comments<'a> {
    schemes: &'a [Option<Scheme<'a>>],
    faults: &'a [Finding],
}

fn malformed(comment: &TypeComment, error: SyntaxError) -> Finding {
    let start = comment.span.start;
    let span = Span { start: start + error.span.start, end: start + error.span.end };
    Finding::error(Rule::MalformedAnnotation, span, error.message).suggesting(error.suggestion.as_deref())
}

impl<'a> Checker<'a> {
    fn comments(&mut self, file: &'a File) -> Comments<'a> {
        if let Some(&comments) = self.written.comments.get(&ptr::from_ref(file)) {
            return comments;
        }
        let (aliases, mut faults) = self.aliases_of(file);
        let schemes = self.arena.slice(file.annotations.iter().map(|comment| {
            let parsed =
                signature::parse(&comment.text, &aliases).map_err(|error| faults.push(malformed(comment, error)));
            let signature = self.arena.keep(Arc::new(parsed.ok()?));
            let place = Some(Place { source: &file.source, span: comment.span });
            Some(Scheme { body: &signature.body, aliases: &signature.aliases, is_declared: true, place })
        }));
        schemes.iter().flatten().filter_map(|scheme| scheme.place).for_each(|place| self.written_at(place));
        let comments = Comments { schemes, faults: self.arena.keep(Arc::new(faults)).as_slice() };
        self.written.comments.insert(file, comments);
        comments
    }

    pub(in crate::check) fn check_type_comments(&mut self, cx: Context<'a>) {
        if !cx.file().annotations.is_empty() || !cx.file().aliases.is_empty() {
            self.comments(cx.file()).faults.iter().for_each(|fault| self.report(cx, fault.clone()));
        }
    }

    /// `None` if the comment is malformed.
    pub(in crate::check) fn annotation(&mut self, file: &'a File, id: AnnotationId) -> Option<Scheme<'a>> {
        *self.comments(file).schemes.get(id.0 as usize)?
    }

    pub(in crate::check) fn translate(
        &mut self,
        scheme: Scheme<'a>,
        variable: &mut dyn FnMut(&mut Types, &str) -> Type,
    ) -> Type {
        self.written.translator.translate(&mut self.types, scheme.aliases, scheme.body, variable)
    }

    /// The type with a fresh variable for each name.
    pub(in crate::check) fn instance(&mut self, scheme: Scheme<'a>, is_rigid: bool) -> Type {
        self.instance_with_variables(scheme, is_rigid).0
    }

    fn instance_with_variables(&mut self, scheme: Scheme<'a>, is_rigid: bool) -> (Type, Vec<(&'a str, Type)>) {
        let names = scheme.body.variables().into_iter();
        let variables: Vec<_> = names.map(|name| (name.as_str(), self.types.variable(name, is_rigid))).collect();
        let by_name: FxHashMap<_, _> = variables.iter().copied().collect();
        (self.translate(scheme, &mut |_, name| by_name.get(name).copied().unwrap_or(Type::UNKNOWN)), variables)
    }

    /// What the alias `scheme` stands for.
    pub(in crate::check) fn expansion(&mut self, scheme: Scheme<'a>) -> Option<&'a TypeExpr> {
        let expand = || scheme.body.expanded(scheme.aliases).map(|body| self.arena.keep(Arc::new(body)));
        *self.written.expansions.entry(scheme.body).or_insert_with(expand)
    }

    /// The type with `?` for each variable.
    pub(in crate::check) fn erased(&mut self, scheme: Scheme<'a>) -> Type {
        if let TypeExpr::Basic(basic) = scheme.body {
            return signature::basic_type(*basic);
        }
        let Written { translator, erased, .. } = &mut self.written;
        let translate =
            || translator.translate(&mut self.types, scheme.aliases, scheme.body, &mut |_, _| Type::UNKNOWN);
        *erased.entry(scheme.body).or_insert_with(translate)
    }

    /// The type that a shipped alias without parameters stands for.
    pub fn alias(&mut self, name: &str) -> Type {
        let alias = TypeExpr::Alias(name.into(), Vec::new());
        self.written.translator.translate(&mut self.types, self.signatures.aliases(), &alias, &mut |_, _| Type::UNKNOWN)
    }

    /// What interpolation takes.
    pub fn string_like(&mut self) -> Type {
        let ty = self.written.string_like.unwrap_or_else(|| self.alias("StringLike"));
        *self.written.string_like.insert(ty)
    }

    /// A value of the written type. `name` is what messages call it if it is a function.
    pub(in crate::check) fn value_of(&mut self, scheme: Scheme<'a>, name: &'a str) -> Value<'a> {
        match (scheme.body, arity(scheme.body)) {
            (TypeExpr::Str(text), _) => Shape::Str(text).into(),
            (TypeExpr::Basic(Basic::String), _) => Value::typed(Type::STRING, scheme.grade()),
            (TypeExpr::Basic(Basic::Any), _) if !scheme.is_declared => Value::UNKNOWN,
            // Only a shipped signature means the empty list by it. A user's may hold elements that diverge.
            (TypeExpr::List(element), _) if **element == TypeExpr::Basic(Basic::Never) && !scheme.is_declared => {
                self.list([], true)
            }
            (TypeExpr::Set { fields, rest: None }, _) if fields.is_empty() => self.record([]),
            (_, 0) if let Some(value) = self.holder_of_functions(scheme, name) => value,
            (_, 0) if scheme.body.has_variables() => Value::from_type(self.instance(scheme, false), scheme.grade()),
            (_, 0) => Value::from_type(self.erased(scheme), scheme.grade()),
            (_, arity) => self.callable(Callee { name, arity, scheme: Some(scheme), rule: None }),
        }
    }

    /// A set of polymorphic functions is polymorphic field by field, so each can be called by its own signature.
    fn holder_of_functions(&mut self, scheme: Scheme<'a>, name: &'a str) -> Option<Value<'a>> {
        let is_generic = |ty: &TypeExpr| ty.is_generic_function();
        if !scheme.is_declared || !scheme.body.reaches(scheme.aliases, is_generic) {
            return None;
        }
        let TypeExpr::Set { fields, rest } = scheme.body else {
            let expansion = self.expansion(scheme)?;
            return Some(with_stack(|| self.value_of(scheme.part(expansion), name)));
        };
        // A recursive alias is unfolded once, or its value would never end.
        let part = |ty: &'a TypeExpr| {
            self.lazy(move |checker| match ty {
                TypeExpr::Alias(..)
                    if checker.expansion(scheme.part(ty)).is_some_and(|it| it.has(|part| part == ty)) =>
                {
                    Value::from_type(checker.instance(scheme.part(ty), false), Grade::Declared)
                }
                _ if checker.budget.spend(STEPS_PER_FIELD) => checker.declared_value(scheme.part(ty)),
                _ => Value::UNKNOWN,
            })
        };
        let entries = fields.iter().map(|field| Entry {
            presence: if field.optional { Presence::Sometimes(Grade::Declared) } else { Presence::Always },
            ..Entry::new(&field.name, part(&field.value))
        });
        let others = rest.as_deref().map(|rest| part(rest).into()).into_iter().collect();
        Some(self.table(Listing { entries: entries.collect(), others }))
    }

    /// What the users of an annotated binding see.
    pub(in crate::check) fn declared_value(&mut self, scheme: Scheme<'a>) -> Value<'a> {
        let needs_clauses = scheme.body.has_variables() || is_guard(scheme.body);
        let value = match needs_clauses {
            true => self.value_of(scheme, "the function"),
            false => Value::from_type(self.erased(scheme), Grade::Declared),
        };
        value.made_at(scheme.place)
    }

    // Γ ⊢ e : s    s ≤ t, with the variables of t held rigid
    // ───────────────────────────────────────────────────────
    // Γ ⊢ (#: t  e) : t
    pub(in crate::check) fn infer_annotated(&mut self, id: AnnotationId, body: ExprId, cx: Context<'a>) -> Value<'a> {
        let Some(written) = self.annotation(cx.file(), id) else { return self.infer(body, cx) };
        let (scheme, identity) = (self.scoped(written, body, cx), ptr::from_ref(written.body));
        // A body that names its own binding may rely on the annotation.
        if (cx.is_home() || cx.is_sound()) && !self.written.running.contains(&identity) {
            // Put off, so that the binding has its type by the time that its body names it.
            let check = self.lazy(move |checker| {
                checker.written.running.push(identity);
                checker.check_against(body, scheme, cx);
                checker.written.running.pop();
                Value::NEVER
            });
            self.escape(check);
        }
        self.declared_value(scheme)
    }

    pub(in crate::check) fn check_against(&mut self, body: ExprId, scheme: Scheme<'a>, cx: Context<'a>) {
        let (expected, variables) = self.instance_with_variables(scheme, true);
        let cx = cx.naming(self.arena, &variables);
        let verdict = self.keeping_promise(scheme.place, cx.site(body), |checker| {
            checker.by_cases(cx, &|checker, cx| {
                let value = checker.infer(body, cx);
                checker.escape_parts(value);
                checker.fit(value, expected, cx.site(body))
            })
        });
        let Some(place) = scheme.place else { return };
        if let Err(mismatch) = verdict {
            self.report_mismatch(&mismatch, Role::Annotation(place), cx.site(body));
        } else if arrows(scheme.body).iter().any(|arrow| self.forces_skipped(body, scheme.part(arrow), cx)) {
            let message = "the function may force an argument that the annotation takes as `_`";
            let finding = Finding::error(Rule::AnnotationMismatch, cx.site(body).span, message);
            self.report(cx, finding.with_label(place.source, place.span, "the annotation"));
        }
    }

    /// Callers leave an argument for `_` unchecked, so the function must neither force it nor return it.
    fn forces_skipped(&mut self, body: ExprId, arrow: Scheme<'a>, cx: Context<'a>) -> bool {
        if !is_guard(arrow.body) {
            return false;
        }
        let is_forced = self.arena.alloc(Cell::new(false));
        let args = spine(arrow.body).map(|(parameter, _)| match parameter {
            TypeExpr::Unforced => self.lazy(move |_| {
                is_forced.set(true);
                Value::UNKNOWN
            }),
            _ => {
                let value = Value::from_type(self.erased(arrow.part(parameter)), Grade::Declared);
                self.ready(value)
            }
        });
        let args: Vec<_> = args.collect();
        _ = self.on_trial(cx, |checker, cx| {
            checker.by_cases(cx, &|checker, cx| {
                let function = checker.infer(body, cx);
                let result = checker.apply(function, &args, cx.site(body));
                checker.escape_parts(result);
                Ok(())
            })
        });
        is_forced.get()
    }
}
