//! The findings of all configurations, put together: one for each mistake, however many have it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Configuration;
use crate::diagnostic::{Finding, Rule, Span};
use crate::eval::{Evaluator, Pos};
use crate::ir::{Expr, ExprId, Name};

/// An expression, in terms that hold for every evaluator.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub file: Arc<Path>,
    expr: ExprId,
}

pub(super) struct Verdict {
    pub at: Place,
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
    pub declared: FxHashSet<ExprId>,
    /// The values that some configuration's type takes.
    pub fitting: FxHashSet<ExprId>,
}

/// What tells one mistake from another.
type Identity = (Arc<Path>, Span, Rule);

#[derive(Default)]
pub(super) struct Verdicts {
    all: BTreeMap<Identity, (Verdict, BTreeSet<usize>)>,
    pub declared: FxHashSet<Place>,
    pub fitting: FxHashSet<Place>,
    /// For each file, the configurations that have definitions from it.
    pub members: FxHashMap<Arc<Path>, BTreeSet<usize>>,
}

impl Place {
    pub fn of(ev: &Evaluator, pos: Pos) -> Option<Self> {
        ev.expression(pos).map(|(loaded, expr)| Self { file: loaded.file.path().into(), expr })
    }
}

impl Verdict {
    pub fn new(ev: &Evaluator, at: Pos, finding: Finding) -> Option<Self> {
        let (at, (is_tentative, needs_build, lacks_name, configuration, option)) =
            (Place::of(ev, at)?, Default::default());
        Some(Self { at, finding, is_tentative, needs_build, lacks_name, configuration, option })
    }
}

pub(super) fn span(ev: &Evaluator, pos: Pos) -> Option<Span> {
    let (loaded, expr) = ev.expression(pos)?;
    // A function may be pages long, and its head says enough.
    Some(match &loaded.file[expr] {
        Expr::Lambda(lambda) if let Some(pattern) = &lambda.pattern => pattern.span,
        _ => loaded.file.span(expr),
    })
}

/// The name to which the expression at `pos` is bound, or else the expression.
pub(crate) fn name_span(ev: &Evaluator, pos: Pos) -> Option<Span> {
    let (loaded, expr) = ev.expression(pos)?;
    loaded.file.binding_span(expr).or_else(|| span(ev, pos))
}

pub(super) fn labelled(ev: &Evaluator, finding: Finding, pos: Pos, label: &str) -> Finding {
    match ev.file(pos).zip(name_span(ev, pos)) {
        Some((file, span)) => finding.with_label(&file.source, span, label),
        None => finding,
    }
}

impl Verdicts {
    pub fn add(&mut self, verdict: Verdict) {
        let strength = |verdict: &Verdict| (!verdict.is_tentative, verdict.finding.severity);
        let (key, configuration) =
            ((Arc::clone(&verdict.at.file), verdict.finding.span, verdict.finding.rule), verdict.configuration);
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

    pub fn by_file(self, configurations: &[Configuration]) -> FxHashMap<Arc<Path>, Judged> {
        /// Of the configurations that have a fault, so many are named.
        const SHOWN: usize = 3;
        let has_doubt = configurations.iter().any(|configuration| configuration.doubt.is_some());
        let mut files = FxHashMap::<Arc<Path>, Judged>::default();
        for (Verdict { at, mut finding, is_tentative, needs_build, lacks_name, option, .. }, faulty) in
            self.all.into_values()
        {
            let taken = if finding.rule == Rule::UnknownOption { &self.declared } else { &self.fitting };
            let is_built = faulty.iter().any(|&index| configurations[index].is_built);
            let is_unsure = needs_build && !faulty.is_empty() || lacks_name && has_doubt;
            if is_tentative && taken.contains(&at) || is_unsure && !is_built {
                continue;
            }
            // What mends it for one configuration may break another, such as one on an older release.
            if self.members.get(&at.file).is_some_and(|all| !all.is_subset(&faulty)) {
                finding.doubt_fix();
            }
            let named = |all: &BTreeSet<usize>| {
                all.iter().filter_map(|&index| configurations[index].name.as_deref()).collect::<Vec<_>>()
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
        self.declared
            .into_iter()
            .for_each(|place| _ = files.entry(place.file).or_default().declared.insert(place.expr));
        self.fitting.into_iter().for_each(|place| _ = files.entry(place.file).or_default().fitting.insert(place.expr));
        files
    }
}
