//! Inputs on which the fuzzer found a crash or a hang. They are damaged fixtures, and no valid UTF-8.

use nixty::parallel;
use nixty::project::{Options, Session};

/// The codes of the findings, and the printed type.
fn answer(text: &[u8]) -> (Vec<&'static str>, String) {
    let folder = tempfile::tempdir().unwrap();
    let session = Session::new(Options { cwd: folder.path().to_owned(), ..Options::default() }).unwrap();
    let path = session.cwd().join("default.nix");
    parallel::with_deep_stack(|| {
        let (project, file) = (session.project_of(&path).unwrap(), session.store.overlay(&path, text.into()));
        let codes = project.check(&file).findings.iter().map(|finding| finding.rule.code()).collect();
        (codes, project.workspace.type_of(&file, &[]).unwrap())
    })
}

#[test]
fn facts_that_multiply_run_out_of_budget() {
    let (codes, printed) = answer(include_bytes!("growing-facts.txt"));
    assert_eq!(codes, ["syntax-error"]);
    assert!(printed.contains("->"), "{printed}");
}
