//! An option's value, and each of its definitions with its place and its fate.

use serde::Serialize;

use super::merged::Merged;
use super::shown::Shown;
use super::{Place, clipped};
use crate::diagnostic::{Severity, closest};
use crate::eval::{Eval, Evaluator, Pos, Purpose, Thunk, Value};
use crate::outputs::blame::Blamer;
use crate::outputs::entry::Target;
use crate::outputs::{Selection, Subject, modules};

/// The module system's priorities for a plain definition and for an option's default. The lowest wins.
const PLAIN: i64 = 100;
const DEFAULT: i64 = 1500;

/// The definitions of upstream modules that are asked what has switched them on.
const CAUSES: usize = 64;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Question {
    pub path: Vec<String>,
    /// The configurations to ask, which are all if there are none.
    pub outputs: Vec<String>,
}

/// Each with the name of its configuration.
pub(crate) type Answers = Vec<(String, Answer)>;

#[derive(Clone, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Answer {
    Option {
        value: Shown,
        #[serde(rename = "type")]
        of_type: Option<String>,
        default: Option<Shown>,
        definitions: Vec<Definition>,
        /// The names in the value, even if that is too large to be shown.
        #[serde(skip)]
        attributes: Vec<String>,
    },
    Group {
        names: Vec<String>,
    },
    /// There is no such option, or it cannot be reached.
    Absent {
        reason: String,
        is_unknown_name: bool,
    },
}

#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Definition {
    pub place: Option<Place>,
    /// Whether the project has written it.
    pub is_own: bool,
    /// `None` under a condition that is false, as evaluating it might fail.
    pub value: Option<Shown>,
    pub priority: i64,
    pub state: State,
    /// For one of an upstream module, the project's definition that has brought it about.
    pub cause: Option<Cause>,
}

#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Cause {
    pub option: String,
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum State {
    Won,
    Lost,
    SwitchedOff,
}

/// A definition without the marks around it.
struct Bare {
    /// The value with each mark around it in turn, the bare one last. Any of them may tell where it is written.
    layers: Vec<Thunk>,
    priority: i64,
    is_on: bool,
}

impl Definition {
    /// Whether it is one of the many in upstream modules that add nothing.
    pub fn is_idle(&self) -> bool {
        !self.is_own && self.value.as_ref().is_none_or(Shown::is_empty)
    }

    pub fn lines(&self, spell: impl Fn(&Place) -> String) -> Vec<String> {
        let state = match self.state {
            State::Won => "won",
            State::Lost => "lost",
            State::SwitchedOff => "switched off",
        };
        let place = self.place.as_ref().map_or("(generated)".to_owned(), &spell);
        let priority = if self.priority == PLAIN { String::new() } else { format!(", priority {}", self.priority) };
        let value = self.value.as_ref().map(|value| format!(": {}", clipped(value))).unwrap_or_default();
        let cause =
            self.cause.iter().map(|cause| format!("  because of `{}` in {}", cause.option, spell(&cause.place)));
        [format!("{place} ({state}{priority}){value}")].into_iter().chain(cause).collect()
    }
}

impl Subject {
    /// For each of the `questions`. A configuration answers them all in one heap. Some are missing once it `is_cancelled`.
    pub fn options(&self, questions: &[Question], is_cancelled: &(dyn Fn() -> bool + Sync)) -> Vec<Answers> {
        let is_for_all = questions.iter().any(|question| question.outputs.is_empty());
        let outputs = questions.iter().filter(|_| !is_for_all).flat_map(|question| question.outputs.clone());
        let answers = |target: &Target| {
            if !target.may_have_options() || is_cancelled() {
                return Vec::new();
            }
            let mut ev = Evaluator::new(self.world(Purpose::Faults, !self.sources.nodes.is_empty()));
            let Some(top) = configuration(&mut ev, self, target).transpose() else { return Vec::new() };
            let is_asked = |(_, question): &(_, &Question)| {
                Selection { names: &question.outputs, ..Selection::default() }.has(&target.name) && !is_cancelled()
            };
            let asked = questions.iter().enumerate().filter(is_asked);
            asked.map(|(index, question)| (index, target.name.clone(), ask(&mut ev, top, &question.path))).collect()
        };
        let (found, listing) =
            self.for_each_batch(&Vec::from_iter(outputs), |targets| Vec::from_iter(targets.iter().flat_map(answers)));
        let mut all = vec![Answers::new(); questions.len()];
        found.into_iter().flatten().for_each(|(index, output, answer)| all[index].push((output, answer)));
        if let Some(fault) = listing.iter().find(|found| found.severity == Severity::Error) {
            let absent =
                (fault.outputs.join(", "), Answer::Absent { reason: fault.message.clone(), is_unknown_name: false });
            all.iter_mut().filter(|answers| answers.is_empty()).for_each(|answers| answers.push(absent.clone()));
        }
        all
    }
}

