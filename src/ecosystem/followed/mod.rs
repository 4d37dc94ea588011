//! Hands the checker what [discovery](crate::discover) has learnt: the real arguments of a file's functions.

mod arguments;
mod lib;
mod names;
mod options;
mod value;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(super) use arguments::of_module;
pub(super) use options::{options_of, options_of_input, placed_tree, tree};
pub(super) use value::Given;

use super::file_context::FileContext;
use super::{Checkout, packages};
use crate::check::{Checker, Closure, Files, Site, Value};
use crate::diagnostic::Alignment;
use crate::discover::{Discovery, EVALUATIONS, KEPT_CALLS, Membership, PackageNames, Packages, Reached};
use crate::eval::{Evaluator, Pos, Thunk};
use crate::ir::{ExprId, File, Name};
use crate::outputs::Subject;
use crate::parallel;
use crate::reads::Growing;
use crate::sources::Sources;

/// A project as its entry points show it.
pub(crate) struct Followed {
    pub discovery: Discovery,
    trees: options::Trees,
    checkouts: Arc<Checkouts>,
}

/// Each nixpkgs that the project uses.
struct Checkouts {
    by_root: Growing<FxHashMap<PathBuf, Option<Arc<Checkout>>>>,
    files: Arc<dyn Files>,
}

impl PackageNames for Checkout {
    fn has(&self, name: &str) -> Option<bool> {
        let is_listed = self.package(name).is_some();
        (is_listed || self.has_all_packages()).then_some(is_listed)
    }

    fn also_passes(&self, name: &str) -> bool {
        Checkout::also_passes(self, name)
    }

    fn all(&self) -> Vec<&str> {
        self.package_names()
    }
}

impl Checkouts {
    fn at(&self, root: &Path) -> Option<Arc<Checkout>> {
        let open = || {
            Checkout::is_among(&*self.files, root)
                .then(|| Arc::new(Checkout::new(root.to_owned(), Arc::clone(&self.files))))
        };
        self.by_root.with(|known| known.entry(root.to_owned()).or_insert_with(open).clone())
    }
}

impl Followed {
    pub(super) fn of(
        root: &Path,
        main: Option<&Arc<Checkout>>,
        files: &Arc<dyn Files>,
        sources: &Arc<Sources>,
    ) -> Self {
        let spellings =
            main.into_iter().flat_map(|main| [Some(main.root.clone()), files.resolve(&main.root)]).flatten();
        let by_root = Growing::new(spellings.map(|root| (root, main.cloned())).collect());
        let checkouts = Arc::new(Checkouts { by_root, files: Arc::clone(files) });
        let known = Arc::clone(&checkouts);
        let names = move |root: &Path| known.at(root).map(|checkout| checkout as Arc<dyn PackageNames>);
        let subject = Subject::new(root, files, sources);
        let follow = || Discovery::of(&subject, Arc::new(names));
        // Hardly a flake does without the names of its packages.
        let discovery = match main.filter(|_| !sources.nodes.is_empty() && files.jobs() > 1) {
            Some(checkout) => parallel::with_aid(|| _ = checkout.package("stdenv"), follow),
            None => follow(),
        };
        Self { discovery, trees: options::Trees::new(), checkouts }
    }

    pub(super) fn checkout_at(&self, root: &Path) -> Option<Arc<Checkout>> {
        self.checkouts.at(root)
    }

    pub fn reached(&self, file: &File) -> Option<&Reached> {
        self.discovery.files.get(file.path())
    }

    /// What `table` holds for the code that starts at `offset`. In an editor the file may have changed since it was
    /// followed.
    fn noted<T>(&self, file: &File, offset: u32, table: fn(&Reached) -> &FxHashMap<u32, Vec<T>>) -> &[T] {
        let Some(reached) = self.reached(file).filter(|reached| !table(reached).is_empty()) else { return &[] };
        let (now, then) = (&file.source.text, &reached.source.text);
        let is_same = Arc::ptr_eq(&file.source, &reached.source) || now == then;
        let offset = if is_same { Some(offset) } else { Alignment::new(now, then).offset(offset) };
        offset.and_then(|offset| table(reached).get(&offset)).map_or(&[], Vec::as_slice)
    }

    /// The arguments with which the function at `expr` was called as something other than a module.
    fn calls(&self, file: &File, expr: ExprId) -> &[Thunk] {
        self.noted(file, file.span(expr).start, |reached| &reached.calls)
    }

    /// The evaluations that have the function at `expr` as a module, or the file if that is its top.
    pub fn memberships(&self, file: &File, expr: ExprId) -> &[Membership] {
        self.noted(file, file.span(expr).start, |reached| &reached.modules)
    }

    /// The same for a module that is offered to others, and that nixty has placed in a configuration.
    pub(super) fn placements(&self, file: &File, expr: ExprId) -> &[Membership] {
        self.noted(file, file.span(expr).start, |reached| &reached.placed)
    }

