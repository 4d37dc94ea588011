//! The package set. Its names are known and its overlays are run, but its packages are left unknown.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::partial::{Base, Cause, Entry, Eval, Evaluator, FaultKind, Field, Impurity, Known, Pos, Set, Thunk};
use crate::partial::{Unknown, Value};

/// The names at the top of one nixpkgs.
pub(crate) trait PackageNames: Send + Sync {
    /// `None` if that cannot be told.
    fn has(&self, name: &str) -> Option<bool>;

    fn all(&self) -> Vec<&str>;
}

/// What lies beneath the overlays of a package set.
pub(crate) struct Packages {
    pub root: PathBuf,
    pub names: Arc<dyn PackageNames>,
    /// Whether it was given a `config`, and so reads none from the home folder.
    pub has_config: bool,
    /// The members that say what set it is, or that modules need for their declarations.
    members: Set,
}

/// `stdenv`, which repeats the tests of its host platform.
pub(crate) struct Stdenv(Thunk);

const PACKAGE: Unknown = Unknown { cause: Cause::Package, at: Pos::NONE };

impl Base for Packages {
    fn get(&self, ev: &mut Evaluator, name: &str) -> Field {
        match (self.members.get(name), self.names.has(name)) {
            (Some(member), _) => Field::Found(member),
            (None, Some(true)) => Field::Found(ev.unknown(PACKAGE)),
            (None, Some(false)) => Field::Missing,
            (None, None) => Field::Unknown(PACKAGE),
        }
    }

    fn unlisted(&self) -> Unknown {
        PACKAGE
    }
}

impl Base for Stdenv {
    fn get(&self, ev: &mut Evaluator, name: &str) -> Field {
        let is_repeated = name == "system" || name.starts_with("is");
        let platform = ev.force_set(self.0, Pos::NONE).ok().filter(|_| is_repeated);
        platform.and_then(|it| it.get(name)).map_or(Field::Unknown(PACKAGE), Field::Found)
    }

    fn unlisted(&self) -> Unknown {
        PACKAGE
    }
}

/// The top of the nixpkgs that `file` is an entrance to, judging by its path.
pub(super) fn root_of(file: &Path) -> Option<&Path> {
    let is_inner = file.ends_with("pkgs/top-level/default.nix") || file.ends_with("pkgs/top-level/impure.nix");
    if is_inner { file.ancestors().nth(3) } else { file.parent().filter(|_| file.ends_with("default.nix")) }
}

#[derive(Clone)]
pub(super) struct Nixpkgs {
    pub root: PathBuf,
    pub names: Arc<dyn PackageNames>,
}

impl Nixpkgs {
    /// `import nixpkgs`.
    pub fn function(self) -> Value {
        Value::function(1, move |ev, args, at| {
            let given = ev.force_set(args[0], at).known()?;
            let given = given.unwrap_or_else(|unknown| Arc::new(Set::default().with_gap(Some(unknown))));
            if ev.is_own(at) && given.gap.is_none() && given.entry("system").or(given.entry("localSystem")).is_none() {
                ev.trace.impurities.push((at, Impurity::NoSystem));
            }
            self.instance(ev, &given, Vec::new(), at)
        })
    }

    /// The set for the settings `given`, with the lists of overlays `appended` after theirs.
    fn instance(&self, ev: &mut Evaluator, given: &Arc<Set>, appended: Vec<Thunk>, at: Pos) -> Eval {
        let last = ev.reserve();
        let lists: Vec<_> = given.get("overlays").into_iter().chain(appended.iter().copied()).collect();
        let (mut overlays, mut gap) = (Vec::new(), given.gap);
        for list in lists {
            match ev.force_list(list, at) {
                Ok(list) => {
                    overlays.extend(&list.items);
                    gap = gap.or(list.gap);
                }
                Err(stop) => gap = gap.or(Some(stop.as_unknown())),
            }
        }
        let members = self.members(ev, given, &appended, Value::list(overlays.clone()), last);
        let config = members.get("config");
        let (root, names, has_config) = (self.root.clone(), Arc::clone(&self.names), given.get("config").is_some());
        let base = Arc::new(Packages { root, names, has_config, members });
        ev.fill(last, move |ev| {
            let set = Set { base: Some(base.clone()), ..Set::default() };
            let mut set = gap.into_iter().fold(set, |set, gap| with_unread_overlay(ev, set, gap));
            for &overlay in &overlays {
                let below = ev.ready(set.clone());
                let added = ev.call_later(overlay, last, Some(below));
                set = extended(ev, &set, added)?;
            }
            let config = config.map_or(Ok(Value::Null), |config| ev.force(config));
            match config.and_then(|config| ev.field(&config, &["packageOverrides"])) {
                Ok(Some(function)) => {
                    let (function, below) = (ev.ready(function), ev.ready(set.clone()));
                    let added = ev.call_later(function, below, None);
                    Ok(extended(ev, &set, added)?.into())
                }
                other => Ok(set.with_gap(other.err().map(|stop| stop.as_unknown())).into()),
            }
        });
        ev.force(last)
    }

