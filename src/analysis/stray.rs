//! The files of a flake to which nothing leads.
//!
//! Evaluation takes one branch, so it cannot tell that alone. From the entry points and all that they were seen to read, this
//! follows each path and each string that may name a file.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use super::Workspace;
use super::reach::names_around;
use crate::ecosystem::last_name;
use crate::ir::{Expr, ExprId, File, Name};
use crate::sources::manifest;

/// What commands of Nix and its tools read without being told to.
const ENTRIES: [&str; 6] = ["flake.nix", "default.nix", "shell.nix", "system.nix", "configuration.nix", "home.nix"];

pub(super) struct Strays<'w> {
    workspace: &'w Workspace,
    /// Those that the text alone does not lead to. To follow the project takes longer, and is asked only of these.
    unnamed: OnceCell<Vec<PathBuf>>,
    unreached: OnceCell<Vec<PathBuf>>,
}

impl<'w> Strays<'w> {
    pub fn of(workspace: &'w Workspace) -> Self {
        Self { workspace, unnamed: OnceCell::new(), unreached: OnceCell::new() }
    }

    pub fn has(&self, path: &Path) -> bool {
        let is_among = |all: &[PathBuf]| all.iter().any(|other| other == path);
        let unnamed = self.unnamed.get_or_init(|| self.unnamed().unwrap_or_default());
        is_among(unnamed) && is_among(self.unreached.get_or_init(|| self.unreached(unnamed).unwrap_or_default()))
    }

    fn unnamed(&self) -> Option<Vec<PathBuf>> {
        let Workspace { root, files, .. } = self.workspace;
        self.workspace.sources().nodes.first()?;
        self.left_from(files.tree(root).to_vec(), |path| {
            let is_script = || files.load(path).is_some_and(|file| file.source.text.starts_with("#!"));
            path.parent() == Some(root) && ENTRIES.iter().any(|name| path.ends_with(name)) || is_script()
        })
    }

    fn unreached(&self, unnamed: &[PathBuf]) -> Option<Vec<PathBuf>> {
        let followed = self.workspace.followed()?;
        let discovery = &followed.discovery;
        // A framework that makes the outputs may take files by their place, which shows only where it has run.
        let (names, listed) =
            discovery.outputs_and_folders().or_else(|| Some((self.written_outputs()?, Vec::new())))?;
        // The files of a flake that builds nothing are there to be imported by others.
        let is_built = |name: &Name| {
            name.ends_with("Configurations") || ["packages", "devShells", "templates"].contains(&name.as_str())
        };
        names.iter().any(is_built).then_some(())?;
        self.left_from(unnamed.to_vec(), |path| {
            discovery.files.contains_key(path) || listed.iter().any(|folder| path.starts_with(folder))
        })
    }

    /// The names of the outputs, if `flake.nix` spells them.
    fn written_outputs(&self) -> Option<Vec<Name>> {
        let flake = self.workspace.files.load(&self.workspace.root.join("flake.nix"))?;
        let outputs = manifest::field(manifest::top_level(&flake)?, "outputs")?.value;
        let Expr::Lambda(outputs) = &flake[outputs] else { return None };
        let inside = |&body: &ExprId| if let Expr::Let { body, .. } = flake[body] { Some(body) } else { None };
        let fields =
            std::iter::successors(Some(outputs.body), inside).find_map(|body| manifest::fields(&flake, body))?;
        Some(fields.iter().map(|field| field.name.clone()).collect())
    }

    /// Those of `left` to which no file leads that `is_start`. `None` if one on the way cannot be read.
    fn left_from(&self, mut left: Vec<PathBuf>, is_start: impl Fn(&Path) -> bool) -> Option<Vec<PathBuf>> {
        let root = &self.workspace.root;
        let mut pending: Vec<_> = left.extract_if(.., |path| is_start(path)).collect();
        while let Some(path) = pending.pop().filter(|_| !left.is_empty()) {
            let file = self.workspace.files.load(&path).filter(|file| !file.is_broken)?;
            let mentions = Mentions::of(&file, self.workspace);
            pending.extend(left.extract_if(.., |path| mentions.may_name(path, root)));
        }
        Some(left)
    }
}

/// The paths that a file spells, and its strings with a slash.
#[derive(Default)]
struct Mentions<'f> {
    paths: Vec<PathBuf>,
    texts: Vec<&'f str>,
}

impl<'f> Mentions<'f> {
    fn of(file: &'f File, Workspace { root, files, .. }: &Workspace) -> Self {
        let (mut all, is_text) = (Self::default(), |expr: &Expr| matches!(expr, Expr::Str(_) | Expr::Text(_)));
        for (id, expr) in (0..).map(ExprId).zip(file.exprs.iter()) {
            let is_under = |wanted| names_around(file, id).any(|name| name == wanted);
            match expr {
                // A template is copied, and so is the source of a package.
                Expr::Path(_) | Expr::PathInterpolate(_)
                    if file.path().ends_with("flake.nix") && is_under("templates") => {}
                Expr::Path(written) if root.starts_with(file.resolve(written)) && is_under("src") => {}
                Expr::Path(written)
                    if is_imported(file, id)
                        && let entry = file.resolve(written).join("default.nix")
                        && files.kind(&entry).is_some() =>
                {
                    all.paths.push(entry);
                }
                Expr::Path(written) => all.paths.push(file.resolve(written)),
                Expr::PathInterpolate(parts) if let Expr::Str(start) = &file[parts[0]] => {
                    all.paths.push(file.resolve(start.rsplit_once('/').map_or(".", |(folder, _)| folder)));
                }
                // As in `"${self}/${name}.nix"`.
                Expr::Interpolate(parts)
                    if let [start, slash, ..] = parts[..]
                        && !is_text(&file[start])
                        && file.text(start).contains("self")
                        && (!is_text(&file[slash]) || matches!(&file[slash], Expr::Str(rest) if rest == "/")) =>
                {
                    all.paths.push(root.to_owned());
                }
                Expr::Str(text) if text.contains('/') => all.texts.push(text),
                Expr::Text(text) if text.contains('/') => all.texts.push(text),
                _ => {}
            }
        }
        all
    }

    /// A string may begin anywhere above the project, and end in any part of the path.
    fn may_name(&self, path: &Path, root: &Path) -> bool {
        let Some(inside) = path.strip_prefix(root).ok().and_then(Path::to_str) else { return true };
        let top = inside.split('/').next().unwrap_or(inside);
        let is_start = |rest: &str| {
            let end = rest.find(|letter: char| letter.is_whitespace() || "\"'`;,)*".contains(letter));
            inside.starts_with(&rest[..end.unwrap_or(rest.len())])
        };
        let names_it = |text: &str, at: usize| {
            (text[..at].ends_with('/') || text[at + top.len()..].starts_with('/')) && is_start(&text[at..])
        };
        self.paths.iter().any(|named| path.starts_with(named))
            || self.texts.iter().any(|text| text.match_indices(top).any(|(at, _)| names_it(text, at)))
    }
}

/// Whether the path at `id` is imported as it is, so that a folder stands for its `default.nix` alone.
fn is_imported(file: &File, id: ExprId) -> bool {
    file.ancestors(id).next().is_some_and(|(outer, _)| match &file[outer] {
        Expr::Apply { function, args } => {
            args[0] == id && (file.text(*function) == "import" || last_name(file, *function) == Some("callPackage"))
        }
        Expr::List(_) => matches!(names_around(file, id).next(), Some("imports" | "modules")),
        _ => false,
    })
}
