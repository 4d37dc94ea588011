//! Where the checked file stands, which decides how far a checkout's names can be trusted.

use std::cell::OnceCell;
use std::fmt::Display;
use std::sync::Arc;

use super::fallback::additions::Additions;
use super::packages::Caller;
use super::{Checkout, Followed, ProjectIndex, compatibility};
use crate::check::{Arena, Checker, Complaint, Site};
use crate::diagnostic::{Severity, closest, near_miss, other_versions};
use crate::eval::{Frozen, Set};
use crate::ir::{Expr, File};

pub struct FileContext<'a> {
    pub checkout: Option<&'a Checkout>,
    pub project: &'a ProjectIndex,
    pub file: &'a File,
    /// The file's path in the checkout, if it is part of it.
    pub path_in_checkout: Option<&'a str>,
    pub followed: Option<&'a Followed>,
    pub arena: &'a Arena,
    /// Whether `checkout` and the additions are those of a set that the file was really given.
    is_given: bool,
    /// Whether that set has an overlay that could not be read, which may add any name.
    has_gap: bool,
    /// Those sets, if all is known of them, with the state that has their thunks.
    pub given_sets: Option<&'a (Vec<Set>, Frozen)>,
    own_additions: OnceCell<&'a Additions>,
    lazy: &'a Lazy<'a>,
}

/// What is worked out on first use, and is the same whichever package set the file looks at.
#[derive(Default)]
struct Lazy<'a> {
    caller: OnceCell<Option<Caller<'a>>>,
    selected: OnceCell<&'a [&'a str]>,
}

impl<'a> FileContext<'a> {
    pub fn new(arena: &'a Arena, project: &'a ProjectIndex, file: &'a File) -> Self {
        let checkout = project.checkout.as_deref();
        let path_in_checkout = checkout.and_then(|checkout| checkout.relative(file.path()));
        let followed = path_in_checkout.is_none().then(|| project.followed()).flatten().map(|it| arena.keep(it));
        let (is_given, has_gap, given_sets, own_additions) = Default::default();
        let lazy = arena.alloc(Lazy::default());
        Self {
            checkout,
            project,
            file,
            path_in_checkout,
            followed,
            arena,
            is_given,
            has_gap,
            given_sets,
            own_additions,
            lazy,
        }
    }

    /// The same file, with another of the project's nixpkgs.
    pub fn with_checkout(&self, checkout: &'a Checkout) -> &'a Self {
        self.arena.alloc(Self { checkout: Some(checkout), own_additions: OnceCell::new(), ..*self })
    }

    /// The same file, looking at a package set or a `lib` that it was really given.
    pub fn given(&self, checkout: Option<&'a Checkout>, additions: Additions, has_gap: bool) -> &'a Self {
        let own_additions = self.arena.keep(Arc::new(additions)).into();
        self.arena.alloc(Self { checkout, is_given: true, has_gap, own_additions, ..*self })
    }

    pub fn with_sets(&self, sets: &[Set], state: &Frozen) -> &'a Self {
        let given_sets = Some(self.arena.keep(Arc::new((sets.to_vec(), state.clone()))));
        self.arena.alloc(Self { given_sets, own_additions: self.own_additions.clone(), ..*self })
    }

    /// The `callPackage` that calls the file.
    pub fn caller(&'a self) -> Option<Caller<'a>> {
        *self.lazy.caller.get_or_init(|| Caller::of(self))
    }

    /// Whether the file takes an attribute from a variable called `name`.
    pub fn selects_from(&self, name: &str) -> bool {
        let file = self.file;
        let selected = self.lazy.selected.get_or_init(|| {
            let sets = file.exprs.iter().filter_map(|expr| match expr {
                Expr::Select { set, .. } | Expr::With { set, .. } => Some(*set),
                _ => None,
            });
            let variables = sets.filter(|&set| matches!(file[set], Expr::Var { .. })).map(|set| file.text(set));
            self.arena.slice(variables.collect::<Vec<_>>())
        });
        selected.contains(&name)
    }

    pub fn is_in_checkout(&self) -> bool {
        self.path_in_checkout.is_some()
    }

    /// The name of the package, if the file is `pkgs/by-name/…/package.nix`.
    pub fn by_name(&self) -> Option<&'a str> {
        self.checkout?.by_name_package(self.file.path())
    }

    /// Those of the whole project. In nixpkgs, where no overlay reaches beyond its file, those of the file.
    pub fn additions(&self) -> &'a Additions {
        if self.is_in_checkout() || self.is_given {
            return self
                .own_additions
                .get_or_init(|| self.arena.keep(Arc::new(Additions::of(&*self.project.files, self.file))));
        }
        self.project.additions.get_or_init(|| {
            let mut additions = Additions::default();
            self.project.for_each_own_file(|file| additions.note(&*self.project.files, file));
            if let Some(Followed { discovery, .. }) = self.followed {
                additions.names.extend(discovery.package_sets.iter().flat_map(|&set| discovery.state.names(set)));
            }
            additions
        })
    }

