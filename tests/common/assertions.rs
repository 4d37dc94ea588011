//! The comments with which a fixture says what nixty must find. `fixtures/README.md` gives the format.

use nixty::diagnostic::{Finding, Rule, Severity, Source, Span};

pub enum Assertion {
    Finding { severity: Severity, rule: Rule, message_part: String },
    Type { value: Span, expected: String },
}

impl Assertion {
    pub fn matches(&self, finding: &Finding) -> bool {
        matches!(self, Assertion::Finding { severity, rule, message_part }
            if (*severity, *rule) == (finding.severity, finding.rule) && finding.message.contains(message_part))
    }
}

/// Each assertion of `source`, or what is wrong with it, with the line that it is about.
pub fn parse(source: &Source) -> Vec<(usize, Result<Assertion, String>)> {
    let mut assertions = Vec::new();
    let mut code_lines = Vec::new();
    for (index, (text, &offset)) in source.text.lines().zip(source.line_starts()).enumerate() {
        let (line, claims) = if let Some(rest) = text.trim_start().strip_prefix("#^") {
            let claims = rest.trim_start_matches('^');
            (code_lines.iter().rev().nth(rest.len() - claims.len()).copied().unwrap_or(0), claims)
        } else {
            code_lines.push(index + 1);
            let Some(at) = ["# error:", "# warning:", "# type:"].iter().filter_map(|it| text.find(it)).min() else {
                continue;
            };
            if let Some(expected) = text[at..].strip_prefix("# type:") {
                assertions.push((index + 1, parse_type(&text[..at], offset as usize, expected)));
                continue;
            }
            (index + 1, &text[at + 1..])
        };
        match parse_findings(claims) {
            Ok(findings) => assertions.extend(findings.into_iter().map(|finding| (line, Ok(finding)))),
            Err(problem) => assertions.push((line, Err(problem))),
        }
    }
    assertions
}

/// `code` is the line before its comment, and starts at `offset`.
fn parse_type(code: &str, offset: usize, expected: &str) -> Result<Assertion, String> {
    let binding = code.trim_end().strip_suffix(';').and_then(|binding| binding.split_once('='));
    let (name, value) = binding.ok_or("`# type:` must follow a one-line binding `name = VALUE;`")?;
    let start = offset + name.len() + 1 + (value.len() - value.trim_start().len());
    Ok(Assertion::Type { value: Span::new(start, start + value.trim().len()), expected: expected.trim().to_owned() })
}

/// Such as `error: a "part", b, warning: c`.
fn parse_findings(claims: &str) -> Result<Vec<Assertion>, String> {
    let (mut rest, mut severity, mut findings) = (claims.trim(), None, Vec::new());
    loop {
        for (prefix, named) in [("error:", Severity::Error), ("warning:", Severity::Warning)] {
            if let Some(after) = rest.strip_prefix(prefix) {
                (rest, severity) = (after.trim_start(), Some(named));
            }
        }
        let severity = severity.ok_or("expected `error:` or `warning:`")?;
        let (code, after) = rest.split_at(rest.find([' ', ',']).unwrap_or(rest.len()));
        let (message_part, after) = parse_quoted(after.trim_start())?;
        findings.push(Assertion::Finding { severity, rule: code.parse()?, message_part });
        match after.strip_prefix(',') {
            Some(more) => rest = more.trim_start(),
            None if after.is_empty() => return Ok(findings),
            None => return Err(format!("unexpected `{after}` in the assertion")),
        }
    }
}

/// The JSON string with which `text` starts, if it does, and what follows.
fn parse_quoted(text: &str) -> Result<(String, &str), String> {
    if !text.starts_with('"') {
        return Ok((String::new(), text));
    }
    let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
    let part = strings.next().and_then(Result::ok).ok_or("the quoted part of the message is malformed")?;
    Ok((part, text[strings.byte_offset()..].trim_start()))
}
