//! Calling a flake as Nix does, with each input's real outputs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix_derivation::{CAHash, HashAlgorithm, NixHash};

use super::files::Tree;
use super::store::{Content, hash};
use super::{Entry, Eval, Evaluator, Pos, Set, Str, Symbol, Thunk, Value};
use crate::sources::files::{FileKind, Tracking};
use crate::sources::git::{self, GitState};
use crate::sources::{Scalar, Sources};

type Info = BTreeMap<String, Scalar>;

/// The tag of a node of the project's lock, and of the set of its inputs.
pub(crate) struct Flake {
    pub node: usize,
    pub is_inputs: bool,
}

/// A source as a fetcher gives it, before its store path is known.
pub(super) struct Fetched {
    pub content: Content,
    /// `None` if it is to be worked out from the content.
    pub hash: Option<NixHash>,
    pub info: Info,
    /// The repository whose commits are counted on demand.
    pub repository: Option<PathBuf>,
}

impl Evaluator {
    /// For each node of the project's lock: the flake, and what its `outputs` gives. The first is the project's own.
    pub fn flakes(&mut self) -> Arc<[(Thunk, Thunk)]> {
        self.flakes_of(&Arc::clone(&self.world.sources))
    }

    pub(super) fn flakes_of(&mut self, sources: &Arc<Sources>) -> Arc<[(Thunk, Thunk)]> {
        let folder = sources.nodes.first().and_then(|own| own.folder()).unwrap_or_default();
        if let Some(known) = self.imports.flakes.get(&folder) {
            return Arc::clone(known);
        }
        let all: Arc<[_]> = sources.nodes.iter().map(|_| (self.reserve(), self.reserve())).collect();
        let mut infos: Vec<Thunk> = Vec::new();
        for (index, node) in sources.nodes.iter().enumerate() {
            // An input with a relative path lies in the source of the flake that names it.
            let is_relative = !matches!(node.info.get("type"), Some(Scalar::Str(kind)) if kind != "path");
            let owner = sources.nodes[..index].iter().position(|other| other.tree == node.tree && node.tree.is_some());
            let shared = Arc::clone(sources);
            let info = owner
                .filter(|_| is_relative)
                .map_or_else(|| self.lazy(move |ev| ev.node_source(&shared, index)), |owner| infos[owner]);
            infos.push(info);
            let dir = node.dir.clone();
            let out_path = self.lazy(move |ev| ev.out_path(info, &dir).map(Value::Str));
            let inputs = self.record(node.inputs.iter().map(|(name, &input)| (name.as_str(), all[input].0)));
            let is_tagged = Arc::ptr_eq(sources, &self.world.sources);
            let tagged = move |ev: &mut Self, set, is_inputs| {
                if is_tagged { ev.tag(set, Arc::new(Flake { node: index, is_inputs })) } else { set }
            };
            let ((value, outputs), is_flake) = (all[index], node.is_flake);
            if is_tagged {
                self.note_input(sources, index, value);
            }
            let itself = self.record([("self", value)]);
            self.fill(outputs, move |ev| {
                let argument = ev.update(inputs, itself).map(|all| tagged(ev, all, true))?;
                ev.call_outputs(out_path, argument)
            });
            self.fill(value, move |ev| {
                let source = ev.force_set(info, Pos::NONE)?;
                let added = ev.record([("outPath", out_path), ("sourceInfo", info)]);
                let source = ev.update(source, added)?;
                if !is_flake {
                    return Ok(tagged(ev, source, false).into());
                }
                let own = ev.force_set(outputs, Pos::NONE);
                // An absent flake is still a source.
                let own = own.or_else(|stop| {
                    if ev.fault(stop).is_none() && ev.is_lasting(stop) { Ok(ev.unknown_set(stop)) } else { Err(stop) }
                })?;
                let inputs = tagged(ev, inputs, true);
                let (inputs, marker) = (ev.ready(inputs), ev.symbol("flake"));
                let added = ev.record([("inputs", inputs), ("outputs", outputs), ("_type", ev.name_thunk(marker))]);
                ev.update(own, source)
                    .and_then(|flake| ev.update(flake, added))
                    .map(|flake| tagged(ev, flake, false).into())
            });
        }
        self.imports.flakes.insert(folder, Arc::clone(&all));
        all
    }

    fn out_path(&mut self, info: Thunk, dir: &Path) -> Eval<Str> {
        let info = self.force_set(info, Pos::NONE)?;
        let top =
            self.required(info, Symbol::OUT_PATH, Pos::NONE).and_then(|path| self.force_string(path, Pos::NONE))?;
        if dir.as_os_str().is_empty() {
            return Ok(top);
        }
        let rest = self.path(&Path::new("/").join(dir));
        self.join(&[top, rest])
    }

    fn call_outputs(&mut self, out_path: Thunk, argument: Set) -> Eval {
        let (folder, name) = (self.force_string(out_path, Pos::NONE)?, self.string("/flake.nix"));
        let flake = self.join(&[folder, name]).and_then(|path| self.import(path, Pos::NONE))?;
        let (flake, name) = (self.set_of(flake, Pos::NONE)?, self.symbol("outputs"));
        let function = self.required(flake, name, Pos::NONE)?;
        let (at, function, argument) = (self.pos(function), self.force(function)?, self.ready(argument));
        self.call(function, argument, at)
    }

