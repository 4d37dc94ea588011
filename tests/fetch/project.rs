//! A project on a machine without Nix, whose only way out is a [`Server`].

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::server::{Server, ok};

pub const REV: &str = "0123456789abcdef0123456789abcdef01234567";

/// A source of one file. [`Project::sees`] tells whether that has been read.
pub const TOOL: Source = Source("default.nix", "{ port = 1; }");

/// It has an error only if `tool` has the content of [`TOOL`].
const USER: &str = "{ tool }: tool.prot";

/// The name and the text of its one file.
#[derive(Clone, Copy)]
pub struct Source<'s>(pub &'s str, pub &'s str);

impl Source<'_> {
    pub fn tar(self) -> Vec<u8> {
        let (mut archive, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_gnu());
        header.set_size(self.1.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, format!("top/{}", self.0), self.1.as_bytes()).unwrap();
        archive.into_inner().unwrap()
    }

    pub fn tarball(self) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&self.tar()).unwrap();
        encoder.finish().unwrap()
    }

    pub fn hash(self) -> String {
        let file = ["(", "type", "regular", "contents", self.1, ")"];
        nar_hash(&[&["(", "type", "directory", "entry", "(", "name", self.0, "node"][..], &file, &[")", ")"]].concat())
    }
}

/// That of the archive which has these words after its mark.
pub fn nar_hash(words: &[&str]) -> String {
    let mut archive = Vec::new();
    for word in ["nix-archive-1"].iter().chain(words) {
        archive.extend((word.len() as u64).to_le_bytes().into_iter().chain(word.bytes()));
        archive.resize(archive.len().next_multiple_of(8), 0);
    }
    format!("sha256-{}", STANDARD.encode(Sha256::digest(archive)))
}

pub struct Project {
    home: tempfile::TempDir,
    pub server: Server,
    pub variables: Vec<(&'static str, String)>,
}

impl Project {
    pub fn new() -> Self {
        let project = Self { home: tempfile::tempdir().unwrap(), server: Server::start(), variables: Vec::new() };
        project.write("certificate.pem", &project.server.certificate);
        project.write("app/nixty.toml", "");
        project.write("app/user.nix", USER);
        project
    }

    /// A flake whose input `tool` is `locked` so.
    pub fn locking(locked: Value) -> Self {
        let project = Self::new();
        project.lock(locked);
        project
    }

    /// The same for [`TOOL`] as a tarball that the server has.
    pub fn with_tarball() -> Self {
        let project = Self::locking(tarball("tool", TOOL));
        project.server.answer("files.test/tool", [ok(&TOOL.tarball())]);
        project
    }

    /// A project whose `tool` is what `fetcher` gives.
    pub fn calling(fetcher: &str) -> Self {
        let project = Self::new();
        project.call(fetcher);
        project
    }

    pub fn call(&self, fetcher: &str) {
        self.write("app/default.nix", format!("{{ a = import ./user.nix {{ tool = import ({fetcher}); }}; }}"));
    }

    pub fn lock(&self, locked: Value) {
        let outputs = "inputs: { lib.a = import ./user.nix { tool = import inputs.tool; }; }";
        self.write("app/flake.nix", format!("{{ inputs.tool.flake = false; outputs = {outputs}; }}"));
        self.lock_nodes(
            json!({ "root": { "inputs": { "tool": "tool" } }, "tool": { "locked": locked, "flake": false } }),
        );
    }

    pub fn lock_nodes(&self, nodes: Value) {
        self.write("app/flake.lock", json!({ "version": 7, "root": "root", "nodes": nodes }).to_string());
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.home.path().canonicalize().unwrap().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// `program`, cut off from this machine's settings and network.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path("app")).env_clear().env("PATH", std::env::var_os("PATH").unwrap_or_default());
        command.envs(["HOME", "NIX_CONF_DIR"].map(|name| (name, self.path(""))));
        command.env("SSL_CERT_FILE", self.path("certificate.pem")).env("GIT_CONFIG_NOSYSTEM", "1");
        command.envs(["http_proxy", "https_proxy"].map(|name| (name, format!("http://{}", self.server.address))));
        command.envs(self.variables.iter().cloned());
        command
    }

    pub fn nixty(&self, args: &[&str]) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_nixty"));
        command.args(args).env("NIX_STATE_DIR", self.path(""));
        command
    }

    /// The exit status, and all that is printed.
    pub fn run(&self, args: &[&str]) -> (i32, String) {
        told(self.nixty(args).output().unwrap())
    }

    /// Whether `check` finds the error that only the content of the source shows.
    #[track_caller]
    pub fn sees(&self, args: &[&str]) -> bool {
        let (status, text) = self.run(&[&["check", "--format", "short"], args].concat());
        assert!(status < 2, "{text}");
        text.contains("`prot`")
    }

    /// Asserts that `--fetch` fails, says `cause` and keeps nothing. Gives all that it prints.
    #[track_caller]
    pub fn assert_fails(&self, cause: &str) -> String {
        let (status, text) = self.run(&["check", "--fetch"]);
        assert!(status == 2 && text.contains("cannot fetch `tool`") && text.contains(cause), "{status}: {text}");
        assert_eq!(self.kept(), [] as [PathBuf; 0]);
        text
    }

    /// The entries of the cache of sources.
    pub fn kept(&self) -> Vec<PathBuf> {
        let entries = self.path(".cache/nixty/fetched-sources").read_dir().into_iter().flatten().flatten();
        entries.map(|entry| entry.path()).filter(|path| !path.ends_with(".gitignore")).collect()
    }
}

pub fn told(output: Output) -> (i32, String) {
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// How a lock has `source` at `files.test/NAME`.
pub fn tarball(name: &str, source: Source) -> Value {
    json!({ "type": "tarball", "url": format!("https://files.test/{name}"), "narHash": source.hash() })
}

/// The same for [`TOOL`] on a forge.
pub fn on_forge(kind: &str) -> Value {
    json!({ "type": kind, "owner": "team", "repo": "tool", "rev": REV, "narHash": TOOL.hash() })
}
