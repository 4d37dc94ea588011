//! What a module system adds to `lib`, in a form that another evaluator can make again.
//!
//! home-manager's modules need `lib.hm` to tell their names, and nixvim's are all made by `lib.nixvim`.

use std::path::Path;

use crate::ir::Name;
use crate::partial::{Detached, Entry, Eval, Evaluator, Pos, Set, Thunk, Unknown, Value};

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
        let plain = ev.root_of(folder, Pos::NONE).and_then(|root| ev.force_set(root, Pos::NONE)).ok()?;
        let given = ev.force_set(lib, Pos::NONE).ok()?;
        // `makeExtensible` keeps the function whose fixed point it is, and `extends` wraps that for each overlay.
        let mut made_by = given.get("__unfix__").and_then(|it| captured(ev, it, "rattrs"));
        let mut overlays = Vec::new();
        while let Some(function) = made_by.filter(|_| overlays.len() < OVERLAYS) {
            let Some(overlay) = captured(ev, function, "overlay") else { break };
            overlays.push(overlay);
            made_by = captured(ev, function, "f");
        }
        let mut all: Vec<_> = overlays.iter().rev().filter_map(|&overlay| Self::of(ev, overlay, &given)).collect();
        // An overlay may build on one that is left out.
        let are_all = all.len() == overlays.len() && all.len() < OVERLAYS;
        // What nixpkgs' own flake adds is of no use to modules, which can so have the same sketches with and without it.
        all.retain(|it| it.path().parent() != folder.parent() && !it.path().starts_with(folder));
        let is_kept = |plain: &Entry, given: &Entry| {
            given.pos == plain.pos
                || are_all && all.iter().any(|it| it.names.contains(&plain.name))
                || ev.file(given.pos).is_some_and(|file| file.path().starts_with(folder))
        };
        let replaced = plain.entries.iter().filter(|it| !given.entry(&it.name).is_some_and(|given| is_kept(it, given)));
        let replaced = Vec::from_iter(replaced);
        (!replaced.iter().any(|it| ev.force(it.value).is_ok_and(|it| it.type_name() == "lambda"))).then_some(all)
    }

    fn of(ev: &mut Evaluator, overlay: Thunk, lib: &Set) -> Option<Self> {
        let Value::Closure(pos, env) = ev.force(overlay).ok()? else { return None };
        let file = ev.file(pos).filter(|_| !ev.is_own(pos))?;
        let is_its = |it: &&Entry| it.pos.file == pos.file && file.span(pos.expr).contains(file.span(it.pos.expr));
        let names: Vec<_> = lib.entries.iter().filter(is_its).map(|it| it.name.clone()).collect();
        Some(Self { overlay: ev.detach(pos, env).filter(|_| !names.is_empty())?, names })
    }

    pub fn path(&self) -> &Path {
        self.overlay.path()
    }

    /// `lib.extend overlay`. Whatever the overlay took from the functions around it is `unknown`.
    pub fn apply(&self, ev: &mut Evaluator, lib: Value, unknown: Unknown) -> Eval {
        let (overlay, names) = (ev.attach(&self.overlay, unknown), self.names.clone());
        let overlay = ev.ready(Value::function(2, move |ev, args, at| {
            let added = ev.call_later(overlay, args[0], Some(args[1]));
            let mut added = Set::clone(&*ev.force_set(added, at)?);
            for entry in added.entries.iter_mut().filter(|it| !names.contains(&it.name)) {
                entry.value = ev.unknown(unknown);
            }
            Ok(added.into())
        }));
        let extend = super::required(ev, &lib, "extend")?;
        ev.call(extend, overlay, Pos::NONE)
    }
}

/// The variable `name` of a function of `lib/fixed-points.nix`.
fn captured(ev: &mut Evaluator, function: Thunk, name: &str) -> Option<Thunk> {
    let Value::Closure(pos, env) = ev.force(function).ok()? else { return None };
    ev.file(pos).filter(|file| file.path().ends_with("lib/fixed-points.nix"))?;
    ev.variable(pos, env, name)
}
