//! Measures nixty on real code, beside the cost of merely parsing it. Each run is a process of its own.
//!
//! ```text
//! cargo bench --bench corpus -- compare CORPUS [--tix BINARY] [--nil BINARY]
//! cargo bench --bench corpus -- jobs CORPUS
//! cargo bench --bench corpus -- cold PATH… [--nixpkgs DIR]
//! cargo bench --bench corpus -- edited CORPUS FILE[:FOLDER]…
//! cargo bench --bench corpus -- outputs PROJECT FILE -- NIX_COMMAND…
//! cargo bench --bench corpus -- scaling [CORPUS]
//! cargo bench --bench corpus -- hosts [COUNT…] --nixpkgs DIR
//! cargo bench --bench corpus -- lsp FILE [--edits N]
//! ```

#[path = "../../tests/lsp/client.rs"]
mod client;
mod editing;

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use clap::{Parser, Subcommand};
use nixty::parallel;
use nixty::project::{Options, Session, nix_files, relative};
use wait4::Wait4;

/// The floor runs in this binary, and must allocate as nixty does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[derive(Parser)]
struct Bench {
    #[command(subcommand)]
    mode: Mode,
    /// How many runs each median is taken from
    #[arg(long, global = true, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    #[arg(long, global = true, default_value_t = parallel::default_jobs())]
    jobs: usize,
    #[arg(long, global = true)]
    nixpkgs: Option<PathBuf>,
    /// Another build to measure
    #[arg(long, global = true, default_value = env!("CARGO_BIN_EXE_nixty"))]
    nixty: PathBuf,
}

#[derive(Subcommand)]
enum Mode {
    /// The parse-only floor, nixty, tix and nil
    Compare {
        corpus: PathBuf,
        /// Run as `tix check` within the corpus, which needs a tix.toml for that
        #[arg(long)]
        tix: Option<PathBuf>,
        /// Run as `nil diagnostics` on the same files, in as many processes as there are jobs
        #[arg(long)]
        nil: Option<PathBuf>,
    },
    /// Two jobs against one
    Jobs { corpus: PathBuf },
    /// Each file or small tree in a fresh process
    Cold {
        #[arg(required = true)]
        paths: Vec<PathBuf>,
    },
    /// With a full cache, after a comment is added to FILE: a check of FOLDER, or else of FILE. Beside the floor of CORPUS
    Edited {
        corpus: PathBuf,
        #[arg(required = true, value_name = "FILE[:FOLDER]")]
        cases: Vec<String>,
    },
    /// The whole verdict on a project, beside a command of Nix: at first, after a comment is added to FILE, and unchanged
    Outputs {
        project: PathBuf,
        file: PathBuf,
        /// It runs within the project
        #[arg(last = true, required = true)]
        nix: Vec<String>,
    },
    /// Flakes with so many NixOS machines, each with an empty cache
    Hosts {
        #[arg(default_values_t = [3, 30, 300])]
        counts: Vec<usize>,
    },
    /// Generated files, and copies of a corpus, against a tenth of their size
    Scaling { corpus: Option<PathBuf> },
    /// The time from an edit to its diagnostics, and the server's memory; on Linux
    Lsp {
        file: PathBuf,
        #[arg(long, default_value = "1000")]
        edits: NonZeroUsize,
    },
    /// Walks, reads and parses, and no more
    #[command(hide = true)]
    Floor { corpus: PathBuf },
}

/// Wall seconds, CPU seconds and peak megabytes.
type Cost = [f64; 3];

