//! What the checker knows around a subject.

use super::draft::Draft;
use super::subject::{Role, Subject, Tree};
use crate::analysis::Workspace;
use crate::check::{
    Arena, Checker, Context, Entry, Grade, Listing, Observed, Place, Presence, Shape, Site, Taker, Thunk, Value,
};
use crate::ir::{Expr, ExprId, File, Pattern};
use crate::types::Type;

pub struct Scene<'s, 'a> {
    pub checker: &'s mut Checker<'a>,
    pub workspace: &'a Workspace,
    pub file: &'a File,
    pub subject: &'a Subject,
    /// The subject's own value; `None` in code that Nix never reaches.
    pub value: Option<Value<'a>>,
    /// The set in which the subject is looked up. For a field: the options or formals that may stand there.
    pub holder: Option<Value<'a>>,
    /// Whether the holder lists the formals of a function.
    pub is_argument: bool,
    /// Where the subject is typed. A binding is typed once for each set of facts that it is used under.
    pub contexts: Vec<Context<'a>>,
    /// The subject in the first of them, but not muted.
    site: Option<Site<'a>>,
}

/// Which expression to watch, and what else to type where it stands.
#[derive(Clone, Copy)]
struct Probe {
    watch: ExprId,
    /// The parts of a selection that end before the subject, and with it.
    steps: Option<(ExprId, ExprId)>,
    call: Option<Call>,
}

/// The call whose argument is the set that holds the subject.
#[derive(Clone, Copy)]
struct Call {
    /// The function with the arguments that come before.
    function: ExprId,
    /// The `f` of `callPackage f { … }`.
    package: Option<ExprId>,
    /// Whether the set has a scope of its own, which the function stands outside.
    is_scoped: bool,
}

impl Draft {
    pub fn inspect<T>(self, workspace: &Workspace, look: impl FnMut(&mut Scene) -> Option<T>) -> Option<T> {
        inspect_all(workspace, self.file, &[self.subject], look).pop()
    }
}

/// Types `file` once, and gives what `look` finds around each of `subjects`.
pub fn inspect_all<T>(
    workspace: &Workspace,
    mut file: File,
    subjects: &[Subject],
    mut look: impl FnMut(&mut Scene) -> Option<T>,
) -> Vec<T> {
    let parents = Tree::new(&file).parents;
    let probes: Vec<_> = subjects.iter().map(|subject| Probe::of(&mut file, &parents, subject.role)).collect();
    // The conventions pass over a broken file, but here a guess is better than no answer.
    file.is_broken = false;
    let (arena, file) = (Arena::default(), &file);
    let (mut checker, _) =
        workspace.analyse(&arena, file, &|it| probes.iter().for_each(|probe| it.observe(probe.watch)));
    let notes: Vec<_> = probes.iter().map(|probe| checker.observed(probe.watch)).collect();
    let each = subjects.iter().zip(probes).zip(notes).filter_map(|((subject, probe), notes)| {
        let value = any(&mut checker, notes.values.iter().map(|&(value, _)| value).collect());
        let contexts = notes.values.iter().map(|(_, cx)| cx.muted(&arena)).collect();
        let site = notes.values.first().map(|(_, cx)| cx.at(subject.span));
        let checker = &mut checker;
        let mut scene =
            Scene { checker, workspace, file, subject, value, holder: None, is_argument: false, contexts, site };
        scene.follow(probe, &notes);
        look(&mut scene)
    });
    each.collect()
}

