//! Lowered files, kept by the digest of their text. Decoding one costs a small part of parsing it.
//!
//! They lie in packs, which never change. A pack holds the encoded files, then an index of them, then the length and
//! the checksum of that index. A run reads the indices, and then only the files that it needs.

use std::borrow::Cow;
use std::fs;
use std::path::{Path, PathBuf};
use std::string::FromUtf8Error;
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{Cache, listing, note_use};
use crate::diagnostic::{Source, Span};
use crate::ir::{Directive, Expr, ExprId, File, TypeComment};
use crate::lower;
use crate::parallel::lock;
use crate::reads::Digest;

/// A pack is written once it is this large, and at the end of a run.
const FULL_BYTES: usize = 8 << 20;

/// Each edit leaves a small pack. When there are this many, they are merged.
const MAX_SMALL_PACKS: usize = 8;
const SMALL_BYTES: u64 = 4 << 20;

const NAME: &str = "lowered";

#[derive(Default)]
pub(super) struct Packs {
    /// Those that were there when the run began, the most recently used first.
    known: OnceLock<Vec<LazyPack>>,
    draft: Mutex<Draft>,
}

struct LazyPack(PathBuf, OnceLock<Option<Pack>>);

struct Pack {
    file: fs::File,
    /// Sorted by digest.
    index: Vec<Entry>,
    is_used: OnceLock<()>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Entry {
    #[serde(with = "postcard::fixint::le")]
    digest: Digest,
    start: u32,
    length: u32,
    #[serde(with = "postcard::fixint::le")]
    checksum: u64,
}

/// A pack that is not written yet.
#[derive(Default)]
struct Draft {
    bytes: Vec<u8>,
    index: FxHashMap<Digest, Entry>,
}

/// A [`File`] that has no findings, without its source.
#[derive(Serialize, Deserialize)]
struct Lowered<'f> {
    exprs: Cow<'f, [Expr]>,
    spans: Cow<'f, [Span]>,
    root: ExprId,
    annotations: Cow<'f, [TypeComment]>,
    aliases: Cow<'f, [TypeComment]>,
    directives: Cow<'f, [Directive]>,
}

impl<'f> Lowered<'f> {
    fn of(file: &'f File) -> Option<Self> {
        let File { source: _, exprs, spans, root, annotations, aliases, directives, findings, is_broken } = file;
        (findings.is_empty() && !is_broken).then(|| Self {
            exprs: exprs.into(),
            spans: spans.into(),
            root: *root,
            annotations: annotations.into(),
            aliases: aliases.into(),
            directives: directives.into(),
        })
    }

    fn into_file(self, source: Source) -> File {
        File {
            source: Arc::new(source),
            exprs: self.exprs.into_owned(),
            spans: self.spans.into_owned(),
            root: self.root,
            annotations: self.annotations.into_owned(),
            aliases: self.aliases.into_owned(),
            directives: self.directives.into_owned(),
            findings: Vec::new(),
            is_broken: false,
        }
    }
}

impl Cache {
    /// [`lower::lower`] for `bytes`, which have that `digest`. A file that is not in the cache is added if it `is_kept`.
    pub fn lower(&self, path: PathBuf, bytes: Vec<u8>, digest: Digest, is_kept: bool) -> File {
        let text = match String::from_utf8(bytes) {
            Ok(text) if self.is_on() => text,
            other => return lower::lower(path, other.map_or_else(FromUtf8Error::into_bytes, String::into_bytes)),
        };
        if let Some(known) = self.find(digest) {
            return known.into_file(Source::new(path, text));
        }
        let file = lower::lower(path, text.into_bytes());
        if is_kept && let Some(encoded) = Lowered::of(&file).and_then(|it| postcard::to_extend(&it, Vec::new()).ok()) {
            let mut draft = lock(&self.packs.draft);
            draft.add(digest, &encoded);
            if draft.bytes.len() >= FULL_BYTES {
                self.put_pack(std::mem::take(&mut draft));
            }
        }
        file
    }

    /// Writes the lowered files that are new.
    pub fn save(&self) {
        let mut draft = std::mem::take(&mut *lock(&self.packs.draft));
        if draft.index.is_empty() {
            return;
        }
        let small: Vec<_> = self.pack_files().filter(|(_, size)| *size < SMALL_BYTES).map(|(path, _)| path).collect();
        let merged = if small.len() >= MAX_SMALL_PACKS { &small[..] } else { &[] };
        for pack in merged.iter().filter_map(|path| Pack::open(path)) {
            let entries = pack.index.iter().filter_map(|entry| Some((entry.digest, pack.read(entry)?)));
            entries.for_each(|(digest, encoded)| draft.add(digest, &encoded));
        }
        if self.put_pack(draft).is_some() {
            // A run that has one of them open can still read it.
            merged.iter().for_each(|path| _ = fs::remove_file(path));
        }
    }

