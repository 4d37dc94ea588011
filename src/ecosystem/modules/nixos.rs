//! The options of NixOS, read from a checkout.
//!
//! A check needs a dozen of its two thousand modules. So the cache keeps a [`Card`] for each, which tells where it
//! declares options, and a module is outlined when one of those places is looked at.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::options::Node;
use super::outline::{Outline, Outliner};
use crate::check::Files;
use crate::ecosystem::Checkout;
use crate::ir::{Expr, Name};
use crate::parallel;
use crate::reads::Shared;
use crate::signature::Signatures;
use crate::sources::files::summary;

/// So many cards share an entry in the cache, and are made again when one of their files is edited.
const BATCH: usize = 32;

/// The levels of names on a card: `services.openssh`.
const LEVELS: usize = 2;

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
    modules: FxHashMap<OsString, Arc<Module>>,
}

struct Module {
    /// As it is imported.
    path: PathBuf,
    files: Arc<dyn Files>,
    checkout: Weak<Checkout>,
    /// With what it adds to NixOS.
    outline: Shared<Option<(Arc<Outline>, Arc<Node>)>>,
}

#[derive(Serialize, Deserialize)]
struct Card {
    file: PathBuf,
    imports: Vec<PathBuf>,
    declared: Option<Group>,
}

/// The top of a [`Node`] that is a plain group. A child is `None` if it is anything else, or lies too deep.
#[derive(Serialize, Deserialize)]
struct Group {
    children: Vec<(Name, Option<Group>)>,
    is_open: bool,
    is_upstream: bool,
}

/// The modules that declare something at one path, each with what its card says of that.
type Declarers = Vec<(Arc<Module>, Option<Group>)>;

impl Nixos {
    /// `None` if the checkout has no list of modules.
    pub fn read(files: &Arc<dyn Files>, checkout: &Arc<Checkout>) -> Option<Self> {
        let list = files.load(&checkout.root.join("nixos/modules/module-list.nix"))?;
        let listed = list.exprs.iter().filter_map(|expr| match expr {
            Expr::Path(path) => Some(list.resolve(path)),
            _ => None,
        });
        let module = |path| {
            let (files, checkout) = (Arc::clone(files), Arc::downgrade(checkout));
            Arc::new(Module { path, files, checkout, outline: Shared::new() })
        };
        let cards = |batch: &&[Arc<Module>]| -> Vec<_> {
            let key = ("cards", &checkout.root, Vec::from_iter(batch.iter().map(|it| it.path.as_os_str())));
            summary(&**files, key, || batch.iter().map(|it| it.card()).collect())
        };
        let (mut pending, mut modules, mut declarers) = (Vec::from_iter(listed), FxHashMap::default(), Vec::new());
        while !pending.is_empty() {
            let wave: Vec<_> =
                pending.drain(..).filter(|it| !modules.contains_key(it.as_os_str())).map(module).collect();
            let cards = parallel::map(files.jobs(), &Vec::from_iter(wave.chunks(BATCH)), cards);
            for (module, card) in wave.into_iter().zip(cards.into_iter().flatten()) {
                if let Some(Card { file, imports, declared }) =
                    card.filter(|it| !modules.contains_key(it.file.as_os_str()))
                {
                    modules.insert(file.into_os_string(), Arc::clone(&module));
                    declarers.push((module, declared));
                    pending.extend(imports);
                }
            }
        }
        // A module that could not be read at all declares nothing at the top.
        let root = Node { is_open: false, ..merged(Vec::new(), declarers).filled().clone() };
        Some(Self { root: Arc::new(root), modules })
    }

    pub fn has_module(&self, path: &Path) -> bool {
        self.modules.contains_key(path.as_os_str())
    }

    pub fn outline(&self, path: &Path) -> Option<&Arc<Outline>> {
        Some(&self.modules.get(path.as_os_str())?.read()?.0)
    }
}

impl Module {
    fn read(&self) -> Option<&(Arc<Outline>, Arc<Node>)> {
        let read = || {
            let (files, checkout) = (&*self.files, self.checkout.upgrade()?);
            let signatures = Signatures::shipped();
            let outliner = Outliner { files, signatures, checkout: Some(&checkout), lists_definitions: false };
            let outline = outliner.outline_at(&files.import_target(&self.path))?;
            let mut declared = Arc::clone(&outline.declared);
            if outline.imports.has_unknown {
                Arc::make_mut(&mut declared).absorb(&opened(&outline.declared, 2));
            }
            Some((outline, declared))
        };
        self.outline.get_or_init(read).as_ref()
    }

    fn card(&self) -> Option<Card> {
        let (outline, declared) = self.read()?;
        let (file, imports) = (outline.source.path.clone(), outline.imports.files.clone());
        Some(Card { file, imports, declared: Group::of(declared, LEVELS) })
    }

    fn declared_at(&self, path: &[Name]) -> Option<&Node> {
        self.read()?.1.at(path)
    }
}

impl Group {
    fn of(node: &Node, levels: usize) -> Option<Self> {
        (levels > 0 && node.option.is_none() && node.freeform.is_none()).then(|| Self {
            children: node.children.iter().map(|(name, child)| (name.clone(), Self::of(child, levels - 1))).collect(),
            is_open: node.is_open,
            is_upstream: node.is_upstream,
        })
    }
}

/// All that is declared at `path`. No module is read until the node is filled.
fn merged(path: Vec<Name>, declarers: Declarers) -> Node {
    let modules: Vec<_> = declarers.iter().map(|(module, _)| Arc::clone(module)).collect();
    if declarers.iter().any(|(_, group)| group.is_none()) {
        return Node::pending(move || {
            let mut all = modules.iter().filter_map(|module| module.declared_at(&path));
            let mut node = all.next().cloned().unwrap_or_default();
            all.for_each(|other| node.absorb(other));
            node
        });
    }
    let (mut node, mut by_name) = (Node::default(), BTreeMap::<Name, Declarers>::new());
    for (module, group) in declarers.into_iter().filter_map(|(module, group)| Some((module, group?))) {
        node.is_open |= group.is_open;
        node.is_upstream |= group.is_upstream;
        group
            .children
            .into_iter()
            .for_each(|(name, it)| by_name.entry(name).or_default().push((Arc::clone(&module), it)));
    }
    let child = |(name, all): (Name, _)| (name.clone(), Arc::new(merged([&path[..], &[name]].concat(), all)));
    node.children = by_name.into_iter().map(child).collect();
    Node::pending(move || {
        let first = modules.first().and_then(|module| module.declared_at(&path)).cloned().unwrap_or_default();
        Node { name: first.name, extent: first.extent, ..node.clone() }
    })
}

/// Opens the groups of `declared` from the given depth on: what a module imports unseen is taken to
/// concern the groups that it declares itself.
fn opened(declared: &Node, depth: usize) -> Node {
    let groups = declared.children.iter().filter(|(_, child)| child.option.is_none());
    let children = groups.map(|(name, child)| (name.clone(), Arc::new(opened(child, depth.saturating_sub(1)))));
    Node { children: children.collect(), is_open: depth == 0, ..Node::default() }
}
