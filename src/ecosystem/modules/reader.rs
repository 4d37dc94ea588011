//! From the values of a module to its frozen declarations.

use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::Arc;

use super::assertions::leaves;
use super::options::{Constant, Declaration, Node, OptionType, Status, Written};
use super::values::{Constructor, Retired, attr_path};
use crate::check::{Checker, Grade, Presence, Shape, Test, Thunk, Value, normalize};
use crate::ir::{Expr, ExprId, Name};
use crate::types::Type;

/// Levels of groups, types and imports that are followed. Recursive types end here, as `Any`.
const DEPTH: usize = 24;

/// In files.
const SMALL_SUBMODULE: usize = 16;

/// The members of `lib.types` that [`Reader::constructed`] reads.
#[rustfmt::skip]
const CONSTRUCTORS: &[&str] = &[
    "addCheck", "attrs", "attrsOf", "attrsWith", "bool", "boolByOr", "coercedTo", "commas", "either", "enum", "envVar",
    "externalPath", "float", "functionTo", "int", "ints.between", "ints.positive", "ints.s16", "ints.s32", "ints.s8",
    "ints.u16", "ints.u32", "ints.u8", "ints.unsigned", "lazyAttrsOf", "lines", "listOf", "loaOf", "nonEmptyListOf",
    "nonEmptyStr", "nullOr", "number", "numbers.between", "numbers.nonnegative", "numbers.positive", "oneOf", "package",
    "passwdEntry", "path", "pathInStore", "pathWith", "port", "separatedString", "shellPackage", "singleLineStr", "str",
    "strMatching", "string", "submodule", "submoduleWith", "uniq", "unique",
];

#[derive(Default)]
pub struct Reader<'r> {
    /// Whether submodules are left unread.
    is_shallow: bool,
    /// The folder whose files count as nixpkgs'.
    upstream: Option<&'r Path>,
    /// The types being read, to notice a recursive one.
    reading: Vec<usize>,
    depth: usize,
    /// Whether the type of the option being read has a union under `addCheck`.
    has_checked_union: bool,
    /// Each use of a function as a module, with the options if it is a whole submodule.
    pub submodules: Vec<(PathBuf, ExprId, Option<Arc<Node>>)>,
    /// The files that small submodules are made of. A large one is a whole system, which may stand by itself too.
    pub submodule_files: Vec<PathBuf>,
}

/// What a module imports, beyond the modules that are written in it.
#[derive(Default)]
pub struct Imports {
    pub files: Vec<PathBuf>,
    pub has_unknown: bool,
}

impl<'r> Reader<'r> {
    pub fn new(upstream: Option<&'r Path>) -> Self {
        Self { upstream, ..Self::default() }
    }

    pub fn shallow() -> Self {
        Self { is_shallow: true, ..Self::default() }
    }