    /// Whether the project has something of this name. That takes a pass over all its files, so it is asked last.
    pub fn defines(&self, name: &str) -> bool {
        !self.is_in_checkout() && self.project.vocabulary().defines(name)
    }

    /// [`lacks`] for `lib`, the package set and their parts, to which a project may add.
    pub fn lacks(&self, set: impl Display, name: &str, names: Vec<&str>, is_closed: bool) -> Option<Complaint<'a>> {
        lacks(set, name, names, is_closed)
            .filter(|_| is_closed || !self.has_gap && !self.defines(name))
            .map(Complaint::versioned)
    }

    /// Whether the code is there for the sake of another nixpkgs. nixpkgs' own code knows only one.
    pub fn is_for_other_nixpkgs(&self, checker: &mut Checker<'a>, site: Site<'a>) -> bool {
        !self.is_in_checkout() && compatibility::is_for_other_nixpkgs(checker, site)
    }

    /// Whether a scope in nixpkgs calls the file with a `lib` of its own.
    pub fn has_scoped_lib(&'a self) -> bool {
        self.path_in_checkout.is_some_and(|path| path.starts_with("pkgs/") && !path.starts_with("pkgs/by-name/"))
            && (self.caller().is_some_and(Caller::has_own_lib)
                || self.checkout.is_some_and(|checkout| checkout.is_near_other_lib(self.file.path())))
    }

    pub fn is_lib_closed(&'a self) -> bool {
        self.by_name().is_some() || !self.additions().extends_lib && !self.has_unread_code() && !self.has_scoped_lib()
    }

    pub fn are_packages_closed(&self) -> bool {
        !self.additions().has_unread_overlays && !self.has_unread_code()
    }

    /// Whether an overlay that could not be read may have put another package in the place of the checkout's.
    pub fn may_replace_packages(&self) -> bool {
        if self.is_given { self.has_gap } else { !self.are_packages_closed() }
    }

    fn has_unread_code(&self) -> bool {
        !self.is_in_checkout() && self.additions().has_unread_code
    }
}

/// A name that a closed set lacks is an error. In an open set only a near miss counts, as a warning.
pub fn lacks<'a>(set: impl Display, name: &str, names: Vec<&str>, is_closed: bool) -> Option<Complaint<'a>> {
    let (message, versions) =
        (format!("`{set}` has no attribute `{name}`"), other_versions(name, names.iter().copied()));
    let (severity, meant) = if is_closed {
        (Severity::Error, closest(name, names))
    } else {
        (Severity::Warning, Some(near_miss(name, names)?))
    };
    Some(match versions {
        Some(versions) => Complaint::missing(severity, format!("{message}; {versions}"), None),
        None => Complaint::missing(severity, message, meant),
    })
}
