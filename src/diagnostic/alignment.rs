//! Where a place of one text lies in an edited copy of it.

use std::cell::OnceCell;

use similar::{Algorithm, capture_diff_slices};

use super::Span;

/// Only so many lines are compared, and so many words of the lines that differ. The time grows with their square.
const PIECES: usize = 2000;

pub(crate) struct Alignment<'t> {
    from: &'t [u8],
    to: &'t [u8],
    /// The texts' common beginning and end.
    ends: [Run; 2],
    middle: OnceCell<Vec<Run>>,
}

/// Bytes that both texts have.
#[derive(Clone, Copy)]
struct Run {
    from: usize,
    to: usize,
    length: usize,
}

impl<'t> Alignment<'t> {
    pub fn new(from: &'t str, to: &'t str) -> Self {
        let (from, to) = (from.as_bytes(), to.as_bytes());
        let head = from.iter().zip(to).take_while(|(a, b)| a == b).count();
        let tail = from[head..].iter().rev().zip(to[head..].iter().rev()).take_while(|(a, b)| a == b).count();
        let ends =
            [Run { from: 0, to: 0, length: head }, Run { from: from.len() - tail, to: to.len() - tail, length: tail }];
        Self { from, to, ends, middle: OnceCell::new() }
    }

    /// `None` if an edit lies within `span`.
    pub fn span(&self, span: Span) -> Option<Span> {
        let (start, end) = (span.start as usize, span.end as usize);
        let moved = |run: &Run| {
            let is_within = run.from <= start && end <= run.from + run.length;
            is_within.then(|| Span::new(start - run.from + run.to, end - run.from + run.to))
        };
        self.ends.iter().find_map(moved).or_else(|| self.middle.get_or_init(|| self.runs()).iter().find_map(moved))
    }

    /// `None` if the byte at `offset` is gone.
    pub fn offset(&self, offset: u32) -> Option<u32> {
        self.span(Span { start: offset, end: offset + 1 }).map(|span| span.start)
    }

    /// Those between the first edit and the last.
    fn runs(&self) -> Vec<Run> {
        let ([head, tail], mut runs) = (self.ends, Vec::new());
        let start = self.from[..head.length].iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        compare(&self.from[start..tail.from], &self.to[start..tail.to], (start, start), b"\n ", &mut runs);
        runs
    }
}

/// Cuts both texts, which start `at` these offsets, after the first of `separators`, and what differs after the next.
fn compare(from: &[u8], to: &[u8], mut at: (usize, usize), separators: &[u8], runs: &mut Vec<Run>) {
    let [separator, finer @ ..] = separators else { return };
    let is_end = |byte: &u8| byte == separator || *byte == b'\n';
    let [old, new] = [from, to].map(|text| Vec::from_iter(text.split_inclusive(is_end)));
    if old.len().max(new.len()) > PIECES {
        return;
    }
    for step in capture_diff_slices(Algorithm::Myers, &old, &new) {
        let (old, new) = (old[step.old_range()].concat(), new[step.new_range()].concat());
        if old == new {
            runs.push(Run { from: at.0, to: at.1, length: old.len() });
        } else {
            compare(&old, &new, at, finer, runs);
        }
        at = (at.0 + old.len(), at.1 + new.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_move_with_their_text() {
        let (old, new) = ("one\ntwo\nthree four\nfive\nsix", "zero\none\ntwo\nthree 4\nfive\n6 six");
        let alignment = Alignment::new(old, new);
        let moved = |word: &str| {
            let start = old.find(word).unwrap();
            alignment.span(Span::new(start, start + word.len())).map(|span| span.start as usize)
        };
        for word in ["one", "two", "three", "five", "six"] {
            assert_eq!(moved(word), new.find(word), "{word}");
        }
        assert_eq!(moved("four"), None);
    }
}
