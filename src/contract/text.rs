//! Reads a line of text that matches a text shape.
//!
//! The pattern's named groups become the members of a JSON object, which is then validated like any other.
//! With the pattern `(?<subtype>{subtypes}): (?<message>.*)`:
//!
//! ```text
//! up: image_not_found: pull failed  ->  {"subtype": "image_not_found", "message": "pull failed"}
//! ```
//!
//! A contract's `nearby` patterns add the parts that the line lacks, from the lines around it.

use std::ops::Range;

use regex::{Captures, Regex};
use serde_json::{Map, Value};

use super::{Contract, Pattern, Shape, limits};
use crate::json::{Document, unescape};
use crate::model::Name;

/// An entry of `[nearby]`: a pattern for parts of an error that are on its line, or on a line close to it.
#[derive(Debug, PartialEq)]
pub struct Nearby {
    pub pattern: Pattern,
    /// If there are any, the pattern is tried only on lines that have one.
    pub phrases: Vec<Name>,
    pub lines_before: u64,
    pub lines_after: u64,
}

impl Nearby {
    pub fn matches(&self, line: &str) -> bool {
        regex_for(line, &self.pattern, &self.phrases).is_some()
    }

    pub(super) fn finds_request_id(&self) -> bool {
        self.pattern.text.contains("<request_id>")
    }

    pub fn request_id_in<'t>(&self, line: &'t str) -> Option<&'t str> {
        if !self.finds_request_id() {
            return None;
        }
        let captures = regex_for(line, &self.pattern, &self.phrases)?.captures(line)?;
        Some(captures.name("request_id")?.as_str())
    }
}

impl Contract {
    /// Whether it has a text shape that is not distinctive, and so is tried on every line of a bound source.
    pub fn has_plain_text_shape(&self) -> bool {
        self.shapes.iter().any(|shape| shape.text.is_some() && !shape.is_distinctive())
    }

    /// The fixed texts by which the scanner finds the lines that the contract wants on any source.
    pub fn phrases(&self) -> impl Iterator<Item = &str> {
        let of_shapes = self.shapes.iter().flat_map(|shape| &shape.text).flat_map(|form| &form.phrases);
        // The lines after an error are all read, so only those before one need to be found.
        let earlier = self.nearby.values().filter(|nearby| nearby.lines_before > 0);
        of_shapes.chain(earlier.flat_map(|nearby| &nearby.phrases)).map(Name::as_str)
    }

    /// The first distinctive shape whose pattern matches. Its `when` is not tried, since that may depend on later lines.
    pub fn distinctive_shape_of(&self, line: &str) -> Option<&Shape> {
        self.shapes.iter().filter(|shape| shape.is_distinctive()).find(|shape| {
            shape.text.as_ref().is_some_and(|form| regex_for(line, &form.pattern, &form.phrases).is_some())
        })
    }

    /// The parts of an error as a JSON object, or `None` if the text's first line does not have this shape.
    /// The `nearby` patterns are tried on all of its lines.
    pub fn read_text(&self, shape: &Shape, text: &str) -> Option<Document<'static>> {
        let form = shape.text.as_ref()?;
        let line = text.split('\n').next().unwrap_or_default();
        let regex = regex_for(line, &form.pattern, &form.phrases)?;
        let mut parts = Map::new();
        if form.logfmt {
            parts.extend(
                logfmt_pairs(line).take(limits::LOGFMT_PAIRS).map(|(key, text)| (key.into(), text.into())),
            );
        }
        let captures = regex.captures(line)?;
        parts.extend(groups(regex, &captures));
        if shape.is_distinctive()
            && let Some(message) = captures.name("message")
            && let Some(quoted) = quoted_part(line, message.range())
        {
            parts.insert("message".into(), unescape(quoted).into());
        }
        for nearby in self.nearby.values() {
            for line in text.split('\n') {
                let Some(regex) = regex_for(line, &nearby.pattern, &nearby.phrases) else { continue };
                for (name, part) in groups(regex, &regex.captures(line)?) {
                    parts.entry(name).or_insert(part);
                }
            }
        }
        Document::parse(&Value::Object(parts).to_string()).filter(|parts| shape.is_selected_by(parts.root()))
    }
}

/// The pattern's regex, if it matches the line. Phrases are looked for first, so that most regexes are never
/// compiled. Most lines do not match, and `is_match` is cheaper than `captures`.
fn regex_for<'p>(line: &str, pattern: &'p Pattern, phrases: &[Name]) -> Option<&'p Regex> {
    if !phrases.is_empty() && !phrases.iter().any(|phrase| line.contains(phrase.as_str())) {
        return None;
    }
    pattern.regex().filter(|regex| regex.is_match(line))
}

/// If a message starts inside a quoted logfmt value, its part before the closing quote.
///
/// ```text
/// err="api error Busy: try later" attempt=3      `try later`, and not `try later" attempt=3`
/// ```
fn quoted_part(line: &str, message: Range<usize>) -> Option<&str> {
    let value_start = line[..message.start].rfind("=\"")? + 2;
    let value_end = value_start + closing_quote(&line[value_start..])?;
    message.contains(&value_end).then(|| &line[message.start..value_end])
}

/// The position of the first quote that has no backslash before it.
fn closing_quote(text: &str) -> Option<usize> {
    let mut escaped = false;
    text.find(|character| {
        let closes = character == '"' && !escaped;
        escaped = character == '\\' && !escaped;
        closes
    })
}

/// The named groups that took part in a match.
fn groups(regex: &Regex, captures: &Captures) -> Vec<(String, Value)> {
    let part = |name: &str| Some((name.into(), captures.name(name)?.as_str().trim().into()));
    regex.capture_names().flatten().filter_map(part).collect()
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
        let (value, tail) = quoted.split_at(closing_quote(quoted).unwrap_or(quoted.len()));
        rest = tail;
        Some((key, unescape(value)))
    })
}
