//! From the evaluator's values to the checker's.
//!
//! One parameter may have been given several values, and the checker gets what they have in common. It is told
//! the kinds of scalars and not their values, so that it still checks both sides of every test.

use std::any::TypeId;
use std::path::Path;
use std::sync::Arc;

use super::{Followed, lib, options};
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Place, Shape, Tag, Value};
use crate::diagnostic::{Severity, closest, is_variant, near_miss};
use crate::discover::modules::{Evaluation, Group};
use crate::discover::{Packages, Stdenv, may_gain};
use crate::ecosystem::fallback::additions::Additions;
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::{flakes, modules, packages};
use crate::eval::{self, Flake, Frozen, Set, Thunk};
use crate::types::Type;

/// The elements of a list that are looked at.
const ELEMENTS: usize = 32;

#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub(super) here: &'a FileContext<'a>,
    pub(super) followed: &'a Followed,
    /// The one that has the values' thunks.
    pub(super) state: &'a Frozen,
    /// Whether the values are all that there can be, and come from complete configurations.
    pub(super) is_complete: bool,
    /// Whether plain data is passed on, and not just packages, `lib`, options and flakes.
    pub(super) has_data: bool,
    /// Whether the values are parts of a `lib`, whose names are the same for every caller.
    pub(super) is_library: bool,
}

/// The tag of a flake or other source: its folder.
struct Folder;

impl<'a> Given<'a> {
    /// For values that are all there can be, plain data included.
    pub(super) fn new(here: &'a FileContext<'a>, followed: &'a Followed) -> Self {
        Self { here, followed, state: &followed.discovery.state, is_complete: true, has_data: true, is_library: false }
    }

    /// For what a question has given that ended in `state`.
    pub(super) fn after(self, checker: &Checker<'a>, state: Frozen) -> Self {
        Self { state: checker.arena.keep(Arc::new(state)), ..self }
    }

    /// What `thunks` have in common; `None` if one of them is unknown. Messages call it `name`.
    pub(super) fn known(self, checker: &mut Checker<'a>, name: &'a str, thunks: &'a [Thunk]) -> Option<Value<'a>> {
        // An absent input has a store path, but the checker's guesses say more of it.
        let is_absent = |ev: &eval::Evaluator, value: eval::Value| {
            let flake = value.as_set().and_then(|set| ev.tagged::<Flake>(set));
            flake.is_some_and(|flake| ev.world.sources.nodes[flake.node].tree.is_none())
        };
        let force = |ev: &mut eval::Evaluator| {
            thunks
                .iter()
                .map(|&thunk| ev.force(thunk).ok().filter(|&value| !is_absent(ev, value)))
                .collect::<Option<Vec<_>>>()
        };
        let (values, state) = self.state.ask_and_keep(force);
        // Only the parts of sets and lists are asked about.
        let has_parts = matches!(values.as_ref()?.first()?, eval::Value::Set(_) | eval::Value::List(_));
        if has_parts { self.after(checker, state) } else { self }.common(checker, name, &values?)
    }

    fn common(self, checker: &mut Checker<'a>, name: &'a str, values: &[eval::Value]) -> Option<Value<'a>> {
        let first = values.first()?;
        if values.iter().any(|value| value.type_name() != first.type_name()) {
            return Some(Value::UNKNOWN);
        }
        Some(match first {
            eval::Value::Set(_) => self.set(checker, name, values.iter().filter_map(|value| value.as_set()).collect()),
            _ if !self.has_data => Value::UNKNOWN,
            eval::Value::Bool(_) => Value::of(Type::BOOL),
            eval::Value::Int(_) => Value::of(Type::INT),
            eval::Value::Float(_) => Value::of(Type::FLOAT),
            eval::Value::Str(_) | eval::Value::Text(_) => Value::of(Type::STRING),
            eval::Value::Path(_) => Value::of(Type::PATH),
            eval::Value::List(_) => {
                let lists = values
                    .iter()
                    .filter_map(|&value| if let eval::Value::List(list) = value { Some(list) } else { None });
                let items: Vec<_> = lists.flat_map(|list| self.state.items(list)).copied().take(ELEMENTS + 1).collect();
                let items = checker.arena.slice(items);
                checker.list_of(checker.lazy(move |checker| match items.len() {
                    ..=ELEMENTS => self.value(checker, name, items),
                    _ => Value::UNKNOWN,
                }))
            }
            // Null stands for "not given here", and the evaluator has checked the calls of a function.
            _ => Value::UNKNOWN,
        })
    }

