//! Saving what a URL gives.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use indicatif::ProgressBar;
use ureq::config::RedirectAuthHeaders;
use ureq::http::{Response, StatusCode};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body, Error};

use super::retry::{Failure, MAX_DURATION, MAX_SILENCE, persistently};
use crate::sources::fetched::tree::Budget;
use crate::sources::request::without_secrets;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// It honours the proxy variables, and trusts the system's certificates.
pub struct Client(Agent);

impl Client {
    pub fn new() -> Self {
        let trusted = rustls_native_certs::load_native_certs().certs;
        let trusted: Vec<_> = trusted.iter().map(|certificate| Certificate::from_der(certificate).to_owned()).collect();
        #[expect(deprecated, reason = "the other provider adds only post-quantum ciphers, and is far slower to build")]
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .root_certs(RootCerts::new_with_certs(&trusted));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .user_agent(concat!("nixty/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .redirect_auth_headers(RedirectAuthHeaders::Never)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(MAX_SILENCE))
            .timeout_global(Some(MAX_DURATION));
        Self(config.build().into())
    }

    pub fn save(&self, url: &str, token: Option<&str>, target: &Path, progress: &ProgressBar) -> io::Result<()> {
        persistently(|| self.attempt(url, token, target, progress))
            .map_err(|error| io::Error::other(format!("{}: {error}", without_secrets(url))))
    }

    fn attempt(&self, url: &str, token: Option<&str>, target: &Path, progress: &ProgressBar) -> Result<(), Failure> {
        let mut request = self.0.get(url);
        if let Some(token) = token {
            // Each forge takes this header, and it is the one that a redirect drops.
            request = request.header("Authorization", format!("Bearer {token}"));
        }
        let response = request.call().map_err(failure)?;
        if response.status() != StatusCode::OK {
            return Err(refusal(&response, token.is_some()));
        }
        progress.reset();
        if let Some(length) = response.body().content_length() {
            Budget::default().spend(length, 0)?;
            progress.set_length(length);
        }
        let (mut body, mut file, mut chunk) = (response.into_body().into_reader(), File::create(target)?, [0; 1 << 16]);
        loop {
            let length = body.read(&mut chunk).map_err(|error| Failure::passing(format!("it broke off: {error}")))?;
            if length == 0 {
                return Ok(());
            }
            progress.inc(length as u64);
            Budget::default().spend(progress.position(), 0)?;
            file.write_all(&chunk[..length])?;
        }
    }
}

fn failure(error: Error) -> Failure {
    match error {
        // A certificate that is not trusted comes as such an error.
        Error::Io(error) if error.kind() == io::ErrorKind::InvalidData => Failure::lasting(error),
        Error::Io(error) => Failure::passing(error),
        Error::Timeout(_) | Error::HostNotFound | Error::ConnectionFailed => Failure::passing(error),
        // These would quote the URL, with any password in it.
        Error::BadUri(_) | Error::Http(_) => Failure::lasting("the URL or its token is malformed"),
        _ => Failure::lasting(error),
    }
}

/// The body is not shown, as a server may quote the token in it.
fn refusal(response: &Response<Body>, has_token: bool) -> Failure {
    let number = |name| response.headers().get(name)?.to_str().ok()?.parse().ok().map(Duration::from_secs);
    let until_reset = || {
        let reset = number("x-ratelimit-reset").filter(|_| number("x-ratelimit-remaining") == Some(Duration::ZERO))?;
        Some(reset.saturating_sub(SystemTime::UNIX_EPOCH.elapsed().ok()?))
    };
    let (status, pause) = (response.status(), number("retry-after").or_else(until_reset));
    let answer = format!("the server answers {status}");
    match (status.as_u16(), pause) {
        (403 | 429, Some(pause)) => {
            Failure::until(pause, format!("{answer}: its rate limit is reached for {} seconds", pause.as_secs()))
        }
        (408 | 429 | 500 | 502..=504, pause) => Failure::until(pause.unwrap_or_default(), answer),
        (401 | 403 | 404, _) if has_token => Failure::lasting(format!("{answer} to a request with your token")),
        _ => Failure::lasting(answer),
    }
}
