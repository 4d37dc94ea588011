//! The sources that npins and niv pin.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::disk;
use super::files::{Files, json};
use super::nix_store::{NarHash, NixStore};

pub type Pins = BTreeMap<String, Pin>;

#[derive(Hash)]
pub struct Pin {
    pub hash: NarHash,
    pub revision: Option<String>,
    pub tree: Option<PathBuf>,
}

/// The pinned trees of the project in `folder`, by name.
pub fn read(files: &dyn Files, folder: &Path, store: &NixStore) -> Pins {
    let table = |path| json::<Value>(files, &folder.join(path)).ok().flatten().unwrap_or_default();
    let (npins, niv) = (table("npins/sources.json"), table("nix/sources.json"));
    let mut pins = BTreeMap::new();
    for (table, hash, revision) in [(&niv, "sha256", "rev"), (&npins["pins"], "hash", "revision")] {
        // These are single files.
        let is_tree = |pin: &Value| !matches!(pin["type"].as_str(), Some("file" | "PyPi" | "Container"));
        for (name, pin) in table.as_object().into_iter().flatten().filter(|(_, pin)| is_tree(pin)) {
            let Some(hash) = pin[hash].as_str().and_then(NarHash::parse) else { continue };
            // niv names a tree after its pin.
            let names = ["source".to_owned(), format!("{name}-src")];
            let tree = names.iter().find_map(|name| disk::resolve(&store.path_of(hash, name)?));
            pins.insert(name.clone(), Pin { hash, revision: pin[revision].as_str().map(str::to_owned), tree });
        }
    }
    pins
}
