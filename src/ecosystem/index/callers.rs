//! Which scope of the checkout calls a file.

use std::cmp::Reverse;
use std::ffi::OsString;
use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Call, Calls, Node, Supply, WrittenCall};
use crate::ecosystem::Checkout;
use crate::ecosystem::fallback::last_name;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Expr, ExprId, File, Name, Pattern};
use crate::reads::Shared;

/// The scopes that are surveyed because of their names, for the sake of one file.
const MOST_SCOPES: usize = 6;

/// Scopes within scopes that are surveyed.
const DEPTH: usize = 2;

#[derive(Default)]
pub struct Callers(Shared<Top>);

/// What `all-packages.nix` says.
#[derive(Default)]
struct Top {
    calls: Calls,
    /// For each folder that it names, the first member that does.
    owners: FxHashMap<OsString, Name>,
    scopes: Scopes,
}

/// The members that may be scopes.
#[derive(Default)]
struct Scopes {
    names: Vec<Name>,
    /// For each word, the places of the names that have it.
    by_word: FxHashMap<String, Vec<usize>>,
}

impl Scopes {
    /// Those whose names have the most of `hints`.
    fn hinted_at<'h>(&self, hints: impl Iterator<Item = &'h str>) -> impl Iterator<Item = &Name> {
        let mut words: Vec<_> = hints.filter_map(|hint| self.by_word.get_key_value(hint)).collect();
        words.sort_unstable();
        words.dedup();
        let mut places: Vec<_> = words.into_iter().flat_map(|(_, places)| places).collect();
        places.sort_unstable();
        let mut hits: Vec<_> = places.chunk_by(PartialEq::eq).map(|hits| (Reverse(hits.len()), *hits[0])).collect();
        hits.sort_unstable();
        hits.into_iter().take(MOST_SCOPES).map(|(_, place)| &self.names[place])
    }
}

impl Checkout {
    /// A call of `file`, if that lies in the checkout's `pkgs`.
    ///
    /// To survey every scope would take seconds. So only those are asked whose names share a word with the path, as
    /// `ocamlPackages` does with `ocaml-modules`, then `all-packages.nix`, and then its members that name a folder around
    /// the file. Last come the scopes that a formal hints at, as `qtbase` does at `qt6Packages`.
    pub(in crate::ecosystem) fn call_of(&self, file: &Path, header: &Pattern) -> Option<&Call> {
        self.relative(file)?.strip_prefix("pkgs/")?;
        let top = self.top();
        let in_member = |name: &Name| self.call_in_scope(std::slice::from_ref(name), file, DEPTH);
        let by_folders =
            || file.ancestors().filter_map(|folder| top.owners.get(folder.as_os_str())).find_map(in_member);
        let by_formals = || {
            let required = header.formals.iter().filter(|formal| formal.default.is_none());
            let scoped = required.filter(|formal| self.package(&formal.name).is_none());
            let hints: Vec<_> = scoped.flat_map(|formal| words(&formal.name)).collect();
            let starts = hints.iter().flat_map(|hint| (1..=hint.len()).map(|length| &hint[..length]));
            top.scopes.hinted_at(starts).find_map(in_member)
        };
        self.scopes_near(file)
            .iter()
            .find_map(in_member)
            .or_else(|| top.calls.of(file))
            .or_else(by_folders)
            .or_else(by_formals)
    }

    /// The scopes whose names share a word with the folders of `file`.
    fn scopes_near(&self, file: &Path) -> Vec<Name> {
        let folders = self.relative(file).and_then(|path| path.strip_prefix("pkgs/")?.rsplit_once('/'));
        let folders = folders.map(|(folders, _)| folders.to_ascii_lowercase()).unwrap_or_default();
        let words = folders.split(['/', '-']).flat_map(|word| [word, word.trim_end_matches('s')]);
        self.top().scopes.hinted_at(words).cloned().collect()
    }

    /// Whether such a scope passes a `lib` of its own, which its files may hand on to `file`.
    pub(in crate::ecosystem) fn is_near_other_lib(&self, file: &Path) -> bool {
        let mut nodes = self.scopes_near(file).into_iter().filter_map(|name| self.node_at(&[name]));
        nodes.any(|node| node.supply(self).own.contains("lib"))
    }

    /// The call by the scope at `way`, or by one that is a member of it and is written in a folder around `file`.
    fn call_in_scope(&self, way: &[Name], file: &Path, depth: usize) -> Option<&Call> {
        let survey = self.node_at(way)?.survey(self);
        survey.calls.of(file).or_else(|| {
            let is_folder = |path: &&Path| path.extension().is_none();
            let mut folders = file.ancestors().filter(is_folder).filter(|_| depth > 0);
            folders.find_map(|folder| {
                let at = survey.members.binary_search_by(|(called, _)| called.as_path().cmp(folder)).ok()?;
                self.call_in_scope(&survey.members[at].1, file, depth - 1)
            })
        })
    }

