//! A scratch folder in which to run nixty, cut off from the machine's Nix.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use git2::{FileMode, IndexEntry, IndexTime, Repository};
use serde_json::Value;
use walkdir::WalkDir;

/// A file with one `undefined-variable` error, at 1:7.
pub const FAULTY: &str = "{ a = nope; }\n";
pub const CLEAN: &str = "{ a = 1; }\n";
pub const NONE: [&str; 0] = [];

pub struct Sandbox(tempfile::TempDir);

#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, content)| sandbox.write(name, content));
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Copies a folder of `fixtures/`, without its `nixty.toml`.
    pub fn copy(&self, fixture: &str, target: &str) {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(fixture);
        for path in files_in(&fixture).iter().filter(|path| !path.ends_with("nixty.toml")) {
            let name = path.strip_prefix(&fixture).unwrap().display();
            self.write(&format!("{target}/{name}"), fs::read(path).unwrap());
        }
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nixty"));
        command.args(args).current_dir(self.path("")).env_clear();
        command.envs(["HOME", "NIX_STATE_DIR", "NIX_CONF_DIR"].map(|name| (name, self.path(""))));
        command
    }

    pub fn run(&self, args: &[&str]) -> Output {
        Output::of(&mut self.command(args), "")
    }

    /// The elements that `check --format json` prints.
    pub fn json(&self, args: &[&str]) -> Vec<Value> {
        let output = self.run(&[&["check", "--format", "json"], args].concat());
        assert!(output.status < 2, "{output:?}");
        serde_json::from_str(&output.stdout).unwrap()
    }

    /// The file of each finding.
    pub fn files(&self, args: &[&str]) -> Vec<String> {
        self.json(args).iter().map(|it| text(&it["file"])).collect()
    }

    /// Each finding as `file:line severity code`.
    pub fn findings(&self, args: &[&str]) -> Vec<String> {
        let describe = |it: &Value| {
            format!("{}:{} {} {}", text(&it["file"]), it["line"], text(&it["severity"]), text(&it["code"]))
        };
        self.json(args).iter().map(describe).collect()
    }

    /// Asserts that nixty refuses to run, and says `cause`.
    #[track_caller]
    pub fn assert_refused(&self, args: &[&str], cause: &str) {
        let output = self.run(args);
        assert!(output.status == 2 && output.stdout.is_empty() && output.stderr.contains(cause), "{output:?}");
    }
}

impl Output {
    pub fn of(command: &mut Command, stdin: &str) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(stdin.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code().unwrap(), stdout, stderr }
    }
}

/// Makes the sandbox a repository that tracks `names`. One that ends in `/` is a submodule.
pub fn track(sandbox: &Sandbox, names: &[&str]) {
    let repository = Repository::init(sandbox.path("")).unwrap();
    let (mut index, id, time) = (repository.index().unwrap(), repository.blob(b"").unwrap(), IndexTime::new(0, 0));
    index.clear().unwrap();
    for name in names {
        let (path, mode) = name.strip_suffix('/').map_or((*name, FileMode::Blob), |name| (name, FileMode::Commit));
        let (path, mode) = (path.into(), mode.into());
        let (dev, ino, uid, gid, file_size, flags, flags_extended) = Default::default();
        let entry = IndexEntry {
            ctime: time,
            mtime: time,
            dev,
            ino,
            mode,
            uid,
            gid,
            file_size,
            id,
            flags,
            flags_extended,
            path,
        };
        index.add(&entry).unwrap();
    }
    index.write().unwrap();
}

pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = WalkDir::new(folder).sort_by_file_name().into_iter().flatten();
    entries.filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path).collect()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}
