//! The output formats.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nixty::diagnostic::{Finding, Rule, Source, Span};
use nixty::report::{Format, Printer};
use serde_json::{Value, json};

const ALL: [Format; 5] = [Format::Pretty, Format::Short, Format::Json, Format::Sarif, Format::Github];

fn source(name: &str, text: &str) -> Arc<Source> {
    Arc::new(Source::new(PathBuf::from("/project").join(name), text.to_owned()))
}

fn span_of(source: &Source, part: &str) -> Span {
    let start = source.text.find(part).unwrap();
    Span::new(start, start + part.len())
}

fn print(format: Format, source: &Arc<Source>, finding: &Finding) -> String {
    let mut out = Vec::new();
    let printer = Printer { format, color: false, base: Path::new("/project") };
    printer.print([(source, finding)].into_iter(), &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

/// A finding with a label in another file.
fn sample(format: Format, name: &str) -> String {
    let user = source(name, "# ü\n\n{\r\n  \"é\" = server.prot;\r\n}\r\n");
    let other = source("lib/server.nix", "{ port = 80; }");
    let finding = Finding::error(Rule::MissingAttribute, span_of(&user, "prot"), "no `prot` in 100% of { port }")
        .suggesting(Some("port"))
        .with_caption("not there")
        .with_label(&other, span_of(&other, "{ port = 80; }"), "the set")
        .with_help("mind the spelling");
    print(format, &user, &finding)
}

#[test]
fn pretty_shows_each_file_under_its_own_heading() {
    let expected = r#"  × error[missing-attribute]: no `prot` in 100% of { port }; did you mean `port`?
   ╭─[a.nix:4:16]
 3 │ {
 4 │   "é" = server.prot;
   ·                ──┬─
   ·                  ╰── not there
 5 │ }
   ╰────
   ╭─[lib/server.nix:1:1]
 1 │ { port = 80; }
   · ───────┬──────
   ·        ╰── the set
   ╰────
  help: mind the spelling

"#;
    assert_eq!(sample(Format::Pretty, "a.nix"), expected);
}

#[test]
fn pretty_clips_long_lines_and_long_spans() {
    let long = source("a.nix", &format!("{0}\n{0} here {0}\n{1}", "é".repeat(50_000), "line\n".repeat(1000)));
    let here = span_of(&long, "here");
    for span in [here, Span::new(here.start as usize, long.text.len())] {
        let text = print(Format::Pretty, &long, &Finding::error(Rule::SyntaxError, span, "wrong"));
        assert!(text.len() < 1000 && text.contains("a.nix:2:50002") && text.contains("éé here éé"), "{text}");
    }
}

#[test]
fn short_is_one_line() {
    let expected = "a.nix:4:16: error[missing-attribute]: no `prot` in 100% of { port }; did you mean `port`?\n";
    assert_eq!(sample(Format::Short, "a.nix"), expected);
}

#[test]
fn json_counts_characters_from_one() {
    let expected = json!([{
        "file": "a.nix", "line": 4, "column": 16, "end_line": 4, "end_column": 20,
        "severity": "error", "reach": null, "code": "missing-attribute",
        "message": "no `prot` in 100% of { port }; did you mean `port`?",
        "labels": [
            { "file": "lib/server.nix", "line": 1, "column": 1, "end_line": 1, "end_column": 15, "message": "the set" },
        ],
        "help": "mind the spelling",
        "fix": { "file": "a.nix", "line": 4, "column": 16, "end_line": 4, "end_column": 20, "replacement": "port" },
    }]);
    assert_eq!(serde_json::from_str::<Value>(&sample(Format::Json, "a.nix")).unwrap(), expected);
}

#[test]
fn sarif_escapes_uris_and_placeholders() {
    let log: Value = serde_json::from_str(&sample(Format::Sarif, "a b:#ü.nix")).unwrap();
    let result = &log["runs"][0]["results"][0];
    let place = json!({
        "artifactLocation": { "uri": "a%20b%3A%23%C3%BC.nix" },
        "region": { "startLine": 4, "startColumn": 16, "endLine": 4, "endColumn": 20 },
    });
    assert_eq!(result["locations"][0]["physicalLocation"], place);
    let message = "no `prot` in 100% of {{ port }}; did you mean `port`?\n[the set](0)\nhelp: mind the spelling";
    assert_eq!(result["message"]["text"], message);
    assert_eq!(result["relatedLocations"][0]["id"], 0);
    for rule in log["runs"][0]["tool"]["driver"]["rules"].as_array().unwrap() {
        let [short, full, help] =
            ["shortDescription", "fullDescription", "help"].map(|name| rule[name]["text"].as_str().unwrap());
        assert!(short.len() < full.len() && full.len() <= 1000 && help.contains("### Repair"), "{rule}");
        assert!(!help.contains(".md"), "{rule}");
    }
    assert_eq!(result["relatedLocations"][0]["physicalLocation"]["artifactLocation"]["uri"], "lib/server.nix");
}

#[test]
fn github_escapes_properties_and_data() {
    let expected = "::error title=nixty (missing-attribute),file=a%2Cb%3A%0A.nix,line=4,endLine=4,col=16,endColumn=20\
        ::a,b:%0A.nix:4:16: no `prot` in 100%25 of { port }; did you mean `port`?\
        %0Alib/server.nix:1:1: the set%0Ahelp: mind the spelling\n";
    assert_eq!(sample(Format::Github, "a,b:\n.nix"), expected);
}

#[test]
fn any_span_in_any_text_is_printed_without_raw_controls() {
    const RAW: [char; 6] = ['\x1b', '\r', '\0', '\x7f', '\u{9b}', '\u{202e}'];
    let long = "long ".repeat(40);
    let pieces = ["a", "é", "世", "\t", "\n", "\n", "\r\n", "\x1b[2J", "\r", "\0\x7f", "\u{9b}", "\u{202e}", &long];
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..400 {
        let text: String = (0..random.usize(..30)).map(|_| random.choice(pieces).unwrap()).collect();
        let file = source(&String::from_iter(RAW), &text);
        let mut span = || {
            let [one, other] = [(); 2].map(|()| text.floor_char_boundary(random.usize(..=text.len())));
            Span::new(one.min(other), one.max(other))
        };
        let finding = Finding::error(Rule::SyntaxError, span(), &text).with_caption(&text).with_help(&text);
        let finding = finding.with_label(&file, span(), "one").with_label(&file, span(), "two");
        for format in ALL {
            let printed = print(format, &file, &finding);
            assert!(!printed.contains(RAW), "{format:?}: {printed:?}");
        }
        let pretty = print(Format::Pretty, &file, &finding);
        assert!(pretty.contains("╭─[") && !pretty.contains("Failed to read"), "{finding:?}\n{pretty}");
        let parsed: Value = serde_json::from_str(&print(Format::Json, &file, &finding)).unwrap();
        assert_eq!(parsed[0]["message"], text);
    }
}
