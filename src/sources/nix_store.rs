//! Where Nix keeps a source tree whose hash is known.

use std::path::{Path, PathBuf};
use std::{env, fmt};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use super::disk;
use super::files::normalize;
use super::host::{base_folder, folder_in};
use super::nix_conf::NixConf;
use super::request::ContentHash;

const DIGITS: &[u8; 32] = b"0123456789abcdfghijklmnpqrsvwxyz";

/// The SHA-256 of a tree's archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NarHash(pub(super) [u8; 32]);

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

    pub fn to_hex(self) -> String {
        hex(&self.0)
    }
}

impl fmt::Display for NarHash {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "sha256-{}", STANDARD.encode(self.0))
    }
}

/// The default is no store at all.
#[derive(Clone, Debug, Default, Hash)]
pub struct NixStore {
    /// The folder from which Nix computes a path.
    logical: Option<String>,
    /// Where the paths may really lie: there, or in a chroot.
    folders: Vec<PathBuf>,
}

impl NixStore {
    pub fn at(folder: String) -> Self {
        let folder = normalize(Path::new(&folder));
        Self { logical: Some(folder.to_string_lossy().into_owned()), folders: vec![folder] }
    }

    pub fn from_environment(settings: &NixConf) -> Self {
        let mut store = Self::at(env::var("NIX_STORE_DIR").unwrap_or_else(|_| "/nix/store".to_owned()));
        // Nix falls back to this chroot where it may not create `/nix`.
        let data =
            folder_in("NIX_DATA_HOME").or_else(|| Some(base_folder("XDG_DATA_HOME", ".local/share")?.join("nix")));
        let fallback = data.map(|data| data.join("root/nix/store"));
        store.folders.extend(settings.store.as_deref().and_then(chroot).into_iter().chain(fallback));
        store
    }

    pub fn logical(&self) -> Option<&str> {
        self.logical.as_deref()
    }

    /// The path that Nix gives to a fetched tree. Most are named `source`.
    pub fn path_of(&self, hash: NarHash, name: &str) -> Option<PathBuf> {
        Some(Path::new(self.logical()?).join(self.entry_name(ContentHash::Nar(hash), name)?))
    }

    fn entry_name(&self, hash: ContentHash, name: &str) -> Option<String> {
        let content = match hash {
            ContentHash::Nar(hash) => format!("source:sha256:{}", hash.to_hex()),
            ContentHash::Flat(hash) => {
                format!("output:out:sha256:{}", hex(&Sha256::digest(format!("fixed:out:sha256:{}:", hash.to_hex()))))
            }
        };
        let mut folded = [0; 20];
        for (index, byte) in Sha256::digest(format!("{content}:{}:{name}", self.logical()?)).iter().enumerate() {
            folded[index % 20] ^= byte;
        }
        Some(format!("{}-{name}", to_base32(&folded)))
    }

    /// The fetched tree or file with links resolved, if it is present.
    pub(super) fn locate(&self, hash: ContentHash, name: &str) -> Option<PathBuf> {
        self.entry(&self.entry_name(hash, name)?)
    }

    /// The same for the last part of a store path.
    pub fn entry(&self, name: &str) -> Option<PathBuf> {
        let is_plain = Path::new(name).file_name().is_some_and(|last| last == name);
        self.folders.iter().filter(|_| is_plain).find_map(|folder| disk::resolve(&folder.join(name)))
    }

    /// The fetched tree in which `path` lies.
    pub fn source_around(&self, path: &Path) -> Option<PathBuf> {
        let store = Path::new(self.logical()?);
        let name = path.strip_prefix(store).ok()?.iter().next()?;
        name.as_encoded_bytes().ends_with(b"-source").then(|| store.join(name))
    }
}

/// The real folder of a store that is written as `/root`, `local:///root`, `local?root=/root` or `local?real=/folder`.
fn chroot(store: &str) -> Option<PathBuf> {
    let (base, query) = store.split_once('?').unwrap_or((store, ""));
    let setting = |prefix| query.split('&').find_map(|setting| setting.strip_prefix(prefix));
    let root = setting("root=").unwrap_or(base.strip_prefix("local://").unwrap_or(base));
    let folder = setting("real=").map_or_else(|| Path::new(root).join("nix/store"), PathBuf::from);
    folder.is_absolute().then_some(folder)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Nix's own base 32: the bytes are one little-endian number, printed from its highest digit.
pub fn to_base32(bytes: &[u8]) -> String {
    let bit = |index: usize| bytes.get(index / 8).map_or(0, |byte| usize::from(byte >> (index % 8) & 1));
    let digit = |place: usize| (0..5).map(|offset| bit(place * 5 + offset) << offset).sum::<usize>();
    (0..(bytes.len() * 8).div_ceil(5)).rev().map(|place| char::from(DIGITS[digit(place)])).collect()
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

    /// The same without `--recursive`, for a file that holds `x`.
    #[test]
    fn the_path_of_a_file_is_the_one_that_nix_computes() {
        let hash = ContentHash::Flat(NarHash(Sha256::digest("x").into()));
        let name = NixStore::at("/nix/store/".to_owned()).entry_name(hash, "a.txt");
        assert_eq!(name.unwrap(), "rkviynfmjrpk8kjh5xvgkwi1n2fxbj21-a.txt");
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
