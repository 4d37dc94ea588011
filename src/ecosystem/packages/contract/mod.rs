//! What a builder demands of its arguments, read from the checkout's source.
//!
//! nixpkgs calls a few hundred builders a hundred thousand times, so a builder is not run at each call. It is run
//! once, on arguments that are only symbols ([`machine`]). What cannot be decided without them is left over as a
//! [`Term`](term::Term): the tests on the way to each `throw`, `assert`, set pattern and typed operation. A call
//! then only has to evaluate those tests on its own arguments ([`verdict`]). It is first held to a shorter form that
//! only tells whether anything fails ([`screen`]), less what is decided by its names ([`defaults`], [`shortcuts`]).
//!
//! What depends on anything else, such as the platform, is unknown, and no fault is reported behind it.

mod builtins;
mod compose;
mod defaults;
mod disjunction;
mod hash;
mod lists;
mod machine;
mod operators;
mod ranges;
mod report;
mod scalar;
mod screen;
mod sets;
mod shortcuts;
mod simplify;
mod symbol;
mod table;
mod term;
mod verdict;
mod world;

use crate::check::{Arena, Files};
use crate::ecosystem::Checkout;
use crate::ir::Name;
use crate::reads::Shared;
use defaults::Defaults;
use machine::Machine;
use shortcuts::Shortcuts;
use symbol::Symbol;
use table::Terms;
use term::{Id, Term};

pub(super) use report::Application;

/// `runCommand name attributes script` takes the most.
const MOST_ARGUMENTS: u8 = 3;

pub struct Contract {
    /// The way to the builder in the package set.
    path: Box<[Name]>,
    screen: Program,
    defaults: Defaults,
    /// Few calls need it, so the builder is run again for those.
    whole: Shared<Option<Program>>,
    pub arity: usize,
}

/// Terms that are ready to be judged.
struct Program {
    terms: Terms,
    shortcuts: Shortcuts,
    /// What happens when the result is instantiated.
    effect: Id,
}

impl Program {
    fn new((terms, effect): (Terms, Id)) -> Self {
        Self { shortcuts: Shortcuts::new(&terms), terms, effect }
    }
}

impl Contract {
    /// That of the function at `path` in the package set. `None` if it cannot be read, or refuses nothing.
    pub fn read(checkout: &Checkout, files: &dyn Files, path: &[Name]) -> Option<Self> {
        let (terms, effect, arity) = run(checkout, files, path)?;
        let screen = Program::new(screen::screen(&terms, effect));
        Some(Self { path: path.into(), defaults: Defaults::new(&screen.terms), screen, whole: Shared::new(), arity })
    }

    fn whole(&self, checkout: &Checkout, files: &dyn Files) -> Option<&Program> {
        let read = || run(checkout, files, &self.path).map(|(terms, effect, _)| Program::new(terms.behind(effect)));
        self.whole.get_or_init(read).as_ref()
    }
}

/// Calls the function at `path` with symbols. Gives the effect of that, and how many it took.
fn run(checkout: &Checkout, files: &dyn Files, path: &[Name]) -> Option<(Terms, Id, usize)> {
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
    is_read.then(|| (machine.terms, effect, arity.into()))
}
