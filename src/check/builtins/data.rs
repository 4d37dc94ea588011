//! The shape of data on disk: JSON and TOML files, and Nix files outside the project.
//!
//! Only names and kinds are kept. So no text of such a file can get into a message, and no test on it is
//! decided: scripts rewrite these files, and the code around them is there for their other versions too.

use std::path::Path;
use std::sync::Arc;

use serde_json::Value as Data;

use crate::check::{Attrs, Call, Checker, Complaint, Grade, Listing, Lookup, Shape, Thunk, Value};
use crate::diagnostic::{Severity, closest};
use crate::ir::Expr;
use crate::types::Type;

/// A larger file is generated, and code goes through it instead of selecting from it.
const LARGEST: usize = 256 << 10;
/// Variables that are followed to find a `readFile`.
const ALIASES: usize = 8;

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Json,
    Toml,
}

/// An object or a table.
struct Record<'a> {
    fields: &'a serde_json::Map<String, Data>,
    origin: Origin<'a>,
}

#[derive(Clone, Copy)]
struct Origin<'a> {
    path: &'a Path,
    /// Whether even its names must not be shown.
    is_withheld: bool,
}

impl<'a> Attrs<'a> for Record<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match self.fields.get(name) {
            Some(field) => Lookup::assumed(checker.ready(shape(checker, field, self.origin))),
            None => Lookup::UNLISTED,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, _: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        // Another name may stand behind a test of the data's version. One that differs in its digits is such a version.
        let letters = |word: &str| word.replace(|c: char| c.is_ascii_digit(), "");
        let meant = found.field.is_none().then(|| closest(name, self.fields.keys().map(String::as_str)))??;
        let message = format!("`{}` has no `{name}` here", self.origin.path.file_name()?.to_string_lossy());
        let shown = Some(meant).filter(|_| !self.origin.is_withheld);
        (letters(name) != letters(meant)).then(|| Complaint::missing(Severity::Warning, message, shown))
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.fields.keys().map(String::as_str).filter(|_| !self.origin.is_withheld).collect()
    }
}

fn shape<'a>(checker: &Checker<'a>, data: &'a Data, origin: Origin<'a>) -> Value<'a> {
    match data {
        Data::Null => Value::UNKNOWN,
        Data::Bool(_) => Value::of(Type::BOOL),
        Data::Number(number) => Value::of(if number.is_f64() { Type::FLOAT } else { Type::INT }),
        Data::String(_) => Value::of(Type::STRING),
        Data::Array(_) => Value::typed(Type::LIST, Grade::Gradual),
        Data::Object(fields) => checker.foreign_set(Record { fields, origin }),
    }
}

// fromJSON (readFile p) has the shape of the file at p.
pub fn parse<'a>(checker: &mut Checker<'a>, call: &Call<'a>, format: Format) -> Option<Value<'a>> {
    let bound = |thunk: &&'a Thunk<'a>| match thunk.expr()? {
        (expr, cx) if let Expr::Var { up, slot } = cx.file()[expr] => cx.scope.variable(up, slot),
        _ => None,
    };
    let (text, cx) = std::iter::successors(call.args.first().copied(), bound).take(ALIASES).last()?.expr()?;
    let Expr::Apply { function, args } = &cx.file()[text] else { return None };
    checker.checked_call(call)?;
    let cx = cx.muted(checker.arena);
    let (Shape::Partial(reader), &[path]) = (checker.peek(checker.thunk(*function, cx)).shape, &args[..]) else {
        return None;
    };
    let is_read = reader.callee.name == "readFile" && reader.args.is_empty();
    is_read.then(|| checker.data_at(checker.thunk(path, cx), format))?
}

impl<'a> Checker<'a> {
    /// The data at the path that `path` gives. It is read only if code selects from it.
    pub(crate) fn data_at(&mut self, path: &'a Thunk<'a>, format: Format) -> Option<Value<'a>> {
        let Shape::Path(path) = self.peek(path).shape else { return None };
        let read = move |checker: &mut Self| match checker.read_data(path, format) {
            Some(data) => shape(checker, checker.arena.keep(Arc::new(data)), Origin { path, is_withheld: false }),
            None => Value::UNKNOWN,
        };
        Some(Shape::Presumed(self.lazy(read)).into())
    }

    /// The value of the file at `path`, which lies outside the project and is known by its `sample`.
    pub(in crate::check) fn withheld_data(&mut self, sample: Data, path: &'a Path) -> Value<'a> {
        let value = shape(self, self.arena.keep(Arc::new(sample)), Origin { path, is_withheld: true });
        Shape::Presumed(self.ready(value)).into()
    }

    fn read_data(&mut self, path: &Path, format: Format) -> Option<Data> {
        if !self.conventions.may_read(path) {
            return None;
        }
        let text = self.files.text(path).filter(|it| it.len() <= LARGEST && self.affords(it.len() / 64))?;
        match format {
            Format::Toml => toml::from_str(&text).ok(),
            Format::Json => serde_json::from_str(&text).ok(),
        }
    }
}
