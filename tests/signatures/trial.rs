//! Holds signatures against the real functions.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use nixty::signature::{Basic, Signature, TypeExpr};

use crate::exceptions::{EXAMPLES, NARROW_ON_PURPOSE, WIDE_ON_PURPOSE};
use crate::meaning::{Clause, clauses, holds, substitute};
use crate::mutate::{Change, Step, apply, changes};
use crate::nix::{Ending, Nix, Outcome};
use crate::sample::{Sampler, ground_type};
use crate::value::Value;

const CALLS_PER_CLAUSE: usize = 24;

pub struct Entry {
    /// The expression that reaches it, such as `lib.map`.
    pub path: String,
    /// Where its signature is written, such as `builtins.map`.
    pub canonical: String,
    pub signature: Signature,
}

impl Entry {
    fn source(&self, arguments: &[Value]) -> String {
        arguments.iter().fold(self.path.clone(), |call, argument| format!("{call} {argument}"))
    }

    fn holds(&self, ty: &TypeExpr, value: &Value) -> bool {
        holds(&self.signature.aliases, ty, value)
    }

    fn clause_for(&self, arguments: &[Value]) -> Option<Clause> {
        clauses(&self.signature.body)
            .into_iter()
            .find(|clause| clause.parameters.iter().zip(arguments).all(|(ty, value)| self.holds(ty, value)))
    }
}

/// A call with arguments from the domain.
struct Call {
    arguments: Vec<Value>,
    result: TypeExpr,
    spies: Vec<TypeExpr>,
    guessed: bool,
}

#[derive(Default)]
pub struct Report {
    pub calls_inside: usize,
    pub calls_outside: usize,
    /// The first fault of each kind, for each entry.
    pub faults: BTreeMap<(String, String), String>,
}

impl Report {
    fn fault(&mut self, entry: &Entry, kind: impl Into<String>, evidence: String) {
        self.faults.entry((entry.canonical.clone(), kind.into())).or_insert(evidence);
    }
}

pub fn run(nix: &Nix, entries: &[Entry]) -> Report {
    let mut report = Report::default();
    let good_calls = call_inside(nix, entries, &mut report);
    call_outside(nix, entries, &good_calls, &mut report);
    report
}

/// Gives the arguments of the calls that returned, for each entry.
fn call_inside(nix: &Nix, entries: &[Entry], report: &mut Report) -> Vec<Vec<Vec<Value>>> {
    let mut calls: Vec<_> = entries.iter().map(random_calls).collect();
    add_examples(nix, entries, &mut calls);
    let sources: Vec<_> = (entries.iter().zip(&calls))
        .flat_map(|(entry, calls)| calls.iter().map(|call| entry.source(&call.arguments)))
        .collect();
    report.calls_inside = sources.len();

    let mut outcomes = nix.evaluate(&sources).into_iter();
    let mut good_calls = Vec::new();
    for (entry, calls) in entries.iter().zip(calls) {
        let mut good = Vec::new();
        let mut last_failure = String::new();
        let can_return = calls.iter().any(|call| call.result != TypeExpr::Basic(Basic::Never));
        for (call, outcome) in calls.into_iter().zip(&mut outcomes) {
            judge(entry, &call, &outcome, report);
            if outcome.returned() {
                good.push(call.arguments);
            } else {
                last_failure = format!("{} gave {:?}", entry.source(&call.arguments), outcome.ending);
            }
        }
        if good.is_empty() && can_return {
            report.fault(entry, "no call returned, so it needs an example", last_failure);
        }
        good_calls.push(good);
    }
    good_calls
}

fn judge(entry: &Entry, call: &Call, outcome: &Outcome, report: &mut Report) {
    let source = entry.source(&call.arguments);
    for (spy, value) in &outcome.seen {
        if !entry.holds(&call.spies[*spy], value) {
            report.fault(entry, "a callback got another type", format!("{source} passed {value}"));
        }
    }
    match &outcome.ending {
        Ending::Returned(value) if !entry.holds(&call.result, value) && !passes_guess_on(entry, call) => {
            report.fault(entry, "the result has another type", format!("{source} gave {value}"));
        }
        Ending::TypeError(message) if !call.guessed && !WIDE_ON_PURPOSE.contains(&entry.canonical.as_str()) => {
            report.fault(entry, "too wide", format!("{source}: {message}"));
        }
        // `mkIf` and `mkAssert` hand their content on unforced, and only `describe` forces it.
        Ending::Refused(message) if message.ends_with("'forced'") && !keeps_content(&call.result) => {
            report.fault(entry, "a `_` is forced", source);
        }
        _ => {}
    }
}

/// `oneOf` returns a lone argument, which is an option type only if the caller gave one.
fn passes_guess_on(entry: &Entry, call: &Call) -> bool {
    call.guessed && entry.canonical == "lib.types.oneOf"
}

fn keeps_content(result: &TypeExpr) -> bool {
    matches!(result, TypeExpr::Set { fields, .. } if fields.iter().any(|field| field.name == "content"))
}

