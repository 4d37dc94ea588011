//! The type syntax, aliases and signature files.

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;
use nixty::lower::BUILTIN_NAMES;
use nixty::signature::{Aliases, Entry, Signatures, SyntaxError, Translator, parse, parse_aliases};
use nixty::types::{Type, Types};

/// A store in which a variable's name always means the same variable.
#[derive(Default)]
struct Store {
    types: Types,
    translator: Translator,
    variables: HashMap<String, Type>,
}

impl Store {
    fn read(&mut self, text: &str, aliases: &Arc<Aliases>) -> Type {
        let signature = parse(text, aliases).unwrap_or_else(|error| panic!("{text}: {error:?}"));
        self.translator.translate(&mut self.types, &signature.aliases, &signature.body, &mut |types, name| {
            *self.variables.entry(name.to_owned()).or_insert_with(|| types.variable(name, true))
        })
    }
}

fn shipped() -> Arc<Aliases> {
    Arc::clone(Signatures::load(&[]).unwrap().aliases())
}

fn assert_equivalent(aliases: &Arc<Aliases>, a: &str, b: &str) {
    let mut store = Store::default();
    let (left, right) = (store.read(a, aliases), store.read(b, aliases));
    assert!(store.types.is_equivalent(left, right), "{a} is not {b}");
}

fn error(text: &str) -> (&str, SyntaxError) {
    let error = parse(text, &shipped()).expect_err(text);
    (&text[error.span.range()], error)
}

#[test]
fn types_print_with_the_fewest_parentheses() {
    let (aliases, _) = parse_aliases(&["type Box a = [a]"], &Arc::default());
    for (written, printed) in [
        ("a->(b->c)", "a -> b -> c"),
        ("(a -> b) -> c", "(a -> b) -> c"),
        ("(a | (b & (!c))) -> (_ -> d)", "a | b & !c -> _ -> d"),
        ("((a & b) \\ c) & d", "a & b \\ c & d"),
        ("a \\ (b & c)", "a \\ (b & c)"),
        ("!(Box (Box -1))", "!Box (Box -1)"),
        (r#"{ "a b"? :: "\"\n"; foldl' :: ?; ... }"#, r#"{ "a b"? :: "\"\n"; foldl' :: ?; ... }"#),
        ("{ type :: true; [String] :: Int; } # note", "{ type :: true; [String] :: Int }"),
    ] {
        assert_eq!(parse(written, &aliases).unwrap().body.to_string(), printed);
    }
}

#[test]
fn errors_point_at_the_fault() {
    for (text, place, message, suggestion) in [
        ("Int -> Strnig", "Strnig", "unknown type", Some("String")),
        ("[Derivaton]", "Derivaton", "unknown type", Some("Derivation")),
        ("Integer", "Integer", "unknown type", Some("Int")),
        ("List Int", "List", "`[T]`", None),
        ("string | Null", "string", "type variable", Some("String")),
        ("AttrSet Int", "AttrSet", "takes 0 arguments, but gets 1", None),
        ("Int ->", "->", "expected a type", None),
        ("{ a : Int }", ":", "expected `::`", Some("::")),
        ("{ a :: Int, b :: Int }", ",", "expected `;`", Some(";")),
        ("{ a :: Int; a :: Int }", "a", "repeated", None),
        ("[_]", "_", "parameter", None),
        ("\"open", "\"", "never closed", None),
        ("1.5", "1.5", "float", Some("Float")),
        ("Int é", "é", "found `é`", None),
        ("T where T = T | Int", "T", "refers to itself", None),
    ] {
        let (found, error) = error(text);
        assert_eq!((found, error.suggestion.as_deref()), (place, suggestion), "{text}");
        assert!(error.message.contains(message), "{text}: {}", error.message);
    }
}

#[test]
fn depth_is_limited() {
    for step in ["[", "(", "!", "a -> ", "a \\ ", "{ a :: "] {
        assert!(error(&step.repeat(100_000)).1.message.contains("limit"), "{step}");
    }
}

#[test]
fn aliases_may_recurse_under_constructors() {
    let texts =
        ["type A = [B]", "type B = A | Int", "type Box a = [a | Int]", "type C = Box C", "type L a = [L a] | a"];
    let (aliases, errors) = parse_aliases(&texts, &Arc::default());
    assert_eq!(errors, []);
    assert_equivalent(&aliases, "A", "C");
    assert_equivalent(&aliases, "L Int", "B");
    assert_equivalent(&aliases, "L b -> b", "T -> b where T = b | U; U = [T]");
}

#[test]
fn a_faulty_alias_is_reported_once_and_reads_as_unknown() {
    for (texts, message) in [
        (&["type T = T | Int"][..], "outside any"),
        (&["type T = U", "type U = !T"], "outside any"),
        (&["type T = Id T", "type Id a = a"], "outside any"),
        (&["type T = U Int", "type U a = [U [a]]"], "growing"),
        (&["type T = [a]"], "not a parameter"),
        (&["type T = [Missing]"], "unknown type"),
        (&["type T = {"], "expected"),
    ] {
        let (aliases, errors) = parse_aliases(texts, &Arc::default());
        assert!(matches!(&errors[..], [(_, error)] if error.message.contains(message)), "{texts:?}: {errors:?}");
        assert_eq!(Store::default().read("T", &aliases), Type::UNKNOWN);
    }
}

#[test]
fn shadowing_an_alias_leaves_its_other_users_alone() {
    let (aliases, _) = parse_aliases(&["type AttrSet = Int"], &shipped());
    assert_equivalent(&aliases, "AttrSet", "Int");
    assert_equivalent(&aliases, "Overlay", "? -> ? -> { [String] :: ? }");
}

#[test]
fn doubling_aliases_unfold_once() {
    let doubled = (1..100).map(|n| format!("type T{n} a = {{ l :: T{0} a; r :: T{0} a }}", n - 1));
    let texts: Vec<_> = doubled.chain(["type T0 a = a".to_owned()]).collect();
    let (aliases, _) = parse_aliases(&texts.iter().map(String::as_str).collect::<Vec<_>>(), &Arc::default());
    let mut store = Store::default();
    assert_eq!(store.read("T99 Int", &aliases), store.read("{ l :: T98 Int; r :: T98 Int }", &aliases));
}

/// `T` and `U` appear only under a constructor.
fn random_type(rng: &mut Rng, depth: u32, leaves: &[&str], is_guarded: bool) -> String {
    if depth == 0 || rng.u8(..6) == 0 {
        let recursive = is_guarded && rng.u8(..4) == 0;
        return rng.choice(if recursive { &["T", "U"] } else { leaves }).unwrap().to_string();
    }
    let shape = rng.u8(..10);
    let [a, b] = [(); 2].map(|()| random_type(rng, depth - 1, leaves, is_guarded || shape > 4));
    match shape {
        0 | 1 => format!("({a} | {b})"),
        2 => format!("({a} & {b})"),
        3 => format!("({a} \\ {b})"),
        4 => format!("!{a}"),
        5 => format!("[{a}]"),
        6 => format!("({a} -> {b})"),
        7 => format!("{{ x :: {a}; \"y z\"? :: {b} }}"),
        8 => format!("{{ x? :: {a}; ... }}"),
        _ => format!("{{ y :: {a}; [String] :: {b} }}"),
    }
}

#[test]
fn printed_types_parse_back() {
    let leaves = [
        "Int",
        "Float",
        "Bool",
        "String",
        "Path",
        "Null",
        "Any",
        "Never",
        "1",
        "-2",
        "true",
        r#""a\"${\n""#,
        "a",
        "b",
        "StringLike",
        "FileType",
    ];
    let aliases = shipped();
    for seed in 0..1000 {
        let mut rng = Rng::with_seed(seed);
        let [body, t, u] = [3, 2, 2].map(|depth| random_type(&mut rng, depth, &leaves, false));
        let text = format!("{body} where T = {t}; U = {u}");

        let written = parse(&text, &aliases).unwrap();
        let reprinted = written.body.to_string();
        assert_eq!(parse(&reprinted, &written.aliases).unwrap().body.to_string(), reprinted);

        let mut store = Store::default();
        let original = store.read(&text, &aliases);
        let printed = store.types.display(original);
        let again = store.read(&printed, &aliases);
        assert!(store.types.is_equivalent(original, again), "seed {seed}: {text}\nprints as {printed}");
    }
}

fn with_files(files: &[&str]) -> Result<Signatures, String> {
    let folder = tempfile::tempdir().unwrap();
    for (index, text) in files.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{index}.nixty")), text).unwrap();
    }
    std::fs::write(folder.path().join("notes.txt"), "not a signature").unwrap();
    Signatures::load(&[folder.path().to_owned()])
}

