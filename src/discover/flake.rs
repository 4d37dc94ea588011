//! Calling a flake as Nix does, with each input's real outputs.

use std::sync::Arc;

use crate::partial::{Cause, Entry, Eval, Evaluator, Pos, Set, Thunk, Value};
use crate::sources::Scalar;

/// The tag of a flake's value, and of the set of its inputs.
pub(crate) struct Flake {
    pub node: usize,
    pub is_inputs: bool,
}

/// What Nix tells of a source, depending on how it was fetched.
const SOURCE_INFO: [&str; 9] = [
    "dirtyRev",
    "dirtyShortRev",
    "lastModified",
    "lastModifiedDate",
    "narHash",
    "rev",
    "revCount",
    "shortRev",
    "submodules",
];

/// The value of each node of the lock, and what the project's `outputs` gives.
pub(super) fn values(ev: &mut Evaluator) -> (Vec<Thunk>, Option<Thunk>) {
    let sources = Arc::clone(&ev.sources);
    let values: Vec<_> = sources.nodes.iter().map(|_| ev.reserve()).collect();
    let mut own = None;
    for (index, node) in sources.nodes.iter().enumerate() {
        let Some(folder) = node.folder() else {
            ev.fill(values[index], move |ev| {
                ev.sources.want_input(index);
                Err(Cause::AbsentInput(index as u32).at(Pos::NONE).into())
            });
            continue;
        };
        let inputs = Set::record(node.inputs.iter().map(|(name, &input)| (name.as_str(), values[input])));
        let tag = |is_inputs| Some(Arc::new(Flake { node: index, is_inputs }) as crate::partial::Tag);
        let argument = ev.ready(Set { tag: tag(true), ..inputs.update(&Set::record([("self", values[index])])) });
        let info = source_info(ev, index, &folder.to_string_lossy());
        let outputs = ev.lazy(move |ev| {
            let flake = ev.import(&folder.join("flake.nix"), Pos::NONE)?;
            let function = ev.field(&flake, &["outputs"])?.ok_or(Cause::Unsupported.at(Pos::NONE))?;
            ev.call(function, argument, Pos::NONE)
        });
        own.get_or_insert(outputs);
        let (is_flake, own_tag) = (node.is_flake, tag(false));
        let (inputs, marker) = (ev.ready(Set { tag: tag(true), ..inputs }), ev.ready(Value::string("flake")));
        let source = ev.ready(info.clone());
        ev.fill(values[index], move |ev| {
            if !is_flake {
                return Ok(info.update(&Set::record([("sourceInfo", source)])).into());
            }
            let added =
                Set::record([("inputs", inputs), ("outputs", outputs), ("sourceInfo", source), ("_type", marker)]);
            Ok(Set { tag: own_tag.clone(), ..known_outputs(ev, outputs)?.update(&info).update(&added) }.into())
        });
    }
    (values, own)
}

/// A flake whose outputs are unknown is still a source.
fn known_outputs(ev: &mut Evaluator, outputs: Thunk) -> Eval<Arc<Set>> {
    use crate::partial::Known;
    let outputs = ev.force_set(outputs, Pos::NONE).known()?;
    Ok(outputs.unwrap_or_else(|unknown| Arc::new(Set::default().with_gap(Some(unknown)))))
}

fn source_info(ev: &mut Evaluator, node: usize, folder: &str) -> Set {
    let sources = Arc::clone(&ev.sources);
    let info = SOURCE_INFO.map(|name| match sources.nodes[node].info.get(name) {
        Some(Scalar::Int(number)) => Entry::new(name, ev.ready(Value::Int(*number))),
        Some(Scalar::Str(text)) => Entry::new(name, ev.ready(Value::string(text))),
        Some(Scalar::Bool(truth)) => Entry::new(name, ev.ready(Value::Bool(*truth))),
        None => Entry::new(name, ev.unknown(Cause::Machine.at(Pos::NONE))),
    });
    Set::of(info.into_iter().chain([Entry::new("outPath", ev.ready(Value::string(folder)))]).collect())
}
