//! Which part of a function's argument a name stands for, as far as the syntax tells.

use std::collections::BTreeSet;

use super::subject::{Role, Tree};
use crate::ecosystem::{Followed, last_name};
use crate::ir::{Attr, BinaryOp, Expr, ExprId, File, Name};
use crate::outputs::inspect::option::Question;

/// The most bindings that are looked through. They may go round in a circle.
const ALIASES: usize = 16;

/// The most places in a configuration that are asked about for one module.
const INSTANCES: usize = 8;

/// The functions that leave the definitions in their last argument where they are.
const WRAPPERS: [&str; 6] = ["mkIf", "mkMerge", "mkDefault", "mkForce", "mkOverride", "optionalAttrs"];

const CONFIG: &str = "config";

pub struct Route<'f> {
    /// The function, or the top of a module that is none.
    pub function: ExprId,
    /// Into its argument. What a module defines or declares lies under `config`.
    pub path: Vec<&'f str>,
}

pub struct Routes<'f> {
    pub file: &'f File,
    pub tree: Tree<'f>,
    pub followed: &'f Followed,
}

impl<'f> Route<'f> {
    fn further(mut self, names: impl IntoIterator<Item = &'f str>) -> Self {
        self.path.extend(names);
        self
    }

    pub fn is_option(&self) -> bool {
        matches!(self.path[..], [CONFIG, _, ..])
    }
}

impl<'f> Routes<'f> {
    pub fn new(file: &'f File, followed: &'f Followed) -> Self {
        Self { file, tree: Tree::new(file), followed }
    }

