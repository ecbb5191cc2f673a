//! What all of errd's HTTP clients share: credentials, URL parsing, TLS setup and retry delays. An endpoint
//! is a server that errd sends to, such as an alert receiver, an OTLP collector or ClickHouse.

mod own_listener;

use std::fmt;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use own_listener::listener_at;
use serde::{Deserialize, Serialize, Serializer};

use crate::text::decode_text_file;

/// A credential. It prints and serializes as a mask, so that no log line or output can hold it by accident.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    const MASK: &str = "[REDACTED]";

    pub fn new(value: impl Into<String>) -> Self {
        Self(value.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Reads the setting `key` from whichever one of `key`, `key_file` and `key_env` is given.
    pub fn resolve(
        key: &str,
        inline: Option<&Self>,
        file: Option<&Path>,
        variable: Option<&str>,
    ) -> Result<Option<Self>, String> {
        let value = match (inline, file, variable) {
            (None, None, None) => return Ok(None),
            (Some(secret), None, None) => secret.0.clone(),
            // The error messages below quote the path or the variable's name. These two checks catch a secret
            // that was put there by accident, so that it is not printed.
            (None, Some(path), None) if path.to_string_lossy().contains("://") => {
                return Err(format!("`{key}_file` takes the path of a file that holds the value"));
            }
            (None, None, Some(name)) if name.contains([':', '/', ' ', '=']) => {
                return Err(format!("`{key}_env` takes the name of a variable that holds the value"));
            }
            (None, Some(path), None) => std::fs::read(path)
                .map_err(|error| error.to_string())
                .and_then(|bytes| decode_text_file(&bytes))
                .map_err(|error| format!("cannot read `{key}_file` {}: {error}", path.display()))?,
            (None, None, Some(name)) => std::env::var(name)
                .map_err(|_| format!("`{key}_env` names the variable {name}, which is not set; set it"))?,
            _ => return Err(format!("`{key}` is given in more than one way; keep one of them")),
        };
        match value.trim() {
            "" => Err(format!("`{key}` is empty; give it a value or remove it")),
            value => Ok(Some(Self::new(value))),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::MASK)
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(Self::MASK)
    }
}

/// Reads an HTTP or HTTPS URL. The error never repeats it, since it may be a credential.
pub fn parse_url(text: &str) -> Result<reqwest::Url, String> {
    match reqwest::Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(_) => Err("the URL must start with http:// or https://".into()),
        Err(error) => Err(format!("the URL is not valid ({error}); write it as https://host/path")),
    }
}

/// For `#[serde(serialize_with)]`: the URL as it was typed, unless it holds a login or a query.
pub fn serialize_url<S: Serializer>(url: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    if url.0.contains(['@', '?']) { url.serialize(serializer) } else { serializer.serialize_str(&url.0) }
}

pub fn serialize_optional_url<S: Serializer>(url: &Option<Secret>, serializer: S) -> Result<S::Ok, S::Error> {
    match url {
        Some(url) => serialize_url(url, serializer),
        None => serializer.serialize_none(),
    }
}

/// Removes `user:password@` from a URL, and returns the two parts percent-decoded.
pub fn take_login(url: &mut reqwest::Url) -> Option<(String, Secret)> {
    let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let user = decode(url.username());
    let password = decode(url.password().unwrap_or_default());
    url.set_username("").and(url.set_password(None)).ok()?;
    (!user.is_empty() || !password.is_empty()).then_some((user, Secret(password)))
}

