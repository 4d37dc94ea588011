//! What the functions of a type take and give. Each operation ignores the other kinds.

use super::store::{Atom, AtomId, Descriptor, Kind};
use super::{Type, Types};

/// An intersection of arrows, each a parameter and a result.
type Overloads = Vec<(Type, Type)>;

impl Types {
    /// A union of intersections of arrows, less the negated ones. `FUNCTION` is the intersection of none.
    pub fn arrows(&mut self, t: Type) -> Vec<Vec<(Type, Type)>> {
        let unknown = (Type::UNKNOWN, Type::UNKNOWN);
        self.operation(vec![vec![unknown]], |types| {
            types.list_alternatives(t, Self::overloads, |types, arrows| match arrows.is_empty() {
                true => vec![unknown],
                false => {
                    arrows.into_iter().map(|(parameter, result)| (parameter, types.under_unknown(result))).collect()
                }
            })
        })
    }

    /// The greatest type that every function of `f` takes.
    pub fn domain(&mut self, f: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            let (least, most) = types.extremes(f);
            let certain = types.common_domain(most);
            if least == most {
                return certain;
            }
            let possible = types.common_domain(least);
            types.between(certain, possible)
        })
    }

    /// The least type of the results of `f` on the part of `argument` that it takes. The argument may diverge
    /// unforced, so even `Never` gets a result.
    pub fn apply(&mut self, f: Type, argument: Type) -> Type {
        self.project(f, |types, descriptor| {
            types.overloads(descriptor).iter().fold(Type::NEVER, |union, arrows| {
                let result = types.apply_overloads(arrows, argument);
                types.union(union, result)
            })
        })
    }

    fn common_domain(&mut self, descriptor: Descriptor) -> Type {
        self.overloads(descriptor).iter().fold(Type::ANY, |common, arrows| {
            let domain = self.union_of(arrows.iter().map(|arrow| arrow.0));
            self.intersect(common, domain)
        })
    }

    fn apply_overloads(&mut self, arrows: &[(Type, Type)], argument: Type) -> Type {
        let on_bottom = self.intersection_of(arrows.iter().map(|arrow| arrow.1));
        if arrows.len() < 2 {
            return on_bottom;
        }
        let results_on = |types: &mut Types, argument| {
            let regions = types.regions(arrows, argument);
            if regions.is_empty() { on_bottom } else { types.union_of(regions.iter().map(|region| region.1)) }
        };
        let (least, most) = (self.lower(argument), self.upper(argument));
        let certain = results_on(self, least);
        if least == most {
            return certain;
        }
        let possible = results_on(self, most);
        self.between(certain, possible)
    }

    /// Cuts `arguments` into the inhabited regions on which the same arrows apply, each with its result.
    fn regions(&mut self, arrows: &[(Type, Type)], arguments: Type) -> Vec<(Type, Type)> {
        let mut regions = vec![(arguments, None)];
        for &(parameter, result) in arrows {
            let parameter = self.upper(parameter);
            if !self.budget.spend(regions.len()) {
                break;
            }
            for (region, so_far) in std::mem::take(&mut regions) {
                let (inside, outside) = (self.intersect(region, parameter), self.subtract(region, parameter));
                if self.is_empty(inside) {
                    regions.push((region, so_far));
                    continue;
                }
                let narrowed = Some(self.intersect(so_far.unwrap_or(Type::ANY), result));
                match self.is_empty(outside) {
                    true => regions.push((region, narrowed)),
                    false => regions.extend([(inside, narrowed), (outside, so_far)]),
                }
            }
        }
        regions.into_iter().filter_map(|(region, result)| Some((region, result?))).collect()
    }

    fn overloads(&mut self, descriptor: Descriptor) -> Vec<Overloads> {
        self.inhabited_lines(descriptor, Kind::Function).iter().map(|line| self.arrows_of(&line.positive)).collect()
    }

    pub(super) fn arrows_of(&self, atoms: &[AtomId]) -> Overloads {
        let arrow = |&atom| match *self.atom(atom) {
            Atom::Arrow(parameter, result) => (parameter, result),
            _ => unreachable!("a diagram holds atoms of one kind"),
        };
        atoms.iter().map(arrow).collect()
    }
}
