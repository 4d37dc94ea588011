//! Requiring a type, and wording what is wrong.

use crate::check::{Checker, Mismatch, Place, Presence, Problem, Requirement, Shape, Site, Step, Value};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::ir::{BinaryOp, Expr};
use crate::types::Type;

/// Who wants a value.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    Left(BinaryOp),
    Right(BinaryOp),
    /// Of the operator or keyword that is spelt so.
    Operand(&'static str),
    Condition,
    Interpolation,
    /// A computed attribute name.
    Name,
    Selected(&'a str),
    /// Counted from 0.
    Argument {
        function: &'a str,
        index: usize,
    },
    /// What a callback returns to the function.
    Callback(&'a str),
    /// The argument of a function that is annotated at this place, if that is known.
    DeclaredArgument(Option<Place<'a>>),
    Annotation(Place<'a>),
    /// Anything else, named so that "… needs a list" may follow.
    Other(&'a str),
    Required(Requirement<'a>),
}

impl Role<'_> {
    fn subject(self) -> String {
        match self {
            Role::Left(op) | Role::Right(op) => format!("`{}`", symbol(op)),
            Role::Operand(symbol) => format!("`{symbol}`"),
            Role::Condition => "a condition".to_owned(),
            Role::Interpolation => "`${…}`".to_owned(),
            Role::Name => "an attribute name".to_owned(),
            Role::Selected(name) => format!("selecting `{name}`"),
            Role::Argument { function, index } => format!("argument {} of `{function}`", index + 1),
            Role::Callback(function) => format!("`{function}`"),
            Role::DeclaredArgument(_) => "the function's annotation".to_owned(),
            Role::Annotation(_) => "the annotation".to_owned(),
            Role::Other(subject) | Role::Required(Requirement { subject, .. }) => subject.to_owned(),
        }
    }
}

fn symbol(op: BinaryOp) -> &'static str {
    match op {
        BinaryOp::Add => "+",
        BinaryOp::Subtract => "-",
        BinaryOp::Multiply => "*",
        BinaryOp::Divide => "/",
        BinaryOp::Concat => "++",
        BinaryOp::Update => "//",
        BinaryOp::Equal => "==",
        BinaryOp::NotEqual => "!=",
        BinaryOp::Less => "<",
        BinaryOp::LessOrEqual => "<=",
        BinaryOp::Greater => ">",
        BinaryOp::GreaterOrEqual => ">=",
        BinaryOp::And => "&&",
        BinaryOp::Or => "||",
        BinaryOp::Implies => "->",
    }
}

/// Whether `place` lies in a function that a `let` within `site` binds. Its other calls may well be right.
fn is_in_helper(place: Place<'_>, site: Site<'_>) -> bool {
    let file = site.cx.file();
    let ancestors = file.at(place.span).into_iter().flat_map(|expr| file.ancestors(expr));
    ancestors.take_while(|&(outer, _)| site.span.contains(file.span(outer))).any(|(outer, child)| {
        matches!((&file[outer], &file[child]), (Expr::Let { body, .. }, Expr::Lambda(_)) if *body != child)
    })
}

impl<'a> Checker<'a> {
    /// Reports `value` unless it fits `expected`, and tells whether it does.
    pub fn expect(&mut self, value: Value<'a>, expected: Type, role: Role<'a>, site: Site<'a>) -> bool {
        self.fit(value, expected, site).map_err(|mismatch| self.report_mismatch(&mismatch, role, site)).is_ok()
    }

    /// Like `expect` for `StringLike`, except that `__toString` wins over `outPath`, as it does in Nix.
    pub fn expect_string_like(&mut self, value: Value<'a>, role: Role<'a>, site: Site<'a>) -> bool {
        let verdict = self.judge(value, site.cx, &mut |checker, member| {
            if let Shape::Str(_) | Shape::Path(_) | Shape::Typed(Type::STRING | Type::PATH, _) = member.shape {
                return Ok(());
            }
            if member.is_unknown() {
                checker.relies_on(member, site);
                return Ok(());
            }
            if let Shape::Set(_) = member.shape {
                if let (Some(method), Presence::Always) = checker.lookup(member, "__toString").parts() {
                    let (method, text) = (checker.peek(method), checker.string_like());
                    let result = checker.speculate(|checker| checker.apply(method, &[checker.ready(member)], site));
                    return checker.fit(result, text, site).map_err(|it| it.inside(Step::Field("__toString"), None));
                }
                if let (Some(path), Presence::Always) = checker.lookup(member, "outPath").parts()
                    && let Shape::Typed(Type::STRING, _) = checker.peek(path).shape
                {
                    return Ok(());
                }
            }
            let text = checker.string_like();
            checker.fit(member, text, site)
        });
        verdict.map_err(|mismatch| self.report_mismatch(&mismatch, role, site)).is_ok()
    }

    pub fn report_mismatch(&mut self, mismatch: &Mismatch<'a>, role: Role<'a>, whole: Site<'a>) {
        if !whole.cx.is_reporting() {
            return;
        }
        // Point at the innermost part that is written in place, and say the rest of the way in words.
        // The dotted definitions of one option may stand anywhere below the first.
        let mut reach = whole;
        let is_scattered = matches!(role, Role::Required(Requirement { is_scattered: true, .. }));
        if is_scattered && mismatch.trail.iter().any(|(step, _)| matches!(step, Step::Field(_))) {
            reach.span.end = u32::MAX;
        }
        let is_in_place = |(step, place): &(Step<'a>, Option<Place<'a>>)| {
            let within = if let Step::Field(_) = step { reach } else { whole };
            place.is_some_and(|place| within.place().contains(place) && !is_in_helper(place, within))
        };
        let hidden = mismatch.trail.iter().position(is_in_place).unwrap_or(mismatch.trail.len());
        let site =
            mismatch.trail.get(hidden).and_then(|(_, place)| *place).map_or(whole, |place| whole.cx.at(place.span));
        // An `if` that the facts here decide is at fault in the branch that they choose.
        let is_decided = mismatch.trail.is_empty() && matches!(site.form(), Some(Expr::If { .. }));
        let site = site.narrowed_to(mismatch.culprit.origin.filter(|&it| is_decided && !is_in_helper(it, site)));
        let is_nested = mismatch.trail[..hidden].iter().any(|(step, _)| !matches!(step, Step::Branch));
        // In a value that is too long to quote, the code that makes the faulty part says more than the way to it.
        let maker = mismatch.culprit.origin.filter(|&origin| site.place().contains(origin) && origin.span != site.span);
        let (site, hidden, is_nested) = match maker.filter(|_| is_nested && self.excerpt(site.place()).is_none()) {
            Some(maker) if !mismatch.is_partial => (site.cx.at(maker.span), 0, false),
            _ => (site, hidden, is_nested),
        };
        let lacks_argument = site.lacks_argument && !matches!(role, Role::Callback(_) | Role::Selected(_));
        // A definition that a function makes is written in that function.
        let definition = mismatch.trail[..hidden].iter().find_map(|(_, place)| *place);
        let is_vague = is_scattered && !is_nested && self.excerpt(site.place()).is_none();
        let definition = definition.filter(|_| is_vague);
        let written = definition.unwrap_or(site.place());
        let outermost = match (lacks_argument, self.excerpt(written)) {
            (false, _) => self.quote(written),
            (true, None) => "the argument".to_owned(),
            (true, Some(code)) if matches!(site.form(), Some(Expr::Apply { .. })) => format!("an argument in `{code}`"),
            (true, Some(code)) => format!("the argument of `{code}`"),
        };
        let subject = mismatch.trail[..hidden].iter().rev().fold(outermost, |inner, (step, _)| match step {
            Step::Branch => inner,
            Step::Element => format!("an element of {inner}"),
            Step::Field(name) => format!("`{name}` in {inner}"),
            Step::Value => format!("a value in {inner}"),
            Step::Result => format!("the result of {inner}"),
        });
        let there = mismatch.trail.iter().find_map(|(step, _)| match step {
            Step::Branch => None,
            Step::Element => Some(" as an element".to_owned()),
            Step::Field(name) => Some(format!(" for `{name}`")),
            Step::Value => Some(" as a value".to_owned()),
            Step::Result => Some(" as the result".to_owned()),
        });
        let there = there.unwrap_or_default();
        let (wanter, found) = (role.subject(), self.describe(mismatch.culprit, &mismatch.problem));
        let is = if mismatch.is_partial { "may be" } else { "is" };
        let lacks = if mismatch.is_partial { "may lack" } else { "lacks" };
        let is_literal = subject.trim_matches('`') == found.trim_matches('`');
        let needs = |wanted: &str| match is_literal {
            true => format!("{wanter} needs {wanted}{there}, not {found}"),
            false => format!("{subject} {is} {found}, but {wanter} needs {wanted}{there}"),
        };
        let (rule, message, suggestion) = match &mismatch.problem {
            Problem::IsNot(ty) if *ty == self.string_like() => (Rule::CannotCoerce, needs("a string"), None),
            Problem::IsNot(ty) => (Rule::TypeMismatch, needs(&self.describe_wanted(*ty, mismatch.culprit)), None),
            Problem::IsNotDescribed(wanted) => (Rule::TypeMismatch, needs(wanted), None),
            Problem::Lacks(name) => {
                (Rule::MissingAttribute, format!("{subject} {lacks} `{name}`, which {wanter} needs"), None)
            }
            Problem::HasExtra(name, meant) => (Rule::UnexpectedArgument, format!("{wanter} takes no `{name}`"), *meant),
        };
        let (rule, declaration) = match role {
            Role::Annotation(place) => (Rule::AnnotationMismatch, Some((place, "the annotation"))),
            Role::DeclaredArgument(place) => (Rule::AnnotationMismatch, place.map(|it| (it, "the annotation"))),
            Role::Required(requirement) => (requirement.rule, requirement.declaration),
            _ => (rule, None),
        };
        let is_definite = !mismatch.is_partial || whole.cx.is_sound() || rule == Rule::AnnotationMismatch;
        let highest = if let Role::Required(requirement) = role { requirement.severity } else { Severity::Error };
        let severity = if is_definite { highest } else { Severity::Warning };
        let mut finding = Finding::error(rule, site.span, message).with_severity(severity).suggesting(suggestion);
        if matches!(mismatch.problem, Problem::IsNot(_) | Problem::IsNotDescribed(_)) && !lacks_argument {
            finding.caption = (!is_nested).then(|| format!("this {is} {found}"));
            finding.help = self.remedy(mismatch, role, rule, site, self.excerpt(written).filter(|_| !is_nested));
            finding = finding.repaired_by(self.repair(mismatch, rule, site));
        }
        if let Some(place) = definition {
            let caption = finding.caption.replace("defined through this".to_owned());
            finding = finding.with_label(place.source, place.span, caption.unwrap_or("defined here".to_owned()));
        }
        if let Some(origin) = mismatch.culprit.origin.filter(|&origin| !written.contains(origin)) {
            let text =
                if mismatch.is_partial { format!("this allows {found}") } else { "it comes from here".to_owned() };
            finding = finding.with_label(origin.source, origin.span, text);
        }
        if let Some((place, text)) = declaration {
            finding = finding.with_label(place.source, place.span, text);
        }
        // One value that is no set spoils each selection from it.
        let root = mismatch.culprit.origin.filter(|_| matches!(role, Role::Selected(_))).map(Place::key);
        self.rooted_in(root, |checker| checker.report_allowed_by(mismatch.culprit.origin, site.cx, finding));
    }
}
