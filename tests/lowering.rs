//! From bytes to the internal language, and what Nix's parser would say on the way.

use nixty::diagnostic::{Finding, Rule};
use nixty::ir::{Attr, Binding, Expr, ExprId, File};
use nixty::lower::{self, BUILTIN_NAMES, MAX_CHAIN, MAX_FILE_BYTES, MAX_NESTING};

fn lower(text: impl AsRef<[u8]>) -> File {
    lower::lower("/test.nix".into(), text.as_ref().to_vec())
}

/// A compact form of the tree, in which a variable is `up.slot`.
fn show(file: &File, id: ExprId) -> String {
    let mut children = Vec::new();
    file[id].for_each_child(|child| children.push(show(file, child)));
    let bindings = |all: &[Binding]| -> String {
        all.iter().map(|it| format!("{}={}; ", it.name, show(file, it.value))).collect()
    };
    match &file[id] {
        Expr::Var { up, slot } => format!("{up}.{slot}"),
        Expr::Int(value) => value.to_string(),
        Expr::Str(text) => format!("{text:?}"),
        Expr::Set(set) => {
            let computed = children[set.fields.len()..].chunks(2).map(|pair| format!("${}; ", pair.join("=")));
            format!("{{ {}{}}}", bindings(&set.fields), computed.collect::<String>())
        }
        Expr::Let { bindings: all, body } => format!("let {}in {}", bindings(all), show(file, *body)),
        Expr::Select { path, .. } if let [Attr::Static(name, _)] = &path[..] => {
            format!("({}).{name}", children.join(" or "))
        }
        Expr::Binary { op, .. } => format!("{op:?}({})", children.join(", ")),
        leaf if children.is_empty() => format!("{leaf:?}"),
        other => {
            let name: String = format!("{other:?}").chars().take_while(char::is_ascii_alphabetic).collect();
            format!("{name}({})", children.join(", "))
        }
    }
}

fn assert_lowers(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let file = lower(text);
        assert!(file.findings.is_empty(), "{text}: {:?}", file.findings);
        assert_eq!(show(&file, file.root), *expected, "{text}");
    }
}

fn only_finding(file: &File, rule: Rule) -> &Finding {
    match &file.findings[..] {
        [finding] if finding.rule == rule => finding,
        other => panic!("{:.200}: {other:?}", file.source.text),
    }
}

#[test]
fn names_resolve_to_bindings_then_globals_then_with() {
    assert!(BUILTIN_NAMES.is_sorted());
    assert_lowers(&[
        (
            "x: with x; [ x y map __head true ]",
            r#"Lambda(With(0.0, List(1.0, WithVar("y"), Builtin("map"), Builtin("head"), Bool(true))))"#,
        ),
        ("true: true", "Lambda(0.0)"),
        ("{ b ? a, a }@all: all", "Lambda(0.2, 0.0)"),
        ("x: [ (x: x) x ]", "Lambda(List(Lambda(0.0), 0.0))"),
    ]);
}

#[test]
fn rec_and_inherit_become_lets() {
    assert_lowers(&[
        ("rec { b = a; a = 1; ${b} = 2; }", "let a=1; b=0.0; in { a=0.0; b=0.1; $0.1=2; }"),
        ("x: let inherit x; in x", "Lambda(let x=1.0; in 0.0)"),
        ("x: { inherit x; inherit (x) a b; }", "Lambda(let =1.0; in { a=(0.0).a; b=(0.0).b; x=1.0; })"),
        ("let inherit (s) a; s = 1; in a", "let a=(0.2).a; s=1; =0.1; in 0.0"),
        ("[ let { body = 1; } ]", "List((let body=1; in { body=0.0; }).body)"),
        (
            "rec { __overrides = { }; a = 1; }",
            "let __overrides={ }; a=(0.0 or 1).a; in Update({ __overrides=0.0; a=0.1; }, 0.0)",
        ),
    ]);
}

