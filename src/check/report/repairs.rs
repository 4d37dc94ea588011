//! The edits for slips that have one plausible repair.

use crate::check::{Checker, Mismatch, Presence, Problem, Shape, Site, Step, Value};
use crate::diagnostic::{Finding, Fix, Rule, Span};
use crate::ir::{Attr, Expr, ExprId, File, Pattern};
use crate::lower::written::last_token;
use crate::types::Type;

/// A repair takes a pass over the file, so only this many reports get one. `--fix` goes on in rounds.
const REPAIRS: usize = 200;

/// An expression of the faulty code, with the one around it.
#[derive(Clone, Copy)]
struct Spot<'f> {
    file: &'f File,
    id: ExprId,
}

impl<'f> Spot<'f> {
    fn at(file: &'f File, span: Span) -> Option<Self> {
        file.spans.iter().position(|&own| own == span).map(|index| Self { file, id: ExprId(index as u32) })
    }

    fn to(self, id: ExprId) -> Self {
        Self { id, ..self }
    }

    fn expr(self) -> &'f Expr {
        &self.file[self.id]
    }

    /// Lowering adds an expression after its parts.
    fn parent(self) -> Option<Self> {
        (self.id.0 + 1..self.file.exprs.len() as u32).map(|index| self.to(ExprId(index))).find(|outer| {
            let mut is_parent = false;
            outer.expr().for_each_child(|child| is_parent |= child == self.id);
            is_parent
        })
    }

    fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(self.parent(), |spot| spot.parent())
    }

    /// With the parentheses that stand right around it.
    fn outer_span(self) -> Span {
        let (text, mut span) = (&self.file.source.text, self.file.span(self.id));
        while let Some(before) = text.get(..span.start as usize).and_then(|it| it.trim_end().strip_suffix('('))
            && let Some(after) = text.get(span.end as usize..).and_then(|it| it.trim_start().strip_prefix(')'))
        {
            span = Span::new(before.len(), text.len() - after.len());
        }
        span
    }

    fn is_in_parentheses(self) -> bool {
        self.outer_span() != self.file.span(self.id)
    }

    /// The kind of a literal.
    fn written_kind(self) -> Option<Type> {
        match self.expr() {
            Expr::List(_) => Some(Type::LIST),
            Expr::Set(_) => Some(Type::SET),
            Expr::Str(_) | Expr::Text(_) | Expr::Interpolate(_) => Some(Type::STRING),
            Expr::With { body, .. } => self.to(*body).written_kind(),
            _ => None,
        }
    }
}

impl<'a> Checker<'a> {
    /// The repair for the value at `site`, which does not fit.
    pub(in crate::check) fn repair(&mut self, mismatch: &Mismatch<'a>, rule: Rule, site: Site<'a>) -> Option<Fix> {
        let spot = self.spot(site)?;
        let has_step = |is_meant: fn(&Step) -> bool| mismatch.trail.iter().any(|(step, _)| is_meant(step));
        let is_element = has_step(|step| matches!(step, Step::Element));
        // `toString` would hide a `null` in another branch, and stop a path from being copied.
        let is_only_a_number = rule == Rule::CannotCoerce
            && !mismatch.is_partial
            && !has_step(|step| matches!(step, Step::Branch))
            && self.is(mismatch.culprit, Type::NUMBER);
        let is_here = !is_element || matches!(spot.parent()?.expr(), Expr::List(_));
        match mismatch.culprit {
            _ if is_only_a_number => {
                converted(spot).filter(|_| is_here && !has_step(|it| matches!(it, Step::Field(_))))
            }
            culprit if self.is(culprit, Type::FUNCTION) => in_parentheses(spot, culprit),
            culprit if self.lookup(culprit, "__functor").presence == Presence::Always => in_parentheses(spot, culprit),
            _ => self.other_optional(mismatch, is_element, spot),
        }
    }

