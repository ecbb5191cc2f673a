//! Sends SQL statements to ClickHouse's HTTP interface and reads their results.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use reqwest::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use reqwest::{RequestBuilder, StatusCode, Url};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::error::{Cause, ClickHouseError};
use super::{Settings, limits};
use crate::endpoint::{self, Secret};

/// The first setting makes an insert succeed only when every shard has its rows.
///
/// The second turns off a replica's check for resent blocks. Before release 26.2, that check also skips the
/// view that fills `ids`, which may be the very step that failed the first time. From 26.2 on, the check
/// stays on regardless and does not skip the view.
const INSERT_SETTINGS: [(&str, &str); 2] = [("insert_distributed_sync", "1"), ("insert_deduplicate", "0")];

/// These are ClickHouse's defaults. errd sets them because a user's profile can change each one so that a
/// query returns a partial result instead of an error.
const SELECT_SETTINGS: [(&str, &str); 6] = [
    ("skip_unavailable_shards", "0"),
    ("read_overflow_mode", "throw"),
    ("group_by_overflow_mode", "throw"),
    ("sort_overflow_mode", "throw"),
    ("result_overflow_mode", "throw"),
    ("timeout_overflow_mode", "throw"),
];

#[derive(Clone)]
pub struct ClickHouseClient {
    http: reqwest::Client,
    url: Url,
    user: Option<String>,
    password: Option<Secret>,
}

/// Leaves out the URL, whose query may hold a password.
impl std::fmt::Debug for ClickHouseClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

impl ClickHouseClient {
    pub fn new(settings: &Settings) -> Result<Self, Vec<String>> {
        let Settings { password_file, password_env, .. } = settings;
        let password = Secret::resolve("password", None, password_file.as_deref(), password_env.as_deref());
        let ((http, mut url), password) = match (http_client(settings), password) {
            (Ok(client), Ok(password)) => (client, password),
            (client, password) => return Err(client.err().into_iter().chain(password.err()).collect()),
        };
        // The settings' own user and password win over those in the URL.
        let (url_user, url_password) = endpoint::take_login(&mut url).unzip();
        let url_password = url_password.filter(|password| !password.expose().is_empty());
        let user = settings.user.clone().or(url_user);
        Ok(Self { http, url, user, password: password.or(url_password) })
    }

    /// Runs a statement that returns no result.
    pub async fn execute(&self, statement: String) -> Result<(), ClickHouseError> {
        self.expect_empty_response(self.post().body(statement)).await
    }

    /// Runs a small query about the server itself. Returns lines of tab-separated values.
    pub async fn text(&self, query: String) -> Result<String, ClickHouseError> {
        let body = self.send(self.post().body(query + " FORMAT TabSeparated")).await?;
        Ok(String::from_utf8_lossy(&body).into_owned())
    }

    /// Runs an `INSERT` with rows that [`encode_rows`] has encoded.
    pub async fn insert(&self, statement: &str, rows: Vec<u8>) -> Result<(), ClickHouseError> {
        let request = self.post().query(&INSERT_SETTINGS).query(&[("query", statement)]);
        let request = request.header(CONTENT_ENCODING, "gzip").header(CONTENT_LENGTH, rows.len());
        self.expect_empty_response(request.body(rows)).await
    }

    /// Runs a query and parses each row as a tuple.
    ///
    /// A query can fail after ClickHouse has sent the status 200 and some rows. The result is requested as
    /// one JSON document, so that a truncated result fails to parse instead of looking complete.
    pub async fn select<Row: DeserializeOwned>(&self, query: &str) -> Result<Vec<Row>, ClickHouseError> {
        #[derive(Deserialize)]
        struct SelectResponse<Row> {
            data: Vec<Row>,
            exception: Option<String>,
        }

        let statement = format!("{query} FORMAT JSONCompact");
        let body = match self.send(self.post().query(&SELECT_SETTINGS).body(statement.clone())).await {
            // A user with `readonly = 1` may set nothing, but its profile may have the right values already.
            Err(error) if error.cause == Cause::Restricted => {
                self.require_select_settings_in_profile().await?;
                self.send(self.post().body(statement)).await?
            }
            other => other?,
        };
        match serde_json::from_slice(&body) {
            Ok(SelectResponse { data, exception: None }) => Ok(data),
            Ok(SelectResponse { exception: Some(text), .. }) => {
                Err(self.error_from(StatusCode::OK, text.as_bytes()))
            }
            Err(error) if error.is_data() => Err(unreadable(error)),
            // The exception is where the JSON stopped being valid. The rows before it are skipped, because
            // they may contain text that looks like an error code.
            Err(error) => {
                let rest = body.split_inclusive(|&byte| byte == b'\n').skip(error.line().saturating_sub(1));
                Err(self.error_from(StatusCode::OK, &rest.collect::<Vec<_>>().concat()))
            }
        }
    }

