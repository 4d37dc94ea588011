//! An attribute path in a checkout, and the questions that can be asked there.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::instance::{Anchor, Platform, STEPS_FOR_SCOPE, STEPS_FOR_VALUE, Step};
use super::survey::{self, Survey};
use super::{Member, Members, Refusal, Summary, Supply, describe};
use crate::ecosystem::Checkout;
use crate::ir::{ExprId, Name};
use crate::reads::{Growing, Shared};
use crate::sources::files::summary_among;

/// Sets that contain themselves have paths of any length.
const LONGEST_ROUTE: usize = 10;

/// A set with more names, or with a `callPackage`, is a scope, whose evaluation its members share.
const SCOPE_NAMES: usize = 48;

pub struct Node {
    route: Vec<Step>,
    /// From where it is evaluated.
    anchor: Arc<Anchor>,
    /// From where its members are, if it is a scope.
    inner_anchor: Shared<Arc<Anchor>>,
    /// Whether its parent [is of a package](Self::is_of_package).
    is_in_package: bool,
    /// What its parent binds to its name.
    code: Option<(PathBuf, ExprId)>,
    summary: Shared<Summary>,
    on_darwin: Shared<Summary>,
    supply: Shared<Box<Supply>>,
    survey: Shared<Box<Survey>>,
    /// What follows it by another step than a selection.
    others: Growing<Vec<Arc<Node>>>,
}

impl Node {
    pub fn lib() -> Self {
        Self::root(Step::Lib)
    }

    pub fn packages() -> Self {
        Self::root(Step::Packages)
    }

    fn root(step: Step) -> Self {
        let anchor = Arc::new(Anchor::new(None, vec![step.clone()]));
        let node = Self::at(vec![step], anchor, false);
        node.inner_anchor.get_or_init(|| Arc::clone(&node.anchor));
        node
    }

    fn at(route: Vec<Step>, anchor: Arc<Anchor>, is_in_package: bool) -> Self {
        let (inner_anchor, code, summary, on_darwin, supply, survey) = Default::default();
        let others = Growing::new(Vec::new());
        Self { route, anchor, inner_anchor, is_in_package, code, summary, on_darwin, supply, survey, others }
    }

    fn then(&self, checkout: &Checkout, step: Step) -> Self {
        let route = self.route.iter().cloned().chain([step]).collect();
        Self::at(route, Arc::clone(self.nearest_anchor(checkout)), self.is_of_package(checkout))
    }

    fn is_scope(&self, checkout: &Checkout) -> bool {
        self.members(checkout)
            .is_some_and(|set| !set.is_derivation && (set.all.len() > SCOPE_NAMES || set.get("callPackage").is_some()))
            && !self.is_from_call()
    }

    /// Whether it is a package or a part of one, which other arguments may change.
    pub fn is_of_package(&self, checkout: &Checkout) -> bool {
        self.members(checkout).is_some_and(|set| set.is_derivation) || self.is_in_package && !self.is_scope(checkout)
    }

    fn nearest_anchor(&self, checkout: &Checkout) -> &Arc<Anchor> {
        let own = || Arc::new(Anchor::new(Some(Arc::clone(&self.anchor)), self.route.clone()));
        if self.is_scope(checkout) { self.inner_anchor.get_or_init(own) } else { &self.anchor }
    }

