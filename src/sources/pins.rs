//! The sources that npins and niv pin.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::files::{Files, json};
use super::request::{Request, Scalar};

pub type Pins = BTreeMap<String, Pin>;

#[derive(Hash)]
pub struct Pin {
    /// What the tool's loader asks Nix for.
    pub request: Request,
    pub revision: Option<String>,
    pub tree: Option<PathBuf>,
}

impl Pin {
    /// Whether `request` means this pin. Older loaders do not pass on the hash of a git repository.
    pub fn answers(&self, request: &Request) -> bool {
        let commit =
            |request: &'_ Request| Some((request.url()?, request.rev()?.to_owned(), request.flag("submodules")));
        match request.hash() {
            Some(hash) => self.request.hash() == Some(hash),
            None => commit(request).is_some_and(|wanted| commit(&self.request) == Some(wanted)),
        }
    }
}

/// The pinned trees of the project in `folder`, by name.
pub fn read(files: &dyn Files, folder: &Path) -> Pins {
    let table = |path| json::<Value>(files, &folder.join(path)).ok().flatten().unwrap_or_default();
    let (npins, niv) = (table("npins/sources.json"), table("nix/sources.json"));
    let niv = niv.as_object().into_iter().flatten().map(|(name, pin)| (name, of_niv(name, pin), &pin["rev"]));
    let npins =
        npins["pins"].as_object().into_iter().flatten().map(|(name, pin)| (name, of_npins(pin), &pin["revision"]));
    let pins = niv.chain(npins).filter_map(|(name, request, revision)| {
        let request = request.filter(Request::is_pinned)?;
        let tree = files.source(&request).map(|found| found.path);
        Some((name.clone(), Pin { request, revision: revision.as_str().map(str::to_owned), tree }))
    });
    pins.collect()
}

/// `None` for a single file.
fn of_niv(name: &str, pin: &Value) -> Option<Request> {
    // niv names a tarball after its pin.
    let name = format!("{name}-src");
    match pin["type"].as_str() {
        Some("file" | "builtin-url") => None,
        Some("git") => Some(of_git(pin["repo"].as_str()?, pin["rev"].as_str()?, pin)),
        _ => {
            Some(Request::of([("type", "tarball"), ("name", &name)]).with(pin, &[("url", "url"), ("sha256", "sha256")]))
        }
    }
}

/// `None` for a single file or an image.
fn of_npins(pin: &Value) -> Option<Request> {
    let is_tree = !matches!(pin["type"].as_str(), Some("PyPi" | "Container")) && pin["unpack"] != false;
    let is_clone = pin["repository"].is_object() && (pin["url"].is_null() || pin["submodules"] == true);
    if !is_clone {
        return is_tree.then(|| Request::of([("type", "tarball")]).with(pin, &[("url", "url"), ("sha256", "hash")]));
    }
    let (text, rev) = (|name: &str| pin["repository"][name].as_str(), pin["revision"].as_str()?);
    let url = match text("type")? {
        "GitHub" => format!("https://github.com/{}/{}.git", text("owner")?, text("repo")?),
        "GitLab" => format!("{}/{}.git", text("server")?.trim_end_matches('/'), text("repo_path")?),
        "Forgejo" => format!("{}/{}/{}.git", text("server")?.trim_end_matches('/'), text("owner")?, text("repo")?),
        _ => text("url")?.to_owned(),
    };
    let mut request = of_git(&url, rev, pin).with(pin, &[("narHash", "hash")]);
    request.0.insert("name".to_owned(), Scalar::Str(format!("{}-{rev:.7}", url.rsplit('/').next()?)));
    Some(request)
}

/// What `builtins.fetchGit` asks for.
fn of_git(url: &str, rev: &str, pin: &Value) -> Request {
    let mut request = Request::of([("type", "git"), ("url", url), ("rev", rev)]);
    let option = if pin["submodules"] == true { "submodules" } else { "exportIgnore" };
    request.0.insert(option.to_owned(), Scalar::Bool(true));
    request
}

impl Request {
    /// With each of these attributes that `pin` has, under the second name.
    fn with(mut self, pin: &Value, names: &[(&str, &str)]) -> Self {
        self.0.extend(Self::of(names.iter().filter_map(|&(name, field)| Some((name, pin[field].as_str()?)))).0);
        self
    }
}
