//! nix.conf.

use std::env;
use std::path::{Path, PathBuf};

use super::disk;
use super::host::{base_folder, folder_in};

/// How many files may be included.
const MAX_INCLUDES: usize = 16;

/// The settings that say where sources are, and how to get them. It holds secrets, so it is not `Debug`.
#[derive(Default)]
pub struct NixConf {
    /// The user's folder of settings, if there is one, and then the system's.
    pub folders: Vec<PathBuf>,
    pub nix_path: Vec<String>,
    pub uses_xdg: bool,
    pub store: Option<String>,
    /// Each as `host=token` or `host/path=token`.
    pub access_tokens: Vec<String>,
}

impl NixConf {
    /// Later files override earlier ones.
    pub fn from_environment() -> Self {
        let system = folder_in("NIX_CONF_DIR").unwrap_or_else(|| "/etc/nix".into());
        let user =
            folder_in("NIX_CONFIG_HOME").or_else(|| Some(base_folder("XDG_CONFIG_HOME", ".config")?.join("nix")));
        let own: Vec<PathBuf> = match env::var_os("NIX_USER_CONF_FILES") {
            Some(files) => env::split_paths(&files).collect(),
            None => {
                let shared = env::var_os("XDG_CONFIG_DIRS").unwrap_or_else(|| "/etc/xdg".into());
                let shared = env::split_paths(&shared).map(|folder| folder.join("nix"));
                user.iter().cloned().chain(shared).map(|folder| folder.join("nix.conf")).collect()
            }
        };
        let mut settings = Self { store: env::var("NIX_REMOTE").ok(), ..Self::default() };
        let mut includes = MAX_INCLUDES;
        for file in [system.join("nix.conf")].iter().chain(own.iter().rev()) {
            settings.apply(&disk::text(file).unwrap_or_default(), file, &mut includes);
        }
        settings.apply(&env::var("NIX_CONFIG").unwrap_or_default(), Path::new(""), &mut includes);
        Self { folders: user.into_iter().chain([system]).collect(), ..settings }
    }

    fn apply(&mut self, text: &str, file: &Path, includes: &mut usize) {
        for line in text.lines() {
            let words: Vec<_> = line.split('#').next().unwrap_or(line).split_whitespace().collect();
            let owned = |entries: &[&str]| entries.iter().map(|&entry| entry.to_owned()).collect::<Vec<_>>();
            match &words[..] {
                ["nix-path", "=", entries @ ..] => self.nix_path = owned(entries),
                ["extra-nix-path", "=", entries @ ..] => self.nix_path.extend(owned(entries)),
                ["access-tokens", "=", entries @ ..] => self.access_tokens = owned(entries),
                ["extra-access-tokens", "=", entries @ ..] => self.access_tokens.extend(owned(entries)),
                ["store", "=", store] => self.store = Some((*store).to_owned()),
                ["use-xdg-base-directories", "=", value] => self.uses_xdg = matches!(*value, "true" | "yes" | "1"),
                ["include" | "!include", other] if *includes > 0 => {
                    *includes -= 1;
                    let other = file.with_file_name("").join(other);
                    self.apply(&disk::text(&other).unwrap_or_default(), &other, includes);
                }
                _ => {}
            }
        }
    }
}
