//! Keeping secrets out of a message that other code has put together.

/// A longer part is not looked at.
const MAX_BYTES: usize = 256;

/// `message` with `…` for each part that `is_secret`. A part neither begins nor ends within a word.
pub(crate) fn masked(message: &str, is_secret: impl Fn(&str) -> bool) -> String {
    let signs = message.char_indices().filter(|(_, character)| !character.is_alphanumeric());
    let edges = signs.flat_map(|(offset, sign)| [offset, offset + sign.len_utf8()]);
    let mut edges: Vec<_> = [0].into_iter().chain(edges).chain([message.len()]).collect();
    edges.dedup();
    let (mut shown, mut done) = (String::new(), 0);
    for (index, &start) in edges.iter().enumerate() {
        let ends = edges[index + 1..].iter().take_while(|&&end| end - start <= MAX_BYTES);
        if start >= done
            && let Some(&end) = ends.filter(|&&end| is_secret(&message[start..end])).last()
        {
            shown.extend([&message[done..start], "…"]);
            done = end;
        }
    }
    shown + &message[done..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_secret_goes_and_no_part_of_a_word() {
        let is_secret = |part: &str| ["ada", "ada@é.org", "two words"].contains(&part);
        assert_eq!(masked(r#"ada: users."ada@é.org".adapter, two words"#, is_secret), r#"…: users."…".adapter, …"#);
    }
}