    fn pack_files(&self) -> impl Iterator<Item = (PathBuf, u64)> {
        let prefix = format!("{}-{NAME}-", self.build);
        let files = listing(&self.entries).into_iter().map(|(path, file)| (path, file.len()));
        files.filter(move |(path, _)| {
            path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(prefix.as_bytes()))
        })
    }

    fn find(&self, digest: Digest) -> Option<Lowered<'static>> {
        let packs =
            self.packs.known.get_or_init(|| self.pack_files().map(|it| LazyPack(it.0, OnceLock::new())).collect());
        packs.iter().filter_map(|LazyPack(path, pack)| pack.get_or_init(|| Pack::open(path)).as_ref()).find_map(
            |pack| {
                let entry = &pack.index[pack.index.binary_search_by_key(&digest, |entry| entry.digest).ok()?];
                pack.is_used.get_or_init(|| note_use(&pack.file));
                postcard::from_bytes(&pack.read(entry)?).ok()
            },
        )
    }

    fn put_pack(&self, draft: Draft) -> Option<()> {
        let mut index: Vec<_> = draft.index.into_values().collect();
        index.sort_unstable_by_key(|entry| entry.digest);
        let index = postcard::to_extend(&index, Vec::new()).ok()?;
        let (length, checksum) = (index.len() as u64, xxh3_64(&index));
        let parts = [&draft.bytes[..], &index, &length.to_le_bytes(), &checksum.to_le_bytes()];
        self.put(&format!("{NAME}-{checksum:016x}"), &parts).ok()
    }
}

impl Draft {
    fn add(&mut self, digest: Digest, encoded: &[u8]) {
        let (Ok(start), Ok(length)) = (self.bytes.len().try_into(), encoded.len().try_into()) else { return };
        self.index.entry(digest).or_insert_with(|| {
            self.bytes.extend_from_slice(encoded);
            Entry { digest, start, length, checksum: xxh3_64(encoded) }
        });
    }
}

impl Pack {
    fn open(path: &Path) -> Option<Self> {
        let file = fs::File::open(path).ok()?;
        let end = file.metadata().ok()?.len().checked_sub(16)?;
        let footer = read_at(&file, end, 16)?;
        let [length, checksum] = [footer.first_chunk()?, footer.last_chunk()?].map(|it| u64::from_le_bytes(*it));
        let index = read_at(&file, end.checked_sub(length)?, length).filter(|index| xxh3_64(index) == checksum)?;
        Some(Self { file, index: postcard::from_bytes(&index).ok()?, is_used: OnceLock::new() })
    }

    fn read(&self, entry: &Entry) -> Option<Vec<u8>> {
        read_at(&self.file, entry.start.into(), entry.length.into()).filter(|bytes| xxh3_64(bytes) == entry.checksum)
    }
}

fn read_at(file: &fs::File, start: u64, length: u64) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length.try_into().ok()?];
    cfg_select! {
        unix => std::os::unix::fs::FileExt::read_exact_at(file, &mut bytes, start).ok().map(|()| bytes),
        _ => None,
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use crate::reads::digest;

    #[test]
    fn a_file_comes_back_as_it_was_lowered_also_from_a_merged_pack() {
        let folder = tempfile::tempdir().unwrap();
        let text = |run| {
            format!("#: type T = Int\n{{ a ? {run} }}: # nixty: ignore[type-mismatch]\n[ ./b/${{a}} (a.c or \"é\") ]")
        };
        for run in 0..=MAX_SMALL_PACKS {
            let cache = Cache::at(folder.path()).unwrap();
            let text = text(run);
            assert!(cache.find(digest(&text)).is_none());
            cache.lower("/a.nix".into(), text.clone().into(), digest(&text), true);
            cache.save();
        }
        let cache = Cache::at(folder.path()).unwrap();
        assert_eq!(cache.pack_files().count(), 1);
        for text in (0..=MAX_SMALL_PACKS).map(text) {
            let found = cache.find(digest(&text)).unwrap().into_file(Source::new("/b.nix".into(), text.clone()));
            assert_eq!(format!("{found:?}"), format!("{:?}", lower::lower("/b.nix".into(), text.into())));
        }
    }
}
