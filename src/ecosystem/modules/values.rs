//! What `lib.types`, `mkOption`, `mkIf` and their kin give: sets, as in Nix, with just the fields
//! that the rest of this module reads back.

use super::declarations::{check_apply, check_default, expect_type};
use super::reader::Reader;
use crate::check::{
    Attrs, Call, Checker, Library, Listing, Lookup, Presence, Requirement, Role, Shape, Thunk, TypingRule, Value,
};
use crate::diagnostic::{Rule, Severity};
use crate::signature::{Member, TypeExpr};
use crate::types::Type;

/// The tag of an option type: its name in `lib.types`. The tag's thunks are the arguments.
pub struct Constructor(pub &'static str);

/// The tag of an option that is there for the sake of old configurations.
pub enum Retired {
    /// The tag's thunk is the new path.
    Renamed,
    /// The tag's thunk is the author's advice.
    Removed,
}

pub fn rule<'a>(name: &str) -> Option<&'a TypingRule<'a>> {
    Some(match name.strip_prefix("lib.")? {
        "modules.mkIf" => &mk_if,
        "modules.mkMerge" => &mk_merge,
        "modules.mkDefault" | "modules.mkForce" | "modules.mkOverride" | "modules.mkOptionDefault" => &mk_override,
        "modules.mkBefore" | "modules.mkAfter" | "modules.mkOrder" => &mk_order,
        "modules.mkAliasOptionModule" | "modules.mkAliasOptionModuleMD" | "modules.mkRenamedOptionModule" => &renamed,
        "modules.mkRenamedOptionModuleWith" | "modules.doRename" => &renamed_with,
        "modules.mkChangedOptionModule" | "modules.mkMergedOptionModule" => &changed,
        "modules.mkRemovedOptionModule" => &removed,
        "options.mkOption" => &mk_option,
        "options.mkEnableOption" => &mk_enable_option,
        "options.mkPackageOption" => &mk_package_option,
        "types.ints.between" => &|checker, call| constructed(checker, *call, "ints.between"),
        "types.numbers.between" => &|checker, call| constructed(checker, *call, "numbers.between"),
        other if other.strip_prefix("types.").and_then(Reader::constructor).is_some() => {
            &|checker, call| constructed(checker, *call, call.callee.name)
        }
        _ => return None,
    })
}

/// The words of the module system, which the helpers in `with lib; with lib.my;` leave alone.
pub fn is_reserved(name: &str) -> bool {
    name == "types"
        || name.starts_with("mk")
            && ["modules", "options"].iter().any(|part| rule(&format!("lib.{part}.{name}")).is_some())
}

/// `lib.types.str` and the other types that take no argument.
pub fn constant<'a>(checker: &mut Checker<'a>, name: &'a str) -> Option<Value<'a>> {
    let constructor = name.strip_prefix("lib.types.")?;
    if constructor == "types"
        && let Some(Member::Namespace(namespace)) = checker.signatures.lib().members.get("types")
    {
        return Some(checker.foreign_set(Library { namespace, path: "lib.types" }));
    }
    Some(option_type(checker, constructor, &[]))
}

/// A type of which nothing is known but what it was made from.
fn option_type<'a>(checker: &Checker<'a>, constructor: &str, args: &[&'a Thunk<'a>]) -> Value<'a> {
    let set = checker.foreign_set(Opaque);
    Reader::constructor(constructor).map_or(set, |name| checker.tagged(set, Constructor(name), args))
}

struct Opaque;

