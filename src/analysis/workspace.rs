//! The entry to the checker for the files of one project.

use std::path::PathBuf;
use std::sync::Arc;

use super::combine;
use crate::check::{Arena, Checker, Files, Grade, Outcome, Presence, Shape, Thunk, Value};
use crate::diagnostic::{Rule, Severity, Span, closest};
use crate::ecosystem::{Checkout, Ecosystem, Followed, ProjectIndex};
use crate::ir::{ExprId, File};
use crate::outputs::Subject;
use crate::signature::Signatures;
use crate::sources::Sources;

/// All that the files of one project have in common.
pub struct Workspace {
    pub(crate) root: PathBuf,
    pub(crate) checkout: Option<Arc<Checkout>>,
    pub(crate) files: Arc<dyn Files>,
    pub(crate) signatures: Arc<Signatures>,
    index: ProjectIndex,
}

impl Workspace {
    pub(crate) fn new(
        root: PathBuf,
        checkout: Option<Arc<Checkout>>,
        files: Arc<dyn Files>,
        signatures: Arc<Signatures>,
        sources: Arc<Sources>,
    ) -> Self {
        let index =
            ProjectIndex::new(root.clone(), checkout.clone(), Arc::clone(&files), Arc::clone(&signatures), sources);
        Self { root, checkout, files, signatures, index }
    }

    /// The same project, with nothing worked out yet.
    pub(crate) fn anew(&self) -> Self {
        let Self { root, checkout, files, signatures, index } = self;
        Self::new(root.clone(), checkout.clone(), Arc::clone(files), Arc::clone(signatures), Arc::clone(&index.sources))
    }

    /// Types all of `file` with a checker that is first told what to `observe`, and gives it with the file's value.
    pub(crate) fn analyse<'a>(
        &'a self,
        arena: &'a Arena,
        file: &'a File,
        observe: &dyn Fn(&mut Checker<'a>),
    ) -> (Checker<'a>, &'a Thunk<'a>) {
        self.analyse_in(arena.alloc(Ecosystem::of(&self.index)), arena, file, observe)
    }

    fn analyse_in<'a>(
        &'a self,
        ecosystem: &'a Ecosystem<'a>,
        arena: &'a Arena,
        file: &'a File,
        observe: &dyn Fn(&mut Checker<'a>),
    ) -> (Checker<'a>, &'a Thunk<'a>) {
        let mut checker = Checker::new(arena, &self.signatures, &*self.files, ecosystem);
        observe(&mut checker);
        let root = checker.open(file);
        ecosystem.check_root(&mut checker, file, root);
        checker.complete(root);
        (checker, root)
    }

