//! Copying a source to the store: its filter, its archive and its hash.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix_derivation::{CAHash, HashAlgorithm, NixHash, NixHasher, hash_bytes};

use super::{Content, Context};
use crate::eval::files::{Located, Tree, base_name};
use crate::eval::{Eval, Evaluator, Pos, Purpose, Str, Value};
use crate::sources::files::FileKind;

/// The arguments of `builtins.path`.
pub(in crate::eval) struct Copying {
    pub path: Str,
    pub name: Option<Str>,
    pub filter: Option<Value>,
    pub is_recursive: bool,
    pub expected: Option<NixHash>,
}

impl Copying {
    pub fn plain(path: Str) -> Self {
        Self { path, name: None, filter: None, is_recursive: true, expected: None }
    }
}

/// One pass over a tree.
struct Walk<'w> {
    tree: &'w Tree,
    filter: Option<Value>,
    /// `None` if only the filter is run.
    archive: Option<NixHasher>,
    excluded: Vec<PathBuf>,
    at: Pos,
}

impl Walk<'_> {
    /// In a Nix archive each word has its length before it, and is padded to eight bytes.
    fn write(&mut self, words: &[&[u8]]) {
        let Some(archive) = &mut self.archive else { return };
        for word in words {
            archive.update(&(word.len() as u64).to_le_bytes());
            archive.update(word);
            archive.update(&[0; 7][..word.len().wrapping_neg() % 8]);
        }
    }
}

impl Evaluator {
    /// What `"${path}"` gives.
    pub(in crate::eval) fn copy_to_store(&mut self, path: Str, at: Pos) -> Eval<Str> {
        let key = self.intern(path);
        if let Some(&copy) = self.store.copies.get(&key) {
            return Ok(copy);
        }
        if self.bytes(path).ends_with(b".drv") {
            return Err(self.invalid(at, "the name of a file that is copied to the store may not end in `.drv`"));
        }
        let copy = self.add_source(Copying::plain(path), at)?;
        self.store.copies.insert(key, copy);
        Ok(copy)
    }

    pub(in crate::eval) fn add_source(&mut self, request: Copying, at: Pos) -> Eval<Str> {
        let Copying { path, name, filter, is_recursive, expected } = request;
        let name = name.unwrap_or_else(|| self.substring(path, base_name(self.bytes(path)), Context::NONE));
        let address = |hash| if is_recursive { CAHash::Nar(hash) } else { CAHash::Flat(hash) };
        // Nix reads nothing if the store has the path.
        let known = expected
            .clone()
            .and_then(|hash| self.store.folder.build_ca_path(&self.text(name), &address(hash), [], false).ok());
        if let Some(known) =
            known.filter(|known| self.world.files.kind(self.store.folder.render_path(known).as_ref()).is_some())
        {
            let object = self.store.add(known, Content::Named);
            return Ok(self.store_string(object, self.privacy(name)));
        }
        let (path, located, kind) = self.followed(path, at)?;
        let (hash, content) = match (located, kind) {
            (Located::Disk(tree), kind) if is_recursive => {
                let is_hashed = self.is_hashed(&tree) || expected.is_some();
                let (hash, tree) = self.hash_tree(&tree, (path, kind), filter, is_hashed, at)?;
                (hash, Content::Tree(tree))
            }
            _ => {
                let text = self.read_bytes(path, at)?;
                let mut walk = Walk {
                    tree: &Tree::default(),
                    filter,
                    archive: Some(NixHasher::new(HashAlgorithm::Sha256)),
                    excluded: Vec::new(),
                    at,
                };
                walk.write(&[b"nix-archive-1", b"(", b"type", b"regular", b"contents", self.bytes(text), b")"]);
                let archived = walk.archive.filter(|_| is_recursive).map(NixHasher::finalize);
                (
                    archived.unwrap_or_else(|| hash_bytes(HashAlgorithm::Sha256, self.bytes(text))),
                    Content::Text { text, references: Vec::new() },
                )
            }
        };
        if expected.is_some_and(|expected| expected != hash) {
            return Err(
                self.invalid(at, format!("`{}` has another hash than the one that is given", self.shown_path(path)))
            );
        }
        self.add_addressed(name, &address(hash), content, at)
    }

