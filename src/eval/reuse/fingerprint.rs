//! A digest of how a thunk comes to its value, which is the same in every heap.
//!
//! It is made of the thunk's code and of the arguments of the calls around that. Nothing is forced. Where that way leads to
//! the project, a value that has been worked out may still stand for itself.

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_128;

use crate::eval::store::Context;
use crate::eval::string::Privacy;
use crate::eval::thunk::ScopeKind;
use crate::eval::{Env, Evaluator, Pos, Str, Thunk, Value};
use crate::reads::Digest;
use crate::sources::Sources;

/// A larger set or list does not stand for itself. A platform has about half as many names.
pub(super) const MOST_PARTS: usize = 400;

/// A longer chain of thunks, as a fold may make, has no fingerprint.
const DEEPEST: u32 = 4000;

/// What keeps the fingerprints of different things apart.
#[derive(Clone, Copy)]
pub(super) enum Mark {
    Code,
    Call,
    Scope,
    Input,
    Null,
    Bool,
    Int,
    Float,
    Str,
    Path,
    List,
    Set,
    Builtin,
    Hole,
    Extension,
}

impl Mark {
    pub fn of(self, parts: &[Digest]) -> Digest {
        let mut bytes = SmallVec::<[u8; 64]>::from_slice(&[self as u8]);
        parts.iter().for_each(|part| bytes.extend_from_slice(&part.to_le_bytes()));
        xxh3_128(&bytes)
    }
}

impl Evaluator {
    /// `None` if it is not closed.
    pub(super) fn fingerprint(&mut self, thunk: Thunk) -> Option<Digest> {
        self.of_thunk(thunk, 0)
    }

    /// The flake at `node` is closed, if none of the inputs that it leads to lies in the project.
    pub(in crate::eval) fn note_input(&mut self, sources: &Sources, node: usize, flake: Thunk) {
        let (mut reached, mut next) = (vec![node], 0);
        while let Some(other) = reached.get(next).map(|&index| &sources.nodes[index]) {
            if self.world.reusable.is_none() || other.tree.as_ref().is_some_and(|tree| !self.is_upstream(tree)) {
                return;
            }
            let new: Vec<_> = other.inputs.values().filter(|input| !reached.contains(input)).collect();
            reached.extend(new);
            next += 1;
        }
        self.reuse.thunks.insert(flake, Some(Mark::Input.of(&[node as Digest])));
    }

    fn of_thunk(&mut self, thunk: Thunk, depth: u32) -> Option<Digest> {
        if let Some(&known) = self.reuse.thunks.get(&thunk) {
            return known;
        }
        // A value may hold itself.
        self.reuse.thunks.insert(thunk, None);
        let depth = Some(depth + 1).filter(|&depth| depth < DEEPEST)?;
        let digest = stacker::maybe_grow(64 << 10, 4 << 20, || {
            self.of_origin(thunk, depth).or_else(|| self.of_value(self.evaluated(thunk)?, depth))
        });
        self.reuse.thunks.insert(thunk, digest);
        digest
    }

    fn of_origin(&mut self, thunk: Thunk, depth: u32) -> Option<Digest> {
        let (code, env) = (self.cell(thunk).code, self.cell(thunk).env);
        let count = match code {
            Pos::CALL => 2,
            Pos::CALL_WITH_TWO => 3,
            _ => return Some(Mark::Code.of(&[self.of_code(code)?, self.of_scope(env, depth)?])),
        };
        let parts: Option<SmallVec<[_; 3]>> =
            (0..count).map(|slot| self.of_thunk(self.slot(env, 0, slot), depth)).collect();
        Some(Mark::Call.of(&parts?))
    }

    /// A file is known by its path, since what is kept holds only while no upstream file has changed.
    fn of_code(&mut self, at: Pos) -> Option<Digest> {
        let (loaded, expr) = self.expression(at)?;
        let first = loaded.first;
        let file = self.reuse.files.get(&first).copied().unwrap_or_else(|| {
            (!loaded.is_scoped && self.is_upstream(loaded.file.path())).then(|| xxh3_128(self.bytes(loaded.path)))
        });
        self.reuse.files.insert(first, file);
        Some(file? ^ Digest::from(expr.0))
    }

    /// The code in a scope tells what opens that scope, so only what a call or a `with` has put in counts.
    pub(super) fn of_scope(&mut self, env: Env, depth: u32) -> Option<Digest> {
        if env == Env::TOP {
            return Some(0);
        }
        if let Some(&known) = self.reuse.scopes.get(&env) {
            return known;
        }
        let outer = stacker::maybe_grow(64 << 10, 4 << 20, || self.of_scope(self.outer(env), depth));
        let digest = match self.scope_kind(env) {
            ScopeKind::Let => return outer,
            ScopeKind::TaintedCall => None,
            ScopeKind::Call | ScopeKind::With => {
                outer.and_then(|outer| Some(Mark::Scope.of(&[outer, self.of_thunk(self.slot(env, 0, 0), depth)?])))
            }
        };
        self.reuse.scopes.insert(env, digest);
        digest
    }

    pub(super) fn of_value(&mut self, value: Value, depth: u32) -> Option<Digest> {
        Some(match value {
            Value::Null => Mark::Null.of(&[]),
            Value::Bool(truth) => Mark::Bool.of(&[truth.into()]),
            Value::Int(number) if !value.is_private_number() => Mark::Int.of(&[self.int_value(number) as Digest]),
            Value::Float(number) => Mark::Float.of(&[self.float_value(number).to_bits().into()]),
            // It might be the path of one of the project's files.
            Value::Str(text) if !self.bytes(text).contains(&b'/') => Mark::Str.of(&[self.of_text(text)?]),
            Value::Path(path) if self.is_upstream(&self.on_disk(path)?) => Mark::Path.of(&[self.of_text(path)?]),
            Value::Closure(closure) => self.of_origin(closure, depth)?,
            Value::Builtin(builtin) => {
                let (primitive, given) = self.primitive_of(builtin)?;
                let given = given.into_iter().map(|argument| self.of_thunk(argument, depth));
                Mark::Builtin.of(&[Some(primitive.into())].into_iter().chain(given).collect::<Option<Vec<_>>>()?)
            }
            Value::List(_) | Value::Set(_) => self.of_parts(value, |ev, part| ev.of_thunk(part, depth))?,
            Value::Int(_) | Value::Str(_) | Value::Path(_) | Value::Text(_) => return None,
        })
    }

    /// That of a small list or set, from those of its `part`s.
    pub(super) fn of_parts(
        &mut self,
        value: Value,
        mut part: impl FnMut(&mut Self, Thunk) -> Option<Digest>,
    ) -> Option<Digest> {
        match value {
            Value::List(list) if self.list_gap(list).is_none() && self.items(list).len() <= MOST_PARTS => {
                let items: Option<Vec<_>> = self.places(list).map(|place| part(self, self.item(place))).collect();
                Some(Mark::List.of(&items?))
            }
            Value::Set(set) if self.set_gap(set).is_none() && self.size_bound(set) as usize <= MOST_PARTS => {
                let entries = self.alphabetical(set).into_iter();
                let fields = entries.map(|entry| Some([self.of_text(entry.name.0)?, part(self, entry.value)?]));
                Some(Mark::Set.of(fields.collect::<Option<Vec<_>>>()?.as_flattened()))
            }
            _ => None,
        }
    }

    pub(super) fn of_text(&self, text: Str) -> Option<Digest> {
        (self.context(text) == Context::NONE && self.privacy(text) == Privacy::Public)
            .then(|| xxh3_128(self.bytes(text)))
    }
}
