//! Finding the Nix files under a folder.
//!
//! Markers are read off the folders' listings, so the walk asks nothing about a single plain file. Links to
//! folders are not followed, which keeps it out of `result`, the Nix store and cycles.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use walkdir::{DirEntry, WalkDir};

use super::layout::{Layout, Marker, Place};
use super::links;
use super::paths::{folder_of, follow_link};
use crate::diagnostic::{Finding, Rule, Span};
use crate::ecosystem::Checkout;
use crate::parallel;

/// Folders this deep are shared out among the threads. In nixpkgs that gives some thousands, none of them large.
const SHARING_DEPTH: usize = 3;

/// How many entries a look around a project takes in. Its root may be a stray one, such as the home folder.
const MAX_PROJECT_ENTRIES: usize = 50_000;

/// A file or a folder, with the place in which it is an entry.
pub struct Entry {
    pub path: PathBuf,
    pub place: Arc<Place>,
}

#[derive(Default)]
pub struct Listing {
    pub files: Vec<Entry>,
    /// The folders that could not be read and the links that are not followed, each with the finding that says so.
    pub skipped: Vec<(Entry, Finding)>,
    /// Whether a `nixty.toml` alone has kept it out of a folder.
    pub has_configured_folder: bool,
    /// What is wrong with the configurations on the way.
    pub errors: Vec<String>,
    /// Folders that are still to be walked.
    pending: Vec<Entry>,
    /// Files that may be links, and are still to be followed.
    links: Vec<Entry>,
}

#[derive(Clone, Copy)]
enum Reach {
    Everything,
    /// Leaves folders at this depth pending.
    Depth(usize),
    /// Stays out of other projects, and stops after this many entries.
    Project(usize),
}

impl Listing {
    /// The files that a check of `paths` covers, sorted, each once. `root_of` gives the root of an entry's project.
    pub fn of(
        paths: &[PathBuf],
        layout: &Layout,
        jobs: usize,
        root_of: impl Fn(&Entry) -> Arc<Path>,
    ) -> Result<Self, String> {
        let mut listing = Self::default();
        for path in paths {
            if path.is_dir() {
                listing.walk_from(path, layout, if jobs > 1 { Reach::Depth(SHARING_DEPTH) } else { Reach::Everything });
            } else if let place = layout.around(path)?
                && !place.excludes(path, false)
            {
                listing.links.push(Entry { path: path.clone(), place });
            }
        }
        let walk = |folder: &Entry| {
            let mut part = Self::default();
            part.walk(folder, Reach::Everything);
            part
        };
        for part in parallel::map(jobs, &std::mem::take(&mut listing.pending), walk) {
            listing.files.extend(part.files);
            listing.skipped.extend(part.skipped);
            listing.links.extend(part.links);
            listing.errors.extend(part.errors);
        }
        listing.follow_links(layout, root_of);
        listing.sort();
        listing.errors.iter().min().cloned().map_or(Ok(listing), Err)
    }

    /// The files of the project at `root`, sorted.
    pub fn of_project(root: &Path, layout: &Layout) -> Self {
        let mut listing = Self::default();
        let max_entries = if Checkout::is_at(root) { usize::MAX } else { MAX_PROJECT_ENTRIES };
        listing.walk_from(root, layout, Reach::Project(max_entries));
        listing.follow_links(layout, |_| root.into());
        listing.sort();
        listing
    }

    fn sort(&mut self) {
        self.files.sort_unstable_by(|left, right| left.path.as_os_str().cmp(right.path.as_os_str()));
        self.files.dedup_by(|left, right| left.path.as_os_str() == right.path.as_os_str());
        self.skipped.sort_by(|(left, _), (right, _)| left.path.cmp(&right.path));
        self.skipped.dedup_by(|(left, _), (right, _)| left.path == right.path);
    }

    fn walk_from(&mut self, root: &Path, layout: &Layout, reach: Reach) {
        match layout.around(root) {
            Ok(place) if place.excludes(root, true) => {}
            Ok(place) => self.walk(&Entry { path: root.to_owned(), place: place.revealing(root) }, reach),
            Err(error) => self.errors.push(error),
        }
    }