    pub(in crate::eval) fn is_hashed(&self, tree: &Tree) -> bool {
        self.world.purpose == Purpose::Value || self.world.hashes_own_sources && self.world.rules.is_own(&tree.root)
    }

    /// The hash of the tree's archive, and the tree without what the filter leaves out. Nix sees the tree at `path`.
    /// Unless it `is_hashed`, the hash only tells it from other trees.
    pub(in crate::eval) fn hash_tree(
        &mut self,
        tree: &Tree,
        (path, kind): (Str, FileKind),
        filter: Option<Value>,
        is_hashed: bool,
        at: Pos,
    ) -> Eval<(NixHash, Tree)> {
        let archive = is_hashed.then(|| NixHasher::new(HashAlgorithm::Sha256));
        let mut walk = Walk { tree, filter, archive, excluded: Vec::new(), at };
        if is_hashed || filter.is_some() {
            walk.write(&[b"nix-archive-1"]);
            self.visit(&mut walk, &tree.root, self.bytes(path).to_vec(), kind)?;
        }
        let Walk { archive, mut excluded, .. } = walk;
        excluded.extend(tree.excluded.iter().cloned());
        excluded.sort_unstable();
        let stand_in =
            || hash_bytes(HashAlgorithm::Sha256, &crate::reads::digest(&(&tree.root, &excluded)).to_le_bytes());
        let hash = archive.map_or_else(stand_in, NixHasher::finalize);
        Ok((hash, Tree { excluded: Arc::from(excluded), ..tree.clone() }))
    }

    fn visit(&mut self, walk: &mut Walk, real: &Path, seen_as: Vec<u8>, kind: FileKind) -> Eval<()> {
        self.spend(50)?;
        walk.write(&[b"(", b"type", kind.name().as_bytes()]);
        match kind {
            // It may hold a token, and a filter that lets it in has no opinion on its content.
            FileKind::Directory if walk.archive.is_none() && real.ends_with(".git") => {}
            FileKind::Directory => {
                for (name, kind) in self.entries_on_disk(walk.tree, real, walk.at)? {
                    let (real, seen_as) = (real.join(&name), [&seen_as, &b"/"[..], name.as_bytes()].concat());
                    if !self.passes_filter(walk, &seen_as, kind)? {
                        walk.excluded.push(real);
                        continue;
                    }
                    walk.write(&[b"entry", b"(", b"name", name.as_bytes(), b"node"]);
                    self.nested(walk.at, |ev| ev.visit(walk, &real, seen_as, kind))?;
                    walk.write(&[b")"]);
                }
            }
            FileKind::Other => {
                return Err(
                    self.invalid(walk.at, format!("`{}` is a kind of file that the store cannot hold", real.display()))
                );
            }
            _ if walk.archive.is_none() => {}
            _ => {
                let content = self.content_on_disk(real, walk.at)?;
                match kind {
                    FileKind::Symlink => walk.write(&[b"target", &content.bytes]),
                    _ if content.is_executable => walk.write(&[b"executable", b"", b"contents", &content.bytes]),
                    _ => walk.write(&[b"contents", &content.bytes]),
                }
            }
        }
        walk.write(&[b")"]);
        Ok(())
    }

    fn passes_filter(&mut self, walk: &Walk, path: &[u8], kind: FileKind) -> Eval<bool> {
        let Some(filter) = walk.filter else { return Ok(true) };
        let (path, kind) = (self.string(path), self.symbol(kind.name()));
        let args = [self.ready(path), self.name_thunk(kind)];
        self.holds(filter, &args, walk.at)
    }
}
