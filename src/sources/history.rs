//! What git's history says. These are the only places where nixty runs git, and none of the commands writes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rustc_hash::FxHashSet;

use super::disk;
use super::files::FileKind;

pub(super) struct History {
    /// The top of the work tree, with links resolved.
    pub top: PathBuf,
}

/// A file or a link in a commit.
pub(super) struct Blob {
    /// From the top of the work tree.
    pub path: PathBuf,
    pub kind: FileKind,
    id: String,
}

impl History {
    /// That of the repository in which `folder` lies.
    pub fn around(folder: &Path) -> Result<Self, String> {
        let top = Self { top: folder.to_owned() }.ask(&["rev-parse", "--show-toplevel"])?;
        let top = path_of(top.strip_suffix(b"\n").unwrap_or(&top));
        Ok(Self { top: disk::resolve(&top).unwrap_or(top) })
    }

    fn git(&self, args: &[&str]) -> Command {
        let mut git = Command::new("git");
        // Otherwise `status` refreshes the index and may start a daemon, and a partial clone asks its server.
        git.args(["--no-optional-locks", "-c", "core.fsmonitor=false"]).env("GIT_NO_LAZY_FETCH", "1");
        git.args(args).current_dir(&self.top);
        git
    }

    fn ask(&self, args: &[&str]) -> Result<Vec<u8>, String> {
        let output = self.git(args).output().map_err(cannot_run)?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        let complaint = complaint.lines().next().unwrap_or("no reason given").trim_start_matches("fatal: ");
        if output.status.success() { Ok(output.stdout) } else { Err(format!("git says: {complaint}")) }
    }

    fn line(&self, args: &[&str]) -> Option<String> {
        Some(String::from_utf8(self.ask(args).ok()?).ok()?.trim().to_owned())
    }

    /// The last commit that `revision` and `HEAD` have in common.
    pub fn merge_base(&self, revision: &str) -> Result<String, String> {
        let explained = |problem: String| match self.line(&["rev-parse", "--is-shallow-repository"]).as_deref() {
            Some("true") => format!("{problem}; this clone is shallow, so try `git fetch --unshallow`"),
            _ => problem,
        };
        let commit = self.line(&["rev-parse", "--verify", "--end-of-options", &format!("{revision}^{{commit}}")]);
        // `^main` is git's way to leave a commit out, and comes back with its caret.
        let commit = commit.filter(|id| id.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let commit = commit.ok_or_else(|| explained(format!("git knows no commit `{revision}`")))?;
        self.line(&["merge-base", &commit, "HEAD"])
            .ok_or_else(|| explained(format!("`{revision}` and HEAD have no commit in common")))
    }

    /// The paths at which the work tree may differ from `commit`, without those that git ignores.
    pub fn changed_since(&self, commit: &str) -> Result<FxHashSet<PathBuf>, String> {
        let both = ["-z", "--no-renames", "--ignore-submodules=all"];
        let committed = self.ask(&[&["diff-tree", "-r", "--name-only"], &both[..], &[commit, "HEAD"]].concat())?;
        let pending = self.ask(&[&["status", "--porcelain", "--untracked-files=all"], &both[..]].concat())?;
        // Two letters and a space stand before each path.
        let pending = records(&pending).filter_map(|record| record.get(3..));
        Ok(records(&committed).chain(pending).map(path_of).collect())
    }

    /// All that `commit` has but submodules.
    pub fn blobs(&self, commit: &str) -> Result<Vec<Blob>, String> {
        let listing = self.ask(&["ls-tree", "-r", "-z", commit])?;
        let blob = |record: &[u8]| {
            let (about, path) = record.split_at(memchr::memchr(b'\t', record)?);
            let (mode, id) = std::str::from_utf8(about).ok()?.split_once(" blob ")?;
            let kind = if mode == "120000" { FileKind::Symlink } else { FileKind::Regular };
            Some(Blob { path: path_of(&path[1..]), kind, id: id.to_owned() })
        };
        Ok(records(&listing).filter_map(blob).collect())
    }

    /// The size of each blob, and its first `limit` bytes.
    pub fn contents(&self, blobs: &[Blob], limit: u64) -> Result<Vec<(u64, Vec<u8>)>, String> {
        let mut git = self.git(&["cat-file", "--batch"]);
        let mut git =
            git.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().map_err(cannot_run)?;
        let (mut questions, mut answers) = (git.stdin.take(), git.stdout.take().map(BufReader::new));
        let mut read = |blob: &Blob| {
            let (questions, answers) = (questions.as_mut()?, answers.as_mut()?);
            questions.write_all(format!("{}\n", blob.id).as_bytes()).ok()?;
            let (mut header, mut bytes) = (String::new(), Vec::new());
            answers.read_line(&mut header).ok()?;
            let size: u64 = header.split_whitespace().nth(2)?.parse().ok()?;
            let kept = answers.take(size.min(limit)).read_to_end(&mut bytes).ok()? as u64;
            // A line break follows the content.
            let rest = size - kept + 1;
            (io::copy(&mut answers.take(rest), &mut io::sink()).ok()? == rest).then_some((size, bytes))
        };
        let lacking = |blob: &Blob| {
            format!("this clone lacks the earlier content of {}; a partial one must fetch it", blob.path.display())
        };
        let contents = blobs.iter().map(|blob| read(blob).ok_or_else(|| lacking(blob))).collect();
        drop((questions, answers));
        git.wait().map_err(cannot_run)?;
        contents
    }
}

fn cannot_run(error: io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "it needs git, which is not on the PATH".to_owned(),
        _ => format!("cannot run git: {error}"),
    }
}

fn records(output: &[u8]) -> impl Iterator<Item = &[u8]> {
    output.split(|&byte| byte == 0).filter(|record| !record.is_empty())
}

fn path_of(bytes: &[u8]) -> PathBuf {
    cfg_select! {
        unix => <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into(),
        _ => String::from_utf8_lossy(bytes).into_owned().into(),
    }
}
