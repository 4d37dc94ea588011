//! Which files of a project look like modules, and which options each would see.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::references::References;
use super::systems::{Class, Clues, Fit, Outlines, is_shared_namespace, marked, reachable};
use crate::ecosystem::modules::options::{Node, OptionType};
use crate::ecosystem::modules::outline::Outline;
use crate::ecosystem::modules::system::{Membership, View, nixos, outliner};
use crate::ecosystem::{Followed, ProjectIndex, followed};
use crate::ir::{File, Name};
use crate::reads::Shared;

struct Member {
    outline: Arc<Outline>,
    /// `None` if nothing tells, or if the file is written for several systems.
    class: Option<Class>,
    is_loaded: bool,
}

/// The modules of a project that is not nixpkgs.
pub struct ProjectModules {
    members: FxHashMap<PathBuf, Member>,
    /// For each class, and last for no class.
    views: [Shared<View>; 5],
    /// The options of the systems that the evaluator has read.
    bases: Vec<(Class, Arc<Node>)>,
}

impl ProjectModules {
    pub fn of(project: &ProjectIndex) -> &Self {
        project.modules.get_or_init(|| Self::read(project))
    }

    fn read(project: &ProjectIndex) -> Self {
        let paths = project.files.tree(&project.root);
        let outlines = outliner(project).outline_all(&paths).into_iter().flatten();
        let outlines: Outlines = outlines.map(|outline| (outline.source.path.clone(), outline)).collect();
        let files = paths.iter().filter_map(|path| project.files.load(path));
        let references: Vec<_> = files.map(|file| References::of(&*project.files, &file)).collect();
        let followed = project.followed();
        let real = followed.iter().flat_map(|it| followed::module_classes(it));
        let real =
            real.map(|(path, class)| (path, Some(class.and_then(|it| Class::named(&it)).unwrap_or(Class::Other))));
        let handed = references.iter().flat_map(|it| &it.modules).map(|(path, class)| (path.as_path(), *class));
        // The options of a submodule are not at the top of any system.
        let inner: FxHashSet<&Path> =
            outlines.values().flat_map(|outline| &outline.submodule_files).map(PathBuf::as_path).collect();
        let handed: Vec<_> =
            real.chain(handed.filter(|(path, class)| class.is_some() || !inner.contains(path))).collect();

        let mut passed: FxHashSet<&Path> = references.iter().flat_map(|it| &it.passed).map(PathBuf::as_path).collect();
        for path in references.iter().flat_map(|it| &it.exported) {
            // The options of a submodule stand right at its top.
            let is_grouped = |it: &Node| it.has_options() && it.children.values().all(|child| child.option.is_none());
            if outlines.get(path).is_some_and(|outline| is_grouped(&outline.declared)) {
                passed.remove(path.as_path());
            }
        }
        passed.extend(inner);
        let is_top = |path: &Path| path.ends_with("configuration.nix") || path.ends_with("home.nix");
        let mut starts: Vec<&Path> = handed.iter().map(|(path, _)| *path).collect();
        let mut loaded = reachable(&outlines, starts.clone());
        let by_looks = outlines.iter().filter(|(path, it)| it.looks_like_module || it.is_set && is_top(path));
        starts.extend(by_looks.map(|(path, _)| path.as_path()).filter(|path| !passed.contains(path)));
        let modules = reachable(&outlines, starts);
        loaded.extend(modules.iter().flat_map(|path| &outlines[*path].imports.files).map(PathBuf::as_path));

        let bases: Vec<_> =
            Class::ALL.into_iter().filter_map(|it| Some((it, base(project, followed.as_deref()?, it)?))).collect();
        let plain = bases.iter().all(|(class, _)| *class != Class::Nixos).then(|| nixos(project)).flatten();
        let all = bases.iter().cloned().chain(plain.map(|it| (Class::Nixos, Arc::clone(&it.root)))).collect();
        let told = handed.iter().filter_map(|&(path, class)| Some((path, class?))).collect();
        let inputs = project
            .sources
            .nodes
            .iter()
            .filter_map(|it| Class::named(&it.name))
            .filter(|it| *it != Class::Nixos)
            .collect();
        let classes = Clues { outlines: &outlines, modules: &modules, told, bases: all, inputs }.classes();
        let member = |path: &Path| Member {
            outline: Arc::clone(&outlines[path]),
            class: classes.get(path).filter(|it| it.len() == 1).and_then(|it| it.first().copied()),
            is_loaded: loaded.contains(path) || path.ends_with("configuration.nix"),
        };
        Self {
            members: modules.iter().map(|&it| (it.to_owned(), member(it))).collect(),
            views: Default::default(),
            bases,
        }
    }

