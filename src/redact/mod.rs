//! Masks secrets in text and in envelopes.
//!
//! A *secret* is anything that is masked. It is either a *credential*, which is also reported, or personal data,
//! which is reported only if a contract forbids it. A credential's [`Confidence`] decides the rule of its finding.
//!
//! | Module | Job |
//! | --- | --- |
//! | `detect`, `words` | Search plain text for the places where a secret can be, and call the detectors |
//! | `assignments`, `separators` | Find the value that follows a secret's name, as in `password=...` |
//! | `later_lines` | Finds that value when it is on the lines after the name |
//! | `names`, `values`, `assess` | Classify a name, classify a value, and decide from both whether it is a secret |
//! | `prefixes` | Finds keys by their start, such as `ghp_` |
//! | `schemes`, `urls`, `commands` | Find credentials after `Bearer` and `Basic`, in URLs, and in command lines |
//! | `cards`, `personal` | Find card numbers; user names in home paths, and e-mail addresses |
//! | `escapes` | Decodes JSON and percent escapes, so that the search can be repeated behind them |
//! | `envelope` | Applies all of this to each key and string of an envelope |
//! | `lines` | Applies it to consecutive lines of a log |
//! | `forbidden` | Finds stack traces and other text that a contract may forbid |

mod assess;
mod assignments;
mod cards;
mod commands;
mod detect;
mod envelope;
mod escapes;
mod forbidden;
mod later_lines;
pub mod limits;
mod lines;
mod names;
mod personal;
mod prefixes;
mod schemes;
mod separators;
mod text;
mod urls;
mod values;
mod words;

use std::borrow::Cow;
use std::ops::Range;

pub use envelope::Leak;
pub use names::is_only_a_secrets_name;
use regex::Regex;
use serde::{Deserialize, Serialize};

use crate::model::Rule;
pub use crate::model::text::MASK;
use escapes::Decoded;

/// The `[redact]` table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Regular expressions for further credentials. With a group named `secret`, only that part is masked.
    pub patterns: Vec<String>,
}

/// One message for each pattern that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct BadPattern(Vec<String>);

/// A part of a text that must be masked.
#[derive(Clone, Debug, PartialEq, Eq)]
struct SecretSpan {
    range: Range<usize>,
    kind: SecretKind,
}

impl SecretSpan {
    fn credential(range: Range<usize>, what: &'static str, confidence: Confidence) -> Self {
        Self { range, kind: SecretKind::Credential(what, confidence) }
    }
}

/// How sure it is that a credential has leaked. Everything is masked alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Confidence {
    /// Healthy programs print it: a response's cookie, or a Stripe client secret. Nothing inside it counts as sure.
    Routine,
    /// It may as well be a name or an id.
    Doubtful,
    Sure,
}

