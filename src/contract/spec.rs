//! Specs and conditions. A spec says what one value must be, and a condition is a spec for each of several
//! paths.
//!
//! A contract's `fields`, `match` and `checks` are all written in these terms.

use std::fmt;
use std::sync::{Arc, OnceLock};

use regex::Regex;
use strum::{Display, EnumString, VariantNames};

use super::code_set::{CodeSets, SetKind};
use super::{Path, Types};
use crate::json::{JsonKind, KeyFilter, Value};
use crate::model::{Name, Rule};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    pub types: Types,
    pub required: bool,
    /// The allowed values. If it is empty, every value of the right type is allowed.
    pub values: Vec<Literal>,
    pub pattern: Option<Pattern>,
    pub format: Option<StringFormat>,
    pub min: Option<i64>,
    pub max: Option<i64>,
    /// In characters, like `max_length`.
    pub min_length: Option<usize>,
    pub max_length: Option<usize>,
    /// The option `in`: the value must be listed in this code set.
    pub listed_in: Option<SetKind>,
    pub guard: Guard,
}

/// A field's redaction options. They apply to everything inside the field too.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Guard {
    /// The field is meant to hold a secret, so it is masked whole and raises no finding.
    pub secret: bool,
    /// Kinds of text that raise `secret_leak` in this field, besides credentials.
    pub forbid: Vec<Forbidden>,
    /// Longer strings keep only this many bytes of their end.
    pub keep_last: Option<usize>,
}