impl<'a> Attrs<'a> for Opaque {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match name {
            "_type" => Lookup::found(text(checker, "option-type")),
            "__functor" | "__toString" | "outPath" => Lookup::MISSING,
            _ => Lookup::UNKNOWN,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

fn constructed<'a>(checker: &mut Checker<'a>, call: Call<'a>, constructor: &'a str) -> Option<Value<'a>> {
    if call.site.cx.is_reporting() {
        // Types are often recursive, so the arguments are checked once the type itself is there.
        checker.escape(checker.lazy(move |checker| {
            if let ("submodule", &[module]) = (constructor, call.args) {
                let module = checker.peek(module);
                super::structure::check_submodule(checker, module, call.site);
            }
            let mut rest = call.callee.scheme.map(|scheme| scheme.body);
            for (index, arg) in call.args.iter().enumerate() {
                let Some(TypeExpr::Arrow(parameter, result)) = rest else { break };
                let takes_type = matches!(&**parameter, TypeExpr::Alias(name, _) if name == "AttrSet");
                if takes_type && !expect_type(checker, arg, call.role(index), &call) {
                    return Value::UNKNOWN;
                }
                rest = Some(result);
            }
            checker.apply_signature(&call)
        }));
    }
    Some(option_type(checker, constructor, call.args))
}

fn text<'a>(checker: &Checker<'a>, text: &'a str) -> &'a Thunk<'a> {
    checker.ready(Shape::Str(text).into())
}

// The content is forced only where the condition holds, and the condition only when the option is read.
fn mk_if<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (&[condition, content], call) = (call.args, *call) else { return None };
    let guarded = checker.lazy_at(content.place(), move |checker| {
        match checker.test(condition, call.role(0), call.site).then(call.site.cx) {
            Some(cx) => checker.demand(content, cx),
            None => {
                checker.dismiss(content);
                Value::NEVER
            }
        }
    });
    if call.site.cx.is_home() {
        checker.escape(guarded);
    }
    let condition = checker.ready(Value::of(Type::BOOL));
    Some(checker.record([("_type", text(checker, "if")), ("condition", condition), ("content", guarded)]))
}

fn mk_merge<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let call = *call;
    let contents = checker.lazy_at(call.args.first()?.place(), move |checker| {
        call.argument(checker, 0, Type::LIST).unwrap_or(Value::UNKNOWN)
    });
    Some(checker.record([("_type", text(checker, "merge")), ("contents", contents)]))
}

fn mk_override<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    prioritised(checker, "override", call)
}

fn mk_order<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    prioritised(checker, "order", call)
}

fn prioritised<'a>(checker: &mut Checker<'a>, tag: &'a str, call: &Call<'a>) -> Option<Value<'a>> {
    let (content, priority) = call.args.split_last()?;
    if !priority.is_empty() {
        checker.speculate(|checker| call.argument(checker, 0, Type::NUMBER))?;
    }
    let (content, priority) = (checker.deferred(content, call.site.cx), checker.ready(Value::of(Type::INT)));
    Some(checker.record([("_type", text(checker, tag)), ("priority", priority), ("content", content)]))
}

// The default is a definition like any other, and `apply` gets every value of the type.
fn mk_option<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (given, call) = (call.argument(checker, 0, Type::SET)?, *call);
    if call.site.cx.is_reporting() {
        checker.escape(checker.lazy(move |checker| {
            let ty = checker.lookup(given, "type");
            let ty = ty.field.filter(|_| ty.presence == Presence::Always);
            if ty.is_none_or(|ty| expect_type(checker, ty, Role::Other("the `type` of `mkOption`"), &call))
                && checker.checked_call(&call).is_some()
            {
                check_default(checker, given, call.site);
                check_apply(checker, given, call.site);
            }
            Value::UNKNOWN
        }));
    }
    let tag = checker.record([("_type", text(checker, "option"))]);
    Some(checker.update(given, tag))
}

/// An option whose type is `ty`.
fn option_of<'a>(checker: &mut Checker<'a>, call: &Call<'a>, ty: Value<'a>) -> Value<'a> {
    let unknown = checker.ready(Value::UNKNOWN);
    let described = checker.ready_at(Value::of(Type::STRING), call.args.first().and_then(|arg| arg.place()));
    let ty = checker.ready_at(ty, Some(call.site.place()));
    let fields = [("_type", text(checker, "option")), ("type", ty), ("description", described)];
    checker.record(fields.into_iter().chain(["default", "defaultText", "example"].map(|name| (name, unknown))))
}

