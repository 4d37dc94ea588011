//! The findings of the last run on the same paths, each with what it depended on.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::session::Project;
use super::store::Store;
use crate::check::Stats;
use crate::diagnostic::{Finding, Fix, Label, Severity, Source, Span};
use crate::reads::{Digest, Reads, Table, TableWriter};
use crate::sources::cache::Cache;

/// What the check of one file gave.
#[derive(Clone)]
pub(super) struct Checked {
    /// With the file's source, if there are any.
    pub findings: Option<(Arc<Source>, Vec<Finding>)>,
    pub stats: Stats,
    /// The places at which an annotation is taken on trust, whether or not that rule is on.
    pub unchecked: usize,
    pub reads: Option<Arc<Reads>>,
}

#[derive(Default)]
pub(super) struct Recall {
    /// With the settings of the file's project.
    files: FxHashMap<PathBuf, (Digest, Checked)>,
}

/// The stored form. A number is an index into `reads` or `sources`.
#[derive(Default, Serialize, Deserialize)]
struct Record {
    reads: Table,
    sources: Vec<(PathBuf, String)>,
    files: Vec<StoredFile>,
}

#[derive(Serialize, Deserialize)]
struct StoredFile {
    path: PathBuf,
    settings: Digest,
    findings: Option<(usize, Vec<StoredFinding>)>,
    stats: Stats,
    unchecked: usize,
    reads: usize,
}

#[derive(Serialize, Deserialize)]
struct StoredFinding {
    rule: String,
    severity: Severity,
    span: Span,
    message: String,
    caption: Option<String>,
    labels: Vec<(usize, Span, String)>,
    help: Option<String>,
    fix: Option<Fix>,
}

fn entry_name(subject: Digest) -> String {
    format!("findings-{subject:032x}")
}

impl Recall {
    /// `subject` stands for the paths that were asked for.
    pub fn read(cache: &Cache, subject: Digest) -> Option<Self> {
        let record: Record = postcard::from_bytes(&cache.read(&entry_name(subject))?).ok()?;
        let reads = record.reads.restore()?;
        let sources: Vec<_> =
            record.sources.into_iter().map(|(path, text)| Arc::new(Source::new(path, text))).collect();
        let file = |file: StoredFile| {
            let findings = match file.findings {
                Some((source, findings)) => {
                    let findings = findings.into_iter().map(|it| it.restore(&sources)).collect::<Option<_>>()?;
                    Some((Arc::clone(sources.get(source)?), findings))
                }
                None => None,
            };
            let reads = Some(Arc::clone(reads.get(file.reads)?));
            Some((
                file.path,
                (file.settings, Checked { findings, stats: file.stats, unchecked: file.unchecked, reads }),
            ))
        };
        Some(Self { files: record.files.into_iter().map(file).collect::<Option<_>>()? })
    }

    /// What the file at `path` gave, if nothing that its check read has changed.
    pub fn get(&self, path: &Path, project: &Project, store: &Store) -> Option<Checked> {
        let (settings, checked) = self.files.get(path)?;
        let holds = *settings == project.settings && checked.reads.as_ref()?.hold(&|fact| store.confirms(fact));
        holds.then(|| checked.clone())
    }

    pub fn write<'r>(
        cache: &Cache,
        subject: Digest,
        files: impl Iterator<Item = (&'r Path, &'r Project, &'r Checked)>,
    ) {
        let mut writer = Writer::default();
        for (path, project, Checked { findings, stats, unchecked, reads }) in files {
            let Some(reads) = reads.as_deref().map(|reads| writer.reads.add(reads)) else { continue };
            let findings = (findings.as_ref()).map(|(source, findings)| {
                (writer.source(source), findings.iter().map(|it| writer.finding(it)).collect())
            });
            let file = StoredFile {
                path: path.to_owned(),
                settings: project.settings,
                findings,
                stats: *stats,
                unchecked: *unchecked,
                reads,
            };
            writer.record.files.push(file);
        }
        // That fails for a path that is not UTF-8.
        if let Ok(bytes) = postcard::to_extend(&Record { reads: writer.reads.table, ..writer.record }, Vec::new()) {
            cache.write(&entry_name(subject), &bytes);
        }
    }
}

impl StoredFinding {
    fn restore(self, sources: &[Arc<Source>]) -> Option<Finding> {
        let Self { rule, severity, span, message, caption, labels, help, fix } = self;
        let label = |(source, span, message): (usize, _, _)| {
            Some(Label { source: Arc::clone(sources.get(source)?), span, message })
        };
        let labels = labels.into_iter().map(label).collect::<Option<_>>()?;
        Some(Finding { rule: rule.parse().ok()?, severity, span, message, caption, labels, help, fix, reach: None })
    }
}

/// Stores each part and each source once.
#[derive(Default)]
struct Writer<'r> {
    record: Record,
    reads: TableWriter<'r>,
    sources: FxHashMap<&'r Path, Vec<(&'r Arc<Source>, usize)>>,
}

impl<'r> Writer<'r> {
    fn source(&mut self, source: &'r Arc<Source>) -> usize {
        let versions = self.sources.entry(&source.path).or_default();
        let known = versions.iter().find(|(it, _)| Arc::ptr_eq(it, source) || it.text == source.text);
        known.map(|&(_, index)| index).unwrap_or_else(|| {
            versions.push((source, self.record.sources.len()));
            self.record.sources.push((source.path.clone(), source.text.clone()));
            self.record.sources.len() - 1
        })
    }

    fn finding(&mut self, finding: &'r Finding) -> StoredFinding {
        let Finding { rule, severity, span, message, caption, labels: _, help, fix, reach: _ } = finding.clone();
        let labels = finding.labels.iter().map(|it| (self.source(&it.source), it.span, it.message.clone())).collect();
        StoredFinding { rule: rule.code().to_owned(), severity, span, message, caption, labels, help, fix }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs;

    use super::*;
    use crate::project::{Options, Plan, Session};

    /// The names of the files whose findings can be recalled, after which all are checked.
    fn recalled(root: &Path, cache: &Path) -> Vec<String> {
        let session = Session::new(Options { cwd: root.to_owned(), ..Options::default() }).unwrap().with_cache(cache);
        let plan = Plan::new(&session, &[root.to_owned()]).unwrap();
        let recall = Recall::read(session.store.cache().unwrap(), plan.subject).unwrap_or_default();
        let known = plan.files.iter().filter(|(path, project)| recall.get(path, project, &session.store).is_some());
        let names = known.map(|(path, _)| path.file_stem().unwrap().display().to_string()).collect();
        plan.run(|| {});
        names
    }

    #[test]
    fn in_nixpkgs_an_edit_spares_the_files_that_did_not_read_it() {
        let [root, cache] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let (root, cache) = (root.path(), cache.path());
        let files = [("a.nix", "import ./b.nix + 1"), ("b.nix", "1"), ("c.nix", "1")];
        files.iter().for_each(|(name, text)| fs::write(root.join(name), text).unwrap());
        assert!(recalled(root, cache).is_empty());
        assert_eq!(recalled(root, cache), ["a", "b", "c"]);

        for marker in ["lib/default.nix", "pkgs/top-level/all-packages.nix"].map(|name| root.join(name)) {
            fs::create_dir_all(marker.parent().unwrap()).unwrap();
            fs::write(marker, "{ }").unwrap();
        }
        assert!(recalled(root, cache).is_empty());
        fs::write(root.join("b.nix"), "2").unwrap();
        assert_eq!(recalled(root, cache), ["c", "default", "all-packages"]);
        assert_eq!(recalled(root, cache).len(), 5);
    }
}
