//! Finding the part of the arguments that breaks a contract, and saying how.

use std::path::Path;

use super::scalar::{Operation, Scalar};
use super::term::{Fault, Id, Term};
use super::verdict::{Breach, Detail, Given, Judge};
use super::{Contract, Program};
use crate::check::{Checker, Mismatch, Role, Site, Thunk};
use crate::diagnostic::{Finding, Rule, Severity, closest};
use crate::ecosystem::Checkout;
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::packages::attributes::behind_rec;
use crate::ecosystem::packages::template::is_template;
use crate::types::Type;

/// The most characters of a builder's message that are passed on.
const LONGEST_MESSAGE: usize = 240;

/// A call of a builder.
#[derive(Clone, Copy)]
pub struct Application<'s, 'a> {
    pub here: &'a FileContext<'a>,
    /// Where the builder comes from.
    pub checkout: &'a Checkout,
    pub name: &'a str,
    /// Whether the function is sure to be the one whose contract was read.
    pub is_exact: bool,
    /// Whether it fails only when the result is built, so that `overrideAttrs` comes in time.
    pub is_overridable: bool,
    pub args: &'s [&'a Thunk<'a>],
    pub site: Site<'a>,
}

/// What the tests on the way to a fault hang on.
#[derive(Default)]
struct Evidence<'a> {
    /// The parts of the arguments, the most telling first.
    parts: Vec<&'a Given<'a>>,
    /// The names that were asked for and are not there.
    absent: Vec<&'a str>,
    /// The strings that one of the parts was compared with.
    accepted: Vec<&'a str>,
    is_about_kind: bool,
    needs_meta_check: bool,
}

impl Contract {
    /// Whether the call is sure to fail because of the attribute `name`.
    pub fn refuses<'a>(&'a self, checker: &mut Checker<'a>, call: Application<'_, 'a>, name: &str) -> bool {
        let Some(whole) = self.whole(call.checkout, checker.files) else { return false };
        let mut judge = Judge::new(checker, whole, call.args, call.site, false);
        judge.breach().is_some_and(|breach| judge.evidence(&breach).parts.iter().any(|part| part.is_under(name)))
    }

    /// Reports the first thing that the builder is sure to refuse.
    pub fn check<'a>(&'a self, checker: &mut Checker<'a>, call: Application<'_, 'a>) {
        let is_function = |checker: &mut Checker<'a>, arg| {
            let value = checker.peek(arg);
            !value.is_unknown() && checker.may_be(value, Type::FUNCTION)
        };
        if call.args.len() != self.arity || call.args.iter().any(|arg| is_function(checker, arg)) {
            return;
        }
        if !Judge::new(checker, &self.screen, call.args, call.site, true).passes(&self.defaults)
            && let Some(whole) = self.whole(call.checkout, checker.files)
        {
            whole.check(checker, call);
        }
    }
}

