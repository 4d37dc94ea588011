//! What one file tells about the module system: its declarations, its imports, and what it defines.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::definitions::unwrap;
use super::options::Node;
use super::reader::{Imports, Reader, part};
use super::{Modules, Task};
use crate::check::{Arena, Checker, Context, Files, Presence, Shape, Value};
use crate::diagnostic::{Finding, Rule, Source, Span};
use crate::ecosystem::Checkout;
use crate::ecosystem::conventions::Ecosystem;
use crate::ecosystem::fallback::systems::is_configuration;
use crate::ir::{Binding, Expr, ExprId, File};
use crate::signature::Signatures;
use crate::types::Type;

/// The names at the top of a module that are no definitions.
pub const MODULE_KEYS: [&str; 9] =
    ["_class", "_file", "key", "disabledModules", "imports", "require", "options", "config", "freeformType"];

const MODULE_ARGUMENTS: [&str; 5] = ["config", "lib", "modulesPath", "options", "pkgs"];

pub struct Outline {
    pub source: Arc<Source>,
    pub declared: Arc<Node>,
    pub submodules: Vec<(ExprId, Option<Arc<Node>>)>,
    pub submodule_files: Vec<PathBuf>,
    pub imports: Imports,
    /// The first three levels of what it defines, as `a`, `a.b` and `a.b.c`.
    pub defined: Vec<String>,
    /// Whether the file is a function with `...`, or a set with the names of a module.
    pub looks_like_module: bool,
    /// Whether it gives a set that can be read, after any one argument.
    pub is_set: bool,
    /// Uses of `config` or `pkgs` that come too early, each with the name that is used.
    pub cycles: Vec<(&'static str, Finding)>,
}

/// What is needed to outline a file.
#[derive(Clone, Copy)]
pub struct Outliner<'o> {
    pub files: &'o dyn Files,
    pub signatures: &'o Signatures,
    pub checkout: Option<&'o Checkout>,
    /// Whether `defined` is wanted.
    pub lists_definitions: bool,
}

/// Notes the module arguments that are sure to be forced.
#[derive(Default)]
pub struct ForcedArguments {
    pub forced: Cell<Option<(&'static str, Option<Span>)>>,
}

impl Outliner<'_> {
    pub fn outline(self, file: &File) -> Outline {
        let arena = Arena::default();
        let arguments = arena.alloc(ForcedArguments::default());
        let modules = Modules::new(Task::Outline(file, arguments));
        let habits = arena.alloc(Ecosystem::new(self.checkout, None, modules));
        let checker = &mut Checker::new(&arena, self.signatures, self.files, habits);
        let cx = Context::silent(&arena, file);
        let mut cycles = Vec::new();
        let mut note_cycle = |what: &str, why: &str, span: Span| {
            cycles.extend(arguments.forced.take().map(|(name, used)| (name, cycle(file, name, used, what, why, span))));
        };

        let root = if file.is_broken { Value::UNKNOWN } else { checker.infer(file.root, cx) };
        let (body, header) = match root.shape {
            Shape::Closure(closure) => (checker.enter(closure, None), Some(closure.lambda)),
            _ => (root, None),
        };
        let start = header.and_then(|it| it.pattern.as_ref()).map_or(file.span(file.root), |pattern| pattern.span);
        note_cycle(
            "the names of this module",
            "keep the module's top a plain set, and use `lib.mkIf` inside it",
            start,
        );
        if let Some((imports, span)) = forced_part(checker, body, "imports", file) {
            force_elements(checker, imports);
            note_cycle("`imports`", "import the module always, and let it switch itself on with `lib.mkIf`", span);
        }
        if let Some((config, span)) = forced_part(checker, body, "config", file) {
            force_merged(checker, config);
            note_cycle(
                "the names under `config`",
                "write `lib.mkIf condition { … }`, which waits with its condition",
                span,
            );
        }

        let mut reader = Reader::new(self.checkout.map(|checkout| checkout.root.as_path()));
        let (mut declared, mut imports) = (Node::default(), Imports::default());
        reader.module(checker, body, &mut declared, &mut imports);
        if imports.has_unknown {
            declared.open_features();
        }
        let has_key =
            ["imports", "options", "config"].iter().any(|key| checker.lookup(body, key).presence == Presence::Always);
        let defined = if self.lists_definitions { defined_names(checker, body) } else { Vec::new() };
        let is_record = declared.has_options() && has_plain_field(checker, body);
        let has_key = has_key && !is_record || is_configuration(&defined);
        let is_set = matches!(body.shape, Shape::Set(_) | Shape::Either(_));
        let looks_like_module = match header {
            _ if !is_set => false,
            Some(lambda) => lambda.pattern.as_ref().map_or(has_key, |pattern| {
                let is_standard = pattern.formals.iter().all(|formal| MODULE_ARGUMENTS.contains(&formal.name.as_str()));
                pattern.ellipsis || is_standard && declared.has_options() && !is_record
            }),
            None => has_key,
        };
        let own = reader.submodules.into_iter().filter(|(path, ..)| path == file.path());
        let submodules = own.map(|(_, function, node)| (function, node)).collect();
        Outline {
            source: Arc::clone(&file.source),
            declared: Arc::new(declared),
            submodules,
            submodule_files: reader.submodule_files,
            imports,
            defined,
            looks_like_module,
            is_set,
            cycles,
        }
    }

