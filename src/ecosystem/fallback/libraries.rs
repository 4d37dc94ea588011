//! The project's own functions, where they come to a file as an argument: a sibling, or a part of an extended `lib`.
//!
//! They are typed where the project puts them together. Data stays unknown, so that both sides of each test are checked.

use std::any::TypeId;
use std::cell::{Cell, OnceCell};

use super::composition::{Extension, Spot, extends_lib};
use super::last_name;
use crate::check::{
    Attrs, Checker, Closure, Complaint, Context, Grade, Listing, Lookup, Place, Presence, Shape, Site, Tag, Thunk,
    Value,
};
use crate::diagnostic::{Severity, closest};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::lib::fixed_points::{extended_lib, extensible};
use crate::ecosystem::lib::lib;
use crate::ir::{Expr, ExprId, File};
use crate::signature::Member;
use crate::types::Type;

/// A file with more callers is a helper that gets other things from each.
const CALLERS: usize = 4;
/// Extensions of `lib` that are typed in search of one name.
const EXTENSIONS: usize = 16;

/// What one inference has worked out of these.
#[derive(Default)]
pub struct Libraries<'a> {
    /// What the callers of the checked file pass to it.
    arguments: OnceCell<&'a Thunk<'a>>,
    extensions: OnceCell<&'a [(&'a Extension, &'a Thunk<'a>)]>,
    /// The name that is being sought in the extensions. One that holds the extended `lib` leads back here.
    sought: Cell<Option<&'a str>>,
}

impl<'a> Libraries<'a> {
    /// The parameter or formal `name` of `closure`, if the project's functions add to what is `known` of it.
    pub fn parameter(
        &'a self,
        checker: &mut Checker<'a>,
        here: &'a FileContext<'a>,
        closure: &'a Closure<'a>,
        name: &'a str,
        known: Option<Value<'a>>,
    ) -> Option<Value<'a>> {
        if let Some(passed) = self.passed(checker, here, closure, name) {
            // A library may call its own fixed point `lib`.
            let is_own_lib = name == "lib" && checker.lookup(passed, "evalModules").presence == Presence::Never;
            return Some(with_functions(
                checker,
                known.filter(|_| !is_own_lib).unwrap_or(Value::UNKNOWN),
                passed,
                name,
            ));
        }
        let known = known.filter(|_| name == "lib")?;
        Some(view(checker, known, checker.foreign_set(Extended(self, here)), name))
    }

    /// The function or set of which all callers of the checked file agree.
    fn passed(
        &'a self,
        checker: &mut Checker<'a>,
        here: &'a FileContext<'a>,
        closure: &'a Closure<'a>,
        name: &'a str,
    ) -> Option<Value<'a>> {
        let is_module = here.followed.is_some_and(|followed| followed.has_module(here.file.path()));
        if !std::ptr::eq(closure.cx.file(), here.file) || !closure.is_root() || is_module {
            return None;
        }
        let callers = here.project.vocabulary().composition.callers.get(here.file.path())?;
        let arguments = self.arguments.get_or_init(|| {
            checker.lazy(move |checker| {
                let each = callers.iter().take(CALLERS).filter_map(|caller| argument(checker, caller, closure));
                let items: Vec<_> = each.map(Into::into).collect();
                if callers.len() > CALLERS { Value::NEVER } else { checker.list(items, true) }
            })
        });
        let arguments = checker.peek(arguments);
        let each = checker.items(arguments).into_iter().map(|item| {
            let whole = checker.peek(item.thunk);
            if closure.lambda.pattern.is_some() { checker.field(whole, name) } else { whole }
        });
        let each: Vec<_> = each.collect();
        agreed(&each).filter(|&value| value.is_written_set() || is_function(checker, value))
    }

    /// What the project's extensions of `lib` have under `name`.
    fn added(&'a self, checker: &mut Checker<'a>, here: &'a FileContext<'a>, name: &'a str) -> Vec<&'a Thunk<'a>> {
        let outer = self.sought.replace(Some(name));
        if outer == Some(name) {
            return Vec::new();
        }
        let all = self.extensions.get_or_init(|| {
            let typed = |extension: &'a Extension| {
                (extension, checker.lazy(move |checker| extension_value(checker, extension)))
            };
            checker.arena.slice(here.project.vocabulary().composition.extensions.iter().map(typed))
        });
        let possible = all
            .iter()
            .filter(|(extension, _)| extension.names.as_ref().is_none_or(|names| names.iter().any(|own| own == name)));
        let found = possible.take(EXTENSIONS).filter_map(|(_, thunk)| {
            let set = checker.peek(thunk);
            let (field, presence) = checker.lookup(set, name).parts();
            field.filter(|_| presence != Presence::Unknown || checker.names(set).contains(&name))
        });
        let found = found.collect();
        self.sought.set(outer);
        found
    }

    /// Under `with lib`, an unlisted name may be a function of another release or of an input. But hardly any such name
    /// is plain data, none is the name of an option type, and none needs a prefix elsewhere in the file.
    pub fn is_stray_name(
        &'a self,
        checker: &mut Checker<'a>,
        here: &'a FileContext<'a>,
        name: &'a str,
        sets: &[Value<'a>],
        site: Site<'a>,
    ) -> bool {
        let is_lib = |checker: &mut Checker<'a>, set| {
            ["mkIf", "nullOr"].into_iter().any(|own| matches!(checker.field(set, own).shape, Shape::Partial(_)))
        };
        let types = checker.signatures.lib().members.get("types");
        let is_type = matches!(types, Some(Member::Namespace(types)) if types.members.contains_key(name));
        let is_foreign = || !here.project.vocabulary().composition.library_names.contains(name);
        sets.iter().all(|&set| is_lib(checker, set))
            && ((is_type || is_used_as_data(site)) && is_foreign() || is_called_from_other_set(site.cx.file(), name))
            && self.added(checker, here, name).is_empty()
            && !here.is_for_other_nixpkgs(checker, site)
    }
}

