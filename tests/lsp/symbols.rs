use serde_json::{Value, json};

use crate::editor::{Editor, codes};
use crate::options::{WEB, module};
use crate::sandbox::NONE;

const TEXT: &str = "let f = x: x; in {\n  services.web = { port = 80; inherit f; };\n}";

fn outline(symbols: &Value) -> String {
    let one = |it: &Value| format!("{} {}({})", it["kind"], it["name"].as_str().unwrap(), outline(&it["children"]));
    symbols.as_array().into_iter().flatten().map(one).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_outline_is_nested_for_a_client_that_takes_it() {
    let nested = json!({ "textDocument": { "documentSymbol": { "hierarchicalDocumentSymbolSupport": true } } });
    let symbols = Editor::start(&[], &[], nested).ask("documentSymbol", TEXT);
    assert_eq!(outline(&symbols), "12 f() 8 services.web(8 port() 8 f())");
    let symbols = Editor::with(&[]).ask("documentSymbol", &TEXT.replace("};\n}", ""));
    assert_eq!((&symbols[2]["name"], &symbols[2]["containerName"]), (&json!("port"), &json!("services.web")));
}

fn add_folder(editor: &mut Editor, name: &str) {
    let event = json!({ "added": [{ "uri": editor.uri(name), "name": name }], "removed": [] });
    editor.client.notify("workspace/didChangeWorkspaceFolders", json!({ "event": event }));
}

#[test]
fn a_search_covers_the_folders_of_the_workspace() {
    let mut editor = Editor::with(&[("one/a.nix", TEXT), ("two/b.nix", "{ webPort = 1; }"), ("three/c.nix", TEXT)]);
    add_folder(&mut editor, "one");
    add_folder(&mut editor, "two");
    let mut search = |query| {
        let reply = editor.client.request("workspace/symbol", json!({ "query": query }));
        let found = reply["result"].as_array().unwrap().iter();
        Vec::from_iter(found.map(|it| format!("{} {}", it["name"].as_str().unwrap(), editor.place(&it["location"]))))
    };
    assert_eq!(search("port"), ["services.web.port one/a.nix:2:20", "webPort two/b.nix:1:3"]);
    assert_eq!(search("services.w"), ["services.web one/a.nix:2:3"]);
}

#[test]
fn a_workspace_folder_is_the_project_of_files_that_have_no_other() {
    let user = "{ config, ... }: { imports = [ ]; services.web.port = \"80\"; }";
    let all = module("").replace("./web.nix", "./web.nix ./sub/user.nix");
    let files = [("here/nixty.toml", ""), ("far/web.nix", WEB), ("far/default.nix", &all), ("far/sub/user.nix", user)];
    let mut editor = Editor::in_folder(&files, "here");
    add_folder(&mut editor, "far/sub");
    assert_eq!(codes(&editor.open("far/sub/user.nix", user)), NONE);
    let event = json!({ "added": [], "removed": [{ "uri": editor.uri("far/sub"), "name": "" }] });
    editor.client.notify("workspace/didChangeWorkspaceFolders", json!({ "event": event }));
    add_folder(&mut editor, "far");
    editor.await_codes("far/sub/user.nix", &["option-type"]);
}
