//! `nixty check`.

use std::io::{self, IsTerminal, Read};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use clap::ColorChoice;
use indicatif::{ProgressBar, ProgressStyle};

use super::args::CheckArgs;
use super::{Status, summary, terminal};
use crate::diagnostic::Severity;
use crate::project::{Baselines, Plan, Run, Session, relative};
use crate::report::Printer;

/// Fewer files are done before a bar could be read.
const MIN_FILES_FOR_PROGRESS: usize = 200;

/// Well past the limit on a file's size, so that endless input gets the usual finding.
const MAX_STDIN_BYTES: u64 = 128 << 20;

pub fn run(args: &CheckArgs, color: ColorChoice) -> Result<Status, String> {
    let session = args.session.open()?;
    let cwd = session.cwd();
    let plan = ManuallyDrop::new(plan(args, &session)?);
    let baselines = match args {
        CheckArgs { no_baseline: true, .. } => Baselines::default(),
        CheckArgs { write_baseline: true, .. } => Baselines::read_or_create(&plan, args.baseline.as_deref())?,
        _ => Baselines::read(&plan, args.baseline.as_deref())?,
    };
    let mut run = with_progress(&plan, args.quiet);

    for problem in &plan.unreadable {
        terminal::note(&format!("warning: a folder was skipped: {problem}"));
    }
    for (path, message) in &run.crashes {
        let path = relative(path, cwd);
        terminal::note(&format!("error: could not check {} because of a bug in nixty: {message}", path.display()));
    }
    let outcome = if !args.write_baseline {
        let known = baselines.subtract(&mut run);
        summary::findings(&run, known)
    } else if run.crashes.is_empty() {
        let outcome = summary::recorded(&run, &baselines.record(&plan, &run)?, cwd);
        run.reports.clear();
        outcome
    } else {
        return Err("the baseline is unchanged, as not every file could be checked".to_owned());
    };
    let printer = Printer { format: args.format, color: terminal::wants_color(color, &io::stdout()), base: cwd };
    terminal::print(|out| printer.print(run.findings(), out))?;
    if args.stats {
        summary::stats(&plan, &run.totals, cwd).iter().for_each(|line| terminal::note(line));
    }
    if !args.quiet {
        terminal::note(&summary::line(&plan, &outcome, cwd));
    }

    let fails = |severity| severity == Severity::Error || args.error_on_warning;
    Ok(match run.findings().any(|(_, finding)| fails(finding.severity)) {
        _ if !run.crashes.is_empty() => Status::CouldNotRun,
        true => Status::Findings,
        false => Status::Clean,
    })
}

fn plan<'s>(args: &CheckArgs, session: &'s Session) -> Result<Plan<'s>, String> {
    let is_stdin = |path: &PathBuf| path.as_os_str() == "-";
    if args.stdin_filename.is_none() && !args.paths.iter().any(is_stdin) {
        let here = [PathBuf::from(".")];
        return Plan::new(session, if args.paths.is_empty() { &here } else { &args.paths });
    }
    if !args.paths.iter().all(is_stdin) {
        return Err("standard input cannot be checked together with other paths".to_owned());
    }
    let mut text = Vec::new();
    let read = io::stdin().take(MAX_STDIN_BYTES).read_to_end(&mut text);
    read.map_err(|error| format!("cannot read standard input: {error}"))?;
    Plan::for_text(session, args.stdin_filename.as_deref().unwrap_or(Path::new("<stdin>")), text)
}

fn with_progress(plan: &Plan, is_quiet: bool) -> Run {
    if is_quiet || plan.files.len() < MIN_FILES_FOR_PROGRESS || !io::stderr().is_terminal() {
        return plan.run(|| {});
    }
    let style = ProgressStyle::with_template("Checking {bar:40} {human_pos}/{human_len} files");
    let bar = ProgressBar::new(plan.files.len() as u64).with_style(style.expect("the template is valid"));
    let run = plan.run(|| bar.inc(1));
    bar.finish_and_clear();
    run
}
