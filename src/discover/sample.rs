//! The options of an input's module system, where the project has no configuration of it.

use std::sync::Arc;
use std::sync::mpsc::channel;

use super::Discovery;
use super::modules::Group;
use crate::eval::{Frozen, Pos, Set, USUAL_SYSTEM};

impl Discovery {
    /// The options that a module gets from `lib.BUILDER { modules = [ … ]; }` of the flake at `node`.
    pub fn sample(&self, node: usize, builder: &str) -> Option<(Arc<Group>, Frozen)> {
        self.state.ask(|ev| {
            let (input, _) = *ev.flakes().get(node)?;
            let builder = ev.force(input).ok().and_then(|flake| ev.known_field(flake, &["lib", builder]))?;
            let (nixpkgs, _) = ev.world.sources.nixpkgs.clone()?;
            let system = ev.ready_string(USUAL_SYSTEM);
            let settings = ev.ready_record([("system", system)]);
            let packages = ev.lazy(move |ev| {
                let function = ev.source_at(&nixpkgs).and_then(|path| ev.import(path, Pos::NONE))?;
                ev.call(function, settings, Pos::NONE)
            });
            // An empty configuration fails, so the module hands out what it is given.
            let (told, arguments) = channel();
            let module = ev.ready_function(move |_, given, _| {
                _ = told.send(given);
                Ok(Set::EMPTY.into())
            });
            let modules = ev.ready_list(&[module]);
            let request = ev.ready_record([("modules", modules), ("pkgs", packages)]);
            _ = ev.call(builder, request, Pos::NONE).map(|result| ev.known_field(result, &["options"]));
            let arguments = ev.force(arguments.try_recv().ok()?).ok()?;
            let config = ev.known_field(arguments, &["config"])?.as_set()?;
            Some((ev.tagged(config)?, ev.snapshot()))
        })
    }
}
