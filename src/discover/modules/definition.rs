//! Definitions, and their properties: `mkIf`, `mkMerge`, priorities and orders.

use super::Refusal;
use super::tree::Pushed;
use crate::eval::{Eval, Evaluator, Pos, Stop, Symbol, Thunk, Value};
use crate::ir::Expr;

pub(super) const PLAIN_PRIORITY: i64 = 100;
const DEFAULT_PRIORITY: i64 = 1500;
const PLAIN_ORDER: i64 = 1000;

/// What one module says about an option or a group: a definition, or a declaration.
#[derive(Clone, Copy)]
pub(crate) struct Def {
    pub value: Thunk,
    pub(super) file: Thunk,
    /// The index of the module in its collection.
    pub module: u32,
    /// The project's code that answers for it, if any: the definition itself, or else what brings it in.
    pub at: Pos,
    /// Whether `at` is the definition itself.
    pub is_direct: bool,
    /// Where it is written, in any file.
    pub place: Pos,
}

pub(crate) enum Property {
    If { condition: Thunk, content: Thunk },
    Merge(Thunk),
    Override { priority: Thunk, content: Thunk },
    Order { priority: Thunk, content: Thunk },
    Located(Thunk),
}

/// The definitions of one option, sorted out.
#[derive(Default)]
pub(crate) struct Claims {
    /// Those that hold, at the best priority, in order.
    pub winners: Vec<Def>,
    pub priority: i64,
    /// Those that would be among the winners if their conditions held.
    pub maybes: Vec<(Def, Stop)>,
    /// Why there may be further winners.
    pub unread: Option<Stop>,
    /// Why the winners may be others altogether, or the fault of a definition.
    pub upset: Option<Stop>,
    /// Those that are not sure to win.
    pub idle: Vec<Def>,
    pub failures: Vec<(Def, Stop)>,
    /// Whether the one winner is the option's default.
    pub is_default: bool,
}

impl Property {
    pub fn of(ev: &mut Evaluator, value: Value) -> Eval<Option<Self>> {
        let Some((set, tag)) = value.as_set().and_then(|set| Some((set, ev.named(set, "_type")?))) else {
            return Ok(None);
        };
        let tag = ev.force(tag)?;
        let with_content = |name| ev.named(set, name).zip(ev.named(set, "content"));
        Ok(match ev.str(tag) {
            Some("if") => with_content("condition").map(|(condition, content)| Self::If { condition, content }),
            Some("merge") => ev.named(set, "contents").map(Self::Merge),
            Some("override") => {
                with_content("priority").map(|(priority, content)| Self::Override { priority, content })
            }
            Some("order") => with_content("priority").map(|(priority, content)| Self::Order { priority, content }),
            Some("definition") => ev.named(set, "value").map(Self::Located),
            _ => None,
        })
    }

    /// The property `tag`, with this `setting`, around `content`.
    fn wrap(ev: &mut Evaluator, (tag, name, setting): Wrapper, content: Thunk) -> Thunk {
        let property = ev.record([("_type", tag), (name, setting), ("content", content)]);
        ev.ready_at(ev.pos(content), property.into())
    }
}

