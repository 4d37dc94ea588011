//! Values in weak head normal form.

use std::any::Any;
use std::cmp::Ordering;
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Env, Eval, Evaluator, Thunk, Unknown};
use crate::ir::{ExprId, Name};

/// An expression in one of the evaluator's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Pos {
    pub file: u32,
    pub expr: ExprId,
}

impl Pos {
    pub const NONE: Self = Self { file: u32::MAX, expr: ExprId(0) };
}

#[derive(Clone)]
pub(crate) enum Value {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Str(Str),
    /// A string whose content is unknown.
    Text,
    Path(Arc<Path>),
    List(Arc<List>),
    Set(Arc<Set>),
    Closure(Pos, Env),
    Builtin(Arc<Builtin>),
    /// What a [`Memo`](super::Memo) holds. Nix code never sees it.
    Native(Tag),
}

/// Where Nix would have a path in the store, the text has the path of the source.
#[derive(Clone, Default)]
pub(crate) struct Str {
    pub text: Name,
    /// It was made from the content of a data file, which may be a secret. No message shows it.
    pub is_private: bool,
}

#[derive(Default)]
pub(crate) struct List {
    pub items: Vec<Thunk>,
    /// Why there may be further items, anywhere among these.
    pub gap: Option<Unknown>,
}

#[derive(Clone, Default)]
pub(crate) struct Set {
    /// Sorted by name.
    pub entries: Vec<Entry>,
    /// Why there may be further names. They are taken not to replace the entries.
    pub gap: Option<Unknown>,
    /// Names beneath the entries that are too many to list.
    pub base: Option<Arc<dyn Base>>,
    /// By which a rule knows its own set again.
    pub tag: Option<Tag>,
}

pub(crate) type Tag = Arc<dyn Any + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Entry {
    pub name: Name,
    pub value: Thunk,
    /// The expression that is bound to the name.
    pub pos: Pos,
}

pub(crate) trait Base: Any + Send + Sync {
    fn get(&self, ev: &mut Evaluator, name: &str) -> Field;

    /// Why the names cannot be listed.
    fn unlisted(&self) -> Unknown;
}

#[derive(Clone, Copy)]
pub(crate) enum Field {
    Found(Thunk),
    Missing,
    Unknown(Unknown),
}

pub(super) type Run = dyn Fn(&mut Evaluator, &[Thunk], Pos) -> Eval + Send + Sync;

/// A function that is written in Rust, with the arguments that it has been given so far.
pub(crate) struct Builtin {
    pub(super) arity: usize,
    pub(super) args: SmallVec<[Thunk; 2]>,
    pub(super) run: Arc<Run>,
}

impl Value {
    pub fn string(text: impl Into<Name>) -> Self {
        Self::Str(Str { text: text.into(), is_private: false })
    }

    pub fn list(items: Vec<Thunk>) -> Self {
        Self::List(Arc::new(List { items, gap: None }))
    }

    pub fn function(arity: usize, run: impl Fn(&mut Evaluator, &[Thunk], Pos) -> Eval + Send + Sync + 'static) -> Self {
        Self::Builtin(Arc::new(Builtin { arity, args: SmallVec::new(), run: Arc::new(run) }))
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Str(string) = self { Some(&string.text) } else { None }
    }

    pub fn as_set(&self) -> Option<&Arc<Set>> {
        if let Self::Set(set) = self { Some(set) } else { None }
    }

    /// As `typeOf` says it.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "bool",
            Self::Int(_) => "int",
            Self::Float(_) => "float",
            Self::Str(_) | Self::Text => "string",
            Self::Path(_) => "path",
            Self::List(_) => "list",
            Self::Set(_) => "set",
            Self::Closure(..) | Self::Builtin(_) | Self::Native(_) => "lambda",
        }
    }

    /// As a message says it.
    pub fn kind(&self) -> &'static str {
        match self.type_name() {
            "null" => "null",
            "bool" => "a Boolean",
            "int" => "an integer",
            "float" => "a float",
            "string" => "a string",
            "path" => "a path",
            "list" => "a list",
            "set" => "a set",
            _ => "a function",
        }
    }
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self::Set(Arc::new(set))
    }
}

