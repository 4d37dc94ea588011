//! The finding for a path at which there is nothing.

use std::path::Path;

use crate::check::{Checker, Key, Site};
use crate::diagnostic::{Finding, Rule, Severity, Span, closest};
use crate::ir::{Expr, File};

impl<'a> Checker<'a> {
    /// `target` is `path`, or the `default.nix` in it.
    pub(in crate::check) fn report_missing_file(&mut self, path: &Path, target: &Path, site: Site<'a>) {
        let file = site.cx.file();
        let missing = target.ancestors().take_while(|it| self.files.kind(it).is_none()).last().unwrap_or(target);
        let written = matches!(site.form(), Some(Expr::Path(_))).then(|| file.source.slice(site.span));
        let subject = written.map_or_else(|| spelt_from(file, path), str::to_owned);
        let message = match (target == path, missing == target) {
            (true, true) => format!("`{subject}` does not exist"),
            (true, false) => format!("`{subject}` does not exist: there is no folder `{}`", spelt_from(file, missing)),
            (false, _) => format!("`{subject}` is a folder without a `default.nix`"),
        };
        let mut finding = Finding::error(Rule::MissingFile, site.span, message);
        if let Some(literal) =
            literal_for(file, path, missing).filter(|it| !site.span.contains(*it) && written.is_none())
        {
            finding = finding.with_label(&file.source, literal, "the path comes from here");
        }
        let mut root = Some(Key::constant(missing));
        if self.files.is_private(target) && !self.files.is_private(file.path()) {
            let help = "git ignores it, or it lies in a submodule that is not fetched; a fresh clone will fail here";
            finding = finding.with_severity(Severity::Warning).with_help(help);
        } else if let Some(meant) = self.sibling_like(missing).filter(|_| target == path) {
            let name = missing.file_name().unwrap_or_default().to_string_lossy();
            match written.and_then(|it| it.strip_suffix(&*name)).filter(|_| missing == target) {
                // Each literal has a repair of its own.
                Some(folder) => (finding, root) = (finding.suggesting(Some(&format!("{folder}{meant}"))), None),
                None => {
                    finding.help = Some(format!("there is a `{}`", spelt_from(file, &missing.with_file_name(meant))))
                }
            }
        }
        self.rooted_in(root, |checker| checker.report(site.cx, finding));
    }

    fn sibling_like(&self, missing: &Path) -> Option<String> {
        let siblings = self.files.list(missing.parent()?)?;
        closest(missing.file_name()?.to_str()?, siblings.iter().map(|(name, _)| name.as_str())).map(str::to_owned)
    }
}

/// `path` as `file` would write it.
fn spelt_from(file: &File, path: &Path) -> String {
    let mut folders = file.folder().ancestors().enumerate();
    match folders.find_map(|(up, folder)| Some((up, path.strip_prefix(folder).ok()?))) {
        Some((0, rest)) => format!("./{}", rest.display()),
        Some((up, rest)) => format!("{}{}", "../".repeat(up), rest.display()),
        None => path.display().to_string(),
    }
}

/// The literal that names `path`, or a folder on the way to it that is `missing` too.
fn literal_for(file: &File, path: &Path, missing: &Path) -> Option<Span> {
    file.exprs.iter().zip(&file.spans).find_map(|(expr, &span)| {
        let Expr::Path(text) = expr else { return None };
        let own = file.resolve(text);
        (own == path || path.starts_with(&own) && own.starts_with(missing)).then_some(span)
    })
}
