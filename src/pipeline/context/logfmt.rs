//! Reads the `key=value` pairs of a logfmt line.
//!
//! ```text
//! level=error request_id=r1 err="upstream version=3 is gone"    the request id; a quoted value has no pairs in it
//! level='error' version='3'                                     the version, as Python's structlog quotes it
//! ERROR upstream version=3 is gone                              nothing: no key shows that this is logfmt
//! ```

use std::borrow::Cow;

use crate::contract::limits::LOGFMT_PAIRS;
use crate::json;

/// A logfmt line has at least one of these.
const LOG_KEYS: [&str; 11] = [
    "level",
    "lvl",
    "severity",
    "msg",
    "time",
    "ts",
    "timestamp",
    "event",
    "request_id",
    "requestId",
    "trace_id",
];

/// The line's keys and values, or none if it is not logfmt.
pub fn pairs(line: &str) -> Vec<(&str, Cow<'_, str>)> {
    let mut pairs = Vec::new();
    if !line.contains('=') {
        return pairs;
    }
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() && pairs.len() < LOGFMT_PAIRS {
        let (word, after) = rest.split_at(word_length(rest));
        if let Some((key, value)) = word.split_once('=')
            && let Some(value) = unquoted(value)
        {
            pairs.push((key, value));
        }
        rest = after.trim_ascii_start();
    }
    if !pairs.iter().any(|(key, _)| LOG_KEYS.contains(key)) {
        pairs.clear();
    }
    pairs
}

/// The length of the text before its first white space that is outside quotes. A single quote opens only at the
/// start of a value, since elsewhere it may be an apostrophe.
fn word_length(text: &str) -> usize {
    let mut open_quote = None;
    let mut is_escaped = false;
    for (at, byte) in text.bytes().enumerate() {
        match open_quote {
            None if byte.is_ascii_whitespace() => return at,
            _ if is_escaped => {}
            None if byte == b'"' || (byte == b'\'' && text[..at].ends_with('=')) => open_quote = Some(byte),
            Some(quote) if byte == quote => open_quote = None,
            _ => {}
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    text.len()
}

/// `None` if its quote never closes.
fn unquoted(value: &str) -> Option<Cow<'_, str>> {
    let Some(after_quote) = value.strip_prefix(['"', '\'']) else { return Some(value.into()) };
    let inside = after_quote.strip_suffix(&value[..1])?;
    Some(if inside.contains('\\') { json::unescape(inside).into() } else { inside.into() })
}
