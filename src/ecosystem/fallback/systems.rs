//! Which module system a module is written for, when no configuration has it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostic::near_miss;
use crate::ecosystem::modules::options::{Node, OptionType};
use crate::ecosystem::modules::outline::Outline;

pub type Outlines = FxHashMap<PathBuf, Arc<Outline>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Class {
    Nixos,
    HomeManager,
    Darwin,
    /// flake-parts, nixvim, or a plain `evalModules`.
    Other,
}

/// Names that only one system has. They are all that there is to go by where its source is absent.
const MARKS: [(Class, &str); 4] = [
    (Class::Nixos, "boot fileSystems swapDevices hardware virtualisation systemd.services"),
    (Class::HomeManager, "home xsession dconf accounts wayland xdg.configFile"),
    (Class::Darwin, "homebrew launchd.daemons launchd.user system.defaults"),
    (Class::Other, "perSystem flake systems plugins keymaps"),
];

/// The first names that NixOS, home-manager or nix-darwin declare and that projects add to.
const NAMESPACES: &str = "accounts boot console documentation environment fileSystems fonts gtk hardware home i18n launchd \
    lib location meta networking nix nixpkgs power programs qt security services system systemd targets time users virtualisation \
    wayland xdg xsession home-manager flake perSystem plugins";

fn is_among(words: &str, name: &str) -> bool {
    words.split_ascii_whitespace().any(|word| word == name)
}

pub fn is_shared_namespace(name: &str) -> bool {
    is_among(NAMESPACES, name)
}

impl Class {
    pub const ALL: [Self; 4] = [Self::Nixos, Self::HomeManager, Self::Darwin, Self::Other];

    /// By the `class` of an evaluation, by the name of an input, or by the first word of a name such as `nixosModules`.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "nixos" => Some(Self::Nixos),
            "homeManager" | "home-manager" | "home" | "hm" => Some(Self::HomeManager),
            "darwin" | "nix-darwin" => Some(Self::Darwin),
            _ => None,
        }
    }

    /// The function in its flake's `lib` that makes a configuration. NixOS is read from its list of modules.
    pub fn builder(self) -> Option<&'static str> {
        match self {
            Self::HomeManager => Some("homeManagerConfiguration"),
            Self::Darwin => Some("darwinSystem"),
            Self::Nixos | Self::Other => None,
        }
    }
}

/// The systems that the defined names point to.
pub fn marked(defined: &[String]) -> impl Iterator<Item = Class> {
    MARKS.into_iter().filter(|(_, marks)| defined.iter().any(|name| is_among(marks, name))).map(|(class, _)| class)
}

/// Whether a plain set is made of nothing but the groups that configurations fill in.
pub fn is_configuration(defined: &[String]) -> bool {
    let is_group = |name: &str| defined.iter().any(|it| it.strip_prefix(name).is_some_and(|it| it.starts_with('.')));
    let is_known = |name: &&String| is_shared_namespace(name) && is_group(name);
    // Data is often filed under these too.
    let is_telling = |name: &String| !is_among("lib meta users plugins", name);
    let mut tops = defined.iter().filter(|name| !name.contains('.'));
    tops.clone().all(|name| is_known(&name)) && tops.any(is_telling)
}

/// How well a module's definitions agree with the options of one system.
pub struct Fit<'d> {
    /// The paths that the system declares, or nearly.
    known: Vec<&'d str>,
    unknown: usize,
    /// Whether it uses a group that the system lacks where inputs seldom add one, as `system.defaults`.
    is_ruled_out: bool,
}

impl<'d> Fit<'d> {
    /// What `own` declares counts neither way.
    pub fn of(defined: &'d [String], system: &Node, own: &Node) -> Self {
        let paths = defined.iter().map(String::as_str).filter(|path| path.contains('.'));
        let (known, mut unknown): (Vec<_>, Vec<_>) = paths.partition(|path| declares(system, path));
        unknown.retain(|path| !declares(own, path));
        let is_ruled_out = unknown.iter().filter_map(|path| path.split_once('.')).any(|(top, rest)| {
            !rest.contains('.') && system.children.contains_key(top) && !is_among("programs services", top)
        });
        Self { known, unknown: unknown.len(), is_ruled_out }
    }

    fn score(&self) -> isize {
        if self.is_ruled_out { 0 } else { self.known.len() as isize - self.unknown as isize }
    }

    /// Whether the module is for this system rather than for an unread one, whose modules use the `shared` first names.
    /// Every system has much the same `programs`.
    pub fn is_telling(&self, shared: &FxHashSet<&str>) -> bool {
        let mut tops = self.known.iter().filter_map(|path| path.split('.').next());
        self.score() > 0 && tops.any(|top| top != "programs" && !shared.contains(top))
    }
}