    /// `None` if the file is no module.
    pub fn membership(&self, project: &ProjectIndex, file: &File) -> Option<Membership> {
        let Some(member) = self.members.get(file.path()) else {
            // The search of the project passes over ignored and unsaved files, which then speak for themselves.
            let tree = project.files.tree(&project.root);
            let is_unseen = tree.binary_search_by_key(&file.path().as_os_str(), |path| path.as_os_str()).is_err();
            return Membership::alone(project, file, is_unseen);
        };
        let mut view = self.view(project, member.class).clone();
        if let Some(own) = &member.outline.declared.freeform {
            Arc::make_mut(&mut view.root).freeform = Some(own.clone());
        }
        let is_loaded = member.is_loaded || member.outline.declared.has_options();
        // A stray function that also defines unknown names has a plain one, such as `outputs`, by chance.
        let is_unknown = |name: &String| !name.contains('.') && !view.root.children.contains_key(name.as_str());
        if !is_loaded && member.class.is_none() && member.outline.defined.iter().any(is_unknown) {
            Arc::make_mut(&mut view.root).children.retain(|_, child| child.option.is_none());
        }
        // Data may have a plain value under a name that is a group of options elsewhere, such as `system`.
        let defined = &member.outline.defined;
        let is_plain = |name: &str, child: &Node| {
            child.option.is_none()
                && defined.iter().any(|own| own == name)
                && !defined.iter().any(|own| own.split_once('.').is_some_and(|(top, _)| top == name))
        };
        if !is_loaded && member.class.is_none() && view.root.children.iter().any(|(name, child)| is_plain(name, child))
        {
            Arc::make_mut(&mut view.root).children.retain(|name, child| !is_plain(name, child));
        }
        // Another module's option `system` or `users` is of a system that has no such group.
        let is_usurped = |name: &str, child: &Node| {
            child.option.is_some() && is_shared_namespace(name) && !member.outline.declared.children.contains_key(name)
        };
        if member.class.is_none() && view.root.children.iter().any(|(name, child)| is_usurped(name, child)) {
            Arc::make_mut(&mut view.root).children.retain(|name, child| !is_usurped(name, child));
        }
        let has_early_pkgs =
            ["specialArgs", "extraSpecialArgs"].iter().any(|&it| project.vocabulary().assigned.contains(it));
        Some(Membership { outline: Arc::clone(&member.outline), view, is_loaded, has_early_pkgs })
    }

    /// The module that declares the option at `path`, or one above it. Of several, the first by name.
    pub fn declarer(&self, path: &[Name]) -> Option<&Path> {
        let has_it =
            |root: &Node| (1..=path.len()).any(|end| root.at(&path[..end]).is_some_and(|it| it.option.is_some()));
        self.members.iter().filter(|(_, it)| has_it(&it.outline.declared)).map(|(path, _)| path.as_path()).min()
    }

