//! What lies behind a path that Nix code names. A path in the store leads to its source on disk.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::coerce::normalized;
use super::store::{Content, Context, Reference};
use super::string::Privacy;
use super::{Cause, Eval, Evaluator, Fault, Impurity, Pos, Purpose, Stop, Str, World};
use crate::sources::files::{self, FileKind, MAX_LINKS, Tracking};

/// A file or folder on disk, as far as Nix's copy has it.
#[derive(Clone, Default)]
pub(super) struct Tree {
    pub root: PathBuf,
    /// The top of the git repository whose untracked files are left out.
    pub repository: Option<Arc<Path>>,
    /// What a filter has left out, sorted.
    pub excluded: Arc<[PathBuf]>,
}

pub(super) enum Located {
    Disk(Tree),
    /// A file that exists only in this evaluation.
    Text(Str),
    Nowhere,
}

impl Tree {
    pub fn whole(root: PathBuf) -> Self {
        Self { root, ..Self::default() }
    }

    fn excludes(&self, path: &Path) -> bool {
        !self.excluded.is_empty()
            && path.ancestors().any(|path| self.excluded.binary_search_by(|other| (**other).cmp(path)).is_ok())
    }
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    cfg_select! {
        unix => Path::new(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes)),
        _ => Path::new(std::str::from_utf8(bytes).unwrap_or_default()),
    }
}

/// Where the last part of a path lies. One slash at its end does not count.
pub(super) fn base_name(path: &[u8]) -> Range<usize> {
    let end = path.len() - usize::from(path.len() > 1 && path.ends_with(b"/"));
    memchr::memrchr(b'/', &path[..end]).map_or(0, |slash| slash + 1)..end
}

impl Evaluator {
    /// Where a path lies on disk, if that is known without a look at it.
    pub fn real_path(&self, path: &[u8]) -> Option<PathBuf> {
        let known = self
            .store
            .split(path)
            .and_then(|(top, rest)| Some((self.store.content(*self.store.by_path.get(&top)?), rest)));
        match known {
            Some((Content::Tree(tree), rest)) => {
                Some(as_path(&[tree.root.as_os_str().as_encoded_bytes(), rest].concat()).to_owned())
            }
            Some((Content::Named, _)) | None => Some(as_path(path).to_owned()),
            Some(_) => None,
        }
    }

    /// The path as its user knows it, for a message.
    pub fn shown_path(&self, path: Str) -> String {
        let shown = self.shown(path);
        self.real_path(shown.as_bytes()).map_or_else(|| shown.to_string(), |real| real.display().to_string())
    }

    /// `text` with each source's store path replaced: by nothing for the project's, by its folder for another.
    pub fn without_store_paths(&self, text: &str) -> String {
        let prefix = format!("{}/", self.store.folder.as_str());
        let (mut pieces, mut out) = (text.split(&prefix), String::new());
        out.extend(pieces.next());
        for piece in pieces {
            let length = piece
                .find(|letter: char| !letter.is_ascii_alphanumeric() && !"+-._?=".contains(letter))
                .unwrap_or(piece.len());
            let (top, rest) = piece.split_at(length);
            out += &match self.real_path(format!("{prefix}{top}").as_bytes()).filter(|real| !real.starts_with(&prefix))
            {
                Some(real) if self.world.rules.is_own(&real) && rest.starts_with('/') => rest[1..].to_owned(),
                Some(real) => format!("{}{rest}", real.display()),
                // The digits of a hash would make the message differ from one edit to the next.
                None => format!("{prefix}…{}{rest}", top.get(32..).unwrap_or_default()),
            };
        }
        out
    }

    pub fn is_in_store(&self, path: Str) -> bool {
        as_path(self.bytes(path)).starts_with(self.store.folder.as_str())
    }

