//! What is known of a project as a whole. Each part is worked out when a file first needs it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Checkout;
use super::fallback::additions::Additions;
use super::fallback::project_modules::ProjectModules;
use super::fallback::vocabulary::Vocabulary;
use super::file_context::FileContext;
use super::followed::{self, Followed};
use super::index::Calls;
use super::modules;
use super::packages::{is_well_known, note_calls, package_set};
use crate::check::{Checker, Value};
use crate::ir::{ExprId, File, Name};
use crate::reads::Shared;
use crate::signature::Signatures;
use crate::sources::Sources;
use crate::sources::files::{Files, Header};

pub(crate) struct ProjectIndex {
    pub root: PathBuf,
    pub checkout: Option<Arc<Checkout>>,
    pub files: Arc<dyn Files>,
    pub signatures: Arc<Signatures>,
    pub sources: Arc<Sources>,
    pub(super) modules: Shared<ProjectModules>,
    pub(super) additions: Shared<Additions>,
    calls: Shared<Calls>,
    vocabulary: Shared<Arc<Vocabulary>>,
    repository_vocabulary: Shared<Vocabulary>,
    followed: Shared<Arc<Followed>>,
}

impl ProjectIndex {
    pub fn new(
        root: PathBuf,
        checkout: Option<Arc<Checkout>>,
        files: Arc<dyn Files>,
        signatures: Arc<Signatures>,
        sources: Arc<Sources>,
    ) -> Self {
        Self {
            root,
            checkout,
            files,
            signatures,
            sources,
            modules: Shared::new(),
            additions: Shared::new(),
            calls: Shared::new(),
            vocabulary: Shared::new(),
            repository_vocabulary: Shared::new(),
            followed: Shared::new(),
        }
    }

    pub fn is_in_checkout(&self, file: &File) -> bool {
        self.checkout.as_ref().is_some_and(|it| it.relative(file.path()).is_some())
    }

    /// What the entry points show. nixpkgs itself is too large to follow, and is known by its index instead.
    pub fn followed(&self) -> Option<Arc<Followed>> {
        if self.checkout.as_ref().is_some_and(|it| it.relative(&self.root).is_some()) {
            return None;
        }
        let follow = || Arc::new(Followed::of(&self.root, self.checkout.as_ref(), &self.files, &self.sources));
        Some(Arc::clone(self.followed.get_or_init(follow)))
    }

    /// Goes through the files of the project, without those of a checkout that lies inside it.
    pub(super) fn for_each_own_file(&self, mut visit: impl FnMut(&File)) {
        let paths = self.files.tree(&self.root);
        let own = paths.iter().filter(|path| self.checkout.as_ref().is_none_or(|it| it.relative(path).is_none()));
        own.filter_map(|path| self.files.load(path)).for_each(|file| visit(&file));
    }

    /// The files that the project hands to a `callPackage`.
    pub(super) fn calls(&self) -> &Calls {
        self.calls.get_or_init(|| {
            let mut calls = Calls::default();
            self.for_each_own_file(|file| note_calls(&mut calls, file));
            calls
        })
    }

    pub(super) fn vocabulary(&self) -> &Arc<Vocabulary> {
        self.vocabulary.get_or_init(|| {
            let mut vocabulary = Vocabulary::default();
            self.for_each_own_file(|file| vocabulary.add(&*self.files, file, &self.root));
            Arc::new(vocabulary)
        })
    }

    /// The package set, if `callPackage` is likely to take the formal `name` of the file's function from it.
    pub fn packages_for<'a>(&'a self, checker: &Checker<'a>, file: &'a File, name: &str) -> Option<Value<'a>> {
        let here = checker.arena.alloc(FileContext::new(checker.arena, self, file));
        // Elsewhere in nixpkgs a scope may come first, such as that of Python.
        let is_likely = match here.is_in_checkout() {
            true => here.by_name().is_some() || is_well_known(name),
            false => Header::of(file).pattern?.formals.iter().any(|formal| is_well_known(&formal.name)),
        };
        is_likely.then(|| package_set(checker, here, false))
    }

    /// The arguments that the function at `expr` may name, if it is a module.
    pub fn module_arguments<'a>(
        &'a self,
        checker: &mut Checker<'a>,
        file: &'a File,
        expr: ExprId,
    ) -> Option<Value<'a>> {
        let here = checker.arena.alloc(FileContext::new(checker.arena, self, file));
        followed::of_module(checker, here, expr).or_else(|| modules::usual_arguments(checker, here, expr))
    }

    /// The project's module that declares the option at `path`, if no configuration has that module.
    pub fn unimported_declarer(&self, path: &[Name]) -> Option<&Path> {
        ProjectModules::of(self).declarer(path).filter(|file| self.followed().is_some_and(|it| !it.has_module(file)))
    }

    /// Whether `scopedImport` may supply `name` to the file. nixpkgs is too large to search, and does without it.
    pub fn is_scoped(&self, file: &File, name: &str) -> bool {
        self.checkout.as_ref().is_none_or(|it| it.relative(file.path()).is_none())
            && self.repository_vocabulary().supplies(file.path(), name)
    }

    /// The loader of a file need not lie in the flake that holds the file.
    fn repository_vocabulary(&self) -> &Vocabulary {
        let Some(top) = self.sources.repository.as_deref().filter(|top| *top != self.root) else {
            return self.vocabulary();
        };
        self.repository_vocabulary.get_or_init(|| {
            let (mut vocabulary, trees) = (Vocabulary::default(), [top, &self.root].map(|root| self.files.tree(root)));
            let files = trees.iter().flat_map(|paths| paths.iter()).filter_map(|path| self.files.load(path));
            files.for_each(|file| vocabulary.add(&*self.files, &file, top));
            vocabulary
        })
    }
}