fn main() -> Result {
    // `cargo test` passes no `--bench`, and a plain `cargo bench` nothing else.
    let (marks, arguments): (Vec<_>, Vec<_>) = std::env::args_os().partition(|argument| argument == "--bench");
    if marks.is_empty() || arguments.len() == 1 {
        println!("corpus: nothing to measure; see `cargo bench --bench corpus -- --help`");
        return Ok(());
    }
    let bench = Bench::parse_from(arguments);
    let check = |path: &Path| bench.check(path, bench.jobs);
    match &bench.mode {
        Mode::Compare { corpus, tix, nil } => {
            let mut rows = vec![bench.floor(corpus)?, ("nixty".to_owned(), check(corpus))];
            if let Some(tix) = tix {
                let mut command = Command::new(tix.canonicalize()?);
                command.arg("check").current_dir(corpus);
                rows.push(("tix".to_owned(), command));
            }
            let mut list = tempfile::NamedTempFile::new()?;
            if let Some(nil) = nil {
                for file in files_of(corpus, bench.jobs)? {
                    list.write_all(&[file.as_os_str().as_encoded_bytes(), b"\0"].concat())?;
                }
                // nil takes no folders, and all paths do not fit on one command line.
                let mut command = Command::new("xargs");
                command.args(["-0", "-P", &bench.jobs.to_string(), "-a"]).arg(list.path()).arg(nil).arg("diagnostics");
                rows.push(("nil".to_owned(), command));
            }
            bench.table(rows)
        }
        Mode::Jobs { corpus } => bench.table([2, 1].map(|jobs| (format!("--jobs {jobs}"), bench.check(corpus, jobs)))),
        Mode::Cold { paths } => bench.table(paths.iter().map(|path| (path.display().to_string(), check(path)))),
        Mode::Edited { corpus, cases } => bench.after_edits(corpus, cases),
        Mode::Outputs { project, file, nix } => bench.beside_nix(project, file, nix),
        Mode::Hosts { counts } => bench.with_hosts(counts),
        Mode::Scaling { corpus } => {
            bench.scale("fields", 20_000, write_wide_set)?;
            bench.scale("chained bindings", 2_000, write_chain)?;
            corpus.iter().try_for_each(|corpus| bench.scale("copies", 1, |into, count| copy(corpus, into, count)))
        }
        Mode::Lsp { file, edits } => editing::measure(bench.command("lsp", bench.jobs), file, edits.get()),
        Mode::Floor { corpus } => floor(corpus, bench.jobs),
    }
}

impl Bench {
    fn check(&self, path: &Path, jobs: usize) -> Command {
        let mut command = self.command("check", jobs);
        command.args(["--format", "short", "--no-cache"]).arg(path);
        command
    }

    fn cached_check(&self, path: &Path, cache: &Path) -> Command {
        let mut command = self.command("check", self.jobs);
        command.args(["--format", "short", "--cache-dir"]).arg(cache).arg(path);
        command
    }

    fn floor(&self, corpus: &Path) -> Result<(String, Command)> {
        let mut floor = Command::new(std::env::current_exe()?);
        floor.args(["--bench", "floor", "--jobs", &self.jobs.to_string()]).arg(corpus);
        Ok(("parse only".to_owned(), floor))
    }

    /// The files get their text back at the end.
    fn after_edits(&self, corpus: &Path, cases: &[String]) -> Result {
        let (cache, mut rows, mut originals) = (tempfile::tempdir()?, vec![self.floor(corpus)?], Vec::new());
        for case in cases {
            let (file, target) = case.split_once(':').unwrap_or((case, case));
            rows.push((case.clone(), self.cached_check(target.as_ref(), cache.path())));
            originals.push((file, fs::read_to_string(file)?));
        }
        // Each case has its file to itself while it is measured.
        let write = |edit: Option<(usize, u32)>| {
            originals.iter().enumerate().try_for_each(|(index, (file, text))| match edit {
                Some((row, round)) if row == index + 1 => fs::write(file, format!("{text}# edit {round}\n")),
                _ => fs::write(file, text),
            })
        };
        let result = self.table_with(rows, &|row, round| Ok(write(Some((row, round)))?));
        write(None)?;
        result
    }

