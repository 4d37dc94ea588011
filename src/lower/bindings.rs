//! Sets and `let`: `inherit`, `rec`, and the merging of dotted names.
//!
//! Definitions are sorted by their first key. Those that share one merge into a nested set if each
//! is dotted or a set literal. As in Nix, the first alone decides whether that set is `rec`.

use std::ops::Range;

use rnix::SyntaxKind::*;

use super::deeper;
use super::expr::Lowering;
use super::tree::Node;
use crate::diagnostic::Span;
use crate::ir::{AnnotationId, Attr, BinaryOp, Binding, Expr, ExprId, Name, Set, compare_names};

#[derive(Clone)]
pub enum Key<'t> {
    Static(Name, Span),
    Computed(Node<'t>),
}

/// What stands behind one key.
#[derive(Clone)]
struct Definition<'t> {
    /// The keys that remain of a dotted name, in [`Lowering::keys`].
    rest: Range<usize>,
    value: Value<'t>,
    annotation: Option<AnnotationId>,
    /// Where the whole dotted name starts.
    start: u32,
}

#[derive(Clone, Copy)]
enum Value<'t> {
    Written(Node<'t>),
    Inherited,
    /// From this one of [`Members::sources`].
    InheritedFrom(usize),
}

struct Named<'t> {
    name: Name,
    span: Span,
    definition: Definition<'t>,
}

/// The content of one set or `let`, one level deep.
#[derive(Default)]
struct Members<'t> {
    named: Vec<Named<'t>>,
    computed: Vec<(Node<'t>, Definition<'t>)>,
    /// The `e` of each `inherit (e)`.
    sources: Vec<Node<'t>>,
    is_recursive: bool,
}

impl<'t> Members<'t> {
    fn push(&mut self, key: Key<'t>, definition: Definition<'t>) {
        match key {
            Key::Static(name, span) => self.named.push(Named { name, span, definition }),
            Key::Computed(name) => self.computed.push((name, definition)),
        }
    }

    /// The definitions of each name, once `named` is sorted.
    fn groups(&self) -> impl Iterator<Item = &[Named<'t>]> {
        self.named.chunk_by(|a, b| a.name == b.name)
    }
}

impl<'t> Lowering<'t> {
    pub fn set(&mut self, node: Node<'t>) -> Expr {
        let mut members = Members { is_recursive: !self.text(node.span).starts_with('{'), ..Members::default() };
        self.gather(node, &mut members);
        let set = self.finish_set(members, node.span);
        if !self.is_old_let(node) {
            return set;
        }
        let body = Attr::Static(Name::new_static("body"), Span { end: node.span.start + 3, ..node.span });
        Expr::Select { set: self.add(set, node.span), path: [body].into(), default: None }
    }

    /// `let { … }`, which may have been parsed as `rec { … }`.
    fn is_old_let(&self, node: Node<'t>) -> bool {
        self.text(node.span).starts_with("let")
    }

    pub fn let_in(&mut self, node: Node<'t>) -> Expr {
        let mut members = Members { is_recursive: true, ..Members::default() };
        self.gather(node, &mut members);
        if let Some((name, _)) = members.computed.first() {
            self.refuse(name.span, "`let` cannot bind a computed name");
        }
        self.scopes.open();
        let (mut bindings, sources) = self.bindings(&mut members);
        bindings.extend(sources);
        let body = self.expr_after(node, TOKEN_IN);
        self.scopes.close();
        Expr::Let { bindings: bindings.into(), body }
    }

