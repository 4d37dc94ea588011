//! Which options a module can see: its own, those of its project, and those of NixOS.

use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::nixos::{Closure, Nixos};
use super::options::{Node, OptionType};
use super::outline::{Outline, Outliner, may_be_module};
use crate::ecosystem::fallback::project_modules::{ProjectModules, looks_like_nixos};
use crate::ecosystem::fallback::systems::Class;
use crate::ecosystem::fallback::vocabulary::Vocabulary;
use crate::ecosystem::{Checkout, Followed, ProjectIndex, followed};
use crate::ir::{Expr, ExprId, File};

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
    /// Whether those only serve to test or document the project's modules, which are written for others.
    pub is_offered: bool,
    /// Whether they are those of a configuration in which nixty has placed the module. Its user supplies the rest.
    pub is_placed: bool,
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
        let has_machines =
            |followed: Arc<Followed>| followed.discovery.configurations.iter().any(|each| each.name.is_some());
        let is_offered = !project.followed().is_some_and(has_machines);
        // A configuration that documents some modules takes any name, which those of their users will not.
        let is_lax = is_offered && matches!(root.freeform, Some(OptionType::Any));
        let (root, is_closed) =
            if is_lax { (Node { freeform: None, ..Node::clone(&root) }.into(), false) } else { (root, is_closed) };
        let view = View { root, has_base: true, is_closed, is_followed: true, is_offered, ..View::default() };
        Self { outline: Arc::new(outliner(project).outline(file)), view, is_loaded: true, has_early_pkgs: true }
    }

    /// That of a file which is offered to others.
    pub fn placed(project: &ProjectIndex, file: &File, view: View) -> Self {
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
        let mut membership = match project.checkout.as_deref().filter(|it| it.relative(file.path()).is_some()) {
            Some(checkout) => Self::in_nixpkgs(project, checkout, file)?,
            None => ProjectModules::of(project).membership(project, file)?,
        };
        if !Arc::ptr_eq(&membership.outline.source, &file.source) && membership.outline.source.text != file.source.text
        {
            membership.outline = Arc::new(outliner(project).outline(file));
            Arc::make_mut(&mut membership.view.root).absorb(&membership.outline.declared);
        }
        Some(membership)
    }

    /// nixpkgs is too large to search, and its list of modules says which there are.
    fn in_nixpkgs(project: &ProjectIndex, checkout: &Checkout, file: &File) -> Option<Self> {
        let is_in_nixos = checkout.relative(file.path()).is_some_and(|path| path.starts_with("nixos/modules/"));
        if !is_in_nixos && !declares_options(file) {
            return None;
        }
        let nixos = nixos(project).filter(|_| is_in_nixos);
        if let Some((nixos, outline)) = nixos.and_then(|nixos| Some((nixos, nixos.outline(file.path())?))) {
            let view = View { root: Arc::clone(&nixos.root), has_base: true, is_closed: true, ..View::default() };
            return Some(Self { outline: Arc::clone(outline), view, is_loaded: true, has_early_pkgs: false });
        }
        Self::alone(project, file, is_in_nixos)
    }

    /// That of a module which sees no other module of its project.
    pub fn alone(project: &ProjectIndex, file: &File, may_be_for_nixos: bool) -> Option<Self> {
        let outline = Some(Arc::new(outliner(project).outline(file))).filter(|it| it.looks_like_module)?;
        let is_for_nixos = may_be_for_nixos && looks_like_nixos(project, &outline.defined);
        let view = View::of(project, is_for_nixos.then(|| nixos(project)).flatten(), &[&outline], true);
        Some(Self { outline, view, is_loaded: false, has_early_pkgs: true })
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

pub fn outliner(project: &ProjectIndex) -> Outliner<'_> {
    let checkout = project.checkout.as_deref();
    Outliner { files: &*project.files, signatures: &project.signatures, checkout, lists_definitions: true }
}

pub fn nixos(project: &ProjectIndex) -> Option<&Nixos> {
    let checkout = project.checkout.as_ref()?;
    checkout.nixos.get_or_init(|| Nixos::read(&project.files, checkout)).as_ref()
}

impl View {
    /// What the module at `expr` sees, if nixty has placed it in a configuration.
    pub fn placed(project: &ProjectIndex, file: &File, expr: ExprId) -> Option<Self> {
        let root = followed::placed_tree(&*project.followed()?, file, expr)?;
        let vocabulary = Some(Arc::clone(project.vocabulary()));
        let view = Self { root, has_base: true, has_unread_code: true, vocabulary, ..Self::default() };
        Some(Self { is_offered: true, is_placed: true, ..view })
    }

    /// What a module that is written in place sees, before its own declarations are added.
    pub fn around(project: &ProjectIndex, file: &File, class: Option<Class>) -> Self {
        let view = if project.checkout.as_deref().is_some_and(|it| file.path().starts_with(&it.root)) {
            Self::of(project, nixos(project).filter(|_| class == Some(Class::Nixos)), &[], true)
        } else {
            ProjectModules::of(project).view(project, class).clone()
        };
        Self { has_unread_code: true, is_closed: false, is_mixed: true, ..view }
    }

    pub fn of(project: &ProjectIndex, nixos: Option<&Nixos>, modules: &[&Arc<Outline>], has_unread_code: bool) -> Self {
        let own: FxHashSet<&Path> = modules.iter().map(|outline| outline.source.path.as_path()).collect();
        let is_known = |path: &Path| own.contains(path) || nixos.is_some_and(|nixos| nixos.has_module(path));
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
