//! The reader of `nixty.toml`. A refusal names its line.

#![no_main]

use std::path::Path;

use libfuzzer_sys::fuzz_target;
use nixty::project::Config;

fuzz_target!(|text: &str| {
    if let Err(problem) = Config::parse(text, Path::new("/project")) {
        assert!(problem.starts_with("line "), "{problem}");
    }
});
