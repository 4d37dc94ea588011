//! The names that may stand at a place.

use std::collections::{BTreeMap, BTreeSet};

use super::Query;
use super::draft::Draft;
use super::literals::Slot;
use super::scene::{Scene, inspect_all};
use super::subject::{Role, Tree, is_identifier};
use super::summary::{self, Summary};
use crate::check::{Library, Shape, Thunk, Value};
use crate::diagnostic::Span;
use crate::ir::{Expr, ExprId};
use crate::lower::GLOBAL_NAMES;

/// The most names in one answer. The editor asks again as the word grows.
const OFFERED: usize = 1000;

/// How many of them get a type at once. A package's takes reading its file.
const TYPED: usize = 200;

pub struct Completions {
    /// What a candidate replaces.
    pub span: Span,
    pub candidates: Vec<Candidate>,
    /// Whether asking again with a longer word would bring more names, or more types.
    pub is_partial: bool,
}

pub struct Candidate {
    pub name: String,
    /// The name, in quotes if it needs them.
    pub code: String,
    pub kind: Kind,
    pub ty: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Function,
    Attribute,
    Variable,
    /// One of the few values that an option takes.
    Value,
    Keyword,
    File,
    Folder,
}

impl Candidate {
    pub(super) fn plain(code: String, kind: Kind) -> Self {
        Self { name: code.clone(), code, kind, ty: None }
    }
}

/// Where a name gets its value from.
#[derive(Clone, Copy)]
enum Supplier<'a> {
    Set(Value<'a>),
    Scope(Option<&'a Thunk<'a>>),
}

type Names<'a> = BTreeMap<&'a str, Supplier<'a>>;

impl Query<'_> {
    pub fn completions(self) -> Option<Completions> {
        self.paths().or_else(|| self.names()).or_else(|| self.strings())
    }

    fn names(self) -> Option<Completions> {
        let span = self.word();
        let (before, typed) = self.text[..self.offset].split_at(span.start as usize);
        let Draft { file, subject } = Draft::with_hole(self)?;
        let (kind, keywords): (_, &[&str]) = match subject.role {
            // No variable follows the dot of a number, or of `...`.
            Role::Variable { .. } if before.ends_with(|it: char| it == '.' || it.is_ascii_digit()) => return None,
            Role::Variable { .. } => {
                (Kind::Variable, &["assert", "else", "if", "in", "let", "or", "rec", "then", "with"])
            }
            Role::Field { .. } if !before.ends_with('.') => (Kind::Attribute, &["inherit"]),
            Role::Binding { .. } => (Kind::Attribute, &["in", "inherit"]),
            _ => (Kind::Attribute, &[]),
        };
        let slot = Slot::of(&file, &subject);
        let subjects: Vec<_> = slot.iter().map(|slot| slot.field.clone()).chain([subject]).collect();
        let mut is_partial = false;
        let found = inspect_all(self.workspace, file, &subjects, |scene| {
            if let Some(slot) = slot.as_ref().filter(|slot| slot.field.span == scene.subject.span) {
                return scene.choices(slot);
            }
            let (names, is_pending) = scene.all_names(self);
            let mut names: Vec<_> = names.into_iter().filter(|(name, _)| resembles(name, typed)).collect();
            names.sort_by_key(|(name, _)| (!name.starts_with(typed), name.starts_with('_')));
            is_partial = is_pending || names.len() > TYPED;
            let candidates = names.into_iter().take(OFFERED).enumerate().map(|(rank, (name, supplier))| {
                let is_typed = rank < TYPED && !(self.is_cancelled)();
                let value = is_typed.then(|| scene.value_of(name, supplier)).filter(|it| !it.is_unknown());
                let is_function = value.is_some_and(|it| scene.is_callable(it));
                Candidate {
                    name: name.to_owned(),
                    code: if is_identifier(name) { name.to_owned() } else { quoted(name) },
                    kind: if is_function { Kind::Function } else { kind },
                    ty: value.map(|value| summary::detail(scene.checker, value)),
                }
            });
            Some(candidates.collect())
        });
        let keywords = keywords.iter().filter(|word| !typed.is_empty() && word.starts_with(typed));
        let keywords = keywords.map(|&word| Candidate::plain(word.to_owned(), Kind::Keyword));
        let mut seen = BTreeSet::new();
        let mut candidates: Vec<_> = found.into_iter().flatten().chain(keywords).collect();
        candidates.retain(|it| resembles(&it.name, typed) && seen.insert(it.code.clone()));
        Some(Completions { span, candidates, is_partial })
    }

    /// All that is known of one of the completions.
    pub fn candidate(self, name: &str) -> Option<Summary> {
        Draft::with_hole(self)?.inspect(self.workspace, |scene| {
            let (name, supplier) = scene.all_names(self).0.remove_entry(name)?;
            let value = scene.value_of(name, supplier);
            let holder = if let Supplier::Set(set) = supplier { Some(set) } else { None };
            Some(scene.summary(Some(name), value, holder))
        })
    }
}