impl Program {
    fn check<'a>(&'a self, checker: &mut Checker<'a>, call: Application<'_, 'a>) {
        let here = call.here;
        let is_meta_only = |checker: &mut Checker<'a>| {
            let mut judge = Judge::new(checker, self, call.args, call.site, true);
            judge.breach().map(|breach| judge.evidence(&breach).needs_meta_check)
        };
        let Some(is_meta_only) = is_meta_only(checker) else { return };
        // A fault in `meta` must not hide one that fails with any settings.
        if self.report(checker, call, false, |_| true) || !is_meta_only {
            return;
        }
        // nixpkgs' CI sets `checkMeta`. Elsewhere `meta` may hold anything, unless it looks like a slip.
        let counts = |finding: &Finding| here.is_in_checkout() || finding.fix.is_some() || here.defines("checkMeta");
        self.report(checker, Application { is_exact: false, ..call }, true, counts);
    }

    /// Tells whether there is a breach.
    fn report<'a>(
        &'a self,
        checker: &mut Checker<'a>,
        call: Application<'_, 'a>,
        checks_meta: bool,
        counts: impl Fn(&Finding) -> bool,
    ) -> bool {
        let mut judge = Judge::new(checker, self, call.args, call.site, checks_meta);
        let Some(breach) = judge.breach() else { return false };
        let evidence = judge.evidence(&breach);
        let is_absence = evidence.parts.is_empty() || matches!(breach.fault, Fault::Lacks(_));
        // The finding is moved to the outermost call, and either that or the builder's own may be overridden.
        let own = std::ptr::eq(call.site.cx.file(), call.here.file).then_some(call.site.span);
        let may_be_completed = |finding: &Finding| {
            is_absence
                && call.is_overridable
                && own.into_iter().chain([finding.span]).any(|it| is_template(call.here, it))
        };
        let Some(objection) = judge.objection(&breach, &evidence, call) else { return true };
        let place = self.terms.place(breach.spot);
        let report = |checker: &mut Checker<'a>| match objection {
            Objection::Mismatch(mismatch, role, site) => checker.report_mismatch(mismatch, role, site),
            Objection::Worded(finding, site) => checker.report(site.cx, finding),
            Objection::Absent(path, site) => _ = checker.expect_file(path, false, site),
        };
        checker.revising(report, |finding| {
            let finding = finding.with_label(place.source, place.span, "nixpkgs fails here");
            let severity = if call.is_exact { finding.severity } else { Severity::Warning };
            Some(finding.with_severity(severity)).filter(|it| counts(it) && !may_be_completed(it))
        });
        true
    }
}

