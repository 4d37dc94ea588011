//! Strings, which are bytes with a context, and the names of attributes.

use std::borrow::Cow;
use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::arena::{Arena, Layers, Run};
use super::store::Context;
use super::{Eval, Evaluator, Pos, Stop, Thunk, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Str(u32);

/// The one string of its heap that stands for a name. Symbols are in the order of their making, not of their spelling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Symbol(pub Str);

/// How much of a string comes from a data file of the project, which may hold secrets.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Privacy {
    #[default]
    Public,
    /// It has pieces that are noted in [`Strings::private_pieces`].
    Mixed,
    Private,
}

#[derive(Clone, Copy)]
pub(super) struct StrHead {
    bytes: Run,
    context: Context,
    /// A symbol has a thunk with itself as the value; others have [`Thunk::NULL`].
    name: Thunk,
    privacy: Privacy,
}

#[derive(Clone, Default)]
pub(super) struct Strings {
    pub heads: Arena<StrHead>,
    pub bytes: Arena<u8>,
    /// Each with a part of its hash, so that the table can grow without a look at the text.
    pub symbols: Layers<HashTable<(u32, Symbol)>>,
    pub private_pieces: Arena<Str>,
}

/// A string that is being put together.
#[derive(Default)]
pub(super) struct Pieces {
    pub parts: SmallVec<[Str; 8]>,
    /// Why a piece is missing.
    pub gap: Option<Stop>,
}

macro_rules! known_names {
    ($($name:ident $text:literal)*) => {
        #[expect(non_camel_case_types, clippy::upper_case_acronyms)]
        enum Known { $($name,)* }

        impl Symbol {
            $(pub const $name: Self = Self(Str(Known::$name as u32));)*
        }

        const KNOWN_NAMES: &[&str] = &[$($text,)*];
    };
}

known_names! {
    EMPTY "" SPACE " " ONE "1" OUT_PATH "outPath" DRV_PATH "drvPath" TYPE "type" NAME "name" VALUE "value" KEY "key"
    FUNCTOR "__functor" TO_STRING "__toString" DERIVATION "derivation" RIGHT "right" WRONG "wrong"
}

impl Str {
    pub const EMPTY: Self = Symbol::EMPTY.0;
}

impl Privacy {
    /// That of a string which is worked out from one with this, so that its pieces can no longer be told apart.
    pub fn scrambled(self) -> Self {
        if self == Self::Public { self } else { Self::Private }
    }
}

