//! Wrappers that put each piece of text in a JSON record. They differ only in their keys.
//!
//! An application's own log record can look much like an entry. Unless the source forces the wrapper, an
//! object is therefore an entry only if it has the row's keys and no others. For Docker's row:
//!
//! ```text
//! {"log":"up\n","stream":"stderr","time":"2026-12-20T10:00:00Z"}                  an entry
//! {"log":"up\n","stream":"stderr","time":"2026-12-20T10:00:00Z","level":"warn"}   no entry: another key
//! {"log":"up\n","stream":"orders","time":"2026-12-20T10:00:00Z"}                  no entry: not a stream
//! ```

use super::Framing;
use crate::json::Value;
use crate::model::Stream;
use crate::simd::is_same;

/// One row of the table of wrappers.
#[derive(Debug)]
pub struct RecordWrapper {
    /// The `framing` setting that selects this wrapper alone, if there is one.
    pub forced_by: Option<Framing>,
    /// The key of the program's text. A text with no final line feed is a fragment. Every line of a log that
    /// has this key passes the prefilter and is parsed.
    pub text_key: &'static str,
    /// The key of the RFC 3339 time.
    pub time_key: &'static str,
    /// The key whose value is `stdout` or `stderr`, if the wrapper has one.
    pub stream_key: Option<&'static str>,
    /// The other keys that an entry may have. Their values are ignored.
    pub other_keys: &'static [&'static str],
    /// The compact JSON with which every entry starts, if that is distinctive. Broken JSON that starts this
    /// way is counted as a torn entry.
    pub entry_start: Option<&'static str>,
}

/// What one record holds. Its strings still have their JSON escapes.
pub struct RecordEntry<'a> {
    pub text: &'a str,
    pub time: Option<&'a str>,
    pub stream: Option<Stream>,
}

impl RecordWrapper {
    /// Reads `object` as an entry. When the wrapper is forced, the object may lack the time and have any keys.
    pub fn read<'a>(&self, object: Value<'a>, is_forced: bool) -> Option<RecordEntry<'a>> {
        let mut text = None;
        let mut time = None;
        let mut stream_name = None;
        for (key, value) in object.members() {
            let key = key.as_escaped_str()?.as_bytes();
            if is_same(key, self.text_key.as_bytes()) {
                text = value.as_escaped_str();
            } else if is_same(key, self.time_key.as_bytes()) {
                time = value.as_escaped_str();
            } else if self.stream_key.is_some_and(|stream_key| is_same(key, stream_key.as_bytes())) {
                stream_name = value.as_escaped_str();
            } else if !is_forced && !self.other_keys.iter().any(|other| is_same(key, other.as_bytes())) {
                return None;
            }
        }
        let stream = match stream_name {
            Some("stdout") => Some(Stream::Stdout),
            Some("stderr") => Some(Stream::Stderr),
            None if self.stream_key.is_none() => None,
            _ => return None,
        };
        if time.is_none() && !is_forced {
            return None;
        }
        Some(RecordEntry { text: text?, time, stream })
    }
}
