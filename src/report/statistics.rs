//! `--statistics`: how many findings each rule has.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use super::{Format, Printer, escape};
use crate::diagnostic::Finding;

#[derive(Serialize)]
struct Row {
    code: &'static str,
    severity: &'static str,
    count: usize,
    /// Those with a sure repair.
    fixable: usize,
}

impl Printer<'_> {
    /// The most frequent first.
    pub(crate) fn print_statistics<'f>(
        &self,
        findings: impl Iterator<Item = &'f Finding>,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let mut rows = BTreeMap::new();
        for finding in findings {
            let (code, severity) = (finding.rule.code(), finding.severity.name());
            let row = rows.entry((code, severity)).or_insert(Row { code, severity, count: 0, fixable: 0 });
            row.count += 1;
            row.fixable += usize::from(finding.sure_fix().is_some());
        }
        let mut rows: Vec<_> = rows.into_values().collect();
        rows.sort_by_key(|row| Reverse(row.count));
        if self.format == Format::Json {
            return writeln!(out, "{}", escape::json(&rows)?);
        }
        let width = rows.first().map_or(0, |row| row.count.to_string().len());
        rows.iter().try_for_each(|Row { code, severity, count, fixable }| {
            let fixable = if *fixable > 0 { format!(" ({fixable} fixable)") } else { String::new() };
            writeln!(out, "{count:width$} {severity}[{code}]{fixable}")
        })
    }
}
