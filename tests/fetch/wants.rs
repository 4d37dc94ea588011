//! Which sources are downloaded: those that are pinned, absent and needed.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::project::{Project, REV, Source, TOOL, on_forge, tarball, told};
use crate::server::ok;

#[test]
fn an_input_of_an_input_is_fetched_and_an_unused_one_is_not() {
    let middle = Source("flake.nix", "{ outputs = { tool, unused, self }: { tool = import tool; }; }");
    let project = Project::with_tarball();
    project.server.answer("files.test/middle", [ok(&middle.tarball())]);
    project.write(
        "app/flake.nix",
        "{ outputs = { middle, spare, self }: { lib.a = import ./user.nix { inherit (middle) tool; }; }; }",
    );
    project.lock_nodes(json!({
        "root": { "inputs": { "middle": "middle", "spare": "unused" } },
        "middle": { "locked": tarball("middle", middle), "inputs": { "tool": "tool", "unused": "unused" } },
        "tool": { "locked": tarball("tool", TOOL), "flake": false },
        "unused": { "locked": tarball("unused", Source("flake.nix", "")) },
    }));
    assert!(project.sees(&["--fetch"]));
    assert_eq!(project.server.urls(), ["files.test/middle", "files.test/tool"]);
    assert!(!project.run(&["check", "--fetch"]).1.contains("absent"));
}

#[test]
fn a_cached_run_neither_hides_a_want_nor_outlives_a_download() {
    let fetcher = format!(r#"fetchTarball {{ url = "https://files.test/tool"; sha256 = "{}"; }}"#, TOOL.hash());
    for project in [Project::calling(&fetcher), Project::with_tarball()] {
        project.server.answer("files.test/tool", [ok(&TOOL.tarball())]);
        assert!(!project.sees(&[]) && !project.sees(&[]));
        assert!(project.sees(&["--fetch"]) && project.sees(&[]) && project.sees(&[]));
        std::fs::remove_dir_all(&project.kept()[0]).unwrap();
        assert!(!project.sees(&[]));
    }
}

#[test]
fn nothing_unpinned_or_supplied_is_fetched() {
    for fetcher in [r#"fetchTarball "https://files.test/tool""#, r#"fetchGit "https://files.test/tool""#] {
        let project = Project::calling(fetcher);
        assert!(!project.sees(&["--fetch"]) && project.server.urls().is_empty());
    }
    let project = Project::with_tarball();
    project.write("tool/default.nix", TOOL.1);
    assert!(project.sees(&["--fetch", "--input", "tool=../tool"]) && project.server.urls().is_empty());
}

#[test]
fn pins_are_fetched_under_their_names() {
    let url = "https://files.test/tool";
    for (file, pins, pin) in [
        ("npins", json!({ "pins": { "tool": { "type": "Channel", "url": url, "hash": TOOL.hash() } } }), "pins.tool"),
        ("nix", json!({ "tool": { "type": "tarball", "url": url, "sha256": TOOL.hash() } }), "tool"),
    ] {
        let project = Project::calling(&format!(
            "let pin = (builtins.fromJSON (builtins.readFile ./{file}/sources.json)).{pin}; \
             in fetchTarball {{ inherit (pin) url; sha256 = pin.hash or pin.sha256; }}"
        ));
        project.write(&format!("app/{file}/sources.json"), pins.to_string());
        project.assert_fails("404");
        project.server.answer("files.test/tool", [ok(&TOOL.tarball())]);
        assert!(project.sees(&["--fetch"]) && project.sees(&[]));
    }
}

#[test]
fn an_input_whose_url_has_changed_is_neither_used_nor_fetched() {
    let project = Project::locking(on_forge("github"));
    project.server.answer("", [ok(&TOOL.tarball())]);
    let original = json!({ "type": "github", "owner": "team", "repo": "tool", "ref": "release/1" });
    let tool = json!({ "locked": on_forge("github"), "original": original, "flake": false });
    project.lock_nodes(json!({ "root": { "inputs": { "tool": "tool" } }, "tool": tool }));
    let flake = std::fs::read_to_string(project.path("app/flake.nix")).unwrap();
    let declare = |url: &str| {
        project.write("app/flake.nix", flake.replacen('{', &format!(r#"{{ inputs.tool.url = "{url}";"#), 1));
    };
    let pinned = format!("github:team/tool/{REV}");
    for url in ["github:team/tool/release/2", "github:team/tool", "gitlab:team/tool/release/1", &pinned] {
        declare(url);
        assert!(!project.sees(&["--fetch"]) && project.server.urls().is_empty(), "{url}");
        assert!(project.run(&["check"]).1.contains("URL has changed"));
    }
    for url in ["github:team/tool/release/1", "github:team/tool?ref=release%2F1"] {
        declare(url);
        assert!(project.sees(&["--fetch"]), "{url}");
    }
    declare("github:fork/tool/release/1");
    assert!(project.sees(&[]) && project.run(&["check"]).1.contains("another owner"));
}

#[test]
fn each_command_that_follows_a_project_fetches() {
    for args in [&["project"][..], &["type", "user.nix"], &["check", "--diff"], &["check", "--no-cache"]] {
        let project = Project::with_tarball();
        let (status, text) = project.run(&[args, &["--fetch"]].concat());
        assert!(status < 2 && text.contains("Fetched tool") && project.sees(&[]), "{args:?}: {text}");
    }
}

#[test]
fn standard_input_outlasts_the_download() {
    let project = Project::with_tarball();
    let mut command = project.nixty(&["check", "--fetch", "--stdin-filename", "user.nix"]);
    let mut run = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    run.stdin.take().unwrap().write_all(b"{ tool }: tool.pory").unwrap();
    let (_, text) = told(run.wait_with_output().unwrap());
    assert!(text.contains("`pory`"), "{text}");
}

#[test]
fn a_source_on_this_machine_needs_no_flag_but_its_hash() {
    let project = Project::new();
    project.write("tool.tar.gz", TOOL.tarball());
    project.write("tool/default.nix", TOOL.1);
    let (url, other) = (format!("file://{}", project.path("tool.tar.gz").display()), Source("a", "").hash());
    for mut locked in
        [json!({ "type": "tarball", "url": url }), json!({ "type": "path", "path": project.path("tool") })]
    {
        project.lock(locked.clone());
        assert!(!project.sees(&[]));
        locked["narHash"] = json!(other);
        project.lock(locked.clone());
        assert!(!project.assert_fails("has not the pinned hash").contains(&TOOL.hash()));
        locked["narHash"] = json!(TOOL.hash());
        project.lock(locked);
        assert!(project.sees(&[]));
        project.run(&["clean"]);
    }
}

#[test]
fn sarif_names_a_place_in_a_source_but_does_not_link_to_it() {
    const FUNCTION: Source = Source("default.nix", "{ port }: port");
    let project = Project::locking(tarball("tool", FUNCTION));
    project.write("app/user.nix", "{ tool }: tool { }");
    project.server.answer("files.test/tool", [ok(&FUNCTION.tarball())]);
    let output = project.nixty(&["check", "--fetch", "--format", "sarif"]).output().unwrap();
    let log: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let result = &log["runs"][0]["results"][0];
    assert!(result["message"]["text"].as_str().unwrap().contains("/source/default.nix:1"), "{result}");
    assert_eq!(result["relatedLocations"], json!([]));
}
