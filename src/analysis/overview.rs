//! What nixty has understood of a project.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::Workspace;
use crate::discover::Configuration;
use crate::outputs::Output;

#[derive(Default, Serialize)]
pub(crate) struct Overview {
    pub root: PathBuf,
    pub nixpkgs: Option<PathBuf>,
    pub sources: Vec<Source>,
    pub entry_points: Vec<PathBuf>,
    pub outputs: Vec<Output>,
    pub configurations: Vec<Summary>,
    /// The project's files that no entry point leads to.
    pub unreached: Vec<PathBuf>,
    /// Whether a budget ran out, so that some outputs were not followed.
    pub out_of_budget: bool,
}

#[derive(Serialize)]
pub(crate) struct Source {
    pub name: String,
    /// `None` if it is absent.
    pub folder: Option<PathBuf>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    /// `None` for one that only serves to work out others, such as that of flake-parts.
    pub name: Option<String>,
    pub class: Option<String>,
    /// The keys of those of its modules that are files, or have a `key`.
    pub modules: Vec<String>,
    pub complete: bool,
    /// The first reason why it is not.
    pub reason: Option<Reason>,
}

#[derive(Serialize)]
pub(crate) struct Reason {
    pub message: String,
    pub file: Option<PathBuf>,
    pub line: Option<usize>,
}

impl Summary {
    fn of(configuration: &Configuration) -> Self {
        let Configuration { name, class, modules, doubt, .. } = configuration;
        let reason = doubt.as_ref().map(|doubt| {
            let (file, line) = doubt.place.clone().unzip();
            Reason { message: doubt.message.clone(), file, line }
        });
        let modules = modules.iter().map(ToString::to_string).collect();
        Self { name: name.clone(), class: class.clone(), modules, complete: doubt.is_none(), reason }
    }
}

impl Workspace {
    /// Whether the project names or reaches a file in `folder`.
    pub(crate) fn uses(&self, folder: &Path) -> bool {
        let is_inside = |path: &PathBuf| path.starts_with(folder);
        self.files.tree(&self.root).iter().any(is_inside)
            || self.followed().is_some_and(|followed| followed.discovery.files.keys().any(is_inside))
    }

    /// Whether there may be a configuration that was not seen, as one on an absent nixpkgs is not.
    pub(crate) fn may_miss_a_configuration(&self) -> bool {
        let downloads = |path: &PathBuf| {
            let fetchers = ["fetchTarball", "fetchGit", "fetchTree", "getFlake"];
            self.files.load(path).is_some_and(|file| fetchers.iter().any(|name| file.source.text.contains(name)))
        };
        let is_flake = !self.sources().nodes.is_empty();
        !self.sources().gaps.is_empty()
            || self.followed().is_some_and(|followed| followed.discovery.ran_out)
            || !is_flake && self.files.tree(&self.root).iter().any(downloads)
    }

    pub(crate) fn overview(&self) -> Overview {
        let inputs = self.sources().nodes.iter().skip(1);
        let sources = inputs.map(|node| Source { name: node.name.clone(), folder: node.folder() }).collect();
        let nixpkgs = self.checkout.as_ref().map(|checkout| checkout.root.clone());
        let overview = Overview { root: self.root.clone(), nixpkgs, sources, ..Overview::default() };
        let Some(followed) = self.followed() else { return overview };
        let discovery = &followed.discovery;
        let files = self.files.tree(&self.root);
        Overview {
            entry_points: discovery.entry_points.clone(),
            configurations: discovery.configurations.iter().map(Summary::of).collect(),
            unreached: files.iter().filter(|&path| !discovery.files.contains_key(path)).cloned().collect(),
            out_of_budget: discovery.ran_out,
            ..overview
        }
    }
}
