//! Inside nixpkgs: the packages, tests and modules that some files belong to, evaluated as its CI would.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::heap::{Goal, Gravity, Heap, Met};
use super::trial::{Filter, Outcome, Trials};
use crate::diagnostic::Rule;
use crate::eval::{Fault, USUAL_SYSTEM};
use crate::ir::{Expr, ExprId};
use crate::outputs::by_name;
use crate::outputs::{Evaluated, Found, Selection, Subject, Verdicts};
use crate::parallel;

/// Of more packages and modules than this, each is evaluated for one platform, and without its tests.
const MAX_THOROUGH: usize = 16;
const MAX_PACKAGES: usize = 512;
/// Modules and NixOS tests, each of which takes seconds.
const MAX_MACHINES: usize = 64;
/// Of one package or module.
const MAX_TESTS: usize = 16;

/// So many share the work of setting up the package sets.
const PACKAGES_PER_BATCH: usize = 64;
const MACHINES_PER_BATCH: usize = 16;
const ALL_PACKAGES_PER_BATCH: usize = 2000;

/// Sets of packages that nest more deeply refer back to themselves.
const MAX_DEPTH: usize = 6;

const ALL_PACKAGES: &str = "pkgs/top-level/all-packages.nix";

/// What is to be evaluated of a checkout.
#[derive(Default)]
pub(crate) struct Contribution<'c> {
    pub files: BTreeSet<&'c Path>,
    /// Files that mention what has changed. Their packages are evaluated for one platform.
    pub users: BTreeSet<&'c Path>,
    pub has_all_packages: bool,
}

/// What a file is a part of.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Unit {
    /// The folder of a package in `pkgs/by-name`.
    ByName(PathBuf),
    /// Another file in `pkgs`.
    Package(PathBuf),
    Test(PathBuf),
    Module(PathBuf),
}

impl Unit {
    fn of(root: &Path, file: &Path) -> Option<Self> {
        let is_in = |folder| file.starts_with(root.join(folder));
        Some(match by_name::package_folder(root, file) {
            Some(folder) => Self::ByName(folder.to_owned()),
            None if is_in("pkgs") && !is_in("pkgs/top-level") => Self::Package(file.to_owned()),
            None if is_in("nixos/tests") => Self::Test(file.to_owned()),
            None if is_in("nixos/modules") => Self::Module(file.to_owned()),
            None => return None,
        })
    }

    /// What counts as the user's code.
    fn path(&self) -> &Path {
        let (Self::ByName(path) | Self::Package(path) | Self::Test(path) | Self::Module(path)) = self;
        path
    }

    fn file(&self) -> PathBuf {
        if let Self::ByName(folder) = self { folder.join("package.nix") } else { self.path().to_owned() }
    }

    fn is_machine(&self) -> bool {
        matches!(self, Self::Test(_) | Self::Module(_))
    }

    /// The name that its attribute usually has.
    fn name(&self) -> String {
        let file = self.file();
        let is_entry = file.ends_with("default.nix") || file.ends_with("package.nix");
        let name = if is_entry { file.parent().and_then(Path::file_name) } else { file.file_stem() };
        name.unwrap_or_default().to_string_lossy().into_owned()
    }
}

const EVERY_FAULT: Filter = |_, _| true;

