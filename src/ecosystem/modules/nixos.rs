//! The options of NixOS, read from a checkout.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::options::Node;
use super::outline::{Outline, Outliner};
use crate::check::normalize;
use crate::ir::Expr;

/// A set of modules with all that they import.
#[derive(Default)]
pub struct Closure {
    /// In an order that does not depend on the threads.
    pub outlines: Vec<Arc<Outline>>,
    pub has_unknown: bool,
}

impl Closure {
    /// Leaves out the files that are `known`, and what only they import.
    pub fn of(outliner: Outliner<'_>, mut pending: Vec<PathBuf>, known: &dyn Fn(&Path) -> bool) -> Self {
        let mut closure = Self::default();
        let mut seen = FxHashSet::default();
        while !pending.is_empty() {
            pending.retain(|path| !known(path) && seen.insert(path.clone()));
            for outline in outliner.outline_all(&std::mem::take(&mut pending)) {
                closure.has_unknown |= outline.as_ref().is_none_or(|outline| outline.imports.has_unknown);
                pending.extend(outline.iter().flat_map(|outline| outline.imports.files.iter().cloned()));
                closure.outlines.extend(outline);
            }
        }
        closure
    }
}

pub struct Nixos {
    pub root: Arc<Node>,
    pub modules: FxHashMap<PathBuf, Arc<Outline>>,
}

impl Nixos {
    /// `None` if the checkout has no list of modules.
    pub fn read(outliner: Outliner<'_>, checkout: &Path) -> Option<Self> {
        let list = outliner.files.load(&checkout.join("nixos/modules/module-list.nix"))?;
        let listed = list.exprs.iter().filter_map(|expr| match expr {
            Expr::Path(path) => Some(outliner.files.import_target(&normalize(&list.folder().join(path.as_str())))),
            _ => None,
        });
        let mut root = Node::default();
        let mut modules = FxHashMap::default();
        for outline in Closure::of(outliner, listed.collect(), &|_| false).outlines {
            root.absorb(&outline.declared);
            if outline.imports.has_unknown {
                root.absorb(&opened(&outline.declared, 2));
            }
            modules.insert(outline.source.path.clone(), outline);
        }
        // A module that could not be read at all declares nothing at the top.
        root.is_open = false;
        Some(Self { root: Arc::new(root), modules })
    }
}

/// Opens the groups of `declared` from the given depth on: what a module imports unseen is taken to
/// concern the groups that it declares itself.
fn opened(declared: &Node, depth: usize) -> Node {
    let groups = declared.children.iter().filter(|(_, child)| child.option.is_none());
    let children = groups.map(|(name, child)| (name.clone(), Arc::new(opened(child, depth.saturating_sub(1)))));
    Node { children: children.collect(), is_open: depth == 0, ..Node::default() }
}
