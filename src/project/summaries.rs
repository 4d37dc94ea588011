//! What has been worked out from files that seldom change, kept in the cache with what was read for it.
//!
//! To read those files again would take much of the time that is saved. So a file or folder that had been left alone
//! for a while is known by its [stamp](disk::stamp).

use std::ffi::OsStr;
use std::time::{Duration, SystemTime};

use rustc_hash::{FxHashMap, FxHashSet};

use super::store::Store;
use crate::reads::{Digest, Fact, Question, digest};
use crate::sources::cache::Cache;
use crate::sources::disk;

/// The clock of a file system may be this coarse, and a second change within one tick leaves the stamp as it is.
const TICK: Duration = Duration::from_secs(2);

fn entry_name(key: Digest) -> String {
    format!("summary-{key:032x}")
}

/// The summary under `key` with what was read for it, if nothing of that has changed.
pub(super) fn read(cache: &Cache, store: &Store, key: Digest) -> Option<(Vec<u8>, Vec<Fact>)> {
    let entry = cache.read(&entry_name(key))?;
    let (facts, summary) = postcard::take_from_bytes::<Vec<Fact>>(&entry).ok()?;
    facts.iter().all(|fact| !store.is_overlaid(&fact.path) && store.confirms(fact)).then_some(())?;
    // Files that were new when it was written may have come to rest since.
    if facts.iter().any(|fact| stamp_for(fact, store.opened).is_some()) {
        put(cache, key, stamped(facts.iter(), store.opened), summary);
    }
    Some((summary.to_vec(), facts))
}

pub(super) fn write(cache: &Cache, store: &Store, key: Digest, summary: &[u8], facts: Vec<&Fact>) {
    // An editor may have read a file hours ago, and its folder have been swapped for another since.
    let is_of_disk = |fact: &&Fact| !store.is_overlaid(&fact.path) && store.confirms(fact);
    if store.is_noting() || facts.iter().all(is_of_disk) {
        put(cache, key, stamped(facts.into_iter(), store.opened), summary);
    }
}

fn put(cache: &Cache, key: Digest, facts: Vec<Fact>, summary: &[u8]) {
    // That fails for a path that is not UTF-8.
    if let Ok(facts) = postcard::to_extend(&facts, Vec::new()) {
        cache.write(&entry_name(key), &[&facts, summary].concat());
    }
}

/// The same facts, each once, of which a stamp stands for all that it can. They were learnt after the time `since`.
/// What has changed last comes first, as it is the likeliest to change again.
fn stamped<'f>(facts: impl Iterator<Item = &'f Fact>, since: SystemTime) -> Vec<Fact> {
    let (mut stamps, mut others) = (FxHashMap::<&OsStr, _>::default(), FxHashSet::default());
    for fact in facts {
        let path = fact.path.as_os_str();
        if !is_of_inode(&fact.question) || stamps.entry(path).or_insert_with(|| dated_stamp(fact, since)).is_none() {
            others.insert(fact);
        }
    }
    let mut all: Vec<_> = stamps.into_values().flatten().filter(|(stamp, _)| !others.contains(stamp)).collect();
    let date = |fact: &Fact| if is_of_inode(&fact.question) { since } else { SystemTime::UNIX_EPOCH };
    all.extend(others.into_iter().map(|fact| (fact.clone(), date(fact))));
    all.sort_by_key(|&(_, changed)| std::cmp::Reverse(changed));
    all.into_iter().map(|(fact, _)| fact).collect()
}

pub(super) fn stamp_for(fact: &Fact, since: SystemTime) -> Option<Fact> {
    dated_stamp(fact, since).map(|(stamp, _)| stamp)
}

/// With the time of the last change.
fn dated_stamp(fact: &Fact, since: SystemTime) -> Option<(Fact, SystemTime)> {
    let stamp = is_of_inode(&fact.question).then(|| disk::stamp(&fact.path))?;
    let changed = stamp.as_ref()?.changed;
    let is_at_rest = since.duration_since(changed).is_ok_and(|age| age > TICK);
    is_at_rest.then(|| (Fact { question: Question::Stamp, path: fact.path.clone(), answer: digest(&stamp) }, changed))
}

/// Whether the answer depends only on the file or folder at the path, if there is one.
fn is_of_inode(question: &Question) -> bool {
    use Question::{Code, Content, File, Kind, LinkTarget, List, Size, Text};
    matches!(question, File | Code | Text | Content | Kind | Size | LinkTarget | List)
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_stamp_stands_for_a_file_at_rest_and_notices_an_edit_that_keeps_size_and_time() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.nix");
        fs::write(&path, "1").unwrap();
        let facts = [Question::Code, Question::Kind].map(|question| Fact { question, path: path.clone(), answer: 0 });
        let (first, modified) = (disk::stamp(&path), path.metadata().unwrap().modified().unwrap());
        let changed = first.as_ref().unwrap().changed;
        assert!(stamped(facts.iter(), changed + TICK).iter().all(|fact| facts.contains(fact)));
        let kept = stamped(facts.iter(), changed + 2 * TICK);
        assert!(matches!(&kept[..], [Fact { question: Question::Stamp, answer, .. }] if *answer == digest(&first)));

        let edit = || fs::write(&path, "2").and_then(|()| fs::File::open(&path)?.set_modified(modified)).unwrap();
        let mut later = std::iter::repeat_with(edit).map(|()| digest(&disk::stamp(&path)));
        assert!(later.any(|stamp| stamp != kept[0].answer));
    }
}