impl Probe {
    /// Adds the parts of expressions that it needs to `file`. Nothing refers to them, so they change no type.
    fn of(file: &mut File, parents: &[Option<ExprId>], role: Role) -> Self {
        let plain = |watch| Self { watch, steps: None, call: None };
        match role {
            Role::Step { expr, index } => {
                let (Expr::Select { set, path, .. } | Expr::HasAttr { set, path }) = file[expr].clone() else {
                    return plain(expr);
                };
                // What `or` and `?` find is what is there if it is there: `e.p or (assert false; …)`.
                let default = (!matches!(file[expr], Expr::Select { default: None, .. })).then(|| {
                    let condition = add(file, Expr::Bool(false), expr);
                    add(file, Expr::Assert { condition, body: condition }, expr)
                });
                let mut prefix = |length| match &path[..length] {
                    [] => set,
                    path => add(file, Expr::Select { set, path: path.into(), default }, expr),
                };
                Self { steps: Some((prefix(index), prefix(index + 1))), ..plain(set) }
            }
            Role::Field { set, value } => Self { call: Call::taking(file, parents, set), ..plain(value) },
            Role::Variable { expr, .. }
            | Role::Binding { value: expr }
            | Role::Parameter { body: expr, .. }
            | Role::Literal(expr) => plain(expr),
        }
    }
}

impl Call {
    fn taking(file: &mut File, parents: &[Option<ExprId>], set: ExprId) -> Option<Self> {
        let scope = parents[set.0 as usize].filter(|&parent| file.span(parent) == file.span(set));
        let argument = scope.unwrap_or(set);
        let call = parents[argument.0 as usize]?;
        let Expr::Apply { function, args } = file[call].clone() else { return None };
        let before = &args[..args.iter().position(|&it| it == argument)?];
        let package = before.first().copied().filter(|_| file.text(function).ends_with("callPackage"));
        let function =
            if before.is_empty() { function } else { add(file, Expr::Apply { function, args: before.into() }, call) };
        Some(Self { function, package, is_scoped: scope.is_some() })
    }
}

fn add(file: &mut File, part: Expr, whole: ExprId) -> ExprId {
    file.spans.push(file.span(whole));
    file.exprs.push(part);
    ExprId(file.exprs.len() as u32 - 1)
}

fn any<'a>(checker: &mut Checker<'a>, values: Vec<Value<'a>>) -> Option<Value<'a>> {
    match values[..] {
        [] => None,
        // A union would forget what is presumed.
        [first, ..] if values.len() == 1 || matches!(first.shape, Shape::Presumed(_)) => Some(first),
        _ => Some(checker.union(values, Grade::Inferred)),
    }
}

