//! The project's line for a fault, and the way from there to the fault.
//!
//! The stack is searched from the fault outwards, for the first sign of the project: its own code, a package that it names,
//! a derivation that it writes, its definition of an option, or an upstream module that its definitions steer.

use std::path::PathBuf;

use rustc_hash::FxHashSet;

use super::modules::{self, Merge};
use super::trace::{Setting, Tracer};
use super::{Found, gaps, wording};
use crate::diagnostic::{Rule, Severity, Span};
use crate::eval::{Cause, Env, Evaluator, Fault, Frame, Frozen, Pos, Reason, Stop, Symbol, Value};
use crate::ir::Expr;

/// The frames of upstream modules that are asked what steers them.
const MODULE_FRAMES: usize = 6;

pub(super) struct Blamer {
    tracer: Tracer,
    /// Where the output is written, and the file that it starts from.
    output: (Pos, PathBuf),
}

/// Which part of a binding is meant.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Part {
    Value,
    Name,
}

#[derive(Default)]
pub(super) struct Blame {
    /// `None` if no line of the project causes it.
    pub place: Option<(Pos, Part)>,
    /// Options and packages, from the place to the fault.
    pub way: Vec<String>,
    /// Further definitions of the project that have a part in it.
    pub others: Vec<Setting>,
}

impl std::ops::Deref for Blamer {
    type Target = Tracer;

    fn deref(&self) -> &Tracer {
        &self.tracer
    }
}

impl std::ops::DerefMut for Blamer {
    fn deref_mut(&mut self) -> &mut Tracer {
        &mut self.tracer
    }
}

/// The file and the span for a place. A function or a `let` may be pages long, and its head says enough.
pub(super) fn locate(ev: &Evaluator, at: Pos, part: Part) -> Option<(PathBuf, Span)> {
    let (loaded, mut expr) = ev.expression(at)?;
    let file = &loaded.file;
    let name = (part == Part::Name).then(|| file.binding_span(expr)).flatten();
    let span = name.unwrap_or_else(|| {
        loop {
            match &file[expr] {
                Expr::Lambda(lambda) if let Some(pattern) = &lambda.pattern => break pattern.span,
                Expr::Let { body, .. } | Expr::With { body, .. } if file.text(expr).contains('\n') => expr = *body,
                Expr::Apply { function, .. } if file.text(expr).contains('\n') => expr = *function,
                _ => break file.span(expr),
            }
        }
    });
    let line = file.source.slice(span).lines().next().unwrap_or_default();
    Some((file.path().to_owned(), Span { end: span.start + line.len() as u32, ..span }))
}

impl Blame {
    fn at(place: Pos) -> Self {
        Self { place: Some((place, Part::Value)), ..Self::default() }
    }

    pub fn of_settings(mut settings: Vec<Setting>) -> Option<Self> {
        let first = (!settings.is_empty()).then(|| settings.remove(0))?;
        Some(Self { place: Some((first.at, Part::Name)), way: first.options, others: settings })
    }
}

impl Blamer {
    pub fn new(state: Frozen) -> Self {
        Self { tracer: Tracer::new(state), output: (Pos::NONE, PathBuf::new()) }
    }

    pub fn set_output(&mut self, place: Pos, entry: PathBuf) {
        self.output = (place, entry);
    }

    pub fn at_output(&self, rule: Rule, severity: Severity, message: String) -> Found {
        self.placed(&Blame::default(), rule, severity, message)
    }

    pub fn placed(&self, blame: &Blame, rule: Rule, severity: Severity, message: String) -> Found {
        /// So many other definitions are pointed out.
        const OTHERS: usize = 2;
        let (at, part) = blame.place.unwrap_or((self.output.0, Part::Name));
        let (path, span) = locate(&self.ev, at, part).unwrap_or((self.output.1.clone(), Span::default()));
        let mut labels = Vec::new();
        for other in &blame.others {
            let place = locate(&self.ev, other.at, Part::Name)
                .filter(|place| *place != (path.clone(), span) && labels.len() < OTHERS);
            labels.extend(place.map(|(path, span)| (path, span, format!("it also depends on `{}`", other.options[0]))));
        }
        let whole =
            blame.place.and_then(|_| self.ev.expression(at)).map_or(span, |(loaded, expr)| loaded.file.span(expr));
        let mut way = blame.way.clone();
        way.dedup();
        let help = Vec::from_iter((way.len() > 1).then(|| format!("the way there: {}", shortened(&way))));
        Found {
            span,
            labels,
            help,
            whole,
            is_at_output: blame.place.is_none(),
            ..Found::new(path, rule, severity, message)
        }
    }

