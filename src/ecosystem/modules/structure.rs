//! The layout of a module: its header, its `imports`, and which names may stand where.

use super::assertions::leaves;
use super::cursor::Cursor;
use super::declarations::{check_options, holds_tagged};
use super::definitions::{Definer, unwrap};
use super::outline::MODULE_KEYS;
use super::properties::Property;
use super::reader::sure_part;
use crate::check::{Checker, Closure, Entry, Mismatch, Presence, Problem, Role, Shape, Site, Thunk, Value};
use crate::diagnostic::{Finding, Rule, near_miss};
use crate::types::Type;

/// Modules within `imports` that are looked into.
const DEPTH: u8 = 12;

pub fn check_header<'a>(checker: &mut Checker<'a>, closure: &'a Closure<'a>) {
    if let Some(pattern) = closure.lambda.pattern.as_ref().filter(|pattern| !pattern.ellipsis) {
        let message = "a module's header needs `...`, since the module system passes more arguments than it names";
        let finding =
            Finding::error(Rule::ModuleStructure, pattern.span, message).with_help("add `, ...` before the `}`");
        checker.report(closure.cx, finding.repaired_by_ellipsis(closure.cx.file(), pattern));
    }
}

/// What can be said of the argument of `submodule` without knowing its place among the options.
pub fn check_submodule<'a>(checker: &mut Checker<'a>, module: Value<'a>, site: Site<'a>) {
    match module.shape {
        Shape::Closure(closure) => check_header(checker, closure),
        Shape::Set(_) => {
            for entry in checker.listing(module).entries {
                let value = checker.peek(entry.thunk);
                if entry.name == "options" {
                    check_options(checker, value, None, site);
                } else if !MODULE_KEYS.contains(&entry.name) && is_option(checker, value) {
                    let message = format!(
                        "`{}` declares an option, but stands where a submodule has its definitions",
                        entry.name
                    );
                    misplaced(checker, entry, message, "options", site);
                }
            }
        }
        _ => {}
    }
}

fn is_option<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> bool {
    sure_part(checker, value, "_type").and_then(Value::as_str) == Some("option")
}

fn misplaced<'a>(checker: &mut Checker<'a>, entry: Entry<'a>, message: String, parent: &str, site: Site<'a>) {
    let finding = Finding::error(Rule::ModuleStructure, site.narrowed_to(entry.place).span, message);
    checker.report(site.cx, finding.with_help(format!("write `{parent}.{}`", entry.name)));
}

/// A module's set, and where its definitions go.
#[derive(Clone, Copy)]
pub struct Body<'a> {
    pub value: Value<'a>,
    pub cursor: Cursor<'a>,
    pub site: Site<'a>,
    /// Whether it is sure to be a module, and not some other set with a `config`.
    pub is_sure: bool,
}

impl<'a> Body<'a> {
    pub fn check(self, checker: &mut Checker<'a>) {
        self.check_to(checker, DEPTH);
    }

