//! The options of real configurations, in the form that the checker types `config` and definitions by.
//!
//! A node stands for one place in several evaluations at once, and is filled when it is first looked at. It is
//! filled from the state in which its parent was, so it comes out the same whichever file looks first.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{EVALUATIONS, Followed};
use crate::discover::modules::{Child, Declared, Evaluation, Group, Merge, Retired, Shape};
use crate::discover::name_span;
use crate::ecosystem::modules::options::{Constant, Declaration, Node, OptionType, Status, Written};
use crate::eval::{Evaluator, Frozen, Pos, Set, Thunk, Value};
use crate::ir::{Expr, ExprId, File, Name};
use crate::reads::Growing;

/// Types within types that are read. Those of JSON and its kin are recursive.
const DEPTH: usize = 5;

/// The nodes for groups that the audit has made. Files share them, since a submodule may be a whole system.
pub(super) struct Trees(Growing<FxHashMap<Vec<Thunk>, Arc<Node>>>);

impl Trees {
    pub fn new() -> Self {
        Self(Growing::new(FxHashMap::default()))
    }
}

/// The node for `groups`, which `state` has.
fn shared(followed: &Followed, state: &Frozen, groups: &[Arc<Group>]) -> Node {
    let (audited, key) = (&followed.discovery.state, Vec::from_iter(groups.iter().map(|group| group.names.thunk())));
    if !groups.iter().all(|group| followed.discovery.has_made(group.names)) {
        return state.ask(|ev| group(ev, groups));
    }
    let pending = || {
        let (audited, groups) = (audited.clone(), groups.to_vec());
        Arc::new(Node::pending(move || audited.ask(|ev| group(ev, &groups))))
    };
    followed.trees.0.with(|known| Arc::clone(known.entry(key).or_insert_with(pending))).filled().clone()
}

/// The options that the module at `expr` sees, and whether they are all; `None` if it is no known module.
pub(in crate::ecosystem) fn tree(followed: &Followed, file: &File, expr: ExprId) -> Option<(Arc<Node>, bool)> {
    let all = Some(followed.memberships(file, expr)).filter(|all| !all.is_empty())?;
    let evaluations = all.iter().take(EVALUATIONS).map(|membership| &*membership.evaluation).collect();
    let is_complete = all.len() <= EVALUATIONS
        && all.iter().all(|membership| membership.is_complete)
        && !asks_for_options(file, expr);
    Some((Arc::new(top(followed, evaluations)), is_complete))
}

/// The options that the offered module at `expr` sees where nixty has placed it.
pub(in crate::ecosystem) fn placed_tree(followed: &Followed, file: &File, expr: ExprId) -> Option<Arc<Node>> {
    let all = Some(followed.placements(file, expr)).filter(|all| !all.is_empty())?;
    Some(Arc::new(top(followed, all.iter().take(EVALUATIONS).map(|membership| &*membership.evaluation).collect())))
}

/// A module that takes `options` tests which there are, and so is written for more systems than it was seen in.
pub(super) fn asks_for_options(file: &File, module: ExprId) -> bool {
    matches!(&file[module], Expr::Lambda(lambda) if lambda.pattern.as_ref().is_some_and(|pattern| pattern.formal("options").is_some()))
}

/// The options of the project's systems whose class `is_wanted`; `None` if it has no such system.
pub(in crate::ecosystem) fn options_of(followed: &Followed, is_wanted: &dyn Fn(&str) -> bool) -> Option<Arc<Node>> {
    let discovery = &followed.discovery;
    let class = |system: &Evaluation| discovery.state.ask(|ev| ev.recall(system.modules).ok()?.class.clone());
    let systems = discovery.systems.iter().filter(|system| class(system).is_some_and(|class| is_wanted(&class)));
    let systems: Vec<_> = systems.take(EVALUATIONS).map(|system| &**system).collect();
    (!systems.is_empty()).then(|| Arc::new(top(followed, systems)))
}

/// See [`crate::discover::Discovery::sample`].
pub(in crate::ecosystem) fn options_of_input(followed: &Followed, node: usize, builder: &str) -> Option<Arc<Node>> {
    let (group, state) = followed.discovery.sample(node, builder)?;
    Some(of_groups(followed, &state, &[group]))
}

pub(super) fn of_groups(followed: &Followed, state: &Frozen, groups: &[Arc<Group>]) -> Arc<Node> {
    // Free-form settings may stand in any group, and only its evaluation would tell.
    let freeform = groups.iter().any(|group| !group.loc.0.is_empty()).then_some(OptionType::Any);
    Arc::new(Node { freeform, ..shared(followed, state, groups) })
}

pub(super) fn name_at(ev: &Evaluator, pos: Pos) -> Option<Written> {
    Some(Written { source: Arc::clone(&ev.file(pos)?.source), span: name_span(ev, pos)? })
}

