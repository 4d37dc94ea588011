//! `config`: what reading an option gives.

use std::cell::Cell;

use super::assertions::{filters_on_null, rule_on_null};
use super::cursor::Cursor;
use super::options::{Declaration, Node, OptionType, Status, Written};
use super::reader::sure_part;
use crate::check::{Attrs, Checker, Complaint, Entry, Facts, Grade, Listing, Lookup, Place, Shape, Thunk, Value};
use crate::ir::Expr;
use crate::types::Type;

/// Names that Nix itself looks for, and that no set of options or settings has.
const SPECIAL: [&str; 4] = ["outPath", "__toString", "__functor", "_type"];

/// What a module itself vouches for.
#[derive(Default)]
pub struct Asserted<'a> {
    pub facts: Cell<Facts<'a>>,
    pub is_recording: Cell<bool>,
    /// The options that they look at within lists and sets of submodules, or by going through a group.
    /// Facts about one element say nothing of the next, so these are taken on trust instead.
    options: Cell<&'a [&'a Declaration]>,
    /// What stands under the module's `options`, for the defaults of read-only ones.
    pub declarations: Cell<Option<&'a Thunk<'a>>>,
}

impl<'a> Asserted<'a> {
    fn has(&self, option: &Declaration) -> bool {
        self.options.get().iter().any(|known| std::ptr::eq(*known, option))
    }

    /// Takes the option on trust, if it is an assertion that looks at it.
    fn note(&self, checker: &Checker<'a>, option: &'a Declaration) {
        if self.is_recording.get() && !self.has(option) {
            self.options.set(checker.arena.slice([self.options.get(), &[option]].concat()));
        }
    }
}

#[derive(Clone, Copy)]
struct Reading<'a> {
    cursor: Cursor<'a>,
    asserted: &'a Asserted<'a>,
    grade: Grade,
    origin: Option<Place<'a>>,
    way: Way,
}

/// How the code has got at an entry of a map.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    /// It goes through all entries, or there is no map.
    Each,
    /// By a name that it has computed, perhaps by sifting the names first.
    Chosen,
    /// By a name that is written out, so that it knows more of the entry than the type says.
    Picked,
}

pub fn config<'a>(checker: &mut Checker<'a>, cursor: Cursor<'a>, asserted: &'a Asserted<'a>) -> Value<'a> {
    checker.foreign_set(Reading { cursor, asserted, grade: Grade::Declared, origin: None, way: Way::Each })
}

/// A value of type `ty`, for an option whose place in the tree is not known.
pub fn plain_value<'a>(checker: &mut Checker<'a>, ty: &'a OptionType, origin: Option<Place<'a>>) -> Value<'a> {
    let cursor = Cursor::loose(checker.arena.keep(Default::default()));
    let asserted = checker.arena.alloc(Asserted::default());
    Reading { cursor, asserted, grade: Grade::Declared, origin, way: Way::Each }.value(checker, ty)
}

