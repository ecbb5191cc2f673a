//! Finds what a person would take for an error in input that gave no record.
//!
//! These tests are much looser than a contract's, since a false result costs only a line of explanation.
//!
//! ```text
//! {"success":false,"reason":"no funds"}     an object like an error
//! {"level":"error","msg":"disk full"}       a log record like an error
//! 10:00:01,web,"  ""ok"": false,"           a line of an indented object that was not joined with the others
//! ValueError: bad input                     a line of text like an error
//! {"ok":true,"errors":[]}                   none of these
//! ```

use std::sync::LazyLock;

use regex::Regex;

use crate::contract::Condition;
use crate::json::{Document, JsonKind, Value};
use crate::pipeline::limits::ESCAPED_LAYERS;
use crate::pipeline::log_record::LogKeys;
use crate::pipeline::matcher::Matcher;
use crate::scan::{PartPlace, TakenValues};

static ERROR_LINE: LazyLock<Regex> = LazyLock::new(|| {
    regex(
        r"\b(?:ERROR|FATAL|CRITICAL)\b | \w(?:Error|Exception): | (?i: \b(?:error|fatal|panic): | \blevel=error )",
    )
});

/// A member that envelopes often have, in any quoting, with its value after a space as in indented JSON.
static MEMBER_LINE: LazyLock<Regex> =
    LazyLock::new(|| regex(r#"\ \ \\?"+ (?i: ok | success | errors? | code | message ) \\?"+ \ ?:\ "#));

fn regex(pattern: &str) -> Regex {
    Regex::new(&format!("(?x-u){pattern}")).expect("the pattern is a constant")
}

pub enum Suspect {
    Object(SuspectObject),
    /// A line of an indented object.
    Member,
}

pub struct SuspectObject {
    pub document: Document<'static>,
    /// The keys that lead to it, innermost first. There are none for an outermost object.
    pub keys: Vec<String>,
    /// Whether an object around it is a log record.
    pub is_in_log_record: bool,
    /// Where the scanner found it, or the object around it.
    pub place: PartPlace,
}

pub fn is_error_line(line: &str) -> bool {
    ERROR_LINE.is_match(line)
}

pub fn is_member_line(line: &str) -> bool {
    MEMBER_LINE.is_match(line)
}

#[derive(Clone, Copy)]
pub struct SuspectSearch<'a> {
    pub matcher: &'a Matcher,
    /// The values that the scanner has reported by themselves.
    pub taken: Option<&'a TakenValues>,
    /// How many levels of JSON inside strings the search has entered.
    pub layer: usize,
}

impl SuspectSearch<'_> {
    pub fn in_value(self, value: Value) -> Option<Suspect> {
        if self.taken.is_some_and(|taken| taken.contains(value)) {
            return None;
        }
        match value.kind() {
            JsonKind::Object => self.in_object(value),
            JsonKind::Array => value.items().find_map(|item| self.in_value(item)),
            JsonKind::String => self.in_text(value.as_str()?),
            _ => None,
        }
    }

    pub fn in_text(self, text: &str) -> Option<Suspect> {
        let json = text.find('{').zip(text.rfind('}')).and_then(|(start, end)| text.get(start..=end));
        if self.layer < ESCAPED_LAYERS
            && let Some(document) = json.and_then(Document::parse)
        {
            return Self { taken: None, layer: self.layer + 1, ..self }.in_value(document.root());
        }
        is_member_line(text).then_some(Suspect::Member)
    }

    /// What a log record quotes explains more than the record does, so it is looked for first.
    fn in_object(self, object: Value) -> Option<Suspect> {
        let log_keys = LogKeys::of(object);
        let is_like_error = has_sign_of_error(object) || (!log_keys.any() && self.nearly_matches(object));
        if !is_like_error || log_keys.is_certainly_log() {
            for (key, member) in object.members() {
                let Some(mut suspect) = self.in_value(member) else { continue };
                if let Suspect::Object(inner) = &mut suspect {
                    inner.keys.push(key.as_str().unwrap_or_default().to_owned());
                    inner.is_in_log_record |= log_keys.any();
                }
                return Some(suspect);
            }
        }
        if !is_like_error {
            return None;
        }
        let document = Document::parse(object.raw())?;
        Some(Suspect::Object(SuspectObject {
            document,
            keys: Vec::new(),
            is_in_log_record: false,
            place: PartPlace::Outermost,
        }))
    }

    /// A contract that the user named or wrote may have any keys. An object is like its errors if it has half of
    /// the fields of one of its conditions, and one of those is right.
    fn nearly_matches(self, object: Value) -> bool {
        let mut chosen = self.matcher.contracts.iter().filter(|it| self.matcher.bound || !it.is_built_in());
        chosen.any(|contract| {
            let is_near = |condition: &Condition| {
                let present = condition.0.iter().filter_map(|(path, spec)| Some((path.get(object)?, spec)));
                let is_right: Vec<bool> = present
                    .map(|(value, spec)| spec.violation(Some(value), &contract.code_sets).is_none())
                    .collect();
                2 * is_right.len() >= condition.0.len() && is_right.contains(&true)
            };
            !contract.ignores(object) && contract.conditions(false).any(is_near)
        })
    }
}

fn has_sign_of_error(object: Value) -> bool {
    let mut has_code = false;
    let mut has_message = false;
    for (key, value) in object.members() {
        let key = key.as_str().unwrap_or_default().to_ascii_lowercase();
        let text = value.as_str().unwrap_or_else(|| value.raw());
        let is_one_of = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        let is_set = !is_one_of(&["", "null", "false", "0", "[]", "{}", "200", "ok", "success"]);
        let is_failure = || {
            is_one_of(&["error", "fatal", "critical", "fail", "failed", "failure"])
                || text.parse::<u16>().is_ok_and(|status| (400..600).contains(&status))
        };
        let is_sign = match key.as_str() {
            "ok" | "success" | "succeeded" => is_one_of(&["false", "0"]),
            "level" | "levelname" | "severity" | "log.level" => {
                is_one_of(&["error", "fatal", "critical", "50", "60"])
            }
            "status" | "statuscode" | "status_code" | "result" | "outcome" | "type" | "kind" => is_failure(),
            "fault" | "failure" | "problem" => is_set,
            "stderr" => false,
            _ => is_set && (key.starts_with("err") || key.ends_with("error") || key.ends_with("exception")),
        };
        if is_sign {
            return true;
        }
        has_code |= is_set && matches!(key.as_str(), "code" | "subtype");
        has_message |= matches!(key.as_str(), "message" | "msg" | "reason" | "detail" | "description");
    }
    has_code && has_message
}
