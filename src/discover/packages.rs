//! The package set. Its names are known and its overlays are run, but its packages are left unknown.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Checkouts;
use crate::eval::{Base, Entry, Eval, Evaluator, Fault, Field, Hook, Pos, Set, Stop, Symbol, Thunk, Value};
use crate::ir::{ExprId, File};

/// The names at the top of one nixpkgs.
pub(crate) trait PackageNames: Send + Sync {
    /// `None` if that cannot be told.
    fn has(&self, name: &str) -> Option<bool>;

    /// Whether `callPackage` passes `name` although it is no member.
    fn also_passes(&self, name: &str) -> bool;

    fn all(&self) -> Vec<&str>;
}

/// What lies beneath the overlays of a package set.
pub(crate) struct Packages {
    pub root: PathBuf,
    pub names: Arc<dyn PackageNames>,
    /// Whether it was given a `config`, and so reads none from the home folder.
    pub has_config: bool,
    /// The set with all its overlays.
    pub last: Thunk,
    /// The members that say what set it is, or that modules need for their declarations.
    members: Set,
    /// What stands for any other.
    package: Thunk,
}

/// The tag of `stdenv`.
pub(crate) struct Stdenv;

impl Base for Packages {
    fn get(&self, ev: &Evaluator, name: Symbol) -> Field {
        let other = || match self.names.has(&ev.text(name.0)) {
            Some(true) => Field::Found(self.package),
            Some(false) => Field::Missing,
            None => Field::Unknown(Stop::PACKAGE),
        };
        ev.get(self.members, name).map_or_else(other, Field::Found)
    }
}

/// The rule for `import nixpkgs`, if `file` is an entrance to one.
pub(super) fn hook(file: &File, checkouts: &Checkouts) -> Option<(ExprId, Hook)> {
    let entrances = ["pkgs/top-level/default.nix", "pkgs/top-level/impure.nix", "default.nix"];
    let depth = entrances.into_iter().find(|end| file.path().ends_with(end))?.split('/').count();
    let root = file.path().ancestors().nth(depth)?.to_owned();
    let names = checkouts(&root)?;
    let hook: Hook = Arc::new(move |ev, at, _| {
        let own = ev.text(ev.expression(at).ok_or(Stop::UNSUPPORTED)?.0.path);
        let seen_at = Path::new(&*own).ancestors().nth(depth).ok_or(Stop::UNSUPPORTED)?.to_owned();
        let nixpkgs = Arc::new(Nixpkgs { root: root.clone(), seen_at, names: Arc::clone(&names) });
        Ok(ev.function(move |ev, settings, at| {
            let given = ev.force_set(settings, at);
            let given = ev.catch_unknown(given)?.unwrap_or_else(|gap| ev.unknown_set(gap));
            nixpkgs.instance(ev, given, Vec::new(), at)
        }))
    });
    Some((file.root, hook))
}

struct Nixpkgs {
    root: PathBuf,
    /// The path that Nix has for it.
    seen_at: PathBuf,
    names: Arc<dyn PackageNames>,
}

impl Nixpkgs {
    /// The set for the settings `given`, with the lists of overlays `appended` after theirs.
    fn instance(self: &Arc<Self>, ev: &mut Evaluator, given: Set, appended: Vec<Thunk>, at: Pos) -> Eval {
        let last = ev.reserve();
        let (mut overlays, mut gap) = (Vec::new(), ev.set_gap(given));
        for list in ev.named(given, "overlays").into_iter().chain(appended.iter().copied()) {
            let (items, more) = ev.force_items(list, at).unwrap_or_else(|stop| (Vec::new(), Some(ev.as_unknown(stop))));
            overlays.extend(items);
            gap = gap.or(more);
        }
        let members = self.members(ev, given, &appended, &overlays, last);
        let (root, names, has_config) = (self.root.clone(), Arc::clone(&self.names), ev.has(given, "config"));
        let base = Arc::new(Packages { root, names, has_config, last, members, package: ev.stopped(Stop::PACKAGE) });
        ev.fill(last, move |ev| {
            let set = ev.set_on_base(Set::EMPTY, base.clone(), Stop::UNLISTED);
            let mut set = gap.map_or(Ok(set), |gap| with_unread_overlay(ev, set, gap))?;
            for &overlay in &overlays {
                let below = ev.ready(set);
                let added = ev.call_later_with_two(overlay, last, below);
                set = extended(ev, set, added)?;
            }
            match ev.field(members.into(), &["config", "packageOverrides"]) {
                Ok(Some(function)) => {
                    let (function, below) = (ev.ready(function), ev.ready(set));
                    let added = ev.call_later(function, below);
                    extended(ev, set, added).map(Value::Set)
                }
                other => Ok(ev.with_gap(set, other.err().map(|stop| ev.as_unknown(stop))).into()),
            }
        });
        ev.force(last)
    }