fn ask(ev: &mut Evaluator, top: Eval<Top>, path: &[String]) -> Answer {
    ev.allow_steps(None);
    // `config` is handed out without `_module`, which lies beside it.
    let start = top.map(|top| if path.first().is_some_and(|name| name == "_module") { top.output } else { top.config });
    match start.and_then(|start| select(ev, start, path)) {
        Ok(Ok(value)) => describe(ev, value, path),
        Ok(Err(reason)) => Answer::Absent { reason, is_unknown_name: true },
        Err(stop) => {
            let found = Blamer::new(ev.freeze()).found(stop);
            let reason = found.map_or("it depends on code that fails".to_owned(), |found| found.message);
            Answer::Absent { reason, is_unknown_name: false }
        }
    }
}

#[derive(Clone, Copy)]
struct Top {
    output: Thunk,
    /// The values of its options.
    config: Thunk,
}

/// `None` if the target has no options.
fn configuration(ev: &mut Evaluator, subject: &Subject, target: &Target) -> Eval<Option<Top>> {
    let Value::Set(output) = target.value(ev, &subject.root, false, &mut { Pos::NONE })? else { return Ok(None) };
    let Some(config) = ev.named(output, "config").filter(|_| ev.named(output, "options").is_some()) else {
        return Ok(None);
    };
    // The module system hands out `config` only if every definition has an option. Its modules see it all the same.
    let config = match ev.force(config) {
        Ok(_) => config,
        Err(stop) => *super::merged::bound(ev, "declaredConfig").first().ok_or(stop)?,
    };
    Ok(Some(Top { output: ev.ready(output), config }))
}

/// The thunk at `path`, or else why there is none.
fn select(ev: &mut Evaluator, mut thunk: Thunk, path: &[String]) -> Eval<Result<Thunk, String>> {
    for (depth, name) in path.iter().enumerate() {
        let set = ev.force(thunk)?.as_set();
        let Some(inner) = set.and_then(|set| ev.named(set, name)) else {
            let names = set.map(|set| names(ev, set)).unwrap_or_default();
            let meant = closest(name, names.iter().map(String::as_str)).map(|name| format!("; did you mean `{name}`?"));
            let missing = modules::dotted(&path[..=depth]);
            return Ok(Err(format!("there is no option `{missing}`{}", meant.unwrap_or_default())));
        };
        thunk = inner;
    }
    Ok(Ok(thunk))
}

fn names(ev: &Evaluator, set: crate::eval::Set) -> Vec<String> {
    let all = ev.alphabetical(set).into_iter().map(|entry| ev.shown(entry.name.0).into_owned());
    all.filter(|name| name != "_module").collect()
}