/// A client for one URL's server. It trusts the certificates in `ca_file`, or else the system's, and
/// follows no redirect, so that credentials go nowhere else.
pub fn client_for(url: &reqwest::Url, ca_file: Option<&Path>) -> Result<reqwest::ClientBuilder, String> {
    let mut builder = reqwest::Client::builder()
        .user_agent(concat!("errd/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none());
    if is_loopback(url) {
        builder = builder.no_proxy();
    }
    Ok(match ca_file {
        Some(path) => builder.tls_certs_only(read_certificates(path)?),
        // Plain HTTP must work on a system with no CA bundle, and loading the bundle takes longer than a
        // query.
        None if url.scheme() == "http" => builder.tls_certs_only([]),
        None => builder,
    })
}

/// Reads a `Retry-After` header, which is a number of seconds or a date. The caller must cap the result.
pub fn retry_after(header: &str, now: jiff::Timestamp) -> Option<Duration> {
    if let Ok(seconds) = header.trim().parse()
        && let Ok(duration) = Duration::try_from_secs_f64(seconds)
    {
        return Some(duration);
    }
    let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header).ok()?;
    now.duration_until(date).try_into().ok()
}

fn is_loopback(url: &reqwest::Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback())
}

/// A path to `socket` that fits in a Unix socket address, which holds about 100 bytes.
///
/// For a longer path, this opens the directory and returns a path such as `/proc/self/fd/7/errd.sock`. That
/// path is valid only while the caller keeps the returned `File` open.
pub fn short_socket_path(socket: &Path) -> (PathBuf, Option<File>) {
    let is_long = std::os::unix::net::SocketAddr::from_pathname(socket).is_err();
    if is_long
        && let Some(name) = socket.file_name()
        && let Some(parent) = socket.parent()
        && let Ok(directory) = File::open(parent)
    {
        let path = Path::new("/proc/self/fd").join(directory.as_raw_fd().to_string()).join(name);
        (path, Some(directory))
    } else {
        (socket.into(), None)
    }
}

pub fn read_pem(path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

fn read_certificates(path: &Path) -> Result<Vec<reqwest::Certificate>, String> {
    let pem = read_pem(path)?;
    let certificates = reqwest::Certificate::from_pem_bundle(&pem).ok().filter(|found| !found.is_empty());
    certificates.ok_or_else(|| format!("{} holds no certificate; give a PEM file", path.display()))
}

/// Reads a response's body, and stops after the chunk that reaches `limit` bytes.
pub async fn read_up_to(mut response: reqwest::Response, limit: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() < limit
        && let Some(chunk) = response.chunk().await?
    {
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Why a request failed. It leaves out the URL, which may be a credential.
pub fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer in time".into();
    }
    let error = anyhow::Error::new(error.without_url());
    error.root_cause().to_string()
}

/// Exponential backoff: delays that double from `first` up to `longest`. Each is shortened at random by up to
/// half, so that the instances of a fleet do not all retry at the same moment.
#[derive(Clone, Debug)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    failures: u32,
}

impl Backoff {
    pub fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, failures: 0 }
    }

    pub fn next_wait(&mut self) -> Duration {
        let full = self.first.saturating_mul(2u32.saturating_pow(self.failures)).min(self.longest);
        self.failures = self.failures.saturating_add(1);
        full.mul_f64(0.5 + fastrand::f64() / 2.0)
    }

    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_never_prints() {
        let secret = Secret::new("marker");
        assert!(!format!("{secret:?}{}", serde_json::json!(secret)).contains("marker"));
        assert!(!parse_url("ftp://marker").unwrap_err().contains("marker"));
        let misplaced = "https://hooks.example.test/marker";
        for (file, variable) in [(Some(Path::new(misplaced)), None), (None, Some(misplaced))] {
            assert!(!Secret::resolve("url", None, file, variable).unwrap_err().contains("marker"));
        }
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = "2026-12-20T10:00:00Z".parse().unwrap();
        assert_eq!(retry_after("3", now), Some(Duration::from_secs(3)));
        assert_eq!(retry_after("Sun, 20 Dec 2026 10:01:00 GMT", now), Some(Duration::from_secs(60)));
        assert_eq!(retry_after("Sun, 20 Dec 2026 09:00:00 GMT", now), None);
        assert_eq!(retry_after("soon", now), None);
    }

    #[test]
    fn waits_double_up_to_the_longest() {
        let mut backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(8));
        for full in [2.0, 4.0, 8.0, 8.0] {
            assert!((full / 2.0..=full).contains(&backoff.next_wait().as_secs_f64()));
        }
    }
}
