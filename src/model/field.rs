//! The fields by which records can be filtered and counted.
//!
//! [`Field`] is the only list of them. Each place that must treat fields differently has a `match` on it
//! with no wildcard arm, so after you add a variant, the compiler leads you to all of them:
//!
//! | Place | What it decides |
//! | --- | --- |
//! | [`Field::values`] | The field's value in a record |
//! | `store::labels::FieldStorage::of` | Whether the store reads it from rollups or from blocks |
//! | `fleet::filter::Column::of` | Its SQL in ClickHouse |
//!
//! To give it a flag and an API parameter beside `where`, add a row to `OWN_PARAMETERS`.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use smallvec::{SmallVec, smallvec};
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::context::{self, ContextKey};
use super::text::{printable, shorten};
use super::{IssueIdentity, Name, Record, message_pattern};

/// A field's name in snake case is its key in `--where` and `--count-by`.
#[derive(Clone, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Field {
    Contract,
    Shape,
    Category,
    Subtype,
    Code,
    Service,
    Source,
    Verdict,
    /// The rules of the record's findings. A record can have several.
    Rule,
    Retryable,
    /// The errd that stored the record. Only a fleet's records have it.
    Instance,
    /// The message with its ids, numbers and quoted values replaced.
    Pattern,
    /// The key of the record's issue.
    Issue,
    /// A member of the record's `context` that errd knows, such as `pod` or `version`.
    #[strum(disabled)]
    Context(ContextKey),
    /// A member of the record's `context` that a source was told to keep.
    #[strum(disabled)]
    Tag(Name),
    /// Each request id, and the trace id. Only Loki's queries use it, for the tests that the index cannot answer.
    #[strum(disabled)]
    RequestId,
    /// The whole record as JSON, which is the line that Loki's line filters search.
    #[strum(disabled)]
    Json,
}

/// The distinct values of one field in one record, which counts once under each of them.
///
/// The list is never empty: a record that has no value for the field has the single entry `None`.
pub type FieldValues<'a> = SmallVec<[Option<Cow<'a, str>>; 2]>;

impl Field {
    /// The keys of `--where` and `--count-by`, but for the tags, which can have any name.
    pub fn built_in() -> impl Iterator<Item = Self> {
        Self::iter().chain(ContextKey::iter().map(Self::Context))
    }

    /// The name of the tag, if this field is one.
    pub fn tag_key(&self) -> Option<&Name> {
        if let Self::Tag(key) = self { Some(key) } else { None }
    }

    pub fn values<'a>(&self, record: &'a Record) -> FieldValues<'a> {
        let borrowed = |value: Option<&'a str>| value.map(Cow::Borrowed);
        let value = match self {
            Self::Contract => borrowed(record.contract.as_deref()),
            Self::Shape => borrowed(record.shape.as_deref()),
            Self::Category => borrowed(record.category.as_deref()),
            Self::Subtype => borrowed(record.subtype.as_deref()),
            Self::Code => borrowed(record.code.as_deref()),
            Self::Service => borrowed(record.service()),
            Self::Source => borrowed(Some(&record.origin.source)),
            Self::Verdict => borrowed(Some(record.verdict.into())),
            Self::Rule if record.findings.is_empty() => None,
            Self::Rule => return record.rule_names().into_iter().map(|name| borrowed(Some(name))).collect(),
            Self::Retryable => borrowed(record.retryable.map(|is| if is { "true" } else { "false" })),
            Self::Instance => borrowed(record.origin.instance.as_deref()),
            Self::Pattern => message_pattern(record.message()).map(Cow::Owned),
            Self::Issue => Some(Cow::Owned(IssueIdentity::of(record).key())),
            Self::Context(key) => key.value(record),
            Self::Tag(key) => borrowed(record.origin.tags.get(key).map(String::as_str)),
            Self::RequestId => return distinct_ids(record),
            Self::Json => serde_json::to_string(record).ok().map(Cow::Owned),
        };
        smallvec![value]
    }
}

fn distinct_ids(record: &Record) -> FieldValues<'_> {
    let mut ids: FieldValues = record.lookup_ids().map(|id| Some(Cow::Borrowed(id))).collect();
    ids.sort_unstable();
    ids.dedup();
    if ids.is_empty() {
        ids.push(None);
    }
    ids
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Context(key) => f.write_str(key.into()),
            // A tag can have the name of another field, such as `service`.
            Self::Tag(key) if Self::iter().any(|field| <&str>::from(field) == key.as_str()) => {
                write!(f, "context.{key}")
            }
            Self::Tag(key) => f.write_str(key),
            Self::RequestId => f.write_str("request_id"),
            Self::Json => f.write_str("json"),
            own => f.write_str(own.into()),
        }
    }
}

impl FromStr for Field {
    type Err = String;

    /// A key of the context may be written with or without `context.` before it.
    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(own) = Self::iter().find(|field| <&str>::from(field) == text) {
            return Ok(own);
        }
        let key = text.strip_prefix("context.").unwrap_or(text);
        if let Ok(known) = key.parse() {
            return Ok(Self::Context(known));
        }
        if !context::is_tag_key(key) {
            let text = shorten(text, 100);
            return Err(format!(
                "`{}` is not a key; write one such as subtype, version or pod, or a tag's name",
                printable(&text)
            ));
        }
        Ok(Self::Tag(key.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_reads_back_from_its_name() {
        let tags = ["tenant", "service", "http.client_ip"].map(|key| Field::Tag(key.into()));
        for field in Field::built_in().chain(tags) {
            assert_eq!(field.to_string().parse(), Ok(field));
        }
        assert_eq!("context.pod".parse(), Ok(Field::Context(ContextKey::Pod)));
        for text in ["", "before", "a b", "a\"b"] {
            assert!(text.parse::<Field>().is_err(), "{text}");
        }
    }
}
