//! The checker's two promises, held against Nix on generated programs. docs/type-system.md says how to run this.

mod generate;
mod identity;
#[allow(dead_code, reason = "shared with the tests of the signatures")]
#[path = "../common/meaning.rs"]
mod meaning;
#[allow(dead_code, reason = "shared with the tests of the signatures")]
#[path = "../common/nix.rs"]
mod nix;
mod printed;
mod program;
mod ty;
#[allow(dead_code, reason = "shared with the tests of the signatures")]
#[path = "../common/value.rs"]
mod value;

use std::collections::BTreeMap;
use std::sync::Arc;

use nixty::diagnostic::{Finding, Rule, Severity, Span};
use nixty::ir::File;
use nixty::project::{Options, Project, Session};
use nixty::signature::{self, Signatures};

use nix::{Ending, Nix};
use program::{BYPASSED, EXEMPT, Program, REACHED};
use value::Value;

/// Programs for one run of Nix.
const BATCH: usize = 500;
/// Errors of one program that are put to the test.
const ERRORS: usize = 3;

struct Checker {
    session: Session,
    _folder: tempfile::TempDir,
}

impl Checker {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("dir")).unwrap();
        let session = Session::new(Options { cwd: folder.path().to_owned(), jobs: 1, ..Options::default() }).unwrap();
        Self { session, _folder: folder }
    }

    fn open(&self, source: String) -> (Arc<Project>, Arc<File>) {
        let path = self.session.cwd().join("program.nix");
        (self.session.project_of(&path).unwrap(), self.session.store.overlay(&path, source.into_bytes()))
    }
}

#[derive(Default)]
struct Tally {
    counts: BTreeMap<&'static str, u64>,
    disagreements: Vec<String>,
}

impl Tally {
    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn disagree(&mut self, seed: u64, program: &Program, why: &str) {
        self.disagreements.push(format!("seed {seed}: {why}\n{}\n", program.source()));
    }
}

/// What a run of Nix is to settle.
enum Question {
    /// Whether an error is right.
    Fails(Finding),
    /// Whether a program without errors, for which this type was inferred, runs well.
    Runs(String),
    /// Nothing is promised, since `unchecked-annotation` has told the author that a `?` enters.
    Unchecked,
}

fn holds(signatures: &Signatures, ty: &str, value: &Value) -> bool {
    let (aliases, _) = signature::parse_aliases(&[&ty::ALIASES[2..]], signatures.aliases());
    let parsed = signature::parse(ty, &aliases).unwrap_or_else(|error| panic!("`{ty}`: {}", error.message));
    meaning::holds(&parsed.aliases, &parsed.body, value)
}

fn questions(checker: &Checker, program: &Program, tally: &mut Tally) -> Vec<(Question, String)> {
    let (project, file) = checker.open(program.source());
    assert!(file.findings.is_empty(), "{:?} in\n{}", file.findings, program.source());
    let mut errors = project.workspace.check(&file).findings;
    let is_unchecked = errors.iter().any(|finding| finding.rule == Rule::UncheckedAnnotation);
    errors.retain(|finding| finding.severity == Severity::Error);
    tally.count(match (program.declared.is_some(), errors.is_empty()) {
        (true, true) => "annotated: accepted",
        (true, false) => "annotated: refused",
        (false, true) => "plain: accepted",
        (false, false) => "plain: refused",
    });
    if errors.is_empty() && is_unchecked {
        return vec![(Question::Unchecked, program.for_nix())];
    }
    if errors.is_empty() {
        let body = program.body();
        let inferred = project.workspace.type_at(&file, Span::new(body.start, body.end)).unwrap();
        return vec![(Question::Runs(inferred), program.for_nix())];
    }
    // Breaking an annotation is an error whatever Nix does.
    let claims = errors.into_iter().filter(|_| program.declared.is_none()).take(ERRORS);
    let watched = |error: Finding| {
        let run = program.watching(error.span.start as usize..error.span.end as usize);
        (Question::Fails(error), run)
    };
    claims.map(watched).collect()
}

