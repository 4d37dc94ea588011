//! The commit whose findings `--since` and `--hook` leave out.

use std::path::Path;

use super::args::CheckArgs;
use crate::project::{Inherited, Plan, Run, Session, Since};

pub struct Earlier {
    pub since: Since,
    pub revision: String,
}

impl Earlier {
    pub fn of(args: &CheckArgs, session: &Session) -> Result<Option<Self>, String> {
        let paths = if args.hook { &[] } else { &args.paths[..] };
        let at = |revision: String| Since::revision(&revision, session, paths).map(|since| Self { since, revision });
        match &args.since {
            Some(revision) => at(revision.clone()).map(Some).map_err(|problem| format!("--since: {problem}")),
            // pre-commit sets the variable when it checks a range of commits. Before the first commit all is new.
            None if args.hook => Ok(at(std::env::var("PRE_COMMIT_FROM_REF").unwrap_or("HEAD".to_owned())).ok()),
            None => Ok(None),
        }
    }

    /// The findings of `run` to leave out. A hook answers for all those of the files that it is given.
    pub fn inherited(&self, args: &CheckArgs, plan: &Plan, run: &Run) -> Result<Inherited, String> {
        let named = if args.since.is_none() { plan.files_among(&args.paths)? } else { Default::default() };
        Ok(self.since.inherited(plan, run, |path: &Path| !named.contains(path)))
    }
}
