//! The edits for common slips. One is sure only if the author can have meant nothing else.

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

    fn is_on_line_of(self, earlier: Self) -> bool {
        let between = Span { start: earlier.outer_span().end, end: self.outer_span().start };
        !self.file.source.slice(between).contains(['\n', '\r'])
    }

    /// Whether a `let` or a function around it binds `name`.
    fn sees_binding_of(self, name: &str) -> bool {
        self.file.binders(self.id).any(|binder| match &self.file[binder] {
            Expr::Let { bindings, .. } => bindings.iter().any(|binding| binding.name == name),
            Expr::Lambda(lambda) => {
                lambda.name.as_ref().is_some_and(|(own, _)| own == name)
                    || lambda.pattern.as_ref().is_some_and(|pattern| pattern.formal(name).is_some())
            }
            _ => false,
        })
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
        let fix = match mismatch.culprit {
            culprit if is_only_a_number => {
                // `toString 3.10` is "3.100000".
                let is_sure = self.is(culprit, Type::INT) && is_meant_as_text(spot, culprit);
                let fix = converted(spot).filter(|_| is_here && !has_step(|step| matches!(step, Step::Field(_))));
                fix?.sure_if(is_sure)
            }
            culprit if self.is(culprit, Type::FUNCTION) => self.in_parentheses(spot, culprit, site)?,
            culprit if self.lookup(culprit, "__functor").presence == Presence::Always => {
                self.in_parentheses(spot, culprit, site)?
            }
            _ => self.other_optional(mismatch, is_element, spot)?,
        };
        // Code that works for some values may be meant as it stands.
        Some(Fix { is_sure: fix.is_sure && !mismatch.is_partial, ..fix })
    }

    // `[ f x ]` is meant as `[ (f x) ]`, and `g f x` as `g (f x)`.
    fn in_parentheses(&mut self, spot: Spot<'a>, function: Value<'a>, site: Site<'a>) -> Option<Fix> {
        let (fix, taken) = call_in_parentheses(spot, function)?;
        let Expr::Apply { function: outer, args } = spot.parent()?.expr() else { return Some(fix) };
        // Unless `g` has just so many arguments too many, those of `f` are lost or the two are swapped.
        let is_name = matches!(spot.file[*outer], Expr::Var { .. } | Expr::Select { .. } | Expr::Builtin(_))
            || matches!(spot.file[*outer], Expr::WithVar(_)) && site.cx.scope.with.is_some();
        let outer = is_name.then(|| self.peek(self.thunk(*outer, site.cx.muted(self.arena))).shape);
        let wanted =
            if let Some(Shape::Partial(partial)) = outer { partial.callee.arity - partial.args.len() } else { 0 };
        Some(fix.sure_if(args.len() - taken == wanted))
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
            _ if is_element => {
                return (is_list && name == "optional").then(|| Fix::replacing(place, "optionals").sure());
            }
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
        // An option that is set to "" is not unset, so there `mkIf` may be meant.
        let is_sure = match meant {
            "optionalString" => given.is_some() && matches!(mismatch.problem, Problem::IsNot(_)),
            "optionalAttrs" => given.is_some(),
            _ => given.is_some() || !self.may_be(mismatch.culprit, Type::NULL),
        };
        (meant != name).then(|| Fix::replacing(place, meant).sure_if(is_sure))
    }

    /// The repair for a `function` at `site` whose arguments follow it without parentheses.
    pub(crate) fn repair_call(&self, function: Value<'a>, site: Site<'a>) -> Option<Fix> {
        call_in_parentheses(self.spot(site)?, function).map(|(fix, _)| fix)
    }

    /// The repair for `e.a or f x`, where `site` is the `f`: `e.a or (f x)`. It is a guess, as `e.a` may
    /// be a function.
    pub(in crate::check) fn repair_default(&self, site: Site<'a>, application: ExprId) -> Option<Fix> {
        let file = self.spot(site)?.file;
        let call = Span { end: file.span(application).end, ..site.span };
        Some(Fix::replacing(call, format!("({})", file.source.slice(call))))
    }

    /// The repair for a value at `site` that needs itself: `inherit x` for `x = x`, or `prev.x` for `final.x`.
    pub(in crate::check) fn repair_cycle(&self, site: Site<'a>) -> Option<Fix> {
        let spot = self.spot(site)?;
        inherited(spot, site).or_else(|| from_previous_layer(spot)).map(Fix::sure)
    }
}

/// Whether the integer at `spot` can only be meant to stand there as its digits.
fn is_meant_as_text(spot: Spot, number: Value) -> bool {
    let file = spot.file;
    let is_in_text = spot.parent().is_some_and(|parent| match parent.expr() {
        // In a script, `${1}` is the shell's.
        Expr::Interpolate(_) if matches!(spot.expr(), Expr::Int(0..=9)) => {
            !file.text(parent.id).contains(char::is_whitespace) && !file.text(parent.id).starts_with("''")
        }
        Expr::Interpolate(_) | Expr::PathInterpolate(_) => true,
        // After anything but a literal it may be an argument: `[ flag 1 ]`.
        Expr::List(items) => items.iter().take_while(|&&item| item != spot.id).last().is_none_or(|&before| {
            let before = spot.to(before);
            before.written_kind().is_some() || matches!(before.expr(), Expr::Int(_)) || !spot.is_on_line_of(before)
        }),
        // `"5" + 1` may be a sum, and an argument may be in the wrong place.
        _ => false,
    });
    // The mode `0644` and the date `2024-01-05` would come out as other digits.
    let is_padded = |code: &str| code.len() > 1 && code.starts_with('0');
    let mut literals = file.exprs.iter().zip(&file.spans).filter(|(expr, _)| matches!(expr, Expr::Int(_)));
    is_in_text
        && !literals.any(|(_, &span)| is_padded(file.source.slice(span)))
        && !number.origin.is_some_and(|origin| is_padded(origin.source.slice(origin.span)))
        && !spot.sees_binding_of("toString")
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

/// The edit that applies the `function` at `spot` to what follows it, and how many arguments that takes.
fn call_in_parentheses(spot: Spot, function: Value) -> Option<(Fix, usize)> {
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
    // In `[ git fetchurl vim ]`, or with a line for each, the function's own arguments may be lost instead.
    let first = spot.to(later[0]);
    let is_name = matches!(first.expr(), Expr::Var { .. } | Expr::WithVar(_) | Expr::Select { .. });
    let stands_alone =
        row.len() == arity + 1 || begins_line(spot.id) && later.get(arity).is_none_or(|&id| begins_line(id));
    let is_sure = first.is_on_line_of(spot) && (!is_name || stands_alone || matches!(spot.expr(), Expr::Builtin(_)));
    Some((Fix::replacing(call, format!("({})", source.slice(call))).sure_if(is_sure), arity))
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
        self.repaired_by(fix.map(Fix::sure))
    }
}
