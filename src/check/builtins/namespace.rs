//! Namespaces of signatures, such as `builtins`, as sets.

use crate::check::call::clauses::arity;
use crate::check::expr::annotation::Scheme;
use crate::check::{Attrs, Callee, Checker, Complaint, Listing, Lookup, Value};
use crate::diagnostic::{Severity, closest, near_miss};
use crate::signature::{Entry, Member, Namespace};

/// Builtins that only some implementations have: so far, Determinate Nix. They have no signatures, so that
/// `with lib; with builtins; filterAttrs` stays that of `lib`.
const FOREIGN_BUILTINS: [&str; 3] = ["filterAttrs", "parallel", "wasm"];

/// The names that have signatures. There may be more, so only a near miss is held against a name.
#[derive(Clone, Copy)]
pub struct Library<'a> {
    pub namespace: &'a Namespace,
    /// As users write it: `lib.strings`.
    pub path: &'a str,
}

impl<'a> Library<'a> {
    /// For a `name` that this part of `lib` lacks, and that is a builtin or at the top of `lib`. Only a part that passes
    /// builtins on may well gain more such names.
    pub fn misplaced(self, checker: &Checker<'a>, name: &str) -> Option<Complaint<'a>> {
        let homes = [("builtins", checker.signatures.builtins()), ("lib", checker.signatures.lib())];
        let (home, _) = homes.into_iter().find(|(_, home)| matches!(home.members.get(name), Some(Member::Value(_))))?;
        let is_builtin =
            |member: &Member| matches!(member, Member::Value(entry) if entry.name.starts_with("builtins."));
        let is_closed = !self.namespace.members.contains_key(name) && !self.namespace.members.values().any(is_builtin);
        let message = format!("`{}` has no attribute `{name}`, but `{home}` has", self.path);
        (is_closed && !checker.conventions.is_defined_by_project(name))
            .then(|| Complaint::missing(Severity::Warning, message, None).versioned())
    }
}

impl<'a> Attrs<'a> for Library<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match self.namespace.members.get(name) {
            Some(Member::Value(entry)) => checker.signed(entry),
            Some(Member::Namespace(namespace)) => {
                checker.foreign_set(Library { namespace, path: checker.arena.str(&format!("{}.{name}", self.path)) })
            }
            None if self.path == "builtins" && name == "builtins" => checker.builtins(),
            None => return Lookup::UNLISTED,
        };
        // Which builtins there are depends on the version of Nix and its experimental features.
        let field = checker.ready(value);
        if self.path == "builtins" { Lookup::assumed(field) } else { Lookup::found(field) }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if found.field.is_some() || self.namespace.members.contains_key(name) {
            return None;
        }
        let (message, names) = (format!("`{}` has no attribute `{name}`", self.path), self.names(checker));
        match self.path {
            "builtins" if FOREIGN_BUILTINS.contains(&name) => None,
            "builtins" => Some(Complaint::missing(Severity::Error, message, closest(name, names)).versioned()),
            _ => {
                let Some(meant) = near_miss(name, names) else { return self.misplaced(checker, name) };
                let meant = Some(meant).filter(|_| !checker.conventions.is_defined_by_project(name))?;
                Some(Complaint::missing(Severity::Warning, message, Some(meant)).versioned())
            }
        }
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.namespace.members.keys().map(|name| name.as_str()).collect()
    }
}

impl<'a> Checker<'a> {
    pub(in crate::check) fn builtins(&self) -> Value<'a> {
        self.foreign_set(Library { namespace: self.signatures.builtins(), path: "builtins" })
    }

    /// Whether the builtin is there only once it is switched on, as `exec` is.
    pub(in crate::check) fn needs_setting(&self, name: &str) -> bool {
        let Some(Member::Value(entry)) = self.signatures.builtins().members.get(name) else { return false };
        !entry.from_user && arity(&entry.signature.body) > 0 && !crate::eval::has_function(name)
    }

    pub(in crate::check) fn builtin(&mut self, name: &str) -> Value<'a> {
        match self.signatures.builtins().members.get(name) {
            Some(Member::Value(entry)) => self.signed(entry),
            _ => Value::UNKNOWN,
        }
    }

    /// The value that a signature file describes. A user's signature replaces the rule too.
    pub fn signed(&mut self, entry: &'a Entry) -> Value<'a> {
        let scheme = Scheme::of(entry);
        let name = entry.name.rsplit('.').next().unwrap_or(&entry.name);
        let rule = match entry.name.strip_prefix("builtins.") {
            _ if entry.from_user => None,
            Some(builtin) => self.conventions.rule(&entry.name).or_else(|| super::for_builtin(builtin)),
            None => self.conventions.rule(&entry.name),
        };
        match arity(scheme.body) {
            0 if !entry.from_user
                && let Some(value) = self.conventions.constant(self, &entry.name) =>
            {
                value
            }
            0 => self.value_of(scheme, name),
            arity => self.callable(Callee { name, arity, scheme: Some(scheme), rule }),
        }
    }
}
