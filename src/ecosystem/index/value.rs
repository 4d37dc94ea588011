//! Values that are known by their summary.

use crate::check::{Attrs, Checker, Complaint, Entry, Grade, Listing, Lookup, Place, Shape, Thunk, Value};
use crate::diagnostic::{Rule, Severity};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::{Form, Member, Members, Node, Summary};
use crate::ecosystem::packages::{self, Derivation, Stdenv};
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

impl<'a> Indexed<'a> {
    pub fn members(self) -> Option<&'a Members> {
        self.node.members(self.checkout)
    }

    pub fn member(self, name: &str, member: &'a Member) -> Self {
        Self { node: self.node.child(self.checkout, name, member), ..self }
    }

    /// The message of the member `name`, if that does nothing but throw.
    pub fn thrown(self, name: &str) -> Option<&'a str> {
        let member = self.members()?.get(name).filter(|member| member.form == Form::Throw)?;
        if let Summary::Thrown(message) = self.member(name, member).node.summary(self.checkout) {
            Some(message)
        } else {
            None
        }
    }

    /// The objection to such a member.
    pub fn removed(self, checker: &Checker<'a>, name: &str) -> Option<Complaint<'a>> {
        let message = format!("`{name}` has been removed from nixpkgs: {}", self.thrown(name)?);
        let label = self.members()?.place(checker, name).map(|place| (place, "it throws here".to_owned()));
        let complaint = Complaint::missing(Severity::Warning, message, None);
        Some(Complaint { rule: Rule::RemovedPackage, label, ..complaint }.versioned())
    }

    pub fn value(self, checker: &mut Checker<'a>) -> Value<'a> {
        // A scalar or a list is known by its kind alone, since its value may depend on the platform.
        let plain = |kind| Value::typed(kind, Grade::Gradual);
        match self.node.summary(self.checkout) {
            Summary::Unknown | Summary::Null | Summary::Thrown(_) | Summary::Refused(_) => Value::UNKNOWN,
            Summary::Lib => lib::lib(checker, Some(self.here)),
            Summary::Packages => packages::package_set(checker, self.here, self.is_exact),
            Summary::Bool(_) => plain(Type::BOOL),
            Summary::Int => plain(Type::INT),
            Summary::Text(_) => plain(Type::STRING),
            Summary::Path => plain(Type::PATH),
            Summary::List => plain(Type::LIST),
            Summary::Set(members) if members.is_stdenv() => Stdenv::value(checker, self.here, false),
            Summary::Set(members) if members.may_be_null => presumed(checker, move |checker| checker.foreign_set(self)),
            Summary::Set(_) => checker.foreign_set(self),
            Summary::Function(function) => packages::function(checker, self, function, 1),
        }
    }

    /// nixpkgs names so many packages that each is evaluated only where more than its name is used.
    pub fn deferred_value(self, checker: &mut Checker<'a>) -> Value<'a> {
        let is_deferred = if self.node.is_in_lib() {
            !self.node.is_under("systems") && !self.node.is_under("platforms")
        } else {
            self.here.is_in_checkout()
        };
        match is_deferred {
            true => presumed(checker, move |checker| self.value(checker)),
            false => self.value(checker),
        }
    }

    fn field(self, checker: &Checker<'a>, name: &'a str, member: &'a Member) -> &'a Thunk<'a> {
        checker.lazy(move |checker| match name {
            _ if member.form == Form::Set => checker.foreign_set(self.member(name, member)),
            _ if self.is_replaced(name) => Value::UNKNOWN,
            _ if member.form == Form::Text => Value::typed(Type::STRING, Grade::Gradual),
            "callPackage" => packages::call_package(checker, Some(self)),
            "withPackages" if let Some(scope) = self.own_scope() => packages::with_packages(checker, scope),
            _ => self.member(name, member).deferred_value(checker),
        })
    }

    /// The libraries of an interpreter. Only Python's are sure to be just those that `withPackages` offers.
    fn own_scope(self) -> Option<Self> {
        let scope = self.members().filter(|members| members.is_derivation)?.get("pkgs")?;
        Some(Self { is_exact: self.is_exact && self.node.name().starts_with("python"), ..self.member("pkgs", scope) })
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
        let Some(members) = self.members() else { return Lookup::UNKNOWN };
        if let (Some(function), "__functor") = (&members.function, name) {
            return Lookup::found(checker.ready(packages::function(checker, *self, function, 2)));
        }
        if members.is_derivation && name == "overrideAttrs" {
            return Lookup::found(checker.ready(packages::override_attrs(checker, *self)));
        }
        if members.is_derivation && Derivation::always_has(name) {
            return Derivation::OPAQUE.get(checker, name);
        }
        match (members.get(name), name) {
            // An override or another platform may take it away.
            (Some(member), _) if self.node.is_of_package(self.checkout) => {
                Lookup::assumed(self.field(checker, name, member))
            }
            (Some(member), _) => Lookup::found(self.field(checker, name, member)),
            (None, "__functor" | "__toString" | "outPath" | "type" | "_type") if self.is_exact && members.is_closed => {
                Lookup::MISSING
            }
            (None, _) if members.is_closed => Lookup::UNLISTED,
            (None, _) => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        match self.members() {
            Some(members) if members.is_derivation => Derivation::OPAQUE.listing(checker),
            Some(members) if self.node.is_in_lib() && self.node.is_under("systems") && self.is_closed(members) => {
                let entry = |name| {
                    let member = members.get(name)?;
                    let value = presumed(checker, move |checker| checker.force(self.field(checker, name, member)));
                    Some(Entry::new(name, checker.ready(value)))
                };
                Listing { entries: members.names().filter_map(entry).collect(), others: Vec::new() }
            }
            _ => Listing::unknown(checker),
        }
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let members = self.members()?;
        match members.get(name) {
            Some(_) if self.node.is_in_lib() => None,
            Some(_) if self.is_replaced(name) => None,
            Some(_) if members.is_derivation => None,
            Some(member) => self.removed(checker, name).or_else(|| packages::disallowed(self.member(name, member))),
            None if !self.node.is_in_lib() && self.here.additions().names.contains(name) => None,
            None if self.node.is_of_package(self.checkout) => packages::lacks(*self, name),
            None if !self.node.lacks(self.checkout, name) => None,
            None => self.here.lacks(self.node, name, self.names(checker), self.is_closed(members)),
        }
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.members().into_iter().flat_map(Members::names).collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        Some((self.members()?.place(checker, name)?, None))
    }
}
