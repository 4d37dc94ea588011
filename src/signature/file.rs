//! The format of signature files.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use super::lexer::{Kind, Lexer, SyntaxError, Token};
use crate::diagnostic::{Source, Span};
use crate::ir::Name;

/// A dotted name. In full, it begins with `builtins`, `lib`, `inputs` or the path of a file.
pub type Dotted = smallvec::SmallVec<[Name; 3]>;

pub const INPUTS: &str = "inputs";

pub struct SignatureFile {
    pub name: Cow<'static, str>,
    pub text: Cow<'static, str>,
}

/// A line that is not indented, with the indented lines that follow it.
#[derive(Clone, Copy)]
pub struct Item<'f> {
    pub file: &'f SignatureFile,
    pub text: &'f str,
    offset: usize,
}

pub enum Declaration<'f> {
    Section(Dotted),
    /// `name :: T`; the lexer stands at the type.
    Value(Dotted, Span, Lexer<'f>),
    /// `./file.nix :: T`
    File(Dotted, Span, Lexer<'f>),
    Inherit(Dotted, Vec<(Name, Span)>),
}

macro_rules! shipped {
    ($($name:literal)*) => {
        [$(SignatureFile {
            name: Cow::Borrowed(concat!("stdlib-types/", $name, ".nixty")),
            text: Cow::Borrowed(include_str!(concat!("../../stdlib-types/", $name, ".nixty"))),
        }),*]
    };
}

pub const SHIPPED: &[SignatureFile] =
    &shipped!("prelude" "builtins" "lib" "attrsets" "lists" "strings" "trivial" "modules" "sources" "misc");

/// Reads files, and the `*.nixty` files of folders in alphabetical order.
pub fn read(paths: &[PathBuf]) -> Result<Vec<SignatureFile>, String> {
    let mut files = Vec::new();
    for path in paths {
        let mut members = vec![path.clone()];
        if path.is_dir() {
            let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            members = entries.map_err(|error| cannot_read(path, error))?;
            members.retain(|member| member.extension().is_some_and(|extension| extension == "nixty"));
            members.sort();
        }
        for member in members {
            let bytes = std::fs::read(&member).map_err(|error| cannot_read(&member, error))?;
            if matches!(bytes[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) {
                return Err(cannot_read(&member, "it is saved as UTF-16; save it as UTF-8"));
            }
            let text = String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').replace("\r\n", "\n");
            // With a lone CR as its line end, the whole file would be one comment or one item.
            let text = text.replace('\r', "\n");
            files.push(SignatureFile { name: member.display().to_string().into(), text: text.into() });
        }
    }
    Ok(files)
}

fn cannot_read(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot read signatures from {}: {cause}", path.display())
}

impl SignatureFile {
    pub fn items(&self) -> impl Iterator<Item = Item<'_>> {
        let text: &str = &self.text;
        let goes_on = |c: char| c.is_whitespace() || matches!(c, '#' | '}' | ')');
        let line_starts = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
        let ends = line_starts.filter(move |&at| !text[at..].starts_with(goes_on)).chain([text.len()]);
        let items = ends.scan(0, move |start, end| {
            let offset = std::mem::replace(start, end);
            Some(Item { file: self, text: &text[offset..end], offset })
        });
        items.filter(|item| Lexer::new(item.text).next.kind != Kind::End)
    }
}

impl<'f> Item<'f> {
    /// `type :: T` is the signature of something named `type`.
    pub fn is_alias(self) -> bool {
        let mut lexer = Lexer::new(self.text);
        lexer.eat("type") && lexer.next.kind == Kind::Word
    }

    /// What an item that is no alias declares.
    pub fn declaration(self) -> Result<Declaration<'f>, SyntaxError> {
        let mut lexer = Lexer::new(self.text);
        if lexer.eat("[") {
            let section = self.namespace(&mut lexer, "]")?;
            return lexer.expect_end().map(|()| Declaration::Section(section));
        }
        let start = lexer.next.span;
        if lexer.next.kind == Kind::Path {
            let path = self.path(&mut lexer);
            return lexer.expect("::").map(|()| Declaration::File(path, start, lexer));
        }
        let name = dotted(&mut lexer)?;
        if name[..] == ["inherit"] && lexer.eat("(") {
            let (from, mut names) = (self.namespace(&mut lexer, ")")?, Vec::new());
            while lexer.next.kind != Kind::End && !lexer.eat(";") {
                names.push((lexer.name()?, lexer.previous));
            }
            return lexer.expect_end().map(|()| Declaration::Inherit(from, names));
        }
        let span = start.to(lexer.previous);
        lexer.expect("::")?;
        Ok(Declaration::Value(name, span, lexer))
    }

    fn namespace(self, lexer: &mut Lexer, closer: &str) -> Result<Dotted, SyntaxError> {
        let path = match lexer.next {
            Token { kind: Kind::Path, .. } => self.path(lexer),
            Token { text, .. } if is_root(text) || text == INPUTS => dotted(lexer)?,
            _ => return Err(lexer.expected("`builtins`, `lib`, `inputs` or a path such as `./lib.nix`")),
        };
        lexer.expect(closer).map(|()| path)
    }

    /// A path starts at the folder of the signature file.
    fn path(self, lexer: &mut Lexer) -> Dotted {
        let path = Path::new(&*self.file.name).with_file_name(lexer.bump().text);
        [Name::new(path.to_string_lossy())].into_iter().collect()
    }

    /// Where the item stands in its file, without the comments that follow it.
    pub fn span(self) -> Span {
        let mut lexer = Lexer::new(self.text);
        while lexer.next.kind != Kind::End {
            lexer.bump();
        }
        Span::new(self.offset, self.offset + lexer.previous.end as usize)
    }

    /// `file:line:column: message`, for an error whose offsets lie in this item.
    pub fn locate(self, error: SyntaxError) -> String {
        let source = Source::new(PathBuf::new(), self.file.text.to_string());
        let position = source.position(self.offset as u32 + error.span.start);
        let hint = error.suggestion.map(|meant| format!("; did you mean `{meant}`?")).unwrap_or_default();
        format!("{}:{}:{}: {}{hint}", self.file.name, position.line, position.column, error.message)
    }
}

pub fn is_root(name: &str) -> bool {
    matches!(name, "builtins" | "lib")
}

fn dotted(lexer: &mut Lexer) -> Result<Dotted, SyntaxError> {
    const LONGEST: usize = 32;
    let mut path = Dotted::new();
    loop {
        path.push(lexer.name()?);
        if path.len() > LONGEST {
            return Err(SyntaxError::new(
                lexer.previous,
                format!("the name is too long: the limit is {LONGEST} parts"),
            ));
        }
        if !lexer.eat(".") {
            return Ok(path);
        }
    }
}
