//! Which scope of the checkout calls a file.

use std::cmp::Reverse;
use std::ffi::OsString;
use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};

use super::survey::{in_one_scope, survey};
use super::{Call, Calls, Home, Node, Supply, WrittenCall};
use crate::check::Files;
use crate::ecosystem::Checkout;
use crate::ecosystem::packages::is_package_set;
use crate::ir::{Expr, ExprId, File, Name, Pattern};
use crate::reads::Shared;

/// The scopes that are surveyed because of their names, for the sake of one file.
const MOST_SCOPES: usize = 6;

#[derive(Default)]
pub struct Callers {
    top: Shared<Top>,
    scopes: Shared<Scopes>,
}

/// What `all-packages.nix` says.
#[derive(Default)]
struct Top {
    calls: Calls,
    /// For each folder that it names, the first member that does.
    owners: FxHashMap<OsString, Name>,
    /// The members that call a file beside it, which is where scopes are written.
    delegates: FxHashSet<Name>,
    surveys: FxHashMap<Name, Shared<Calls>>,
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
    pub(in crate::ecosystem) fn call_of(&self, files: &dyn Files, file: &Path, header: &Pattern) -> Option<&Call> {
        let folders = self.relative(file)?.strip_prefix("pkgs/")?.rsplit_once('/')?.0;
        let top = self
            .callers
            .top
            .get_or_init(|| files.load(&self.all_packages()).map(|it| Top::of(&it)).unwrap_or_default());
        let in_member = |name: &Name| top.surveys.get(name)?.get_or_init(|| survey(self, files, name)).of(file);
        let scopes = self.scopes(files, top);
        let by_folders =
            || file.ancestors().filter_map(|folder| top.owners.get(folder.as_os_str())).find_map(in_member);
        let by_formals = || {
            let required = header.formals.iter().filter(|formal| formal.default.is_none());
            let scoped = required.filter(|formal| self.package(files, &formal.name).is_none());
            let hints: Vec<_> = scoped.flat_map(|formal| words(&formal.name)).collect();
            let starts = hints.iter().flat_map(|hint| (1..=hint.len()).map(|length| &hint[..length]));
            scopes.hinted_at(starts).find_map(in_member)
        };
        scopes
            .hinted_at(folders.to_ascii_lowercase().split(['/', '-']))
            .find_map(in_member)
            .or_else(|| top.calls.of(file))
            .or_else(by_folders)
            .or_else(by_formals)
    }

    /// The scope of `call`, and what its function supplies.
    pub(in crate::ecosystem) fn scope_of<'c>(
        &'c self,
        files: &dyn Files,
        call: &'c Call,
    ) -> Option<(&'c Node, &'c Supply)> {
        let node = self.node_at(files, &call.scope)?;
        Some((node, call.supply.as_deref().unwrap_or_else(|| node.supply(self, files))))
    }

    /// The node at `path` in the package set.
    pub(in crate::ecosystem) fn node_at(&self, files: &dyn Files, path: &[Name]) -> Option<&Node> {
        let (top, Some((first, rest))) = (&self.packages.node, path.split_first()) else {
            return Some(&self.packages.node);
        };
        let first = self.package(files, first)?.0.node(top, first);
        rest.iter().try_fold(first, |node, name| Some(node.members(self, files)?.get(name)?.node(node, name)))
    }

    /// One of each family such as `python3Packages`, `python313Packages` and `python314Packages`.
    fn scopes(&self, files: &dyn Files, top: &Top) -> &Scopes {
        self.callers.scopes.get_or_init(|| {
            let is_built = |name: &str| {
                let member = self.package(files, name).filter(|(_, home)| matches!(home, Home::File(_)));
                member.is_some_and(|(it, _)| it.is_call_of("recurseIntoAttrs") || it.is_call_of("lib.recurseIntoAttrs"))
            };
            let mut names = self.names_by_hand(files);
            names.retain(|name| {
                !is_package_set(name) && (name.ends_with("Packages") || is_built(name) || top.delegates.contains(*name))
            });
            names.sort_by_key(|name| (name.len(), *name));
            let letters = |name: &str| name.replace(|c: char| !c.is_ascii_alphabetic(), "");
            let family = |name: &str| (letters(name), name.chars().find(char::is_ascii_digit));
            let built: FxHashSet<_> = names.iter().filter(|name| is_built(name)).map(|name| family(name)).collect();
            // Where nixpkgs builds some versions, the others are kept only for a few packages, as Python 2 is.
            let is_kept = |name: &str| built.contains(&family(name)) || built.iter().all(|it| it.0 != letters(name));
            let mut seen = FxHashSet::default();
            names.retain(|name| is_kept(name) && seen.insert(family(name)));
            let mut scopes = Scopes::default();
            for (place, name) in names.into_iter().enumerate() {
                scopes.names.push(name.into());
                words(name).into_iter().for_each(|word| scopes.by_word.entry(word).or_default().push(place));
            }
            scopes
        })
    }
}

impl Top {
    fn of(file: &File) -> Self {
        let mut top = Self::default();
        let sets = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(set) } else { None });
        for member in sets.max_by_key(|set| set.fields.len()).iter().flat_map(|set| &set.fields) {
            top.surveys.insert(member.name.clone(), Shared::new());
            for call in in_one_scope(file, member.value).filter_map(|expr| WrittenCall::at(file, expr)) {
                // A variable other than `pkgs` is no member of the package set.
                let root = if let Expr::Select { set, .. } = file[call.function] { set } else { call.function };
                let is_member = matches!(file[root], Expr::WithVar(_)) || file.text(root) == "pkgs";
                top.delegates.extend((call.target.parent() == Some(file.folder())).then(|| member.name.clone()));
                if let Some(holders) = call.holders(file).filter(|_| is_member) {
                    top.calls.add(call, holders.into(), None);
                }
            }
            for folder in paths_in(file, member.value).filter_map(folder_of) {
                top.owners.entry(file.resolve(folder).into()).or_insert_with(|| member.name.clone());
            }
        }
        top
    }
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
