//! nixpkgs' `lib`.

mod rules;

pub use rules::rule;

use crate::check::{Checker, Closure, Library, Shape, Value};

pub fn parameter<'a>(checker: &mut Checker<'a>, closure: &'a Closure<'a>, name: &'a str) -> Option<Value<'a>> {
    // In `map (lib: "${lib}/lib") libs` it is some library, so a plain parameter counts only at the top.
    if name != "lib" || closure.lambda.pattern.is_none() && !closure.is_root() {
        return None;
    }
    let lib = checker.foreign_set(Library { namespace: checker.signatures.lib(), path: "lib" });
    Some(Shape::Presumed(checker.ready(lib)).into())
}
