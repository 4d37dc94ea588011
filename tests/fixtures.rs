//! Checks every Nix file under `fixtures/` against the assertions in its comments.

#[path = "common/assertions.rs"]
mod assertions;

use std::path::{Path, PathBuf};

use assertions::Assertion;
use nixty::ir::File;
use nixty::parallel;
use nixty::project::{Options, Plan, Project, Session, relative};

/// What is wrong in `file`, by line.
fn failures(project: &Project, file: &File) -> Vec<(usize, String)> {
    let line_of = |offset| file.source.position(offset).line;
    let mut unclaimed = project.check(file).findings;
    let mut failures = Vec::new();
    for (line, assertion) in assertions::parse(&file.source) {
        match &assertion {
            Err(problem) => failures.push((line, problem.clone())),
            Ok(Assertion::Type { value, expected }) => {
                let found = project.workspace.type_at(file, *value).unwrap_or_else(|| "no type".to_owned());
                failures
                    .extend((found != *expected).then(|| (line, format!("expected `{expected}`, found `{found}`"))));
            }
            Ok(claim @ Assertion::Finding { severity, rule, message_part }) => {
                match unclaimed.iter().position(|it| line_of(it.span.start) == line && claim.matches(it)) {
                    Some(index) => drop(unclaimed.remove(index)),
                    None => failures.push((line, format!("missing {severity:?} {} {message_part:?}", rule.code()))),
                }
            }
        }
    }
    failures.extend(unclaimed.iter().map(|it| {
        (line_of(it.span.start), format!("unexpected {:?} {}: {}", it.severity, it.rule.code(), it.message))
    }));
    failures.sort();
    failures
}

/// The failures of the files under `root` whose paths contain `filter`.
fn check_tree(root: &Path, filter: &str) -> Vec<String> {
    let session = Session::new(Options { cwd: root.to_owned(), jobs: 2, ..Options::default() }).unwrap();
    let mut plan = Plan::new(&session, &[PathBuf::from(".")]).unwrap();
    plan.files.retain(|(path, _)| relative(path, root).to_string_lossy().contains(filter));
    assert!(!plan.files.is_empty(), "no fixture matches `{filter}`");
    let check = |(path, project): &(PathBuf, std::sync::Arc<Project>)| {
        let failures = parallel::catch(|| failures(project, &session.store.lend(path)));
        let failures = failures.unwrap_or_else(|message| vec![(1, format!("panic: {message}"))]);
        let name = relative(path, root.parent().unwrap());
        failures.iter().map(|(line, failure)| format!("{}:{line}: {failure}", name.display())).collect::<Vec<_>>()
    };
    parallel::map(2, &plan.files, check).concat()
}

#[test]
fn fixtures_hold() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let failures = check_tree(&root, &std::env::var("FIXTURE").unwrap_or_default());
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}

/// A block is the file that the line `` `name`: `` before it names, and else one of its own.
#[test]
fn the_examples_of_the_manual_hold() {
    for page in [include_str!("../docs/annotating.md"), include_str!("../docs/type-syntax.md")] {
        let (folder, pieces) = (tempfile::tempdir().unwrap(), Vec::from_iter(page.split("```")));
        for (index, pair) in pieces.chunks_exact(2).enumerate() {
            let Some(code) = pair[1].strip_prefix("nix\n") else { continue };
            let name = pair[0].trim_end().lines().last().and_then(|line| line.strip_prefix('`')?.strip_suffix("`:"));
            std::fs::write(folder.path().join(name.map_or(format!("{index}.nix"), str::to_owned)), code).unwrap();
        }
        std::fs::write(folder.path().join("nixty.toml"), "rules.unchecked-annotation = \"warning\"").unwrap();
        assert_eq!(check_tree(folder.path(), ""), [""; 0]);
    }
}

#[test]
fn the_harness_reports_what_is_missing_and_what_is_unexpected() {
    let folder = tempfile::tempdir().unwrap();
    let text = r#"{
      a = [ one two ]; # error: undefined-variable "one", undefined-variable
      b = three;
      #^ error: undefined-variable
      c = 1; # warning: type-mismatch
      d = four;
      e = five; # error: undefined-variable "six"
      f = 1; # type: String
      #^^^^^^ error: no-such-rule
    }"#;
    std::fs::write(folder.path().join("a.nix"), text).unwrap();
    let failures = check_tree(folder.path(), "");
    let lines: Vec<_> = failures.iter().map(|failure| failure.split(':').nth(1).unwrap()).collect();
    assert_eq!(lines, ["2", "5", "6", "7", "7", "8"], "{failures:#?}");
}
