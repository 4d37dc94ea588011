//! The shipped signatures, held against Nix itself. docs/signatures.md says how to run this.

mod bodies;
mod exceptions;
#[path = "../common/meaning.rs"]
mod meaning;
mod mutate;
#[allow(dead_code, reason = "shared with the differential test")]
#[path = "../common/nix.rs"]
mod nix;
mod sample;
mod trial;
mod uses;
#[path = "../common/value.rs"]
mod value;

use std::collections::BTreeSet;
use std::path::PathBuf;

use nixty::signature::{Member, Namespace, Signatures};

use exceptions::NOT_CALLED;
use nix::Nix;
use trial::Entry;

fn shipped() -> Signatures {
    Signatures::load(&[]).unwrap()
}

fn nixpkgs() -> PathBuf {
    PathBuf::from(std::env::var_os("NIXPKGS").expect("this test needs a checkout in NIXPKGS")).canonicalize().unwrap()
}

fn nix_for_lib() -> Nix {
    let nix = Nix::find(Some(nixpkgs()));
    assert!(nix.version >= (2, 18), "lib needs Nix 2.18 or later");
    nix
}

#[test]
fn all_clauses_of_an_overload_have_one_arity() {
    for (path, entry) in shipped().entries() {
        let clauses = meaning::clauses(&entry.signature.body);
        let arities: BTreeSet<_> = clauses.iter().map(|clause| clause.parameters.len()).collect();
        assert_eq!(arities.len(), 1, "{path}");
    }
}

#[test]
#[ignore = "needs Nix"]
fn every_builtin_is_listed() {
    let nix = Nix::find(None);
    assert_eq!(unlisted(&nix, "builtins", shipped().builtins()), [""; 0]);
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn lib_has_no_unlisted_name() {
    let nix = nix_for_lib();
    assert_eq!(unlisted(&nix, "lib", shipped().lib()), [""; 0]);
}

#[test]
#[ignore = "needs Nix"]
fn builtins_agree_with_nix() {
    let nix = Nix::find(None);
    assert_agreement(&nix, "builtins");
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn lib_agrees_with_nix() {
    let nix = nix_for_lib();
    assert_agreement(&nix, "lib");
}

#[test]
#[ignore = "needs Nix"]
fn wrong_signatures_are_caught() {
    let nix = Nix::find(None);
    let aliases = shipped().aliases().clone();
    for (name, wrong, fault) in [
        ("length", "[Any] -> String", "the result has another type"),
        ("length", "[Any] | String -> Int", "too wide"),
        ("stringLength", "String -> Int", "argument 1 is too narrow"),
        ("concatStringsSep", "String -> [String] -> String", "argument 2 is too narrow"),
        ("genList", "(String -> a) -> Int -> [a]", "a callback got another type"),
        ("seq", "_ -> a -> a", "a `_` is forced"),
    ] {
        let path = format!("builtins.{name}");
        let signature = nixty::signature::parse(wrong, &aliases).unwrap();
        let report = trial::run(&nix, &[Entry { path: path.clone(), canonical: path.clone(), signature }]);
        assert!(report.faults.contains_key(&(path, fault.to_owned())), "{name} :: {wrong}: {:?}", report.faults);
    }
}

fn unlisted(nix: &Nix, path: &str, namespace: &Namespace) -> Vec<String> {
    let mut missing = Vec::new();
    for name in nix.value(&format!("builtins.attrNames {path}")).strings() {
        let path = format!("{path}.{name}");
        match namespace.members.get(name.as_str()) {
            None => missing.push(path),
            Some(Member::Namespace(inner)) => missing.extend(unlisted(nix, &path, inner)),
            Some(Member::Value(_)) => {}
        }
    }
    missing
}

fn assert_agreement(nix: &Nix, root: &str) {
    let wanted = std::env::var("SIGNATURE").unwrap_or_default();
    let entries: Vec<_> = (shipped().entries().filter(|(path, _)| path.starts_with(root) && path.contains(&wanted)))
        .map(|(path, entry)| Entry { path, canonical: entry.name.to_string(), signature: entry.signature.clone() })
        .collect();
    assert!(!entries.is_empty(), "no name in `{root}` holds `{wanted}`");
    let own = |entries: &[Entry]| entries.iter().filter(|entry| entry.path == entry.canonical).count();
    eprintln!("{root}, Nix {:?}: {} names, {} signatures", nix.version, entries.len(), own(&entries));

    let entries = callable(nix, entries);
    let report = trial::run(nix, &entries);
    eprintln!(
        "{root}: called {} names, {} signatures; {} calls inside the domain, {} outside",
        entries.len(),
        own(&entries),
        report.calls_inside,
        report.calls_outside,
    );
    let faults = report.faults.iter().map(|((name, kind), evidence)| format!("{name}: {kind}: {evidence}\n"));
    assert!(report.faults.is_empty(), "{}", faults.collect::<String>());
}

/// Prints the signatures that it leaves out.
fn callable(nix: &Nix, entries: Vec<Entry>) -> Vec<Entry> {
    let tests: Vec<_> = entries.iter().map(|entry| entry.path.replacen('.', " ? ", 1)).collect();
    let mut callable = Vec::new();
    for (entry, exists) in entries.into_iter().zip(nix.evaluate(&tests)) {
        let name = entry.canonical.as_str();
        let reason = if let Some((reason, _)) = NOT_CALLED.iter().find(|(_, names)| names.contains(&name)) {
            reason
        } else if !matches!(exists.ending, nix::Ending::Returned(value::Value::Bool(true))) {
            "is absent from this version"
        } else {
            callable.push(entry);
            continue;
        };
        if entry.path == name {
            eprintln!("  not called: {name} {reason}");
        }
    }
    callable
}
