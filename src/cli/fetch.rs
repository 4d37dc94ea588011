//! `--fetch`.

use std::collections::BTreeSet;

use clap::Args;
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::summary::count;
use super::terminal;
use crate::parallel;
use crate::project::Session;
use crate::report::printable;
use crate::sources::{Downloader, Request};

/// How many downloads run at once.
const JOBS: usize = 6;

/// Each source may turn out to need another. Real chains have a few links, and a made one may have no end.
const MAX_ROUNDS: usize = 32;

#[derive(Args)]
pub struct FetchArgs {
    /// Download the pinned sources that this run needs and that are not on this machine
    #[arg(long)]
    fetch: bool,
}

impl FetchArgs {
    /// Downloads all that `trial` needs, so that the same work can then be done for real. Without `--fetch` it is skipped.
    pub fn prepare(
        &self,
        session: &Session,
        is_quiet: bool,
        trial: impl FnMut() -> Result<(), String>,
    ) -> Result<(), String> {
        if self.fetch { self.complete(session, is_quiet, trial) } else { Ok(()) }
    }

    /// What `work` gives. With `--fetch`, the sources that it lacked are downloaded and it is done again, until it
    /// lacks none. So it must print nothing, and open its projects itself.
    pub fn complete<T>(
        &self,
        session: &Session,
        is_quiet: bool,
        mut work: impl FnMut() -> Result<T, String>,
    ) -> Result<T, String> {
        if !self.fetch {
            return work();
        }
        let finder = &session.store.finder;
        finder.start_collecting();
        for _ in 0..MAX_ROUNDS {
            let result = work()?;
            let wanted = finder.take_wanted();
            if wanted.is_empty() {
                return Ok(result);
            }
            let outcome = download(&Downloader::from_environment(finder), &wanted, is_quiet);
            session.reload(&BTreeSet::new());
            outcome?;
        }
        Err(format!("--fetch: more sources are still needed after {MAX_ROUNDS} rounds of downloads"))
    }
}

fn download(downloader: &Downloader, wanted: &[(Request, String)], is_quiet: bool) -> Result<(), String> {
    let bars = MultiProgress::with_draw_target(match is_quiet {
        true => ProgressDrawTarget::hidden(),
        false => ProgressDrawTarget::stderr(),
    });
    let style = ProgressStyle::with_template("Fetching {msg:30!} {bar:24} {bytes}").expect("the template is valid");
    let outcomes = parallel::map(JOBS, wanted, |(request, name)| {
        let bar = ProgressBar::no_length().with_style(style.clone()).with_message(printable(name).to_string());
        let bar = bars.add(bar);
        let outcome = downloader.download(request, &bar);
        bar.finish_and_clear();
        if outcome.is_ok() && !is_quiet {
            bars.suspend(|| terminal::note(&format!("Fetched {name}")));
        }
        outcome.map_err(|error| format!("cannot fetch `{name}`: {error}"))
    });
    let failures: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    match &failures[..] {
        [] => Ok(()),
        [failure] => Err(failure.clone()),
        several => {
            several.iter().for_each(|failure| terminal::note(&format!("error: {failure}")));
            Err(format!("{} could not be fetched", count(several.len(), "source")))
        }
    }
}
