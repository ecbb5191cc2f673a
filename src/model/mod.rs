//! The types that every other module shares.
//!
//! - An *envelope* is the structured error that a program emitted.
//! - A [`Record`] is one envelope after it was checked and redacted, with where and when it was seen.
//! - A [`Finding`] is one way in which the envelope departs from its contract. Its [`Rule`] says which way.
//! - A record's [`Verdict`] sums up its findings.
//! - An [`Issue`] is all the records that show one error, whatever ids and numbers their messages have.

mod context;
mod fault;
mod field;
mod filter;
mod finding;
mod issue;
mod own_parameter;
mod pattern;
mod query;
mod re2;
mod record;
mod record_json;
mod rule;
mod state;
pub mod text;
pub mod time;
mod windows;

pub use context::ContextKey;
pub use fault::{FaultKind, Faults};
pub use field::{Field, FieldValues};
pub use filter::{Comparison, FieldCondition, Filter};
pub use finding::{Finding, Level, Verdict};
pub use issue::{Issue, IssueIdentity, IssueList, IssueQuery};
pub use own_parameter::OWN_PARAMETERS;
pub use pattern::{PATTERN_STEPS, PATTERN_VERSION, PLACEHOLDER, message_pattern, write_pattern};
pub use query::{Bucket, Count, Overview, Page, Query, Sort, TimeCursor};
pub use re2::Re2Regex;
pub use record::{Envelope, Excerpt, InstanceId, Origin, Record, RecordId, Stream};
pub use rule::Rule;
pub use state::{Change, KeyValue, Table};
pub use windows::{SeriesIndexes, TimeWindows, WindowCounts};

/// A short name such as a category or a code. A name of up to 24 bytes needs no allocation.
pub type Name = compact_str::CompactString;
