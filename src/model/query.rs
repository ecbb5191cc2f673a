//! Queries for records, and their results. A store and a fleet use the same types.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Filter, Name, Record, time};

/// A request for one page of the records that match, newest first.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub filter: Filter,
    pub limit: usize,
    /// [`Page::next`] of the previous page, or `None` for the first page.
    pub cursor: Option<String>,
}

impl Query {
    pub const DEFAULT_LIMIT: usize = 20;
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Page {
    pub records: Vec<Record>,
    /// The cursor of the next page. It is set when more records may match.
    pub next: Option<String>,
}

/// How many records have one value of a field. A list of counts is sorted largest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    /// `None` for the records that have no value.
    pub value: Option<Name>,
    pub count: u64,
}

/// The counts behind the page's chart and its lists, for one time range.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Overview {
    pub total: u64,
    /// The length of time that each bucket covers.
    pub step_seconds: u64,
    /// The bars of the chart, oldest first. A bucket with no records is left out.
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
    /// Counts by category. Records with no category are counted under the empty name.
    pub categories: BTreeMap<Name, u64>,
}
