//! What a builder demands of its arguments, read from the checkout's source.
//!
//! nixpkgs calls a few hundred builders a hundred thousand times, so a builder is not run at each call. It is run
//! once, on arguments that are only symbols ([`machine`]). What cannot be decided without them is left over as a
//! [`Term`](term::Term): the tests on the way to each `throw`, `assert`, set pattern and typed operation. A call
//! then only has to evaluate those tests on its own arguments ([`verdict`]), less those that are decided by which
//! names it gives ([`defaults`], [`shortcuts`]).
//!
//! What depends on anything else, such as the platform, is unknown, and no fault is reported behind it.

mod builtins;
mod defaults;
mod disjunction;
mod hash;
mod lists;
mod machine;
mod operators;
mod ranges;
mod report;
mod scalar;
mod sets;
mod shortcuts;
mod simplify;
mod symbol;
mod term;
mod verdict;
mod world;

use crate::check::{Arena, Files};
use crate::ecosystem::Checkout;
use crate::ir::Name;
use defaults::Defaults;
use machine::Machine;
use shortcuts::Shortcuts;
use symbol::Symbol;
use term::{Id, Term, Terms};

pub(super) use report::Application;

/// `runCommand name attributes script` takes the most.
const MOST_ARGUMENTS: u8 = 3;

pub struct Contract {
    terms: Terms,
    shortcuts: Shortcuts,
    defaults: Defaults,
    /// What happens when the result is instantiated.
    effect: Id,
    pub arity: usize,
}

impl Contract {
    /// That of the function at `path` in the package set. `None` if it cannot be read, or refuses nothing.
    pub fn read(checkout: &Checkout, files: &dyn Files, path: &[Name]) -> Option<Self> {
        let arena = Arena::default();
        let mut machine = Machine::new(&arena, checkout, files);
        let (mut result, _) = machine.apart(|machine| machine.package_at(path));
        let mut arity = 0;
        let ((), effect) = machine.apart(|machine| {
            while arity == 0 || arity < MOST_ARGUMENTS && result.is_function() {
                let argument = machine.terms.add(Term::Argument(arity));
                result = machine.apply(result, machine.given(Symbol::Term(argument)));
                arity += 1;
            }
            machine.field(result, "drvPath");
        });
        // A function that fails whatever it gets has been misread.
        let is_read = effect != Id::NOTHING && !matches!(result, Symbol::Fails);
        is_read.then(|| {
            let (terms, effect) = machine.terms.finished(effect);
            Self {
                shortcuts: Shortcuts::new(&terms),
                defaults: Defaults::new(&terms),
                terms,
                effect,
                arity: arity.into(),
            }
        })
    }
}
