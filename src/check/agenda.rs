//! What is left to type. Demand reaches most of a file; the agenda sees to the rest.

use std::collections::VecDeque;
use std::ptr;

use crate::check::{Checker, Closure, Context, Set, Shape, Thunk, Value};
use crate::ir::{Attr, Expr, ExprId, File};

/// A larger set that a call into another file gives is a library, of which each caller forces just a part.
const LIBRARY_FIELDS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Untyped,
    Unknown,
    Known,
}

/// Code of the checked file that may never be demanded. Each kind waits for the kinds before it,
/// since those may yet demand it under a guard.
#[derive(Clone, Copy)]
pub(in crate::check) enum Leftover<'a> {
    Function(&'a Closure<'a>),
    /// The argument at this index of an application.
    Argument(&'a Thunk<'a>, ExprId, usize),
    Fields(&'a Set<'a>),
    Element(&'a Thunk<'a>),
    Binding(&'a Thunk<'a>),
    /// A formal's default, with the formal itself.
    Default(&'a Thunk<'a>, &'a Thunk<'a>),
    /// A second look at code that has had its own check.
    Review(&'a Thunk<'a>),
}

#[derive(Default)]
pub(in crate::check) struct Agenda<'a> {
    file: Option<&'a File>,
    progress: Vec<Progress>,
    /// Values that go where the checker cannot follow, and so count as forced in full.
    escaped: Vec<&'a Thunk<'a>>,
    leftovers: [VecDeque<Leftover<'a>>; 5],
}

impl<'a> Agenda<'a> {
    pub fn open(&mut self, file: &'a File) {
        self.file = Some(file);
        self.progress = vec![Progress::Untyped; file.exprs.len()];
    }

    pub fn file(&self) -> Option<&'a File> {
        self.file
    }

    pub fn is_open(&self, file: &File) -> bool {
        self.file.is_some_and(|open| ptr::eq(open, file))
    }

    pub fn record(&mut self, expr: ExprId, value: Value<'a>) {
        if let Some(progress) = self.progress.get_mut(expr.0 as usize).filter(|it| **it != Progress::Known) {
            let is_unknown = value.is_unknown() && !matches!(value.shape, Shape::Presumed(_));
            *progress = if is_unknown { Progress::Unknown } else { Progress::Known };
        }
    }

    fn is_untyped(&self, expr: ExprId) -> bool {
        self.progress.get(expr.0 as usize) == Some(&Progress::Untyped)
    }

    /// How many expressions were typed, and how many of them have a known type.
    pub fn coverage(&self) -> (u64, u64) {
        let count = |wanted| self.progress.iter().filter(|&&progress| progress == wanted).count() as u64;
        (count(Progress::Unknown) + count(Progress::Known), count(Progress::Known))
    }

    pub fn postpone(&mut self, cx: Context<'a>, leftover: Leftover<'a>) {
        let turn = match leftover {
            Leftover::Function(_) => 0,
            Leftover::Argument(..) => 1,
            Leftover::Fields(_) | Leftover::Element(_) => 2,
            Leftover::Binding(_) | Leftover::Default(..) => 3,
            Leftover::Review(_) => 4,
        };
        // A function is checked as it was first met. Otherwise the latest goes first: it is the innermost.
        match turn {
            _ if !cx.is_home() => {}
            0 => self.leftovers[turn].push_front(leftover),
            _ => self.leftovers[turn].push_back(leftover),
        }
    }
}

impl<'a> Checker<'a> {
    /// Has `thunk` forced in full, in due course.
    pub fn escape(&mut self, thunk: &'a Thunk<'a>) {
        // Behind an undecided guard, a variable may still stand for an argument written at home.
        let is_passed_on = |expr, cx: Context<'a>| cx.frame.is_reporting && matches!(cx.file()[expr], Expr::Var { .. });
        if thunk.expr().is_none_or(|(expr, cx)| cx.is_reporting() || is_passed_on(expr, cx)) {
            self.agenda.escaped.push(thunk);
        }
    }

    /// Does `work` once all of the file of `root` has been typed.
    pub(crate) fn review(&mut self, root: &'a Thunk<'a>, work: impl Fn(&mut Self) + 'a) {
        let Some((_, cx)) = root.expr() else { return };
        let thunk = self.lazy(move |checker| {
            work(checker);
            Value::NEVER
        });
        self.agenda.postpone(cx, Leftover::Review(thunk));
    }

    /// Leaves `thunk` untyped, because Nix is sure not to force it.
    pub fn dismiss(&mut self, thunk: &'a Thunk<'a>) {
        if let Some((expr, cx)) = thunk.expr() {
            self.dismiss_code(expr, cx);
        }
    }

