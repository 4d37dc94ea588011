//! Where GitHub, GitLab and SourceHut offer the archive of a commit, and which token each may get.

use std::{env, io};

use crate::sources::nix_conf::NixConf;
use crate::sources::request::Request;

const GITHUB: &str = "github.com";

/// Each token with the host, or the part of a host such as `github.com/owner`, that it is for.
pub struct Tokens(Vec<(String, String)>);

impl Tokens {
    pub fn from_environment(settings: &NixConf) -> Self {
        // A workflow on GitHub Enterprise has a token for that server.
        let server = env::var("GITHUB_SERVER_URL").unwrap_or_else(|_| GITHUB.to_owned());
        let server = server.trim_start_matches("https://").trim_end_matches('/').to_owned();
        let of_workflow = env::var("GITHUB_TOKEN").ok().map(|token| (server, token));
        let configured = settings.access_tokens.iter().filter_map(|entry| entry.split_once('='));
        let all = of_workflow.into_iter().chain(configured.map(|(scope, token)| (scope.to_owned(), token.to_owned())));
        Self(all.filter(|(scope, token)| !scope.is_empty() && !token.is_empty()).collect())
    }

    /// The token with the narrowest scope around `repository`, which is `host/owner/name`. Of equal ones, the last.
    fn find(&self, repository: &str) -> Option<&str> {
        let covers =
            |scope: &str| repository.strip_prefix(scope).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'));
        let (_, token) = self.0.iter().filter(|(scope, _)| covers(scope)).max_by_key(|(scope, _)| scope.len())?;
        // Nix has users name the kind of a token for GitLab.
        Some(["PAT:", "OAuth2:"].iter().find_map(|kind| token.strip_prefix(kind)).unwrap_or(token))
    }
}

/// The URL that Nix would ask, and the token to send there.
pub fn archive_of<'t>(request: &Request, tokens: &'t Tokens) -> io::Result<(String, Option<&'t str>)> {
    // A lock may be a stranger's, and must not be able to steer a token elsewhere.
    let part = |name: &str, default: &'static str, marks: &[u8]| {
        let text = request.text(name).unwrap_or(default);
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte));
        (is_plain && !text.trim_matches('.').is_empty())
            .then_some(text)
            .ok_or_else(|| io::Error::other(format!("its `{name}` is missing or malformed")))
    };
    let usual_host = match request.kind() {
        "github" => GITHUB,
        "gitlab" => "gitlab.com",
        _ => "git.sr.ht",
    };
    let (host, rev) = (part("host", usual_host, b".-:")?, part("rev", "", b"")?);
    let (owner, repo) = (part("owner", "", b".-_~%")?, part("repo", "", b".-_~%")?);
    let token = tokens.find(&format!("{host}/{owner}/{repo}"));
    let url = match request.kind() {
        "gitlab" => format!("https://{host}/api/v4/projects/{owner}%2F{repo}/repository/archive.tar.gz?sha={rev}"),
        "github" if host != GITHUB => format!("https://{host}/api/v3/repos/{owner}/{repo}/tarball/{rev}"),
        // Without a token, the API allows only 60 requests an hour.
        "github" if token.is_some() => format!("https://api.{host}/repos/{owner}/{repo}/tarball/{rev}"),
        _ => format!("https://{host}/{owner}/{repo}/archive/{rev}.tar.gz"),
    };
    Ok((url, token))
}
