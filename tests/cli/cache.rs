//! The cache changes no output, whatever happens to the project or to the cache itself.
#![cfg(unix)]

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::sandbox::{FAULTY, Output, Sandbox, files_in};
use crate::upstream::{every_port, write_machine};

/// The sandbox is the home folder, so the cache lies beside the project `app`.
const ENTRIES: &str = ".cache/nixty/entries";

fn command(sandbox: &Sandbox, args: &[&str]) -> Command {
    let mut command = sandbox.command(&[&["check", "--stats"], args].concat());
    command.current_dir(sandbox.path("app"));
    command
}

/// Asserts that a run prints the same with the cache as without, and gives its findings.
#[track_caller]
fn check(sandbox: &Sandbox, args: &[&str], context: &str) -> String {
    let [cached, fresh] = [&[][..], &["--no-cache"]].map(|flag| Output::of(command(sandbox, args).args(flag), ""));
    assert_eq!(
        (cached.status, &cached.stdout, &cached.stderr),
        (fresh.status, &fresh.stdout, &fresh.stderr),
        "{context}"
    );
    fresh.stdout
}

fn importing() -> Sandbox {
    Sandbox::with(&[("app/a.nix", "{ sum = import ./b.nix + 1; }"), ("app/b.nix", "[ ]")])
}

/// Replaces a file's content and keeps its modification time.
fn rewrite(path: &Path, content: impl AsRef<[u8]>) {
    let modified = path.metadata().unwrap().modified().unwrap();
    fs::write(path, content).unwrap();
    fs::File::open(path).unwrap().set_modified(modified).unwrap();
}

/// Makes one random change to `app`, and says which.
fn edit(sandbox: &Sandbox, random: &mut fastrand::Rng) -> String {
    let mut files = files_in(&sandbox.path("app"));
    files.retain(|path| path.extension().is_some_and(|it| it == "nix" || it == "json"));
    let [path, other] = [(); 2].map(|()| random.choice(&files).unwrap());
    let text = fs::read_to_string(path).unwrap();
    let name = path.file_name().unwrap().to_str().unwrap();
    let kind = random.u8(..12);
    match kind {
        0 => fs::remove_file(path).unwrap(),
        1 => fs::rename(path, path.with_file_name(format!("x{name}"))).unwrap(),
        2 => fs::remove_file(path).and_then(|()| symlink(other, path)).unwrap(),
        3 => fs::remove_file(path).and_then(|()| fs::create_dir(path)).unwrap(),
        4 => sandbox.write("app/.gitignore", name),
        5 => rewrite(path, fs::read(other).unwrap()),
        6 => rewrite(path, "{ }"),
        7 => rewrite(path, text.replace("types.str", "types.int").replace("true", "1234").replace(", ...", "")),
        // One letter of a name, so that the size stays too.
        _ => {
            let letters: Vec<_> = text.match_indices(|it: char| it.is_ascii_lowercase()).map(|(at, _)| at).collect();
            let at = random.choice(letters).unwrap_or(text.len());
            rewrite(path, [&text[..at], "q", text.get(at + 1..).unwrap_or_default()].concat());
        }
    }
    format!("edit {kind} of {}", path.display())
}

