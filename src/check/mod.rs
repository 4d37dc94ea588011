//! The typing rules. They know the language; what they know of nixpkgs comes through [`Conventions`].
//!
//! The checker runs a file the way Nix would, on types instead of values: an expression gives a
//! [`Value`] in weak head normal form, whose parts are [`Thunk`]s. A [`Context`] says which
//! [`Facts`] hold and where findings go. `docs/type-system.md` states the rules in prose.

mod agenda;
mod budget;
mod builtins;
mod call;
mod context;
mod expr;
mod fit;
mod flow;
mod observer;
mod print;
mod report;
mod value;

use std::ffi::OsStr;
use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};

pub use crate::sources::files::{Files, import_target, normalize};
pub(crate) use builtins::data::Format;
pub use builtins::namespace::Library;
pub use call::closure::Closure;
pub use call::{Call, Callee, Partial, TypingRule};
pub use context::{Context, Site};
pub use expr::annotation::Scheme;
pub use expr::select::Complaint;
pub use fit::expect::Role;
pub use fit::{Mismatch, Problem, Step, Verdict};
pub use flow::conditions::Outcomes;
pub use flow::facts::{Facts, Test};
pub use flow::keys::Key;
pub(crate) use observer::{Observed, Taker};
pub use report::advice::{Requirement, Slip};
pub use value::arena::Arena;
pub use value::lists::{Item, List};
pub use value::sets::{Attrs, Entry, Listing, Lookup, Presence, Recipe, Set, Tag};
pub use value::thunk::Thunk;
pub use value::unions::{Either, Member};
pub use value::{Grade, Place, Shape, Value};

use crate::diagnostic::{Finding, Span};
use crate::ir::File;
use crate::signature::Signatures;
use crate::types::{Type, Types};

