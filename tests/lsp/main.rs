//! Drives `nixty lsp` over its standard input and output.

mod actions;
mod background;
mod client;
mod completion;
mod diagnostics;
mod editor;
mod followed;
mod formatting;
mod hints;
mod navigation;
mod options;
mod packages;
mod protocol;
mod references;
mod rename;
#[path = "../cli/sandbox.rs"]
#[expect(dead_code, reason = "the rest serves the tests of the command line")]
mod sandbox;
mod symbols;
mod values;