/// `NIXTY_EDITS` in the environment asks for more of them.
#[test]
fn random_edits_are_noticed() {
    const EDITS_PER_COPY: u64 = 4;
    let edits: u64 = std::env::var("NIXTY_EDITS").map_or(32, |count| count.parse().unwrap());
    // The first two are checkouts, in which each file has dependencies of its own. The last has enough upstream
    // modules for summaries of them.
    let projects: [&[_]; 5] = [
        &[("nixpkgs", "app")],
        &[("modules-real/checkout", "app"), ("imports", "app/imports")],
        &[("modules-real/flake", "app"), ("modules-real/checkout", "app/vendor")],
        &[("packages/pinned", "app"), ("nixpkgs", "app/vendor")],
        &[],
    ];
    for (index, parts) in projects.into_iter().enumerate() {
        let (sandbox, mut random) = (Sandbox::with(&[]), fastrand::Rng::with_seed(index as u64));
        let has_vendor = parts.last().is_none_or(|(_, target)| *target == "app/vendor");
        let args = if has_vendor { &["--nixpkgs", "vendor"][..] } else { &[] };
        let mut outputs = Vec::new();
        for step in 0..edits {
            // Starting afresh brings back what was removed, and keeps the project from falling apart.
            if step % EDITS_PER_COPY == 0 {
                _ = fs::remove_dir_all(sandbox.path("app"));
                parts.iter().for_each(|(fixture, target)| sandbox.copy(fixture, target));
                if parts.is_empty() {
                    write_machine(&sandbox, &every_port());
                }
                check(&sandbox, args, "afresh");
            }
            let edit = edit(&sandbox, &mut random);
            outputs.push(check(&sandbox, args, &format!("step {step}, {edit}")));
        }
        outputs.dedup();
        assert!(outputs.len() as u64 > edits / 2, "the edits to {parts:?} change too little");
    }
}

#[test]
fn an_edit_to_a_file_that_is_known_by_its_stamp_is_noticed() {
    let (sandbox, args) = (Sandbox::with(&[]), ["--nixpkgs", "vendor"]);
    write_machine(&sandbox, "");
    // Only a file that has been left alone for two seconds is.
    std::thread::sleep(Duration::from_millis(2100));
    let mut last = check(&sandbox, &args, "at first");
    for (name, old, new) in [
        ("app/vendor/nixos/modules/s9.nix", "lib.mkIf cfg.enable", "lib.mkIf true      "),
        ("app/vendor/nixos/modules/s2.nix", "services.s2 = ", "services.x2 = "),
        ("app/vendor/lib/options.nix", "false", "1 + 1"),
    ] {
        rewrite(&sandbox.path(name), sandbox.read(name).replace(old, new));
        let next = check(&sandbox, &args, name);
        assert_ne!(std::mem::replace(&mut last, next), last, "{name}");
    }
}

