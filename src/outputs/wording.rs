//! Words for a fault.

use std::path::Path;

use super::blame::{Blame, Blamer, Part, locate, shortened};
use super::{Found, modules, refusals};
use crate::diagnostic::{Finding, Rule, Severity, Span, closest, other_versions};
use crate::eval::{Evaluator, Fault, Frame, Impurity, Pos, Set, Str, Symbol};
use crate::ir::{Attr, Expr};

/// A message that code has made, without colours, and with paths as the user knows them.
pub(super) fn upstream_text(ev: &Evaluator, message: Str) -> String {
    let text = anstream::adapter::strip_str(&ev.shown(message)).to_string();
    ev.without_store_paths(&text).trim().to_owned()
}

/// The first paragraph on one line, and the start of the rest.
pub(super) fn in_two(text: &str) -> (String, Option<String>) {
    const LINE: usize = 300;
    const LINES: usize = 12;
    let (mut first, mut lines) = (String::new(), text.trim().lines().peekable());
    while let Some(line) =
        lines.next_if(|line| !line.trim().is_empty() && (first.is_empty() || first.len() + line.len() < LINE))
    {
        first += if first.is_empty() { "" } else { " " };
        first += line.trim();
    }
    let mut rest: Vec<_> = lines.skip_while(|line| line.trim().is_empty()).take(LINES + 1).collect();
    if let Some(last) = rest.get_mut(LINES) {
        *last = "…";
    }
    (first, (!rest.is_empty()).then(|| rest.join("\n")))
}

/// The code at `at` in quotes, if it is short.
pub(super) fn quoted(ev: &Evaluator, at: Pos) -> Option<String> {
    let code = ev.expression(at).map(|(loaded, expr)| loaded.file.text(expr))?;
    (code.len() <= 60 && !code.contains('\n')).then(|| format!("`{code}`"))
}

fn names(ev: &Evaluator, set: Set) -> Vec<String> {
    let public = ev.alphabetical(set).into_iter().filter(|entry| ev.shown(entry.name.0) == ev.text(entry.name.0));
    public.map(|entry| ev.text(entry.name.0).into_owned()).collect()
}

/// `path` as it would be written in a file in `folder`.
fn written_path(path: &Path, folder: &Path) -> String {
    let relative =
        pathdiff::diff_paths(path, folder).filter(|relative| relative.iter().filter(|part| *part == "..").count() < 4);
    relative.map_or(path.display().to_string(), |relative| {
        format!("{}{}", if relative.starts_with("..") { "" } else { "./" }, relative.display())
    })
}

