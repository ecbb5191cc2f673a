//! Classifies a failed request to ClickHouse.
//!
//! ClickHouse returns the status 500, or even 200, for very different failures. The error code in the body
//! tells them apart, and decides whether errd retries a row or drops it.

use std::fmt;
use std::sync::LazyLock;

use regex::Regex;
use reqwest::StatusCode;

use super::limits;
use crate::model::text::{printable, shorten};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// ClickHouse will never accept one of the rows, or a proxy refuses a request of this size.
    BadData,
    /// The insert had no rows, which some builds of ClickHouse refuse.
    NoData,
    Unreachable,
    ShardDown,
    NoTable,
    Denied,
    /// The user may not write, or may not change a setting.
    Restricted,
    /// Any other failure. It is retried like an outage, since retrying loses nothing.
    Other,
}

impl Cause {
    fn of(code: u32) -> Self {
        match code {
            // CANNOT_PARSE_*, ARGUMENT_OUT_OF_BOUND, INCORRECT_DATA, TOO_LARGE_*_SIZE, CANNOT_READ_ARRAY_FROM_TEXT,
            // VALUE_IS_OUT_OF_RANGE_OF_DATA_TYPE, VIOLATED_CONSTRAINT, UNKNOWN_ELEMENT_OF_ENUM
            6 | 25..=27 | 38 | 41 | 69 | 72 | 117 | 128 | 130 | 131 | 321 | 469 | 691 => Self::BadData,
            // NO_DATA_TO_INSERT
            108 => Self::NoData,
            // ATTEMPT_TO_READ_AFTER_EOF, DNS_ERROR, SOCKET_TIMEOUT, NETWORK_ERROR, ALL_CONNECTION_TRIES_FAILED,
            // ALL_REPLICAS_ARE_STALE, NO_REMOTE_SHARD_AVAILABLE
            32 | 198 | 209 | 210 | 279 | 369 | 519 => Self::ShardDown,
            // UNKNOWN_TABLE, UNKNOWN_DATABASE
            60 | 81 => Self::NoTable,
            // READONLY, SETTING_CONSTRAINT_VIOLATION
            164 | 452 => Self::Restricted,
            // UNKNOWN_USER to IP_ADDRESS_NOT_ALLOWED, ACCESS_DENIED, AUTHENTICATION_FAILED
            192..=195 | 497 | 516 => Self::Denied,
            _ => Self::Other,
        }
    }
}

#[derive(Debug)]
pub struct ClickHouseError {
    pub cause: Cause,
    /// The server's message, as one short line that is safe to print.
    detail: String,
}

/// Finds the start of an exception, in the formats of old and of new releases:
///
/// ```text
/// Code: 27, e.displayText() = DB::Exception: Cannot parse input
/// Code: 60. DB::Exception: Table errd.records does not exist
/// ```
static EXCEPTION: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"Code: ([0-9]{1,4})\b").expect("a valid pattern"));

impl ClickHouseError {
    pub fn new(cause: Cause, detail: &str) -> Self {
        let one_line =
            shorten(detail, 4 * limits::ERROR_BYTES).split_whitespace().collect::<Vec<_>>().join(" ");
        Self { cause, detail: printable(&shorten(&one_line, limits::ERROR_BYTES)).into_owned() }
    }

    /// Classifies an error response. Only the first code in the text counts, because later ones are quoted
    /// from a shard or from a row. With no code, the response came from a proxy or from another server.
    pub fn from_response(status: StatusCode, text: &str) -> Self {
        if let Some(found) = EXCEPTION.captures(text) {
            let cause = found[1].parse().map_or(Cause::Other, Cause::of);
            return Self::new(cause, &text[found.get_match().start()..]);
        }
        let cause = match status {
            StatusCode::PAYLOAD_TOO_LARGE => Cause::BadData,
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Cause::Denied,
            _ => Cause::Unreachable,
        };
        Self::new(cause, &format!("HTTP {status} {text}"))
    }
}

impl fmt::Display for ClickHouseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headline = match self.cause {
            Cause::BadData => "ClickHouse refuses the data",
            Cause::Unreachable => {
                "ClickHouse does not answer; check that it is up and that `clickhouse_url` is its HTTP port"
            }
            Cause::ShardDown => {
                "a ClickHouse shard is down, so part of the fleet is out of reach; bring it back"
            }
            Cause::NoTable => {
                "ClickHouse lacks errd's tables; check `database`, then start an errd that ships there or apply `errd fleet schema`"
            }
            Cause::Denied => {
                "ClickHouse denies access; check `user`, the password, the user's grants, and the hosts that it may connect from"
            }
            Cause::Restricted => {
                "this ClickHouse user is read-only or may not change settings; ship with `readonly = 0`, and query with `readonly = 2`"
            }
            Cause::NoData | Cause::Other => "ClickHouse failed",
        };
        write!(f, "{headline} ({})", self.detail)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_code_for_bad_data_blames_the_rows() {
        for (status, text, cause) in [
            (500, "Code: 27, e.displayText() = DB::Exception: Cannot parse input", Cause::BadData),
            (400, "Code: 117. DB::Exception: near 'Code: 210'. (INCORRECT_DATA)", Cause::BadData),
            (500, "Code: 279. DB::NetException: All tries failed. Log:\n\nCode: 27.", Cause::ShardDown),
            (500, "Code: 252. DB::Exception: Too many parts", Cause::Other),
            (400, "Code: 2700. DB::Exception: of a later release", Cause::Other),
            (404, "Code: 60. DB::Exception: Table errd.records does not exist", Cause::NoTable),
            (403, "Code: 516. DB::Exception: Authentication failed", Cause::Denied),
            (500, "Code: 164. DB::Exception: Cannot modify a setting in readonly mode", Cause::Restricted),
            (400, "<html>Bad Request</html>", Cause::Unreachable),
            (413, "<html>Too Large</html>", Cause::BadData),
        ] {
            assert_eq!(
                ClickHouseError::from_response(StatusCode::from_u16(status).unwrap(), text).cause,
                cause,
                "{text}"
            );
        }
    }

    #[test]
    fn a_message_is_one_short_printable_line() {
        let text = format!("Code: 27.\n\x1b[2J{}", "é".repeat(10_000));
        let message = ClickHouseError::from_response(StatusCode::BAD_REQUEST, &text).to_string();
        assert!(message.len() < 2 * limits::ERROR_BYTES && !message.contains(['\n', '\x1b']), "{message}");
    }
}
