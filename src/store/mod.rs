//! Keeps records in compressed, append-only files, with sled as the catalog. `docs/internals/store.md`
//! describes the format.
//!
//! | Term | Meaning |
//! | --- | --- |
//! | sequence number | A record's number. It counts from 1, and is never used twice |
//! | instance | The store's random id. A record's id is the instance and the sequence number |
//! | state | The key-value tables that commit with the records: checkpoints, drift groups, cursors and so on |
//! | segment | One file of records. It is first active, then closed, and then sealed |
//! | active segment | The newest segment, to which commits are appended. Its file ends in `.open` |
//! | closed segment | Any other segment, whether or not it has been sealed yet |
//! | sealed segment | A closed segment that was rewritten with an index. Its file ends in `.seg` |
//! | frame | The unit of a segment file that has a checksum |
//! | block | A frame of consecutive records, compressed together |
//! | journal | The frames of the active segment that hold a snapshot of the state and each change since |
//! | catalog | A sled database with the list of segments and a second copy of the state |
//! | metadata | The table of the state in which the store remembers things about itself, such as its retention |
//! | digest | A hash of the state, which shows whether a copy of it is complete |
//! | compact | To seal a closed segment, or to check a sealed one and rewrite it if it is damaged |
//! | quarantine | To keep damaged bytes in `damaged/` for a while |
//!
//! [`Store`] appends a commit to the active segment, syncs it, and from time to time copies the state to the
//! catalog. If `recovery` finds either copy of the state damaged, it uses the other. Between commits,
//! `maintenance` closes and compacts segments, and `retention` deletes them. A [`Reader`] answers queries from
//! what is committed.
//!
//! The store never reads the time of day. Records arrive with their times, and [`Store::maintain`] and
//! [`Reader::overview`] are given the current one, so tests can step it. Real time passes only in the
//! timeouts on another process's lock and on sled's thread.

mod block;
mod catalog;
mod catalog_updates;
mod compactor;
mod compression;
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
mod metadata;
mod read;
mod recovery;
mod retention;
mod rollup;
mod segment;
mod series_key;
mod state;
#[cfg(test)]
mod tests;
mod verify;
mod watchdog;
mod write;

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use error::Error;
#[cfg(fuzzing)]
pub use fuzzing::fuzz;
pub use read::{Chart, Counter, IssueCounter, IssueSubtotal, Reader, Timeline};
#[cfg(any(test, fuzzing))]
pub use retention::Retention;
pub use retention::RetentionSettings;
pub use verify::verify;
pub use write::Store;

/// The version of everything on disk. A store with a higher one is refused.
const FORMAT: u32 = 1;

/// What the store holds, as `errd status` and the metrics report it.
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
    /// When the newest record was received.
    pub newest: Option<Timestamp>,
    /// The sequence number of the newest record ever committed, or 0.
    pub last_sequence: u64,
}

// These two ignore poisoning. The store's shared data is only appended to or replaced as a whole, so it is
// still valid after a thread panicked while it held the lock.
fn read_lock<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.read().unwrap_or_else(PoisonError::into_inner)
}

fn write_lock<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    lock.write().unwrap_or_else(PoisonError::into_inner)
}
