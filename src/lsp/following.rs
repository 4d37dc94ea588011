//! Following the projects of the open documents, on a thread of its own.
//!
//! That thread works in a session that nothing else uses. Until it hands that over, requests are answered from the last one.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::documents::Text;
use crate::parallel;
use crate::project::Session;

/// A session, and the files for which it has worked out all that takes long.
pub struct Prepared {
    pub session: Session,
    /// The documents that were open.
    pub checked: BTreeSet<PathBuf>,
    /// The files that their projects' entry points reach.
    reached: BTreeSet<PathBuf>,
    pub duration: Duration,
}

impl Prepared {
    pub fn for_nothing(session: Session) -> Self {
        Self { session, checked: BTreeSet::new(), reached: BTreeSet::new(), duration: Duration::ZERO }
    }

    /// A copy that can be prepared for more files while this one is in use.
    pub fn branch(&self) -> Self {
        Self { session: self.session.branch(), checked: self.checked.clone(), reached: self.reached.clone(), ..*self }
    }

    pub fn is_for(&self, path: &Path) -> bool {
        self.checked.contains(path) || self.reached.contains(path) && self.session.has_opened_project_of(path)
    }

    pub fn with(mut self, texts: &[Text]) -> Self {
        let start = Instant::now();
        // A faulty project or a panic shows when the document itself is checked.
        let files = texts.iter().filter_map(|text| parallel::catch(|| text.overlay_valid(&self.session)).ok());
        for file in Vec::from_iter(files) {
            _ = parallel::catch(|| {
                let workspace = &self.session.project_of(file.path()).ok()?.workspace;
                self.reached
                    .extend(workspace.followed().iter().flat_map(|followed| followed.discovery.files.keys().cloned()));
                Some(workspace.check(&file))
            });
        }
        self.session.save_cache();
        self.checked.extend(texts.iter().map(|text| text.path.clone()));
        Self { duration: self.duration.max(start.elapsed()), ..self }
    }
}
