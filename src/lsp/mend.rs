//! Valid Nix that is as near as can be to a half-typed text.
//!
//! A module with a syntax error would cut off its whole configuration, and with that its own completions.

use std::ops::Range;
use std::path::Path;

use crate::diagnostic::Finding;
use crate::lower::lower;

/// The most errors that are mended.
const ERRORS: usize = 8;

/// The parser may notice an error so many lines late.
const LINES_BACK: usize = 3;

/// What a text that is cut short may lack.
const ENDINGS: [&str; 5] = ["\n}", ";\n}", "];\n}", "};\n}", ";};\n}"];

pub fn mended(path: &Path, text: &str) -> Option<String> {
    let error_in = |text: &str| {
        let file = lower(path.to_owned(), text.into());
        file.findings.first().filter(|_| file.is_broken).cloned()
    };
    let (mut text, mut error) = (text.to_owned(), error_in(text));
    for _ in 0..ERRORS {
        let Some(first) = error else { break };
        let reach = |error: &Option<Finding>| error.as_ref().map_or(u32::MAX, |error| error.span.start);
        let tried = attempts(&text, &first).into_iter().map(|text| (error_in(&text), text));
        // Of those that get equally far, the first loses the least.
        (error, text) = tried.rev().max_by_key(|(error, _)| reach(error))?;
    }
    error_in(&text).is_none().then_some(text)
}

/// Blanks take the place of what is left out, so that the rest stays where it is.
fn attempts(text: &str, error: &Finding) -> Vec<String> {
    let with = |range: Range<usize>, new: &str| Some([text.get(..range.start)?, new, text.get(range.end..)?].concat());
    let blanked = |range: Range<usize>| with(range.clone(), &" ".repeat(range.len()));
    let at = text.floor_char_boundary(error.span.start as usize);
    let mut end = text[at..].find('\n').map_or(text.len(), |length| at + length);
    let mut lines = Vec::new();
    for line in text[..end].rsplit('\n') {
        lines.extend((!line.trim().is_empty()).then(|| end - line.len()..end));
        end = end.saturating_sub(line.len() + 1);
        if lines.len() > LINES_BACK {
            break;
        }
    }
    // A dot after which the name is still missing.
    let dots = lines.iter().flat_map(|line| text[line.clone()].match_indices('.').map(|(dot, _)| line.start + dot));
    let is_dangling =
        |&dot: &usize| !text[dot + 1..].starts_with(|next: char| next.is_alphanumeric() || "_\"$./".contains(next));
    let dots = dots.filter(|dot| is_dangling(dot) && !text[..*dot].ends_with('.')).take(LINES_BACK);
    let mut all = Vec::from_iter(dots.flat_map(|dot| [" ", ";"].map(|new| with(dot..dot + 1, new))));
    all.push(error.fix.as_ref().and_then(|fix| with(fix.span.range(), &fix.replacement)));
    all.extend(ENDINGS.map(|ending| Some([text, ending].concat())));
    all.extend(lines.into_iter().map(blanked));
    all.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_intact_parts_stay() {
        for (broken, expected) in [
            ("{ a }: {\n  b = [ a.c a. ];\n}", "{ a }: { b = [ a.c a ]; }"),
            ("{ a }: {\n  b = a.c.\n  d.e = 1;\n}", "{ a }: { b = a.c; d.e = 1; }"),
            ("{\n  é.\n  b = 1;\n  c = (;\n  d = 1;\n}", "{ b = 1; d = 1; }"),
            ("{\n  b = 1;\n  c = {\n    d = 1;", "{ b = 1; c = { d = 1;}; }"),
        ] {
            let found = mended(Path::new("/a.nix"), broken).unwrap_or_default();
            assert_eq!(found.split_whitespace().collect::<String>(), expected.replace(' ', ""));
        }
    }
}
