//! The frozen result of surveying one attribute path.

use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Names, Package, Supply, indexer};
use crate::check::{Checker, Files, Place};
use crate::diagnostic::{Source, Span};
use crate::ecosystem::Checkout;
use crate::ir::{Expr, ExprId, File, Name, Pattern};
use crate::reads::Shared;
use crate::types::Type;

#[derive(Clone, PartialEq)]
pub(super) enum Step {
    Lib,
    Packages,
    Select(Name),
    /// With an argument of which nothing is known.
    Call,
}

pub struct Node {
    route: Vec<Step>,
    summary: Shared<Summary>,
    supply: Shared<Box<Supply>>,
}

pub enum Summary {
    Unknown,
    /// `lib` itself.
    Lib,
    /// The package set itself.
    Packages,
    Stdenv,
    /// A scalar or a list, by its kind alone, since the value may depend on the platform.
    Plain(Type),
    Set(Members),
    Function(Function),
}

#[derive(Default)]
pub struct Members {
    pub(super) by_name: FxHashMap<Name, Member>,
    pub is_closed: bool,
    pub is_derivation: bool,
    /// Whether it may be no set at all.
    pub is_presumed: bool,
    /// What its `__functor` does.
    pub function: Option<Function>,
    /// Its other names, if it is a derivation that a builder has made.
    pub package: Option<Box<Package>>,
}

#[derive(Default)]
pub struct Member {
    /// Where the name is written.
    pub(super) place: Option<(Arc<Source>, Span)>,
    /// Whether it is written as `{ … }`, which tells its kind without a survey.
    pub is_literal_set: bool,
    node: Shared<Box<Node>>,
}

#[derive(Default)]
pub struct Function {
    pub pattern: Option<(Pattern, Arc<Source>)>,
    pub calling: Calling,
    /// What a builder adds to the attributes that it hands on.
    pub added: Option<Names>,
    result: Shared<Box<Node>>,
}

/// What a function does with its argument, beyond matching it against its pattern.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Calling {
    #[default]
    Plain,
    /// It hands the argument on to `mkDerivation`.
    Building,
    /// It merges the argument into an earlier one, so that no formal is required.
    Overriding,
}

impl Node {
    pub fn lib() -> Self {
        Self::at(vec![Step::Lib])
    }

    pub(super) fn packages() -> Self {
        Self::at(vec![Step::Packages])
    }

    fn at(route: Vec<Step>) -> Self {
        Self { route, summary: Shared::new(), supply: Shared::new() }
    }

    /// What the `callPackage` of this set supplies.
    pub fn supply(&self, checkout: &Checkout, files: &dyn Files) -> &Supply {
        self.supply.get_or_init(|| match self.route[..] {
            [Step::Packages] => Box::new(Supply { is_over_packages: true, ..Supply::default() }),
            _ => Box::new(indexer::supply(checkout, files, &self.route)),
        })
    }

    pub fn summary(&self, checkout: &Checkout, files: &dyn Files) -> &Summary {
        /// Sets that contain themselves have paths of any length.
        const LONGEST_ROUTE: usize = 10;
        self.summary.get_or_init(|| match self.route.len() {
            ..=LONGEST_ROUTE => indexer::summarise(checkout, files, &self.route),
            _ => Summary::Unknown,
        })
    }

    pub fn members(&self, checkout: &Checkout, files: &dyn Files) -> Option<&Members> {
        if let Summary::Set(members) = self.summary(checkout, files) { Some(members) } else { None }
    }

    pub fn is_in_lib(&self) -> bool {
        self.route.first() == Some(&Step::Lib)
    }

    /// Whether this is the member `name` of `lib` or of the package set, or lies inside it.
    pub fn is_under(&self, name: &str) -> bool {
        matches!(&self.route[..], [_, Step::Select(own), ..] if own == name)
    }

    /// Whether it is, or lies in, what a function gives for an argument of which nothing is known.
    pub fn is_from_call(&self) -> bool {
        self.route.contains(&Step::Call)
    }

    /// The name that was selected last.
    pub fn name(&self) -> &str {
        let mut names = self.route.iter().filter_map(|it| if let Step::Select(name) = it { Some(name) } else { None });
        names.next_back().map_or("", Name::as_str)
    }

    fn then(&self, step: Step) -> Box<Node> {
        Box::new(Node::at(self.route.iter().cloned().chain([step]).collect()))
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.route.iter().try_for_each(|step| match step {
            Step::Lib => out.write_str("lib"),
            Step::Packages => out.write_str("pkgs"),
            Step::Select(name) => write!(out, ".{name}"),
            Step::Call => out.write_str("(…)"),
        })
    }
}

impl Members {
    pub fn get(&self, name: &str) -> Option<&Member> {
        self.by_name.get(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(Name::as_str)
    }
}

impl Member {
    pub(super) fn at(place: Option<Place<'_>>) -> Self {
        Self { place: place.map(|place| (Arc::clone(place.source), place.span)), ..Self::default() }
    }

    /// Its node, given that it is the member `name` of `parent`.
    pub fn node(&self, parent: &Node, name: &str) -> &Node {
        self.node.get_or_init(|| parent.then(Step::Select(name.into())))
    }

    /// Spares its node the survey, given that it is the member `name` of what is at `route`.
    pub(super) fn summarise(&mut self, route: &[Step], name: &Name, summary: Summary) {
        let node = self.node.get_or_init(|| Box::new(Node::at([route, &[Step::Select(name.clone())]].concat())));
        node.summary.get_or_init(|| summary);
    }

    pub fn place(&self) -> Option<Place<'_>> {
        self.place.as_ref().map(|(source, span)| Place { source, span: *span })
    }

    /// Whether the member is written as `name = function …`.
    pub fn is_call_of(&self, function: &str) -> bool {
        let rest = self.place.as_ref().and_then(|(source, span)| source.text.get(span.end as usize..));
        rest.and_then(|rest| rest.trim_start().strip_prefix('='))
            .is_some_and(|it| it.trim_start().starts_with(function))
    }

    /// The code that is bound to the name.
    pub fn definition(&self, files: &dyn Files) -> Option<(Arc<File>, ExprId)> {
        let (source, span) = self.place.as_ref()?;
        let file = files.load(&source.path)?;
        let mut sets = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(set) } else { None });
        let value = sets.find_map(|set| set.fields.iter().find(|field| field.span == *span))?.value;
        Some((file, value))
    }

    /// The message, on one line, if the member is written as `name = throw "…"`.
    pub fn thrown(&self, checker: &Checker<'_>) -> Option<String> {
        let (file, value) = self.is_call_of("throw").then(|| self.definition(checker.files))??;
        let Expr::Apply { function, args } = &file[value] else { return None };
        let message = match &file[*args.first().filter(|_| matches!(file[*function], Expr::Builtin(_)))?] {
            Expr::Str(text) => text.as_str(),
            _ => file.text(args[0]).trim_matches(['"', '\'']),
        };
        Some(message.split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

impl Function {
    pub(super) fn new(pattern: Option<(Pattern, Arc<Source>)>, calling: Calling, added: Option<Names>) -> Self {
        Self { pattern, calling, added, result: Shared::new() }
    }

    /// The node of what it returns, given that it is the function at `own`.
    pub fn result(&self, own: &Node) -> &Node {
        self.result.get_or_init(|| own.then(Step::Call))
    }
}
