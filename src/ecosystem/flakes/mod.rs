//! `flake.nix`: its inputs, and the call that Nix makes to its `outputs`.

mod inputs;
mod structure;
mod tracked;

use std::cell::OnceCell;

pub use inputs::is_nixpkgs;
use inputs::{Nixpkgs, Own, source};
pub use tracked::check_tracked;

use super::file_context::FileContext;
use super::index::value::presumed;
use super::{lib, packages};
use crate::check::{Checker, Closure, Entry, Listing, Place, Shape, Thunk, Value};
use crate::diagnostic::{Finding, Rule, Span, closest};
use crate::ir::{Binding, Expr, ExprId, File, Set};

/// The set that a `flake.nix` consists of.
fn flake(file: &File) -> Option<&Set> {
    if !file.path().as_os_str().as_encoded_bytes().ends_with(b"/flake.nix") {
        return None;
    }
    as_set(file, file.root).filter(|flake| flake.field("outputs").is_some())
}

fn as_set(file: &File, expr: ExprId) -> Option<&Set> {
    if let Expr::Set(set) = &file[expr] { Some(set) } else { None }
}

/// `None` if they are not written out.
fn declared_inputs<'f>(file: &'f File, flake: &'f Set) -> Option<&'f [Binding]> {
    flake.field("inputs").map_or(Some(&[]), |inputs| Some(&as_set(file, inputs.value)?.fields))
}

pub fn declaration_of_input(file: &File, name: &str) -> Option<Span> {
    Some(declared_inputs(file, flake(file)?)?.iter().find(|input| input.name == name)?.span)
}

/// Whether the file is a flake with any input but nixpkgs.
pub fn has_other_inputs(file: &File) -> bool {
    let Some(flake) = flake(file) else { return false };
    let formals = match flake.field("outputs").map(|outputs| &file[outputs.value]) {
        Some(Expr::Lambda(lambda)) => lambda.pattern.as_ref().map_or(&[][..], |pattern| &pattern.formals),
        _ => &[],
    };
    let is_other = |name: &str| !matches!(name, "self" | "nixpkgs" | "flake-utils" | "systems" | "flake-compat");
    declared_inputs(file, flake).is_none_or(|inputs| inputs.iter().any(|input| is_other(&input.name)))
        || formals.iter().any(|formal| is_other(&formal.name))
}

/// Whether the input `nixpkgs` is what its name says.
fn is_usual_nixpkgs(file: &File, declaration: Option<&Binding>) -> bool {
    let Some(declaration) = declaration else { return true };
    let Some(settings) = as_set(file, declaration.value).filter(|it| it.field("flake").is_none()) else { return false };
    settings.field("url").is_none_or(|url| {
        let url = file.text(url.value).to_ascii_lowercase();
        ["nixos/nixpkgs", "\"nixpkgs", "flake:nixpkgs", "nixexprs.tar"].iter().any(|usual| url.contains(usual))
            && !url.contains("dir=")
    })
}

/// Reports what keeps Nix from reading the project's `flake.nix` at all.
fn check_file<'a>(checker: &mut Checker<'a>, here: &'a FileContext<'a>, root: &'a Thunk<'a>) {
    let (file, project, Some((_, cx))) = (here.file, here.project, root.expr()) else { return };
    if file.path().ends_with("flake.nix") && file.folder() == project.root && !project.sources.nodes.is_empty() {
        for finding in structure::faults(file).into_iter().chain(tracked::untracked_flake(project, file.path())) {
            checker.report(cx, finding);
        }
    }
}

