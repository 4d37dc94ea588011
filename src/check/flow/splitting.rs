//! Union splitting. A shared value is one member of its union at all its uses, so code that fails
//! to check for the union may still check for each member.

use crate::check::context::Frame;
use crate::check::report::Report;
use crate::check::value::unions::Members;
use crate::check::{Checker, Context, Facts, Grade, Key, Member, Shape, Test, Value, Verdict};
use crate::diagnostic::Severity;
use crate::ir::{Expr, ExprId};
use crate::types::Type;

/// Values that are split at once.
const DEPTH: u8 = 3;
/// Values that are tried for splitting, and members that each may have.
const WIDTH: usize = 6;
/// Retries that may fail for one annotated binding.
const FAILURES: u32 = 64;

#[derive(Default)]
pub(in crate::check) struct Cases<'a> {
    attempts: u32,
    failures: u32,
    /// The expressions of the running attempts that could be split.
    candidates: Vec<(ExprId, Value<'a>, Context<'a>)>,
}

type Check<'c, 'a> = &'c dyn Fn(&mut Checker<'a>, Context<'a>) -> Verdict<'a>;

impl<'a> Checker<'a> {
    pub(in crate::check) fn note_case(&mut self, expr: ExprId, value: Value<'a>, cx: Context<'a>) {
        let is_shared = matches!(cx.file()[expr], Expr::Var { .. } | Expr::Select { .. } | Expr::Apply { .. });
        if is_shared && matches!(value.shape, Shape::Typed(..) | Shape::Either(_)) && value.grade() != Grade::Gradual {
            self.cases.candidates.push((expr, value, cx));
        }
    }

    // Γ ⊢ e : s₁ ∨ s₂    Γ, e : sᵢ ⊢ b : t   for each i
    // ──────────────────────────────────────────────────
    // Γ ⊢ b : t
    pub(in crate::check) fn by_cases(&mut self, cx: Context<'a>, check: Check<'_, 'a>) -> Verdict<'a> {
        if !cx.is_sound() {
            self.cases.failures = 0;
        }
        self.attempt(cx, check, DEPTH).0
    }

    /// Does `work`, and hands over the findings of the attempts that it makes instead of keeping them.
    pub(in crate::check) fn tentatively<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, Vec<Report<'a>>) {
        let (earlier, reported) = (self.cases.attempts, self.reports.len());
        let result = work(self);
        (result, self.reports.extract_if(reported.., |report| report.attempt > earlier).collect())
    }

