//! Rules for the builtins of which a signature cannot say enough.
//!
//! A rule that gives `None` leaves the call to the signature, which also reports a faulty argument.

pub(super) mod data;
mod lists;
pub(super) mod namespace;
mod sets;
mod strings;

use data::Format;

use crate::check::{Call, Checker, Grade, Outcomes, Presence, Role, Shape, TypingRule, Value};
use crate::diagnostic::{Finding, Rule};

pub(in crate::check) fn for_builtin<'a>(name: &str) -> Option<&'a TypingRule<'a>> {
    Some(match name {
        "all" => &|checker, call| checker.quantified(call, true),
        "any" => &|checker, call| checker.quantified(call, false),
        "attrNames" => &sets::attr_names,
        "attrValues" => &sets::attr_values,
        "catAttrs" => &sets::cat_attrs,
        "concatLists" => &lists::concat_lists,
        "derivation" | "derivationStrict" => &derivation,
        "deepSeq" => &deep_seq,
        "elem" => &|checker, call| checker.membership(call).or_else(|| lists::elem(checker, call)),
        "elemAt" => &lists::elem_at,
        "filter" => &lists::filter,
        "foldl'" => &|checker, call| checker.unrolled(call, true),
        "fromJSON" => &|checker, call| data::parse(checker, call, Format::Json),
        "fromTOML" => &|checker, call| data::parse(checker, call, Format::Toml),
        "functionArgs" => &function_args,
        "getAttr" => &sets::get_attr,
        "hasAttr" => &sets::has_attr,
        "head" => &lists::head,
        "import" => &import,
        "intersectAttrs" => &sets::intersect_attrs,
        "length" => &Checker::telling_length,
        "lessThan" => &Checker::less_than,
        "listToAttrs" => &sets::list_to_attrs,
        "map" => &lists::map,
        "mapAttrs" => &sets::map_attrs,
        "match" => &strings::regex_match,
        "partition" => &lists::partition,
        "pathExists" => &path_exists,
        "readDir" | "readFile" => &read,
        "removeAttrs" => &sets::remove_attrs,
        "seq" => &seq,
        "split" => &strings::split,
        "toString" => &strings::to_string,
        _ => return None,
    })
}

fn import<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let target = checker.demand(call.args.first()?, call.site.cx);
    // A flake input stands for its source.
    let source =
        if let Shape::Set(_) | Shape::Presumed(_) = target.shape { checker.field(target, "outPath") } else { target };
    let Some(path) = checker.path_of(source, call.args[0]) else {
        return checker.conventions.import_elsewhere(checker, target);
    };
    let exists = checker.expect_file(path, true, call.site_of(0));
    // A Nix file reports its own syntax errors, but nobody else looks at this one.
    let is_data = path.extension().is_some_and(|extension| extension != "nix") && checker.files.size(path).is_some();
    let data = (is_data && call.site.cx.is_reporting()).then(|| checker.files.load(path)).flatten();
    if data.is_some_and(|file| file.is_broken && !file.findings.is_empty()) {
        let message = format!("{} is imported, but it is no Nix file", checker.quote(call.site_of(0).place()));
        let finding = Finding::error(Rule::SyntaxError, call.site_of(0).span, message);
        checker.report(
            call.site.cx,
            finding.with_help("data is read with `lib.importJSON`, `lib.importTOML` or `readFile`"),
        );
    }
    Some(if exists { checker.import(path) } else { Value::UNKNOWN })
}

// The first argument is forced, so a cycle through it is a cycle.
fn seq<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.demand(call.args.first()?, call.site.cx).is_never().then_some(Value::NEVER)
}

fn deep_seq<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let first = checker.demand(call.args.first()?, call.site.cx);
    checker.thoroughly(|checker| checker.escape_parts(first));
    first.is_never().then_some(first)
}

// Every attribute becomes an environment variable, unless they are passed as JSON.
fn derivation<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let result = checker.checked_call(call)?;
    let attrs = checker.demand(call.args.first()?, call.site.cx);
    if checker.lookup(attrs, "__structuredAttrs").presence == Presence::Never {
        let printable = checker.alias("Printable");
        for entry in checker.listing(attrs).entries.iter().filter(|entry| !entry.name.starts_with("__")) {
            let (value, site) = (checker.peek(entry.thunk), call.site.narrowed_to(entry.thunk.place()));
            checker.expect(value, printable, Role::Other("an attribute of a derivation"), site);
        }
    }
    Some(result)
}

// functionArgs ({ a, b ? 1 }: …) = { a = false; b = true; }
fn function_args<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let Shape::Closure(closure) = checker.demand(call.args.first()?, call.site.cx).shape else { return None };
    let formals = closure.lambda.pattern.iter().flat_map(|pattern| &pattern.formals);
    Some(checker.record(formals.map(|it| (it.name.as_str(), checker.ready(Value::bool(it.default.is_some()))))))
}

fn read<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let target = checker.demand(call.args.first()?, call.site.cx);
    let path = checker.path_of(target, call.args[0])?;
    checker.expect_file(path, false, call.site_of(0));
    None
}

// The answer may differ on another machine, so both branches are typed.
fn path_exists<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let text = checker.string_like();
    let path = call.argument(checker, 0, text)?;
    let facts = call.site.cx.facts;
    let yes = checker.assume_exists(path, facts);
    Some(checker.boolean(Outcomes { yes, no: Some(facts), grade: Grade::Inferred }))
}
