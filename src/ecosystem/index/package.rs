//! What the summary of a derivation keeps of the call that made it.

use crate::check::{Attrs, Checker, Listing, Lookup, Presence, Shape, Value};
use crate::ecosystem::packages::Built;
use crate::ir::Name;

#[derive(Default)]
pub struct Package {
    /// The names that `mkDerivation` was given.
    pub arguments: Names,
    /// Its outputs and variables, and what is in `passthru`.
    pub others: Names,
    /// What its file writes in `meta`.
    pub meta: Names,
    pub terms: Terms,
}

#[derive(Default)]
pub struct Names {
    /// Sorted. Each may be there on some platforms only.
    pub known: Vec<Name>,
    pub is_open: bool,
}

/// What decides whether a package set allows it. Only what holds on every platform is kept.
#[derive(Default)]
pub struct Terms {
    /// By their names in `lib.licenses`.
    pub licences: Vec<Name>,
    pub is_insecure: bool,
    pub name: Option<Name>,
    pub pname: Option<Name>,
    pub version: Option<Name>,
}

/// `lib.licenses`, whose members are known again by their names.
pub(super) struct Licences;

/// The tag of a licence, with its name.
struct Licence;

impl<'a> Attrs<'a> for Licences {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        // Those that combine licences are functions.
        let licence = checker.tagged(checker.open_record([]), Licence, &[checker.ready(Shape::Str(name).into())]);
        if name.starts_with(char::is_lowercase) { Lookup::assumed(checker.ready(licence)) } else { Lookup::UNKNOWN }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

fn name_of_licence<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Name> {
    let (Licence, &[name]) = checker.tag(value)? else { return None };
    checker.force(name).as_str().map(Name::from)
}

impl Names {
    pub(super) fn of<'a>(checker: &mut Checker<'a>, set: Value<'a>) -> Self {
        let mut names = Self::default();
        names.add_fields(checker, set);
        names
    }

    pub fn has(&self, name: &str) -> bool {
        self.known.binary_search_by(|known| known.as_str().cmp(name)).is_ok()
    }

    fn add<'n>(&mut self, names: impl IntoIterator<Item = &'n str>) {
        self.known.extend(names.into_iter().map(Name::from));
        self.known.sort_unstable();
        self.known.dedup();
    }

    fn add_fields<'a>(&mut self, checker: &mut Checker<'a>, set: Value<'a>) {
        let listing = checker.listing(set);
        self.is_open |= !listing.is_closed() || set.is_never();
        self.add(listing.entries.iter().map(|entry| entry.name));
    }

    fn add_elements<'a>(&mut self, checker: &mut Checker<'a>, list: Value<'a>) {
        self.is_open |= list.is_unknown() || list.is_never();
        for item in checker.items(list) {
            let element = checker.peek(item.thunk);
            match checker.strings(element) {
                Some(names) => self.add(names),
                None => self.is_open = true,
            }
        }
    }
}

impl Package {
    /// `None` unless each of the `alternatives` is seen to come from a builder.
    pub(super) fn of<'a>(checker: &mut Checker<'a>, alternatives: &[Value<'a>]) -> Option<Self> {
        let mut package = Self::default();
        for (index, &alternative) in alternatives.iter().enumerate() {
            let (&Built { is_wrapped }, &[attrs]) = checker.tag(alternative)? else { return None };
            let attrs = checker.peek(attrs);
            package.arguments.add_fields(checker, attrs);
            package.arguments.is_open |= is_wrapped;
            for name in ["env", "outputs", "passthru"] {
                if checker.lookup(attrs, name).presence != Presence::Never {
                    let part = checker.field(attrs, name);
                    let add = if name == "outputs" { Names::add_elements } else { Names::add_fields };
                    add(&mut package.others, checker, part);
                }
            }
            let meta = checker.field(attrs, "meta");
            package.meta.add_fields(checker, meta);
            let terms = Terms::of(checker, attrs);
            package.terms = if index == 0 { terms } else { package.terms.shared_with(terms) };
        }
        Some(package)
    }

    pub fn is_closed(&self) -> bool {
        !self.arguments.is_open && !self.others.is_open
    }
}

impl Terms {
    fn shared_with(mut self, other: Self) -> Self {
        self.licences.retain(|licence| other.licences.contains(licence));
        let same = |own: Option<Name>, other| own.filter(|own| Some(own) == Option::as_ref(&other));
        Self {
            is_insecure: self.is_insecure && other.is_insecure,
            name: same(self.name, other.name),
            pname: same(self.pname, other.pname),
            version: same(self.version, other.version),
            ..self
        }
    }

    fn of<'a>(checker: &mut Checker<'a>, attrs: Value<'a>) -> Self {
        let sure = |checker: &mut Checker<'a>, set, name| match checker.lookup(set, name).parts() {
            (Some(field), Presence::Always) => checker.peek(field),
            _ => Value::UNKNOWN,
        };
        let elements = |checker: &mut Checker<'a>, value: Value<'a>| match value.shape {
            Shape::List(list) if list.length().is_some() => {
                list.items.iter().map(|it| checker.peek(it.thunk)).collect()
            }
            _ => Vec::new(),
        };
        let meta = sure(checker, attrs, "meta");
        let [licence, flaws] = ["license", "knownVulnerabilities"].map(|name| sure(checker, meta, name));
        let licences = [elements(checker, licence), vec![licence]].concat();
        let [name, pname, version] = ["name", "pname", "version"].map(|it| sure(checker, attrs, it).as_str());
        Self {
            licences: licences.into_iter().filter_map(|it| name_of_licence(checker, it)).collect(),
            is_insecure: !elements(checker, flaws).is_empty(),
            name: name.map(Name::from),
            pname: pname.map(Name::from),
            version: version.map(Name::from),
        }
    }
}
