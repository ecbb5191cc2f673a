//! An issue is all the records that have one service, contract, category, subtype, code and message pattern.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::text::{OTHER, counted};
use super::{Field, FieldValues, Name, Record, RecordId, time};

/// What the records of one issue have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct IssueIdentity {
    pub service: Option<Name>,
    pub contract: Option<Name>,
    pub category: Option<Name>,
    pub subtype: Option<Name>,
    pub code: Option<Name>,
    pub pattern: Option<Name>,
}

impl IssueIdentity {
    /// The fields behind the members, in their order.
    pub const FIELDS: [Field; 6] =
        [Field::Service, Field::Contract, Field::Category, Field::Subtype, Field::Code, Field::Pattern];
    /// Goes between the members when they are hashed.
    pub const KEY_SEPARATOR: &str = "\u{1f}";
    /// How much of the hash a key has.
    pub const KEY_BYTES: usize = 6;

    pub fn of(record: &Record) -> Self {
        Self::from_fields(|field| field.values(record))
    }

    /// `values` is asked for each of [`Self::FIELDS`].
    pub fn from_fields<'a>(values: impl Fn(&Field) -> FieldValues<'a>) -> Self {
        Self::from(Self::FIELDS.map(|field| values(&field).into_iter().flatten().next().map(Name::from)))
    }

    /// Twelve hexadecimal digits, the same on every errd. The hash is SHA-256 because ClickHouse has it too.
    pub fn key(&self) -> String {
        let Self { service, contract, category, subtype, code, pattern } = self;
        let members = [service, contract, category, subtype, code, pattern];
        let text = members.map(|member| member.as_deref().unwrap_or("")).join(Self::KEY_SEPARATOR);
        Sha256::digest(text)[..Self::KEY_BYTES].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

impl From<[Option<Name>; 6]> for IssueIdentity {
    /// An empty value counts as a missing one, as it does in a filter.
    fn from(values: [Option<Name>; 6]) -> Self {
        let [service, contract, category, subtype, code, pattern] =
            values.map(|value| value.filter(|value| !value.is_empty()));
        Self { service, contract, category, subtype, code, pattern }
    }
}

/// One issue, as far as its records match a filter. All times are event times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Issue {
    /// `_other` for the entry that sums up the issues past the limit.
    pub key: String,
    #[serde(flatten)]
    pub identity: IssueIdentity,
    pub count: u64,
    /// The earliest of all its stored records. This alone does not follow the filter.
    #[serde(serialize_with = "time::serialize")]
    pub first_seen: Timestamp,
    #[serde(serialize_with = "time::serialize")]
    pub last_seen: Timestamp,
    /// The filter has a start time, and the issue was first seen after it.
    pub new: bool,
    /// The most recently seen first.
    pub versions: Vec<Name>,
    /// The start of each step of time and its count, oldest first. Steps with no records are left out.
    #[serde(serialize_with = "time::serialize_trend")]
    pub trend: Vec<(Timestamp, u64)>,
    /// Newest first.
    pub examples: Vec<RecordId>,
}

impl Issue {
    /// Such as `api/not_found 1470404: order <*> not found (lark-cli, service shop)`. It contains input, so the
    /// caller must escape it.
    pub fn headline(&self) -> String {
        if self.key == OTHER {
            return "errd knows as many issues as it can keep, so it does not report further ones".into();
        }
        let IssueIdentity { service, contract, category, subtype, code, pattern } = &self.identity;
        let mut line = match (category, subtype) {
            (Some(category), Some(subtype)) => format!("{category}/{subtype}"),
            (Some(name), None) | (None, Some(name)) => name.to_string(),
            (None, None) => "unclassified".into(),
        };
        if let Some(code) = code {
            line += &format!(" {code}");
        }
        if let Some(pattern) = pattern {
            line += &format!(": {pattern}");
        }
        match (contract, service) {
            (Some(contract), Some(service)) => format!("{line} ({contract}, service {service})"),
            (Some(contract), None) => format!("{line} ({contract})"),
            (None, Some(service)) => format!("{line} (service {service})"),
            (None, None) => line,
        }
    }

    /// Such as `3 times since 2026-12-20T10:00:00Z`.
    pub fn frequency(&self) -> String {
        format!("{} since {:.0}", counted(self.count, "time"), self.first_seen)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IssueList {
    /// The largest count first. The counts add up to all the matching records.
    pub issues: Vec<Issue>,
    /// The start of the first step that the trends can have.
    #[serde(serialize_with = "time::serialize")]
    pub trend_start: Timestamp,
    pub step_seconds: u64,
    pub steps: u64,
}

/// A request for the issues of the records that match a filter.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct IssueQuery {
    pub filter: super::Filter,
    /// Keeps the issues that were first seen within the filter's time range.
    pub only_new: bool,
}