    pub(super) fn locate(&mut self, path: Str, at: Pos) -> Eval<Located> {
        self.spend(50)?;
        let references = self.references(&[self.context(path)])?;
        if let Some(built) = references.iter().find(|reference| !matches!(reference, Reference::Path(_))) {
            let name = self.store.path(built.object()).name().trim_end_matches(".drv");
            let name = if self.privacy(path) == Privacy::Public { name } else { "…" };
            return Err(self.unknown(at, Cause::Build(name.to_owned())));
        }
        let known = self
            .store
            .split(self.bytes(path))
            .and_then(|(top, rest)| Some((*self.store.by_path.get(&top)?, rest.to_vec())));
        let Some((object, rest)) = known.filter(|(object, _)| !matches!(self.store.content(*object), Content::Named))
        else {
            if self.world.is_pure && references.is_empty() {
                return Err(self.fail(at, Fault::Impure(Impurity::Path(path))));
            }
            return Ok(Located::Disk(Tree::whole(as_path(self.bytes(path)).to_owned())));
        };
        let tree = match self.store.content(object) {
            Content::Tree(tree) => tree.clone(),
            Content::Text { text, .. } if rest.is_empty() => return Ok(Located::Text(*text)),
            Content::Input(node) => return Err(self.absent_input(*node, at)),
            Content::Download(request) => match self.world.sources.obtain(request) {
                Some(obtained) => {
                    let tree = Tree::whole(obtained.path);
                    self.store.add(self.store.path(object).clone(), Content::Tree(tree.clone()));
                    tree
                }
                None => return Err(self.unknown(at, Cause::Download(request.clone()))),
            },
            _ => return Ok(Located::Nowhere),
        };
        let root = as_path(&[tree.root.as_os_str().as_encoded_bytes(), &rest].concat()).to_owned();
        Ok(if tree.excludes(&root) { Located::Nowhere } else { Located::Disk(Tree { root, ..tree }) })
    }

    pub(super) fn absent_input(&mut self, node: usize, at: Pos) -> Stop {
        self.world.sources.want_input(node);
        self.unknown(at, Cause::AbsentInput(node))
    }

    /// What is on disk at the root of `tree`, which Nix sees at `path`. A link in the last place is not followed.
    fn kind_on_disk(&mut self, tree: &Tree, path: Str, at: Pos) -> Eval<Option<FileKind>> {
        let is_confined = self.world.is_pure || self.world.purpose == Purpose::Faults;
        let real = &tree.root;
        if is_confined
            && !real.parent().is_some_and(|folder| self.may_read_in(folder))
            && !self.world.sources.may_read(real)
        {
            return Err(match self.world.is_pure {
                true => self.fail(at, Fault::Impure(Impurity::Path(path))),
                false => self.unknown(
                    at,
                    Cause::Machine(format!("`{}`, which lies outside the project", self.shown_path(path))),
                ),
            });
        }
        let kind = self.world.files.kind(real);
        // Without a flake Nix also sees what git ignores, which a fresh clone lacks.
        let may_be_elsewhere = tree.repository.is_none() || self.world.sources.has_submodules;
        if kind.is_none()
            && may_be_elsewhere
            && self.goes_on
            && self.world.rules.is_own(real)
            && self.world.files.is_private(real)
        {
            return Err(
                self.unknown(at, Cause::Machine(format!("`{}`, which git does not hand out", self.shown_path(path))))
            );
        }
        Ok(kind)
    }

    /// Resolving a path takes a system call for each of its parts, so a folder that is no link goes by its parent.
    fn may_read_in(&mut self, folder: &Path) -> bool {
        if let Some(&known) = self.imports.readable_folders.get(folder.as_os_str()) {
            return known;
        }
        let World { files, sources, .. } = self.world.clone();
        let parent = folder.parent().filter(|parent| sources.trees().iter().any(|tree| parent.starts_with(tree)));
        let is_inside =
            parent.is_some_and(|parent| files.kind(folder) == Some(FileKind::Directory) && self.may_read_in(parent));
        let is_readable = is_inside || sources.may_read(folder);
        self.imports.readable_folders.insert(folder.into(), is_readable);
        is_readable
    }

    fn is_tracked(&self, tree: &Tree, real: &Path) -> bool {
        match tree.repository.as_ref().and_then(|top| self.world.files.tracking(top, real)) {
            Some(Tracking::Untracked) => false,
            Some(Tracking::InSubmodule) => self.world.sources.has_submodules,
            Some(Tracking::Tracked) | None => true,
        }
    }

    /// What Nix finds at `path`, if anything. A link in the last place is not followed.
    pub(super) fn kind(&mut self, path: Str, at: Pos) -> Eval<Option<FileKind>> {
        Ok(match self.locate(path, at)? {
            Located::Disk(tree) => self.kind_on_disk(&tree, path, at)?.filter(|_| self.is_tracked(&tree, &tree.root)),
            Located::Text(_) => Some(FileKind::Regular),
            Located::Nowhere => None,
        })
    }