    /// Leaves `expr` untyped, and with it the bindings that it names, unless other code demands them.
    pub(in crate::check) fn dismiss_code(&mut self, expr: ExprId, cx: Context<'a>) {
        /// Expressions that are searched for names.
        const SEARCHED: usize = 256;
        if !cx.frame.is_reporting {
            return;
        }
        if cx.is_home() {
            self.agenda.record(expr, Value::UNKNOWN);
        }
        // Each with the number of scopes that have opened since its context.
        let mut pending = vec![(expr, cx, 0)];
        for _ in 0..SEARCHED {
            let Some((expr, cx, inner)) = pending.pop() else { return };
            let form = &cx.file()[expr];
            let opens = matches!(form, Expr::Let { .. } | Expr::Lambda(_) | Expr::With { .. });
            form.for_each_child(|child| {
                let is_outside = matches!(form, Expr::With { set, .. } if *set == child);
                pending.push((child, cx, inner + u32::from(opens && !is_outside)));
            });
            // A function is checked whether or not it is called, and so is a path that is passed to one.
            if let Some((bound, its_cx)) = definition(expr, cx, inner)
                && its_cx.is_home()
                && self.agenda.is_untyped(bound)
                && !matches!(its_cx.file()[bound], Expr::Lambda(_))
                && (cx.is_home() || !matches!(its_cx.file()[bound], Expr::Select { .. }))
            {
                self.agenda.record(bound, Value::UNKNOWN);
                pending.push((bound, its_cx, 0));
            }
        }
    }

    /// Does `work`, and forces in full all that escapes in the course of it.
    pub(in crate::check) fn thoroughly(&mut self, work: impl FnOnce(&mut Self)) {
        let earlier = self.agenda.escaped.len();
        work(self);
        self.force_escaped(earlier);
    }

    /// Does `work` as if none of the file had been typed yet, and then types what it has left over.
    pub(in crate::check) fn with_own_agenda<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::take(&mut self.agenda);
        outer.file.into_iter().for_each(|file| self.agenda.open(file));
        let result = work(self);
        self.work_off_agenda();
        self.agenda = outer;
        result
    }

    fn force_escaped(&mut self, keep: usize) {
        while self.agenda.escaped.len() > keep
            && let Some(thunk) = self.agenda.escaped.pop()
        {
            let value = self.peek(thunk);
            self.escape_parts(value);
        }
    }

    pub(in crate::check) fn escape_parts(&mut self, value: Value<'a>) {
        match value.shape {
            Shape::List(list) if !list.has_escaped.replace(true) && self.budget.spend(1) => {
                list.items.iter().rev().for_each(|item| self.escape(item.thunk));
            }
            Shape::Set(set) if !set.has_escaped.get() && self.budget.spend(1) => {
                set.has_escaped.set(true);
                let listing = self.speculate(|checker| checker.listing(value));
                let is_library = listing.entries.len() > LIBRARY_FIELDS;
                for thunk in listing.thunks().rev() {
                    if !is_library || thunk.expr().is_none_or(|(_, cx)| self.agenda.is_open(cx.file()) || cx.is_sound())
                    {
                        self.escape(thunk);
                    }
                }
            }
            Shape::Either(either) => either.members.iter().for_each(|member| self.escape_parts(member.value)),
            _ => {}
        }
    }

    pub(in crate::check) fn work_off_agenda(&mut self) {
        loop {
            self.force_escaped(0);
            let Some(leftover) = self.agenda.leftovers.iter_mut().find_map(VecDeque::pop_back) else { return };
            self.take_up(leftover);
        }
    }

    fn take_up(&mut self, leftover: Leftover<'a>) {
        match leftover {
            Leftover::Function(closure) if self.agenda.is_untyped(closure.lambda.body) => {
                let result = self.enter(closure, None);
                let result = self.conventions.entered(self, closure, result);
                self.escape_parts(result);
            }
            Leftover::Argument(thunk, application, index) => {
                if let Some((_, cx)) = self.untyped(thunk) {
                    let facts = self.forget_tested(application, index, cx);
                    let guarded = self.deferred(thunk, cx.knowing(facts));
                    self.escape(guarded);
                }
            }
            Leftover::Fields(set) if !set.has_escaped.get() => {
                for thunk in set.attrs.listing(self).thunks().rev() {
                    self.take_up(Leftover::Element(thunk));
                }
            }
            Leftover::Element(thunk) | Leftover::Binding(thunk) if self.untyped(thunk).is_some() => self.escape(thunk),
            Leftover::Review(thunk) => self.escape(thunk),
            Leftover::Default(thunk, formal) if self.untyped(thunk).is_some() => {
                let value = self.running(formal, |checker| checker.force(thunk));
                self.escape_parts(value);
            }
            _ => {}
        }
    }

    fn untyped(&self, thunk: &Thunk<'a>) -> Option<(ExprId, Context<'a>)> {
        thunk.expr().filter(|&(expr, cx)| cx.is_home() && self.agenda.is_untyped(expr))
    }
}

/// The code for which a variable stands, or a path from a variable into set literals. `inner` scopes lie between
/// `cx` and `expr`.
fn definition(expr: ExprId, cx: Context<'_>, inner: u32) -> Option<(ExprId, Context<'_>)> {
    let (root, path) = match &cx.file()[expr] {
        Expr::Select { set, path, .. } => (*set, &path[..]),
        _ => (expr, &[][..]),
    };
    let Expr::Var { up, slot } = cx.file()[root] else { return None };
    let (mut bound, cx) = cx.scope.variable(up.checked_sub(inner)?, slot)?.expr()?;
    for attr in path {
        let (Expr::Set(set), Attr::Static(name, _)) = (&cx.file()[bound], attr) else { break };
        bound = set.field(name)?.value;
    }
    Some((bound, cx))
}
