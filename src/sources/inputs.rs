//! From `flake.nix` and `flake.lock` to the graph of inputs, as Nix would lock it without fetching anything.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::files::{Files, normalize};
use super::flake_lock::{Link, Lock, Locked};
use super::graph::{Absence, FlakeNode, Supplied};
use super::manifest::{self, Input, Manifest, Target};

/// Real locks have some hundred nodes. Flakes that name each other by relative paths may give no end of them.
const MAX_NODES: usize = 5_000;

/// Real locks follow a step or two; a damaged one may go round.
const MAX_FOLLOWS: u32 = 64;

/// The names of the inputs that lead from the project's flake to a node.
type Way = Vec<String>;

pub struct Graph {
    pub nodes: Vec<FlakeNode>,
    pub has_lock: bool,
    /// What is wrong with the project's lock.
    pub damage: Option<String>,
    /// The inputs that are locked from a repository of another owner than the flake now names.
    pub moved: Vec<String>,
    /// The branch that each supplied input is locked from.
    pub branches: BTreeMap<String, String>,
}

/// A node of a lock.
#[derive(Clone)]
struct Entry {
    lock: Rc<Lock>,
    key: String,
    /// The way to the flake that owns the lock. Its `follows` start there.
    owner: Way,
}

impl Entry {
    fn root(lock: Lock, owner: Way) -> Self {
        Self { key: lock.root.clone(), lock: Rc::new(lock), owner }
    }

    fn locked(&self) -> &Locked {
        &self.lock.nodes[&self.key]
    }
}

enum Edge {
    Node(usize),
    Follows(Way),
}

struct Builder<'b> {
    files: &'b dyn Files,
    supplied: &'b Supplied,
    graph: Graph,
    /// For each node, as are the next.
    edges: Vec<BTreeMap<String, Edge>>,
    ways: Vec<Way>,
    /// What a flake says about the inputs of its inputs, and which flake says so. The outermost wins.
    overrides: BTreeMap<Way, (Target, usize)>,
    /// The node for each key of each owner's lock.
    seen: BTreeMap<(Way, String), usize>,
    /// Breadth first, so that a node is named by the shortest way to it.
    pending: VecDeque<(usize, Option<Entry>)>,
}

/// The graph of the flake in `folder`, which lies in `tree`.
pub fn graph(tree: &Path, folder: &Path, supplied: &Supplied, files: &dyn Files) -> Graph {
    let (lock, damage) = Lock::read(files, folder).map_or_else(|damage| (None, Some(damage)), |lock| (lock, None));
    let graph = Graph {
        nodes: Vec::new(),
        has_lock: lock.is_some() || damage.is_some(),
        damage,
        moved: Vec::new(),
        branches: BTreeMap::new(),
    };
    let (edges, ways, overrides, seen, pending) = Default::default();
    let mut builder = Builder { files, supplied, graph, edges, ways, overrides, seen, pending };
    let dir = folder.strip_prefix(tree).unwrap_or(Path::new("")).to_owned();
    let root = builder.add(Way::new(), FlakeNode { tree: Some(tree.to_owned()), dir, ..FlakeNode::absent("self") });
    builder.expand(root, lock.map(|lock| Entry::root(lock, Way::new())));
    while let Some((node, entry)) = builder.pending.pop_front() {
        let own_lock = || Lock::read(files, &builder.graph.nodes[node].folder()?).ok()?;
        let entry = entry.or_else(|| Some(Entry::root(own_lock()?, builder.ways[node].clone())));
        builder.expand(node, entry);
    }
    builder.finish()
}

