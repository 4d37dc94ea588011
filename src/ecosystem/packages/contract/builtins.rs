//! The builtins that decide whether a builder takes its arguments. Any other gives an unknown value.

use super::lists;
use super::machine::Machine;
use super::scalar::{Operation, Pattern};
use super::sets::Set;
use super::symbol::{Builtin, Origin, Part, Rule, Symbol, Thunk};
use super::term::{Fault, Id};
use crate::types::Type;

type Args<'s, 'a> = &'s [&'a Thunk<'a>];

pub fn named<'a>(machine: &Machine<'a>, name: &str) -> Option<Symbol<'a>> {
    let (arity, rule): (usize, Rule) = match name {
        "abort" | "throw" => (1, throw),
        "addErrorContext" | "trace" | "warn" => (2, |machine, args| machine.force(args[1])),
        "all" => (2, lists::all),
        "any" => (2, lists::any),
        "attrNames" => (1, |machine, args| values(machine, args[0], |it, part| it.ready(Symbol::Term(part.name)))),
        "attrValues" => (1, |machine, args| values(machine, args[0], |_, part| part.thunk)),
        "baseNameOf" => (1, |machine, args| some_text(machine, args[0])),
        "concatLists" => (1, lists::concat_lists),
        "concatMap" => (2, lists::concat_map),
        "concatStringsSep" => (2, lists::concat_strings_sep),
        "deepSeq" | "seq" => (2, seq),
        "derivation" => (1, derivation),
        "elem" => (2, lists::elem),
        "elemAt" => (2, lists::elem_at),
        "filter" => (2, lists::filter),
        "foldl'" => (3, lists::foldl),
        "functionArgs" => (1, function_args),
        "genList" => (2, lists::gen_list),
        "getAttr" => (2, get_attr),
        "hasAttr" => (2, has_attr),
        "head" => (1, lists::head),
        "import" => (1, import),
        "intersectAttrs" => (2, intersect_attrs),
        "isAttrs" => (1, |machine, args| is(machine, args[0], Type::SET)),
        "isBool" => (1, |machine, args| is(machine, args[0], Type::BOOL)),
        "isFloat" => (1, |machine, args| is(machine, args[0], Type::FLOAT)),
        "isFunction" => (1, |machine, args| is(machine, args[0], Type::FUNCTION)),
        "isInt" => (1, |machine, args| is(machine, args[0], Type::INT)),
        "isList" => (1, |machine, args| is(machine, args[0], Type::LIST)),
        "isNull" => (1, |machine, args| is(machine, args[0], Type::NULL)),
        "isPath" => (1, |machine, args| is(machine, args[0], Type::PATH)),
        "isString" => (1, |machine, args| is(machine, args[0], Type::STRING)),
        "length" => (1, lists::length),
        "listToAttrs" => (1, list_to_attrs),
        "map" => (2, lists::map),
        "mapAttrs" => (2, map_attrs),
        "match" => (2, regex_match),
        "removeAttrs" => (2, remove_attrs),
        "replaceStrings" => (3, |machine, args| some_text(machine, args[2])),
        "stringLength" => (1, |machine, args| on_text(machine, Operation::StringLength, args)),
        "substring" => (3, |machine, args| on_text(machine, Operation::Substring, args)),
        "toString" => (1, to_string),
        "unsafeDiscardStringContext" => (1, |machine, args| on_text(machine, Operation::Join, args)),
        _ => return None,
    };
    Some(function(machine, arity, rule))
}

pub fn function<'a>(machine: &Machine<'a>, arity: usize, rule: Rule) -> Symbol<'a> {
    Symbol::Builtin(machine.arena.alloc(Builtin { arity, rule, args: &[] }))
}

fn throw<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    if machine.is_given {
        let message = machine.wording(args[0]);
        machine.unless(Id::FALSE, Fault::Throw(message));
    }
    Symbol::Fails
}

fn seq<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    if let Symbol::Fails = machine.force(args[0]) { Symbol::Fails } else { machine.force(args[1]) }
}

fn import<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let target = machine.force(args[0]);
    machine.cases(target, &mut |machine, it| {
        if let Symbol::Path(path) = it { machine.import(path) } else { Symbol::UNKNOWN }
    })
}

fn is<'a>(machine: &mut Machine<'a>, thunk: &'a Thunk<'a>, kind: Type) -> Symbol<'a> {
    let value = machine.force(thunk);
    Symbol::Term(machine.is(value, kind))
}

fn forced_set<'a>(machine: &mut Machine<'a>, thunk: &'a Thunk<'a>) -> Symbol<'a> {
    let set = machine.force(thunk);
    machine.need(set, Type::SET);
    set
}

/// A list with one element for each field.
fn values<'a>(
    machine: &mut Machine<'a>,
    set: &'a Thunk<'a>,
    element: fn(&Machine<'a>, Part<'a>) -> &'a Thunk<'a>,
) -> Symbol<'a> {
    let set = forced_set(machine, set);
    let mut parts = machine.fields_of(set);
    parts.sort_by_key(|part| machine.terms.as_str(part.name).cloned());
    machine.list(parts.into_iter().map(|part| Part { name: Id::TEXT, thunk: element(machine, part), ..part }).collect())
}

fn get_attr<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (name, set) = (machine.forced_term(args[0]), machine.force(args[1]));
    machine.select(set, name)
}

fn has_attr<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (name, set) = (machine.forced_term(args[0]), forced_set(machine, args[1]));
    Symbol::Term(machine.has(set, name))
}

fn intersect_attrs<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (names, set) = (forced_set(machine, args[0]), forced_set(machine, args[1]));
    Symbol::Set(machine.arena.alloc(Set::Filtered { set, names, keeps: true }))
}

