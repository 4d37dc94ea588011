//! The graph of sources, on a scratch store.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::disk;
use super::files::{FileKind, Files, Header, Tracking};
use super::git::Repository;
use super::graph::FlakeNode;
use super::nix_store::{NarHash, NixStore};
use super::{Finder, Host, Obtained, Origin, Request, Scalar, Sources};
use crate::ir::File;

struct Disk(Finder);

impl Files for Disk {
    fn load(&self, path: &Path) -> Option<Arc<File>> {
        path.is_file().then(|| Arc::new(crate::lower::read(path.to_owned())))
    }

    fn header(&self, _: &Path) -> Option<Arc<Header>> {
        None
    }

    fn tree(&self, _: &Path) -> Arc<[PathBuf]> {
        Arc::default()
    }

    fn is_private(&self, _path: &Path) -> bool {
        false
    }

    fn kind(&self, path: &Path) -> Option<FileKind> {
        disk::kind(path)
    }

    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        disk::resolve(path)
    }

    fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
        disk::list(folder)
    }

    fn text(&self, path: &Path) -> Option<Arc<str>> {
        disk::text(path)
    }

    fn content(&self, path: &Path) -> Result<super::files::Content, String> {
        disk::content(path)
    }

    fn size(&self, path: &Path) -> Option<u64> {
        disk::size(path)
    }

    fn link_target(&self, path: &Path) -> Option<PathBuf> {
        disk::link_target(path)
    }

    fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking> {
        Repository::at(top).tracking(path)
    }

    fn source(&self, request: &Request) -> Option<Obtained> {
        self.0.find(request)
    }

    fn is_in_source(&self, path: &Path) -> bool {
        self.0.has_found(path)
    }

    fn jobs(&self) -> usize {
        1
    }
}

struct Machine(tempfile::TempDir);

