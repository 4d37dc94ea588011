//! Which module system each file of a project is written for.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::evidence::{Kind, References, configures_a_machine, is_shared_namespace, marked};
use super::outline::Outline;

type Outlines = FxHashMap<PathBuf, Arc<Outline>>;
type Kinds<'p> = FxHashMap<&'p Path, BTreeSet<Kind>>;

/// Words in a path that speak against NixOS.
const NOT_NIXOS: [&str; 11] =
    ["home", "homes", "hm", "user", "users", "darwin", "mac", "macbook", "macos", "droid", "nixvim"];

pub fn is_named(path: &Path, name: &str) -> bool {
    path.file_name().is_some_and(|own| own == name)
}

/// The systems that each module is written for. What a module imports is for the same system, and
/// each sort of evidence counts only for the modules of which the stronger sorts say nothing.
pub fn kinds<'p>(
    root: &Path,
    outlines: &'p Outlines,
    modules: &FxHashSet<&'p Path>,
    references: &'p [References],
) -> Kinds<'p> {
    let told: Vec<_> =
        references.iter().flat_map(|it| &it.modules).map(|(path, kind)| (path.as_path(), *kind)).collect();
    // A project may declare `home` for NixOS, and forward it to home-manager.
    let has_own_home = modules.iter().map(|&path| &outlines[path]).any(|outline| {
        outline.declared.children.contains_key("home") && outline.defined.iter().any(|it| it == "home-manager.users")
    });
    let shown = modules.iter().flat_map(|&path| {
        let mut marks: Vec<_> = marked(&outlines[path].defined).collect();
        if has_own_home {
            marks.retain(|&kind| kind != Kind::HomeManager);
        }
        // A slip of the pen does not change what the file is.
        if is_named(path, "home.nix") && marks.iter().all(|&kind| kind != Kind::Nixos) {
            marks = vec![Kind::HomeManager];
        } else if is_named(path, "configuration.nix") && configures_a_machine(&outlines[path].defined) {
            marks.retain(|&kind| kind != Kind::HomeManager);
        }
        marks.into_iter().map(move |kind| (path, kind))
    });
    let shown: Vec<_> = shown.collect();
    let built = references.iter().flat_map(|it| &it.built);
    let may_be_darwin = told.iter().chain(&shown).map(|(_, kind)| kind).chain(built).any(|&kind| kind == Kind::Darwin)
        || modules.iter().any(|&path| outlines[path].source.text.contains("-darwin\""));
    let is_machine =
        |path: &&Path| is_named(path, "configuration.nix") || configures_a_machine(&outlines[*path].defined);
    let guessed = modules.iter().copied().filter(|_| !may_be_darwin).filter(is_machine).map(|path| (path, Kind::Nixos));

    let mut kinds = Kinds::default();
    for mut evidence in [told, shown, guessed.collect()] {
        evidence.retain(|(path, _)| !kinds.contains_key(path));
        for kind in [Kind::Nixos, Kind::HomeManager, Kind::Darwin, Kind::Other] {
            let starts = evidence.iter().filter(|(_, own)| *own == kind).map(|&(path, _)| path);
            for path in reachable(outlines, starts.collect()) {
                kinds.entry(path).or_default().insert(kind);
            }
        }
    }
    for path in among_nixos(root, outlines, modules, &kinds) {
        kinds.insert(path, BTreeSet::from([Kind::Nixos]));
    }
    kinds
}

/// The modules that tell nothing themselves, and whose nearest neighbours that do are all for NixOS.
fn among_nixos<'p>(
    root: &Path,
    outlines: &Outlines,
    modules: &FxHashSet<&'p Path>,
    kinds: &Kinds<'p>,
) -> Vec<&'p Path> {
    /// Fewer neighbours than this prove nothing.
    const WITNESSES: usize = 2;
    let mut folders: FxHashMap<&Path, (usize, bool)> = FxHashMap::default();
    for (path, kinds) in kinds {
        for folder in path.ancestors().skip(1) {
            let (witnesses, is_mixed) = folders.entry(folder).or_default();
            *witnesses += 1;
            *is_mixed |= !kinds.contains(&Kind::Nixos);
        }
    }
    let is_suspect = |path: &Path| {
        let inner = path.strip_prefix(root).unwrap_or(path).to_string_lossy().to_lowercase();
        let Outline { defined, declared, .. } = &*outlines[path];
        let is_foreign = defined.iter().filter(|name| !name.contains('.')).count() > 1
            && declared.is_empty()
            && !defined.iter().filter_map(|name| name.split_once('.')).any(|(group, _)| is_shared_namespace(group));
        is_foreign
            || inner.split(|c: char| !c.is_alphabetic()).any(|word| NOT_NIXOS.contains(&word))
            || ["osConfig", "lib.hm", "config.home.", "config.xdg.", "isDarwin", "darwinModules"]
                .iter()
                .any(|it| outlines[path].source.text.contains(it))
    };
    let is_among_nixos = |path: &Path| {
        let mut around = path.ancestors().skip(1).filter_map(|folder| folders.get(folder));
        around.find(|(witnesses, is_mixed)| *is_mixed || *witnesses >= WITNESSES).is_some_and(|(_, is_mixed)| !is_mixed)
    };
    modules
        .iter()
        .copied()
        .filter(|path| !kinds.contains_key(path) && is_among_nixos(path) && !is_suspect(path))
        .collect()
}

/// The files that have an outline among `starts` and all that those import.
pub fn reachable<'p>(outlines: &'p Outlines, mut starts: Vec<&'p Path>) -> FxHashSet<&'p Path> {
    let mut reached = FxHashSet::default();
    while let Some(path) = starts.pop() {
        if let Some(outline) = outlines.get(path).filter(|_| reached.insert(path)) {
            starts.extend(outline.imports.files.iter().map(PathBuf::as_path));
        }
    }
    reached.retain(|path| outlines.contains_key(*path));
    reached
}