    /// The finding for a fault or a gap. What only follows from another fault has none.
    pub fn found(&mut self, stop: Stop) -> Option<Found> {
        self.begin();
        let stopped = std::sync::Arc::clone(self.state.why(stop));
        let (at, stack) = (stopped.at, &stopped.stack[..]);
        let mut found = match &stopped.reason {
            Reason::Unknown(Cause::Failure) => return None,
            Reason::Unknown(cause) => gaps::found(self, cause, at, stack),
            Reason::Failed(fault) => wording::found(self, fault, at, stack),
        };
        let own = stack.iter().rev().filter_map(|&frame| self.code(frame)).filter(|&(at, _)| self.ev.is_own(at));
        found.involved.extend(own.take(3).filter_map(|(at, _)| locate(&self.ev, at, Part::Value)));
        Some(found)
    }

    /// The faults that one `throw` has summed up, or else the stop itself.
    pub fn details(&self, stop: Stop) -> Vec<Stop> {
        match self.ev.fault(stop) {
            Some(Fault::Thrown { details, .. }) if !details.is_empty() => details.clone(),
            _ => vec![stop],
        }
    }

    pub fn code(&self, frame: Frame) -> Option<(Pos, Env)> {
        match frame {
            Frame::Force(thunk) => self.ev.origin(thunk),
            Frame::At(at, env) => Some((at, env)),
            Frame::Derivation(..) => None,
        }
    }

    /// Whether the two lie in one file.
    pub fn is_beside(&self, left: Pos, right: Pos) -> bool {
        let path = |at| self.ev.expression(at).map(|(loaded, _)| loaded.path);
        path(left) == path(right)
    }

    /// The variable `name` as the innermost code on the stack sees it.
    pub fn variable(&self, stack: &[Frame], name: &str) -> Option<crate::eval::Thunk> {
        let (at, env) = stack.iter().rev().find_map(|&frame| self.code(frame))?;
        self.ev.variable(at, env, name)
    }

    /// The innermost option that is being merged, among the first frames that belong to the module system or to `lib`.
    pub fn merge_at_fault(&mut self, stack: &[Frame]) -> Option<Merge> {
        let frames: Vec<_> = stack.iter().rev().filter_map(|&frame| self.code(frame)).collect();
        let inner = frames.iter().take_while(|&&(at, _)| modules::is_in_lib(&self.ev, at)).count();
        frames[..inner].iter().find_map(|&(at, env)| Merge::around(&mut self.ev, at, env))
    }

    /// The options and derivations that the frames are working out, outermost first.
    pub fn stations(&mut self, frames: &[Frame]) -> Vec<String> {
        let mut stations: Vec<(Vec<String>, String)> = Vec::new();
        for &frame in frames.iter().rev().take(3000).rev() {
            let station = match (frame, self.code(frame)) {
                (Frame::Derivation(name, _), _) => Some((Vec::new(), self.ev.shown(name).into_owned())),
                (Frame::Force(_), Some((at, env))) => {
                    Merge::around(&mut self.ev, at, env).map(|merge| (merge.path.clone(), modules::dotted(&merge.path)))
                }
                _ => None,
            };
            // Of an option and its parts, the innermost says it all.
            if let Some((path, name)) = station.filter(|(_, name)| !name.is_empty()) {
                stations.pop_if(|(outer, _)| !outer.is_empty() && path.starts_with(outer));
                stations.push((path, name));
            }
        }
        stations.into_iter().map(|(_, name)| name).collect()
    }