fn hash(name: &str) -> String {
    Sha256::digest(name).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn locked(name: &str, inputs: Value) -> Value {
    json!({ "locked": { "narHash": hash(name), "lastModified": 7 }, "inputs": inputs })
}

impl Machine {
    fn with(flake: &str) -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        machine.write("project/flake.nix", flake);
        machine
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    fn write(&self, name: impl AsRef<Path>, text: &str) {
        fs::create_dir_all(self.path(&name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn lock(&self, folder: &str, nodes: Value) {
        self.write(format!("{folder}/flake.lock"), &json!({ "root": "root", "nodes": nodes }).to_string());
    }

    fn store(&self) -> NixStore {
        NixStore::at(self.path("store").display().to_string())
    }

    /// Puts a tree with one `file` in the store.
    fn fetch(&self, name: &str, store_name: &str, (file, text): (&str, &str)) -> PathBuf {
        let tree = self.store().path_of(NarHash::parse(&hash(name)).unwrap(), store_name).unwrap();
        self.write(tree.join(file), text);
        tree
    }

    fn fetch_nixpkgs(&self, name: &str, store_name: &str) -> PathBuf {
        self.fetch(name, store_name, ("lib/default.nix", "{ }"));
        self.fetch(name, store_name, ("pkgs/top-level/all-packages.nix", "{ }"))
    }

    fn sources(&self, supplied: &[(&str, &str)]) -> Sources {
        let supplied = supplied.iter().map(|&(name, tree)| (name.to_owned(), (self.path(tree), Origin::Input)));
        let host = Host { store: self.store(), ..Host::default() };
        Sources::of(&self.path("project"), supplied.collect(), &host, Arc::new(Disk(Finder::new(&host))))
    }
}

fn node<'s>(sources: &'s Sources, way: &str) -> &'s FlakeNode {
    way.split('/').fold(&sources.nodes[0], |node, name| &sources.nodes[node.inputs[name]])
}

fn fetched(sources: &Sources, name: &str) -> Option<PathBuf> {
    sources.obtain(&Request::of([("type", "tarball"), ("sha256", &hash(name))])).map(|found| found.path)
}

#[test]
fn inputs_are_found_through_follows_and_dir() {
    let machine = Machine::with("{ inputs.data.flake = false; outputs = { self, base, tool, ... }: { }; }");
    let mut tool = locked("tool", json!({ "pkgs": ["base", "pkgs"] }));
    tool["locked"]["dir"] = json!("nix");
    let nodes = json!({
        "root": { "inputs": { "base": "base", "tool": "tool", "data": "data", "dropped": "data" } },
        "base": locked("base", json!({ "pkgs": "pkgs_2" })),
        "pkgs": locked("another", json!({})),
        "pkgs_2": locked("pkgs", json!({})),
        "data": locked("data", json!({})),
        "tool": tool,
    });
    machine.lock("project", nodes);
    let tool = machine.fetch("tool", "source", ("nix/flake.nix", "{ outputs = { pkgs, extra, self }: { }; }"));
    let pkgs = machine.fetch_nixpkgs("pkgs", "source");
    let sources = machine.sources(&[]);
    assert_eq!(Vec::from_iter(sources.nodes[0].inputs.keys()), ["base", "data", "tool"]);
    assert_eq!(node(&sources, "tool").folder(), Some(tool.join("nix")));
    assert_eq!(node(&sources, "tool").info["lastModified"], Scalar::Int(7));
    assert_eq!((&*node(&sources, "tool/pkgs").name, &node(&sources, "tool/pkgs").tree), ("base/pkgs", &Some(pkgs)));
    assert!(node(&sources, "tool/extra").tree.is_none() && !node(&sources, "data").is_flake);
    assert!(sources.gaps[0].starts_with("2 of 5 inputs are absent (base, data)"), "{:?}", sources.gaps);
    assert!(sources.gaps[1].contains("(tool/extra)") && sources.gaps[1].contains("`nix flake lock`"));
}

#[test]
fn a_supplied_input_needs_no_lock_and_brings_its_own() {
    let machine =
        Machine::with(r#"{ inputs.tool.inputs.nixpkgs.follows = "nixpkgs"; outputs = { nixpkgs, ... }: { }; }"#);
    machine.write("pkgs/flake.nix", "{ outputs = _: { }; }");
    machine.write("tool/flake.nix", "{ outputs = { self, nixpkgs, utils, same }: { }; }");
    let inputs = json!({ "nixpkgs": "utils", "utils": "utils", "same": ["utils"] });
    machine.lock("tool", json!({ "root": { "inputs": inputs }, "utils": locked("utils", json!({})) }));
    let utils = machine.fetch("utils", "source", ("flake.nix", "{ outputs = _: { }; }"));
    let sources = machine.sources(&[("nixpkgs", "pkgs"), ("tool", "tool")]);
    assert_eq!(node(&sources, "tool/nixpkgs").tree, Some(machine.path("pkgs")));
    assert_eq!(node(&sources, "tool/same").tree, Some(utils));
    assert_eq!(
        node(&machine.sources(&[("tool", "tool"), ("tool/utils", "pkgs")]), "tool/same").tree,
        Some(machine.path("pkgs"))
    );
    assert_eq!(sources.search_path("nixpkgs/flake.nix"), Some(machine.path("pkgs/flake.nix")));
    assert_eq!(sources.search_path("nixpkgs/../tool"), None);
}

#[test]
fn relative_inputs_stay_in_their_tree_and_end() {
    let machine = Machine::with(r#"{ inputs = { a.url = "path:./a"; out.url = "path:../out"; }; outputs = _: { }; }"#);
    machine.write("project/a/flake.nix", "{ inputs.top.url = ../.; outputs = _: { }; }");
    machine.write("out/flake.nix", "{ outputs = _: { }; }");
    let sources = machine.sources(&[]);
    assert_eq!((&node(&sources, "a").tree, &*node(&sources, "a").dir), (&sources.nodes[0].tree, Path::new("a")));
    assert_eq!(node(&sources, "a/top").folder(), Some(machine.path("project")));
    assert!(node(&sources, "out").tree.is_none() && sources.nodes.len() == 4);
}

#[test]
fn follows_that_go_round_are_damage() {
    let machine = Machine::with("{ outputs = { a, b, ... }: { }; }");
    machine.lock("project", json!({ "root": { "inputs": { "a": ["b"], "b": ["a", "c"] } } }));
    let sources = machine.sources(&[]);
    assert!(node(&sources, "a").tree.is_none());
    assert_eq!(sources.gaps, ["flake.lock is damaged: the `follows` of `a` go round in a circle"]);
}

#[test]
fn the_main_nixpkgs_may_have_any_name() {
    let machine = Machine::with("{ outputs = { edge, stable, tool, ... }: { }; }");
    let nodes = json!({
        "root": { "inputs": { "edge": "edge", "stable": "stable", "tool": "tool" } },
        "edge": locked("edge", json!({})),
        "stable": locked("stable", json!({})),
        "tool": locked("tool", json!({ "nixpkgs": ["stable"] })),
    });
    machine.lock("project", nodes);
    machine.fetch_nixpkgs("edge", "source");
    let stable = machine.fetch_nixpkgs("stable", "source");
    assert_eq!(machine.sources(&[]).nixpkgs, Some((stable, Origin::FlakeLock)));
}

#[test]
fn pins_are_found_under_the_names_that_their_tools_give() {
    let machine = Machine::with("{ lib, ... }: { }");
    machine.write("project/nix/sources.json", &json!({ "nixpkgs": { "sha256": hash("pkgs") } }).to_string());
    let pins = json!({ "pins": { "tool": { "hash": hash("tool") }, "gone": { "hash": hash("gone") } } });
    machine.write("project/npins/sources.json", &pins.to_string());
    let pkgs = machine.fetch_nixpkgs("pkgs", "nixpkgs-src");
    let [tool, inline] = ["tool", "inline"].map(|name| machine.fetch(name, "source", ("default.nix", "1")));
    let sources = machine.sources(&[]);
    assert!(sources.nodes.is_empty() && sources.gaps[0].starts_with("1 of 3 pins is absent (gone)"));
    assert_eq!(sources.nixpkgs, Some((pkgs.clone(), Origin::Pins)));
    for (name, tree) in [("pkgs", pkgs), ("tool", tool), ("inline", inline)] {
        assert!(fetched(&sources, name).as_ref() == Some(&tree) && sources.may_read(&tree.join("default.nix")));
    }
    assert_eq!(fetched(&sources, "gone"), None);
    assert_eq!(fetched(&machine.sources(&[("gone", "project")]), "gone"), Some(machine.path("project")));
}

#[test]
fn no_link_leads_out_of_the_project() {
    let machine = Machine::with("{ outputs = _: { }; }");
    machine.write("elsewhere/notes.txt", "");
    symlink("../elsewhere", machine.path("project/out")).unwrap();
    symlink("round", machine.path("project/round")).unwrap();
    let sources = machine.sources(&[]);
    let may_read = |name| sources.may_read(&machine.path(name));
    assert!(may_read("project/flake.nix") && may_read("project/absent/a.json"));
    assert!(!may_read("elsewhere/notes.txt") && !may_read("project/out/notes.txt") && !may_read("project/out/absent"));
    assert!(
        disk::resolve(&machine.path("project/round")).is_none() && disk::text(&machine.path("project/round")).is_none()
    );
}
