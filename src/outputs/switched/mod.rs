//! Modules that a project offers to others, evaluated with their `enable` options set.
//!
//! No output of the project switches such a module on. So it is placed in a minimal [configuration](host) of its kind, which
//! lacks whatever its user would supply. Only a fault that no setting could [account for](is_sure) is reported.

mod host;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub(crate) use host::Host;
pub(super) use host::helpers;

use super::attempt::Attempt;
use super::blame::Blamer;
use super::entry::Start;
use super::{Evaluated, Found, Subject, demand, modules};
use crate::diagnostic::{Rule, Severity, near_miss};
use crate::eval::{Evaluator, Fault, Pos, Purpose, Set, Stop, Value};
use crate::parallel;
use crate::reads::digest;
use crate::sources::files::summary;

/// Each configuration takes a second or two. So many are tried for up to so many files, and fewer for a whole tree.
const HOSTS_FOR_FILES: usize = 16;
const HOSTS_FOR_TREE: usize = 4;

/// The modules that are switched on together.
const FILES_PER_TRIAL: usize = 24;

/// A configuration, and the paths of the options that are set in it.
#[derive(Hash)]
struct Trial(Host, Vec<Vec<String>>);

impl Subject {
    fn flake_heap(&self) -> Evaluator {
        Evaluator::new(self.world(Purpose::Faults, true))
    }

    /// The findings of the modules among `files`, and how many of those were not tried.
    pub(super) fn switched_on(
        &self,
        files: &BTreeSet<&Path>,
        machines: &[&Evaluated],
        jobs: usize,
    ) -> (Evaluated, usize) {
        let mut hosts = parallel::with_deep_stack(|| self.hosts(files, machines));
        let untried = hosts.drain(limit(files).min(hosts.len())..).count();
        let each = parallel::map(jobs, &hosts, |host| self.tried_in(host, files));
        let untried = untried + each.iter().map(|(_, untried)| untried).sum::<usize>();
        (Evaluated { found: each.into_iter().flat_map(|(found, _)| found).collect(), ..Evaluated::default() }, untried)
    }

    /// The configurations that may have one of `files`. What the project's `machines` have read has its real surroundings
    /// there, and a function in the `lib` of such a project only helps to make them.
    fn hosts(&self, files: &BTreeSet<&Path>, machines: &[&Evaluated]) -> Vec<Host> {
        if self.sources.nixpkgs.is_none() || !self.starts().contains(&Start::Flake) {
            return Vec::new();
        }
        let key = ("hosts", digest(&(&self.root, &*self.sources)));
        let mut all: Vec<Host> = summary(&*self.files, key, || Host::buildable(&mut self.flake_heap()));
        let is_near = |module: &PathBuf| {
            let is_entry = module.ends_with("default.nix");
            !machines.iter().any(|machine| machine.read.contains(module))
                && files.iter().any(|file| {
                    file == module || is_entry && module.parent().is_some_and(|folder| file.starts_with(folder))
                })
        };
        all.retain(|host| host.file.as_ref().map_or(machines.is_empty(), is_near));
        all
    }

    /// The same for the modules in `host`. Those of a module system are tried as far as they are among `files`.
    fn tried_in(&self, host: &Host, files: &BTreeSet<&Path>) -> (Vec<Found>, usize) {
        let key = digest(&(&self.root, &*self.sources));
        let switches: Vec<(PathBuf, Vec<String>)> = summary(&*self.files, ("switches", key, host), || {
            self.flake_heap().tentatively(|ev| host.switches(ev)).unwrap_or_default()
        });
        let mut by_file = BTreeMap::<_, Vec<_>>::new();
        let wanted = switches.into_iter().filter(|(file, _)| host.file.is_some() || files.contains(&**file));
        wanted.for_each(|(file, path)| by_file.entry(file).or_default().push(path));
        let mut groups = Vec::from_iter(by_file);
        groups.sort_by_key(|(file, _)| !files.contains(&**file));
        let groups = Vec::from_iter(groups.into_iter().map(|(_, switches)| switches));
        let count = if host.file.is_some() { 1 } else { limit(files) };
        let trials = groups.chunks(FILES_PER_TRIAL).take(count).map(|group| Trial(host.clone(), group.concat()));
        let attempt = |trial: &Trial| self.reusing("switched on", |subject| (subject.try_trial(trial), true));
        let found = trials.flat_map(|trial| summary(&*self.files, ("switched on", key, &trial), || attempt(&trial)));
        (found.collect(), groups.len().saturating_sub(count * FILES_PER_TRIAL))
    }

