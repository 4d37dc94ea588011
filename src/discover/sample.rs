//! The options of an input's module system, where the project has no configuration of it.

use std::sync::Arc;
use std::sync::mpsc::channel;

use super::modules::Group;
use super::{Discovery, flake};
use crate::partial::{Frozen, Pos, Set, Value};

impl Discovery {
    /// The options that a module gets from `lib.BUILDER { modules = [ … ]; }` of the flake at `node`.
    pub fn sample(&self, node: usize, builder: &str) -> Option<(Arc<Group>, Frozen)> {
        self.state.ask(|ev| {
            let input = *flake::values(ev).0.get(node)?;
            let builder = ev.force(input).ok().and_then(|flake| ev.peek(&flake, &["lib", builder]))?;
            let (nixpkgs, _) = ev.sources.nixpkgs.clone()?;
            let system = ev.ready(Value::string("x86_64-linux"));
            let settings = ev.ready(Set::record([("system", system)]));
            let packages =
                ev.lazy(move |ev| ev.import(&nixpkgs, Pos::NONE).and_then(|it| ev.call(it, settings, Pos::NONE)));
            // An empty configuration fails, so the module hands out what it is given.
            let (told, arguments) = channel();
            let module = ev.ready(Value::function(1, move |_, args, _| {
                _ = told.send(args[0]);
                Ok(Set::default().into())
            }));
            let modules = ev.ready(Value::list(vec![module]));
            let request = ev.ready(Set::record([("modules", modules), ("pkgs", packages)]));
            _ = ev.call(builder, request, Pos::NONE).map(|result| ev.peek(&result, &["options"]));
            let arguments = ev.force(arguments.try_recv().ok()?).ok()?;
            Some((ev.peek(&arguments, &["config"])?.as_set()?.tagged()?, ev.freeze()))
        })
    }
}