/// Whether the file has a call such as `helpers.name x`, where `helpers` is no `lib`.
fn is_called_from_other_set(file: &File, name: &str) -> bool {
    file.exprs.iter().any(|expr| {
        let Expr::Apply { function, .. } = *expr else { return false };
        let prefix = file.text(function).strip_suffix(name).filter(|prefix| prefix.ends_with('.'));
        prefix.is_some_and(|prefix| !prefix.to_ascii_lowercase().contains("lib") && prefix != "builtins.")
    })
}

/// Whether the code at `site` is neither called nor selected from.
fn is_used_as_data(site: Site<'_>) -> bool {
    let file = site.cx.file();
    file.at(site.span).and_then(|expr| file.ancestors(expr).next()).is_some_and(|(outer, expr)| match &file[outer] {
        Expr::Apply { function: head, .. }
        | Expr::Select { set: head, .. }
        | Expr::HasAttr { set: head, .. }
        | Expr::With { set: head, .. } => *head != expr,
        // A binding may be a function's second name, or the source of an `inherit`.
        Expr::Let { body, .. } => *body == expr,
        _ => true,
    })
}

fn is_function<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> bool {
    matches!(value.shape, Shape::Closure(_) | Shape::Partial(_) | Shape::Typed(_, Grade::Declared))
        && checker.is(value, Type::FUNCTION)
}

/// The first of `values`, if the same code has made them all.
fn agreed<'a>(values: &[Value<'a>]) -> Option<Value<'a>> {
    let (first, others) = values.split_first()?;
    let is_same =
        |other: &Value<'a>| first.origin.zip(other.origin).is_some_and(|(a, b)| a.contains(b) && b.contains(a));
    others.iter().all(is_same).then_some(*first)
}

/// The expression at `spot`, with the context that it has there.
fn locate<'a>(checker: &mut Checker<'a>, spot: &Spot) -> Option<(ExprId, Context<'a>)> {
    let file: &File = checker.arena.keep(checker.files.load(&spot.path).filter(|file| !file.is_broken)?);
    let expr = file.at(spot.span)?;
    let way: Vec<_> = file.ancestors(expr).collect();
    let mut cx = Context::silent(checker.arena, file);
    for (index, &step) in way.iter().enumerate().rev() {
        let argument = fixed_point_argument(checker, &way[index..], cx);
        cx = checker.context_within(step, argument, cx);
    }
    Some((expr, cx))
}

/// What the function at the start of `way` is given, if it stands in a call that ties it to its own result.
fn fixed_point_argument<'a>(checker: &Checker<'a>, way: &[(ExprId, ExprId)], cx: Context<'a>) -> Option<&'a Thunk<'a>> {
    let (file, function) = (cx.file(), way.first()?.0);
    let callee = |level: usize| match &file[way.get(level)?.0] {
        Expr::Apply { function, .. } => Some(*function),
        _ => None,
    };
    let is_lambda = |level: usize| way.get(level).is_some_and(|&(outer, _)| matches!(file[outer], Expr::Lambda(_)));
    if !is_lambda(0) {
        return None;
    }
    if is_lambda(1) && callee(2).is_some_and(|callee| extends_lib(file, callee)) {
        return Some(checker.ready(lib(checker, None)));
    }
    let tie = match last_name(file, callee(1)?)? {
        "extend" if extends_lib(file, callee(1)?) => extended_lib,
        "fix" | "fix'" => extensible,
        name if name.starts_with("makeExtensible") => extensible,
        _ => return None,
    };
    Some(checker.lazy(move |checker| {
        let value = checker.infer(function, cx);
        tie(checker, value, cx.site(function))
    }))
}

