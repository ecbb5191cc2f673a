//! What a contract says of one value. Fields, `match` and checks all speak this one language.

use std::fmt;
use std::sync::{Arc, OnceLock};

use regex::Regex;
use strum::{Display, EnumString, VariantNames};

use super::catalog::{CodeSets, Set};
use super::{Path, Types};
use crate::json::{JsonKind, Value};
use crate::model::{Name, Rule};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spec {
    pub types: Types,
    pub required: bool,
    /// Empty allows every value.
    pub values: Vec<Literal>,
    pub pattern: Option<Pattern>,
    pub format: Option<StringFormat>,
    pub min: Option<i64>,
    pub max: Option<i64>,
    pub listed_in: Option<Set>,
    pub guard: Guard,
}

/// How redaction treats a field and everything inside it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Guard {
    /// Masked whole, with no finding.
    pub secret: bool,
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

    /// The rule that a value, or its absence, breaks.
    #[inline(always)]
    pub fn broken_by(&self, value: Option<Value>, catalogs: &CodeSets) -> Option<Rule> {
        match value {
            None => (!self.types.allows_absence()).then_some(Rule::MissingField),
            Some(value) if !self.types.allows(value) => Some(Rule::WrongType),
            Some(value) => (self.narrows() && !self.allows_value(value, catalogs)).then_some(Rule::BadValue),
        }
    }

    /// Whether it asks for more than a type.
    pub fn narrows(&self) -> bool {
        !self.values.is_empty() || self.judges_text()
    }

    fn judges_text(&self) -> bool {
        self.pattern.is_some()
            || self.format.is_some()
            || self.min.is_some()
            || self.max.is_some()
            || self.listed_in.is_some()
    }

    fn allows_value(&self, value: Value, catalogs: &CodeSets) -> bool {
        match value.kind() {
            JsonKind::Null | JsonKind::Object => return true,
            JsonKind::Array => return value.items().all(|item| self.allows_value(item, catalogs)),
            JsonKind::Bool | JsonKind::Number | JsonKind::String => {}
        }
        (self.values.is_empty() || self.values.iter().any(|literal| literal.is(value)))
            && (!self.judges_text()
                || self.allows_text(value.as_str().unwrap_or_else(|| value.raw()), catalogs))
    }

    #[inline(never)]
    fn allows_text(&self, text: &str, catalogs: &CodeSets) -> bool {
        let number = || text.parse::<f64>().ok();
        self.listed_in.is_none_or(|set| catalogs.get(set).entry(text).is_some())
            && self.min.is_none_or(|min| number().is_some_and(|number| number >= min as f64))
            && self.max.is_none_or(|max| number().is_some_and(|number| number <= max as f64))
            && self.format.is_none_or(|format| format.fits(text))
            && self.pattern.as_ref().is_none_or(|pattern| pattern.regex().is_some_and(|it| it.is_match(text)))
    }

    /// What it allows, to follow "the contract expects".
    pub fn expectation(&self) -> String {
        let values: Vec<_> = self.values.iter().map(Literal::to_string).collect();
        let parts = [
            Some(if values.is_empty() { self.types.to_string() } else { values.join(" or ") }),
            self.format.map(|format| format!("in the format {format}")),
            self.pattern.as_ref().map(|pattern| format!("matching `{}`", pattern.text)),
            self.min.map(|min| format!("from {min}")),
            self.max.map(|max| format!("up to {max}")),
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
            Self::Text(text) => value.kind() == JsonKind::String && value.reads(text),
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
            // jiff also reads ISO 8601's shorter forms, which RFC 3339 leaves out.
            Self::Timestamp => bytes.get(16) == Some(&b':') && text.parse::<jiff::Timestamp>().is_ok(),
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

/// A regular expression that is compiled when first needed: most runs need none.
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

    /// Loading refuses a user's bad pattern, and a test compiles the built-in ones.
    pub fn regex(&self) -> Option<&Regex> {
        self.compiled().as_ref().ok()
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// Tests that must all hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition(pub Vec<(Path, Spec)>);

impl Condition {
    pub fn holds(&self, root: Value, catalogs: &CodeSets) -> bool {
        self.0.iter().all(|(path, spec)| spec.broken_by(path.get(root), catalogs).is_none())
    }

    /// Whether the readable start of a torn object speaks for this condition, and nothing in it against.
    pub fn is_begun_by(&self, start: Value, catalogs: &CodeSets) -> bool {
        let mut weight = 0;
        for (path, spec) in &self.0 {
            let Some(value) = path.get(start) else { continue };
            if spec.broken_by(Some(value), catalogs).is_some() {
                return false;
            }
            // A fixed value says as much as two keys.
            weight += if spec.values.is_empty() && spec.listed_in.is_none() { 1 } else { 2 };
        }
        weight >= self.0.len().min(2)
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
