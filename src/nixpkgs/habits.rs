//! Hands each of the checker's questions to the convention that can answer it.

use std::path::Path;

use super::modules::{self, Modules};
use super::{Checkout, Workspace, library};
use crate::check::{Checker, Closure, Conventions, Site, Thunk, TypingRule, Value};
use crate::ir::File;

/// The conventions in force for one inference.
pub struct Habits<'a> {
    pub checkout: Option<&'a Checkout>,
    /// `None` for a summary that projects share, which must not depend on any one of them.
    pub workspace: Option<&'a Workspace>,
    modules: Modules<'a>,
}

impl<'a> Habits<'a> {
    pub fn new(checkout: Option<&'a Checkout>, workspace: Option<&'a Workspace>, modules: Modules<'a>) -> Self {
        Self { checkout, workspace, modules }
    }

    /// Checks the file as what it is by convention, before the rest of it is typed.
    pub fn check_root(&'a self, checker: &mut Checker<'a>, file: &'a File, root: &'a Thunk<'a>) {
        if let Some(workspace) = self.workspace {
            self.modules.check_root(checker, workspace, file, root);
        }
    }
}

impl<'a> Conventions<'a> for Habits<'a> {
    fn parameter(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>> {
        self.modules
            .parameter(checker, self.checkout, closure, name)
            .or_else(|| library::parameter(checker, closure, name))
    }

    fn rule(&'a self, name: &str) -> Option<&'a TypingRule<'a>> {
        modules::rule(name).or_else(|| library::rule(name))
    }

    fn constant(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Value<'a>> {
        modules::constant(checker, name)
    }

    fn set_literal(
        &'a self,
        checker: &mut Checker<'a>,
        set: &'a crate::ir::Set,
        cx: crate::check::Context<'a>,
    ) -> Option<Value<'a>> {
        self.modules.set_literal(checker, set, cx)
    }

    fn entered(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, body: Value<'a>) {
        self.modules.entered(checker, closure, body);
    }

    fn search_path(&'a self, _checker: &mut Checker<'a>, _name: &str) -> Option<&'a Path> {
        None
    }

    fn import(&'a self, _checker: &mut Checker<'a>, _path: &Path) -> Option<Value<'a>> {
        None
    }

    fn reads(&'a self, _checker: &mut Checker<'a>, _path: &Path, _site: Site<'a>) {}
}
