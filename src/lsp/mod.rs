//! The language server. One thread reads the messages, and another acts on them in order. That one never follows or
//! evaluates a project: it leaves that to further threads, and answers from what they have given it so far.

mod actions;
mod diagnostics;
mod documents;
mod following;
mod formatter;
mod lines;
mod mend;
mod navigation;
mod outputs;
mod progress;
mod query;
mod requests;
mod schedule;
mod server;
mod settings;
mod transport;
mod uri;
mod values;

use std::ffi::OsString;
use std::io;

use self::server::Server;
use crate::parallel;
use crate::project::Session;

/// Serves on standard input and output until the client leaves, and tells whether it asked for a shutdown first.
/// With `check_flags`, a save has the outputs checked, and options are evaluated.
pub fn serve(session: &Session, uses_baseline: bool, check_flags: Option<Vec<OsString>>) -> Result<bool, String> {
    let serve = || -> io::Result<bool> { Server::serve(session, uses_baseline, check_flags) };
    parallel::with_deep_stack(serve).map_err(|error| format!("cannot talk to the editor: {error}"))
}