fn code_at(ev: &Evaluator, pos: Pos) -> Option<Written> {
    ev.expression(pos)
        .map(|(loaded, expr)| Written { source: Arc::clone(&loaded.file.source), span: loaded.file.span(expr) })
}

fn top(followed: &Followed, evaluations: Vec<&Evaluation>) -> Node {
    let state = &followed.discovery.state;
    let is_strict = state.ask(|ev| evaluations.iter().all(|evaluation| evaluation.is_strict(ev)));
    let groups: Vec<_> = evaluations.iter().map(|evaluation| Arc::clone(&evaluation.root)).collect();
    Node { freeform: (!is_strict).then_some(OptionType::Any), ..shared(followed, state, &groups) }
}

/// The options of an empty instance of `submodule`, which is part of the type of `merge`.
fn sample(ev: &mut Evaluator, merge: &Merge, submodule: Thunk) -> Option<Node> {
    let evaluation = merge.sample(ev, submodule)?;
    let freeform = (!evaluation.is_strict(ev)).then_some(OptionType::Any);
    Some(Node { freeform, ..group(ev, &[Arc::clone(&evaluation.root)]) })
}

fn group(ev: &mut Evaluator, groups: &[Arc<Group>]) -> Node {
    let (mut by_name, mut is_open) = (BTreeMap::<Name, Vec<_>>::new(), false);
    for group in groups {
        let names = ev.recall(group.names).unwrap_or_default();
        is_open |= !matches!(group.gap(ev), Ok(None));
        // The values of the project's options are looked at, and each of those needs the group's definitions.
        if names.children.values().any(|named| ev.is_own(named.place)) {
            _ = ev.recall(group.definitions);
        }
        for (name, named) in names.children.iter().filter(|(name, _)| *name != "_module") {
            by_name.entry(name.clone()).or_default().push((named.child, named.place));
        }
    }
    by_name.retain(|name, _| ev.is_public(name));
    let state = ev.snapshot();
    let children = by_name.into_iter().map(|(name, children)| {
        let state = state.clone();
        let fill = move || {
            state.ask(|ev| {
                let all: Option<Vec<_>> = children.iter().map(|&(child, _)| ev.recall(child).ok()).collect();
                let node = all.and_then(|all| child(ev, &all)).unwrap_or_else(Node::open);
                let place = match children[0] {
                    (first, Pos::NONE) => ev.recall(first).map_or(Pos::NONE, |child| child.place(ev)),
                    (_, place) => place,
                };
                Node { name: name_at(ev, place), is_upstream: !ev.is_own(place), ..node }
            })
        };
        (name, Arc::new(Node::pending(fill)))
    });
    Node { children: children.collect(), is_open, ..Node::default() }
}

/// `None` if the evaluations do not agree on what stands here.
fn child(ev: &mut Evaluator, all: &[Arc<Child>]) -> Option<Node> {
    let groups =
        all.iter().map(|child| if let Child::Group(group) = &**child { Some(Arc::clone(group)) } else { None });
    if let Some(groups) = groups.collect::<Option<Vec<_>>>() {
        return Some(group(ev, &groups));
    }
    let options = all.iter().map(|child| if let Child::Option(option) = &**child { Some(&**option) } else { None });
    let options: Vec<_> = options.collect::<Option<_>>()?;
    let places = |option: &Declared| option.declarations.iter().map(|def| def.place).collect::<Vec<_>>();
    let is_alike = options.iter().all(|option| places(option) == places(options[0]));
    let option = if is_alike { declaration(ev, &options) } else { Declaration::new(OptionType::Any) };
    Some(Node { option: Some(option), ..Node::default() })
}

fn declaration(ev: &mut Evaluator, all: &[&Declared]) -> Declaration {
    let first = all[0];
    match first.retired(ev) {
        Some(Retired::Renamed(target)) => return Declaration::untyped(Status::Renamed(target.0.to_vec())),
        Some(Retired::Removed(_)) => return Declaration::untyped(Status::Removed(None)),
        None => {}
    }
    let place = first.declarations.first().map_or(Pos::NONE, |def| def.place);
    // What a helper such as `mkEnableOption` writes is in terms of its own parameters, unless it is a constant.
    let field = |ev: &Evaluator, name| {
        let pos = ev.entry_named(first.fields, name)?.pos;
        let is_shown = ev.share_file(pos, place) || matches!(ev.expr(pos)?, Expr::Bool(_) | Expr::Null);
        code_at(ev, pos).filter(|_| is_shown)
    };
    // `mkEnableOption` writes the type in `lib`, and the declaration says more.
    let ty = ev.entry_named(first.fields, "type").map(|entry| entry.pos).filter(|&pos| ev.share_file(pos, place));
    // The evaluator has seen how the upstream options are set, and with them whether a read can fail.
    let is_never_null = |ev: &mut Evaluator| all.iter().all(|option| ev.force(option.value) != Ok(Value::Null));
    let is_fixed = !ev.is_own(place)
        || first.is_set(ev, "readOnly")
        || first.is_set(ev, "internal")
        || ev.snapshot().ask_briefly(is_never_null);
    let default = ev.entry_named(first.fields, "default").and_then(|entry| ev.expr(entry.pos));
    let starts_null = matches!(default, Some(Expr::Null));
    let mut reader = Reader { merge: &first.merge, path: Vec::new() };
    Declaration {
        applied: ev.named(first.fields, "apply").map(|_| OptionType::Any),
        written: code_at(ev, ty.unwrap_or(place)),
        description: field(ev, "description"),
        default: field(ev, "defaultText").or_else(|| field(ev, "default")),
        example: field(ev, "example"),
        is_fixed,
        starts_null,
        ..Declaration::new(reader.read(ev, first.merge.ty))
    }
}