    /// The package set, if `callPackage` is likely to take the formal `name` of the file's function from it.
    pub(crate) fn packages_for<'a>(&'a self, checker: &Checker<'a>, file: &'a File, name: &str) -> Option<Value<'a>> {
        self.index.packages_for(checker, file, name)
    }

    /// The arguments that the function at `expr` may name, if it is a module.
    pub(crate) fn module_arguments<'a>(
        &'a self,
        checker: &mut Checker<'a>,
        file: &'a File,
        expr: ExprId,
    ) -> Option<Value<'a>> {
        self.index.module_arguments(checker, file, expr)
    }

    /// Prepares what the check of `file` will need, for a thread that has nothing else to do.
    pub(crate) fn read_ahead(&self, file: &File) {
        self.checkout.iter().filter(|_| self.index.is_in_checkout(file)).for_each(|checkout| checkout.prepare());
    }

    pub fn check(&self, file: &File) -> Outcome {
        if file.is_broken {
            return Outcome { findings: file.findings.clone(), ..Outcome::default() };
        }
        let mut others: Vec<(PathBuf, Outcome)> = Vec::new();
        let mut outcome = self.check_with(file, &mut |other, span| {
            let index = others.iter().position(|(path, _)| path == other.path()).unwrap_or_else(|| {
                others.push((other.path().to_owned(), self.check_with(other, &mut |_, _| false)));
                others.len() - 1
            });
            others[index].1.findings.iter().any(|finding| finding.span == span && finding.rule.is_on_by_default())
        });
        if let Some(followed) = self.followed().filter(|_| !self.index.is_in_checkout(file)) {
            self.add_discovered(&mut outcome, &followed, file);
        }
        self.offer_module_arguments(file, &mut outcome.findings);
        if let Some(checkout) = &self.checkout {
            outcome.findings.extend(crate::outputs::by_name::check_layout(&checkout.root, file));
        }
        outcome
    }

    fn add_discovered(&self, outcome: &mut Outcome, followed: &Followed, file: &File) {
        let discovery = &followed.discovery;
        outcome.stats.out_of_budget |= discovery.ran_out && discovery.entry_points.iter().any(|it| it == file.path());
        let Some(reached) = followed.reached(file) else {
            if discovery.configurations.iter().any(|it| it.name.is_some()) && !discovery.ran_out {
                outcome.findings.iter_mut().for_each(combine::note_unreached);
            }
            return;
        };
        combine::add_evaluated(&mut outcome.findings, reached, file);
        for (span, path) in &reached.judged.unknown_options {
            let finding = outcome.findings.iter_mut().find(|it| it.span == *span && it.help.is_none());
            if let Some((finding, declarer)) = finding.zip(self.index.unimported_declarer(path)) {
                let declarer = declarer.strip_prefix(&self.root).unwrap_or(declarer).display();
                finding.help = Some(format!("`{declarer}` declares it, but no configuration imports that file"));
            }
        }
    }

    /// The project, for the evaluation of its outputs.
    pub(crate) fn subject(&self) -> Subject {
        Subject::new(&self.root, &self.files, &self.index.sources)
    }

    pub(crate) fn sources(&self) -> &Sources {
        &self.index.sources
    }

    /// What the project's entry points show; `None` for nixpkgs itself.
    pub(crate) fn followed(&self) -> Option<Arc<Followed>> {
        self.index.followed()
    }

    fn check_with(&self, file: &File, is_faulty: &mut dyn FnMut(&File, Span) -> bool) -> Outcome {
        let arena = Arena::default();
        let ecosystem = arena.alloc(Ecosystem::of(&self.index));
        let mut outcome = self.analyse_in(ecosystem, &arena, file, &|_| {}).0.finish(file, is_faulty);
        // A guess gives no error. Which errors rest on one shows when the file is checked without.
        if ecosystem.has_guessed() && outcome.findings.iter().any(|it| it.severity == Severity::Error) {
            let ecosystem = arena.alloc(Ecosystem::of(&self.index).without_guesses());
            let sure = self.analyse_in(ecosystem, &arena, file, &|_| {}).0.finish(file, is_faulty).findings;
            for finding in &mut outcome.findings {
                let twin = sure.iter().find(|it| it.span == finding.span && it.rule == finding.rule);
                finding.severity = finding.severity.min(twin.map_or(Severity::Warning, |it| it.severity));
            }
        }
        outcome
            .findings
            .retain(|it| it.rule != Rule::UndefinedVariable || !self.index.is_scoped(file, file.source.slice(it.span)));
        outcome
    }

    /// The printed type of the file's value at `attr_path`, or why there is none.
    pub fn type_of(&self, file: &File, attr_path: &[String]) -> Result<String, String> {
        let arena = Arena::default();
        let (mut checker, root) = self.analyse(&arena, file, &|_| {});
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
        let expr = ExprId(index as u32);
        let (mut checker, _) = self.analyse(&arena, file, &|checker| checker.observe(expr));
        let values = checker.observed(expr).values;
        let value = match values[..] {
            [] => return None,
            [(only, _)] => only,
            _ => checker.union(values.iter().map(|&(value, _)| value), Grade::Inferred),
        };
        Some(checker.display(value))
    }
}