    fn members(
        self: &Arc<Self>,
        ev: &mut Evaluator,
        given: Set,
        appended: &[Thunk],
        overlays: &[Thunk],
        last: Thunk,
    ) -> Set {
        let import = |ev: &mut Evaluator, path: &str| {
            let path = ev.path(&self.seen_at.join(path));
            ev.lazy(move |ev| ev.import(path, Pos::NONE))
        };
        let lib = import(ev, "lib");
        let local = ev.named(given, "localSystem").or(ev.named(given, "system"));
        let [build, host] = [None, ev.named(given, "crossSystem")].map(|cross| {
            ev.lazy(move |ev| {
                let is_cross =
                    cross.map(|cross| ev.force(cross)).transpose()?.is_some_and(|cross| cross != Value::Null);
                let elaborate = ev.force(lib).and_then(|lib| ev.field(lib, &["systems", "elaborate"]))?;
                let (elaborate, system) =
                    elaborate.zip(if is_cross { cross } else { local }).ok_or(Stop::UNSUPPORTED)?;
                ev.call(elaborate, system, Pos::NONE)
            })
        });
        let stdenv = ev.lazy(move |ev| Ok(stdenv(ev, build, host)));
        let settings = ev.named(given, "config");
        let config = ev.lazy(move |ev| {
            let config = settings.map_or(Ok(Set::EMPTY.into()), |settings| ev.force(settings))?;
            if config.as_set().is_some() {
                return Ok(config);
            }
            let arguments = ev.ready_record([("pkgs", last), ("lib", lib)]);
            ev.call(config, arguments, Pos::NONE)
        });
        let [extend, append] = [true, false].map(|is_single| {
            let (nixpkgs, appended) = (Arc::clone(self), appended.to_vec());
            ev.ready_function(move |ev, argument, at| {
                let more = if is_single { ev.ready_list(&[argument]) } else { argument };
                nixpkgs.instance(ev, given, [&appended[..], &[more]].concat(), at)
            })
        });
        let [formats, testers] = [("pkgs/pkgs-lib/formats.nix", "formats"), ("pkgs/build-support/testers", "testers")]
            .map(|(path, name)| {
                let (function, nothing) = (import(ev, path), ev.ready(Set::EMPTY));
                let names = Arc::clone(&self.names);
                (name, ev.lazy(move |ev| call_package(ev, &*names, last, [function, nothing], Pos::NONE)))
            });
        let names = Arc::clone(&self.names);
        let (path, call) =
            (ev.path(&self.seen_at), ev.function_of_two(move |ev, args, at| call_package(ev, &*names, last, args, at)));
        let members = [
            ("_type", ev.ready_string("pkgs")),
            ("path", ev.ready(Value::Path(path))),
            ("lib", lib),
            ("stdenv", stdenv),
            ("stdenvNoCC", stdenv),
            ("system", of_platform(ev, host, "system")),
            ("hostPlatform", host),
            ("config", config),
            ("overlays", ev.ready_list(overlays)),
            ("extend", extend),
            ("appendOverlays", append),
            ("pkgs", last),
            ("buildPackages", last),
            ("callPackage", ev.ready(call)),
            formats,
            testers,
        ];
        ev.record(members)
    }
}

fn of_platform(ev: &mut Evaluator, platform: Thunk, name: &'static str) -> Thunk {
    ev.lazy(move |ev| ev.force(platform).and_then(|platform| ev.field(platform, &[name])?.ok_or(Stop::PACKAGE)))
}

