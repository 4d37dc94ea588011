//! The arguments of fetchers. Most take `...`, and hand what they do not know to another fetcher.

use super::attributes::{Need, require};
use super::call_package::unexpected_argument;
use crate::check::{Checker, Entry, Presence, Site, Value};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::ecosystem::index::value::Indexed;
use crate::ecosystem::index::{Calling, Function, Summary};

/// Fetchers that hand on to each other: Codeberg, Gitea, GitHub, zip, URL.
const RELAYS: u8 = 5;

/// For arguments that have matched the pattern. Tells whether they pass.
pub fn check<'a>(
    checker: &mut Checker<'a>,
    source: Indexed<'a>,
    function: &'a Function,
    given: Value<'a>,
    site: Site<'a>,
) -> bool {
    let (name, Some((pattern, file))) = (source.node.name(), &function.pattern) else { return true };
    // The fetchers for forges begin by asserting that exactly one of the two is given.
    if function.calling == Calling::Asserting
        && pattern.formal("repo").is_some()
        && ["rev", "tag"]
            .iter()
            .all(|it| pattern.formal(it).is_some() && checker.lookup(given, it).presence == Presence::Never)
    {
        let finding = Finding::error(Rule::MissingArgument, site.span, format!("`{name}` needs `rev` or `tag`"));
        checker.report(site.cx, finding.with_label(file, pattern.span, "it takes these"));
        return false;
    }
    checker.listing(given).entries.iter().all(|entry| {
        if entry.presence == Presence::Always && !may_take(checker, source, function, entry.name, RELAYS) {
            report_stranger(checker, source, function, entry, site);
            return false;
        }
        let need = match entry.name {
            "owner" | "repo" | "rev" | "tag" | "url" | "hash" | "sha256" | "sha512" | "name" => Need::TextOrNull,
            "pname" | "version" if name == "fetchPypi" || name == "fetchCrate" => Need::TextOrNull,
            "urls" | "excludes" | "includes" => Need::List,
            "fetchSubmodules" | "stripRoot" => Need::Boolean,
            _ => return true,
        };
        require(checker, entry.name, entry.thunk, need, site)
    })
}

/// Whether the fetcher, or one that it may hand `name` on to, makes any mention of it.
fn may_take<'a>(checker: &Checker<'a>, source: Indexed<'a>, function: &'a Function, name: &str, relays: u8) -> bool {
    let Some((pattern, file)) = &function.pattern else { return true };
    let is_letter = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    let text = file.text.as_bytes();
    let is_word = |at: usize| !is_letter(text[..at].last()) && !is_letter(text.get(at + name.len()));
    if pattern.formal(name).is_some() || memchr::memmem::find_iter(text, name).any(is_word) {
        return true;
    }
    let goes_on =
        |next: Vec<_>| next.is_empty() || next.into_iter().any(|it| may_take(checker, source, it, name, relays - 1));
    pattern.ellipsis && (relays == 0 || delegates(checker, source, function).is_none_or(goes_on))
}

/// The fetchers that the file of `function` asks for; `None` if one of them cannot be read, or if the file
/// asks for a builder, which takes any name.
fn delegates<'a>(checker: &Checker<'a>, source: Indexed<'a>, function: &Function) -> Option<Vec<&'a Function>> {
    let (checkout, files) = (source.checkout, checker.files);
    let header = files.header(&function.pattern.as_ref()?.1.path)?;
    let formals = &header.pattern.as_ref()?.formals;
    if formals.iter().any(|formal| is_builder(&formal.name)) {
        return None;
    }
    formals
        .iter()
        .filter(|formal| formal.name.starts_with("fetch"))
        .map(|formal| {
            let (member, _) = checkout.package(files, &formal.name)?;
            match member.node(&checkout.packages.node, &formal.name).summary(checkout, files) {
                Summary::Function(function) => Some(function),
                Summary::Set(members) => members.function.as_ref(),
                _ => None,
            }
        })
        .collect()
}

fn report_stranger<'a>(
    checker: &mut Checker<'a>,
    source: Indexed<'a>,
    function: &'a Function,
    entry: &Entry<'a>,
    site: Site<'a>,
) {
    let (mut known, mut pending) = (vec!["hash", "sha256"], vec![function]);
    for _ in 0..RELAYS {
        let patterns = pending.iter().filter_map(|function| function.pattern.as_ref());
        known.extend(patterns.flat_map(|(pattern, _)| &pattern.formals).map(|formal| formal.name.as_str()));
        pending = pending.into_iter().flat_map(|it| delegates(checker, source, it).unwrap_or_default()).collect();
    }
    let message = format!("neither `{}` nor the fetchers behind it take `{}`", source.node.name(), entry.name);
    checker.report(site.cx, unexpected_argument(entry, known, message, site).with_severity(Severity::Warning));
}

fn is_builder(name: &str) -> bool {
    name != "buildPackages" && ["stdenv", "build", "mk", "runCommand"].iter().any(|prefix| name.starts_with(prefix))
}
