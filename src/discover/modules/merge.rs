//! Merging the definitions of one option, or of one part of it, by its type.
//!
//! Lists and maps are taken apart here, so that one unknown element spoils no other. Every other type merges
//! by its own `merge`, and every type checks by its own `check`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::tree::Top;
use super::{Claims, Def, Demand, Demands, Evaluation, Loc, Refusal, required};
use crate::ir::Name;
use crate::partial::{
    Cause, Entry, Eval, Evaluator, FaultKind, Known, List, Memo, Pos, Set, Stop, Thunk, Unknown, Value,
};

pub(crate) struct Merge {
    pub loc: Loc,
    pub ty: Thunk,
    pub claims: Memo<Claims>,
    pub parts: Memo<Parts>,
    pub value: Thunk,
}

pub(crate) enum Parts {
    Entries {
        entries: Vec<(Name, Arc<Merge>)>,
        is_lazy: bool,
        gap: Option<Unknown>,
    },
    Elements {
        items: Vec<Arc<Merge>>,
        gap: Option<Unknown>,
    },
    /// With the type that is to merge them: of a choice, the alternative that fits.
    Whole(Value),
    Null,
}

/// A definition, why it may not hold, and its value.
type Forced<T> = (Def, Option<Unknown>, T);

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
    pub fn of(ev: &mut Evaluator, ty: &Value) -> Eval<Self> {
        let written = ty.as_set().and_then(|ty| ty.get("merge")).and_then(|merge| ev.file(ev.pos(merge)));
        if !written.is_some_and(|file| file.path().ends_with("lib/types.nix")) {
            return Ok(Self::Custom);
        }
        let name = required(ev, ty, "name")?;
        let name = name.as_str().unwrap_or_default();
        let mut nested = |part| {
            let inner = required(ev, ty, "nestedTypes")?.as_set().and_then(|it| it.get(part));
            inner.ok_or(Stop::from(Cause::Unsupported.at(Pos::NONE)))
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
    pub fn fits(&self, ev: &mut Evaluator, ty: &Value) -> Eval<bool> {
        ev.force(self.value)?;
        let answer = required(ev, ty, "check").and_then(|check| ev.call(check, self.value, Pos::NONE));
        match answer? {
            Value::Bool(fits) => Ok(fits),
            _ => Err(Cause::Unsupported.at(self.at).into()),
        }
    }
}

impl Merge {
    /// `top` is the evaluation whose unknown modules might define it.
    pub(super) fn new(ev: &mut Evaluator, loc: Loc, ty: Thunk, claims: Memo<Claims>, top: Option<Top>) -> Arc<Self> {
        let own = loc.clone();
        let parts = ev.memo(move |ev| {
            let (claims, ty) = (ev.recall(claims)?, ev.force(ty)?);
            Parts::of(ev, &own, ty, &claims)
        });
        let own = loc.clone();
        let value = ev.lazy(move |ev| {
            let claims = ev.recall(claims)?;
            claims.upset.clone().map_or(Ok(()), Err)?;
            let ty = ev.force(ty)?;
            if !claims.is_defined()? {
                let doubt = |ev: &mut Evaluator| top.and_then(|top| top.doubt(ev)).map(Stop::from);
                let unset =
                    |ev: &mut Evaluator| doubt(ev).unwrap_or_else(|| Refusal::NoValue(own.clone()).at(Pos::NONE));
                return ev.field(&ty, &["emptyValue", "value"])?.ok_or_else(|| unset(ev));
            }
            for def in &claims.winners {
                if def.fits(ev, &ty).known()? == Ok(false) {
                    let refusal = Refusal::WrongType { loc: own.clone(), is_default: claims.is_default };
                    let doubt = claims.doubt().or_else(|| top?.doubt(ev).filter(|_| claims.is_default));
                    return Err(doubt.map_or_else(|| refusal.at(def.at), Stop::from));
                }
            }
            ev.recall(parts)?.value(ev, &own, &claims)
        });
        Arc::new(Self { loc, ty, claims, parts, value })
    }

    pub fn of(ev: &mut Evaluator, loc: Loc, ty: Thunk, defs: Vec<Def>) -> Arc<Self> {
        let claims = ev.memo(move |ev| Ok(Claims::of(ev, None, &defs)));
        Self::new(ev, loc, ty, claims, None)
    }

    /// An empty instance of `submodule`, which is part of the type.
    pub fn sample(&self, ev: &mut Evaluator, submodule: Thunk) -> Option<Arc<Evaluation>> {
        let (value, file) = (ev.ready(Set::default()), ev.ready(Value::string("")));
        let sample = Self::of(ev, self.loc.join("*"), submodule, vec![Def::of(value, file)]);
        Evaluation::of(&ev.force(sample.value).ok()?)
    }

    /// As if just `winners` held.
    pub fn assuming(&self, ev: &mut Evaluator, winners: Vec<Def>) -> Arc<Self> {
        let claims = ev.memo(move |_| Ok(Claims { winners: winners.clone(), ..Claims::default() }));
        Self::new(ev, self.loc.clone(), self.ty, claims, None)
    }
}

impl Parts {
    fn of(ev: &mut Evaluator, loc: &Loc, ty: Value, claims: &Claims) -> Eval<Self> {
        let conflict = || claims.doubt().map_or_else(|| Refusal::Conflict(loc.clone()).at(Pos::NONE), Stop::from);
        let defs = || claims.winners.iter().chain(claims.maybes.iter().map(|(def, _)| def));
        let inner = match Shape::of(ev, &ty)? {
            Shape::List(element) => return Ok(Self::elements(ev, loc, element, claims)),
            Shape::Map { element, is_lazy } => return Ok(Self::entries(ev, loc, element, is_lazy, claims)),
            Shape::Nullable(inner) => {
                let nulls = claims.winners.iter().filter(|def| matches!(ev.force(def.value), Ok(Value::Null))).count();
                match nulls {
                    0 => inner,
                    _ if nulls == claims.winners.len() => return Ok(Self::Null),
                    _ => return Err(first_stop(ev, &claims.winners).unwrap_or_else(conflict)),
                }
            }
            Shape::Unique(_) if claims.winners.len() > 1 => return Err(conflict()),
            Shape::Unique(inner) => inner,
            Shape::Either(left, right) => {
                let mut takes_all = |ty| {
                    let ty = ev.force(ty)?;
                    ev.any(None, defs(), |ev, def| Ok(!def.fits(ev, &ty)?)).map(|misfit| !misfit)
                };
                match takes_all(left)? {
                    true => left,
                    false if takes_all(right)? => right,
                    false => return Err(conflict()),
                }
            }
            _ => return Ok(Self::Whole(ty)),
        };
        ev.deeper(|ev| ev.force(inner).and_then(|inner| Self::of(ev, loc, inner, claims)))
    }

    /// Each definition with its value, as far as that is of the right kind, and why there may be more.
    fn each<T>(
        ev: &mut Evaluator,
        claims: &Claims,
        force: fn(&mut Evaluator, Thunk, Pos) -> Eval<T>,
    ) -> (Vec<Forced<T>>, Option<Unknown>) {
        let all =
            claims.winners.iter().map(|def| (*def, None)).chain(claims.maybes.iter().map(|it| (it.0, Some(it.1))));
        let (mut known, mut gap) = (Vec::new(), claims.unread);
        for (def, doubt) in all {
            match force(ev, def.value, Pos::NONE) {
                Ok(value) => known.push((def, doubt, value)),
                Err(stop) => gap = gap.or(Some(stop.as_unknown())),
            }
        }
        (known, gap)
    }

    fn elements(ev: &mut Evaluator, loc: &Loc, element: Thunk, claims: &Claims) -> Self {
        let (lists, mut gap) = Self::each(ev, claims, Evaluator::force_list);
        let mut items = Vec::new();
        for (outer, (def, doubt, list)) in lists.into_iter().enumerate() {
            gap = gap.or(list.gap);
            for (inner, &item) in list.items.iter().enumerate() {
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
            gap = gap.or(set.unlisted());
            for entry in &set.entries {
                let part = def.part(ev, entry.value, entry.pos);
                by_name.entry(entry.name.clone()).or_default().push(doubt.map_or(part, |it| part.doubted(ev, it)));
            }
        }
        // A lazy map holds such things as a flake's outputs and a module's arguments, each of which has one author.
        // Entries that hang on a package, as NixOS's build users do on Nix's version, are taken to be others.
        let unread = gap.filter(|gap| !is_lazy && gap.cause != Cause::Package).map(|gap| Def::unread(ev, gap));
        let entries = by_name.into_iter().map(|(name, mut defs)| {
            defs.extend(unread);
            let merge = Merge::of(ev, loc.join(&name), element, defs);
            (name, merge)
        });
        Self::Entries { entries: entries.collect(), is_lazy, gap }
    }

    fn value(&self, ev: &mut Evaluator, loc: &Loc, claims: &Claims) -> Eval {
        let present = |ev: &mut Evaluator, merge: &Merge, gap: &mut Option<Unknown>| -> Eval<bool> {
            let is_defined = ev.recall(merge.claims)?.is_defined().known()?;
            *gap = gap.or(is_defined.err());
            Ok(is_defined == Ok(true))
        };
        match self {
            Self::Null => claims.doubt().map_or(Ok(Value::Null), |doubt| Err(doubt.into())),
            Self::Elements { items, gap } => {
                let mut list = List { items: Vec::new(), gap: *gap };
                for item in items {
                    list.items.extend(present(ev, item, &mut list.gap)?.then_some(item.value));
                }
                Ok(list.into())
            }
            Self::Entries { entries, is_lazy, gap } => {
                let mut set = Set::default().with_gap(*gap);
                for (name, merge) in entries {
                    if *is_lazy || present(ev, merge, &mut set.gap)? {
                        set.entries.push(Entry::new(name.clone(), merge.value));
                    }
                }
                Ok(set.into())
            }
            Self::Whole(ty) => whole(ev, loc, ty, claims),
        }
    }
}

fn first_stop(ev: &mut Evaluator, defs: &[Def]) -> Option<Stop> {
    defs.iter().find_map(|def| ev.force(def.value).err())
}

fn whole(ev: &mut Evaluator, loc: &Loc, ty: &Value, claims: &Claims) -> Eval {
    let mut defs = claims.winners.clone();
    if let Shape::Submodule = Shape::of(ev, ty)? {
        // A submodule carries conditions on to its options. A set with a gap stands for what is not known.
        let unread = |ev: &mut Evaluator, def: Def, gap| def.with(ev.ready(Set::default().with_gap(Some(gap))));
        for def in &mut defs {
            if let Err(Stop::Unknown(unknown)) = ev.force(def.value) {
                *def = unread(ev, *def, unknown);
            }
        }
        for &(def, doubt) in &claims.maybes {
            let is_plain = |set: &Set| ["imports", "options", "config"].iter().all(|name| set.entry(name).is_none());
            let is_plain = ev.force_set(def.value, Pos::NONE).is_ok_and(|set| is_plain(&set));
            defs.push(if is_plain { def.doubted(ev, doubt) } else { unread(ev, def, doubt) });
        }
        if let Some((gap, &first)) = claims.unread.zip(defs.first()) {
            defs.push(unread(ev, Def { at: Pos::NONE, ..first }, gap));
        }
    } else if let Some(doubt) = claims.doubt() {
        return Err(doubt.into());
    }
    let defs = defs.into_iter().map(|def| located(ev, def)).collect();
    let (merge, args) = (required(ev, ty, "merge")?, [loc.value(ev), ev.ready(Value::list(defs))]);
    ev.apply(merge, &args, Pos::NONE).map_err(|stop| match &stop {
        Stop::Failed(fault) if claims.winners.len() > 1 && matches!(fault.kind, FaultKind::Thrown) => {
            let is_merge =
                |path: &std::path::Path| path.ends_with("lib/options.nix") || path.ends_with("lib/types.nix");
            let is_conflict = ev.file(fault.at).is_some_and(|file| is_merge(file.path()));
            if is_conflict { Refusal::Conflict(loc.clone()).at(Pos::NONE) } else { stop }
        }
        _ => stop,
    })
}

/// `{ file, value }`. The value's position says who answers for it, should it come back from Nix code.
pub(super) fn located(ev: &mut Evaluator, def: Def) -> Thunk {
    let is_placed = !def.is_direct || ev.is_own(ev.pos(def.value));
    let value = if is_placed { def.value } else { ev.lazy_at(def.at, move |ev| ev.force(def.value)) };
    ev.ready(Set::record([("file", def.file), ("value", value)]))
}

pub(super) fn winners(ev: &mut Evaluator, claims: Memo<Claims>, item: fn(&mut Evaluator, Def) -> Thunk) -> Thunk {
    ev.lazy(move |ev| {
        let claims = ev.recall(claims)?;
        claims.upset.clone().map_or(Ok(()), Err)?;
        Ok(List { items: claims.winners.iter().map(|&def| item(ev, def)).collect(), gap: claims.doubt() }.into())
    })
}

pub(super) fn is_defined(ev: &mut Evaluator, claims: Memo<Claims>) -> Thunk {
    ev.lazy(move |ev| ev.recall(claims)?.is_defined().map(Value::Bool))
}

pub(super) fn priority(ev: &mut Evaluator, claims: Memo<Claims>) -> Thunk {
    ev.lazy(move |ev| {
        let claims = ev.recall(claims)?;
        claims.upset.clone().or(claims.unread.map(Stop::from)).map_or(Ok(Value::Int(claims.priority)), Err)
    })
}

/// `mergeDefinitions loc type defs`, as a type that is written in Nix calls it for its parts.
pub(super) fn for_nix(ev: &mut Evaluator, args: &[Thunk], demands: &Demands) -> Value {
    let (loc, given) = (Loc::read(ev, args[0]), args[2]);
    let claims = ev.memo(move |ev| {
        let list = ev.force_list(given, Pos::NONE)?;
        let mut defs = Vec::from_iter(list.gap.map(|gap| Def::unread(ev, gap)));
        for &item in &list.items {
            let def = ev.force_set(item, Pos::NONE)?;
            let (file, value) = def.get("file").zip(def.get("value")).ok_or(Cause::Unsupported.at(Pos::NONE))?;
            defs.push(Def::of(value, file).part(ev, value, Pos::NONE));
        }
        Ok(Claims::of(ev, None, &defs))
    });
    let (merge, demands) = (Merge::new(ev, loc, args[1], claims, None), demands.clone());
    let value = ev.lazy(move |ev| {
        demands.push(ev, Demand::Merged(Arc::clone(&merge)));
        ev.force(merge.value)
    });
    let optional =
        ev.lazy(move |ev| Ok(Set::record(ev.recall(claims)?.is_defined()?.then_some(("value", value))).into()));
    let (defs, best, unknown) =
        (winners(ev, claims, located), priority(ev, claims), ev.unknown(Cause::Unsupported.at(Pos::NONE)));
    let null = ev.ready(Value::Null);
    Set::record([
        ("mergedValue", value),
        ("optionalValue", optional),
        ("isDefined", is_defined(ev, claims)),
        ("defsFinal", defs),
        ("defsFinal'", ev.ready(Set::record([("values", defs), ("highestPrio", best)]))),
        ("checkedAndMerged", ev.ready(Set::record([("headError", null), ("value", value), ("valueMeta", unknown)]))),
    ])
    .into()
}
