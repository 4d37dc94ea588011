//! `--fix`, `--add-ignore` and `--diff`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::args::{CheckArgs, EditArgs};
use super::earlier::Earlier;
use super::summary::count;
use super::{Status, check, terminal};
use crate::diagnostic::Finding;
use crate::project::{Plan, Run, Session, relative};
use crate::repair::{self, Mode, Repair};

impl EditArgs {
    /// `None` if no edits are asked for.
    pub fn mode(&self) -> Option<Mode> {
        match self {
            Self { add_ignore: true, .. } => Some(Mode::Ignore),
            Self { fix: false, diff: false, .. } => None,
            Self { unsafe_fixes: true, .. } => Some(Mode::Guesses),
            _ => Some(Mode::Sure),
        }
    }
}

pub fn repairs(args: &CheckArgs, session: &Session, mode: Mode) -> Result<Vec<Repair>, String> {
    let earlier = Earlier::of(args, session)?;
    let new_findings = |plan: &Plan| {
        let mut run = check::with_progress(plan, args.quiet);
        let inherited = earlier.as_ref().map(|earlier| earlier.inherited(args, plan, &run)).transpose()?;
        check::baselines(args, plan)?.subtract(&mut run);
        inherited.map(|it| it.subtract(&mut run));
        Ok::<_, String>(run)
    };
    let plan = check::plan(args, session, earlier.as_ref())?;
    let (run, foreign) = (new_findings(&plan)?, foreign_trees(&plan, session));
    let is_own = |path: &Path| path.canonicalize().is_ok_and(|path| !foreign.iter().any(|it| path.starts_with(it)));
    let readable = run.reports.iter().filter(|report| !report.source.text.is_empty());
    let (own, others): (Vec<_>, Vec<_>) = readable.partition(|report| is_own(&report.source.path));
    if !others.is_empty() {
        terminal::note(&format!("warning: left {} in the Nix store or an input alone", count(others.len(), "file")));
    }
    repair::repair(session, own.into_iter(), mode, |paths| {
        let mut plan = check::plan(args, session, earlier.as_ref())?;
        plan.files.retain(|(path, _)| paths.contains(path.as_path()));
        new_findings(&plan)
    })
}

/// The store, and the inputs of the projects at hand. A project that is its own input, as nixpkgs is, may be edited.
fn foreign_trees(plan: &Plan, session: &Session) -> BTreeSet<PathBuf> {
    let current = session.project_of(&session.cwd().join("default.nix"));
    let mut projects: Vec<_> = plan.files.iter().map(|(_, project)| project).chain(&current).collect();
    projects.dedup_by_key(|project| project.root.clone());
    let stores = [Some("/nix/store".into()), std::env::var_os("NIX_STORE_DIR")].into_iter().flatten();
    let mut trees: BTreeSet<_> = stores.filter_map(|store| Path::new(&store).canonicalize().ok()).collect();
    for project in projects {
        let nixpkgs = project.nixpkgs.iter().filter_map(|(tree, _)| tree.canonicalize().ok());
        let inputs = nixpkgs.chain(project.sources.trees().iter().cloned());
        let root = project.root.canonicalize().unwrap_or_default();
        trees.extend(inputs.filter(|tree| !root.starts_with(tree)));
    }
    trees
}

pub fn show(args: &CheckArgs, repairs: &[Repair], mode: Mode, cwd: &Path) -> Result<Status, String> {
    // `git apply` takes no `..` in a name.
    let holds_all = |folder: &&Path| repairs.iter().all(|repair| repair.draft.path.starts_with(folder));
    let base = cwd.ancestors().find(holds_all).unwrap_or(cwd);
    terminal::print(|out| {
        repairs.iter().try_for_each(|repair| repair.draft.diff(&relative(&repair.draft.path, base), out))
    })?;
    if base != cwd {
        terminal::note(&format!("note: apply the patch in {}", relative(base, cwd).display()));
    }
    if !args.quiet {
        let verb = if mode == Mode::Ignore { "ignore" } else { "fix" };
        terminal::note(&format!("Would {verb} {}", extent(repairs.iter().collect())));
    }
    Ok(if repairs.is_empty() || args.exit_zero { Status::Clean } else { Status::Findings })
}

/// Tells whether every file could be written.
pub fn save(args: &CheckArgs, repairs: &[Repair], mode: Mode, session: &Session) -> bool {
    let is_saved = |repair: &&Repair| {
        let name = relative(&repair.draft.path, session.cwd());
        let complain = |error| terminal::note(&format!("error: cannot write {}: {error}", name.display()));
        repair.draft.save().map_err(complain).is_ok()
    };
    let saved: Vec<_> = repairs.iter().filter(is_saved).collect();
    let is_complete = saved.len() == repairs.len();
    if !args.quiet {
        terminal::note(&format!("{} {}", if mode == Mode::Ignore { "Ignored" } else { "Fixed" }, extent(saved)));
    }
    is_complete
}

fn extent(repairs: Vec<&Repair>) -> String {
    let findings = repairs.iter().map(|repair| repair.removed).sum();
    format!("{} in {}", count(findings, "finding"), count(repairs.len(), "file"))
}

/// A line about the sure repairs that `run` has, unless they have just been tried.
pub fn offer(args: &CheckArgs, run: &Run) -> Option<String> {
    let has_repair = |finding: &Finding| match args.edit.unsafe_fixes {
        true => finding.fix.is_some(),
        false => finding.sure_fix().is_some(),
    };
    let fixable = run.findings().filter(|(_, finding)| has_repair(finding)).count();
    (fixable > 0 && args.edit.mode().is_none()).then(|| format!("--fix has a repair for {}", count(fixable, "finding")))
}
