//! Imports point one way: down the list of modules in `src/lib.rs`. Unit tests may use any module.

use std::fs;
use std::path::{Path, PathBuf};

fn src() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn layers() -> Vec<String> {
    let root = fs::read_to_string(src().join("lib.rs")).unwrap();
    let declarations = root.lines().filter(|line| !line.starts_with("//"));
    declarations.filter_map(|line| Some(line.split_once("mod ")?.1.strip_suffix(';')?.to_owned())).collect()
}

/// The files of the module at `path`, each with the number of `super`s that lead from it to the top of the crate.
fn files_of(path: &Path, depth: usize) -> Vec<(PathBuf, usize)> {
    let Ok(entries) = fs::read_dir(path) else { return vec![(path.with_extension("rs"), depth)] };
    let paths = entries.map(|entry| entry.unwrap().path());
    let code = paths.filter(|path| path.is_dir() || path.extension().is_some_and(|extension| extension == "rs"));
    code.flat_map(|path| files_of(&path, depth + usize::from(!path.ends_with("mod.rs")))).collect()
}

/// The top-level modules that `text` names outside its comments and its unit tests.
fn imports(text: &str, depth: usize) -> Vec<String> {
    let product = text.split("\nmod tests {").next().unwrap_or_default();
    let code: String = product.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let code = code.replace(&"super::".repeat(depth), "crate::");
    code.split("crate::").skip(1).flat_map(first_names).collect()
}

/// `a` of `a::b`; `a` and `c` of `{a::{b, d}, c}`.
fn first_names(path: &str) -> Vec<String> {
    let name = |rest: &str| rest.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let (mut names, mut nesting) = (Vec::new(), 0);
    for (index, letter) in path.char_indices() {
        nesting += i32::from(letter == '{') - i32::from(letter == '}');
        match (nesting, letter) {
            (0, _) => break,
            (1, '{' | ',') => names.push(name(&path[index + 1..])),
            _ => {}
        }
    }
    if names.is_empty() { vec![name(path)] } else { names }
}

#[test]
fn no_module_imports_from_one_above_it() {
    let (layers, mut upward) = (layers(), Vec::new());
    assert!(layers.len() > 1, "{layers:?}");
    for (rank, layer) in layers.iter().enumerate() {
        for (file, depth) in files_of(&src().join(layer), 1) {
            let imported = imports(&fs::read_to_string(&file).unwrap(), depth);
            let above = imported.iter().filter(|name| layers[..rank].contains(name));
            upward.extend(above.map(|name| format!("{} imports from `{name}`", file.display())));
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn every_spelling_of_an_import_is_seen() {
    let text =
        "use crate::{a::{b, c},\n d};\n// crate::e\nuse super::f;\nuse super::super::g::h;\nfn i() { crate::j::k() }";
    assert_eq!(imports(text, 2), ["a", "d", "g", "j"]);
}
