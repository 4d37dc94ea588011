//! Generated programs with contexts, paths and derivations get the same value or failure from nixty and from Nix.

use fastrand::Rng;

use crate::{answer, nix, nixty, with_data};

/// For each sort, its leaves and then its forms. A letter after `%` stands for an expression of that sort: a string, an
/// integer, a Boolean, a list of strings, a set of strings, a path, a derivation, a regular expression.
#[rustfmt::skip]
const GRAMMAR: &[(char, &[&str], &[&str])] = &[
    ('s', &[r#""""#, r#""a""#, r#""ab-1.2""#, r#""b a/b""#, "''\n  a\n   b\n''", "x"], &[
        r#""${%s}-${%s}""#, "%s + %s", r#""${%p}""#, r#""${%d}""#, "%d.drvPath", "toString %l", "toString %i", "substring %i %i %s",
        "concatStringsSep %s %l", "let to = [ %s %s ]; in seq (replaceStrings [ \"a\" \"b\" ] to \"ab\") replaceStrings [ %s %s ] to %s", "toJSON %a", "toJSON (split %r %s)", "toJSON (match %r %s)",
        r#"toFile "file" %s"#, "unsafeDiscardStringContext %s", "unsafeDiscardOutputDependency %s", "baseNameOf %s", "dirOf %s",
        r#"hashString "sha1" %s"#, "head %l", "%a.a or %s", "if %b then %s else %s", "let x = %s; y = x; in y + y", "(x: %s) %s",
        "({ a ? %s, ... }: a) %a", "toXML %a", "with %a; %s", "foldl' (x: y: y + %s) %s %l", "toJSON (getContext %s)",
        r#"filterSource (name: _: baseNameOf name != "a.json" || %b) ./data"#, "placeholder %s",
    ]),
    ('i', &["0", "1", "2", "(-1)"], &["%i + %i", "%i * %i", "%i / %i", "stringLength %s", "length %l", "compareVersions %s %s"]),
    ('b', &["true", "false"], &[
        "%s == %s", "%s < %s", "%l == %l", "%a == %a", "%d == %d", "%b && %b", "%b -> %b", "hasContext %s", "%a ? a", "elem %s %l",
        "pathExists %p", "(tryEval (assert %b; %s)).success", "any (x: %b) %l",
    ]),
    ('l', &["[ ]", r#"[ "b" "a" ]"#], &[
        "[ %s %s ]", "%l ++ %l", "map (x: %s) %l", "filter (x: %b) %l", "sort lessThan %l", "attrNames %a", "attrValues %a", "tail %l",
        "splitVersion %s", "concatMap (x: %l) %l", "genList toString %i",
    ]),
    ('a', &["{ }", r#"{ a = "a"; }"#], &[
        "{ a = %s; b = %s; }", r#"{ ${"c" + %s} = %s; }"#, "%a // %a", "mapAttrs (y: x: y + %s) %a", "removeAttrs %a %l",
        "intersectAttrs %a %a", "listToAttrs (map (x: { name = x; value = %s; }) %l)", "zipAttrsWith (_: toString) [ %a %a ]",
    ]),
    ('p', &["./data", "./data/a.json", "./data/sub"], &[r#"%p + "/../b.toml""#, "./data/${%s}"]),
    ('d', &["(drv { })"], &[
        "drv %a", "drv { args = %l; input = %d; }", r#"(drv { outputs = [ "out" "dev" ]; text = %s; }).dev"#, "drv { src = %p; flag = %b; }",
        "drv { __structuredAttrs = true; set = %a; list = [ %d %i ]; }",
        r#"drv { outputHash = hashString "sha256" %s; outputHashAlgo = "sha256"; outputHashMode = "recursive"; input = %d; }"#,
    ]),
    ('r', &[r#""a""#, r#"".""#, r#""[^a]""#, r#""b|ab""#, r#""[[:digit:]]""#], &[
        r#"%r + %r"#, r#""(${%r})*""#, r#""(${%r})?""#, r#""(${%r}|${%r})""#, r#""(${%r}){1,2}""#, r#"%r + ".*""#,
    ]),
];

fn expression(rng: &mut Rng, sort: char, depth: u32) -> String {
    // A slip now and then, so that failures are compared too.
    let sort = if rng.u32(..60) == 0 { rng.choice(['s', 'i', 'l', 'a']).unwrap() } else { sort };
    let (_, leaves, forms) = GRAMMAR.iter().find(|(own, ..)| *own == sort).unwrap();
    if depth == 0 || rng.u32(..5) == 0 {
        return rng.choice(*leaves).unwrap().to_string();
    }
    let mut parts = rng.choice(*forms).unwrap().split('%');
    let start = parts.next().unwrap().to_owned();
    let text =
        parts.fold(start, |text, part| text + &expression(rng, part.chars().next().unwrap(), depth - 1) + &part[1..]);
    format!("({text})")
}

/// `PROGRAMS` and `SEED` in the environment choose others.
#[test]
#[ignore = "needs Nix"]
fn nix_agrees_on_generated_programs() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (sandbox, first, count) = (with_data(), number("SEED", 0), number("PROGRAMS", 400));
    let (mut values, mut different) = (0, Vec::new());
    for seed in first..first + count {
        let body = expression(&mut Rng::with_seed(seed), 's', 4);
        let prelude = r#"with builtins; let x = "x"; drv = more: derivation ({ name = "a"; system = "s"; builder = "b"; } // more); in"#;
        let code = format!("{prelude} let result = {body}; in [ result (getContext result) ]");
        let mut theirs = nix(&sandbox, &["-E", &code]);
        // A closure is read from the derivations, so Nix must be let write them.
        let theirs = answer(theirs.args(["--read-write-mode", "--store"]).arg(sandbox.path("store")));
        let ours = answer(&mut nixty(&sandbox, &["-E", &code]));
        values += u64::from(theirs.is_some());
        different.extend((ours != theirs).then(|| format!("seed {seed}: {body}\n  Nix: {theirs:?}\nnixty: {ours:?}")));
    }
    _ = std::process::Command::new("chmod").args(["-R", "u+w"]).arg(sandbox.path("store")).status();
    assert!(different.is_empty(), "{}", different.join("\n\n"));
    assert!((count / 4..count).contains(&values), "{values} of {count} programs have a value");
}