    fn check_to(self, checker: &mut Checker<'a>, depth: u8) {
        let [imports, options, config] = ["imports", "options", "config"].map(|name| {
            let found = checker.lookup(self.value, name);
            found.field.filter(|_| found.presence == Presence::Always)
        });
        let is_stray = |entry: &Entry<'a>| {
            entry.presence == Presence::Always && !MODULE_KEYS.contains(&entry.name) && entry.name != "meta"
        };
        let beside = options.map(|_| "options").or(config.map(|_| "config"));
        let stray = beside.and_then(|_| checker.listing(self.value).entries.into_iter().find(is_stray));
        let imports_function = imports.is_some_and(|it| matches!(checker.peek(it).shape, Shape::Closure(_)));
        // It is some other set that happens to use these names.
        if !self.is_sure && (stray.is_some() || imports_function) {
            return;
        }
        if let Some(imports) = imports {
            self.check_imports(checker, imports, depth);
        }
        if let Some(declared) = options.map(|options| checker.peek(options))
            && (self.is_sure || holds_tagged(checker, declared, &["option-type", "if", "merge"]))
        {
            check_options(checker, declared, Some(self.cursor.node), self.site);
        }
        let definitions = match config {
            Some(config) => checker.peek(config),
            None if options.is_some() => Value::NEVER,
            None if unwrap(checker, self.value).is_some() => self.value,
            None => checker.without(self.value, &MODULE_KEYS),
        };
        let site = config.and_then(Thunk::site).filter(|site| site.cx.is_home()).unwrap_or(self.site);
        if let (Err(mismatch), true) =
            (Definer::new(self.cursor, site).define_module(checker, self.value, definitions), self.is_sure)
        {
            checker.report_mismatch(&mismatch, Role::Other("a module's `config`"), site);
        }
        self.check_slips(checker, config.map(|_| definitions));
        if let Some((beside, entry)) = beside.zip(stray) {
            let message =
                format!("`{}` stands beside `{beside}`, where the module system takes no definitions", entry.name);
            misplaced(checker, entry, message, "config", self.site);
        }
    }

    /// Names that every module system has, misspelt or a level too deep.
    fn check_slips(self, checker: &mut Checker<'a>, config: Option<Value<'a>>) {
        let is_undeclared = |name| !self.cursor.node.children.contains_key(name) && self.cursor.freeform.is_none();
        for entry in checker.listing(self.value).entries {
            if entry.name == "option"
                && let group = checker.peek(entry.thunk)
                && holds_tagged(checker, group, &["option"])
            {
                let span = self.site.narrowed_to(entry.place).span;
                let finding = Finding::error(Rule::ModuleStructure, span, "options are declared under `options`");
                checker.report(self.site.cx, finding.suggesting(Some("options")));
            } else if entry.name == "meta" && self.is_sure && is_undeclared("meta") {
                let meta = checker.peek(entry.thunk);
                for entry in checker.listing(meta).entries {
                    let Some(meant) = near_miss(entry.name, ["maintainers"]) else { continue };
                    let (span, message) =
                        (self.site.narrowed_to(entry.place).span, format!("there is no option `meta.{}`", entry.name));
                    let finding = Finding::warning(Rule::UnknownOption, span, message);
                    checker.report(self.site.cx, finding.suggesting(Some(meant)));
                }
            }
        }
        let Some(config) = config.filter(|_| self.is_sure && is_undeclared("imports")) else { return };
        for definitions in leaves(checker, config) {
            if let Some(entry) = checker.listing(definitions).entries.iter().find(|it| it.name == "imports") {
                let span = self.site.narrowed_to(entry.place).span;
                let finding = Finding::error(
                    Rule::ModuleStructure,
                    span,
                    "`imports` stands under `config`, where it is no option",
                );
                checker.report(self.site.cx, finding.with_help("move it to the top of the module"));
            }
        }
    }

    fn check_imports(self, checker: &mut Checker<'a>, imports: &'a Thunk<'a>, depth: u8) {
        let (list, site) = (checker.peek(imports), self.site.narrowed_to(imports.place()));
        if !checker.expect(list, Type::LIST, Role::Other("`imports`"), site) {
            return;
        }
        for item in checker.items(list) {
            let written = item.thunk.site().filter(|site| site.cx.is_home());
            let facts = checker.combine(site.cx.facts, item.facts).unwrap_or(item.facts);
            let site = written.unwrap_or(site).within(site.cx.knowing(facts));
            let module = checker.peek(item.thunk);
            let value = match module.shape {
                Shape::Path(path) => {
                    checker.expect_file(path, true, site);
                    continue;
                }
                Shape::Closure(closure) if closure.cx.is_home() => {
                    check_header(checker, closure);
                    checker.speculate(|checker| checker.enter(closure, None))
                }
                Shape::Partial(partial) if partial.callee.arity > partial.args.len() + 1 => {
                    // What follows are its arguments, and no further mistakes.
                    let message = format!("`{}` is not applied, so it is no module", partial.callee.name);
                    let help = "a call inside a list needs parentheses: `[ (f x) ]`";
                    let finding = Finding::error(Rule::TypeMismatch, site.span, message).with_help(help);
                    checker.report(site.cx, finding.repaired_by(checker.repair_call(module, site)));
                    break;
                }
                _ if ![Type::SET, Type::FUNCTION, Type::PATH, Type::STRING]
                    .iter()
                    .any(|&kind| checker.may_be(module, kind)) =>
                {
                    reject(checker, module, site);
                    continue;
                }
                // The module system takes `mkIf` and a priority for a module's `config`, but no other tagged set.
                Shape::Set(_)
                    if let Some(tag) = sure_part(checker, module, "_type").and_then(Value::as_str)
                        && !matches!(tag, "module" | "if" | "override") =>
                {
                    let what =
                        Property::tagged(tag).map_or(format!("a value of type \"{tag}\""), |it| it.words().into());
                    let message = format!("{what} stands under `imports`, but it is no module");
                    let help = Property::tagged(tag).map(|_| "write `{ config = …; }` around it".to_owned());
                    checker
                        .report(site.cx, Finding { help, ..Finding::error(Rule::ModuleStructure, site.span, message) });
                    continue;
                }
                _ => module,
            };
            checker.escape(checker.ready(value));
            let is_written_here = value.origin.is_some_and(|origin| site.place().contains(origin));
            if depth > 0 && is_written_here && sure_part(checker, value, "__functor").is_none() {
                Self { value, site, ..self }.check_to(checker, depth - 1);
            }
        }
    }
}

fn reject<'a>(checker: &mut Checker<'a>, module: Value<'a>, site: Site<'a>) {
    if !module.is_never() {
        let mismatch = Mismatch::new(module, Problem::IsNotDescribed("a module".to_owned()));
        checker.report_mismatch(&mismatch, Role::Other("`imports`"), site);
    }
}