// Nix calls `outputs` with `self`, each declared input, and one from the registry for each other formal.
pub fn check_root<'a>(checker: &mut Checker<'a>, here: &'a FileContext<'a>, root: &'a Thunk<'a>) {
    let file = here.file;
    check_file(checker, here, root);
    let Some(declared) = flake(file).and_then(|flake| declared_inputs(file, flake)) else { return };
    let top = checker.force(root);
    let Shape::Closure(outputs) = checker.field(top, "outputs").shape else { return };
    if !outputs.cx.is_home() {
        return;
    }
    check_header(checker, outputs, declared);
    let own = checker.arena.alloc(Own { outputs: OnceCell::new() });
    let formals = outputs.lambda.pattern.iter().flat_map(|pattern| &pattern.formals).map(|it| (&it.name, it.span));
    let names = declared.iter().map(|input| (&input.name, input.span)).chain(formals);
    let mut entries = vec![Entry::new("self", checker.ready(checker.foreign_set(own)))];
    entries.extend(names.map(|(name, span)| {
        let is_nixpkgs = name == "nixpkgs" && is_usual_nixpkgs(file, declared.iter().find(|it| it.name == *name));
        let place = Some(Place { source: &file.source, span });
        let value = checker.lazy(move |checker| {
            let absent =
                |checker: &Checker<'a>| if is_nixpkgs { checker.foreign_set(Nixpkgs(here)) } else { source(checker) };
            let input = super::followed::input(checker, here, outputs, name).unwrap_or_else(|| absent(checker));
            let declared = checker.signatures.inputs().members.get(name);
            declared.map_or(input, |member| checker.as_declared(member, input)).made_at(place)
        });
        Entry { place, ..Entry::new(name, value) }
    }));
    let inputs = checker.ready(checker.table(Listing { entries, others: Vec::new() }));
    let result = own.outputs.get_or_init(|| checker.lazy(move |checker| checker.enter(outputs, Some(inputs))));
    checker.escape(result);
}

fn check_header<'a>(checker: &mut Checker<'a>, outputs: &'a Closure<'a>, declared: &[Binding]) {
    let Some(pattern) = outputs.lambda.pattern.as_ref().filter(|pattern| !pattern.ellipsis) else { return };
    let passed = ["self"].into_iter().chain(declared.iter().map(|input| input.name.as_str()));
    let Some(name) = passed.into_iter().find(|name| pattern.formal(name).is_none()) else { return };
    let undeclared = pattern.formals.iter().map(|formal| formal.name.as_str());
    let slip = closest(name, undeclared.filter(|formal| declared.iter().all(|input| input.name != *formal)));
    let help = match slip {
        Some(slip) => format!("`{slip}` may be a slip for it"),
        None => format!("add `{name}` or `...` to the pattern"),
    };
    let message = format!("`outputs` takes no argument `{name}`, but Nix passes `self` and every input");
    let mut finding = Finding::error(Rule::UnexpectedArgument, pattern.span, message).with_help(help);
    if let Some(input) = declared.iter().find(|input| input.name == name) {
        finding = finding.with_label(&outputs.cx.file().source, input.span, "the input is declared here");
    }
    if slip.is_none() {
        finding = finding.repaired_by_ellipsis(outputs.cx.file(), pattern);
    }
    checker.report(outputs.cx, finding);
}

/// A file's parameter `inputs`, or one that bears the name of an input, as signature files declare it.
pub fn declared_parameter<'a>(
    checker: &mut Checker<'a>,
    closure: &'a Closure<'a>,
    name: &str,
    known: Option<Value<'a>>,
) -> Option<Value<'a>> {
    let (inputs, known) = (checker.signatures.inputs(), known.unwrap_or(Value::UNKNOWN));
    match inputs.members.get(name) {
        _ if inputs.members.is_empty() || !closure.is_root() && closure.lambda.pattern.is_none() => None,
        Some(member) => Some(checker.as_declared(member, known)),
        None => (name == "inputs").then(|| checker.with_declarations(inputs, known)),
    }
}

/// The inputs that a flake hands on to its other files.
pub fn parameter<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    closure: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    if !matches!(name, "inputs" | "nixpkgs") || here.is_in_checkout() || !closure.is_root() {
        return None;
    }
    let nixpkgs = presumed(checker, move |checker| {
        let packages = checker.map_of(checker.ready(packages::package_set(checker, here, false)));
        let fields = [("lib", lib::lib(checker, Some(here))), ("legacyPackages", packages)];
        checker.open_record(fields.map(|(name, value)| (name, checker.ready(value))))
    });
    Some(if name == "nixpkgs" {
        nixpkgs
    } else {
        presumed(checker, move |it| it.open_record([("nixpkgs", it.ready(nixpkgs))]))
    })
}