    /// Does `work` only to see if it would pass, and gives the gravest of the findings that it would make.
    pub(in crate::check) fn on_trial<T>(
        &mut self,
        cx: Context<'a>,
        work: impl FnOnce(&mut Self, Context<'a>) -> T,
    ) -> (T, Option<Severity>) {
        let (result, reports) = self.tentatively(|checker| {
            checker.cases.attempts += 1;
            let frame = Frame { attempt: checker.cases.attempts, is_trial: true, ..*cx.frame };
            work(checker, Context { frame: checker.arena.alloc(frame), ..cx })
        });
        (result, reports.iter().map(Report::severity).max())
    }

    /// Gives the verdict, and whether the attempt also reported nothing.
    fn attempt(&mut self, cx: Context<'a>, check: Check<'_, 'a>, depth: u8) -> (Verdict<'a>, bool) {
        self.cases.attempts += 1;
        let attempt = self.cases.attempts;
        let frame = self.arena.alloc(Frame { attempt, is_sound: true, ..*cx.frame });
        let (earlier, reported) = (self.cases.candidates.len(), self.reports.len());
        let mut verdict = Ok(());
        self.thoroughly(|checker| verdict = check(checker, Context { frame, ..cx }));
        let candidates = self.cases.candidates.split_off(earlier);
        let latest = self.reports[reported..].iter().map(|report| report.attempt).max().unwrap_or(0);
        if verdict.is_ok() && latest < attempt {
            return (verdict, true);
        }
        self.cases.failures += u32::from(depth < DEPTH);
        // A fault in an inner attempt has withstood that attempt's own splits.
        let splits = if depth > 0 && latest <= attempt { self.splits(candidates) } else { Vec::new() };
        for (key, members) in splits {
            let first_retry = self.cases.attempts + 1;
            // A retry that ran out of steps has proved nothing.
            let holds = members.into_iter().all(|member| {
                let Some(facts) = self.learn(cx.facts, key, Test::Is(member), None) else { return true };
                self.cases.failures < FAILURES
                    && self.attempt(cx.knowing(facts), check, depth - 1).1
                    && self.budget.spend(1)
            });
            let taken_back = if holds { attempt } else { first_retry };
            let recent = self.reports.split_off(reported);
            self.reports.extend(recent.into_iter().filter(|report| report.attempt < taken_back));
            if holds {
                return (Ok(()), true);
            }
        }
        (verdict, false)
    }

    /// `set`, the value with this key, with each member of its union marked. The fields that are taken from it
    /// then stay linked: a test on one rules out members of the others.
    pub(in crate::check) fn with_marked_members(&mut self, set: Value<'a>, key: Key, cx: Context<'a>) -> Value<'a> {
        const MOST: usize = 32;
        let (members, grade, identity) = match set.shape {
            Shape::Typed(ty, grade) if grade == Grade::Declared || grade != Grade::Gradual && cx.is_sound() => {
                let members = self.types.members(ty).into_iter().map(|member| {
                    let facts = self.learn(Facts::NONE, key, Test::Is(member), None).unwrap_or_default();
                    Member::new(Value::typed(member, grade).made_at(set.origin), facts)
                });
                (members.collect(), grade, Key::constant(ty))
            }
            Shape::Either(either) if cx.is_sound() => (either.members.to_vec(), either.grade, self.fresh_key()),
            _ => return set,
        };
        if !(2..=MOST).contains(&members.len()) {
            return set;
        }
        // The types alone contradict nothing, since a set whose fields diverge is in every member.
        let marked = members.into_iter().zip(0..).map(|(member, number)| {
            let mark = Test::Is(self.types.int(number));
            Member { facts: self.learn(member.facts, key.join(identity), mark, None).unwrap_or(member.facts), ..member }
        });
        let marked: Vec<_> = marked.collect();
        self.either(marked, grade).made_at(set.origin)
    }

    /// `value` without the members that the facts of `cx` rule out.
    pub(in crate::check) fn possible(&mut self, value: Value<'a>, cx: Context<'a>) -> Value<'a> {
        let Shape::Either(either) = value.shape else { return value };
        let members: Members<'a> =
            either.members.iter().filter(|it| self.combine(cx.facts, it.facts).is_some()).copied().collect();
        if members.len() == either.members.len() {
            return value;
        }
        self.demands.consulted += 1;
        self.regather(either, members).or_made_at(value.origin)
    }

    /// The values worth splitting: those used more than once, since only sharing is gained.
    fn splits(&mut self, candidates: Vec<(ExprId, Value<'a>, Context<'a>)>) -> Vec<(Key, Vec<Type>)> {
        let keyed: Vec<_> =
            candidates.into_iter().map(|(expr, value, cx)| (self.key_of(expr, cx), expr, value)).collect();
        let mut splits: Vec<(Key, Vec<Type>)> = Vec::new();
        for &(key, expr, value) in keyed.iter().take(256) {
            let is_repeated = keyed.iter().any(|other| other.0 == key && other.1 != expr);
            if splits.len() < WIDTH && is_repeated && splits.iter().all(|split| split.0 != key) {
                let outline = self.outline(value);
                let mut members = self.types.members(outline);
                if (2..=WIDTH).contains(&members.len()) {
                    // The value may have been met behind a test, which hid its other members.
                    members.push(self.types.negate(outline));
                    splits.push((key, members));
                }
            }
        }
        splits
    }
}
