//! The bytes of a file before and after its edits.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::diagnostic::{Fix, Source};

pub(crate) struct Draft {
    pub path: PathBuf,
    pub old: Arc<[u8]>,
    pub new: Vec<u8>,
}

impl Draft {
    /// `None` if the file is no longer what `source` was read from.
    pub(super) fn read(source: &Source) -> Option<Self> {
        let bytes = fs::read(&source.path).ok()?;
        let is_same = characters(&bytes).map(|(_, character)| character).eq(source.text.chars());
        is_same.then(|| Self { path: source.path.clone(), old: bytes[..].into(), new: bytes })
    }

    /// A fix may repeat the text that it replaces, and would save bytes that are not UTF-8 as U+FFFD.
    pub(super) fn can_take(&self, source: &Source, fix: &Fix) -> bool {
        source.text.get(fix.span.range()).is_some()
            && (!fix.replacement.contains(char::REPLACEMENT_CHARACTER) || self.new == source.text.as_bytes())
    }

    /// With `fixes`, which are sorted and apart, and placed in `source`, the text of this draft.
    pub(super) fn with(&self, source: &Source, fixes: &[Fix]) -> Self {
        let in_text = source.text.char_indices().map(|(offset, _)| offset);
        let mut offsets = in_text.zip(characters(&self.new)).peekable();
        let mut in_bytes = |offset: u32| {
            while offsets.next_if(|(own, _)| *own < offset as usize).is_some() {}
            offsets.peek().map_or(self.new.len(), |(_, (at, _))| *at)
        };
        let (mut new, mut done) = (Vec::with_capacity(self.new.len()), 0);
        for fix in fixes {
            new.extend_from_slice(&self.new[done..in_bytes(fix.span.start)]);
            new.extend_from_slice(fix.replacement.as_bytes());
            done = in_bytes(fix.span.end);
        }
        new.extend_from_slice(&self.new[done..]);
        Self { path: self.path.clone(), old: Arc::clone(&self.old), new }
    }

    pub fn save(&self) -> io::Result<()> {
        crate::project::save(&self.path, &self.new, Some(&self.old))
    }

    /// A unified diff that `patch -p1` and `git apply` take.
    pub fn diff(&self, name: &Path, out: &mut impl Write) -> io::Result<()> {
        let [old, new] = [&*self.old, &self.new].map(|it| Vec::from_iter(it.split_inclusive(|&byte| byte == b'\n')));
        for (mark, side) in [("---", b"a/"), ("+++", b"b/")] {
            let name = [side, name.as_os_str().as_encoded_bytes()].concat();
            let quoted = gix_quote::ansi_c::quote(name[..].into());
            // A tab ends a name that has spaces.
            writeln!(out, "{mark} {quoted}{}", if name.contains(&b' ') { "\t" } else { "" })?;
        }
        for hunk in similar::group_diff_ops(similar::capture_diff_slices(similar::Algorithm::Myers, &old, &new), 3) {
            writeln!(out, "{}", similar::udiff::UnifiedHunkHeader::new(&hunk))?;
            for change in hunk.iter().flat_map(|step| step.iter_changes(&old, &new)) {
                write!(out, "{}", change.tag())?;
                out.write_all(change.value())?;
                if !change.value().ends_with(b"\n") {
                    writeln!(out, "\n\\ No newline at end of file")?;
                }
            }
        }
        Ok(())
    }
}

/// With their offsets, and as `String::from_utf8_lossy` reads them.
fn characters(bytes: &[u8]) -> impl Iterator<Item = (usize, char)> {
    let each = bytes.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(|character| (character.len_utf8(), character));
        let invalid = chunk.invalid().len();
        valid.chain((invalid > 0).then_some((invalid, char::REPLACEMENT_CHARACTER)))
    });
    each.scan(0, |offset, (length, character)| Some((std::mem::replace(offset, *offset + length), character)))
}
