//! Trying many goals, of which few fail.
//!
//! All share one heap, in which a fault ends the attempt and leaves no trace. A goal that fails there is evaluated again in
//! a heap of its own, which goes on after a fault, and from which the findings are made.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::heap::{Goal, Gravity, Heap, Met, gravity, is_in_setting};
use crate::diagnostic::{Rule, Severity};
use crate::eval::{Fault, Hook, Pos, Purpose, Rules, Stop, USUAL_SYSTEM, Value, World};
use crate::ir::{Expr, ExprId, File};
use crate::outputs::attempt::{Attempt, verdict_by};
use crate::outputs::blame::Blamer;
use crate::outputs::{Evaluated, Found, Output, Selection, Subject, Verdict, modules, switched};

/// A fuller heap takes no further goal.
const FULL_BYTES: usize = 768 << 20;

/// Where a checkout lists the platforms of its CI, now and earlier.
const SYSTEM_LISTS: [&str; 2] = ["pkgs/top-level/release-supported-systems.json", "ci/supportedSystems.json"];

const USUAL_SYSTEMS: [&str; 4] = [USUAL_SYSTEM, "aarch64-linux", "aarch64-darwin", "x86_64-darwin"];

/// In nixpkgs, the files and folders that count as the user's code. All else is upstream.
struct OwnPaths(Vec<PathBuf>);

impl Rules for OwnPaths {
    fn is_own(&self, path: &Path) -> bool {
        self.0.iter().any(|own| path.starts_with(own))
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        modules::assertion_hooks(file)
    }
}

pub(super) struct Trials<'s> {
    subject: &'s Subject,
    selection: Selection<'s>,
    /// `None` outside nixpkgs, where the whole project is the user's.
    pub own: Option<Vec<PathBuf>>,
    heap: Heap,
    pub evaluated: Evaluated,
}

/// What the shared heap says of a goal on one platform.
pub(super) enum Outcome {
    Met(Met),
    /// It evaluates, and Nix prints something.
    Remarked,
    Failed(Gravity, Stop),
    Unknown,
}

/// Which faults are the user's.
pub(super) type Filter = fn(&Fault, &Found) -> bool;

impl<'s> Trials<'s> {
    pub fn new(subject: &'s Subject, selection: Selection<'s>, own: Option<Vec<PathBuf>>) -> Self {
        let heap = Self::new_heap(subject, own.as_ref().map(|_| &[][..]));
        Self { subject, selection, own, heap, evaluated: Evaluated::default() }
    }

    pub fn into_evaluated(self) -> Evaluated {
        self.evaluated
    }

    fn new_heap(subject: &Subject, own: Option<&[PathBuf]>) -> Heap {
        let world = subject.world(Purpose::Faults, false);
        match own {
            Some(own) => Heap::new(World { rules: Arc::new(OwnPaths(own.to_vec())), ..world }, true),
            None => Heap::new(world, false),
        }
    }

    /// The shared heap. Values from an earlier call are void.
    pub fn heap(&mut self) -> &mut Heap {
        if self.heap.ev.size_in_bytes() > FULL_BYTES {
            self.heap = Self::new_heap(self.subject, self.own.as_ref().map(|_| &[][..]));
        }
        &mut self.heap
    }

    pub fn attempt(&mut self, goal: &Goal, system: &str) -> Outcome {
        let heap = self.heap();
        heap.ev.passed.clear();
        heap.ev.remarks.clear();
        match heap.tentatively(|heap| heap.force(goal, system)) {
            Err(stop) => gravity(&heap.ev, stop).map_or(Outcome::Unknown, |gravity| Outcome::Failed(gravity, stop)),
            Ok(Met::Derivation) if !heap.ev.passed.is_empty() => Outcome::Unknown,
            Ok(Met::Derivation) if !heap.ev.remarks.is_empty() => Outcome::Remarked,
            Ok(met) => Outcome::Met(met),
        }
    }

    /// The innermost of the package files in which a fault of the shared heap lies.
    pub fn package_around(&self, stop: Stop) -> Option<PathBuf> {
        let (ev, stopped) = (&self.heap.ev, self.heap.ev.why(stop));
        let frames = stopped.stack.iter().rev().filter_map(|&frame| ev.frame_pos(frame));
        let mut files = [stopped.at].into_iter().chain(frames).filter_map(|at| Some(&ev.expression(at)?.0.file));
        files.find(|file| name_binding(file).is_some()).map(|file| file.path().to_owned())
    }

