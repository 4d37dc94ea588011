//! Guessing which name was meant.

/// The candidate that `name` is most likely a slip for, if any is close enough to offer.
pub fn closest<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>) -> Option<&'n str> {
    /// Among so many names, some are alike by chance.
    const MANY: usize = 64;
    let candidates: Vec<_> = candidates.into_iter().collect();
    let plausible = candidates.iter().copied().filter(|it| candidates.len() < MANY || is_plausible(name, it));
    within(name, plausible, (name.chars().count() / 4).clamp(1, 3))
}

/// Few edits turn one short word into another: `kate` into `gate`, `ssh` into `sslh`, `unstable` into `notable`.
/// But people seldom miss the first letter.
fn is_plausible(name: &str, candidate: &str) -> bool {
    let sorted = |word: &str| {
        let mut letters = word.to_ascii_lowercase().into_bytes();
        letters.sort_unstable();
        letters
    };
    let first = |word: &str| word.bytes().next().map(|it| it.to_ascii_lowercase());
    let is_shuffled = || name.len() == candidate.len() && sorted(name) == sorted(candidate);
    name.len() > 8 || name.len() > 3 && first(name) == first(candidate) || is_shuffled()
}

/// Whether one name is the other and more. Inputs name their groups of options so: `vscode-server`, `libvirt`.
pub(crate) fn is_variant(name: &str, other: &str) -> bool {
    name.contains(other) || other.contains(name)
}

/// If `name` is a version of something that the set has in others, words that list those.
pub(crate) fn other_versions<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>) -> Option<String> {
    /// The newest so many are listed.
    const SHOWN: usize = 6;
    fn stem(name: &str) -> Option<&str> {
        Some(name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_'))
            .filter(|it| (2..name.len()).contains(&it.len()))
    }
    let own = stem(name)?;
    let mut versions: Vec<_> = candidates.into_iter().filter(|&it| stem(it) == Some(own) && it != name).collect();
    versions.sort_unstable_by_key(|it| (it.len(), *it));
    versions.dedup();
    match &versions[versions.len().saturating_sub(SHOWN)..] {
        [] => None,
        [only] => Some(format!("the version that it has is `{only}`")),
        several => Some(format!("the versions that it has are `{}`", several.join("`, `"))),
    }
}

/// A candidate so close that `name` is a slip even in a set known only in part: a difference
/// of case, one edit in a name of five characters or more, two from nine.
pub fn near_miss<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>) -> Option<&'n str> {
    let edits = match name.chars().count() {
        0..5 => 0,
        5..9 => 1,
        _ => 2,
    };
    // A prime marks a variant that someone has made on purpose.
    within(name, candidates, edits).filter(|&meant| name.strip_suffix('\'') != Some(meant))
}

fn within<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>, edits: usize) -> Option<&'n str> {
    /// Edit distance is quadratic, and nobody types a name this long.
    const LONGEST: usize = 128;
    if name.len() > LONGEST {
        return None;
    }
    let distance = |candidate: &str| match candidate.eq_ignore_ascii_case(name) {
        true => 0,
        false => strsim::osa_distance(name, candidate),
    };
    // Each letter that only one of the two has takes an edit, which rules out most candidates cheaply.
    let letters = |word: &str| word.bytes().fold(0u64, |all, byte| all | 1 << (byte.to_ascii_lowercase() % 64));
    let own = letters(name);
    let is_close = |other: u64| (own & !other).count_ones().max((other & !own).count_ones()) as usize <= edits;
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= edits)
        .filter(|candidate| is_close(letters(candidate)))
        .map(|candidate| (distance(candidate), candidate))
        .filter(|&(distance, _)| distance <= edits)
        .min()
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_miss_allows_more_edits_in_longer_names() {
        assert_eq!(near_miss("mkif", ["mkIf"]), Some("mkIf"));
        assert_eq!(near_miss("mmit", ["mit"]), None);
        assert_eq!(near_miss("readFile'", ["readFile"]), None);
        assert_eq!(near_miss("enabel", ["enable"]), Some("enable"));
        assert_eq!(near_miss("enbael", ["enable"]), None);
        assert_eq!(near_miss("mantainrs", ["maintainers"]), Some("maintainers"));
    }

    #[test]
    fn another_word_is_not_offered() {
        for (name, other) in [("kate", "gate"), ("nvim", "gnvim"), ("ssh", "sslh"), ("unstable", "notable")] {
            assert_eq!(closest(name, [other; 100]), None);
        }
        assert_eq!(closest("ehllo", ["hello"; 100]), Some("hello"));
    }

    #[test]
    fn versions_are_listed_in_order() {
        let names = ["python", "python312", "python3", "python311", "python3Full"];
        let listed = other_versions("python38", names).unwrap();
        assert_eq!(listed, "the versions that it has are `python3`, `python311`, `python312`");
        assert_eq!(other_versions("pyhton3", names), None);
    }

    #[test]
    fn ties_go_to_the_first_name_in_alphabetical_order() {
        assert_eq!(closest("gti", ["gtk", "git"]), Some("git"));
    }
}
