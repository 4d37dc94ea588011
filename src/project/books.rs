//! Small summaries, of which there are thousands. Those that belong together share one entry of the cache, a *book*, in which
//! what they have all read stands once.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::store::Store;
use super::summaries::stamp_for;
use crate::parallel::lock;
use crate::reads::{self, Digest, Reads, Table, TableWriter};
use crate::sources::cache::Cache;

#[derive(Default)]
pub(super) struct Books(Mutex<FxHashMap<Digest, Arc<OnceLock<Arc<Book>>>>>);

#[derive(Default)]
pub(super) struct Book {
    pages: Mutex<FxHashMap<Digest, Arc<Page>>>,
    has_grown: AtomicBool,
}

struct Page {
    summary: Vec<u8>,
    reads: Arc<Reads>,
    /// Whether it was worked out in this run.
    is_new: bool,
}

/// What stands before the summaries: for each its key, the number of its reads, and its length.
type Contents = (Table, Vec<(Digest, usize, usize)>);

fn entry_name(book: Digest) -> String {
    format!("book-{book:032x}")
}

impl Books {
    pub fn open(&self, cache: &Cache, key: Digest) -> Arc<Book> {
        let slot = Arc::clone(lock(&self.0).entry(key).or_default());
        let read = || cache.read(&entry_name(key)).and_then(|entry| Book::decode(&entry)).unwrap_or_default().into();
        Arc::clone(slot.get_or_init(read))
    }

    /// Forgets which pages have been found to hold.
    pub fn close(&self) {
        lock(&self.0).clear();
    }

    pub fn save(&self, cache: &Cache, store: &Store) {
        // Otherwise a page may rest on unsaved text, or on a file that was read hours ago.
        for (&key, slot) in lock(&self.0).iter().filter(|_| store.is_noting()) {
            let grown = slot.get().filter(|book| book.has_grown.swap(false, Ordering::Relaxed));
            grown.and_then(|book| book.encode(store)).inspect(|entry| cache.write(&entry_name(key), entry));
        }
    }
}

impl Book {
    pub fn remember(&self, store: &Store, key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        let known = lock(&self.pages).get(&key).cloned();
        let holds = |page: &Arc<Page>| page.reads.hold(&|fact| !store.is_overlaid(&fact.path) && store.confirms(fact));
        let page = known.filter(holds).unwrap_or_else(|| {
            let (summary, reads) = reads::record(work);
            let page =
                Arc::new(Page { summary, reads: reads.unwrap_or_else(|| Reads::new(None, Vec::new())), is_new: true });
            lock(&self.pages).insert(key, Arc::clone(&page));
            self.has_grown.store(true, Ordering::Relaxed);
            page
        });
        page.reads.charge();
        page.summary.clone()
    }

    fn decode(entry: &[u8]) -> Option<Self> {
        let ((table, contents), mut rest) = postcard::take_from_bytes::<Contents>(entry).ok()?;
        let all_reads = table.restore()?;
        let page = |(key, reads, length): (Digest, usize, usize)| {
            let page = Page {
                summary: rest.split_off(..length)?.to_vec(),
                reads: Arc::clone(all_reads.get(reads)?),
                is_new: false,
            };
            Some((key, Arc::new(page)))
        };
        Some(Self {
            pages: Mutex::new(contents.into_iter().map(page).collect::<Option<_>>()?),
            has_grown: false.into(),
        })
    }

    /// `None` for a path that is not UTF-8.
    fn encode(&self, store: &Store) -> Option<Vec<u8>> {
        let (pages, mut writer) = (lock(&self.pages), TableWriter::default());
        // A page of an earlier run that nobody has asked for may be out of date, and must not get today's stamps.
        let is_current = |page: &Page| page.reads.hold(&|fact| store.confirms(fact));
        let pages: Vec<_> = pages.iter().filter(|(_, page)| page.is_new || is_current(page)).collect();
        let contents = pages.iter().map(|&(&key, page)| (key, writer.add(&page.reads), page.summary.len())).collect();
        let mut contents: Contents = (writer.table, contents);
        for fact in contents.0.facts_mut() {
            if let Some(stamp) = stamp_for(fact, store.opened) {
                *fact = stamp;
            }
        }
        let mut entry = postcard::to_extend(&contents, Vec::new()).ok()?;
        pages.iter().for_each(|(_, page)| entry.extend(&page.summary));
        Some(entry)
    }
}