enum Objection<'b, 'a> {
    Mismatch(&'b Mismatch<'a>, Role<'a>, Site<'a>),
    Worded(Finding, Site<'a>),
    Absent(&'a Path, Site<'a>),
}

impl<'a> Given<'a> {
    fn outwards(&'a self) -> impl Iterator<Item = &'a Self> {
        std::iter::successors(Some(self), |part| part.parent)
    }

    fn is_under(&'a self, name: &str) -> bool {
        self.outwards().any(|part| part.name == Some(name))
    }

    /// Such as `meta.platforms`. Empty for a whole argument.
    fn path(&'a self) -> String {
        let mut names: Vec<_> = self.outwards().filter_map(|part| part.name).collect();
        names.reverse();
        names.join(".")
    }

    fn site(&'a self, call: Site<'a>) -> Site<'a> {
        let own = self.outwards().find_map(|part| {
            // A value that is written elsewhere may well be right for its other uses.
            let site = call.narrowed_to(part.thunk.map_or(part.place, |thunk| behind_rec(thunk).place()));
            let site = if site.span == call.span { call.narrowed_to(part.place) } else { site };
            (site.span != call.span).then_some(site)
        });
        own.unwrap_or(call)
    }
}

impl<'a> Judge<'_, 'a> {
    fn evidence(&mut self, breach: &Breach<'a>) -> Evidence<'a> {
        let mut evidence = Evidence::default();
        if let Fault::Needs(subject, _)
        | Fault::NeedsText(subject)
        | Fault::NeedsPrintable(subject)
        | Fault::NeedsFile(subject)
        | Fault::NeedsHash(subject, _)
        | Fault::Unexpected(subject) = breach.fault
        {
            self.gather(subject, &mut evidence);
        }
        // The innermost test that has something to say tells the cause; the others only let evaluation get there.
        for &test in &breach.tests {
            let mut own = Evidence::default();
            self.gather(test, &mut own);
            evidence.needs_meta_check |= own.needs_meta_check;
            evidence.accepted.extend(&own.accepted);
            if evidence.parts.is_empty() && evidence.absent.is_empty() {
                (evidence.parts, evidence.absent, evidence.is_about_kind) = (own.parts, own.absent, own.is_about_kind);
            }
        }
        evidence
    }

    /// Adds what decides the value of `term`.
    fn gather(&mut self, term: Id, evidence: &mut Evidence<'a>) {
        self.step((), |judge| match judge.terms[term] {
            Term::If(test, yes, no) => match judge.truth(test) {
                Some(holds) => {
                    judge.gather(if holds { yes } else { no }, evidence);
                    judge.gather(test, evidence);
                }
                None => [yes, no].into_iter().for_each(|side| judge.gather(side, evidence)),
            },
            Term::Any(variable, test) => {
                if let Some(Some(witness)) = judge.witness(variable, test) {
                    judge.with(variable, witness, (), |judge| judge.gather(test, evidence));
                    evidence.parts.extend(witness.known.part);
                }
            }
            Term::Has(_, name) if judge.truth(term) == Some(false) => {
                evidence.absent.extend(judge.terms.as_str(name).map(|name| name.as_str()));
            }
            Term::Has(set, name) => {
                let (set, name) = (judge.eval(set), judge.eval(name).value.as_str());
                let entry = judge.checker.listing(set.value).entries.into_iter().find(|entry| Some(entry.name) == name);
                let given = entry.map(|entry| Given { thunk: None, place: entry.place, name, parent: set.part });
                evidence.parts.extend(given.map(|given| judge.checker.arena.alloc(given)));
            }
            Term::Is(value, _) => {
                evidence.is_about_kind |= evidence.parts.is_empty() && judge.eval(value).part.is_some();
                judge.gather(value, evidence);
            }
            Term::Length(list) => judge.gather(list, evidence),
            _ if let Some((operation, operands)) = judge.terms.as_applied(term) => {
                match (operation, operands) {
                    (Operation::OneOf(names), _) => evidence.accepted.extend(names.iter().map(|name| name.as_str())),
                    (Operation::Equal, &[_, right]) => {
                        evidence.accepted.extend(judge.terms.as_str(right).map(|it| it.as_str()))
                    }
                    _ => {}
                }
                operands.iter().for_each(|&operand| judge.gather(operand, evidence));
            }
            Term::ChecksMeta => evidence.needs_meta_check |= judge.truth(term) == Some(true),
            _ => evidence.parts.extend(judge.eval(term).part),
        });
    }

    /// `None` if the arguments have no part in it.
    fn objection<'b>(
        &mut self,
        breach: &'b Breach<'a>,
        evidence: &Evidence<'a>,
        call: Application<'_, 'a>,
    ) -> Option<Objection<'b, 'a>> {
        let (builder, place) = (call.name, self.terms.place(breach.spot));
        let is_absence = matches!(breach.fault, Fault::Lacks(_)) && !evidence.absent.is_empty();
        let culprit = evidence.parts.first().copied().filter(|_| !is_absence);
        // `disabled = true;` is how a Python package asks to be refused.
        if culprit.is_none() && evidence.absent.is_empty() || culprit.is_some_and(|it| it.is_under("disabled")) {
            return None;
        }
        let path = culprit.map(Given::path).filter(|path| !path.is_empty());
        let subject = path.map_or("this argument".to_owned(), |path| format!("`{path}`"));
        let site = culprit.map_or(call.site, |culprit| culprit.site(call.site));
        let span = site.span;
        let finding = match (breach.fault, &breach.detail) {
            (_, Detail::Mismatch(mismatch)) => {
                let wanter = if culprit?.path().is_empty() {
                    format!("`{builder}`")
                } else {
                    format!("{subject} of `{builder}`")
                };
                return Some(Objection::Mismatch(mismatch, Role::Other(self.checker.arena.str(&wanter)), site));
            }
            (_, Detail::Absent(path)) => return Some(Objection::Absent(path, site)),
            (_, Detail::Flaw(flaw)) => {
                Finding::error(Rule::RefusedArgument, span, format!("{subject} is no hash: it {flaw}"))
            }
            (Fault::Unexpected(name), _) => {
                let name = self.eval(name).value.as_str()?;
                let message = format!("`{builder}` hands `{name}` on to a function that does not take it");
                let meant = closest(name, evidence.accepted.iter().copied());
                Finding::error(Rule::UnexpectedArgument, span, message).suggesting(meant.filter(|_| is_at(site, name)))
            }
            (Fault::Lacks(name), _) if culprit.is_none() => {
                let name = self.eval(name).value.as_str()?;
                let others = evidence.absent.iter().filter(|it| **it != name).take(1);
                let others: String = others.map(|other| format!(" or `{other}`")).collect();
                Finding::error(Rule::MissingArgument, span, format!("`{builder}` needs `{name}`{others}"))
            }
            (fault, _) => {
                let reason = match fault {
                    Fault::Throw(message) => {
                        let message = self.message(message);
                        let prefixes = [format!("{builder}: "), "…: ".to_owned()];
                        prefixes.iter().find_map(|it| message.strip_prefix(it)).unwrap_or(&message).to_owned()
                    }
                    Fault::Lacks(name) => format!("it needs `{}` there", self.eval(name).value.as_str()?),
                    _ => format!("it asserts `{}`", one_line(place.source.slice(place.span))),
                };
                self.refusal(&reason, &subject, evidence, builder, site)
            }
        };
        Some(Objection::Worded(finding, site))
    }

