//! A printed type without `?` is accepted as the annotation of the code that it was printed for.

use std::fmt::Write;

use nixty::diagnostic::{Rule, Severity};

use crate::{Checker, generate, number};

/// Whether `ty` has the unknown type. `name? :: T` is an optional field.
fn is_gradual(ty: &str) -> bool {
    ty.replace("? ::", "").contains('?') || ty.contains("AttrSet")
}

#[test]
fn a_printed_type_is_accepted_as_an_annotation() {
    let (first, count) = (number("DIFFERENTIAL_SEED", 0), number("PRINTED_FUNCTIONS", 1000));
    let (checker, mut pasted, mut refused) = (Checker::new(), 0, Vec::new());
    for seed in first..first + count {
        let code = generate::function(seed).source();
        let (project, file) = checker.open(code.clone());
        let ty = project.workspace.type_of(&file, &[]).unwrap();
        if is_gradual(&ty) || !project.check(&file).findings.is_empty() {
            continue;
        }
        pasted += 1;
        let mut annotated = String::new();
        for (index, line) in ty.lines().enumerate() {
            writeln!(annotated, "#: {}{line}", if index == 0 { "" } else { "  " }).unwrap();
        }
        let (project, file) = checker.open(annotated + &code);
        let findings = project.check(&file).findings;
        if let Some(it) =
            findings.iter().find(|it| it.severity == Severity::Error || it.rule == Rule::MalformedAnnotation)
        {
            refused.push(format!("seed {seed}: {}\n{}\n", it.message, file.source.text));
        }
    }
    println!("{pasted} of {count} types were pasted back, and {} refused", refused.len());
    refused.sort_by_key(String::len);
    assert!(refused.is_empty(), "the shortest first:\n\n{}", refused[..refused.len().min(8)].join("\n"));
    assert!(pasted > count / 4, "too few types are free of `?`");
}