    pub fn key(&mut self, node: Node<'t>) -> Option<Key<'t>> {
        let name = match node.kind {
            NODE_IDENT => return Some(Key::Static(Name::new(self.text(node.span)), node.span)),
            NODE_DYNAMIC => self.unwrapped(node.parts::<1>()[0]),
            NODE_STRING => node,
            _ => return None,
        };
        if self.text(node.span).starts_with('\'') {
            self.refuse(node.span, "an indented string cannot be an attribute name; use double quotes");
        }
        Some(self.constant_name(name).map_or(Key::Computed(name), |name| Key::Static(name, node.span)))
    }

    fn gather(&mut self, node: Node<'t>, members: &mut Members<'t>) {
        // White space stands between the entries.
        members.named.reserve(node.width() / 2);
        for entry in node.nodes() {
            match entry.kind {
                NODE_ATTRPATH_VALUE => self.gather_assignment(entry, members),
                NODE_INHERIT => self.gather_inherit(entry, members),
                _ => {}
            }
        }
    }

    fn gather_assignment(&mut self, entry: Node<'t>, members: &mut Members<'t>) {
        let [path, mut value] = entry.parts();
        if value.kind == NODE_ERROR {
            value = entry.after(TOKEN_ASSIGN).unwrap_or(value);
        }
        let mut steps = path.nodes();
        let Some(first) = steps.find_map(|step| self.key(step)) else { return };
        let rest_start = self.keys.len();
        for step in steps {
            let key = self.key(step);
            self.keys.extend(key);
        }
        let (rest, value) = (rest_start..self.keys.len(), Value::Written(value));
        let annotation = self.comments.attach(entry.span);
        members.push(first, Definition { rest, value, annotation, start: entry.span.start });
    }

    fn gather_inherit(&mut self, entry: Node<'t>, members: &mut Members<'t>) {
        let (mut value, before) = (Value::Inherited, members.named.len());
        for child in entry.nodes() {
            if child.kind == NODE_INHERIT_FROM {
                value = Value::InheritedFrom(members.sources.len());
                members.sources.extend(child.parts::<1>());
            }
            match self.key(child) {
                Some(Key::Computed(_)) => drop(self.refuse(child.span, "`inherit` cannot take a computed name")),
                Some(key) => {
                    let annotation = self.comments.attach(child.span);
                    members.push(key, Definition { rest: 0..0, value, annotation, start: child.span.start });
                }
                None => {}
            }
        }
        self.comments.cover(entry.span);
        if let [only] = &mut members.named[before..] {
            let annotation = &mut only.definition.annotation;
            *annotation = annotation.or_else(|| self.comments.annotation_at(entry.span.start));
        }
    }

    fn finish_set(&mut self, mut members: Members<'t>, span: Span) -> Expr {
        let has_scope = members.is_recursive || !members.sources.is_empty();
        if has_scope {
            self.scopes.open();
        }
        let (mut fields, sources) = self.bindings(&mut members);
        let computed = members.computed.iter().map(|(name, value)| (self.expr(*name), self.computed_value(value)));
        let computed = computed.collect();
        if !has_scope {
            return Expr::Set(Box::new(Set { fields: fields.into(), computed }));
        }
        self.scopes.close();
        let mut bindings = Vec::new();
        if members.is_recursive {
            bindings.clone_from(&fields);
            for (slot, field) in (0..).zip(&mut fields) {
                field.value = self.add(Expr::Var { up: 0, slot }, field.span);
            }
        }
        let mut body = self.add(Expr::Set(Box::new(Set { fields: fields.into(), computed })), span);
        // rec { a = e; __overrides = o; }  is  let a = o.a or e; in { inherit a; __overrides = o; } // o
        if let Some(slot) = bindings.iter().position(|binding| binding.name == "__overrides") {
            let (overrides, written) = (Expr::Var { up: 0, slot: slot as u32 }, bindings[slot].span);
            for binding in bindings.iter_mut().filter(|binding| binding.name != "__overrides") {
                let (set, path) =
                    (self.add(overrides.clone(), written), [Attr::Static(binding.name.clone(), binding.span)]);
                binding.value =
                    self.add(Expr::Select { set, path: path.into(), default: Some(binding.value) }, binding.span);
            }
            let right = self.add(overrides, written);
            body = self.add(Expr::Binary { op: BinaryOp::Update, left: body, right }, span);
        }
        bindings.extend(sources);
        Expr::Let { bindings: bindings.into(), body }
    }

    /// Lowers the named members and the sources of `inherit`, in a scope that is already open.
    /// The sources' slots follow those of the names, which have slots only if they are recursive.
    fn bindings(&mut self, members: &mut Members<'t>) -> (Vec<Binding>, Vec<Binding>) {
        members.named.sort_by(|a, b| compare_names(&a.name, &b.name));
        let mut slots = 0;
        if members.is_recursive {
            for group in members.groups() {
                self.scopes.bind(&group[0].name, slots);
                slots += 1;
            }
        }
        let mut named = Vec::with_capacity(members.named.len());
        for group in members.groups() {
            let Named { name, span, definition } = &group[0];
            let value = match definition.value {
                Value::Written(node) if group.len() == 1 && definition.rest.is_empty() => self.expr(node),
                Value::Written(node) => self.merged(node, group),
                Value::Inherited => {
                    let variable = match members.is_recursive {
                        true => self.scopes.resolve_outside(name, *span),
                        false => self.scopes.resolve(name, *span),
                    };
                    self.add(variable, *span)
                }
                Value::InheritedFrom(source) => {
                    let slot = (slots + source) as u32;
                    let set = self.add(Expr::Var { up: 0, slot }, members.sources[source].span);
                    let path = [Attr::Static(name.clone(), *span)].into();
                    self.add(Expr::Select { set, path, default: None }, *span)
                }
            };
            if !matches!(definition.value, Value::Written(_)) {
                group[1..].iter().for_each(|again| self.redefined(again, &group[0]));
            }
            let whole = group.iter().map(|it| &it.definition).filter(|it| it.rest.is_empty());
            let value = whole.fold(value, |value, it| self.annotated(it.annotation, value));
            named.push(Binding { name: name.clone(), span: *span, value });
        }
        let hidden =
            |source: &Node<'t>| Binding { name: Name::default(), span: source.span, value: self.expr(*source) };
        (named, members.sources.iter().map(hidden).collect())
    }

    /// The value of a name that is dotted or defined several times. `first_value` is that of `group[0]`.
    fn merged(&mut self, first_value: Node<'t>, group: &[Named<'t>]) -> ExprId {
        let mut members = Members::default();
        let Some((span, is_recursive)) = self.spread(&group[0].definition, &mut members) else {
            group[1..].iter().for_each(|again| self.redefined(again, &group[0]));
            return self.expr(first_value);
        };
        for again in &group[1..] {
            if self.spread(&again.definition, &mut members).is_none() {
                self.redefined(again, &group[0]);
            }
        }
        self.nested_set(Members { is_recursive, ..members }, span)
    }