    fn members(&self, ev: &mut Evaluator, given: &Arc<Set>, appended: &[Thunk], overlays: Value, last: Thunk) -> Set {
        let import = |ev: &mut Evaluator, path: &str| {
            let path = self.root.join(path);
            ev.lazy(move |ev| ev.import(&path, Pos::NONE))
        };
        let lib = import(ev, "lib");
        let local = given.get("localSystem").or(given.get("system"));
        let [build, host] = [None, given.get("crossSystem")].map(|cross| {
            ev.lazy(move |ev| {
                let cross = cross.map(|it| ev.force(it).map(|value| (it, value))).transpose()?;
                let system = cross.filter(|(_, it)| !matches!(it, Value::Null)).map(|(it, _)| it).or(local);
                let elaborate = ev.force(lib).and_then(|lib| ev.field(&lib, &["systems", "elaborate"]))?;
                let (elaborate, system) = elaborate.zip(system).ok_or(Cause::Machine.at(Pos::NONE))?;
                ev.call(elaborate, system, Pos::NONE)
            })
        });
        let platforms = [("hostPlatform", host), ("targetPlatform", host), ("buildPlatform", build)];
        let stdenv = ev.ready(Set { base: Some(Arc::new(Stdenv(host))), gap: Some(PACKAGE), ..Set::record(platforms) });
        let settings = given.get("config");
        let config = ev.lazy(move |ev| {
            let config = settings.map_or(Ok(Set::default().into()), |it| ev.force(it))?;
            if config.as_set().is_some() {
                return Ok(config);
            }
            let arguments = ev.ready(Set::record([("pkgs", last), ("lib", lib)]));
            ev.call(config, arguments, Pos::NONE)
        });
        let [extend, append] = [true, false].map(|is_single| {
            let (nixpkgs, given, appended) = (self.clone(), Arc::clone(given), appended.to_vec());
            ev.ready(Value::function(1, move |ev, args, at| {
                let more = if is_single { ev.ready(Value::list(args.to_vec())) } else { args[0] };
                nixpkgs.instance(ev, &given, [&appended[..], &[more]].concat(), at)
            }))
        });
        let [formats, testers] = [("pkgs/pkgs-lib/formats.nix", "formats"), ("pkgs/build-support/testers", "testers")]
            .map(|(path, name)| {
                let (function, nothing) = (import(ev, path), ev.ready(Set::default()));
                (name, ev.lazy(move |ev| call_package(ev, last, function, nothing, Pos::NONE)))
            });
        Set::record([
            ("_type", ev.ready(Value::string("pkgs"))),
            ("path", ev.ready(Value::Path(self.root.as_path().into()))),
            ("lib", lib),
            ("stdenv", stdenv),
            ("stdenvNoCC", stdenv),
            (
                "system",
                ev.lazy(move |ev| ev.force(host).and_then(|it| ev.field(&it, &["system"])?.ok_or(PACKAGE.into()))),
            ),
            ("hostPlatform", host),
            ("config", config),
            ("overlays", ev.ready(overlays)),
            ("extend", extend),
            ("appendOverlays", append),
            ("pkgs", last),
            ("buildPackages", last),
            (
                "callPackage",
                ev.ready(Value::function(2, move |ev, args, at| call_package(ev, last, args[0], args[1], at))),
            ),
            formats,
            testers,
        ])
    }
}

/// `below // added`. What cannot be read leaves a gap.
fn extended(ev: &mut Evaluator, below: &Set, added: Thunk) -> Eval<Set> {
    ev.spend(below.entries.len() / 2)?;
    Ok(match ev.force_set(added, Pos::NONE) {
        // An overlay that hands on all of `prev` has its base too, which must not replace this one.
        Ok(added) => Set { base: below.base.clone(), ..below.update(&added) },
        Err(stop) => with_unread_overlay(ev, below.clone(), stop.as_unknown()),
    })
}

/// Such an overlay may add any package, and often adds to `lib` and to its parts.
fn with_unread_overlay(ev: &mut Evaluator, set: Set, gap: Unknown) -> Set {
    fn opened(ev: &mut Evaluator, value: Thunk, gap: Unknown, levels: u8) -> Thunk {
        ev.lazy_at(ev.pos(value), move |ev| match ev.force(value)? {
            Value::Set(set) => {
                let mut set = Set::clone(&set).with_gap(Some(gap));
                for entry in set.entries.iter_mut().filter(|_| levels > 1) {
                    entry.value = opened(ev, entry.value, gap, levels - 1);
                }
                Ok(set.into())
            }
            other => Ok(other),
        })
    }
    let lib = if let (Field::Found(lib), None) = (ev.lookup(&set, "lib"), set.gap) { Some(lib) } else { None };
    let lib = lib.map(|lib| ("lib", opened(ev, lib, gap, 2)));
    set.update(&Set::record(lib)).with_gap(Some(gap))
}

fn call_package(ev: &mut Evaluator, packages: Thunk, target: Thunk, explicit: Thunk, at: Pos) -> Eval {
    let mut function = ev.force(target)?;
    if let Value::Path(_) | Value::Str(_) = function {
        function = ev.readable(target, at).and_then(|path| ev.import(&path, ev.blame(target, at)))?;
    }
    let (packages, explicit) = (ev.force_set(packages, at)?, ev.force_set(explicit, at)?);
    let mut found = Set::default();
    for (name, has_default) in ev.formals(&function)?.ok_or(PACKAGE)? {
        match (ev.lookup(&packages, &name), &function) {
            _ if explicit.entry(&name).is_some() => {}
            (Field::Found(value), _) => found.entries.push(Entry::new(name, value)),
            (Field::Unknown(unknown), _) => found.gap = Some(unknown),
            (Field::Missing, &Value::Closure(function, _)) if !has_default && explicit.gap.is_none() => {
                return Err(FaultKind::MissingArgument { name, function }.at(at));
            }
            _ => {}
        }
    }
    let all = ev.ready(Set::of(found.entries).with_gap(found.gap).update(&explicit));
    match ev.call(function, all, at)? {
        Value::Set(set) => {
            let unknown = ev.unknown(PACKAGE);
            Ok(set.update(&Set::record([("override", unknown), ("overrideDerivation", unknown)])).into())
        }
        Value::Closure(..) => Err(PACKAGE.into()),
        other => Ok(other),
    }
}