impl<'a> Scene<'_, 'a> {
    fn in_each_context(
        &mut self,
        find: impl Fn(&mut Checker<'a>, Context<'a>) -> Option<Value<'a>>,
    ) -> Option<Value<'a>> {
        let values = self.contexts.iter().filter_map(|&cx| find(self.checker, cx)).collect();
        any(self.checker, values)
    }

    fn follow(&mut self, probe: Probe, notes: &Observed<'a>) {
        if let Some((holder, own)) = probe.steps {
            self.holder = self.in_each_context(|checker, cx| Some(checker.infer(holder, cx)));
            self.value = self.in_each_context(|checker, cx| Some(checker.infer(own, cx)));
        }
        match (self.subject.role, &self.file[probe.watch]) {
            (Role::Parameter { function, slot, .. }, _) => {
                let is_header = slot > 0 && self.file.root_function() == Some(function);
                let name = self.subject.name.as_deref().filter(|_| is_header);
                self.holder = (slot > 0)
                    .then(|| self.workspace.module_arguments(self.checker, self.file, function))
                    .flatten()
                    .or_else(|| self.workspace.packages_for(self.checker, self.file, name?));
                self.value = self.in_each_context(|checker, cx| Some(checker.peek(cx.scope.variable(0, slot)?)));
                if slot > 0 && self.holder.is_none() {
                    self.holder = self.in_each_context(|checker, cx| Some(checker.peek(cx.scope.variable(0, 0)?)));
                }
            }
            (Role::Variable { .. }, Expr::WithVar(name)) => {
                self.holder =
                    self.in_each_context(|checker, cx| checker.supplier(name, cx).map(|it| checker.peek(it.0)));
            }
            (Role::Variable { .. }, &Expr::Var { up, slot }) => {
                self.holder = self.in_each_context(|checker, cx| inherited_from(checker, cx.scope.variable(up, slot)?));
            }
            (Role::Field { .. }, _) => {
                let options = notes.schemas.first().copied();
                self.holder = options.or_else(|| self.formals(probe.call, &notes.takers));
                self.is_argument = options.is_none();
            }
            _ => {}
        }
    }

    /// The names that the argument of `call` may have, as a set, given that it goes to `takers`.
    fn formals(&mut self, call: Option<Call>, takers: &[Taker<'a>]) -> Option<Value<'a>> {
        let function = call.zip(self.contexts.first()).and_then(|(call, &cx)| called(self.checker, call, cx));
        let domain = function.map_or(Value::UNKNOWN, |function| {
            let ty = self.checker.reify(function);
            Value::from_type(self.checker.types.domain(ty), Grade::Inferred)
        });
        let own = function.and_then(|function| match function.shape {
            Shape::Closure(it) => Some(Taker::Pattern(it.lambda.pattern.as_ref()?, it.site().place())),
            _ => None,
        });
        let mut entries = Vec::new();
        for taker in own.iter().chain(takers) {
            let names = match *taker {
                Taker::Pattern(pattern, header) => formals_of(pattern, header),
                Taker::Named(name) => {
                    self.workspace.checkout.iter().flat_map(|it| it.arguments_of(self.checker, name)).collect()
                }
            };
            entries.extend(names.into_iter().map(|(name, place)| Entry {
                place,
                ..Entry::new(name, self.checker.lazy(move |checker| checker.field(domain, name)))
            }));
            if matches!(taker, Taker::Pattern(pattern, _) if !pattern.ellipsis) {
                break;
            }
        }
        entries.sort_by_key(|entry| entry.name);
        entries.dedup_by_key(|entry| entry.name);
        match entries.is_empty() {
            true => function.map(|_| domain),
            false => Some(self.checker.table(Listing { entries, others: Vec::new() })),
        }
    }

    /// The first set pattern with names that an argument of `function` meets.
    pub fn pattern_of(&mut self, function: Value<'a>) -> Option<(&'a Pattern, Place<'a>)> {
        let function = self.checker.presume(function);
        if !self.is_callable(function) {
            return None;
        }
        self.checker.takers_behind(function, self.site?).into_iter().find_map(|taker| match taker {
            Taker::Pattern(pattern, header) if !pattern.formals.is_empty() => Some((pattern, header)),
            _ => None,
        })
    }

    pub fn is_callable(&mut self, value: Value<'a>) -> bool {
        !value.is_never()
            && (self.checker.is(value, Type::FUNCTION)
                || self.checker.lookup(value, "__functor").presence == Presence::Always)
    }

    /// What `function` gives for an argument of which nothing is known.
    pub fn result_of(&mut self, function: Value<'a>) -> Value<'a> {
        let (argument, cx) = (self.checker.ready(Value::UNKNOWN), self.contexts.first());
        cx.map_or(Value::UNKNOWN, |cx| self.checker.apply(function, &[argument], cx.at(self.subject.span)))
    }
}

fn formals_of<'a>(pattern: &'a Pattern, header: Place<'a>) -> Vec<(&'a str, Option<Place<'a>>)> {
    pattern.formals.iter().map(|formal| (formal.name.as_str(), Some(Place { span: formal.span, ..header }))).collect()
}

/// The `e` of `inherit (e) name`, if that is what binds `variable`.
fn inherited_from<'a>(checker: &mut Checker<'a>, variable: &Thunk<'a>) -> Option<Value<'a>> {
    let (expr, cx) = variable.expr()?;
    let Expr::Select { set, .. } = cx.file()[expr] else { return None };
    // In a selection that is written out, the set is part of it.
    (!cx.file().span(expr).contains(cx.file().span(set))).then(|| checker.infer(set, cx.muted(checker.arena)))
}

/// The function that gets the argument of `call`.
fn called<'a>(checker: &mut Checker<'a>, call: Call, mut cx: Context<'a>) -> Option<Value<'a>> {
    // A field of a `rec` set is a variable, so that all fields are typed in the set's one scope.
    if call.is_scoped {
        cx.scope = cx.scope.parent?;
    }
    let function = checker.infer(call.package.unwrap_or(call.function), cx);
    Some(match function.shape {
        Shape::Path(path) => checker.import(path),
        _ => checker.presume(function),
    })
}
