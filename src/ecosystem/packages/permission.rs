//! Unfree and insecure packages, which the `config` of a package set must allow.

use crate::check::{Checker, Complaint, Files};
use crate::diagnostic::{Rule, Severity};
use crate::discover::Packages;
use crate::ecosystem::Checkout;
use crate::ecosystem::index::Terms;
use crate::ecosystem::index::value::Indexed;
use crate::eval::{Evaluator, Pos, Set, Stop, Value};
use crate::ir::{Attr, Expr, File};

#[derive(Clone, Copy)]
enum Flaw {
    Unfree,
    Insecure,
}

/// The objection to a package that no package set of this file allows.
pub fn disallowed<'a>(checker: &Checker<'a>, source: Indexed<'a>) -> Option<Complaint<'a>> {
    let (here, name) = (source.here, source.node.name());
    let (sets, state) = here.given_sets?;
    let terms = &source.members(checker)?.package.as_ref()?.terms;
    let licence = terms.licences.iter().find(|licence| source.checkout.is_unfree(checker.files, licence));
    // Only a flake is sure not to read `~/.config/nixpkgs/config.nix`.
    let is_pure = !here.project.sources.nodes.is_empty();
    let is_refused =
        |&flaw: &Flaw| state.ask(|ev| sets.iter().all(|&set| allows(ev, set, is_pure, flaw, terms) == Some(false)));
    let mut flaws = licence.map(|_| Flaw::Unfree).into_iter().chain(terms.is_insecure.then_some(Flaw::Insecure));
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
    let full_name =
        terms.name.clone().or_else(|| Some(format!("{}-{}", terms.pname.as_ref()?, terms.version.as_ref()?).into()));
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
    let own = if let Flaw::Unfree = flaw { &terms.pname } else { &full_name };
    ev.list_gap(list).is_none().then_some(())?;
    for place in ev.places(list) {
        // A builder may put something before the name, as Python's does.
        if ev.force(ev.item(place)).ok().and_then(|name| ev.str(name))?.ends_with(own.as_ref()?.as_str()) {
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

impl Checkout {
    /// Whether `lib.licenses` has `name` with `free = false`.
    fn is_unfree(&self, files: &dyn Files, name: &str) -> bool {
        let is_unfree = || {
            let licences = self.lib.members(self, files)?.get("licenses")?.node(&self.lib, "licenses");
            let (file, licence) = licences.members(self, files)?.get(name)?.definition(files)?;
            let Expr::Set(licence) = &file[licence] else { return None };
            Some(matches!(file[licence.field("free")?.value], Expr::Bool(false)))
        };
        is_unfree().unwrap_or(false)
    }
}
