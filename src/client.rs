//! The CLI's HTTP client for a running daemon's API, over the network or over its Unix socket.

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
use crate::model::{Comparison, Field, FieldCondition, Filter, OWN_PARAMETERS};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Long enough for a text search of a full store.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Debug, thiserror::Error)]
#[error("errd at {0} wants its token; set ERRD_TOKEN to it")]
pub struct WrongToken(String);

#[derive(Clone, Debug)]
pub struct Client {
    http: reqwest::Client,
    base: Url,
    token: Option<Secret>,
    /// The daemon's URL or socket path, for error messages.
    address: String,
    /// A socket whose path is too long for the kernel is reached through this open directory, which must
    /// stay open while the client is in use.
    _directory: Option<Arc<File>>,
}

impl Client {
    /// Parses a daemon's URL. With no scheme, as in `localhost:9000`, it is HTTP.
    pub fn parse_url(url: &str) -> Result<Url> {
        let with_scheme = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        endpoint::parse_url(&with_scheme).map_err(|error| anyhow!("--url: {error}"))
    }

    pub fn over_network(base: Url, token: Option<Secret>) -> Result<Self> {
        let builder = endpoint::client_for(&base, None).map_err(anyhow::Error::msg)?;
        Self::new(builder, base.origin().ascii_serialization(), base, token, None)
    }

    /// Returns `None` when no daemon listens on the socket. No token is needed, because the socket's file
    /// permissions control access.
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
        address: String,
        base: Url,
        token: Option<Secret>,
        directory: Option<File>,
    ) -> Result<Self> {
        let http = builder.connect_timeout(CONNECT_TIMEOUT).timeout(RESPONSE_TIMEOUT).build()?;
        Ok(Self { http, base, token, address, _directory: directory.map(Arc::new) })
    }

    /// Starts a request to the path `/api/v1/` followed by these segments.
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

    /// Sends a request and parses its JSON response. An error response becomes a message for the user.
    pub async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let address = &self.address;
        let unreachable =
            |error| anyhow!("cannot reach errd at {address}: {}; is it running?", endpoint::describe(error));
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        let body = response.bytes().await.map_err(unreachable)?;
        if status.is_success() {
            return serde_json::from_slice(&body)
                .with_context(|| format!("{address} did not answer as errd does"));
        }
        #[derive(Deserialize)]
        struct Problem {
            detail: String,
        }
        match (status, serde_json::from_slice(&body)) {
            (StatusCode::UNAUTHORIZED, _) => bail!(WrongToken(address.clone())),
            (_, Ok(Problem { detail })) => bail!("{}", crate::model::text::printable(&detail)),
            (_, Err(_)) => bail!("{address} answered {status}; check that it is errd's address"),
        }
    }
}

/// A filter as the API's query parameters. `server::read::filter` is the inverse.
///
/// The daemon rejects a parameter that it does not know, so it never ignores part of a filter.
pub fn filter_parameters(filter: &Filter) -> Vec<(&'static str, String)> {
    let Filter { conditions, request_id, since, until, grep } = filter;
    let mut parameters: Vec<(&str, String)> = Vec::new();
    for condition in conditions {
        // A daemon from before `where` still understands a field's own parameter.
        let FieldCondition { field, comparison } = condition;
        let is_given = |name| parameters.iter().any(|(given, _)| *given == name);
        match comparison {
            Comparison::Equals(value)
                if has_own_parameter(field, value) && !is_given(<&str>::from(field)) =>
            {
                parameters.push((field.into(), value.clone()));
            }
            Comparison::Equals(_) | Comparison::NotEquals(_) => {
                parameters.push(("where", condition.to_string()))
            }
            // No flag makes these, and the API has no parameter for them, so it would refuse this one.
            Comparison::Matches(_) | Comparison::NotMatches(_) => {
                parameters.push(("regex", condition.to_string()))
            }
        }
    }
    parameters.extend(request_id.clone().map(|id| ("request_id", id)));
    parameters.extend(since.map(|time| ("since", time.to_string())));
    parameters.extend(until.map(|time| ("until", time.to_string())));
    parameters.extend(grep.clone().map(|text| ("grep", text)));
    parameters
}

/// Whether the API has a parameter that is named after this field and takes this value.
fn has_own_parameter(field: &Field, value: &str) -> bool {
    OWN_PARAMETERS.iter().any(|parameter| parameter.field == *field && parameter.takes(value))
}

/// Connects without blocking, because a blocking connect would wait for ever on a frozen daemon whose
/// backlog is full. A full backlog gives `EAGAIN`, which still means that a daemon is listening.
fn is_listening(socket: &Path) -> bool {
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let probe = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None);
    let connected = probe.and_then(|probe| net::connect(probe, &SocketAddrUnix::new(socket)?));
    matches!(connected, Ok(()) | Err(Errno::AGAIN))
}