    fn walk(&mut self, root: &Entry, reach: Reach) {
        let markers_first = |entry: &DirEntry| Marker::named(entry.file_name()).ok_or(());
        let mut entries = WalkDir::new(&root.path).min_depth(1).sort_by_key(markers_first).into_iter();
        // The place inside each folder on the way to the current entry.
        let mut places = vec![Arc::clone(&root.place)];
        let max_entries = if let Reach::Project(limit) = reach { limit } else { usize::MAX };
        for _ in 0..max_entries {
            let entry = match entries.next() {
                Some(Ok(entry)) => entry,
                Some(Err(error)) => {
                    let path = error.path().unwrap_or(&root.path).to_owned();
                    let place = Arc::clone(&places[error.depth().saturating_sub(1).min(places.len() - 1)]);
                    let cause = error.io_error().map_or_else(|| error.to_string(), |error| error.kind().to_string());
                    let finding = Finding::error(
                        Rule::UnreadableFile,
                        Span::default(),
                        format!("cannot read the folder: {cause}"),
                    );
                    self.skipped.push((
                        Entry { path, place },
                        finding.with_help("allow that, or list it under `exclude` in nixty.toml"),
                    ));
                    continue;
                }
                None => break,
            };
            places.truncate(entry.depth());
            let place = &mut places[entry.depth() - 1];
            if let Some(marker) = Marker::named(entry.file_name()) {
                *place = self.mark(place, marker, &entry, reach);
            }
            let is_folder = entry.file_type().is_dir();
            let is_wanted = if is_folder { entry.file_name() != ".git" } else { is_nix_file(&entry) }
                && !place.excludes(entry.path(), is_folder)
                && place.is_listed(entry.path(), is_folder);
            let place = if is_folder && is_wanted { place.entering(entry.path()) } else { Arc::clone(place) };
            match (is_folder, is_wanted) {
                (true, true) if matches!(reach, Reach::Depth(depth) if depth == entry.depth()) => {
                    entries.skip_current_dir();
                    self.pending.push(Entry { path: entry.into_path(), place });
                }
                (true, true) => places.push(place),
                (true, false) => entries.skip_current_dir(),
                (false, true) if entry.path_is_symlink() => self.links.push(Entry { path: entry.into_path(), place }),
                (false, true) => self.files.push(Entry { path: entry.into_path(), place }),
                (false, false) => {}
            }
        }
    }

    fn mark(&mut self, place: &Arc<Place>, marker: Marker, entry: &DirEntry, reach: Reach) -> Arc<Place> {
        let marked = place.marked(marker, folder_of(entry.path()), entry.path()).unwrap_or_else(|error| {
            self.errors.push(error);
            Place::excluded()
        });
        let is_other_project = entry.depth() > 1 && marked.outer_project != place.outer_project;
        self.has_configured_folder |= is_other_project && marked.has_only_config;
        if is_other_project && matches!(reach, Reach::Project(_)) { Place::excluded() } else { marked }
    }

    /// Adds each file that may be a link under the name of its target.
    fn follow_links(&mut self, layout: &Layout, root_of: impl Fn(&Entry) -> Arc<Path>) {
        for link in std::mem::take(&mut self.links) {
            let refusal = link.path.is_symlink().then(|| links::refusal(&link.path, &root_of(&link), layout));
            if let Some(finding) = refusal.flatten() {
                self.skipped.push((link, finding));
                continue;
            }
            let path = follow_link(link.path);
            match layout.around(&path) {
                Ok(place) if place.excludes(&path, false) => {}
                Ok(place) => self.files.push(Entry { path, place }),
                Err(error) => self.errors.push(error),
            }
        }
    }
}

fn is_nix_file(entry: &DirEntry) -> bool {
    let name = entry.file_name().as_encoded_bytes();
    // `nix build` leaves `result` links, and Emacs locks a file with a dangling link `.#name`.
    let is_source_link = || {
        !name.starts_with(b"result")
            && !name.starts_with(b".#")
            && !entry.path().metadata().is_ok_and(|it| !it.is_file())
    };
    name.ends_with(b".nix") && (entry.file_type().is_file() || entry.path_is_symlink() && is_source_link())
}
