//! Applying and instantiating types whose flexible variables are quantified.

use super::store::{Contents, Kind};
use super::{Substitution, Type, Types};

/// How many copies of the function and of the argument to intersect, in the order tried. Whether any number
/// would do is not known to be decidable, so the search stops here.
const EXPANSIONS: [(usize, usize); 3] = [(1, 1), (1, 2), (2, 1)];

/// A union with more members than this is not split.
const MOST_CASES: usize = 16;

impl Types {
    /// The result of `f` on `argument` under all the instances of both that make the call well typed, or `None`
    /// if there are none. The variables of the two are unrelated.
    pub fn apply_polymorphic(&mut self, f: Type, argument: Type) -> Option<Type> {
        self.operation(Some(Type::UNKNOWN), |types| {
            if !types.fits(f, Type::FUNCTION) {
                return None;
            }
            if !types.has_flexible(f) && !types.has_flexible(argument) {
                let domain = types.domain(f);
                return types.fits(argument, domain).then(|| types.apply(f, argument));
            }
            let whole = types.apply_expanded(f, argument);
            // A function that awaits more arguments is of more use in one piece.
            let is_partial = whole.is_some_and(|result| types.is_subtype(result, Type::FUNCTION));
            let cases = if is_partial { None } else { types.cases(argument) };
            let results = cases.and_then(|cases| cases.iter().map(|&case| types.apply_expanded(f, case)).collect());
            results.map(|results: Vec<Type>| types.union_of(results)).or(whole)
        })
    }

    /// Whether some instances of `general` together lie in `specific`, whose own variables are held fixed.
    pub fn is_instance(&mut self, general: Type, specific: Type) -> bool {
        self.operation(true, |types| {
            let specific = types.rename(specific, true);
            if types.has_instance_in(general, specific) {
                return true;
            }
            let is_function = types.is_subtype(specific, Type::FUNCTION) && types.is_plain(specific);
            is_function
                && types.arrows(specific).iter().any(|arrows| {
                    !arrows.is_empty() && arrows.iter().all(|&arrow| types.has_instances_in_arrow(general, arrow))
                })
        })
    }

    /// Replaces rigid variables. `replace` is told whether the variable occurs with both variances.
    pub(crate) fn replace_rigid(&mut self, t: Type, replace: impl Fn(Type, bool) -> Option<Type>) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            let variances = types.variances(t, Contents::RIGID);
            types.rewrite(t, Contents::RIGID, |types, variable, _| {
                let variance = variances.get(&variable)?;
                replace(types.of_variable(variable), variance.covariant && variance.contravariant)
            })
        })
    }

    /// An intersection of arrows, less those that are instances of the others and no clearer for it.
    pub(crate) fn without_idle_arrows(&mut self, f: Type) -> Type {
        let Ok([mut arrows]) = <[_; 1]>::try_from(self.arrows(f)) else { return f };
        if !(2..=MOST_CASES).contains(&arrows.len()) || !self.is_subtype(f, Type::FUNCTION) {
            return f;
        }
        let together = |types: &mut Types, arrows: &[(Type, Type)]| {
            let each: Vec<_> = arrows.iter().map(|&(parameter, result)| types.arrow(parameter, result)).collect();
            types.intersection_of(each)
        };
        for index in (0..arrows.len()).rev() {
            let arrow = arrows.remove(index);
            let (alone, others) = (together(self, &[arrow]), together(self, &arrows));
            let empty_list = self.list(Type::NEVER);
            let is_clear = !self.has_flexible(alone) && !self.is_subtype(arrow.0, empty_list);
            if arrows.is_empty() || is_clear || !self.is_instance(others, alone) {
                arrows.insert(index, arrow);
            }
        }
        together(self, &arrows)
    }

    fn has_instance_in(&mut self, general: Type, specific: Type) -> bool {
        let instance = self.rename(general, false);
        self.is_satisfiable(instance, specific)
    }

    /// `A | B -> R` is `(A -> R) & (B -> R)`, and each of those may use an instance of its own.
    fn has_instances_in_arrow(&mut self, general: Type, (parameter, result): (Type, Type)) -> bool {
        let serves = |types: &mut Types, parameter| {
            let arrow = types.arrow(parameter, result);
            types.has_instance_in(general, arrow)
        };
        serves(self, parameter) || {
            let members = self.members(parameter);
            members.len() > 1 && members.into_iter().all(|member| serves(self, member))
        }
    }

    /// The members of a union that are worth an instance each, with the scalars as one.
    fn cases(&mut self, argument: Type) -> Option<Vec<Type>> {
        let constructed = self.union_of(Kind::ALL.map(Kind::top));
        let members = self.members(argument);
        let (mut cases, scalars): (Vec<_>, Vec<_>) = members.into_iter().partition(|&t| self.overlaps(t, constructed));
        if !scalars.is_empty() {
            cases.push(self.union_of(scalars));
        }
        (argument != Type::ANY && (2..=MOST_CASES).contains(&cases.len())).then_some(cases)
    }

    fn apply_expanded(&mut self, f: Type, argument: Type) -> Option<Type> {
        EXPANSIONS.into_iter().find_map(|(functions, arguments)| {
            let (f, argument) = (self.copies(f, functions)?, self.copies(argument, arguments)?);
            self.apply_instances(f, argument)
        })
    }

    /// The intersection of `count` copies of `t`, each with fresh variables, unless they would all be the same.
    fn copies(&mut self, t: Type, count: usize) -> Option<Type> {
        (count == 1 || self.has_flexible(t)).then(|| {
            let copies: Vec<Type> = (0..count).map(|_| self.rename(t, false)).collect();
            self.intersection_of(copies)
        })
    }

    /// Every solution gives a type of the result, so their intersection is one too.
    fn apply_instances(&mut self, f: Type, argument: Type) -> Option<Type> {
        let domain = self.domain(f);
        let mut results: Vec<Type> = Vec::new();
        for solution in self.tally(&[(argument, domain)]) {
            let (f, argument) = (self.substitute(f, &solution), self.substitute(argument, &solution));
            let result = self.apply(f, argument);
            let result = self.clean(result);
            if !results.iter().any(|&known| self.is_subtype(known, result)) {
                results.retain(|&known| !self.is_subtype(result, known));
                results.push(result);
            }
        }
        (!results.is_empty()).then(|| self.intersection_of(results))
    }

    /// Takes the least instance of each variable that occurs with one variance only.
    fn clean(&mut self, t: Type) -> Type {
        let variances = self.variances(t, Contents::FLEXIBLE);
        self.instantiate(t, |variable| {
            let variance = variances.get(&variable)?;
            match (variance.covariant, variance.contravariant) {
                (true, false) => Some(Type::NEVER),
                (false, true) => Some(Type::ANY),
                _ => None,
            }
        })
    }

    /// Puts a fresh variable for each flexible one.
    fn rename(&mut self, t: Type, rigid: bool) -> Type {
        let variables = self.variances(t, Contents::FLEXIBLE).into_keys();
        let fresh = variables.map(|variable| (variable, self.variable(&self.variable_name(variable), rigid)));
        let renaming = Substitution(fresh.collect());
        self.substitute(t, &renaming)
    }
}
