//! Unfree and insecure packages, which the `config` of a package set must allow.

use crate::check::Complaint;
use crate::diagnostic::{Rule, Severity};
use crate::discover::Packages;
use crate::ecosystem::index::Summary;
use crate::ecosystem::index::value::Indexed;
use crate::eval::{Evaluator, Pos, Set, Stop, Value};
use crate::ir::{Attr, Expr, File, Name};

/// What a package is called.
struct Terms {
    name: Option<Name>,
    pname: Option<Name>,
    version: Option<Name>,
}

#[derive(Clone, Copy)]
enum Flaw {
    Unfree,
    Insecure,
}

/// The objection to a package that no package set of this file allows.
pub fn disallowed(source: Indexed<'_>) -> Option<Complaint<'_>> {
    let Indexed { here, checkout, node, .. } = source;
    let ((sets, state), name) = (here.given_sets?, node.name());
    source.members().filter(|members| members.is_derivation)?;
    let at = |path: &[&str]| Some(node.below(checkout, path)?.summary(checkout));
    let says = |flaw| matches!(at(&["meta", flaw]), Some(Summary::Bool(true)));
    let text = |name| if let Summary::Text(text) = at(&[name])? { text.clone() } else { None };
    // Only a flake is sure not to read `~/.config/nixpkgs/config.nix`.
    let is_pure = !here.project.sources.nodes.is_empty();
    let is_refused = |&flaw: &Flaw| {
        let terms = Terms { name: text("name"), pname: text("pname"), version: text("version") };
        state.ask(|ev| sets.iter().all(|&set| allows(ev, set, is_pure, flaw, &terms) == Some(false)))
    };
    let mut flaws =
        says("unfree").then_some(Flaw::Unfree).into_iter().chain(says("insecure").then_some(Flaw::Insecure));
    let (flaw, setting) = match flaws.find(is_refused).filter(|_| !is_selected_from(here.file, name))? {
        Flaw::Unfree => ("has an unfree licence", "allowUnfree"),
        Flaw::Insecure => ("is marked as insecure", "permittedInsecurePackages"),
    };
    let message = format!("`{name}` {flaw}, and the `config` of this package set does not allow it: see `{setting}`");
    Some(Complaint { rule: Rule::DisallowedPackage, ..Complaint::missing(Severity::Warning, message, None) })
}

/// `None` if that cannot be told.
fn allows(ev: &mut Evaluator, set: Set, is_pure: bool, flaw: Flaw, terms: &Terms) -> Option<bool> {
    ev.based_on::<Packages>(set).filter(|packages| is_pure || packages.has_config)?;
    let config = ev.known_field(set.into(), &["config"])?;
    let (predicate, list) = match flaw {
        Flaw::Unfree => ("allowUnfreePredicate", "allowUnfreePackages"),
        Flaw::Insecure => ("allowInsecurePredicate", "permittedInsecurePackages"),
    };
    let mut setting = |name| Some(ev.field(config, &[name]).ok()?.filter(|&value| value != Value::Null));
    if let Flaw::Unfree = flaw {
        let [all, licences, older] = ["allowUnfree", "allowlistedLicenses", "whitelistedLicenses"].map(&mut setting);
        if !matches!(all?, None | Some(Value::Bool(false))) || licences?.or(older?).is_some() {
            return Some(true);
        }
    }
    let (predicate, list) = (setting(predicate)?, setting(list)?);
    if let Some(predicate) = predicate {
        let known = [("name", &terms.name), ("pname", &terms.pname), ("version", &terms.version)];
        let known: Vec<_> =
            known.iter().filter_map(|&(key, text)| Some((key, ev.ready_string(text.as_ref()?)))).collect();
        // A predicate that looks at anything else gives no answer.
        let package = ev.record(known);
        let package = ev.with_gap(package, Some(Stop::PACKAGE));
        let package = ev.ready(package);
        if !matches!(ev.call(predicate, package, Pos::NONE).ok()?, Value::Bool(false)) {
            return Some(true);
        }
    }
    let Some(Value::List(list)) = list else { return list.is_none().then_some(false) };
    let own = if let Flaw::Unfree = flaw { &terms.pname } else { &terms.name };
    ev.list_gap(list).is_none().then_some(())?;
    for place in ev.places(list) {
        if ev.force(ev.item(place)).ok().and_then(|name| ev.str(name))? == own.as_ref()? {
            return Some(true);
        }
    }
    Some(false)
}

/// Whether the file takes `name.something`: `version`, `src` or `override` need no permission.
fn is_selected_from(file: &File, name: &str) -> bool {
    file.exprs.iter().any(|expr| {
        let Expr::Select { set, path, .. } = expr else { return false };
        let mut holders = path.iter().rev().skip(1);
        holders.any(|attr| matches!(attr, Attr::Static(holder, _) if holder == name))
            || crate::ecosystem::modules::last_name(file, *set) == Some(name)
    })
}
