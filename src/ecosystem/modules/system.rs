//! Which options a module can see: its own, those of its project, and those of NixOS.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::evidence::{Kind, References, configures_a_machine, is_shared_namespace, marked};
use super::kinds::{is_named, kinds, reachable};
use super::nixos::{Closure, Nixos};
use super::options::{Node, OptionType};
use super::outline::{Outline, Outliner, may_be_module};
use crate::ecosystem::fallback::vocabulary::Vocabulary;
use crate::ecosystem::{Checkout, ProjectIndex};
use crate::ir::{Expr, File, Name};
use crate::reads::Shared;

#[derive(Clone, Default)]
pub struct View {
    pub root: Arc<Node>,
    /// Whether the options of the module system itself are among them.
    pub has_base: bool,
    /// Whether modules that nixty cannot see may take part.
    pub has_unread_code: bool,
    pub is_closed: bool,
    /// Whether some of the options may be those of another module system.
    pub is_mixed: bool,
    /// Whether they are those of real configurations.
    pub is_followed: bool,
    /// Of the project, unless that is nixpkgs.
    pub vocabulary: Option<Arc<Vocabulary>>,
}

/// One file's place in a module system.
pub struct Membership {
    pub outline: Arc<Outline>,
    pub view: View,
    /// Whether something is known to load the file as a module.
    pub is_loaded: bool,
    /// Whether `pkgs` may be a special argument, which is there before the options are.
    pub has_early_pkgs: bool,
}

impl Membership {
    /// That of a file which real configurations have as a module.
    pub fn followed(project: &ProjectIndex, file: &File, (root, is_closed): (Arc<Node>, bool)) -> Self {
        let view = View { root, has_base: true, is_closed, is_followed: true, ..View::default() };
        Self { outline: Arc::new(outliner(project).outline(file)), view, is_loaded: true, has_early_pkgs: true }
    }

    /// What the file's own declarations say, and nothing else.
    pub fn without_guesses(self, project: &ProjectIndex) -> Self {
        Self { view: View::of(project, None, &[&self.outline], true), ..self }
    }

    /// `None` if the file is no module.
    pub fn of(project: &ProjectIndex, file: &File) -> Option<Self> {
        if !may_be_module(file) {
            return None;
        }
        let mut membership = match project.checkout.as_deref().filter(|it| file.path().starts_with(&it.root)) {
            Some(checkout) => Self::in_nixpkgs(project, checkout, file)?,
            None => Self::in_project(project, file)?,
        };
        if !Arc::ptr_eq(&membership.outline.source, &file.source) && membership.outline.source.text != file.source.text
        {
            membership.outline = Arc::new(outliner(project).outline(file));
            Arc::make_mut(&mut membership.view.root).absorb(&membership.outline.declared);
        }
        // A module that asks which options exist is written for more than one set of them.
        if ["options ?", "options?"].iter().any(|test| file.source.text.contains(test)) {
            (membership.view.is_closed, membership.view.has_unread_code) = (false, true);
        }
        Some(membership)
    }

    /// nixpkgs is too large to search, and its list of modules says which there are.
    fn in_nixpkgs(project: &ProjectIndex, checkout: &Checkout, file: &File) -> Option<Self> {
        let is_in_nixos = file.path().strip_prefix(&checkout.root).is_ok_and(|path| path.starts_with("nixos/modules"));
        if !is_in_nixos && !declares_options(file) {
            return None;
        }
        let nixos = nixos(project).filter(|_| is_in_nixos);
        if let Some((nixos, outline)) = nixos.and_then(|nixos| Some((nixos, nixos.modules.get(file.path())?))) {
            let view = View { root: Arc::clone(&nixos.root), has_base: true, is_closed: true, ..View::default() };
            return Some(Self { outline: Arc::clone(outline), view, is_loaded: true, has_early_pkgs: false });
        }
        let outline = Arc::new(outliner(project).outline(file));
        let is_for_nixos = marked(&outline.defined).eq([Kind::Nixos]) || configures_a_machine(&outline.defined);
        let view = View::of(project, nixos.filter(|_| is_for_nixos), &[&outline], true);
        outline.looks_like_module.then_some(Self { outline, view, is_loaded: false, has_early_pkgs: true })
    }