    fn computed_value(&mut self, definition: &Definition<'t>) -> ExprId {
        if let (Value::Written(node), true) = (definition.value, definition.rest.is_empty()) {
            let value = self.expr(node);
            return self.annotated(definition.annotation, value);
        }
        let mut members = Members::default();
        let (span, _) = self.spread(definition, &mut members).unwrap_or_default();
        self.nested_set(members, span)
    }

    fn nested_set(&mut self, members: Members<'t>, span: Span) -> ExprId {
        let set = deeper(|| self.finish_set(members, span));
        self.add(set, span)
    }

    /// If `definition` is dotted or a set literal, adds its content to `members`, and returns its
    /// span and whether it is `rec`.
    fn spread(&mut self, definition: &Definition<'t>, members: &mut Members<'t>) -> Option<(Span, bool)> {
        let Value::Written(value) = definition.value else { return None };
        let mut rest = definition.rest.clone();
        if let Some(next) = rest.next() {
            let key = self.keys[next].clone();
            let (Key::Static(_, span) | Key::Computed(Node { span, .. })) = key;
            members.push(key, Definition { rest, ..*definition });
            return Some((span.to(value.span), false));
        }
        let literal = Some(self.unwrapped(value)).filter(|it| it.kind == NODE_ATTR_SET && !self.is_old_let(*it))?;
        self.gather(literal, members);
        Some((literal.span, self.text(literal.span).starts_with("rec")))
    }

    fn redefined(&mut self, again: &Named<'t>, first: &Named<'t>) {
        let written = |named: &Named| Span { start: named.definition.start, end: named.span.end };
        let name = self.text(written(again)).lines().next().unwrap_or_default();
        self.duplicate("attribute", name, written(again), written(first));
    }
}