impl<'a> Reading<'a> {
    fn value(self, checker: &mut Checker<'a>, ty: &'a OptionType) -> Value<'a> {
        let value = match ty {
            OptionType::Any => return Value::UNKNOWN,
            OptionType::Bool => Value::typed(Type::BOOL, self.grade),
            OptionType::Int(_) => Value::typed(Type::INT, self.grade),
            OptionType::Float => Value::typed(Type::FLOAT, self.grade),
            OptionType::Str | OptionType::NonEmptyStr | OptionType::ExternalPath { .. } => {
                Value::typed(Type::STRING, self.grade)
            }
            // Nobody expects code to cope with each of the forms that a path may have.
            OptionType::Path { .. } => {
                let written = checker.types.union(Type::STRING, Type::PATH);
                let derivation = checker.alias("Derivation");
                Value::of(checker.types.union(written, derivation))
            }
            OptionType::Package => Value::of(checker.alias("Derivation")),
            OptionType::Constant(constant) => constant.value(),
            OptionType::OneOf(members) => {
                // Beside numbers or lists, a path is meant as it is written.
                let is_setting =
                    ty.alternatives().iter().any(|it| matches!(it, OptionType::Int(_) | OptionType::ListOf(_)));
                let members = members.iter().map(|member| match member {
                    OptionType::Path { .. } if is_setting => {
                        Value::of(checker.types.union(Type::STRING, Type::PATH)).made_at(self.origin)
                    }
                    _ => self.value(checker, member),
                });
                let members: Vec<_> = members.collect();
                checker.union(members, self.grade)
            }
            OptionType::ListOf(inner) => checker.list_of(self.element(checker, inner)),
            OptionType::AttrsOf(inner) if matches!(**inner, OptionType::Any) => Value::typed(Type::SET, Grade::Gradual),
            OptionType::AttrsOf(inner) => {
                let picked = Reading { grade: Grade::Inferred, way: Way::Picked, ..self }.element(checker, inner);
                let way = if self.way == Way::Each { Way::Chosen } else { self.way };
                let chosen = Reading { way, ..self }.element(checker, inner);
                checker.foreign_set(Settings { any: self.element(checker, inner), chosen, picked })
            }
            // The definitions merge into a set that can be called.
            OptionType::FunctionTo(result) => {
                let functor =
                    checker.function(self.cursor.path, 2, move |checker, _| Some(self.value(checker, result)));
                checker
                    .record([("__functor", checker.ready(functor)), ("__functionArgs", checker.ready(Value::UNKNOWN))])
            }
            OptionType::Submodule(node) => {
                checker.foreign_set(Reading { cursor: self.cursor.into_submodule(node), ..self })
            }
            OptionType::Coerced(_, result) => self.value(checker, result),
        };
        value.made_at(self.origin)
    }

    fn element(self, checker: &Checker<'a>, ty: &'a OptionType) -> &'a Thunk<'a> {
        let grade = if self.cursor.is_offered && ty.is_loose() { Grade::Inferred } else { self.grade };
        checker.lazy(move |checker| {
            Reading { cursor: self.cursor.element(checker.arena, "*"), grade, ..self }.value(checker, ty)
        })
    }

    /// The default of the read-only flag at `path`, if this module declares it. It may well be a test.
    fn sealed_flag(self, checker: &mut Checker<'a>, path: &'a str) -> Option<Value<'a>> {
        let declarations = checker.peek(self.asserted.declarations.get()?);
        let default =
            path.split('.').chain(["default"]).try_fold(declarations, |set, name| sure_part(checker, set, name))?;
        (matches!(default.shape, Shape::Either(_)) && checker.is(default, Type::BOOL)).then(|| checker.named(default))
    }

    /// The assertions of another module cannot be followed from here, so they are taken on trust.
    fn is_asserted_elsewhere(self, checker: &Checker<'a>, cursor: Cursor<'a>, option: &Declaration) -> bool {
        let (OptionType::OneOf(_), Some(Written { source, .. })) = (&option.ty, &option.written) else { return false };
        cursor.file.is_some_and(|own| own != source.path)
            && checker.files.load(&source.path).is_some_and(|file| rule_on_null(&file, cursor.name()))
    }

    fn child(self, checker: &mut Checker<'a>, cursor: Cursor<'a>) -> Value<'a> {
        let Some(option) = &cursor.node.option else {
            let is_unread = cursor.node.is_open && cursor.node.is_empty();
            let origin = cursor.node.name.as_ref().map(Written::place);
            return if is_unread {
                Value::UNKNOWN
            } else {
                checker.foreign_set(Reading { cursor, ..self }).made_at(origin)
            };
        };
        // `osConfig.a` is no read of this configuration's `a`.
        if cursor.file.is_some() {
            checker.needs(cursor.path);
        }
        if option.is_sealed
            && let (OptionType::Bool, None) = (&option.ty, &option.applied)
            && let Some(flag) = self.sealed_flag(checker, cursor.path)
        {
            return flag;
        }
        let is_asserted = self.asserted.has(option);
        if cursor.is_repeated {
            self.asserted.note(checker, option);
        }
        let is_settled = is_asserted
            || option.is_fixed && !is_left_to_users(checker, cursor, option)
            || self.way == Way::Picked
            || self.way == Way::Chosen && is_sifted_for(checker, cursor)
            || cursor.is_settled_by_project(option)
            || self.is_asserted_elsewhere(checker, cursor, option);
        let grade = if is_settled { Grade::Inferred } else { Grade::Declared };
        let origin = option.written.as_ref().map(Written::place);
        Reading { cursor, grade, origin, ..self }.value(checker, option.applied.as_ref().unwrap_or(&option.ty))
    }

    fn field(self, checker: &Checker<'a>, name: &str) -> Option<&'a Thunk<'a>> {
        let cursor = self.cursor.child(checker.arena, name)?;
        Some(checker.lazy(move |checker| self.child(checker, cursor)))
    }

    fn freeform(self, checker: &mut Checker<'a>) -> Option<Value<'a>> {
        let ty = self.cursor.freeform?;
        // Which kind a setting has depends on its name, which the type does not say.
        Some(Reading { grade: Grade::Inferred, ..self }.value(checker, ty))
    }
}