    pub fn view(&self, project: &ProjectIndex, class: Option<Class>) -> &View {
        self.views[class.map_or(4, |class| class as usize)].get_or_init(|| {
            let systems: BTreeSet<_> = self.members.values().filter_map(|member| member.class).collect();
            let real = self.bases.iter().find(|(own, _)| Some(*own) == class).map(|(_, base)| base);
            let followed = project.followed().filter(|_| real.is_some());
            let is_visible = |member: &&Member| match member.class {
                _ if followed.as_ref().is_some_and(|it| it.has_module(&member.outline.source.path)) => false,
                // It may as well be a submodule, whose options are not at the top.
                None => member.is_loaded || !has_option_for_namespace(&member.outline.declared),
                own => own == class || class.is_none(),
            };
            let mut visible: Vec<_> = self.members.values().filter(is_visible).map(|member| &member.outline).collect();
            visible.sort_by_key(|outline| &outline.source.path);
            let nixos = (class == Some(Class::Nixos) && real.is_none()).then(|| nixos(project)).flatten();
            // Any input but nixpkgs may bring modules.
            let has_unread_code = project.sources.nodes.iter().skip(1).any(|it| !it.name.starts_with("nixpkgs"));
            let mut view = View::of(project, nixos, &visible, has_unread_code);
            if let Some(real) = real {
                let own = std::mem::replace(&mut view.root, Arc::clone(real));
                Arc::make_mut(&mut view.root).absorb(&own);
                view.has_base = true;
            }
            // Whoever declares the version of the state is the system itself.
            let declares_version = |group: &str| view.root.at(&[group.into(), "stateVersion".into()]).is_some();
            view.has_base |= match class {
                Some(Class::HomeManager) => declares_version("home"),
                Some(Class::Darwin) => declares_version("system"),
                _ => false,
            };
            // What a module of no known system declares may bear the name of a feature of the system, which is unread.
            if class.is_some() && !view.has_base {
                let homeless = self.members.values().filter(|member| member.class.is_none());
                for name in homeless.flat_map(|member| shared_features(&member.outline.declared)) {
                    Arc::make_mut(&mut view.root).open_at(&name);
                }
            }
            // A file with a `freeformType` is mostly a submodule, so the type says nothing of the other files.
            if view.root.freeform.is_some() {
                Arc::make_mut(&mut view.root).freeform = Some(OptionType::Any);
            }
            let is_mixed = class.is_none() && systems.len() > 1;
            View { is_mixed, is_closed: false, vocabulary: Some(Arc::clone(project.vocabulary())), ..view }
        })
    }
}

/// The options of the project's configurations of that class, or else those of its input.
fn base(project: &ProjectIndex, followed: &Followed, class: Class) -> Option<Arc<Node>> {
    followed::options_of(followed, &|it| Class::named(it) == Some(class)).or_else(|| {
        let node = project.sources.nodes.iter().position(|it| Class::named(&it.name) == Some(class))?;
        followed::options_of_input(followed, node, class.builder()?)
    })
}

/// Whether a module that defines these names looks written for NixOS, judged by itself.
pub fn looks_like_nixos(project: &ProjectIndex, defined: &[String]) -> bool {
    let fits = |root: &Node| Fit::of(defined, root, &Node::default()).is_telling(&FxHashSet::default());
    match marked(defined).collect::<Vec<_>>()[..] {
        [] => defined.iter().any(|it| is_shared_namespace(it)) && nixos(project).is_some_and(|it| fits(&it.root)),
        [only] => only == Class::Nixos,
        _ => false,
    }
}

/// The paths such as `programs.git` under which something is declared.
fn shared_features(declared: &Node) -> impl Iterator<Item = [&Name; 2]> {
    let namespaces = declared.children.iter().filter(|(name, _)| is_shared_namespace(name));
    namespaces.flat_map(|(namespace, group)| group.children.keys().map(move |feature| [namespace, feature]))
}

fn has_option_for_namespace(declared: &Node) -> bool {
    declared.children.iter().any(|(name, child)| child.option.is_some() && is_shared_namespace(name))
}
