//! Where Nix keeps a source tree whose hash is known.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

const DIGITS: &[u8; 32] = b"0123456789abcdfghijklmnpqrsvwxyz";

/// The SHA-256 of a tree's archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NarHash([u8; 32]);

impl NarHash {
    /// Takes each of Nix's spellings: SRI, or base 16, 32 or 64 with or without `sha256:`.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.strip_prefix("sha256-").or_else(|| text.strip_prefix("sha256:")).unwrap_or(text);
        let byte = |at: usize| u8::from_str_radix(digits.get(2 * at..2 * at + 2)?, 16).ok();
        let bytes = match digits.len() {
            64 => (0..32).map(byte).collect::<Option<_>>()?,
            52 => from_base32(digits)?,
            _ => STANDARD.decode(digits).ok()?,
        };
        bytes.try_into().ok().map(Self)
    }
}

/// The default is no store at all.
#[derive(Clone, Debug, Default, Hash)]
pub struct NixStore(Option<String>);

impl NixStore {
    pub fn at(folder: String) -> Self {
        Self(Some(folder))
    }

    /// Where a fetched tree would lie. Most are named `source`.
    pub fn path_of(&self, hash: NarHash, name: &str) -> Option<PathBuf> {
        let store = self.0.as_deref()?;
        let hex: String = hash.0.iter().map(|byte| format!("{byte:02x}")).collect();
        let mut folded = [0; 20];
        for (index, byte) in Sha256::digest(format!("source:sha256:{hex}:{store}:{name}")).iter().enumerate() {
            folded[index % 20] ^= byte;
        }
        Some(Path::new(store).join(format!("{}-{name}", to_base32(&folded))))
    }

    /// The fetched tree with links resolved, if it is present.
    pub fn find(&self, hash: &str, name: &str) -> Option<PathBuf> {
        self.path_of(NarHash::parse(hash)?, name)?.canonicalize().ok()
    }

    /// The fetched tree in which `path` lies.
    pub fn source_around(&self, path: &Path) -> Option<PathBuf> {
        let store = Path::new(self.0.as_deref()?);
        let name = path.strip_prefix(store).ok()?.iter().next()?;
        name.as_encoded_bytes().ends_with(b"-source").then(|| store.join(name))
    }
}

/// Nix's own base 32: the bytes are one little-endian number, printed from its highest digit.
fn to_base32(bytes: &[u8; 20]) -> String {
    let bit = |index: usize| usize::from(bytes[index / 8] >> (index % 8) & 1);
    let digit = |place: usize| (0..5).map(|offset| bit(place * 5 + offset) << offset).sum::<usize>();
    (0..32).rev().map(|place| char::from(DIGITS[digit(place)])).collect()
}

fn from_base32(text: &str) -> Option<Vec<u8>> {
    let mut bytes = vec![0; text.len() * 5 / 8];
    for (place, digit) in text.bytes().rev().enumerate() {
        let value = DIGITS.iter().position(|&known| known == digit)?;
        for index in (0..5).filter(|offset| value >> offset & 1 == 1).map(|offset| place * 5 + offset) {
            *bytes.get_mut(index / 8)? |= 1 << (index % 8);
        }
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SRI: &str = "sha256-WvvHR4kSQLAbtouMC/ruZ5UpLwlUcY3K4FAllMN+yGk=";

    /// The expected path is what `nix-store --print-fixed-path --recursive sha256 HASH source` prints.
    #[test]
    fn a_source_path_is_the_one_that_nix_computes() {
        let path = NixStore::at("/nix/store".to_owned()).path_of(NarHash::parse(SRI).unwrap(), "source");
        assert_eq!(path.unwrap(), Path::new("/nix/store/z2kjkccr1gmsf8700v48sh6inr5w2zj5-source"));
    }

    /// The spellings are those of `builtins.convertHash`.
    #[test]
    fn every_spelling_of_a_hash_is_read() {
        for spelling in [
            "0sf8gv1r89ahw358swal14pjk5b7xvx0p34bnqdv0h0ji53wgyss",
            "sha256:5afbc747891240b01bb68b8c0bfaee6795292f0954718dcae0502594c37ec869",
            &SRI[7..],
        ] {
            assert_eq!(NarHash::parse(spelling), NarHash::parse(SRI), "{spelling}");
        }
        for broken in ["", "sha256-", &"z".repeat(52), &"é".repeat(32)] {
            assert_eq!(NarHash::parse(broken), None, "{broken}");
        }
    }
}
