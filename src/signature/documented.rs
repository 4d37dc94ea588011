//! The type that a doc comment gives under `# Type` or `Type:`, as nixpkgs' `lib` does.

use super::lexer::{Kind, Lexer};

/// The words for types that are usual there, and what an annotation has for each. `Any` is meant as "not said".
const WORDS: [(&str, &str); 15] = [
    ("Any", "?"),
    ("any", "?"),
    ("Attrs", "AttrSet"),
    ("attrs", "AttrSet"),
    ("attrset", "AttrSet"),
    ("Boolean", "Bool"),
    ("bool", "Bool"),
    ("derivation", "Derivation"),
    ("float", "Float"),
    ("Integer", "Int"),
    ("int", "Int"),
    ("list", "[?]"),
    ("null", "Null"),
    ("path", "Path"),
    ("string", "String"),
];

/// The type of `name` in `comment`, on one line and in the words of an annotation. It may still be no valid type.
pub fn documented_type(comment: &str, name: &str) -> Option<String> {
    let mut lines = comment.lines().map(str::trim).skip_while(|line| *line != "# Type" && !line.starts_with("Type:"));
    let first = lines.next()?.strip_prefix("Type:").unwrap_or_default().trim();
    let is_break = |line: &&str| line.is_empty() || line.starts_with("```");
    let paragraph = std::iter::once(first).chain(lines).skip_while(is_break).take_while(|line| !is_break(line));
    let text = paragraph.take_while(|line| !line.starts_with("Example")).collect::<Vec<_>>().join("\n");
    let (subject, ty) = text.split_once("::")?;
    (subject.trim().rsplit('.').next() == Some(name)).then(|| respelt(ty))
}

fn respelt(ty: &str) -> String {
    let (mut lexer, mut line) = (Lexer::new(ty), String::new());
    while lexer.next.kind != Kind::End {
        let is_apart = !line.is_empty() && lexer.previous.end < lexer.next.span.start;
        let word = lexer.bump().text;
        let is_field = matches!(lexer.next.text, "::" | "?");
        line.push_str(if is_apart { " " } else { "" });
        line.push_str(WORDS.iter().find(|(usual, _)| *usual == word && !is_field).map_or(word, |(_, own)| own));
    }
    line
}

#[cfg(test)]
mod tests {
    use super::documented_type;

    #[test]
    fn both_styles_are_read() {
        let section = "Joins.\n\n# Type\n\n```\njoin :: {\n  path :: Path; # where\n} -> Any\n```\n\n# Examples\n";
        assert_eq!(documented_type(section, "join").unwrap(), "{ path :: Path; } -> ?");
        assert_eq!(
            documented_type("Type: lib.join :: [string] -> string\nExample:", "join").unwrap(),
            "[String] -> String"
        );
        assert_eq!(documented_type("Type:\n  other :: Int", "join"), None);
        assert_eq!(documented_type("join :: Int", "join"), None);
    }
}
