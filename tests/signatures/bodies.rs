//! The real `lib`, each body against its shipped signature, which is written above it as an annotation.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use nixty::diagnostic::Rule;
use nixty::ir::{Binding, Expr, File};
use nixty::project::{Options, Session};
use nixty::signature::{Member, Namespace, Signature};

const PAGE: &str = include_str!("../../docs/signatures.md");

/// Each namespace with its file.
const PARTS: [(&str, &str); 5] = [
    ("lists", "lists.nix"),
    ("strings", "strings.nix"),
    ("attrsets", "attrsets.nix"),
    ("trivial", "trivial.nix"),
    ("fixedPoints", "fixed-points.nix"),
];

/// The fields of the set that the file gives, each with its own code. Those that it only inherits have none.
fn definitions(file: &File) -> Vec<&Binding> {
    let (mut expr, mut scope) = (file.root, &[][..]);
    let fields = loop {
        match &file[expr] {
            Expr::Lambda(lambda) => expr = lambda.body,
            Expr::Let { bindings, body } => (expr, scope) = (*body, bindings),
            Expr::Set(set) => break &set.fields,
            other => panic!("{} gives {other:?}", file.path().display()),
        }
    };
    let own = |field: &'_ Binding| scope.iter().position(|binding| binding.span == field.span);
    let bindings = fields.iter().map(|field| own(field).map_or(field, |slot| &scope[slot]));
    bindings.filter(|it| file.source.text[it.span.end as usize..].trim_start().starts_with('=')).collect()
}

fn written(signature: &Signature) -> String {
    let mut text = signature.body.to_string();
    for (index, (name, alias)) in signature.aliases.own.iter().enumerate() {
        let opening = if index == 0 { " where" } else { ";" };
        write!(text, "{opening} {name} {} = {}", alias.parameters.join(" "), alias.body).unwrap();
    }
    text
}

/// The `?` in `StringLike` and its kin does not count: it stands for the set that a `__toString` is part of, and the
/// checker makes that call. `name? :: T` is an optional field.
fn is_gradual(signature: &str) -> bool {
    let mut words = signature.split(|it: char| !it.is_alphanumeric());
    signature.replace("? ::", "").contains('?')
        || words.any(|word| ["AttrSet", "Derivation", "Ordered", "Overlay"].contains(&word))
}

/// For each function of the file: its signature, and the first finding in it.
fn verdicts(session: &Session, name: &str, namespace: &Namespace) -> BTreeMap<String, (String, Option<String>)> {
    let path = session.cwd().join("lib").join(name);
    let (project, original) = (session.project_of(&path).unwrap(), session.store.lend(&path));
    let (mut text, mut verdicts, mut bindings) =
        (original.source.text.to_string(), BTreeMap::new(), definitions(&original));
    bindings.sort_by_key(|binding| std::cmp::Reverse(binding.span));
    for binding in bindings {
        let Some(Member::Value(entry)) = namespace.members.get(&binding.name) else { continue };
        let signature = written(&entry.signature);
        text.insert_str(binding.span.start as usize, &format!("#: {signature}\n"));
        if signature.contains("->") {
            verdicts.insert(binding.name.to_string(), (signature, None));
        }
    }
    // Under another name, so that the file is not taken for the one that the signatures describe.
    let annotated = session.store.overlay(&path.with_extension("annotated.nix"), text.into_bytes());
    let mut findings = project.workspace.check(&annotated).findings;
    findings.sort_by_key(|finding| finding.rule == Rule::UncheckedAnnotation);
    let bindings = definitions(&annotated);
    for finding in findings {
        assert_ne!(finding.rule, Rule::MalformedAnnotation, "{}", finding.message);
        let owner = bindings.iter().filter(|it| it.span.start <= finding.span.start).max_by_key(|it| it.span);
        if let Some((_, fault)) = owner.and_then(|it| verdicts.get_mut(it.name.as_str())) {
            fault.get_or_insert(format!("{}: {}", finding.rule.code(), finding.message));
        }
    }
    verdicts
}

#[test]
#[ignore = "needs a checkout in NIXPKGS"]
fn lib_bodies_have_their_signatures() {
    let nixpkgs = crate::nixpkgs();
    let session = Session::new(Options { cwd: nixpkgs, jobs: 1, ..Options::default() }).unwrap();
    let signatures = crate::shipped();
    let (mut all, mut accepted, mut unlisted) = (0, 0, Vec::new());
    for (part, file) in PARTS {
        let Some(Member::Namespace(namespace)) = signatures.lib().members.get(part) else { panic!("no `lib.{part}`") };
        let verdicts = verdicts(&session, file, namespace);
        let mut counts = [0; 3];
        for (name, (signature, fault)) in &verdicts {
            let is_gradual = is_gradual(signature);
            match fault {
                Some(fault) => println!("  {part}.{name}: {fault}"),
                None if is_gradual => println!("  {part}.{name}: accepted, but its signature has `?`"),
                None => {}
            }
            if (fault.is_some() || is_gradual) && !PAGE.contains(&format!("`{name}`")) {
                unlisted.push(format!("{part}.{name}"));
            }
            counts[if fault.is_some() { 2 } else { usize::from(is_gradual) }] += 1;
        }
        println!(
            "{part}: {} functions, {} accepted with no `?`, {} with `?` in the signature",
            verdicts.len(),
            counts[0],
            counts[1]
        );
        (all, accepted) = (all + verdicts.len(), accepted + counts[0]);
    }
    println!("{accepted} of {all} are accepted with no `?`");
    assert!(accepted > 0 && unlisted.is_empty(), "docs/signatures.md gives no reason for {unlisted:?}");
}

#[test]
#[ignore = "needs a checkout in NIXPKGS"]
fn lib_takes_its_printed_types_as_annotations() {
    let session = Session::new(Options { cwd: crate::nixpkgs(), jobs: 1, ..Options::default() }).unwrap();
    let (mut pasted, mut refused) = (0, Vec::new());
    for (_, name) in PARTS {
        let path = session.cwd().join("lib").join(name);
        let (project, original) = (session.project_of(&path).unwrap(), session.store.lend(&path));
        for binding in definitions(&original) {
            let ty = project.workspace.type_of(&original, &[binding.name.to_string()]).unwrap();
            if !ty.contains("->") || is_gradual(&ty) {
                continue;
            }
            let (before, after) = original.source.text.split_at(binding.span.start as usize);
            let text = format!("{before}#: {}\n{after}", ty.replace('\n', " "));
            let annotated = session.store.overlay(&path.with_extension("annotated.nix"), text.into_bytes());
            let next = definitions(&annotated)
                .iter()
                .map(|it| it.span.start)
                .filter(|&it| it > binding.span.start)
                .collect::<BTreeSet<_>>();
            // Its users may well pass what the narrower type does not take.
            let own = binding.span.start..next.into_iter().nth(1).unwrap_or(u32::MAX);
            let findings = project.check(&annotated).findings.into_iter().filter(|it| own.contains(&it.span.start));
            refused.extend(findings.take(1).map(|it| format!("{} :: {ty}: {}", binding.name, it.message)));
            pasted += 1;
        }
    }
    println!("{pasted} types were pasted back");
    assert!(pasted > 0 && refused.is_empty(), "{refused:#?}");
}
