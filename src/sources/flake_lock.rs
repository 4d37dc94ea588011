//! `flake.lock`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::files::{Files, json};
use super::request::{Request, Scalar};

#[derive(Deserialize)]
pub struct Lock {
    pub root: String,
    pub nodes: BTreeMap<String, Locked>,
}

#[derive(Deserialize)]
pub struct Locked {
    #[serde(default)]
    pub inputs: BTreeMap<String, Link>,
    #[serde(default)]
    locked: BTreeMap<String, Value>,
    #[serde(default)]
    original: BTreeMap<String, Value>,
    pub flake: Option<bool>,
}

#[derive(Deserialize)]
#[serde(untagged)]
pub enum Link {
    Node(String),
    /// A way along inputs, from the root of the lock.
    Follows(Vec<String>),
}

impl Lock {
    pub const FILE_NAME: &str = "flake.lock";

    /// The lock in `folder` if there is one, or what is wrong with it.
    pub fn read(files: &dyn Files, folder: &Path) -> Result<Option<Self>, String> {
        let Some(lock) = json::<Self>(files, &folder.join(Self::FILE_NAME))? else { return Ok(None) };
        let links = lock.nodes.values().flat_map(|node| node.inputs.values());
        let keys = links.filter_map(|link| if let Link::Node(key) = link { Some(key) } else { None });
        let is_whole = keys.chain([&lock.root]).all(|key| lock.nodes.contains_key(key));
        if is_whole { Ok(Some(lock)) } else { Err("it refers to a node that it lacks".to_owned()) }
    }
}

impl Locked {
    pub fn text(&self, name: &str) -> Option<&str> {
        self.locked.get(name)?.as_str()
    }

    pub fn branch(&self) -> Option<&str> {
        self.original.get("ref")?.as_str()
    }

    pub fn request(&self) -> Request {
        Request(scalars(&self.locked))
    }

    /// What `flake.nix` asked for when it was locked.
    pub fn original(&self) -> Request {
        Request(scalars(&self.original))
    }
}

pub fn scalars(attributes: &BTreeMap<String, Value>) -> BTreeMap<String, Scalar> {
    let scalar = |value: &Value| match value {
        Value::Bool(truth) => Some(Scalar::Bool(*truth)),
        Value::String(text) => Some(Scalar::Str(text.clone())),
        other => other.as_i64().map(Scalar::Int),
    };
    attributes.iter().filter_map(|(name, value)| Some((name.clone(), scalar(value)?))).collect()
}
