//! The module system. An option's declaration is a type annotation that people have already written.

mod assertions;
mod cursor;
mod definitions;
mod evidence;
mod nixos;
mod option_type;
mod options;
mod outline;
mod reader;
mod reads;
mod system;
mod values;

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

pub use nixos::Nixos;
pub use system::ProjectModules;
pub use values::{constant, rule};

use cursor::Cursor;
use definitions::Definer;
use options::{Declaration, Node, OptionType};
use outline::{MODULE_KEYS, Tripwire};
use reads::Asserted;
use system::Membership;

use super::{Checkout, Workspace};
use crate::check::{Checker, Closure, Context, Presence, Role, Shape, Site, Thunk, Value};
use crate::diagnostic::{Finding, Rule};
use crate::ir::{File, Set};

/// What one inference knows of the module system.
#[derive(Default)]
pub struct Modules<'a> {
    task: Cell<Task<'a>>,
    asserted: Asserted<'a>,
}

#[derive(Clone, Copy, Default)]
enum Task<'a> {
    #[default]
    None,
    /// Reading the declarations of a file, for which no option has a type yet.
    Outline(&'a File, &'a Tripwire),
    Check(&'a File, &'a Membership),
}

impl<'a> Modules<'a> {
    fn new(task: Task<'a>) -> Self {
        Self { task: Cell::new(task), asserted: Asserted::default() }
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
            (Task::Outline(..), "modulesPath") => {
                let folder = checkout?.root.join("nixos/modules");
                Some(Shape::Str(checker.arena.str(folder.to_str()?)).into())
            }
            (Task::Outline(file, tripwire), "config" | "pkgs") => {
                if is_top_of(file) && !checker.is_speculating() {
                    let used = checker.last_variable().filter(|site| ptr::eq(site.cx.file(), file));
                    tripwire
                        .forced
                        .set(Some((if name == "pkgs" { "pkgs" } else { "config" }, used.map(|site| site.span))));
                }
                Some(Value::UNKNOWN)
            }
            (Task::Check(file, membership), "config") if is_top_of(file) => {
                Some(reads::config(checker, Cursor::top(membership), &self.asserted))
            }
            (Task::Check(file, membership), "config") if ptr::eq(closure.cx.file(), file) => {
                let mut own = membership.outline.submodules.iter().filter(|(function, _)| *function == closure.expr);
                // A function that makes several submodules has no one set of options.
                let (Some((_, node)), None) = (own.next(), own.next()) else { return None };
                Some(reads::config(checker, Cursor::loose(node), &self.asserted))
            }
            _ => None,
        }
    }

    pub fn set_literal(&self, checker: &mut Checker<'a>, set: &'a Set, cx: Context<'a>) -> Option<Value<'a>> {
        assertions::entry(checker, set, self.asserted.facts.get(), cx)
    }

    /// Checks the file as a module, if it is one.
    pub fn check_root(
        &'a self,
        checker: &mut Checker<'a>,
        workspace: &'a Workspace,
        file: &'a File,
        root: &'a Thunk<'a>,
    ) {
        let (Some(membership), Some(mut site)) = (Membership::of(workspace, file), root.site()) else { return };
        let membership = checker.arena.keep(Arc::new(membership));
        self.task.set(Task::Check(file, membership));
        let mut body = checker.force(root);
        if let Shape::Closure(closure) = body.shape {
            check_header(checker, closure, membership);
            let facts = assertions::facts(checker, closure, &self.asserted);
            self.asserted.facts.set(facts);
            body = checker.enter(closure, None);
            body = assertions::relying_on(checker, facts, body);
            site = closure.cx.site(closure.lambda.body);
        }
        if membership.is_loaded || !membership.outline.declared.is_empty() {
            let cycles =
                membership.outline.cycles.iter().filter(|(name, _)| *name != "pkgs" || !membership.has_early_pkgs);
            cycles.for_each(|(_, finding)| checker.report(site.cx, finding.clone()));
        }
        excuse_own_submodules(checker, &membership.outline.declared);
        check_body(checker, body, Cursor::top(membership), membership.is_loaded, site);
        checker.escape(checker.ready(body));
    }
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

fn check_header<'a>(checker: &mut Checker<'a>, closure: &'a Closure<'a>, membership: &Membership) {
    if let Some(pattern) = closure.lambda.pattern.as_ref().filter(|pattern| !pattern.ellipsis && membership.is_loaded) {
        let message = "a module's header needs `...`, since the module system passes more arguments than it names";
        let finding =
            Finding::error(Rule::ModuleStructure, pattern.span, message).with_help("add `, ...` before the `}`");
        checker.report(closure.cx, finding);
    }
}

fn check_body<'a>(checker: &mut Checker<'a>, body: Value<'a>, cursor: Cursor<'a>, is_loaded: bool, site: Site<'a>) {
    let [imports, options, config] = ["imports", "options", "config"].map(|name| {
        let found = checker.lookup(body, name);
        found.field.filter(|_| found.presence == Presence::Always)
    });
    if let Some(imports) = imports {
        check_imports(checker, imports, site);
    }
    let definitions = match config {
        Some(config) => checker.peek(config),
        None if options.is_some() => Value::NEVER,
        None if definitions::unwrap(checker, body).is_some() => body,
        None => checker.without(body, &MODULE_KEYS),
    };
    let definitions_site = config.and_then(Thunk::site).filter(|site| site.cx.is_home()).unwrap_or(site);
    if let Err(mismatch) = Definer::new(cursor, definitions_site).define_group(checker, definitions)
        && (is_loaded || options.is_some())
    {
        checker.report_mismatch(&mismatch, Role::Other("a module's `config`"), definitions_site);
    }
    if options.is_some() && !cursor.node.is_empty() || config.is_some() && is_loaded {
        let listing = checker.listing(body);
        let stray = listing.entries.iter().find(|entry| !MODULE_KEYS.contains(&entry.name) && entry.name != "meta");
        if let Some(entry) = stray.filter(|entry| entry.presence == Presence::Always) {
            let beside = if options.is_some() { "options" } else { "config" };
            let message =
                format!("`{}` stands beside `{beside}`, where the module system takes no definitions", entry.name);
            let finding = Finding::error(Rule::ModuleStructure, site.narrowed_to(entry.place).span, message);
            checker.report(site.cx, finding.with_help(format!("write `config.{}`", entry.name)));
        }
    }
}

fn check_imports<'a>(checker: &mut Checker<'a>, imports: &'a Thunk<'a>, site: Site<'a>) {
    let list = checker.peek(imports);
    let site = site.narrowed_to(imports.place());
    if !checker.expect(list, crate::types::Type::LIST, Role::Other("`imports`"), site) {
        return;
    }
    for item in checker.items(list) {
        if let Shape::Path(path) = checker.peek(item.thunk).shape {
            let facts = checker.combine(site.cx.facts, item.facts).unwrap_or(item.facts);
            let written = item.thunk.site().filter(|site| site.cx.is_home()).unwrap_or(site);
            checker.expect_file(path, true, written.within(written.cx.knowing(facts)));
        }
    }
}
