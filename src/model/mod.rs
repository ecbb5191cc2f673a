//! The words that every other module shares.

mod fault;
mod finding;
mod query;
mod record;
mod record_json;
mod rule;
mod state;
pub mod text;
pub mod time;

pub use fault::{FaultKind, Faults};
pub use finding::{Finding, Level, Verdict};
pub use query::{Bucket, Count, Field, Filter, Overview, Page, Query};
pub use record::{Envelope, Excerpt, InstanceId, Origin, Record, RecordId, Stream};
pub use rule::Rule;
pub use state::{Change, KeyValue, Table};

/// A short name such as a category or a code. Up to 24 bytes need no allocation.
pub type Name = compact_str::CompactString;
