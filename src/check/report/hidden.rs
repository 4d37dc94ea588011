//! A selection that fails because its variable hides the binding that was meant.

use crate::check::{Checker, Context, Presence};
use crate::diagnostic::Span;
use crate::ir::{Attr, Expr, ExprId, File};
use crate::types::Type;

/// The search takes a pass over the file, so only this many reports get one.
const SEARCHES: usize = 200;

/// Where a scope binds a name.
struct Binder {
    slot: u32,
    span: Span,
    what: &'static str,
}

impl Binder {
    fn of(file: &File, scope: ExprId, name: &str) -> Option<Self> {
        let (slot, span, what) = match &file[scope] {
            Expr::Let { bindings, body } => {
                let slot = bindings.iter().position(|binding| binding.name == name)?;
                let is_rec = file.span(*body) == file.span(scope);
                (slot, bindings[slot].span, if is_rec { "a field of the `rec` set" } else { "a `let` binding" })
            }
            Expr::Lambda(lambda) => {
                let formals = lambda.pattern.iter().flat_map(|it| &it.formals).map(|it| (&it.name, it.span));
                let whole = lambda.name.iter().map(|(name, span)| (0, (name, *span)));
                let (slot, (_, span)) = whole.chain((1..).zip(formals)).find(|(_, (own, _))| *own == name)?;
                (slot, span, "an argument")
            }
            _ => return None,
        };
        Some(Self { slot: slot as u32, span, what })
    }
}

impl<'a> Checker<'a> {
    /// Names the cause in the last report, if that is about the first step of `set.path` and an outer
    /// binding of the same name would do.
    pub(in crate::check) fn blame_hiding(&mut self, set: ExprId, path: &'a [Attr], cx: Context<'a>) -> Option<()> {
        let (file, last) = (cx.file(), self.reports.len().checked_sub(1).filter(|&last| last < SEARCHES)?);
        let (&Expr::Var { up, .. }, Some(Attr::Static(field, step))) = (&file[set], path.first()) else { return None };
        if !cx.is_home() || ![file.span(set), *step].contains(&self.reports[last].finding.span) {
            return None;
        }
        let name = file.text(set);
        let scopes = (0..).zip(file.binders(set)).skip(up as usize);
        let mut binders = scopes.filter_map(|(up, scope)| Some((up, Binder::of(file, scope, name)?)));
        let ((_, inner), (further, outer)) = (binders.next().filter(|it| it.0 == up)?, binders.next()?);
        let meant = self.peek(cx.scope.variable(further, outer.slot)?);
        if !self.may_be(meant, Type::SET) || self.lookup(meant, field).presence == Presence::Never {
            return None;
        }
        // The outer binding may be anything, so a likely slip of the pen is the better explanation.
        let is_sure = self.lookup(meant, field).presence == Presence::Always;
        let report = self.reports.get_mut(last).filter(|it| is_sure || it.finding.fix.is_none())?;
        let mut finding = report.finding.clone();
        let fault = finding.message.split("; did you mean").next().unwrap_or_default();
        finding.message = format!("{fault}; here `{name}` is {}, which hides {}", inner.what, outer.what);
        (finding.labels, finding.fix) = (Vec::new(), None);
        report.finding = finding
            .with_label(&file.source, inner.span, format!("this is the `{name}` that is used"))
            .with_label(&file.source, outer.span, "and this one is hidden")
            .with_help("give one of the two another name");
        report.root = Some(cx.at(inner.span).place().key());
        Some(())
    }
}