fn entry<'s>(signatures: &'s Signatures, path: &str) -> &'s Entry {
    signatures.entries().find(|(name, _)| name == path).expect(path).1
}

#[test]
fn every_builtin_has_a_signature() {
    let signatures = Signatures::load(&[]).unwrap();
    assert_eq!(signatures.builtins().members.keys().collect::<Vec<_>>(), BUILTIN_NAMES);
}

#[test]
fn an_override_holds_under_every_name() {
    let signatures =
        with_files(&["\u{feff}lib.optionalString :: Int\r\nhead :: Mine\r\n", "type Mine =\n  Path"]).unwrap();
    for path in ["lib.optionalString", "lib.strings.optionalString"] {
        let entry = entry(&signatures, path);
        assert_eq!((&*entry.name, entry.from_user), ("lib.strings.optionalString", true));
    }
    assert_eq!(entry(&signatures, "lib.head").signature.body.to_string(), "Mine");
    assert!(!entry(&signatures, "builtins.tail").from_user);
}

#[test]
fn sections_and_reexports_place_names() {
    let text = "mine :: 1\n[lib.a]\ninherit (lib.b) x-y'\n[lib.b]\ninherit (lib.c.d)\n  x-y'\n\
                [lib.c]\nd.\"x-y'\" :: {\n# note\n  a :: 2\n}\ntype :: 3\nbuiltins.extra :: 4";
    let signatures = with_files(&[text]).unwrap();
    assert_eq!(entry(&signatures, "lib.a.x-y'").name, "lib.c.d.x-y'");
    for (path, written) in [("lib.mine", "1"), ("lib.c.type", "3"), ("builtins.extra", "4")] {
        assert_eq!(entry(&signatures, path).signature.body.to_string(), written);
    }
}

#[test]
fn load_errors_name_the_place() {
    for (text, message) in [
        ("# note\nf :: Int\n  -> Strng", "0.nixty:3:6: unknown type `Strng`; did you mean `String`?"),
        ("f :: Int\nf :: Int", "0.nixty:2:1: `lib.f` is already declared"),
        ("\ntype T = T", "0.nixty:2:6: alias `T` refers to itself"),
        ("[pkgs]", "0.nixty:1:2: expected `builtins`, `lib`, `inputs` or a path such as `./lib.nix`, found `pkgs`"),
        (
            "inherit (builtins) fliter",
            "0.nixty:1:20: `builtins.fliter` has no signature to inherit; did you mean `filter`?",
        ),
        ("[lib.a]\ninherit (lib.a) x", "0.nixty:2:17: `lib.a.x` is inherited in a circle"),
    ] {
        let error = with_files(&[text]).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
    assert!(Signatures::load(&["missing.nixty".into()]).unwrap_err().contains("missing.nixty"));
}
