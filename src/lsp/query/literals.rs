//! Completing what is no name: paths, and the values that an option takes.

use std::path::Path;

use super::Query;
use super::complete::{Candidate, Completions, Kind, quoted};
use super::draft::{Draft, HOLE};
use super::scene::{Scene, inspect_all};
use super::subject::{Role, Subject, Tree};
use crate::check::{Shape, Value, normalize};
use crate::diagnostic::Span;
use crate::ir::{Expr, File};
use crate::lower::written::Gaps;
use crate::types::Type;

/// The field whose value is being typed.
pub struct Slot {
    pub field: Subject,
    /// Whether it is an element of that value.
    is_element: bool,
}

impl Slot {
    /// Looks through branches, and through calls such as `mkDefault`.
    pub fn of(file: &File, hole: &Subject) -> Option<Self> {
        let Role::Variable { expr, .. } = hole.role else { return None };
        let (tree, mut is_element) = (Tree::new(file), false);
        for (part, whole) in tree.around(expr).zip(tree.around(expr).skip(1)) {
            match &file[whole] {
                Expr::Set(set) => {
                    let field = set.fields.iter().find(|field| field.value == part)?;
                    let (role, name) = (Role::Field { set: whole, value: part }, Some(field.name.clone()));
                    return Some(Self { field: Subject { role, span: field.span, name }, is_element });
                }
                Expr::List(_) if !is_element => is_element = true,
                Expr::Apply { args, .. } if args.last() == Some(&part) => {}
                Expr::If { condition, .. } if *condition != part => {}
                Expr::With { body, .. } | Expr::Let { body, .. } | Expr::Annotated { body, .. } if *body == part => {}
                _ => return None,
            }
        }
        None
    }
}

impl<'a> Scene<'_, 'a> {
    /// The constants among what is declared for `slot`, whose field is the subject.
    pub fn choices(&mut self, slot: &Slot) -> Option<Vec<Candidate>> {
        let declared = self.checker.field(self.holder?, self.subject.name.as_deref()?);
        let values = match slot.is_element {
            true => self.checker.items(declared).iter().map(|item| self.checker.peek(item.thunk)).collect(),
            false => vec![declared],
        };
        let codes = values.into_iter().flat_map(|value| self.constants(value));
        Some(codes.map(|code| Candidate::plain(code, Kind::Value)).collect())
    }

    fn constants(&mut self, value: Value<'a>) -> Vec<String> {
        match value.shape {
            _ if value.is_unknown() => Vec::new(),
            Shape::Either(either) => either.members.iter().flat_map(|it| self.constants(it.value)).collect(),
            Shape::Int(number) => vec![number.to_string()],
            _ => {
                let mut found: Vec<_> = self.checker.strings(value).into_iter().flatten().map(quoted).collect();
                let words = [(Type::TRUE, "true"), (Type::FALSE, "false"), (Type::NULL, "null")];
                found.extend(words.into_iter().filter(|it| self.checker.may_be(value, it.0)).map(|it| it.1.to_owned()));
                found
            }
        }
    }
}

impl Query<'_> {
    /// Within quotes, which may not be closed yet.
    pub(super) fn strings(self) -> Option<Completions> {
        let (before, after) = self.text.split_at(self.offset);
        let is_end = |character| matches!(character, '"' | '\n' | '\r');
        let start = before.rfind(is_end).filter(|&at| before[at..].starts_with('"'))?;
        let end = after.find(is_end).filter(|&at| after[at..].starts_with('"')).map_or(0, |at| at + 1);
        let span = Span::new(start, self.offset + end);
        let text = [&before[..start], " ", &after[end..]].concat();
        let Draft { file, subject } = Draft::with_hole(Query { text: &text, offset: start + 1, ..self })?;
        let slot = Slot::of(&file, &subject)?;
        let field = std::slice::from_ref(&slot.field);
        let mut candidates = inspect_all(self.workspace, file, field, |scene| scene.choices(&slot)).pop()?;
        candidates.retain(|candidate| candidate.code.starts_with('"'));
        Some(Completions { span, candidates, is_partial: false })
    }

    /// The entries of the folder, after a path that begins with `./` or `../`.
    pub(super) fn paths(self) -> Option<Completions> {
        let is_in_name = |character: char| character.is_ascii_alphanumeric() || "._-+".contains(character);
        let (before, after) = self.text.split_at(self.offset);
        let written = &before[before.trim_end_matches(|it| is_in_name(it) || it == '/').len()..];
        let (folder, typed) =
            written.rsplit_once('/').filter(|_| written.starts_with("./") || written.starts_with("../"))?;
        let span = Span::new(self.offset - typed.len(), self.text.len() - after.trim_start_matches(is_in_name).len());
        let file = self.lower_with(span, HOLE);
        let is_path = |expr: &Expr| matches!(expr, Expr::Path(path) if path.ends_with(HOLE));
        // The parser may skip half-typed code, and then only a comment or a string rules the path out.
        let is_code = || {
            let start = (self.offset - written.len()) as u32;
            file.is_broken && start > 0 && Gaps::of(&file.source.text).is_blank(start - 1)
        };
        if !file.exprs.iter().any(is_path) && !is_code() {
            return None;
        }
        let folder = normalize(&self.path.parent().unwrap_or(Path::new("/")).join(folder));
        let entries = folder.read_dir().into_iter().flatten().flatten().filter_map(|entry| {
            let name = entry.file_name().into_string().ok().filter(|name| name.chars().all(is_in_name))?;
            let is_wanted = name.starts_with(typed) && (!name.starts_with('.') || !typed.is_empty());
            let kind = if entry.path().is_dir() { Kind::Folder } else { Kind::File };
            (is_wanted && entry.path() != self.path).then(|| Candidate::plain(name, kind))
        });
        let mut candidates: Vec<_> = entries.collect();
        candidates.sort_by(|left, right| left.name.cmp(&right.name));
        Some(Completions { span, candidates, is_partial: true })
    }
}
