//! Option declarations, frozen so that all files and threads can share them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::check::Place;
use crate::diagnostic::{Source, Span};
use crate::ir::Name;
use crate::reads::Shared;

#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    Null,
    Bool(bool),
    Int(i64),
    Str(Name),
}

/// A type of `lib.types`.
#[derive(Clone)]
pub enum OptionType {
    /// A loose type, or one that could not be read.
    Any,
    Bool,
    Int(RangeInclusive<i64>),
    Float,
    Str,
    NonEmptyStr,
    Path {
        is_absolute: bool,
    },
    /// A path that stays out of the store, and so must be given as a string.
    ExternalPath {
        is_absolute: bool,
    },
    Package,
    Constant(Constant),
    OneOf(Vec<OptionType>),
    ListOf(Box<OptionType>),
    AttrsOf(Box<OptionType>),
    FunctionTo(Box<OptionType>),
    Submodule(Arc<Node>),
    /// Defined as the first or the second, read as the second. Of the first, only the head is checked.
    Coerced(Box<OptionType>, Box<OptionType>),
}

/// A span that keeps its source alive.
#[derive(Clone)]
pub struct Written {
    pub source: Arc<Source>,
    pub span: Span,
}

#[derive(Clone)]
pub struct Declaration {
    pub ty: OptionType,
    /// The type of what readers get, if `apply` changes it.
    pub applied: Option<OptionType>,
    pub status: Status,
    /// The `type`, or else the declaration as a whole.
    pub written: Option<Written>,
    pub description: Option<Written>,
    pub default: Option<Written>,
    pub example: Option<Written>,
    /// The module decides the value, or `addCheck` restricts it, so not every member of the type need arise.
    pub is_fixed: bool,
    /// It has neither default nor description, so it probably adds to a declaration elsewhere.
    pub is_extension: bool,
    /// It is read-only and has a default, which is therefore its value.
    pub is_sealed: bool,
    /// Its default is a plain `null`.
    pub starts_null: bool,
}

#[derive(Clone, PartialEq)]
pub enum Status {
    Current,
    /// Another name for the option or group at this path.
    Renamed(Vec<Name>),
    /// With its author's advice, if that is known.
    Removed(Option<Name>),
}

/// An option, or a group of them.
#[derive(Clone, Default)]
pub struct Node {
    pub option: Option<Declaration>,
    pub children: BTreeMap<Name, Arc<Node>>,
    /// Whether some of the declarations could not be read.
    pub is_open: bool,
    /// The type of the definitions that no option takes.
    pub freeform: Option<OptionType>,
    /// Whether nixpkgs declares anything here.
    pub is_upstream: bool,
    /// Whether a definition of this submodule may be a whole module, with `imports` and `config`.
    pub takes_modules: bool,
    /// Where the name is written.
    pub name: Option<Written>,
    /// The code that declares it.
    pub extent: Option<Written>,
    /// The node that this one stands for, until someone needs it [filled](Node::filled).
    pub pending: Option<Arc<Pending>>,
}

pub struct Pending {
    node: Shared<Node>,
    fill: Box<dyn Fn() -> Node + Send + Sync>,
}

impl Written {
    pub fn of(place: Place<'_>) -> Self {
        Self { source: Arc::clone(place.source), span: place.span }
    }

    pub fn place(&self) -> Place<'_> {
        Place { source: &self.source, span: self.span }
    }
}

impl Declaration {
    /// An option of which only the type is known. Whoever knows more sets those fields.
    pub fn new(ty: OptionType) -> Self {
        let (applied, written, description, is_fixed, is_extension, is_sealed, starts_null) = Default::default();
        let (status, default, example) = (Status::Current, None, None);
        Self {
            ty,
            applied,
            status,
            written,
            description,
            default,
            example,
            is_fixed,
            is_extension,
            is_sealed,
            starts_null,
        }
    }

    pub fn untyped(status: Status) -> Self {
        Self { status, is_extension: true, ..Self::new(OptionType::Any) }
    }

    fn absorb(&mut self, other: &Declaration) {
        let paths = self.written.as_ref().zip(other.written.as_ref());
        // The file is being edited, and its newer text counts.
        if paths.is_some_and(|(old, new)| old.source.path == new.source.path && !Arc::ptr_eq(&old.source, &new.source))
            && self.ty.submodule().is_none()
        {
            *self = other.clone();
            return;
        }
        match (self.written.is_some(), other.written.is_some()) {
            (true, true) => self.ty.absorb(&other.ty),
            (false, true) => (self.ty, self.written) = (other.ty.clone(), other.written.clone()),
            (_, false) => {}
        }
        if self.status != other.status {
            self.status = Status::Current;
        }
        self.applied = self.applied.take().or_else(|| other.applied.clone());
        self.description = self.description.take().or_else(|| other.description.clone());
        self.default = self.default.take().or_else(|| other.default.clone());
        self.example = self.example.take().or_else(|| other.example.clone());
        self.is_fixed |= other.is_fixed;
        self.is_extension &= other.is_extension;
        self.is_sealed &= other.is_sealed;
        self.starts_null |= other.starts_null;
    }
}

impl OptionType {
    /// The first submodule in the type.
    pub fn submodule(&self) -> Option<&Arc<Node>> {
        match self {
            Self::Submodule(node) => Some(node),
            Self::ListOf(inner) | Self::AttrsOf(inner) | Self::Coerced(_, inner) => inner.submodule(),
            Self::OneOf(members) => members.iter().find_map(Self::submodule),
            _ => None,
        }
    }