    /// Like `kind`, where Nix needs something to be there. What is only untracked is a fault after which the work goes on.
    pub(super) fn existing(&mut self, path: Str, at: Pos) -> Eval<(Located, FileKind)> {
        match self.locate(path, at)? {
            Located::Disk(mut tree) if let Some(kind) = self.kind_on_disk(&tree, path, at)? => {
                if !self.is_tracked(&tree, &tree.root) {
                    let fault = self.fail(at, Fault::Untracked(tree.root.clone()));
                    self.pass_over(fault)?;
                    tree.repository = None;
                }
                Ok((Located::Disk(tree), kind))
            }
            Located::Text(text) => Ok((Located::Text(text), FileKind::Regular)),
            _ => Err(self.fail(at, Fault::MissingFile(path))),
        }
    }

    /// Where `path` leads once links in its last place are followed, and what is there.
    pub(super) fn followed(&mut self, mut path: Str, at: Pos) -> Eval<(Str, Located, FileKind)> {
        for _ in 0..MAX_LINKS {
            let link = match self.existing(path, at)? {
                (Located::Disk(link), FileKind::Symlink) => link,
                (located, kind) => return Ok((path, located, kind)),
            };
            let target = self.content_on_disk(&link.root, at)?.bytes;
            // A source that was put together from links stands for one that has the files.
            if target.starts_with(b"/")
                && !self.world.rules.is_own(&link.root)
                && self.world.is_pure
                && let Some(root) =
                    self.world.files.resolve(&link.root).filter(|root| self.world.sources.may_read(root))
                && let Some(kind) = self.world.files.kind(&root)
            {
                return Ok((path, Located::Disk(Tree::whole(root)), kind));
            }
            let start = if target.starts_with(b"/") { &[] } else { self.bytes(path) };
            let next = normalized(&[start, b"/../", &target].concat());
            path = self.string_with(&next, Context::NONE, self.privacy(path).scrambled());
        }
        Err(self.invalid(at, format!("the links at `{}` go round in a circle", self.shown_path(path))))
    }

    pub(super) fn content_on_disk(&mut self, real: &Path, at: Pos) -> Eval<files::Content> {
        let content = self
            .world
            .files
            .content(real)
            .map_err(|problem| self.unknown(at, Cause::Machine(format!("`{}` ({problem})", real.display()))))?;
        self.spend(content.bytes.len() / 256).map(|()| content)
    }

    /// The names in the folder `real` of `tree`, sorted.
    pub(super) fn entries_on_disk(&mut self, tree: &Tree, real: &Path, at: Pos) -> Eval<Vec<(String, FileKind)>> {
        let unlisted = || Cause::Machine(format!("`{}`, which cannot be listed", real.display()));
        let all = self.world.files.list(real).ok_or_else(|| self.unknown(at, unlisted()))?;
        self.spend(20 * all.len())?;
        let is_whole = tree.repository.is_none() && tree.excluded.is_empty();
        let is_kept = |path: &Path| !tree.excludes(path) && self.is_tracked(tree, path);
        Ok(all.iter().filter(|(name, _)| is_whole || is_kept(&real.join(name))).cloned().collect())
    }

    /// The content of a file. That of a project's file is private.
    pub(super) fn read_bytes(&mut self, path: Str, at: Pos) -> Eval<Str> {
        match self.followed(path, at)? {
            (_, Located::Text(text), _) => Ok(text),
            (_, Located::Disk(Tree { root, .. }), FileKind::Regular) => {
                let size = self.world.files.size(&root).unwrap_or(0);
                self.require_room::<u8>(size.try_into().unwrap_or(usize::MAX))?;
                let bytes = self.content_on_disk(&root, at)?.bytes;
                let is_pin = root.extension().is_some_and(|extension| extension == "lock");
                let is_private = self.world.purpose == Purpose::Faults && self.world.rules.is_own(&root) && !is_pin;
                let text = self.new_string(
                    &bytes,
                    Context::NONE,
                    if is_private { Privacy::Private } else { Privacy::Public },
                )?;
                if let Some(state) = crate::lower::sealed(&bytes).filter(|_| is_private) {
                    self.imports.sealed.insert(text, (root, state));
                }
                Ok(text)
            }
            _ => Err(self.invalid(at, format!("`{}` is no regular file, so it cannot be read", self.shown_path(path)))),
        }
    }

    /// The fault that `text` is not what it should be, unless its owner sees other content in its file.
    pub(super) fn malformed(&mut self, text: Str, at: Pos, message: String) -> Stop {
        match self.imports.sealed.get(&text).cloned() {
            Some((path, state)) => self.unknown(at, Cause::Unreadable(path, format!("the file is {state}"))),
            None => self.invalid(at, message),
        }
    }
}
