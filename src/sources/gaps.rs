//! Why a project is checked less well than it could be.

use std::path::Path;

use super::disk;
use super::git;
use super::graph::{Absence, FlakeNode, Sources, Supplied};
use super::inputs::Graph;
use super::nix_store::{NarHash, NixStore};
use super::pins::Pins;
use super::request::Scalar;

/// How many names a message lists.
const MAX_NAMES: usize = 3;

impl Sources {
    /// The gaps that a user is to be told of. An absent source is none for a run that did not need it.
    pub fn relevant_gaps(&self, has_what_it_needs: bool) -> impl Iterator<Item = &String> {
        self.gaps.iter().filter(move |gap| !(has_what_it_needs && gap.ends_with(Absence::NotFetched.remedy())))
    }
}

/// One sentence for each gap in the inputs of a flake.
pub(super) fn of_flake(graph: &Graph, supplied: &Supplied, store: &NixStore) -> Vec<String> {
    let inputs = &graph.nodes[1..];
    let absent = |why: &Absence| {
        let nodes = inputs.iter().filter(|node| node.absence() == Some(*why));
        absence(&Vec::from_iter(nodes.map(|node| node.name.as_str())), inputs.len(), "inputs", why.remedy())
    };
    let mut gaps = Vec::new();
    match &graph.damage {
        Some(damage) => gaps.push(format!("flake.lock is damaged: {damage}")),
        None => gaps.extend(Absence::ALL.iter().filter_map(absent)),
    }
    let moved = |name| {
        format!(
            "`{name}` is checked as it is locked, from another owner than flake.nix names; `nix flake lock` locks it anew"
        )
    };
    gaps.extend(graph.moved.iter().map(moved));
    for (node, (tree, origin)) in inputs.iter().filter_map(|node| Some((node, supplied.get(&node.name)?))) {
        let difference = other_revision(tree, text(node, "rev")).or_else(|| other_store_path(tree, node, store));
        let difference = difference.or_else(|| other_release(tree, graph.branches.get(&node.name)?));
        gaps.extend(difference.map(|it| format!("`{}` ({origin}) is not the one in flake.lock: {it}", node.name)));
    }
    gaps
}

/// The same for the pins of npins or niv.
pub(super) fn of_pins(pins: &Pins, supplied: &Supplied) -> Vec<String> {
    let absent = pins.iter().filter(|(name, pin)| pin.tree.is_none() && !supplied.contains_key(*name));
    let absent: Vec<_> = absent.map(|(name, _)| name.as_str()).collect();
    let mut gaps = Vec::from_iter(absence(&absent, pins.len(), "pins", Absence::NotFetched.remedy()));
    for (name, pin, (tree, origin)) in pins.iter().filter_map(|(name, pin)| Some((name, pin, supplied.get(name)?))) {
        let difference = other_revision(tree, pin.revision.as_deref());
        gaps.extend(difference.map(|it| format!("`{name}` ({origin}) is not the pinned one: {it}")));
    }
    gaps
}

fn absence(names: &[&str], all: usize, kind: &str, remedy: &str) -> Option<String> {
    let shown = names.get(..MAX_NAMES).unwrap_or(names).join(", ");
    let rest = if names.len() > MAX_NAMES { ", …" } else { "" };
    let (verb, them) = if names.len() == 1 { ("is", "it") } else { ("are", "them") };
    let absent = format!("{} of {all} {kind} {verb} absent ({shown}{rest})", names.len());
    (!names.is_empty()).then(|| format!("{absent}, so what comes from {them} is not checked; {remedy}"))
}

fn text<'n>(node: &'n FlakeNode, name: &str) -> Option<&'n str> {
    if let Scalar::Str(text) = node.info.get(name)? { Some(text) } else { None }
}

fn other_revision(tree: &Path, pinned: Option<&str>) -> Option<String> {
    let (pinned, found) = (pinned?, git::revision(tree)?);
    (pinned != found).then(|| format!("it is at commit {found:.7}, not {pinned:.7}"))
}

fn other_store_path(tree: &Path, node: &FlakeNode, store: &NixStore) -> Option<String> {
    let pinned = store.path_of(NarHash::parse(text(node, "narHash")?)?, "source")?;
    (store.source_around(tree)? != pinned).then(|| "it has another hash".to_owned())
}

/// nixpkgs tells its release, and so does a branch such as `nixos-25.05`.
fn other_release(tree: &Path, branch: &str) -> Option<String> {
    let is_release =
        |word: &&str| matches!(word.as_bytes(), [b'0'..=b'9', b'0'..=b'9', b'.', b'0'..=b'9', b'0'..=b'9']);
    let pinned = branch.split('-').find(is_release)?;
    let version = disk::text(&tree.join("lib/.version")).or_else(|| disk::text(&tree.join(".version")))?;
    let found = Some(version.trim()).filter(is_release)?;
    (found != pinned).then(|| format!("it is release {found}, not {pinned}"))
}
