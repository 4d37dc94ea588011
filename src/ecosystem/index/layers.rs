//! The names at the top of the package set, and where each is defined.
//!
//! Most names that code uses lie in `pkgs/by-name` or in `all-packages.nix`, which tell them at little cost. For any other
//! name, and to know that one is absent, the package set is [evaluated](super::evaluated).

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::evaluated::TopNames;
use super::{Member, Members, Node, indexer};
use crate::check::{Files, Place};
use crate::ecosystem::Checkout;
use crate::ir::Name;
use crate::reads::Shared;
use crate::sources::files::summary;

const BY_NAME: &str = "pkgs/by-name";

pub struct Layers {
    pub node: Node,
    /// The folders of `pkgs/by-name`.
    shards: Shared<FxHashMap<Name, Shared<Members>>>,
    /// `all-packages.nix`.
    by_hand: Shared<(PathBuf, Members)>,
    others: Shared<Others>,
}

struct Others {
    names: TopNames,
    members: FxHashMap<Name, Shared<Box<Member>>>,
}

/// Where a top-level name is defined.
#[derive(Clone, Copy)]
pub enum Home<'l> {
    ByName,
    /// In `stage.nix`, which composes the layers, or by code that computes the name.
    Stage,
    File(&'l Path),
}

impl Default for Layers {
    fn default() -> Self {
        Self { node: Node::packages(), shards: Shared::new(), by_hand: Shared::new(), others: Shared::new() }
    }
}

impl Checkout {
    pub(in crate::ecosystem) fn package(&self, files: &dyn Files, name: &str) -> Option<(&Member, Home<'_>)> {
        self.listed_package(files, name).or_else(|| self.others().get(files, name))
    }

    fn listed_package(&self, files: &dyn Files, name: &str) -> Option<(&Member, Home<'_>)> {
        let by_name = self.shard(files, &shard_of(name)).and_then(|shard| shard.get(name));
        by_name.map(|member| (member, Home::ByName)).or_else(|| {
            let (path, members) = self.by_hand(files);
            Some((members.get(name)?, Home::File(path)))
        })
    }

    /// Whether `all-packages.nix` defines `name`, which in older checkouts takes the place of a by-name package.
    pub(in crate::ecosystem) fn calls_by_hand(&self, files: &dyn Files, name: &str) -> bool {
        self.by_hand(files).1.get(name).is_some()
    }

    /// The names that `callPackage` passes although they are no members of the package set.
    pub(in crate::ecosystem) fn also_passed(&self) -> &BTreeSet<String> {
        &self.others().names.also_passed
    }

    pub(super) fn all_packages(&self) -> PathBuf {
        self.root.join("pkgs/top-level/all-packages.nix")
    }

    /// The names that `all-packages.nix` defines.
    pub(super) fn names_by_hand(&self, files: &dyn Files) -> Vec<&str> {
        self.by_hand(files).1.names().collect()
    }

    pub(in crate::ecosystem) fn package_names(&self, files: &dyn Files) -> Vec<&str> {
        let shards = self.shards(files).keys().filter_map(|shard| self.shard(files, shard));
        let others = self.others().names.members.keys().map(String::as_str);
        shards.chain([&self.by_hand(files).1]).flat_map(Members::names).chain(others).collect()
    }

    /// Whether the package set could be evaluated on Linux and on Darwin.
    pub(crate) fn has_all_packages(&self) -> bool {
        self.others().names.is_whole
    }

    pub(in crate::ecosystem) fn by_name_file(&self, name: &str) -> PathBuf {
        self.root.join(format!("{BY_NAME}/{}/{name}/package.nix", shard_of(name)))
    }

    /// The name of the package, if `file` is its `pkgs/by-name/…/package.nix`.
    pub(in crate::ecosystem) fn by_name_package<'p>(&self, file: &'p Path) -> Option<&'p str> {
        let folder = self.relative(file)?.strip_prefix("pkgs/by-name/")?.strip_suffix("/package.nix")?;
        Some(folder.split_once('/')?.1).filter(|name| !name.contains('/'))
    }

    /// Whether `file` is called for lying in `pkgs/by-name`, and so with no arguments.
    pub(in crate::ecosystem) fn is_called_by_name(&self, files: &dyn Files, file: &Path) -> bool {
        self.by_name_package(file).is_some_and(|name| !self.calls_by_hand(files, name))
    }

    fn shards(&self, files: &dyn Files) -> &FxHashMap<Name, Shared<Members>> {
        self.packages
            .shards
            .get_or_init(|| entries(files, &self.root.join(BY_NAME)).map(|it| (it, Shared::new())).collect())
    }

    fn shard(&self, files: &dyn Files, shard: &str) -> Option<&Members> {
        Some(self.shards(files).get(shard)?.get_or_init(|| {
            let names = entries(files, &self.root.join(BY_NAME).join(shard));
            Members { by_name: names.map(|name| (name, Member::default())).collect(), ..Members::default() }
        }))
    }

    fn by_hand(&self, files: &dyn Files) -> &(PathBuf, Members) {
        let read = || (self.all_packages(), indexer::layer_members(self, files, &self.all_packages()));
        self.packages.by_hand.get_or_init(read)
    }

    fn others(&self) -> &Others {
        self.packages.others.get_or_init(|| {
            // Without the listed names the summary is small, and stays the same when a package is added.
            let is_listed = |name: &str| self.listed_package(&*self.files, name).is_some();
            let names: TopNames =
                summary(&*self.files, ("top names", &self.root), || TopNames::of(&self.root, &self.files, is_listed));
            Others { members: names.members.keys().map(|name| (Name::new(name), Shared::new())).collect(), names }
        })
    }
}

impl Others {
    fn get(&self, files: &dyn Files, name: &str) -> Option<(&Member, Home<'_>)> {
        let member = self.members.get(name)?;
        let place = self.names.members.get(name)?.and_then(|(file, span)| Some((self.names.files.get(file)?, span)));
        let member = member.get_or_init(|| {
            let written = place.and_then(|(path, span)| Some((files.load(path)?, span)));
            Box::new(Member::at(written.as_ref().map(|(file, span)| Place { source: &file.source, span: *span })))
        });
        let layer = place.filter(|(path, _)| !path.ends_with("stage.nix"));
        Some((&**member, layer.map_or(Home::Stage, |(path, _)| Home::File(path))))
    }
}

fn shard_of(name: &str) -> Name {
    match name.get(..2).filter(|start| start.bytes().all(|it| it.is_ascii_lowercase())) {
        Some(start) => Name::new_inline(start),
        None => name.chars().take(2).map(|letter| letter.to_ascii_lowercase()).collect(),
    }
}

fn entries(files: &dyn Files, folder: &Path) -> impl Iterator<Item = Name> + use<> {
    let entries = files.list(folder).unwrap_or_default();
    (0..entries.len()).map(move |index| Name::new(&entries[index].0))
}
