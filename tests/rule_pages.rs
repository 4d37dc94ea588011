//! The pages of `nixty explain` run as tests, and make `docs/rules.md`.
//!
//! A fenced block is a file, named by the line `` `name`: `` before it or else `default.nix`; an `sh` block is
//! run instead. The repair is laid over the example. A folder `nixpkgs` is the example's checkout;
//! one that imports `<nixpkgs/lib>` gets the miniature with a module system.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nixty::diagnostic::Rule;
use nixty::project::{Options, Plan, Session};

/// Writes the files of `section` into `folder`, and runs its commands there.
fn carry_out(section: &str, folder: &Path) {
    let pieces: Vec<_> = section.split("```").collect();
    for pair in pieces.chunks_exact(2) {
        let (language, content) = pair[1].split_once('\n').unwrap();
        if language == "sh" {
            let mut shell = Command::new("sh");
            shell.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
            assert!(shell.args(["-ec", content]).current_dir(folder).status().unwrap().success(), "{content}");
            continue;
        }
        let name = pair[0].trim_end().lines().last().and_then(|line| line.strip_prefix('`')?.strip_suffix("`:"));
        let path = folder.join(name.unwrap_or("default.nix"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
}

fn findings(folder: &Path) -> Vec<(Rule, String)> {
    let needs_lib = fs::read_to_string(folder.join("default.nix")).is_ok_and(|text| text.contains("<nixpkgs/lib>"));
    let miniature = needs_lib.then(|| Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/followed/nixpkgs"));
    let nixpkgs = Some(folder.join("nixpkgs")).filter(|root| root.exists()).or(miniature);
    let session = Session::new(Options { cwd: folder.to_owned(), nixpkgs, ..Options::default() }).unwrap();
    let run = Plan::new(&session, &[PathBuf::from(".")]).unwrap().run(|| {});
    assert_eq!(run.crashes, []);
    run.findings().map(|(_, finding)| (finding.rule, finding.message.clone())).collect()
}

fn failure(rule: Rule) -> Option<String> {
    let page = rule.page();
    let (example, repair) = page.split_once("### Example").unwrap().1.split_once("### Repair").unwrap();
    let folder = tempfile::tempdir().unwrap();
    carry_out(example, folder.path());
    let before = findings(folder.path());
    carry_out(repair, folder.path());
    let after = findings(folder.path());
    let holds = matches!(before[..], [(found, _)] if found == rule) && after.is_empty();
    (!holds).then(|| format!("{}: the example gives {before:?}, the repair {after:?}", rule.code()))
}

#[test]
fn each_example_has_its_one_finding_and_each_repair_none() {
    let failures: Vec<_> = Rule::ALL.iter().copied().filter_map(failure).collect();
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

#[test]
fn the_reference_is_up_to_date() {
    let row = |rule: &Rule| format!("| [`{0}`](#{0}) | {1} |\n", rule.code(), rule.summary());
    let expected = format!(
        "<!-- Made from src/diagnostic/rules/ by `UPDATE_DOCS=1 cargo test --test rule_pages`. -->\n\n\
         # Rules\n\n\
         `nixty explain CODE` prints a rule's section. [Configuration](configuration.md) says how to change a rule's\n\
         level or ignore a finding.\n\n\
         | code | meaning |\n|---|---|\n{}\n{}",
        Rule::ALL.iter().map(row).collect::<String>(),
        Rule::ALL.iter().map(|rule| rule.page()).collect::<Vec<_>>().join("\n"),
    );
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/rules.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &expected).unwrap();
    }
    let is_current = fs::read_to_string(path).unwrap() == expected;
    assert!(is_current, "docs/rules.md is stale: run `UPDATE_DOCS=1 cargo test --test rule_pages`");
}