    pub(super) fn value(self, checker: &mut Checker<'a>, name: &'a str, thunks: &'a [Thunk]) -> Value<'a> {
        self.known(checker, name, thunks).unwrap_or(Value::UNKNOWN)
    }

    fn set(self, checker: &mut Checker<'a>, name: &'a str, sets: Vec<Set>) -> Value<'a> {
        let ev = self.state;
        let group =
            |&set: &Set| ev.tagged::<Group>(set).or_else(|| Some(Arc::clone(&ev.tagged::<Evaluation>(set)?.root)));
        if let Some(groups) = sets.iter().map(group).collect::<Option<Vec<_>>>() {
            let path = checker.arena.str(&groups[0].loc.shown(self.state));
            let node = checker.arena.keep(options::of_groups(self.followed, self.state, &groups));
            return modules::followed_config(checker, node, path, self.is_complete);
        }
        if sets.iter().any(|&set| ev.based_on::<Packages>(set).is_some() || ev.tagged::<Stdenv>(set).is_some()) {
            return self.packages(checker, &sets).unwrap_or(Value::UNKNOWN);
        }
        let observed = Observed { given: self, name, sets: checker.arena.keep(Arc::new(sets)).as_slice() };
        match lib::of(checker, observed) {
            Some(lib) => lib,
            None if self.has_data || observed.flake().is_some() => checker.foreign_set(observed),
            None => Value::UNKNOWN,
        }
    }

    /// The checker's package set, with the names that these sets have beyond their nixpkgs.
    pub(super) fn packages(self, checker: &mut Checker<'a>, sets: &[Set]) -> Option<Value<'a>> {
        let ev = self.state;
        if !sets.is_empty() && sets.iter().all(|&set| ev.tagged::<Stdenv>(set).is_some()) {
            return Some(packages::Stdenv::value(checker, self.here, false));
        }
        let roots: Vec<_> = sets.iter().map(|&set| Some(&ev.based_on::<Packages>(set)?.root)).collect::<Option<_>>()?;
        let checkout = checker.arena.keep(self.followed.checkouts.at(roots.first()?)?);
        let added: Vec<_> = sets.iter().flat_map(|&set| ev.names(set)).collect();
        // An overlay may add to the scopes inside, which are not followed.
        let is_closed =
            self.is_complete && roots.iter().all(|root| *root == roots[0]) && added.iter().all(|name| name == "lib");
        let has_gap = sets.iter().any(|&set| ev.gap_beyond_base(set).is_some());
        let last = |&set: &Set| ev.evaluated(ev.based_on::<Packages>(set)?.last)?.as_set().filter(|&last| last != set);
        let additions = Additions {
            extends_lib: !is_closed || !added.is_empty(),
            has_unread_overlays: !is_closed || has_gap,
            later_names: sets.iter().filter_map(last).flat_map(|last| ev.names(last)).collect(),
            names: added.into_iter().collect(),
            ..Additions::default()
        };
        let here = self.here.given(Some(checkout), additions, has_gap);
        // An overlay or a module that was not read may replace a package, or allow it.
        let here = if self.is_complete && !has_gap { here.with_sets(sets, self.state) } else { here };
        Some(packages::package_set(checker, here, true))
    }

    /// The folder that `value` stands for, if it is a flake or another source.
    pub fn folder_of(checker: &mut Checker<'a>, value: Value<'a>) -> Option<&'a Path> {
        let (Folder, &[folder]) = checker.tag(value)? else { return None };
        if let Shape::Path(folder) = checker.force(folder).shape { Some(folder) } else { None }
    }
}

