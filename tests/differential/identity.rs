//! `#: (A) -> (B)` on `x: x` is accepted exactly when `A` is a subtype of `B`.

use std::collections::BTreeSet;

use fastrand::Rng;
use nixty::signature::{self, Signatures, Translator};
use nixty::types::Types;

use crate::{Checker, number};

const BINDINGS: usize = 2000;
const LEAVES: [&str; 14] =
    ["Int", "Float", "Number", "String", "Bool", "Null", "Path", "Any", "Never", "1", "2", "\"a\"", "true", "a"];

/// `shape` chooses the constructors and `noise` changes a few, so that two types from one `shape` are alike.
fn random(shape: &mut Rng, noise: &mut Rng, depth: u8) -> String {
    let mut own = shape.fork();
    if noise.u8(..8) == 0 {
        own = noise.fork();
    }
    if depth == 0 {
        return LEAVES[own.usize(..LEAVES.len())].to_owned();
    }
    let [a, b] = [(); 2].map(|()| random(shape, noise, depth - 1));
    let optional = if own.u8(..3) == 0 { "?" } else { "" };
    match own.u8(..13) {
        0 => a,
        1 | 2 => format!("({a} | {b})"),
        3 => format!("({a} & {b})"),
        4 => format!("({a} \\ {b})"),
        5 => format!("!{a}"),
        6 | 7 => format!("[{a}]"),
        8 => format!("{{ a{optional} :: {a}; b :: {b}; }}"),
        9 => format!("{{ a{optional} :: {a}; ... }}"),
        10 => format!("{{ b{optional} :: {a}; [String] :: {b} }}"),
        _ => format!("({a} -> {b})"),
    }
}

fn is_subtype(signatures: &Signatures, pair: &[String; 2]) -> bool {
    let (mut types, mut translator) = (Types::new(), Translator::default());
    let variable = types.variable("a", true);
    let [a, b] = pair.each_ref().map(|text| {
        let parsed = signature::parse(text, signatures.aliases()).unwrap();
        translator.translate(&mut types, &parsed.aliases, &parsed.body, &mut |_, _| variable)
    });
    types.is_subtype(a, b)
}

#[test]
fn the_identity_has_an_arrow_type_exactly_for_a_subtype() {
    let (checker, signatures) = (Checker::new(), Signatures::load(&[]).unwrap());
    for seed in 0..number("IDENTITY_FILES", 1) {
        let mut rng = Rng::with_seed(seed);
        let pairs = (0..BINDINGS).map(|_| {
            let shape = rng.u64(..);
            [(); 2].map(|()| random(&mut Rng::with_seed(shape), &mut rng, 3))
        });
        let pairs: Vec<_> = pairs.collect();
        let bindings = pairs.iter().enumerate().map(|(index, [a, b])| format!("#: ({a}) -> ({b})\nf{index} = x: x;\n"));
        let (project, file) = checker.open(format!("{{\n{}}}", String::from_iter(bindings)));
        let outcome = project.check(&file);
        assert!(!outcome.stats.out_of_budget);
        let refused: BTreeSet<_> =
            outcome.findings.iter().map(|finding| (file.source.position(finding.span.start).line - 2) / 2).collect();
        let wrong = pairs.iter().enumerate().filter(|(at, pair)| is_subtype(&signatures, pair) == refused.contains(at));
        let wrong: Vec<_> =
            wrong.map(|(at, [a, b])| format!("{a}  ->  {b}: refused is {}", refused.contains(&at))).collect();
        assert!(wrong.is_empty(), "{} wrong verdicts:\n{}", wrong.len(), wrong.join("\n"));
        assert!((BINDINGS / 4..BINDINGS * 3 / 4).contains(&refused.len()), "{} are refused", refused.len());
    }
}
