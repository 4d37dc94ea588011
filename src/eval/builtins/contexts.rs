//! Builtins on the contexts of strings, and those that add to the store.

use std::collections::BTreeMap;

use nix_derivation::store_path::hash_placeholder;

use super::Primitive;
use crate::eval::store::{Content, Context, Reference};
use crate::eval::{Coercion, Entry, Eval, Evaluator, Fault, Impurity, Pos, Str, Thunk, Value};

pub(super) const ALL: &[Primitive] = &[
    ("addDrvOutputDependencies", 1, add_drv_output_dependencies),
    ("appendContext", 2, append_context),
    ("derivationStrict", 1, |ev, args, at| ev.derivation(args[0], at)),
    ("getContext", 1, get_context),
    ("hasContext", 1, |ev, args, at| {
        ev.force_string(args[0], at).map(|text| (ev.context(text) != Context::NONE).into())
    }),
    ("placeholder", 1, |ev, args, at| {
        let output = ev.force_plain_string(args[0], at)?;
        Ok(ev.string(hash_placeholder(&ev.text(output))).into())
    }),
    ("storePath", 1, store_path),
    ("toFile", 2, |ev, args, at| {
        let (name, text) = (ev.force_plain_string(args[0], at)?, ev.force_string(args[1], at)?);
        ev.add_text(name, text, at).map(Value::Str)
    }),
    ("unsafeDiscardOutputDependency", 1, |ev, args, at| {
        let text = ev.coerced(args[0], Coercion::Copy, at)?;
        let weakened =
            |reference| if let Reference::Closure(object) = reference { Reference::Path(object) } else { reference };
        let references = ev.references(&[ev.context(text)])?;
        Ok(referring(ev, text, references.into_iter().map(weakened)))
    }),
    ("unsafeDiscardStringContext", 1, |ev, args, at| {
        let text = ev.force(args[0]).and_then(|value| ev.coerce(value, Coercion::Copy, at))?;
        Ok(text.as_str().map_or(text, |text| ev.with_context(text, Context::NONE).into()))
    }),
];

fn referring(ev: &mut Evaluator, text: Str, references: impl IntoIterator<Item = Reference>) -> Value {
    let context = ev.context_of_all(references);
    ev.with_context(text, context).into()
}

fn add_drv_output_dependencies(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let text = ev.coerced(args[0], Coercion::Copy, at)?;
    match ev.references(&[ev.context(text)])?[..] {
        [Reference::Path(object) | Reference::Closure(object)] if ev.store.path(object).is_derivation() => {
            Ok(referring(ev, text, [Reference::Closure(object)]))
        }
        _ => Err(ev.invalid(
            at,
            "`addDrvOutputDependencies` needs a string that refers to one derivation, and to none of its outputs",
        )),
    }
}

fn get_context(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let text = ev.force_string(args[0], at)?;
    let mut by_path = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
    for reference in ev.references(&[ev.context(text)])? {
        let (flags, outputs) = by_path.entry(ev.store.spelt(reference.object())).or_default();
        match reference {
            Reference::Path(_) => flags.push(("path", Value::Bool(true))),
            Reference::Closure(_) => flags.push(("allOutputs", Value::Bool(true))),
            Reference::Output(_, name) => outputs.push(name.0),
        }
    }
    let mut entries = Vec::new();
    for (path, (mut fields, mut outputs)) in by_path {
        if !outputs.is_empty() {
            outputs.sort_by(|&left, &right| ev.bytes(left).cmp(ev.bytes(right)));
            fields.push(("outputs", ev.list_of_values(outputs.into_iter().map(Value::Str))?.into()));
        }
        let (name, fields) =
            (ev.string_with(path.as_bytes(), Context::NONE, ev.privacy(text).scrambled()), ev.record_of(fields));
        entries.push(Entry::new(ev.intern(name), ev.ready(fields)));
    }
    Ok(ev.set(entries, None).into())
}

fn append_context(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (text, added) = (ev.force_string(args[0], at)?, ev.force_whole_set(args[1], at)?);
    let mut references = ev.references(&[ev.context(text)])?;
    for entry in ev.entries(added).into_owned() {
        let path = ev.store.folder.parse_path(ev.bytes(entry.name.0));
        let path = path.map_err(|_| ev.invalid(at, format!("`{}` is no store path", ev.shown(entry.name.0))))?;
        let (is_derivation, object, how) =
            (path.is_derivation(), ev.store.add(path, Content::Named), ev.force_whole_set(entry.value, at)?);
        let flag = |ev: &mut Evaluator, name| ev.named(how, name).map_or(Ok(false), |flag| ev.force_bool(flag, at));
        references.extend(flag(ev, "path")?.then_some(Reference::Path(object)));
        let before = references.len();
        references.extend(flag(ev, "allOutputs")?.then_some(Reference::Closure(object)));
        if let Some(outputs) = ev.named(how, "outputs") {
            let outputs = ev.force_whole_list(outputs, at)?;
            for place in ev.places(outputs) {
                references.push(Reference::Output(object, ev.force_name(ev.item(place), at)?));
            }
        }
        if references.len() > before && !is_derivation {
            return Err(ev.invalid(at, format!("`{}` is no derivation, so it has no outputs", ev.shown(entry.name.0))));
        }
    }
    Ok(referring(ev, text, references))
}

fn store_path(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    if ev.world.is_pure {
        let name = ev.symbol("storePath");
        return Err(ev.fail(at, Fault::Impure(Impurity::Builtin(name))));
    }
    let mut path = ev.coerced_path(args[0], at)?;
    if ev.store.split(ev.bytes(path)).is_none() {
        path = ev.followed(path, at)?.0;
    }
    let top = ev.store.split(ev.bytes(path)).map(|(top, _)| top);
    let top = top.ok_or_else(|| ev.invalid(at, format!("`{}` is not in the store", ev.shown(path))))?;
    let mut references = ev.references(&[ev.context(path)])?;
    references.push(Reference::Path(ev.store.add(top, Content::Named)));
    Ok(referring(ev, path, references))
}
