//! `nixty check`.

use std::io::{self, IsTerminal, Read};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use clap::ColorChoice;
use ignore::gitignore::GitignoreBuilder;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use rustc_hash::FxHashSet;

use super::args::CheckArgs;
use super::earlier::Earlier;
use super::{Status, edit, summary, terminal, watch};
use crate::diagnostic::Severity;
use crate::outputs::are_related;
use crate::project::{Baselines, Plan, Run, Session, relative};
use crate::report::{Format, Printer};

/// Fewer files are done before a bar could be read.
const MIN_FILES_FOR_PROGRESS: usize = 200;

/// Well past the limit on a file's size, so that endless input gets the usual finding.
const MAX_STDIN_BYTES: u64 = 128 << 20;

/// It can be read only once, and `--fetch` checks it several times.
static STDIN: LazyLock<io::Result<Vec<u8>>> = LazyLock::new(|| {
    let mut text = Vec::new();
    io::stdin().take(MAX_STDIN_BYTES).read_to_end(&mut text).map(|_| text)
});

pub fn run(args: &CheckArgs, color: ColorChoice) -> Result<Status, String> {
    let session = args.session.open_for(&args.stages)?;
    session.set_levels(args.levels.0.clone());
    if (args.watch || args.edit.mode().is_some()) && args.paths.iter().any(|path| path.as_os_str() == "-") {
        return Err("standard input can be neither edited nor watched".to_owned());
    }
    if args.watch {
        return watch::run(&session, args, || {
            fetch(args, &session)?;
            let earlier = Earlier::of(args, &session)?;
            report(args, &plan(args, &session, earlier.as_ref())?, earlier, color, &session)
        });
    }
    fetch(args, &session)?;
    let mut is_saved = true;
    if let Some(mode) = args.edit.mode() {
        let repairs = edit::repairs(args, &session, mode)?;
        if args.edit.diff {
            return edit::show(args, &repairs, mode, session.cwd());
        }
        is_saved = edit::save(args, &repairs, mode, &session);
    }
    let earlier = Earlier::of(args, &session)?;
    let status = report(args, &ManuallyDrop::new(plan(args, &session, earlier.as_ref())?), earlier, color, &session)?;
    Ok(if is_saved { status } else { Status::CouldNotRun })
}

/// Downloads what the check needs, also of the commit that it is compared with.
fn fetch(args: &CheckArgs, session: &Session) -> Result<(), String> {
    args.fetch.prepare(session, args.quiet, || {
        let earlier = Earlier::of(args, session)?;
        let plan = plan(args, session, earlier.as_ref())?;
        let run = with_progress(&plan, args.quiet);
        earlier.map_or(Ok(()), |earlier| earlier.inherited(args, &plan, &run).map(drop))
    })
}

pub(super) fn baselines(args: &CheckArgs, plan: &Plan) -> Result<Baselines, String> {
    match args {
        CheckArgs { no_baseline: true, .. } => Ok(Baselines::default()),
        CheckArgs { write_baseline: true, .. } => Baselines::read_or_create(plan, args.baseline.as_deref()),
        _ => Baselines::read(plan, args.baseline.as_deref()),
    }
}

fn report(
    args: &CheckArgs,
    plan: &Plan,
    earlier: Option<Earlier>,
    color: ColorChoice,
    session: &Session,
) -> Result<Status, String> {
    let (baselines, cwd) = (baselines(args, plan)?, session.cwd());
    let base = if matches!(args.format, Format::Github | Format::Sarif) { repository_root(cwd) } else { cwd };
    let printer = Printer { format: args.format, color: terminal::wants_color(color, &io::stdout()), base };
    // Someone who watches need not wait for the outputs.
    let (mut early, mut printed) = (Run::default(), Ok(()));
    let is_watched = matches!(args.format, Format::Pretty) && io::stdout().is_terminal();
    let mut run = run_stages(plan, args.quiet, |typed| {
        if is_watched && !args.write_baseline && !args.statistics && earlier.is_none() {
            early.reports = typed.reports.clone();
            early.add_reach();
            early.keep_sure_errors();
            printed = self::baselines(args, plan).and_then(|baselines| {
                baselines.subtract(&mut early);
                terminal::print(|out| printer.print(early.findings(), out))
            });
        }
    });
    printed?;
    let shown: FxHashSet<_> = early.findings().map(|(source, it)| (&source.path, it.span, it.rule)).collect();
    let is_misspelt =
        |name: &&String| !run.outputs.iter().any(|output| output.name == "outputs" || are_related(&output.name, name));
    if let Some(name) =
        args.stages.outputs.iter().find(is_misspelt).filter(|_| args.paths.iter().all(|path| path.is_dir()))
    {
        return Err(format!("--output: no output is called `{name}`; `nixty project` lists them"));
    }

    for (path, message) in &run.crashes {
        let path = relative(path, cwd);
        terminal::note(&format!("error: could not check {} because of a bug in nixty: {message}", path.display()));
    }
    let outcome = if !args.write_baseline {
        let inherited = earlier.as_ref().map(|earlier| earlier.inherited(args, plan, &run)).transpose()?;
        let known = baselines.subtract(&mut run);
        let inherited = inherited.map(|inherited| inherited.subtract(&mut run));
        let inherited = inherited.zip(earlier.as_ref().map(|earlier| earlier.revision.as_str()));
        summary::findings(&run, known, inherited)
    } else if run.crashes.is_empty() {
        let outcome = summary::recorded(&run, &baselines.record(plan, &run)?, cwd);
        run.reports.clear();
        outcome
    } else {
        return Err("the baseline is unchanged, as not every file could be checked".to_owned());
    };
    terminal::print(|out| match args.statistics {
        true => printer.print_statistics(run.findings().map(|(_, finding)| finding), out),
        false => {
            printer.print(run.findings().filter(|(source, it)| !shown.contains(&(&source.path, it.span, it.rule))), out)
        }
    })?;
    if args.stats {
        summary::stats(plan, &run.totals, cwd).iter().for_each(|line| terminal::note(line));
    }
    if !args.quiet {
        edit::offer(args, &run).iter().for_each(|line| terminal::note(line));
        plan.gaps(&run).iter().for_each(|gap| terminal::note(&format!("note: {gap}")));
        terminal::note(&summary::line(plan, &outcome, cwd));
        summary::verdicts(&run).iter().for_each(|line| terminal::note(line));
    }

    let fails = |severity| !args.exit_zero && (severity == Severity::Error || args.error_on_warning);
    Ok(match run.findings().any(|(_, finding)| fails(finding.severity)) {
        _ if !run.crashes.is_empty() => Status::CouldNotRun,
        true => Status::Findings,
        false => Status::Clean,
    })
}