    /// Whether it allows several shapes of data, as the type of JSON does. Code seldom means to take them all.
    pub fn is_loose(&self) -> bool {
        let is_container = |ty: &&Self| matches!(ty, Self::ListOf(_) | Self::AttrsOf(_) | Self::Any);
        self.alternatives().into_iter().filter(is_container).count() > 1
    }

    fn is_enum(&self) -> bool {
        match self {
            Self::OneOf(members) => members.iter().all(Self::is_enum),
            other => matches!(other, Self::Constant(_)),
        }
    }

    /// Merges a second declaration of the same option: submodules and enums add up.
    fn absorb(&mut self, other: &OptionType) {
        let are_enums = self.is_enum() && other.is_enum();
        match (&mut *self, other) {
            (Self::Submodule(own), Self::Submodule(other)) => Arc::make_mut(own).absorb(other),
            (Self::Submodule(own), Self::Any) => Arc::make_mut(own).is_open = true,
            (Self::ListOf(own), Self::ListOf(other)) | (Self::AttrsOf(own), Self::AttrsOf(other)) => own.absorb(other),
            (Self::OneOf(own), Self::OneOf(other)) if are_enums => own.extend(other.iter().cloned()),
            (Self::OneOf(own), Self::OneOf(other)) if own.len() == other.len() => {
                own.iter_mut().zip(other).for_each(|(own, other)| own.absorb(other));
            }
            (Self::Bool, Self::Bool) | (Self::Str, Self::Str) | (Self::Package, Self::Package) => {}
            (Self::Constant(own), Self::Constant(other)) if own == other => {}
            _ => *self = Self::Any,
        }
    }
}

impl Node {
    pub fn open() -> Self {
        Self { is_open: true, ..Self::default() }
    }

    pub fn pending(fill: impl Fn() -> Node + Send + Sync + 'static) -> Self {
        Self { pending: Some(Arc::new(Pending { node: Shared::new(), fill: Box::new(fill) })), ..Self::default() }
    }

    pub fn filled(&self) -> &Self {
        self.pending.as_deref().map_or(self, |pending| pending.node.get_or_init(&pending.fill))
    }

    pub fn is_empty(&self) -> bool {
        self.children.is_empty() && self.option.is_none()
    }

    pub fn has_options(&self) -> bool {
        self.option.is_some() || self.children.values().any(|child| child.has_options())
    }

    /// Whether it is more than old names.
    pub fn is_current(&self) -> bool {
        match &self.option {
            Some(option) => option.status == Status::Current,
            None => self.is_open || self.children.is_empty() || self.children.values().any(|child| child.is_current()),
        }
    }

    /// Allows for more options beside each `enable`, which a module that cannot be read may declare.
    pub fn open_features(&mut self) {
        self.is_open |= self.children.contains_key("enable");
        self.children.values_mut().for_each(|child| Arc::make_mut(child).open_features());
    }

    /// Allows for more options in the group at `path`, if there is one.
    pub fn open_at(&mut self, path: &[&Name]) {
        match path.split_first() {
            Some((&name, rest)) => {
                self.children.get_mut(name).into_iter().for_each(|it| Arc::make_mut(it).open_at(rest))
            }
            None => self.is_open |= self.option.is_none(),
        }
    }

    pub fn holds(&self, submodule: &Arc<Node>) -> bool {
        let own = self.option.as_ref().and_then(|option| option.ty.submodule());
        own.is_some_and(|own| Arc::ptr_eq(own, submodule) || own.holds(submodule))
            || self.children.values().any(|child| child.holds(submodule))
    }

    pub fn at(&self, path: &[Name]) -> Option<&Node> {
        path.iter().try_fold(self, |node, name| node.children.get(name).map(|child| child.filled()))
    }

    /// Adds the declarations of another module. What they leave alone stays shared.
    pub fn absorb(&mut self, other: &Node) {
        if self.pending.is_some() {
            *self = self.filled().clone();
        }
        match (&mut self.option, &other.option) {
            (Some(own), Some(other)) => own.absorb(other),
            (own @ None, other) => own.clone_from(other),
            (Some(_), None) => {}
        }
        for (name, child) in &other.children {
            match self.children.get_mut(name) {
                Some(own) if Arc::ptr_eq(own, child) => {}
                Some(own) => Arc::make_mut(own).absorb(child),
                None => drop(self.children.insert(name.clone(), Arc::clone(child))),
            }
        }
        match (&mut self.freeform, &other.freeform) {
            (Some(own), Some(other)) => own.absorb(other),
            (own @ None, other) => own.clone_from(other),
            (Some(_), None) => {}
        }
        self.is_open |= other.is_open;
        self.is_upstream |= other.is_upstream;
        self.takes_modules |= other.takes_modules;
        self.name = self.name.take().or_else(|| other.name.clone());
        self.settle();
    }

    /// Options that are declared beneath an option belong to its submodule.
    fn settle(&mut self) {
        let Some(option) = self.option.as_mut().filter(|_| !self.children.is_empty() || self.is_open) else { return };
        let nested = Node { children: std::mem::take(&mut self.children), is_open: self.is_open, ..Node::default() };
        self.is_open = false;
        match &mut option.ty {
            OptionType::Submodule(inner) => Arc::make_mut(inner).absorb(&nested),
            // They are of different systems. Being written, the type stays unknown whatever is added.
            _ => *option = Declaration { written: option.written.take(), ..Declaration::untyped(Status::Current) },
        }
    }
}
