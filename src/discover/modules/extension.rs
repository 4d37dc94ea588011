//! What a module system adds to `lib`, in a form that another evaluator can make again.
//!
//! home-manager's modules need `lib.hm` to tell their names, and nixvim's are all made by `lib.nixvim`.

use std::path::Path;

use crate::eval::{Detached, Entry, Eval, Evaluator, Pos, Set, Stop, Thunk, Value};
use crate::ir::Name;

/// A chain of more overlays than this is not followed to its end.
const OVERLAYS: usize = 16;

/// An upstream argument of `lib.extend`.
#[derive(Clone, Hash)]
pub(super) struct Extension {
    overlay: Detached,
    /// Those that it gives and that nothing has replaced since.
    names: Vec<Name>,
}

impl Extension {
    /// Those by which `lib` was made from the one in `folder`, first to last. `None` if anything else has
    /// replaced one of its functions.
    pub fn all(ev: &mut Evaluator, lib: Thunk, folder: &Path) -> Option<Vec<Self>> {
        let given = ev.force_set(lib, Pos::NONE).ok()?;
        let (top, _) =
            ev.expression(ev.entry_named(given, "evalModules")?.pos).filter(|(top, _)| top.file.folder() == folder)?;
        let plain = ev.import(top.path, Pos::NONE).ok()?.as_set()?;
        // `makeExtensible` keeps the function whose fixed point it is, and `extends` wraps that for each overlay.
        let mut made_by = ev.named(given, "__unfix__").and_then(|function| captured(ev, function, "rattrs"));
        let mut overlays = Vec::new();
        while let Some(function) = made_by.filter(|_| overlays.len() < OVERLAYS) {
            let Some(overlay) = captured(ev, function, "overlay") else { break };
            overlays.push(overlay);
            made_by = captured(ev, function, "f");
        }
        let mut all: Vec<_> = overlays.iter().rev().filter_map(|&overlay| Self::of(ev, overlay, given)).collect();
        // An overlay may build on one that is left out.
        let are_all = all.len() == overlays.len() && all.len() < OVERLAYS;
        // What nixpkgs' own flake adds is of no use to modules, which can so have the same sketches with and without it.
        all.retain(|extension| extension.path().parent() != folder.parent() && !extension.path().starts_with(folder));
        let is_kept = |plain: &Entry, given: &Entry| {
            given.pos == plain.pos
                || are_all && all.iter().any(|extension| extension.names.contains(&ev.name(plain.name)))
                || ev.file(given.pos).is_some_and(|file| file.path().starts_with(folder))
        };
        let mut replaced = ev.entries(plain).into_owned();
        replaced.retain(|plain| !ev.entry(given, plain.name).is_some_and(|given| is_kept(plain, given)));
        let is_function = |entry: &Entry| ev.force(entry.value).is_ok_and(|value| value.type_name() == "lambda");
        (!replaced.iter().any(is_function)).then_some(all)
    }

    fn of(ev: &mut Evaluator, overlay: Thunk, lib: Set) -> Option<Self> {
        let (pos, _) = ev.force_closure(overlay).filter(|&(pos, _)| !ev.is_own(pos))?;
        let own = ev.alphabetical(lib).into_iter().filter(|entry| ev.is_within(entry.pos, pos));
        let names: Vec<_> = own.map(|entry| ev.name(entry.name)).collect();
        Some(Self { overlay: ev.detach(pos).filter(|_| !names.is_empty())?, names })
    }

    pub fn path(&self) -> &Path {
        self.overlay.path()
    }

    /// `lib.extend overlay`. Whatever the overlay took from the functions around it is `unknown`.
    pub fn apply(&self, ev: &mut Evaluator, lib: Value, unknown: Stop) -> Eval {
        let (overlay, names) = (ev.attach(&self.overlay, unknown)?, self.names.clone());
        let overlay = ev.function_of_two(move |ev, args, at| {
            let added = ev.force(overlay).and_then(|overlay| ev.apply(overlay, &args, at))?;
            let (added, unknown) = (ev.set_of(added, at)?, ev.stopped(unknown));
            let mut entries = ev.entries(added).into_owned();
            for entry in entries.iter_mut().filter(|entry| !names.contains(&ev.name(entry.name))) {
                entry.value = unknown;
            }
            Ok(ev.set(entries, ev.set_gap(added)).into())
        });
        let (extend, overlay) = (super::required(ev, lib, "extend")?, ev.ready(overlay));
        ev.call(extend, overlay, Pos::NONE)
    }
}

/// The variable `name` of a function of `lib/fixed-points.nix`.
fn captured(ev: &mut Evaluator, function: Thunk, name: &str) -> Option<Thunk> {
    let (pos, env) = ev.force_closure(function).filter(|&(pos, _)| ev.lies_in(pos, "lib/fixed-points.nix"))?;
    ev.variable(pos, env, name)
}