fn describe(ev: &mut Evaluator, thunk: Thunk, path: &[String]) -> Answer {
    let outermost = ev.force(thunk);
    let entries = outermost.ok().and_then(Value::as_set).map(|set| ev.entries(set)).unwrap_or_default();
    let unmasked = entries.iter().map(|entry| entry.name.0).filter(|&name| ev.shown(name) == ev.text(name));
    let attributes = unmasked.map(|name| ev.text(name).into_owned()).collect();
    // An attribute of a plain set has the definitions of that set.
    let holders = Merged::all(ev).into_iter().filter(|merged| path.starts_with(&merged.path));
    // Another module system in the heap may have an option of the same name.
    let merged = holders.rev().max_by_key(|merged| (merged.path.len(), ev.evaluated(merged.value) == outermost.ok()));
    let kind = merged.as_ref().and_then(|merged| merged.of_type(ev, "name"));
    let Some(merged) = merged.filter(|_| kind.as_deref() != Some("submodule")) else {
        return match outermost {
            Ok(Value::Set(set)) => Answer::Group { names: names(ev, set) },
            _ => Answer::Option {
                value: Shown::of(ev, thunk),
                of_type: None,
                default: None,
                definitions: Vec::new(),
                attributes,
            },
        };
    };
    let value = match outermost {
        // To show every option of every submodule would say little, and some of them only throw.
        Ok(Value::Set(set)) if merged.of_type(ev, "description").is_some_and(|text| text.contains("submodule")) => {
            Shown::Set(names(ev, set).into_iter().map(|name| (name, Shown::Hidden { hidden: "options" })).collect())
        }
        _ => Shown::of(ev, thunk),
    };
    let mut all = Vec::new();
    for definition in merged.definitions(ev) {
        unwrap(ev, Bare { layers: vec![definition], priority: PLAIN, is_on: true }, &mut all);
    }
    let best = all.iter().filter(|bare| bare.is_on).map(|bare| bare.priority).min();
    let values: Vec<_> =
        all.iter().map(|bare| bare.is_on.then(|| Shown::of(ev, bare.layers[bare.layers.len() - 1]))).collect();
    let (of_type, mut default) = (merged.of_type(ev, "description").filter(|_| merged.path == path), None);

    let (mut blamer, mut definitions, mut asked) = (Blamer::new(ev.freeze()), Vec::new(), 0);
    for (index, (bare, value)) in all.iter().zip(values).enumerate() {
        if index == 0 && bare.priority == DEFAULT {
            default = value;
            continue;
        }
        blamer.begin();
        let at = written(&mut blamer, bare, merged.path.last());
        let is_own = blamer.ev.is_own(at);
        let is_asked = bare.is_on && !is_own && asked < CAUSES;
        asked += usize::from(is_asked);
        let state = match bare.is_on {
            true if Some(bare.priority) == best => State::Won,
            true => State::Lost,
            false => State::SwitchedOff,
        };
        let cause = if is_asked { cause(&mut blamer, at) } else { None };
        definitions.push(Definition {
            place: Place::of(&blamer.ev, at),
            is_own,
            value,
            priority: bare.priority,
            state,
            cause,
        });
    }
    definitions.sort_by_key(|definition| (definition.state, !definition.is_own));
    Answer::Option { value, of_type, default, definitions, attributes }
}

/// Adds the definitions that lie under `mkMerge`, `mkIf`, `mkOverride` and `mkOrder` in the last layer of `bare`.
fn unwrap(ev: &mut Evaluator, mut bare: Bare, all: &mut Vec<Bare>) {
    /// Marks may go round in a circle.
    const LAYERS: usize = 64;
    while bare.is_on
        && bare.layers.len() < LAYERS
        && let Ok(marked @ Value::Set(set)) = ev.force(bare.layers[bare.layers.len() - 1])
        && ev.named(set, "_type").is_some()
    {
        let mut field = |name| ev.field(marked, &[name]).ok().flatten();
        let (contents, condition, priority) = (field("contents"), field("condition"), field("priority"));
        let is_override = field("_type").and_then(Value::as_str).is_some_and(|mark| ev.bytes(mark) == b"override");
        if let Some(Value::List(contents)) = contents {
            for place in ev.places(contents) {
                unwrap(ev, Bare { layers: [&bare.layers[..], &[ev.item(place)]].concat(), ..bare }, all);
            }
            return;
        }
        let Some(content) = ev.named(set, "content") else { break };
        bare.layers.push(content);
        bare.is_on = condition != Some(false.into());
        if let (Some(Value::Int(priority)), true) = (priority, is_override) {
            bare.priority = ev.int_value(priority);
        }
    }
    all.push(bare);
}

/// The innermost place of the definition outside `lib`, in the file that has it under the name of its option.
fn written(blamer: &mut Blamer, bare: &Bare, name: Option<&String>) -> Pos {
    let mut places = Vec::new();
    for &layer in bare.layers.iter().rev() {
        places.extend(blamer.handed_on(layer, name.map(String::as_str)));
        let chain = blamer.provenance(layer);
        let is_written = |&at: &Pos| {
            blamer.ev.expression(at).is_some_and(|(loaded, _)| loaded.is_own || !loaded.file.folder().ends_with("lib"))
        };
        places.extend(chain.into_iter().map(|thunk| blamer.ev.pos(thunk)).find(is_written));
    }
    let is_named = |&&at: &&Pos| blamer.is_bound_to(at, name.map(String::as_str));
    let named = places.iter().find(is_named).copied();
    places.into_iter().find(|&at| named.is_none_or(|named| blamer.is_beside(at, named))).unwrap_or(Pos::NONE)
}

fn cause(blamer: &mut Blamer, at: Pos) -> Option<Cause> {
    let (at, env) = blamer.scope_around(at)?;
    let setting = blamer.settings(at, env).into_iter().next()?;
    Some(Cause { place: Place::of(&blamer.ev, setting.at)?, option: setting.options.into_iter().next()? })
}