    /// Fails if the user's profile gives one of [`SELECT_SETTINGS`] another value.
    async fn require_select_settings_in_profile(&self) -> Result<(), ClickHouseError> {
        let changed = self.text("SELECT name, value FROM system.settings WHERE changed".into()).await?;
        for (name, value) in changed.lines().filter_map(|line| line.split_once('\t')) {
            let Some((_, needed)) = SELECT_SETTINGS.iter().find(|(known, _)| *known == name) else {
                continue;
            };
            if value != *needed {
                let detail = format!(
                    "its profile has `{name} = {value}`, which can give a partial answer; `{name} = {needed}` \
                     there would also do"
                );
                return Err(ClickHouseError::new(Cause::Restricted, &detail));
            }
        }
        Ok(())
    }

    fn post(&self) -> RequestBuilder {
        let request = self.http.post(self.url.clone()).query(&[("wait_end_of_query", "1")]);
        match (self.user.as_deref(), self.password.as_ref().map(Secret::expose)) {
            (None, None) => request,
            (user, password) => request.basic_auth(user.unwrap_or("default"), password),
        }
    }

    /// On success ClickHouse sends an empty body. A 200 with a body is a failure that came after the status
    /// line, or a response from some other server.
    async fn expect_empty_response(&self, request: RequestBuilder) -> Result<(), ClickHouseError> {
        match self.send(request).await?.trim_ascii() {
            [] => Ok(()),
            body => Err(self.error_from(StatusCode::OK, body)),
        }
    }

    async fn send(&self, request: RequestBuilder) -> Result<Vec<u8>, ClickHouseError> {
        let unreachable = |error| ClickHouseError::new(Cause::Unreachable, &endpoint::describe(error));
        let mut response = request.send().await.map_err(unreachable)?;
        let mut body = Vec::new();
        loop {
            match response.chunk().await {
                Ok(Some(chunk)) if body.len() + chunk.len() > limits::RESPONSE_BYTES => {
                    return Err(ClickHouseError::new(
                        Cause::Other,
                        "the answer is too large; ask for fewer records at a time",
                    ));
                }
                Ok(Some(chunk)) => body.extend_from_slice(&chunk),
                Err(error) if body.is_empty() => return Err(unreachable(error)),
                // Newer releases break the connection after writing an exception, which the body then holds.
                Ok(None) | Err(_) => break,
            }
        }
        if response.status() == StatusCode::OK {
            Ok(body)
        } else {
            Err(self.error_from(response.status(), &body))
        }
    }

    /// Classifies an error response, and masks the password in case the server repeats it.
    fn error_from(&self, status: StatusCode, body: &[u8]) -> ClickHouseError {
        let mut text = String::from_utf8_lossy(body).into_owned();
        if status == StatusCode::OK && text.trim().is_empty() {
            return ClickHouseError::new(Cause::Unreachable, "the answer was cut short");
        }
        // Classify before masking: a password such as `9` would otherwise change the error code.
        let cause = ClickHouseError::from_response(status, &text).cause;
        let in_query = self.url.query_pairs().filter(|(name, value)| name == "password" && !value.is_empty());
        for password in in_query.map(|(_, value)| Secret::new(value)).chain(self.password.clone()) {
            text = text.replace(password.expose(), &format!("{password:?}"));
        }
        let mut error = ClickHouseError::from_response(status, &text);
        error.cause = cause;
        error
    }
}

fn http_client(settings: &Settings) -> Result<(reqwest::Client, Url), String> {
    let url = endpoint::parse_url(settings.clickhouse_url.expose())
        .map_err(|error| format!("`clickhouse_url`: {error}"))?;
    let builder = endpoint::client_for(&url, settings.ca_file.as_deref())
        .map_err(|error| format!("`ca_file`: {error}"))?
        .connect_timeout(limits::CONNECT_TIMEOUT)
        .timeout(limits::REQUEST_TIMEOUT)
        .pool_idle_timeout(limits::IDLE_TIMEOUT);
    let no_tls = |error| format!("cannot set up TLS ({}); set `ca_file`", endpoint::describe(error));
    Ok((builder.build().map_err(no_tls)?, url))
}

/// The error for a result that arrived whole but does not have the expected form.
pub fn unreadable(error: serde_json::Error) -> ClickHouseError {
    ClickHouseError::new(
        Cause::Other,
        &format!("its answer cannot be read, perhaps because a newer errd wrote it: {error}"),
    )
}

/// Encodes rows as gzipped JSON lines.
pub fn encode_rows(rows: impl Iterator<Item = serde_json::Result<impl Serialize>>) -> io::Result<Vec<u8>> {
    let mut lines = BufWriter::with_capacity(64 * 1024, GzEncoder::new(Vec::new(), Compression::fast()));
    for row in rows {
        serde_json::to_writer(&mut lines, &row?)?;
        lines.write_all(b"\n")?;
    }
    lines.into_inner()?.finish()
}

/// A 64-bit integer in a result. ClickHouse writes it as `7` or as `"7"`, depending on its release and the
/// user's profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wide<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Wide<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = <&serde_json::value::RawValue>::deserialize(deserializer)?;
        serde_json::from_str(json.get().trim_matches('"')).map(Self).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masking_a_password_does_not_turn_an_outage_into_bad_data() {
        let client = ClickHouseClient::new(&Settings::new("http://me:9@127.0.0.1:1")).unwrap();
        assert_eq!(
            client.error_from(StatusCode::INTERNAL_SERVER_ERROR, b"Code: 279.").cause,
            Cause::ShardDown
        );
    }
}
