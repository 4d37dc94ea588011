//! Row variables. `{ a :: T; ...r }` holds the sets that differ from one of `r` under `a` alone. A body knows nothing
//! of `r`, so a set lies there only if it was made from one that does.

use crate::check::budget::with_stack;
use crate::check::{Checker, Recipe, Shape, Site, Value};
use crate::ir::Name;
use crate::signature::Change;
use crate::types::Type;

/// How a set differs from one of a row variable.
#[derive(Default)]
struct Difference {
    /// Names that the row is known to lack.
    spare: Vec<Name>,
    /// The names under which they may differ.
    names: Vec<Name>,
}

impl<'a> Checker<'a> {
    /// `expected`, less the variables in which `value` lies for the way that it was made.
    pub(super) fn left_to_fit(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Type {
        if self.written.translator.derived().is_empty() {
            return expected;
        }
        self.types.top_variables(expected).into_iter().fold(expected, |left, variable| {
            let derived = self.written.translator.derived().iter().find(|it| it.variable == variable);
            let lies_there = match derived.map(|it| (it.base, it.change.clone())) {
                Some((base, Change::Update(right))) => match recipe(value) {
                    Some(Recipe::Update(first, second)) => {
                        self.fit(first, base, site).is_ok() && self.fit(second, right, site).is_ok()
                    }
                    _ => false,
                },
                Some((base, Change::Names(names))) => self.differs_only_under(value, base, &names),
                None => self.differs_only_under(value, variable, &[]),
            };
            if lies_there { self.types.given(left, variable) } else { left }
        })
    }

    /// `ty`, the type of `set`, within the rows that `set` is made from.
    pub(in crate::check) fn with_rows_of(&mut self, set: Value<'a>, ty: Type) -> Type {
        let derived = self.written.translator.derived().iter().filter(|_| recipe(set).is_some());
        let rows = derived.filter_map(|it| match &it.change {
            Change::Names(names) => Some([(it.variable, it.base, names.clone()), (it.base, it.base, Vec::new())]),
            Change::Update(_) => None,
        });
        Vec::from_iter(rows.flatten()).into_iter().fold(ty, |ty, (variable, base, names)| {
            if self.differs_only_under(set, base, &names) { self.types.intersect(ty, variable) } else { ty }
        })
    }

    fn differs_only_under(&mut self, set: Value<'a>, row: Type, names: &[Name]) -> bool {
        self.difference(set, row).is_some_and(|it| it.names.iter().all(|name| names.contains(name)))
    }

    /// `None` if `set` is not made from one of `row`.
    fn difference(&mut self, set: Value<'a>, row: Type) -> Option<Difference> {
        if !self.budget.spend(1) {
            return None;
        }
        with_stack(|| match (set.shape, recipe(set)) {
            (Shape::Typed(ty, _), _) if self.types.is_subtype(ty, row) => Some(Difference::default()),
            (Shape::Typed(ty, _), _) => self.written.translator.derived().iter().find_map(|it| match &it.change {
                Change::Names(names) if it.base == row && self.types.is_subtype(ty, it.variable) => {
                    Some(Difference { spare: names.clone(), names: names.clone() })
                }
                _ => None,
            }),
            (Shape::Either(either), _) => {
                let mut each = either.members.iter().map(|member| self.difference(member.value, row));
                let first = each.next()??;
                each.try_fold(first, |mut all, next| {
                    let next = next?;
                    all.spare.retain(|name| next.spare.contains(name));
                    all.names.extend(next.names);
                    Some(all)
                })
            }
            (_, Some(Recipe::Update(left, right))) => {
                [(left, right), (right, left)].into_iter().find_map(|(made, added)| {
                    let (mut difference, added) = (self.difference(made, row)?, self.listing(added));
                    difference.names.extend(added.entries.iter().map(|entry| Name::new(entry.name)));
                    added.is_closed().then_some(difference)
                })
            }
            (_, Some(Recipe::Without(whole, removed))) => {
                let Difference { spare, mut names } = self.difference(whole, row)?;
                names.extend(removed.iter().map(Name::new));
                names.retain(|name| !(spare.contains(name) && removed.contains(&name.as_str())));
                Some(Difference { spare, names })
            }
            _ => None,
        })
    }
}

fn recipe(value: Value<'_>) -> Option<Recipe<'_>> {
    if let Shape::Set(set) = value.shape { set.attrs.recipe() } else { None }
}
