//! Values in weak head normal form, numbers and lists.

use std::ops::Range;

use super::arena::{Arena, Run};
use super::builtins::Builtin;
use super::{Eval, Evaluator, Pos, Set, Stop, Str, Thunk};

/// It means something only to the evaluator that made it. `==` tells whether two are the same object.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Value {
    Null,
    Bool(bool),
    Int(Int),
    Float(Float),
    Str(Str),
    /// A string whose content is unknown.
    Text(Stop),
    /// Absolute, and without `.` and `..`.
    Path(Str),
    List(List),
    Set(Set),
    /// The thunk has the function's code and scope.
    Closure(Thunk),
    Builtin(Builtin),
}

/// Twice a small number, or an odd one that leads to a large number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Int(i32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Float(u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct List(u32);

#[derive(Clone, Copy)]
pub(super) struct ListHead {
    items: Run,
    /// Why there may be further items, anywhere among these.
    gap: Option<Stop>,
}

#[derive(Clone)]
pub(super) struct Values {
    pub numbers: Arena<u64>,
    pub lists: Arena<ListHead>,
    pub items: Arena<Thunk>,
}

impl Values {
    pub fn new() -> Self {
        let empty = ListHead { items: Run::default(), gap: None };
        Self { numbers: Arena::default(), lists: Arena::from_iter([empty]), items: Arena::default() }
    }
}

impl List {
    pub const EMPTY: Self = Self(0);
}

/// The bit of an [`Int`] that makes the rest an index, and the bit that an index has if the number must not be shown.
const STORED: u32 = 1;
const PRIVATE: u32 = 2;

impl Value {
    /// As `typeOf` says it.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "bool",
            Self::Int(_) => "int",
            Self::Float(_) => "float",
            Self::Str(_) | Self::Text(_) => "string",
            Self::Path(_) => "path",
            Self::List(_) => "list",
            Self::Set(_) => "set",
            Self::Closure(_) | Self::Builtin(_) => "lambda",
        }
    }

    /// As a message says it.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a Boolean",
            Self::Int(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Str(_) | Self::Text(_) => "a string",
            Self::Path(_) => "a path",
            Self::List(_) => "a list",
            Self::Set(_) => "a set",
            Self::Closure(_) | Self::Builtin(_) => "a function",
        }
    }

    pub fn is_private_number(self) -> bool {
        matches!(self, Self::Int(Int(bits)) if bits as u32 & (STORED | PRIVATE) == STORED | PRIVATE)
    }

    pub fn as_set(self) -> Option<Set> {
        if let Self::Set(set) = self { Some(set) } else { None }
    }

    pub fn as_str(self) -> Option<Str> {
        if let Self::Str(string) = self { Some(string) } else { None }
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Bool(truth)
    }
}

impl From<Str> for Value {
    fn from(string: Str) -> Self {
        Self::Str(string)
    }
}

impl From<List> for Value {
    fn from(list: List) -> Self {
        Self::List(list)
    }
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self::Set(set)
    }
}

impl Evaluator {
    #[inline]
    pub fn int(&mut self, number: i64) -> Value {
        let small = i32::try_from(number).ok().and_then(|number| number.checked_mul(2));
        Value::Int(Int(small.unwrap_or_else(|| (self.values.numbers.push(number as u64) << 2 | STORED) as i32)))
    }

    /// An integer from one of the project's data files.
    pub(super) fn private_int(&mut self, number: i64) -> Value {
        Value::Int(Int((self.values.numbers.push(number as u64) << 2 | STORED | PRIVATE) as i32))
    }

    #[inline]
    pub fn int_value(&self, Int(bits): Int) -> i64 {
        if bits as u32 & STORED == 0 { i64::from(bits >> 1) } else { self.values.numbers[bits as u32 >> 2] as i64 }
    }

    pub fn float(&mut self, number: f64) -> Value {
        Value::Float(Float(self.values.numbers.push(number.to_bits())))
    }

    pub fn float_value(&self, number: Float) -> f64 {
        f64::from_bits(self.values.numbers[number.0])
    }

