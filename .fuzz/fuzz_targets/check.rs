//! A file's whole way: from bytes to printed findings, and to its printed type.

#![no_main]

use std::io;
use std::sync::LazyLock;

use libfuzzer_sys::{Corpus, fuzz_target};
use nixty::parallel;
use nixty::project::{Options, Session};
use nixty::report::{Format, Printer};

/// Its project is an empty folder.
static SESSION: LazyLock<Session> = LazyLock::new(|| {
    let cwd = tempfile::tempdir().unwrap().keep();
    Session::new(Options { cwd, ..Options::default() }).unwrap()
});

fuzz_target!(|bytes: &[u8]| -> Corpus {
    // What lies outside that folder would make a crash depend on the machine.
    if bytes.windows(3).any(|part| part == b"../" || part == b"/..") {
        return Corpus::Reject;
    }
    parallel::with_deep_stack(|| check(bytes));
    Corpus::Keep
});

fn check(bytes: &[u8]) {
    let path = SESSION.cwd().join("default.nix");
    let project = SESSION.project_of(&path).unwrap();
    let file = SESSION.store.overlay(&path, bytes.to_vec());
    let findings = project.check(&file).findings;
    for finding in &findings {
        assert!(file.source.text.get(finding.span.range()).is_some(), "{finding:?} lies outside the text");
    }
    for format in [Format::Pretty, Format::Short, Format::Json, Format::Sarif, Format::Github] {
        let printer = Printer { format, color: false, base: SESSION.cwd() };
        printer.print(findings.iter().map(|finding| (&file.source, finding)), &mut io::sink()).unwrap();
    }
    _ = project.workspace.type_of(&file, &[]);
}
