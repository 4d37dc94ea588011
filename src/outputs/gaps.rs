//! Words for what could not be checked, and its remedy.

use super::Found;
use super::blame::{Blamer, Part};
use crate::diagnostic::{Rule, Severity};
use crate::eval::{Cause, Evaluator, Frame, Pos};
use crate::sources::manifest;

/// A sentence, and the remedy.
pub(crate) fn describe(ev: &Evaluator, cause: &Cause) -> (String, &'static str) {
    match cause {
        Cause::AbsentInput(index) => {
            let node = ev.world.sources.nodes.get(*index);
            let (name, absence) = (node.map_or("", |node| &node.name), node.and_then(|node| node.absence()));
            (
                format!("the input `{name}` {}", absence.map_or("is absent", |absence| absence.reason())),
                absence.map_or("", |absence| absence.remedy()),
            )
        }
        Cause::Download(request) => {
            let remedy = match request.is_pinned() {
                true => "`--fetch` downloads the pinned sources that a run needs",
                false => {
                    "pin it with a hash, so that `--fetch` can download it; nixty also finds it once Nix has fetched it"
                }
            };
            (format!("the download of `{}` is not on this machine", request.label()), remedy)
        }
        Cause::Build(name) => (
            format!("evaluation reads what `{name}` builds"),
            "nixty builds nothing; keep what is read in the project, or take it from an input",
        ),
        Cause::SearchPath(name) => (
            format!("`<{name}>` is not in the search path"),
            "name its folder in NIX_PATH, or with `--nixpkgs DIR` or `--input NAME=DIR`",
        ),
        Cause::Machine(what) => (
            format!("evaluation needs {what}"),
            "nixty reads only the project and its sources; `--input NAME=DIR` adds one",
        ),
        Cause::Unreadable(path, why) => (
            format!("`{}` cannot be read: {why}", path.file_name().unwrap_or_default().display()),
            "check a copy in which the file has its plain text",
        ),
        Cause::Limit(limit) => {
            (format!("evaluation was stopped, since {limit}"), "look for a recursion that never ends")
        }
        Cause::Failure => ("it depends on code that fails".to_owned(), ""),
        Cause::Package => ("it depends on a package".to_owned(), ""),
        Cause::Unsupported | Cause::Premature => ("it depends on code that nixty does not follow".to_owned(), ""),
    }
}

pub(super) fn found(blamer: &mut Blamer, cause: &Cause, at: Pos, stack: &[Frame]) -> Found {
    let (message, remedy) = describe(&blamer.ev, cause);
    let mut blame = blamer.blame(at, stack);
    let sources = &blamer.ev.world.sources;
    // An input stands where the flake names it, or the input that brings it.
    if let Cause::AbsentInput(index) = cause
        && let Some(name) = sources.nodes[*index].name.split('/').next()
        && let Some(flake) = blamer.ev.loaded().find(|loaded| {
            Some(loaded.file.folder()) == sources.nodes[0].folder().as_deref() && manifest::is_flake(&loaded.file)
        })
        && let Some(declared) = manifest::declaration(&flake.file, name)
    {
        blame.place = Some((flake.pos(declared.value), Part::Name));
        blame.way.clear();
    }
    let mut found = blamer.placed(&blame, Rule::NotChecked, Severity::Warning, message);
    found.help.push(remedy.to_owned());
    found
}
