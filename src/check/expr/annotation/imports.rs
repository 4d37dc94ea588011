//! The aliases that a file's annotations can name: its own, and those that `#: import ./types.nix` brings.

use std::path::PathBuf;
use std::sync::Arc;

use super::malformed;
use crate::check::Checker;
use crate::diagnostic::{Finding, Rule};
use crate::ir::{File, TypeComment};
use crate::signature::{self, Aliases};

/// Files whose aliases one file may take in. Each is one more scope to search for a name.
const MOST_FILES: usize = 64;

impl<'a> Checker<'a> {
    /// With the faults of the file's own comments.
    pub(super) fn aliases_of(&mut self, file: &File) -> (Arc<Aliases>, Vec<Finding>) {
        let shipped = Arc::clone(self.signatures.aliases());
        self.add_aliases(file, shipped, &mut vec![file.path().to_owned()])
    }

    /// `outer` with the aliases of the imported files in front of it, each file once, and then the file's own.
    fn add_aliases(
        &mut self,
        file: &File,
        mut outer: Arc<Aliases>,
        seen: &mut Vec<PathBuf>,
    ) -> (Arc<Aliases>, Vec<Finding>) {
        let (mut definitions, mut faults) = (Vec::new(), Vec::new());
        for comment in &file.aliases {
            let Some(written) = imported_path(comment) else {
                definitions.push(comment);
                continue;
            };
            let path = self.files.import_target(&file.resolve(written));
            if seen.contains(&path) {
                continue;
            }
            let mut refuse = |message| faults.push(Finding::error(Rule::MalformedAnnotation, comment.span, message));
            if seen.len() > MOST_FILES {
                refuse(format!("too many files to import aliases from: the limit is {MOST_FILES}"));
            } else if let Some(other) = self.files.load(&path) {
                seen.push(path);
                outer = self.add_aliases(&other, outer, seen).0;
            } else {
                refuse(format!("cannot import aliases from `{written}`: there is no such file"));
            }
        }
        let texts: Vec<_> = definitions.iter().map(|comment| comment.text.as_str()).collect();
        let (aliases, errors) = signature::parse_aliases(&texts, &outer);
        faults.extend(errors.into_iter().map(|(index, error)| malformed(definitions[index], error)));
        (aliases, faults)
    }
}

fn imported_path(comment: &TypeComment) -> Option<&str> {
    Some(comment.text.trim().strip_prefix("import")?.trim_start())
}