    /// The platforms of the checkout's CI, the usual one first.
    pub fn systems(&self) -> Vec<String> {
        let root = self.subject.sources.nixpkgs.as_ref().map_or(&self.subject.root, |(root, _)| root);
        let listed = |list: &&str| serde_json::from_str(&self.subject.files.text(&root.join(list))?).ok();
        let mut systems: Vec<String> =
            SYSTEM_LISTS.iter().find_map(listed).unwrap_or_else(|| USUAL_SYSTEMS.map(str::to_owned).into());
        systems.sort_by_key(|system| (system != USUAL_SYSTEM, !system.ends_with("-linux")));
        systems
    }

    /// Tries the package on each platform that it is meant for, or else only until one takes it. Gives the first on which
    /// it evaluates.
    pub fn package(&mut self, goal: &Goal, file: &Path, is_thorough: bool, keeps: Filter) -> Option<String> {
        let (mut first, mut refusing, mut has_failed) = (None, None, false);
        for system in self.systems() {
            if !self.is_wanted(goal, &system) || !self.is_meant_for(goal, &system) {
                continue;
            }
            match self.attempt(goal, &system) {
                Outcome::Failed(Gravity::Excluded, _) => continue,
                Outcome::Failed(Gravity::Refused, _) => {
                    refusing.get_or_insert(system);
                    continue;
                }
                Outcome::Met(Met::Set { .. } | Met::Nothing) => return None,
                outcome => match self.record(goal, &system, file, &outcome, keeps) {
                    true => _ = first.get_or_insert(system),
                    false => has_failed = true,
                },
            }
            if !is_thorough {
                break;
            }
        }
        // What refuses only some platforms does so on purpose.
        if let Some(system) = refusing.filter(|_| first.is_none() && !has_failed) {
            self.examine(goal, &system, file, keeps);
        }
        first
    }

    /// CI goes by the `meta.platforms` that the package has on the usual system.
    fn is_meant_for(&mut self, goal: &Goal, system: &str) -> bool {
        let (Goal::Attribute(path), false) = (goal, system == USUAL_SYSTEM) else { return true };
        let heap = self.heap();
        let path = [path, &["meta".to_owned(), "platforms".to_owned()][..]].concat();
        let Some(Value::List(platforms)) = heap.peek(USUAL_SYSTEM, &path) else { return true };
        heap.ev.places(platforms).any(|place| {
            let platform = heap.tentatively(|heap| heap.ev.force_string(heap.ev.item(place), Pos::NONE));
            platform.map_or(true, |platform| heap.ev.text(platform) == system)
        })
    }

    pub fn is_wanted(&self, goal: &Goal, system: &str) -> bool {
        self.name(goal, system).is_none_or(|name| self.selection.has(&name))
    }

    /// That of the output, as Hydra would have it. A guess is no output.
    fn name(&self, goal: &Goal, system: &str) -> Option<String> {
        match goal {
            Goal::Attribute(path) => Some(format!("{}.{system}", path.join("."))),
            Goal::Machine(_) => Some(format!("machine.{system}")),
            Goal::SwitchedOn(_) | Goal::Called { .. } => None,
        }
    }

    /// Gives the goal its verdict and its findings, and tells whether it evaluates.
    pub fn record(&mut self, goal: &Goal, system: &str, file: &Path, outcome: &Outcome, keeps: Filter) -> bool {
        let name = self.name(goal, system);
        match outcome {
            Outcome::Met(Met::Derivation) => self.add_verdict(name, Verdict::Evaluates, None),
            Outcome::Met(_) | Outcome::Failed(Gravity::Excluded, _) => {}
            Outcome::Remarked | Outcome::Unknown if name.is_none() => {}
            _ => self.examine(goal, system, file, keeps),
        }
        matches!(outcome, Outcome::Met(Met::Derivation) | Outcome::Remarked)
    }

    fn add_verdict(&mut self, name: Option<String>, verdict: Verdict, reason: Option<String>) {
        self.evaluated.outputs.extend(name.map(|name| Output { name, verdict, reason, is_excluded: false }));
    }