    fn refusal(
        &mut self,
        reason: &str,
        subject: &str,
        evidence: &Evidence<'a>,
        builder: &str,
        site: Site<'a>,
    ) -> Finding {
        let Some(culprit) = evidence.parts.first() else {
            return Finding::error(
                Rule::MissingArgument,
                site.span,
                format!("`{builder}` lacks an argument: {reason}"),
            );
        };
        let written = match culprit.thunk {
            Some(thunk) => self.checker.peek(thunk).as_str(),
            None => culprit.name,
        };
        let meant = written.filter(|it| !evidence.accepted.contains(it) && is_at(site, it));
        let meant = meant.and_then(|written| closest(written, evidence.accepted.iter().copied()));
        let rule = if evidence.is_about_kind { Rule::TypeMismatch } else { Rule::RefusedArgument };
        let reason = match (evidence.needs_meta_check, culprit.thunk) {
            (false, _) => reason,
            (true, None) => "`checkMeta` knows no such key",
            (true, Some(_)) => "`checkMeta` wants another kind of value there",
        };
        Finding::error(rule, site.span, format!("`{builder}` refuses {subject}: {reason}")).suggesting(meant)
    }

    /// The builder's own words, with `…` for what is not known.
    fn message(&mut self, term: Id) -> String {
        let mut text = String::new();
        self.spell(term, &mut text);
        one_line(text.trim().split("\n\n").next().unwrap_or_default())
    }

    fn spell(&mut self, term: Id, text: &mut String) {
        self.step((), |judge| match judge.terms[term] {
            _ if let Some((Operation::Join | Operation::Add, pieces)) = judge.terms.as_applied(term) => {
                pieces.iter().for_each(|&it| judge.spell(it, text))
            }
            Term::If(test, yes, no) if let Some(holds) = judge.truth(test) => {
                judge.spell(if holds { yes } else { no }, text)
            }
            Term::Text(Some(spot)) => {
                let place = judge.terms.place(spot);
                text.push_str(
                    place.source.slice(place.span).trim_start_matches("''").trim_end_matches("''").trim_matches('"'),
                );
            }
            _ if let Some(Scalar::Str(piece)) = judge.scalar(term) => text.push_str(&piece),
            _ if !text.ends_with('…') => text.push('…'),
            _ => {}
        });
    }
}

/// Whether `name` is all that stands at `site`, so that a suggestion may replace it.
fn is_at(site: Site<'_>, name: &str) -> bool {
    site.place().source.slice(site.span) == name
}

fn one_line(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(LONGEST_MESSAGE) {
        Some((cut, _)) => format!("{}…", &line[..cut]),
        None => line,
    }
}
