//! Merging the definitions of one option, or of one part of it, by its type.
//!
//! Lists and maps are taken apart here, so that one unknown element spoils no other. Every other type merges
//! by its own `merge`, and every type checks by its own `check`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::tree::Top;
use super::{Claims, Def, Demand, Evaluation, Loc, Refusal, required};
use crate::discover::observe::Log;
use crate::eval::{Entry, Eval, Evaluator, Fault, Memo, Pos, Set, Stop, Thunk, Value};
use crate::ir::Name;

pub(crate) struct Merge {
    pub loc: Loc,
    pub ty: Thunk,
    pub claims: Memo<Claims>,
    pub parts: Memo<Parts>,
    pub value: Thunk,
    /// Free-form settings go to their type's `merge` without its `check`.
    pub is_checked: bool,
    /// Whether it is known that the project answers for none of its definitions.
    pub is_upstream: bool,
}

pub(crate) enum Parts {
    Entries {
        entries: Vec<(Name, Arc<Merge>)>,
        is_lazy: bool,
        gap: Option<Stop>,
    },
    Elements {
        items: Vec<Arc<Merge>>,
        gap: Option<Stop>,
    },
    /// With the type that is to merge them: of a choice, the alternative that fits.
    Whole(Value),
    Null,
}

/// A definition, why it may not hold, and its value.
type Forced<T> = (Def, Option<Stop>, T);

/// What a type is made of, if `lib/types.nix` says how it merges.
pub(crate) enum Shape {
    List(Thunk),
    Map {
        element: Thunk,
        is_lazy: bool,
    },
    Nullable(Thunk),
    Unique(Thunk),
    Either(Thunk, Thunk),
    Submodule,
    /// Another type of `lib`, by its name.
    Leaf(Name),
    Custom,
}

impl Shape {
    pub fn of(ev: &mut Evaluator, ty: Value) -> Eval<Self> {
        let merge = ty.as_set().and_then(|ty| ev.named(ty, "merge"));
        if !merge.is_some_and(|merge| ev.lies_in(ev.pos(merge), "lib/types.nix")) {
            return Ok(Self::Custom);
        }
        let name = required(ev, ty, "name").map(|name| Name::new(ev.str(name).unwrap_or_default()))?;
        let name = name.as_str();
        let mut nested = |part| {
            required(ev, ty, "nestedTypes")?.as_set().and_then(|types| ev.named(types, part)).ok_or(Stop::UNSUPPORTED)
        };
        Ok(match name {
            "listOf" => Self::List(nested("elemType")?),
            "attrsOf" | "lazyAttrsOf" => Self::Map { element: nested("elemType")?, is_lazy: name != "attrsOf" },
            "nullOr" => Self::Nullable(nested("elemType")?),
            "unique" => Self::Unique(nested("elemType")?),
            "either" => Self::Either(nested("left")?, nested("right")?),
            "submodule" => Self::Submodule,
            _ => Self::Leaf(name.into()),
        })
    }
}

impl Def {
    /// Whether it passes the `check` of `ty`.
    pub fn fits(&self, ev: &mut Evaluator, ty: Value) -> Eval<bool> {
        ev.force(self.value)?;
        let answer = required(ev, ty, "check").and_then(|check| ev.call(check, self.value, Pos::NONE));
        match answer? {
            Value::Bool(fits) => Ok(fits),
            _ => Err(Stop::UNSUPPORTED),
        }
    }
}

impl Merge {
    /// `top` is the evaluation whose unknown modules might define it.
    pub(super) fn new(ev: &mut Evaluator, loc: Loc, ty: Thunk, claims: Memo<Claims>, top: Option<Top>) -> Arc<Self> {
        Arc::new(Self::build(ev, loc, ty, claims, top, true))
    }

    pub(super) fn unchecked(ev: &mut Evaluator, loc: Loc, ty: Thunk, claims: Memo<Claims>) -> Arc<Self> {
        Arc::new(Self::build(ev, loc, ty, claims, None, false))
    }