    /// The scope of `call`, and what its function supplies.
    pub(in crate::ecosystem) fn scope_of<'c>(&'c self, call: &'c Call) -> Option<(&'c Node, &'c Supply)> {
        let node = self.node_at(&call.scope)?;
        Some((node, call.supply.as_deref().unwrap_or_else(|| node.supply(self))))
    }

    fn top(&self) -> &Top {
        let read = || self.files.load(&self.root.join("pkgs/top-level/all-packages.nix"));
        self.callers.0.get_or_init(|| read().map(|file| Top::of(&file)).unwrap_or_default())
    }
}

impl Scopes {
    /// One of each family such as `python3Packages`, `python313Packages` and `python314Packages`. Each of the `names` comes
    /// with whether nixpkgs builds its members.
    fn of(mut names: Vec<(&str, bool)>) -> Self {
        names.sort_by_key(|&(name, _)| (name.len(), name));
        let letters = |name: &str| name.replace(|c: char| !c.is_ascii_alphabetic(), "");
        let family = |name: &str| (letters(name), name.chars().find(char::is_ascii_digit));
        let built: FxHashSet<_> =
            names.iter().filter(|(_, is_built)| *is_built).map(|(name, _)| family(name)).collect();
        // Where nixpkgs builds some versions, the others are kept only for a few packages, as Python 2 is.
        let is_kept = |name: &str| built.contains(&family(name)) || built.iter().all(|other| other.0 != letters(name));
        let mut seen = FxHashSet::default();
        names.retain(|(name, _)| is_kept(name) && seen.insert(family(name)));
        let mut scopes = Self::default();
        for (place, (name, _)) in names.into_iter().enumerate() {
            scopes.names.push(name.into());
            words(name).into_iter().for_each(|word| scopes.by_word.entry(word).or_default().push(place));
        }
        scopes
    }
}

impl Top {
    fn of(file: &File) -> Self {
        let (mut top, mut scopes) = (Self::default(), Vec::new());
        let sets = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(set) } else { None });
        for member in sets.max_by_key(|set| set.fields.len()).iter().flat_map(|set| &set.fields) {
            // Scopes are written in the files beside this one.
            let mut calls_neighbour = false;
            for call in in_one_scope(file, member.value).filter_map(|expr| WrittenCall::at(file, expr)) {
                // A variable other than `pkgs` is no member of the package set.
                let root = if let Expr::Select { set, .. } = file[call.function] { set } else { call.function };
                let is_member = matches!(file[root], Expr::WithVar(_)) || file.text(root) == "pkgs";
                calls_neighbour |= call.target.parent() == Some(file.folder());
                if let Some(holders) = call.holders(file).filter(|_| is_member) {
                    top.calls.add(call, holders.into());
                }
            }
            for folder in paths_in(file, member.value).filter_map(folder_of) {
                top.owners.entry(file.resolve(folder).into()).or_insert_with(|| member.name.clone());
            }
            let is_built = matches!(file[member.value], Expr::Apply { function, .. } if last_name(file, function) == Some("recurseIntoAttrs"));
            if (member.name.ends_with("Packages") || is_built || calls_neighbour) && !is_package_set(&member.name) {
                scopes.push((member.name.as_str(), is_built));
            }
        }
        Self { scopes: Scopes::of(scopes), ..top }
    }
}

/// `root` and the parts of it that see the same variables.
fn in_one_scope(file: &File, root: ExprId) -> impl Iterator<Item = ExprId> {
    let mut pending = vec![root];
    std::iter::from_fn(move || {
        let expr = pending.pop()?;
        if !matches!(file[expr], Expr::Let { .. } | Expr::Lambda(_) | Expr::With { .. }) {
            file[expr].for_each_child(|child| pending.push(child));
        }
        Some(expr)
    })
}

fn paths_in(file: &File, root: ExprId) -> impl Iterator<Item = &str> {
    let mut pending = vec![root];
    let parts =
        std::iter::from_fn(move || pending.pop().inspect(|&expr| file[expr].for_each_child(|it| pending.push(it))));
    parts.filter_map(|expr| if let Expr::Path(path) = &file[expr] { Some(path.as_str()) } else { None })
}

fn folder_of(path: &str) -> Option<&str> {
    if path.ends_with(".nix") { path.strip_suffix("/default.nix") } else { Some(path) }
}

/// `libs`, `for`, `qt` and `libsforqt` of `libsForQt5`.
fn words(name: &str) -> Vec<String> {
    let spaced: String =
        name.chars().flat_map(|c| c.is_ascii_uppercase().then_some(' ').into_iter().chain([c])).collect();
    let words = spaced.split(|c: char| !c.is_ascii_alphabetic());
    let mut words: Vec<_> =
        words.filter(|word| !matches!(*word, "" | "Packages" | "Modules" | "Pkgs")).map(str::to_lowercase).collect();
    words.extend((words.len() > 1).then(|| words.concat()));
    words
}