fn mk_enable_option<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (ty, name, site) = (constant(checker, "lib.types.bool")?, *call.args.first()?, call.site_of(0));
    // The name goes into the description, which only the manual forces.
    if site.cx.is_reporting() {
        checker.escape(checker.lazy(move |checker| {
            let (value, text) = (checker.peek(name), checker.string_like());
            if let Err(mismatch) = checker.fit(value, text, site)
                && !checker.is(mismatch.culprit, Type::NULL)
            {
                let (subject, rule, severity) = ("the name in `mkEnableOption`", Rule::TypeMismatch, Severity::Warning);
                let requirement = Requirement { subject, rule, severity, declaration: None, is_scattered: false };
                checker.report_mismatch(&mismatch, Role::Required(requirement), site);
            }
            Value::UNKNOWN
        }));
    }
    Some(option_of(checker, call, ty))
}

fn mk_package_option<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let package = constant(checker, "lib.types.package")?;
    let settings = checker.peek(call.args.get(2)?);
    let ty = match checker.lookup(settings, "nullable").parts() {
        (_, Presence::Never) => package,
        (field, _) => match field.and_then(|field| checker.peek(field).as_bool()) {
            Some(false) => package,
            Some(true) => option_type(checker, "nullOr", &[checker.ready(package)]),
            None => Value::UNKNOWN,
        },
    };
    let call = *call;
    if call.site.cx.is_reporting() {
        checker.escape(checker.lazy(move |checker| checker.apply_signature(&call)));
    }
    Some(option_of(checker, &call, ty))
}

/// The names in a list of strings, if all are known.
pub fn attr_path<'a>(checker: &mut Checker<'a>, list: Value<'a>) -> Option<Vec<&'a str>> {
    let Shape::List(list) = list.shape else { return None };
    list.length()?;
    list.items.iter().map(|item| checker.peek(item.thunk).as_str()).collect()
}

/// A module that declares an untyped option at `path`.
fn declaring<'a>(
    checker: &mut Checker<'a>,
    path: Value<'a>,
    tag: Option<(Retired, &'a Thunk<'a>)>,
) -> Option<Value<'a>> {
    let option = checker.record([("_type", text(checker, "option"))]);
    let option = tag.map_or(option, |(kind, part)| checker.tagged(option, kind, &[part]));
    let path = attr_path(checker, path)?;
    let options = path.iter().rev().fold(option, |inner, name| checker.record([(*name, checker.ready(inner))]));
    Some(module(checker, "options", options))
}

/// The real ones are functions, so calling the result must be no fault.
fn module<'a>(checker: &Checker<'a>, name: &'a str, part: Value<'a>) -> Value<'a> {
    checker.record([(name, checker.ready(part)), ("__functor", checker.ready(Value::UNKNOWN))])
}

fn first_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.checked_call(call)?;
    Some(checker.peek(call.args.first()?))
}

fn renamed<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let from = first_path(checker, call)?;
    declaring(checker, from, Some((Retired::Renamed, call.args.get(1)?)))
}

fn renamed_with<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let settings = first_path(checker, call)?;
    let (from, to) = (checker.field(settings, "from"), checker.lookup(settings, "to").field?);
    declaring(checker, from, Some((Retired::Renamed, to)))
}

fn removed<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let path = first_path(checker, call)?;
    declaring(checker, path, Some((Retired::Removed, call.args.get(1)?)))
}

// The old names take whatever the converting function does.
fn changed<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let from = first_path(checker, call)?;
    if call.callee.name == "mkChangedOptionModule" {
        return declaring(checker, from, None);
    }
    let each = checker.items(from).into_iter().map(|item| {
        let path = checker.peek(item.thunk);
        declaring(checker, path, None).map(|module| checker.ready(module).into())
    });
    let imports = each.collect::<Option<Vec<_>>>()?;
    Some(module(checker, "imports", checker.list(imports, true)))
}
