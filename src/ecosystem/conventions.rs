//! Hands each of the checker's questions to the convention that can answer it.

use std::cell::Cell;
use std::path::Path;

use super::checkout::Entrance;
use super::fallback::libraries::Libraries;
use super::file_context::FileContext;
use super::modules::{self, Modules};
use super::{Checkout, ProjectIndex, advice, flakes, followed, lib, packages};
use crate::check::{Checker, Closure, Context, Conventions, Place, Site, Slip, Thunk, TypingRule, Value, normalize};
use crate::ir::{File, Set};
use crate::types::Type;

/// The conventions in force for one inference.
pub struct Ecosystem<'a> {
    pub checkout: Option<&'a Checkout>,
    /// `None` for a summary that projects share, which must not depend on any one of them.
    pub project: Option<&'a ProjectIndex>,
    /// Known once a file is being checked.
    here: Cell<Option<&'a FileContext<'a>>>,
    modules: Modules<'a>,
    libraries: Libraries<'a>,
    /// Whether a value may be taken for what its name suggests, and whether one has been.
    may_guess: bool,
    has_guessed: Cell<bool>,
}

impl<'a> Ecosystem<'a> {
    pub fn of(project: &'a ProjectIndex) -> Self {
        Self::new(project.checkout.as_deref(), Some(project), Modules::default())
    }

    pub(super) fn new(checkout: Option<&'a Checkout>, project: Option<&'a ProjectIndex>, modules: Modules<'a>) -> Self {
        let libraries = Libraries::default();
        Self {
            checkout,
            project,
            here: Cell::new(None),
            modules,
            libraries,
            may_guess: true,
            has_guessed: Cell::new(false),
        }
    }

    pub fn without_guesses(self) -> Self {
        Self { may_guess: false, ..self }
    }

    /// Whether a finding may rest on a guess. In nixpkgs, its own conventions say what a name is.
    pub fn has_guessed(&self) -> bool {
        self.has_guessed.get() && self.here.get().is_some_and(|here| !here.is_in_checkout())
    }

