//! Store paths: those that Nix would give to sources, files and derivations. Nothing is written to a store.

mod context;
mod derivation;
pub(super) mod hash;
mod made;
mod source;

use std::sync::Arc;

use nix_derivation::{CAHash, InputDerivationHash, StoreDir, StorePath};

pub(super) use context::{Context, Reference};
pub(crate) use made::Instantiated;
pub(super) use made::Made;
pub(super) use source::Copying;

use super::arena::{Arena, Map};
use super::files::Tree;
use super::string::Privacy;
use super::{Eval, Evaluator, Pos, Str, Symbol};
use crate::sources::Request;

/// The number of a path that the evaluation has put in the store, or has named.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Object(u32);

pub(super) enum Content {
    Tree(Tree),
    /// What `toFile` has made.
    Text {
        text: Str,
        references: Vec<Object>,
    },
    Derivation {
        hash: InputDerivationHash,
        outputs: Vec<Symbol>,
        references: Vec<Object>,
    },
    /// That of the absent flake input with this index.
    Input(usize),
    /// It is looked for once it is read.
    Download(Request),
    /// Whatever lies at the path on disk.
    Named,
}

#[derive(Clone)]
pub(super) struct Store {
    pub folder: StoreDir,
    pub objects: Arena<Arc<(StorePath, Content)>>,
    pub by_path: Map<StorePath, Object>,
    /// The store path for each path that has been copied as it is.
    pub copies: Map<Symbol, Str>,
    pub contexts: Arena<context::Node>,
    pub members: Arena<Context>,
}

impl Store {
    pub fn new(folder: Option<&str>) -> Self {
        let folder = folder.and_then(|folder| StoreDir::new(folder).ok()).unwrap_or_default();
        let (objects, by_path, copies, members) = Default::default();
        Self { folder, objects, by_path, copies, contexts: Arena::from_iter([context::Node::EMPTY]), members }
    }

    pub fn path(&self, object: Object) -> &StorePath {
        &self.objects[object.0].0
    }

    pub fn content(&self, object: Object) -> &Content {
        &self.objects[object.0].1
    }

    pub fn spelt(&self, object: Object) -> String {
        self.folder.render_path(self.path(object))
    }

    /// Of two with one path, the one whose content is at hand counts.
    pub fn add(&mut self, path: StorePath, content: Content) -> Object {
        let is_at_hand =
            |content: &Content| !matches!(content, Content::Input(_) | Content::Download(_) | Content::Named);
        match self.by_path.get(&path) {
            Some(&known) if is_at_hand(self.content(known)) || !is_at_hand(&content) => known,
            _ => {
                let object = Object(self.objects.push(Arc::new((path.clone(), content))));
                self.by_path.insert(path, object);
                object
            }
        }
    }

    /// The store path in which `path` lies, and the rest, which is empty or begins with a slash.
    pub fn split<'p>(&self, path: &'p [u8]) -> Option<(StorePath, &'p [u8])> {
        let inside = path.strip_prefix(self.folder.as_str().as_bytes())?.strip_prefix(b"/")?;
        let (name, rest) = inside.split_at(memchr::memchr(b'/', inside).unwrap_or(inside.len()));
        Some((StorePath::from_basename(name).ok()?, rest))
    }
}

impl Evaluator {
    /// The path of `object`, as a string that refers to it.
    pub(super) fn store_string(&mut self, object: Object, privacy: Privacy) -> Str {
        let (text, context) = (self.store.spelt(object), self.context_of(Reference::Path(object)));
        self.string_with(text.as_bytes(), context, privacy.scrambled())
    }

    /// Adds what is known by the hash of its content.
    pub(super) fn add_addressed(&mut self, name: Str, address: &CAHash, content: Content, at: Pos) -> Eval<Str> {
        let path = self.store.folder.build_ca_path(&self.text(name), address, [], false);
        let path = path.map_err(|_| self.bad_name(name, at))?;
        let object = self.store.add(path, content);
        Ok(self.store_string(object, self.privacy(name)))
    }

    pub(super) fn bad_name(&mut self, name: Str, at: Pos) -> super::Stop {
        let rule = "it may have up to 211 letters, digits and `+-._?=`";
        self.invalid(at, format!("`{}` cannot be the name of a store path: {rule}", self.shown(name)))
    }

    /// `builtins.toFile`.
    pub(super) fn add_text(&mut self, name: Str, text: Str, at: Pos) -> Eval<Str> {
        let mut references = Vec::new();
        for reference in self.references(&[self.context(text)])? {
            let Reference::Path(object) = reference else {
                let (name, other) = (self.shown(name), self.store.path(reference.object()).name());
                return Err(self
                    .invalid(at, format!("the file `{name}` of `toFile` may not refer to the derivation `{other}`")));
            };
            references.push(object);
        }
        self.allocate::<u8>(self.bytes(text).len())?;
        let paths = references.iter().map(|&object| self.store.path(object));
        let path = self.store.folder.build_text_path(&self.text(name), self.bytes(text), paths);
        let path = path.map_err(|_| self.bad_name(name, at))?;
        let object = self.store.add(path, Content::Text { text, references });
        Ok(self.store_string(object, self.privacy(name)))
    }
}