    /// The `sourceInfo` of a node.
    fn node_source(&mut self, sources: &Sources, index: usize) -> Eval {
        let node = &sources.nodes[index];
        let locked = |info: &Info| {
            if let Scalar::Str(text) = info.get("narHash")? {
                hash::parse(text, Some(HashAlgorithm::Sha256)).ok()
            } else {
                None
            }
        };
        // A flake that git is to ignore can only be meant for `path:.`.
        let is_from_git = |top: &Path| {
            let flake = node.folder().unwrap_or_default().join("flake.nix");
            self.world.files.tracking(top, &flake) != Some(Tracking::Untracked) || !self.world.files.is_private(&flake)
        };
        let fetched = match (&node.tree, locked(&node.info)) {
            (None, None) => return Err(self.absent_input(index, Pos::NONE)),
            (None, hash) => Fetched { content: Content::Input(index), hash, info: node.info.clone(), repository: None },
            (Some(top), _) if index == 0 && sources.repository.as_deref().is_some_and(is_from_git) => {
                self.work_tree(top)
            }
            (Some(tree), hash) => {
                // A folder that stands for an input has a hash of its own.
                let hash = hash.filter(|_| !sources.is_supplied(&node.name));
                let mut info = node.info.clone();
                info.entry("lastModified".into()).or_insert(Scalar::Int(0));
                Fetched { content: Content::Tree(Tree::whole(tree.clone())), hash, info, repository: None }
            }
        };
        let name = self.string("source");
        self.source_info(fetched, name, Pos::NONE).map(Value::Set)
    }

    /// The store path of a source that lies at `top` on disk.
    pub fn source_at(&mut self, top: &Path) -> Eval<Str> {
        let (content, name) = (Content::Tree(Tree::whole(top.to_owned())), self.string("source"));
        let fetched = Fetched { content, hash: None, info: Info::new(), repository: None };
        let info = self.source_info(fetched, name, Pos::NONE).map(|info| self.ready(info))?;
        self.out_path(info, Path::new(""))
    }

    /// The tracked files of the git repository at `top`, as they are now.
    pub(super) fn work_tree(&mut self, top: &Path) -> Fetched {
        let GitState { rev, last_modified, is_dirty } = self.world.files.git_state(top).unwrap_or_default();
        let mut info = Info::from([
            ("lastModified".into(), Scalar::Int(last_modified)),
            ("submodules".into(), Scalar::Bool(self.world.sources.has_submodules)),
        ]);
        match rev {
            Some(rev) if is_dirty => info.extend(
                [("dirtyShortRev", &rev[..7]), ("dirtyRev", &rev)]
                    .map(|(name, rev)| (name.into(), Scalar::Str(format!("{rev}-dirty")))),
            ),
            rev => info.extend(rev.map(|rev| ("rev".into(), Scalar::Str(rev)))),
        }
        let tree = Tree { repository: Some(top.into()), ..Tree::whole(top.to_owned()) };
        Fetched { content: Content::Tree(tree), hash: None, info, repository: Some(top.to_owned()) }
    }

    /// What `fetchTree` gives.
    pub(super) fn source_info(
        &mut self,
        Fetched { content, hash, mut info, repository }: Fetched,
        name: Str,
        at: Pos,
    ) -> Eval<Set> {
        let hash = match (hash, &content) {
            (Some(hash), _) => hash,
            (None, Content::Tree(tree)) => {
                let (path, is_hashed) = (self.path(&tree.root), self.is_hashed(tree));
                let kind = self.world.files.kind(&tree.root).unwrap_or(FileKind::Directory);
                self.hash_tree(tree, (path, kind), None, is_hashed, at)?.0
            }
            (None, _) => return Err(self.invalid(at, "the source has no hash")),
        };
        if info.get("type") == Some(&Scalar::Str("git".into())) {
            info.entry("submodules".into()).or_insert(Scalar::Bool(false));
        }
        if let Some(Scalar::Str(rev)) = info.get("rev") {
            info.insert("shortRev".into(), Scalar::Str(rev.chars().take(7).collect()));
        }
        if let Some(&Scalar::Int(seconds)) = info.get("lastModified") {
            let date = jiff::Timestamp::from_second(seconds).unwrap_or_default().strftime("%Y%m%d%H%M%S");
            info.insert("lastModifiedDate".into(), Scalar::Str(date.to_string()));
        }
        info.insert("narHash".into(), Scalar::Str(hash.to_sri_string()));
        let out_path = self.add_addressed(name, &CAHash::Nar(hash), content, at)?;
        let mut entries = vec![Entry::new(Symbol::OUT_PATH, self.ready(out_path))];
        const SHOWN: [&str; 9] = [
            "dirtyRev",
            "dirtyShortRev",
            "lastModified",
            "lastModifiedDate",
            "narHash",
            "rev",
            "revCount",
            "shortRev",
            "submodules",
        ];
        for (name, scalar) in info.iter().filter(|(name, _)| SHOWN.contains(&name.as_str())) {
            let value = self.scalar(scalar);
            entries.push(Entry::new(self.symbol(name), self.ready(value)));
        }
        if let (Some(top), Some(Scalar::Str(rev))) = (repository, info.remove("rev")) {
            let count = self.lazy(move |ev| Ok(ev.int(git::rev_count(&top, &rev).unwrap_or(0) as i64)));
            entries.push(Entry::new(self.symbol("revCount"), count));
        }
        Ok(self.set(entries, None))
    }

    pub(super) fn scalar(&mut self, scalar: &Scalar) -> Value {
        match scalar {
            Scalar::Int(number) => self.int(*number),
            Scalar::Str(text) => self.string(text).into(),
            Scalar::Bool(truth) => Value::Bool(*truth),
        }
    }
}
