//! A package's version and description, from the code that defines it.

use std::sync::Arc;

use super::scene::{Scene, inspect_all};
use super::subject::{Role, Subject, Tree};
use super::summary::{definition, is_derivation, one_line, prose};
use crate::check::{Place, Value, import_target};
use crate::diagnostic::Span;
use crate::ir::{Attr, Binding, Expr, ExprId, File};
use crate::lower::lower;

/// Names that stand for other names, as `python3` does.
const ALIASES: usize = 4;

impl<'a> Scene<'_, 'a> {
    /// A line about `value`, which is `name` in `set`, if it is a package.
    pub fn package(&mut self, set: Value<'a>, name: &'a str, value: Value<'a>) -> Option<String> {
        let value = self.checker.presume(value);
        if !value.is_unknown() && !is_derivation(self.checker, value) {
            return None;
        }
        let (file, code) = self.recipe(set, name)?;
        // Probes need a file of their own.
        let file = lower(file.path().to_owned(), file.source.text.clone().into_bytes());
        let subjects = Vec::from_iter(["version", "description"].into_iter().filter_map(|it| field(&file, code, it)));
        let lines = inspect_all(self.workspace, file, &subjects, |scene| {
            let Role::Field { value, .. } = scene.subject.role else { return None };
            let written = matches!(scene.file[value], Expr::Text(_)).then(|| one_line(&prose(scene.file.text(value))));
            let text = scene.value?.as_str().map(str::to_owned).or(written)?;
            Some(if scene.subject.name.as_deref()? == "version" { format!("Version {text}") } else { text })
        });
        (!lines.is_empty()).then(|| lines.join("\n\n"))
    }

    /// The code that builds the package: the file that is called for it, or else the value of its binding.
    fn recipe(&mut self, set: Value<'a>, mut name: &'a str) -> Option<(Arc<File>, Span)> {
        let whole = |file: Arc<File>| (Arc::clone(&file), file.span(file.root));
        for _ in 0..ALIASES {
            let (Place { source, span }, _) = definition(self.checker, set, name)?;
            let file = self.checker.files.load(&source.path)?;
            let Some(value) = fields(&file).find(|(_, field)| field.span == span).map(|(_, field)| field.value) else {
                return (span == Span::default()).then(|| whole(file));
            };
            match &file[value] {
                Expr::Var { .. } | Expr::WithVar(_) if file.span(value) != span => {
                    name = self.checker.arena.str(file.text(value));
                }
                Expr::Select { path, .. }
                    if let [Attr::Static(other, _)] = &path[..]
                        && other != name =>
                {
                    name = self.checker.arena.str(other);
                }
                Expr::Apply { args, .. } if let Expr::Path(path) = &file[args[0]] => {
                    let target = import_target(&file.resolve(path));
                    return self.checker.files.load(&target).map(whole);
                }
                _ => return Some((Arc::clone(&file), file.span(value))),
            }
        }
        None
    }
}

fn fields(file: &File) -> impl Iterator<Item = (ExprId, &Binding)> {
    let sets = (0..)
        .map(ExprId)
        .zip(&file.exprs)
        .filter_map(|(id, it)| if let Expr::Set(set) = it { Some((id, set)) } else { None });
    sets.flat_map(|(id, set)| set.fields.iter().map(move |field| (id, field)))
}

/// The field `name` of the package that `code` gives. A helper that it builds on the way lies deeper, or in a `let`.
fn field(file: &File, code: Span, name: &str) -> Option<Subject> {
    let tree = Tree::new(file);
    let distance = |set: ExprId| {
        let is_bound =
            |(part, whole): &(ExprId, ExprId)| matches!(file[*whole], Expr::Let { body, .. } if body != *part);
        (tree.around(set).zip(tree.around(set).skip(1)).filter(is_bound).count(), tree.around(set).count())
    };
    let named = fields(file).filter(|(_, field)| field.name == name && code.contains(field.span));
    let (set, field) = named.min_by_key(|&(set, _)| distance(set))?;
    Some(Subject { role: Role::Field { set, value: field.value }, span: field.span, name: Some(field.name.clone()) })
}
