//! The shape that Nix demands of `flake.nix`.
//!
//! Nix reads all but the body of `outputs` without evaluating it. It takes literals, and refuses any computation
//! whatever its result.

use crate::diagnostic::{Finding, Rule, Severity, Span, closest};
use crate::ir::{Binding, Expr, ExprId, File};
use crate::sources::manifest::{bare, field, fields, has_computed_names, top_level};

const TOP_NAMES: [&str; 4] = ["description", "inputs", "nixConfig", "outputs"];
const INPUT_NAMES: [&str; 4] = ["flake", "follows", "inputs", "url"];

/// What Nix sees in a value that it has not evaluated.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    String,
    Path,
    Int,
    Bool,
    Float,
    Null,
    List,
    Set,
    Function,
    Computed,
}

const SCALARS: [Form; 3] = [Form::String, Form::Bool, Form::Int];

impl Form {
    /// `None` for a variable of a `rec` set, which may or may not have its value yet.
    fn of(file: &File, expr: ExprId) -> Option<Self> {
        Some(match &file[bare(file, expr)] {
            Expr::Var { .. } | Expr::Invalid => return None,
            _ if fields(file, expr).is_some() && !has_computed_names(file, expr) => Self::Set,
            Expr::Str(_) | Expr::Text(_) => Self::String,
            Expr::Path(_) => Self::Path,
            Expr::Int(_) => Self::Int,
            Expr::Bool(_) => Self::Bool,
            Expr::Float(_) => Self::Float,
            Expr::Null => Self::Null,
            Expr::List(_) => Self::List,
            Expr::Lambda(_) => Self::Function,
            _ => Self::Computed,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::String => "a string",
            Self::Path => "a path",
            Self::Int => "an integer",
            Self::Bool => "a Boolean",
            Self::Float => "a float",
            Self::Null => "null",
            Self::List => "a list",
            Self::Set => "a set",
            Self::Function => "a function",
            Self::Computed => "computed",
        }
    }
}

/// What Nix would refuse in `file`, which is the `flake.nix` of a flake.
pub fn faults(file: &File) -> Vec<Finding> {
    let mut reader = Reader { file, faults: Vec::new() };
    reader.root();
    reader.faults
}

struct Reader<'f> {
    file: &'f File,
    faults: Vec<Finding>,
}

fn fault(span: Span, message: impl Into<String>) -> Finding {
    Finding::error(Rule::FlakeStructure, span, message)
}

impl<'f> Reader<'f> {
    fn root(&mut self) {
        let (file, root) = (self.file, bare(self.file, self.file.root));
        let start = file.span(root).start as usize;
        let first_word = Span::new(start, start + file.text(root).find(char::is_whitespace).unwrap_or(1));
        if fields(file, root).is_none() && Form::of(file, root).is_some() {
            let message = "`flake.nix` must be a set as it is written, with nothing around it";
            let help = top_level(file).map(|_| "move what stands before the set into `outputs`".to_owned());
            // Lix lets a `let` pass.
            let severity = if matches!(file[root], Expr::Let { .. }) { Severity::Warning } else { Severity::Error };
            self.faults.push(Finding { help, severity, ..fault(first_word, message) });
        }
        let Some(top) = fields(file, root).or_else(|| top_level(file)) else { return };
        let absent: Vec<_> = TOP_NAMES.into_iter().filter(|name| field(top, name).is_none()).collect();
        let mut has_outputs = !absent.contains(&"outputs") || has_computed_names(file, root);
        for binding in named(top) {
            match binding.name.as_str() {
                "description" => drop(self.expect("description", binding.value, &[Form::String])),
                "outputs" => drop(self.expect("outputs", binding.value, &[Form::Function])),
                "inputs" => self.inputs("inputs", binding.value),
                "nixConfig" => self.settings(binding.value),
                name => {
                    let meant = closest(name, TOP_NAMES);
                    has_outputs |= meant == Some("outputs");
                    let is_input = fields(file, binding.value).is_some_and(|it| field(it, "url").is_some());
                    let help = match is_input {
                        true => "an input belongs in `inputs`",
                        false => {
                            "a flake has `description`, `inputs`, `nixConfig` and `outputs`, which returns all else"
                        }
                    };
                    let unknown = fault(binding.span, format!("a flake cannot have the attribute `{name}`"));
                    self.faults.push(unknown.suggesting(meant).with_help(help));
                }
            }
        }
        if !has_outputs {
            self.faults.push(fault(first_word, "the flake has no `outputs`"));
        }
    }

