//! Which evaluations are audited as configurations, and when.

use std::sync::Arc;

use super::{Auditor, Notes, Scope};
use crate::discover::batches::{self, Fingerprint};
use crate::discover::entry::MACHINES;
use crate::discover::modules::{Collection, Demand, Evaluation, Loc};
use crate::discover::verdicts::Place;
use crate::discover::{Configuration, Doubt};
use crate::eval::{Pos, Thunk};
use crate::ir::Name;
use crate::reads::digest;

/// A configuration with so many modules is costly, and waits until an output names it. Machines read each other.
const MANY_MODULES: usize = 500;

/// A configuration whose `config` Nix code has asked for.
pub(super) struct Demanded {
    evaluation: Arc<Evaluation>,
    collection: Arc<Collection>,
    fingerprint: Fingerprint,
    doubt: Option<Arc<Doubt>>,
    /// Its index, once it has been audited.
    index: Option<usize>,
}

impl Demanded {
    fn is_large(&self) -> bool {
        self.collection.modules.len() >= MANY_MODULES
    }
}

impl Auditor<'_> {
    /// The evaluation behind a result's `config`. A wrapper may withhold that, as when an assertion fails.
    pub fn force_configuration(&mut self, config: Thunk) -> Option<Arc<Evaluation>> {
        let known = self.demanded.len();
        let value = self.force_output(config);
        let given = value.and_then(|config| Evaluation::of(self.ev, config));
        given.or_else(|| Some(Arc::clone(&self.demanded.get(known)?.evaluation)))
    }

    /// Tells that `evaluation` is given at `path`, and so is meant to be built. If `is_config`, its very options are.
    pub fn name(&mut self, evaluation: &Arc<Evaluation>, path: &Loc, is_config: bool) {
        let Some(at) = self.demanded.iter().position(|known| Arc::ptr_eq(&known.evaluation, evaluation)) else {
            return;
        };
        let identity = (self.demanded[at].fingerprint, path.0.last().cloned());
        if self.journal.audited.contains(&identity) {
            return;
        }
        let index = self.audit(at);
        let all = &mut self.journal.configurations;
        if all[index].name.is_some() {
            return;
        }
        self.audited.push(identity);
        all[index].name =
            Some(if let [file] = &*path.0 { self.ev.shown_name(file).into_owned() } else { path.shown(self.ev) });
        // Beside a flake's machines, one of their class that is given elsewhere only describes a device, such as a phone.
        let is_machine = |other: &Configuration| other.name.as_ref().is_some_and(|name| name.starts_with(MACHINES));
        all[index].is_built =
            is_machine(&all[index]) || !all.iter().any(|other| is_machine(other) && other.class == all[index].class);
        // Whatever `nixos-generate-config` has made states a version. A `configuration.nix` that does not is a fragment.
        let has_version = |notes: &Notes| {
            notes.settings.iter().any(|(loc, _)| loc.0.last().is_some_and(|name| name == "stateVersion"))
        };
        if matches!(&*path.0, [file] if file == "configuration.nix") {
            all[index].is_built = self.notes.get(&index).is_some_and(has_version);
        }
        // A flake may give a base that others finish, and a machine is built by the outputs' stage.
        let is_the_result = !self.ev.world.is_pure && !self.demanded[at].is_large();
        let is_decided = is_the_result && all[index].is_built && all[index].doubt.is_none();
        let mut unset = std::mem::take(&mut self.unset);
        self.notes(index).unset.append(&mut unset);
        self.catch_up();
        if is_decided {
            self.check_unset(index, evaluation, is_config);
            self.catch_up();
        }
    }

    pub(super) fn notes(&mut self, configuration: usize) -> &mut Notes {
        self.notes.entry(configuration).or_default()
    }

    /// Audits what Nix code has asked the module system for since the last time.
    pub(super) fn catch_up(&mut self) {
        loop {
            let (demands, escaped) =
                self.log.with(|seen| (std::mem::take(&mut seen.demands), std::mem::take(&mut seen.escaped)));
            if demands.is_empty() && escaped.is_empty() || self.is_out_of_budget() {
                return;
            }
            for demand in demands {
                match demand {
                    Demand::Config(top) if top.is_top() && !self.is_second_pass => self.demand(top),
                    Demand::Config(inner) => {
                        self.around(&inner.prefix).iter().for_each(|scope| self.evaluation(&inner, scope))
                    }
                    Demand::Merged(merge) => self.around(&merge.loc).iter().for_each(|scope| self.merge(&merge, scope)),
                }
            }
            if !self.is_second_pass {
                escaped.into_iter().for_each(|thunk| self.force_own(thunk, &self.outside()));
            }
        }
    }

    /// Audits those that no output has named, such as the system inside an installer's image.
    pub(super) fn audit_the_rest(&mut self) {
        let mut at = 0;
        while at < self.demanded.len() && self.ev.size_with_natives() < 2 * batches::FULL_BYTES {
            if !self.journal.audited.contains(&(self.demanded[at].fingerprint, None)) {
                self.audit(at);
                self.catch_up();
            }
            at += 1;
        }
    }

    /// An output may read any configuration, so it is in doubt if one of them is.
    pub(super) fn outside(&self) -> Scope {
        let audited = self.journal.configurations.iter().find_map(|configuration| configuration.doubt.clone());
        Scope { doubt: audited.or_else(|| self.doubt_of_waiting()), ..Scope::default() }
    }

    /// Whether the outputs are put together by modules of which some are unread, so that any set may lack names.
    pub(super) fn has_doubtful_frame(&self) -> bool {
        self.journal
            .configurations
            .first()
            .is_some_and(|first| first.name.is_none() && first.doubt.is_some() && first.modules.len() < MANY_MODULES)
    }

    fn waiting(&self) -> impl Iterator<Item = &Demanded> {
        self.demanded.iter().filter(|demanded| demanded.index.is_none() && demanded.is_large())
    }

    fn doubt_of_waiting(&self) -> Option<Arc<Doubt>> {
        self.waiting().find_map(|demanded| demanded.doubt.clone())
    }

    /// The scope of something at `loc` that was reached through Nix code: the latest configuration with such an option.
    /// `None` if it can only be part of one that is waiting.
    fn around(&self, loc: &Loc) -> Option<Scope> {
        let has_it =
            |(_, notes): &(&usize, &Notes)| notes.settings.iter().any(|(other, _)| other.0.first() == loc.0.first());
        let is_ambiguous = self.waiting().next().is_some();
        match self.notes.iter().rev().find(has_it) {
            Some((&index, _)) => Some(Scope {
                configuration: Some(index).filter(|_| !is_ambiguous),
                doubt: self.journal.configurations[index].doubt.clone().or_else(|| self.doubt_of_waiting()),
                ..Scope::default()
            }),
            None => (!is_ambiguous).then(|| self.outside()),
        }
    }

    fn demand(&mut self, evaluation: Arc<Evaluation>) {
        let Ok(collection) = self.ev.task(|ev| ev.recall(evaluation.modules)) else { return };
        if collection.modules.iter().all(|module| module.via == Pos::NONE) && collection.failures.is_empty() {
            return;
        }
        let places = collection.modules.iter().map(|module| match module.sleeping {
            Some(_) => (Some(&module.key), [None, None]),
            None => (None, [module.code, module.via].map(|pos| Place::of(self.ev, pos))),
        });
        let fingerprint = digest(&Vec::from_iter(places));
        let doubt = self.ev.task(|ev| evaluation.doubt(ev)).map(|stop| Doubt::of(self.ev, stop));
        let demanded = Demanded { evaluation, collection, fingerprint, doubt, index: None };
        let is_due = !demanded.is_large() && !self.journal.audited.contains(&(fingerprint, None));
        self.demanded.push(demanded);
        if is_due {
            self.audit(self.demanded.len() - 1);
        }
    }

    /// Audits the demanded configuration `at`, unless that has been done, and gives its index.
    fn audit(&mut self, at: usize) -> usize {
        let next = self.journal.configurations.len();
        let index = *self.demanded[at].index.get_or_insert(next);
        if index == next {
            let Demanded { evaluation, collection, fingerprint, .. } = &self.demanded[at];
            let keys = collection.modules.iter().map(|module| &module.key);
            let keys = keys.filter(|key| !key.is_empty() && !key.contains(":anon-"));
            let shown = |key: &Name| {
                let key = self.ev.shown_name(key);
                self.ev.real_path(key.as_bytes()).map_or_else(|| Name::new(&key), |path| path.to_string_lossy().into())
            };
            self.journal.configurations.push(Configuration {
                name: None,
                class: collection.class.as_ref().map(ToString::to_string),
                modules: keys.map(shown).collect(),
                doubt: None,
                is_built: false,
            });
            self.audited.push((*fingerprint, None));
            self.evaluation(&Arc::clone(evaluation), &Scope { configuration: Some(index), ..Scope::default() });
        }
        index
    }
}
