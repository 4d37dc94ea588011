//! From paths to findings: which files there are, what their projects say, and checking them in parallel.

mod baseline;
mod books;
mod boundary;
mod commit;
mod config;
mod contribution;
mod ignores;
mod layout;
mod links;
mod paths;
mod reach;
mod recall;
mod run;
mod save;
mod session;
mod since;
mod store;
mod summaries;
mod verdicts;
mod walk;
mod watcher;

pub use crate::sources::files::{Files, normalize};
pub use crate::sources::{Host, Origin};
pub use baseline::{Baseline, Baselines, Recorded};
pub use config::Config;
pub use paths::{follow_link, relative};
pub use run::{Plan, Report, Run, Totals, nix_files};
pub(crate) use save::save;
pub use session::{Options, Project, Session};
pub(crate) use since::{Inherited, Since};
pub use store::Store;
pub(crate) use watcher::Watcher;
