//! A place in the tree of options, and how much is known there.

use std::path::Path;
use std::sync::Arc;

use super::options::{Declaration, Node, OptionType, Status};
use super::system::View;
use crate::check::{Arena, Complaint};
use crate::diagnostic::{Rule, Severity, closest, is_variant, near_miss};
use crate::ecosystem::fallback::systems::is_shared_namespace;
use crate::ecosystem::fallback::vocabulary::Vocabulary;

#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub node: &'a Node,
    /// The top of the module or submodule, from which a renamed option's new path starts.
    root: &'a Node,
    /// As a message names it.
    pub path: &'a str,
    pub knowledge: Knowledge,
    /// Whether the node is one of many, beneath a `listOf` or an `attrsOf`.
    pub is_repeated: bool,
    /// The type of the definitions here that no option takes.
    pub freeform: Option<&'a OptionType>,
    depth: usize,
    /// Whether a module system that nixty has not read may declare names here.
    is_shared: bool,
    has_unread_code: bool,
    /// The module that is being checked.
    pub file: Option<&'a Path>,
    /// Whether only the groups that it declares count as the project's own.
    is_mixed: bool,
    /// Whether the options are those of real configurations, which have judged the definitions that count.
    pub is_followed: bool,
    /// Whether others will set the project's options, in ways that its configurations do not show.
    pub is_offered: bool,
    /// The names that the project uses, unless it is nixpkgs.
    vocabulary: Option<&'a Vocabulary>,
}

/// What the lack of a name means.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Knowledge {
    /// Only a near miss is suspect.
    Partial,
    /// Only this project declares the group, so it counts as complete.
    Own,
    /// Every module is known.
    Full,
}

impl<'a> Cursor<'a> {
    pub fn top(view: &'a View, file: &'a Path) -> Self {
        let knowledge = if view.is_closed { Knowledge::Full } else { Knowledge::Partial };
        Self {
            knowledge,
            file: Some(file),
            is_mixed: view.is_mixed,
            is_followed: view.is_followed,
            is_offered: view.is_offered,
            vocabulary: view.vocabulary.as_deref(),
            is_shared: !view.has_base,
            has_unread_code: view.has_unread_code,
            ..Self::loose(&view.root)
        }
    }

    /// The top of a submodule that may have more declarations elsewhere.
    pub fn loose(node: &'a Node) -> Self {
        let knowledge = Knowledge::Partial;
        Self {
            node,
            root: node,
            path: "",
            knowledge,
            is_repeated: false,
            freeform: node.freeform.as_ref(),
            depth: 0,
            is_shared: false,
            has_unread_code: true,
            file: None,
            is_mixed: false,
            is_followed: false,
            is_offered: false,
            vocabulary: None,
        }
    }

    /// A group of real configurations.
    pub fn followed(node: &'a Node, path: &'a str, is_complete: bool) -> Self {
        let knowledge = if is_complete { Knowledge::Full } else { Knowledge::Partial };
        // It may be another configuration than the one whose definitions are being checked.
        Self { path, knowledge, is_followed: true, is_repeated: true, ..Self::loose(node) }
    }

    pub fn in_part(self) -> Self {
        Self { knowledge: Knowledge::Partial, ..self }
    }

    pub fn with_suffix(self, arena: &'a Arena, name: &str) -> Self {
        let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-'*".contains(c));
        let (dot, quote) = (if self.path.is_empty() { "" } else { "." }, if is_plain { "" } else { "\"" });
        Self { path: arena.str(&[self.path, dot, quote, name, quote].concat()), ..self }
    }

    /// Into one element of a `listOf` or an `attrsOf`.
    pub fn element(self, arena: &'a Arena, name: &str) -> Self {
        Self { is_repeated: true, ..self.with_suffix(arena, name) }
    }

    pub fn child(self, arena: &'a Arena, name: &str) -> Option<Self> {
        let mut node = self.node.children.get(name)?.filled();
        if let Some(Declaration { status: Status::Renamed(target), .. }) = &node.option {
            node = self.root.at(target).unwrap_or(node);
        }
        let is_namespace = self.depth == 0 && is_shared_namespace(name);
        let is_shared = self.is_shared && (self.depth > 0 || is_namespace);
        // Whoever declares a group's `enable`, or describes an option, has made it. But where real configurations have a
        // module that could not be read, that may declare the option too.
        let is_author = match &node.option {
            Some(option) => !option.is_extension && !self.root.is_open,
            None => node.children.contains_key("enable") && !is_namespace,
        };
        let is_trusted = !self.is_mixed || node.name.as_ref().map(|it| it.source.path.as_path()) == self.file;
        let is_own =
            !self.is_followed && is_trusted && !node.is_upstream && (is_author || !is_shared && !self.has_unread_code);
        let knowledge = if is_own { self.knowledge.max(Knowledge::Own) } else { self.knowledge };
        let freeform =
            self.freeform.map(|ty| if let OptionType::AttrsOf(inner) = ty { &**inner } else { &OptionType::Any });
        Some(Self { node, knowledge, freeform, is_shared, depth: self.depth + 1, ..self.with_suffix(arena, name) })
    }