    fn build(
        ev: &mut Evaluator,
        loc: Loc,
        ty: Thunk,
        claims: Memo<Claims>,
        top: Option<Top>,
        is_checked: bool,
    ) -> Self {
        let own = loc.clone();
        let parts = ev.memo(move |ev| {
            let (claims, ty) = (ev.recall(claims)?, ev.force(ty)?);
            if is_checked {
                require_own_check(ev, &own, ty)?;
            }
            Parts::of(ev, &own, ty, &claims, is_checked)
        });
        let own = loc.clone();
        let value = ev.lazy(move |ev| {
            let claims = ev.recall(claims)?;
            claims.upset.map_or(Ok(()), Err)?;
            let ty = ev.force(ty)?;
            if !claims.is_defined()? {
                let unset = |ev: &mut Evaluator| {
                    top.and_then(|top| top.doubt(ev)).unwrap_or_else(|| Refusal::NoValue(own.clone()).at(ev, Pos::NONE))
                };
                return ev.field(ty, &["emptyValue", "value"])?.ok_or_else(|| unset(ev));
            }
            for def in claims.winners.iter().filter(|_| is_checked) {
                let fits = def.fits(ev, ty);
                if ev.catch_unknown(fits)? == Ok(false) {
                    let refusal = Refusal::WrongType { loc: own.clone(), is_default: claims.is_default };
                    let doubt = claims.doubt().or_else(|| top?.doubt(ev).filter(|_| claims.is_default));
                    return Err(doubt.unwrap_or_else(|| refusal.at(ev, def.at)));
                }
            }
            ev.recall(parts)?.value(ev, &own, &claims)
        });
        Self { loc, ty, claims, parts, value, is_checked, is_upstream: false }
    }

    pub fn of(ev: &mut Evaluator, loc: Loc, ty: Thunk, defs: Vec<Def>) -> Arc<Self> {
        let is_upstream = !defs.iter().any(Def::is_own);
        let claims = ev.memo(move |ev| Ok(Claims::of(ev, None, &defs)));
        Arc::new(Self { is_upstream, ..Self::build(ev, loc, ty, claims, None, true) })
    }

    /// An empty instance of `submodule`, which is part of the type.
    pub fn sample(&self, ev: &mut Evaluator, submodule: Thunk) -> Option<Arc<Evaluation>> {
        let (value, file) = (ev.ready(Set::EMPTY), ev.ready_string(""));
        let sample = Self::of(ev, self.loc.join("*"), submodule, vec![Def::of(value, file)]);
        ev.force(sample.value).ok().and_then(|config| Evaluation::of(ev, config))
    }

    /// As if just `winners` held.
    pub fn assuming(&self, ev: &mut Evaluator, winners: Vec<Def>) -> Arc<Self> {
        let claims = ev.memo(move |_| Ok(Claims { winners: winners.clone(), ..Claims::default() }));
        Arc::new(Self::build(ev, self.loc.clone(), self.ty, claims, None, self.is_checked))
    }
}

/// A type whose `merge` checks as it goes would ignore another `check`. Those releases that mark the original refuse that.
fn require_own_check(ev: &mut Evaluator, loc: &Loc, ty: Value) -> Eval<()> {
    const MARK: &str = "isV2MergeCoherent";
    let field = |name| ty.as_set().and_then(|ty| ev.entry_named(ty, name));
    let Some((check, merge)) = field("check").filter(|check| ev.is_own(check.pos)).zip(field("merge")) else {
        return Ok(());
    };
    let is_replaced = ev.field(ty, &["merge", "v2"])?.is_some()
        && ev.field(ty, &["check", MARK])?.is_none()
        && ev.file(ev.pos(merge.value)).is_some_and(|file| file.source.text.contains(MARK));
    if !is_replaced {
        return Ok(());
    }
    let message =
        format!("the type of `{}` has its `check` replaced, which is refused; use `lib.types.addCheck`", loc.shown(ev));
    Err(Refusal::Malformed(message).at(ev, check.pos))
}