fn declares(root: &Node, path: &str) -> bool {
    use OptionType::{Any, AttrsOf, Coerced, Submodule};
    let takes_sets = |ty: &OptionType| matches!(ty, Any | AttrsOf(_) | Coerced(..) | Submodule(_));
    let mut node = root;
    for (depth, name) in path.split('.').enumerate() {
        node = match node.children.get(name) {
            _ if let Some(option) = &node.option => return option.ty.alternatives().into_iter().any(takes_sets),
            Some(child) => child.filled(),
            None => return depth > 1 && near_miss(name, node.children.keys().map(|it| it.as_str())).is_some(),
        };
    }
    true
}

/// What is known of a project's systems, for telling which each of its modules is for.
pub struct Clues<'p> {
    pub outlines: &'p Outlines,
    pub modules: &'p FxHashSet<&'p Path>,
    /// The modules whose class a configuration or an output tells.
    pub told: Vec<(&'p Path, Class)>,
    /// The options of the systems whose source is at hand.
    pub bases: Vec<(Class, Arc<Node>)>,
    /// The systems that the project has as inputs.
    pub inputs: Vec<Class>,
}

impl<'p> Clues<'p> {
    /// What a module imports is for the same system, and each sort of evidence counts only for the modules of which
    /// the stronger sorts say nothing.
    pub fn classes(self) -> FxHashMap<&'p Path, BTreeSet<Class>> {
        let mut classes = FxHashMap::default();
        self.spread(self.told.clone(), &mut classes);
        let mut own = Node::default();
        self.modules.iter().for_each(|&path| own.absorb(&self.outlines[path].declared));
        // A project may declare `home` for NixOS, and forward it to home-manager.
        let forwards_home = self.modules.iter().map(|&path| &self.outlines[path]).any(|it| {
            it.declared.children.contains_key("home") && it.defined.iter().any(|it| it == "home-manager.users")
        });
        let shown = self.modules.iter().flat_map(|&path| {
            let marks = marked(&self.outlines[path].defined).filter(|&it| it != Class::HomeManager || !forwards_home);
            marks.chain(path.ends_with("home.nix").then_some(Class::HomeManager)).map(move |class| (path, class))
        });
        self.spread(shown.collect(), &mut classes);

        let is_unread = |class: &Class| self.bases.iter().all(|(known, _)| known != class);
        let unread = classes.iter().filter(|(_, classes)| classes.iter().all(is_unread));
        let mut shared: FxHashSet<_> =
            unread.flat_map(|(path, _)| &self.outlines[*path].defined).map(String::as_str).collect();
        let mut used = self.inputs.iter().chain(classes.values().flatten()).filter(|it| is_unread(it));
        shared.extend(used.clone().next().map(|_| "services"));
        // nix-darwin has copied most of NixOS's names, so they tell nothing.
        if used.any(|it| *it == Class::Darwin) {
            shared.extend(NAMESPACES.split_ascii_whitespace());
        }
        let undecided = self.modules.iter().filter(|&path| !classes.contains_key(path));
        let fitting = undecided.filter_map(|&path| Some((path, self.best_fit(path, &own, &shared)?))).collect();
        self.spread(fitting, &mut classes);
        classes
    }

    fn best_fit(&self, path: &Path, own: &Node, shared: &FxHashSet<&str>) -> Option<Class> {
        let defined = &self.outlines[path].defined;
        let mut fits: Vec<_> = self.bases.iter().map(|(class, base)| (*class, Fit::of(defined, base, own))).collect();
        fits.sort_by_key(|(_, fit)| -fit.score());
        let is_best = match &fits[..] {
            [(_, only)] => only.is_telling(shared),
            [(_, best), (_, next), ..] if best.score() > next.score().max(0) => {
                shared.is_empty() || best.is_telling(shared)
            }
            _ => false,
        };
        is_best.then(|| fits[0].0)
    }

    fn spread(&self, mut evidence: Vec<(&'p Path, Class)>, classes: &mut FxHashMap<&'p Path, BTreeSet<Class>>) {
        evidence.retain(|(path, _)| !classes.contains_key(path));
        for class in Class::ALL {
            let starts = evidence.iter().filter(|(_, own)| *own == class).map(|&(path, _)| path);
            for path in reachable(self.outlines, starts.collect()) {
                classes.entry(path).or_default().insert(class);
            }
        }
    }
}

/// The files that have an outline among `starts` and all that those import.
pub fn reachable<'p>(outlines: &'p Outlines, mut starts: Vec<&'p Path>) -> FxHashSet<&'p Path> {
    let mut reached = FxHashSet::default();
    while let Some(path) = starts.pop() {
        if let Some(outline) = outlines.get(path).filter(|_| reached.insert(path)) {
            starts.extend(outline.imports.files.iter().map(PathBuf::as_path));
        }
    }
    reached
}