    fn try_trial(&self, Trial(host, switches): &Trial) -> Vec<Found> {
        let mut ev = self.flake_heap();
        let attempt = Attempt::of(&mut ev, |ev| {
            host.configuration(ev, switches).and_then(|value| demand::rebuild(ev, value, Pos::NONE))
        });
        let mut blamer = Blamer::new(ev.freeze());
        attempt.details(&blamer).into_iter().filter_map(|stop| finding(&mut blamer, stop)).collect()
    }
}

fn limit(files: &BTreeSet<&Path>) -> usize {
    if files.len() <= HOSTS_FOR_FILES { HOSTS_FOR_FILES } else { HOSTS_FOR_TREE }
}

/// The finding for a stop in a configuration whose modules have only been switched on.
pub(super) fn finding(blamer: &mut Blamer, stop: Stop) -> Option<Found> {
    let state = blamer.state.clone();
    let fault = state.fault(stop).filter(|fault| may_be_sure(&state, fault))?;
    let mut found = blamer.found(stop).filter(|found| !found.is_at_output && is_sure(blamer, stop, fault, found))?;
    found.help.push("this fails once the module is enabled".to_owned());
    Some(Found { is_switched_off: true, severity: Severity::Error, ..found })
}

/// A module that is only enabled may well lack settings, overlays, arguments and other modules. That shows as an assertion, a
/// missing value, a null, an empty list, or a name that its user is to add.
fn may_be_sure(ev: &Evaluator, fault: &Fault) -> bool {
    match fault {
        Fault::Mismatch { found, .. } | Fault::Coercion(found) | Fault::NotAFunction(found) => *found != Value::Null,
        Fault::MissingAttribute { name, set, .. } => is_fixed(ev, *set, &ev.text(name.0)),
        Fault::Undefined(name, sets) => sets.iter().all(|&set| is_fixed(ev, set, &ev.text(name.0))),
        Fault::MissingArgument { .. }
        | Fault::UnexpectedArgument { .. }
        | Fault::MissingFile(_)
        | Fault::Thrown { .. } => true,
        _ => false,
    }
}

/// Whether no user would add `name` to the set: it is `lib` or a part of that, the options of one feature, or has a near miss.
fn is_fixed(ev: &Evaluator, set: Set, name: &str) -> bool {
    let entries = ev.entries(set);
    let is_of_lib = entries.first().is_some_and(|entry| modules::is_in_lib(ev, entry.pos));
    let is_feature = ev.entry_named(set, "enable").is_some_and(|entry| entry.pos == Pos::NONE);
    let is_small = entries.len() < 1000;
    is_of_lib || is_feature || is_small && near_miss(name, ev.names(set).iter().map(|name| name.as_str())).is_some()
}

fn is_sure(blamer: &mut Blamer, stop: Stop, fault: &Fault, found: &Found) -> bool {
    let stopped = std::sync::Arc::clone(blamer.ev.why(stop));
    match (fault, found.rule) {
        // An option that is given its own type's null, or an empty string, waits for a setting.
        (Fault::Thrown { .. }, Rule::OptionType) => {
            let wrong =
                blamer.variable(&stopped.stack, "allInvalid").and_then(|list| modules::values(&mut blamer.ev, list));
            let is_blank = |ev: &Evaluator, value| {
                matches!(value, Value::Null) || ev.str(value) == Some("") || value == Set::EMPTY.into()
            };
            wrong.is_some_and(|all| {
                all.iter().all(|&thunk| blamer.ev.evaluated(thunk).is_some_and(|value| !is_blank(&blamer.ev, value)))
            })
        }
        // The types tell a misspelt option from one of a module that its user imports.
        (Fault::Thrown { .. }, _) => false,
        (Fault::MissingAttribute { .. }, rule) => rule == Rule::MissingAttribute && blamer.ev.is_own(stopped.at),
        (Fault::MissingFile(path), _) => blamer.maker(Value::Path(*path)).is_some(),
        _ => true,
    }
}
