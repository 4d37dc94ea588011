//! The store of lowered files, as the checker and an editor use it.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use nixty::parallel;
use nixty::project::{Files, Options, Session, relative};

fn session(root: &Path, files: &[(&str, &str)]) -> Session {
    for (name, content) in files {
        fs::create_dir_all(root.join(name).parent().unwrap()).unwrap();
        fs::write(root.join(name), content).unwrap();
    }
    Session::new(Options { cwd: root.to_owned(), ..Options::default() }).unwrap()
}

#[test]
fn threads_that_race_for_a_file_get_the_same_one() {
    let root = tempfile::tempdir().unwrap();
    let (store, path) = (session(root.path(), &[("a.nix", "1")]).store, root.path().join("a.nix"));
    let files = parallel::map(8, &[(); 64], |()| store.load(&path).unwrap());
    assert!(files.iter().all(|file| Arc::ptr_eq(file, &store.lend(&path))));
    assert!(store.load(&root.path().join("absent.nix")).is_none() && store.load(root.path()).is_none());
}

#[test]
fn a_checked_file_leaves_only_its_header() {
    let root = tempfile::tempdir().unwrap();
    let (store, path) = (session(root.path(), &[("a.nix", "{ zlib }: zlib")]).store, root.path().join("a.nix"));
    assert_eq!(Arc::strong_count(&store.lend(&path)), 1);
    fs::remove_file(&path).unwrap();
    assert!(store.header(&path).unwrap().pattern.as_ref().unwrap().formal("zlib").is_some());
}

#[test]
fn an_overlay_hides_the_disk_until_it_is_forgotten() {
    let root = tempfile::tempdir().unwrap();
    let (store, path) = (session(root.path(), &[("a.nix", "1")]).store, root.path().join("a.nix"));
    let seen = || (store.load(&path).unwrap().source.text.clone(), store.header(&path).unwrap().pattern.is_some());
    assert_eq!(seen(), ("1".to_owned(), false));
    store.overlay(&path, b"{ a }: a".to_vec());
    assert_eq!(seen(), ("{ a }: a".to_owned(), true));
    store.forget(&path);
    assert_eq!(seen(), ("1".to_owned(), false));
}

#[test]
fn a_tree_has_nested_flakes_but_no_other_projects() {
    let root = tempfile::tempdir().unwrap();
    let empty = [
        "a.nix",
        "excluded.nix",
        "ignored.nix",
        "flake/flake.nix",
        "configured/nixty.toml",
        "configured/a.nix",
        "repository/.git/HEAD",
        "repository/a.nix",
        "nixpkgs/flake.nix",
        "nixpkgs/lib/default.nix",
        "nixpkgs/pkgs/top-level/all-packages.nix",
    ];
    let rules = [("nixty.toml", "exclude = ['excluded.nix']"), (".gitignore", "ignored.nix")];
    let session = session(root.path(), &[&empty.map(|name| (name, ""))[..], &rules].concat());
    let tree = || session.store.tree(root.path()).iter().map(|it| relative(it, root.path())).collect::<Vec<_>>();
    assert_eq!(tree(), ["a.nix", "flake/flake.nix"].map(Path::new));
    fs::write(root.path().join("nixty.toml"), "exclude = ['flake']").unwrap();
    session.reload(&Default::default());
    assert_eq!(tree(), ["a.nix", "excluded.nix"].map(Path::new));
}