#[test]
fn dotted_names_and_literals_merge() {
    assert_lowers(&[
        ("{ a.b.c = 1; a = ({ b.d = 2; }); }", "{ a={ b={ c=1; d=2; }; }; }"),
        ("{ a = rec { b = 1; }; a.c = b; }", "{ a=let b=1; c=0.0; in { b=0.0; c=0.1; }; }"),
        ("b: { a.c = b; a = rec { b = 1; d = b; }; }", "Lambda({ a={ b=1; c=0.0; d=0.0; }; })"),
        (r#"x: { "a".${"b"} = 1; a.${x}.c = 2; }"#, "Lambda({ a={ b=1; $0.0={ c=2; }; }; })"),
    ]);
    let file = lower("{ a.b.c = 1; }");
    let Expr::Set(set) = &file[file.root] else { panic!() };
    assert_eq!(file.text(set.fields[0].value), "b.c = 1");
}

#[test]
fn strings_keep_their_content() {
    assert_lowers(&[
        (r#""a\n\${b}\q""#, r#""a\n${b}q""#),
        ("\"a\r\nb\"", r#""a\nb""#),
        (r"''  a''$'''''\t''", r#""a$''\t""#),
        ("''\n  ''", r#""""#),
        ("''\n  a\n''", r#"Text("a\n")"#),
        ("''\n    a\n\n  ${1} b\n   ''", r#"Interpolate(Text("  a\n\n"), 1, Text(" b\n"))"#),
        ("''\n  ${1}\n''", r#"Interpolate(1, Text("\n"))"#),
        (&format!("\"{}\"", "x".repeat(257)), &format!("Text(\"{}\")", "x".repeat(257))),
        (
            "[ a:b ./a ./a/${1}.c <d/e> ]",
            r#"List("a:b", Path("./a"), PathInterpolate("./a/", 1, ".c"), SearchPath("d/e"))"#,
        ),
    ]);
}

#[test]
fn operators_are_read_as_nix_reads_them() {
    assert_lowers(&[
        ("f: (f 1) 2", "Lambda(Apply(0.0, 1, 2))"),
        ("f: 1 |> f 2 |> f", "Lambda(Apply(0.0, Apply(0.0, 2, 1)))"),
        ("f: f <| -1", "Lambda(Apply(0.0, -1))"),
        ("1 + !true", "Add(1, Not(Bool(true)))"),
        ("6/(2)", "Divide(6, 2)"),
        ("# comment\r1", "1"),
    ]);
}

#[test]
fn an_undefined_name_is_one_finding() {
    let file = lower("version: { z = verison; a = verison; }");
    let finding = only_finding(&file, Rule::UndefinedVariable);
    assert_eq!(finding.message, "undefined variable `verison`; did you mean `version`?");
    assert_eq!((finding.span.start, finding.labels.len(), file.is_broken), (15, 1, false));
    for text in ["__map", "head", "let inherit x; in x", "{ a = 1; b = a; }"] {
        only_finding(&lower(text), Rule::UndefinedVariable);
    }
}

#[test]
fn duplicates_point_at_both_definitions() {
    for (text, again, first) in [
        ("{ a.b = 1; a.b = 2; }", "a.b", "a.b"),
        ("{ a = { b = 1; }; a.b.c = 2; }", "a.b", "b"),
        ("a: { inherit a; a.b = 1; }", "a", "a"),
        ("let a = { }; \"a\" = 1; in a", "\"a\"", "a"),
        ("{ a, a }: a", "a", "a"),
        ("{ a }@a: a", "a", "a"),
    ] {
        let file = lower(text);
        let finding = only_finding(&file, Rule::DuplicateAttribute);
        assert_eq!([finding.span, finding.labels[0].span].map(|span| &text[span.range()]), [again, first]);
        assert!(finding.labels[0].span < finding.span, "{text}");
    }
}

#[test]
fn a_syntax_error_names_its_cause() {
    for (text, place, cause) in [
        ("", "", "empty"),
        ("# note", "", "empty but for comments"),
        ("{ a = f 1\n b.\"c\" = 2; }", "1", "missing `;`"),
        ("let a = 1 in a", "1", "missing `;`"),
        ("{ a, b c }: 1", "b", "missing `,`"),
        ("{ a = [ 1; }", ";", "`[` is not closed"),
        ("(1 ]", "]", "`(` is not closed"),
        ("{ a = 1;\n", ";", "`{` that is never closed"),
        ("{ a = \"b; }", "\"", "string that is never closed"),
        ("/* 1", "/*", "comment is never closed"),
        ("if 1 then 2", "2", "expected `else`"),
        ("{ a = “b”; }", "“", "curly quote"),
        ("{ a\u{a0}= 1; }", "\u{a0}", "U+00A0"),
        ("{\n<<<<<<< HEAD\n=======\n>>>>>>> b\n}", "<<<<<<<", "merge conflict"),
        ("9223372036854775808", "9223372036854775808", "too large"),
        ("./a/", "./a/", "trailing slash"),
        ("map x: x", "x", "parentheses"),
        ("x: let ${x} = 1; in 1", "x", "computed name"),
        ("x: { inherit ${x}; }", "x", "computed name"),
    ] {
        let file = lower(text);
        let finding = only_finding(&file, Rule::SyntaxError);
        assert!(file.is_broken && finding.message.contains(cause), "{text}: {}", finding.message);
        assert!(file.source.slice(finding.span).contains(place), "{text}: {:?}", finding.span);
    }
}

#[test]
fn broken_files_keep_their_intact_parts() {
    let file = lower("let a = 1; in { b = a; c = undefined +");
    only_finding(&file, Rule::SyntaxError);
    assert_eq!(show(&file, file.root), "let a=1; in { b=0.0; c=Add(Invalid, Invalid); }");
}

#[test]
fn encodings_are_accepted_or_named() {
    let file = lower(b"[ \"caf\xe9\" x ] # \xe9\r\n");
    assert_eq!(file.source.position(only_finding(&file, Rule::UndefinedVariable).span.start).column, 10);
    for (bytes, cause) in [
        (&b"\xef\xbb\xbf1"[..], "byte-order mark"),
        (b"\xff\xfe1\0", "UTF-16"),
        (b"{\0}\0", "UTF-16"),
        (b"\x7fELF\0\0\x01", "binary"),
    ] {
        assert!(only_finding(&lower(bytes), Rule::UnreadableFile).message.contains(cause), "{cause}");
    }
}

#[test]
fn unreadable_files_say_why() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.nix");
    assert!(only_finding(&lower::read(path.clone()), Rule::UnreadableFile).message.contains("does not exist"));
    #[cfg(unix)]
    {
        let link = folder.path().join("link.nix");
        std::os::unix::fs::symlink(&path, &link).unwrap();
        assert!(only_finding(&lower::read(link), Rule::UnreadableFile).message.contains("dangling link"));
    }
    std::fs::File::create(&path).unwrap().set_len(MAX_FILE_BYTES as u64 + 1).unwrap();
    assert!(only_finding(&lower::read(path), Rule::LimitExceeded).message.contains("64 MB"));
}

#[test]
fn input_past_a_limit_is_refused() {
    for step in ["[", "{ a = ", "\"${", "x: ", "!", "f ", "1 + ", "[ ] ++ ", "a.b or ", "[ a. 1 ] b ", "1 + ; + "] {
        only_finding(&lower(step.repeat(2 * MAX_CHAIN)), Rule::LimitExceeded);
    }
    let parentheses = |depth| lower(format!("{}1{}", "(".repeat(depth), ")".repeat(depth)));
    assert!(only_finding(&parentheses(MAX_NESTING), Rule::LimitExceeded).message.contains("512"));
    assert!(parentheses(MAX_NESTING - 1).findings.is_empty());
}

#[test]
fn input_within_the_limits_lowers_on_a_small_stack() {
    let many = |step: fn(usize) -> String| (0..MAX_CHAIN + 1).map(step).collect::<String>();
    let texts = [
        format!("{}{}", "[ ".repeat(MAX_CHAIN - 1), "] ".repeat(MAX_CHAIN - 1)),
        format!("{}1", "1 // ".repeat(MAX_CHAIN / 2 - 1)),
        format!("{{ a{} = 1; }}", " . a".repeat(MAX_CHAIN / 2)),
        format!("let {} in v0", many(|n| format!("v{n} = v{};\n", n / 2))),
        format!("x: [ {} ]", many(|n| format!("x.a{n} \"${{x}}\" "))),
        format!("x: {{ inherit (x) {}; }}", many(|n| format!("a{n} "))),
        format!("{{ {} }}: 1", many(|n| format!("a{n}, "))),
    ];
    let check = move || texts.iter().for_each(|text| assert!(lower(text).findings.is_empty(), "{text:.40}"));
    std::thread::Builder::new().stack_size(64 << 10).spawn(check).unwrap().join().unwrap();
}

#[test]
fn annotations_attach_to_the_root_formals_and_bindings() {
    let text = "#: type T = Int\n#: Root\n{ a\n  #: Formal\n, b }: { #: trailing\n  #: A ->\r\n  #:   B\n  # note\n  \
                c.d = ''\n#: text\n'';\n  #: Inherited\n  inherit a;\n}";
    let file = lower(text);
    assert!(file.findings.is_empty());
    assert_eq!(
        show(&file, file.root),
        r##"Annotated(Lambda({ a=Annotated(0.1); c={ d=Annotated(Text("#: text\n")); }; }))"##
    );
    let written: Vec<_> = file.aliases.iter().chain(&file.annotations).map(|it| it.text.trim()).collect();
    assert_eq!(written, ["type T = Int", "Root", "Formal", "A ->\r\n       B", "Inherited"]);
    assert!(file.annotations.iter().all(|it| it.text.len() == it.span.range().len()));
    only_finding(&lower("[\n#: Int\n1 ]"), Rule::MalformedAnnotation);
}

#[test]
fn directives_know_their_targets() {
    let file =
        lower("{\n  # nixty: ignore\n  a = [\n    # nixty: ignore\n    1\n    2 # nixty: ignore\n  ];\n  b = 3;\n}");
    let targets: Vec<_> = file.directives.iter().map(|it| file.source.slice(it.target)).collect();
    assert!(targets[0].starts_with("a = [") && targets[0].ends_with("];"));
    assert_eq!(targets[1..], ["1", "2 # nixty: ignore"]);
}

#[test]
fn any_sequence_of_tokens_gives_a_sound_file() {
    let tokens: Vec<_> =
        "{ } [ ] ( ) \" '' ${ ; ; = = : , . ... @ ? a a b 1 ./a / <a> or let in rec inherit with if then \
                          else assert + - ! // |> <| \\ é #: #nixty: \n \r /* */"
            .split(' ')
            .collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let text: String =
            (0..rng.usize(..14)).flat_map(|_| [tokens[rng.usize(..tokens.len())], &" "[rng.usize(..2)..]]).collect();
        let file = lower(&text);
        let spans = file.spans.iter().chain(file.findings.iter().map(|finding| &finding.span));
        assert!(spans.into_iter().all(|span| text.get(span.range()).is_some()), "{text:?}");
        assert!(!file.is_broken || file.findings.len() == 1, "{text:?}");
    }
}