/// A property that is on its way down to the options: its `_type`, and the name and value of its setting.
type Wrapper = (Thunk, &'static str, Thunk);

impl Def {
    /// One that belongs to no module.
    pub(super) fn of(value: Thunk, file: Thunk) -> Self {
        Self { value, file, module: u32::MAX, at: Pos::NONE, is_direct: false, place: Pos::NONE }
    }

    pub fn is_own(&self) -> bool {
        self.at != Pos::NONE
    }

    pub fn with(self, value: Thunk) -> Self {
        Self { value, ..self }
    }

    /// A definition of which nothing is known, and for which nobody answers.
    pub(super) fn unread(ev: &mut Evaluator, unknown: Stop) -> Self {
        let value = ev.stopped(unknown);
        Self::of(value, value)
    }

    /// The part of this definition that is `value`, and is bound to a name at `name`.
    pub fn part(self, ev: &Evaluator, value: Thunk, name: Pos) -> Self {
        let own = [name, ev.pos(value)].into_iter().find(|&pos| ev.is_own(pos));
        let place = [name, ev.pos(value)].into_iter().find(|&pos| pos != Pos::NONE).unwrap_or(self.place);
        Self { value, at: own.unwrap_or(self.at), is_direct: own.is_some(), place, ..self }
    }

    /// The same, under `mkIf` with an unknown condition.
    pub(super) fn doubted(self, ev: &mut Evaluator, unknown: Stop) -> Self {
        let wrapper = (ev.ready_string("if"), "condition", ev.stopped(unknown));
        self.with(Property::wrap(ev, wrapper, self.value))
    }

    // mkIf c { a = x; }  defines `a` as  mkIf c x,  and so do priorities. No condition is looked at.
    pub fn push_down(self, ev: &mut Evaluator, into: &mut Pushed) {
        self.push_through(ev, &mut Vec::new(), None, into);
    }

    /// Leaves out all names but the `only` one, if there is such.
    pub(super) fn push_through(
        self,
        ev: &mut Evaluator,
        wrappers: &mut Vec<Wrapper>,
        only: Option<Symbol>,
        into: &mut Pushed,
    ) {
        let wrapped = |ev: &mut Evaluator, wrappers: &[Wrapper], def: Self| {
            def.with(wrappers.iter().rev().fold(def.value, |inner, &wrapper| Property::wrap(ev, wrapper, inner)))
        };
        let gap = ev.descend(|ev| {
            let value = ev.force(self.value)?;
            let Value::Set(set) = value else {
                into.strays.push((self, value.kind()));
                return Ok(None);
            };
            let (name, setting, content) = match Property::of(ev, value)? {
                Some(Property::If { condition, content }) => ("condition", condition, content),
                Some(Property::Override { priority, content }) => ("priority", priority, content),
                Some(Property::Merge(list)) => {
                    let (items, gap) = ev.force_items(list, self.at)?;
                    items.iter().for_each(|&item| self.with(item).push_through(ev, wrappers, only, into));
                    return Ok(gap);
                }
                Some(Property::Order { .. }) => {
                    let message = "an order cannot stand around a group of options; put it around each list";
                    let at = ev.own_pos_or(self.value, self.at);
                    return Err(Refusal::Malformed(message.into()).at(ev, at));
                }
                _ => {
                    let entries = match only {
                        Some(name) => Vec::from_iter(ev.entry(set, name).copied()),
                        None => ev.entries(set).into_owned(),
                    };
                    ev.proceed(entries.len())?;
                    for entry in entries {
                        let def = wrapped(ev, wrappers, self.part(ev, entry.value, entry.pos));
                        into.by_name.entry(ev.name(entry.name)).or_default().push(def);
                    }
                    return Ok(ev.set_gap(set));
                }
            };
            wrappers.extend(ev.named(set, "_type").map(|tag| (tag, name, setting)));
            self.with(content).push_through(ev, wrappers, only, into);
            wrappers.pop();
            Ok(None)
        });
        let gap = gap.unwrap_or_else(|stop| {
            into.failures.extend(ev.is_fault(stop).then_some(stop));
            Some(ev.as_unknown(stop))
        });
        if let Some(gap) = gap {
            let gap = if self.is_own() { ev.as_unknown_at(gap, ev.own_pos_or(self.value, self.at)) } else { gap };
            let unread = Self::unread(ev, gap);
            into.unread.push(wrapped(ev, wrappers, unread));
        }
    }

    /// Whether a definition whose value is unknown can still be told to be no property.
    fn is_plain(self, ev: &Evaluator, unknown: Stop) -> bool {
        ev.is_package(unknown) && ev.expr(ev.pos(self.value)).is_some_and(|expr| !matches!(expr, Expr::If { .. }))
    }
}

/// A definition whose conditions may hold.
struct Live {
    def: Def,
    priority: i64,
    doubt: Option<Stop>,
}

impl Claims {
    // First `mkIf` and `mkMerge` come off, then one priority, then one order.
    pub fn of(ev: &mut Evaluator, default: Option<Def>, defs: &[Def]) -> Self {
        let mut claims = Self::default();
        let mut live = Vec::from_iter(default.map(|def| Live { def, priority: DEFAULT_PRIORITY, doubt: None }));
        defs.iter().for_each(|&def| claims.discharge(ev, def, None, &mut live));
        claims.priority =
            live.iter().filter(|live| live.doubt.is_none()).map(|live| live.priority).min().unwrap_or(9999);
        let mut ordered = Vec::new();
        for (index, Live { def, priority, doubt }) in live.into_iter().enumerate() {
            let is_default = index == 0 && default.is_some();
            match doubt {
                None if priority == claims.priority => {
                    claims.is_default = is_default;
                    ordered.push(without_order(ev, def));
                    continue;
                }
                Some(doubt) if priority == claims.priority => claims.maybes.push((without_order(ev, def).1, doubt)),
                Some(doubt) if priority < claims.priority => _ = claims.upset.get_or_insert(doubt),
                _ => {}
            }
            claims.idle.extend((def.is_own() && !is_default).then_some(def));
        }
        ordered.sort_by_key(|&(order, _)| order);
        claims.winners = ordered.into_iter().map(|(_, def)| def).collect();
        claims
    }

    fn discharge(&mut self, ev: &mut Evaluator, def: Def, doubt: Option<Stop>, live: &mut Vec<Live>) {
        let result = ev.descend(|ev| {
            let property = match ev.force(def.value) {
                Err(unknown) if def.is_plain(ev, unknown) => None,
                value => Property::of(ev, value?)?,
            };
            match property {
                Some(Property::If { condition, content }) => {
                    match ev.force_bool(condition, ev.own_pos_or(condition, def.at)) {
                        Ok(true) => self.discharge(ev, def.with(content), doubt, live),
                        Ok(false) => self.idle.extend(def.is_own().then_some(def.with(content))),
                        Err(unknown) if !ev.is_fault(unknown) => {
                            self.discharge(ev, def.with(content), Some(unknown), live)
                        }
                        Err(failure) => {
                            self.idle.extend(def.is_own().then_some(def.with(content)));
                            return Err(failure);
                        }
                    }
                }
                Some(Property::Merge(list)) => {
                    let (items, gap) = ev.force_items(list, def.at)?;
                    items.iter().for_each(|&item| self.discharge(ev, def.with(item), doubt, live));
                    self.unread = self.unread.or(gap);
                }
                Some(Property::Located(value)) => self.discharge(ev, def.with(value), doubt, live),
                Some(Property::Override { priority, content }) => {
                    live.push(Live { def: def.with(content), priority: ev.force_int(priority, def.at)?, doubt });
                }
                _ => live.push(Live { def, priority: PLAIN_PRIORITY, doubt }),
            }
            Ok(())
        });
        match result {
            Ok(()) => {}
            Err(stop) if ev.is_fault(stop) && doubt.is_none() => {
                self.upset = Some(stop);
                self.failures.push((def, stop));
            }
            Err(stop) => self.unread = self.unread.or(Some(ev.as_unknown(stop))),
        }
    }

    /// Why the winners may not be all that counts.
    pub fn doubt(&self) -> Option<Stop> {
        let upset = if self.failures.is_empty() { self.upset } else { Some(Stop::FAILURE) };
        upset.or(self.unread).or(self.maybes.first().map(|(_, doubt)| *doubt))
    }

    /// Whether no definition counts, or might.
    pub fn is_empty(&self) -> bool {
        self.winners.is_empty() && self.doubt().is_none()
    }

    pub(super) fn is_defined(&self) -> Eval<bool> {
        match (self.upset, self.doubt()) {
            (Some(failure), _) if !self.failures.is_empty() => Err(failure),
            (_, Some(doubt)) if self.winners.is_empty() => Err(doubt),
            _ => Ok(!self.winners.is_empty()),
        }
    }
}

fn without_order(ev: &mut Evaluator, def: Def) -> (i64, Def) {
    match ev.force(def.value).and_then(|value| Property::of(ev, value)) {
        Ok(Some(Property::Order { priority, content })) => {
            (ev.force_int(priority, def.at).unwrap_or(PLAIN_ORDER), def.with(content))
        }
        _ => (PLAIN_ORDER, def),
    }
}