/// The finding for a fault of the language, as if the code at `at` were the user's. `None` for one that code has raised.
pub(crate) fn describe(ev: &Evaluator, fault: &Fault, at: Pos) -> Option<Finding> {
    let span = locate(ev, at, Part::Value).map_or(Span::default(), |(_, span)| span);
    let subject = quoted(ev, at).unwrap_or("this code".to_owned());
    let folder = ev.expression(at).map_or(Path::new("/"), |(loaded, _)| loaded.file.folder());
    let error = |rule, message: String| Finding::error(rule, span, message);
    let labelled = |finding: Finding, at: Pos, span: Option<Span>, text| match ev.expression(at).zip(span) {
        Some(((loaded, _), span)) => finding.with_label(&loaded.file.source, span, text),
        None => finding,
    };
    Some(match fault {
        Fault::Thrown { .. } | Fault::Aborted(_) | Fault::Assertion(_) | Fault::Unmet { .. } => return None,
        Fault::MissingAttribute { name, set, step } => missing_attribute(ev, at, *name, *set, *step),
        Fault::Undefined(name, sets) => {
            let (name, all) = (ev.text(name.0), sets.iter().flat_map(|&set| names(ev, set)).collect::<Vec<_>>());
            error(Rule::UndefinedVariable, format!("undefined variable `{name}`"))
                .suggesting(closest(&name, all.iter().map(String::as_str)))
        }
        Fault::Mismatch { expected, found } => {
            error(Rule::TypeMismatch, format!("{subject} needs {expected}, but gets {}", found.kind()))
        }
        Fault::Coercion(found) => {
            let finding =
                error(Rule::CannotCoerce, format!("{subject} gives {}, which is used as a string", found.kind()));
            if found.type_name() == "int" { finding.with_help("convert it with `toString`") } else { finding }
        }
        Fault::NotAFunction(found) => error(Rule::NotAFunction, format!("{} is called like a function", found.kind())),
        Fault::MissingArgument { name, function } => {
            let finding = error(
                Rule::MissingArgument,
                format!("the function is called without `{}`, which it requires", ev.text(name.0)),
            );
            labelled(finding, *function, ev.name_span(*function, *name), "it is required here")
        }
        Fault::UnexpectedArgument { entry, function } => {
            let name = ev.shown(entry.name.0);
            let pattern = ev.expression(*function).and_then(|(loaded, expr)| {
                if let Expr::Lambda(lambda) = &loaded.file[expr] { lambda.pattern.as_ref() } else { None }
            });
            let meant =
                closest(&name, pattern.iter().flat_map(|pattern| &pattern.formals).map(|formal| formal.name.as_str()));
            let written = ev.name_span(entry.pos, entry.name).filter(|_| at == entry.pos);
            let finding = Finding::error(
                Rule::UnexpectedArgument,
                written.unwrap_or(span),
                format!("the function takes no argument `{name}`"),
            )
            .suggesting(meant);
            labelled(
                Finding { fix: finding.fix.filter(|_| written.is_some()), ..finding },
                *function,
                pattern.map(|pattern| pattern.span),
                "it takes these",
            )
        }
        Fault::MissingFile(path) => error(
            Rule::MissingFile,
            format!("`{}` does not exist", written_path(ev.shown_path(*path).as_ref(), folder)),
        ),
        Fault::Untracked(path) => {
            let message = format!("git does not track `{}`, so the flake does not have it", written_path(path, folder));
            error(Rule::UntrackedFile, message).with_help("`git add` it")
        }
        Fault::NotInSearchPath(name) => {
            error(Rule::MissingFile, format!("`<{}>` is not in the search path", ev.shown(*name)))
        }
        Fault::Impure(impurity) => {
            let (message, remedy) = match *impurity {
                Impurity::Builtin(name) => {
                    (format!("a flake has no `builtins.{}`", ev.text(name.0)), "name the value, as nixpkgs' `system`")
                }
                Impurity::SearchPath(name) => {
                    (format!("a flake cannot look up `<{}>`", ev.shown(name)), "use an input")
                }
                Impurity::Path(path) if ev.is_in_store(path) => {
                    ("a flake cannot read a file outside itself".to_owned(), "move the file into the flake")
                }
                Impurity::Path(path) => {
                    (format!("a flake cannot read `{}`", ev.shown(path)), "move the file into the flake")
                }
                Impurity::Fetch(source) => (
                    format!("a flake cannot fetch `{}` without a hash or a commit", ev.shown(source)),
                    "pin it or make it an input",
                ),
            };
            error(Rule::ImpureFlake, message)
                .with_help(format!("{remedy}; if you build with `--impure`, turn this rule off"))
        }
        Fault::Recursion(_) => {
            error(Rule::InfiniteRecursion, format!("{subject} is needed in order to compute itself"))
        }
        Fault::Overflow => {
            error(Rule::InfiniteRecursion, "calls nest over 10,000 deep, which is Nix's limit".to_owned())
        }
        Fault::Unparsed(_, finding) => Finding::clone(finding),
        Fault::Invalid(message) => error(Rule::EvaluationError, message.clone()),
    })
}

fn missing_attribute(ev: &Evaluator, at: Pos, name: Symbol, set: Set, step: usize) -> Finding {
    let (mut span, mut is_written, mut holder) = (Span::default(), false, "the set".to_owned());
    if let Some((loaded, expr)) = ev.expression(at) {
        span = loaded.file.span(expr);
        if let Expr::Select { path, .. } = &loaded.file[expr] {
            let start = span.start;
            (span, is_written) = match &path[step.min(path.len() - 1)] {
                Attr::Static(_, span) => (*span, true),
                Attr::Computed(name) => (loaded.file.span(*name), false),
            };
            let before = loaded.file.source.slice(Span { start, end: span.start }).trim_end_matches(['$', '{', '"']);
            let before = before.trim_end_matches('.');
            holder =
                if (1..=60).contains(&before.len()) && !before.contains('\n') { format!("`{before}`") } else { holder };
        }
    }
    let (name, all) = (ev.shown(name.0), names(ev, set));
    let message = format!("{holder} has no attribute `{name}`");
    if let Some(versions) = other_versions(&name, all.iter().map(String::as_str)) {
        return Finding::error(Rule::MissingAttribute, span, format!("{message}; {versions}"));
    }
    let finding = Finding::error(Rule::MissingAttribute, span, message)
        .suggesting(closest(&name, all.iter().map(String::as_str)));
    Finding { fix: finding.fix.filter(|_| is_written), ..finding }
}

