//! What signature files declare of files and inputs. Users see the declarations, and a file is held to its own.

use std::any::TypeId;

use crate::check::call::clauses::{Clause, arity, arrows};
use crate::check::{
    Attrs, Checker, Closure, Complaint, Grade, Listing, Lookup, Place, Presence, Role, Scheme, Shape, Site, Tag, Thunk,
    Value, normalize,
};
use crate::diagnostic::{Finding, Rule};
use crate::ir::{Expr, File};
use crate::signature::{Entry, Member, Namespace};
use crate::types::Type;

/// Functions in a row, behind which a file's set may stand.
const PARAMETERS: usize = 8;

/// A set with declared names, and whatever else the real one has.
struct Declared<'a> {
    namespace: &'a Namespace,
    real: Value<'a>,
}

impl<'a> Attrs<'a> for Declared<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let Some(member) = self.namespace.members.get(name) else { return checker.lookup(self.real, name) };
        Lookup::found(checker.lazy(move |checker| {
            let real = if let Member::Namespace(_) = member { checker.field(self.real, name) } else { Value::UNKNOWN };
            checker.as_declared(member, real)
        }))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let mut listing = checker.listing(self.real);
        for entry in &mut listing.entries {
            entry.thunk = self.get(checker, entry.name).field.unwrap_or(entry.thunk);
        }
        listing
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        let Shape::Set(real) = checker.presume(self.real).shape else { return None };
        (!self.namespace.members.contains_key(name)).then(|| real.attrs.complaint(checker, name, found))?
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let mut names = checker.names(self.real);
        names.retain(|&name| !self.namespace.members.contains_key(name));
        names.into_iter().chain(self.namespace.members.keys().map(|name| name.as_str())).collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        let real = if let Shape::Set(real) = self.real.shape { real.attrs.definition(checker, name) } else { None };
        real.or_else(|| Some((place_of(self.namespace.members.get(name)?)?, None)))
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        checker.find_tag(self.real, wanted)
    }
}

/// Where the member, or the first of its own members, is declared.
fn place_of(member: &Member) -> Option<Place<'_>> {
    match member {
        Member::Value(entry) => Scheme::of(entry).place,
        Member::Namespace(namespace) => namespace.members.values().find_map(place_of),
    }
}

impl<'a> Checker<'a> {
    /// What the users of `real` see, where it is declared as `member`.
    pub(crate) fn as_declared(&mut self, member: &'a Member, real: Value<'a>) -> Value<'a> {
        match member {
            Member::Value(entry) => self.signed(entry).made_at(place_of(member)),
            Member::Namespace(namespace) => self.with_declarations(namespace, real),
        }
    }

    /// The names of `namespace` are those of the set that `real` is, or gives once it has its arguments.
    pub(crate) fn with_declarations(&mut self, namespace: &'a Namespace, real: Value<'a>) -> Value<'a> {
        let declared = match real.shape {
            Shape::Closure(_) => self.function("the function", 1, move |checker, call| {
                let result = checker.apply(real, call.args, call.site);
                Some(checker.with_declarations(namespace, result))
            }),
            _ if self.may_be(real, Type::SET) => self.foreign_set(Declared { namespace, real }),
            _ => real,
        };
        declared.made_at(real.origin)
    }

    fn declaration_of(&self, file: &File) -> Option<&'a Member> {
        let mut files = self.signatures.files();
        files.find(|(path, _)| self.files.import_target(&normalize(path)) == file.path()).map(|(_, member)| member)
    }

    /// What importing `file` gives, whose own value is `root`.
    pub(in crate::check) fn file_as_declared(&self, file: &File, root: &'a Thunk<'a>) -> &'a Thunk<'a> {
        let Some(member) = self.declaration_of(file) else { return root };
        self.lazy(move |checker| {
            let real = checker.force(root);
            checker.as_declared(member, real)
        })
    }

    pub(in crate::check) fn hold_to_declaration(&mut self, file: &'a File, root: &'a Thunk<'a>) {
        if let Some((member, site)) = self.declaration_of(file).zip(root.site()) {
            self.has_declarations = true;
            self.review(root, move |checker| checker.hold_to(member, root, site));
        }
    }

    /// `outer` is the innermost code of the checked file around `thunk`.
    fn hold_to(&mut self, member: &'a Member, mut thunk: &'a Thunk<'a>, outer: Site<'a>) {
        // The fields of a `rec` set are variables.
        if let Some((expr, cx)) = thunk.expr()
            && let Expr::Var { up, slot } = cx.file()[expr]
        {
            thunk = cx.scope.variable(up, slot).filter(|binding| binding.expr().is_some()).unwrap_or(thunk);
        }
        let own = thunk.expr().filter(|(_, cx)| cx.is_home());
        let site = own.map_or(outer, |(expr, cx)| cx.site(expr));
        let Some(place) = place_of(member) else { return };
        let namespace = match (member, own) {
            (Member::Namespace(namespace), _) => namespace,
            (Member::Value(entry), Some((expr, cx))) => return self.check_against(expr, Scheme::of(entry), cx),
            (Member::Value(entry), None) => {
                let (value, expected) = (self.peek(thunk), self.erased(Scheme::of(entry)));
                self.expect(value, expected, Role::Annotation(place), site);
                return;
            }
        };
        let set = self.behind_parameters(thunk);
        for (name, member) in &namespace.members {
            match self.lookup(set, name).parts() {
                (Some(field), _) => self.hold_to(member, field, site),
                (None, Presence::Never) if !set.is_never() => {
                    let message = format!("a signature file declares `{name}`, which this value lacks");
                    let finding = Finding::error(Rule::AnnotationMismatch, site.narrowed_to(set.origin).span, message);
                    let place = place_of(member).unwrap_or(place);
                    self.report(site.cx, finding.with_label(place.source, place.span, "the signature"));
                }
                _ => {}
            }
        }
    }

    /// The value of `thunk`, or else its result for arguments that nobody has told.
    pub(crate) fn behind_parameters(&mut self, thunk: &'a Thunk<'a>) -> Value<'a> {
        let mut value = self.peek(thunk);
        for _ in 0..PARAMETERS {
            let Shape::Closure(closure) = value.shape else { return value };
            value = self.speculate(|checker| checker.enter(closure, None));
        }
        Value::UNKNOWN
    }

    /// Types the function that a shipped signature describes, on the parameters of each of its arrows. Unlike an
    /// annotation, it asks only that one member of a union fits.
    pub(crate) fn try_signature(&mut self, entry: &'a Entry, function: &'a Closure<'a>) {
        let (scheme, site) = (Scheme::of(entry), function.site());
        for arrow in arrows(scheme.body) {
            let (clause, mut value) = (Clause::of(arrow, arity(scheme.body)), Shape::Closure(function).into());
            for parameter in clause.parameters {
                let ty = self.erased(scheme.part(parameter));
                let given =
                    self.ready(if ty == Type::ANY { Value::UNKNOWN } else { Value::from_type(ty, Grade::Inferred) });
                value = match value {
                    Value { shape: Shape::Closure(closure), .. } if closure.cx.is_home() => {
                        self.enter(closure, Some(given))
                    }
                    _ => self.apply(value, &[given], site),
                };
            }
            let expected = self.erased(scheme.part(clause.result));
            let expected = self.types.upper(expected);
            if expected != Type::NEVER {
                self.expect(
                    value,
                    expected,
                    Role::Other(self.arena.str(&format!("the result of `{}`", entry.name))),
                    site,
                );
            }
            self.thoroughly(|checker| checker.escape_parts(value));
        }
    }
}
