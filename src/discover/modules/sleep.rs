//! Upstream modules that are not read until they matter.
//!
//! NixOS has two thousand modules, and a machine uses a tenth of them. So each takes part by its [sketch](super::sketch),
//! and is woken when one of its options is needed, or one of its definitions that may count.

use std::sync::Arc;

use super::collect::{Module, Surroundings};
use super::sketch::{Branch, Part, Sketch};
use super::tree::{Names, Top};
use super::{Child, Claims, Def, Pushed};
use crate::eval::{Eval, Evaluator, Flag, Memo, Pos, Stop, Str};
use crate::ir::Name;

/// A sketched file in one evaluation.
struct Sleeper {
    sketch: Arc<Sketch>,
    modules: Memo<Vec<Module>>,
    /// Whether nobody else declares or defines its options, once that has been judged.
    is_left_alone: Flag,
}

/// One module of such a file.
#[derive(Clone)]
pub(crate) struct Sleeping {
    file: Arc<Sleeper>,
    part: u32,
}

/// What a sleeping module declares or defines at one path. It stands for a [`Def`].
#[derive(Clone)]
pub(crate) struct Asleep {
    sleeping: Sleeping,
    /// As in a `Def`.
    pub module: u32,
    branch: Branch,
}

/// The file has changed since it was sketched.
const STALE: Stop = Stop::UNSUPPORTED;

impl Sleeping {
    /// The modules of the file at `path`, in the order of its sketch.
    pub(super) fn all(
        ev: &mut Evaluator,
        path: Str,
        sketch: Arc<Sketch>,
        surroundings: Surroundings,
    ) -> impl Iterator<Item = Self> + use<> {
        let modules = ev.memo(move |ev| surroundings.modules_in(ev, path));
        let file = Arc::new(Sleeper { sketch, modules, is_left_alone: ev.new_flag() });
        (0..file.sketch.0.len() as u32).map(move |part| Self { file: Arc::clone(&file), part })
    }

    pub fn wake(&self, ev: &mut Evaluator) -> Eval<Module> {
        ev.recall(self.file.modules)?.get(self.part as usize).cloned().ok_or(STALE)
    }

    /// The top of what it declares or defines, if it is the module with that index.
    pub(super) fn start(&self, module: usize, side: fn(&Part) -> &Branch) -> Asleep {
        let branch = side(&self.file.sketch.0[self.part as usize]).clone();
        Asleep { sleeping: self.clone(), module: module as u32, branch }
    }
}

impl Asleep {
    pub fn is_group(&self) -> bool {
        self.branch.is_group
    }

    pub fn is_beside(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.sleeping.file, &other.sleeping.file)
    }

    /// What it has under each name, if the sketch tells.
    pub fn parts(&self) -> Option<impl Iterator<Item = (&Name, Self)>> {
        let part = |branch: &Branch| Self { sleeping: self.sleeping.clone(), branch: branch.clone(), ..*self };
        Some(self.branch.names.as_ref()?.iter().map(move |(name, branch)| (name, part(branch))))
    }

    /// The declaration that it stands for, which is at `path` in its module.
    pub fn declaration(&self, ev: &mut Evaluator, path: &[Name]) -> Eval<Def> {
        let module = self.sleeping.wake(ev)?;
        let top = module.start(ev, self.module as usize, module.options.ok_or(STALE)?);
        path.iter().try_fold(top, |outer, name| {
            let set = ev.force_set(outer.value, Pos::NONE)?;
            ev.entry_named(set, name).map(|entry| outer.part(ev, entry.value, entry.pos)).ok_or(STALE)
        })
    }

    /// The definitions that it stands for, which are at `path` in its module. There are none if they are off.
    pub(super) fn definitions(&self, ev: &mut Evaluator, path: &[Name], top: Top) -> Eval<Vec<Def>> {
        if self.is_off(ev, top)? {
            return Ok(Vec::new());
        }
        let module = self.sleeping.wake(ev)?;
        let defs = module.definitions.iter().map(|&part| module.start(ev, self.module as usize, part)).collect();
        Ok(path.iter().fold(defs, |defs: Vec<_>, name| Pushed::only(ev, &defs, name)))
    }

    /// Two files may each define the other's options. Then the one that is being judged counts as on.
    fn is_off(&self, ev: &mut Evaluator, top: Top) -> Eval<bool> {
        ev.proceed(1)?;
        let file = &self.sleeping.file;
        if self.branch.is_off && ev.flag_state(file.is_left_alone).is_none() {
            ev.set_flag(file.is_left_alone, false);
            let is_left_alone = ev.speculate(|ev| {
                let mut parts = file.sketch.0.iter();
                parts.all(|part| self.is_alone(ev, &part.declared, top.names, top.definitions, top) == Some(true))
            });
            ev.set_flag(file.is_left_alone, is_left_alone == Some(true));
        }
        Ok(self.branch.is_off && ev.flag_state(file.is_left_alone) == Some(true))
    }

    /// Whether its file has to itself what that has `declared` in a group.
    fn is_alone(
        &self,
        ev: &mut Evaluator,
        declared: &Branch,
        names: Memo<Names>,
        definitions: Memo<Pushed>,
        top: Top,
    ) -> Option<bool> {
        let names = ev.recall(names).ok().filter(|names| names.gap.is_none())?;
        for (name, branch) in declared.names.as_deref()? {
            let named = names.children.get(name)?;
            let is_alone = if named.is_of_one_sleeper {
                let pushed = ev.recall(definitions).ok()?;
                let others = pushed.asleep.get(name).into_iter().flatten().filter(|other| !other.is_beside(self));
                !pushed.by_name.contains_key(name)
                    && (!top.heeds_unread(definitions, name) || Claims::of(ev, None, &pushed.unread).is_empty())
                    && others.into_iter().all(|other| other.is_off(ev, top).unwrap_or(false))
            } else {
                branch.names.as_ref()?;
                let Child::Group(group) = &*ev.recall(named.child).ok()? else { return None };
                self.is_alone(ev, branch, group.names, group.definitions, top)?
            };
            if !is_alone {
                return Some(false);
            }
        }
        Some(true)
    }
}
