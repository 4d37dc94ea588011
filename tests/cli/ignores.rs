//! `# nixty: ignore`.

use crate::sandbox::{NONE, Sandbox};

fn findings(text: &str) -> Vec<String> {
    Sandbox::with(&[("a.nix", text)]).findings(&[])
}

#[test]
fn an_ignore_covers_its_line_or_the_binding_below() {
    let text = "{
      a = one; # nixty: ignore[undefined-variable] the reason
      b = two;
      # nixty: ignore[undefined-variable]
      c = [
        three
      ];
      d = four;
    }";
    let expected = ["a.nix:3 error undefined-variable", "a.nix:8 error undefined-variable"];
    assert_eq!(findings(text), expected);
    assert_eq!(findings(&text.replace('\n', "\r\n")), expected);
}

#[test]
fn a_file_ignores_the_named_rules_or_all() {
    let code = "{ a = one;\n a = two; }";
    let some = format!("# nixty: ignore-file[undefined-variable]\n{code}");
    assert_eq!(findings(&some), ["a.nix:3 error duplicate-attribute"]);
    assert_eq!(findings(&format!("# nixty: ignore-file\n{code}")), NONE);
}

#[test]
fn each_idle_code_is_a_warning() {
    assert_eq!(findings("one # nixty: ignore[undefined-variable, type-mismatch]"), ["a.nix:1 warning unused-ignore"]);
    assert_eq!(findings("1 # nixty: ignore[missing-attribute, unused-ignore]"), NONE);
    assert_eq!(findings("# nixty: ignore-file[unused-ignore]\n1 # nixty: ignore[missing-attribute]"), NONE);
}

#[test]
fn a_malformed_ignore_is_a_warning_and_ignores_nothing() {
    for comment in ["ignore", "ignore[]", "ignore[undefined-variable", "ignore[undefined]", "allow[undefined-variable]"]
    {
        let expected = ["a.nix:1 error undefined-variable", "a.nix:1 warning unused-ignore"];
        assert_eq!(findings(&format!("one # nixty: {comment}")), expected, "{comment}");
    }
}

#[test]
fn an_ignore_is_not_idle_where_its_rule_could_not_fire() {
    let sandbox = Sandbox::with(&[
        ("nixty.toml", "rules.missing-file = 'off'"),
        ("off.nix", "1 # nixty: ignore[missing-file]"),
        ("broken.nix", "{ a = 1 } # nixty: ignore[type-mismatch]"),
    ]);
    assert_eq!(sandbox.findings(&[]), ["broken.nix:1 error syntax-error"]);
}