impl From<List> for Value {
    fn from(list: List) -> Self {
        Self::List(Arc::new(list))
    }
}

impl Entry {
    pub fn new(name: impl Into<Name>, value: Thunk) -> Self {
        Self { name: name.into(), value, pos: Pos::NONE }
    }
}

impl List {
    /// The items, if they are all.
    pub fn all(&self) -> Eval<&[Thunk]> {
        self.gap.map_or(Ok(&self.items), |gap| Err(gap.into()))
    }
}

/// That of `str`. Names mostly differ in their first letter, which spares a call.
#[inline]
fn order(left: &str, right: &str) -> Ordering {
    left.as_bytes().first().cmp(&right.as_bytes().first()).then_with(|| left.cmp(right))
}

impl Set {
    /// The entries may be in any order. Of two with one name, the first counts.
    pub fn of(mut entries: Vec<Entry>) -> Self {
        entries.sort_by(|left, right| order(&left.name, &right.name));
        entries.dedup_by(|later, first| later.name == first.name);
        Self { entries, ..Self::default() }
    }

    pub fn record<'n>(fields: impl IntoIterator<Item = (&'n str, Thunk)>) -> Self {
        Self::of(fields.into_iter().map(|(name, value)| Entry::new(name, value)).collect())
    }

    pub fn with_gap(self, gap: Option<Unknown>) -> Self {
        Self { gap: self.gap.or(gap), ..self }
    }

    pub fn entry(&self, name: &str) -> Option<&Entry> {
        /// Most sets are small, and most of their names are told from another by their length.
        const FEW: usize = 8;
        match self.entries.len() <= FEW {
            true => self.entries.iter().find(|entry| entry.name == name),
            false => self.entries.get(self.entries.binary_search_by(|entry| order(&entry.name, name)).ok()?),
        }
    }

    /// The value of an entry. Gap and base do not count.
    pub fn get(&self, name: &str) -> Option<Thunk> {
        Some(self.entry(name)?.value)
    }

    /// Why the entries may not be all.
    pub fn unlisted(&self) -> Option<Unknown> {
        self.gap.or_else(|| Some(self.base.as_ref()?.unlisted()))
    }

    pub fn tagged<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        self.tag.clone()?.downcast().ok()
    }

    pub fn based_on<T: Base>(&self) -> Option<&T> {
        (&**self.base.as_ref()? as &dyn Any).downcast_ref()
    }

    /// `self // right`.
    pub fn update(&self, right: &Set) -> Set {
        let mut entries = Vec::with_capacity(self.entries.len() + right.entries.len());
        let mut below = self.entries.iter().peekable();
        for above in &right.entries {
            while let Some(entry) = below.next_if(|entry| order(&entry.name, &above.name).is_lt()) {
                entries.push(entry.clone());
            }
            below.next_if(|entry| entry.name == above.name);
            entries.push(above.clone());
        }
        entries.extend(below.cloned());
        Set { entries, gap: self.gap.or(right.gap), base: right.base.clone().or_else(|| self.base.clone()), tag: None }
    }
}

impl Evaluator {
    pub fn lookup(&mut self, set: &Set, name: &str) -> Field {
        if let Some(value) = set.get(name) {
            return Field::Found(value);
        }
        match (set.base.as_ref().map_or(Field::Missing, |base| base.get(self, name)), set.gap) {
            (Field::Missing, Some(gap)) => Field::Unknown(gap),
            (field, _) => field,
        }
    }

    /// The value at `path` in `value`; `None` if it is sure not to be there.
    pub fn field(&mut self, value: &Value, path: &[&str]) -> Eval<Option<Value>> {
        let mut value = value.clone();
        for name in path {
            let Value::Set(set) = &value else { return Ok(None) };
            value = match self.lookup(set, name) {
                Field::Found(thunk) => self.force(thunk)?,
                Field::Missing => return Ok(None),
                Field::Unknown(unknown) => return Err(unknown.into()),
            };
        }
        Ok(Some(value))
    }

    /// The value at `path` in `value`, if it is there and known.
    pub fn peek(&mut self, value: &Value, path: &[&str]) -> Option<Value> {
        self.field(value, path).ok().flatten()
    }
}
