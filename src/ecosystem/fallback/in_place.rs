//! Modules that are no files of their own: those in the list given to `nixosSystem`, the machines of
//! a NixOS test, what a flake exports, and a module behind further parameters.

use std::cell::Cell;
use std::sync::Arc;

use super::last_name;
use super::systems::{Class, is_configuration, marked};
use crate::check::{Checker, Context, Shape, Site, Value};
use crate::ecosystem::modules::cursor::Cursor;
use crate::ecosystem::modules::options::Node;
use crate::ecosystem::modules::outline::defined_names;
use crate::ecosystem::modules::reader::{Imports, Reader};
use crate::ecosystem::modules::reads::Asserted;
use crate::ecosystem::modules::structure::Body;
use crate::ecosystem::modules::system::View;
use crate::ecosystem::{Followed, ProjectIndex};
use crate::ir::{BinaryOp, Expr, ExprId, File, Name, Set};

pub struct InPlace<'a> {
    project: &'a ProjectIndex,
    pub file: &'a File,
    /// A set or a function.
    pub expr: ExprId,
    sign: Sign,
    options: Cell<Options<'a>>,
    pub asserted: Asserted<'a>,
    pub is_checked: Cell<bool>,
}

/// Why an expression is taken for a module.
#[derive(Clone, Copy, PartialEq)]
enum Sign {
    /// It is handed to NixOS.
    Handed,
    /// It is filed under the name of a class, as in `flake.modules.homeManager.git`. Its definitions must bear that out.
    Filed(Class),
    Curried,
    /// It is offered to others, and has been placed in a configuration.
    Placed,
}

#[derive(Clone, Copy, Default)]
enum Options<'a> {
    #[default]
    Unread,
    /// While they are being read, and for good if it proves to be no module.
    Unknown,
    Read(Cursor<'a>),
}

impl<'a> InPlace<'a> {
    pub fn all(project: &'a ProjectIndex, file: &'a File) -> Vec<Self> {
        let holders = file.exprs.iter().filter(|it| matches!(it, Expr::Apply { .. } | Expr::Set(_)));
        let mut found: Vec<_> = holders.flat_map(|it| for_nixos(file, it)).map(|it| (it, Sign::Handed)).collect();
        if !project.is_in_checkout(file) {
            let filed = file.exprs.iter().flat_map(|it| filed(file, it));
            found.extend(filed.filter(|(expr, _)| !found.iter().any(|it| it.0 == *expr)).collect::<Vec<_>>());
        }
        // A module that replaces one of NixOS may give its options other types.
        let replaces = |it: &Expr| matches!(it, Expr::Set(set) if set.field("disabledModules").is_some());
        if !found.is_empty() && file.exprs.iter().any(replaces) {
            found.clear();
        }
        found.extend(curried(file).map(|expr| (expr, Sign::Curried)));
        found.into_iter().map(|(expr, sign)| Self::new(project, file, expr, sign)).collect()
    }

    /// The functions inside the file that are offered modules. These are no guess.
    pub fn placed(project: &'a ProjectIndex, followed: &Followed, file: &'a File) -> Vec<Self> {
        let has_any = followed.reached(file).is_some_and(|reached| !reached.placed.is_empty());
        let all = (0..).map(ExprId).zip(&file.exprs).take_while(|_| has_any);
        let inner = all.filter(|&(id, expr)| matches!(expr, Expr::Lambda(_)) && Some(id) != file.root_function());
        let placed = inner.filter(|&(id, _)| !followed.placements(file, id).is_empty());
        placed.map(|(id, _)| Self::new(project, file, id, Sign::Placed)).collect()
    }

    fn new(project: &'a ProjectIndex, file: &'a File, expr: ExprId, sign: Sign) -> Self {
        let (options, asserted, is_checked) = Default::default();
        Self { project, file, expr, sign, options, asserted, is_checked }
    }

    /// Whether something is known to load it as a module.
    pub fn is_sure(&self) -> bool {
        matches!(self.sign, Sign::Handed | Sign::Placed)
    }

    /// The options that it sees, its own included.
    pub fn cursor(&self, checker: &mut Checker<'a>, cx: Context<'a>) -> Option<Cursor<'a>> {
        match self.options.get() {
            Options::Read(cursor) => return Some(cursor),
            Options::Unknown => return None,
            Options::Unread => self.options.set(Options::Unknown),
        }
        let view = checker.speculate(|checker| self.view(checker, cx.muted(checker.arena)))?;
        let cursor = Cursor::top(checker.arena.keep(Arc::new(view)), self.file.path());
        self.options.set(Options::Read(cursor));
        Some(cursor)
    }

    /// The module's set, ready to be checked.
    pub fn body(&self, value: Value<'a>, mut cursor: Cursor<'a>, site: Site<'a>) -> Body<'a> {
        // It is one of several configurations in the file, so a `config` that it reads may be another's.
        cursor.is_repeated = true;
        Body { value, cursor, site, is_sure: self.is_sure() }
    }

    fn view(&self, checker: &mut Checker<'a>, cx: Context<'a>) -> Option<View> {
        let mut body = checker.infer(self.expr, cx);
        if let Shape::Closure(closure) = body.shape {
            body = checker.enter(closure, None);
        }
        let mut declared = Node::default();
        let mut imports = Imports::default();
        Reader::new(None).module(checker, body, &mut declared, &mut imports);
        if imports.has_unknown {
            declared.open_features();
        }
        let class = match self.sign {
            Sign::Placed => return View::placed(self.project, self.file, self.expr),
            Sign::Handed => Some(Class::Nixos),
            Sign::Curried if self.is_upstream() => None,
            Sign::Curried => marked(&defined_names(checker, body)).eq([Class::Nixos]).then_some(Class::Nixos),
            Sign::Filed(class) => {
                let defined = defined_names(checker, body);
                let is_borne_out = is_configuration(&defined) && marked(&defined).all(|it| it == class);
                // A project may have a group of its own options that is called so.
                let is_own_group = |name: &Name| Class::named(name) == Some(class) && !name.starts_with("home");
                let own = View::around(self.project, self.file, None);
                Some(is_borne_out.then_some(class).filter(|_| !own.root.children.keys().any(is_own_group))?)
            }
        };
        let mut view = View::around(self.project, self.file, class);
        if !declared.is_empty() || declared.freeform.is_some() {
            Arc::make_mut(&mut view.root).absorb(&declared);
        }
        Some(view)
    }

    /// nixpkgs has module systems of its own that borrow NixOS's names.
    fn is_upstream(&self) -> bool {
        self.project.checkout.as_deref().is_some_and(|it| self.file.path().starts_with(&it.root))
    }
}

