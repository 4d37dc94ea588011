//! Guessing which name was meant.

/// The candidate that `name` is most likely a slip for, if any is close enough to offer.
pub fn closest<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>) -> Option<&'n str> {
    within(name, candidates, (name.chars().count() / 4).clamp(1, 3))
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
    fn ties_go_to_the_first_name_in_alphabetical_order() {
        assert_eq!(closest("gti", ["gtk", "git"]), Some("git"));
    }
}
