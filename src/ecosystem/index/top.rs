//! The names at the top of the package set.

use std::path::{Path, PathBuf};

use super::{Form, Member, Members, Node};
use crate::ecosystem::Checkout;
use crate::outputs::by_name::shard;

impl Checkout {
    pub(in crate::ecosystem) fn package(&self, name: &str) -> Option<&Member> {
        Some(self.packages.member(self, name)?.1)
    }

    /// The node at `path` in the package set.
    pub(in crate::ecosystem) fn node_at(&self, path: &[impl AsRef<str>]) -> Option<&Node> {
        self.packages.below(self, path)
    }

    /// The names that `callPackage` passes although they are no members of the package set.
    pub(in crate::ecosystem) fn also_passed(&self) -> impl Iterator<Item = &str> {
        self.packages.supply(self).own.iter().map(|name| name.as_str())
    }

    pub(in crate::ecosystem) fn also_passes(&self, name: &str) -> bool {
        self.packages.supply(self).own.contains(name)
    }

    pub(in crate::ecosystem) fn package_names(&self) -> Vec<&str> {
        let (linux, darwin) = (self.packages.members(self), self.packages.members_on_darwin(self));
        let others =
            darwin.into_iter().flat_map(Members::names).filter(|name| linux.is_none_or(|set| set.get(name).is_none()));
        linux.into_iter().flat_map(Members::names).chain(others).collect()
    }

    /// Whether the package set could be evaluated on Darwin and on Linux.
    pub(in crate::ecosystem) fn has_all_packages(&self) -> bool {
        let is_closed = |members: Option<&Members>| members.is_some_and(|members| members.is_closed);
        is_closed(self.packages.members_on_darwin(self))
            && is_closed(self.packages.members(self))
            && self.packages.supply(self).is_over_packages
    }

    /// Whether the file has a part in making any derivation.
    pub(super) fn is_of_every_package(&self, path: &Path) -> bool {
        self.relative(path).is_none_or(|path| path.starts_with("lib/") || path.starts_with("pkgs/stdenv/"))
    }

    pub(in crate::ecosystem) fn by_name_file(&self, name: &str) -> PathBuf {
        self.root.join(format!("pkgs/by-name/{}/{name}/package.nix", shard(name)))
    }

    /// The name of the package, if `file` is its `pkgs/by-name/…/package.nix`.
    pub(in crate::ecosystem) fn by_name_package<'p>(&self, file: &'p Path) -> Option<&'p str> {
        let folder = self.relative(file)?.strip_prefix("pkgs/by-name/")?.strip_suffix("/package.nix")?;
        Some(folder.split_once('/')?.1).filter(|name| !name.contains('/'))
    }

    /// Whether `file` is called for lying in `pkgs/by-name`, and so with no arguments.
    pub(in crate::ecosystem) fn is_called_by_name(&self, file: &Path) -> bool {
        let is_replaced = |name| self.package(name).is_some_and(|member| member.form != Form::ByName);
        self.by_name_package(file).is_some_and(|name| !is_replaced(name))
    }
}
