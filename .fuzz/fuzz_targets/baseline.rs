//! The reader of `nixty-baseline.json`. What it takes is the same once it has been written again.

#![no_main]

use libfuzzer_sys::fuzz_target;
use nixty::project::Baseline;

fuzz_target!(|text: &str| {
    if let Ok(baseline) = Baseline::parse(text) {
        assert_eq!(Baseline::parse(&serde_json::to_string(&baseline).unwrap()), Ok(baseline));
    }
});