    pub fn constructor(name: &str) -> Option<&'static str> {
        CONSTRUCTORS.iter().copied().find(|known| *known == name)
    }

    fn nested<T>(&mut self, too_deep: T, read: impl FnOnce(&mut Self) -> T) -> T {
        if self.depth == DEPTH {
            return too_deep;
        }
        self.depth += 1;
        let result = read(self);
        self.depth -= 1;
        result
    }

    /// Adds what `module` declares to `node`, and what it imports by path to `imports`.
    pub fn module<'a>(&mut self, checker: &mut Checker<'a>, module: Value<'a>, node: &mut Node, imports: &mut Imports) {
        let is_read = self.nested(false, |reader| {
            match module.shape {
                Shape::Path(path) => imports.files.push(checker.files.import_target(path)),
                Shape::Str(path) if path.starts_with('/') => {
                    imports.files.push(checker.files.import_target(&normalize(Path::new(path))))
                }
                Shape::Closure(closure) => {
                    reader.submodules.push((closure.cx.file().path().to_owned(), closure.expr, None));
                    let body = checker.speculate(|checker| checker.enter(closure, None));
                    reader.module(checker, body, node, imports);
                }
                Shape::Either(either) => {
                    either.members.iter().for_each(|it| reader.module(checker, it.value, node, imports))
                }
                Shape::Set(_) => reader.module_body(checker, module, node, imports),
                _ => return module.is_never(),
            }
            checker.affords(1)
        });
        imports.has_unknown |= !is_read;
    }

    fn module_body<'a>(&mut self, checker: &mut Checker<'a>, body: Value<'a>, node: &mut Node, imports: &mut Imports) {
        if let Some(options) = module_part(checker, body, "options") {
            node.absorb(&self.group(checker, options));
        }
        if let Some(freeform) = freeform_type(checker, body) {
            node.absorb(&Node { freeform: Some(self.option_type(checker, freeform)), ..Node::default() });
        }
        if let Some(list) = module_part(checker, body, "imports") {
            self.modules(checker, list, node, imports);
        }
    }

    fn modules<'a>(&mut self, checker: &mut Checker<'a>, list: Value<'a>, node: &mut Node, imports: &mut Imports) {
        for item in checker.items(list) {
            let module = checker.peek(item.thunk);
            self.module(checker, module, node, imports);
        }
    }

    fn group<'a>(&mut self, checker: &mut Checker<'a>, value: Value<'a>) -> Node {
        if checker.field(value, "_type").as_str() == Some("option") {
            return Node { option: Some(self.declaration(checker, value)), ..Node::default() };
        }
        let listing = checker.listing(value);
        let children = listing.entries.iter().map(|entry| {
            let value = checker.peek(entry.thunk);
            let child = if checker.affords(1) {
                self.nested(Node::open(), |it| it.group(checker, value))
            } else {
                Node::open()
            };
            let is_upstream = entry.place.zip(self.upstream).is_some_and(|(it, root)| it.source.path.starts_with(root));
            // Declarations that a helper file hands over are written there.
            let elsewhere =
                value.origin.filter(|origin| entry.place.is_some_and(|it| !Arc::ptr_eq(it.source, origin.source)));
            (
                Name::new(entry.name),
                Arc::new(Node {
                    is_upstream,
                    name: entry.place.map(Written::of),
                    extent: elsewhere.or(entry.thunk.place()).map(Written::of),
                    ..child
                }),
            )
        });
        let group = Node { children: children.collect(), is_open: !listing.is_closed(), ..Node::default() };
        // `unknown // { default = 1; }` may be an option as well as a group.
        if group.has_options() || !group.is_open && !group.children.contains_key("_type") {
            group
        } else {
            Node::open()
        }
    }

    fn declaration<'a>(&mut self, checker: &mut Checker<'a>, option: Value<'a>) -> Declaration {
        if let Some((retired, &[detail])) = checker.tag::<Retired>(option) {
            let detail = checker.peek(detail);
            return Declaration::untyped(match retired {
                Retired::Removed => Status::Removed(detail.as_str().map(Name::new)),
                Retired::Renamed => attr_path(checker, detail)
                    .map_or(Status::Current, |path| Status::Renamed(path.into_iter().map(Name::new).collect())),
            });
        }
        let [ty, description, default, apply] =
            ["type", "description", "default", "apply"].map(|name| checker.lookup(option, name));
        let written = |field: Option<&Thunk<'a>>| field.and_then(Thunk::place).map(Written::of);
        let is_set =
            |checker: &mut Checker<'a>, name| part(checker, option, name).is_some_and(|it| it.as_bool() != Some(false));
        let value = ty.field.map_or(Value::UNKNOWN, |ty| checker.peek(ty));
        let outer = std::mem::take(&mut self.has_checked_union);
        let declared = self.option_type(checker, value);
        let is_checked = std::mem::replace(&mut self.has_checked_union, outer);
        Declaration {
            applied: (apply.presence != Presence::Never)
                .then(|| apply.field.map_or(OptionType::Any, |apply| applied(checker, apply, &declared))),
            written: written(ty.field).or_else(|| value.origin.map(Written::of)),
            description: written(description.field),
            default: written(checker.lookup(option, "defaultText").field).or_else(|| written(default.field)),
            example: written(checker.lookup(option, "example").field),
            is_fixed: is_checked || is_set(checker, "readOnly") || is_set(checker, "internal"),
            is_extension: description.presence == Presence::Never && default.presence == Presence::Never,
            is_sealed: default.presence == Presence::Always
                && default.field.is_some_and(|default| default.place().is_some())
                && sure_part(checker, option, "readOnly").and_then(Value::as_bool) == Some(true),
            starts_null: default
                .field
                .and_then(Thunk::expr)
                .is_some_and(|(it, cx)| matches!(cx.file()[it], Expr::Null)),
            ..Declaration::new(declared)
        }
    }

    pub fn option_type<'a>(&mut self, checker: &mut Checker<'a>, value: Value<'a>) -> OptionType {
        let Shape::Set(set) = value.shape else { return OptionType::Any };
        let address = ptr::from_ref(set).addr();
        // `type // { check = …; }` takes other values than `type` does.
        let is_altered = ["check", "merge"].iter().any(|name| checker.lookup(value, name).presence == Presence::Always);
        if is_altered || self.reading.contains(&address) || !checker.affords(1) {
            return OptionType::Any;
        }
        self.reading.push(address);
        let read = self.nested(None, |reader| reader.constructed(checker, value));
        self.reading.pop();
        read.unwrap_or(OptionType::Any)
    }

    fn constructed<'a>(&mut self, checker: &mut Checker<'a>, value: Value<'a>) -> Option<OptionType> {
        use OptionType::*;
        let (&Constructor(constructor), args) = checker.tag(value)?;
        let [first, second, third] = [0, 1, 2].map(|at| args.get(at).map_or(Value::UNKNOWN, |arg| checker.peek(arg)));
        let between = || match (first.shape, second.shape) {
            (Shape::Int(lowest), Shape::Int(highest)) => Int(lowest..=highest),
            _ => Int(i64::MIN..=i64::MAX),
        };
        let whole = |bits: u32, is_signed| {
            if is_signed { Int(-(1 << (bits - 1))..=(1 << (bits - 1)) - 1) } else { Int(0..=(1 << bits) - 1) }
        };
        let mut inner = |checker: &mut Checker<'a>, value| self.option_type(checker, value);
        Some(match constructor {
            "bool" | "boolByOr" => Bool,
            "int" => Int(i64::MIN..=i64::MAX),
            "ints.unsigned" => Int(0..=i64::MAX),
            "ints.positive" => Int(1..=i64::MAX),
            "ints.u8" => whole(8, false),
            "ints.u16" | "port" => whole(16, false),
            "ints.u32" => whole(32, false),
            "ints.s8" => whole(8, true),
            "ints.s16" => whole(16, true),
            "ints.s32" => whole(32, true),
            "ints.between" => between(),
            "float" => Float,
            "number" => OneOf(vec![Int(i64::MIN..=i64::MAX), Float]),
            "numbers.nonnegative" => OneOf(vec![Int(0..=i64::MAX), Float]),
            "numbers.positive" => OneOf(vec![Int(1..=i64::MAX), Float]),
            "numbers.between" => OneOf(vec![between(), Float]),
            "str" | "string" | "singleLineStr" | "lines" | "commas" | "envVar" => Str,
            "separatedString" | "strMatching" => Str,
            "nonEmptyStr" => NonEmptyStr,
            "path" | "pathInStore" => Path { is_absolute: true },
            "externalPath" => ExternalPath { is_absolute: true },
            "pathWith" => match ["inStore", "absolute"].map(|name| checker.field(first, name).as_bool()) {
                [Some(false), absolute] => ExternalPath { is_absolute: absolute == Some(true) },
                [_, absolute] => Path { is_absolute: absolute == Some(true) },
            },
            "package" | "shellPackage" => Package,
            "attrs" => AttrsOf(Box::new(Any)),
            "enum" => OneOf(constants(checker, first)?),
            "nullOr" => OneOf(vec![Constant(self::Constant::Null), inner(checker, first)]),
            "either" => OneOf(vec![inner(checker, first), inner(checker, second)]),
            "oneOf" => OneOf(elements(checker, first)?.into_iter().map(|member| inner(checker, member)).collect()),
            "listOf" | "nonEmptyListOf" => ListOf(Box::new(inner(checker, first))),
            "attrsOf" | "lazyAttrsOf" | "loaOf" => AttrsOf(Box::new(inner(checker, first))),
            "attrsWith" => {
                let element = checker.field(first, "elemType");
                AttrsOf(Box::new(inner(checker, element)))
            }
            "functionTo" => FunctionTo(Box::new(inner(checker, first))),
            "coercedTo" => Coerced(Box::new(inner(checker, first)), Box::new(inner(checker, third))),
            "addCheck" => {
                let checked = inner(checker, first);
                self.has_checked_union |= checked.has_union();
                checked
            }
            "passwdEntry" | "uniq" => inner(checker, first),
            "unique" => inner(checker, second),
            "submodule" => Submodule(self.submodule(checker, first)),
            "submoduleWith" => {
                let modules = checker.field(first, "modules");
                let takes_modules = checker.field(first, "shorthandOnlyDefinesConfig").as_bool() != Some(true);
                Submodule(Arc::new(Node { takes_modules, ..Arc::unwrap_or_clone(self.submodule(checker, modules)) }))
            }
            _ => return None,
        })
    }

    fn submodule<'a>(&mut self, checker: &mut Checker<'a>, modules: Value<'a>) -> Arc<Node> {
        if self.is_shallow {
            return Arc::new(Node::open());
        }
        let (mut node, mut imports, first_use) = (Node::default(), Imports::default(), self.submodules.len());
        match modules.shape {
            Shape::List(_) => self.modules(checker, modules, &mut node, &mut imports),
            _ => self.module(checker, modules, &mut node, &mut imports),
        }
        let mut next = 0;
        while let Some(path) = imports.files.get(next).cloned() {
            if !imports.files[..next].contains(&path) {
                let module = checker.speculate(|checker| checker.import(checker.arena.path(path)));
                self.module(checker, module, &mut node, &mut imports);
            }
            next += 1;
        }
        node.is_open |= imports.has_unknown;
        if imports.files.len() <= SMALL_SUBMODULE {
            self.submodule_files.extend(imports.files);
        }
        let node = Arc::new(node);
        if let (Shape::Closure(_), Some((.., options))) = (modules.shape, self.submodules.get_mut(first_use)) {
            *options = Some(Arc::clone(&node));
        }
        node
    }
}