/// What to count, or how Nix and nixty disagree.
fn verdict(
    signatures: &Signatures,
    program: &Program,
    question: &Question,
    outcome: &nix::Outcome,
) -> Result<&'static str, String> {
    let has_seen = |spy| outcome.seen.iter().any(|seen| seen.0 == spy);
    let assumes_names = ["[String] ::", "... }", "listToAttrs", "${("].iter().any(|it| program.source().contains(it));
    let has_map = program.source().contains("[String] ::");
    Ok(match (question, &outcome.ending) {
        (Question::Fails(_), _) if !has_seen(REACHED) => "errors: not reached",
        (Question::Fails(_), Ending::TypeError(_)) => "errors: Nix raises a type error",
        (Question::Fails(_), Ending::Refused(_)) => "errors: Nix fails otherwise",
        (Question::Fails(_), _) if has_seen(BYPASSED) => "errors: not reached",
        (Question::Fails(_), _) if has_seen(EXEMPT) => "errors: under an exception",
        (Question::Fails(error), _) => return Err(format!("Nix runs past {:?}: {}", error.span, error.message)),
        (Question::Unchecked, Ending::TypeError(_)) => "annotated and said to be unchecked: Nix raises a type error",
        (Question::Unchecked, _) => "annotated and said to be unchecked: no type error",
        (Question::Runs(inferred), Ending::Returned(value)) => {
            let declared = program.declared.iter().map(|ty| ty.to_string());
            match declared.chain([inferred.clone()]).find(|ty| !holds(signatures, ty, value)) {
                Some(ty) => return Err(format!("{value} is not in `{ty}`")),
                None if program.declared.is_some() => "annotated and accepted: the value has its type",
                None => "plain and accepted: the value has its type",
            }
        }
        _ if program.declared.is_none() => "plain and accepted: Nix fails",
        (_, Ending::Refused(_)) => "annotated and accepted: throws or loops",
        (_, Ending::TypeError(why)) if why.ends_with("' missing") && assumes_names => {
            "annotated and accepted: a map lacks a name"
        }
        (_, Ending::TypeError(why)) if why.contains("without required argument") && has_map => {
            "annotated and accepted: a map lacks a name"
        }
        (_, Ending::TypeError(why)) => return Err(format!("accepted, but Nix says: {why}")),
    })
}

fn number(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect("a whole number"))
}

#[test]
#[ignore = "needs Nix"]
fn nix_agrees_with_the_checker() {
    let nix = Nix::find(None);
    let (first, count) = (number("DIFFERENTIAL_SEED", 0), number("DIFFERENTIAL_PROGRAMS", 1000));
    let (checker, signatures, mut tally) = (Checker::new(), Signatures::load(&[]).unwrap(), Tally::default());
    for seeds in Vec::from_iter(first..first + count).chunks(BATCH) {
        let programs: Vec<_> = seeds.iter().map(|&seed| (seed, generate::program(seed))).collect();
        let (mut asked, mut runs) = (Vec::new(), Vec::new());
        for (seed, program) in &programs {
            for (question, run) in questions(&checker, program, &mut tally) {
                asked.push((*seed, program, question));
                runs.push(nix.stored(runs.len(), &run));
            }
        }
        for ((seed, program, question), outcome) in asked.iter().zip(nix.evaluate(&runs)) {
            match verdict(&signatures, program, question, &outcome) {
                Ok(what) => tally.count(what),
                Err(why) => tally.disagree(*seed, program, &why),
            }
        }
    }
    let Tally { counts, mut disagreements } = tally;
    println!("{counts:#?}");
    disagreements.sort_by_key(String::len);
    let shortest = disagreements[..disagreements.len().min(number("DIFFERENTIAL_SHOWN", 8) as usize)].join("\n");
    assert!(disagreements.is_empty(), "{} disagreements, the shortest first:\n\n{shortest}", disagreements.len());
    for side in ["errors: Nix raises a type error", "annotated and accepted: the value has its type"] {
        assert!(count < 1000 || counts[side] > count / 12, "too few programs test this: {side}");
    }
}
