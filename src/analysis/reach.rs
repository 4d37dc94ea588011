//! When a fault that no output has met would strike: once a condition changes, or never.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use crate::diagnostic::{Finding, Reach, Rule};
use crate::ecosystem::last_name;
use crate::ir::{Expr, ExprId, File};
use crate::sources::files::Files;
use crate::sources::manifest;

/// What commands of Nix and its tools read without being told to.
const ENTRIES: [&str; 6] = ["flake.nix", "default.nix", "shell.nix", "system.nix", "configuration.nix", "home.nix"];

/// Each finding takes a pass over its file. Past this, findings stay as they are.
const SEARCH_STEPS: usize = 20_000_000;

/// A project, as far as reach depends on it.
pub(crate) struct Surroundings<'p> {
    root: &'p Path,
    files: &'p dyn Files,
    /// There, CI evaluates `meta`.
    is_nixpkgs: bool,
    /// `None` if the project may load files that it does not name.
    mentions: OnceCell<Option<Mentions>>,
}

/// The paths that a project's code spells, and its strings with a slash, each with the file that has it.
#[derive(Default)]
struct Mentions {
    paths: Vec<(PathBuf, PathBuf)>,
    texts: Vec<String>,
}

impl<'p> Surroundings<'p> {
    pub fn new(root: &'p Path, files: &'p dyn Files, is_nixpkgs: bool) -> Self {
        Self { root, files, is_nixpkgs, mentions: OnceCell::new() }
    }

    /// The reach of each finding in `file`. If the file `has_served`, outputs that read it evaluate all the same.
    pub fn reaches(&self, file: &File, findings: &[Finding], has_served: bool) -> Vec<Option<Reach>> {
        if findings.len() * file.exprs.len() > SEARCH_STEPS {
            return findings.iter().map(|finding| finding.reach).collect();
        }
        let (forcible, is_stray) = (forcible(file), OnceCell::new());
        let reach = |finding: &Finding| {
            let holders = (0..file.exprs.len() as u32).map(ExprId).filter(|&id| file.span(id).contains(finding.span));
            let place =
                holders.min_by_key(|&id| file.span(id).range().len()).filter(|_| waits_to_be_forced(file, finding))?;
            if file.ancestors(place).any(|(outer, _)| matches!(file[outer], Expr::Annotated { .. })) {
                return None;
            }
            let is_unused = !forcible[place.0 as usize]
                || !self.is_nixpkgs
                    && (is_in_meta(file, place) || !has_served && *is_stray.get_or_init(|| self.is_stray(file)));
            match is_unused {
                true => Some(Reach::Unused),
                false => (has_served && is_conditional(file, place)).then_some(Reach::SwitchedOff),
            }
        };
        findings.iter().map(|finding| finding.reach.or_else(|| reach(finding))).collect()
    }

    /// Whether nothing in the project can lead to the file.
    fn is_stray(&self, file: &File) -> bool {
        let path = file.path();
        let is_entry = file.folder() == self.root && ENTRIES.iter().any(|name| path.ends_with(name));
        let Some(mentions) = self.mentions.get_or_init(|| self.all_mentions()) else { return false };
        let top = path.strip_prefix(self.root).ok().and_then(|inside| inside.iter().next()?.to_str());
        !is_entry
            && !file.source.text.starts_with("#!")
            && !mentions.paths.iter().any(|(named, by)| by != path && path.starts_with(named))
            && top.is_some_and(|top| !mentions.texts.iter().any(|text| text.contains(top)))
    }