    /// Evaluates the goal in a heap of its own. What has no line of its own stands in `file`.
    pub fn examine(&mut self, goal: &Goal, system: &str, file: &Path, keeps: Filter) {
        let (name, mut heap) = (self.name(goal, system), Self::new_heap(self.subject, self.own.as_deref()));
        heap.ev.allow_steps(None);
        let result = heap.force(goal, system);
        let mut attempt = Attempt::ended(&mut heap.ev, result);
        attempt.stops.retain(|&stop| gravity(&heap.ev, stop) != Some(Gravity::Excluded));
        let is_reached = heap.ev.loaded().any(|loaded| loaded.is_own);
        let place = heap.ev.loaded().find(|loaded| loaded.file.path() == file);
        let place = place.map(|loaded| loaded.pos(name_binding(&loaded.file).unwrap_or(loaded.file.root)));
        let mut blamer = Blamer::new(heap.ev.freeze());
        blamer.set_output(place.unwrap_or(Pos::NONE), file.to_owned());
        let stops = attempt.details(&blamer);
        if let Goal::SwitchedOn(_) = goal {
            return self
                .evaluated
                .found
                .extend(stops.into_iter().filter_map(|stop| switched::finding(&mut blamer, stop)));
        }
        let mut all: Vec<_> = stops.iter().filter_map(|&stop| finding(&mut blamer, stop, is_reached, keeps)).collect();
        match verdict_by(&all) {
            Some((verdict, reason)) => self.add_verdict(name.clone(), verdict, Some(reason)),
            None if attempt.result.is_some() && stops.is_empty() => {
                self.add_verdict(name.clone(), Verdict::Evaluates, None)
            }
            None => {}
        }
        match name {
            Some(name) => {
                all.extend(attempt.warnings(&mut blamer).into_iter().filter(|found| !found.is_at_output));
                all.iter_mut().for_each(|found| found.outputs.push(name.clone()));
            }
            None => {
                all.retain(|found| found.rule != Rule::NotChecked);
                all.iter_mut().for_each(soften);
            }
        }
        self.evaluated.found.extend(all);
    }
}

/// The value of the first `pname` in the file.
fn name_binding(file: &File) -> Option<ExprId> {
    let fields = file.exprs.iter().filter_map(|expr| if let Expr::Set(set) = expr { set.field("pname") } else { None });
    fields.min_by_key(|field| field.span).map(|field| field.value)
}

/// If the user's code `is_reached`, it may have a part in a fault that no line of it is blamed for.
fn finding(blamer: &mut Blamer, stop: Stop, is_reached: bool, keeps: Filter) -> Option<Found> {
    let mut found = blamer.found(stop)?;
    let stopped = Arc::clone(blamer.ev.why(stop));
    let Some(fault) = blamer.ev.fault(stop) else { return Some(found) };
    if is_in_setting(&blamer.ev, stopped.at) && matches!(fault, Fault::Aborted(_)) {
        found.rule = Rule::RefusedArgument;
    }
    let is_deliberate = gravity(&blamer.ev, stop) == Some(Gravity::Refused) && blamer.ev.is_own(stopped.at);
    if is_deliberate && !matches!(fault, Fault::Assertion(_)) || !keeps(fault, &found) {
        return None;
    }
    if is_deliberate {
        found.severity = Severity::Warning;
        found
            .help
            .push("this is a warning, since the package may be meant for other arguments or platforms".to_owned());
    }
    // A sparse checkout lacks the files of other packages.
    let lacks_other_file = match *fault {
        Fault::MissingFile(path) => blamer.maker(Value::Path(path)).is_none() && !blamer.ev.is_own(stopped.at),
        _ => false,
    };
    if !is_reached || lacks_other_file {
        (found.rule, found.severity) = (Rule::NotChecked, Severity::Warning);
        found.message = format!("other code of nixpkgs fails first: {}", found.message);
    }
    Some(found)
}

/// A guess gives no error.
fn soften(found: &mut Found) {
    found.severity = Severity::Warning;
    found.help.push(
        "this is a warning, since no output reaches the file, and nixty has called it as `callPackage` would"
            .to_owned(),
    );
}
