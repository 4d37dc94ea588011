//! Hashes as Nix code spells them.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use nix_derivation::{HashAlgorithm, NixHash, hash_bytes};

use crate::eval::{Eval, Evaluator, Pos, Str};

/// Nix stops at the first `=`, and does not look at the bits that are left over.
const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

fn size(algorithm: HashAlgorithm) -> usize {
    hash_bytes(algorithm, &[]).digest_as_bytes().len()
}

/// SRI, or digits in base 16, 32 or 64 with or without their algorithm.
pub fn parse(text: &str, expected: Option<HashAlgorithm>) -> Result<NixHash, &'static str> {
    let (name, digits, is_sri) = match (text.split_once(':'), text.split_once('-')) {
        (Some((name, digits)), _) => (Some(name), digits, false),
        (None, Some((name, digits))) => (Some(name), digits, true),
        (None, None) => (None, text, false),
    };
    let named = name.map(str::parse).transpose().map_err(|_| "it names no algorithm that Nix knows")?;
    let algorithm: HashAlgorithm = named.or(expected).ok_or("it does not name its algorithm")?;
    if expected.is_some_and(|expected| expected != algorithm) {
        return Err("it is of another algorithm than the one that is asked for");
    }
    let hash = if is_sri || digits.len() == size(algorithm).div_ceil(3) * 4 {
        let digest = LENIENT.decode(digits.split('=').next().unwrap_or_default().replace('\n', ""));
        digest.ok().and_then(|digest| NixHash::from_algorithm_and_digest(algorithm, &digest).ok())
    } else {
        NixHash::parse(&format!("{algorithm}:{digits}")).ok()
    };
    hash.ok_or("it has the wrong length or a wrong digit")
}

pub fn base16(hash: &NixHash) -> String {
    hash.to_nix_base16_string().split_off(hash.algorithm().as_str().len() + 1)
}

impl Evaluator {
    /// An empty text stands for zeros, by which people ask Nix for the right hash.
    pub(in crate::eval) fn parse_hash(&mut self, text: Str, expected: Option<HashAlgorithm>, at: Pos) -> Eval<NixHash> {
        let zeros = expected.filter(|_| self.bytes(text).is_empty());
        let zeros =
            zeros.and_then(|algorithm| NixHash::from_algorithm_and_digest(algorithm, &vec![0; size(algorithm)]).ok());
        let hash = zeros.map_or_else(|| parse(&self.text(text), expected), Ok);
        hash.map_err(|problem| self.invalid(at, format!("`{}` is no valid hash: {problem}", self.shown(text))))
    }

    pub(in crate::eval) fn parse_algorithm(&mut self, name: Str, at: Pos) -> Eval<HashAlgorithm> {
        self.text(name).parse().map_err(|_| self.invalid(at, format!("`{}` is no hash algorithm", self.shown(name))))
    }
}