    pub fn blame(&mut self, at: Pos, stack: &[Frame]) -> Blame {
        if self.ev.is_own(at) {
            return Blame::at(at);
        }
        let forced: FxHashSet<_> = stack
            .iter()
            .filter_map(|frame| if let Frame::Force(thunk) = frame { Some(*thunk) } else { None })
            .collect();
        let (mut mentions, mut asked) = (None, 0);
        for (depth, &frame) in stack.iter().enumerate().rev() {
            let mut places = Vec::from_iter(self.code(frame).map(|(at, env)| (at, Some(env))));
            match frame {
                Frame::Force(thunk) if self.may_be_path(thunk) => {
                    let all = mentions.get_or_insert_with(|| self.mentions(&forced));
                    places.extend(all.remove(&thunk).unwrap_or_default());
                }
                Frame::Derivation(_, attributes) => {
                    let written = self
                        .ev
                        .entries(attributes)
                        .iter()
                        .find(|entry| {
                            self.ev.is_own(entry.pos)
                                && stack
                                    .get(depth + 1)
                                    .is_some_and(|inner| matches!(inner, Frame::Force(thunk) if *thunk == entry.value))
                        })
                        .map(|entry| entry.pos);
                    let named = || {
                        [Symbol::NAME]
                            .into_iter()
                            .chain(self.ev.known_symbol("pname"))
                            .filter_map(|name| Some(self.ev.entry(attributes, name)?.pos))
                            .find(|&at| self.ev.is_own(at))
                    };
                    places.extend(written.or_else(named).map(|at| (at, None)));
                }
                _ => {}
            }
            let mut blame = self.best_own(&places).map(Blame::at);
            for (at, env) in places.into_iter().rev().filter_map(|(at, env)| Some((at, env?))) {
                if blame.is_none() && asked < MODULE_FRAMES && modules::is_in_module(&self.ev, at) {
                    asked += 1;
                    blame = Blame::of_settings(self.settings(at, env));
                }
            }
            if let Some(mut blame) = blame {
                blame.way.extend(self.stations(&stack[depth..]));
                return blame;
            }
        }
        Blame { way: self.stations(stack), ..Blame::default() }
    }

    /// Whether the thunk may be the `outPath` or `drvPath` of a package. To look for those takes a pass over the heap.
    fn may_be_path(&self, thunk: crate::eval::Thunk) -> bool {
        self.ev.expression(self.ev.pos(thunk)).is_some_and(|(loaded, expr)| {
            loaded
                .file
                .binding_span(expr)
                .is_some_and(|span| matches!(loaded.file.source.slice(span), "outPath" | "drvPath"))
        })
    }

    /// Of the project's places that give one package, that which takes it from elsewhere comes before its later uses.
    fn best_own(&self, places: &[(Pos, Option<Env>)]) -> Option<Pos> {
        let own = places.iter().map(|&(at, _)| at).filter(|&at| self.ev.is_own(at));
        own.min_by_key(|&at| {
            self.ev.expression(at).is_some_and(|(loaded, expr)| matches!(loaded.file[expr], Expr::Var { .. }))
        })
    }

    /// The project's code that has made `value`, if that is an object of its own.
    pub fn maker(&self, value: Value) -> Option<Pos> {
        use crate::eval::{List, Set};
        let is_shared = [Value::Null, true.into(), false.into(), List::EMPTY.into(), Set::EMPTY.into()]
            .contains(&value)
            || matches!(value, Value::Int(_));
        let holders = self.state.all_evaluated().filter(|&(_, held)| held == value && !is_shared);
        holders.map(|(thunk, _)| self.ev.pos(thunk)).find(|&at| self.ev.is_own(at))
    }

    /// Whether the file at `place` has asked for a variable of the environment, which nixty takes to be unset.
    pub fn reads_environment(&self, path: &std::path::Path) -> bool {
        self.state
            .environment_reads
            .iter()
            .any(|&at| self.ev.expression(at).is_some_and(|(loaded, _)| loaded.file.path() == path))
    }
}

/// A chain of names, without the middle of a long one.
pub(super) fn shortened(way: &[String]) -> String {
    const EACH_END: usize = 3;
    let mut names: Vec<_> = way.iter().map(|name| format!("`{name}`")).collect();
    if names.len() > 2 * EACH_END + 1 {
        names.splice(EACH_END..names.len() - EACH_END, ["…".to_owned()]);
    }
    names.join(" → ")
}
