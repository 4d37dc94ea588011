//! Questions about written types, and new ones made from them.

use rustc_hash::FxHashSet;

use super::{Alias, Aliases, FieldExpr, ROW, TypeExpr, UPDATE, deeper};
use crate::ir::Name;

/// Which way the values of each variable travel, as a value of the type sees it.
#[derive(Default)]
pub(crate) struct Traffic<'e> {
    pub gives: Vec<&'e str>,
    pub takes: Vec<&'e str>,
}

impl TypeExpr {
    /// With what `lookup` gives in place of each variable.
    pub(crate) fn substituted(&self, lookup: &dyn Fn(&Name) -> Option<TypeExpr>) -> TypeExpr {
        let one = |part: &TypeExpr| Box::new(deeper(|| part.substituted(lookup)));
        let all = |parts: &[TypeExpr]| parts.iter().map(|part| *one(part)).collect();
        match self {
            TypeExpr::Var(name) => lookup(name).unwrap_or_else(|| self.clone()),
            TypeExpr::List(element) => TypeExpr::List(one(element)),
            TypeExpr::Set { fields, rest } => {
                let field = |it: &FieldExpr| FieldExpr { name: it.name.clone(), value: *one(&it.value), ..*it };
                TypeExpr::Set { fields: fields.iter().map(field).collect(), rest: rest.as_deref().map(one) }
            }
            TypeExpr::Arrow(parameter, result) => TypeExpr::Arrow(one(parameter), one(result)),
            TypeExpr::Union(parts) => TypeExpr::Union(all(parts)),
            TypeExpr::Intersection(parts) => TypeExpr::Intersection(all(parts)),
            TypeExpr::Difference(whole, part) => TypeExpr::Difference(one(whole), one(part)),
            TypeExpr::Not(inner) => TypeExpr::Not(one(inner)),
            TypeExpr::Alias(name, arguments) => TypeExpr::Alias(name.clone(), all(arguments)),
            _ => self.clone(),
        }
    }

    /// What this alias stands for, unless `scope` gives other meanings to the names in it.
    pub(crate) fn expanded(&self, scope: &Aliases) -> Option<TypeExpr> {
        /// Aliases that pass their parameter on twice would double at each step.
        const LARGEST: usize = 2000;
        let TypeExpr::Alias(name, arguments) = self else { return None };
        let (home, alias) = scope.find(name).filter(|_| !self.is_set_operator())?;
        let meaning = |scope: &Aliases, name| scope.get(name).map(std::ptr::from_ref);
        if alias.body.has(|part| matches!(part, TypeExpr::Alias(it, _) if meaning(scope, it) != meaning(home, it))) {
            return None;
        }
        let argument = |name: &Name| arguments.get(alias.parameters.iter().position(|it| it == name)?).cloned();
        (self.size() * alias.body.size() <= LARGEST * 50)
            .then(|| alias.body.substituted(&argument))
            .filter(|body| body.size() <= LARGEST)
    }

    fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    pub(crate) fn has<'e>(&'e self, is_wanted: impl Fn(&'e TypeExpr) -> bool) -> bool {
        let mut is_found = false;
        self.walk(&mut |part| is_found = is_found || is_wanted(part));
        is_found
    }

    /// Like [`Self::has`], but also in the aliases that are given variables.
    pub(crate) fn reaches(&self, scope: &Aliases, is_wanted: fn(&TypeExpr) -> bool) -> bool {
        let (mut pending, mut seen) = (vec![(scope, self)], FxHashSet::default());
        while let Some((scope, ty)) = pending.pop() {
            if ty.has(is_wanted) {
                return true;
            }
            ty.walk(&mut |part| {
                if let TypeExpr::Alias(name, _) = part
                    && part.has_variables()
                    && let Some((home, alias)) = scope.find(name)
                    && seen.insert(std::ptr::from_ref(alias))
                {
                    pending.push((home, &alias.body));
                }
            });
        }
        false
    }

    /// Whether this is `{ …; ...r }` or `a // b`.
    pub(crate) fn is_set_operator(&self) -> bool {
        matches!(self, TypeExpr::Alias(name, _) if name == ROW || name == UPDATE)
    }

    pub(crate) fn is_generic_function(&self) -> bool {
        matches!(self, TypeExpr::Arrow(..)) && self.has_variables()
    }

    pub(crate) fn traffic<'e>(&'e self, scope: &Aliases) -> Traffic<'e> {
        let mut traffic = Traffic::default();
        self.add_traffic(true, scope, &mut Vec::new(), &mut traffic);
        traffic
    }

    /// `open` holds the aliases that have been entered, each with whether that is still under way.
    fn add_traffic<'e>(
        &'e self,
        is_given: bool,
        scope: &Aliases,
        open: &mut Vec<(*const Alias, bool)>,
        traffic: &mut Traffic<'e>,
    ) {
        /// Past this many, an alias is taken to pass its arguments both ways.
        const ENTRIES: usize = 256;
        match self {
            TypeExpr::Var(name) if is_given => traffic.gives.push(name),
            TypeExpr::Var(name) => traffic.takes.push(name),
            TypeExpr::Arrow(parameter, result) => {
                parameter.add_traffic(!is_given, scope, open, traffic);
                result.add_traffic(is_given, scope, open, traffic);
            }
            // An alias that meets itself passes its parameters on as they are.
            TypeExpr::Alias(name, arguments)
                if let Some((home, alias)) =
                    scope.find(name).filter(|_| !self.is_set_operator() && self.has_variables())
                    && !open.contains(&(std::ptr::from_ref(alias), true)) =>
            {
                let (at, mut inner) = (open.len(), Traffic::default());
                if at < ENTRIES {
                    open.push((alias, true));
                    deeper(|| alias.body.add_traffic(true, home, open, &mut inner));
                    open[at].1 = false;
                }
                for (parameter, argument) in alias.parameters.iter().zip(arguments) {
                    let is_in = |names: &[&str]| at >= ENTRIES || names.contains(&parameter.as_str());
                    let mut own = Traffic::default();
                    argument.add_traffic(is_given, scope, open, &mut own);
                    for (names, [gives, takes]) in
                        [(&inner.gives, [&own.gives, &own.takes]), (&inner.takes, [&own.takes, &own.gives])]
                    {
                        if is_in(names) {
                            traffic.gives.extend(gives);
                            traffic.takes.extend(takes);
                        }
                    }
                }
                for names in [&mut traffic.gives, &mut traffic.takes] {
                    names.sort_unstable();
                    names.dedup();
                }
            }
            _ => self.parts().for_each(|part| part.add_traffic(is_given, scope, open, traffic)),
        }
    }
}
