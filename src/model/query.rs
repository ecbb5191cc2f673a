//! Queries for records, and their results. A store and a fleet use the same types.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use super::{Filter, Name, Record, RecordId, time};

/// A request for one page of the records that match.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub filter: Filter,
    pub sort: Sort,
    pub limit: usize,
    /// [`Page::next`] of the previous page, or `None` for the first page.
    pub cursor: Option<String>,
}

impl Query {
    pub const DEFAULT_LIMIT: usize = 20;

    /// The first page, in the order of [`Sort::Received`].
    pub fn new(filter: Filter, limit: usize) -> Self {
        Self { filter, sort: Sort::Received, limit, cursor: None }
    }
}

/// The order of a list of records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Sort {
    /// The last that errd stored comes first.
    #[default]
    Received,
    /// The latest event time comes first.
    Time,
    /// The earliest event time comes first.
    Oldest,
}

/// A record's place in the order of event times, in which its id breaks a tie. As text, such as
/// `1797760800123000000_7f3a9c21d4e8-1b2`, it is the cursor of a page that is sorted by time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeCursor {
    pub time: Timestamp,
    pub id: RecordId,
}

impl TimeCursor {
    pub fn of(record: &Record) -> Self {
        Self { time: record.time(), id: record.id }
    }
}

impl fmt::Display for TimeCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.time.as_nanosecond(), self.id)
    }
}

impl FromStr for TimeCursor {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (nanoseconds, id) = text.split_once('_').ok_or(())?;
        let nanoseconds: i128 = nanoseconds.parse().map_err(drop)?;
        let range = Timestamp::MIN.as_nanosecond()..=Timestamp::MAX.as_nanosecond();
        if !range.contains(&nanoseconds) {
            return Err(());
        }
        Ok(Self {
            time: Timestamp::from_nanosecond(nanoseconds).map_err(drop)?,
            id: id.parse().map_err(drop)?,
        })
    }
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