fn stdenv(ev: &mut Evaluator, build: Thunk, host: Thunk) -> Value {
    /// What it repeats of its host platform.
    const REPEATED: [&str; 9] =
        ["system", "isLinux", "isDarwin", "isFreeBSD", "isi686", "isx86_64", "isAarch32", "isAarch64", "is64bit"];
    let repeated = REPEATED.map(|name| (name, of_platform(ev, host, name)));
    let known = ev.record(
        [("hostPlatform", host), ("targetPlatform", host), ("buildPlatform", build)].into_iter().chain(repeated),
    );
    let whole = ev.with_gap(known, Some(Stop::PACKAGE));
    ev.tag(whole, Arc::new(Stdenv)).into()
}

/// `below // added`. What cannot be read leaves a gap.
fn extended(ev: &mut Evaluator, below: Set, added: Thunk) -> Eval<Set> {
    match ev.force_set(added, Pos::NONE) {
        Ok(added) => ev.update_known(below, added),
        Err(stop) => with_unread_overlay(ev, below, ev.as_unknown(stop)),
    }
}

/// Such an overlay may add any package, and often adds to `lib` and to its parts.
fn with_unread_overlay(ev: &mut Evaluator, set: Set, gap: Stop) -> Eval<Set> {
    fn opened(ev: &mut Evaluator, value: Thunk, gap: Stop, levels: u8) -> Thunk {
        ev.lazy(move |ev| {
            let Value::Set(set) = ev.force(value)? else { return ev.force(value) };
            let mut entries = ev.entries(set).into_owned();
            for entry in entries.iter_mut().filter(|_| levels > 1) {
                entry.value = opened(ev, entry.value, gap, levels - 1);
            }
            Ok(ev.set(entries, Some(gap)).into())
        })
    }
    let lib = ev.named(set, "lib").filter(|_| ev.gap_beyond_base(set).is_none());
    let lib = lib.map(|lib| ("lib", opened(ev, lib, gap, 2)));
    let added = ev.record(lib);
    ev.update(set, added).map(|set| ev.with_gap(set, Some(gap)))
}

fn call_package(
    ev: &mut Evaluator,
    names: &dyn PackageNames,
    packages: Thunk,
    [target, explicit]: [Thunk; 2],
    at: Pos,
) -> Eval {
    let mut function = ev.force(target)?;
    if let Value::Path(_) | Value::Str(_) | Value::Text(_) = function {
        function = ev.import_later(target, ev.own_pos_or(target, at)).and_then(|root| ev.force(root))?;
    }
    let (packages, explicit) = (ev.force_set(packages, at)?, ev.force_set(explicit, at)?);
    let (formals, mut found) = (ev.function_args(function)?.ok_or(Stop::PACKAGE)?, Vec::new());
    for Entry { name, value: has_default, .. } in ev.alphabetical(formals) {
        match (ev.lookup(packages, name), function) {
            _ if ev.get(explicit, name).is_some() => {}
            (Field::Found(value), _) => found.push(Entry::new(name, value)),
            (Field::Unknown(gap), _) => found.push(Entry::new(name, ev.stopped(gap))),
            (Field::Missing, _) if names.also_passes(&ev.text(name.0)) => {
                found.push(Entry::new(name, ev.stopped(Stop::PACKAGE)));
            }
            (Field::Missing, Value::Closure(closure))
                if has_default == Thunk::of(false) && ev.set_gap(explicit).is_none() =>
            {
                return Err(ev.fail(at, Fault::MissingArgument { name, function: ev.pos(closure) }));
            }
            _ => {}
        }
    }
    let found = ev.set(found, None);
    let all = ev.update(found, explicit).map(|all| ev.ready(all))?;
    match ev.call(function, all, at)? {
        Value::Set(set) => {
            let unknown = ev.stopped(Stop::PACKAGE);
            let added = ev.record([("override", unknown), ("overrideDerivation", unknown)]);
            ev.update(set, added).map(Value::Set)
        }
        Value::Closure(_) => Err(Stop::PACKAGE),
        other => Ok(other),
    }
}