/// The field, unless it is sure to be absent.
pub fn part<'a>(checker: &mut Checker<'a>, set: Value<'a>, name: &'a str) -> Option<Value<'a>> {
    (checker.lookup(set, name).presence != Presence::Never).then(|| checker.field(set, name))
}

/// Like [`part`], for one of a module's own keys. A computed name is a definition, as in `${namespace} = { … }`.
pub fn module_part<'a>(checker: &mut Checker<'a>, module: Value<'a>, key: &'a str) -> Option<Value<'a>> {
    let value = part(checker, module, key)?;
    let is_written = |checker: &mut Checker<'a>| checker.listing(module).entries.iter().any(|it| it.name == key);
    (checker.lookup(module, key).presence != Presence::Unknown || value.is_unknown() || is_written(checker))
        .then_some(value)
}

/// The type that the module gives to names that no option takes; `?` if it has them dropped.
pub fn freeform_type<'a>(checker: &mut Checker<'a>, module: Value<'a>) -> Option<Value<'a>> {
    sure_part(checker, module, "freeformType").or_else(|| {
        let config = sure_part(checker, module, "config").unwrap_or(module);
        let settings = sure_part(checker, config, "_module")?;
        leaves(checker, settings).into_iter().find_map(|settings| {
            if let Some(ty) = sure_part(checker, settings, "freeformType") {
                return Some(if let [only] = leaves(checker, ty)[..] { only } else { Value::UNKNOWN });
            }
            let check = sure_part(checker, settings, "check")?;
            leaves(checker, check).iter().any(|it| it.as_bool() != Some(true)).then_some(Value::UNKNOWN)
        })
    })
}

