//! The findings of all configurations, put together: one for each mistake, however many have it.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Configuration;
use crate::diagnostic::{Finding, Rule, Span};
use crate::ir::{Expr, Name};
use crate::partial::{Evaluator, Pos};

pub(super) struct Verdict {
    pub at: Pos,
    pub finding: Finding,
    /// It is withdrawn if any configuration takes the definition, since the code may be meant for that one.
    pub is_tentative: bool,
    /// It counts only in a configuration that is built. Elsewhere nothing may read the option.
    pub needs_build: bool,
    /// A plain set lacks a name. Outside what is built, that set may have come from any configuration.
    pub lacks_name: bool,
    pub configuration: Option<usize>,
    /// For an unknown option, its path from the top of its module system.
    pub option: Option<Vec<Name>>,
}

/// What the configurations say about one file.
#[derive(Default)]
pub(crate) struct Judged {
    pub findings: Vec<Finding>,
    /// For each finding of an unknown option, its span and the option's path.
    pub unknown_options: Vec<(Span, Vec<Name>)>,
    /// The values that are bound to a name that some configuration declares.
    pub declared: FxHashSet<crate::ir::ExprId>,
    /// The values that some configuration's type takes.
    pub fitting: FxHashSet<crate::ir::ExprId>,
}

#[derive(Default)]
pub(super) struct Verdicts {
    all: BTreeMap<(u32, Span, Rule), (Verdict, BTreeSet<usize>)>,
    pub declared: FxHashSet<Pos>,
    pub fitting: FxHashSet<Pos>,
    /// For each file, the configurations that have definitions from it.
    pub members: FxHashMap<u32, BTreeSet<usize>>,
}

impl Verdict {
    pub fn new(at: Pos, finding: Finding) -> Self {
        Self {
            at,
            finding,
            is_tentative: false,
            needs_build: false,
            lacks_name: false,
            configuration: None,
            option: None,
        }
    }
}

pub(super) fn span(ev: &Evaluator, pos: Pos) -> Option<Span> {
    let file = ev.file(pos)?;
    // A function or a `let` may be pages long, and its head says enough.
    Some(match &file[pos.expr] {
        Expr::Lambda(lambda) => lambda.pattern.as_ref().map_or(file.span(pos.expr), |pattern| pattern.span),
        _ => file.span(pos.expr),
    })
}

/// The name to which the expression at `pos` is bound, or else the expression.
pub(crate) fn name_span(ev: &Evaluator, pos: Pos) -> Option<Span> {
    let file = ev.file(pos)?;
    let mut sets = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { Some(set) } else { None });
    let name = sets.find_map(|set| {
        let computed = || set.computed.iter().find(|(_, value)| *value == pos.expr).map(|&(name, _)| file.span(name));
        set.fields.iter().find(|field| field.value == pos.expr).map(|field| field.span).or_else(computed)
    });
    name.or_else(|| span(ev, pos))
}

pub(super) fn labelled(ev: &Evaluator, finding: Finding, pos: Pos, label: &str) -> Finding {
    match ev.file(pos).zip(name_span(ev, pos)) {
        Some((file, span)) => finding.with_label(&file.source, span, label),
        None => finding,
    }
}

impl Verdicts {
    pub fn add(&mut self, verdict: Verdict) {
        let strength = |it: &Verdict| (!it.is_tentative, it.finding.severity);
        let (key, configuration) =
            ((verdict.at.file, verdict.finding.span, verdict.finding.rule), verdict.configuration);
        match self.all.get_mut(&key) {
            Some((known, _)) if strength(known) > strength(&verdict) => {}
            Some((known, all)) if strength(known) == strength(&verdict) => {
                known.needs_build &= verdict.needs_build;
                all.extend(configuration);
            }
            _ => drop(self.all.insert(key, (verdict, configuration.into_iter().collect()))),
        }
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Verdict> {
        self.all.values_mut().map(|(verdict, _)| verdict)
    }

    pub fn by_file(self, configurations: &[Configuration]) -> FxHashMap<u32, Judged> {
        /// Of the configurations that have a fault, so many are named.
        const SHOWN: usize = 3;
        let has_doubt = configurations.iter().any(|it| it.doubt.is_some());
        let mut files = FxHashMap::<u32, Judged>::default();
        for (Verdict { at, mut finding, is_tentative, needs_build, lacks_name, option, .. }, faulty) in
            self.all.into_values()
        {
            let taken = if finding.rule == Rule::UnknownOption { &self.declared } else { &self.fitting };
            let is_built = faulty.iter().any(|&it| configurations[it].is_built);
            let is_unsure = needs_build && !faulty.is_empty() || lacks_name && has_doubt;
            if is_tentative && taken.contains(&at) || is_unsure && !is_built {
                continue;
            }
            // What mends it for one configuration may break another, such as one on an older release.
            if self.members.get(&at.file).is_some_and(|all| !all.is_subset(&faulty)) {
                finding.doubt_fix();
            }
            let named = |all: &BTreeSet<usize>| {
                all.iter().filter_map(|&it| configurations[it].name.as_deref()).collect::<Vec<_>>()
            };
            let (faulty, all) = (named(&faulty), self.members.get(&at.file).map(named).unwrap_or_default());
            if !faulty.is_empty() && faulty.len() < all.len() {
                let more = if faulty.len() > SHOWN { format!(" and {} more", faulty.len() - SHOWN) } else { "".into() };
                finding.message += &format!(" (in `{}`{more})", faulty[..faulty.len().min(SHOWN)].join("`, `"));
            }
            let file = files.entry(at.file).or_default();
            file.unknown_options.extend(option.map(|path| (finding.span, path)));
            file.findings.push(finding);
        }
        self.declared.iter().for_each(|pos| _ = files.entry(pos.file).or_default().declared.insert(pos.expr));
        self.fitting.iter().for_each(|pos| _ = files.entry(pos.file).or_default().fitting.insert(pos.expr));
        files
    }
}
