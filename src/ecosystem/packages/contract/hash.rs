//! The forms in which Nix takes the hash of a fixed output.

/// Each with the size of its digest, in bytes.
const ALGORITHMS: [(&str, usize); 5] = [("blake3", 32), ("md5", 16), ("sha1", 20), ("sha256", 32), ("sha512", 64)];

/// What is wrong with `hash`, in words that follow "it". `algorithm` is the one that is given beside it.
pub fn flaw(hash: &str, algorithm: Option<&str>) -> Option<String> {
    // Nix takes an empty hash for a stand-in.
    if hash.is_empty() {
        return None;
    }
    let (prefix, digits, is_sri) = match (hash.split_once(':'), hash.split_once('-')) {
        (Some((prefix, digits)), _) => (Some(prefix), digits, false),
        (_, Some((prefix, digits))) => (Some(prefix), digits, true),
        _ => (None, hash, false),
    };
    let size_of = |name: &str| ALGORITHMS.iter().find(|(known, _)| *known == name).map(|&(_, size)| size);
    let name = match (prefix, algorithm.filter(|name| size_of(name).is_some())) {
        (Some(own), Some(given)) if own != given => {
            return Some(format!("is a `{own}` hash, but `{given}` is asked for"));
        }
        (Some(name), _) | (_, Some(name)) => name,
        (None, None) => return Some("does not begin with its algorithm, as in `sha256-…`".to_owned()),
    };
    let Some(size) = size_of(name) else { return Some(format!("begins with `{name}`, which is no algorithm")) };
    let base64 = size.div_ceil(3) * 4;
    let (is_digit, is_long_enough): (fn(char) -> bool, _) = match digits.len() {
        length if is_sri || length == base64 => {
            let count = digits.chars().take_while(|&it| it != '=').filter(|&it| it != '\n').count();
            (|it| it.is_ascii_alphanumeric() || "+/\n".contains(it), count * 6 / 8 == size)
        }
        length if length == 2 * size => (|it| it.is_ascii_hexdigit(), true),
        length if length == (8 * size).div_ceil(5) => (|it| "0123456789abcdfghijklmnpqrsvwxyz".contains(it), true),
        _ => (|_| true, false),
    };
    match digits.chars().take_while(|&it| it != '=').find(|&it| !is_digit(it)) {
        Some(stray) => Some(format!("holds {stray:?}, which is no digit of its encoding")),
        None if is_long_enough => None,
        None => Some(format!("has {} digits, but a `{name}` hash has {base64} in base 64", digits.len())),
    }
}

#[cfg(test)]
mod tests {
    use super::flaw;

    #[test]
    fn each_encoding_is_taken_at_its_length_only() {
        let digits = |count| "1".repeat(count);
        for hash in
            [format!("sha256-{}=", digits(43)), format!("sha256-{}", digits(43)), format!("sha1:{}", digits(40))]
        {
            assert_eq!(flaw(&hash, None), None, "{hash}");
        }
        assert_eq!(flaw(&digits(52), Some("sha256")), None);
        assert!(flaw(&digits(52), None).unwrap().contains("algorithm"));
        assert!(flaw(&digits(51), Some("sha256")).unwrap().contains("51 digits"));
        assert!(flaw(&format!("sha256-{}=", digits(42)), None).unwrap().contains("43 digits"));
        assert!(flaw(&format!("{}e", digits(51)), Some("sha256")).unwrap().contains("'e'"));
        assert!(flaw(&format!("sha512-{}=", digits(43)), Some("sha256")).unwrap().contains("asked for"));
    }
}