/// The field, if it is sure to be there.
pub fn sure_part<'a>(checker: &mut Checker<'a>, set: Value<'a>, name: &'a str) -> Option<Value<'a>> {
    (checker.lookup(set, name).presence == Presence::Always).then(|| checker.field(set, name))
}

fn elements<'a>(checker: &mut Checker<'a>, list: Value<'a>) -> Option<Vec<Value<'a>>> {
    let Shape::List(list) = list.shape else { return None };
    list.length().filter(|&length| length > 0)?;
    Some(list.items.iter().map(|item| checker.peek(item.thunk)).collect())
}

fn constants<'a>(checker: &mut Checker<'a>, list: Value<'a>) -> Option<Vec<OptionType>> {
    let constant = |value: Value<'a>| match value.shape {
        Shape::Str(text) => Some(Constant::Str(Name::new(text))),
        Shape::Int(number) => Some(Constant::Int(number)),
        Shape::Typed(Type::NULL, _) => Some(Constant::Null),
        _ => value.as_bool().map(Constant::Bool),
    };
    elements(checker, list)?.into_iter().map(|value| constant(value).map(OptionType::Constant)).collect()
}

/// What `apply` makes of the declared type, as far as that is one plain kind, or null.
fn applied<'a>(checker: &mut Checker<'a>, apply: &'a Thunk<'a>, declared: &OptionType) -> OptionType {
    let Some(site) = apply.site() else { return OptionType::Any };
    let apply = checker.peek(apply);
    let declared = checker.arena.keep(Arc::new(declared.clone()));
    let merged = super::reads::plain_value(checker, declared, None);
    let result = checker.speculate(|checker| checker.apply(apply, &[checker.ready(merged)], site));
    let kinds = [
        (Type::STRING, OptionType::Str),
        (Type::BOOL, OptionType::Bool),
        (Type::INT, OptionType::Int(i64::MIN..=i64::MAX)),
        (Type::LIST, OptionType::ListOf(Box::new(OptionType::Any))),
    ];
    // Null counts only where the type has it too, and so it is as likely to come out as to go in.
    let has_null = declared.alternatives().iter().any(|ty| matches!(ty, OptionType::Constant(Constant::Null)));
    let is_nullable = has_null && result.grade() == Grade::Declared && checker.may_be(result, Type::NULL);
    let others = checker.types.negate(Type::NULL);
    let rest = if is_nullable { checker.restrict(result, Test::Is(others)).unwrap_or(Value::NEVER) } else { result };
    match kinds.into_iter().find(|&(kind, _)| !rest.is_never() && checker.is(rest, kind)) {
        Some((_, ty)) if is_nullable => OptionType::OneOf(vec![OptionType::Constant(Constant::Null), ty]),
        kind => kind.map_or(OptionType::Any, |(_, ty)| ty),
    }
}
