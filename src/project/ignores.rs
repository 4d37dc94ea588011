//! `# nixty: ignore[code]` and `# nixty: ignore-file[code]`.

use crate::diagnostic::{Finding, Rule, Span};
use crate::ir::{Directive, File};

struct Ignore {
    /// Findings that start here are suppressed.
    reach: Span,
    /// Empty for all rules.
    rules: Vec<Rule>,
}

/// Removes the findings that the file's comments ignore, and adds one for each comment that is malformed,
/// or that names a rule in vain although it `could_fire`.
pub fn apply(file: &File, findings: &mut Vec<Finding>, could_fire: impl Fn(Rule) -> bool) {
    if file.directives.is_empty() {
        return;
    }
    findings.sort_by_key(|finding| finding.span.start);
    let mut is_ignored = vec![false; findings.len()];
    let mut complaints = Vec::new();
    let mut allows_idle_comments = false;
    for directive in &file.directives {
        let mut complain = |message| complaints.push(Finding::warning(Rule::UnusedIgnore, directive.comment, message));
        let ignore = match parse(file.source.slice(directive.comment), directive) {
            Ok(ignore) => ignore,
            Err(problem) => {
                complain(problem);
                continue;
            }
        };
        let first = findings.partition_point(|finding| finding.span.start < ignore.reach.start);
        let reached = findings[first..].iter().take_while(|finding| finding.span.start <= ignore.reach.end);
        let mut idle = ignore.rules.clone();
        for (finding, is_ignored) in reached.zip(&mut is_ignored[first..]) {
            *is_ignored |= ignore.rules.is_empty() || ignore.rules.contains(&finding.rule);
            idle.retain(|&rule| rule != finding.rule);
        }
        allows_idle_comments |= ignore.reach == WHOLE_FILE && ignore.rules.is_empty();
        if ignore.rules.contains(&Rule::UnusedIgnore) {
            allows_idle_comments |= ignore.reach == WHOLE_FILE;
            continue;
        }
        for rule in idle.into_iter().filter(|&rule| could_fire(rule)) {
            complain(format!("there is no `{}` finding for this comment to ignore", rule.code()));
        }
    }
    let mut is_ignored = is_ignored.into_iter();
    findings.retain(|_| is_ignored.next() == Some(false));
    if !allows_idle_comments {
        findings.append(&mut complaints);
        findings.sort_by_key(|finding| finding.span.start);
    }
}

const WHOLE_FILE: Span = Span { start: 0, end: u32::MAX };

/// Whatever follows the closing bracket is the author's reason.
fn parse(comment: &str, directive: &Directive) -> Result<Ignore, String> {
    let text = comment.split_once("nixty:").map_or("", |(_, text)| text).trim();
    let (verb, rest) = text.split_at(text.find(|it: char| it == '[' || it.is_whitespace()).unwrap_or(text.len()));
    let reach = match verb {
        "ignore" => directive.target,
        "ignore-file" if rest.is_empty() => return Ok(Ignore { reach: WHOLE_FILE, rules: Vec::new() }),
        "ignore-file" => WHOLE_FILE,
        _ => return Err("expected `ignore[code]` or `ignore-file[code]` after `nixty:`".to_owned()),
    };
    let codes = rest.trim_start().strip_prefix('[').and_then(|rest| rest.split_once(']')).map_or("", |it| it.0);
    let codes = codes.split(',').map(str::trim).filter(|code| !code.is_empty());
    let mut rules = codes.map(str::parse).collect::<Result<Vec<Rule>, _>>()?;
    rules.sort();
    rules.dedup();
    match rules.is_empty() {
        true => Err(format!("name the rules to ignore in brackets, as in `{verb}[type-mismatch]`")),
        false => Ok(Ignore { reach, rules }),
    }
}
