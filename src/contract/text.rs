//! Reads a line of text that matches a text shape.
//!
//! The pattern's named groups become the members of a JSON object, which is then validated like any other.
//! With the pattern `(?<subtype>{subtypes}): (?<message>.*)`:
//!
//! ```text
//! up: image_not_found: pull failed  ->  {"subtype": "image_not_found", "message": "pull failed"}
//! ```

use serde_json::{Map, Value};

use super::{Shape, limits};
use crate::json::{Document, unescape};

impl Shape {
    /// The line's parts as a JSON object, or `None` if the line does not have this shape.
    pub fn read_line(&self, line: &str) -> Option<Document<'static>> {
        let form = self.text.as_ref()?;
        let regex = form.pattern.regex()?;
        // Most lines do not match, and `is_match` is cheaper than `captures`.
        if !regex.is_match(line) {
            return None;
        }
        let captures = regex.captures(line)?;
        let mut parts = Map::new();
        if form.logfmt {
            parts.extend(
                logfmt_pairs(line).take(limits::LOGFMT_PAIRS).map(|(key, text)| (key.into(), text.into())),
            );
        }
        for name in regex.capture_names().flatten() {
            parts.extend(captures.name(name).map(|found| (name.into(), found.as_str().trim().into())));
        }
        Document::parse(&Value::Object(parts).to_string()).filter(|parts| self.is_selected_by(parts.root()))
    }
}

/// `key=value` and `key="quoted value"`, as Go's slog and logrus write them.
fn logfmt_pairs(mut rest: &str) -> impl Iterator<Item = (&str, String)> {
    std::iter::from_fn(move || {
        let (before, after) = rest.split_once('=')?;
        let key = before.rsplit(char::is_whitespace).next()?;
        let Some(quoted) = after.strip_prefix('"') else {
            let (value, tail) = after.split_once(char::is_whitespace).unwrap_or((after, ""));
            rest = tail;
            return Some((key, value.into()));
        };
        let mut escaped = false;
        let end = quoted.find(|character| {
            let closes = character == '"' && !escaped;
            escaped = character == '\\' && !escaped;
            closes
        });
        let (value, tail) = quoted.split_at(end.unwrap_or(quoted.len()));
        rest = tail;
        Some((key, unescape(value)))
    })
}
