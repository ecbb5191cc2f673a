//! Masks secrets.
//!
//! `find` spots them in plain text, helped by `names` and `values`; `escapes` lets it look behind JSON and
//! percent escapes; `json` takes it through an envelope.

mod escapes;
mod find;
mod forbidden;
mod json;
pub mod limits;
mod named;
mod names;
mod values;

use std::borrow::Cow;
use std::ops::Range;

pub use json::Leak;
use regex::Regex;
use serde::{Deserialize, Serialize};

use escapes::Decoded;

pub const MASK: &str = "[REDACTED]";

/// The `[redact]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Regular expressions for further credentials. With a group named `secret`, only that part is masked.
    pub patterns: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct BadPattern(Vec<String>);

/// Something to mask.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Hit {
    range: Range<usize>,
    kind: SecretKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SecretKind {
    /// With what it is, such as "a JWT".
    Credential(&'static str),
    /// The user name in a home path.
    UserName,
    Email,
}

#[derive(Debug, Default)]
pub struct Redactor {
    patterns: Vec<Regex>,
}

impl Redactor {
    pub fn new(settings: &Settings) -> Result<Self, BadPattern> {
        let (mut patterns, mut faults) = (Vec::new(), Vec::new());
        for (number, pattern) in (1..).zip(&settings.patterns) {
            match Regex::new(pattern) {
                Ok(regex) if !regex.is_match("") => patterns.push(regex),
                Ok(_) => {
                    faults.push(format!("redact.patterns: pattern {number} matches empty text; use + for *"))
                }
                Err(error) => faults.push(format!("redact.patterns: pattern {number} is not valid: {error}")),
            }
        }
        if faults.is_empty() { Ok(Self { patterns }) } else { Err(BadPattern(faults)) }
    }

    pub fn mask<'a>(&self, text: &'a str) -> Cow<'a, str> {
        masked(text, &self.hits(text))
    }

    /// The masked text, and what the first credential in it was.
    pub fn mask_and_report<'a>(&self, text: &'a str) -> (Cow<'a, str>, Option<&'static str>) {
        let hits = self.hits(text);
        (masked(text, &hits), credential(&hits))
    }

    /// In order of their starts; they may overlap.
    fn hits(&self, text: &str) -> Vec<Hit> {
        let mut hits = self.hits_behind(text, limits::ESCAPE_LAYERS);
        hits.sort_by_key(|hit| hit.range.start);
        hits
    }

    fn hits_behind(&self, text: &str, layers: usize) -> Vec<Hit> {
        let mut hits = find::secrets(text);
        self.add_own_patterns(text, &mut hits);
        if let Some(decoded) = (layers > 0).then(|| Decoded::of(text)).flatten() {
            let behind = self.hits_behind(&decoded.text, layers - 1);
            hits.extend(behind.into_iter().map(|hit| Hit { range: decoded.source_of(hit.range), ..hit }));
        }
        hits
    }

    fn add_own_patterns(&self, text: &str, hits: &mut Vec<Hit>) {
        for regex in self.patterns.iter().filter(|regex| regex.is_match(text)) {
            let found =
                regex.captures_iter(text).filter_map(|groups| groups.name("secret").or(groups.get(0)));
            let fresh = found.map(|found| found.range()).filter(|range| !is_within_mask(text, range));
            hits.extend(
                fresh
                    .map(|range| Hit { range, kind: SecretKind::Credential("a match of `redact.patterns`") }),
            );
        }
    }
}

/// Keeps a user's pattern such as `pin=(?<secret>\S+)` from finding its own work.
fn is_within_mask(text: &str, range: &Range<usize>) -> bool {
    let from = text.floor_char_boundary(range.end.saturating_sub(MASK.len()));
    let to = text.ceil_char_boundary(range.start + MASK.len());
    range.is_empty() || text.get(from..to).is_some_and(|around| around.contains(MASK))
}

fn credential(hits: &[Hit]) -> Option<&'static str> {
    hits.iter().find_map(|hit| if let SecretKind::Credential(what) = hit.kind { Some(what) } else { None })
}

fn masked<'a>(text: &'a str, hits: &[Hit]) -> Cow<'a, str> {
    if hits.is_empty() {
        return Cow::Borrowed(text);
    }
    let mut result = String::with_capacity(text.len());
    let mut done = 0;
    for (index, Hit { range, .. }) in hits.iter().enumerate() {
        if index == 0 || range.start > done {
            result.push_str(&text[done..range.start]);
            result.push_str(MASK);
        }
        done = done.max(range.end);
    }
    result.push_str(&text[done..]);
    Cow::Owned(result)
}

#[cfg(test)]
mod tests;