struct Reader<'r> {
    merge: &'r Arc<Merge>,
    /// The types being read.
    path: Vec<Set>,
}

impl Reader<'_> {
    fn read(&mut self, ev: &mut Evaluator, ty: Thunk) -> OptionType {
        let Ok(set) = ev.force_set(ty, Pos::NONE) else { return OptionType::Any };
        // `type // { check = …; }` may take other values than `type` does.
        let check = ev.named(set, "check").and_then(|check| ev.file(ev.pos(check)));
        let nesting = self
            .path
            .iter()
            .filter(|&&outer| ev.named(outer, "getSubOptions") == ev.named(set, "getSubOptions"))
            .count();
        if !check.is_some_and(|file| file.path().ends_with("lib/types.nix"))
            || nesting > 0
            || self.path.len() > 4 * DEPTH
        {
            return OptionType::Any;
        }
        self.path.push(set);
        let read = ev.proceed(1000).ok().and_then(|()| self.by_shape(ev, ty, set.into()));
        self.path.pop();
        read.unwrap_or(OptionType::Any)
    }

    fn by_shape(&mut self, ev: &mut Evaluator, thunk: Thunk, ty: Value) -> Option<OptionType> {
        use OptionType::*;
        Some(match Shape::of(ev, ty).ok()? {
            Shape::List(element) => ListOf(Box::new(self.read(ev, element))),
            Shape::Map { element, .. } => AttrsOf(Box::new(self.read(ev, element))),
            Shape::Nullable(inner) => OneOf(vec![Constant(self::Constant::Null), self.read(ev, inner)]),
            Shape::Unique(inner) => self.read(ev, inner),
            Shape::Either(left, right) => OneOf(vec![self.read(ev, left), self.read(ev, right)]),
            Shape::Submodule => {
                let shorthand = ev.known_field(ty, &["functor", "payload", "shorthandOnlyDefinesConfig"]);
                let takes_modules = !matches!(shorthand, Some(Value::Bool(true)));
                let (state, merge) = (ev.snapshot(), Arc::clone(self.merge));
                Submodule(Arc::new(Node::pending(move || {
                    // A definition may import further modules, unless it is only a set of values.
                    let node = state.ask(|ev| sample(ev, &merge, thunk)).unwrap_or_else(Node::open);
                    Node { takes_modules, is_open: node.is_open || takes_modules, ..node }
                })))
            }
            Shape::Leaf(name) => match name.split(' ').next()? {
                "bool" | "boolByOr" => Bool,
                "int" | "intBetween" | "positiveInt" => Int(i64::MIN..=i64::MAX),
                other if other.starts_with("unsignedInt") || other.starts_with("signedInt") => Int(i64::MIN..=i64::MAX),
                "float" => Float,
                "str" | "nonEmptyStr" | "singleLineStr" | "separatedString" | "strMatching" => Str,
                "path" => Path { is_absolute: false },
                "package" => Package,
                "attrs" => AttrsOf(Box::new(Any)),
                "enum" => OneOf(constants(ev, ty)?),
                _ => return None,
            },
            Shape::Custom => return None,
        })
    }
}

fn constants(ev: &mut Evaluator, ty: Value) -> Option<Vec<OptionType>> {
    let payload = ev.known_field(ty, &["functor", "payload"])?;
    let Value::List(values) = ev.known_field(payload, &["values"]).unwrap_or(payload) else { return None };
    let places = Some(ev.places(values)).filter(|places| !places.is_empty() && ev.list_gap(values).is_none())?;
    let constant = |place| match ev.force(ev.item(place)).ok()? {
        Value::Null => Some(Constant::Null),
        Value::Bool(truth) => Some(Constant::Bool(truth)),
        Value::Int(number) => Some(Constant::Int(ev.int_value(number))),
        Value::Str(string) => Some(Constant::Str(ev.public_text(string)?.into())),
        _ => None,
    };
    places.map(constant).map(|constant| constant.map(OptionType::Constant)).collect()
}
