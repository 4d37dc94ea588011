//! States of an evaluator that never change, so that they can be asked without effect, also by several threads.

use std::ops::Deref;
use std::sync::Arc;

use super::{Evaluator, Thunk};

#[derive(Clone)]
pub(crate) struct Frozen(Arc<Evaluator>);

impl Frozen {
    /// An evaluator that lies over this state, and holds only what it adds.
    pub fn thaw(&self) -> Evaluator {
        Evaluator::clone(&self.0)
    }
}

impl Deref for Frozen {
    type Target = Evaluator;

    fn deref(&self) -> &Evaluator {
        &self.0
    }
}

impl Evaluator {
    /// The present state, over which this evaluator goes on. No thunk may be being forced.
    pub fn freeze(&mut self) -> Frozen {
        // What questions work out is no part of the work that was asked for.
        (self.world.reusable, self.reuse) = Default::default();
        let Self { code, thunks, values, strings, sets, stops, store, imports, builtins, natives, .. } = self;
        macro_rules! freeze {
            ($($whole:ident: $($part:ident)*;)*) => { $($($whole.$part.freeze();)*)* };
        }
        freeze! {
            code: ops children steps fields runs hooks;
            thunks: cells slots natives aliases changed;
            values: numbers lists items;
            strings: heads bytes symbols private_pieces;
            sets: heads entries;
            stops: all;
            store: objects by_path copies contexts members;
            imports: loaded roots listings readable_folders sealed flakes;
            builtins: applied regexes;
            natives: data tags reasons flags bases;
        }
        Frozen(Arc::new(self.clone()))
    }

    /// The frozen thunks that the code of `thunk` forces itself, in order. It is run again to find them.
    pub fn reads(&mut self, thunk: Thunk) -> Vec<Thunk> {
        let cell = *self.cell(thunk);
        self.thunks.reads = Some(Vec::new());
        _ = self.run(self.op(cell.code), cell.code, cell.env);
        self.thunks.reads.take().unwrap_or_default()
    }
}
