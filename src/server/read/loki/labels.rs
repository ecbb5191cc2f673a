//! Loki's labels, and the fields of a record behind them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use strum::VariantArray;

use crate::lookup::Scope;
use crate::model::{ContextKey, Field, Name, Record, Verdict};

/// The matcher `id="..."` is a search box: it finds a record by any of its ids, and selects all when empty.
pub const SEARCH_ID: &str = "id";
const REQUEST_ID: &str = "request_id";
const LEVEL: &str = "level";
/// Loki adds this label to every line, and Explore's volume chart asks for it along with `level`.
const DETECTED_LEVEL: &str = "detected_level";
/// As `| json` names the members of `context`.
const CONTEXT_PREFIX: &str = "context_";

/// The fields that make a stream. Rollups hold them all, so listing streams needs no scan.
const STREAM_FIELDS: [Field; 13] = [
    Field::Service,
    Field::Contract,
    Field::Shape,
    Field::Category,
    Field::Subtype,
    Field::Code,
    Field::Verdict,
    Field::Context(ContextKey::Version),
    Field::Context(ContextKey::Environment),
    Field::Context(ContextKey::Namespace),
    Field::Context(ContextKey::Pod),
    Field::Context(ContextKey::Container),
    Field::Context(ContextKey::Status),
];

/// A line also has these, and its tags, so that Grafana offers them as filters.
const MORE_LINE_FIELDS: [Field; 2] = [Field::Source, Field::Context(ContextKey::Route)];

/// Names and values. As in Loki, a label with an empty value is left out.
pub type LokiLabels = BTreeMap<String, String>;

/// What a label's name stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum LabelMeaning {
    Field(Field),
    /// It follows from the verdict.
    Level,
    /// No record has it, so it is empty.
    Missing,
}

impl LabelMeaning {
    /// Returns `None` if the name is not one of errd's own, and so may be a tag's.
    pub fn built_in(name: &str) -> Option<Self> {
        match name {
            LEVEL | DETECTED_LEVEL => Some(Self::Level),
            REQUEST_ID => Some(Self::Field(Field::RequestId)),
            SEARCH_ID => Some(Self::Missing),
            // These are Loki's own, such as `__error__`.
            _ if name.starts_with("__") => Some(Self::Missing),
            _ => {
                let key = name.strip_prefix(CONTEXT_PREFIX).and_then(|key| key.parse().ok());
                let field = key.map(Field::Context).or_else(|| name.parse().ok())?;
                field.tag_key().is_none().then_some(Self::Field(field))
            }
        }
    }

    /// `tags` are the names of the tags that the records have.
    pub fn of(name: &str, tags: &BTreeSet<Name>) -> Self {
        if let Some(meaning) = Self::built_in(name) {
            return meaning;
        }
        let unprefixed = name.strip_prefix(CONTEXT_PREFIX);
        let is_meant =
            |key: &&Name| tag_label(key) == name || unprefixed == Some(with_underscores(key).as_str());
        match tags.get(name).or_else(|| tags.iter().find(is_meant)) {
            Some(key) => Self::Field(Field::Tag(key.clone())),
            None => Self::Missing,
        }
    }

    /// The field that decides the label's value.
    pub fn field(&self) -> Option<Field> {
        match self {
            Self::Field(field) => Some(field.clone()),
            Self::Level => Some(Field::Verdict),
            Self::Missing => None,
        }
    }

    /// The label's value, given that of [`Self::field`].
    pub fn value<'a>(&self, of_field: &'a str) -> &'a str {
        match self {
            Self::Field(_) => of_field,
            Self::Level => of_field.parse().map_or("", level),
            Self::Missing => "",
        }
    }
}

/// Every record is an error, so the level says how far it departs from its contract.
fn level(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Valid => "info",
        Verdict::Drift | Verdict::Damaged => "warning",
        Verdict::Invalid => "error",
    }
}

pub fn verdicts_with_levels() -> impl Iterator<Item = (Verdict, &'static str)> {
    Verdict::VARIANTS.iter().map(|&verdict| (verdict, level(verdict)))
}

/// A label's name has only ASCII letters, digits and `_`.
fn with_underscores(key: &str) -> String {
    key.replace(|character: char| !character.is_ascii_alphanumeric(), "_")
}

/// `http.client_ip` is `http_client_ip`. A tag whose name is taken, such as `service`, is `context_service`.
fn tag_label(key: &str) -> String {
    let name = with_underscores(key);
    if LabelMeaning::built_in(&name).is_some() || name.starts_with(|first: char| first.is_ascii_digit()) {
        return format!("{CONTEXT_PREFIX}{name}");
    }
    name
}

/// Whether `| json` would make a label of this name from a record's JSON, which errd does not.
pub fn is_only_in_json(name: &str) -> bool {
    ["time", "received", "message", "hint", "envelope"].contains(&name)
        || name.starts_with("envelope_")
        || name.ends_with("_extracted")
}

/// The names of a stream's labels.
pub fn of_streams(scope: Scope) -> Vec<String> {
    let mut names: Vec<String> = STREAM_FIELDS.iter().map(Field::to_string).collect();
    names.push(LEVEL.into());
    if scope == Scope::Fleet {
        names.push(Field::Instance.to_string());
    }
    names
}

/// The names that Grafana's editor offers.
pub fn offered(scope: Scope, tags: &BTreeSet<Name>) -> BTreeSet<String> {
    let mut names: BTreeSet<String> = Field::built_in().map(|field| field.to_string()).collect();
    if scope == Scope::Local {
        names.remove(&Field::Instance.to_string());
    }
    names.extend([LEVEL, REQUEST_ID].map(String::from));
    names.extend(tags.iter().map(|key| tag_label(key)));
    names
}

pub fn of_line(record: &Record) -> LokiLabels {
    let mut labels = LokiLabels::new();
    for (key, value) in &record.origin.tags {
        labels.insert(tag_label(key), value.clone());
    }
    for field in STREAM_FIELDS.iter().chain(&MORE_LINE_FIELDS).chain(&[Field::Instance]) {
        let value = field.values(record).into_iter().flatten().next();
        labels.insert(field.to_string(), value.map(Cow::into_owned).unwrap_or_default());
    }
    labels.insert(LEVEL.into(), level(record.verdict).into());
    labels.retain(|_, value| !value.is_empty());
    labels
}