impl Confidence {
    fn rule(self) -> Rule {
        match self {
            Self::Routine | Self::Doubtful => Rule::PossibleSecret,
            Self::Sure => Rule::SecretLeak,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SecretKind {
    /// The text describes the credential in a finding, such as "a JWT".
    Credential(&'static str, Confidence),
    /// The user name in a home path.
    UserName,
    Email,
}

#[derive(Debug, Default)]
pub struct Redactor {
    /// The user's own patterns. The built-in detectors always apply.
    patterns: Vec<Regex>,
}

impl Redactor {
    pub fn new(settings: &Settings) -> Result<Self, BadPattern> {
        let mut patterns = Vec::new();
        let mut errors = Vec::new();
        for (number, pattern) in (1..).zip(&settings.patterns) {
            match Regex::new(pattern) {
                Ok(regex) if !regex.is_match("") => patterns.push(regex),
                Ok(_) => {
                    errors.push(format!("redact.patterns: pattern {number} matches empty text; use + for *"))
                }
                Err(error) => errors.push(format!("redact.patterns: pattern {number} is not valid: {error}")),
            }
        }
        if errors.is_empty() { Ok(Self { patterns }) } else { Err(BadPattern(errors)) }
    }

    pub fn mask<'a>(&self, text: &'a str) -> Cow<'a, str> {
        masked(text, &self.find_secrets(text))
    }

    /// The masked text, and the surest credential in it as a leak with an empty path.
    pub fn mask_and_report<'a>(&self, text: &'a str) -> (Cow<'a, str>, Option<Leak>) {
        let spans = self.find_secrets(text);
        let leak = surest_credential(&spans).map(|(what, confidence)| Leak {
            rule: confidence.rule(),
            path: "".into(),
            what,
        });
        (masked(text, &spans), leak)
    }

    /// The secrets in `text`, sorted by their starts, with routine ones first. They may overlap.
    fn find_secrets(&self, text: &str) -> Vec<SecretSpan> {
        let mut spans = self.find_through_escapes(text, limits::ESCAPE_LAYERS);
        let is_routine =
            |span: &SecretSpan| matches!(span.kind, SecretKind::Credential(_, Confidence::Routine));
        spans.sort_by_key(|span| (span.range.start, !is_routine(span)));
        spans
    }

    /// Searches `text` as it is, and again after decoding each of up to `layers` layers of escapes.
    fn find_through_escapes(&self, text: &str, layers: usize) -> Vec<SecretSpan> {
        let mut spans = detect::secrets(text).spans;
        self.add_pattern_matches(text, &mut spans);
        if layers > 0
            && let Some(decoded) = Decoded::of(text)
        {
            for span in self.find_through_escapes(&decoded.text, layers - 1) {
                spans.push(SecretSpan { range: decoded.source_of(span.range), kind: span.kind });
            }
        }
        spans
    }

    fn add_pattern_matches(&self, text: &str, spans: &mut Vec<SecretSpan>) {
        // `is_match` is much cheaper than finding the groups, and most texts have no match.
        for regex in self.patterns.iter().filter(|regex| regex.is_match(text)) {
            for groups in regex.captures_iter(text) {
                let Some(secret) = groups.name("secret").or(groups.get(0)) else { continue };
                let range = secret.range();
                if !is_within_mask(text, &range) {
                    spans.push(SecretSpan::credential(
                        range,
                        "a match of `redact.patterns`",
                        Confidence::Sure,
                    ));
                }
            }
        }
    }
}

/// Whether a match is empty or lies inside `[REDACTED]`. Without this check, a pattern such as
/// `pin=(?<secret>\S+)` would report a leak in text that it has already masked.
fn is_within_mask(text: &str, range: &Range<usize>) -> bool {
    let from = text.floor_char_boundary(range.end.saturating_sub(MASK.len()));
    let to = text.ceil_char_boundary(range.start + MASK.len());
    range.is_empty() || text.get(from..to).is_some_and(|around| around.contains(MASK))
}

/// The first of the surest credentials among sorted spans. What starts inside a routine one, such as a JWT in a
/// response's cookie, is routine too.
fn surest_credential(spans: &[SecretSpan]) -> Option<(&'static str, Confidence)> {
    let mut surest: Option<(&str, Confidence)> = None;
    let mut routine_to = 0;
    for span in spans {
        let SecretKind::Credential(what, confidence) = span.kind else { continue };
        if span.range.start >= routine_to && surest.is_none_or(|(_, so_far)| confidence > so_far) {
            surest = Some((what, confidence));
        }
        if confidence == Confidence::Routine {
            routine_to = routine_to.max(span.range.end);
        }
    }
    surest
}

/// Replaces each span with the mask. Spans that overlap or touch share one mask.
fn masked<'a>(text: &'a str, spans: &[SecretSpan]) -> Cow<'a, str> {
    if spans.is_empty() {
        return Cow::Borrowed(text);
    }
    let mut result = String::with_capacity(text.len());
    let mut copied_to = 0;
    for (index, SecretSpan { range, .. }) in spans.iter().enumerate() {
        if index == 0 || range.start > copied_to {
            result.push_str(&text[copied_to..range.start]);
            result.push_str(MASK);
        }
        copied_to = copied_to.max(range.end);
    }
    result.push_str(&text[copied_to..]);
    Cow::Owned(result)
}

#[cfg(test)]
mod tests;