    fn in_project(project: &ProjectIndex, file: &File) -> Option<Self> {
        let modules = project.modules.get_or_init(|| ProjectModules::read(project));
        let Some(member) = modules.members.get(file.path()) else {
            let outline = Arc::new(outliner(project).outline(file));
            // The search of the project passes over ignored and unsaved files, which then speak for themselves.
            let is_machine = is_named(file.path(), "configuration.nix") && configures_a_machine(&outline.defined);
            let is_unseen = || !project.files.tree(&project.root).iter().any(|path| path == file.path());
            let marks: Vec<_> = marked(&outline.defined).collect();
            let is_for_nixos = (marks == [Kind::Nixos] || marks.is_empty() && is_machine) && is_unseen();
            let view = View::of(project, is_for_nixos.then(|| nixos(project)).flatten(), &[&outline], true);
            return outline.looks_like_module.then_some(Self { outline, view, is_loaded: false, has_early_pkgs: true });
        };
        let mut view = modules.view(project, member.kind).clone();
        view.is_closed &= member.is_in_machine;
        if let Some(own) = &member.outline.declared.freeform {
            Arc::make_mut(&mut view.root).freeform = Some(own.clone());
        }
        let is_loaded = member.is_loaded || member.outline.declared.has_options();
        // A stray function that also defines unknown names has a plain one, such as `outputs`, by chance.
        let is_unknown = |name: &String| !name.contains('.') && !view.root.children.contains_key(name.as_str());
        if !is_loaded && member.kind.is_none() && member.outline.defined.iter().any(is_unknown) {
            Arc::make_mut(&mut view.root).children.retain(|_, child| child.option.is_none());
        }
        // Another module's option `system` or `users` is of a system that has no such group.
        let is_usurped = |name: &str, child: &Node| {
            child.option.is_some() && is_shared_namespace(name) && !member.outline.declared.children.contains_key(name)
        };
        if member.kind.is_none() && view.root.children.iter().any(|(name, child)| is_usurped(name, child)) {
            Arc::make_mut(&mut view.root).children.retain(|name, child| !is_usurped(name, child));
        }
        Some(Self { outline: Arc::clone(&member.outline), view, is_loaded, has_early_pkgs: modules.passes_pkgs })
    }
}

fn declares_options(file: &File) -> bool {
    let Some(Expr::Lambda(lambda)) = file.root_function().map(|function| &file[function]) else { return false };
    let mut body = lambda.body;
    while let Expr::Let { body: inner, .. } | Expr::With { body: inner, .. } = &file[body] {
        body = *inner;
    }
    matches!(&file[body], Expr::Set(set) if set.field("options").is_some())
}

fn outliner(project: &ProjectIndex) -> Outliner<'_> {
    let checkout = project.checkout.as_deref();
    Outliner { files: &*project.files, signatures: &project.signatures, checkout, lists_definitions: true }
}

fn nixos(project: &ProjectIndex) -> Option<&Nixos> {
    let checkout = project.checkout.as_deref()?;
    let outliner = || Outliner { signatures: checkout.signatures(), lists_definitions: false, ..outliner(project) };
    checkout.nixos.get_or_init(|| Nixos::read(outliner(), &checkout.root)).as_ref()
}

impl View {
    /// What a module that is written in place sees, before its own declarations are added.
    pub fn around(project: &ProjectIndex, file: &File, kind: Option<Kind>) -> Self {
        let view = if project.checkout.as_deref().is_some_and(|it| file.path().starts_with(&it.root)) {
            Self::of(project, nixos(project).filter(|_| kind == Some(Kind::Nixos)), &[], true)
        } else {
            project.modules.get_or_init(|| ProjectModules::read(project)).view(project, kind).clone()
        };
        Self { has_unread_code: true, is_closed: false, is_mixed: true, ..view }
    }

    fn of(project: &ProjectIndex, nixos: Option<&Nixos>, modules: &[&Arc<Outline>], has_unread_code: bool) -> Self {
        let own: FxHashSet<&Path> = modules.iter().map(|outline| outline.source.path.as_path()).collect();
        let is_known = |path: &Path| own.contains(path) || nixos.is_some_and(|nixos| nixos.modules.contains_key(path));
        let imported = modules.iter().flat_map(|outline| outline.imports.files.iter().cloned()).collect();
        let outside = Closure::of(outliner(project), imported, &is_known);
        let mut root = nixos.map(|nixos| Node::clone(&nixos.root)).unwrap_or_default();
        modules.iter().copied().chain(&outside.outlines).for_each(|outline| root.absorb(&outline.declared));
        let has_unread_code = has_unread_code || outside.has_unknown || modules.iter().any(|it| it.imports.has_unknown);
        Self {
            root: Arc::new(root),
            has_base: nixos.is_some(),
            has_unread_code,
            is_closed: nixos.is_some() && !has_unread_code,
            ..Self::default()
        }
    }
}

struct Member {
    outline: Arc<Outline>,
    /// `None` if nothing tells, or if the file is written for several systems.
    kind: Option<Kind>,
    is_loaded: bool,
    /// Whether it is part of a NixOS configuration whose top is in the project.
    is_in_machine: bool,
}

/// The modules of a project that is not nixpkgs.
pub struct ProjectModules {
    members: FxHashMap<PathBuf, Member>,
    /// For each kind, and last for no kind.
    views: [Shared<View>; 5],
    has_unread_code: bool,
    passes_pkgs: bool,
}