/// Seeded by the entry's name, so that a new entry does not change the calls of the others.
fn random_calls(entry: &Entry) -> Vec<Call> {
    let seed = entry.canonical.bytes().fold(0u64, |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte));
    let mut rng = Rng::with_seed(seed);
    let mut calls = Vec::new();
    for clause in clauses(&entry.signature.body) {
        let mut distinct = BTreeSet::new();
        calls.extend(
            (0..CALLS_PER_CLAUSE * 4)
                .filter_map(|_| random_call(entry, &clause, &mut rng))
                .filter(|call| distinct.insert(entry.source(&call.arguments)))
                .take(CALLS_PER_CLAUSE),
        );
    }
    calls
}

fn random_call(entry: &Entry, clause: &Clause, rng: &mut Rng) -> Option<Call> {
    let choices = [(); 3].map(|()| ground_type(rng));
    let ground = |ty| substitute(ty, &|name| choices[usize::from(name.as_bytes()[0]) % 3].clone());
    let mut sampler = Sampler::new(&entry.signature.aliases, rng);
    let arguments = clause.parameters.iter().map(|ty| sampler.member(&ground(ty), 0));
    Some(Call {
        arguments: arguments.collect::<Option<_>>()?,
        result: ground(&clause.result),
        spies: sampler.spies,
        guessed: sampler.guessed,
    })
}

fn add_examples(nix: &Nix, entries: &[Entry], calls: &mut [Vec<Call>]) {
    let examples: Vec<_> = (entries.iter().enumerate())
        .flat_map(|(index, entry)| {
            let for_entry = |names: &str| {
                names.split(' ').any(|name| format!(".{}", entry.canonical).ends_with(&format!(".{name}")))
            };
            EXAMPLES.iter().filter(move |(names, _)| for_entry(names)).map(move |(_, sources)| (index, *sources))
        })
        .collect();
    let sources: Vec<_> =
        examples.iter().flat_map(|(_, sources)| sources.iter().map(|source| (*source).to_owned())).collect();
    let mut outcomes = nix.evaluate(&sources).into_iter();
    for (index, sources) in examples {
        let written = |(source, outcome): (&&'static str, Outcome)| match outcome.ending {
            Ending::Returned(value) => Value::Written(source, Box::new(value)),
            ending => panic!("the example {source} gave {ending:?}"),
        };
        let arguments: Vec<_> = sources.iter().zip(&mut outcomes).map(written).collect();
        let entry = &entries[index];
        let clause = entry.clause_for(&arguments);
        let clause = clause.unwrap_or_else(|| panic!("the signature refuses {}", entry.source(&arguments)));
        calls[index].push(Call { arguments, result: clause.result, spies: Vec::new(), guessed: false });
    }
}

/// One change that takes the arguments out of the domain, made to each good call in turn.
struct Suspect<'a> {
    entry: &'a Entry,
    argument: usize,
    /// Each changed call, and its twin with a trap in the changed place.
    calls: Vec<(String, String)>,
}

/// A signature is too narrow if Nix accepts a change wherever it needs the changed place.
fn call_outside(nix: &Nix, entries: &[Entry], good_calls: &[Vec<Vec<Value>>], report: &mut Report) {
    let mut suspects: Vec<_> = (entries.iter().zip(good_calls))
        .filter(|(entry, _)| entry.path == entry.canonical)
        .flat_map(|(entry, good)| suspects(entry, good))
        .collect();

    // Nix refuses nearly all of them at the first try.
    let first_tries: Vec<_> = suspects.iter().map(|suspect| suspect.calls[0].0.clone()).collect();
    let mut outcomes = nix.evaluate(&first_tries).into_iter();
    suspects.retain(|_| outcomes.next().unwrap().returned());

    let all_tries: Vec<_> = (suspects.iter().flat_map(|suspect| &suspect.calls))
        .flat_map(|(changed, trapped)| [changed.clone(), trapped.clone()])
        .collect();
    report.calls_outside = first_tries.len() + all_tries.len();
    let outcomes = nix.evaluate(&all_tries);
    let mut pairs = outcomes.chunks(2);
    for Suspect { entry, argument, calls } in suspects {
        let needed: Vec<_> = calls.iter().zip(&mut pairs).filter(|(_, pair)| !pair[1].returned()).collect();
        let excused = NARROW_ON_PURPOSE.contains(&(entry.canonical.as_str(), argument));
        if let Some(((changed, _), _)) = needed.first()
            && needed.iter().all(|(_, pair)| pair[0].returned())
            && !excused
        {
            report.fault(entry, format!("argument {argument} is too narrow"), changed.clone());
        }
    }
}

fn suspects<'a>(entry: &'a Entry, good: &[Vec<Value>]) -> Vec<Suspect<'a>> {
    let all_changes: BTreeSet<_> = good.iter().flat_map(|arguments| changes(arguments)).collect();
    let mut suspects = Vec::new();
    for (place, change) in all_changes {
        let try_on = |arguments: &Vec<Value>| {
            let changed = apply(arguments, &place, &change)?;
            let trapped = apply(arguments, &place, &Change::Trap)?;
            let outside = entry.clause_for(&changed).is_none();
            outside.then(|| (entry.source(&changed), entry.source(&trapped)))
        };
        let calls: Vec<_> = good.iter().filter_map(try_on).collect();
        if let (Step::Element(index), false) = (&place[0], calls.is_empty()) {
            suspects.push(Suspect { entry, argument: index + 1, calls });
        }
    }
    suspects
}