    /// `None` if no module can be at `path`.
    pub fn outline_at(self, path: &Path) -> Option<Arc<Outline>> {
        self.files.load(path).filter(|file| may_be_module(file)).map(|file| Arc::new(self.outline(&file)))
    }

    /// The outlines of `paths`, in their order, made on all the threads that may be used.
    pub fn outline_all(self, paths: &[PathBuf]) -> Vec<Option<Arc<Outline>>> {
        crate::parallel::map(self.files.jobs(), paths, |path| self.outline_at(path))
    }
}

/// Rules out, without typing anything, the files that are lists, strings, sets of paths, or functions of functions.
pub fn may_be_module(file: &File) -> bool {
    let mut expr = file.root;
    let mut parameters = 0;
    loop {
        expr = match &file[expr] {
            Expr::Let { body, .. } | Expr::With { body, .. } | Expr::Assert { body, .. } => *body,
            Expr::Lambda(lambda) if parameters == 0 => {
                parameters += 1;
                lambda.body
            }
            Expr::Set(set) => {
                let is_path = |field: &Binding| field.name != "imports" && matches!(file[field.value], Expr::Path(_));
                return set.fields.is_empty() || !set.fields.iter().all(is_path);
            }
            Expr::Lambda(_)
            | Expr::List(_)
            | Expr::Str(_)
            | Expr::Text(_)
            | Expr::Interpolate(_)
            | Expr::Annotated { .. } => return false,
            _ => return true,
        };
    }
}

/// Whether something beside the module's own keys is no set, and so cannot be a group of definitions.
fn has_plain_field<'a>(checker: &mut Checker<'a>, body: Value<'a>) -> bool {
    checker.listing(body).entries.iter().filter(|entry| !MODULE_KEYS.contains(&entry.name)).any(|entry| {
        let value = checker.peek(entry.thunk);
        !value.is_never() && !checker.may_be(value, Type::SET)
    })
}

/// The value of a part of the module, forced as the module system forces it, and where its name stands.
fn forced_part<'a>(
    checker: &mut Checker<'a>,
    body: Value<'a>,
    name: &'a str,
    file: &File,
) -> Option<(Value<'a>, Span)> {
    let Shape::Set(set) = body.shape else { return None };
    let thunk = checker.lookup(body, name).field?;
    let (place, _) = set.attrs.definition(checker, name).filter(|(place, _)| place.source.path == file.path())?;
    Some((checker.force(thunk), place.span))
}

/// The parts of a `mkMerge` are forced with it; the content of a `mkIf` is too, but not its condition.
fn force_merged<'a>(checker: &mut Checker<'a>, config: Value<'a>) {
    if checker.field(config, "_type").as_str() == Some("merge")
        && let Some(contents) = checker.lookup(config, "contents").field
    {
        let list = checker.force(contents);
        force_elements(checker, list);
    }
}

/// Only those that are sure to be there.
fn force_elements<'a>(checker: &mut Checker<'a>, list: Value<'a>) {
    for item in checker.items(list).iter().filter(|item| item.facts.is_empty()) {
        checker.force(item.thunk);
    }
}

fn cycle(file: &File, name: &str, used: Option<Span>, what: &str, help: &str, span: Span) -> Finding {
    let message =
        format!("infinite recursion: `{name}` is needed to work out {what}, which `{name}` depends on in turn");
    let finding = Finding::error(Rule::InfiniteRecursion, span, message).with_help(help);
    match used {
        Some(used) => finding.with_label(&file.source, used, format!("`{name}` is forced here")),
        None => finding,
    }
}

/// See [`Outline::defined`].
pub fn defined_names<'a>(checker: &mut Checker<'a>, body: Value<'a>) -> Vec<String> {
    let (config, mut defined) = (part(checker, body, "config").unwrap_or(body), Vec::new());
    list_definitions(checker, config, None, &mut defined, 0);
    defined
}

fn list_definitions<'a>(
    checker: &mut Checker<'a>,
    value: Value<'a>,
    outer: Option<&str>,
    defined: &mut Vec<String>,
    depth: u8,
) {
    /// Properties within properties that are looked through.
    const DEPTH: u8 = 6;
    if depth == DEPTH {
        return;
    }
    if let Some(contents) = unwrap(checker, value) {
        for item in contents {
            let content = checker.peek(item.thunk);
            list_definitions(checker, content, outer, defined, depth + 1);
        }
        return;
    }
    for entry in checker.speculate(|checker| checker.listing(value)).entries {
        let path = match outer {
            Some(outer) => format!("{outer}.{}", entry.name),
            None if MODULE_KEYS.contains(&entry.name) => continue,
            None => entry.name.to_owned(),
        };
        if outer.is_none_or(|it| !it.contains('.')) {
            let inner = checker.peek(entry.thunk);
            list_definitions(checker, inner, Some(&path), defined, depth);
        }
        defined.push(path);
    }
}
