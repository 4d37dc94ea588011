//! Sources in git repositories.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use git2::{FileMode, Oid, Repository, Signature, Time};
use serde_json::json;

use crate::project::{Project, REV, Source, TOOL, tarball};
use crate::server::{ok, reply};

/// Writes a tree of `files` and `submodules` to the bare repository in `folder`.
pub fn write_tree(folder: &Path, files: &[Source], submodules: &[(&str, Oid)]) -> Oid {
    let repository = Repository::init_bare(folder).unwrap();
    let mut tree = repository.treebuilder(None).unwrap();
    for Source(name, text) in files {
        tree.insert(name, repository.blob(text.as_bytes()).unwrap(), FileMode::Blob.into()).unwrap();
    }
    submodules.iter().for_each(|&(name, commit)| drop(tree.insert(name, commit, FileMode::Commit.into()).unwrap()));
    tree.write().unwrap()
}

/// The same as a new commit at `HEAD`.
pub fn commit(folder: &Path, files: &[Source], submodules: &[(&str, Oid)]) -> Oid {
    let tree = write_tree(folder, files, submodules);
    let (repository, author) =
        (Repository::open_bare(folder).unwrap(), Signature::new("a", "a@b", &Time::new(7, 0)).unwrap());
    // Nix 2.8 asks for this branch, whatever the user's git would call a new one.
    repository.set_head("refs/heads/master").unwrap();
    let parent = repository.head().and_then(|head| head.peel_to_commit()).ok();
    let tree = repository.find_tree(tree).unwrap();
    repository.commit(Some("HEAD"), &author, &author, "change", &tree, &Vec::from_iter(&parent)).unwrap()
}

/// Offers the repositories in `served/` at `http://files.test/`, in git's protocol of this `version`.
pub fn serve(project: &Project, version: u8) {
    let root = project.path("served");
    project.server.handle("files.test/", move |request| {
        let target = request.url.trim_start_matches("files.test");
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let mut backend = Command::new("git");
        backend.arg("http-backend").env("GIT_PROJECT_ROOT", &root).env("GIT_PROTOCOL", format!("version={version}"));
        backend.envs([("GIT_HTTP_EXPORT_ALL", "1"), ("PATH_INFO", path), ("QUERY_STRING", query)]);
        backend.env("REQUEST_METHOD", if request.body.is_empty() { "GET" } else { "POST" });
        backend.envs(request.headers.get("content-type").map(|kind| ("CONTENT_TYPE", kind)));
        let mut backend = backend.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        backend.stdin.take().unwrap().write_all(&request.body).unwrap();
        let output = backend.wait_with_output().unwrap().stdout;
        match output.starts_with(b"Status: 404") {
            true => reply(404, &[], b""),
            false => [&b"HTTP/1.1 200 OK\r\nConnection: close\r\n"[..], &output].concat(),
        }
    });
}

#[test]
#[ignore = "needs git"]
fn a_commit_is_fetched_also_from_a_server_that_gives_out_only_branches() {
    for version in [2, 0] {
        let project = Project::new();
        let rev = commit(&project.path("served/tool"), &[TOOL], &[]).to_string();
        commit(&project.path("served/tool"), &[Source("default.nix", "2")], &[]);
        serve(&project, version);
        let lock = |name: &str, rev: &str, hash: &str| {
            project.lock(
                json!({ "type": "git", "url": format!("http://files.test/{name}"), "rev": rev, "narHash": hash }),
            );
        };
        lock("gone", &rev, &TOOL.hash());
        project.assert_fails("not found");
        lock("tool", REV, &TOOL.hash());
        project.assert_fails("it has no commit");
        lock("tool", &rev, &Source("a", "").hash());
        project.assert_fails("is pinned");
        lock("tool?dir=a", &rev, &TOOL.hash());
        assert!(!project.sees(&[]) && project.sees(&["--fetch"]) && project.sees(&[]));
        assert_eq!(project.kept().len(), 1);
    }
}

