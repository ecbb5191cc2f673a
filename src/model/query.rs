//! Questions about records, and their answers. A store and a fleet take the same ones.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::{Name, Record, Rule, Verdict, time};

/// Every part that is set must hold. An empty name matches records that have none.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Filter {
    /// A request id, a trace id or a record's own id.
    pub request_id: Option<String>,
    pub contract: Option<String>,
    pub category: Option<String>,
    pub subtype: Option<String>,
    pub code: Option<String>,
    pub service: Option<String>,
    pub verdict: Option<Verdict>,
    pub rule: Option<Rule>,
    /// Inclusive, by event time.
    pub since: Option<Timestamp>,
    /// Exclusive, by event time.
    pub until: Option<Timestamp>,
    /// Literal text in the message or the envelope, ignoring ASCII case.
    pub grep: Option<String>,
}

impl Filter {
    pub fn matches(&self, record: &Record) -> bool {
        let names = [
            (&self.contract, record.contract.as_deref()),
            (&self.category, record.category.as_deref()),
            (&self.subtype, record.subtype.as_deref()),
            (&self.code, record.code.as_deref()),
            (&self.service, record.service()),
        ];
        names.iter().all(|(want, seen)| want.as_ref().is_none_or(|want| want == seen.unwrap_or("")))
            && self.verdict.is_none_or(|verdict| verdict == record.verdict)
            && self.rule.is_none_or(|rule| record.findings.iter().any(|found| found.rule == rule))
            && self.since.is_none_or(|since| since <= record.time())
            && self.until.is_none_or(|until| record.time() < until)
            && self.request_id.as_deref().is_none_or(|id| has_id(record, id))
            && self.grep.as_deref().is_none_or(|needle| has_text(record, needle))
    }
}

fn has_id(record: &Record, id: &str) -> bool {
    record.lookup_ids().any(|known| known == id) || id.parse().is_ok_and(|own| record.id == own)
}

fn has_text(record: &Record, needle: &str) -> bool {
    let needle = needle.to_ascii_lowercase();
    let mut texts = record.message().into_iter().chain([record.envelope.as_str()]);
    texts.any(|text| text.to_ascii_lowercase().contains(&needle))
}

/// One page of the records that match, newest first.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub filter: Filter,
    pub limit: usize,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

impl Query {
    pub const DEFAULT_LIMIT: usize = 20;
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Page {
    pub records: Vec<Record>,
    /// Set when more records may match.
    pub next: Option<String>,
}

/// What records can be counted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[derive(Display, EnumString, IntoStaticStr, VariantArray)]
#[serde(rename_all = "snake_case")]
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
    /// A record counts once for each rule that it breaks.
    Rule,
}

impl Field {
    /// The values under which a record counts.
    pub fn values(self, record: &Record) -> Vec<Option<&str>> {
        let only = match self {
            Self::Contract => record.contract.as_deref(),
            Self::Shape => record.shape.as_deref(),
            Self::Category => record.category.as_deref(),
            Self::Subtype => record.subtype.as_deref(),
            Self::Code => record.code.as_deref(),
            Self::Service => record.service(),
            Self::Source => Some(record.origin.source.as_str()),
            Self::Verdict => Some(record.verdict.into()),
            Self::Rule if record.findings.is_empty() => None,
            Self::Rule => {
                let mut rules: Vec<_> = record.findings.iter().map(|found| Some(found.rule.into())).collect();
                rules.sort_unstable();
                rules.dedup();
                return rules;
            }
        };
        vec![only]
    }
}

/// One row of a count. Lists of them come largest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub value: Option<Name>,
    pub count: u64,
}

/// The records of a stretch of time, summed up for charts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    pub total: u64,
    pub step_seconds: u64,
    /// Oldest first. Steps with no records are left out.
    pub buckets: Vec<Bucket>,
    pub categories: Vec<Count>,
    pub subtypes: Vec<Count>,
    pub verdicts: Vec<Count>,
    pub services: Vec<Count>,
    pub contracts: Vec<Count>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bucket {
    #[serde(serialize_with = "time::serialize")]
    pub start: Timestamp,
    /// Counts by category; the empty name holds the records that have none.
    pub categories: BTreeMap<Name, u64>,
}