    fn spot(&self, site: Site<'a>) -> Option<Spot<'a>> {
        (self.reports.len() < REPAIRS).then(|| Spot::at(site.cx.file(), site.span))?
    }

    // `optional`, `optionals`, `optionalString` and `optionalAttrs` differ only in the kinds that they take and give.
    fn other_optional(&mut self, mismatch: &Mismatch<'a>, is_element: bool, spot: Spot<'a>) -> Option<Fix> {
        let (name, place, given) = [Some(spot), spot.parent()].into_iter().flatten().find_map(|call| {
            let Expr::Apply { function, args } = call.expr() else { return None };
            let [_, given] = args[..] else { return None };
            let place = match &call.file[*function] {
                Expr::Select { path, .. } if let Some(Attr::Static(_, last)) = path.last() => *last,
                _ => call.file.span(*function),
            };
            let name = call.file.source.slice(place);
            let is_meant = matches!(name, "optional" | "optionals" | "optionalString" | "optionalAttrs");
            (is_meant && (call.id == spot.id || given == spot.id)).then(|| (name, place, call.to(given).written_kind()))
        })?;
        let is_list = self.is(mismatch.culprit, Type::LIST);
        let wanted = match mismatch.problem {
            _ if is_element => return (is_list && name == "optional").then(|| Fix::replacing(place, "optionals")),
            Problem::IsNot(ty) => {
                [Type::LIST, Type::STRING, Type::SET].into_iter().find(|&it| self.types.overlaps(it, ty))?
            }
            // What an option wants is in words. If the call gives a list, the literal in it tells what was meant.
            Problem::IsNotDescribed(_) if is_list => given.filter(|&kind| kind != Type::LIST)?,
            Problem::IsNotDescribed(_) if name == "optionals" || given == Some(Type::LIST) => Type::LIST,
            _ => return None,
        };
        let meant = match (wanted, given) {
            (Type::LIST, Some(Type::LIST)) => "optionals",
            (Type::LIST, _) if given.is_some() || name == "optionals" && !is_list => "optional",
            (Type::STRING, None | Some(Type::STRING)) => "optionalString",
            (Type::SET, None | Some(Type::SET)) => "optionalAttrs",
            _ => return None,
        };
        (meant != name).then(|| Fix::replacing(place, meant))
    }

    /// The repair for a `function` at `site` whose arguments follow it without parentheses.
    pub(crate) fn repair_call(&self, function: Value<'a>, site: Site<'a>) -> Option<Fix> {
        in_parentheses(self.spot(site)?, function)
    }

    /// The repair for `e.a or f x`, where `site` is the `f`: `e.a or (f x)`.
    pub(in crate::check) fn repair_default(&self, site: Site<'a>, application: ExprId) -> Option<Fix> {
        let file = self.spot(site)?.file;
        let call = Span { end: file.span(application).end, ..site.span };
        Some(Fix::replacing(call, format!("({})", file.source.slice(call))))
    }

    /// The repair for a value at `site` that needs itself: `inherit x` for `x = x`, or `prev.x` for `final.x`.
    pub(in crate::check) fn repair_cycle(&self, site: Site<'a>) -> Option<Fix> {
        let spot = self.spot(site)?;
        inherited(spot, site).or_else(|| from_previous_layer(spot))
    }
}

fn converted(spot: Spot) -> Option<Fix> {
    let code = spot.file.text(spot.id);
    let is_atom = matches!(spot.expr(), Expr::Var { .. } | Expr::WithVar(_) | Expr::Select { default: None, .. })
        || matches!(spot.expr(), Expr::Int(0..) | Expr::Float(_));
    let call = if is_atom { format!("toString {code}") } else { format!("toString ({code})") };
    let replacement = match spot.parent()?.expr() {
        Expr::List(_) | Expr::Apply { .. } if !spot.is_in_parentheses() => format!("({call})"),
        Expr::List(_) | Expr::Apply { .. } | Expr::Binary { .. } | Expr::Interpolate(_) | Expr::PathInterpolate(_) => {
            call
        }
        _ => return None,
    };
    Some(Fix::replacing(spot.file.span(spot.id), replacement))
}

// `[ f x ]` is meant as `[ (f x) ]`, and `g f x` as `g (f x)`.
fn in_parentheses(spot: Spot, function: Value) -> Option<Fix> {
    let parent = spot.parent()?.expr();
    let (Expr::List(row) | Expr::Apply { args: row, .. }) = parent else { return None };
    let later = &row[row.iter().position(|&it| it == spot.id)? + 1..];
    let (source, start) = (&spot.file.source, spot.outer_span());
    let begins_line = |id| source.indent_before(spot.to(id).outer_span().start).is_some();
    let arity = match function.shape {
        // In a list with a line for each element, the call ends where a line begins.
        _ if matches!(parent, Expr::List(_)) && begins_line(spot.id) && !begins_line(*later.first()?) => {
            later.iter().take_while(|&&it| !begins_line(it)).count()
        }
        // A rule may take just the first of a function's arguments. In a call, that leaves a finding.
        Shape::Partial(partial) if partial.callee.scheme.is_some() || !matches!(parent, Expr::List(_)) => {
            partial.callee.arity - partial.args.len()
        }
        Shape::Closure(closure) => {
            let body = |&id: &ExprId| if let Expr::Lambda(it) = &closure.cx.file()[id] { Some(it.body) } else { None };
            std::iter::successors(Some(closure.lambda.body), body).count()
        }
        _ if later.len() == 1 => 1,
        _ => return None,
    };
    let call = start.to(spot.to(*later.get(arity.checked_sub(1)?)?).outer_span());
    Some(Fix::replacing(call, format!("({})", source.slice(call))))
}

fn inherited(spot: Spot, site: Site) -> Option<Fix> {
    let (Expr::Var { up: 0, slot }, Expr::Let { bindings, .. }) = (spot.expr(), spot.parent()?.expr()) else {
        return None;
    };
    let binding = bindings.get(*slot as usize).filter(|binding| binding.value == spot.id)?;
    let is_dotted = spot.file.source.text[..binding.span.start as usize].ends_with('.');
    let between = spot.file.source.slice(Span { start: binding.span.end, end: site.span.start });
    let is_plain = !is_dotted && between.trim() == "=";
    is_plain.then(|| Fix::replacing(binding.span.to(site.span), format!("inherit {}", binding.name)))
}

// In `final: prev: { x = final.x.override …; }`, only `prev.x` is there to build on.
fn from_previous_layer(spot: Spot) -> Option<Fix> {
    let (file, span) = (spot.file, spot.file.span(spot.id));
    let mut defined = None;
    let (last, previous) = spot.ancestors().find_map(|outer| match outer.expr() {
        Expr::Set(set) => {
            defined = set.fields.iter().find(|field| file.span(field.value).contains(span));
            None
        }
        Expr::Lambda(first) if let Expr::Lambda(second) = &file[first.body] => {
            first.name.as_ref().filter(|_| first.pattern.is_none()).zip(second.name.as_ref())
        }
        _ => None,
    })?;
    let name = &defined?.name;
    file.exprs.iter().find_map(|expr| match expr {
        Expr::Select { set, path, .. } if span.contains(file.span(*set)) && file.text(*set) == last.0 => {
            matches!(&path[0], Attr::Static(first, _) if first == name)
                .then(|| Fix::replacing(file.span(*set), previous.0.as_str()))
        }
        _ => None,
    })
}

impl Finding {
    /// Adds the repair that puts `...` at the end of `pattern`.
    pub(crate) fn repaired_by_ellipsis(self, file: &File, pattern: &Pattern) -> Self {
        let (source, close) = (&file.source, pattern.span.end.saturating_sub(1));
        let fix = last_token(source.slice(Span { end: close, ..pattern.span })).and_then(|last| {
            let end = pattern.span.start + last.end;
            let has_comma = source.slice(Span { start: end - 1, end }) == ",";
            let indent = pattern.formals.last().and_then(|formal| source.indent_before(formal.span.start));
            Some(match (source.indent_before(close), indent) {
                (Some(outer), Some(inner)) if has_comma => {
                    Fix::inserting(close - outer.len() as u32, [inner, "...", source.line_break()].concat())
                }
                // The style with a comma at the start of each line.
                (Some(_), None) if !has_comma && !pattern.formals.is_empty() => source.line_above(close, ", ...")?,
                _ => Fix::inserting(end, if has_comma || pattern.formals.is_empty() { " ..." } else { ", ..." }),
            })
        });
        self.repaired_by(fix)
    }
}