    /// To the set in which a name with this role is looked up.
    pub fn to_holder(&self, role: Role) -> Option<Route<'f>> {
        match role {
            Role::Step { expr, index } => {
                let (Expr::Select { set, path, .. } | Expr::HasAttr { set, path }) = &self.file[expr] else {
                    return None;
                };
                Some(self.to_value(*set, ALIASES)?.further(static_names(&path[..index])?))
            }
            Role::Variable { expr, binder: None } => self.to_value(self.innermost_with(expr)?, ALIASES),
            Role::Field { set, .. } => self.to_definition(set),
            _ => None,
        }
    }

    pub fn to_subject(&self, role: Role, name: &'f str) -> Option<Route<'f>> {
        match role {
            Role::Step { .. } => Some(self.to_holder(role)?.further([name])),
            Role::Field { value, .. } => self.to_definition(value),
            Role::Variable { expr, .. } | Role::Binding { value: expr } => self.to_value(expr, ALIASES),
            _ => None,
        }
    }

    /// To each option that the file defines or reads, without the groups on the way.
    pub fn to_options(&self) -> Vec<Route<'f>> {
        let subjects = self.tree.subjects(|_| true);
        let routes = subjects.iter().filter_map(|subject| match subject.role {
            Role::Step { expr, index: 0 } => self.to_value(expr, ALIASES),
            Role::Field { value, .. } if !matches!(self.file[value], Expr::Set(_)) => self.to_definition(value),
            _ => None,
        });
        routes.filter(Route::is_option).collect()
    }

    fn innermost_with(&self, expr: ExprId) -> Option<ExprId> {
        let set_of = |scope| if let Expr::With { set, .. } = self.file[scope] { Some(set) } else { None };
        self.tree.scopes_at(expr).find_map(set_of)
    }

    fn to_value(&self, expr: ExprId, aliases: usize) -> Option<Route<'f>> {
        let aliases = aliases.checked_sub(1)?;
        match &self.file[expr] {
            Expr::Select { set, path, .. } => Some(self.to_value(*set, aliases)?.further(static_names(path)?)),
            Expr::Annotated { body, .. } => self.to_value(*body, aliases),
            Expr::WithVar(name) => Some(self.to_value(self.innermost_with(expr)?, aliases)?.further([name.as_str()])),
            &Expr::Var { up, slot } => {
                let scope = self.tree.scopes_at(expr).nth(up as usize)?;
                if let Expr::Let { bindings, .. } = &self.file[scope] {
                    return self.to_value(bindings.get(slot as usize)?.value, aliases);
                }
                let formal = self.tree.binder_of(expr).filter(|_| slot > 0).map(|(_, name, _)| name);
                Some(Route { function: scope, path: Vec::from_iter(formal) })
            }
            _ => None,
        }
    }

    /// To what `value` defines in its module.
    fn to_definition(&self, value: ExprId) -> Option<Route<'f>> {
        let (file, mut names, mut inner) = (self.file, Vec::new(), value);
        let is_wrapper = |outer: Option<ExprId>| {
            outer.is_some_and(|outer| matches!(&file[outer], Expr::Apply { function, .. } if last_name(file, *function).is_some_and(|name| WRAPPERS.contains(&name))))
        };
        for outer in self.tree.around(value).skip(1) {
            match &file[outer] {
                Expr::Set(set) => names.push(set.fields.iter().find(|field| field.value == inner)?.name.as_str()),
                Expr::Let { body, .. }
                | Expr::With { body, .. }
                | Expr::Assert { body, .. }
                | Expr::Annotated { body, .. }
                    if *body == inner => {}
                Expr::If { condition, .. } if *condition != inner => {}
                Expr::Binary { op: BinaryOp::Update, .. } => {}
                Expr::Apply { args, .. } if args.last() == Some(&inner) && is_wrapper(Some(outer)) => {}
                Expr::List(_) if is_wrapper(self.tree.parents[outer.0 as usize]) => {}
                Expr::Lambda(lambda) if lambda.body == inner => {
                    inner = outer;
                    break;
                }
                _ => return None,
            }
            inner = outer;
        }
        names.pop_if(|outermost| matches!(*outermost, CONFIG | "options"));
        let is_definition =
            !matches!(names.last(), Some(&("imports" | "disabledModules" | "_file" | "_class" | "key")));
        is_definition.then(|| Route { function: inner, path: vec![CONFIG] }.further(names.into_iter().rev()))
    }

    /// What to ask the configurations that have the route's function as a module.
    pub fn questions(&self, Route { function, path }: &Route) -> BTreeSet<Question> {
        let path = match &path[..] {
            [] => return BTreeSet::new(),
            [CONFIG, rest @ ..] => rest.to_vec(),
            argument => [&["_module", "args"], argument].concat(),
        };
        let memberships = self.followed.memberships(self.file, *function).iter();
        let prefixes = BTreeSet::from_iter(memberships.map(|module| &*module.evaluation.prefix.0));
        let question = |prefix: &[Name]| {
            // A machine and a home may have options of one name.
            let outputs = if prefix.is_empty() { self.outputs_with(*function)? } else { Vec::new() };
            let path = prefix.iter().map(Name::as_str).chain(path.iter().copied());
            Some(Question { path: path.map(str::to_owned).collect(), outputs })
        };
        prefixes.into_iter().take(INSTANCES).filter_map(question).collect()
    }

    /// The outputs that have `function` as a module, or else those that might. `None` if there are none.
    fn outputs_with(&self, function: ExprId) -> Option<Vec<String>> {
        let (discovery, own) = (&self.followed.discovery, self.file.path().to_string_lossy());
        let classes: BTreeSet<_> = discovery.state.ask(|ev| {
            let memberships = self.followed.memberships(self.file, function).iter();
            let outermost = memberships.filter(|module| module.evaluation.prefix.0.is_empty());
            let collections = outermost.filter_map(|module| ev.recall(module.evaluation.modules).ok());
            collections.map(|collection| collection.class.as_ref().map(Name::to_string)).collect()
        });
        let alike = discovery.configurations.iter().filter(|configuration| classes.contains(&configuration.class));
        let readers = alike.clone().filter(|configuration| configuration.modules.iter().any(|key| *key == *own));
        let mut names = Vec::from_iter(readers.filter_map(|configuration| configuration.name.clone()));
        // A module that is written inside another has no key of its own.
        if names.is_empty() {
            names.extend(alike.filter_map(|configuration| configuration.name.clone()));
        }
        (!names.is_empty()).then_some(names)
    }
}

fn static_names(path: &[Attr]) -> Option<Vec<&str>> {
    path.iter().map(|attr| if let Attr::Static(name, _) = attr { Some(name.as_str()) } else { None }).collect()
}
