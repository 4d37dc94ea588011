//! What Nix has cached, or keeps in a store of another place, needs no download.

use std::fs;
use std::path::PathBuf;

use rusqlite::Connection;
use serde_json::{Value, json};
use walkdir::WalkDir;

use crate::archives::varied_tar;
use crate::git::{commit, serve, write_tree};
use crate::project::{Project, REV, Source, TOOL, on_forge, tarball, told};
use crate::server::ok;

const URL: &str = "http://files.test/tool.tar";

/// Fills the cache as Nix does after it has fetched `source`, from a forge and from [`URL`].
fn fill(project: &Project, (version, repository): (u8, &str), source: Source) -> Connection {
    let tree = write_tree(&project.path(".cache/nix").join(repository), &[source], &[]).to_string();
    let database = Connection::open(project.path(format!(".cache/nix/fetcher-cache-v{version}.sqlite"))).unwrap();
    let schema =
        "pragma journal_mode = wal; create table Cache (domain, key, value, timestamp, primary key (domain, key))";
    database.execute_batch(schema).unwrap();
    for (domain, key, value) in [
        ("gitRevToTreeHash", json!({ "rev": REV }), json!({ "treeHash": tree })),
        ("gitRevToLastModified", json!({ "rev": REV }), json!({ "lastModified": 7 })),
        ("tarball", json!({ "url": URL }), json!({ "etag": "", "lastModified": 7, "treeHash": tree })),
    ] {
        database
            .execute("insert into Cache values (?, ?, ?, 0)", (domain, key.to_string(), value.to_string()))
            .unwrap();
    }
    database
}

fn contents(project: &Project) -> Vec<(PathBuf, Option<Vec<u8>>)> {
    let entries = WalkDir::new(project.path(".cache/nix")).sort_by_file_name().into_iter().flatten();
    entries.map(|entry| (entry.path().to_owned(), fs::read(entry.path()).ok())).collect()
}

