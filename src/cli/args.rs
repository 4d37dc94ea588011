//! The command line.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ColorChoice, Parser, Subcommand, ValueHint};

use super::fetch::FetchArgs;
use super::levels::LevelArgs;
use crate::diagnostic::Severity;
use crate::report::Format;

/// A static type checker for the Nix language
#[derive(Parser)]
#[command(name = "nixty", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// When to use colours; `auto` honours NO_COLOR
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto", display_order = 100)]
    pub color: ColorChoice,
}

#[derive(Subcommand)]
pub enum Command {
    /// Check files and trees
    #[command(after_help = "Exit status: 0 no errors, 1 errors, 2 could not run.")]
    Check(CheckArgs),
    /// Print the type of a file or an expression
    Type(TypeArgs),
    /// Print the value of a file, an expression or a flake's output, as Nix would
    #[command(after_help = "Exit status: 0 a value, 1 Nix would fail, 2 the value is unknown or nixty could not run.")]
    Eval(EvalArgs),
    /// Print an option's value, and each of its definitions with its line
    #[command(after_help = "Exit status: 0 an answer, 1 no configuration gives one, 2 could not run.")]
    Option(OptionArgs),
    /// Tell what the work tree changes in each output, before anything is built
    Diff(DiffArgs),
    /// Show what nixty understands of a project: its inputs, its configurations, and what they do not reach
    Project(ProjectArgs),
    /// Explain a rule, or list them all
    Explain {
        /// The code that a finding shows, such as `type-mismatch`
        code: Option<String>,
    },
    /// Serve an editor on standard input and output
    Lsp(LspArgs),
    /// Empty the cache, with the sources in it
    Clean {
        /// The folder of the cache [default: $XDG_CACHE_HOME/nixty]
        #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
        cache_dir: Option<PathBuf>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct CheckArgs {
    /// Files and folders to check, or `-` for standard input [default: .]
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,

    /// How to print the findings
    #[arg(long, default_value = "pretty")]
    pub format: Format,

    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub stages: StageArgs,

    #[command(flatten)]
    pub fetch: FetchArgs,

    /// Exit with 1 on warnings too
    #[arg(long)]
    pub error_on_warning: bool,

    /// Exit with 0 whatever is found
    #[arg(long, conflicts_with = "error_on_warning")]
    pub exit_zero: bool,

    /// Leave out the files that this pattern names, written as in .gitignore; may be repeated
    #[arg(long, value_name = "PATTERN")]
    pub exclude: Vec<String>,

    /// Count the findings of each rule instead of printing them
    #[arg(long)]
    pub statistics: bool,

    /// Check again whenever a file changes
    #[arg(short = 'w', short_alias = 'W', long, conflicts_with_all = ["edit", "write_baseline", "stdin_filename"])]
    pub watch: bool,

    #[command(flatten)]
    pub edit: EditArgs,

    #[command(flatten)]
    pub levels: LevelArgs,

    /// Check standard input as the content of this file
    #[arg(long, value_name = "FILE")]
    pub stdin_filename: Option<PathBuf>,

    /// Use this baseline instead of the project's nixty-baseline.json
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,

    /// Record today's findings in the baseline, so that later runs report only new ones
    #[arg(long)]
    pub write_baseline: bool,

    /// Report the findings in the baseline too
    #[arg(long, conflicts_with_all = ["baseline", "write_baseline"])]
    pub no_baseline: bool,

    /// Report only the findings that REV, or its merge base with HEAD, did not have
    #[arg(long, value_name = "REV", conflicts_with = "write_baseline")]
    pub since: Option<String>,

    /// For a commit hook: check the named files, and report what is new since HEAD in all others
    #[arg(long, conflicts_with_all = ["write_baseline", "stdin_filename", "watch"])]
    pub hook: bool,

    /// In nixpkgs, evaluate every package for x86_64-linux
    #[arg(long, conflicts_with_all = ["quick", "hook", "watch"])]
    pub all_packages: bool,

    /// Print the findings only: no progress, no summary
    #[arg(short, long)]
    pub quiet: bool,

    /// Print how much of the code has a known type, and where a budget ran out
    #[arg(long)]
    pub stats: bool,
}

#[derive(Args)]
#[group(id = "edit", conflicts_with_all = ["write_baseline", "stdin_filename"])]
pub struct EditArgs {
    /// Make the repairs that are sure, and report what is left
    #[arg(long)]
    pub fix: bool,

    /// With --fix or --diff, make the guessed repairs too, such as spellings
    #[arg(long)]
    pub unsafe_fixes: bool,

    /// Add a comment that ignores each finding
    #[arg(long, conflicts_with_all = ["fix", "unsafe_fixes"])]
    pub add_ignore: bool,

    /// Print the edits as a diff and write nothing; exit with 1 if there are any
    #[arg(long, conflicts_with_all = ["format", "statistics"])]
    pub diff: bool,
}

#[derive(Args)]
pub struct StageArgs {
    /// Check only the types, and evaluate no output
    #[arg(long)]
    pub quick: bool,

    /// Evaluate only this output, or those below it, such as `nixosConfigurations.desk`; may be repeated
    #[arg(long = "output", value_name = "NAME", conflicts_with = "quick")]
    pub outputs: Vec<String>,
}

#[derive(Args)]
pub struct TypeArgs {
    /// A file, or a folder with a default.nix
    #[arg(required_unless_present = "expr")]
    pub file: Option<PathBuf>,

    /// An expression instead of a file
    #[arg(short = 'E', long, conflicts_with = "file", allow_hyphen_values = true)]
    pub expr: Option<String>,

    /// The attribute to select, such as `a.b` or `a."b.c"`
    #[arg(short = 'A', long, value_name = "ATTRPATH")]
    pub attr: Option<String>,

    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub fetch: FetchArgs,
}

#[derive(Args)]
pub struct EvalArgs {
    /// A file, a folder with a default.nix, or `FOLDER#ATTRPATH` for a flake
    #[arg(required_unless_present = "expr")]
    pub target: Option<String>,

    /// An expression instead of a file
    #[arg(short = 'E', long, conflicts_with = "target", allow_hyphen_values = true)]
    pub expr: Option<String>,

    /// The attribute to select, such as `a.b` or `a."b.c"`
    #[arg(short = 'A', long, value_name = "ATTRPATH")]
    pub attr: Option<String>,

    /// Print the value as JSON
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub fetch: FetchArgs,
}

#[derive(Args)]
pub struct OptionArgs {
    /// An option or a group of them, such as `networking.firewall` [default: the outermost group]
    pub name: Option<String>,

    /// Ask only this configuration, such as `nixosConfigurations.desk`; may be repeated
    #[arg(long = "output", value_name = "NAME")]
    pub outputs: Vec<String>,

    /// How to print the answer
    #[arg(long, value_enum, default_value = "text")]
    pub format: ProjectFormat,

    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub fetch: FetchArgs,
}

#[derive(Args)]
pub struct DiffArgs {
    /// Compare with the last commit that this and HEAD have in common
    #[arg(value_name = "REV", default_value = "HEAD")]
    pub revision: String,

    /// Compare only this output, or those below it; may be repeated
    #[arg(long = "output", value_name = "NAME")]
    pub outputs: Vec<String>,

    /// How to print the changes
    #[arg(long, value_enum, default_value = "text")]
    pub format: DiffFormat,

    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub fetch: FetchArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum DiffFormat {
    Text,
    Json,
    Markdown,
}

#[derive(Args)]
pub struct LspArgs {
    #[command(flatten)]
    pub session: SessionArgs,

    #[command(flatten)]
    pub levels: LevelArgs,

    /// Show the findings in the baseline too
    #[arg(long)]
    pub no_baseline: bool,

    /// Evaluate no output after a save
    #[arg(long)]
    pub quick: bool,

    /// Changes nothing; some clients always pass it
    #[arg(long, hide = true)]
    pub stdio: bool,

    /// Changes nothing, since the server ends with its input
    #[arg(long = "clientProcessId", value_name = "PID", hide = true)]
    pub client_process_id: Option<String>,
}

impl LspArgs {
    /// The flags with which `check` sees a project as the server does.
    pub fn flags_for_check(&self) -> Vec<OsString> {
        let SessionArgs { nixpkgs, inputs, signatures, no_cache, cache_dir, jobs } = &self.session;
        let flag = |start: &str, path: &PathBuf| OsString::from_iter([start.as_ref(), path.as_os_str()]);
        let mut flags = Vec::from_iter(nixpkgs.iter().map(|folder| flag("--nixpkgs=", folder)));
        flags.extend(inputs.iter().map(|(name, folder)| flag(&format!("--input={name}="), folder)));
        flags.extend(signatures.iter().map(|path| flag("--signatures=", path)));
        flags.extend(cache_dir.iter().map(|folder| flag("--cache-dir=", folder)));
        flags.extend(jobs.map(|jobs| format!("--jobs={jobs}").into()));
        flags.extend(no_cache.then(|| "--no-cache".into()));
        flags.extend(self.no_baseline.then(|| "--no-baseline".into()));
        flags.extend(self.levels.0.iter().map(|(rule, level)| {
            let name = level.map_or("ignore", |level| if level == Severity::Error { "error" } else { "warn" });
            format!("--{name}={}", rule.code()).into()
        }));
        flags
    }
}

#[derive(Args)]
pub struct SessionArgs {
    /// The nixpkgs checkout that gives packages, `lib` and options their types
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub nixpkgs: Option<PathBuf>,

    /// Let a folder stand for a flake input or a pin, such as `home-manager=../hm`; may be repeated
    #[arg(long = "input", value_name = "NAME=DIR", value_parser = named_folder)]
    pub inputs: Vec<(String, PathBuf)>,

    /// A file of signatures, or a folder of them; may be repeated
    #[arg(long, value_name = "PATH")]
    pub signatures: Vec<PathBuf>,

    /// Neither read nor write results in the cache
    #[arg(long)]
    pub no_cache: bool,

    /// The folder of the cache, outside the project [default: $XDG_CACHE_HOME/nixty]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub cache_dir: Option<PathBuf>,

    /// How many threads to use, 16 at most [default: one for each core]
    #[arg(short, long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
}

fn named_folder(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.split_once('=').filter(|(name, folder)| !name.is_empty() && !folder.is_empty());
    parts.map(|(name, folder)| (name.to_owned(), folder.into())).ok_or("expected a name, `=` and a folder")
}

#[derive(Args)]
pub struct ProjectArgs {
    /// A file or folder of the project
    #[arg(default_value = ".")]
    pub path: PathBuf,
    /// How to print it
    #[arg(long, value_enum, default_value = "text")]
    pub format: ProjectFormat,
    #[command(flatten)]
    pub stages: StageArgs,
    #[command(flatten)]
    pub session: SessionArgs,
    #[command(flatten)]
    pub fetch: FetchArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum ProjectFormat {
    Text,
    Json,
}