#[test]
#[ignore = "needs git"]
fn submodules_are_fetched_if_they_are_asked_for() {
    let project = Project::new();
    let inner = commit(&project.path("served/inner"), &[TOOL], &[]);
    let listing = Source(".gitmodules", "[submodule \"a\"]\npath = inner\nurl = ../inner\n");
    let rev =
        commit(&project.path("served/outer"), &[listing, Source("default.nix", "import ./inner")], &[("inner", inner)]);
    serve(&project, 2);
    for submodules in [false, true] {
        project.call(&format!(
            r#"fetchGit {{ url = "http://files.test/outer"; rev = "{rev}"; submodules = {submodules}; }}"#
        ));
        assert_eq!(project.sees(&["--fetch"]), submodules);
    }
}

#[test]
#[ignore = "needs git"]
fn a_url_cannot_name_a_command() {
    let project = Project::new();
    project.write(".gitconfig", "[protocol]\nallow = always\n");
    let marker = project.path("ran");
    for url in [format!("ext::touch {}", marker.display()), format!("--upload-pack=touch {}", marker.display())] {
        project.lock(json!({ "type": "git", "url": url, "rev": REV }));
        project.assert_fails("git says");
        assert!(!marker.exists());
    }
}

#[test]
fn a_local_repository_gives_its_commit_as_any_version_of_nix_hashed_it() {
    let project = Project::new();
    let attributes = Source(".gitattributes", ".gitattributes export-ignore\n*.md export-ignore\n");
    let rev = commit(&project.path("tool"), &[TOOL, attributes, Source("notes.md", "")], &[]).to_string();
    let url = format!("file://{}", project.path("tool").display());
    project.lock(json!({ "type": "git", "url": url, "rev": rev, "narHash": TOOL.hash() }));
    assert!(project.sees(&[]));
    project.lock(json!({ "type": "git", "url": "file:../tool", "rev": rev }));
    assert!(project.sees(&[]));
}

#[test]
fn without_its_commit_a_repository_outside_the_project_stays_private() {
    let project = Project::new();
    commit(&project.path("tool"), &[TOOL], &[]);
    let [app, tool] = ["app", "tool"].map(|name| project.path(name).display().to_string());
    Repository::init(&app).unwrap();
    project.write("app/borrower/commondir", &tool);
    project.write("app/borrower/HEAD", std::fs::read(project.path("tool/HEAD")).unwrap());
    for settings in [
        format!(r#"url = "file://{tool}";"#),
        format!(r#"url = "{tool}"; path = "{app}";"#),
        format!(r#"url = "{app}/borrower";"#),
    ] {
        project.call(&format!(r#"fetchGit {{ {settings} ref = "HEAD"; }}"#));
        assert!(!project.sees(&["--fetch"]) && project.kept().is_empty(), "{settings}");
    }
    project.lock(json!({ "type": "git", "url": tool, "narHash": Source("a", "").hash() }));
    assert!(!project.assert_fails("it has no `rev`").contains(&TOOL.hash()));
}

#[test]
fn since_fetches_what_the_earlier_commit_had_locked() {
    let (project, older) = (Project::with_tarball(), Source("default.nix", "{ port = 0; }"));
    project.server.answer("files.test/older", [ok(&older.tarball())]);
    project.lock(tarball("older", older));
    let repository = Repository::init(project.path("app")).unwrap();
    let (mut index, author) = (repository.index().unwrap(), Signature::now("a", "a@b").unwrap());
    index.add_all(["*"], Default::default(), None).and_then(|()| index.write()).unwrap();
    let tree = repository.find_tree(index.write_tree().unwrap()).unwrap();
    repository.commit(Some("HEAD"), &author, &author, "first", &tree, &[]).unwrap();
    project.lock(tarball("tool", TOOL));
    assert!(!project.sees(&["--fetch", "--since", "HEAD"]) && project.sees(&[]));
    assert_eq!(project.server.urls(), ["files.test/older", "files.test/tool"]);
}