#[test]
fn a_tree_is_found_in_each_layout_and_nothing_there_is_written() {
    for layout in [(3, "tarball-cache"), (4, "tarball-cache"), (4, "tarball-cache-v2")] {
        for project in [
            Project::locking(on_forge("github")),
            Project::locking(json!({ "type": "gitlab", "owner": "a", "repo": "b", "rev": REV })),
            Project::calling(&format!(r#"fetchTarball "{URL}""#)),
        ] {
            assert!(!project.sees(&[]));
            drop(fill(&project, layout, TOOL));
            let before = contents(&project);
            assert!(project.sees(&[]) && project.sees(&["--fetch"]), "{layout:?}");
            assert!(contents(&project) == before && project.server.urls().is_empty());
        }
    }
}

#[test]
fn the_search_path_may_name_a_tarball_or_a_registered_flake() {
    for entry in [URL, "flake:tool"] {
        let mut project = Project::calling("<tool>");
        project.variables.push(("NIX_PATH", format!("tool={entry}")));
        let registry = json!({ "flakes": [{ "from": { "id": "tool" }, "to": on_forge("github") }] });
        project.write("registry.json", registry.to_string());
        assert!(!project.sees(&[]));
        fill(&project, (4, "tarball-cache-v2"), TOOL);
        assert!(project.sees(&[]), "{entry}");
    }
}

#[test]
fn the_cache_is_read_while_nix_is_writing() {
    let project = Project::locking(on_forge("github"));
    let database = fill(&project, (4, "tarball-cache-v2"), TOOL);
    database.execute_batch("begin immediate; delete from Cache").unwrap();
    assert!(project.sees(&[]));
}

#[test]
fn other_content_damage_and_an_unknown_layout_mean_an_absent_source() {
    let project = Project::locking(on_forge("github"));
    let database = fill(&project, (4, "tarball-cache-v2"), Source("default.nix", "{ port = 2; }"));
    assert!(!project.sees(&[]) && project.kept().is_empty());
    database.execute_batch("drop table Cache; create table Cache (other)").unwrap();
    project.write(".cache/nix/fetcher-cache-v3.sqlite", "no database");
    assert!(!project.sees(&[]));
}

#[test]
fn lix_names_the_store_path_of_a_source_without_a_hash() {
    let forge = json!({ "type": "github", "owner": "team", "repo": "tool", "rev": REV });
    let git = json!({ "type": "git", "url": "https://files.test/tool", "rev": REV });
    let archive = format!("https://github.com/team/tool/archive/{REV}.tar.gz");
    let cases: [(Project, Value); 3] = [
        (
            Project::calling(&format!(r#"fetchTarball "{URL}?a=[*]""#)),
            json!({ "type": "tarball", "url": format!("{URL}?a=[*]") }),
        ),
        (Project::locking(forge), json!({ "name": "source", "type": "tarball", "url": archive })),
        (Project::locking(git), json!({ "name": "source", "rev": REV, "type": "git" })),
    ];
    for (mut project, input) in cases {
        project.variables.push(("NIX_STORE_DIR", format!("{}/", project.path("store").display())));
        fs::create_dir_all(project.path(".cache/nix")).unwrap();
        let database = Connection::open(project.path(".cache/nix/fetcher-cache-v1.sqlite")).unwrap();
        database.execute_batch("create table Cache (input, info, path, immutable, timestamp)").unwrap();
        let path = project.path("store/abc-source").display().to_string();
        database.execute("insert into Cache values (?, '{}', ?, 1, 0)", (input.to_string(), path)).unwrap();
        assert!(!project.sees(&[]));
        project.write("store/abc-source/default.nix", TOOL.1);
        assert!(project.sees(&[]), "{input}");
    }
}

/// What Nix makes of `expression`, with a chroot store in `root/`.
fn nix(project: &Project, expression: &str) -> String {
    let mut nix = project.command("nix-instantiate");
    nix.args([
        "--eval",
        "--read-write-mode",
        "--extra-experimental-features",
        "flakes",
        "--option",
        "substituters",
        "",
    ]);
    let output = nix.arg("--store").arg(project.path("root")).args(["--expr", expression]).output().unwrap();
    assert!(output.status.success(), "{:?}", told(output));
    String::from_utf8(output.stdout).unwrap().trim().trim_matches('"').to_owned()
}

fn collect_garbage(project: &Project) {
    fs::rename(project.path("root"), project.path("collected")).unwrap();
    std::process::Command::new("chmod").args(["-R", "u+w"]).arg(project.path("collected")).status().unwrap();
}

#[test]
#[ignore = "needs Nix"]
fn a_tarball_has_the_hash_that_nix_gives_it_and_is_found_in_its_chroot_store() {
    let mut project = Project::new();
    project.server.answer("files.test/tool", [ok(&varied_tar())]);
    let hash = nix(&project, &format!(r#"(builtins.fetchTree {{ type = "tarball"; url = "{URL}"; }}).narHash"#));
    let mut locked = tarball("tool", TOOL);
    locked["narHash"] = json!(hash);
    project.lock(locked);
    assert!(!project.sees(&[]));
    for store in ["{}", "local?root={}", "local://{}"] {
        project.variables = vec![("NIX_REMOTE", store.replace("{}", project.path("root").to_str().unwrap()))];
        assert!(project.sees(&[]), "{store}");
    }
    collect_garbage(&project);
    assert!(!project.sees(&[]) && project.sees(&["--fetch"]));
}

#[test]
#[ignore = "needs Nix"]
fn a_tarball_without_a_hash_is_found_where_nix_would_find_it_offline() {
    let fetcher = format!(r#"fetchTarball "{URL}""#);
    let mut project = Project::calling(&fetcher);
    project.server.answer("files.test/tool", [ok(&varied_tar())]);
    project.variables = vec![("NIX_REMOTE", project.path("root").display().to_string())];
    assert!(!project.sees(&[]));
    nix(&project, &fetcher);
    assert!(project.sees(&[]));
    let has_trees = nix(&project, r#"builtins.compareVersions builtins.nixVersion "2.23" >= 0"#) == "true";
    collect_garbage(&project);
    assert_eq!(project.sees(&[]), has_trees);
}

#[test]
#[ignore = "needs Nix and git"]
fn a_git_pin_is_found_in_the_store_and_then_in_the_clone_that_nix_keeps() {
    let mut project = Project::new();
    let rev = commit(&project.path("served/tool.git"), &[TOOL], &[]).to_string();
    serve(&project, 2);
    let url = "http://files.test/tool.git";
    let fetcher = format!(r#"fetchGit {{ url = "{url}"; rev = "{rev}"; name = "tool.git-{rev:.7}"; }}"#);
    let pin =
        json!({ "type": "Git", "repository": { "type": "Git", "url": url }, "revision": rev, "hash": TOOL.hash() });
    project.write("app/npins/sources.json", json!({ "pins": { "tool": pin } }).to_string());
    project.call(&fetcher);
    project.variables = vec![("NIX_REMOTE", project.path("root").display().to_string())];
    assert!(!project.sees(&[]));
    assert_eq!(nix(&project, &format!("({fetcher}).narHash")), TOOL.hash());
    assert!(project.sees(&[]) && project.kept().is_empty());
    collect_garbage(&project);
    assert!(project.sees(&[]) && project.kept().len() == 1);
}