/// GitHub places a finding by its path from the top of the repository. A checkout made without git has no `.git`.
fn repository_root(cwd: &Path) -> &Path {
    let workspace = std::env::var_os("GITHUB_WORKSPACE").and_then(|path| Path::new(&path).canonicalize().ok());
    let workspace = cwd.ancestors().find(|&folder| Some(folder) == workspace.as_deref());
    let has_git = |folder: &&Path| folder.join(".git").exists();
    workspace.filter(has_git).or_else(|| cwd.ancestors().find(has_git)).or(workspace).unwrap_or(cwd)
}

pub(super) fn plan<'s>(args: &CheckArgs, session: &'s Session, earlier: Option<&Earlier>) -> Result<Plan<'s>, String> {
    let mut patterns = GitignoreBuilder::new(".");
    for pattern in &args.exclude {
        // `./a` is a natural way to write what gitignore spells `/a`.
        let pattern = if pattern.starts_with("./") { &pattern[1..] } else { pattern };
        patterns.add_line(None, pattern).map_err(|error| format!("--exclude: {error}"))?;
    }
    let patterns = patterns.build().map_err(|error| format!("--exclude: {error}"))?;
    let is_excluded = |path: &Path, is_folder| {
        patterns.matched_path_or_any_parents(relative(path, session.cwd()), is_folder).is_ignore()
    };
    let mut plan = match args.hook {
        true => Plan::for_commit(session, &args.paths, earlier.map(|earlier| &earlier.since))?,
        false => whole_plan(args, session)?,
    };
    plan.skipped.retain(|report| !is_excluded(&report.source.path, report.source.path.is_dir()));
    plan.files.retain(|(path, _)| patterns.is_empty() || !is_excluded(path, false));
    earlier.map(|earlier| plan.focus_on_changes(&earlier.since)).transpose()?;
    args.all_packages.then(|| plan.focus_on_all_packages()).transpose()?;
    Ok(plan)
}

fn whole_plan<'s>(args: &CheckArgs, session: &'s Session) -> Result<Plan<'s>, String> {
    let is_stdin = |path: &PathBuf| path.as_os_str() == "-";
    if args.stdin_filename.is_none() && !args.paths.iter().any(is_stdin) {
        let here = [PathBuf::from(".")];
        return Plan::new(session, if args.paths.is_empty() { &here } else { &args.paths });
    }
    if !args.paths.iter().all(is_stdin) {
        return Err("standard input cannot be checked together with other paths".to_owned());
    }
    let text = STDIN.as_ref().map_err(|error| format!("cannot read standard input: {error}"))?.clone();
    Plan::for_text(session, args.stdin_filename.as_deref().unwrap_or(Path::new("<stdin>")), text)
}

pub(super) fn with_progress(plan: &Plan, is_quiet: bool) -> Run {
    run_stages(plan, is_quiet, |_| {})
}

/// Shows on a terminal how far the first stage is, and after that the second.
fn run_stages(plan: &Plan, is_quiet: bool, on_typed: impl FnOnce(&Run)) -> Run {
    let bar = |template| {
        ProgressBar::hidden().with_style(ProgressStyle::with_template(template).expect("the template is valid"))
    };
    let show = |bar: &ProgressBar, is_worth: bool| {
        if is_worth && !is_quiet {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.tick();
        }
    };
    let (files, outputs) = (
        bar("Checking {bar:40} {human_pos}/{human_len} files"),
        bar("Evaluating {bar:40} {pos}/{len} groups of outputs"),
    );
    files.set_length(plan.files.len() as u64);
    show(&files, plan.files.len() >= MIN_FILES_FOR_PROGRESS);
    let on_typed = |typed: &Run| {
        files.finish_and_clear();
        on_typed(typed);
        show(&outputs, true);
    };
    let on_progress = |done: usize, all: usize| {
        outputs.set_length(all as u64);
        outputs.set_position(done as u64);
    };
    let run = plan.run_stages(|| files.inc(1), on_typed, on_progress);
    outputs.finish_and_clear();
    run
}