    /// Whether Nix may accept the value at `path`.
    fn expect(&mut self, path: &str, value: ExprId, forms: &[Form]) -> bool {
        let Some(found) = Form::of(self.file, value).filter(|found| !forms.contains(found)) else { return true };
        let mut names: Vec<_> = forms.iter().map(|form| form.name()).collect();
        let last = names.pop().unwrap_or_default();
        let wanted = if names.is_empty() { last.to_owned() } else { format!("{} or {last}", names.join(", ")) };
        let span = self.file.span(value);
        let finding = match found {
            Form::Computed => fault(span, format!("`{path}` must be {wanted} that is written out")),
            _ => fault(span, format!("`{path}` must be {wanted}, but it is {}", found.name())),
        };
        let help = match (found, forms) {
            (Form::Computed, [Form::Function]) => Some("wrap it, as in `outputs = inputs: … inputs;`".to_owned()),
            (Form::Computed, _) => Some("Nix reads this part of a flake without evaluating it".to_owned()),
            (Form::String, [Form::Set]) if path.starts_with("inputs.") => Some(format!("write `{path}.url = …;`")),
            _ => None,
        };
        self.faults.push(Finding { help, ..finding });
        false
    }

    fn members(&mut self, path: &str, set: ExprId) -> &'f [Binding] {
        if self.expect(path, set, &[Form::Set]) { fields(self.file, set).unwrap_or_default() } else { &[] }
    }

    fn inputs(&mut self, path: &str, set: ExprId) {
        for input in named(self.members(path, set)) {
            let own_path = format!("{path}.{}", input.name);
            // `url` or `follows` with the name of the input left out.
            if INPUT_NAMES.contains(&input.name.as_str()) && Form::of(self.file, input.value) == Some(Form::String) {
                let message = format!("`{own_path}` lacks the name of an input, as in `{path}.NAME.{}`", input.name);
                self.faults.push(fault(input.span, message));
                continue;
            }
            let settings = self.members(&own_path, input.value);
            // `self` takes how the flake itself is fetched, such as `submodules`.
            let takes_any = input.name == "self" || field(settings, "type").is_some();
            named(settings).for_each(|setting| self.input_setting(&own_path, setting, takes_any));
            if let (Some(_), Some(follows)) = (field(settings, "url"), field(settings, "follows")) {
                let message = format!("`{own_path}` has both `url` and `follows`, which newer versions of Nix refuse");
                let both = Finding::warning(Rule::FlakeStructure, follows.span, message);
                self.faults.push(both.with_help("older ones ignore the `url`"));
            }
        }
    }

    fn input_setting(&mut self, input: &str, Binding { name, span, value }: &Binding, takes_any: bool) {
        let path = format!("{input}.{name}");
        let is_input =
            fields(self.file, *value).is_some_and(|it| INPUT_NAMES.iter().any(|name| field(it, name).is_some()));
        match name.as_str() {
            "url" => drop(self.expect(&path, *value, &[Form::String, Form::Path])),
            "flake" => drop(self.expect(&path, *value, &[Form::Bool])),
            "follows" => drop(self.expect(&path, *value, &[Form::String])),
            "inputs" => self.inputs(&path, *value),
            "publicKeys" if takes_any => {}
            _ if is_input => {
                let help =
                    format!("move it beside `{input}`, or write `{input}.inputs.{name}` for an input of that one");
                self.faults.push(fault(*span, format!("the input `{name}` stands inside `{input}`")).with_help(help));
            }
            _ if takes_any => drop(self.expect(&path, *value, &SCALARS)),
            _ => {
                let meant = closest(name, INPUT_NAMES);
                let help =
                    "without `type`, an input takes `url`, `flake`, `follows` and `inputs`; the rest goes in the URL";
                let unknown = fault(*span, format!("`{input}` cannot have the attribute `{name}`")).suggesting(meant);
                self.faults.push(Finding { help: meant.is_none().then(|| help.to_owned()), ..unknown });
            }
        }
    }

    fn settings(&mut self, set: ExprId) {
        for Binding { name, value, .. } in named(self.members("nixConfig", set)) {
            let path = format!("nixConfig.{name}");
            self.expect(&path, *value, &[Form::String, Form::Path, Form::Bool, Form::Int, Form::List]);
            let Expr::List(items) = &self.file[bare(self.file, *value)] else { continue };
            for (index, &item) in items.iter().enumerate() {
                self.expect(&format!("{path}[{index}]"), item, &[Form::String]);
            }
        }
    }
}

/// Without the hidden bindings of `inherit (e)`.
fn named(bindings: &[Binding]) -> impl Iterator<Item = &Binding> {
    bindings.iter().filter(|binding| !binding.name.is_empty())
}