impl<'a> Scene<'_, 'a> {
    /// With those of the real value, where the types tell none, and whether more of those may yet come.
    fn all_names(&mut self, query: Query) -> (Names<'a>, bool) {
        let mut names = self.names();
        let holder = match self.subject.role {
            Role::Variable { .. } => {
                self.contexts.first().and_then(|cx| cx.scope.with).map(|with| self.checker.peek(with.set))
            }
            _ => self.holder,
        };
        if holder.is_some_and(|holder| !self.names_in(holder).is_empty()) {
            return (names, false);
        }
        let (real, is_pending) = query.real_names(self.file, self.subject.role);
        for name in real {
            names.entry(self.checker.arena.str(&name)).or_insert(Supplier::Set(holder.unwrap_or(Value::UNKNOWN)));
        }
        (names, is_pending)
    }

    fn names(&mut self) -> Names<'a> {
        if let Role::Variable { expr, .. } = self.subject.role {
            return self.variables(expr);
        }
        let mut names = self.holder.map_or_else(Names::new, |holder| self.names_in(holder));
        if let Role::Field { set, .. } = self.subject.role
            && let Expr::Set(given) = &self.file[set]
            && self.is_argument
        {
            names.retain(|name, _| given.field(name).is_none());
        }
        if let Role::Parameter { function, .. } = self.subject.role
            && let Expr::Lambda(lambda) = &self.file[function]
        {
            names.retain(|name, _| lambda.pattern.as_ref().is_some_and(|it| it.formal(name).is_none()));
        }
        names
    }

    fn names_in(&mut self, set: Value<'a>) -> Names<'a> {
        let members = match set.shape {
            Shape::Either(either) => either.members.iter().map(|member| member.value).collect(),
            _ => vec![set],
        };
        members.into_iter().flat_map(|it| self.checker.names(it)).map(|name| (name, Supplier::Set(set))).collect()
    }

    /// As in Nix, a binding hides a builtin, and both hide what a `with` has.
    fn variables(&mut self, at: ExprId) -> Names<'a> {
        let scope = self.contexts.first().map(|cx| cx.scope);
        let builtins = Library { namespace: self.checker.signatures.builtins(), path: "builtins" };
        let builtins = Supplier::Set(self.checker.foreign_set(builtins));
        let tree = Tree::new(self.file);
        let bound =
            tree.bound_at(at).map(|it| (it.name, Supplier::Scope(scope.and_then(|own| own.variable(it.up, it.slot)))));
        let mut visible: Vec<_> = bound.chain(GLOBAL_NAMES.iter().map(|&name| (name, builtins))).collect();
        for with in std::iter::successors(scope.and_then(|scope| scope.with), |with| with.outer) {
            let set = self.checker.peek(with.set);
            visible.extend(self.names_in(set));
        }
        // Of two entries for one name, a map keeps the later.
        visible.into_iter().rev().filter(|(name, _)| is_identifier(name)).collect()
    }

    fn value_of(&mut self, name: &'a str, supplier: Supplier<'a>) -> Value<'a> {
        let value = match (supplier, self.contexts.first()) {
            (Supplier::Set(set), _) => self.checker.field(set, name),
            (Supplier::Scope(Some(thunk)), Some(&cx)) => self.checker.demand(thunk, cx),
            _ => Value::UNKNOWN,
        };
        self.checker.presume(value)
    }
}

/// Whether the letters of `typed` occur in `name` in order. The editor filters further by its own taste.
fn resembles(name: &str, typed: &str) -> bool {
    let mut letters = name.chars();
    typed.chars().all(|wanted| letters.any(|letter| letter.eq_ignore_ascii_case(&wanted)))
}

pub(super) fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace("${", "\\${").replace('\n', "\\n"))
}
