//! The module system. An option's declaration is a type annotation that people have already written.

mod assertions;
pub(super) mod cursor;
mod declarations;
mod definitions;
pub(super) mod derived;
mod nixos;
mod option_type;
pub(super) mod options;
pub(super) mod outline;
mod properties;
pub(super) mod reader;
pub(super) mod reads;
mod siblings;
pub(super) mod structure;
pub(super) mod system;
mod values;

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

pub use super::fallback::last_name;
pub use nixos::Nixos;
pub use properties::Property;
use structure::Body;
pub use values::{attr_path, constant, is_reserved, rule};

use cursor::Cursor;
use options::{Declaration, Node, OptionType};
use outline::ForcedArguments;
use reads::Asserted;
use system::{Membership, View};

use super::fallback::in_place::InPlace;
use super::file_context::FileContext;
use super::{Checkout, followed};
use crate::check::{Checker, Closure, Context, Presence, Shape, Thunk, Value};
use crate::ir::{Expr, ExprId, File, Set};
use crate::types::Type;

/// What one inference knows of the module system.
#[derive(Default)]
pub struct Modules<'a> {
    task: Cell<Task<'a>>,
    asserted: Asserted<'a>,
    in_place: Cell<&'a [InPlace<'a>]>,
    here: Cell<Option<&'a FileContext<'a>>>,
}

#[derive(Clone, Copy, Default)]
enum Task<'a> {
    #[default]
    None,
    /// Reading the declarations of a file, for which no option has a type yet.
    Outline(&'a File, &'a ForcedArguments),
    Check(&'a File, &'a Membership),
}

impl<'a> Modules<'a> {
    fn new(task: Task<'a>) -> Self {
        Self { task: Cell::new(task), ..Self::default() }
    }

