//! The names at the top of the package set, and those that its `callPackage` passes, as evaluation gives them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::diagnostic::Span;
use crate::eval::{Entry, Eval, Evaluator, Hook, Pos, Purpose, Rules, Set, Stop, Thunk, Value, World};
use crate::ir::{Expr, ExprId, File};
use crate::parallel;
use crate::sources::Sources;
use crate::sources::files::Files;

/// Linux and Darwin. Of each, the first system counts that the release can evaluate.
const PLATFORMS: [&[&str]; 2] = [&["x86_64-linux"], &["aarch64-darwin", "x86_64-darwin"]];

/// What any of the platforms has.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct TopNames {
    /// For each member, the file and the place where its name is written, unless that is computed.
    pub members: BTreeMap<String, Option<(usize, Span)>>,
    pub files: Vec<PathBuf>,
    /// What `callPackage` passes beside the members.
    pub also_passed: BTreeSet<String>,
    /// Whether each platform could be evaluated, so that no other name is a member or is passed.
    pub is_whole: bool,
}

struct OnPlatform {
    members: Vec<(String, Option<(PathBuf, Span)>)>,
    also_passed: Vec<String>,
    is_whole: bool,
}

impl TopNames {
    /// Those of the nixpkgs at `root`, without the members that are `known` already.
    pub fn of(root: &Path, files: &Arc<dyn Files>, is_known: impl Fn(&str) -> bool) -> Self {
        let world = World {
            files: Arc::clone(files),
            sources: Arc::new(Sources::within(&[root.to_owned()], Arc::clone(files))),
            rules: Arc::new(Probing { lib: root.join("lib") }),
            purpose: Purpose::Faults,
            is_pure: false,
            hashes_own_sources: false,
        };
        let platforms = parallel::map(files.jobs(), &PLATFORMS, |systems| {
            systems.iter().find_map(|system| OnPlatform::of(&mut Evaluator::new(world.clone()), root, system).ok())
        });
        let is_whole = platforms.iter().all(|platform| platform.as_ref().is_some_and(|names| names.is_whole));
        let mut top = Self { is_whole, ..Self::default() };
        for platform in platforms.into_iter().flatten() {
            top.also_passed.extend(platform.also_passed);
            for (name, place) in platform.members {
                if !top.members.contains_key(&name) && !is_known(&name) {
                    let place = place.map(|(file, span)| (top.number_of(file), span));
                    top.members.insert(name, place);
                }
            }
        }
        top
    }

    fn number_of(&mut self, file: PathBuf) -> usize {
        self.files.iter().position(|known| known.as_os_str() == file).unwrap_or_else(|| {
            self.files.push(file);
            self.files.len() - 1
        })
    }
}

impl OnPlatform {
    fn of(ev: &mut Evaluator, root: &Path, system: &str) -> Eval<Self> {
        ev.keep_places();
        let packages = package_set(ev, root, system)?;
        let passed = passed_by(ev, packages).ok();
        let name_of = |entry: &Entry| ev.text(entry.name.0).into_owned();
        let members = ev.entries(packages).iter().map(|entry| (name_of(entry), place_of(ev, entry))).collect();
        let others = passed.map(|passed| ev.entries(passed)).unwrap_or_default();
        Ok(Self {
            members,
            also_passed: others.iter().filter(|entry| ev.get(packages, entry.name).is_none()).map(name_of).collect(),
            is_whole: ev.set_gap(packages).is_none() && passed.is_some_and(|passed| ev.set_gap(passed).is_none()),
        })
    }
}

/// `import root { inherit system; config = { }; overlays = [ ]; }`
fn package_set(ev: &mut Evaluator, root: &Path, system: &str) -> Eval<Set> {
    let settings =
        [("system", ev.ready_string(system)), ("config", ev.ready(Set::EMPTY)), ("overlays", ev.ready_list(&[]))];
    let (settings, root) = (ev.record(settings), ev.path(root));
    let (settings, nixpkgs) = (ev.ready(settings), ev.import(root, Pos::NONE)?);
    let packages = ev.call(nixpkgs, settings, Pos::NONE)?;
    ev.set_of(packages, Pos::NONE)
}

/// The set from which the `callPackage` of `scope` chooses. One without a `callPackage` passes nothing.
fn passed_by(ev: &mut Evaluator, scope: Set) -> Eval<Set> {
    let Some(function) = ev.field(scope.into(), &["callPackage"])? else { return Ok(Set::EMPTY) };
    let nothing = ev.ready(Set::EMPTY);
    ev.apply(function, &[Thunk::NULL, nothing], Pos::NONE)?.as_set().ok_or(Stop::UNSUPPORTED)
}

fn place_of(ev: &Evaluator, entry: &Entry) -> Option<(PathBuf, Span)> {
    let (file, span) = (&ev.expression(entry.pos)?.0.file, ev.name_span(entry.pos, entry.name)?);
    (file.source.slice(span).trim_matches('"') == ev.text(entry.name.0)).then(|| (file.path().to_owned(), span))
}

/// Makes `lib.callPackageWith scope null _` give `scope`. Nix has no way to ask a `callPackage` for its names.
struct Probing {
    lib: PathBuf,
}

impl Rules for Probing {
    fn is_own(&self, _: &Path) -> bool {
        false
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        if !file.path().starts_with(&self.lib) {
            return Vec::new();
        }
        let sets = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(set) } else { None });
        let hook: Hook = Arc::new(|ev, definition, env| {
            Ok(ev.function_of_two(move |ev, [scope, target], at| match ev.evaluated(target) {
                Some(Value::Null) => Ok(ev.function(move |ev, _, _| ev.force(scope))),
                _ => ev.unhooked(definition, env).and_then(|function| ev.apply(function, &[scope, target], at)),
            }))
        });
        sets.filter_map(|set| set.field("callPackageWith")).map(|field| (field.value, Arc::clone(&hook))).collect()
    }
}