fn short_hash(text: &[u8]) -> u32 {
    FxBuildHasher.hash_one(text) as u32
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Evaluator {
    pub(super) fn intern_known_names(&mut self) {
        KNOWN_NAMES.iter().for_each(|name| _ = self.symbol(name));
    }

    #[inline]
    fn add_string(&mut self, bytes: Run, context: Context, privacy: Privacy) -> Str {
        Str(self.strings.heads.push(StrHead { bytes, context, name: Thunk::NULL, privacy }))
    }

    /// A public string without a context.
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> Str {
        self.string_with(text.as_ref(), Context::NONE, Privacy::Public)
    }

    pub(super) fn string_with(&mut self, text: &[u8], context: Context, privacy: Privacy) -> Str {
        let bytes = self.strings.bytes.extend_from_slice(text);
        self.add_string(bytes, context, privacy)
    }

    /// A string whose length the program decides.
    pub(super) fn new_string(&mut self, text: &[u8], context: Context, privacy: Privacy) -> Eval<Str> {
        self.allocate::<u8>(text.len())?;
        Ok(self.string_with(text, context, privacy))
    }

    /// Some of the bytes of `whole`, which are not copied.
    pub(super) fn substring(&mut self, whole: Str, range: std::ops::Range<usize>, context: Context) -> Str {
        let head = self.strings.heads[whole.0];
        let bytes = Run { start: head.bytes.start + range.start as u32, len: range.len() as u32 };
        match bytes == head.bytes {
            true if context == head.context => whole,
            true => self.add_string(bytes, context, head.privacy),
            false => self.add_string(bytes, context, head.privacy.scrambled()),
        }
    }

    pub(super) fn with_context(&mut self, string: Str, context: Context) -> Str {
        self.substring(string, 0..self.bytes(string).len(), context)
    }

    #[inline]
    pub fn bytes(&self, string: Str) -> &[u8] {
        &self.strings.bytes[self.strings.heads[string.0].bytes]
    }

    /// Not for a message: it may be private.
    pub fn text(&self, string: Str) -> Cow<'_, str> {
        let bytes = self.bytes(string);
        // The strict check is several times as fast.
        str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
    }

    #[inline]
    pub(super) fn context(&self, string: Str) -> Context {
        self.strings.heads[string.0].context
    }

    pub(super) fn privacy(&self, string: Str) -> Privacy {
        self.strings.heads[string.0].privacy
    }

    /// The text as a message may show it. A host's name in a file of secrets is none if code spells it too.
    pub fn shown(&self, string: Str) -> Cow<'_, str> {
        let is_spelt =
            |string| self.known_symbol(self.bytes(string)).is_some_and(|name| self.privacy(name.0) == Privacy::Public);
        match self.privacy(string) {
            Privacy::Private if !is_spelt(string) => "…".into(),
            Privacy::Mixed => {
                let (text, noted) = (self.text(string), &self.strings.private_pieces);
                let mut pieces: Vec<_> = (0..noted.end())
                    .map(|index| noted[index])
                    .filter(|&piece| !is_spelt(piece))
                    .map(|piece| self.text(piece))
                    .collect();
                pieces.retain(|piece| !piece.is_empty() && text.contains(&**piece));
                pieces.sort_by_key(|piece| std::cmp::Reverse(piece.len()));
                pieces.iter().fold(text, |text, piece| text.replace(&**piece, "…").into())
            }
            _ => self.text(string),
        }
    }

    pub(super) fn finish(&mut self, pieces: Pieces) -> Eval {
        pieces.gap.map_or_else(|| self.join(&pieces.parts).map(Value::Str), |gap| Ok(Value::Text(gap)))
    }

    pub(super) fn join(&mut self, parts: &[Str]) -> Eval<Str> {
        match parts {
            [] => return Ok(Str::EMPTY),
            [only] => return Ok(*only),
            _ => {}
        }
        let (mut length, mut contexts, mut privacy) = (0, SmallVec::<[_; 8]>::new(), Privacy::Public);
        for &part in parts {
            let head = self.strings.heads[part.0];
            length += head.bytes.len as usize;
            if head.context != Context::NONE {
                contexts.push(head.context);
            }
            if head.privacy != Privacy::Public {
                privacy = Privacy::Mixed;
                self.strings.private_pieces.extend((head.privacy == Privacy::Private).then_some(part));
            }
        }
        self.allocate::<u8>(length + parts.len())?;
        let Strings { heads, bytes, .. } = &mut self.strings;
        let bytes = bytes.join(parts.iter().map(|part| heads[part.0].bytes));
        let context = self.unite(&contexts);
        Ok(self.add_string(bytes, context, privacy))
    }

    /// The symbol for `text`, if there is one. No set has a name for which there is none.
    pub fn known_symbol(&self, text: impl AsRef<[u8]>) -> Option<Symbol> {
        self.find_symbol(short_hash(text.as_ref()), text.as_ref())
    }

    #[inline]
    fn find_symbol(&self, hash: u32, text: &[u8]) -> Option<Symbol> {
        let is_it = |&(own, symbol): &(u32, Symbol)| own == hash && self.bytes(symbol.0) == text;
        self.strings.symbols.iter().find_map(|table| table.find(spread(hash), is_it)).map(|&(_, symbol)| symbol)
    }

    fn add_symbol(&mut self, hash: u32, bytes: Run, privacy: Privacy) -> Symbol {
        let string = Str(self.strings.heads.end());
        let name = self.ready(string);
        self.strings.heads.push(StrHead { bytes, context: Context::NONE, name, privacy });
        self.strings.symbols.own.insert_unique(spread(hash), (hash, Symbol(string)), |&(hash, _)| spread(hash));
        Symbol(string)
    }

    /// A name that is spelt in code, and so is public.
    pub fn symbol(&mut self, text: impl AsRef<[u8]>) -> Symbol {
        let (text, hash) = (text.as_ref(), short_hash(text.as_ref()));
        let Some(symbol) = self.find_symbol(hash, text) else {
            let bytes = self.strings.bytes.extend_from_slice(text);
            return self.add_symbol(hash, bytes, Privacy::Public);
        };
        if let Some(head) = self.strings.heads.own_mut(symbol.0.0) {
            head.privacy = Privacy::Public;
        }
        symbol
    }

    #[inline]
    pub fn intern(&mut self, string: Str) -> Symbol {
        let head = self.strings.heads[string.0];
        if head.name != Thunk::NULL {
            return Symbol(string);
        }
        let text = &self.strings.bytes[head.bytes];
        let hash = short_hash(text);
        self.find_symbol(hash, text).unwrap_or_else(|| self.add_symbol(hash, head.bytes, head.privacy))
    }

    /// A thunk with the name as a string.
    #[inline]
    pub(super) fn name_thunk(&self, name: Symbol) -> Thunk {
        self.strings.heads[name.0.0].name
    }

    #[inline]
    pub fn string_of(&mut self, value: Value, at: Pos) -> Eval<Str> {
        match value {
            Value::Str(string) => Ok(string),
            Value::Text(gap) => Err(gap),
            other => Err(self.mismatch(other, "a string", at)),
        }
    }

    /// A string that refers to nothing in the store.
    #[inline]
    pub(super) fn plain_string_of(&mut self, value: Value, at: Pos) -> Eval<Str> {
        let string = self.string_of(value, at)?;
        if self.context(string) != Context::NONE {
            return Err(
                self.invalid(at, format!("the string `{}` may not refer to a store path here", self.shown(string)))
            );
        }
        Ok(string)
    }

    #[inline]
    pub(super) fn name_of(&mut self, value: Value, at: Pos) -> Eval<Symbol> {
        self.plain_string_of(value, at).map(|string| self.intern(string))
    }

    #[inline]
    pub fn force_string(&mut self, thunk: Thunk, at: Pos) -> Eval<Str> {
        self.force(thunk).and_then(|value| self.string_of(value, at))
    }

    pub(super) fn force_plain_string(&mut self, thunk: Thunk, at: Pos) -> Eval<Str> {
        self.force(thunk).and_then(|value| self.plain_string_of(value, at))
    }

    #[inline]
    pub(super) fn force_name(&mut self, thunk: Thunk, at: Pos) -> Eval<Symbol> {
        self.force(thunk).and_then(|value| self.name_of(value, at))
    }
}