    /// The arguments that the module system gives.
    pub fn parameter(
        &'a self,
        checker: &mut Checker<'a>,
        checkout: Option<&'a Checkout>,
        closure: &'a Closure<'a>,
        name: &'a str,
    ) -> Option<Value<'a>> {
        let is_top_of = |file| ptr::eq(closure.cx.file(), file) && closure.is_root();
        match (self.task.get(), name) {
            (_, "config") if let Some(module) = self.written_as(closure) => {
                let cursor = module.cursor(checker, closure.cx)?;
                Some(reads::config(checker, cursor, &module.asserted))
            }
            (Task::Check(..), "name") => self.submodule(checker, closure).map(|_| Value::of(Type::STRING)),
            (Task::Outline(..), "modulesPath") => {
                let folder = checkout?.root.join("nixos/modules");
                Some(Shape::Str(checker.arena.str(folder.to_str()?)).into())
            }
            (Task::Outline(file, arguments), "config" | "pkgs") => {
                if is_top_of(file) && checker.speculation() == 0 {
                    let used = checker.last_variable().filter(|site| ptr::eq(site.cx.file(), file));
                    arguments
                        .forced
                        .set(Some((if name == "pkgs" { "pkgs" } else { "config" }, used.map(|site| site.span))));
                }
                Some(Value::UNKNOWN)
            }
            (Task::Check(file, membership), "config") if is_top_of(file) => {
                Some(reads::config(checker, Cursor::top(&membership.view, file.path()), &self.asserted))
            }
            (Task::Check(..), "config") => {
                Some(reads::config(checker, self.submodule(checker, closure)?, &self.asserted))
            }
            // NixOS passes this through `_module.args`, and the types of systemd's units come from it.
            (Task::Outline(file, _), "utils") if is_top_of(file) && file.path().starts_with(&checkout?.root) => {
                let function = checker.import(checker.arena.path(checkout?.root.join("nixos/lib/utils.nix")));
                Some(checker.apply(function, &[checker.ready(Value::UNKNOWN)], closure.site()))
            }
            _ => None,
        }
    }

    /// The options of the submodule that `closure` declares, if it declares just one.
    fn submodule(&self, checker: &Checker<'a>, closure: &'a Closure<'a>) -> Option<Cursor<'a>> {
        let Task::Check(file, membership) = self.task.get() else { return None };
        let mut own = membership.outline.submodules.iter().filter(|(function, _)| *function == closure.expr);
        let (Some((_, Some(node))), None, true) = (own.next(), own.next(), ptr::eq(closure.cx.file(), file)) else {
            return None;
        };
        let merged = Cursor::top(&membership.view, file.path()).find_submodule(
            checker.arena,
            &membership.outline.declared,
            node,
        );
        Some(merged.unwrap_or(Cursor::loose(node)))
    }

    fn written_as(&self, closure: &Closure<'a>) -> Option<&'a InPlace<'a>> {
        self.in_place.get().iter().find(|it| it.expr == closure.expr && ptr::eq(it.file, closure.cx.file()))
    }

    pub fn entered(&self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, mut value: Value<'a>) -> Value<'a> {
        if let Some(cursor) = self.submodule(checker, closure) {
            Body { value, cursor, site: closure.site(), is_sure: true }.check(checker);
        } else if let Some(module) = self.written_as(closure)
            && let Some(cursor) = module.cursor(checker, closure.cx)
        {
            if module.is_sure() {
                structure::check_header(checker, closure);
            }
            let facts = assertions::facts(checker, closure, &module.asserted);
            self.asserted.facts.set(facts);
            value = assertions::relying_on(checker, facts, value);
            module.asserted.declarations.set(checker.lookup(value, "options").field);
            module.body(value, cursor, closure.site()).check(checker);
        } else if let Some(followed) = self.here.get().and_then(|here| here.followed).filter(|_| !closure.is_root())
            && let Some((root, is_complete)) = followed::tree(followed, closure.cx.file(), closure.expr)
        {
            structure::check_header(checker, closure);
            let cursor = Cursor::followed(checker.arena.keep(root), "", is_complete);
            Body { value, cursor, site: closure.site(), is_sure: true }.check(checker);
        }
        value
    }

    pub fn set_literal(&self, checker: &mut Checker<'a>, set: &'a Set, cx: Context<'a>) -> Option<Value<'a>> {
        let is_this = |it: &&InPlace<'a>| matches!(&it.file[it.expr], Expr::Set(own) if ptr::eq(&**own, set));
        if cx.is_home()
            && let Some(module) = self.in_place.get().iter().find(is_this)
            && !module.is_checked.replace(true)
        {
            checker.escape(checker.lazy(move |checker| {
                let (value, site) = (checker.infer(module.expr, cx), cx.site(module.expr));
                if let Some(cursor) = module.cursor(checker, cx) {
                    module.body(value, cursor, site).check(checker);
                }
                value
            }));
        }
        assertions::entry(checker, set, self.asserted.facts.get(), cx)
    }

    /// Checks the file as a module, if it is one, and tells whether that took a guess.
    pub fn check_root(
        &'a self,
        checker: &mut Checker<'a>,
        here: &'a FileContext<'a>,
        root: &'a Thunk<'a>,
        may_guess: bool,
    ) -> bool {
        let (project, file, top) = (here.project, here.file, here.file.root_function().unwrap_or(here.file.root));
        self.here.set(Some(here));
        let is_followed = |expr| here.followed.is_some_and(|it| !it.memberships(file, expr).is_empty());
        let mut in_place = here.followed.map(|followed| InPlace::placed(project, followed, file)).unwrap_or_default();
        let mut guessed = if may_guess { InPlace::all(project, file) } else { Vec::new() };
        guessed.retain(|module| !is_followed(module.expr) && in_place.iter().all(|placed| placed.expr != module.expr));
        let has_guessed = !guessed.is_empty();
        in_place.extend(guessed);
        checker.has_declarations |= !in_place.is_empty()
            || here.followed.and_then(|it| it.reached(file)).is_some_and(|it| !it.modules.is_empty());
        self.in_place.set(checker.arena.slice(in_place));
        let membership = match here.followed.and_then(|it| followed::tree(it, file, top)) {
            Some(tree) => Some(Membership::followed(project, file, tree)),
            None if let Some(view) = here.followed.and_then(|_| View::placed(project, file, top)) => {
                Some(Membership::placed(project, file, view))
            }
            None if here.followed.is_some_and(|it| it.is_called(file, top)) => None,
            None => Membership::of(project, file).map(|it| if may_guess { it } else { it.without_guesses(project) }),
        };
        let is_guess = |view: &View| view.has_base && !view.is_followed && !view.is_placed;
        let has_guessed = has_guessed || membership.as_ref().is_some_and(|it| is_guess(&it.view));
        membership.into_iter().for_each(|it| self.check_module(checker, file, checker.arena.keep(Arc::new(it)), root));
        has_guessed
    }

    fn check_module(
        &'a self,
        checker: &mut Checker<'a>,
        file: &'a File,
        membership: &'a Membership,
        root: &'a Thunk<'a>,
    ) {
        let Some(mut site) = root.site() else { return };
        self.task.set(Task::Check(file, membership));
        checker.has_declarations = true;
        let is_sure = membership.is_loaded || membership.outline.declared.has_options();
        let mut body = checker.force(root);
        if let Shape::Closure(closure) = body.shape {
            if membership.is_loaded {
                structure::check_header(checker, closure);
            }
            let facts = assertions::facts(checker, closure, &self.asserted);
            self.asserted.facts.set(facts);
            body = checker.enter(closure, None);
            body = assertions::relying_on(checker, facts, body);
            site = closure.cx.site(closure.lambda.body);
        }
        self.asserted.declarations.set(checker.lookup(body, "options").field);
        if !membership.view.is_followed && (is_sure || checker.lookup(body, "imports").presence == Presence::Always) {
            let cycles =
                membership.outline.cycles.iter().filter(|(name, _)| *name != "pkgs" || !membership.has_early_pkgs);
            cycles.for_each(|(_, finding)| checker.report(site.cx, finding.clone()));
        }
        excuse_own_submodules(checker, &membership.outline.declared);
        Body { value: body, cursor: Cursor::top(&membership.view, file.path()), site, is_sure }.check(checker);
        checker.escape(checker.ready(body));
    }
}

/// The arguments that nearly every module system gives, if `expr` is the top of a file that looks like a module.
pub fn usual_arguments<'a>(checker: &mut Checker<'a>, here: &'a FileContext<'a>, expr: ExprId) -> Option<Value<'a>> {
    let top = here.file.root_function().unwrap_or(here.file.root);
    let is_module = top == expr && Membership::of(here.project, here.file).is_some();
    let unknown = checker.ready(Value::UNKNOWN);
    is_module.then(|| checker.open_record(["config", "lib", "options", "pkgs"].map(|name| (name, unknown))))
}

/// The `config` of real configurations, or the part of it at `path`.
pub fn followed_config<'a>(checker: &mut Checker<'a>, node: &'a Node, path: &'a str, is_complete: bool) -> Value<'a> {
    reads::config(checker, Cursor::followed(node, path, is_complete), checker.arena.alloc(Asserted::default()))
}

/// The defaults inside a submodule are forced only when there is one, so there it is not null.
fn excuse_own_submodules<'a>(checker: &mut Checker<'a>, node: &'a Node) {
    node.children.values().for_each(|child| excuse_own_submodules(checker, child));
    let Some(Declaration { ty, written: Some(written), .. }) = &node.option else { return };
    for alternative in ty.alternatives() {
        if let OptionType::Submodule(inner) = alternative {
            let extents = inner.children.values().filter_map(|child| child.extent.as_ref());
            extents.for_each(|extent| checker.excuse(written.place(), extent.place()));
            excuse_own_submodules(checker, inner);
        }
    }
}
