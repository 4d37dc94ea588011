//! How many of the uses of `lib` in real code have a signature.

use std::collections::BTreeMap;
use std::path::Path;

use nixty::signature::{Member, Namespace, Signatures};
use rnix::ast::{self, Expr};
use rowan::ast::AstNode;

/// These hold no functions.
const DATA: &[&str] = &["licenses", "maintainers", "platforms", "sourceTypes", "teams"];

#[test]
#[ignore = "parses all of $NIXPKGS and $HM"]
fn nearly_all_uses_of_lib_have_a_signature() {
    let signatures = Signatures::load(&[]).unwrap();
    let (mut all_uses, mut all_covered) = (0, 0);
    for variable in ["NIXPKGS", "HM"] {
        let uses = uses_under(Path::new(&std::env::var_os(variable).expect(variable)));
        let mut bare: BTreeMap<_, usize> = BTreeMap::new();
        for path in uses.iter().filter(|path| !has_signature(signatures.lib(), path)) {
            *bare.entry(&path[0]).or_default() += 1;
        }
        let covered = uses.len() - bare.values().sum::<usize>();
        eprintln!("{variable}: {covered} of {} uses have a signature; the others: {bare:?}", uses.len());
        all_uses += uses.len();
        all_covered += covered;
    }
    assert!(all_covered * 100 >= all_uses * 98, "{all_covered} of {all_uses}");
}

/// A name inside a set that is only known as a whole, such as `lib.systems`, has none.
fn has_signature(namespace: &Namespace, path: &[String]) -> bool {
    let [name, rest @ ..] = path else { return true };
    match namespace.members.get(name.as_str()) {
        Some(Member::Namespace(inner)) => has_signature(inner, rest),
        Some(Member::Value(_)) => rest.is_empty() || name != "systems",
        None => false,
    }
}

/// The names after `lib` in each `lib.a.b` and each `inherit (lib.a) b`.
fn uses_under(root: &Path) -> Vec<Vec<String>> {
    let files = walkdir::WalkDir::new(root).into_iter().flatten();
    let mut uses = Vec::new();
    for file in files.filter(|file| file.path().extension().is_some_and(|extension| extension == "nix")) {
        let Ok(text) = std::fs::read_to_string(file.path()) else { continue };
        for node in rnix::Root::parse(&text).syntax().descendants() {
            if let Some(inherit) = ast::Inherit::cast(node.clone()) {
                let Some(from) = inherit.from().and_then(|from| below_lib(&from.expr()?)) else { continue };
                uses.extend(inherit.attrs().map(|name| [from.clone(), vec![name.to_string()]].concat()));
            } else if let Some(select) = ast::Select::cast(node) {
                uses.extend(below_lib(&Expr::Select(select)));
            }
        }
    }
    uses.retain(|path| path.first().is_some_and(|name| !DATA.contains(&name.as_str())));
    uses
}

fn below_lib(expr: &Expr) -> Option<Vec<String>> {
    match expr {
        Expr::Ident(name) => (name.to_string() == "lib").then(Vec::new),
        Expr::Select(select) => {
            let mut path = below_lib(&select.expr()?)?;
            path.extend(select.attrpath()?.attrs().map(|name| name.to_string().trim_matches('"').to_owned()));
            Some(path)
        }
        _ => None,
    }
}
