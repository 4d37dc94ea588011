//! `released-0.1/` holds each format that users store, as version 0.1 read or wrote it: `nixty.toml`, a baseline,
//! a signature file and ignore comments. Later versions must take it unchanged.

use crate::sandbox::Sandbox;

#[test]
fn the_stored_formats_of_version_0_1_keep_their_meaning() {
    let sample = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/released-0.1");
    let sandbox = Sandbox::with(&[]);
    for entry in walkdir::WalkDir::new(&sample).into_iter().map(Result::unwrap).filter(|it| it.file_type().is_file()) {
        let name = entry.path().strip_prefix(&sample).unwrap().to_str().unwrap();
        sandbox.write(name, std::fs::read(entry.path()).unwrap());
    }
    let new = [
        "typed.nix:4 error annotation-mismatch",
        "typed.nix:5 error annotation-mismatch",
        "typed.nix:6 warning not-a-function",
    ];
    assert_eq!(sandbox.findings(&[]), new);
    let known = ["3 error type-mismatch", "5 error missing-attribute", "6 error missing-attribute"];
    assert_eq!(sandbox.findings(&["--no-baseline", "legacy"]), known.map(|it| format!("legacy/old.nix:{it}")));
}
