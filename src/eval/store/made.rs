//! A derivation that has been worked out: as a value, and as the cache keeps it.

use nix_derivation::{InputDerivationHash, StorePath};
use serde::{Deserialize, Serialize};

use super::{Content, Object, Reference};
use crate::eval::string::Privacy;
use crate::eval::{Entry, Evaluator, Symbol, Value};

pub(in crate::eval) struct Made {
    pub path: StorePath,
    pub hash: InputDerivationHash,
    /// The name and the path of each.
    pub outputs: Vec<(String, String)>,
    pub references: Vec<Object>,
    pub privacy: Privacy,
}

/// One in which the project has no part, in terms that hold for every heap.
#[derive(Serialize, Deserialize)]
pub(crate) struct Instantiated {
    base_name: String,
    /// With whether its output is fixed.
    hash: Option<([u8; 32], bool)>,
    outputs: Vec<(String, String)>,
}

impl Instantiated {
    pub(in crate::eval) fn of(made: &Made) -> Self {
        let hash = match made.hash {
            InputDerivationHash::Regular(hash) => Some((hash.into_bytes(), false)),
            InputDerivationHash::FixedOutput(hash) => Some((hash.into_bytes(), true)),
            InputDerivationHash::Deferred => None,
        };
        Self { base_name: made.path.to_basename(), hash, outputs: made.outputs.clone() }
    }

    pub(in crate::eval) fn restored(&self) -> Option<Made> {
        let hash = match self.hash {
            Some((hash, false)) => InputDerivationHash::regular(hash),
            Some((hash, true)) => InputDerivationHash::fixed_output(hash),
            None => InputDerivationHash::Deferred,
        };
        let path = StorePath::from_basename(self.base_name.as_bytes()).ok()?;
        Some(Made { path, hash, outputs: self.outputs.clone(), references: Vec::new(), privacy: Privacy::Public })
    }
}

impl Evaluator {
    /// Puts it in the store, and gives the set of its `drvPath` and the paths of its outputs.
    pub(in crate::eval) fn paths_of(&mut self, Made { path, hash, outputs, references, privacy }: Made) -> Value {
        let names: Vec<_> = outputs.iter().map(|(name, _)| self.symbol(name)).collect();
        let object = self.store.add(path, Content::Derivation { hash, outputs: names.clone(), references });
        let entry = |ev: &mut Self, name, text: &str, reference| {
            let context = ev.context_of(reference);
            let string = ev.string_with(text.as_bytes(), context, privacy);
            Entry::new(name, ev.ready(string))
        };
        let own = self.store.spelt(object);
        let mut entries = vec![entry(self, Symbol::DRV_PATH, &own, Reference::Closure(object))];
        for (name, (_, text)) in names.into_iter().zip(&outputs) {
            entries.push(entry(self, name, text, Reference::Output(object, name)));
        }
        self.set(entries, None).into()
    }
}