/// What the call at `caller` passes to `function`.
fn argument<'a>(checker: &mut Checker<'a>, caller: &Spot, function: &'a Closure<'a>) -> Option<&'a Thunk<'a>> {
    let (mut call, cx) = locate(checker, caller).filter(|(_, cx)| cx.file().path() != function.cx.file().path())?;
    // `(import ./a.nix) { … }`
    while let Some((outer, _)) = cx.file().ancestors(call).next()
        && matches!(cx.file()[outer], Expr::Apply { function, .. } if function == call)
    {
        call = outer;
    }
    checker.intercept_argument(function, |checker, is_found| {
        let result = checker.infer(call, cx);
        // `map load [ ./a.nix ]` makes its calls on demand.
        let parts =
            if let Shape::List(list) = result.shape { list.items.to_vec() } else { checker.listing(result).items() };
        for part in parts {
            if !is_found(checker) {
                checker.peek(part.thunk);
            }
        }
    })
}

fn extension_value<'a>(checker: &mut Checker<'a>, extension: &Extension) -> Value<'a> {
    let Some((expr, cx)) = locate(checker, &extension.spot) else { return Value::UNKNOWN };
    let value = checker.infer(expr, cx);
    if extension.is_overlay { extended_lib(checker, value, cx.site(expr)) } else { value }
}

/// The names that the project adds to `lib`.
struct Extended<'a>(&'a Libraries<'a>, &'a FileContext<'a>);

impl<'a> Attrs<'a> for Extended<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        if checker.signatures.lib().members.contains_key(name) {
            return Lookup::UNKNOWN;
        }
        let added = self.0.added(checker, self.1, name);
        if added.is_empty() {
            return Lookup::UNKNOWN;
        }
        let added = checker.arena.slice(added);
        Lookup::assumed(checker.lazy(move |checker| {
            let values: Vec<_> = added.iter().map(|field| checker.peek(field)).collect();
            agreed(&values).unwrap_or(Value::UNKNOWN)
        }))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }
}

/// `known`, with the functions of `written` where it has `?`. Messages call it `name`.
fn with_functions<'a>(checker: &mut Checker<'a>, known: Value<'a>, written: Value<'a>, name: &'a str) -> Value<'a> {
    match known.shape {
        _ if written.is_written_set() => view(checker, known, written, name),
        Shape::Typed(Type::ANY, Grade::Gradual) if is_function(checker, written) => {
            Value::from(Shape::Presumed(checker.ready(written)))
        }
        _ => known,
    }
}

fn view<'a>(checker: &Checker<'a>, known: Value<'a>, written: Value<'a>, name: &'a str) -> Value<'a> {
    let over = move |checker: &Checker<'a>, known: Value<'a>| {
        checker.foreign_set(View { known, written, name }).made_at(known.origin)
    };
    match known.shape {
        Shape::Set(_) => over(checker, known),
        _ if known.is_unknown() => Value::from(Shape::Presumed(checker.lazy(move |checker| {
            let known = checker.presume(known);
            if known.is_unknown() || matches!(known.shape, Shape::Set(_)) { over(checker, known) } else { known }
        }))),
        _ => known,
    }
}

struct View<'a> {
    /// A set, or `?`.
    known: Value<'a>,
    written: Value<'a>,
    name: &'a str,
}

impl<'a> Attrs<'a> for View<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let known = checker.lookup(self.known, name);
        let Some(written) = checker.lookup(self.written, name).field else { return known };
        let field = checker.lazy(move |checker| {
            let (own, written) =
                (known.field.map_or(Value::UNKNOWN, |field| checker.force(field)), checker.peek(written));
            with_functions(checker, own, written, checker.arena.str(&format!("{}.{name}", self.name)))
        });
        match known.presence {
            Presence::Never => known,
            Presence::Unlisted => Lookup::assumed(field),
            presence => Lookup { field: Some(field), presence },
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        checker.listing(self.known)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        /// Fields that are searched for a function.
        const SAMPLE: usize = 8;
        if let Shape::Set(known) = self.known.shape {
            let found = known.attrs.get(checker, name);
            return known.attrs.complaint(checker, name, found);
        }
        if checker.lookup(self.written, name).presence != Presence::Never {
            return None;
        }
        // A set of data may have other names at another call, but a library is the same for all.
        let is_library = checker.listing(self.written).thunks().take(SAMPLE).any(|field| {
            let value = checker.peek(field);
            is_function(checker, value)
        });
        let origin = self.written.origin.filter(|_| is_library)?;
        let (message, meant) =
            (format!("`{}` has no attribute `{name}`", self.name), closest(name, self.names(checker)));
        let label = Some((origin, "the set comes from here".to_owned()));
        Some(Complaint { label, ..Complaint::missing(Severity::Warning, message, meant) })
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        checker.names(if self.known.is_unknown() { self.written } else { self.known })
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        [self.known, self.written].into_iter().find_map(|set| match set.shape {
            Shape::Set(set) => set.attrs.definition(checker, name),
            _ => None,
        })
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        checker.find_tag(self.known, wanted)
    }
}
