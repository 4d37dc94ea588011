//! What a `flake.nix` declares. Nix reads that from the syntax, before it evaluates anything.

use std::collections::BTreeMap;

use super::disk;
use super::flake_lock::Lock;
use super::request::{Request, Scalar};
use crate::ir::{Binding, Expr, ExprId, File};

pub const FILE_NAME: &str = "flake.nix";

#[derive(Default)]
pub struct Manifest {
    /// With one for each formal of `outputs` that is not declared.
    pub inputs: BTreeMap<String, Input>,
    /// Whether `inputs` is written as Nix demands, so that there are no others.
    pub is_complete: bool,
    /// Whether Nix is told to copy the files of git submodules too.
    pub has_submodules: bool,
}

#[derive(Clone, Default)]
pub struct Input {
    pub target: Target,
    pub is_flake: Option<bool>,
    /// What it says about the input's own inputs.
    pub overrides: BTreeMap<String, Input>,
}

#[derive(Clone, Default)]
pub enum Target {
    #[default]
    Unsaid,
    /// With what is asked for, if the syntax tells.
    Fetched(Option<Request>),
    /// A path from the folder of the flake.
    Relative(String),
    /// A way along inputs, from the flake.
    Follows(Vec<String>),
}

impl Manifest {
    pub fn of(file: &File) -> Self {
        let Some(top) = top_level(file).filter(|_| !file.is_broken) else { return Self::default() };
        let setting = ["inputs", "self", "submodules"].iter().try_fold((top, file.root), |(set, _), name| {
            field(set, name).map(|it| (fields(file, it.value).unwrap_or_default(), it.value))
        });
        let has_submodules = setting.is_some_and(|(_, value)| !matches!(file[value], Expr::Bool(false)));
        let declared = field(top, "inputs").map_or(Some(BTreeMap::new()), |it| inputs(file, it.value));
        let mut manifest =
            Self { is_complete: declared.is_some(), inputs: declared.unwrap_or_default(), has_submodules };
        if let Some(Expr::Lambda(outputs)) = field(top, "outputs").map(|it| &file[bare(file, it.value)]) {
            for formal in outputs.pattern.iter().flat_map(|pattern| &pattern.formals) {
                manifest.inputs.entry(formal.name.to_string()).or_default();
            }
        }
        manifest.inputs.remove("self");
        manifest
    }
}

/// Whether a file called `flake.nix` is meant as a flake. A module about flakes may have that name too.
pub fn is_flake(file: &File) -> bool {
    file.is_broken || top_level(file).is_some() || disk::kind(&file.folder().join(Lock::FILE_NAME)).is_some()
}

/// The bindings of a file that has the names of a flake, even if a `let` stands before them.
pub fn top_level(file: &File) -> Option<&[Binding]> {
    let mut expr = file.root;
    let top = loop {
        match (fields(file, expr), &file[expr]) {
            (Some(fields), _) => break fields,
            (_, Expr::Let { body, .. } | Expr::With { body, .. } | Expr::Assert { body, .. }) => expr = *body,
            (_, Expr::Annotated { body, .. }) => expr = *body,
            _ => return None,
        }
    };
    (field(top, "outputs").is_some() || field(top, "inputs").is_some()).then_some(top)
}

/// Where the flake declares the input `name`.
pub fn declaration<'f>(file: &'f File, name: &str) -> Option<&'f Binding> {
    field(fields(file, field(top_level(file)?, "inputs")?.value)?, name)
}

/// `expr` without its `#:` comment.
pub fn bare(file: &File, expr: ExprId) -> ExprId {
    if let Expr::Annotated { body, .. } = file[expr] { body } else { expr }
}

/// The bindings of a set that is written out, with or without `rec`.
pub fn fields(file: &File, expr: ExprId) -> Option<&[Binding]> {
    let expr = bare(file, expr);
    match &file[expr] {
        Expr::Set(set) => Some(&set.fields),
        // `rec` and `inherit (e)` are lowered to a `let` whose body has the same span.
        Expr::Let { bindings, body } if file.span(*body) == file.span(expr) => {
            if bindings.iter().all(|it| it.name.is_empty()) { fields(file, *body) } else { Some(bindings) }
        }
        _ => None,
    }
}

/// Whether the set has names beyond its [`fields`].
pub fn has_computed_names(file: &File, set: ExprId) -> bool {
    match &file[bare(file, set)] {
        Expr::Set(set) => !set.computed.is_empty(),
        Expr::Let { body, .. } => has_computed_names(file, *body),
        _ => false,
    }
}

pub fn field<'f>(fields: &'f [Binding], name: &str) -> Option<&'f Binding> {
    fields.iter().find(|field| field.name == name)
}

fn inputs(file: &File, set: ExprId) -> Option<BTreeMap<String, Input>> {
    let named = fields(file, set)?.iter().filter(|it| !it.name.is_empty());
    Some(named.map(|it| (it.name.to_string(), input(file, it.value))).collect())
}

fn input(file: &File, set: ExprId) -> Input {
    let settings = fields(file, set).unwrap_or_default();
    let value = |name| field(settings, name).map(|it| &file[bare(file, it.value)]);
    let is_flake = value("flake").map(|flag| !matches!(flag, Expr::Bool(false)));
    let fetched = || Target::Fetched(request(file, settings, is_flake != Some(false)));
    let target = match (value("follows"), value("url"), value("type"), value("path")) {
        (Some(Expr::Str(way)), ..) => {
            Target::Follows(way.split('/').filter(|it| !it.is_empty()).map(Into::into).collect())
        }
        (_, Some(Expr::Path(path)), ..) if !path.starts_with(['/', '~']) => Target::Relative(path.to_string()),
        (_, Some(Expr::Str(url)), ..) => relative_path(url).map_or_else(fetched, Target::Relative),
        (.., Some(Expr::Str(kind)), Some(Expr::Str(path))) if kind == "path" && !path.starts_with('/') => {
            Target::Relative(path.to_string())
        }
        (_, None, None, _) => Target::Unsaid,
        _ => fetched(),
    };
    Input {
        target,
        is_flake,
        overrides: field(settings, "inputs").and_then(|it| inputs(file, it.value)).unwrap_or_default(),
    }
}

/// What the `settings` of an input ask for: their attributes if they have a `type`, and else their `url`.
fn request(file: &File, settings: &[Binding], is_flake: bool) -> Option<Request> {
    let own = settings.iter().filter(|setting| !matches!(setting.name.as_str(), "flake" | "inputs"));
    let attributes = own.map(|setting| match &file[bare(file, setting.value)] {
        Expr::Str(text) => Some((setting.name.to_string(), Scalar::Str(text.to_string()))),
        Expr::Bool(truth) => Some((setting.name.to_string(), Scalar::Bool(*truth))),
        _ => None,
    });
    let written = Request(attributes.collect::<Option<_>>()?);
    if written.kind().is_empty() { Request::from_url(written.text("url")?, is_flake) } else { Some(written) }
}

/// The folder that `path:./a`, `./a` or `path:.?dir=a` names.
fn relative_path(url: &str) -> Option<String> {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let path = path.strip_prefix("path:").or(path.starts_with('.').then_some(path))?;
    let dir = query.split('&').find_map(|setting| setting.strip_prefix("dir="));
    (!path.starts_with('/')).then(|| dir.map_or_else(|| path.to_owned(), |dir| format!("{path}/{dir}")))
}