pub(super) fn found(blamer: &mut Blamer, fault: &Fault, at: Pos, stack: &[Frame]) -> Found {
    let at = match fault {
        Fault::UnexpectedArgument { entry, .. } if blamer.ev.is_own(entry.pos) => entry.pos,
        _ => at,
    };
    let Some(finding) = describe(&blamer.ev, fault, at) else { return refusals::found(blamer, fault, at, stack) };
    let blame = match *fault {
        _ if blamer.ev.is_own(at) && !matches!(fault, Fault::Recursion(_)) => blamer.blame(at, stack),
        Fault::Recursion(thunk) => {
            return recursion(
                blamer,
                stack,
                stack.iter().position(|frame| matches!(frame, Frame::Force(other) if *other == thunk)),
            );
        }
        Fault::MissingArgument { function, .. } if blamer.ev.is_own(function) => blamer.blame(function, stack),
        Fault::MissingAttribute { .. } if let Some(found) = refusals::module_argument(blamer, at, stack) => {
            return found;
        }
        Fault::MissingFile(path) | Fault::Impure(Impurity::Path(path))
            if let Some(maker) = blamer.maker(crate::eval::Value::Path(path)) =>
        {
            blamer.blame(maker, stack)
        }
        Fault::Mismatch { found, .. } | Fault::Coercion(found) | Fault::NotAFunction(found)
            if let Some(maker) = blamer.maker(found) =>
        {
            let blame = blamer.blame(at, stack);
            if blame.way.is_empty() && blame.place.is_some() {
                blame
            } else {
                Blame { place: Some((maker, Part::Value)), ..blame }
            }
        }
        _ => blamer.blame(at, stack),
    };
    // A file's name is shown from where the user has written it.
    let finding = match (fault, blame.place) {
        (Fault::MissingFile(_) | Fault::Untracked(_), Some((place, _))) => {
            describe(&blamer.ev, fault, place).unwrap_or(finding)
        }
        _ => finding,
    };
    let mut found = blamer.placed(&blame, finding.rule, Severity::Error, finding.message);
    found.labels.extend(finding.labels.into_iter().map(|label| (label.source.path.clone(), label.span, label.message)));
    found.help.extend(finding.help);
    match fault {
        Fault::Unparsed(source, _) if blamer.ev.world.rules.is_own(&source.path) => {
            (found.path, found.span, found.fix, found.whole) =
                (source.path.clone(), finding.span, finding.fix, finding.span);
        }
        Fault::Unparsed(source, _) => found.labels.push((source.path.clone(), finding.span, "in this file".to_owned())),
        _ if blamer.ev.is_own(at) => (found.span, found.fix) = (finding.span, finding.fix),
        Fault::MissingFile(_) | Fault::Untracked(_) | Fault::MissingArgument { .. } => {}
        _ => found.labels.extend(
            blamer
                .ev
                .expression(at)
                .map(|(loaded, _)| (loaded.file.path().to_owned(), finding.span, "it fails here".to_owned())),
        ),
    }
    found
}

/// The cycle begins at the frame `start`.
fn recursion(blamer: &mut Blamer, stack: &[Frame], start: Option<usize>) -> Found {
    let cycle = &stack[start.unwrap_or(0)..];
    let own: Vec<_> = cycle
        .iter()
        .filter_map(|&frame| blamer.code(frame))
        .map(|(at, _)| at)
        .filter(|&at| blamer.ev.is_own(at))
        .collect();
    let blame = Blame { way: Vec::new(), ..blamer.blame(own.last().copied().unwrap_or(Pos::NONE), stack) };
    let subject = blame.place.filter(|_| !own.is_empty()).and_then(|(at, _)| quoted(&blamer.ev, at));
    let mut stations = blamer.stations(cycle);
    stations.dedup();
    let subject =
        subject.or_else(|| stations.first().map(|first| format!("`{first}`"))).unwrap_or("a value".to_owned());
    let mut found = blamer.placed(
        &blame,
        Rule::InfiniteRecursion,
        Severity::Error,
        format!("{subject} is needed in order to compute itself"),
    );
    stations.extend(stations.first().cloned());
    found.help.extend((stations.len() > 2).then(|| format!("the cycle: {}", shortened(&stations))));
    let is_collecting = cycle.iter().filter_map(|&frame| blamer.code(frame)).any(|(at, env)| {
        modules::is_in_module_system(&blamer.ev, at) && blamer.ev.variable(at, env, "modulesPath").is_some()
    });
    found.help.extend(is_collecting.then(|| "the modules are still being collected, so `imports` and a module's outermost shape can depend on neither `config` nor `pkgs`; put the condition in `mkIf`".to_owned()));
    found.involved.extend(own.iter().filter_map(|&at| locate(&blamer.ev, at, Part::Value)));
    found
}