    /// The file gets its text back at the end.
    fn beside_nix(&self, project: &Path, file: &Path, nix: &[String]) -> Result {
        let (cache, text, mut judge) = (tempfile::tempdir()?, fs::read_to_string(file)?, Command::new(&nix[0]));
        judge.args(&nix[1..]).current_dir(project);
        let run = |name: &str, flags: &[&str]| {
            let mut command = self.cached_check(project, cache.path());
            command.args(flags);
            (name.to_owned(), command)
        };
        let runs = [
            run("first run", &[]),
            run("after an edit", &[]),
            run("unchanged", &[]),
            run("--quick, after an edit", &["--quick"]),
        ];
        let result = self.table_with([("Nix".to_owned(), judge)].into_iter().chain(runs), &|row, round| match row {
            1 => empty(cache.path()),
            2 | 4 => Ok(fs::write(file, format!("{text}# edit {round} {row}\n"))?),
            _ => Ok(()),
        });
        fs::write(file, &text)?;
        result
    }

    fn with_hosts(&self, counts: &[usize]) -> Result {
        let (folder, cache) = (tempfile::tempdir()?, tempfile::tempdir()?);
        let row = |&count: &usize| {
            let project = folder.path().join(count.to_string());
            write_hosts(&project, count)
                .map(|()| (format!("{count} machines"), self.cached_check(&project, cache.path())))
        };
        self.table_with(counts.iter().map(row).collect::<Result<Vec<_>>>()?, &|_, _| empty(cache.path()))
    }

    fn command(&self, name: &str, jobs: usize) -> Command {
        let mut command = Command::new(&self.nixty);
        command.args([name, "--jobs", &jobs.to_string()]);
        if let Some(nixpkgs) = &self.nixpkgs {
            command.arg("--nixpkgs").arg(nixpkgs);
        }
        command
    }

    /// Compares inputs of `size` and of ten times that, which `write` puts into a folder.
    fn scale(&self, unit: &str, size: usize, write: impl Fn(&Path, usize) -> Result) -> Result {
        let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
        let mut rows = Vec::new();
        for (folder, size) in folders.iter().map(|folder| folder.path()).zip([size, 10 * size]) {
            fs::write(folder.join("nixty.toml"), "")?;
            write(folder, size)?;
            rows.push((format!("{size} {unit}"), self.check(folder, self.jobs)));
        }
        self.table(rows)
    }

    /// Prints the median cost of each command, and its ratio to the first one's.
    fn table(&self, rows: impl IntoIterator<Item = (String, Command)>) -> Result {
        self.table_with(rows, &|_, _| Ok(()))
    }

    /// `prepare` is told the row and the round before each run.
    fn table_with(
        &self,
        rows: impl IntoIterator<Item = (String, Command)>,
        prepare: &dyn Fn(usize, u32) -> Result,
    ) -> Result {
        let mut rows: Vec<_> = rows.into_iter().map(|(name, command)| (name, command, Vec::new())).collect();
        // The commands take turns, so that a change in the machine's load hits them alike.
        for round in 0..=self.runs {
            for (row, (_, command, costs)) in rows.iter_mut().enumerate() {
                prepare(row, round)?;
                let cost = measure(command)?;
                // The first round only fills the caches.
                costs.extend((round > 0).then_some(cost));
            }
        }
        println!("\n| median of {} | wall s | CPU s | peak MB | wall × | CPU × | memory × |", self.runs);
        println!("|---|--:|--:|--:|--:|--:|--:|");
        let [base_wall, base_cpu, base_memory] = median(&rows[0].2);
        for (name, _, costs) in &rows {
            let [wall, cpu, memory] = median(costs);
            let ratios = format!("{:.2} | {:.2} | {:.2}", wall / base_wall, cpu / base_cpu, memory / base_memory);
            println!("| {name} | {wall:.3} | {cpu:.3} | {memory:.0} | {ratios} |");
        }
        Ok(())
    }
}

fn empty(folder: &Path) -> Result {
    fs::remove_dir_all(folder)?;
    Ok(fs::create_dir(folder)?)
}

