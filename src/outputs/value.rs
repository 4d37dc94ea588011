//! The value of one expression, for its user's eyes.

use std::path::PathBuf;
use std::sync::Arc;

use super::blame::Blamer;
use super::{Found, Subject};
use crate::eval::{Eval, Evaluator, Pos, Purpose, Set, Thunk, Value, host_system};
use crate::ir::File;

pub(crate) enum Asked {
    File(PathBuf),
    Expression(Arc<File>),
    /// An output of the project's flake.
    Flake,
}

pub(crate) enum NoValue {
    Fails(Found),
    Unknown(Found),
}

/// The printed value, and the warnings and traces on the way to it.
pub(crate) type Answer = (Result<Vec<u8>, Box<NoValue>>, Vec<String>);

/// The value at `path` in what is `asked`.
pub(crate) fn value(subject: &Subject, asked: &Asked, path: &[String], is_json: bool) -> Answer {
    // Its memory goes with the process, and far more quickly so.
    let ev =
        &mut *std::mem::ManuallyDrop::new(Evaluator::new(subject.world(Purpose::Value, matches!(asked, Asked::Flake))));
    let printed = select(ev, asked, path).and_then(|thunk| match is_json {
        true => {
            ev.json(thunk, Pos::NONE).and_then(|json| ev.string_of(json, Pos::NONE)).map(|json| ev.bytes(json).to_vec())
        }
        false => ev.print(thunk),
    });
    let remark = |remark: &crate::eval::Remark| {
        let message = ev.evaluated(remark.message).unwrap_or(Value::Null);
        let text = message.as_str().map_or(message.kind().into(), |text| ev.text(text));
        format!("{}: {text}", if remark.is_warning { "evaluation warning" } else { "trace" })
    };
    let remarks = ev.remarks.iter().map(remark).collect();
    let printed = printed.map_err(|stop| {
        let mut blamer = Blamer::new(ev.freeze());
        blamer.set_output(Pos::NONE, asked.path(subject));
        let (rule, severity) = (crate::diagnostic::Rule::NotChecked, crate::diagnostic::Severity::Warning);
        let found = blamer.found(stop).unwrap_or_else(|| {
            blamer.at_output(rule, severity, "it depends on code that nixty cannot read".to_owned())
        });
        Box::new(if ev.fault(stop).is_some() { NoValue::Fails(found) } else { NoValue::Unknown(found) })
    });
    (printed, remarks)
}

impl Asked {
    fn path(&self, subject: &Subject) -> PathBuf {
        match self {
            Self::File(path) if path.is_dir() => path.join("default.nix"),
            Self::File(path) => path.clone(),
            Self::Expression(file) => file.path().to_owned(),
            Self::Flake => subject.root.join("flake.nix"),
        }
    }
}

fn select(ev: &mut Evaluator, asked: &Asked, path: &[String]) -> Eval<Thunk> {
    let mut thunk = match asked {
        Asked::File(file) => {
            let file = ev.path(file);
            ev.lazy(move |ev| ev.import(file, Pos::NONE))
        }
        Asked::Expression(file) => {
            let path = ev.path(file.path());
            ev.add_file(Arc::clone(file), path, Set::EMPTY, Pos::NONE)?
        }
        Asked::Flake => flake_start(ev, path)?,
    };
    for name in path {
        let (mut value, at) = (ev.force(thunk)?, ev.pos(thunk));
        if !matches!(asked, Asked::Flake) {
            value = ev.call_with_defaults(value)?;
        }
        thunk = match (value, name.parse::<usize>()) {
            (Value::List(list), Ok(index)) => ev
                .items(list)
                .get(index)
                .copied()
                .ok_or_else(|| ev.invalid(at, format!("the list has no element at index {index}")))?,
            _ => {
                let (set, name) = (ev.set_of(value, at)?, ev.symbol(name));
                ev.required(set, name, Pos::NONE)?
            }
        };
    }
    Ok(thunk)
}

/// Like `nix eval`, this looks among the packages for this system before the outputs themselves.
fn flake_start(ev: &mut Evaluator, path: &[String]) -> Eval<Thunk> {
    let outputs = ev.flakes()[0].1;
    let all = ev.force_set(outputs, Pos::NONE)?;
    let Some(first) = path.first().filter(|first| ev.named(all, first).is_none()) else { return Ok(outputs) };
    for group in ["packages", "legacyPackages"] {
        if let Some(Value::Set(packages)) = ev.field(all.into(), &[group, &host_system()])?
            && ev.named(packages, first).is_some()
        {
            return Ok(ev.ready(packages));
        }
    }
    Ok(outputs)
}