fn remove_attrs<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (set, names) = (forced_set(machine, args[0]), machine.force(args[1]));
    let mut parts = machine.elements_of(names);
    for part in &mut parts {
        part.name = machine.with_part(*part, |machine, part| machine.forced_term(part.thunk)).unwrap_or(Id::TEXT);
    }
    Symbol::Set(machine.arena.alloc(Set::Filtered { set, names: machine.table(parts), keeps: false }))
}

fn map_attrs<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let set = forced_set(machine, args[1]);
    Symbol::Set(machine.arena.alloc(Set::Mapped { set, function: args[0], is_given: machine.is_given }))
}

fn list_to_attrs<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let list = machine.force(args[0]);
    let mut parts = machine.elements_of(list);
    for part in &mut parts {
        let pair = part.thunk;
        let name = machine.with_part(*part, |machine, _| {
            let pair = machine.force(pair);
            let name = machine.field(pair, "name");
            machine.term(name)
        });
        part.name = name.unwrap_or(Id::TEXT);
        part.thunk = machine.lazy(move |machine| {
            let pair = machine.force(pair);
            machine.field(pair, "value")
        });
    }
    machine.table(parts)
}

fn function_args<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let function = machine.force(args[0]);
    machine.cases(function, &mut |machine, function| {
        let Symbol::Closure(closure) = function else { return Symbol::UNKNOWN };
        let parts = closure.lambda.pattern.iter().flat_map(|pattern| &pattern.formals).map(|formal| {
            let has_default = machine.ready(Symbol::Term(Id::bool(formal.default.is_some())));
            Part::field(machine.terms.string(&formal.name), has_default)
        });
        let parts = parts.collect();
        machine.table(parts)
    })
}

/// An operation whose last operand is a string.
fn on_text<'a>(machine: &mut Machine<'a>, operation: Operation, args: Args<'_, 'a>) -> Symbol<'a> {
    let [others @ .., last] = args else { return Symbol::UNKNOWN };
    let mut operands: Vec<_> = others.iter().map(|arg| machine.forced_term(arg)).collect();
    let last = machine.force(last);
    operands.push(machine.text(last));
    Symbol::Term(machine.terms.apply(operation, &operands))
}

/// A string that is made from another, in a way that no test is likely to hang on.
fn some_text<'a>(machine: &mut Machine<'a>, from: &'a Thunk<'a>) -> Symbol<'a> {
    on_text(machine, Operation::Join, &[from]);
    Symbol::Term(Id::TEXT)
}

fn to_string<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let value = machine.force(args[0]);
    if machine.is_given {
        machine.print(value, Id::TRUE, 0);
    }
    let term = machine.term(value);
    Symbol::Term(machine.terms.apply(Operation::ToString, &[term]))
}

fn regex_match<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let (pattern, text) = (machine.forced_term(args[0]), machine.force(args[1]));
    machine.need(text, Type::STRING);
    let Some(pattern) = machine.terms.as_str(pattern).and_then(Pattern::new) else { return Symbol::UNKNOWN };
    let text = machine.term(text);
    let matches = machine.terms.apply(Operation::Matches(pattern.clone()), &[text]);
    machine.branch(matches, |machine, holds| {
        if !holds {
            return Symbol::Term(Id::NULL);
        }
        let groups = (0..pattern.groups()).map(|index| {
            let group = machine.terms.apply(Operation::Group(pattern.clone(), index), &[text]);
            Part::element(machine.ready(Symbol::Term(group)))
        });
        let groups = groups.collect();
        machine.list(groups)
    })
}

// derivation a = a // { out = …; type = "derivation"; drvPath = …; outPath = …; }, and either path forces all of a.
fn derivation<'a>(machine: &mut Machine<'a>, args: Args<'_, 'a>) -> Symbol<'a> {
    let attrs = forced_set(machine, args[0]);
    let path = machine.lazy(move |machine| {
        if machine.is_given {
            instantiate(machine, attrs);
        }
        Symbol::Term(Id::TEXT)
    });
    let kind = Symbol::Term(machine.terms.string("derivation"));
    let fields = [("drvPath", path), ("outPath", path), ("type", machine.ready(kind))];
    let others = ["all", "drvAttrs", "out", "outputName"].map(|name| (name, machine.ready(Symbol::UNKNOWN)));
    let fields = fields.into_iter().chain(others).map(|(name, thunk)| Part::field(machine.terms.string(name), thunk));
    let fields = fields.collect();
    machine.update(attrs, machine.table(fields))
}

fn instantiate<'a>(machine: &mut Machine<'a>, attrs: Symbol<'a>) {
    let name = machine.terms.string("name");
    let is_named = machine.has(attrs, name);
    machine.unless(is_named, Fault::Lacks(name));
    let mut setting = |name: &str, default| {
        let name = machine.terms.string(name);
        let is_there = machine.has(attrs, name);
        let value =
            machine.branch(is_there, |it, holds| if holds { it.get(attrs, name) } else { Symbol::Term(default) });
        machine.term(value)
    };
    let is_structured = setting("__structuredAttrs", Id::FALSE);
    let (hash, algorithm) = (setting("outputHash", Id::NULL), setting("outputHashAlgo", Id::NULL));
    let (is_strict, fields) = (machine.terms.not(is_structured), machine.fields_of(attrs));
    for &field in fields.iter().filter(|field| field.thunk.origin == Origin::Given) {
        machine.with_part(field, |machine, field| {
            let value = machine.force(field.thunk);
            machine.print(value, is_strict, 1);
            machine.demand(value, Type::STRING, Fault::NeedsFile);
        });
    }
    if hash != Id::NULL && !machine.terms.is_opaque(hash) {
        machine.unless(Id::FALSE, Fault::NeedsHash(hash, algorithm));
    }
}
