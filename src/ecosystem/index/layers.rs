//! The names at the top of the package set. They come in layers, each read only when the earlier ones lack a name.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::{Member, Members, Node, indexer};
use crate::check::{Files, Place};
use crate::ecosystem::Checkout;
use crate::ecosystem::fallback::additions::{overlay_body, written_fields};
use crate::ir::{Expr, File, Name};
use crate::reads::Shared;

const BY_NAME: &str = "pkgs/by-name";

pub struct Layers {
    pub node: Node,
    /// The folders of `pkgs/by-name`.
    shards: Shared<FxHashMap<Name, Shared<Members>>>,
    layers: Shared<Vec<Layer>>,
}

struct Layer {
    path: PathBuf,
    /// Whether this is `stage.nix`, which composes the others and has a few overlays of its own.
    is_stage: bool,
    members: Shared<Members>,
}

/// Where a top-level name is defined.
#[derive(Clone, Copy)]
pub enum Home<'l> {
    ByName,
    Stage,
    File(&'l Path),
}

impl Default for Layers {
    fn default() -> Self {
        Self { node: Node::packages(), shards: Shared::new(), layers: Shared::new() }
    }
}

impl Checkout {
    pub(in crate::ecosystem) fn package(&self, files: &dyn Files, name: &str) -> Option<(&Member, Home<'_>)> {
        let by_name = self.shard(files, &shard_of(name)).and_then(|shard| shard.get(name));
        by_name.map(|member| (member, Home::ByName)).or_else(|| {
            self.layers(files).iter().find_map(|layer| {
                let home = if layer.is_stage { Home::Stage } else { Home::File(&layer.path) };
                Some((layer.members(self, files).get(name)?, home))
            })
        })
    }

    /// Whether `all-packages.nix` defines `name`, which in older checkouts takes the place of a by-name package.
    pub(in crate::ecosystem) fn calls_by_hand(&self, files: &dyn Files, name: &str) -> bool {
        self.layers(files).first().is_some_and(|layer| layer.members(self, files).get(name).is_some())
    }

    pub(super) fn all_packages(&self) -> PathBuf {
        self.root.join("pkgs/top-level/all-packages.nix")
    }

    /// The names that `all-packages.nix` defines.
    pub(super) fn names_by_hand(&self, files: &dyn Files) -> Vec<&str> {
        self.layers(files).first().into_iter().flat_map(|layer| layer.members(self, files).names()).collect()
    }

    pub(in crate::ecosystem) fn package_names(&self, files: &dyn Files) -> Vec<&str> {
        let shards = self.shards(files).keys().filter_map(|shard| self.shard(files, shard));
        let layers = self.layers(files).iter().map(|layer| layer.members(self, files));
        shards.chain(layers).flat_map(Members::names).collect()
    }

    /// Whether every layer could be read in full.
    pub(in crate::ecosystem) fn has_all_packages(&self, files: &dyn Files) -> bool {
        self.layers(files).iter().all(|layer| layer.members(self, files).is_closed)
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

    /// `all-packages.nix`, `stage.nix`, the other files that this names, and last the aliases.
    fn layers(&self, files: &dyn Files) -> &[Layer] {
        self.packages.layers.get_or_init(|| {
            let [stage, aliases] = ["stage.nix", "aliases.nix"].map(|it| self.root.join("pkgs/top-level").join(it));
            let mut paths = vec![self.all_packages(), stage.clone()];
            for path in files.load(&stage).iter().flat_map(|stage| named_files(files, stage)) {
                let is_by_name = path.strip_prefix(&self.root).is_ok_and(|it| it.to_string_lossy().contains("by-name"));
                if !is_by_name && !paths.contains(&path) && path != aliases {
                    paths.push(path);
                }
            }
            paths.extend(Some(aliases).filter(|path| files.size(path).is_some()));
            paths.into_iter().map(|path| Layer { is_stage: path == stage, path, members: Shared::new() }).collect()
        })
    }
}

impl Layer {
    fn members(&self, checkout: &Checkout, files: &dyn Files) -> &Members {
        self.members.get_or_init(|| match self.is_stage {
            true => files.load(&self.path).map(|stage| own_members(&stage)).unwrap_or_default(),
            false => indexer::layer_members(checkout, files, &self.path),
        })
    }
}

fn own_members(stage: &File) -> Members {
    let mut members = Members { is_closed: !stage.is_broken, ..Members::default() };
    for body in stage.exprs.iter().filter_map(|expr| overlay_body(stage, expr)) {
        for field in written_fields(stage, body).0 {
            let place = Place { source: &stage.source, span: field.span };
            members.by_name.insert(field.name.clone(), Member::at(Some(place)));
        }
    }
    members
}

fn named_files(files: &dyn Files, file: &File) -> impl Iterator<Item = PathBuf> {
    file.exprs.iter().filter_map(|expr| match expr {
        Expr::Path(text) => Some(files.import_target(&file.resolve(text))),
        _ => None,
    })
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
