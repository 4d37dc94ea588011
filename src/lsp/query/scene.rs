//! What the checker knows around a subject.

use super::draft::Draft;
use super::subject::{Role, Subject, Tree};
use crate::analysis::Workspace;
use crate::check::{Arena, Checker, Context, Entry, Grade, Listing, Place, Shape, Thunk, Value};
use crate::ir::{Expr, ExprId, File, Pattern};

pub struct Scene<'a> {
    pub checker: Checker<'a>,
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
    pub fn inspect<T>(mut self, workspace: &Workspace, look: impl FnOnce(&mut Scene) -> T) -> T {
        let probe = Probe::of(&mut self.file, self.subject.role);
        // The conventions pass over a broken file, but here a guess is better than no answer.
        self.file.is_broken = false;
        let arena = Arena::default();
        let (mut checker, _) = workspace.analyse(&arena, &self.file, Some(probe.watch));
        let (values, contexts): (Vec<_>, Vec<_>) = std::mem::take(&mut checker.watched).into_iter().unzip();
        let (value, contexts) = (any(&mut checker, values), contexts.iter().map(|cx| cx.muted(&arena)).collect());
        let (file, subject) = (&self.file, &self.subject);
        let mut scene = Scene { checker, file, subject, value, holder: None, is_argument: false, contexts };
        scene.follow(probe, workspace);
        look(&mut scene)
    }
}

impl Probe {
    /// Adds the parts of expressions that it needs to `file`. Nothing refers to them, so they change no type.
    fn of(file: &mut File, role: Role) -> Self {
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
            Role::Field { set, value } => Self { call: Call::taking(file, set), ..plain(value) },
            Role::Variable { expr, .. }
            | Role::Binding { value: expr }
            | Role::Parameter { body: expr, .. }
            | Role::Literal(expr) => plain(expr),
        }
    }
}

impl Call {
    fn taking(file: &mut File, set: ExprId) -> Option<Self> {
        let tree = Tree::new(file);
        let scope = tree.parent(set).filter(|&parent| file.span(parent) == file.span(set));
        let argument = scope.unwrap_or(set);
        let call = tree.parent(argument)?;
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

impl<'a> Scene<'a> {
    fn in_each_context(
        &mut self,
        find: impl Fn(&mut Checker<'a>, Context<'a>) -> Option<Value<'a>>,
    ) -> Option<Value<'a>> {
        let values = self.contexts.iter().filter_map(|&cx| find(&mut self.checker, cx)).collect();
        any(&mut self.checker, values)
    }

    fn follow(&mut self, probe: Probe, workspace: &'a Workspace) {
        if let Some((holder, own)) = probe.steps {
            self.holder = self.in_each_context(|checker, cx| Some(checker.infer(holder, cx)));
            self.value = self.in_each_context(|checker, cx| Some(checker.infer(own, cx)));
        }
        match (self.subject.role, &self.file[probe.watch]) {
            (Role::Parameter { function, slot, .. }, _) => {
                let is_header = slot > 0 && self.file.root_function() == Some(function);
                let name = self.subject.name.as_deref().filter(|_| is_header);
                self.holder = name.and_then(|name| workspace.packages_for(&self.checker, self.file, name));
                self.value = self.in_each_context(|checker, cx| Some(checker.peek(cx.scope.variable(0, slot)?)));
            }
            (Role::Variable { .. }, Expr::WithVar(name)) => {
                self.holder =
                    self.in_each_context(|checker, cx| checker.supplier(name, cx).map(|it| checker.peek(it.0)));
            }
            (Role::Variable { .. }, &Expr::Var { up, slot }) => {
                self.holder = self.in_each_context(|checker, cx| inherited_from(checker, cx.scope.variable(up, slot)?));
            }
            (Role::Field { .. }, _) => {
                let options = self.checker.watched_schemas.first().copied();
                self.holder = options.or_else(|| self.formals(probe.call));
                self.is_argument = options.is_none();
            }
            _ => {}
        }
    }

    fn formals(&mut self, call: Option<Call>) -> Option<Value<'a>> {
        match self.checker.watched_pattern {
            Some((pattern, header)) => Some(as_set(&self.checker, pattern, header, Value::UNKNOWN)),
            None => taken_by(&mut self.checker, call?, *self.contexts.first()?),
        }
    }
}

/// The `e` of `inherit (e) name`, if that is what binds `variable`.
fn inherited_from<'a>(checker: &mut Checker<'a>, variable: &Thunk<'a>) -> Option<Value<'a>> {
    let (expr, cx) = variable.expr()?;
    let Expr::Select { set, .. } = cx.file()[expr] else { return None };
    // In a selection that is written out, the set is part of it.
    (!cx.file().span(expr).contains(cx.file().span(set))).then(|| checker.infer(set, cx.muted(checker.arena)))
}

/// What the function of `call` takes, as a set.
fn taken_by<'a>(checker: &mut Checker<'a>, call: Call, mut cx: Context<'a>) -> Option<Value<'a>> {
    // A field of a `rec` set is a variable, so that all fields are typed in the set's one scope.
    if call.is_scoped {
        cx.scope = cx.scope.parent?;
    }
    let function = checker.infer(call.package.unwrap_or(call.function), cx);
    let function = match function.shape {
        Shape::Path(path) => checker.import(path),
        _ => checker.presume(function),
    };
    let ty = checker.reify(function);
    let domain = Value::from_type(checker.types.domain(ty), Grade::Inferred);
    let Shape::Closure(closure) = function.shape else { return Some(domain) };
    Some(as_set(checker, closure.lambda.pattern.as_ref()?, closure.site().place(), domain))
}

/// The formals of `pattern`, which is in the file of `header`, with the types that `domain` gives them.
fn as_set<'a>(checker: &Checker<'a>, pattern: &'a Pattern, header: Place<'a>, domain: Value<'a>) -> Value<'a> {
    let entries = pattern.formals.iter().map(|formal| {
        let thunk = checker.lazy(move |checker| checker.field(domain, &formal.name));
        Entry { place: Some(Place { span: formal.span, ..header }), ..Entry::new(&formal.name, thunk) }
    });
    checker.table(Listing { entries: entries.collect(), others: Vec::new() })
}
