//! From paths to findings: which files there are, what their projects say, and checking them in parallel.

mod baseline;
mod config;
mod ignores;
mod layout;
mod paths;
mod recall;
mod run;
mod session;
mod since;
mod store;
mod summaries;
mod walk;
mod watcher;

pub use crate::sources::files::{Files, normalize};
pub use crate::sources::{Host, Origin};
pub use baseline::{Baseline, Baselines};
pub use config::Config;
pub use paths::{follow_link, relative};
pub use run::{Plan, Report, Run, Totals, nix_files};
pub use session::{Options, Project, Session};
pub(crate) use since::Since;
pub use store::Store;
pub(crate) use watcher::{Watcher, is_read_by_checks};
