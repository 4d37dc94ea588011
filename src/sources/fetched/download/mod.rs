//! Downloading a source that a run lacks. This is the only code that opens a socket, and only `--fetch` calls it.

mod clone;
mod forge;
mod http;
mod retry;

use std::fs::File;
use std::io;
use std::path::Path;

use indicatif::ProgressBar;

use self::forge::Tokens;
use super::cache::{self, Info};
use super::{Finder, archive, tree};
use crate::sources::nix_conf::NixConf;
use crate::sources::request::Request;

pub(crate) struct Downloader<'f> {
    finder: &'f Finder,
    client: http::Client,
    tokens: Tokens,
}

impl<'f> Downloader<'f> {
    pub fn from_environment(finder: &'f Finder) -> Self {
        Self { finder, client: http::Client::new(), tokens: Tokens::from_environment(&NixConf::from_environment()) }
    }

    /// Puts the source in the cache, if it is the one that `request` pins. `progress` counts bytes.
    pub fn download(&self, request: &Request, progress: &ProgressBar) -> io::Result<()> {
        let key = cache::key(request).ok_or_else(|| io::Error::other("it is not pinned"))?;
        let (finder, scratch) = (self.finder, self.finder.cache.scratch()?);
        let (url, token) = match request.kind() {
            "git" if request.rev().is_none() => return Err(io::Error::other("it has no `rev`")),
            "git" => {
                let open = |url: &str, rev: &str| {
                    finder.local_repository(url, rev).or_else(|_| clone::commit(url, rev, scratch.path(), progress))
                };
                return finder.copy_commit(request, &open).map(drop);
            }
            _ if request.local_path().is_some() => return finder.copy_local(request).map(drop),
            _ if request.is_on_forge() => forge::archive_of(request, &self.tokens)?,
            "tarball" | "file" => (request.url().ok_or_else(|| io::Error::other("it has no URL"))?, None),
            other => return Err(io::Error::other(format!("nixty cannot download a source of the type `{other}`"))),
        };
        let file = scratch.path().join("download");
        self.client.save(&url, token, &file, progress)?;
        let write = |target: &Path| match request.kind() {
            "file" => tree::copy(&file, target).map(|()| Info::new()),
            _ => archive::unpack(File::open(&file)?, target),
        };
        finder.cache.put(&key, request.hash(), write).map(drop)
    }
}
