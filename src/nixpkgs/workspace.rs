//! The entry to the checker for the files of one project.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::Checkout;
use super::habits::Habits;
use super::modules::{Modules, ProjectModules};
use super::packages::{is_well_known, package_set};
use super::surroundings::Surroundings;
use super::vocabulary::Vocabulary;
use crate::check::{Arena, Checker, Files, Grade, Header, Outcome, Presence, Shape, Thunk, Value};
use crate::diagnostic::{Rule, Span, closest};
use crate::ir::{ExprId, File};
use crate::signature::Signatures;

/// Files of nixpkgs that take long to parse, each with the text by which a file shows that it may need them.
/// The check itself starts with `all-packages.nix`.
const LARGE_FILES: [(&str, &str); 2] =
    [("buildPythonPackage", "pkgs/top-level/python-packages.nix"), ("fetch", "pkgs/top-level/aliases.nix")];

/// All that the files of one project have in common.
pub struct Workspace {
    pub root: PathBuf,
    pub checkout: Option<Arc<Checkout>>,
    pub files: Arc<dyn Files>,
    pub signatures: Arc<Signatures>,
    pub(super) modules: OnceLock<ProjectModules>,
    pub(super) tracked: OnceLock<Option<super::flakes::Tracked>>,
    pub(super) additions: OnceLock<super::additions::Additions>,
    vocabulary: OnceLock<Arc<Vocabulary>>,
}

impl Workspace {
    pub fn new(
        root: PathBuf,
        checkout: Option<Arc<Checkout>>,
        files: Arc<dyn Files>,
        signatures: Arc<Signatures>,
    ) -> Self {
        Self {
            root,
            checkout,
            files,
            signatures,
            modules: OnceLock::new(),
            additions: OnceLock::new(),
            tracked: OnceLock::new(),
            vocabulary: OnceLock::new(),
        }
    }

    /// Goes through the files of the project, without those of a checkout that lies inside it.
    pub(super) fn for_each_own_file(&self, mut visit: impl FnMut(&File)) {
        let paths = self.files.tree(&self.root);
        let own = paths.iter().filter(|path| self.checkout.as_ref().is_none_or(|it| it.relative(path).is_none()));
        own.filter_map(|path| self.files.load(path)).for_each(|file| visit(&file));
    }

    pub(super) fn vocabulary(&self) -> &Arc<Vocabulary> {
        self.vocabulary.get_or_init(|| {
            let mut vocabulary = Vocabulary::default();
            self.for_each_own_file(|file| vocabulary.add(file, &self.root));
            Arc::new(vocabulary)
        })
    }

    /// Types all of `file`, collecting the values of `watch`, and gives the checker and the file's value.
    pub fn analyse<'a>(
        &'a self,
        arena: &'a Arena,
        file: &'a File,
        watch: Option<ExprId>,
    ) -> (Checker<'a>, &'a Thunk<'a>) {
        let habits = arena.alloc(Habits::new(self.checkout.as_deref(), Some(self), Modules::default()));
        let mut checker = Checker::new(arena, &self.signatures, &*self.files, habits);
        checker.watch = watch;
        let root = checker.open(file);
        habits.check_root(&mut checker, file, root);
        checker.complete(root);
        (checker, root)
    }

    /// The package set, if `callPackage` is likely to take the formal `name` of the file's function from it.
    pub fn packages_for<'a>(&'a self, checker: &Checker<'a>, file: &'a File, name: &str) -> Option<Value<'a>> {
        let here = checker.arena.alloc(Surroundings::new(checker.arena, self, file));
        // Elsewhere in nixpkgs a scope may come first, such as that of Python.
        let is_likely = match here.is_in_checkout() {
            true => here.by_name().is_some() || is_well_known(name),
            false => Header::of(file).pattern?.formals.iter().any(|formal| is_well_known(&formal.name)),
        };
        is_likely.then(|| package_set(checker, here, false))
    }

    /// Loads the large files that the check of `file` will need, for a thread that has nothing else to do.
    pub fn read_ahead(&self, file: &File) {
        let Some(checkout) = &self.checkout else { return };
        for (_, path) in LARGE_FILES.iter().filter(|(clue, _)| file.source.text.contains(clue)) {
            self.files.load(&checkout.root.join(path));
        }
    }

    pub fn check(&self, file: &File) -> Outcome {
        if file.is_broken {
            return Outcome { findings: file.findings.clone(), ..Outcome::default() };
        }
        let mut others: Vec<(PathBuf, Outcome)> = Vec::new();
        self.check_with(file, &mut |other, span| {
            let index = others.iter().position(|(path, _)| path == other.path()).unwrap_or_else(|| {
                others.push((other.path().to_owned(), self.check_with(other, &mut |_, _| false)));
                others.len() - 1
            });
            others[index].1.findings.iter().any(|finding| finding.span == span)
        })
    }

    fn check_with(&self, file: &File, is_faulty: &mut dyn FnMut(&File, Span) -> bool) -> Outcome {
        let arena = Arena::default();
        let mut outcome = self.analyse(&arena, file, None).0.finish(file, is_faulty);
        outcome
            .findings
            .retain(|it| it.rule != Rule::UndefinedVariable || !self.is_scoped(file, file.source.slice(it.span)));
        outcome
    }

    /// Whether `scopedImport` may supply `name` to the file. nixpkgs is too large to search, and does without it.
    fn is_scoped(&self, file: &File, name: &str) -> bool {
        self.checkout.as_ref().is_none_or(|it| it.relative(file.path()).is_none())
            && self.vocabulary().supplies(file.path(), name)
    }

    /// The printed type of the file's value at `attr_path`, or why there is none.
    pub fn type_of(&self, file: &File, attr_path: &[String]) -> Result<String, String> {
        let arena = Arena::default();
        let (mut checker, root) = self.analyse(&arena, file, None);
        let mut value = checker.force(root);
        for name in attr_path {
            // Like `nix-instantiate -A`, go through a function that takes a set of arguments.
            while let Shape::Closure(closure) = value.shape
                && closure.lambda.pattern.is_some()
            {
                value = checker.enter(closure, None);
            }
            if checker.lookup(value, name).presence == Presence::Never {
                let meant = closest(name, checker.names(value)).map(|meant| format!("; did you mean `{meant}`?"));
                return Err(format!("there is no attribute `{name}`{}", meant.unwrap_or_default()));
            }
            value = checker.field(value, name);
        }
        Ok(checker.display(value))
    }

    /// The printed type of the expression that covers `span` exactly, or else most tightly.
    pub fn type_at(&self, file: &File, span: Span) -> Option<String> {
        let covering = file.spans.iter().enumerate().filter(|(_, own)| own.contains(span));
        let (index, _) = covering.rev().min_by_key(|(_, own)| own.end - own.start)?;
        let arena = Arena::default();
        let (mut checker, _) = self.analyse(&arena, file, Some(ExprId(index as u32)));
        let watched = std::mem::take(&mut checker.watched);
        let value = match watched[..] {
            [] => return None,
            [(only, _)] => only,
            _ => checker.union(watched.iter().map(|&(value, _)| value), Grade::Inferred),
        };
        Some(checker.display(value))
    }
}
