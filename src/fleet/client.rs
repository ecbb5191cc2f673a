//! Statements over ClickHouse's HTTP interface.

use std::io::{self, BufWriter, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use reqwest::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use reqwest::{RequestBuilder, StatusCode, Url};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::fault::{Cause, ClickHouseError};
use super::{Settings, limits};
use crate::endpoint::{self, Secret};

/// Success must mean that every shard has the rows. A replica's own check for resent blocks is off,
/// since it would also skip the view that indexes them, which may be the step that failed. From release 26.2
/// the check stays on regardless, and no longer skips the view.
const INSERT_SETTINGS: [(&str, &str); 2] = [("insert_distributed_sync", "1"), ("insert_deduplicate", "0")];

/// ClickHouse's defaults, restated because a user's profile can trade each for a partial answer.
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
        match (connect(settings), password) {
            (Ok((http, mut url)), Ok(password)) => {
                let (url_user, url_password) = endpoint::take_login(&mut url).unzip();
                let url_password = url_password.filter(|password| !password.expose().is_empty());
                let user = settings.user.clone().or(url_user);
                Ok(Self { http, url, user, password: password.or(url_password) })
            }
            (connection, password) => Err(connection.err().into_iter().chain(password.err()).collect()),
        }
    }

    /// Runs a statement that has no answer.
    pub async fn execute(&self, statement: String) -> Result<(), ClickHouseError> {
        self.expect_silence(self.post().body(statement)).await
    }

    /// A short answer about the server itself, as lines of tab-separated values.
    pub async fn text(&self, query: String) -> Result<String, ClickHouseError> {
        let body = self.send(self.post().body(query + " FORMAT TabSeparated")).await?;
        Ok(String::from_utf8_lossy(&body).into_owned())
    }

    /// `rows` comes from [`pack`].
    pub async fn insert(&self, statement: &str, rows: Vec<u8>) -> Result<(), ClickHouseError> {
        let request = self.post().query(&INSERT_SETTINGS).query(&[("query", statement)]);
        let request = request.header(CONTENT_ENCODING, "gzip").header(CONTENT_LENGTH, rows.len());
        self.expect_silence(request.body(rows)).await
    }

    /// Each row of the answer as a tuple. The answer is one JSON document, so one that a failure cut
    /// short after the status 200 cannot be read as a shorter one.
    pub async fn select<Row: DeserializeOwned>(&self, query: &str) -> Result<Vec<Row>, ClickHouseError> {
        #[derive(Deserialize)]
        struct Answer<Row> {
            data: Vec<Row>,
            exception: Option<String>,
        }

        let request = self.post().query(&SELECT_SETTINGS).body(format!("{query} FORMAT JSONCompact"));
        let body = self.send(request).await?;
        match serde_json::from_slice(&body) {
            Ok(Answer { data, exception: None }) => Ok(data),
            Ok(Answer { exception: Some(text), .. }) => Err(self.fault(StatusCode::OK, text.as_bytes())),
            Err(error) if error.is_data() => Err(unreadable(error)),
            // The exception follows the last good row; those rows may quote codes of their own.
            Err(error) => {
                let rest = body.split_inclusive(|&byte| byte == b'\n').skip(error.line().saturating_sub(1));
                Err(self.fault(StatusCode::OK, &rest.collect::<Vec<_>>().concat()))
            }
        }
    }

    fn post(&self) -> RequestBuilder {
        let request = self.http.post(self.url.clone()).query(&[("wait_end_of_query", "1")]);
        match (self.user.as_deref(), self.password.as_ref().map(Secret::expose)) {
            (None, None) => request,
            (user, password) => request.basic_auth(user.unwrap_or("default"), password),
        }
    }

    /// ClickHouse says nothing when it succeeds, so a 200 with a body is a late failure or another server.
    async fn expect_silence(&self, request: RequestBuilder) -> Result<(), ClickHouseError> {
        match self.send(request).await?.trim_ascii() {
            [] => Ok(()),
            body => Err(self.fault(StatusCode::OK, body)),
        }
    }

    async fn send(&self, request: RequestBuilder) -> Result<Vec<u8>, ClickHouseError> {
        let unreachable = |error| ClickHouseError::new(Cause::Unreachable, &endpoint::describe(error));
        let mut response = request.send().await.map_err(unreachable)?;
        let mut body = Vec::new();
        loop {
            match response.chunk().await {
                Ok(Some(chunk)) if body.len() + chunk.len() > limits::ANSWER_BYTES => {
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
        if response.status() == StatusCode::OK { Ok(body) } else { Err(self.fault(response.status(), &body)) }
    }

    fn fault(&self, status: StatusCode, body: &[u8]) -> ClickHouseError {
        let mut text = String::from_utf8_lossy(body).into_owned();
        if status == StatusCode::OK && text.trim().is_empty() {
            return ClickHouseError::new(Cause::Unreachable, "the answer was cut short");
        }
        // Before the masking, which could change the code's digits.
        let cause = ClickHouseError::answered(status, &text).cause;
        let in_query = self.url.query_pairs().filter(|(name, value)| name == "password" && !value.is_empty());
        for password in in_query.map(|(_, value)| Secret::new(value)).chain(self.password.clone()) {
            text = text.replace(password.expose(), &format!("{password:?}"));
        }
        let mut fault = ClickHouseError::answered(status, &text);
        fault.cause = cause;
        fault
    }
}

fn connect(settings: &Settings) -> Result<(reqwest::Client, Url), String> {
    let url = endpoint::parse_url(settings.clickhouse_url.expose())
        .map_err(|mistake| format!("`clickhouse_url`: {mistake}"))?;
    let builder = endpoint::client_for(&url, settings.ca_file.as_deref())
        .map_err(|mistake| format!("`ca_file`: {mistake}"))?
        .connect_timeout(limits::CONNECT_TIMEOUT)
        .timeout(limits::REQUEST_TIMEOUT)
        .pool_idle_timeout(limits::IDLE_CONNECTION);
    let no_tls = |error| format!("cannot set up TLS ({}); set `ca_file`", endpoint::describe(error));
    Ok((builder.build().map_err(no_tls)?, url))
}

pub fn unreadable(error: serde_json::Error) -> ClickHouseError {
    ClickHouseError::new(
        Cause::Other,
        &format!("its answer cannot be read, perhaps because a newer errd wrote it: {error}"),
    )
}

/// Rows as gzipped JSON lines.
pub fn pack(rows: impl Iterator<Item = serde_json::Result<impl Serialize>>) -> io::Result<Vec<u8>> {
    let mut lines = BufWriter::with_capacity(64 * 1024, GzEncoder::new(Vec::new(), Compression::fast()));
    for row in rows {
        serde_json::to_writer(&mut lines, &row?)?;
        lines.write_all(b"\n")?;
    }
    lines.into_inner()?.finish()
}

/// A 64-bit integer, which ClickHouse quotes or not, by release and profile.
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
        assert_eq!(client.fault(StatusCode::INTERNAL_SERVER_ERROR, b"Code: 279.").cause, Cause::ShardDown);
    }
}