/// Whether others may give the option any value of its type, whatever it has in the project's own configurations.
fn is_left_to_users(checker: &Checker<'_>, cursor: Cursor<'_>, option: &Declaration) -> bool {
    let marked = |Written { source, span }: &Written| {
        let file = checker.files.load(&source.path)?;
        let Expr::Set(fields) = &file[file.ancestors(file.at(*span)?).next()?.0] else { return None };
        fields.field("internal").or(fields.field("readOnly")).map(drop)
    };
    cursor.is_offered
        && (!cursor.node.is_upstream || !cursor.is_followed)
        && !option.ty.is_loose()
        && option.written.as_ref().and_then(marked).is_none()
}

/// Whether the checked file filters by the option's being null. Facts do not follow a name to its entry.
fn is_sifted_for(checker: &Checker<'_>, cursor: Cursor<'_>) -> bool {
    cursor.file.and_then(|path| checker.files.load(path)).is_some_and(|file| filters_on_null(&file, cursor.name()))
}

impl<'a> Attrs<'a> for Reading<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match self.field(checker, name) {
            Some(field) => Lookup::found(field),
            None if SPECIAL.contains(&name) => Lookup::MISSING,
            None if let Some(rest) = self.freeform(checker) => {
                checker.lookup(rest, name).field.map_or(Lookup::UNKNOWN, Lookup::assumed)
            }
            None if self.cursor.is_complete() => Lookup::UNLISTED,
            None => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        /// A group with more names than this is a namespace, which code only looks names up in.
        const NAMES: usize = 200;
        if self.cursor.node.children.len() > NAMES {
            return Listing::unknown(checker);
        }
        let options = self.cursor.node.children.values().filter_map(|child| child.filled().option.as_ref());
        options.for_each(|option| self.asserted.note(checker, option));
        let mut listing = match self.freeform(checker) {
            Some(rest) => checker.listing(rest),
            None if self.cursor.is_complete() => Listing::default(),
            None => Listing::unknown(checker),
        };
        let current = self.cursor.names().filter_map(|name| Some(Entry::new(name, self.field(checker, name)?)));
        listing.entries = current.collect();
        // Code that goes through all the values may be meant for the declared options alone.
        if self.cursor.freeform.is_some() && !listing.entries.is_empty() && !listing.is_closed() {
            listing.others = Listing::unknown(checker).others;
        }
        listing
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if found.field.is_some() { None } else { self.cursor.complaint(checker.arena, name) }
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.cursor.names().collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        let Node { name, option, .. } = self.cursor.child(checker.arena, name)?.node;
        let description =
            option.as_ref().filter(|it| it.status == Status::Current).and_then(|it| it.description.as_ref());
        Some((name.as_ref()?.place(), description.map(|text| text.source.slice(text.span))))
    }

    fn declaration(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Place<'a>> {
        self.cursor.child(checker.arena, name)?.node.option.as_ref()?.written.as_ref().map(Written::place)
    }

    fn remarks(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Vec<(&'static str, Place<'a>)> {
        let Some(option) = self.cursor.child(checker.arena, name).and_then(|it| it.node.option.as_ref()) else {
            return Vec::new();
        };
        let each = [("Default", &option.default), ("Example", &option.example)];
        each.into_iter().filter_map(|(heading, code)| Some((heading, code.as_ref()?.place()))).collect()
    }
}

/// The value of an `attrsOf` option.
struct Settings<'a> {
    any: &'a Thunk<'a>,
    chosen: &'a Thunk<'a>,
    /// Which member of a union a setting is depends on its name, which the type does not say.
    picked: &'a Thunk<'a>,
}

impl<'a> Attrs<'a> for Settings<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        // Each name has a value of its own, and so a thunk of its own for facts to attach to.
        if SPECIAL.contains(&name) {
            Lookup::MISSING
        } else {
            Lookup::assumed(checker.lazy(|checker| checker.force(self.picked)))
        }
    }

    fn listing(&'a self, _: &mut Checker<'a>) -> Listing<'a> {
        Listing { entries: Vec::new(), others: vec![self.any.into()] }
    }

    fn chosen(&'a self) -> Option<&'a Thunk<'a>> {
        Some(self.chosen)
    }
}
