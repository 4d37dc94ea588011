//! `nixty.toml`.

use std::ops::Range;
use std::path::{Path, PathBuf};

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::boundary::{leads_out, quoting_nothing_outside};
use super::paths::{folder_of, line_at, read_text, without_bom};
use crate::diagnostic::{Rule, Severity, closest};
use crate::reads::{Digest, digest};
use crate::sources::disk;
use crate::sources::files::normalize;

/// The newest format that this build reads.
const VERSION: &str = "1";

#[derive(Debug)]
pub struct Config {
    /// Where the file lies; its paths and patterns start here.
    pub(super) folder: PathBuf,
    pub(super) nixpkgs: Option<PathBuf>,
    pub(super) inputs: Vec<(String, PathBuf)>,
    pub(super) signatures: Vec<PathBuf>,
    pub(super) outputs: Vec<String>,
    /// Of the file's text and folder.
    pub(super) digest: Digest,
    exclude: Gitignore,
    rules: Levels,
    overrides: Vec<(Gitignore, Levels)>,
}

/// A rule that is off has no severity.
pub(super) type Levels = Vec<(Rule, Option<Severity>)>;

type Value<'t> = Spanned<DeValue<'t>>;

/// What is wrong, and where.
struct Mistake(Range<usize>, String);

impl Config {
    pub const FILE_NAME: &str = "nixty.toml";

    pub(super) fn read(path: &Path) -> Result<Self, String> {
        let problem = |problem| format!("{}: {}", path.display(), quoting_nothing_outside(path, problem));
        Self::parse(&read_text(path)?, folder_of(path)).map_err(problem)
    }

    /// Whether it has a say in what the checker knows, beyond what is reported.
    pub(super) fn supplies_types(&self) -> bool {
        self.nixpkgs.is_some() || !self.inputs.is_empty() || !self.signatures.is_empty()
    }

    /// Refuses a file outside the project that is not named as a file of signatures is, for an error would quote it.
    pub(super) fn check_signatures(&self, home: &Path) -> Result<(), String> {
        let is_signatures = |path: &Path| path.extension().is_some_and(|extension| extension == "nixty");
        let members = |path: &PathBuf| match disk::list(path) {
            Some(names) => names.iter().map(|(name, _)| path.join(name)).filter(|path| is_signatures(path)).collect(),
            None => vec![path.clone()],
        };
        let is_foreign =
            |path: &PathBuf| leads_out(path, home) && disk::resolve(path).is_some_and(|real| !is_signatures(&real));
        self.signatures.iter().flat_map(members).find(is_foreign).map_or(Ok(()), |path| {
            Err(format!("cannot read signatures from {}: outside the project, only *.nixty is read", path.display()))
        })
    }

    /// Reads `text` as the configuration of `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        let text = without_bom(text);
        DeTable::parse(text)
            .map_err(|error| Mistake(error.span().unwrap_or_default(), error.message().to_owned()))
            .and_then(|table| Self::from_table(table.get_ref(), folder, digest(&(text, folder))))
            .map_err(|Mistake(span, problem)| format!("line {}: {problem}", line_at(text.as_bytes(), span.start)))
    }

    fn from_table(top: &DeTable, folder: &Path, digest: Digest) -> Result<Self, Mistake> {
        // A later format has keys that this one does not know, so its version is the first thing to say.
        top.get("version").map_or(Ok(()), check_version)?;
        check_keys(top, &["version", "exclude", "nixpkgs", "inputs", "signatures", "outputs", "rules", "overrides"])?;
        let path = |value| Ok(normalize(&folder.join(string(value)?)));
        let inputs = top.get("inputs").map(table).transpose()?.into_iter().flatten();
        Ok(Self {
            folder: folder.to_owned(),
            digest,
            nixpkgs: top.get("nixpkgs").map(path).transpose()?,
            inputs: inputs.map(|(name, it)| Ok((name.get_ref().to_string(), path(it)?))).collect::<Result<_, _>>()?,
            signatures: list(top, "signatures")?.iter().map(path).collect::<Result<_, _>>()?,
            outputs: list(top, "outputs")?
                .iter()
                .map(|name| string(name).map(str::to_owned))
                .collect::<Result<_, _>>()?,
            exclude: patterns(list(top, "exclude")?)?,
            rules: levels(top)?,
            overrides: list(top, "overrides")?.iter().map(path_override).collect::<Result<_, _>>()?,
        })
    }

    /// Whether a pattern names `path` itself. The folders above it are the caller's to ask about.
    pub(super) fn excludes(&self, path: &Path, is_folder: bool) -> bool {
        !self.exclude.is_empty()
            && path.strip_prefix(&self.folder).is_ok_and(|path| self.exclude.matched(path, is_folder).is_ignore())
    }

    /// The level that `rule` is given for the file at `path`, if any.
    pub(super) fn level(&self, path: &Path, rule: Rule) -> Option<Option<Severity>> {
        let covers = |paths: &Gitignore| {
            path.strip_prefix(&self.folder).is_ok_and(|path| paths.matched_path_or_any_parents(path, false).is_ignore())
        };
        let overrides = self.overrides.iter().rev().filter(|(paths, _)| covers(paths)).flat_map(|(_, levels)| levels);
        overrides.chain(&self.rules).find(|(it, _)| *it == rule).map(|&(_, level)| level)
    }
}

