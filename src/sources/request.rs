//! The description of a source, as `builtins.fetchTree` takes it and `flake.lock` keeps it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::nix_store::NarHash;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Scalar {
    Int(i64),
    Str(String),
    Bool(bool),
}

/// The attributes of `builtins.fetchTree`. `sha256` is the hash of the bytes for the type `file`, as in
/// `builtins.fetchurl`, and else stands for `narHash`. `builtins.fetchGit` sets `exportIgnore` unless it has submodules.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Request(pub BTreeMap<String, Scalar>);

/// A source that is on this machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Obtained {
    /// A folder or a file, with links resolved.
    pub path: PathBuf,
    /// What is known of `narHash`, `rev`, `revCount` and `lastModified`.
    pub info: BTreeMap<String, Scalar>,
}

/// The SHA-256 to which a source is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum ContentHash {
    Nar(NarHash),
    /// Of the bytes of a single file.
    Flat(NarHash),
}

const ARCHIVE_EXTENSIONS: [&str; 7] = [".zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".tar.bz2", ".tar.zst"];

/// The parameters of a URL that are meant for Nix. A server gets the others.
const TEXT_PARAMETERS: [&str; 5] = ["dir", "host", "narHash", "ref", "rev"];
const FLAG_PARAMETERS: [&str; 6] = ["allRefs", "exportIgnore", "lfs", "shallow", "submodules", "verifyCommit"];

impl Request {
    pub(crate) fn of<'t>(texts: impl IntoIterator<Item = (&'t str, &'t str)>) -> Self {
        Self(texts.into_iter().map(|(name, text)| (name.to_owned(), Scalar::Str(text.to_owned()))).collect())
    }

    /// What a flake reference such as `github:owner/repo/branch?dir=sub` stands for. `None` for a bare path, whose
    /// meaning depends on the disk. A plain URL is a tarball if it has such an extension or `is_flake`.
    pub(crate) fn from_url(url: &str, is_flake: bool) -> Option<Self> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (scheme, rest) = base.split_once(':').unwrap_or(("flake", base));
        let segments: Vec<_> = rest.split('/').filter(|segment| !segment.is_empty()).collect();
        let mut request = match (scheme, &segments[..]) {
            ("github" | "gitlab" | "sourcehut", [owner, repo, version @ ..]) => {
                Self::of([("type", scheme), ("owner", owner), ("repo", repo)]).at_version(version)
            }
            ("flake", [id, version @ ..]) if !rest.starts_with(['/', '.']) => {
                Self::of([("type", "indirect"), ("id", id)]).at_version(version)
            }
            ("path", _) => Self::of([("type", "path"), ("path", &*decoded(rest))]),
            ("git", _) => Self::of([("type", "git"), ("url", base)]),
            ("http" | "https" | "file", _) => {
                let is_archive = is_flake || ARCHIVE_EXTENSIONS.iter().any(|extension| base.ends_with(extension));
                Self::of([("type", if is_archive { "tarball" } else { "file" }), ("url", base)])
            }
            _ => {
                let (kind, _) =
                    scheme.split_once('+').filter(|(kind, _)| matches!(*kind, "git" | "tarball" | "file"))?;
                Self::of([("type", kind), ("url", &base[kind.len() + 1..])])
            }
        };
        let is_download = matches!(request.kind(), "tarball" | "file");
        let mut others = Vec::new();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
            let value = match name {
                "host" | "ref" if is_download => None,
                "lastModified" | "revCount" => value.parse().ok().map(Scalar::Int),
                _ if TEXT_PARAMETERS.contains(&name) => Some(Scalar::Str(decoded(value))),
                _ if FLAG_PARAMETERS.contains(&name) && !is_download => Some(Scalar::Bool(value == "1")),
                _ => None,
            };
            match value {
                Some(value) => _ = request.0.insert(name.to_owned(), value),
                None => others.push(parameter),
            }
        }
        if let Some(Scalar::Str(url)) = request.0.get_mut("url").filter(|_| !others.is_empty()) {
            *url = format!("{url}?{}", others.join("&"));
        }
        Some(request)
    }

    /// With the branch, the commit or both that follow a repository's name.
    fn at_version(mut self, segments: &[&str]) -> Self {
        let (branch, rev) = match segments {
            [branch @ .., last] if is_commit(last) => (branch, Some(*last)),
            branch => (branch, None),
        };
        let branch = Some(decoded(&branch.join("/"))).filter(|branch| !branch.is_empty());
        self.0.extend(branch.map(|branch| ("ref".to_owned(), Scalar::Str(branch))));
        self.0.extend(rev.map(|rev| ("rev".to_owned(), Scalar::Str(rev.to_owned()))));
        self
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        if let Scalar::Str(text) = self.0.get(name)? { Some(text) } else { None }
    }

    pub(super) fn flag(&self, name: &str) -> bool {
        self.0.get(name) == Some(&Scalar::Bool(true))
    }

    pub(crate) fn kind(&self) -> &str {
        self.text("type").unwrap_or_default()
    }

    pub(super) fn is_on_forge(&self) -> bool {
        matches!(self.kind(), "github" | "gitlab" | "sourcehut")
    }

    pub(super) fn rev(&self) -> Option<&str> {
        self.text("rev").filter(|rev| is_commit(rev))
    }

    pub(super) fn hash(&self) -> Option<ContentHash> {
        let hash = |name| NarHash::parse(self.text(name)?);
        let other = if self.kind() == "file" { ContentHash::Flat } else { ContentHash::Nar };
        hash("narHash").map(ContentHash::Nar).or_else(|| hash("sha256").map(other))
    }

    /// Whether it means the same content at any time.
    pub(crate) fn is_pinned(&self) -> bool {
        self.hash().is_some() || self.rev().is_some() && (self.is_on_forge() || self.kind() == "git")
    }

    /// What it says itself of its commit and its hash.
    pub(super) fn told_info(&self) -> BTreeMap<String, Scalar> {
        let told = ["rev", "revCount", "lastModified"].into_iter().filter_map(|name| self.0.get_key_value(name));
        let mut info: BTreeMap<_, _> = told.map(|(name, value)| (name.clone(), value.clone())).collect();
        if let Some(ContentHash::Nar(hash)) = self.hash() {
            info.insert("narHash".to_owned(), Scalar::Str(hash.to_string()));
        }
        info
    }

    /// Its URL without `dir`, which older locks keep there.
    pub(super) fn url(&self) -> Option<String> {
        let url = self.text("url")?;
        let Some((base, query)) = url.split_once('?').filter(|_| self.kind() == "git") else { return Some(url.into()) };
        let others: Vec<_> = query.split('&').filter(|parameter| !parameter.starts_with("dir=")).collect();
        Some(if others.is_empty() { base.to_owned() } else { format!("{base}?{}", others.join("&")) })
    }

    /// With a relative `file:` URL, as of a submodule, made absolute. Nix takes it from where it runs: the `flake`.
    pub(super) fn starting_at(mut self, flake: Option<PathBuf>) -> Self {
        if let (Some(Scalar::Str(url)), Some(flake)) = (self.0.get_mut("url"), flake)
            && let Some(relative) = url.strip_prefix("file:").filter(|path| !path.starts_with('/'))
        {
            *url = flake.join(decoded(relative.split('?').next().unwrap_or(relative))).to_string_lossy().into_owned();
        }
        self
    }

    /// Where it lies, if that is on this machine.
    pub(super) fn local_path(&self) -> Option<PathBuf> {
        match self.kind() {
            "path" => local_path(self.text("path")?),
            _ => local_path(&self.url()?),
        }
    }

    /// The name that Nix gives to its copy in the store.
    pub(super) fn store_name(&self) -> &str {
        let of_file = || self.text("url").filter(|_| self.kind() == "file")?.trim_end_matches('/').rsplit('/').next();
        self.text("name").or_else(of_file).unwrap_or("source")
    }

    /// For messages, so without the parts of a URL that may hold a secret.
    pub(crate) fn label(&self) -> String {
        let text = |name| self.text(name).unwrap_or_default();
        match self.text("url") {
            Some(url) => without_secrets(url),
            None if self.is_on_forge() => format!("{}:{}/{}", self.kind(), text("owner"), text("repo")),
            None => format!("{}:{}", self.kind(), text("path")),
        }
    }

    /// Whether Nix would lock this input anew, given that it was `original` when it was locked. Only what each
    /// version of Nix spells alike is compared.
    pub(super) fn differs_from(&self, original: &Self) -> bool {
        let identity = |request: &Self| {
            let text = |name| decoded(request.text(name).unwrap_or_default());
            let address = decoded(request.text("url").and_then(|url| url.split('?').next()).unwrap_or_default());
            let is_download = matches!(request.kind(), "tarball" | "file");
            let version = (!is_download).then(|| (["type", "ref", "rev"].map(text), request.flag("submodules")));
            (["owner", "repo", "host", "id", "dir", "path"].map(text), address, version)
        };
        !original.kind().is_empty() && identity(self) != identity(original)
    }
}

/// The place on this machine that `url` names, if it does.
pub(super) fn local_path(url: &str) -> Option<PathBuf> {
    let path = match url.strip_prefix("file:") {
        Some(rest) => decoded(rest.strip_prefix("//").unwrap_or(rest).split('?').next()?),
        None => url.to_owned(),
    };
    path.starts_with('/').then(|| path.into())
}

/// `url` without its user, password and query.
pub(super) fn without_secrets(url: &str) -> String {
    let url = url.split(['?', '#']).next().unwrap_or(url);
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    let authority = rest.split('/').next().unwrap_or(rest);
    format!("{scheme}://{}", &rest[authority.rfind('@').map_or(0, |at| at + 1)..])
}

fn is_commit(text: &str) -> bool {
    text.len() == 40 && text.bytes().all(|digit| digit.is_ascii_hexdigit())
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
