//! Asks a running daemon.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use reqwest::{Method, RequestBuilder, StatusCode, Url};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::endpoint::{self, Secret};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Long enough for a text search of a full store.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Debug, thiserror::Error)]
#[error("errd at {0} wants its token; set ERRD_TOKEN to it")]
pub struct WrongToken(String);

#[derive(Clone, Debug)]
pub struct Client {
    http: reqwest::Client,
    base: Url,
    token: Option<Secret>,
    /// The address, for messages.
    place: String,
    /// Keeps a socket's short path valid.
    _directory: Option<Arc<File>>,
}

impl Client {
    /// Reads a daemon's address, whose scheme may be left out.
    pub fn parse_url(url: &str) -> Result<Url> {
        let with_scheme = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        endpoint::parse_url(&with_scheme).map_err(|error| anyhow!("--url: {error}"))
    }

    pub fn over_network(base: Url, token: Option<Secret>) -> Result<Self> {
        let builder = endpoint::client_for(&base, None).map_err(anyhow::Error::msg)?;
        Self::new(builder, base.origin().ascii_serialization(), base, token, None)
    }

    /// `None` when no daemon listens on the socket. Whoever may open it needs no token.
    pub fn over_socket(socket: &Path) -> Result<Option<Self>> {
        let (path, directory) = endpoint::short_socket_path(socket);
        if !is_listening(&path) {
            return Ok(None);
        }
        let base = Url::parse("http://localhost")?;
        let builder = endpoint::client_for(&base, None).map_err(anyhow::Error::msg)?.unix_socket(path);
        Self::new(builder, socket.display().to_string(), base, None, directory).map(Some)
    }

    fn new(
        builder: reqwest::ClientBuilder,
        place: String,
        base: Url,
        token: Option<Secret>,
        directory: Option<File>,
    ) -> Result<Self> {
        let http = builder.connect_timeout(CONNECT_TIMEOUT).timeout(ANSWER_TIMEOUT).build()?;
        Ok(Self { http, base, token, place, _directory: directory.map(Arc::new) })
    }

    /// A request to `/api/v1/` and these path segments.
    pub fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(["api", "v1"]).extend(segments);
        }
        let request = self.http.request(method, url);
        match &self.token {
            Some(token) => request.bearer_auth(token.expose()),
            None => request,
        }
    }

    pub async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let place = &self.place;
        let unreachable =
            |error| anyhow!("cannot reach errd at {place}: {}; is it running?", endpoint::describe(error));
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let body = response.bytes().await.map_err(unreachable)?;
        if status.is_success() {
            return serde_json::from_slice(&body)
                .with_context(|| format!("{place} did not answer as errd does"));
        }
        #[derive(Deserialize)]
        struct Problem {
            detail: String,
        }
        match (status, serde_json::from_slice(&body)) {
            (StatusCode::UNAUTHORIZED, _) => bail!(WrongToken(place.clone())),
            (_, Ok(Problem { detail })) => bail!("{}", crate::model::text::printable(&detail)),
            (_, Err(_)) => bail!("{place} answered {status}; check that it is errd's address"),
        }
    }
}

/// A blocking connect would wait for ever on a frozen daemon whose backlog has filled up.
fn is_listening(socket: &Path) -> bool {
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let probe = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None);
    let connected = probe.and_then(|probe| net::connect(probe, &SocketAddrUnix::new(socket)?));
    matches!(connected, Ok(()) | Err(Errno::AGAIN))
}