    pub fn into_submodule(self, node: &'a Node) -> Self {
        let node = node.filled();
        // A module that could not be read may add to any option of the submodule.
        let knowledge = if node.is_open { Knowledge::Partial } else { self.knowledge };
        Self { node, root: node, knowledge, freeform: node.freeform.as_ref(), ..self }
    }

    /// The place of `wanted`, a submodule somewhere in `own`, which is one file's part of this node.
    pub fn find_submodule(self, arena: &'a Arena, own: &Node, wanted: &Arc<Node>) -> Option<Self> {
        own.children.iter().filter(|(_, child)| child.holds(wanted)).find_map(|(name, own)| {
            let cursor = self.child(arena, name)?;
            let Some(option) = &own.option else { return cursor.find_submodule(arena, own, wanted) };
            let (own, merged) = (option.ty.submodule()?, &cursor.node.option.as_ref()?.ty);
            let is_single = merged.alternatives().iter().any(|ty| matches!(ty, OptionType::Submodule(_)));
            let cursor =
                if is_single { cursor } else { cursor.element(arena, "*") }.into_submodule(merged.submodule()?);
            if Arc::ptr_eq(own, wanted) { Some(cursor) } else { cursor.find_submodule(arena, own, wanted) }
        })
    }

    /// A project configures NixOS itself, so one of its options is null there only if it starts so
    /// and is never set.
    pub fn is_settled_by_project(self, option: &Declaration) -> bool {
        let vocabulary = self.vocabulary.filter(|_| self.node.is_upstream);
        vocabulary.is_some_and(|words| !option.starts_null || words.assigned.contains(self.name()))
    }

    pub fn name(self) -> &'a str {
        self.path.rsplit('.').next().unwrap_or_default()
    }

    pub fn is_complete(self) -> bool {
        self.knowledge > Knowledge::Partial && !self.node.is_open && self.freeform.is_none()
    }

    pub fn names(self) -> impl Iterator<Item = &'a str> {
        self.names_that(|_| true)
    }

    /// To tell whether a name is current may take reading its module, so that is asked last.
    fn names_that(self, is_wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = &'a str> {
        let wanted = self.node.children.iter().filter(move |(name, _)| is_wanted(name));
        wanted.filter(|(_, node)| node.filled().is_current()).map(|(name, _)| name.as_str())
    }

    /// For a plain value under a `name` that a feature of an upstream system lacks. As in an incomplete configuration:
    /// other modules add whole features, but seldom single options to one.
    pub fn stray_setting(self, arena: &'a Arena, name: &str) -> Option<Complaint<'a>> {
        let is_feature = self.depth >= 2 && self.node.is_upstream && self.node.children.contains_key("enable");
        let is_closed = !self.node.is_open && self.freeform.is_none();
        let words = self.vocabulary.filter(|_| is_feature && is_closed && !self.is_shared)?;
        let is_extended = words.foreign.iter().any(|it| it.contains(self.name()));
        (!is_extended).then(|| Self { knowledge: Knowledge::Own, ..self }.complaint(arena, name))?
    }

    /// What is wrong with `name`, which the group does not declare.
    pub fn complaint(self, arena: &'a Arena, name: &str) -> Option<Complaint<'a>> {
        // Where most of the names are unknown, a likeness to one of the few is chance.
        if name == "_module" || self.freeform.is_some() || self.is_shared && self.depth <= 1 {
            return None;
        }
        // A flake input is apt to name its options after itself, or itself after the service that it extends.
        let is_foreign = |words: &Vocabulary| {
            let mentions = |name: &str| words.foreign.iter().any(|it| it.split('-').any(|word| word.starts_with(name)));
            words.foreign.iter().any(|it| it == name || it.strip_suffix(name).is_some_and(|it| it.ends_with('-')))
                || self.depth == 2
                    && self.names_that(|known| name.starts_with(known)).next().is_some()
                    && mentions(self.name())
        };
        if !self.is_complete() && self.vocabulary.is_some_and(is_foreign) {
            return None;
        }
        let (severity, meant) = match self.knowledge {
            _ if !self.is_complete() => {
                let is_group = |meant: &str| self.child(arena, meant).is_some_and(|it| it.node.option.is_none());
                let near = self.names_that(|known| name.starts_with(known) || near_miss(name, [known]).is_some());
                let meant = near_miss(name, near).filter(|meant| !(is_variant(name, meant) && is_group(meant)));
                (Severity::Warning, Some(meant?))
            }
            Knowledge::Full if !self.is_followed => (Severity::Error, closest(name, self.names())),
            _ => (Severity::Warning, closest(name, self.names())),
        };
        let message = format!("there is no option `{}`", self.with_suffix(arena, name).path);
        Some(Complaint { rule: Rule::UnknownOption, ..Complaint::missing(severity, message, meant) })
    }
}
