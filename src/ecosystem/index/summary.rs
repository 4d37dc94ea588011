//! What is kept of the value at one attribute path.

use std::hash::BuildHasher;
use std::path::{Path, PathBuf};

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};

use super::Node;
use crate::check::{Checker, Place};
use crate::ir::{ExprId, Name, Pattern, position_by_name};
use crate::reads::Shared;

#[derive(Serialize, Deserialize)]
pub enum Summary {
    Unknown,
    /// `lib` itself.
    Lib,
    /// The package set, of whichever stage or platform.
    Packages,
    Null,
    Bool(bool),
    Int,
    /// With its text, if that is short.
    Text(Option<Name>),
    Path,
    List,
    Set(Box<Members>),
    Function(Box<Function>),
    /// With the message, on one line.
    Thrown(String),
    /// A call fails for the names in its argument.
    Refused(Refusal),
}

#[derive(Serialize, Deserialize)]
pub enum Refusal {
    Missing(Name),
    Unexpected(Name),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Members {
    /// Sorted by name.
    pub(super) all: Box<[(Name, Member)]>,
    /// The places in `all` by the hashes of their names, if there are many.
    #[serde(skip)]
    pub(super) table: Shared<HashTable<u32>>,
    /// Those in which the members are written.
    pub(super) files: Vec<PathBuf>,
    pub is_closed: bool,
    pub is_derivation: bool,
    /// Whether it is null on some platform.
    pub may_be_null: bool,
    /// What its `__functor` does.
    pub function: Option<Function>,
}

#[derive(Serialize, Deserialize)]
pub struct Member {
    /// The number of a file of its set, and the code that is bound to the name.
    pub(super) code: Option<(u32, ExprId)>,
    pub form: Form,
    #[serde(skip)]
    pub(super) node: Shared<Box<Node>>,
}

/// What can be told of a member without its value.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Form {
    /// A folder of `pkgs/by-name`, which nixpkgs requires to give a derivation.
    ByName,
    /// `name = { … }`
    Set,
    /// `name = "…"`, or a string that has been worked out on the way.
    Text,
    /// `name = throw …`
    Throw,
    /// `inherit … name`
    Inherited,
    Other,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Function {
    /// The pattern that its argument meets, and the file that has it.
    pub pattern: Option<(Pattern, PathBuf)>,
    /// Whether other code sees the argument before the pattern does, so that only a call tells what it takes.
    pub is_wrapped: bool,
    /// If it hands its argument on to `mkDerivation`: every name that its source may set there, sorted.
    pub builder_sets: Option<Box<[Name]>>,
}

impl Summary {
    pub fn members(&self) -> Option<&Members> {
        if let Self::Set(members) = self { Some(members) } else { None }
    }

    pub(super) fn has_value(&self) -> bool {
        !matches!(self, Self::Unknown | Self::Null | Self::Thrown(_) | Self::Refused(_))
    }
}

impl Members {
    pub fn get(&self, name: &str) -> Option<&Member> {
        const FEW: usize = 512;
        if self.all.len() <= FEW {
            return position_by_name(&self.all, name, |(name, _)| name).map(|at| &self.all[at].1);
        }
        let (name_at, hash) = (|at: &u32| self.all[*at as usize].0.as_str(), |name: &str| FxBuildHasher.hash_one(name));
        let table = self.table.get_or_init(|| {
            let mut table = HashTable::with_capacity(self.all.len());
            (0..self.all.len() as u32)
                .for_each(|at| _ = table.insert_unique(hash(name_at(&at)), at, |at| hash(name_at(at))));
            table
        });
        table.find(hash(name), |at| name_at(at) == name).map(|&at| &self.all[at as usize].1)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|(name, _)| name.as_str())
    }

    pub fn is_stdenv(&self) -> bool {
        self.get("mkDerivation").is_some() && self.get("hostPlatform").is_some() && self.get("callPackage").is_none()
    }

    pub(super) fn code(&self, name: &str) -> Option<(&Path, ExprId)> {
        let (file, expr) = self.get(name)?.code?;
        Some((self.files.get(file as usize)?, expr))
    }

    /// Where `name` is written.
    pub fn place<'a>(&self, checker: &Checker<'a>, name: &str) -> Option<Place<'a>> {
        let (file, expr) = self.code(name)?;
        let file = checker.files.load(file).filter(|file| file.exprs.len() > expr.0 as usize)?;
        let span = file.binding_span(expr).filter(|&span| file.source.slice(span).trim_matches('"') == name)?;
        Some(Place { source: &checker.arena.keep(file).source, span })
    }
}

impl Function {
    /// Its pattern, and where that stands.
    pub fn header<'a>(&'a self, checker: &Checker<'a>) -> Option<(&'a Pattern, Place<'a>)> {
        let (pattern, path) = self.pattern.as_ref()?;
        Some((pattern, Place { source: &checker.arena.keep(checker.files.load(path)?).source, span: pattern.span }))
    }

    /// Whether it is a builder that may give `mkDerivation` something else for `name` than it was given itself.
    pub fn may_set(&self, name: &str) -> bool {
        self.builder_sets.as_ref().is_some_and(|names| position_by_name(names, name, |name| name).is_some())
            || self.pattern.as_ref().is_some_and(|(pattern, _)| pattern.formal(name).is_some())
    }
}
