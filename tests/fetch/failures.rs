//! Downloads that fail, and runs that are disturbed.

use std::fs;
use std::process::Stdio;
use std::sync::{Barrier, Mutex, mpsc};
use std::time::SystemTime;

use serde_json::json;

use crate::project::{Project, Source, TOOL, on_forge, told};
use crate::server::{ok, redirect, reply};

#[test]
fn other_content_is_refused_with_both_hashes() {
    let (project, other) = (Project::with_tarball(), Source("default.nix", "2"));
    project.server.answer("files.test/tool", [ok(&other.tarball())]);
    project.assert_fails(&format!("its hash is {}, but {} is pinned", other.hash(), TOOL.hash()));
    assert!(!project.sees(&[]));
}

#[test]
fn a_cut_connection_an_outage_and_a_short_rate_limit_are_outlasted() {
    let whole = ok(&TOOL.tarball());
    let limited = reply(403, &[("Retry-After", "0")], b"");
    for first in [whole[..whole.len() - 20].to_vec(), Vec::new(), reply(503, &[], b""), reply(429, &[], b""), limited] {
        let project = Project::with_tarball();
        project.server.answer("files.test/tool", [first, whole.clone()]);
        assert!(project.sees(&["--fetch"]));
        assert_eq!(project.server.urls().len(), 2);
    }
}

#[test]
fn retries_end() {
    let project = Project::with_tarball();
    project.server.answer("files.test/tool", [reply(502, &[], b"")]);
    project.assert_fails("https://files.test/tool: the server answers 502 Bad Gateway");
    assert_eq!(project.server.urls().len(), 4);
}

#[test]
fn a_refusal_is_not_retried_and_shows_no_token() {
    let reset = (SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 3000).to_string();
    let exhausted = [("x-ratelimit-remaining", "0"), ("x-ratelimit-reset", &reset)];
    for (answer, cause) in [
        (reply(403, &exhausted, b""), "its rate limit is reached"),
        (reply(401, &[], b"Bad credentials: s3cret"), "401 Unauthorized to a request with your token"),
        (reply(404, &[], b""), "404 Not Found"),
        (ok(b"<html>Sign in, s3cret</html>"), "it is not an archive"),
    ] {
        let mut project = Project::locking(on_forge("github"));
        project.variables.push(("GITHUB_TOKEN", "s3cret".to_owned()));
        project.server.answer("", [answer]);
        assert!(!project.assert_fails(cause).contains("s3cret"));
        assert_eq!(project.server.urls().len(), 1);
    }
}

#[test]
fn the_secrets_in_a_url_are_not_shown() {
    for url in ["https://me:s3cret@files.test/tool?key=s3cret", "https://me:s3cret@files.test/a b"] {
        let project = Project::locking(json!({ "type": "tarball", "url": url, "narHash": TOOL.hash() }));
        assert!(!project.assert_fails("https://files.test/").contains("s3cret"));
    }
}

#[test]
fn an_unknown_certificate_and_endless_redirects_are_refused() {
    let project = Project::with_tarball();
    project.server.answer("files.test/tool", [redirect("https://files.test/tool")]);
    project.assert_fails("too many redirects");
    project.write("certificate.pem", Project::new().server.certificate);
    project.assert_fails("certificate");
}

#[test]
fn a_cache_that_cannot_be_written_is_named() {
    let project = Project::with_tarball();
    project.write(".cache/nixty", "");
    project.assert_fails("cannot write to");
}

#[test]
fn two_runs_at_once_both_get_the_source() {
    let (project, both) = (Project::with_tarball(), Barrier::new(2));
    project.server.handle("files.test/tool", move |_| {
        both.wait();
        ok(&TOOL.tarball())
    });
    let start = |()| project.nixty(&["check", "--fetch"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    for run in [(); 2].map(start) {
        let (_, text) = told(run.unwrap().wait_with_output().unwrap());
        assert!(text.contains("`prot`"), "{text}");
    }
    assert_eq!(project.kept().len(), 1);
}

#[test]
fn a_killed_run_leaves_nothing_that_counts_and_clean_removes_all() {
    let (project, (arrived, arrivals), (release, released)) =
        (Project::with_tarball(), mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    project.server.handle("files.test/tool", move |_| {
        _ = arrived.send(());
        _ = released.lock().unwrap().recv();
        ok(&TOOL.tarball())
    });
    let mut run = project.nixty(&["check", "--fetch"]).spawn().unwrap();
    arrivals.recv().unwrap();
    run.kill().and_then(|()| run.wait()).unwrap();
    drop(release);
    assert!(!project.sees(&[]) && project.sees(&["--fetch"]));

    fs::write(project.kept()[0].join("large"), vec![0; 3 << 20]).unwrap();
    let (status, text) = project.run(&["clean"]);
    assert!(status == 0 && text.starts_with("Removed 3."), "{text}");
    assert!(project.kept().is_empty() && !project.sees(&[]));
}

#[test]
fn a_damaged_entry_is_absent_and_is_replaced() {
    let project = Project::with_tarball();
    assert!(project.sees(&["--fetch"]));
    fs::write(project.kept()[0].join("record.json"), "{").unwrap();
    assert!(!project.sees(&[]) && project.sees(&["--fetch"]));
}
