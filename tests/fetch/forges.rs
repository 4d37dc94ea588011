//! What is asked of each forge, and who gets a token.

use serde_json::{Value, json};

use crate::project::{Project, REV, TOOL, on_forge};
use crate::server::{ok, redirect};

fn at_host(kind: &str, host: &str) -> Value {
    let mut locked = on_forge(kind);
    locked["host"] = json!(host);
    locked
}

/// The host of each request, with its `Authorization`.
fn authorizations(project: &Project) -> Vec<String> {
    let requests = project.server.requests();
    let shown = requests.iter().map(|request| {
        format!("{}: {}", request.headers["host"], request.headers.get("authorization").map_or("", String::as_str))
    });
    shown.collect()
}

#[test]
fn each_forge_is_asked_where_nix_asks_and_only_once() {
    for (locked, url) in [
        (on_forge("github"), format!("github.com/team/tool/archive/{REV}.tar.gz")),
        (at_host("github", "forge.test"), format!("forge.test/api/v3/repos/team/tool/tarball/{REV}")),
        (on_forge("gitlab"), format!("gitlab.com/api/v4/projects/team%2Ftool/repository/archive.tar.gz?sha={REV}")),
        (on_forge("sourcehut"), format!("git.sr.ht/team/tool/archive/{REV}.tar.gz")),
    ] {
        let project = Project::locking(locked);
        project.server.answer(&url, [ok(&TOOL.tarball())]);
        assert!(!project.sees(&[]) && project.server.urls().is_empty());
        assert!(project.sees(&["--fetch"]));
        assert!(project.sees(&[]) && project.sees(&["--fetch"]) && project.sees(&["--no-cache"]));
        assert_eq!(project.server.urls(), [url]);
    }
}

#[test]
fn a_lock_without_a_hash_is_fetched_by_its_commit() {
    let project = Project::locking(json!({ "type": "github", "owner": "team", "repo": "tool", "rev": REV }));
    project.server.answer("github.com/", [ok(&TOOL.tarball())]);
    assert!(project.sees(&["--fetch"]) && project.sees(&[]));
    // Nothing vouches for that content but its host.
    project.lock(json!({ "type": "github", "owner": "team", "repo": "tool", "rev": REV, "host": "forge.test" }));
    assert!(!project.sees(&[]));
}

#[test]
fn a_token_goes_to_its_host_and_not_on_in_a_redirect() {
    let mut project = Project::locking(on_forge("github"));
    project.variables.push(("GITHUB_TOKEN", "s3cret".to_owned()));
    let url = format!("api.github.com/repos/team/tool/tarball/{REV}");
    project.server.answer(&url, [redirect("https://codeload.github.com/team/tool")]);
    project.server.answer("codeload.github.com/", [ok(&TOOL.tarball())]);
    assert!(project.sees(&["--fetch"]));
    assert_eq!(authorizations(&project), ["api.github.com: Bearer s3cret", "codeload.github.com: "]);
}

#[test]
fn the_narrowest_token_counts_and_no_other_host_gets_one() {
    let tokens = "access-tokens = github.com=wide github.com/team=narrow github.com/tea=other\n\
                  extra-access-tokens = gitlab.com=PAT:personal";
    for (locked, expected) in [
        (on_forge("github"), "api.github.com: Bearer narrow"),
        (on_forge("gitlab"), "gitlab.com: Bearer personal"),
        (at_host("github", "forge.test"), "forge.test: "),
        (
            json!({ "type": "tarball", "url": "https://files.test/github.com/team", "narHash": TOOL.hash() }),
            "files.test: ",
        ),
    ] {
        let mut project = Project::locking(locked);
        project.variables.push(("GITHUB_TOKEN", "workflow".to_owned()));
        project.write("nix.conf", tokens);
        project.server.answer("", [ok(&TOOL.tarball())]);
        assert!(project.sees(&["--fetch"]));
        assert_eq!(authorizations(&project), [expected]);
    }
}

#[test]
fn the_token_of_an_enterprise_workflow_is_not_for_github_com() {
    let mut project = Project::locking(on_forge("github"));
    project.variables = vec![("GITHUB_TOKEN", "s3cret".into()), ("GITHUB_SERVER_URL", "https://forge.test".into())];
    project.server.answer("", [ok(&TOOL.tarball())]);
    assert!(project.sees(&["--fetch"]));
    assert_eq!(authorizations(&project), ["github.com: "]);
}

#[test]
fn a_host_that_is_more_than_a_name_is_refused() {
    for host in ["github.com/@forge.test", "github.com@forge.test", ""] {
        let mut project = Project::locking(at_host("github", host));
        project.variables.push(("GITHUB_TOKEN", "s3cret".to_owned()));
        project.assert_fails("its `host` is missing or malformed");
        assert!(project.server.urls().is_empty());
    }
}