    /// Either kind of number, as a float.
    pub(super) fn number(&self, value: Value) -> Option<f64> {
        match value {
            Value::Int(number) => Some(self.int_value(number) as f64),
            Value::Float(number) => Some(self.float_value(number)),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn list_of_run(&mut self, items: Run, gap: Option<Stop>) -> List {
        if items.len == 0 && gap.is_none() {
            List::EMPTY
        } else {
            List(self.values.lists.push(ListHead { items, gap }))
        }
    }

    pub fn list(&mut self, items: &[Thunk], gap: Option<Stop>) -> List {
        let items = self.values.items.extend_from_slice(items);
        self.list_of_run(items, gap)
    }

    /// The list of `item(ev, index)`, which must evaluate nothing.
    #[inline]
    pub(super) fn list_from(
        &mut self,
        indices: Range<u32>,
        gap: Option<Stop>,
        mut item: impl FnMut(&mut Self, u32) -> Thunk,
    ) -> Eval<List> {
        self.allocate::<Thunk>(indices.len())?;
        let start = self.values.items.end();
        for index in indices {
            let thunk = item(self, index);
            self.values.items.push(thunk);
        }
        Ok(self.list_of_run(self.values.items.since(start), gap))
    }

    #[inline]
    pub(super) fn run_of(&self, list: List) -> Run {
        self.values.lists[list.0].items
    }

    /// The known items.
    #[inline]
    pub fn items(&self, list: List) -> &[Thunk] {
        &self.values.items[self.run_of(list)]
    }

    /// Where the known items lie, for a loop that evaluates between [one](Self::item) and the next.
    #[inline]
    pub fn places(&self, list: List) -> Range<u32> {
        self.run_of(list).indices()
    }

    #[inline]
    pub fn item(&self, place: u32) -> Thunk {
        self.values.items[place]
    }

    #[inline]
    pub fn list_gap(&self, list: List) -> Option<Stop> {
        self.values.lists[list.0].gap
    }

    /// The items of all `lists` in a row.
    pub(super) fn concatenate(&mut self, lists: &[List], gap: Option<Stop>) -> Eval<List> {
        let (mut length, mut gap, mut last) = (0, gap, List::EMPTY);
        for &list in lists.iter().filter(|&&list| list != List::EMPTY) {
            let head = self.values.lists[list.0];
            (length, gap, last) = (length + head.items.len as usize, gap.or(head.gap), list);
        }
        if gap.is_none() && length == self.run_of(last).len as usize {
            return Ok(last);
        }
        self.allocate::<Thunk>(length)?;
        let Values { lists: heads, items, .. } = &mut self.values;
        let items = items.join(lists.iter().map(|list| heads[list.0].items));
        Ok(self.list_of_run(items, gap))
    }

    #[inline]
    pub(super) fn list_of(&mut self, value: Value, at: Pos) -> Eval<List> {
        match value {
            Value::List(list) => Ok(list),
            other => Err(self.mismatch(other, "a list", at)),
        }
    }

    #[inline]
    pub fn force_list(&mut self, thunk: Thunk, at: Pos) -> Eval<List> {
        self.force(thunk).and_then(|value| self.list_of(value, at))
    }

    /// A list without a gap.
    #[inline]
    pub fn force_whole_list(&mut self, thunk: Thunk, at: Pos) -> Eval<List> {
        let list = self.force_list(thunk, at)?;
        self.list_gap(list).map_or(Ok(list), Err)
    }

    #[inline]
    pub fn force_int(&mut self, thunk: Thunk, at: Pos) -> Eval<i64> {
        match self.force(thunk)? {
            Value::Int(number) => Ok(self.int_value(number)),
            other => Err(self.mismatch(other, "an integer", at)),
        }
    }

    pub fn force_bool(&mut self, thunk: Thunk, at: Pos) -> Eval<bool> {
        self.force(thunk).and_then(|value| self.truth(value, at))
    }

    #[inline]
    pub(super) fn truth(&mut self, value: Value, at: Pos) -> Eval<bool> {
        match value {
            Value::Bool(truth) => Ok(truth),
            other => Err(self.mismatch(other, "a Boolean", at)),
        }
    }
}
