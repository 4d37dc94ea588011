//! Lists, which keep their elements apart.

use std::cell::Cell;

use crate::check::agenda::Leftover;
use crate::check::budget::ITEMS;
use crate::check::{Checker, Context, Facts, Grade, Member, Shape, Site, Thunk, Value};
use crate::ir::ExprId;
use crate::types::Type;

pub struct List<'a> {
    pub items: &'a [Item<'a>],
    /// Whether each item is exactly one element. If not, each stands for any number of them.
    pub is_exact: bool,
    /// Whether it is known to have an element, though no one item need be there.
    pub(in crate::check) has_element: bool,
    /// Whether it holds none of the code that is being checked.
    pub(in crate::check) is_foreign: bool,
    pub(in crate::check) has_escaped: Cell<bool>,
}

#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub thunk: &'a Thunk<'a>,
    /// What holds when the item is there at all.
    pub facts: Facts<'a>,
}

impl<'a> From<&'a Thunk<'a>> for Item<'a> {
    fn from(thunk: &'a Thunk<'a>) -> Self {
        Self { thunk, facts: Facts::NONE }
    }
}

impl List<'_> {
    pub fn length(&self) -> Option<usize> {
        (self.is_exact || self.items.is_empty()).then_some(self.items.len())
    }
}

impl<'a> Checker<'a> {
    pub fn list(
        &self,
        items: impl IntoIterator<Item = Item<'a>, IntoIter: ExactSizeIterator>,
        is_exact: bool,
    ) -> Value<'a> {
        self.wrap_list(self.arena.slice(items), is_exact, false)
    }

    /// A list of any length whose elements are as `element` says. Nothing in it needs checking.
    pub fn list_of(&self, element: &'a Thunk<'a>) -> Value<'a> {
        self.wrap_list(self.arena.slice([element.into()]), false, true)
    }

    fn wrap_list(&self, items: &'a [Item<'a>], is_exact: bool, is_foreign: bool) -> Value<'a> {
        let (has_element, has_escaped) = (is_exact && !items.is_empty(), Cell::new(is_foreign));
        Shape::List(self.arena.alloc(List { items, is_exact, has_element, is_foreign, has_escaped })).into()
    }

    /// `list`, known to have an element.
    pub(in crate::check) fn with_element(&self, list: Value<'a>) -> Value<'a> {
        let Shape::List(old @ List { has_element: false, items: [_, ..], .. }) = list.shape else { return list };
        let known = List { has_element: true, has_escaped: old.has_escaped.clone(), ..*old };
        Value { shape: Shape::List(self.arena.alloc(known)), ..list }
    }

    pub(in crate::check) fn infer_list(&mut self, elements: &[ExprId], cx: Context<'a>) -> Value<'a> {
        let cx = cx.knowing(self.forget_paired(elements, cx));
        let items = self.arena.slice(elements.iter().map(|&element| Item::from(self.thunk(element, cx))));
        for item in items {
            self.agenda.postpone(cx, Leftover::Element(item.thunk));
        }
        self.wrap_list(items, true, cx.is_foreign())
    }

    /// The elements of `list`, every one of which counts as being there. Other kinds give none.
    pub fn items(&mut self, list: Value<'a>) -> Vec<Item<'a>> {
        match list.shape {
            Shape::List(list) => list.items.to_vec(),
            Shape::Presumed(_) | Shape::Typed(Type::ANY, Grade::Gradual) => vec![self.ready(Value::UNKNOWN).into()],
            Shape::Typed(ty, _) if let Some(element) = self.element_of_hole(ty) => vec![self.ready(element).into()],
            Shape::Typed(ty, grade) => match self.types.element(ty) {
                // `[Never]` also holds the lists whose elements diverge.
                Type::NEVER if !self.types.overlaps(ty, Type::LIST) => Vec::new(),
                element => vec![self.ready(Value::from_type(element, grade).made_at(list.origin)).into()],
            },
            Shape::Either(either) => {
                let mut items = Vec::new();
                let mut contributors = 0;
                for member in either.members {
                    let own = self.items(member.value);
                    contributors += usize::from(!own.is_empty());
                    // An element that is written nowhere is told by its branch.
                    let branch = member.source.and_then(Thunk::site).filter(|it| it.cx.is_home()).map(Site::place);
                    let with_facts = |Item { mut thunk, facts }: Item<'a>| {
                        if thunk.place().is_none() && branch.is_some() {
                            thunk = self.lazy_at(branch, move |checker| checker.force(thunk));
                        }
                        Some(Item { thunk, facts: self.combine(member.facts, facts)? })
                    };
                    items.extend(own.into_iter().filter_map(with_facts));
                }
                let each_counts = either.is_in_place || either.grade == Grade::Declared;
                match either.grade {
                    Grade::Guarded if !items.is_empty() => {
                        items.push(self.ready(Value::UNKNOWN).into());
                        vec![self.any_of(&items).into()]
                    }
                    _ if each_counts || contributors < 2 => items,
                    _ => vec![self.any_of(&items).into()],
                }
            }
            _ => Vec::new(),
        }
    }

    /// One of `items`, nobody knows which.
    pub fn any_of(&mut self, items: &[Item<'a>]) -> &'a Thunk<'a> {
        if let [only] = items {
            return self.lazy_at(only.thunk.place(), {
                let thunk = only.thunk;
                move |checker| {
                    let value = checker.peek(thunk);
                    checker.named(value)
                }
            });
        }
        let items = self.arena.slice(items.iter().copied());
        self.lazy(move |checker| {
            if !checker.budget.spend(items.len()) {
                return Value::UNKNOWN;
            }
            let members: Vec<_> = items.iter().map(|it| Member::new(checker.glance(it.thunk), it.facts)).collect();
            checker.either(members, Grade::Inferred)
        })
    }

    /// Looks at one of several values of which Nix picks one: a fault in it is no fault of the call.
    pub(in crate::check) fn glance(&mut self, thunk: &'a Thunk<'a>) -> Value<'a> {
        let unsure = thunk.expr().map_or(thunk, |(_, cx)| self.deferred(thunk, cx.behind_guard(Grade::Guarded)));
        let value = self.peek(unsure);
        self.named(value)
    }

    pub fn any_element(&mut self, list: Value<'a>) -> Value<'a> {
        let items = self.items(list);
        let element = self.any_of(&items);
        self.force(element)
    }

    pub fn concat(&mut self, lists: &[Value<'a>]) -> Value<'a> {
        let mut is_exact = lists.iter().all(|it| matches!(it.shape, Shape::List(list) if list.length().is_some()));
        let mut items = Vec::new();
        for &list in lists {
            items.extend(self.items(list));
            if !self.budget.allows(items.len() <= ITEMS) {
                break;
            }
        }
        if items.len() > ITEMS || !self.budget.spend(items.len() / 16) {
            items = vec![self.ready(Value::UNKNOWN).into()];
            is_exact = false;
        }
        let all = self.list(items, is_exact);
        if !is_exact && lists.iter().any(|&list| self.has_element(list)) { self.with_element(all) } else { all }
    }
}
