//! Compressed segments, with sled as the catalog. `docs/store.md` describes the format.
//!
//! A commit is appended to the open `segment` as `block`s of records and a journal of changes to the
//! `tables`, and is then copied to the `catalog`. Each of the two can stand in for the other's state when
//! `recovery` finds one damaged. `upkeep` seals full segments and retires old ones, and `read` answers
//! questions from whatever is committed.

mod block;
mod catalog;
mod compactor;
mod damage;
mod directory;
mod error;
mod extent;
mod frame;
#[cfg(any(test, fuzzing))]
mod fuzzing;
mod labels;
mod limits;
mod maintenance;
mod read;
mod recovery;
mod rollup;
mod segment;
mod state;
#[cfg(test)]
mod tests;
mod verify;
mod watchdog;
mod write;

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use bytesize::ByteSize;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use error::Error;
#[cfg(fuzzing)]
pub use fuzzing::fuzz;
pub use read::{Chart, Counter, Reader};
pub use verify::verify;
pub use write::Store;

use crate::model::time::Period;

/// The version of everything on disk. A store with a higher one is refused.
const FORMAT: u32 = 1;

/// The `[retention]` table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    /// How long a record is kept after errd received it.
    pub max_age: Period,
    /// How much the store may take on disk, the catalog included. The oldest records go first.
    #[serde(serialize_with = "serialize_exactly")]
    pub max_size: ByteSize,
}

/// `ByteSize` itself rounds, so a printed config would read back as another.
fn serialize_exactly<S: serde::Serializer>(size: &ByteSize, serializer: S) -> Result<S::Ok, S::Error> {
    use bytesize::{GB, GIB, MB, MIB};
    let units = [(GIB, "GiB"), (GB, "GB"), (MIB, "MiB"), (MB, "MB")];
    let (bytes, unit) =
        units.into_iter().find(|&(bytes, _)| size.0.is_multiple_of(bytes)).unwrap_or((1, "B"));
    serializer.collect_str(&format_args!("{}{unit}", size.0 / bytes))
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Period(std::time::Duration::from_hours(14 * 24)), max_size: ByteSize::gib(1) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stats {
    pub instance: String,
    pub format_version: u32,
    pub records: u64,
    pub segments: u64,
    /// Everything on disk, the catalog included.
    pub bytes: u64,
    /// When the oldest record was received.
    pub oldest: Option<Timestamp>,
    pub newest: Option<Timestamp>,
    /// The sequence number of the newest record ever committed, or 0.
    pub last_sequence: u64,
}

// What these locks guard is only ever added to or replaced whole, so it outlives a holder's panic.
fn read_lock<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.read().unwrap_or_else(PoisonError::into_inner)
}

fn write_lock<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    lock.write().unwrap_or_else(PoisonError::into_inner)
}
