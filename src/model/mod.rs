//! The types that every other module shares.
//!
//! - An *envelope* is the structured error that a program emitted.
//! - A [`Record`] is one envelope after it was checked and redacted, with where and when it was seen.
//! - A [`Finding`] is one way in which the envelope departs from its contract. Its [`Rule`] says which way.
//! - A record's [`Verdict`] sums up its findings.

mod fault;
mod field;
mod filter;
mod finding;
mod query;
mod record;
mod record_json;
mod rule;
mod state;
pub mod text;
pub mod time;

pub use fault::{FaultKind, Faults};
pub use field::{Field, FieldValues};
pub use filter::{Comparison, FieldCondition, Filter};
pub use finding::{Finding, Level, Verdict};
pub use query::{Bucket, Count, Overview, Page, Query};
pub use record::{Envelope, Excerpt, InstanceId, Origin, Record, RecordId, Stream};
pub use rule::Rule;
pub use state::{Change, KeyValue, Table};

/// A short name such as a category or a code. A name of up to 24 bytes needs no allocation.
pub type Name = compact_str::CompactString;
