//! The types that users read. Unlike [`Checker::reify`], this infers what functions take and give, and it
//! leaves out detail where a type would grow long.

mod functions;
mod holes;
mod proof;

use std::ptr;

pub(in crate::check) use holes::Holes;

use crate::check::budget::{Budget, with_stack};
use crate::check::{Checker, Grade, Partial, Presence, Shape, Value};
use crate::types::{Field, Record, Type};

/// The levels of lists and sets, and the fields of each set, that are spelt out. Each step is taken while the
/// text stays within `LONGEST` bytes.
const STEPS: [(u8, usize); 8] = [(1, 4), (1, 16), (1, 48), (2, 48), (3, 48), (4, 48), (6, 48), (8, 48)];
const LONGEST: usize = 1200;
/// Members of a union, past which its literals are widened, and then all but their kinds is dropped.
const MEMBERS: usize = 8;

#[derive(Clone, Copy)]
struct Detail {
    depth: u8,
    has_literals: bool,
}

impl Detail {
    fn inner(self) -> Self {
        Self { depth: self.depth.saturating_sub(1), ..self }
    }
}

/// The state of one attempt to print.
#[derive(Default)]
pub(in crate::check) struct Printing {
    /// The addresses of the lists, sets and lambdas that are being described.
    open: Vec<usize>,
    /// The holes for the parameters of those lambdas.
    parameters: Vec<Type>,
    fields: usize,
    /// Whether the type is to be shown, and not just to be tallied.
    has_reader: bool,
    /// Whether a further step would have shown more.
    is_cut: bool,
    /// How often a function's body has been run.
    runs: u32,
    /// Which values are left out of what a body needs of its parameters.
    narrowing: proof::Narrowing,
}

impl<'a> Checker<'a> {
    /// The value's type as users read it.
    pub fn display(&mut self, value: Value<'a>) -> String {
        let value = self.presume(value);
        if let Shape::Partial(Partial { callee, args: [] }) = value.shape
            && let Some(scheme) = callee.scheme.filter(|scheme| !scheme.is_declared)
        {
            return scheme.body.to_string();
        }
        let for_checking = std::mem::take(&mut self.budget);
        let mut shown = String::new();
        for (depth, fields) in STEPS {
            (self.printing, self.budget) =
                (Printing { fields, has_reader: true, ..Printing::default() }, Budget::default());
            let ty = self.speculate(|checker| checker.portray(value, Detail { depth, has_literals: true }));
            let text = self.types.display(ty);
            if !shown.is_empty() && text.len() > LONGEST {
                break;
            }
            shown = text;
            if !self.printing.is_cut {
                break;
            }
        }
        (self.holes, self.budget) = (Holes::default(), for_checking);
        shown
    }

    fn portray(&mut self, value: Value<'a>, detail: Detail) -> Type {
        if value.is_unknown() || !self.budget.spend(1) {
            return Type::UNKNOWN;
        }
        let address = match value.shape {
            Shape::Typed(ty, grade) => return self.portray_type(ty, grade),
            Shape::Either(either) => {
                return self.portray_any(&Vec::from_iter(either.members.iter().map(|it| it.value)), detail);
            }
            Shape::List(list) => ptr::from_ref(list).addr(),
            Shape::Set(set) => ptr::from_ref(set).addr(),
            Shape::Closure(closure) => ptr::from_ref(closure.lambda).addr(),
            Shape::Partial(partial) => ptr::from_ref(partial).addr(),
            _ if detail.has_literals => return self.outline(value),
            _ => return self.kind(value),
        };
        if self.printing.open.contains(&address) {
            return Type::UNKNOWN;
        }
        self.printing.open.push(address);
        let ty = with_stack(|| match value.shape {
            Shape::Closure(_) | Shape::Partial(_) => self.portray_function(value, detail),
            Shape::List(_) => self.portray_list(value, detail),
            _ => self.portray_set(value, detail),
        });
        self.printing.open.pop();
        ty
    }

    fn portray_type(&mut self, ty: Type, grade: Grade) -> Type {
        match (ty, grade) {
            _ if let Some(shown) = self.portray_hole(ty) => shown,
            (Type::SET, Grade::Gradual) => self.alias("AttrSet"),
            (Type::LIST, Grade::Gradual) => self.types.list(Type::UNKNOWN),
            (_, Grade::Gradual) if self.has_parts(ty) => self.types.intersect(Type::UNKNOWN, ty),
            _ if grade != Grade::Declared && self.types.members(ty).len() > MEMBERS => self.types.widen(ty),
            _ => ty,
        }
    }

    fn portray_any(&mut self, values: &[Value<'a>], detail: Detail) -> Type {
        for detail in [detail, Detail { has_literals: false, ..detail }] {
            let each: Vec<_> = values.iter().map(|&value| self.portray(value, detail)).collect();
            let all = each.into_iter().fold(Type::NEVER, |all, ty| self.types.union(all, ty));
            let kinds = self.types.widen(all);
            let (members, widened) = (self.types.members(all).len(), self.types.members(kinds).len());
            if members <= MEMBERS || values.len() == 1 {
                return all;
            }
            if widened <= MEMBERS {
                return kinds;
            }
        }
        let kinds: Vec<_> = values.iter().map(|&value| self.kind(value)).collect();
        kinds.into_iter().fold(Type::NEVER, |all, ty| self.types.union(all, ty))
    }

    fn portray_list(&mut self, list: Value<'a>, detail: Detail) -> Type {
        let items = self.items(list);
        if detail.depth == 0 && !items.is_empty() {
            self.printing.is_cut = true;
            return self.types.list(Type::UNKNOWN);
        }
        let elements: Vec<_> = items.iter().map(|item| self.force(item.thunk)).collect();
        let element = self.portray_any(&elements, detail.inner());
        self.types.list(element)
    }

    fn portray_set(&mut self, set: Value<'a>, detail: Detail) -> Type {
        if let (Some(tag), Presence::Always) = self.lookup(set, "type").parts()
            && self.force(tag).as_str() == Some("derivation")
            && self.lookup(set, "drvPath").presence == Presence::Always
        {
            return self.alias("Derivation");
        }
        if detail.depth == 0 {
            self.printing.is_cut = true;
            return Type::SET;
        }
        let listing = self.listing(set);
        let mut fields = Vec::new();
        for entry in listing.entries.iter().take(self.printing.fields) {
            let field = self.force(entry.thunk);
            let ty = self.portray(field, detail.inner());
            fields.push(Field { name: entry.name.into(), ty, optional: entry.presence != Presence::Always });
        }
        let rest = if listing.entries.len() > self.printing.fields {
            self.printing.is_cut = true;
            Some(Type::ANY)
        } else {
            let others: Vec<_> = listing.others.iter().map(|item| self.force(item.thunk)).collect();
            (!others.is_empty()).then(|| self.portray_any(&others, detail.inner()))
        };
        self.types.record(Record { fields, rest })
    }
}
