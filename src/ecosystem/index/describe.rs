//! From a value, which lives in one heap, to its summary.

use std::collections::BTreeSet;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::instance::{State, Step};
use super::{Form, Function, Member, Members, Refusal, Summary};
use crate::eval::{Entry, Eval, Evaluator, Fault, Pos, Set, Stop, Symbol, Value};
use crate::ir::{Expr, ExprId, File, Formal, Name, Pattern};
use crate::reads::Shared;

/// Names and versions are shorter.
const LONGEST_TEXT: usize = 80;

/// `value` is what lies at the end of `route`.
pub(super) fn describe(ev: &mut Evaluator, state: State, route: &[Step], value: Eval) -> Summary {
    let set = match value {
        Err(stop) => return failure(ev, route, stop),
        Ok(Value::Null) => return Summary::Null,
        Ok(Value::Bool(truth)) => return Summary::Bool(truth),
        Ok(Value::Int(_)) => return Summary::Int,
        Ok(Value::Float(_)) => return Summary::Unknown,
        Ok(Value::Str(text)) => {
            return Summary::Text((ev.bytes(text).len() <= LONGEST_TEXT).then(|| ev.text(text).into()));
        }
        Ok(Value::Text(_)) => return Summary::Text(None),
        Ok(Value::Path(_)) => return Summary::Path,
        Ok(Value::List(_)) => return Summary::List,
        Ok(callable @ (Value::Closure(_) | Value::Builtin(_))) => {
            return Summary::Function(function(ev, callable).into());
        }
        Ok(Value::Set(set)) => set,
    };
    match set {
        _ if route.len() == 1 || set == Set::EMPTY => {}
        _ if set == state.lib => return Summary::Lib,
        _ if state.is_package_set(ev, set) => return Summary::Packages,
        // It is whatever the user passes.
        _ if set == state.config => return Summary::Unknown,
        _ => {}
    }
    let mut members = members(ev, set);
    if route == [Step::Packages] {
        mark_by_name(ev, &mut members);
    }
    Summary::Set(members.into())
}

impl State {
    pub(super) fn is_package_set(&self, ev: &mut Evaluator, set: Set) -> bool {
        set == self.packages || ev.has(set, "stdenv") && ev.says(set.into(), "_type", "pkgs")
    }
}

fn failure(ev: &Evaluator, route: &[Step], stop: Stop) -> Summary {
    let given: &[Name] = if let Some(Step::CallWith(names)) = route.last() { names } else { &[] };
    // `seq` goes on after a fault.
    let stop = if stop == Stop::FAILURE { ev.passed.first().copied().unwrap_or(stop) } else { stop };
    match ev.fault(stop) {
        Some(&Fault::Thrown { message: Some(message), .. }) => {
            Summary::Thrown(ev.text(message).split_whitespace().collect::<Vec<_>>().join(" "))
        }
        Some(Fault::UnexpectedArgument { entry, .. }) if given.contains(&ev.name(entry.name)) => {
            Summary::Refused(Refusal::Unexpected(ev.name(entry.name)))
        }
        Some(&Fault::MissingArgument { name, .. }) if !given.is_empty() => {
            Summary::Refused(Refusal::Missing(ev.name(name)))
        }
        _ => Summary::Unknown,
    }
}

fn members(ev: &mut Evaluator, set: Set) -> Members {
    // Only a set that may be a derivation is worth forcing its `type` for.
    let is_derivation = ev.has(set, "outPath") && ev.is_derivation(set) == Ok(true);
    let function = ev.get(set, Symbol::FUNCTOR).map(|_| function(ev, set.into()));
    let mut files = Vec::<&Path>::new();
    let member = |entry: Entry| {
        let (name, written) =
            (ev.name(entry.name), ev.expression(entry.pos).map(|(loaded, expr)| (&loaded.file, expr)));
        let form = match written {
            Some((file, expr)) if file.only_throws(expr) => Form::Throw,
            Some((file, expr)) if matches!(file[expr], Expr::Select { .. }) && file.text(expr) == name => {
                Form::Inherited
            }
            _ => match (ev.evaluated(entry.value), ev.expr(ev.pos(entry.value))) {
                (_, Some(Expr::Set(_))) => Form::Set,
                (Some(Value::Str(_)), _) | (_, Some(Expr::Interpolate(_))) => Form::Text,
                _ => Form::Other,
            },
        };
        let code = written.map(|(file, expr)| {
            let known = files.iter().position(|&path| std::ptr::eq(path, file.path()));
            files.extend(known.is_none().then(|| file.path()));
            (known.unwrap_or(files.len() - 1) as u32, expr)
        });
        (name, Member { code, form, node: Shared::new() })
    };
    let all = ev.alphabetical(set).into_iter().map(member).collect();
    let (files, is_closed) = (files.into_iter().map(Path::to_owned).collect(), ev.set_gap(set).is_none());
    Members { all, files, is_closed, is_derivation, function, ..Members::default() }
}