impl Subject {
    /// For a project that lies in the checkout at `root`.
    pub fn contributed(
        &self,
        root: &Path,
        contribution: &Contribution,
        names: &[String],
        on_progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Verdicts {
        if self.files.kind(&root.join("default.nix")).is_none() {
            return Verdicts::default();
        }
        let selection = Selection { names, readers_of: None };
        let units = |files: &BTreeSet<&Path>| BTreeSet::from_iter(files.iter().filter_map(|file| Unit::of(root, file)));
        let own = units(&contribution.files);
        let (mut machines, mut packages): (Vec<_>, Vec<_>) = own.iter().cloned().partition(Unit::is_machine);
        let left_out: Vec<_> =
            [(&mut packages, MAX_PACKAGES, "packages"), (&mut machines, MAX_MACHINES, "modules and tests")]
                .into_iter()
                .filter_map(|(units, limit, what)| {
                    let first = units.split_off(limit.min(units.len())).into_iter().next()?;
                    Some(Found::past_limit(
                        &first.file(),
                        format!("only the first {limit} {what} are evaluated"),
                        "check the others in a further run",
                    ))
                })
                .collect();
        let users = units(&contribution.users).into_iter().filter(|unit| !unit.is_machine() && !own.contains(unit));
        let users: Vec<_> = users.take(MAX_PACKAGES - packages.len()).collect();
        let own_paths: Vec<_> = own.iter().chain(&users).map(|unit| unit.path().to_owned()).collect();

        let is_thorough = own.len() <= MAX_THOROUGH;
        let batches = (machines.chunks(MACHINES_PER_BATCH).chain(packages.chunks(PACKAGES_PER_BATCH)))
            .map(|units| (units, is_thorough))
            .chain(users.chunks(PACKAGES_PER_BATCH).map(|units| (units, false)));
        let key = (&own_paths, names);
        let mut evaluated = self.in_batches(key, &Vec::from_iter(batches), on_progress, |&(units, is_thorough)| {
            let mut trials = Trials::new(self, selection, Some(own_paths.clone()));
            let modules = units.iter().filter(|unit| matches!(unit, Unit::Module(_))).map(Unit::file);
            try_modules(&mut trials, modules.collect());
            units.iter().for_each(|unit| self.try_unit(&mut trials, root, unit, is_thorough));
            trials.evaluated
        });
        if contribution.has_all_packages {
            evaluated.extend(self.all_packages(root, selection, on_progress));
        }
        let mut verdicts =
            Verdicts::of(evaluated.into_iter().chain([Evaluated { found: left_out, ..Evaluated::default() }]));
        verdicts.outputs.sort_by(|left, right| left.name.cmp(&right.name));
        verdicts.outputs.dedup_by(|left, right| left.name == right.name);
        verdicts
    }

    fn try_unit(&self, trials: &mut Trials, root: &Path, unit: &Unit, is_thorough: bool) {
        let file = unit.file();
        let test_called = |name| vec!["nixosTests".to_owned(), name];
        let path = match unit {
            Unit::ByName(_) => Some(vec![unit.name()]),
            Unit::Package(_) => self.attribute_of(trials.heap(), root, unit),
            Unit::Test(_) => return try_tests(trials, vec![test_called(unit.name())], USUAL_SYSTEM, &file),
            Unit::Module(_) => {
                if is_thorough {
                    let setting = self.tests_that_set(root, &trials.heap().switches_in(&file));
                    let names = BTreeSet::from_iter(setting.into_iter().chain([unit.name()]));
                    try_tests(trials, names.into_iter().map(test_called).collect(), USUAL_SYSTEM, &file);
                }
                return;
            }
        };
        let Some(path) = path else { return };
        let system = trials.package(&Goal::Attribute(path.clone()), &file, is_thorough, EVERY_FAULT);
        if let Some(system) = system.filter(|_| is_thorough) {
            try_tests(trials, vec![[path, vec!["tests".to_owned()]].concat()], &system, &file);
        }
    }

    /// The names of the NixOS tests that define something in a group with one of the `switches`.
    fn tests_that_set(&self, root: &Path, switches: &[Vec<String>]) -> Vec<String> {
        let folder = root.join("nixos/tests");
        let groups: Vec<_> =
            switches.iter().filter_map(|path| Some(path.split_last()?.1)).filter(|group| !group.is_empty()).collect();
        let sets_one = |path: &PathBuf| {
            // Few tests so much as mention the name, and the others need not be parsed.
            let text = self.files.text(path)?;
            let mut mentioned =
                groups.iter().filter(|group| group.iter().all(|name| text.contains(name.as_str()))).peekable();
            let file = mentioned.peek().and_then(|_| self.files.load(path))?;
            let field = |expr, name: &String| {
                if let Expr::Set(set) = &file[expr] { Some(set.field(name)?.value) } else { None }
            };
            let is_defined = |group: &&[String]| {
                (0..file.exprs.len() as u32).any(|top| group.iter().try_fold(ExprId(top), field).is_some())
            };
            mentioned.any(is_defined).then_some(())
        };
        let entries = self.files.list(&folder).unwrap_or_default();
        let tests =
            entries.iter().filter(|(name, _)| sets_one(&self.files.import_target(&folder.join(name))).is_some());
        tests.map(|(name, _)| name.trim_end_matches(".nix").to_owned()).collect()
    }

    /// The first of the likely attributes that reads the file. A wrong one costs only time, as CI evaluates it too.
    fn attribute_of(&self, heap: &mut Heap, root: &Path, unit: &Unit) -> Option<Vec<String>> {
        let file = unit.path();
        let folders = file.ancestors().skip(1).take_while(|folder| *folder != root.join("pkgs"));
        let folders: Vec<_> = folders.filter_map(|folder| Some(folder.file_name()?.to_str()?.to_owned())).collect();
        let names = [self.bound_in_all_packages(root, file), Some(unit.name()), folders.first().cloned()];

        // `python-modules` lies in `python313Packages`, and `desktops/xfce` in `xfce`.
        let is_named_after = |scope: &str, folder: &String| {
            let stem =
                scope.strip_suffix("Packages").map(|stem| stem.trim_end_matches(|last: char| last.is_ascii_digit()));
            scope == folder || stem == folder.split('-').next()
        };
        let all = heap.peek(USUAL_SYSTEM, &[] as &[&str])?.as_set()?;
        let mut scopes = heap.names(all);
        scopes.retain(|scope| {
            folders.iter().any(|folder| is_named_after(scope, folder))
                && heap.peek(USUAL_SYSTEM, &[scope, "recurseForDerivations"]) == Some(true.into())
        });
        let scopes = scopes.into_iter().map(Some).chain([None]);
        let mut paths = scopes.flat_map(|scope| {
            names.iter().flatten().map(move |name| Vec::from_iter(scope.iter().chain([name]).cloned()))
        });
        paths.find(|path| {
            let met = heap.tentatively(|heap| heap.force(&Goal::Attribute(path.clone()), USUAL_SYSTEM));
            !matches!(met, Ok(Met::Nothing | Met::Set { .. })) && heap.has_read(file)
        })
    }

    /// Where the package is written.
    fn file_of(&self, heap: &mut Heap, root: &Path, goal: &Goal) -> Option<PathBuf> {
        let Goal::Attribute(path) = goal else { return None };
        if let [name] = &path[..] {
            let file = root.join("pkgs/by-name").join(by_name::shard(name)).join(name).join("package.nix");
            if self.files.kind(&file).is_some() {
                return Some(file);
            }
        }
        let path = [path, &["meta".to_owned(), "position".to_owned()][..]].concat();
        let position = heap.peek(USUAL_SYSTEM, &path)?.as_str()?;
        Some(heap.ev.text(position).rsplit_once(':')?.0.into())
    }

    /// The outermost attribute of `all-packages.nix` in which the path of `file` is written.
    fn bound_in_all_packages(&self, root: &Path, file: &Path) -> Option<String> {
        let all = self.files.load(&root.join(ALL_PACKAGES))?;
        let is_it = |path: PathBuf| path == file || path.join("default.nix") == file;
        let written = all.exprs.iter().position(|expr| matches!(expr, Expr::Path(text) if is_it(all.resolve(text))))?;
        let span = all.ancestors(ExprId(written as u32)).filter_map(|(_, child)| all.binding_span(child)).last()?;
        Some(all.source.slice(span).to_owned())
    }

    fn all_packages(
        &self,
        root: &Path,
        selection: Selection,
        on_progress: &(dyn Fn(usize, usize) + Sync),
    ) -> Vec<Evaluated> {
        let mut first = Trials::new(self, selection, Some(Vec::new()));
        let everything = Goal::Attribute(Vec::new());
        let names = parallel::with_deep_stack(|| match first.attempt(&everything, USUAL_SYSTEM) {
            Outcome::Met(Met::Set { names, .. }) => names,
            _ => {
                first.own = Some(vec![root.to_owned()]);
                first.examine(&everything, USUAL_SYSTEM, &root.join("default.nix"), EVERY_FAULT);
                Vec::new()
            }
        });
        let (listing, batches) = (first.into_evaluated(), Vec::from_iter(names.chunks(ALL_PACKAGES_PER_BATCH)));
        let mut evaluated = self.in_batches(("all", selection.names), &batches, on_progress, |names| {
            let mut trials = Trials::new(self, selection, Some(Vec::new()));
            let paths = names.iter().map(|name| vec![name.clone()]).collect();
            walk(&mut trials, paths, USUAL_SYSTEM, false, |trials, goal, outcome| {
                // The package in which the fault lies is taken for the user's, so that all that need it share one finding.
                let file = if let Outcome::Failed(_, stop) = outcome { trials.package_around(stop) } else { None };
                let has_failed = matches!(outcome, Outcome::Failed(..));
                let file = file.or_else(|| has_failed.then(|| self.file_of(trials.heap(), root, goal))?);
                trials.own = Some(Vec::from_iter(
                    file.as_deref().and_then(|file| Some(Unit::of(root, file)?.path().to_owned())),
                ));
                let outcome = if let Outcome::Remarked = outcome { Outcome::Met(Met::Derivation) } else { outcome };
                trials.record(
                    goal,
                    USUAL_SYSTEM,
                    &file.unwrap_or_else(|| root.join(ALL_PACKAGES)),
                    &outcome,
                    EVERY_FAULT,
                );
                true
            });
            trials.evaluated
        });
        evaluated.push(listing);
        evaluated
    }
}

/// Goes through `paths` and the sets in them that ask for it, as long as `visit` agrees. Like CI, it passes over what throws.
/// If they `are_tests`, the sets at `paths` need not ask, and what throws is visited too.
fn walk(
    trials: &mut Trials,
    mut paths: Vec<Vec<String>>,
    system: &str,
    are_tests: bool,
    mut visit: impl FnMut(&mut Trials, &Goal, Outcome) -> bool,
) {
    let top = paths.first().map_or(0, Vec::len);
    paths.reverse();
    while let Some(path) = paths.pop() {
        let goal = Goal::Attribute(path.clone());
        if !trials.is_wanted(&goal, system) {
            continue;
        }
        match trials.attempt(&goal, system) {
            Outcome::Met(Met::Set { names, is_searched }) => {
                if path.len() < top + MAX_DEPTH && (is_searched || are_tests && path.len() == top) {
                    paths.extend(names.into_iter().rev().map(|name| [&path[..], &[name]].concat()));
                }
            }
            Outcome::Met(Met::Nothing) | Outcome::Failed(Gravity::Excluded, _) => {}
            Outcome::Failed(Gravity::Refused, _) if !are_tests => {}
            outcome => {
                if !visit(trials, &goal, outcome) {
                    return;
                }
            }
        }
    }
}

fn try_tests(trials: &mut Trials, paths: Vec<Vec<String>>, system: &str, file: &Path) {
    let mut count = 0;
    walk(trials, paths, system, true, |trials, goal, outcome| {
        count += 1;
        if count > MAX_TESTS {
            let message = format!("only the first {MAX_TESTS} tests for this file are evaluated");
            trials.evaluated.found.push(Found::past_limit(file, message, "`--output` chooses others"));
        } else {
            trials.record(goal, system, file, &outcome, is_fault_of_test);
        }
        count <= MAX_TESTS
    });
}

/// A test may use a package that refuses the platform.
fn is_fault_of_test(fault: &Fault, found: &Found) -> bool {
    !matches!(fault, Fault::Thrown { .. } | Fault::Assertion(_))
        || !matches!(found.rule, Rule::EvaluationError | Rule::RefusedArgument | Rule::RemovedPackage)
}

/// What fails while the modules are off breaks every machine.
fn try_modules(trials: &mut Trials, files: Vec<PathBuf>) {
    let mut listed = Vec::new();
    for file in files {
        let off = Goal::Machine(file.clone());
        if !trials.is_wanted(&off, USUAL_SYSTEM) {
            return;
        }
        let outcome = trials.attempt(&off, USUAL_SYSTEM);
        if trials.record(&off, USUAL_SYSTEM, &file, &outcome, EVERY_FAULT) {
            listed.push(file);
        } else if !matches!(outcome, Outcome::Met(_)) {
            return;
        }
    }
    if let Some(first) = listed.first().cloned() {
        trials.examine(&Goal::SwitchedOn(listed), USUAL_SYSTEM, &first, EVERY_FAULT);
    }
}