impl ProjectModules {
    fn read(project: &ProjectIndex) -> Self {
        let paths = project.files.tree(&project.root);
        let outlines = outliner(project).outline_all(&paths).into_iter().flatten();
        let outlines: FxHashMap<_, _> = outlines.map(|outline| (outline.source.path.clone(), outline)).collect();
        let files = paths.iter().filter_map(|path| project.files.load(path));
        let references: Vec<_> = files.map(|file| References::of(&*project.files, &file)).collect();
        let handed = || references.iter().flat_map(|it| &it.modules);
        let reach = |starts| reachable(&outlines, starts);

        let mut passed: FxHashSet<&Path> = references.iter().flat_map(|it| &it.passed).map(PathBuf::as_path).collect();
        for path in references.iter().flat_map(|it| &it.exported) {
            // The options of a submodule stand right at its top.
            let is_grouped = |it: &Node| it.has_options() && it.children.values().all(|child| child.option.is_none());
            if outlines.get(path).is_some_and(|outline| is_grouped(&outline.declared)) {
                passed.remove(path.as_path());
            }
        }
        let is_top = |path: &Path| ["configuration.nix", "home.nix"].iter().any(|name| is_named(path, name));
        let mut starts: Vec<&Path> = handed().map(|(path, _)| path.as_path()).collect();
        let by_looks = outlines.iter().filter(|(path, it)| {
            (it.looks_like_module || it.is_set && is_top(path)) && !passed.contains(path.as_path())
        });
        let mut loaded = reach(starts.clone());
        starts.extend(by_looks.map(|(path, _)| path.as_path()));
        let modules = reach(starts);
        loaded.extend(modules.iter().flat_map(|path| &outlines[*path].imports.files).map(PathBuf::as_path));

        let kinds = kinds(&project.root, &outlines, &modules, &references);
        let tops = modules.iter().copied().filter(|path| is_named(path, "configuration.nix"));
        let in_machine =
            reach(tops.chain(references.iter().flat_map(|it| &it.machines).map(PathBuf::as_path)).collect());
        let member = |path: &Path| {
            let kind = kinds.get(path).filter(|kinds| kinds.len() == 1).and_then(|kinds| kinds.first().copied());
            let is_in_machine = in_machine.contains(path);
            Member {
                outline: Arc::clone(&outlines[path]),
                kind,
                is_loaded: is_in_machine || loaded.contains(path),
                is_in_machine,
            }
        };
        Self {
            members: modules.iter().map(|&path| (path.to_owned(), member(path))).collect(),
            views: Default::default(),
            has_unread_code: references.iter().any(|it| it.has_unread_code) || has_other_inputs(project),
            passes_pkgs: references.iter().any(|it| it.passes_pkgs),
        }
    }

    fn view(&self, project: &ProjectIndex, kind: Option<Kind>) -> &View {
        self.views[kind.map_or(4, |kind| kind as usize)].get_or_init(|| {
            let systems: BTreeSet<_> = self.members.values().filter_map(|member| member.kind).collect();
            let is_visible = |member: &&Member| match member.kind {
                // It may as well be a submodule, whose options are not at the top.
                None => member.is_loaded || !has_option_for_namespace(&member.outline.declared),
                own => own == kind || kind.is_none(),
            };
            let mut visible: Vec<_> = self.members.values().filter(is_visible).map(|member| &member.outline).collect();
            visible.sort_by_key(|outline| &outline.source.path);
            let nixos = if kind == Some(Kind::Nixos) { nixos(project) } else { None };
            let is_mixed = kind.is_none() && systems.len() > 1;
            let mut view = View::of(project, nixos, &visible, self.has_unread_code);
            // What a module of no known system declares may bear the name of a feature of the system, which is unread.
            if kind.is_some() && nixos.is_none() {
                let homeless = self.members.values().filter(|member| member.kind.is_none());
                for name in homeless.flat_map(|member| shared_features(&member.outline.declared)) {
                    Arc::make_mut(&mut view.root).open_at(&name);
                }
            }
            // A file with a `freeformType` is mostly a submodule, so the type says nothing of the other files.
            if view.root.freeform.is_some() {
                Arc::make_mut(&mut view.root).freeform = Some(OptionType::Any);
            }
            View { is_mixed, vocabulary: Some(Arc::clone(project.vocabulary())), ..view }
        })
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

/// Any flake input but nixpkgs may bring modules.
fn has_other_inputs(project: &ProjectIndex) -> bool {
    let Some(flake) = project.files.load(&project.root.join("flake.nix")) else { return false };
    let inputs = if let Expr::Set(set) = &flake[flake.root] { set.field("inputs") } else { None };
    match inputs.map(|inputs| &flake[inputs.value]) {
        Some(Expr::Set(inputs)) => inputs.fields.iter().any(|input| !input.name.starts_with("nixpkgs")),
        _ => true,
    }
}