impl Parts {
    fn of(ev: &mut Evaluator, loc: &Loc, ty: Value, claims: &Claims, is_checked: bool) -> Eval<Self> {
        let conflict =
            |ev: &mut Evaluator| claims.doubt().unwrap_or_else(|| Refusal::Conflict(loc.clone()).at(ev, Pos::NONE));
        let inner = match Shape::of(ev, ty)? {
            Shape::List(element) => return Ok(Self::elements(ev, loc, element, claims)),
            Shape::Map { element, is_lazy } => return Ok(Self::entries(ev, loc, element, is_lazy, claims)),
            Shape::Nullable(inner) => {
                let nulls = claims.winners.iter().filter(|def| ev.force(def.value) == Ok(Value::Null)).count();
                match nulls {
                    0 => inner,
                    _ if nulls == claims.winners.len() => return Ok(Self::Null),
                    _ => return Err(first_stop(ev, &claims.winners).unwrap_or_else(|| conflict(ev))),
                }
            }
            Shape::Unique(_) if claims.winners.len() > 1 => return Err(conflict(ev)),
            Shape::Unique(inner) => inner,
            Shape::Either(left, _) if takes_all(ev, left, claims)? => left,
            Shape::Either(_, right) if takes_all(ev, right, claims)? => right,
            Shape::Either(..) if is_checked => return Err(conflict(ev)),
            _ => return Ok(Self::Whole(ty)),
        };
        ev.nested(Pos::NONE, |ev| ev.force(inner).and_then(|inner| Self::of(ev, loc, inner, claims, is_checked)))
    }

    /// Each definition with its value, as far as that is of the right kind, and why there may be more.
    fn each<T>(
        ev: &mut Evaluator,
        claims: &Claims,
        force: fn(&mut Evaluator, Thunk, Pos) -> Eval<T>,
    ) -> (Vec<Forced<T>>, Option<Stop>) {
        let all = claims
            .winners
            .iter()
            .map(|def| (*def, None))
            .chain(claims.maybes.iter().map(|&(def, doubt)| (def, Some(doubt))));
        let (mut known, mut gap) = (Vec::new(), claims.unread);
        for (def, doubt) in all {
            match force(ev, def.value, Pos::NONE) {
                Ok(value) => known.push((def, doubt, value)),
                Err(stop) => gap = gap.or(Some(ev.as_unknown(stop))),
            }
        }
        (known, gap)
    }

    fn elements(ev: &mut Evaluator, loc: &Loc, element: Thunk, claims: &Claims) -> Self {
        let (lists, mut gap) = Self::each(ev, claims, Evaluator::force_items);
        let mut items = Vec::new();
        for (outer, (def, doubt, (list, more))) in lists.into_iter().enumerate() {
            gap = gap.or(more);
            for (inner, &item) in list.iter().enumerate() {
                let part = def.part(ev, item, Pos::NONE);
                let part = doubt.map_or(part, |doubt| part.doubted(ev, doubt));
                let loc = loc.join(&format!("[definition {}-entry {}]", outer + 1, inner + 1));
                items.push(Merge::of(ev, loc, element, vec![part]));
            }
        }
        Self::Elements { items, gap }
    }

    fn entries(ev: &mut Evaluator, loc: &Loc, element: Thunk, is_lazy: bool, claims: &Claims) -> Self {
        let (sets, mut gap) = Self::each(ev, claims, Evaluator::force_set);
        let mut by_name = BTreeMap::<Name, Vec<Def>>::new();
        for (def, doubt, set) in sets {
            gap = gap.or(ev.set_gap(set));
            for entry in ev.entries(set).into_owned() {
                let part = def.part(ev, entry.value, entry.pos);
                by_name
                    .entry(ev.name(entry.name))
                    .or_default()
                    .push(doubt.map_or(part, |doubt| part.doubted(ev, doubt)));
            }
        }
        // A lazy map holds such things as a flake's outputs and a module's arguments, each of which has one author.
        // Entries that hang on a package, as NixOS's build users do on Nix's version, are taken to be others.
        let unread = gap.filter(|&gap| !is_lazy && !ev.is_package(gap)).map(|gap| Def::unread(ev, gap));
        let entries = by_name.into_iter().map(|(name, mut defs)| {
            defs.extend(unread);
            let merge = Merge::of(ev, loc.join(&name), element, defs);
            (name, merge)
        });
        Self::Entries { entries: entries.collect(), is_lazy, gap }
    }

