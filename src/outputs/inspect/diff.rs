//! What differs between two versions of a project, for each output.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::Serialize;

use super::shown::Shown;
use super::state::{Content, Setting, State};
use crate::diagnostic::{Rule, Severity};
use crate::outputs::{Found, Subject, modules};
use crate::parallel;

#[derive(Default, Serialize)]
pub(crate) struct Diff {
    /// New faults and gaps that keep outputs from being listed, such as a syntax error in `flake.nix`.
    pub findings: Vec<Remark>,
    /// Those that differ in more than hashes.
    pub outputs: Vec<Changes>,
    /// Outputs whose derivation is the same.
    pub same: Vec<String>,
    /// Outputs in which only hashes of store paths differ, as after an edit to a source file.
    pub rehashed: Vec<String>,
    /// Outputs in which nothing differs that is known, but whose derivation is not known.
    pub unknown: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Changes {
    pub name: String,
    pub kind: Kind,
    /// Those that the project sets come first.
    pub options: Vec<Change>,
    pub packages: Vec<Package>,
    /// Faults, warnings and gaps that are new.
    pub findings: Vec<Remark>,
    pub mended: Vec<Remark>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    Added,
    Removed,
    Changed,
}

#[derive(Serialize)]
pub(crate) struct Change {
    pub name: String,
    pub kind: Kind,
    pub is_own: bool,
    /// Of a list, only the items that have gone or come, unless it is their order that differs.
    pub before: Option<Shown>,
    pub after: Option<Shown>,
}

#[derive(Serialize)]
pub(crate) struct Package {
    pub name: String,
    /// Its versions.
    pub before: Vec<String>,
    pub after: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Remark {
    pub file: PathBuf,
    pub line: usize,
    pub severity: &'static str,
    pub code: &'static str,
    pub message: String,
    pub help: Vec<String>,
}

impl Diff {
    pub fn between(old: &Subject, new: &Subject, outputs: &[String]) -> Self {
        let sides = parallel::map(new.files.jobs(), &[old, new], |side| side.side(outputs));
        let (before, after, absent) = (&sides[0].outputs, &sides[1].outputs, State::default());
        let mut diff = Self { findings: only_in(&sides[1].found, &sides[0].found, new), ..Self::default() };
        let is_cut_short = diff
            .findings
            .iter()
            .any(|finding| finding.severity == Severity::Error.name() || finding.code == Rule::NotChecked.code());
        for name in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
            let (kind, left, right) = match (before.get(name), after.get(name)) {
                (Some(left), Some(right)) => (Kind::Changed, left, right),
                (_, None) if is_cut_short => {
                    diff.unknown.push(name.clone());
                    continue;
                }
                (left, None) => (Kind::Removed, left.unwrap_or(&absent), &absent),
                (None, Some(right)) => (Kind::Added, &absent, right),
            };
            let is_same = left.derivation.is_some() && left.derivation == right.derivation;
            let is_compared = kind == Kind::Changed && !is_same;
            // What a failing evaluation has not read is not gone.
            let is_whole = left.derivation.is_some() == right.derivation.is_some();
            let changes = Changes {
                name: name.clone(),
                kind,
                options: if is_compared { options(left, right, is_whole) } else { Vec::new() },
                packages: if is_compared { packages(left, right, is_whole) } else { Vec::new() },
                findings: only_in(&right.found, &left.found, new),
                mended: only_in(&left.found, &right.found, old),
            };
            let is_empty = changes.options.is_empty() && changes.packages.is_empty();
            match kind == Kind::Changed && is_empty && changes.findings.is_empty() && changes.mended.is_empty() {
                false => diff.outputs.push(changes),
                true if is_same => diff.same.push(changes.name),
                true if right.derivation.is_none() => diff.unknown.push(changes.name),
                true => diff.rehashed.push(changes.name),
            }
        }
        diff
    }
}

fn only_in(all: &[Found], other: &[Found], subject: &Subject) -> Vec<Remark> {
    let key = |found: &Found| -> (Rule, String) { (found.rule, found.message.clone()) };
    let mut seen: BTreeSet<_> = other.iter().map(key).collect();
    let remark = |found: &Found| Remark {
        file: found.path.clone(),
        line: subject.files.load(&found.path).map_or(1, |file| file.source.position(found.span.start).line),
        severity: found.severity.name(),
        code: found.rule.code(),
        message: found.message.clone(),
        help: found.help.clone(),
    };
    all.iter().filter(|found| seen.insert(key(found))).map(remark).collect()
}

fn options(left: &State, right: &State, is_whole: bool) -> Vec<Change> {
    let mut changes = Vec::new();
    for path in left.options.keys().chain(right.options.keys()).collect::<BTreeSet<_>>() {
        let (before, after) = (left.options.get(path), right.options.get(path));
        let settings = || before.into_iter().chain(after);
        let is_own = settings().any(|setting| setting.is_own);
        if !is_own && settings().any(|setting| setting.is_internal) {
            continue;
        }
        let change = |kind, before, after| Change { name: modules::dotted(path), kind, is_own, before, after };
        match (before.map(|setting| &setting.content), after.map(|setting| &setting.content)) {
            // The finding tells of that.
            (Some(Content::Value(before)), Some(Content::Value(after)))
                if !is_whole && (before.has_gap() || after.has_gap()) => {}
            (Some(Content::Value(before)), Some(Content::Value(after))) if before != after => {
                changes.push(match (before, after) {
                    (Shown::List(before), Shown::List(after)) => {
                        // Several modules may add the same item, and one more of it is seldom news.
                        let differences = [true, false]
                            .map(|is_set| (surplus(before, after, is_set), surplus(after, before, is_set)));
                        match differences.into_iter().find(|both| *both != (None, None)).unwrap_or_default() {
                            (None, None) => change(
                                Kind::Changed,
                                Some(Shown::List(before.clone())),
                                Some(Shown::List(after.clone())),
                            ),
                            (gone, come) => change(Kind::Changed, gone, come),
                        }
                    }
                    _ => change(Kind::Changed, Some(before.clone()), Some(after.clone())),
                })
            }
            (
                Some(Content::Members(before) | Content::Submodule(before)),
                Some(content @ (Content::Members(after) | Content::Submodule(after))),
            ) => {
                for name in before.symmetric_difference(after) {
                    let (kind, side) = if after.contains(name) { (Kind::Added, right) } else { (Kind::Removed, left) };
                    let member = [&path[..], std::slice::from_ref(name)].concat();
                    let setting = side.options.get(&member);
                    // An upgrade declares many new options, which say nothing until they change a value.
                    if matches!(content, Content::Submodule(_)) && setting.is_none_or(|setting| setting.is_declared) {
                        continue;
                    }
                    // The next arms tell of a plain value of the project's.
                    if !matches!(setting, Some(Setting { content: Content::Value(_), is_own: true, .. })) || !is_whole {
                        let is_own = setting.is_some_and(|setting| setting.is_own);
                        changes.push(Change {
                            name: modules::dotted(&member),
                            kind,
                            is_own,
                            before: None,
                            after: None,
                        });
                    }
                }
            }
            (None, Some(Content::Value(after))) if is_own && is_whole => {
                changes.push(change(Kind::Added, None, Some(after.clone())))
            }
            (Some(Content::Value(before)), None) if is_own && is_whole => {
                changes.push(change(Kind::Removed, Some(before.clone()), None))
            }
            _ => {}
        }
    }
    changes.sort_by_key(|change| (!change.is_own, change.kind == Kind::Changed && !change.is_own));
    changes
}

/// The items of `list` that `other` does not have as often, or not at all if it `is_set`.
fn surplus(list: &[Shown], other: &[Shown], is_set: bool) -> Option<Shown> {
    let mut counts = BTreeMap::<_, usize>::new();
    other.iter().for_each(|item| *counts.entry(item.to_string()).or_default() += 1);
    let mut is_matched = |item: &Shown| {
        counts.get_mut(&item.to_string()).filter(|left| **left > 0).map(|left| *left -= usize::from(!is_set)).is_some()
    };
    let items: Vec<_> = list.iter().filter(|item| !is_matched(item)).cloned().collect();
    (!items.is_empty()).then_some(Shown::List(items))
}

fn packages(left: &State, right: &State, is_whole: bool) -> Vec<Package> {
    let (before, after) = (versions(left), versions(right));
    let package = |name: &&str| {
        let of = |all: &BTreeMap<&str, BTreeSet<&str>>| {
            all.get(name).into_iter().flatten().map(|&version| version.to_owned()).collect()
        };
        Package { name: (*name).to_owned(), before: of(&before), after: of(&after) }
    };
    let is_told = |package: &Package| {
        package.before != package.after && (is_whole || !package.before.is_empty() && !package.after.is_empty())
    };
    before.keys().chain(after.keys()).collect::<BTreeSet<_>>().into_iter().map(package).filter(is_told).collect()
}

/// The packages among the options' values. A derivation without a version is a generated file.
fn versions(state: &State) -> BTreeMap<&str, BTreeSet<&str>> {
    let values = state.options.values().filter_map(|setting| match &setting.content {
        Content::Value(value) => Some(value),
        Content::Members(_) | Content::Submodule(_) => None,
    });
    let mut versions = BTreeMap::<_, BTreeSet<_>>::new();
    for name in values.flat_map(Shown::packages) {
        if let Some(dash) = name.as_bytes().windows(2).position(|pair| pair[0] == b'-' && pair[1].is_ascii_digit()) {
            versions.entry(&name[..dash]).or_default().insert(&name[dash + 1..]);
        }
    }
    versions
}