fn measure(command: &mut Command) -> Result<Cost> {
    let start = Instant::now();
    let usage = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?.wait4()?;
    let wall = start.elapsed();
    // With 123, xargs says that its command had findings.
    if !matches!(usage.status.code(), Some(0 | 1 | 123)) {
        return Err(format!("{command:?} ended with {}", usage.status).into());
    }
    let cpu = usage.rusage.utime + usage.rusage.stime;
    Ok([wall.as_secs_f64(), cpu.as_secs_f64(), usage.rusage.maxrss as f64 / f64::from(1 << 20)])
}

fn median(costs: &[Cost]) -> Cost {
    std::array::from_fn(|part| {
        let mut values: Vec<_> = costs.iter().map(|cost| cost[part]).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    })
}

fn files_of(corpus: &Path, jobs: usize) -> Result<Vec<PathBuf>> {
    let session = Session::new(Options { cwd: std::env::current_dir()?, jobs, ..Options::default() })?;
    Ok(nix_files(&session, &[corpus.to_owned()])?)
}

fn floor(corpus: &Path, jobs: usize) -> Result {
    // Status 1 would pass for "there are findings".
    let files = files_of(corpus, jobs).unwrap_or_else(|_| std::process::exit(2));
    parallel::map(jobs, &files, |path| {
        let bytes = fs::read(path).unwrap_or_default();
        std::hint::black_box(nixty::lower::parse_only(&String::from_utf8_lossy(&bytes)));
    });
    Ok(())
}

fn write_wide_set(folder: &Path, fields: usize) -> Result {
    let mut out = BufWriter::new(File::create(folder.join("default.nix"))?);
    writeln!(out, "{{")?;
    (0..fields).try_for_each(|index| writeln!(out, "  field{index} = {index};"))?;
    Ok(writeln!(out, "}}")?)
}

fn write_chain(folder: &Path, bindings: usize) -> Result {
    let mut out = BufWriter::new(File::create(folder.join("default.nix"))?);
    writeln!(out, "let\n  v0 = 0;")?;
    (0..bindings).try_for_each(|index| writeln!(out, "  v{} = v{index} + 1;", index + 1))?;
    Ok(writeln!(out, "in\nv{bindings}")?)
}

fn write_hosts(folder: &Path, count: usize) -> Result {
    const SHARED: &str = r#"{ pkgs, ... }: {
  services.openssh.enable = true;
  users.users.ada.isNormalUser = true;
  environment.systemPackages = [ pkgs.git ];
  systemd.services.greet.script = "echo hello";
}"#;
    const FLAKE: &str = r#"{
  outputs = { self, nixpkgs }: {
    nixosConfigurations = builtins.mapAttrs
      (name: _: nixpkgs.lib.nixosSystem { system = "x86_64-linux"; modules = [ ./shared.nix ./hosts/${name} ]; })
      (builtins.readDir ./hosts);
  };
}"#;
    for index in 0..count {
        fs::create_dir_all(folder.join(format!("hosts/h{index}")))?;
        let own =
            format!("{{ networking.hostName = \"h{index}\"; networking.firewall.allowedTCPPorts = [ {index} ]; }}");
        fs::write(folder.join(format!("hosts/h{index}/default.nix")), own)?;
    }
    fs::write(folder.join("shared.nix"), SHARED)?;
    Ok(fs::write(folder.join("flake.nix"), FLAKE)?)
}

/// Copies all of `corpus`, as its Nix files refer to the others.
fn copy(corpus: &Path, folder: &Path, copies: usize) -> Result {
    let corpus = corpus.canonicalize()?;
    for entry in walkdir::WalkDir::new(&corpus).into_iter().filter_entry(|entry| entry.file_name() != ".git") {
        let original = entry?.into_path();
        for index in 0..copies {
            let target = folder.join(index.to_string()).join(relative(&original, &corpus));
            if original.is_dir() {
                fs::create_dir_all(nixty::project::normalize(&target))?;
            } else if original.is_file() {
                fs::copy(&original, target)?;
            }
        }
    }
    Ok(())
}