    fn value(&self, ev: &mut Evaluator, loc: &Loc, claims: &Claims) -> Eval {
        let present = |ev: &mut Evaluator, merge: &Merge, gap: &mut Option<Stop>| -> Eval<bool> {
            let is_defined = ev.recall(merge.claims)?.is_defined();
            let is_defined = ev.catch_unknown(is_defined)?;
            *gap = gap.or(is_defined.err());
            Ok(is_defined == Ok(true))
        };
        match self {
            Self::Null => claims.doubt().map_or(Ok(Value::Null), Err),
            Self::Elements { items, gap } => {
                let (mut values, mut gap) = (Vec::new(), *gap);
                for item in items {
                    values.extend(present(ev, item, &mut gap)?.then_some(item.value));
                }
                Ok(ev.list(&values, gap).into())
            }
            Self::Entries { entries, is_lazy, gap } => {
                let (mut values, mut gap) = (Vec::new(), *gap);
                for (name, merge) in entries {
                    if *is_lazy || present(ev, merge, &mut gap)? {
                        values.push(Entry::new(ev.symbol_for(name), merge.value));
                    }
                }
                Ok(ev.set(values, gap).into())
            }
            Self::Whole(ty) => whole(ev, loc, *ty, claims),
        }
    }
}

/// Whether all that may count passes the `check` of `ty`. After one that is unknown, Nix may never get to the others.
fn takes_all(ev: &mut Evaluator, ty: Thunk, claims: &Claims) -> Eval<bool> {
    let (ty, mut doubt) = (ev.force(ty)?, None);
    for def in claims.winners.iter().chain(claims.maybes.iter().map(|(def, _)| def)) {
        let fits = def.fits(ev, ty);
        match ev.catch_unknown(fits).map_err(|stop| doubt.unwrap_or(stop))? {
            Ok(false) => return Ok(false),
            other => doubt = doubt.or(other.err()),
        }
    }
    doubt.map_or(Ok(true), Err)
}

fn first_stop(ev: &mut Evaluator, defs: &[Def]) -> Option<Stop> {
    defs.iter().find_map(|def| ev.force(def.value).err())
}

fn whole(ev: &mut Evaluator, loc: &Loc, ty: Value, claims: &Claims) -> Eval {
    let mut defs = claims.winners.clone();
    if let Shape::Submodule = Shape::of(ev, ty)? {
        // A submodule carries conditions on to its options. A set with a gap stands for what is not known.
        let unread = |ev: &mut Evaluator, def: Def, gap| {
            let unknown = ev.unknown_set(gap);
            def.with(ev.ready(unknown))
        };
        for def in &mut defs {
            if let Some(unknown) = ev.force(def.value).err().filter(|&stop| !ev.is_fault(stop)) {
                *def = unread(ev, *def, unknown);
            }
        }
        for &(def, doubt) in &claims.maybes {
            let set = ev.force_set(def.value, Pos::NONE);
            let is_plain = set.is_ok_and(|set| ["imports", "options", "config"].iter().all(|name| !ev.has(set, name)));
            defs.push(if is_plain { def.doubted(ev, doubt) } else { unread(ev, def, doubt) });
        }
        if let Some((gap, &first)) = claims.unread.zip(defs.first()) {
            defs.push(unread(ev, Def { at: Pos::NONE, ..first }, gap));
        }
    } else if let Some(doubt) = claims.doubt() {
        return Err(doubt);
    }
    let defs: Vec<_> = defs.into_iter().map(|def| located(ev, def)).collect();
    let (merge, args) = (required(ev, ty, "merge")?, [loc.value(ev), ev.ready_list(&defs)]);
    ev.apply(merge, &args, Pos::NONE).map_err(|stop| {
        let is_conflict = claims.winners.len() > 1
            && matches!(ev.fault(stop), Some(Fault::Thrown { .. }))
            && ["lib/options.nix", "lib/types.nix"].iter().any(|end| ev.lies_in(ev.why(stop).at, end));
        if is_conflict { Refusal::Conflict(loc.clone()).at(ev, Pos::NONE) } else { stop }
    })
}