/// What a project's habits say about values that the language alone leaves unknown.
pub trait Conventions<'a> {
    /// The value of the parameter or formal `name` of `closure`, when no caller has told.
    fn parameter(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>>;

    /// A rule for the function with this canonical name, tried before its signature.
    fn rule(&'a self, name: &str) -> Option<&'a TypingRule<'a>>;

    /// The value with this canonical name, if more is known of it than its signature says.
    fn constant(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Value<'a>>;

    /// The value of a set literal, if some of its fields guard others.
    fn set_literal(&'a self, checker: &mut Checker<'a>, set: &'a crate::ir::Set, cx: Context<'a>) -> Option<Value<'a>>;

    /// Called when the body of a function that nobody has entered gets its own check. Gives the
    /// body as it is to be forced.
    fn entered(&'a self, checker: &mut Checker<'a>, closure: &'a Closure<'a>, body: Value<'a>) -> Value<'a>;

    /// Whether `name` has one meaning wherever it is used, so that an unknown `with` does not hide it.
    fn is_reserved(&'a self, name: &str) -> bool;

    /// Whether the project has something called `name`, so that a library may have been extended with it.
    fn is_defined_by_project(&'a self, _name: &str) -> bool {
        false
    }

    /// Whether `name`, used at `site`, is unlikely to be among the names that the `sets` of its `with`s do not list.
    fn is_stray_name(
        &'a self,
        _checker: &mut Checker<'a>,
        _name: &'a str,
        _sets: &[Value<'a>],
        _site: Site<'a>,
    ) -> bool {
        false
    }

    /// Whether one of the `tested` values is derived from a test on that of `declaration`, and so stands for that test.
    fn is_guarded_by(&'a self, _declaration: Place<'a>, _tested: &[Place<'a>]) -> bool {
        false
    }

    /// Whether the code at `site` is there for another version of the libraries than the one at hand.
    fn is_for_other_version(&'a self, _checker: &mut Checker<'a>, _site: Site<'a>) -> bool {
        false
    }

    /// What a message calls `value`, if there is a better word than its kind: "a package".
    fn name_of_value(&'a self, _checker: &mut Checker<'a>, _value: Value<'a>) -> Option<&'static str> {
        None
    }

    /// What a message calls the values of `ty`, if there is a better word than their kind.
    fn name_of_type(&'a self, _checker: &mut Checker<'a>, _ty: Type) -> Option<&'static str> {
        None
    }

    /// The usual cure for a slip, where that lies in a library and not in the language.
    fn advice(&'a self, _checker: &mut Checker<'a>, _slip: Slip<'_, 'a>) -> Option<String> {
        None
    }

    /// Whether the content of the file at `path`, which is no Nix code, may be looked at.
    fn may_read(&'a self, _path: &Path) -> bool {
        false
    }

    /// The folder or file that `<name>` stands for.
    fn search_path(&'a self, checker: &mut Checker<'a>, name: &str) -> Option<&'a Path>;

    /// What importing `path` gives, if that is better known than by reading the file.
    fn import(&'a self, checker: &mut Checker<'a>, path: &Path) -> Option<Value<'a>>;

    /// What importing `target` gives, which is no known path.
    fn import_elsewhere(&'a self, checker: &mut Checker<'a>, target: Value<'a>) -> Option<Value<'a>>;

    /// Called for each existing path that Nix will read.
    fn reads(&'a self, checker: &mut Checker<'a>, path: &Path, site: Site<'a>);
}

/// What checking one file gave.
#[derive(Debug, Default)]
pub struct Outcome {
    /// Sorted by position; those of lowering included.
    pub findings: Vec<Finding>,
    pub stats: Stats,
}

#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Stats {
    /// Expressions typed, each counted once.
    pub expressions: u64,
    /// Those whose type is not plain `?`.
    pub known: u64,
    /// Whether a budget ran out, so that something was answered with `?`.
    pub out_of_budget: bool,
}

/// The inference of one file, or of one shared summary. All of it is dropped with its [`Arena`].
pub struct Checker<'a> {
    pub arena: &'a Arena,
    pub types: Types,
    pub signatures: &'a Signatures,
    pub files: &'a dyn Files,
    conventions: &'a dyn Conventions<'a>,
    agenda: agenda::Agenda<'a>,
    budget: budget::Budget,
    demands: value::thunk::Demands<'a>,
    written: expr::annotation::Written<'a>,
    cases: flow::splitting::Cases<'a>,
    filters: flow::filters::Filters<'a>,
    unchecked: expr::annotation::unchecked::Unchecked<'a>,
    printing: print::Printing,
    holes: print::Holes<'a>,
    /// Sets and lists that are known, or for now assumed, to fit a type.
    fitting: FxHashSet<(usize, Type, bool)>,
    reports: Vec<report::Report<'a>>,
    runs: report::alternatives::Runs<'a>,
    typings: report::alternatives::Typings,
    /// Whether declared unions are in reach. Without them, fewer facts are worth keeping.
    pub has_declarations: bool,
    excuses: report::excuses::Excuses<'a>,
    imports: FxHashMap<&'a OsStr, &'a Thunk<'a>>,
    observer: observer::Observer<'a>,
    intercepted: Option<call::in_place::Interception<'a>>,
    /// The condition of the last `assert` that was sure to fail.
    pub(crate) failed_assertion: Option<Site<'a>>,
}

impl<'a> Checker<'a> {
    pub fn new(
        arena: &'a Arena,
        signatures: &'a Signatures,
        files: &'a dyn Files,
        conventions: &'a dyn Conventions<'a>,
    ) -> Self {
        Self {
            arena,
            types: Types::new(),
            signatures,
            files,
            conventions,
            agenda: agenda::Agenda::default(),
            budget: budget::Budget::default(),
            demands: value::thunk::Demands::default(),
            written: expr::annotation::Written::default(),
            unchecked: expr::annotation::unchecked::Unchecked::default(),
            cases: flow::splitting::Cases::default(),
            filters: FxHashMap::default(),
            printing: print::Printing::default(),
            holes: print::Holes::default(),
            fitting: FxHashSet::default(),
            reports: Vec::new(),
            runs: Default::default(),
            typings: Default::default(),
            has_declarations: false,
            excuses: Default::default(),
            imports: FxHashMap::default(),
            observer: observer::Observer::default(),
            intercepted: None,
            failed_assertion: None,
        }
    }

    /// Makes `file` the one whose faults are reported, and gives its value. Nothing is typed yet.
    pub fn open(&mut self, file: &'a File) -> &'a Thunk<'a> {
        self.agenda.open(file);
        self.typings = report::alternatives::Typings::of(file);
        self.budget.allow_for(file);
        self.has_declarations = !file.annotations.is_empty();
        let cx = Context::home(self.arena, file);
        self.check_type_comments(cx);
        let root = self.thunk(file.root, cx);
        self.imports.insert(file.path().as_os_str(), root);
        self.hold_to_declaration(file, root);
        root
    }

    /// Types all of the opened file that has not been typed yet.
    pub fn complete(&mut self, root: &'a Thunk<'a>) {
        self.escape(root);
        self.work_off_agenda();
        self.sort_notes();
    }

    /// `is_faulty` tells whether another file has a finding of its own at a span, which a call into
    /// that file must not repeat.
    pub fn finish(mut self, file: &'a File, is_faulty: &mut dyn FnMut(&File, Span) -> bool) -> Outcome {
        let (expressions, known) = self.agenda.coverage();
        let out_of_budget = self.budget.ran_out() || self.types.out_of_budget();
        let mut findings = file.findings.clone();
        self.drop_excused(file);
        findings.extend(report::distinct(self.reports, &self.typings, file, is_faulty));
        report::advice::offer_escapes(file, &mut findings);
        findings.extend(self.unchecked.findings);
        findings.sort_by_key(|finding| (finding.span, finding.rule));
        Outcome { findings, stats: Stats { expressions, known, out_of_budget } }
    }
}
