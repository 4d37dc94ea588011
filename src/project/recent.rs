//! The files that were lowered last.
//!
//! A file is often read again at once: by the summary of its own package, or as the neighbour of the next one.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex};

use crate::ir::File;
use crate::parallel::lock;

const FILES: usize = 64;
const LARGEST_FILE: usize = 64 << 10;

#[derive(Default)]
pub struct Recent(Mutex<VecDeque<Arc<File>>>);

impl Recent {
    /// The content is compared, so nothing here can go stale.
    pub fn find(&self, path: &Path, bytes: &[u8]) -> Option<Arc<File>> {
        let is_it = |file: &&Arc<File>| file.source.text.as_bytes() == bytes && file.path() == path;
        lock(&self.0).iter().find(is_it).cloned()
    }

    pub fn add(&self, file: &Arc<File>) {
        // A file that was refused has lost its text.
        if file.is_broken || file.source.text.len() > LARGEST_FILE {
            return;
        }
        let mut files = lock(&self.0);
        files.push_front(Arc::clone(file));
        let oldest = if files.len() > FILES { files.pop_back() } else { None };
        // Freeing a file takes long, and other threads wait for the lock.
        drop(files);
        drop(oldest);
    }
}