/// `{ file, value }`. The value's position says who answers for it, should it come back from Nix code.
pub(super) fn located(ev: &mut Evaluator, def: Def) -> Thunk {
    let unplaced = ev.evaluated(def.value).filter(|_| def.is_direct && !ev.is_own(ev.pos(def.value)));
    let value = unplaced.map_or(def.value, |value| ev.ready_at(def.at, value));
    ev.ready_record([("file", def.file), ("value", value)])
}

pub(super) fn winners(ev: &mut Evaluator, claims: Memo<Claims>, item: fn(&mut Evaluator, Def) -> Thunk) -> Thunk {
    ev.lazy(move |ev| {
        let claims = ev.recall(claims)?;
        claims.upset.map_or(Ok(()), Err)?;
        let items: Vec<_> = claims.winners.iter().map(|&def| item(ev, def)).collect();
        Ok(ev.list(&items, claims.doubt()).into())
    })
}

pub(super) fn is_defined(ev: &mut Evaluator, claims: Memo<Claims>) -> Thunk {
    ev.lazy(move |ev| ev.recall(claims)?.is_defined().map(Value::Bool))
}

pub(super) fn priority(ev: &mut Evaluator, claims: Memo<Claims>) -> Thunk {
    ev.lazy(move |ev| {
        let claims = ev.recall(claims)?;
        claims.upset.or(claims.unread).map_or(Ok(ev.int(claims.priority)), Err)
    })
}

/// `mergeDefinitions loc type defs`, as a type that is written in Nix calls it for its parts.
pub(super) fn for_nix(ev: &mut Evaluator, [loc, ty, given]: [Thunk; 3], log: &Log) -> Value {
    let loc = Loc::read(ev, loc);
    let claims = ev.memo(move |ev| {
        let (items, gap) = ev.force_items(given, Pos::NONE)?;
        let mut defs = Vec::from_iter(gap.map(|gap| Def::unread(ev, gap)));
        for item in items {
            let def = ev.force_set(item, Pos::NONE)?;
            let (file, value) = ev.named(def, "file").zip(ev.named(def, "value")).ok_or(Stop::UNSUPPORTED)?;
            defs.push(Def::of(value, file).part(ev, value, Pos::NONE));
        }
        Ok(Claims::of(ev, None, &defs))
    });
    let (merge, log) = (Merge::new(ev, loc, ty, claims, None), log.clone());
    let value = ev.lazy(move |ev| {
        Demand::Merged(Arc::clone(&merge)).note(ev, &log);
        ev.force(merge.value)
    });
    let optional = ev.lazy(move |ev| {
        let is_defined = ev.recall(claims)?.is_defined()?;
        Ok(ev.record(is_defined.then_some(("value", value))).into())
    });
    let (defs, best, unknown) = (winners(ev, claims, located), priority(ev, claims), ev.stopped(Stop::UNSUPPORTED));
    let fields = [
        ("mergedValue", value),
        ("optionalValue", optional),
        ("isDefined", is_defined(ev, claims)),
        ("defsFinal", defs),
        ("defsFinal'", ev.ready_record([("values", defs), ("highestPrio", best)])),
        ("checkedAndMerged", ev.ready_record([("headError", Thunk::NULL), ("value", value), ("valueMeta", unknown)])),
    ];
    ev.record(fields).into()
}