fn check_version(value: &Value) -> Result<(), Mistake> {
    let version = value.get_ref().as_integer().ok_or_else(|| expected("a whole number", value))?;
    if version.as_str() == VERSION {
        return Ok(());
    }
    let problem = format!("this is format version {version}, but this nixty reads version {VERSION}; upgrade nixty");
    Err(Mistake(value.span(), problem))
}

fn check_keys(table: &DeTable, known: &[&str]) -> Result<(), Mistake> {
    match table.keys().find(|key| !known.contains(&key.get_ref().as_ref())) {
        Some(key) => Err(Mistake(key.span(), unknown("key", key.get_ref(), known))),
        None => Ok(()),
    }
}

fn unknown(kind: &str, name: &str, known: &[&str]) -> String {
    match closest(name, known.iter().copied()) {
        Some(meant) => format!("unknown {kind} `{name}`; did you mean `{meant}`?"),
        None => format!("unknown {kind} `{name}`; expected one of `{}`", known.join("`, `")),
    }
}

fn path_override(value: &Value) -> Result<(Gitignore, Levels), Mistake> {
    let entry = table(value)?;
    check_keys(entry, &["paths", "rules"])?;
    match list(entry, "paths")? {
        [] => Err(Mistake(value.span(), "an override needs `paths`".to_owned())),
        paths => Ok((patterns(paths)?, levels(entry)?)),
    }
}

fn levels(owner: &DeTable) -> Result<Levels, Mistake> {
    let rules = owner.get("rules").map(table).transpose()?;
    let mut levels = Levels::new();
    for (code, level) in rules.into_iter().flatten() {
        let rule = code.get_ref().parse().map_err(|problem| Mistake(code.span(), problem))?;
        let severity = match string(level)? {
            "error" => Some(Severity::Error),
            "warning" => Some(Severity::Warning),
            "off" => None,
            other => return Err(Mistake(level.span(), unknown("level", other, &["error", "warning", "off"]))),
        };
        levels.push((rule, severity));
    }
    Ok(levels)
}

fn patterns(values: &[Value]) -> Result<Gitignore, Mistake> {
    let mut builder = GitignoreBuilder::new(".");
    for value in values {
        // `./a` is a natural way to write what gitignore spells `/a`.
        let pattern = string(value)?;
        let pattern = if pattern.starts_with("./") { &pattern[1..] } else { pattern };
        builder.add_line(None, pattern).map_err(|error| Mistake(value.span(), error.to_string()))?;
    }
    builder.build().map_err(|error| Mistake(values.first().map_or(0..0, Spanned::span), error.to_string()))
}

/// An absent list is empty.
fn list<'v, 't>(owner: &'v DeTable<'t>, key: &str) -> Result<&'v [Value<'t>], Mistake> {
    let Some(value) = owner.get(key) else { return Ok(&[]) };
    Ok(value.get_ref().as_array().ok_or_else(|| expected(&format!("a list for `{key}`"), value))?)
}

fn table<'v, 't>(value: &'v Value<'t>) -> Result<&'v DeTable<'t>, Mistake> {
    value.get_ref().as_table().ok_or_else(|| expected("a table", value))
}

fn string<'v>(value: &'v Value) -> Result<&'v str, Mistake> {
    value.get_ref().as_str().ok_or_else(|| expected("a string", value))
}

fn expected(what: &str, found: &Value) -> Mistake {
    Mistake(found.span(), format!("expected {what}, found this {}", found.get_ref().type_str()))
}
