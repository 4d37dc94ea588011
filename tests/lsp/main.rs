//! Drives `nixty lsp` over its standard input and output.

mod client;
mod completion;
mod diagnostics;
mod editor;
mod navigation;
mod options;
mod packages;
mod protocol;
#[path = "../cli/sandbox.rs"]
#[expect(dead_code, reason = "the rest serves the tests of the command line")]
mod sandbox;