    fn guess(&self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>> {
        let here = self.here.get().filter(|_| self.may_guess)?;
        let value = packages::parameter(checker, here, closure, name)
            .or_else(|| flakes::parameter(checker, here, closure, name));
        value.inspect(|_| self.has_guessed.set(true))
    }

    /// `import nixpkgs`.
    fn nixpkgs(&self, checker: &Checker<'a>, here: &'a FileContext<'a>) -> Value<'a> {
        let function = packages::nixpkgs_function(checker, here);
        checker.function("import nixpkgs", 1, move |checker, call| {
            let unfollowed = checker.apply(function, call.args, call.site);
            followed::package_set(checker, here, call.site).or(Some(unfollowed))
        })
    }

    /// Checks the file as what it is by convention, before the rest of it is typed.
    pub fn check_root(&'a self, checker: &mut Checker<'a>, file: &'a File, root: &'a Thunk<'a>) {
        let Some(project) = self.project else { return };
        let here = checker.arena.alloc(FileContext::new(checker.arena, project, file));
        self.here.set(Some(here));
        if self.may_guess && packages::check_package(checker, here, root) {
            self.has_guessed.set(true);
        }
        flakes::check_root(checker, here, root);
        lib::check_source(checker, file, root);
        let has_guessed = self.modules.check_root(checker, here, root, self.may_guess);
        self.has_guessed.set(self.has_guessed.get() || has_guessed);
    }

    fn enter(&self, checker: &Checker<'a>, entrance: Entrance) -> Value<'a> {
        match (entrance, self.here.get()) {
            (Entrance::Lib, here) => lib::lib(checker, here),
            (Entrance::Packages, Some(here)) => self.nixpkgs(checker, here),
            _ => Value::UNKNOWN,
        }
    }
}

impl<'a> Conventions<'a> for Ecosystem<'a> {
    fn parameter(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>> {
        let here = self.here.get();
        if let Some(value) = self.modules.parameter(checker, self.checkout, closure, name) {
            return Some(value);
        }
        let value = here
            .and_then(|here| followed::parameter(checker, here, closure, name))
            .or_else(|| lib::parameter(checker, here, closure, name))
            .or_else(|| self.guess(checker, closure, name));
        let Some(here) = here.filter(|here| !here.is_in_checkout()) else { return value };
        let value = self.libraries.parameter(checker, here, closure, name, value).or(value);
        flakes::declared_parameter(checker, closure, name, value).or(value)
    }

    fn rule(&'a self, name: &str) -> Option<&'a TypingRule<'a>> {
        modules::rule(name).or_else(|| lib::rule(name))
    }

    fn constant(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Value<'a>> {
        modules::constant(checker, name)
    }

    fn set_literal(&'a self, checker: &mut Checker<'a>, set: &'a Set, cx: Context<'a>) -> Option<Value<'a>> {
        self.modules.set_literal(checker, set, cx)
    }

    fn entered(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, body: Value<'a>) -> Value<'a> {
        self.modules.entered(checker, closure, body)
    }

    fn is_reserved(&'a self, name: &str) -> bool {
        modules::is_reserved(name)
    }

    fn is_defined_by_project(&'a self, name: &str) -> bool {
        self.here.get().is_some_and(|here| here.defines(name))
    }

    fn is_stray_name(&'a self, checker: &mut Checker<'a>, name: &'a str, sets: &[Value<'a>], site: Site<'a>) -> bool {
        let here = self.here.get().filter(|here| !here.is_in_checkout());
        here.is_some_and(|here| self.libraries.is_stray_name(checker, here, name, sets, site))
    }

    fn is_guarded_by(&'a self, declaration: Place<'a>, tested: &[Place<'a>]) -> bool {
        self.here.get().is_some_and(|here| modules::derived::is_guarded_by(here, declaration, tested))
    }

    fn is_for_other_version(&'a self, checker: &mut Checker<'a>, site: Site<'a>) -> bool {
        self.here.get().is_some_and(|here| here.is_for_other_nixpkgs(checker, site))
    }

    fn name_of_value(&'a self, checker: &mut Checker<'a>, value: Value<'a>) -> Option<&'static str> {
        advice::name_of_value(checker, value)
    }

    fn name_of_type(&'a self, checker: &mut Checker<'a>, ty: Type) -> Option<&'static str> {
        advice::name_of_type(checker, ty)
    }

    fn advice(&'a self, checker: &mut Checker<'a>, slip: Slip<'_, 'a>) -> Option<String> {
        advice::advice(checker, slip)
    }

    fn may_read(&'a self, path: &Path) -> bool {
        self.project.is_some_and(|project| project.sources.may_read(path))
    }

    fn search_path(&'a self, checker: &mut Checker<'a>, name: &str) -> Option<&'a Path> {
        Some(checker.arena.path(normalize(&self.checkout?.root.join(inside_nixpkgs(name)?))))
    }

    fn import(&'a self, checker: &mut Checker<'a>, path: &Path) -> Option<Value<'a>> {
        Some(self.enter(checker, self.checkout?.entrance(path)?))
    }

    fn import_elsewhere(&'a self, checker: &mut Checker<'a>, target: Value<'a>) -> Option<Value<'a>> {
        if let Some((here, folder)) = self.here.get().zip(followed::Given::folder_of(checker, target)) {
            let checkout = here.followed?.checkout_at(folder).map(|it| checker.arena.keep(it));
            return Some(self.nixpkgs(checker, here.with_checkout(checkout?)));
        }
        if flakes::is_nixpkgs(checker, target) {
            return Some(self.enter(checker, Entrance::Packages));
        }
        let written = target.origin.map(|origin| origin.source.slice(origin.span))?;
        let path = inside_nixpkgs(written.strip_prefix('<')?.strip_suffix('>')?)?;
        Some(self.enter(checker, Entrance::at(path)?))
    }

    fn reads(&'a self, checker: &mut Checker<'a>, path: &Path, site: Site<'a>) {
        if let Some(here) = self.here.get() {
            flakes::check_tracked(checker, here, path, site);
        }
    }
}

/// The `lib` of `<nixpkgs/lib>`.
fn inside_nixpkgs(search_path: &str) -> Option<&str> {
    let rest = search_path.strip_prefix("nixpkgs")?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
}
