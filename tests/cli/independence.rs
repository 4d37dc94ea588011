//! What one file's check asks of the evaluator changes nothing for another's.

use crate::sandbox::Sandbox;

/// A project that gives `a.nix` and `b.nix` these arguments, which only their checks force.
fn project(bindings: &str, for_a: &str, for_b: &str) -> Sandbox {
    let entry = format!("let {bindings} in {{ a = import ./a.nix {{ {for_a} }}; b = import ./b.nix {{ {for_b} }}; }}");
    Sandbox::with(&[
        ("nixty.toml", ""),
        ("default.nix", &entry),
        ("a.nix", "{ x, y, z }: _: [ x y z ]"),
        ("b.nix", "{ text }: _: text + 1"),
    ])
}

#[track_caller]
fn assert_findings_of_b(sandbox: &Sandbox, expected: &[&str]) {
    for args in [&["-j1", "b.nix"][..], &["-j1", "a.nix", "b.nix"], &["-j2", "a.nix", "b.nix"]] {
        assert_eq!(sandbox.findings(args), expected, "{args:?}");
    }
}

#[test]
fn one_check_takes_no_room_from_another() {
    let large = "large = _: with builtins; all (_: length (genList (n: n) 10000) > 0) (genList (n: n) 100);";
    let sandbox = project(large, "x = large 1; y = large 2; z = large 3;", "text = toString 1;");
    assert_findings_of_b(&sandbox, &["b.nix:1 error cannot-coerce"]);
}

#[test]
fn one_check_does_no_work_for_another() {
    // The end of the chain is too deep to reach, unless its middle is known.
    let chain = r#"at = builtins.elemAt (builtins.genList (n: if n == 0 then "" else at (n - 1)) 9001);"#;
    assert_findings_of_b(&project(chain, "x = 0; y = 0; z = 0;", "text = at 3000;"), &["b.nix:1 error cannot-coerce"]);
    assert_findings_of_b(&project(chain, "x = at 3000; y = at 6000; z = 0;", "text = at 9000;"), &[]);
}
