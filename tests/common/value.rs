//! Nix values, as the tests send them to Nix and get them back.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::Value as Json;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i64),
    Float,
    Str(String),
    Path(&'static str),
    List(Vec<Value>),
    Set(BTreeMap<String, Value>),
    /// A constant function. With a spy, it reports its argument under that number.
    Function {
        spy: Option<usize>,
        result: Box<Value>,
    },
    /// An expression written by hand, and what it evaluates to.
    Written(&'static str, Box<Value>),
    /// Aborts when forced.
    Trap,
    /// Too deep to be described, or the result of a function that was not called.
    Unseen,
}

impl Value {
    pub fn string(text: &str) -> Self {
        Self::Str(text.to_owned())
    }

    pub fn set<const N: usize>(fields: [(&str, Value); N]) -> Self {
        Self::Set(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }

    pub fn constant(result: Value) -> Self {
        Self::Function { spy: None, result: Box::new(result) }
    }

    /// One value of every kind that a builtin or `lib` tells apart.
    pub fn assortment() -> Vec<Self> {
        vec![
            Self::Null,
            Self::Bool(true),
            Self::Int(1),
            Self::Float,
            Self::string("a"),
            Self::Path("./dir"),
            Self::List(vec![Self::string("a")]),
            Self::set([("a", Self::Int(1))]),
            Self::set([("outPath", Self::string("a"))]),
            Self::set([("__toString", Self::constant(Self::string("a")))]),
            Self::constant(Self::Int(1)),
        ]
    }

    /// Reads what `describe` wrote.
    pub fn described(json: &Json) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(value) => Self::Int(value.as_i64().unwrap()),
            Json::String(text) => Self::string(text),
            Json::Array(items) => Self::List(items.iter().map(Self::described).collect()),
            Json::Object(tagged) => match tagged.iter().next().unwrap() {
                (_, Json::Array(fields)) => Self::Set(
                    fields
                        .iter()
                        .map(|pair| (pair[0].as_str().unwrap().to_owned(), Self::described(&pair[1])))
                        .collect(),
                ),
                (tag, _) if tag == "lambda" => Self::constant(Self::Unseen),
                (tag, _) if tag == "path" => Self::Path("./dir"),
                (tag, _) if tag == "float" => Self::Float,
                _ => Self::Unseen,
            },
        }
    }

    /// The strings of a list.
    pub fn strings(&self) -> Vec<String> {
        let Self::List(items) = self else { panic!("{self} is not a list") };
        let text = |item: &Self| match item {
            Self::Str(text) => text.clone(),
            other => panic!("{other} is not a string"),
        };
        items.iter().map(text).collect()
    }
}

/// As a Nix expression that can stand as an argument.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Null => write!(f, "null"),
            Self::Bool(value) => write!(f, "{value}"),
            Self::Int(value) => write!(f, "({value})"),
            Self::Float => write!(f, "1.5"),
            Self::Str(text) => write!(f, "{text:?}"),
            Self::Path(path) => write!(f, "{path}"),
            Self::List(items) => {
                write!(f, "[")?;
                items.iter().try_for_each(|item| write!(f, " {item}"))?;
                write!(f, " ]")
            }
            Self::Set(fields) => {
                write!(f, "{{")?;
                fields.iter().try_for_each(|(name, value)| write!(f, " {name:?} = {value};"))?;
                write!(f, " }}")
            }
            Self::Function { spy: None, result } => write!(f, "(_: {result})"),
            Self::Function { spy: Some(spy), result } => write!(f, "(x: say \"{spy}\" x {result})"),
            Self::Written(source, _) => write!(f, "({source})"),
            Self::Trap => write!(f, "(abort \"forced\")"),
            Self::Unseen => write!(f, "…"),
        }
    }
}
