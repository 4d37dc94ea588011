//! Downloading a commit. As in Nix, the `git` command does that, so the user's SSH keys and credential helpers work.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

use git2::Repository;
use indicatif::ProgressBar;

use super::retry::{Failure, MAX_DURATION, MAX_SILENCE, persistently};
use crate::sources::disk;
use crate::sources::fetched::tree::Budget;
use crate::sources::fetched::{cache, export};
use crate::sources::request::without_secrets;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A server sends nothing while it packs a large repository.
const MAX_PACKING: Duration = MAX_SILENCE.saturating_mul(5);

/// What git says of a failure that may pass.
const PASSING: [&str; 6] = ["error: 429", "error: 50", "RPC failed", "early EOF", "Connection reset", "Empty reply"];

/// A new repository in `scratch` that has the commit `rev` of the one at `url`.
pub fn commit(url: &str, rev: &str, scratch: &Path, progress: &ProgressBar) -> io::Result<Repository> {
    let (folder, shown) = (tempfile::tempdir_in(scratch)?.keep(), without_secrets(url));
    Repository::init_bare(&folder).map_err(io::Error::other)?;
    let url = url.strip_prefix("git+").unwrap_or(url);
    // Not every server gives out a single commit by its hash.
    let attempt = || {
        fetch(&folder, &["--depth=1", "--", url, rev], progress)
            .or_else(|_| fetch(&folder, &["--", url, "+refs/*:refs/remotes/origin/*"], progress))
    };
    let failed = |cause: String| io::Error::other(format!("{shown}: {}", cause.replace(url, &shown)));
    persistently(attempt).map_err(|error| failed(error.to_string()))?;
    let repository = Repository::open_bare(&folder).map_err(io::Error::other)?;
    export::commit_named(&repository, rev).map_err(|_| failed(format!("it has no commit {rev}")))?;
    Ok(repository)
}

fn fetch(folder: &Path, args: &[&str], progress: &ProgressBar) -> Result<(), Failure> {
    let log = folder.join("log");
    let mut git = Command::new("git");
    git.arg("--git-dir").arg(folder).args(["-c", "fetch.unpackLimit=1", "-c", "maintenance.auto=false"]);
    git.args(["fetch", "--quiet", "--no-tags", "--no-recurse-submodules"]).args(args);
    // A hook has these set for the user's repository.
    for name in ["GIT_COMMON_DIR", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_QUARANTINE_PATH", "GIT_WORK_TREE"] {
        git.env_remove(name);
    }
    // Other protocols run commands that the URL names.
    git.envs([("GIT_ALLOW_PROTOCOL", "file:git:http:https:ssh"), ("GIT_TERMINAL_PROMPT", "0"), ("LC_ALL", "C")]);
    let git = git.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log)?).spawn();
    let mut git = git.map_err(|error| Failure::lasting(format!("cannot run git: {error}")))?;

    let (started, mut last_growth) = (Instant::now(), Instant::now());
    let status = loop {
        if let Some(status) = git.try_wait()? {
            break status;
        }
        let size = cache::size(folder);
        if size != progress.position() {
            progress.set_position(size);
            last_growth = Instant::now();
        }
        let is_late = last_growth.elapsed() > MAX_PACKING || started.elapsed() > MAX_DURATION;
        if let Some(cause) = Budget::default().spend(size, 0).err().or(is_late.then(|| io::ErrorKind::TimedOut.into()))
        {
            git.kill().and_then(|()| git.wait())?;
            return Err(cause.into());
        }
        thread::sleep(POLL_INTERVAL);
    };
    let log = disk::text(&log).unwrap_or_default();
    let cause = format!("git says: {}", log.lines().next().unwrap_or("nothing").trim_start_matches("fatal: "));
    match status.success() {
        true => Ok(()),
        false if PASSING.iter().any(|sign| log.contains(sign)) => Err(Failure::passing(cause)),
        false => Err(Failure::lasting(cause)),
    }
}