    /// Whether a configuration has a module that is written in the file at `path`.
    pub(super) fn has_module(&self, path: &Path) -> bool {
        self.discovery.files.get(path).is_some_and(|reached| !reached.modules.is_empty())
    }

    /// Whether the function at `expr` was called as something other than a module.
    pub(super) fn is_called(&self, file: &File, expr: ExprId) -> bool {
        !self.calls(file, expr).is_empty()
    }
}

/// The project's files that are modules of whole systems, each with the class of one of those.
pub(super) fn module_classes(followed: &Followed) -> Vec<(&Path, Option<Name>)> {
    let discovery = &followed.discovery;
    discovery.state.ask(|ev| {
        let mut all = Vec::new();
        for system in &discovery.systems {
            let collection = ev.recall(system.modules).unwrap_or_default();
            let awake = collection.modules.iter().filter(|module| module.sleeping.is_none());
            let files = awake.filter_map(|module| discovery.files.get_key_value(&ev.real_path(module.key.as_bytes())?));
            all.extend(files.map(|(path, _)| (path.as_path(), collection.class.clone())));
        }
        all
    })
}

/// What the parameter or formal `name` of `closure` was given; `None` if that is not known.
pub(super) fn parameter<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    closure: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    let (followed, file) = (here.followed?, closure.cx.file());
    let memberships = match followed.memberships(file, closure.expr) {
        // The packages of an offered module are its user's, with any overlay.
        [] if name != "pkgs" => followed.placements(file, closure.expr),
        real => real,
    };
    let calls = followed.calls(file, closure.expr);
    if memberships.is_empty() && calls.is_empty() {
        return None;
    }
    let is_formal = closure.lambda.pattern.is_some();
    let (thunks, state) = followed.discovery.state.ask_and_keep(|ev| {
        let named = |ev: &mut Evaluator, argument| {
            if is_formal {
                ev.force_set(argument, Pos::NONE).ok().and_then(|set| ev.named(set, name))
            } else {
                Some(argument)
            }
        };
        let mut thunks = Vec::new();
        for module in memberships.iter().take(EVALUATIONS) {
            // A formal may have been added since.
            let given = module.arguments.and_then(|argument| named(ev, argument));
            thunks.push(given.or_else(|| {
                let offered = arguments::on_offer(ev, &module.evaluation);
                ev.named(offered, name).filter(|_| is_formal)
            })?);
        }
        for &call in calls {
            thunks.push(named(ev, call)?);
        }
        Some(thunks)
    });
    let thunks = thunks?;
    // A default is one more value that the formal may have.
    let has_default = closure
        .lambda
        .pattern
        .as_ref()
        .and_then(|pattern| pattern.formal(name))
        .is_some_and(|formal| formal.default.is_some());
    let is_complete = (calls.is_empty() || !has_default)
        && memberships.iter().all(|membership| membership.is_complete)
        && followed.discovery.is_whole
        && !options::asks_for_options(file, closure.expr)
        && memberships.len() <= EVALUATIONS
        && calls.len() <= KEPT_CALLS
        && (calls.is_empty()
            || followed.discovery.configurations.iter().all(|configuration| configuration.doubt.is_none()));
    // A helper may have callers in code that is switched off, which pass it other things.
    let has_data = closure.is_root() || !memberships.is_empty();
    // Only an overlay is given two package sets in a row.
    let next = followed.calls(file, closure.lambda.body).first().filter(|_| !is_formal);
    let is_packages = |ev: &mut Evaluator, thunk| {
        ev.force_set(thunk, Pos::NONE).is_ok_and(|set| ev.based_on::<Packages>(set).is_some())
    };
    let both = thunks.first().zip(next);
    let is_overlay = both.is_some_and(|(&a, &b)| state.ask(|ev| is_packages(ev, a) && is_packages(ev, b)));
    let given = Given { is_complete, has_data, ..Given::new(here, followed).after(checker, state) };
    let value = given.known(checker, name, checker.arena.slice(thunks))?;
    Some(if is_overlay { packages::real_final(checker, closure, value) } else { value })
}

/// What the project's flake gets for the input `name`, if that is present.
pub(super) fn input<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    outputs: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    let followed = here.followed?;
    let inputs = *followed.calls(here.file, outputs.expr).first()?;
    let (thunk, state) = followed
        .discovery
        .state
        .ask_and_keep(|ev| ev.force_set(inputs, Pos::NONE).ok().and_then(|set| ev.named(set, name)));
    Given::new(here, followed).after(checker, state).known(checker, name, checker.arena.slice([thunk?]))
}

/// The package set that the call at `site` gave.
pub(super) fn package_set<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    site: Site<'a>,
) -> Option<Value<'a>> {
    let followed = here.followed?;
    let sets = followed.noted(site.cx.file(), site.span.start, |reached| &reached.package_sets);
    Given::new(here, followed).packages(checker, sets)
}