/// Sets that one parameter, or one field of it, was given.
#[derive(Clone, Copy)]
pub(super) struct Observed<'a> {
    pub given: Given<'a>,
    pub name: &'a str,
    pub sets: &'a [Set],
}

impl<'a> Observed<'a> {
    fn flake(self) -> Option<Arc<Flake>> {
        let first = self.given.state.flake(*self.sets.first()?)?;
        self.sets
            .iter()
            .all(|&set| self.given.state.flake(set).is_some_and(|other| other.node == first.node))
            .then_some(first)
    }

    pub fn lacks(self, name: &str) -> bool {
        let ev = self.given.state;
        self.sets.iter().all(|&set| !ev.has(set, name) && ev.set_gap(set).is_none() && !may_gain(ev, set, name))
    }

    fn folder(self) -> Option<std::path::PathBuf> {
        self.given.here.project.sources.nodes.get(self.flake().filter(|flake| !flake.is_inputs)?.node)?.folder()
    }
}

impl<'a> Attrs<'a> for Observed<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let found: Vec<_> = self.sets.iter().filter_map(|&set| self.given.state.named(set, name)).collect();
        if found.is_empty() {
            return if self.lacks(name) { Lookup::UNLISTED } else { Lookup::UNKNOWN };
        }
        let (is_in_all, found) = (found.len() == self.sets.len(), checker.arena.slice(found));
        let path = checker.arena.str(&format!("{}.{name}", self.name));
        let field = checker.lazy(move |checker| self.given.value(checker, path, found));
        // Another caller's set may lack the name, so a test for it is left open.
        if is_in_all && matches!(name, "outPath" | "__functor" | "__toString") {
            Lookup::found(field)
        } else {
            Lookup::assumed(field)
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        if !self.lacks(name) {
            return None;
        }
        let nixpkgs = self.folder().and_then(|folder| self.given.followed.checkouts.at(&folder));
        if nixpkgs.is_some_and(|checkout| checkout.package(name).is_some()) {
            let message =
                format!("the flake `{}` has no `{name}`: its packages are in `legacyPackages.${{system}}`", self.name);
            return Some(Complaint::missing(Severity::Error, message, None).versioned());
        }
        // Code that is reached has been evaluated. What is left is switched off, and may be meant for other values.
        let names = self.names(checker);
        let meant = if self.flake().is_some() || self.given.is_library {
            closest(name, names)
        } else {
            Some(near_miss(name, names).filter(|meant| self.given.is_complete || !is_variant(name, meant))?)
        };
        Some(
            Complaint::missing(Severity::Warning, format!("`{}` has no attribute `{name}`", self.name), meant)
                .versioned(),
        )
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        let ev = self.given.state;
        let symbols = self.sets.iter().flat_map(|&set| ev.entries(set).into_owned()).map(|entry| entry.name.0);
        let public = symbols.filter(|&name| ev.public_text(name).is_some());
        let mut names: Vec<_> = public.filter_map(|name| ev.str(name.into())).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        if let Some(flake) = self.flake().filter(|flake| flake.is_inputs) {
            let folder = self.given.here.project.sources.nodes.get(flake.node)?.folder()?;
            let file = checker.arena.keep(checker.files.load(&folder.join("flake.nix"))?);
            return Some((Place { source: &file.source, span: flakes::declaration_of_input(file, name)? }, None));
        }
        let pos = self.sets.iter().find_map(|&set| self.given.state.entry_named(set, name))?.pos;
        let written = options::name_at(self.given.state, pos)?;
        Some((checker.arena.keep(Arc::new(written)).place(), None))
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        let folder = (wanted == TypeId::of::<Folder>()).then(|| self.folder())??;
        let folder = checker.ready(Shape::Path(checker.arena.path(folder)).into());
        Some(Tag::new(&Folder, checker.arena.slice([folder])))
    }
}