/// The NixOS modules that are written right in `expr`.
fn for_nixos(file: &File, expr: &Expr) -> Vec<ExprId> {
    let part = |set: &Set, name| set.field(name).map(|field| members(file, field.value)).unwrap_or_default();
    let mut found = match expr {
        Expr::Apply { function, args } if last_name(file, *function) == Some("nixosSystem") => {
            args.first().and_then(|&arg| as_set(file, arg)).map(|set| part(set, "modules")).unwrap_or_default()
        }
        Expr::Set(set) if set.field("testScript").is_some() => part(set, "nodes"),
        Expr::Set(set) => {
            // A plain set among the `nixosModules` may be a further level of names.
            let exported = part(set, "nixosModules").into_iter().filter(|&it| matches!(file[it], Expr::Lambda(_)));
            let flake = set.field("flake").and_then(|it| as_set(file, it.value));
            let classes = flake.and_then(|it| as_set(file, it.field("modules")?.value));
            exported.chain(classes.map(|it| part(it, "nixos")).unwrap_or_default()).collect()
        }
        _ => Vec::new(),
    };
    found.retain(|&module| is_set_or_function(file, module));
    found
}

/// What the set `expr` has as `CLASS`, and under `modules.CLASS`.
fn filed(file: &File, expr: &Expr) -> Vec<(ExprId, Sign)> {
    let classes = |set: &Set| {
        let named = set.fields.iter().filter(|it| !matches!(&*it.name, "home" | "home-manager"));
        named.filter_map(|it| Some((it.value, Sign::Filed(Class::named(&it.name)?)))).collect::<Vec<_>>()
    };
    let Expr::Set(set) = expr else { return Vec::new() };
    let catalogues = set.field("modules").and_then(|it| as_set(file, it.value)).map(classes).unwrap_or_default();
    let listed =
        catalogues.into_iter().flat_map(|(all, sign)| members(file, all).into_iter().map(move |it| (it, sign)));
    let single = classes(set).into_iter().map(|(it, sign)| (core(file, it), sign));
    listed.chain(single).filter(|&(it, _)| is_set_or_function(file, it)).collect()
}

fn is_set_or_function(file: &File, module: ExprId) -> bool {
    match &file[module] {
        Expr::Lambda(lambda) => !matches!(file[core(file, lambda.body)], Expr::Lambda(_)),
        other => matches!(other, Expr::Set(_)),
    }
}

/// The `{ config, ... }: …` of a file that first takes arguments from whoever imports it.
fn curried(file: &File) -> Option<ExprId> {
    let Expr::Lambda(outer) = &file[file.root_function()?] else { return None };
    let inner = core(file, outer.body);
    let Expr::Lambda(lambda) = &file[inner] else { return None };
    let pattern = lambda.pattern.as_ref().filter(|it| it.ellipsis && it.formal("name").is_none())?;
    pattern.formal("config").and(as_set(file, lambda.body)).map(|_| inner)
}

/// The elements of lists that are joined by `++`, or the values of a set.
fn members(file: &File, start: ExprId) -> Vec<ExprId> {
    let (mut pending, mut members) = (vec![start], Vec::new());
    while let Some(expr) = pending.pop() {
        match &file[core(file, expr)] {
            Expr::Binary { op: BinaryOp::Concat, left, right } => pending.extend([*left, *right]),
            Expr::List(elements) => members.extend(elements),
            Expr::Set(set) => {
                members.extend(set.fields.iter().map(|it| it.value).chain(set.computed.iter().map(|it| it.1)));
            }
            _ => {}
        }
    }
    members.into_iter().map(|member| core(file, member)).collect()
}

fn as_set(file: &File, expr: ExprId) -> Option<&Set> {
    if let Expr::Set(set) = &file[core(file, expr)] { Some(set) } else { None }
}

/// What stands behind any `let` and `with`.
fn core(file: &File, mut expr: ExprId) -> ExprId {
    while let Expr::Let { body, .. } | Expr::With { body, .. } = &file[expr] {
        expr = *body;
    }
    expr
}
