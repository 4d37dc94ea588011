//! Generated module systems, against Nix's real `lib.evalModules`.
//!
//! `SYSTEMS` says how many are tried, and `SEED` the first seed. `KEEP=1` leaves their files on disk.

mod generate;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

/// Systems in one project, and so in one run of each tool.
const BATCH: u64 = 100;

/// For each system: whether all its options have values, and the files that it is made of.
const JUDGE: &str = r#"
let
  files = node: if node.disabled then [ ] else [ (baseNameOf node.file) ] ++ builtins.concatMap files node.imports;
  judge = _: system: {
    holds = (builtins.tryEval (builtins.deepSeq system.config null)).success;
    files = builtins.concatMap files system.graph;
  };
in builtins.mapAttrs judge (import ./systems.nix)
"#;

#[derive(Default, Debug)]
struct Tally {
    systems: u64,
    failing: u64,
    found: u64,
    /// Systems that Nix takes, with errors only at planted faults that are switched off or overridden.
    dormant: u64,
    missed: Vec<u64>,
    false_errors: Vec<String>,
    other_modules: Vec<u64>,
}

fn json(command: &mut Command, folder: &Path) -> Value {
    let output = command.current_dir(folder).output().expect("the program should start");
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn module_names(paths: &Value) -> BTreeSet<&str> {
    let names = paths.as_array().unwrap().iter().map(|path| path.as_str().unwrap().rsplit('/').next().unwrap());
    names.filter(|name| name.starts_with('m') && *name != "modules.nix").collect()
}

fn try_batch(seeds: std::ops::Range<u64>, nixpkgs: &str, tally: &mut Tally) {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path();
    for seed in seeds.clone() {
        fs::create_dir(root.join(format!("s{seed}"))).unwrap();
        generate::system(seed)
            .iter()
            .for_each(|(name, text)| fs::write(root.join(format!("s{seed}/{name}")), text).unwrap());
    }
    let all: String = seeds.clone().map(|seed| format!("s{seed} = import ./s{seed}; ")).collect();
    fs::write(root.join("systems.nix"), format!("{{ {all}}}")).unwrap();
    fs::write(root.join("default.nix"), "builtins.mapAttrs (_: it: it.config) (import ./systems.nix)").unwrap();

    let flags = ["--eval", "--strict", "--json", "--readonly-mode", "--store", "dummy://", "-I"];
    let nix =
        json(Command::new("nix-instantiate").args(flags).args([&format!("nixpkgs={nixpkgs}"), "-E", JUDGE]), root);
    let [findings, project] = ["check", "project"].map(|verb| {
        json(
            Command::new(env!("CARGO_BIN_EXE_nixty")).args([
                verb,
                "--format",
                "json",
                "--no-cache",
                "--nixpkgs",
                nixpkgs,
            ]),
            root,
        )
    });
    for seed in seeds {
        let name = format!("s{seed}");
        let is_here =
            |it: &&Value| it["severity"] == "error" && it["file"].as_str().unwrap().starts_with(&format!("{name}/"));
        let errors: Vec<_> = findings.as_array().unwrap().iter().filter(is_here).collect();
        let is_planted = |error: &Value| {
            let text = fs::read_to_string(root.join(error["file"].as_str().unwrap())).unwrap();
            text.lines().nth(error["line"].as_u64().unwrap() as usize - 1).unwrap().ends_with(generate::PLANTED)
        };
        tally.systems += 1;
        match (nix[&name]["holds"] == true, errors.iter().find(|error| !is_planted(error))) {
            (true, Some(error)) => {
                tally.false_errors.push(format!("{}:{} {}", error["file"], error["line"], error["message"]))
            }
            (true, None) => tally.dormant += u64::from(!errors.is_empty()),
            (false, _) => {
                tally.failing += 1;
                tally.found += u64::from(!errors.is_empty());
                tally.missed.extend(errors.is_empty().then_some(seed));
            }
        }
        let mut configurations = project["configurations"].as_array().unwrap().iter();
        let ours = configurations.find(|it| it["name"].as_str().is_some_and(|it| it.ends_with(&format!(".{name}"))));
        if ours.is_none_or(|it| module_names(&it["modules"]) != module_names(&nix[&name]["files"])) {
            tally.other_modules.push(seed);
        }
    }
    if std::env::var_os("KEEP").is_some() {
        println!("kept in {}", folder.keep().display());
    }
}

#[test]
#[ignore = "needs Nix and a checkout in NIXPKGS"]
fn nixty_agrees_with_eval_modules() {
    let number = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, nixpkgs) = (number("SEED", 0), std::env::var("NIXPKGS").expect("NIXPKGS should name a checkout"));
    let (end, mut tally) = (first + number("SYSTEMS", 300), Tally::default());
    (first..end)
        .step_by(BATCH as usize)
        .for_each(|start| try_batch(start..end.min(start + BATCH), &nixpkgs, &mut tally));
    tally.missed.truncate(20);
    println!("{tally:#?}");
    assert!(tally.false_errors.is_empty() && tally.other_modules.is_empty());
    assert!(tally.found * 10 >= tally.failing * 9);
}
