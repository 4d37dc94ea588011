//! Nix's own cache folder, which outlasts garbage collection. It is only read, and whatever fails is a miss.
//!
//! | in | written by | holds |
//! |---|---|---|
//! | `fetcher-cache-v1.sqlite` | Lix, old Nix | For each download, its path in the store |
//! | `fetcher-cache-v2.sqlite` to `v4` | Nix, Determinate Nix | For each tarball its git tree, for each file its path |
//! | `tarball-cache`, `tarball-cache-v2` | The same | Those trees |
//! | `gitv3/` | All | A clone of each git repository |

use std::path::PathBuf;
use std::time::Duration;

use git2::{Oid, Repository};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::cache::Info;
use crate::sources::flake_lock::scalars;
use crate::sources::nix_store::{NixStore, to_base32};
use crate::sources::request::{Obtained, Request};

/// The versions of the database whose rows have a domain, the newest first.
const VERSIONS: [u8; 3] = [4, 3, 2];
const TARBALL_CACHES: [&str; 2] = ["tarball-cache-v2", "tarball-cache"];

/// How long to wait for a Nix that is writing.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct NixCache(Option<PathBuf>);

/// An unpacked archive.
pub struct Tarball {
    pub repository: Repository,
    pub tree: Oid,
    pub last_modified: i64,
}

impl NixCache {
    pub fn at(folder: Option<PathBuf>) -> Self {
        Self(folder)
    }

    /// What each version of Nix has unpacked for `request`.
    pub fn tarballs(&self, request: &Request) -> impl Iterator<Item = Tarball> {
        VERSIONS.into_iter().filter_map(move |version| {
            let database = self.database(version)?;
            let (tree, time) = match request.kind() {
                "tarball" => {
                    lookup(&database, "tarball", &json!({ "url": request.url()? })).map(|row| (row.clone(), row))?
                }
                _ => {
                    let key = json!({ "rev": request.rev().filter(|_| request.is_on_forge())? });
                    (lookup(&database, "gitRevToTreeHash", &key)?, lookup(&database, "gitRevToLastModified", &key)?)
                }
            };
            let (tree, last_modified) = (tree["treeHash"].as_str()?.parse().ok()?, time["lastModified"].as_i64()?);
            let mut repositories =
                TARBALL_CACHES.iter().filter_map(|name| Repository::open_bare(self.0.as_ref()?.join(name)).ok());
            let repository = repositories.find(|repository| repository.find_tree(tree).is_ok())?;
            Some(Tarball { repository, tree, last_modified })
        })
    }

    /// Where in the store Nix has put a source that has no hash, if it is still there.
    pub fn in_store(&self, request: &Request, store: &NixStore) -> Option<Obtained> {
        request.hash().is_none().then_some(())?;
        let as_file = |version| {
            let key = json!({ "name": request.store_name(), "store": store.logical()?, "url": request.url()? });
            let row = lookup(&self.database(version)?, "file", &key)?;
            Some(Obtained { path: store.entry(row["storePath"].as_str()?)?, info: Info::new() })
        };
        let newer = VERSIONS.into_iter().filter(|_| request.kind() == "file").find_map(as_file);
        newer.or_else(|| self.in_first_version(request, store))
    }

    fn in_first_version(&self, request: &Request, store: &NixStore) -> Option<Obtained> {
        const QUERY: &str = "select info, path from Cache where input ->> 'type' glob ?1 and input ->> ?2 glob ?3 \
                             order by timestamp desc";
        let exactly = |text: String| text.replace('[', "[[]").replace('*', "[*]").replace('?', "[?]");
        let keys = match request.kind() {
            kind @ ("tarball" | "file") => vec![(kind, "url", exactly(request.url()?))],
            "git" if request.flag("submodules") => vec![("git*-submodules", "rev", request.rev()?.to_owned())],
            "git" => vec![("git", "rev", request.rev()?.to_owned())],
            // Lix knows a forge's archive only by its URL, which holds the commit.
            _ => {
                let rev = request.rev().filter(|_| request.is_on_forge())?;
                vec![("git-tarball", "rev", rev.to_owned()), ("tarball", "url", format!("*[/=]{rev}*"))]
            }
        };
        let database = self.database(1)?;
        let mut query = database.prepare(QUERY).ok()?;
        keys.into_iter().find_map(|key| {
            let rows = query.query_map(key, |row| Ok((row.get::<_, String>(0)?, row.get::<_, String>(1)?))).ok()?;
            rows.flatten().find_map(|(info, path)| {
                let mut info = scalars(&serde_json::from_str(&info).ok()?);
                info.retain(|name, _| matches!(name.as_str(), "rev" | "revCount" | "lastModified"));
                Some(Obtained { path: store.entry(path.rsplit('/').next()?)?, info })
            })
        })
    }

    /// The folders in which Nix would keep its clone of `url`.
    pub fn clones(&self, url: &str) -> Vec<PathBuf> {
        // Nix spells `user@host:path` as a URL.
        let spelt = match url.split_once(':').filter(|_| !url.contains("://")) {
            Some((host, path)) => format!("ssh://{host}/{}", path.trim_start_matches('/')),
            None => url.strip_prefix("git+").unwrap_or(url).to_owned(),
        };
        let name = to_base32(&Sha256::digest(spelt));
        let in_folder = |folder: &PathBuf| ["", "-shallow"].map(|suffix| folder.join(format!("gitv3/{name}{suffix}")));
        self.0.iter().flat_map(in_folder).collect()
    }

    fn database(&self, version: u8) -> Option<Connection> {
        let path = self.0.as_ref()?.join(format!("fetcher-cache-v{version}.sqlite"));
        // Even a reader would create the write-ahead log. Where no journal lies beside it, the file itself is complete.
        let has_journal = ["sqlite-wal", "sqlite-journal"].iter().any(|journal| path.with_extension(journal).exists());
        let encoded = percent_encode(path.is_file().then(|| path.as_os_str().as_encoded_bytes())?, NON_ALPHANUMERIC);
        let uri = format!("file:{encoded}?immutable={}", u8::from(!has_journal));
        let database =
            Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI).ok()?;
        database.busy_timeout(BUSY_TIMEOUT).ok()?;
        Some(database)
    }
}

/// Nix writes a key as compact JSON with sorted names.
fn lookup(database: &Connection, domain: &str, key: &Value) -> Option<Value> {
    let query = "select value from Cache where domain = ?1 and key = ?2";
    let value: String = database.query_row(query, (domain, key.to_string()), |row| row.get(0)).ok()?;
    serde_json::from_str(&value).ok()
}
