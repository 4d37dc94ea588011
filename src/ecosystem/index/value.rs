//! Values that are known by their summary.

use crate::check::{Attrs, Checker, Complaint, Entry, Grade, Listing, Lookup, Place, Shape, Thunk, Value};
use crate::diagnostic::{Rule, Severity};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::{Member, Members, Node, Summary};
use crate::ecosystem::packages::{self, Derivation, KnownPackage, Stdenv};
use crate::ecosystem::{Checkout, lib};
use crate::types::Type;

#[derive(Clone, Copy)]
pub struct Indexed<'a> {
    pub here: &'a FileContext<'a>,
    pub checkout: &'a Checkout,
    pub node: &'a Node,
    /// Whether the value is sure to be the one at `node`, and not just called like it.
    pub is_exact: bool,
}

/// A value that is worked out only if it is selected from or called.
pub fn presumed<'a>(checker: &Checker<'a>, compute: impl Fn(&mut Checker<'a>) -> Value<'a> + 'a) -> Value<'a> {
    Shape::Presumed(checker.lazy(compute)).into()
}

/// The objection to a member that only throws.
pub fn removed<'a>(checker: &Checker<'a>, name: &str, member: &'a Member) -> Option<Complaint<'a>> {
    let message = format!("`{name}` has been removed from nixpkgs: {}", member.thrown(checker)?);
    let label = member.place().map(|place| (place, "it throws here".to_owned()));
    Some(
        Complaint { rule: Rule::RemovedPackage, label, ..Complaint::missing(Severity::Warning, message, None) }
            .versioned(),
    )
}

impl<'a> Indexed<'a> {
    pub fn members(self, checker: &Checker<'a>) -> Option<&'a Members> {
        self.node.members(self.checkout, checker.files)
    }

    pub fn member(self, name: &str, member: &'a Member) -> Self {
        Self { node: member.node(self.node, name), ..self }
    }

    pub fn value(self, checker: &mut Checker<'a>) -> Value<'a> {
        match self.node.summary(self.checkout, checker.files) {
            Summary::Unknown => Value::UNKNOWN,
            Summary::Lib => lib::lib(checker, Some(self.here)),
            // The function may give back a part of its argument, for which the survey went by a formal's name.
            Summary::Packages if self.node.is_from_call() => Value::UNKNOWN,
            Summary::Packages => packages::package_set(checker, self.here, self.is_exact),
            Summary::Stdenv => Stdenv::value(checker, self.here, false),
            Summary::Plain(kind) => Value::typed(*kind, Grade::Gradual),
            Summary::Set(members) if members.is_presumed => presumed(checker, move |checker| checker.foreign_set(self)),
            Summary::Set(_) => checker.foreign_set(self),
            Summary::Function(function) => packages::function(checker, self, function, 1),
        }
    }

    /// nixpkgs names so many packages that each is surveyed only where more than its name is used.
    pub fn thrifty_value(self, checker: &mut Checker<'a>) -> Value<'a> {
        let is_thrifty =
            if self.node.is_in_lib() { !self.node.is_under("systems") } else { self.here.is_in_checkout() };
        match is_thrifty {
            true => presumed(checker, move |checker| self.value(checker)),
            false => self.value(checker),
        }
    }

    fn field(self, checker: &Checker<'a>, name: &'a str, member: &'a Member) -> &'a Thunk<'a> {
        checker.lazy(move |checker| match name {
            _ if member.is_literal_set => checker.foreign_set(self.member(name, member)),
            _ if self.is_platforms() => Value::typed(Type::LIST, Grade::Gradual),
            _ if self.is_replaced(name) => Value::UNKNOWN,
            "callPackage" => packages::call_package(checker, Some(self)),
            "withPackages" if let Some(scope) = self.own_scope(checker) => packages::with_packages(checker, scope),
            _ => self.member(name, member).thrifty_value(checker),
        })
    }

    fn as_package(self, members: &'a Members) -> Option<KnownPackage<'a>> {
        Some(KnownPackage { source: self, members, package: members.package.as_deref()? })
    }

    /// The libraries of an interpreter. Only Python's are sure to be just those that `withPackages` offers.
    fn own_scope(self, checker: &Checker<'a>) -> Option<Self> {
        let scope = self.members(checker).filter(|members| members.is_derivation)?.get("pkgs")?;
        Some(Self { is_exact: self.is_exact && self.node.name().starts_with("python"), ..self.member("pkgs", scope) })
    }

    /// `lib.platforms` or its other name `lib.systems.doubles`, whose lists are costly to work out.
    fn is_platforms(self) -> bool {
        self.node.is_in_lib() && (self.node.is_under("platforms") || self.node.name() == "doubles")
    }

    /// Whether an overlay of the project may stand in for the checkout's definition.
    fn is_replaced(self, name: &str) -> bool {
        !self.node.is_in_lib() && !self.here.is_in_checkout() && self.here.additions().names.contains(name)
    }

    fn is_closed(self, members: &Members) -> bool {
        let is_trusted = match self.node.is_in_lib() {
            // home-manager gives its modules more maintainers.
            true => self.here.is_lib_closed() && (self.here.is_in_checkout() || !self.node.is_under("maintainers")),
            false => self.here.are_packages_closed(),
        };
        members.is_closed && self.is_exact && is_trusted
    }
}

impl<'a> Attrs<'a> for Indexed<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let Some(members) = self.members(checker) else { return Lookup::UNKNOWN };
        if let (Some(function), "__functor") = (&members.function, name) {
            return Lookup::found(checker.ready(packages::function(checker, *self, function, 2)));
        }
        if let (Some(package), "overrideAttrs") = (self.as_package(members), name) {
            return Lookup::found(checker.ready(package.override_attrs(checker)));
        }
        if members.is_derivation && Derivation::always_has(name) {
            return Derivation::OPAQUE.get(checker, name);
        }
        match (members.get(name), name) {
            (Some(member), _) => Lookup::found(self.field(checker, name, member)),
            (None, "__functor" | "__toString" | "outPath" | "type" | "_type")
                if self.is_exact && (members.is_closed || members.is_derivation) =>
            {
                Lookup::MISSING
            }
            (None, _) if let Some(package) = self.as_package(members) => package.get(checker, name),
            (None, _) if members.is_closed => Lookup::UNLISTED,
            (None, _) => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        match self.members(checker) {
            Some(members) if members.is_derivation => Derivation::OPAQUE.listing(checker),
            Some(members) if self.node.is_in_lib() && self.node.is_under("systems") && self.is_closed(members) => {
                let entry = |name| {
                    let member = members.get(name)?;
                    let value = presumed(checker, move |checker| checker.force(self.field(checker, name, member)));
                    Some(Entry { place: member.place(), ..Entry::new(name, checker.ready(value)) })
                };
                let mut entries: Vec<_> = members.names().filter_map(entry).collect();
                entries.sort_by_key(|entry| entry.name);
                Listing { entries, others: Vec::new() }
            }
            _ => Listing::unknown(checker),
        }
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let members = self.members(checker)?;
        match members.get(name) {
            Some(_) if self.node.is_in_lib() => None,
            Some(_) if self.is_replaced(name) => None,
            Some(_) if members.is_derivation && Derivation::always_has(name) => None,
            Some(member) => {
                removed(checker, name, member).or_else(|| packages::disallowed(checker, self.member(name, member)))
            }
            None if let Some(package) = self.as_package(members) => package.complaint(checker, name),
            // The names that an open set is known to have are too few to tell a slip by.
            None if !members.is_closed => None,
            None if !self.node.is_in_lib() && self.here.additions().names.contains(name) => None,
            None => self.here.lacks(self.node, name, self.names(checker), self.is_closed(members)),
        }
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let Some(members) = self.members(checker) else { return Vec::new() };
        let written = members.package.iter().flat_map(|it| it.arguments.known.iter().chain(&it.others.known));
        let written = written.map(|name| name.as_str()).filter(|name| members.get(name).is_none());
        members.names().chain(written).collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        Some((self.members(checker)?.get(name)?.place()?, None))
    }
}
