//! Where an expression is typed: its scope, the facts that hold, and who hears of its faults.

use std::cell::Cell;

use crate::check::budget::STEPS_PER_CALL;
use crate::check::call::recursion::Recursion;
use crate::check::report::alternatives::Alternative;
use crate::check::{Arena, Closure, Facts, Grade, Key, Place, Thunk};
use crate::diagnostic::Span;
use crate::ir::{Expr, ExprId, File};
use crate::types::Type;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub scope: &'a Scope<'a>,
    pub facts: Facts<'a>,
    pub(in crate::check) frame: &'a Frame<'a>,
    pub(in crate::check) certainty: Certainty,
}

/// The place of an operation, which is where its faults are reported.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub cx: Context<'a>,
    pub span: Span,
    /// Whether it stands for an argument that is not written here, and is just the call or the function.
    pub(in crate::check) lacks_argument: bool,
}

pub struct Scope<'a> {
    pub file: &'a File,
    pub parent: Option<&'a Scope<'a>>,
    /// Empty only while the scope is being set up, since its thunks point back to it.
    pub(in crate::check) slots: Cell<&'a [&'a Thunk<'a>]>,
    /// The innermost `with`.
    pub with: Option<&'a With<'a>>,
    /// Equal for scopes that hold equal values.
    pub(in crate::check) key: Key,
    /// The function whose parameters these are.
    pub(in crate::check) function: Option<&'a Closure<'a>>,
    /// The variables of the enclosing annotations, innermost first.
    pub(in crate::check) type_variables: &'a [(&'a str, Type)],
    /// Whether it was opened inside an annotated binding.
    pub(in crate::check) is_sound: bool,
}

pub struct With<'a> {
    pub set: &'a Thunk<'a>,
    pub outer: Option<&'a With<'a>>,
}

/// How sure it is that the guards passed since the outermost call let evaluation through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::check) enum Certainty {
    Sure,
    /// For some value that a declaration allows.
    Declared,
    Unsure,
}

/// The checked file itself, or a function that is typed again at a call.
#[derive(Clone, Copy)]
pub(in crate::check) struct Frame<'a> {
    /// Whether the chain of callers begins in the checked file. If not, faults are nobody's business.
    pub is_reporting: bool,
    pub call: Option<Activation<'a>>,
    /// Inside an annotated binding.
    pub is_sound: bool,
    /// Findings of an attempt can be taken back; 0 is no attempt.
    pub attempt: u32,
    /// Whether the code is typed only to see if it would pass, and will be typed again in earnest.
    pub is_trial: bool,
    /// Set if the code is typed for one of several alternatives.
    pub alternative: Option<&'a Alternative<'a>>,
}

#[derive(Clone, Copy)]
pub(in crate::check) struct Activation<'a> {
    pub site: Site<'a>,
    pub closure: &'a Closure<'a>,
    pub arg: &'a Thunk<'a>,
    /// The arguments that the result takes within this call. See [`Closure::passes_on`].
    pub later: &'a [&'a Thunk<'a>],
    /// Set if this run of the body stands for all the recursive calls beneath it.
    pub recursion: Option<&'a Recursion<'a>>,
    pub depth: u16,
    /// Shared by all the calls beneath one outermost call.
    pub steps: &'a Cell<u32>,
}

impl<'a> Scope<'a> {
    pub fn slots(&self) -> &'a [&'a Thunk<'a>] {
        self.slots.get()
    }

    pub fn variable(&self, up: u32, slot: u32) -> Option<&'a Thunk<'a>> {
        let scope = (0..up).try_fold(self, |scope, _| scope.parent)?;
        scope.slots().get(slot as usize).copied()
    }
}

impl<'a> Frame<'a> {
    /// The frame of a call to `closure` made at `site`.
    pub fn calling(
        arena: &'a Arena,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        later: &'a [&'a Thunk<'a>],
        site: Site<'a>,
    ) -> Self {
        let caller = site.cx.frame;
        let (depth, steps) = match caller.call {
            Some(outer) => (outer.depth + 1, outer.steps),
            None => (0, arena.alloc(Cell::new(STEPS_PER_CALL))),
        };
        Self { call: Some(Activation { site, closure, arg, later, recursion: None, depth, steps }), ..*caller }
    }

    /// This call and those that led to it, innermost first.
    pub fn activations(&self) -> impl Iterator<Item = Activation<'a>> + use<'a> {
        std::iter::successors(self.call, |call| call.site.cx.frame.call)
    }
}

impl<'a> Context<'a> {
    pub(in crate::check) fn home(arena: &'a Arena, file: &'a File) -> Self {
        Self::top(arena, file, true)
    }

    /// The top of a file whose faults are not reported.
    pub fn silent(arena: &'a Arena, file: &'a File) -> Self {
        Self::top(arena, file, false)
    }