#[test]
fn the_verdict_on_a_package_follows_all_that_goes_into_it() {
    const FLAKE: &str = r#"{ inputs.kit = { url = "github:team/kit"; flake = false; };
      outputs = { self, kit }: let settings = import ./settings.nix; in {
        packages.${settings.system}.app = (import kit settings).make { src = ./src; patch = ./fix.patch; };
      }; }"#;
    const KIT: &str = r#"{ system, allowUnfree, overlay }:
      let
        make = name: more: derivation ({ inherit name system; builder = "sh"; } // more);
        set = { deep = assert allowUnfree || throw "unfree"; make "deep" { }; } // overlay;
        middle = assert system == "x86_64-linux" || throw "foreign"; make "middle" { inherit (set) deep; };
      in { make = { src, patch }: make "app" { inherit middle src patch; main = builtins.readFile (src + "/main.c"); }; }"#;
    const SETTINGS: &str = r#"{ system = "x86_64-linux"; allowUnfree = true; overlay = { }; }"#;
    let clean = [
        ("app/flake.nix", FLAKE),
        ("app/settings.nix", SETTINGS),
        ("app/fix.patch", ""),
        ("app/src/main.c", "int main;"),
        ("kit/default.nix", KIT),
    ];
    let (sandbox, args) = (Sandbox::with(&clean), ["--input", "kit=../kit", "--format", "short"]);
    let changed = |text: &str, old, new| Some(text.replace(old, new));
    for (name, text, said) in [
        ("app/settings.nix", changed(SETTINGS, "{ }", r#"{ deep = throw "overlaid"; }"#), "overlaid"),
        ("app/settings.nix", changed(SETTINGS, "true", "false"), "unfree"),
        ("app/settings.nix", changed(SETTINGS, "x86_64", "aarch64"), "foreign"),
        ("kit/default.nix", changed(KIT, r#"make "deep""#, r#"builtins.warn "outdated" make "deep""#), "outdated"),
        ("app/fix.patch", None, "fix.patch"),
        ("app/src/main.c", None, "main.c"),
    ] {
        assert_eq!(check(&sandbox, &args, "clean"), "");
        text.map_or_else(|| fs::remove_file(sandbox.path(name)).unwrap(), |text| sandbox.write(name, text));
        let findings = check(&sandbox, &args, said);
        assert!(findings.contains(said), "{said}: {findings}");
        clean.iter().for_each(|(name, text)| sandbox.write(name, text));
    }

    let repository = git2::Repository::init(sandbox.path("app")).unwrap();
    let mut index = repository.index().unwrap();
    index.add_all(["*"], git2::IndexAddOption::DEFAULT, None).and_then(|()| index.write()).unwrap();
    assert_eq!(check(&sandbox, &args, "tracked"), "");
    index.remove_path(Path::new("src/main.c")).and_then(|()| index.write()).unwrap();
    assert!(check(&sandbox, &args, "untracked").contains("untracked-file"));
}

#[test]
fn a_change_of_settings_is_noticed() {
    let sandbox = importing();
    sandbox.write("app/c.nix", r#"builtins.getEnv "PATH" + import ./d.nix"#);
    sandbox.write("own.nixty", "builtins.getEnv :: String -> String");
    let mut last = check(&sandbox, &[], "at first");
    for (name, text, args) in [
        ("app/nixty.toml", "signatures = ['../own.nixty']\nrules.missing-file = 'warning'", &[][..]),
        ("own.nixty", "builtins.getEnv :: \"HOME\" -> String", &[]),
        ("app/d.nix", "1 + [ ]", &[]),
        ("app/d.nix", "1 + [ ]", &["--ignore", "type-mismatch"]),
    ] {
        sandbox.write(name, text);
        let next = check(&sandbox, args, name);
        assert_ne!(std::mem::replace(&mut last, next), last, "{name}");
    }
}

#[test]
fn an_unchanged_run_is_answered_from_entries_that_only_their_owner_can_read() {
    let sandbox = importing();
    let entries = || files_in(&sandbox.path(ENTRIES)).iter().map(|it| it.metadata().unwrap()).collect::<Vec<_>>();
    assert!(check(&sandbox, &[], "first").contains("type-mismatch"));
    let first = entries();
    assert!(first.len() == 3 && first.iter().all(|entry| entry.mode() & 0o777 == 0o600));
    assert_eq!(sandbox.path(ENTRIES).metadata().unwrap().mode() & 0o777, 0o700);
    check(&sandbox, &[], "second");
    // A run that checks any file replaces an entry.
    assert!(entries().iter().map(MetadataExt::ino).eq(first.iter().map(MetadataExt::ino)));
    assert!(sandbox.run(&["clean"]).status == 0 && !sandbox.path(ENTRIES).exists());
}

#[test]
fn another_build_has_entries_of_its_own() {
    let sandbox = importing();
    check(&sandbox, &[], "first");
    // A child of another test could inherit a copy that is still open for writing, and keep it from being run.
    assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_nixty")).arg(sandbox.path("other")).status().unwrap().success());
    let mut other = Command::new(sandbox.path("other"));
    Output::of(other.arg("check").current_dir(sandbox.path("app")).env_clear().env("HOME", sandbox.path("")), "");
    assert_eq!(files_in(&sandbox.path(ENTRIES)).len(), 6);
}

#[test]
fn a_damaged_entry_is_passed_over() {
    let (sandbox, mut random) = (importing(), fastrand::Rng::with_seed(1));
    write_machine(&sandbox, "services.starter.enable = true;");
    for round in 0..24 {
        check(&sandbox, &["--nixpkgs", "vendor"], &format!("round {round}"));
        for path in files_in(&sandbox.path(ENTRIES)) {
            let mut bytes = fs::read(&path).unwrap();
            let at = random.usize(..bytes.len().max(1));
            match bytes.get_mut(at) {
                Some(byte) if round % 3 > 0 => *byte ^= 1 << random.u8(..8),
                _ => bytes.truncate(at),
            }
            fs::write(path, bytes).unwrap();
        }
    }
}

#[test]
fn runs_in_parallel_and_killed_runs_do_no_harm() {
    let sandbox = importing();
    for round in 0..4 {
        sandbox.write("app/b.nix", format!("[ {round} ]"));
        let expected = Output::of(&mut command(&sandbox, &["--no-cache"]), "").stdout;
        let spawn = |()| command(&sandbox, &[]).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let [mut killed, others @ ..] = [(); 4].map(spawn);
        killed.kill().and_then(|()| killed.wait()).unwrap();
        assert!(others.into_iter().all(|run| run.wait_with_output().unwrap().stdout == expected.as_bytes()));
        assert_eq!(check(&sandbox, &[], "afterwards"), expected);
    }
}

#[test]
fn no_cache_is_kept_where_it_cannot_be_written_or_kept_apart() {
    let sandbox = Sandbox::with(&[("app/a.nix", FAULTY), ("file", ""), ("open/entries/other", "")]);
    fs::set_permissions(sandbox.path("open/entries"), Permissions::from_mode(0o755)).unwrap();
    symlink("app", sandbox.path("link")).unwrap();
    let before = files_in(&sandbox.path(""));
    for folder in ["../file/cache", "../open", "cache", "../link/cache"] {
        assert!(check(&sandbox, &["--cache-dir", folder], folder).contains("undefined-variable"));
        assert_eq!(files_in(&sandbox.path("")), before, "{folder}");
    }
    check(&sandbox, &["--cache-dir", "../elsewhere"], "elsewhere");
    assert!(!files_in(&sandbox.path("elsewhere")).is_empty());
}

/// A cached finding is right only if every read behind it was recorded.
#[test]
fn the_checker_reads_through_files_and_shares_through_shared() {
    let to_disk = [
        "std::fs",
        "env::var",
        "env::home",
        "env::current",
        "disk::",
        ".exists()",
        ".is_file()",
        ".is_dir()",
        ".read_dir()",
        "metadata()",
    ];
    let unrecorded = ["OnceLock", "LazyLock", "Mutex", "RwLock", "thread::", " import_target(", "(import_target("];
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut offences = Vec::new();
    for path in ["analysis", "check", "discover", "ecosystem", "eval"].iter().flat_map(|it| files_in(&source.join(it)))
    {
        let text = fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]").next().unwrap();
        let found = to_disk.iter().chain(&unrecorded).filter(|word| code.contains(*word));
        offences.extend(found.map(|word| format!("{}: {word}", path.display())));
    }
    assert!(offences.is_empty(), "use the methods of `Files`, and the types of src/reads.rs: {offences:#?}");
}

#[test]
fn what_is_known_of_a_package_follows_an_edit_to_nixpkgs() {
    const ARCHIVE: &str = "app/vendor/pkgs/by-name/ar/archive/package.nix";
    let user = "{ pkgs }: pkgs.archive.override { withManual = true; }";
    let sandbox =
        Sandbox::with(&[("app/user.nix", user), ("app/nixty.toml", "nixpkgs = 'vendor'\nexclude = ['vendor']")]);
    sandbox.copy("packages/checkout", "app/vendor");
    assert!(check(&sandbox, &[], "at first").contains("withManual"));
    // This voids the findings, so that the package's summary is what comes from the cache.
    sandbox.write("app/user.nix", format!("{user} # edited"));
    assert!(check(&sandbox, &[], "with a summary").contains("withManual"));
    sandbox.write(ARCHIVE, sandbox.read(ARCHIVE).replace("withDocs ?", "withManual ? false, withDocs ?"));
    assert!(!check(&sandbox, &[], "with a new formal").contains("withManual"));
}
