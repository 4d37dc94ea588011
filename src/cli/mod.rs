//! The `nixty` command.

mod args;
mod check;
mod diff;
mod earlier;
mod edit;
mod eval;
mod fetch;
mod levels;
mod lines;
mod option;
mod project;
mod show_type;
mod summary;
mod terminal;
mod watch;

use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use self::args::{Cli, Command, LspArgs, SessionArgs, StageArgs};
use crate::diagnostic::Rule;
use crate::project::{Host, Options, Session};
use crate::sources::{cache, remove_sources};
use crate::{lsp, parallel};

/// The exit status.
#[derive(Clone, Copy)]
enum Status {
    Clean = 0,
    Findings = 1,
    CouldNotRun = 2,
}

pub fn main() -> ExitCode {
    let Cli { command, color } = Cli::parse();
    let run = || match command {
        Command::Check(args) => check::run(&args, color),
        Command::Type(args) => show_type::run(&args, color),
        Command::Eval(args) => eval::run(&args, color),
        Command::Option(args) => option::run(&args, color),
        Command::Diff(args) => diff::run(&args, color),
        Command::Project(args) => project::run(&args),
        Command::Explain { code } => explain(code.as_deref()),
        Command::Lsp(args) => serve(&args),
        Command::Clean { cache_dir } => clean(cache_dir),
        Command::Completions { shell } => completions(shell),
    };
    let result = parallel::catch(run).unwrap_or_else(|message| Err(format!("this is a bug in nixty: {message}")));
    let status = result.unwrap_or_else(|problem| {
        terminal::note(&format!("error: {problem}"));
        Status::CouldNotRun
    });
    ExitCode::from(status as u8)
}

impl SessionArgs {
    /// The session lasts until the process ends, which frees it far more quickly than dropping would.
    fn open(&self) -> Result<ManuallyDrop<Session>, String> {
        self.open_for(&StageArgs { quick: true, outputs: Vec::new() })
    }

    fn open_for(&self, stages: &StageArgs) -> Result<ManuallyDrop<Session>, String> {
        let cache = self.cache_dir.clone().or_else(cache::default_folder);
        let options = Options {
            cwd: std::env::current_dir().map_err(|error| format!("cannot find the working directory: {error}"))?,
            jobs: self.jobs.map_or_else(parallel::default_jobs, usize::from),
            nixpkgs: self.nixpkgs.clone(),
            signatures: self.signatures.clone(),
            host: Host::from_environment().keeping_sources_in(cache.clone()),
            is_quick: stages.quick,
            outputs: stages.outputs.clone(),
        };
        let session = Session::new(options)?.with_inputs(&self.inputs)?;
        Ok(ManuallyDrop::new(match cache {
            Some(folder) if !self.no_cache => session.with_cache(&folder),
            _ => session,
        }))
    }
}

fn clean(folder: Option<PathBuf>) -> Result<Status, String> {
    let folder = folder.or_else(cache::default_folder).ok_or("there is no cache: HOME is not set")?;
    let bytes = cache::clean(&folder).and_then(|results| Ok(results + remove_sources(&folder)?));
    let bytes = bytes.map_err(|error| format!("cannot empty {}: {error}", folder.display()))?;
    terminal::note(&format!("Removed {:.1} MB from {}", bytes as f64 / f64::from(1 << 20), folder.display()));
    Ok(Status::Clean)
}

fn explain(code: Option<&str>) -> Result<Status, String> {
    let text = match code {
        Some(code) => code.parse::<Rule>()?.page(),
        None => Rule::ALL.iter().map(|rule| format!("{:25}{}\n", rule.code(), rule.summary())).collect(),
    };
    terminal::print(|out| out.write_all(text.as_bytes()))?;
    Ok(Status::Clean)
}

fn serve(args: &LspArgs) -> Result<Status, String> {
    let session = args.session.open()?;
    session.set_levels(args.levels.0.clone());
    let was_shut_down = lsp::serve(&session, !args.no_baseline, (!args.quick).then(|| args.flags_for_check()))?;
    // The protocol asks for status 1 after an `exit` that no `shutdown` came before.
    Ok(if was_shut_down { Status::Clean } else { Status::Findings })
}

fn completions(shell: clap_complete::Shell) -> Result<Status, String> {
    // The generator panics if it cannot write, so it does not get the pipe itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "nixty", &mut script);
    terminal::print(|out| out.write_all(&script))?;
    Ok(Status::Clean)
}