/// What a contract can forbid besides credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Forbidden {
    StackTrace,
    FilePath,
    DatabaseError,
    Email,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Literal {
    Flag(bool),
    Integer(i64),
    Text(Name),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum StringFormat {
    Uuid,
    UuidV4,
    Timestamp,
    Uri,
}

impl Spec {
    pub fn of(types: Types) -> Self {
        Self { types, ..Self::default() }
    }

    /// The rule that the value violates, if any. `None` for `value` means that the field is missing.
    #[inline(always)]
    pub fn violation(&self, value: Option<Value>, code_sets: &CodeSets) -> Option<Rule> {
        match value {
            None => (!self.types.allows_absence()).then_some(Rule::MissingField),
            Some(value) if !self.types.allows(value) => Some(Rule::WrongType),
            Some(value) => {
                (self.constrains_value() && !self.allows_value(value, code_sets)).then_some(Rule::BadValue)
            }
        }
    }

    /// Whether the spec constrains the value itself, and not only its type.
    pub fn constrains_value(&self) -> bool {
        !self.values.is_empty() || self.constrains_text()
    }

    fn constrains_text(&self) -> bool {
        self.pattern.is_some()
            || self.format.is_some()
            || self.min.is_some()
            || self.max.is_some()
            || self.min_length.is_some()
            || self.max_length.is_some()
            || self.listed_in.is_some()
    }

    /// Applies the value constraints to a scalar, or to each item of an array. The type is checked by the
    /// caller.
    fn allows_value(&self, value: Value, code_sets: &CodeSets) -> bool {
        match value.kind() {
            JsonKind::Null | JsonKind::Object => return true,
            JsonKind::Array => return value.items().all(|item| self.allows_value(item, code_sets)),
            JsonKind::Bool | JsonKind::Number | JsonKind::String => {}
        }
        (self.values.is_empty() || self.values.iter().any(|literal| literal.is(value)))
            && (!self.constrains_text()
                || self.allows_text(value.as_str().unwrap_or_else(|| value.raw()), code_sets))
    }

    #[inline(never)]
    fn allows_text(&self, text: &str, code_sets: &CodeSets) -> bool {
        let number = || text.parse::<f64>().ok();
        self.listed_in.is_none_or(|set| code_sets.get(set).entry(text).is_some())
            && self.min.is_none_or(|min| number().is_some_and(|number| number >= min as f64))
            && self.max.is_none_or(|max| number().is_some_and(|number| number <= max as f64))
            && self.min_length.is_none_or(|min| text.chars().count() >= min)
            && self.max_length.is_none_or(|max| text.chars().count() <= max)
            && self.format.is_none_or(|format| format.fits(text))
            && self.pattern.as_ref().is_none_or(|pattern| pattern.regex().is_some_and(|it| it.is_match(text)))
    }

    /// Describes the allowed values, as a phrase that can follow "the contract expects".
    pub fn expectation(&self) -> String {
        let values: Vec<_> = self.values.iter().map(Literal::to_string).collect();
        let parts = [
            Some(if values.is_empty() { self.types.to_string() } else { values.join(" or ") }),
            self.format.map(|format| format!("in the format {format}")),
            self.pattern.as_ref().map(|pattern| format!("matching `{}`", pattern.text)),
            self.min.map(|min| format!("from {min}")),
            self.max.map(|max| format!("up to {max}")),
            self.min_length.map(|min| format!("with a length from {min}")),
            self.max_length.map(|max| format!("with a length up to {max}")),
            self.listed_in.map(|set| format!("listed in its {set}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }
}

impl Literal {
    pub fn types(&self) -> Types {
        match self {
            Self::Flag(_) => Types::BOOLEAN,
            Self::Integer(_) => Types::INTEGER,
            Self::Text(_) => Types::STRING,
        }
    }

    fn is(&self, value: Value) -> bool {
        match self {
            Self::Flag(flag) => value.as_bool() == Some(*flag),
            Self::Integer(number) => value.as_i64() == Some(*number),
            Self::Text(text) => value.kind() == JsonKind::String && value.equals_str(text),
        }
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => flag.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Text(text) => serde_json::Value::from(text.as_str()).fmt(f),
        }
    }
}

impl StringFormat {
    pub fn fits(self, text: &str) -> bool {
        let bytes = text.as_bytes();
        match self {
            Self::Uuid => {
                let fits = |(at, byte): (usize, &u8)| match at {
                    8 | 13 | 18 | 23 => *byte == b'-',
                    _ => byte.is_ascii_hexdigit(),
                };
                bytes.len() == 36 && bytes.iter().enumerate().all(fits)
            }
            Self::UuidV4 => Self::Uuid.fits(text) && bytes[14] == b'4' && b"89abAB".contains(&bytes[19]),
            // jiff also reads ISO 8601's shorter forms, which RFC 3339 leaves out. The text is not read as a
            // `Timestamp`, whose range ends before 9999-12-31, the usual way to write "never".
            Self::Timestamp => {
                let pieces = jiff::fmt::temporal::Pieces::parse(text);
                bytes.get(16) == Some(&b':') && pieces.is_ok_and(|pieces| pieces.offset().is_some())
            }
            Self::Uri => {
                let is_scheme = |scheme: &str| {
                    scheme.starts_with(|first: char| first.is_ascii_alphabetic())
                        && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
                };
                let absolute =
                    text.split_once(':').is_some_and(|(head, rest)| is_scheme(head) && !rest.is_empty());
                (absolute || text.starts_with('/')) && !text.contains(char::is_whitespace)
            }
        }
    }
}

/// A regular expression that is compiled on first use, because most runs need none of the built-in ones.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub text: String,
    regex: Arc<OnceLock<Result<Regex, regex::Error>>>,
}

impl Pattern {
    pub fn new(text: String) -> Self {
        Self { text, regex: Arc::default() }
    }

    pub fn compiled(&self) -> &Result<Regex, regex::Error> {
        self.regex.get_or_init(|| Regex::new(&self.text))
    }

    /// `None` if the pattern is invalid. That cannot happen in a loaded contract: the loader rejects a user's
    /// bad pattern, and a test compiles the built-in ones.
    pub fn regex(&self) -> Option<&Regex> {
        self.compiled().as_ref().ok()
    }

    /// The first group that takes part in the match, or else the whole match.
    pub fn find_part<'t>(&self, text: &'t str) -> Option<&'t str> {
        // Most text does not match, and `is_match` is cheaper than `captures`.
        let captures = self.regex().filter(|regex| regex.is_match(text))?.captures(text)?;
        let first_group = captures.iter().skip(1).flatten().next();
        Some(first_group.or(captures.get(0))?.as_str())
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// Holds when the value at every path satisfies its spec.
///
/// It also has the keys that it needs. An object is tried against a hundred conditions, and lacks a key of most.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition(pub Vec<(Path, Spec)>, KeyFilter);

impl Condition {
    pub fn new(tests: Vec<(Path, Spec)>) -> Self {
        let mut needed_keys = KeyFilter::default();
        for (path, _) in tests.iter().filter(|(_, spec)| !spec.types.allows_absence()) {
            path.keys().for_each(|key| needed_keys.add(key.as_bytes()));
        }
        Self(tests, needed_keys)
    }

    #[inline]
    pub fn holds(&self, root: Value, code_sets: &CodeSets) -> bool {
        let Self(_, needed_keys) = self;
        root.keys_of_document().may_have_all(*needed_keys) && self.passes_tests(root, code_sets)
    }

    #[inline(never)]
    fn passes_tests(&self, root: Value, code_sets: &CodeSets) -> bool {
        self.0.iter().all(|(path, spec)| spec.violation(path.get(root), code_sets).is_none())
    }

    /// Whether the readable start of a damaged object was probably going to satisfy this condition.
    ///
    /// No field that is present may contradict it, and there must be enough evidence: one specific value, or
    /// two fields of the right type, or the condition's only field. For `{ ok = false, error = "object" }`:
    ///
    /// ```text
    /// {"ok":false,     yes: a specific value
    /// {"error":{       no: one field, of which only the type is known
    /// {"ok":true,      no: it contradicts the condition
    /// ```
    pub fn matches_partial(&self, start: Value, code_sets: &CodeSets) -> bool {
        let mut score = 0;
        for (path, spec) in &self.0 {
            let Some(value) = path.get(start) else { continue };
            if spec.violation(Some(value), code_sets).is_some() {
                return false;
            }
            let is_specific = !spec.values.is_empty() || spec.listed_in.is_some();
            score += if is_specific { 2 } else { 1 };
        }
        score >= self.0.len().min(2)
    }

    /// The paths that must be present for it to hold.
    pub fn needed_paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().filter(|(_, spec)| !spec.types.allows_absence()).map(|(path, _)| path)
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tests = self.0.iter().map(|(path, spec)| format!("`{path}` is {}", spec.expectation()));
        f.write_str(&tests.collect::<Vec<_>>().join(" and "))
    }
}