    fn all_mentions(&self) -> Option<Mentions> {
        // A framework that makes the outputs may take files from `self` by their place.
        let flake = self.files.load(&self.root.join("flake.nix"))?;
        let Expr::Lambda(outputs) = &flake[manifest::field(manifest::top_level(&flake)?, "outputs")?.value] else {
            return None;
        };
        let is_built =
            |name: &str| name.ends_with("Configurations") || ["packages", "devShells", "templates"].contains(&name);
        let inside = |&body: &ExprId| if let Expr::Let { body, .. } = flake[body] { Some(body) } else { None };
        std::iter::successors(Some(outputs.body), inside)
            .find_map(|body| manifest::fields(&flake, body))?
            .iter()
            .find(|field| is_built(&field.name))?;

        let mut mentions = Mentions::default();
        for path in self.files.tree(self.root).iter() {
            let file = self.files.load(path).filter(|file| !file.is_broken)?;
            for (id, expr) in (0..).map(ExprId).zip(file.exprs.iter()) {
                let named = match expr {
                    // A template is copied, not evaluated.
                    Expr::Path(_)
                        if *path == flake.path() && names_around(&file, id).any(|name| name == "templates") =>
                    {
                        continue;
                    }
                    Expr::Path(written) => file.resolve(written),
                    Expr::PathInterpolate(parts) if let Expr::Str(start) = &file[parts[0]] => {
                        file.resolve(start.rsplit_once('/').map_or(".", |(folder, _)| folder))
                    }
                    // As in `"${self}/${name}.nix"`.
                    Expr::Interpolate(parts) if file.text(parts[0]).contains("self") => return None,
                    Expr::Str(text) if text.contains('/') => {
                        mentions.texts.push(text.to_string());
                        continue;
                    }
                    _ => continue,
                };
                mentions.paths.push((named, path.clone()));
            }
        }
        Some(mentions)
    }
}

/// Whether the fault strikes only when its code is forced, and not when the file is read.
fn waits_to_be_forced(file: &File, finding: &Finding) -> bool {
    use Rule::*;
    match finding.rule {
        UndefinedVariable => file.at(finding.span).is_some_and(|id| matches!(file[id], Expr::WithVar(_))),
        CannotCoerce | ImpureFlake | InfiniteRecursion | MissingArgument | MissingAttribute | MissingFile
        | NotAFunction | OptionType | RefusedArgument | RemovedPackage | TypeMismatch | UnexpectedArgument
        | UnknownOption | UntrackedFile => true,
        _ => false,
    }
}

/// For each expression, whether it lies outside every `let` binding that nothing reads.
fn forcible(file: &File) -> Vec<bool> {
    // Each scope with the one around it. That of the file comes first.
    let mut scopes = vec![(file.root, 0)];
    let (mut reached, mut pending) = (vec![false; file.exprs.len()], vec![(file.root, 0)]);
    while let Some((id, scope)) = pending.pop() {
        if std::mem::replace(&mut reached[id.0 as usize], true) {
            continue;
        }
        let inner = scopes.len();
        match file[id] {
            Expr::Let { body, .. } => pending.push((body, inner)),
            Expr::With { set, body } => pending.extend([(set, scope), (body, inner)]),
            Expr::Lambda(_) => file[id].for_each_child(|child| pending.push((child, inner))),
            Expr::Var { up, slot } => {
                let home = (0..up).fold(scope, |scope, _| scopes[scope].1);
                if let Expr::Let { bindings, .. } = &file[scopes[home].0] {
                    pending.extend(bindings.get(slot as usize).map(|binding| (binding.value, home)));
                }
            }
            ref other => other.for_each_child(|child| pending.push((child, scope))),
        }
        if matches!(file[id], Expr::Let { .. } | Expr::With { .. } | Expr::Lambda(_)) {
            scopes.push((id, scope));
        }
    }
    reached
}

/// The names of the bindings in whose values the code stands.
fn names_around(file: &File, id: ExprId) -> impl Iterator<Item = &str> {
    file.ancestors(id).filter_map(|(_, child)| Some(file.source.slice(file.binding_span(child)?)))
}

fn is_in_meta(file: &File, id: ExprId) -> bool {
    file.ancestors(id).any(|(outer, child)| {
        let bindings: &[_] = match &file[outer] {
            Expr::Set(set) => &set.fields,
            Expr::Let { bindings, .. } => bindings,
            _ => &[],
        };
        let has = |name| bindings.iter().find(|binding| binding.name == name);
        // The builder reads these, to tell whether the package is allowed.
        let is_read =
            || names_around(file, id).any(|name| ["license", "platforms", "badPlatforms", "broken"].contains(&name));
        has("meta").is_some_and(|meta| meta.value == child) && has("pname").or(has("src")).is_some() && !is_read()
    })
}

fn is_conditional(file: &File, id: ExprId) -> bool {
    file.ancestors(id).any(|(outer, child)| match &file[outer] {
        Expr::If { condition, .. } => *condition != child,
        Expr::Apply { function, args } => {
            args[1..].contains(&child)
                && last_name(file, *function).is_some_and(|name| name == "mkIf" || name.starts_with("optional"))
        }
        _ => false,
    })
}
