//! `--watch`.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use super::args::CheckArgs;
use super::{Status, check, terminal};
use crate::project::{Session, Watcher};

/// An editor saves in several steps, and git changes many files. A check starts once there has been this much calm.
const CALM: Duration = Duration::from_millis(50);

/// Calls `check` now and after each change, until the process is interrupted.
pub fn run(session: &Session, args: &CheckArgs, check: impl Fn() -> Result<Status, String>) -> Result<Status, String> {
    let (sender, events) = mpsc::channel();
    let mut watcher = Watcher::new(session, move |paths| drop(sender.send(paths)))?;
    folders(session, args)?.iter().try_for_each(|folder| watcher.add_tree(folder))?;
    loop {
        if io::stdout().is_terminal() {
            terminal::print(|out| out.write_all(b"\x1b[2J\x1b[H"))?;
        }
        // A half-edited nixty.toml is no reason to stop.
        if let Err(problem) = check() {
            terminal::note(&format!("error: {problem}"));
        }
        watcher.add_data_files(session);
        if !args.quiet {
            terminal::note("Waiting for changes");
        }
        session.reload(&changes(session, &events).ok_or("cannot watch the files any longer")?);
    }
}

/// The named folders and the projects of the named files. A project counts whichever of its files are checked.
fn folders(session: &Session, args: &CheckArgs) -> Result<Vec<PathBuf>, String> {
    let mut folders: BTreeSet<_> =
        check::plan(args, session, None)?.files.iter().map(|(_, it)| it.root.clone()).collect();
    folders.extend(args.paths.iter().map(|path| session.absolute(path)).filter(|path| path.is_dir()));
    folders.extend(args.paths.is_empty().then(|| session.cwd().to_owned()));
    let mut folders = Vec::from_iter(folders);
    folders.dedup_by(|inner, outer| inner.starts_with(outer));
    Ok(folders)
}

/// Waits for the next burst of changes that may change a finding.
fn changes(session: &Session, events: &Receiver<Vec<PathBuf>>) -> Option<BTreeSet<PathBuf>> {
    let output = Path::new("/dev/stdout").canonicalize().ok();
    let mut changed = BTreeSet::new();
    loop {
        let paths = match changed.is_empty() {
            true => events.recv().ok()?,
            false if let Ok(paths) = events.recv_timeout(CALM) => paths,
            false => return Some(changed),
        };
        changed.extend(paths.into_iter().filter(|path| Some(path) != output.as_ref() && session.may_notice(path)));
    }
}