impl Builder<'_> {
    fn add(&mut self, way: Way, node: FlakeNode) -> usize {
        self.graph.nodes.push(node);
        self.edges.push(BTreeMap::new());
        self.ways.push(way);
        self.ways.len() - 1
    }

    /// Gives the flake `node` its inputs.
    fn expand(&mut self, node: usize, entry: Option<Entry>) {
        let file = self.graph.nodes[node].folder().and_then(|it| self.files.load(&it.join(manifest::FILE_NAME)));
        let Manifest { mut inputs, is_complete, .. } = file.map(|file| Manifest::of(&file)).unwrap_or_default();
        if !is_complete {
            for name in entry.iter().flat_map(|entry| entry.locked().inputs.keys()) {
                inputs.entry(name.clone()).or_default();
            }
        }
        for (name, input) in inputs {
            let way = [&self.ways[node][..], std::slice::from_ref(&name)].concat();
            self.note_overrides(&way, &input, node);
            let edge = self.edge(node, way, &input, entry.as_ref());
            self.edges[node].insert(name, edge);
        }
    }

    fn note_overrides(&mut self, way: &[String], input: &Input, author: usize) {
        for (name, inner) in &input.overrides {
            let way = [way, std::slice::from_ref(name)].concat();
            self.note_overrides(&way, inner, author);
            if !matches!(inner.target, Target::Unsaid) {
                self.overrides.entry(way).or_insert((inner.target.clone(), author));
            }
        }
    }

    /// Where the input at the end of `way` leads. `around` is the lock's entry for its `parent`.
    fn edge(&mut self, parent: usize, way: Way, input: &Input, around: Option<&Entry>) -> Edge {
        let name = way.join("/");
        let supplied = self.supplied.get(&name).map(|(tree, _)| tree.clone());
        let (target, author) = self.overrides.get(&way).cloned().unwrap_or((input.target.clone(), parent));
        let link = around.and_then(|around| Some((around, around.locked().inputs.get(way.last()?)?)));
        let entry = match (&target, link) {
            (Target::Follows(rest), _) if supplied.is_none() => {
                return Edge::Follows([&self.ways[author][..], rest].concat());
            }
            (_, Some((around, Link::Follows(rest)))) if supplied.is_none() && !self.is_stale(&way, &target) => {
                return Edge::Follows([&around.owner[..], rest].concat());
            }
            (_, Some((around, Link::Node(key)))) => Some(Entry { key: key.clone(), ..around.clone() }),
            _ => None,
        };
        // Nix locks an input anew if the project now asks for something else.
        let change = match (&target, &entry) {
            (Target::Fetched(Some(asked)), Some(entry)) if author == 0 && supplied.is_none() => {
                Some((asked, entry.locked().original())).filter(|(asked, original)| asked.differs_from(original))
            }
            _ => None,
        };
        // Under another owner a repository has moved or been forked, and the locked tree is still a fair likeness of it.
        let has_moved = change
            .as_ref()
            .is_some_and(|(asked, original)| original.is_on_forge() && asked.text("owner") != original.text("owner"));
        self.graph.moved.extend(has_moved.then(|| name.clone()));
        let has_changed = change.is_some() && !has_moved;
        let entry = entry.filter(|_| !has_changed);
        let key = entry.as_ref().map(|entry| (entry.owner.clone(), entry.key.clone()));
        if let Some(&known) = key.as_ref().and_then(|key| self.seen.get(key)).filter(|_| supplied.is_none()) {
            return Edge::Node(known);
        }

        let locked = entry.as_ref().map(Entry::locked);
        let locked_dir = Path::new(locked.and_then(|it| it.text("dir")).unwrap_or_default());
        let branch = supplied.as_ref().and(locked).and_then(Locked::branch);
        self.graph.branches.extend(branch.map(|branch| (name.clone(), branch.to_owned())));
        let request = locked.map(Locked::request).unwrap_or_default().starting_at(self.graph.nodes[0].folder());
        let mut info = request.0.clone();
        let mut absence = Absence::NoFolder;
        let place = match (supplied, &target) {
            // The user may name the repository or the folder of the flake.
            (Some(tree), _) => self.within(&tree, locked_dir).or(Some((tree, PathBuf::new()))),
            (_, Target::Relative(path)) => {
                let (is_own, author) = (author == 0, &self.graph.nodes[author]);
                let inside = author.tree.as_ref().and_then(|tree| self.within(tree, &author.dir.join(path)));
                // Without git nothing marks the repository, and an example flake often names the one around it.
                let around = || {
                    let folder = author.folder().filter(|_| is_own)?;
                    let outer = normalize(&folder.join(path));
                    self.files.kind(&outer.join("flake.nix")).filter(|_| folder.starts_with(&outer))?;
                    Some((outer, PathBuf::new()))
                };
                inside.or_else(around)
            }
            // A relative input comes with the flake that names it.
            _ if request.text("path").is_some_and(|path| !path.starts_with('/'))
                && let Some(outer) = self.graph.nodes[parent].absence() =>
            {
                (info, absence) = (self.graph.nodes[parent].info.clone(), outer);
                None
            }
            _ if let Some(found) = request.is_pinned().then(|| self.files.source(&request)).flatten() => {
                info.extend(found.info);
                self.within(&found.path, locked_dir)
            }
            _ => {
                absence = match has_changed {
                    true => Absence::UrlChanged,
                    false if request.is_pinned() => Absence::NotFetched,
                    false => Absence::NotLocked,
                };
                None
            }
        };
        let (tree, dir) = place.map_or((None, PathBuf::new()), |(tree, dir)| (Some(tree), dir));
        let is_flake = input.is_flake.or(locked.and_then(|it| it.flake)).unwrap_or(true);
        let node = self.add(way, FlakeNode { tree, dir, is_flake, info, absence, ..FlakeNode::absent(&name) });
        key.into_iter().for_each(|key| _ = self.seen.entry(key).or_insert(node));
        if is_flake && node < MAX_NODES && (entry.is_some() || !self.is_within_itself(node)) {
            self.pending.push_back((node, entry));
        }
        Edge::Node(node)
    }

    /// Whether the project now names a source for an input that its lock still has as a `follows`.
    fn is_stale(&self, way: &Way, target: &Target) -> bool {
        (way.len() == 1 || self.overrides.contains_key(way)) && !matches!(target, Target::Unsaid)
    }

    /// `dir` in its plain form, if it is there and does not leave `tree`.
    fn within(&self, tree: &Path, dir: &Path) -> Option<(PathBuf, PathBuf)> {
        let path = normalize(&tree.join(dir));
        let dir = path.strip_prefix(tree).ok()?.to_owned();
        self.files.kind(&path).map(|_| (tree.to_owned(), dir))
    }

    /// Whether a flake on the way to `node` is in the same folder, which Nix refuses.
    fn is_within_itself(&self, node: usize) -> bool {
        let folder = self.graph.nodes[node].folder();
        let mut outer = (0..node).filter(|&other| self.ways[node].starts_with(&self.ways[other]));
        outer.any(|other| self.graph.nodes[other].folder() == folder)
    }

    fn follow(&self, edge: &Edge, steps: &mut u32) -> Option<usize> {
        *steps = steps.checked_sub(1)?;
        match edge {
            Edge::Node(node) => Some(*node),
            Edge::Follows(way) => way.iter().try_fold(0, |node, name| self.follow(self.edges[node].get(name)?, steps)),
        }
    }

    fn finish(mut self) -> Graph {
        for node in 0..self.edges.len() {
            for (name, edge) in &self.edges[node] {
                let mut steps = MAX_FOLLOWS;
                let target = self.follow(edge, &mut steps).unwrap_or_else(|| {
                    let name = [&self.ways[node][..], std::slice::from_ref(name)].concat().join("/");
                    if steps == 0 {
                        self.graph.damage.get_or_insert(format!("the `follows` of `{name}` go round in a circle"));
                    }
                    self.graph.nodes.push(FlakeNode::absent(&name));
                    self.graph.nodes.len() - 1
                });
                self.graph.nodes[node].inputs.insert(name.clone(), target);
            }
        }
        self.graph
    }
}