    /// The node of `member`, which this one has under `name`.
    pub fn child<'n>(&self, checkout: &Checkout, name: &str, member: &'n Member) -> &'n Self {
        member.node.get_or_init(|| {
            let code = self
                .member(checkout, name)
                .and_then(|(set, _)| set.code(name))
                .map(|(path, expr)| (path.to_owned(), expr));
            Box::new(Self { code, ..self.then(checkout, Step::Select(name.into())) })
        })
    }

    /// The node at `path` below this one.
    pub fn below<'n>(&'n self, checkout: &Checkout, path: &[impl AsRef<str>]) -> Option<&'n Self> {
        let mut names = path.iter().map(AsRef::as_ref);
        names.try_fold(self, |node, name| Some(node.child(checkout, name, node.member(checkout, name)?.1)))
    }

    fn after(&self, checkout: &Checkout, step: Step) -> Arc<Self> {
        let new = self.then(checkout, step);
        self.others.with(|known| {
            let at = known.iter().position(|node| node.route.last() == new.route.last()).unwrap_or_else(|| {
                known.push(Arc::new(new));
                known.len() - 1
            });
            Arc::clone(&known[at])
        })
    }

    /// What the function gives for an argument of which nothing is known.
    pub fn result(&self, checkout: &Checkout) -> Arc<Self> {
        self.after(checkout, Step::Call)
    }

    /// What it gives for a set that has just these names.
    pub fn result_for(&self, checkout: &Checkout, names: impl IntoIterator<Item = Name>) -> Arc<Self> {
        self.after(checkout, Step::CallWith(names.into_iter().collect()))
    }

    /// What the package's `mkDerivation` was given.
    pub fn arguments(&self, checkout: &Checkout) -> Arc<Self> {
        self.after(checkout, Step::Arguments)
    }

    /// What `work` gives, or gave in an earlier run for this `question`.
    fn remembered<T: Serialize + DeserializeOwned>(
        &self,
        checkout: &Checkout,
        question: &str,
        work: impl Fn() -> T,
    ) -> T {
        summary_among(&*checkout.files, ("index", &checkout.root), (question, &self.route), work)
    }

    fn on(&self, checkout: &Checkout, platform: Platform) -> Summary {
        if self.route.len() > LONGEST_ROUTE {
            return Summary::Unknown;
        }
        self.remembered(checkout, platform.name(), || {
            let summary = self.anchor.ask(checkout, platform, STEPS_FOR_VALUE, |ev, state| {
                let value = state.follow(ev, &self.route);
                describe::describe(ev, state, &self.route, value)
            });
            summary.unwrap_or(Summary::Unknown)
        })
    }

    /// That of Linux, or else of Darwin.
    pub fn summary(&self, checkout: &Checkout) -> &Summary {
        self.summary.get_or_init(|| match self.on(checkout, Platform::Linux) {
            linux if linux.has_value() || self.is_in_lib() || self.route.contains(&Step::Call) => linux,
            linux => match self.on(checkout, Platform::Darwin) {
                Summary::Set(set) => Summary::Set(Box::new(Members { may_be_null: true, ..*set })),
                darwin if darwin.has_value() && !matches!(linux, Summary::Null) => darwin,
                _ => linux,
            },
        })
    }

    pub fn members(&self, checkout: &Checkout) -> Option<&Members> {
        self.summary(checkout).members()
    }

    pub(super) fn members_on_darwin(&self, checkout: &Checkout) -> Option<&Members> {
        (!self.is_in_lib()).then(|| self.on_darwin.get_or_init(|| self.on(checkout, Platform::Darwin)).members())?
    }

    /// The member `name`, and the set that has it.
    pub fn member(&self, checkout: &Checkout, name: &str) -> Option<(&Members, &Member)> {
        let linux = self.members(checkout)?;
        linux.get(name).map(|member| (linux, member)).or_else(|| {
            let darwin = self.members_on_darwin(checkout)?;
            Some((darwin, darwin.get(name)?))
        })
    }

    /// Whether no platform has the member `name`, and no branch that evaluation has not taken would add it.
    pub fn lacks(&self, checkout: &Checkout, name: &str) -> bool {
        let lacks = |members: &Members| members.is_closed && members.get(name).is_none();
        let may_add = |members: &Members| {
            let own = members.files.iter().filter(|path| !checkout.is_of_every_package(path));
            let mut files = own.filter(|_| self.is_of_package(checkout)).filter_map(|path| checkout.files.load(path));
            let definition = self.code.as_ref().and_then(|(path, expr)| Some((checkout.files.load(path)?, *expr)));
            files.any(|file| describe::names_within(&file, file.root).any(|own| own == name))
                || definition.is_some_and(|(file, expr)| describe::names_within(&file, expr).any(|own| own == name))
        };
        self.members(checkout).is_some_and(|members| lacks(members) && (self.is_in_lib() || !may_add(members)))
            && self.members_on_darwin(checkout).is_none_or(lacks)
    }

    /// Why the function refuses a set with these names, if no platform takes it.
    pub fn refusal(&self, checkout: &Checkout, names: impl IntoIterator<Item = Name>) -> Option<Refusal> {
        match self.result_for(checkout, names).summary(checkout) {
            Summary::Refused(Refusal::Missing(name)) => Some(Refusal::Missing(name.clone())),
            Summary::Refused(Refusal::Unexpected(name)) => Some(Refusal::Unexpected(name.clone())),
            _ => None,
        }
    }

    /// What the `callPackage` of this set supplies.
    pub fn supply(&self, checkout: &Checkout) -> &Supply {
        let on = |platform| {
            let anchor = self.nearest_anchor(checkout);
            anchor
                .ask(checkout, platform, STEPS_FOR_SCOPE, |ev, state| survey::supply_of(ev, state, &self.route))
                .flatten()
        };
        self.supply.get_or_init(|| {
            let supply = || on(Platform::Linux).or_else(|| on(Platform::Darwin)).unwrap_or_default();
            Box::new(self.remembered(checkout, "supply", supply))
        })
    }

    /// The calls of `callPackage` that make this set and its members.
    pub(super) fn survey(&self, checkout: &Checkout) -> &Survey {
        let on = |platform| {
            self.anchor
                .ask(checkout, platform, STEPS_FOR_SCOPE, |ev, state| survey::survey(ev, state, &self.route))
                .flatten()
        };
        self.survey.get_or_init(|| {
            let survey = || on(Platform::Linux).or_else(|| on(Platform::Darwin)).unwrap_or_default();
            Box::new(self.remembered(checkout, "survey", survey).into())
        })
    }

    pub fn is_in_lib(&self) -> bool {
        self.route.first() == Some(&Step::Lib)
    }

    /// Whether this is the member `name` of `lib` or of the package set, or lies inside it.
    pub fn is_under(&self, name: &str) -> bool {
        matches!(&self.route[..], [_, Step::Select(own), ..] if own == name)
    }

    /// Whether it is, or lies in, what a function gives.
    pub fn is_from_call(&self) -> bool {
        self.route.iter().any(|step| matches!(step, Step::Call | Step::CallWith(_)))
    }

    /// The name that was selected last.
    pub fn name(&self) -> &str {
        self.route.iter().rev().find_map(Step::name).map_or("", Name::as_str)
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.route.iter().try_for_each(|step| match step {
            Step::Lib => out.write_str("lib"),
            Step::Packages => out.write_str("pkgs"),
            Step::Select(name) => write!(out, ".{name}"),
            Step::Call | Step::CallWith(_) => out.write_str("(…)"),
            Step::Arguments => Ok(()),
        })
    }
}