    fn top(arena: &'a Arena, file: &'a File, is_reporting: bool) -> Self {
        let key = Key::constant(file.path().as_os_str());
        let slots = Cell::new(&[][..]);
        let scope =
            Scope { file, parent: None, slots, with: None, key, function: None, type_variables: &[], is_sound: false };
        Self {
            scope: arena.alloc(scope),
            facts: Facts::NONE,
            frame: arena.alloc(Frame {
                is_reporting,
                call: None,
                is_sound: false,
                attempt: 0,
                is_trial: false,
                alternative: None,
            }),
            certainty: Certainty::Sure,
        }
    }

    pub fn file(self) -> &'a File {
        self.scope.file
    }

    pub fn site(self, expr: ExprId) -> Site<'a> {
        self.at(self.file().span(expr))
    }

    pub fn at(self, span: Span) -> Site<'a> {
        Site { cx: self, span, lacks_argument: false }
    }

    /// Whether this is the checked file's own code, and not a function typed again at a call.
    pub fn is_home(self) -> bool {
        self.frame.is_reporting && self.frame.call.is_none() && !self.frame.is_trial
    }

    /// Whether this is the top level of another file, which no fact of the checked one is about.
    pub(in crate::check) fn is_foreign(self) -> bool {
        !self.frame.is_reporting && self.frame.call.is_none()
    }

    pub fn is_in_call(self) -> bool {
        self.frame.call.is_some()
    }

    pub fn is_sound(self) -> bool {
        self.frame.is_sound
    }

    /// Whether a fault found here would be reported.
    pub fn is_reporting(self) -> bool {
        self.frame.is_reporting && (self.certainty != Certainty::Unsure || self.frame.is_sound)
    }

    pub fn knowing(self, facts: Facts<'a>) -> Self {
        Self { facts, ..self }
    }

    /// Behind an undecided guard of the given grade. Only a call cares: at home, code counts as reached.
    pub fn behind_guard(self, grade: Grade) -> Self {
        let certainty = if grade == Grade::Declared { Certainty::Declared } else { Certainty::Unsure };
        if self.frame.call.is_some() { Self { certainty: self.certainty.max(certainty), ..self } } else { self }
    }

    /// The same place, with nothing reported.
    pub fn muted(self, arena: &'a Arena) -> Self {
        Self { frame: arena.alloc(Frame { is_reporting: false, ..*self.frame }), ..self }
    }

    /// Opens a scope, whose slots the caller fills in.
    pub(in crate::check) fn nested(self, arena: &'a Arena, key: Key, with: Option<&'a Thunk<'a>>) -> Self {
        let outer = self.scope;
        let with = with.map(|set| arena.alloc(With { set, outer: outer.with })).or(outer.with);
        Self { scope: arena.alloc(Scope { with, ..self.inner_scope(key) }), ..self }
    }

    /// Opens the scope of a call to `closure`.
    pub(in crate::check) fn inside(self, arena: &'a Arena, closure: &'a Closure<'a>, key: Key) -> Self {
        Self { scope: arena.alloc(Scope { function: Some(closure), ..self.inner_scope(key) }), ..self }
    }

    fn inner_scope(self, key: Key) -> Scope<'a> {
        let (outer, is_sound) = (self.scope, self.is_sound());
        Scope { parent: Some(outer), slots: Cell::new(&[]), key, function: None, is_sound, ..*outer }
    }

    /// A copy of the scope, in which annotations can also name these variables.
    pub(in crate::check) fn naming(self, arena: &'a Arena, variables: &[(&'a str, Type)]) -> Self {
        let type_variables = arena.slice([variables, self.scope.type_variables].concat());
        Self { scope: arena.alloc(Scope { slots: self.scope.slots.clone(), type_variables, ..*self.scope }), ..self }
    }
}

impl<'a> Site<'a> {
    pub fn place(self) -> Place<'a> {
        Place { source: &self.cx.file().source, span: self.span }
    }

    /// The expression that stands just here. It takes a pass over the file's spans, so it is for reports.
    pub(crate) fn form(self) -> Option<&'a Expr> {
        self.cx.file().at(self.span).map(|expr| &self.cx.file()[expr])
    }

    pub fn within(self, cx: Context<'a>) -> Self {
        Self { cx, ..self }
    }

    /// Moves from a call to its argument, if that is written in it.
    pub(in crate::check) fn of_argument(self, argument: Option<Place<'a>>) -> Self {
        Self { lacks_argument: true, ..self }.narrowed_to(argument)
    }

    /// Moves to `place` if that lies inside this site.
    pub fn narrowed_to(self, place: Option<Place<'a>>) -> Self {
        place.filter(|&place| self.place().contains(place)).map_or(self, |place| self.cx.at(place.span))
    }
}
