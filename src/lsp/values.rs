//! The values of options, which a thread of its own works out as `nixty option` does.
//!
//! Nobody waits for one. To ask for a value that is not there has it worked out for the next time.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::documents::Text;
use super::following::Prepared;
use super::progress::Progress;
use super::query::questions_in;
use super::transport::Wire;
use crate::outputs::inspect::option::{Answers, Question};
use crate::parallel::{self, lock};
use crate::project::{Files, Session};

pub struct Known {
    pub answers: Answers,
    /// Whether the project may have changed since.
    pub is_stale: bool,
}

/// The questions for one project.
pub struct Batch {
    root: PathBuf,
    /// One of its files.
    file: PathBuf,
    questions: BTreeSet<Question>,
}

struct Run {
    is_cancelled: Arc<AtomicBool>,
    is_stale: bool,
}

#[derive(Default)]
pub struct Values {
    /// By the project's root.
    known: BTreeMap<PathBuf, BTreeMap<Question, Known>>,
    wanted: Mutex<Vec<Batch>>,
    /// The files all of whose options are wanted.
    files: BTreeSet<PathBuf>,
    running: Option<Run>,
    pub progress: Progress,
}

impl Values {
    /// For `file`, which lies in the project at `root`.
    pub fn ask(&self, root: &Path, file: &Path, question: &Question) -> Option<&Known> {
        let known = self.known.get(root).and_then(|known| known.get(question));
        if known.is_none_or(|known| known.is_stale) {
            let mut wanted = lock(&self.wanted);
            let questions = [question.clone()];
            match wanted.iter_mut().find(|batch| batch.root == root) {
                Some(batch) => batch.questions.extend(questions),
                None => {
                    wanted.push(Batch { root: root.to_owned(), file: file.to_owned(), questions: questions.into() })
                }
            }
        }
        known
    }

    pub fn want_all_in(&mut self, file: &Path) {
        self.files.insert(file.to_owned());
    }

    pub fn note_change(&mut self) {
        self.known.values_mut().flat_map(BTreeMap::values_mut).for_each(|known| known.is_stale = true);
        self.running.iter_mut().for_each(|run| run.is_stale = true);
    }

    pub fn cancel(&self) {
        self.running.iter().for_each(|run| run.is_cancelled.store(true, Ordering::Relaxed));
    }

    /// The questions that are still open, unless a run is under way. The caller must [start](Self::start) them.
    pub fn next(&mut self, prepared: &Prepared) -> Option<Batch> {
        if self.running.is_some() {
            return None;
        }
        for path in Vec::from_iter(self.files.extract_if(.., |path| prepared.is_for(path))) {
            let Some((project, file)) = prepared.session.project_of(&path).ok().zip(prepared.session.store.load(&path))
            else {
                continue;
            };
            for question in questions_in(&project.workspace, &file) {
                self.ask(&project.root, &path, &question);
            }
        }
        let mut batch = lock(&self.wanted).pop()?;
        let known = self.known.entry(batch.root.clone()).or_default();
        batch.questions.retain(|question| known.get(question).is_none_or(|known| known.is_stale));
        if batch.questions.is_empty() { self.next(prepared) } else { Some(batch) }
    }

    /// Gives the work for the other thread. `session` is for it alone, as it must see no half-typed text.
    pub fn start(
        &mut self,
        batch: Batch,
        session: Session,
        texts: Vec<Text>,
    ) -> impl FnOnce() -> (Batch, Vec<Answers>) + use<> {
        let is_cancelled = Arc::<AtomicBool>::default();
        self.running = Some(Run { is_cancelled: Arc::clone(&is_cancelled), is_stale: false });
        move || {
            let questions = Vec::from_iter(batch.questions.iter().cloned());
            let answers = parallel::catch(|| {
                texts.iter().for_each(|text| drop(text.overlay_valid(&session)));
                let subject = session.project_of(&batch.file).ok()?.workspace.subject();
                Some(subject.options(&questions, &|| is_cancelled.load(Ordering::Relaxed)))
            });
            session.save_cache();
            (batch, answers.ok().flatten().unwrap_or_else(|| vec![Answers::new(); questions.len()]))
        }
    }

    pub fn finish(&mut self, batch: Batch, answers: Vec<Answers>, wire: &Wire) -> io::Result<()> {
        if let Some(Run { is_stale, .. }) = self.running.take().filter(|run| !run.is_cancelled.load(Ordering::Relaxed))
        {
            let known = answers.into_iter().map(|answers| Known { answers, is_stale });
            self.known.entry(batch.root).or_default().extend(batch.questions.into_iter().zip(known));
        }
        self.progress.end(wire)
    }
}
