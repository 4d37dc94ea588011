//! A type, after any lines that define aliases. What parses must print as something that parses.

#![no_main]

use std::sync::{Arc, LazyLock};

use libfuzzer_sys::fuzz_target;
use nixty::signature::{Aliases, Signatures, Translator, parse, parse_aliases};
use nixty::types::Types;

static SHIPPED: LazyLock<Arc<Aliases>> = LazyLock::new(|| Arc::clone(Signatures::load(&[]).unwrap().aliases()));

fuzz_target!(|text: &str| {
    let (definitions, rest): (Vec<_>, Vec<_>) = text.lines().partition(|line| line.starts_with("type "));
    let (aliases, _) = parse_aliases(&definitions, &SHIPPED);
    let Ok(signature) = parse(&rest.join("\n"), &aliases) else { return };
    let printed = signature.body.to_string();
    let again = parse(&printed, &signature.aliases).unwrap_or_else(|error| panic!("{printed}: {error:?}"));
    assert_eq!(again.body.to_string(), printed);

    let mut types = Types::new();
    let mut variable = |types: &mut Types, name: &str| types.variable(name, true);
    let ty = Translator::default().translate(&mut types, &signature.aliases, &signature.body, &mut variable);
    types.display(ty);
});