/// The name of such a package is written nowhere, unless another layer replaces it.
fn mark_by_name(ev: &Evaluator, members: &mut Members) {
    let (files, Some(top)) = (&ev.world.files, ev.loaded().next()) else { return };
    let by_name = top.file.folder().join("pkgs/by-name");
    let shards = files.list(&by_name).unwrap_or_default();
    let listings: Vec<_> = shards.iter().filter_map(|(shard, _)| files.list(&by_name.join(shard))).collect();
    let folders: FxHashSet<&str> =
        listings.iter().flat_map(|shard| shard.iter()).map(|(name, _)| name.as_str()).collect();
    let unwritten =
        members.all.iter_mut().filter(|(name, member)| member.code.is_none() && folders.contains(name.as_str()));
    unwritten.for_each(|(_, member)| member.form = Form::ByName);
}

/// A wrapper shows the formals of what it wraps in `__functionArgs`, and those know where they are written.
fn function(ev: &mut Evaluator, value: Value) -> Function {
    let extension = ev.known_field(value, &["extendDrvArgs"]).and_then(|extension| {
        let unknown = ev.stopped(Stop::UNSUPPORTED);
        ev.call(extension, unknown, Pos::NONE).ok()
    });
    let mut formals_of =
        |function| ev.function_args(function).ok().flatten().map(|formals| ev.entries(formals).into_owned());
    let (all, first) = (formals_of(value).unwrap_or_default(), extension.and_then(&mut formals_of));
    let shown = first.as_ref().unwrap_or(&all);
    let mut lambdas: Vec<_> = shown.iter().map(|formal| formal.pos).filter(|&pos| ev.pattern(pos).is_some()).collect();
    lambdas.sort_unstable();
    let main = lambdas.chunk_by(PartialEq::eq).max_by_key(|formals| formals.len()).map(|formals| formals[0]);
    let pattern =
        main.and_then(|main| Some((with_formals(ev, ev.pattern(main)?, shown), ev.file(main)?.path().to_owned())));
    let is_builder = extension.is_some() || main.is_some_and(|main| extends_arguments(ev, main));
    let builder_sets = is_builder.then(|| {
        let mut files: Vec<_> = all.iter().chain(shown).filter_map(|formal| ev.file(formal.pos)).collect();
        files.dedup_by_key(|file| file.path());
        BTreeSet::from_iter(files.into_iter().flat_map(|file| names_within(file, file.root)))
            .into_iter()
            .cloned()
            .collect()
    });
    Function { pattern, is_wrapped: matches!(extension.unwrap_or(value), Value::Set(_)), builder_sets }
}

/// `pattern`, with those of `formals` that it lacks.
fn with_formals(ev: &Evaluator, pattern: &Pattern, formals: &[Entry]) -> Pattern {
    let further = formals.iter().map(|formal| ev.name(formal.name)).filter(|name| pattern.formal(name).is_none());
    let further = further.map(|name| Formal::optional(name, pattern.span));
    Pattern { formals: pattern.formals.iter().cloned().chain(further).collect(), ..*pattern }
}

/// Whether the function at `pos` is the `{ … }: …` of `extendDrvArgs = finalAttrs: { … }: …`.
fn extends_arguments(ev: &Evaluator, pos: Pos) -> bool {
    ev.expression(pos).is_some_and(|(loaded, expr)| {
        let name = loaded.file.ancestors(expr).next().and_then(|(outer, _)| loaded.file.binding_span(outer));
        name.is_some_and(|name| loaded.file.source.slice(name) == "extendDrvArgs")
    })
}

/// The names that the code at `root` may give to a set: those of its fields, and its strings, as in `outputs = [ "dev" ]`.
pub(super) fn names_within(file: &File, root: ExprId) -> impl Iterator<Item = &Name> {
    let whole = file.spans.get(root.0 as usize);
    let parts =
        file.exprs.iter().zip(&file.spans).filter(move |&(_, &span)| whole.is_some_and(|whole| whole.contains(span)));
    parts.flat_map(|(expr, _)| {
        let (fields, text) = match expr {
            Expr::Set(set) => (&set.fields[..], None),
            Expr::Str(text) => (&[][..], Some(text)),
            _ => (&[][..], None),
        };
        fields.iter().map(|field| &field.name).chain(text)
    })
}
